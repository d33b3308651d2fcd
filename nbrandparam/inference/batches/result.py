"""Each batch's own shift, given its measurements and the fitted population."""

from __future__ import annotations

from dataclasses import dataclass
from typing import TYPE_CHECKING

import numpy as np
import pandas as pd
from jaxtyping import Float

from nbrandparam._display import Result, Summary

if TYPE_CHECKING:
    from bokeh.models import LayoutDOM

    from nbrandparam.inference.fit.result import Fit


@dataclass(frozen=True, eq=False, repr=False)
class Batches(Result):
    """The shift of each cage, plate or day, from `Fit.batches`.

    The uncertainty is that of the batch's own data; the population's estimates are taken as known.

    Attributes
    ----------
    fit : Fit
        The fit that they rest on.
    warnings : tuple of str
        What to know before relying on this result.
    """

    fit: Fit
    warnings: tuple[str, ...]
    _rows: tuple[tuple[str, str, str], ...]  # The level, the parameter and the batch.
    _numbers: Float[np.ndarray, "rows 4"]

    def table(self) -> pd.DataFrame:
        """Return each batch's expected shift of each parameter, with its 95% interval.

        A shift is on the scale on which the parameter is normal, and includes those of the levels
        above. For a lognormal parameter, `factor` is what it multiplies the typical value by.
        """
        index = pd.MultiIndex.from_tuples(self._rows, names=["level", "parameter", "batch"])
        table = pd.DataFrame(self._numbers, index, ["shift", "low", "high", "factor"])
        return table.dropna(axis="columns", how="all")

    def plot(self) -> LayoutDOM:
        """Plot the shifts with their intervals, a panel for each level and parameter."""
        from nbrandparam import plots

        return plots.displayable(plots.batches_figure(self))

    def _summary(self) -> Summary:
        note = "Shifts are drawn towards 0, the more so the less a batch's own data say."
        return Summary("Batches", (), self.table(), self.warnings, [note])
