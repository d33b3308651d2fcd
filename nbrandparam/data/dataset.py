"""The measurements that a model is fitted to."""

from __future__ import annotations

import os
from collections.abc import Callable, Collection, Iterable, Mapping, Sequence
from dataclasses import replace
from pathlib import Path
from typing import TYPE_CHECKING, Any, NoReturn

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike

from nbrandparam._display import Result, Summary
from nbrandparam._errors import InputError, listing
from nbrandparam._files import PathLike, as_path, csv_bytes, write_atomically
from nbrandparam._frozen import FrozenDict
from nbrandparam._progress import if_slow
from nbrandparam.data.arrays import changing, changing_label, checked, flag_column
from nbrandparam.data.columns.extract import extract
from nbrandparam.data.columns.means import MeansRequest, pool_means
from nbrandparam.data.columns.request import Request, literal, non_default
from nbrandparam.data.events import Events, with_events
from nbrandparam.data.provenance import Provenance
from nbrandparam.data.reading.choices import NOT_USED, READ_AS
from nbrandparam.data.sources import make_lookup, read_arrays
from nbrandparam.data.tables.choosing import oriented
from nbrandparam.data.tables.options import Options
from nbrandparam.data.tables.reading import Source
from nbrandparam.data.tables.table import Table

if TYPE_CHECKING:
    from bokeh.models import LayoutDOM

Columns = Mapping[str, np.ndarray]


class Data(Result):
    """Measurements of a model's outputs at known times.

    Use `Data.read` for a file. A row with some outputs missing is kept; one with all of them
    missing, or with no time, is skipped and counted.

    Parameters
    ----------
    frame : DataFrame or dict of columns
        The table. It is copied.
    time : str
        The column of times. With ``wide="times"``, leave it out to read the times from the
        headings, or list them.
    outputs : dict, str or list of str
        The column of each model output, ``{"radius": "R"}``, or names that are both. In a wide
        layout each output has a list of columns, and a name alone takes the remaining columns.
        ``{"conc": {"DV": 1}}`` takes the rows of DV whose DVID is 1.
    subject : str, list of str or True, optional
        The column, or columns together, naming the individual that is followed through time.
        Without it every row is another individual. In a wide layout, True makes a subject of
        each replicate's column or of each row of times; ``["Strain", True]``, of each column
        within each strain's rows.
    conditions : dict, str or list of str, optional
        Columns such as dose or cell line, given like `outputs`. A number may change within a
        subject, and then holds from its row's time until the next.
    censored : dict, optional
        For an output, a column that says ``below`` or ``above`` where the value is a detection
        limit. For flags like 1 and 0, give the side: ``{"conc": {"below": "BLQ"}}``. Cells
        like ``<0.1`` need no argument.
    where : dict, optional
        Keeps the rows that have, in each column, the value or one of the listed values.
    wide : {"replicates", "times"}, optional
        The table has a column per replicate, or per time, in place of a row per measurement.
    decimal : {".", ","}, optional
        The decimal mark of numbers written as text.
    missing : value or list, optional
        Further marks of a missing value, such as ``"ND"`` or ``-999``.
    origin : str or date, optional
        Time 0, where times are calendar dates or h:mm.
    time_unit : {"seconds", "minutes", "hours", "days", "weeks"}, optional
        The unit to which dates (by default days), h:mm (by default hours) and other times with a
        stated unit are converted.
    date_format : str, optional
        The `strptime` format of dates that do not start with the year, such as ``"%d/%m/%Y"``.
        Or ``"m:ss"`` or ``"h:mm"``, to say what 1:30 is.
    lookup : path, DataFrame or dict of columns, optional
        A plate map, or a table with a row for each well or animal. `conditions`, `where` and
        `blank` can name its columns.
    blank : str, list or dict, optional
        Wells whose mean is subtracted at each time: their names, or a dict like `where`.
    doses : dict, optional
        The column of each state's doses, ``{"depot": "AMT"}``. The table's EVID, MDV, CMT, RATE,
        TINF, II, ADDL, SS, DVID, CENS and LIMIT then mean what they do to NONMEM and Monolix.
        ``{"central": {"AMT": 2}}`` takes the doses whose CMT is 2.
    ignore : str or list of str, optional
        Columns with those names that are to have no such meaning.
    sd, sem : dict or str, optional
        For rows that are means: each output's column of standard deviations, ``{"y": "SD"}``, or
        of standard errors of the mean. With one output, the column's name will do.
    n : str, int or dict, optional
        The column of the number of individuals behind each mean, or that number.
    units : dict, optional
        By column, or by ``"time"`` or an output's name: ``{"Day": "day", "Volume": "mm³"}``. They
        appear in answers and plots, and convert nothing. Headings such as "Volume (mm3)", and a
        row of units under them, need no argument.

    Attributes
    ----------
    times : ndarray, shape (n,)
    values : ndarray, shape (n, outputs)
        NaN where missing, and the limit where censored.
    censoring : ndarray of int8, shape (n, outputs)
        -1 below the limit, 0 exact, 1 above the limit.
    limits : ndarray, shape (n, outputs), or None
        The other end of the range in which a censored value lies, or NaN.
    sd, n : ndarray, shape (n, outputs), or None
        Where the values are means: the sd of the individuals behind each, and their number.
    outputs : tuple of str
    subjects : ndarray of str, shape (n,), or None
    conditions : dict of ndarray, shape (n,)
        Floats for a numeric column, otherwise text.
    labels : dict of str
        The column names of ``"time"`` and of each output.
    units : dict of str
        Those that are known of ``"time"``, the outputs, the conditions and the ``"doses"``.
    skipped : dict of int
        The number of rows left out, by reason.
    notes : tuple of str
        What was inferred or converted in reading.
    """

    times: np.ndarray
    values: np.ndarray
    censoring: np.ndarray
    limits: np.ndarray | None
    sd: np.ndarray | None
    n: np.ndarray | None
    outputs: tuple[str, ...]
    subjects: np.ndarray | None
    conditions: FrozenDict[str, np.ndarray]
    labels: FrozenDict[str, str]
    units: FrozenDict[str, str]
    skipped: FrozenDict[str, int]
    notes: tuple[str, ...]
    _events: Events | None
    _lines: np.ndarray
    _provenance: Provenance
    _source: dict[str, Any] | None

    def __init__(
        self,
        frame: pd.DataFrame | Mapping[str, Any] | Table,
        time: str | Sequence[float] | None = None,
        outputs: str | Sequence[str] | Mapping[str, Any] | None = None,
        subject: str | Sequence[str | bool] | bool | None = None,
        *,
        conditions: str | Sequence[str] | Mapping[str, str] | None = None,
        censored: Mapping[str, str | Mapping[str, str]] | None = None,
        where: Mapping[str, Any] | None = None,
        wide: str | None = None,
        decimal: str | None = None,
        missing: Any = None,
        origin: Any = None,
        time_unit: str | None = None,
        date_format: str | None = None,
        lookup: Source | pd.DataFrame | Mapping[str, Any] | None = None,
        blank: str | Sequence[str] | Mapping[str, Any] | None = None,
        doses: Mapping[str, Any] | None = None,
        ignore: str | Sequence[str] | None = None,
        sd: str | Mapping[str, str] | None = None,
        sem: str | Mapping[str, str] | None = None,
        n: str | int | Mapping[str, str | int] | None = None,
        units: Mapping[str, str] | None = None,
    ) -> None:
        has_lookup = lookup is not None
        request = Request(
            time,
            outputs,
            subject,
            conditions,
            censored,
            where,
            wide,
            blank,
            has_lookup,
            doses,
            ignore,
            MeansRequest(sd, sem, n),
            units,
        )
        options = non_default(
            decimal=decimal,
            missing=missing,
            origin=origin,
            time_unit=time_unit,
            date_format=date_format,
        )
        if isinstance(frame, Table):
            table = replace(frame, options=replace(frame.options, **options))
        else:
            table = Table.from_frame(frame, Options(**options))
        table = oriented(table, request.wanted) if table.name else table
        self.__setstate__(extract(table, request, make_lookup(lookup, table.options)))

    @classmethod
    def read(
        cls,
        path: Source | pd.DataFrame | Mapping[Any, Any],
        time: str | Sequence[float] | None = None,
        outputs: str | Sequence[str] | Mapping[str, Any] | None = None,
        subject: str | Sequence[str | bool] | bool | None = None,
        *,
        conditions: str | Sequence[str] | Mapping[str, str] | None = None,
        censored: Mapping[str, str | Mapping[str, str]] | None = None,
        where: Mapping[str, Any] | None = None,
        wide: str | None = None,
        sheet: str | None = None,
        header: int | None = None,
        delimiter: str | None = None,
        encoding: str | None = None,
        decimal: str | None = None,
        missing: Any = None,
        origin: Any = None,
        time_unit: str | None = None,
        date_format: str | None = None,
        table: str | int | Sequence[str | int] | Mapping[str, str | int] | None = None,
        lookup: Source | pd.DataFrame | Mapping[str, Any] | bool | None = None,
        blank: str | Sequence[str] | Mapping[str, Any] | None = None,
        compensate: bool = False,
        doses: Mapping[str, Any] | None = None,
        ignore: str | Sequence[str] | None = None,
        sd: str | Mapping[str, str] | None = None,
        sem: str | Mapping[str, str] | None = None,
        n: str | int | Mapping[str, str | int] | None = None,
        units: Mapping[str, str] | None = None,
    ) -> Data:
        """Read a text file, a workbook (xlsx, xls or ods), or a list of FCS files.

        The format is found from the content. Where that is ambiguous, the error names the
        argument that settles it.

        Parameters
        ----------
        path : str, Path, binary file, dict or DataFrame
            The file. An open one is read from its start. FCS files are given as a dict by time, or
            as any table with a column of their paths; `outputs` then names channels.
        time, outputs, subject, conditions, censored, where, wide, doses, ignore, sd, sem, n, units
            Which columns hold what; see `Data`.
        sheet : str, optional
            The sheet of a workbook. By default the first that has the columns asked for.
        header : int or False, optional
            The line of the headings, counted from 1. With False there are none, and the columns
            are ``"column 1"``, ``"column 2"`` and so on.
        delimiter : str, optional
            The character between cells. A space stands for any run of spaces and tabs.
        encoding : str, optional
            The encoding of a text file, such as ``"cp1250"``.
        decimal, missing, origin, time_unit, date_format
            How cells are read; see `Data`.
        table : str, int, list or dict, optional
            One of several tables, by its title or its number from 1. A dict gives the table of each
            output, for several reads of one plate. A list joins tables of different individuals.
        lookup, blank
            A second table, and blank wells; see `Data`. ``lookup=True`` looks in the same file.
        compensate : bool
            Apply the spillover matrix that each FCS file holds.

        Returns
        -------
        Data
        """
        # With a table for each output, their names need not be given twice.
        named = (
            next(iter(table), None) if outputs is None and isinstance(table, Mapping) else outputs
        )
        has_lookup = lookup is not None and lookup is not False
        request = Request(
            time,
            named,
            subject,
            conditions,
            censored,
            where,
            wide,
            blank,
            has_lookup,
            doses,
            ignore,
            MeansRequest(sd, sem, n),
            units,
        )
        options = non_default(
            compensate=compensate or None,
            sheet=sheet,
            header=header,
            delimiter=delimiter,
            encoding=encoding,
            decimal=decimal,
            missing=missing,
            origin=origin,
            time_unit=time_unit,
            date_format=date_format,
        )
        with if_slow("Reading"):
            state = read_arrays(path, request, Options(**options), table, lookup)
        if isinstance(path, str | os.PathLike) and isinstance(
            lookup, str | os.PathLike | bool | None
        ):
            columns = non_default(
                time=time,
                outputs=outputs,
                subject=subject,
                conditions=conditions,
                censored=censored,
                where=where,
                wide=wide,
                table=table,
                lookup=lookup if isinstance(lookup, bool | None) else absolute(lookup),
                blank=blank,
                doses=doses,
                ignore=ignore,
                sd=sd,
                sem=sem,
                n=n,
                units=units,
            )
            state["_source"] = {"path": absolute(path), "options": literal(columns | options)}
        data = cls.__new__(cls)
        data.__setstate__(state)
        return data

    @classmethod
    def guess(cls, file: Source | pd.DataFrame | Mapping[str, Any], **arguments: Any) -> Data:
        """Read a file as the Start tab would, by comparing the ways in which it could be meant.

        Parameters
        ----------
        file : str, Path, binary file, dict or DataFrame
            The table, in any layout.
        **arguments
            Any of `Data.read`, which overrule the guess. ``subject=False`` says that no individual
            is followed, ``wide=False`` that each measurement has a row, and ``ignore`` lists
            columns to leave unused.

        Returns
        -------
        Data
            Its `reading` gives the role of every column.

        Raises
        ------
        InputError
            Where two readings are about as good, or none is good. It asks which is meant, and
            lists the arguments that answer.
        """
        from nbrandparam.data.guessing import guess

        with if_slow("Reading"):
            return guess(file, arguments)

    @property
    def reading(self) -> str:
        """How the table was read: its file, each column's role, and all that was left out."""
        said = [note for note in self.notes if note.startswith(READ_AS)]
        if not said:
            roles = {
                "Time": [self.labels["time"]],
                "Measurement": [self.labels[k] for k in self.outputs],
            }
            roles |= {"Conditions": list(self.conditions)} if self.conditions else {}
            said = [" ".join(f"{role}: {listing(columns)}." for role, columns in roles.items())]
        return "\n".join([*self._provenance.sentences(), *said, *left_out(self)])

    def __setstate__(self, state: dict[str, Any]) -> None:
        # Unpickling comes this way too, since pickle makes arrays writable again.
        state = dict(state)
        source = state.pop("_source", None)
        state.setdefault("events", state.pop("_events", None))
        state.setdefault("lines", state.pop("_lines", None))
        state.setdefault("provenance", state.pop("_provenance", None))
        vars(self).update(checked(**state), _source=source)

    def __setattr__(self, name: str, value: object = None) -> NoReturn:
        raise AttributeError("Data cannot be changed. Make a new one from data.to_frame().")

    def __delattr__(self, name: str) -> NoReturn:
        self.__setattr__(name)

    def __len__(self) -> int:
        return len(self.times)

    @property
    def doses(self) -> pd.DataFrame | None:
        """The doses and resets as they were read, a row each; None if there are none."""
        table = None if self._events is None else self._events.doses()
        return table if table is not None and len(table) else None

    def to_frame(self) -> pd.DataFrame:
        """Return a copy of the measurements, in the long layout.

        Returns
        -------
        DataFrame
            The columns are ``time``, the outputs and, where present, ``subject``, the conditions
            and ``<output>_censored``, which holds ``"below"``, ``"above"`` or ``""``. Means
            have ``<output>_sd`` and ``<output>_n``.
        """
        columns = {"time": self.times, **dict(zip(self.outputs, self.values.T, strict=True))}
        if self.subjects is not None:
            columns["subject"] = self.subjects
        columns |= self.conditions
        for name, side in zip(self.outputs, self.censoring.T, strict=True):
            if side.any():
                columns[flag_column(name)] = np.array(["below", "", "above"], object)[side + 1]
        if self.sd is not None and self.n is not None:
            for name, sd, n in zip(self.outputs, self.sd.T, self.n.T, strict=True):
                columns |= {f"{name}_sd": sd, f"{name}_n": n}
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
        if self.sd is not None and self.n is not None:
            pooled = pool_means(self.times, self.values, self.sd, self.n)
            table["n"], table["mean"], table["sd"] = (column.ravel() for column in pooled)
        if self.censoring.any():
            counts = pd.DataFrame(self.censoring != 0).groupby(self.times).sum()
            table["censored"] = counts.to_numpy().ravel()
        return table

    def to_csv(self, path: PathLike) -> None:
        """Write the measurements as CSV, with no text that a spreadsheet would run as a formula.

        Doses are written too, in a column ``<state>_dose`` and NONMEM's others.
        """
        write_atomically(as_path(path), csv_bytes(whole_frame(self)))

    def plot(self) -> LayoutDOM:
        """Plot each output against time."""
        from nbrandparam import plots

        return plots.displayable(plots.data_figure(self))

    def _summary(self) -> Summary:
        span = f"{len(np.unique(self.times)):,} from {self.times.min():g} to {self.times.max():g}"
        facts = [("rows", f"{len(self):,}"), ("times", span)]
        if self.subjects is not None:
            facts.append(("subjects", f"{len(pd.unique(self.subjects)):,}"))
        if (doses := self.doses) is not None:
            count = int(((doses["amount"] > 0) * (1 + doses.get("additional", 0))).sum())
            states = ", ".join(filter(None, pd.unique(doses["state"]))) if "state" in doses else ""
            facts.append(("doses", f"{count:,} into {states}"))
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
        title = title if self.n is None else "Means with their SDs"
        return Summary(
            title, facts, table, notes=[*self._provenance.sentences(), *notes, *skips, *self.notes]
        )


def absolute(path: str | os.PathLike[str]) -> str:
    """Return a path that holds from any folder."""
    return str(Path(os.path.expanduser(path)).absolute())


def data_from_arrays(
    times: ArrayLike,
    values: ArrayLike,
    outputs: Sequence[str],
    *,
    censoring: ArrayLike | None = None,
    subjects: ArrayLike | None = None,
    conditions: Mapping[str, ArrayLike] | None = None,
    labels: Mapping[str, str] | None = None,
    skipped: Mapping[str, int] | None = None,
    notes: Iterable[str] = (),
    limits: ArrayLike | None = None,
    events: Events | Mapping[str, Any] | None = None,
    lines: ArrayLike | None = None,
    sd: ArrayLike | None = None,
    n: ArrayLike | None = None,
    units: Mapping[str, str] | None = None,
    provenance: Mapping[str, Any] | None = None,
) -> Data:
    """Build from the attributes themselves. They are checked and copied; no row is dropped."""
    data = Data.__new__(Data)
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
            "limits": limits,
            "events": events,
            "lines": lines,
            "sd": sd,
            "n": n,
            "units": units,
            "provenance": provenance,
        }
    )
    return data


def with_notes(data: Data, notes: Sequence[str]) -> Data:
    """Put some notes before those of data that were only just made."""
    # Once a column is known to number repeats, they are no cause for doubt.
    are_explained = any(note.startswith(READ_AS) and " Replicate: " in note for note in notes)
    own = [note for note in data.notes if not (are_explained and "(such repeats: " in note)]
    vars(data)["notes"] = tuple(dict.fromkeys([*notes, *own]))
    return data


def left_out(data: Data) -> list[str]:
    """Return sentences on the columns, tables and rows that were not read."""
    rows = [
        f"{count:,} ({reason})"
        for reason, count in data.skipped.items()
        if count and reason != "empty"
    ]
    unused = [note for note in data.notes if note.startswith(NOT_USED)]
    return unused + [f"Rows left out: {', '.join(rows)}."] * bool(rows)


def remember_source(data: Data, source: dict[str, Any]) -> Data:
    """Record the call that would make these data again, for generated code."""
    vars(data)["_source"] = source
    return data


def source_of(data: Data) -> dict[str, Any] | None:
    """Return the call that would make these data again, if it is known."""
    return data._source  # noqa: SLF001


def events_of(data: Data) -> Events | None:
    """Return the rows that are no measurements."""
    return data._events  # noqa: SLF001


def lines_of(data: Data) -> np.ndarray:
    """Return where each row stood: its line or row in the file, or its label in a DataFrame."""
    return data._lines  # noqa: SLF001


def provenance_of(data: Data) -> Provenance:
    """Return the file, the sheets and the filters."""
    return data._provenance  # noqa: SLF001


def doubts_in(data: Data) -> list[str]:
    """Return the notes that ask the user to check something."""
    return [note for note in data.notes if note.startswith("Check")]


def only_rows(data: Data, kept: np.ndarray, values: np.ndarray | None = None) -> Data:
    """Return the `kept` rows, perhaps with some `values` made missing. All doses stay."""
    state, events = dict(vars(data)), events_of(data)
    if values is not None:
        kept = kept & ~np.isnan(values).all(axis=1)
        state |= {"values": values, "censoring": np.where(np.isnan(values), 0, data.censoring)}
        if data.limits is not None:
            state["limits"] = np.where(np.isnan(values), np.nan, data.limits)
    for name, column in state.items():
        if isinstance(column, np.ndarray):
            state[name] = column[kept]
    state["conditions"] = {name: column[kept] for name, column in data.conditions.items()}
    if events is not None and data.subjects is not None:
        state["_events"] = events.only(np.isin(events.subject, state["subjects"]))
    return _derived(data, state)


def without_values(data: Data, aside: np.ndarray) -> Data:
    """Return the data with the marked values missing, and without the rows that leaves empty."""
    return only_rows(data, np.ones(len(data), bool), np.where(aside, np.nan, data.values))


def changing_conditions(data: Data) -> list[str]:
    """Return the conditions that change within a subject."""
    return (
        [] if data.subjects is None else changing(data.subjects, data.conditions, events_of(data))
    )


def refuse_changing_labels(data: Data) -> None:
    """Refuse subjects whose rows differ as only those of different occasions may."""
    given = data.times, data.conditions, events_of(data)
    if data.subjects is not None and (fault := changing_label(data.subjects, *given)):
        raise InputError(fault)


def _derived(data: Data, changes: Mapping[str, Any]) -> Data:
    """Return the data with some attributes replaced. No call that read them gives these."""
    new = Data.__new__(Data)
    new.__setstate__({**vars(data), **changes, "_source": None})
    return new


def with_subjects(data: Data, subjects: np.ndarray, events: Events | None) -> Data:
    """Return the same rows as those of other subjects."""
    return _derived(data, {"subjects": subjects, "_events": events, "notes": ()})


def without_conditions(data: Data, names: Collection[str]) -> Data:
    """Return the same rows without some conditions."""

    def rest(conditions: Columns) -> Columns:
        return {name: column for name, column in conditions.items() if name not in names}

    events = events_of(data)
    state: dict[str, Any] = {"conditions": rest(data.conditions)}
    state["_events"] = events and events._replace(conditions=rest(events.conditions))
    state["notes"] = [note for note in data.notes if not any(repr(k) in note for k in names)]
    return _derived(data, state)


def whole_frame(data: Data) -> pd.DataFrame:
    """Return `Data.to_frame` with the limits and events too, in NONMEM's columns."""
    frame, events = data.to_frame(), events_of(data)
    if data.limits is not None:
        frame["LIMIT"] = np.fmax.reduce(data.limits, axis=1)
    return frame if events is None else with_events(frame, events)


def _changed(data: Data, names: Mapping[str, str], added: Callable[[Columns], Columns]) -> Data:
    def columns(old: Columns) -> Columns:
        return {names.get(name, name): column for name, column in old.items()} | dict(added(old))

    state, events = dict(vars(data)), events_of(data)
    state["outputs"] = [names.get(name, name) for name in data.outputs]
    state["labels"] = {names.get(name, name): label for name, label in data.labels.items()}
    state["units"] = {names.get(name, name): unit for name, unit in data.units.items()}
    state["conditions"] = columns(data.conditions)
    state["_events"] = events and events._replace(conditions=columns(events.conditions))
    return _derived(data, state)


def described_as(data: Data, source: Data) -> Data:
    """Return a renamed form of some data, with the units and notes of a new reading of them."""
    names = dict(zip(source.outputs, data.outputs, strict=True))
    for old, column in source.conditions.items():
        alike = [name for name, own in data.conditions.items() if np.array_equal(own, column)]
        if alike and old not in data.conditions:
            names[old] = alike[0]
    units = {names.get(name, name): unit for name, unit in source.units.items()}
    new = {"units": units, "notes": source.notes, "_provenance": provenance_of(source)}
    return _derived(data, vars(data) | new)


def renamed(data: Data, names: Mapping[str, str]) -> Data:
    """Return the data with other names for some outputs and conditions."""
    return _changed(data, names, lambda _: {})


def with_constants(data: Data, values: Mapping[str, float]) -> Data:
    """Return the data with more conditions, which are the same in every row."""
    state, events = dict(vars(data)), events_of(data)

    def added(old: Columns, rows: int) -> Columns:
        return {**old, **{name: np.full(rows, float(value)) for name, value in values.items()}}

    state["conditions"] = added(data.conditions, len(data))
    if events is not None:
        state["_events"] = events._replace(conditions=added(events.conditions, len(events.time)))
    return _derived(data, state)


def with_combined(data: Data, conditions: Sequence[str]) -> Data:
    """Return the data with one more condition, which has a value for each combination of some."""

    def combined(old: Columns) -> Columns:
        texts = [
            [repr(v).removesuffix(".0") if isinstance(v, float) else v for v in old[k].tolist()]
            for k in conditions
        ]
        return {
            " and ".join(conditions): np.array(
                ["/".join(row) for row in zip(*texts, strict=True)], str
            )
        }

    return _changed(data, {}, combined)
