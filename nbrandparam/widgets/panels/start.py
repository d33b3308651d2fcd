"""The Start panel: from a file to an answer in words, with nothing to type."""

from __future__ import annotations

from collections.abc import Callable
from typing import Any

import ipywidgets as W
import numpy as np

from nbrandparam._display import Summary, summary_of
from nbrandparam._errors import InputError
from nbrandparam._progress import Cancelled
from nbrandparam.analysis.inputs import missing_inputs, with_inputs
from nbrandparam.analysis.library import card_of, library
from nbrandparam.analysis.reading import describe_data
from nbrandparam.analysis.result import Analysis
from nbrandparam.analysis.roles import roles_of
from nbrandparam.analysis.run import analyse
from nbrandparam.data import Data
from nbrandparam.data.columns.guess import named_like_dose
from nbrandparam.data.controls import control_first
from nbrandparam.data.dataset import doubts_in, left_out
from nbrandparam.data.tables.cell_values import tidy
from nbrandparam.plots.bands import curves_figure
from nbrandparam.plots.view import PlotView
from nbrandparam.widgets.background.jobs import Job
from nbrandparam.widgets.data_forms.sheet_opener import Guess, SheetOpener
from nbrandparam.widgets.model_forms.gallery import Gallery, sketches
from nbrandparam.widgets.panels.answer_view import AnswerView
from nbrandparam.widgets.panels.base import Action, Panel
from nbrandparam.widgets.parts import controls as C
from nbrandparam.widgets.state.reading import OpenFile
from nbrandparam.widgets.state.snapshot import Entries

_STALE = "The data or the model have changed since the last answer. Press Analyse for a new one."
_NOTHING = object()


class StartPanel(Panel):
    """Reads a file by guesses that can be corrected, and analyses it with templates."""

    tab, result = "Start", "analysis"

    def build(self) -> list[Any]:
        """Make the widgets."""
        self.sheet = SheetOpener(self._read, self._rechoosing, self.tab)
        self.files, self.options = self.sheet.files, self.sheet.options
        self.controls: dict[str, W.Dropdown] = {}
        self.inputs: dict[str, W.Text] = {}
        self._terms, self._inputs = C.row(), C.row()
        self.reading, self.about = W.HTML(), W.HTML()
        self.data_view, self.findings = PlotView(), AnswerView()
        self._curves = C.stack(self.data_view)
        self.gallery = Gallery(self.sync)
        self.button = C.button("Analyse", self.action(self._analyse), primary=True)
        self._followed: OpenFile | None = None  # The state's, when it was last looked at.
        self._failed: Data | None = None
        self._tentative: Data | None = None  # What the likeliest answer to a question would give.
        self._drawn: tuple[object, object] = None, None
        self.models = C.stack(
            self.reading,
            self._terms,
            C.heading("2. Pick a model, or several to compare"),
            self.gallery,
            self.about,
            C.row(self._inputs, self.button),
        )
        return [
            C.heading("1. Open your data, and check how they are read"),
            self.sheet,
            self.notice,
            self._curves,
            self.hint,
            self.models,
            self.progress,
            self.message,
            self.findings,
        ]

    def _read(self) -> None:
        """Guess again, and take the data unless a question is open."""
        if (guess := self.sheet.work()) is None:
            return

        def show(found: Guess) -> None:
            with self.quiet():
                self.sheet.show(found)

        def work(job: Job) -> tuple[Guess, Data | None]:
            job.update("Reading", 0.3)
            found = job.wait_for(guess)
            if job.cancelled:
                raise Cancelled
            job.send("sheet", lambda: show(found))  # The roles can mend what fails below.
            try:
                return found, found.opened.data()
            except InputError:
                if found.reading.questions:
                    return found, None
                raise

        def done(result: tuple[Guess, Data | None]) -> None:
            found, data = result
            if found.reading.questions or data is None:
                self._tentative = data
            else:
                self._followed = found.opened
                self.state._take_file(found.opened, data)

        self.run(work, done)

    def _follow(self, opened: OpenFile | None) -> None:
        """Show a restored reading. One from the Data tab may hold more than these controls can."""
        self._followed, self._tentative = opened, None
        if opened and opened.tab == self.tab:
            self.sheet.restore(opened)
        else:
            self.sheet.hide()
            self.files.follow(opened.file if opened else None)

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
        self._failed, self._tentative = self.state.data, None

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
        complete = self._with_inputs(data, names or None)
        reference = {name: control.value for name, control in self.controls.items()}
        changed = {k: v for k, v in reference.items() if v != self.controls[k].options[0][1]}
        levels = self.sheet.levels()
        is_own = state.model is not None and card_of(state.model) is None

        def done(analysis: Analysis) -> None:
            if data is not self._data():
                raise InputError("The data changed during the analysis. Press Analyse again.")
            if is_own:
                state._put_aside("The analysis put your own model aside.")
            state._take_answer(analysis, data)

        def work(job: Job) -> Analysis:
            job.early = self.findings.prepare_preview
            return analyse(
                complete, names or None, reference=changed or None, levels=levels, progress=job
            )  # type: ignore[arg-type]

        def begin() -> None:
            self._drawn = self._drawn[0], _NOTHING  # The preview will take the answer's place.
            C.reveal(self.findings, False)
            self.run(work, done)

        self.ask(is_own, "A template will replace your own model.", "Replace it", begin)

    def _with_inputs(self, data: Data, models: list[str] | None) -> Data:
        """Offer a box for each input that the data lack, and go on only once it is filled."""
        if (needed := missing_inputs(data, models)) != list(self.inputs):
            self.inputs = {name: C.text() for name in needed}
            C.refill(self._inputs, [C.field(name, box, 90) for name, box in self.inputs.items()])
        given = {k: C.read_number(box.value, k) for k, box in self.inputs.items() if box.value}
        return with_inputs(data, models, given, "type it under “{}”, beside Analyse")

    def _offer_controls(self, data: Data) -> None:
        """Let the user say which group the others are compared with."""
        old, self.controls = self.controls, {}
        for name in roles_of(
            data, named_like_dose(list(data.conditions)), self.sheet.levels()
        ).factors:
            values = control_first(np.unique(data.conditions[name]).tolist())
            self.controls[name] = W.Dropdown()
            options = [(tidy(value), value) for value in values]
            C.offer(self.controls[name], options, old[name].value if name in old else None)
        fields = [
            C.field(f"the control in {k}", control, 170) for k, control in self.controls.items()
        ]
        C.refill(self._terms, fields)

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
        if not self.busy or data is None:  # Meanwhile it may show preliminary curves.
            C.reveal(self.findings, analysis is not None and data is not None)
        hint = "Drop a spreadsheet here. It needs a column of times and a column of measurements."
        is_empty = state.data is None and self.files.file is None
        self.say(hint * (is_empty and not self.busy), "hint", self.hint)
        drawn = self._tentative if data is None else data
        C.reveal(self._curves, drawn is not None)
        checks = [] if data is None else list(doubts_in(data))
        checks += [_STALE] * ("analysis" in state.stale and not self.busy)
        self.say(" ".join(checks), "notice", self.notice)
        sentences = [
            f"{name}: {summary_of(library[name]).notes[0]}" for name in self.gallery.chosen
        ]
        usual = "With none picked, a few that have the shape of the data are compared."
        self.about.value = Summary("", notes=sentences or [usual]).html(style=False)
        if drawn is None or (drawn is self._drawn[0] and (self.busy or analysis is self._drawn[1])):
            return
        if drawn is not self._drawn[0]:
            self.inputs = {}
            C.refill(self._inputs, [])
            self._offer_controls(drawn)
            self.sheet.preview.offer_units(drawn)
        self._drawn = drawn, analysis
        groups = {name: control.value for name, control in self.controls.items()}
        name = f"{state._reading.file.name}: " if state._reading and state._from_file else ""
        sentences = [name + describe_data(drawn), *left_out(drawn)]
        self.say(" ".join(sentences), "done", self.reading)

        def paint(job: Job) -> dict[str, str]:
            curves = curves_figure(drawn, groups)
            job.send("curves", lambda: self.data_view.show(curves))
            for figure in self.findings.views:
                if analysis is not None and not job.cancelled:
                    job.send(figure, self.findings.prepare_figure(analysis, figure))
            return sketches()  # Which take some seconds the first time.

        def show(drawings: dict[str, str]) -> None:
            if not self.gallery.toggles:
                self.gallery.fill(drawings)

        if analysis is not None:
            self.findings.write(analysis)
        self.painter.start(paint, show)
