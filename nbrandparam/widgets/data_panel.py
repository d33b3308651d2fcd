"""The Data panel: read a file and map its columns, or simulate from the model."""

from __future__ import annotations

import os
from pathlib import Path
from typing import Any

import ipywidgets as W

from nbrandparam._errors import InputError
from nbrandparam._progress import Cancelled
from nbrandparam.data import Data, Table, read_table
from nbrandparam.data.dataset import remember_source
from nbrandparam.data.sources import listed_events
from nbrandparam.data.tables.fcs import file_column
from nbrandparam.inference.predict.simulation import simulate
from nbrandparam.inference.problem import Problem
from nbrandparam.model.model import system_of
from nbrandparam.plots import data_figure
from nbrandparam.plots.view import PlotView
from nbrandparam.widgets import controls as C
from nbrandparam.widgets.column_mapper import ColumnMapper
from nbrandparam.widgets.design_form import DesignForm
from nbrandparam.widgets.jobs import Job
from nbrandparam.widgets.panel import Panel, summary_html

_OPTIONS = {
    "sheet": "first",
    "header": "line number",
    "delimiter": "; or \\t",
    "encoding": "cp1252",
    "decimal": ". or ,",
    "missing": "ND; -999",
    "origin": "2024-01-31",
    "time_unit": "days",
    "date_format": "%d/%m/%Y",
}


class DataPanel(Panel):
    """Provides the data."""

    tab, always = "Data", True

    def build(self) -> list[Any]:
        """Make the widgets."""
        kinds = ".csv,.tsv,.txt,.dat,.asc,.xlsx,.xlsm,.xls,.ods"
        self.upload = W.FileUpload(accept=kinds, description="Upload")
        self.which = W.Dropdown()
        self.events = W.Checkbox(
            description="Read the events of the FCS files listed", indent=False
        )
        self.compensate = W.Checkbox(description="Compensate", indent=False)
        self._which_field = C.field("table", self.which, 360)
        self._cytometry = C.row(self.events, self.compensate)
        self.path = C.text(placeholder="data.csv", tooltip="Use a path for files over 10 MB")
        self.read_button = C.button("Read", self.action(self._choose_path))
        self.options = {name: C.text(placeholder=example) for name, example in _OPTIONS.items()}
        self.preview, self.summary, self.view = W.HTML(), W.HTML(), PlotView()
        self.mapper = ColumnMapper(self.action(self._apply), self.quiet)
        self.design, self.seed = DesignForm(), C.text("0")
        self.simulate_button = C.button("Simulate", self.action(self._simulate), primary=True)
        self._source: tuple[Any, str] | None = None
        self._read_with: dict[str, Any] = {}
        self._from_file: Any = None
        self._drawn: Any = None
        self._names: tuple[list[str], list[str], list[str]] = ([], [], [])
        C.on_change(self.action(self._choose_upload), self.upload)
        reread = self.action(self._read)
        C.on_change(reread, *self.options.values(), self.which, self.events, self.compensate)

        options = C.row(*(C.field(name, box, 96) for name, box in self.options.items()))
        self.mapped = C.stack(self._which_field, self._cytometry, self.preview, self.mapper)
        C.reveal(self.mapped, False)
        file = C.stack(
            C.row(
                self.upload,
                C.field("or the path of a text file or a workbook", self.path, 360),
                self.read_button,
            ),
            C.folded("Reading options, if the file is not understood", options),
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

    def _choose_upload(self) -> None:
        if self.upload.value:
            file = self.upload.value[0]
            self._open(bytes(file["content"]), file["name"])

    def _choose_path(self) -> None:
        path = self.path.value.strip().strip("\"'")
        if not path:
            raise InputError("Type the path of a file, or upload one.")
        self._open(os.path.abspath(os.path.expanduser(path)), os.path.basename(path))

    def _open(self, source: bytes | str, name: str) -> None:
        self._source = source, name
        with self.quiet():
            self.which.options, self.events.value, self.compensate.value = (), False, False
        self._read()

    def _read(self) -> None:
        if self._source is None:
            return
        given: dict[str, Any] = {k: box.value for k, box in self.options.items() if box.value}
        if "header" in given:
            given["header"] = int(C.read_number(given["header"], "header (0 for none)")) or False
        if "missing" in given:
            given["missing"] = [mark.strip() for mark in given["missing"].split(";")]
        if "delimiter" in given:
            given["delimiter"] = given["delimiter"].replace("\\t", "\t")
        if self.which.value and not {"header", "sheet"} & set(self._changed(given)):
            given["table"] = self.which.value
        source, name = self._source
        events = self.events.value
        given |= {"compensate": True} if events and self.compensate.value else {}

        def work(job: Job) -> tuple[Table, str]:
            job.update("Reading", 0.3)
            table = read_table(source, name, **given)
            if events and file_column(table):
                table = listed_events(
                    table, Path(source).parent if isinstance(source, str) else Path()
                )
            if job.cancelled:
                raise Cancelled
            return table, summary_html(table)

        def done(found: tuple[Table, str]) -> None:
            table, self.preview.value = found
            chosen = {"table": table.number} if table.tables and "header" not in given else {}
            self._read_with = {"path": source, "options": given | chosen}
            C.reveal(self.mapped, True)
            C.reveal(self._which_field, bool(chosen))
            C.reveal(self._cytometry, file_column(table) is not None)
            with self.quiet():
                numbered = [(text, i) for i, text in enumerate(table.tables, 1) if chosen]
                C.offer(self.which, numbered, chosen.get("table"))
                self.mapper.show(table, *self._names)
            self._apply()

        self.run(work, done)

    def _changed(self, given: dict[str, Any]) -> list[str]:
        """Return the reading options that differ from the last ones."""
        last = self._read_with.get("options", {})
        return [name for name in _OPTIONS if given.get(name) != last.get(name)]

    def _apply(self) -> None:
        """Make data from the table, as the columns are mapped now."""
        table, read_with, before = self.mapper.table, self._read_with, self.state.data
        if table is None:
            return
        self._draft(True)
        arguments = self.mapper.read()

        def work(job: Job) -> Data:
            job.update("Reading", 0.7)
            data = Data(table.copy(), **arguments)
            if isinstance(path := read_with["path"], str):
                remember_source(data, {"path": path, "options": arguments | read_with["options"]})
            return data

        def done(data: Data) -> None:
            self._from_file = data
            self._draft(False)
            if self.state.data is before:
                self.state._adopt({"data": data})

        self.run(work, done)

    def _draft(self, unfinished: bool) -> None:
        drafts = self.state._drafts
        drafts.add(self.tab) if unfinished and self.state.data is not None else drafts.discard(
            self.tab
        )

    def _simulate(self) -> None:
        state = self.state
        model, population, before = state.model, state.population, state.data
        if model is None or population is None:
            raise InputError(state._missing())
        design, seed = self.design.read(), C.read_number(self.seed.value, "The seed")

        def work(job: Job) -> tuple[Data, dict[str, float]]:
            job.update("Compiling", 0)
            data = simulate(model, population, seed=seed, progress=job, **design)  # type: ignore[arg-type]
            return data, Problem(model, population, data).start

        def done(found: tuple[Data, dict[str, float]]) -> None:
            if state.data is before:
                state._truth = (system_of(model), *found)
                state._adopt({"data": found[0]})

        self.run(work, done)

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
        if names != self._names:
            self._names = names
            if self.mapper.table is not None:
                self.mapper.name_columns(*names, afresh=False)
                if data is None or data is self._from_file:
                    self._apply()
        elsewhere = (
            self.mapper.table is not None and data is not None and data is not self._from_file
        )
        elsewhere = elsewhere and self.origin.index == 0
        note = "The data in use are not from the file that was read. Change a column to use it."
        self.say(
            state._trouble
            or note * (elsewhere and not self.busy and self.tab not in state._drafts),
            "notice",
            self.notice,
        )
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
