"""Which conditions matter, for which parameters, and how much of the variability they explain."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass
from typing import TYPE_CHECKING

import numpy as np
import pandas as pd
from jaxtyping import Float

from nbrandparam._display import Result, Summary, joined
from nbrandparam._frozen import FrozenDict
from nbrandparam.inference.setup import setup_of

if TYPE_CHECKING:
    from bokeh.models import LayoutDOM

    from nbrandparam.inference.fit.result import Fit

LEVEL = 0.05  # For all pairs together.
COLUMNS = ("effect", "low", "high", "explained", "p-value", "adjusted p-value")


@dataclass(frozen=True, eq=False, repr=False)
class Covariates(Result):
    """A search for covariates, from `Fit.covariates`.

    Attributes
    ----------
    fit : Fit
        The fit with the effects that were selected.
    warnings : tuple of str
        What to know before relying on this result.
    """

    fit: Fit
    warnings: tuple[str, ...]
    _rows: tuple[tuple[str, str, str, bool], ...]  # Parameter, condition, column; if selected.
    _numbers: Float[np.ndarray, "rows columns"]

    @property
    def selected(self) -> Mapping[str, tuple[str, ...]]:
        """The conditions that matter, for each parameter that has any."""
        pairs = dict.fromkeys((name, condition) for name, condition, _, kept in self._rows if kept)
        return FrozenDict((name, tuple(c for own, c in pairs if own == name)) for name, _ in pairs)

    def table(self) -> pd.DataFrame:
        """Return every pair's test, given the selected others; those that were selected first.

        They also have their effect with its 95% interval, and the share of the parameter's variance
        that it explains. The adjusted p-value allows for the number of pairs; the intervals do not.
        """
        labels = [(parameter, label) for parameter, _, label, _ in self._rows]
        index = pd.MultiIndex.from_tuples(labels, names=["parameter", "condition"])
        table = pd.DataFrame(self._numbers, index, list(COLUMNS))
        table.insert(0, "selected", [row[3] for row in self._rows])
        return table

    def plot(self) -> LayoutDOM:
        """Plot the evidence for each pair, and each selected one's effect on its parameter."""
        from nbrandparam import plots

        return plots.displayable(plots.covariates_figure(self))

    def _summary(self) -> Summary:
        found = [f"{joined(own)} on {name}" for name, own in self.selected.items()]
        notes = [
            setup_of(self.fit.problem).space.design.describe(),
            "A pair that is not selected may still matter, or be hidden by one that goes with it.",
        ]
        title = f"Covariates: {'; '.join(found) or 'none was selected'}"
        return Summary(title, (), self.table(), self.warnings, [note for note in notes if note])


def tried_by(result: Covariates) -> list[str]:
    """Return the conditions that were tried."""
    return list(dict.fromkeys(row[1] for row in result._rows))  # noqa: SLF001


def threshold_of(result: Covariates) -> float:
    """Return the p-value that a pair needed."""
    return LEVEL / len({row[:2] for row in result._rows})  # noqa: SLF001
