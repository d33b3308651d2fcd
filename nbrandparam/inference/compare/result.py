"""Compares fits to the same data."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import TYPE_CHECKING

import pandas as pd

from nbrandparam._display import Result, Summary
from nbrandparam._errors import listing
from nbrandparam._frozen import FrozenDict
from nbrandparam.data.individuals import is_series
from nbrandparam.inference.fit.result import Fit
from nbrandparam.model.model import system_of

if TYPE_CHECKING:
    from bokeh.models import LayoutDOM


@dataclass(frozen=True, eq=False, repr=False)
class Comparison(Result):
    """Fits ranked by AIC, from `compare`.

    Attributes
    ----------
    fits : dict
        By label, as given.
    """

    fits: Mapping[str, Fit]
    _exact: Mapping[str, Fit] = field(default_factory=FrozenDict)

    @property
    def best(self) -> str:
        """The label of the fit with the lowest AIC."""
        fits = ranked_fits(self)
        return min(fits, key=lambda label: fits[label].aic)

    @property
    def warnings(self) -> tuple[str, ...]:
        """The warnings of each fit."""
        own = [f"{k}: {text}" for k, fit in ranked_fits(self).items() for text in fit.warnings]
        if len({is_series(fit.problem.data) for fit in self.fits.values()}) > 1:
            own.insert(
                0,
                "Some of these fits follow subjects and some do not. That is a fact of the "
                "experiment, and no matter of fit: rank only those that have it right.",
            )
        if len({bool(system_of(fit.problem.model).counts) for fit in self.fits.values()}) > 1:
            own.insert(
                0,
                "Some of these fits give probabilities of counts, and some give densities. They "
                "can be ranked only where the noise's sd is about 1 or more.",
            )
        return tuple(own)

    def table(self) -> pd.DataFrame:
        """Return log-likelihood, AIC and BIC, and how far each is above the lowest."""
        rows = {k: (len(f.values), f.loglik, f.aic, f.bic) for k, f in ranked_fits(self).items()}
        columns = ["quantities", "log-likelihood", "AIC", "BIC"]
        table = pd.DataFrame.from_dict(rows, orient="index", columns=columns)
        for name in ("AIC", "BIC"):
            table[f"Δ{name}"] = (table[name] - table[name].min()).round(9)
        return table.sort_values("AIC", kind="stable").rename_axis("fit")

    def plot(self) -> LayoutDOM:
        """Plot each fit's AIC and BIC above the lowest."""
        from nbrandparam import plots

        return plots.displayable(plots.comparison_figure(self))

    def _summary(self) -> Summary:
        note = "Lower is better. A difference below about 2 is no reason to prefer one fit."
        notes = [note]
        if self._exact:
            notes.append(
                f"For one footing, {listing(self._exact)} went on from moment matching to the "
                "exact likelihood."
            )
        return Summary(
            f"Comparison: lowest AIC for {self.best}", (), self.table(), self.warnings, notes
        )


def ranked_fits(comparison: Comparison) -> Mapping[str, Fit]:
    """Return the fits on one footing: as given, or carried on to the exact likelihood."""
    return dict(comparison.fits) | dict(comparison._exact)  # noqa: SLF001
