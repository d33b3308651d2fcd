"""How groups differ, and whether chance could explain it."""

from __future__ import annotations

import math
from dataclasses import dataclass
from typing import TYPE_CHECKING

import numpy as np
import pandas as pd
from jaxtyping import Float

from nbrandparam._display import Result, Summary, p_text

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
        What makes the groups.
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
        """Plot each group's estimates with their intervals."""
        from nbrandparam import plots

        return plots.displayable(plots.differences_figure(self))

    def _summary(self) -> Summary:
        test = (
            f"likelihood ratio {self.statistic:.1f} on {self.degrees_of_freedom} degrees of freedom"
        )
        verdict = "no verdict" if math.isnan(self.p_value) else f"{p_text(self.p_value)} ({test})"
        note = (
            f"Each group is compared with {self.condition} {self._groups[0]}. Those intervals "
            "allow "
            "for the number of comparisons, so they can all include no change though p is small."
        )
        return Summary(
            f"Differences by {self.condition}: {verdict}", (), self.table(), self.warnings, [note]
        )
