"""A whole analysis, and its answer in words."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import TYPE_CHECKING, TypeAlias

import pandas as pd

from nbrandparam._display import Result, Summary
from nbrandparam._errors import InputError
from nbrandparam._frozen import FrozenDict
from nbrandparam.inference.check.findings import Examination
from nbrandparam.inference.compare.result import Comparison
from nbrandparam.inference.covariates.result import Covariates
from nbrandparam.inference.differences.result import Differences
from nbrandparam.inference.fit.result import Fit
from nbrandparam.inference.profile.result import Profiles
from nbrandparam.inference.variability.result import Variability

if TYPE_CHECKING:
    from bokeh.models import LayoutDOM


Option: TypeAlias = str | float | tuple[str | float, ...] | Mapping[str, str | float]


@dataclass(frozen=True, eq=False, repr=False)
class Analysis(Result):
    """The answer, from `analyse`.

    Attributes
    ----------
    summary : str
        The findings and the methods, in paragraphs that can be pasted into a paper.
    fit : Fit
        Of the best model. If groups differ, each has its own typical values in it.
    profiles : Profiles
        Of the quantities that all groups share.
    variability : Variability
        The tests of the spreads.
    differences : Differences or None
        The comparison of groups, if the data have any.
    comparison : Comparison or None
        The candidate models, if there were several.
    reliable : bool
        Whether the fit converged, its likelihood is accurate, and the model passes its check.
    cautions : tuple of str
        What to check first, such as outliers. They open the summary.
    covariates : Covariates or None
        The search among conditions such as weight, if the data have any.
    """

    summary: str
    fit: Fit
    profiles: Profiles
    variability: Variability
    differences: Differences | None
    comparison: Comparison | None
    reliable: bool
    cautions: tuple[str, ...] = ()
    _examination: Examination | None = None
    _limits: Mapping[str, float] = field(default_factory=FrozenDict)
    covariates: Covariates | None = None
    _options: Mapping[str, Option] = field(default_factory=FrozenDict)

    def table(self) -> pd.DataFrame:
        """Return every quantity's estimate and 95% interval.

        A spread that was not detected has the highest upper limit of all the fits that were tried.
        """
        table = self.profiles.table()[["estimate", "low", "high", "verdict"]].copy()
        for name, limit in self._limits.items():
            table.loc[name, "high"] = limit
        if self.differences is None or all(name in table.index for name in self.fit.values):
            return table
        own, condition = self.differences.table(), self.differences.condition
        own.index = pd.Index([f"{k}[{condition}={g}]" for k, g in own.index], name="quantity")
        return pd.concat([own[["estimate", "low", "high"]].assign(verdict=""), table])

    def plot(self) -> LayoutDOM:
        """Plot the predictive check, any groups' estimates, and any fault that the check found."""
        from nbrandparam import plots

        return plots.displayable(plots.analysis_figure(self))

    def _repr_html_(self) -> str:
        from nbrandparam import plots

        try:
            return super()._repr_html_() + plots.picture_of(self.plot()).html()
        except InputError:  # A model loaded without its functions has no plots.
            return super()._repr_html_()

    def _summary(self) -> Summary:
        paragraphs, doubts = (
            self.summary.split("\n\n"),
            int(bool(self.cautions) or not self.reliable),
        )
        return Summary(
            "Answer", (), self.table(), paragraphs[:doubts], paragraphs=paragraphs[doubts:]
        )


def examination_of(analysis: Analysis) -> Examination | None:
    """Return the check of an answer's model; None for one saved by an earlier release."""
    return analysis._examination  # noqa: SLF001


def options_of(analysis: Analysis) -> Mapping[str, Option]:
    """Return the arguments of `analyse` that name the control, the levels and any logarithm."""
    return analysis._options  # noqa: SLF001
