"""The Export panel: the analysis as Python, as a saved file, as a report or as tables."""

from __future__ import annotations

from collections.abc import Callable
from pathlib import Path
from typing import Any

import ipywidgets as W

from nbrandparam._display import escape
from nbrandparam._errors import InputError, listing
from nbrandparam._files import as_path, write_atomically
from nbrandparam.faces import WORKBENCH
from nbrandparam.storage.reporting import write_report
from nbrandparam.storage.script import script
from nbrandparam.widgets.background.jobs import Job
from nbrandparam.widgets.panels.base import Panel
from nbrandparam.widgets.parts import controls as C
from nbrandparam.widgets.state.snapshot import (
    MOST_ATTACHED,
    Snapshot,
    load_snapshot,
    snapshot_bytes,
)
from nbrandparam.widgets.state.state import held, required


class ExportPanel(Panel):
    """Gets the analysis out of the Workbench, and back in."""

    tab = "Export"

    def build(self) -> list[Any]:
        """Make the widgets."""
        self.name = C.text("analysis", tooltip="A name or path; the ending is added")
        self.buttons = {
            "Save": C.button("Save", self.action(self._save), primary=True),
            "Open": C.button("Open", self.action(self._open)),
            "Report": C.button("Write report", self.action(self._report)),
            "Script": C.button("Write script", self.action(self._script)),
            "Tables": C.button("Write tables", self.action(self._tables)),
        }
        self.code = W.HTML()
        top = C.row(C.field("file name", self.name, 260), *self.buttons.values())
        self.attach = C.checkbox(
            "Save the whole data file too, so that Open restores the column choices", True
        )
        return [top, self.attach, self.progress, self.message, self.notice, self.hint, self.code]

    def refresh(self) -> None:
        """Show the code."""
        state = self.state
        C.reveal(self.attach, state._from_file)
        self.say(state._missing(), "hint", self.hint)
        names = ", ".join(state.stale).replace("_", " ")
        stale = f"Stale, so saved but not in the code, report or tables: {names}."
        notes = self.drafts_elsewhere()
        if state.stale:
            notes.insert(0, stale)
        self.say(" ".join(notes), "notice", self.notice)
        for name, button in self.buttons.items():
            button.disabled = self.busy or (state.problem is None and name not in ("Open", "Save"))
        code = script(state.problem, state._results()) if state.problem else ""
        title = C.markup("Python that repeats this analysis", "heading")
        self.code.value = f"{title}<pre class='rp-script'>{escape(code)}</pre>" * bool(code)

    def _path(self, ending: str) -> Path:
        path = as_path(self.name.value.strip())
        stem = path.with_suffix("") if path.suffix in (".nbrp", ".html", ".py", ".csv") else path
        return Path(f"{stem}{ending}").absolute()

    def _write(self, writers: dict[Path, Callable[[Path], None]]) -> None:
        there = [str(path) for path in writers if path.exists()]

        def work(job: Job) -> None:
            job.update("Writing", 0.5)
            for path, write in writers.items():
                write(path)

        def write_all() -> None:
            self.run(work, lambda _: self.say(f"Wrote {', '.join(map(str, writers))}"))

        self.ask(there, f"There is already {listing(there, 6)}.", "Replace", write_all)

    def _save(self) -> None:
        snapshot, most = self.state._snapshot(), MOST_ATTACHED * self.attach.value
        if not snapshot.items:
            raise InputError("There is nothing to save yet.")
        self._write(
            {
                self._path(".nbrp"): lambda path: write_atomically(
                    path, snapshot_bytes(snapshot, most)
                )
            }
        )

    def _open(self) -> None:
        state, path = self.state, as_path(self.name.value.strip())
        path = path if path.is_file() else self._path(".nbrp")
        model = state.model if state.model is not None and state.model.text is None else None

        def done(snapshot: Snapshot) -> None:
            state._put_aside(f"Opening {path.name} put the earlier work aside.")
            state._restore(snapshot)
            self.say(f"Opened {path}. {snapshot.trouble}", "notice" if snapshot.trouble else "done")

        def read() -> None:
            self.run(lambda _: load_snapshot(path, model), done)

        self.ask(path.is_file() and held(state), "Opening replaces the work here.", "Open it", read)

    def _report(self) -> None:
        state = self.state
        results = [required(state, state.problem), *state._results().values()]
        self._write(
            {
                self._path(".html"): lambda path: write_report(
                    results, path, path.stem, WORKBENCH.reworded
                )
            }
        )

    def _script(self) -> None:
        state = self.state
        code = script(required(state, state.problem), state._results())
        if state._reading and state._from_file and state._reading.file.has_changed():
            raise InputError(
                f"{state._reading.file.name} has changed since it was read, so a script would not "
                "repeat this analysis. Save keeps the data as they were; or read the file again."
            )
        self._write({self._path(".py"): lambda path: write_atomically(path, code.encode())})

    def _tables(self) -> None:
        state = self.state
        results = {"data": required(state, state.data), **state._results()}
        self._write({self._path(f"-{name}.csv"): item.to_csv for name, item in results.items()})
