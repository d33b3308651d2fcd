"""The Start panel: from a file to an answer in words, with nothing to type."""

from __future__ import annotations

import os
from typing import Any

import ipywidgets as W

from nbrandparam._display import Summary, summary_of
from nbrandparam._errors import InputError
from nbrandparam.analysis.library import library
from nbrandparam.analysis.reading import describe_data
from nbrandparam.analysis.result import Analysis
from nbrandparam.analysis.run import analyse
from nbrandparam.data import Data, Table, read_table
from nbrandparam.data.columns.design import Design, arguments_of, guess_design, wide_layout
from nbrandparam.plots import analysis_figure, data_figure
from nbrandparam.plots.view import PlotView
from nbrandparam.widgets import controls as C
from nbrandparam.widgets.design_chooser import DesignChooser
from nbrandparam.widgets.gallery import Gallery, sketches
from nbrandparam.widgets.jobs import Job
from nbrandparam.widgets.panel import Panel, summary_html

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

    tab = "Start"

    def build(self) -> list[Any]:
        """Make the widgets."""
        kinds = ".csv,.tsv,.txt,.dat,.asc,.xlsx,.xlsm,.xls,.ods"
        self.upload = W.FileUpload(accept=kinds, description="Choose a file")
        self.path = C.text(placeholder="data.csv", tooltip="A path, for files over 10 MB")
        self.chooser = DesignChooser(self._apply, self.action)
        self.reading, self.about, self.answer = W.HTML(), W.HTML(), W.HTML()
        self.data_view, self.view = PlotView(), PlotView()
        self.gallery = Gallery(self.sync)
        self.button = C.button("Analyse", self.action(self._analyse), primary=True)
        self._table: Table | None = None
        self._wide = False
        # The answer's data have the template's names, so the next analysis starts from these.
        self._read: Data | None = None
        self._failed: Data | None = None
        self._drawn: tuple[object, object] = None, None
        C.on_change(self.action(self._choose_upload), self.upload)
        C.on_change(self.action(self._choose_path), self.path)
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
        self.result = C.stack(self.answer, words, self.view)
        C.reveal(self.chooser, False)
        return [
            C.heading("1. Open your data, and check how they are read"),
            C.row(self.upload, C.field("or its path", self.path, 300)),
            self.chooser,
            self.notice,
            self.hint,
            self.models,
            self.progress,
            self.message,
            self.result,
        ]

    def _choose_upload(self) -> None:
        if self.upload.value:
            self._open(bytes(self.upload.value[0]["content"]), self.upload.value[0]["name"])

    def _choose_path(self) -> None:
        if path := self.path.value.strip().strip("\"'"):
            self._open(os.path.abspath(os.path.expanduser(path)), os.path.basename(path))

    def _open(self, source: bytes | str, name: str) -> None:
        def work(job: Job) -> tuple[Table, Design | None]:
            job.update("Reading", 0.3)
            table = read_table(source, name)
            if len(table.tables) > 1:
                raise InputError(
                    "This file has several tables. Open it on the Data tab, to choose."
                )
            return table, None if wide_layout(table) else guess_design(table)

        def done(found: tuple[Table, Design | None]) -> None:
            self._table, design = found
            self._wide = design is None
            C.reveal(self.chooser, design)
            with self.quiet():
                self.chooser.groups, self.chooser.doubt = {}, ""
                if design:
                    self.chooser.show(found[0], design)
            self._apply()

        self._lose_data()
        self.run(work, done)

    def _lose_data(self) -> None:
        """Keep Analyse from running on the last data, if the next cannot be read."""
        self._failed = self.state.data

    def _apply(self) -> None:
        table = self._table
        assert table is not None
        arguments = arguments_of(table, None) if self._wide else self.chooser.read()

        def done(data: Data) -> None:
            self._read = data
            self.state._adopt({"data": data})

        self._lose_data()
        self.run(lambda _: Data(table.copy(), **arguments), done)

    def _data(self) -> Data | None:
        state = self.state
        if state.data is self._failed:
            return None
        analysed = state.analysis is not None and state.data is state.analysis.fit.problem.data
        return self._read if analysed and self._read is not None else state.data

    def _analyse(self) -> None:
        data, names = self._data(), self.gallery.chosen
        if data is None:
            raise InputError("First open a file.")

        def done(analysis: Analysis) -> None:
            self._read = data
            found = {"profiles": analysis.profiles, "variability": analysis.variability}
            self.state._adopt({"analysis": analysis, "fit": analysis.fit, **found})

        self.run(lambda job: analyse(data, names or None, progress=job), done)  # type: ignore[arg-type]

    def refresh(self) -> None:
        """Show the reading of the data, and the answer."""
        state, data = self.state, self._data()
        analysis = None if "analysis" in state.stale else state.analysis
        self.button.disabled = self.busy
        C.reveal(self.models, data is not None)
        C.reveal(self.result, analysis is not None and data is not None and not self.busy)
        hint = "Choose a spreadsheet with a column of times and a column of measurements."
        self.say(hint * (state.data is None and not self.busy), "hint", self.hint)
        checks = [] if data is None else [note for note in data.notes if note.startswith("Check")]
        self.say(" ".join([self.chooser.doubt, *checks]).strip(), "notice", self.notice)
        sentences = [
            f"{name}: {summary_of(library[name]).notes[0]}" for name in self.gallery.chosen
        ]
        usual = "With none picked, a few that have the shape of the data are compared."
        self.about.value = Summary("", notes=sentences or [usual]).html(style=False)
        if data is None or (data is self._drawn[0] and analysis is self._drawn[1]):
            return
        self._drawn = data, analysis
        self.reading.value = C.markup(describe_data(data), "done")

        def paint(_: Job) -> tuple[Any, Any, dict[str, str]]:
            return data_figure(data), analysis and analysis_figure(analysis), sketches()

        def show(found: tuple[Any, Any, dict[str, str]]) -> None:
            self.data_view.show(found[0])
            self.view.show(found[1])
            if not self.gallery.toggles:
                self.gallery.fill(found[2])

        self.answer.value = summary_html(analysis)
        self.painter.start(paint, show)
