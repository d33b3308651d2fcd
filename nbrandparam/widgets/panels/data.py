"""The Data panel: read a file and map its columns, or simulate from the model."""

from __future__ import annotations

from typing import Any

import ipywidgets as W

from nbrandparam._errors import InputError
from nbrandparam._progress import Cancelled
from nbrandparam.data import Data
from nbrandparam.data.reading.wording import unused_by
from nbrandparam.data.tables.fcs import file_column
from nbrandparam.inference.predict.simulation import simulate
from nbrandparam.inference.problem import Problem
from nbrandparam.model.model import system_of
from nbrandparam.plots import data_figure
from nbrandparam.plots.view import PlotView
from nbrandparam.widgets.background.jobs import Job
from nbrandparam.widgets.data_forms.column_mapper import ColumnMapper
from nbrandparam.widgets.data_forms.design_form import DesignForm
from nbrandparam.widgets.data_forms.reading_options import ReadingOptions
from nbrandparam.widgets.panels.base import Panel, summary_html
from nbrandparam.widgets.parts import controls as C
from nbrandparam.widgets.parts.upload import FileChooser
from nbrandparam.widgets.state.reading import OpenFile, read_file
from nbrandparam.widgets.state.state import Truth


class DataPanel(Panel):
    """Provides the data."""

    tab, always = "Data", True

    def build(self) -> list[Any]:
        """Make the widgets."""
        self.files = FileChooser(self.action(self._open))
        self.which = W.Dropdown()
        self.events = W.Checkbox(
            description="Read the events of the FCS files listed", indent=False
        )
        self.compensate = W.Checkbox(description="Compensate", indent=False)
        self._which_field = C.field("table", self.which, 360)
        self._cytometry = C.row(self.events, self.compensate)
        self.preview, self.summary, self.view = W.HTML(), W.HTML(), PlotView()
        self.preview.add_class("rp-file-preview")
        self.mapper = ColumnMapper(self.action(self._apply), self.quiet)
        self.design, self.seed = DesignForm(), C.text("0")
        self.simulate_button = C.button("Simulate", self.action(self._simulate), primary=True)
        self._shown: OpenFile | None = None  # Whose table the controls offer.
        self._followed: OpenFile | None = None  # The state's, when it was last looked at.
        self._drawn: Data | None = None
        self._names: tuple[list[str], list[str], list[str]] = ([], [], [])
        reread = self.action(self._reread)
        self.options = ReadingOptions(reread)
        C.on_change(reread, self.which, self.events, self.compensate)

        self.mapped = C.stack(self._which_field, self._cytometry, self.preview, self.mapper)
        C.reveal(self.mapped, False)
        file = C.stack(
            self.files,
            self.options,
            self.mapped,
        )
        simulated = C.row(self.design, C.field("seed", self.seed, 60), self.simulate_button)
        self.origin = W.ToggleButtons(
            options=["From a file", "Simulated"], style={"button_width": "auto"}
        )

        def switch(_: Any = None) -> None:
            C.reveal(file, self.origin.index == 0)
            C.reveal(simulated, self.origin.index == 1)

        C.on_change(switch, self.origin)
        C.on_change(self.sync, self.origin)
        switch()
        messages = [self.progress, self.message, self.notice, self.hint]
        return [self.origin, file, simulated, *messages, self.summary, self.view]

    def _open(self) -> None:
        if self.files.file and self.options.belong_to(self.files.file.name):
            self.mapper.forget_plate()
        self.which.options, self.events.value, self.compensate.value = (), False, False
        self._reread()

    def _reread(self) -> None:
        if (file := self.files.file) is None:
            return
        given = self.options.read()
        if self.which.value and not {"header", "sheet"} & set(self._changed(given)):
            given["table"] = self.which.value
        events = self.events.value
        given |= {"compensate": True} if events and self.compensate.value else {}

        def work(job: Job) -> tuple[OpenFile, str]:
            job.update("Reading", 0.3)
            reading = job.wait_for(lambda: read_file(file, given, events))
            if job.cancelled:
                raise Cancelled
            return reading, summary_html(reading.table)

        def done(found: tuple[OpenFile, str]) -> None:
            with self.quiet():
                self._show(*found)
            self._apply()

        self._draft(True)
        self.run(work, done)

    def _show(self, reading: OpenFile, preview: str) -> None:
        table, number = reading.table, reading.options.get("table")
        number = None if isinstance(number, list) else number
        self._shown, self.preview.value = reading, preview
        C.reveal(self.mapped, True)
        C.reveal(self._which_field, number)
        C.reveal(self._cytometry, file_column(table) is not None)
        C.offer(self.which, [(text, i) for i, text in enumerate(table.tables, 1) if number], number)
        self.mapper.show(table, *self._names)

    def _follow(self, reading: OpenFile | None) -> None:
        """Set the controls to a reading that was made on another tab, or restored."""
        self._followed = reading
        if self.busy:
            self.worker.abandon()
            self.busy = False
            C.reveal(self.progress, False)
        self._draft(False)
        if reading is None:
            self.files.follow(None)
            self._shown = self.mapper.table = None
            C.reveal(self.mapped, False)
            return
        self.files.follow(reading.file)
        self.events.value = reading.events
        self.compensate.value = bool(reading.options.get("compensate"))
        self.options.belong_to(reading.file.name)
        self.options.show(reading.options)
        self._show(reading, summary_html(reading.table))
        self.mapper.restore(reading.arguments)

    def _changed(self, given: dict[str, Any]) -> list[str]:
        """Return the reading options that differ from the last ones."""
        last = self._shown.options if self._shown else {}
        return [name for name in self.options.boxes if given.get(name) != last.get(name)]

    def _apply(self) -> None:
        """Make data from the table, as the columns are mapped now."""
        if self._shown is None:
            return
        self._draft(True)
        arguments, before = self.mapper.read(), self.state.data
        reading = self._shown.choosing(arguments, self.tab, unused_by(self._shown.table, arguments))

        def work(job: Job) -> Data:
            job.update("Reading", 0.7)
            return reading.data()

        def done(data: Data) -> None:
            self._draft(False)
            if self.state.data is before:
                self._followed = reading
                self.state._take_file(reading, data)

        self.run(work, done)

    def fail(self, error: Exception) -> None:
        """Show an error, and the boxes that its advice names."""
        self.options.unfold_for(error)
        super().fail(error)

    def _draft(self, unfinished: bool) -> None:
        if unfinished and self.state.data is not None:
            self.state._drafts.add(self.tab)
        else:
            self.state._drafts.discard(self.tab)

    def _simulate(self) -> None:
        state = self.state
        model, population, before = state.model, state.population, state.data
        if model is None or population is None:
            raise InputError(state._missing())
        design, seed = self.design.read(), C.read_count(self.seed.value, "The seed")

        def work(job: Job) -> tuple[Data, dict[str, float]]:
            job.update("Compiling", 0)
            data = simulate(model, population, seed=seed, progress=job, **design)
            return data, Problem(model, population, data).start

        def done(found: tuple[Data, dict[str, float]]) -> None:
            if state.data is before:
                state._truth = Truth(system_of(model), *found)
                state._adopt({"data": found[0]})

        self.run(work, done)

    def _serves(self, data: Data) -> bool:
        """Tell whether the data were renamed for the very problem that is in use."""
        state = self.state
        return data is state._renamed and state.problem is not None and bool(state._results())

    def refresh(self) -> None:
        """Follow the model's outputs and inputs, and draw new data."""
        state = self.state
        model, data = state.model, state.data
        self.design.follow(state)
        self.simulate_button.disabled = self.busy or model is None
        names: tuple[list[str], list[str], list[str]] = (["y"], [], [])
        if model is not None:
            given = state.population if state.population is not None else model.parameters
            inputs = [name for name in model.parameters if name not in given]
            names = list(model.outputs), inputs, list(model.states)
        renamed, self._names = names != self._names, names
        if state._reading is not self._followed:
            self._follow(state._reading)
        elif renamed and self.mapper.table is not None:
            self.mapper.name_columns(*names, afresh=False)
            if data is None or (state._from_file and not self._serves(data)):
                self._apply()
        elsewhere = self.mapper.table is not None and data is not None and not state._from_file
        elsewhere = elsewhere and self.origin.index == 0
        note = "The data in use are not from the file that was read. Change a column to use it."
        own = state._trouble or self.mapper.doubt()
        if not own and elsewhere and not self.busy and self.tab not in state._drafts:
            own = note
        self.say(" ".join([own, *self.drafts_elsewhere()]).strip(), "notice", self.notice)
        hint = (
            "Upload a spreadsheet with a column of times and a column of measurements, or simulate."
        )
        self.say(hint * (data is None and self.mapper.table is None), "hint", self.hint)
        if data is not self._drawn and (self.selected or self.pinned):
            self._drawn = data

            def show(found: tuple[str, Any]) -> None:
                self.summary.value = found[0]
                self.view.show(found[1])

            self.painter.start(lambda _: (summary_html(data), data and data_figure(data)), show)
