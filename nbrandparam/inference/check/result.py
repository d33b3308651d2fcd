"""The result of checking a likelihood, and the model behind it."""

from __future__ import annotations

import math
from collections.abc import Mapping
from dataclasses import dataclass
from typing import TYPE_CHECKING, Any, NamedTuple

import numpy as np
import pandas as pd

from nbrandparam._display import Result, Summary
from nbrandparam.inference.check.findings import FAILS, NO_OUTLIERS, PASSES, Examination
from nbrandparam.inference.setup import setup_of

if TYPE_CHECKING:
    from bokeh.models import LayoutDOM

    from nbrandparam.inference.problem import Problem


@dataclass(frozen=True, eq=False)
class Gap:
    """The largest CDF gap for one output at one time; NaN for the time means all rows pooled."""

    condition: str
    time: float
    output: str
    rows: int
    gap: float
    tolerance: float
    bias: float  # The error in location or in spread, whichever is larger, in sds.
    bias_tolerance: float
    exact: np.ndarray  # Quantiles of the simulation,
    surrogate: np.ndarray  # and the surrogate's CDF at each.

    @property
    def excess(self) -> float:
        """The larger of the two errors, relative to its tolerance; above 1 is a failure."""
        return max(self.gap / self.tolerance, self.bias / self.bias_tolerance)

    @property
    def where(self) -> str:
        """Name the output, time and condition."""
        when = "over all times" if np.isnan(self.time) else f"at time {self.time:g}"
        return f"{self.output} {when}" + f" ({self.condition})" * bool(self.condition)


@dataclass(frozen=True, eq=False, repr=False)
class Check(Result):
    """Whether the likelihood and the model hold, from `Fit.check` or `Problem.check`.

    Attributes
    ----------
    problem : Problem
        What was checked.
    values : dict
        The values at which it was checked.
    ok : bool
        Whether a better likelihood would give the same answer, each output's error is smaller than
        this many rows could reveal, and the model can be solved for practically every individual.
    shift : float
        The most that a better likelihood would move an estimate, in standard errors: the exact one
        in place of the surrogate, or a finer integral in place of the exact one.
    width_change : float
        The most that it would change an interval's width, as a share.
    joint_ok : bool
        Whether the dependence between outputs measured together is described well. If it is not,
        intervals for spreads may be too narrow.
    distance : float
        The largest gap between the predicted CDF and the simulation's.
    advice : str
        What to do.
    remedy : dict
        The settings that closed the gap when tried, for ``problem.replace(**check.remedy)``.
        Empty if none is needed or none was found.
    data_ok : bool
        False if the data clearly do not look like a sample from the model: they have a trend about
        its curves, another noise, outlying values, an aberrant subject, or a spread of another
        shape. A slight misfit gets only a warning. It is judged only where the approximation holds.
    coverage : dict
        By output, the share of the data inside the 95% prediction band.
    warnings : tuple of str
        Everything that was found wanting.
    seed : int
        The seed of the simulation.
    """

    problem: Problem
    values: Mapping[str, float]
    ok: bool
    joint_ok: bool
    distance: float
    advice: str
    remedy: Mapping[str, Any]
    data_ok: bool
    coverage: Mapping[str, float]
    warnings: tuple[str, ...]
    seed: int
    _simulated: int
    _gaps: tuple[Gap, ...]
    _scores: Mapping[str, np.ndarray]  # By output: quantiles of the data's normal scores.
    shift: float = math.nan
    width_change: float = math.nan
    _examination: Examination | None = None

    @property
    def outliers(self) -> pd.DataFrame:
        """The suspect values, worst first, with what the rest of the data would have predicted.

        ``row`` is the line or row of the file, or the DataFrame's label. ``score`` is the distance
        in standard deviations. A check saved by an earlier release has none.
        """
        found = self._examination.outliers if self._examination else NO_OUTLIERS
        return found.table(self.problem.data)

    def table(self) -> pd.DataFrame:
        """Return the CDF gap and the bias for each time and output; no time means pooled."""
        fields = (
            "condition",
            "time",
            "output",
            "rows",
            "gap",
            "tolerance",
            "bias",
            "bias_tolerance",
        )
        table = pd.DataFrame(
            {f.replace("_", " "): [getattr(g, f) for g in self._gaps] for f in fields}
        )
        table["ok"] = [gap.excess <= 1 for gap in self._gaps]
        return table if any(table["condition"]) else table.drop(columns="condition")

    def plot(self) -> LayoutDOM:
        """Plot the residuals and the subjects, and then the prediction against exact simulation."""
        from nbrandparam import plots

        return plots.displayable(plots.check_figure(self))

    def _summary(self) -> Summary:
        facts: list[tuple[str, object]] = []
        if not math.isnan(self.shift):
            facts.append(("largest shift", f"{self.shift:.2f} standard errors"))
        facts += [
            ("largest CDF gap", f"{self.distance:.3f}"),
            ("individuals simulated", self._simulated),
        ]
        facts += [(f"{k} inside its 95% band", f"{v:.0%}") for k, v in self.coverage.items()]
        found = self._examination
        notes = [*(found.notes if found else ()), f"{self._approximation()}."]
        notes += [self.advice] if self.ok and self.joint_ok and not self.warnings else []
        if not self.ok and self.data_ok:
            notes.append("Whether the model fits the data is certain only once this is mended.")
        if len(outliers := self.outliers):
            table = outliers.head(12).set_index("row")
        elif self.ok:
            table = None
        else:
            worst = np.sort(np.argsort([-gap.excess for gap in self._gaps])[:12])
            digits = dict.fromkeys(("gap", "tolerance", "bias", "bias tolerance"), 3)
            table = self.table().loc[worst].round(digits)
        return Summary(f"Check: {self._verdict()}", facts, table, self.warnings, notes)

    def _approximation(self) -> str:
        what = "The exact likelihood" if setup_of(self.problem).exact else "The surrogate"
        if not self.ok:
            return f"{what} FAILS"
        if not self.joint_ok:
            return "Each output is adequate, but NOT their dependence"
        return f"{what} is adequate"

    def _verdict(self) -> str:
        """Speak of the model, and of the approximation only if that stands in the way."""
        model = PASSES if self.data_ok else FAILS
        model = self._examination.verdict if self._examination else model
        if self.ok and self.joint_ok:
            return model
        approximation = self._approximation()
        approximation = approximation[0].lower() + approximation[1:]
        return approximation if self.data_ok else f"{model}, and {approximation}"


class Evidence(NamedTuple):
    """What a check rests on."""

    simulated: int
    gaps: tuple[Gap, ...]
    scores: Mapping[str, np.ndarray]
    examination: Examination | None


def verdict_of(check: Check) -> str:
    """Return a check's headline."""
    return check._verdict()  # noqa: SLF001


def evidence_of(check: Check) -> Evidence:
    """Return what a check rests on, for plots and scripts."""
    return Evidence(check._simulated, check._gaps, check._scores, check._examination)  # noqa: SLF001
