"""An answer on the Start tab: the finding beside its figure, and then the rest."""

from __future__ import annotations

from collections.abc import Callable

import ipywidgets as W

from nbrandparam._display import Paragraph, Summary
from nbrandparam.analysis.preview import Preview
from nbrandparam.analysis.result import Analysis, parts_of
from nbrandparam.plots.answer import FIGURES, figures_of, preview_figure
from nbrandparam.plots.view import PlotView
from nbrandparam.widgets.panels.base import panel_html
from nbrandparam.widgets.parts import controls as C

_WORDS = {
    "Typical.": "With the median of each parameter.",
    "Differed by 20%.": "The coefficient of variation: the sd between individuals over their mean.",
    "Range in brackets.": "The 95% confidence interval: the values that the data do not rule out.",
    "p.": "How often chance alone would give a result at least this strong.",
    "ΔAIC.": "How much worse a model is, allowing for its size. Under 4 is no clear difference.",
    "Heavy tails.": "A noise that allows a few values far from the curve, so they weigh little.",
    "Predictive check.": "The data's percentiles (lines) should stay within the model's (bands).",
}


class AnswerView(W.VBox):
    """Each `prepare` method draws on any thread, and returns the action that shows the result."""

    def __init__(self) -> None:
        self.texts = first, middle, last = W.HTML(), W.HTML(), W.HTML()
        self.views = {name: PlotView() for name in FIGURES}
        main, faults, sources, individuals, fitting = self.views.values()
        glossary = Summary("", paragraphs=[Paragraph(*entry) for entry in _WORDS.items()])
        words = C.folded("What the words mean", W.HTML(glossary.html(style=False)))
        check = C.heading("Predictive check")
        self._rest = C.stack(faults, middle, sources, individuals, last, words, check, fitting)
        top = C.row(*(C.styled(W.VBox([part]), "half") for part in (first, main)))
        super().__init__([top, self._rest])
        C.styled(self, "stack")

    def prepare_preview(self, preview: Preview) -> Callable[[], None]:
        """Draw the curves that are known so far."""
        figure = preview_figure(preview)

        def show() -> None:
            self.texts[0].value = C.markup(preview.caption, "notice")
            self.views["main"].show(figure)
            C.reveal(self._rest, False)
            C.reveal(self, True)

        return show

    def write(self, analysis: Analysis) -> None:
        """Show an answer's words at once, and none of an earlier one's figures."""
        for text, part in zip(self.texts, parts_of(analysis), strict=True):
            text.value = panel_html(part)
        for view in self.views.values():
            view.show(None)
        C.reveal(self._rest, True)

    def prepare_figure(self, analysis: Analysis, name: str) -> Callable[[], None]:
        """Draw one of its figures."""
        figure = figures_of(analysis, [name]).get(name)
        return lambda: self.views[name].show(figure)
