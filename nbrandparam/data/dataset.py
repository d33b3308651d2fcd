"""The measurements that a model is fitted to."""

from __future__ import annotations

from collections.abc import Iterable, Mapping, Sequence
from typing import TYPE_CHECKING, Any, NoReturn

import numpy as np
import pandas as pd

from nbrandparam._display import Shown, Summary, draw
from nbrandparam._errors import listing
from nbrandparam._frozen import FrozenDict
from nbrandparam.data.arrays import checked, flag_column

if TYPE_CHECKING:
    from bokeh.models import LayoutDOM


class Data(Shown):
    """Measurements of a model's outputs at known times."""

    times: np.ndarray
    values: np.ndarray
    censoring: np.ndarray
    outputs: tuple[str, ...]
    subjects: np.ndarray | None
    conditions: FrozenDict[str, np.ndarray]
    labels: FrozenDict[str, str]
    skipped: FrozenDict[str, int]
    notes: tuple[str, ...]
    _source: dict[str, Any] | None

    # BEGIN
    def __init__(self, frame, time, outputs, subject=None, conditions=None, where=None):
        def named(x):
            x = [x] if isinstance(x, str) else x or {}
            return dict(x) if isinstance(x, Mapping) else {k: k for k in x}

        outputs = named(outputs)
        for column, value in (where or {}).items():
            frame = frame[frame[column].isin(value if isinstance(value, list) else [value])]
        frame = frame.dropna(subset=[time]).dropna(subset=list(outputs.values()), how="all")
        self.__setstate__(
            {
                "times": frame[time],
                "values": frame[list(outputs.values())],
                "outputs": tuple(outputs),
                "subjects": None if subject is None else frame[subject],
                "conditions": {k: frame[c] for k, c in named(conditions).items()},
                "labels": {"time": time, **outputs},
            }
        )

    @classmethod
    def read(cls, path, **options):
        """Read a file."""
        return cls(pd.read_csv(path, float_precision="round_trip"), **options)

    # END
    @classmethod
    def _from_arrays(
        cls,
        times: Any,
        values: Any,
        outputs: Sequence[str],
        *,
        censoring: Any = None,
        subjects: Any = None,
        conditions: Mapping[str, Any] | None = None,
        labels: Mapping[str, str] | None = None,
        skipped: Mapping[str, int] | None = None,
        notes: Iterable[str] = (),
    ) -> Data:
        """Build from the attributes themselves. They are checked and copied; no row is dropped."""
        data = cls.__new__(cls)
        data.__setstate__(
            {
                "times": times,
                "values": values,
                "outputs": outputs,
                "censoring": censoring,
                "subjects": subjects,
                "conditions": conditions,
                "labels": labels,
                "skipped": skipped,
                "notes": notes,
            }
        )
        return data

    def __setstate__(self, state: dict[str, Any]) -> None:
        # Unpickling comes this way too, since pickle makes arrays writable again.
        state = dict(state)
        source = state.pop("_source", None)
        vars(self).update(checked(**state), _source=source)

    def __setattr__(self, name: str, value: object = None) -> NoReturn:
        raise AttributeError("Data cannot be changed. Make a new one from data.to_frame().")

    def __delattr__(self, name: str) -> NoReturn:
        self.__setattr__(name)

    def __len__(self) -> int:
        return len(self.times)

    def to_frame(self) -> pd.DataFrame:
        """Return a copy of the measurements, in the long layout.

        Returns
        -------
        DataFrame
            The columns are ``time``, the outputs and, where present, ``subject``, the conditions
            and ``<output>_censored``, which holds ``"below"``, ``"above"`` or ``""``.
        """
        columns = {"time": self.times, **dict(zip(self.outputs, self.values.T, strict=True))}
        if self.subjects is not None:
            columns["subject"] = self.subjects
        columns |= self.conditions
        for name, side in zip(self.outputs, self.censoring.T, strict=True):
            if side.any():
                columns[flag_column(name)] = np.array(["below", "", "above"], object)[side + 1]
        return pd.DataFrame(columns, copy=True)

    def table(self) -> pd.DataFrame:
        """Return the number, mean and standard deviation of the values at each time.

        Returns
        -------
        DataFrame
            The columns are ``time``, ``output``, ``n``, ``mean`` and ``sd``; conditions are pooled.
            With censored values there is also their count, ``censored``, and they enter the mean
            and sd at their limits.
        """
        groups = pd.DataFrame(self.values).groupby(self.times)
        n = groups.count()
        table = pd.DataFrame(
            {
                "time": np.repeat(n.index.to_numpy(), len(self.outputs)),
                "output": list(self.outputs) * len(n),
                "n": n.to_numpy().ravel(),
                "mean": groups.mean().to_numpy().ravel(),
                "sd": groups.std().to_numpy().ravel(),
            }
        )
        if self.censoring.any():
            counts = pd.DataFrame(self.censoring != 0).groupby(self.times).sum()
            table["censored"] = counts.to_numpy().ravel()
        return table

    def plot(self) -> LayoutDOM:
        """Plot each output against time."""
        return draw("data_figure", self)

    def _summary(self) -> Summary:
        span = f"{len(np.unique(self.times)):,} from {self.times.min():g} to {self.times.max():g}"
        facts = [("rows", f"{len(self):,}"), ("times", span)]
        if self.subjects is not None:
            facts.append(("subjects", f"{len(pd.unique(self.subjects)):,}"))
        notes = [
            f"{name} takes the values {listing(np.unique(values), 6)}."
            for name, values in self.conditions.items()
        ]
        frame = pd.DataFrame(self.values)
        table = pd.DataFrame(
            {
                "output": self.outputs,
                "column": [self.labels[name] for name in self.outputs],
                "n": frame.count(),
                "missing": frame.isna().sum(),
                "min": frame.min(),
                "max": frame.max(),
            }
        )
        if self.censoring.any():
            table["below limit"] = (self.censoring < 0).sum(axis=0)
            table["above limit"] = (self.censoring > 0).sum(axis=0)
        skips = [
            f"Skipped {count:,} row{'s' * (count != 1)}: {reason}."
            for reason, count in self.skipped.items()
        ]
        title = "Snapshot data" if self.subjects is None else "Time-series data"
        return Summary(title, facts, table, notes=[*notes, *skips, *self.notes])
