"""The Start panel: from a file to an answer in words, with nothing to type."""

from __future__ import annotations

from collections.abc import Callable
from typing import Any

import ipywidgets as W

from nbrandparam._display import Summary, summary_of
from nbrandparam._errors import InputError
from nbrandparam.analysis.library import card_of, library
from nbrandparam.analysis.reading import describe_data
from nbrandparam.analysis.result import Analysis
from nbrandparam.analysis.run import analyse
from nbrandparam.data import Data
from nbrandparam.data.columns.design import Design, arguments_of, guess_design, wide_layout
from nbrandparam.plots import analysis_figure, data_figure
from nbrandparam.plots.view import PlotView
from nbrandparam.widgets.background.jobs import Job
from nbrandparam.widgets.data_forms.design_chooser import DesignChooser
from nbrandparam.widgets.data_forms.reading_options import ReadingOptions
from nbrandparam.widgets.model_forms.gallery import Gallery, sketches
from nbrandparam.widgets.panels.base import Action, Panel, summary_html
from nbrandparam.widgets.parts import controls as C
from nbrandparam.widgets.parts.upload import FileChooser
from nbrandparam.widgets.state.reading import Reading, read_file
from nbrandparam.widgets.state.snapshot import Entries

_STALE = "The data or the model have changed since the last answer. Press Analyse for a new one."
_WORDS = {
    "typical individual": "One with the median of each parameter.",
    "varies by 20%": "The coefficient of variation: the sd between individuals over their mean.",
    "range in brackets": "The 95% confidence interval: the values that the data do not rule out.",
    "p": "How often chance alone would give a result at least as strong. Small means real.",
    "ΔAIC": "How much worse a model is, allowing for its size. Under 4 is no clear difference.",
    "identifiable": "The data limit the value on both sides. One-sided: on one side only.",
    "median, sigma": "A parameter's typical value, and the sd of its logarithm.",
    "predictive check": "The data's percentiles (lines) should stay within the model's (bands).",
}


class StartPanel(Panel):
    """Reads a file by guesses that can be corrected, and analyses it with templates."""

    tab, result = "Start", "analysis"

    def build(self) -> list[Any]:
        """Make the widgets."""
        self.files, self.which = FileChooser(self.action(self._open)), W.Dropdown()
        self._which_field = C.field("table", self.which, 360)
        self.chooser = DesignChooser(self._apply, self._rechoosing)
        self.options = ReadingOptions(self.action(self._open))
        self.reading, self.about, self.answer = W.HTML(), W.HTML(), W.HTML()
        self.data_view, self.view = PlotView(), PlotView()
        self.gallery = Gallery(self.sync)
        self.button = C.button("Analyse", self.action(self._analyse), primary=True)
        self._shown: Reading | None = None  # Whose table the controls offer.
        self._followed: Reading | None = None  # The state's, when it was last looked at.
        self._wide = False
        self._failed: Data | None = None
        self._drawn: tuple[object, object] = None, None
        C.on_change(self.action(lambda: self._open(self.which.value)), self.which)
        glossary = Summary("", notes=[f"{word}: {sense}" for word, sense in _WORDS.items()])
        self.models = C.stack(
            self.reading,
            self.data_view,
            C.heading("2. Pick a model, or several to compare"),
            self.gallery,
            self.about,
            C.row(self.button),
        )
        words = C.folded("What the words mean", W.HTML(glossary.html(style=False)))
        self.findings = C.stack(self.answer, words, C.heading("Predictive check"), self.view)
        C.reveal(self.chooser, False)
        C.reveal(self._which_field, False)
        return [
            C.heading("1. Open your data, and check how they are read"),
            self.files,
            self.options,
            self._which_field,
            self.chooser,
            self.notice,
            self.hint,
            self.models,
            self.progress,
            self.message,
            self.findings,
        ]

    def _open(self, table: int | None = None) -> None:
        if (file := self.files.file) is None:
            return
        options = self.options.read() | ({"table": table} if table else {})

        def work(job: Job) -> tuple[Reading, Design | None]:
            job.update("Reading", 0.3)
            reading = job.wait_for(lambda: read_file(file, options))
            if not job.cancelled:  # If this table has no design, another can still be chosen.
                job.send("tables", lambda: self._offer_tables(reading))
            return reading, None if wide_layout(reading.table) else guess_design(reading.table)

        def done(found: tuple[Reading, Design | None]) -> None:
            self._shown, design = found
            self._wide = design is None
            C.reveal(self.chooser, design)
            with self.quiet():
                if design:
                    self.chooser.show(found[0].table, design)
            self._apply()

        self.chooser.groups, self.chooser.doubt = {}, ""
        C.reveal(self.chooser, False)
        C.reveal(self._which_field, table)
        self._lose_data()
        self.run(work, done)

    def _offer_tables(self, reading: Reading) -> None:
        tables = [(title, number) for number, title in enumerate(reading.table.tables, 1)]
        with self.quiet():
            C.offer(self.which, tables, reading.options.get("table"))
        C.reveal(self._which_field, len(tables) > 1)

    def _follow(self, reading: Reading | None) -> None:
        """Show a restored reading. One from the Data tab may hold more than these controls can."""
        self._followed = reading
        self._shown = reading = reading if reading and reading.tab == self.tab else None
        self._wide = bool(reading and reading.arguments.get("wide"))
        self.chooser.groups, self.chooser.doubt = {}, ""
        C.reveal(self.chooser, reading and not self._wide)
        C.reveal(self._which_field, False)
        if reading:
            self.files.file = reading.file
            self.options.show(reading.options)
            self._offer_tables(reading)
            if not self._wide:
                self.chooser.restore(reading.table, reading.arguments)

    def _rechoosing(self, work: Action) -> Callable[..., None]:
        def respond() -> None:
            self._lose_data()
            self.refresh()
            work()

        return self.action(respond)

    def fail(self, error: Exception) -> None:
        """Show an error, and the boxes that its advice names."""
        self.options.unfold_for(error)
        super().fail(error)

    def _lose_data(self) -> None:
        """Keep Analyse from running on the last data, if the next cannot be read."""
        self._failed = self.state.data

    def _apply(self) -> None:
        assert self._shown is not None
        arguments = arguments_of(self._shown.table, None) if self._wide else self.chooser.read()
        reading = self._shown.choosing({k: v for k, v in arguments.items() if v}, self.tab)

        def done(data: Data) -> None:
            self._followed = reading
            self.state._take_file(reading, data)

        self._lose_data()
        self.run(lambda _: reading.data(), done)

    def _data(self) -> Data | None:
        """Return the data under their own names, and not those that the last template gave them."""
        state = self.state
        if state.data is self._failed:
            return None
        return (
            state._read if state._read is not None and state.data is state._renamed else state.data
        )

    def _analyse(self) -> None:
        state, data, names = self.state, self._data(), self.gallery.chosen
        if data is None:
            raise InputError("First open a file.")
        typed = state.model is not None and card_of(state.model) is None
        warning = "A template will replace your own model. Press Analyse again to go on."
        if typed and not self.confirmed("analyse", warning):
            return

        def done(analysis: Analysis) -> None:
            if data is not self._data():
                raise InputError("The data changed during the analysis. Press Analyse again.")
            if data is not state._read:
                state._reading, state._read = None, data
            state._renamed = analysis.fit.problem.data
            state._adopt(
                {
                    "analysis": analysis,
                    "fit": analysis.fit,
                    "profiles": analysis.profiles,
                    "variability": analysis.variability,
                }
            )

        self.run(lambda job: analyse(data, names or None, progress=job), done)  # type: ignore[arg-type]

    def entries(self) -> Entries:
        """Return the templates that are picked."""
        return {"templates": self.gallery.chosen} if self.gallery.chosen else {}

    def restore(self, entries: Entries) -> None:
        """Pick those again."""
        self.gallery.choose(entries.get("templates", []))
        self.sync()

    def refresh(self) -> None:
        """Show the reading of the data, and the answer."""
        state, data = self.state, self._data()
        if state._reading is not self._followed:
            self._follow(state._reading)
        analysis = None if "analysis" in state.stale else state.analysis
        self.button.disabled = self.busy
        C.reveal(self.models, data is not None)
        C.reveal(self.findings, analysis is not None and data is not None and not self.busy)
        hint = "Drop a spreadsheet here. It needs a column of times and a column of measurements."
        self.say(hint * (state.data is None and not self.busy), "hint", self.hint)
        checks = [] if data is None else [note for note in data.notes if note.startswith("Check")]
        checks += [_STALE] * ("analysis" in state.stale and not self.busy)
        self.say(" ".join([self.chooser.cautions(), *checks]).strip(), "notice", self.notice)
        sentences = [
            f"{name}: {summary_of(library[name]).notes[0]}" for name in self.gallery.chosen
        ]
        usual = "With none picked, a few that have the shape of the data are compared."
        self.about.value = Summary("", notes=sentences or [usual]).html(style=False)
        if data is None or (data is self._drawn[0] and analysis is self._drawn[1]):
            return
        self._drawn = data, analysis
        name = f"{state._reading.file.name}: " if state._reading and state._from_file else ""
        self.reading.value = C.markup(name + describe_data(data), "done")

        def paint(_: Job) -> tuple[Any, Any, dict[str, str]]:
            return data_figure(data), analysis and analysis_figure(analysis), sketches()

        def show(found: tuple[Any, Any, dict[str, str]]) -> None:
            self.data_view.show(found[0])
            self.view.show(found[1])
            if not self.gallery.toggles:
                self.gallery.fill(found[2])

        self.answer.value = summary_html(analysis)
        self.painter.start(paint, show)
