"""How groups differ, and whether chance could explain it."""

from __future__ import annotations

import math
from collections.abc import Mapping
from dataclasses import dataclass
from typing import TYPE_CHECKING

import numpy as np
import pandas as pd
from jaxtyping import Float
from numpy.typing import ArrayLike

from nbrandparam._display import Result, Summary, p_text
from nbrandparam._frozen import FrozenDict
from nbrandparam.inference.differences.curves import GroupCurves
from nbrandparam.inference.differences.groups import Groups
from nbrandparam.inference.predict.faults import check_times

if TYPE_CHECKING:
    from bokeh.models import LayoutDOM

    from nbrandparam.inference.fit.result import Fit

COLUMNS = ("estimate", "low", "high", "contrast", "contrast low", "contrast high")


@dataclass(frozen=True, eq=False, repr=False)
class Differences(Result):
    """A comparison of groups, from `Fit.differences`.

    Attributes
    ----------
    fit : Fit
        The fit in which each group has its own values.
    condition : str
        What makes the groups. Several factors are joined by "and".
    statistic : float
        Twice the gain in log-likelihood over a fit with common values.
    degrees_of_freedom : int
        The number of further quantities.
    p_value : float
        Of the likelihood-ratio test, for all quantities together. It allows for few individuals,
        so it is larger than χ² would make it. NaN if a fit is not reliable.
    warnings : tuple of str
        What to know before relying on this result.
    """

    fit: Fit
    condition: str
    statistic: float
    degrees_of_freedom: int
    p_value: float
    warnings: tuple[str, ...]
    _names: tuple[str, ...]
    _groups: tuple[str, ...]
    _ratios: tuple[bool, ...]  # By name: whether its contrasts are ratios, or differences.
    _numbers: Float[np.ndarray, "names groups columns"]
    _terms: Mapping[str, float] | None = None
    _factors: tuple[str, ...] = ()
    _cells: tuple[tuple[str, ...], ...] = ()  # By group: its value of each factor.

    @property
    def terms(self) -> Mapping[str, float]:
        """The p-value of each factor, and of each interaction, such as ``"Type:Treatment"``."""
        return self._terms or FrozenDict({self.condition: self.p_value})

    def curve(
        self,
        times: ArrayLike | None = None,
        *,
        output: str | None = None,
        log_base: float | None = None,
    ) -> pd.DataFrame:
        """Return each group's typical curve, and its ratio to the control's and difference from it.

        Each 95% interval holds by itself. Covariates are at their medians.

        Parameters
        ----------
        times : array_like, optional
            By default up to 25 of those that were measured.
        output : str, optional
            Which one, if several were measured.
        log_base : float, optional
            If the values are logarithms, their base. Ratios are then those of the original values.
        """
        return curves_of(self, times, output, log_base).table()

    def change(
        self,
        first: float | None = None,
        last: float | None = None,
        *,
        output: str | None = None,
        log_base: float | None = None,
    ) -> pd.DataFrame:
        """Return how much each group's typical curve changed between two times.

        `change` is the later value less the earlier, and `fold` the one over the other.
        `difference` compares the change with the control's, and `ratio` the fold.

        Parameters
        ----------
        first, last : float, optional
            By default the first and the last time that were measured.
        output, log_base
            As for `curve`.
        """
        seen = self.fit.problem.data.times
        ends = seen.min() if first is None else first, seen.max() if last is None else last
        return curves_of(self, ends, output, log_base).change()

    def table(self) -> pd.DataFrame:
        """Return each group's estimate with its 95% interval, and its ratio to the first group's.

        A quantity that may have either sign has a difference in place of the ratio. The intervals
        of all ratios and differences hold together with 95% confidence. All come from the
        curvature at the optimum.
        """
        index = pd.MultiIndex.from_product([self._names, self._groups], names=["quantity", "group"])
        numbers = self._numbers.reshape(len(index), -1)
        table = pd.DataFrame(numbers[:, :3], index, list(COLUMNS[:3]))
        is_ratio = np.repeat(self._ratios, len(self._groups))
        for word, own in (("ratio", is_ratio), ("difference", ~is_ratio)):
            if own.any():
                columns = [name.replace("contrast", word) for name in COLUMNS[3:]]
                table[columns] = np.where(own[:, None], numbers[:, 3:], np.nan)
        return table

    def plot(self) -> LayoutDOM:
        """Plot each group's typical curve against the control's, and its estimates."""
        from nbrandparam import plots

        return plots.displayable(plots.differences_figure(self))

    def _summary(self) -> Summary:
        test = (
            f"likelihood ratio {self.statistic:.1f} on {self.degrees_of_freedom} degrees of freedom"
        )
        verdict = "no verdict" if math.isnan(self.p_value) else f"{p_text(self.p_value)} ({test})"
        note = (
            f"Each group is compared with {self.condition} {self._groups[0]}. Those intervals "
            "allow for the number of comparisons, so they can all include no change though p is "
            "small. curve() compares the typical curves."
        )
        facts = [
            (term, "no verdict" if math.isnan(p) else p_text(p)) for term, p in self.terms.items()
        ]
        title = f"Differences by {self.condition}: {verdict}"
        return Summary(title, facts if len(facts) > 1 else (), self.table(), self.warnings, [note])


def groups_in(result: Differences) -> Groups:
    """Return the groups that were compared, the control first."""
    if not result._factors:  # noqa: SLF001
        return Groups((result.condition,), tuple((label,) for label in result._groups))  # noqa: SLF001
    return Groups(result._factors, result._cells)  # noqa: SLF001


def curves_of(
    result: Differences, times: ArrayLike | None, output: str | None, log_base: float | None
) -> GroupCurves:
    """Return the groups' typical curves, by default at some of the times that were measured."""
    problem = result.fit.problem
    if times is None:
        seen = np.unique(problem.data.times)
        times = seen[np.unique(np.linspace(0, len(seen) - 1, 25).round().astype(int))]
    at, labels = check_times(problem.model, times), groups_in(result).labels
    return GroupCurves(result.fit, result.condition, labels, at, output, log_base)
