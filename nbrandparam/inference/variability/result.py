"""Which spreads differ from zero, and where the outputs' variance comes from."""

from __future__ import annotations

import math
from collections.abc import Mapping
from dataclasses import dataclass
from typing import TYPE_CHECKING, NamedTuple

import numpy as np
import pandas as pd
from jaxtyping import Float

from nbrandparam._display import Result, Summary, p_text

if TYPE_CHECKING:
    from bokeh.models import LayoutDOM

    from nbrandparam.inference.fit.result import Fit


@dataclass(frozen=True, eq=False, repr=False)
class Variability(Result):
    """The sources of variability, from `Fit.variability`.

    Attributes
    ----------
    fit : Fit
        The fit that it rests on.
    statistics : dict
        For each estimated spread, twice the log-likelihood lost by setting it to 0.
    p_values : dict
        Of that test. Zero is the edge of a spread's range, so the null distribution is an equal
        mixture of two chi-squared ones. NaN where the fit without the spread failed.
    warnings : tuple of str
        What to know before relying on this result.
    """

    fit: Fit
    statistics: Mapping[str, float]
    p_values: Mapping[str, float]
    warnings: tuple[str, ...]
    _conditions: tuple[str, ...]
    _times: np.ndarray
    _sources: tuple[str, ...]
    _shares: np.ndarray  # (conditions, times, outputs, sources)

    @property
    def shares(self) -> pd.DataFrame:
        """Each source's share of the variance, a row per time and output; rows add up to 1.

        What two sources cause together is divided equally, so a negative correlation can make a
        share negative.
        """
        levels = [self._conditions, self._times, self.fit.problem.model.outputs]
        index = pd.MultiIndex.from_product(levels, names=["condition", "time", "output"])
        table = pd.DataFrame(self._shares.reshape(len(index), -1), index, list(self._sources))
        return table if any(self._conditions) else table.droplevel("condition")

    def table(self) -> pd.DataFrame:
        """Return each spread's test against zero, judged at the 5% level."""
        rows = {
            name: (self.fit.values[name], self.statistics[name], p, _verdict(p))
            for name, p in self.p_values.items()
        }
        columns = ["estimate", "statistic", "p-value", "verdict"]
        return pd.DataFrame.from_dict(rows, orient="index", columns=columns).rename_axis("spread")

    def plot(self) -> LayoutDOM:
        """Plot each source's share of the variance over time."""
        from nbrandparam import plots

        return plots.displayable(plots.shares_figure(self))

    def _summary(self) -> Summary:
        notes = []
        if any(0.025 < p < 0.05 for p in self.p_values.values()):
            notes.append(
                "The test is one-sided, so a spread with p between 0.025 and 0.05 is detected "
                "although its 95% profile interval reaches 0."
            )
        if any(not p < 0.05 for p in self.p_values.values()):
            notes.append(
                "A spread that is not detected may still exist, and another may be standing in "
                "for it. The variance shares are those of the best fit, and as uncertain as it is."
            )
        table = self.table()
        table["p-value"] = [
            "–" if math.isnan(p) else p_text(p)[2:].lstrip("= ") for p in table["p-value"]
        ]
        return Summary("Variability: is each spread above 0?", (), table, self.warnings, notes)


def _verdict(p: float) -> str:
    return "undetermined" if math.isnan(p) else "detected" if p < 0.05 else "not detected"


class Shares(NamedTuple):
    """Each source's share of the variance, as one array with its labels."""

    conditions: tuple[str, ...]
    times: np.ndarray
    sources: tuple[str, ...]
    values: Float[np.ndarray, "conditions times outputs sources"]


def shares_of(result: Variability) -> Shares:
    """Return the shares, for plots."""
    return Shares(result._conditions, result._times, result._sources, result._shares)  # noqa: SLF001
