"""The offers, above the tabs, to take up earlier work: another Workbench's, or this one's."""

from __future__ import annotations

import datetime
from typing import Any

import ipywidgets as W

from nbrandparam.widgets.panels.base import Panel
from nbrandparam.widgets.parts import controls as C
from nbrandparam.widgets.state.copies import Copy
from nbrandparam.widgets.state.snapshot import Snapshot, load_snapshot


class RestorePanel(Panel):
    """Lists the automatic copies. It is hidden if there are none, and once it is answered."""

    def build(self) -> list[Any]:
        """Make the widgets."""
        self.which = W.Dropdown()
        self.button = C.button("Restore", self.action(self._press), primary=True)
        self.dismiss = C.button("Not now", lambda _: C.reveal(self, False))
        label = "Earlier work in this notebook was kept"
        self._offer = C.row(C.field(label, self.which, 520), self.button, self.dismiss)
        self._first = self.state._revision
        C.reveal(self, False)
        return [self._offer, self.progress, self.message]

    def offer(self, copies: list[Copy]) -> None:
        """Show some copies."""
        when = datetime.datetime.fromtimestamp
        self.which.options = [
            (f"{when(c.written):%d %b, %H:%M}: {c.words}", c.path) for c in copies
        ]
        self.which.index = 0 if copies else None
        self._first = self.state._revision
        C.reveal(self, copies)

    def _press(self) -> None:
        state, path = self.state, self.which.value
        model = state.model if state.model is not None and state.model.text is None else None

        def done(snapshot: Snapshot) -> None:
            state._put_aside("Restoring put the work that was here aside.")
            state._restore(snapshot)
            self.say(snapshot.trouble, "notice")
            C.reveal(self._offer, False)
            C.reveal(self, snapshot.trouble)

        def read() -> None:
            self.run(lambda _: load_snapshot(path, model), done)

        self.ask(state._revision != self._first, "Restoring replaces the work here.", "Go on", read)


class UndoPanel(Panel):
    """Brings back the work that a step replaced."""

    always = True

    def build(self) -> list[Any]:
        """Make the widgets."""
        self.button = C.button("Undo", self.action(self.state._undo))
        self.dismiss = C.button("Dismiss", self.action(self._dismiss))
        C.reveal(self, False)
        return [C.row(self.notice, self.button, self.dismiss), self.message]

    def _dismiss(self) -> None:
        self.state._aside = None
        self.refresh()

    def refresh(self) -> None:
        """Say what was put aside."""
        aside = self.state._aside
        self.say(aside.words if aside else "", "notice", self.notice)
        C.reveal(self, aside)
