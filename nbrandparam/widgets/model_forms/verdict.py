"""Shows what perfect data could tell of the model being typed, worked out in the background."""

from __future__ import annotations

import dataclasses

import ipywidgets as W

from nbrandparam._display import Summary, summary_of
from nbrandparam._errors import InputError
from nbrandparam.data.individuals import is_series
from nbrandparam.inference.structure.run import identifiability
from nbrandparam.widgets.background.jobs import Job, Worker
from nbrandparam.widgets.panels.base import panel_html
from nbrandparam.widgets.parts import controls as C
from nbrandparam.widgets.state.state import State


class Verdict(W.HTML):
    """With data, it judges their kind. Without, it judges both snapshots and time series."""

    def __init__(self, state: State) -> None:
        super().__init__()
        self._state, self._worker = state, Worker(state._mailbox, self._fail)
        self._asked: object = None

    def _show(self, text: str) -> None:
        self.value = text
        C.mark(self, "stale", False)

    def _fail(self, error: Exception) -> None:
        why = str(error) if isinstance(error, InputError) else "It could not be worked out."
        self._show(panel_html(Summary("What perfect data could tell", notes=[why])))

    def follow(self) -> None:
        """Judge the state's model, unless that has been done."""
        model, population, data = self._state.model, self._state.population, self._state.data
        kinds = [False, True] if data is None else [is_series(data)]
        doses = None if data is None else data.doses
        dosed = (
            []
            if doses is None or model is None
            else sorted(set(model.states) & set(doses["state"]))
        )
        if (asked := (model, population, kinds, dosed)) == self._asked:
            return
        self._asked = asked
        self._worker.abandon()
        if model is None or population is None or model.text is None:
            self._show("")
            return
        C.mark(self, "stale", True)  # It keeps its place, so that the page does not jump.

        def work(job: Job) -> str:
            parts = []
            for series in kinds:
                found = identifiability(model, population, series, doses=dosed, progress=job)
                whole = summary_of(found)
                parts.append(panel_html(dataclasses.replace(whole, notes=whole.notes[:-1])))
            return "".join(parts)

        self._worker.start(work, self._show)
