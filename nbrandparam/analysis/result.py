"""A whole analysis, and its answer in words."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import TYPE_CHECKING, NamedTuple, TypeAlias

import pandas as pd

from nbrandparam._display import STYLE, Paragraph, Result, Summary, summary_of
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
        What to check first, such as outliers. They follow the finding in the summary, or precede
        it if the answer is not reliable.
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
    _paragraphs: tuple[tuple[str, str, str], ...] = ()
    _rows: tuple[tuple[str, str, str, str], ...] = ()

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

    def plot(self, kind: str = "all") -> LayoutDOM:
        """Plot the answer.

        Parameters
        ----------
        kind : {"all", "main", "sources", "individuals", "checks"}
            The data with each group's typical curve; the sources of the variance; the first dozen
            subjects' own fits; or the predictive check, with any fault found and the estimates of
            groups and batches. By default all of them, in that order.
        """
        from nbrandparam import plots

        return plots.displayable(plots.analysis_figure(self, kind))

    def _repr_html_(self) -> str:
        from nbrandparam import plots

        return f"<style>{STYLE}</style>{plots.answer_html(self)}"

    def _summary(self) -> Summary:
        if not self._paragraphs:  # It was saved by an earlier release.
            looks = {} if self.reliable and not self.cautions else {0: "warning"}
            texts = enumerate(self.summary.split("\n\n"))
            paragraphs = [Paragraph("", text, looks.get(i, "plain")) for i, text in texts]
            return Summary("Answer", (), self.table(), paragraphs=paragraphs)
        table = pd.DataFrame(self._rows, columns=["", "group", "estimate", "95% interval"])
        if not any(table["group"]):
            table = table.drop(columns="group")
        return Summary("Answer", (), table, paragraphs=[Paragraph(*p) for p in self._paragraphs])


class Parts(NamedTuple):
    """An answer's text: beside the main figure, before the other figures, and after them."""

    first: Summary
    middle: Summary
    last: Summary


def parts_of(analysis: Analysis) -> Parts:
    """Divide the text as a page shows it."""
    whole = summary_of(analysis)
    shown = [own for own in whole.paragraphs if own.look != "folded"]
    folded = [own for own in whole.paragraphs if own.look == "folded"]
    count = 1 + any(own.look == "warning" for own in shown[:2])
    return Parts(
        Summary("", paragraphs=shown[:count]),
        Summary("", paragraphs=shown[count:]),
        Summary("", table=whole.table, paragraphs=folded),
    )


def examination_of(analysis: Analysis) -> Examination | None:
    """Return the check of an answer's model; None for one saved by an earlier release."""
    return analysis._examination  # noqa: SLF001


def options_of(analysis: Analysis) -> Mapping[str, Option]:
    """Return the arguments of `analyse` that name the control, the levels and any logarithm."""
    return analysis._options  # noqa: SLF001
