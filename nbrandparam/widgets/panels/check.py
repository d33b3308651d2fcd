"""The Check panel: whether the model describes the data, and its likelihood is accurate."""

from __future__ import annotations

from collections.abc import Callable
from typing import Any

import ipywidgets as W

from nbrandparam.inference.check.result import Check
from nbrandparam.plots import check_figure
from nbrandparam.plots.view import PlotView
from nbrandparam.widgets.background.jobs import Job
from nbrandparam.widgets.panels.base import Action, ResultPanel, summary_html
from nbrandparam.widgets.parts import controls as C
from nbrandparam.widgets.state.items import Items
from nbrandparam.widgets.state.state import required


class CheckPanel(ResultPanel[Check]):
    """Checks the likelihood and the model, at the fit or at the starting values."""

    tab, result, verb, needs_fit = "Check", "check", "Check", False
    invitation = (
        "Press Check to look for outliers and misfit, and to test the likelihood's accuracy."
    )

    def inputs(self) -> list[Any]:
        """Make the controls."""
        self.where = W.Dropdown()
        self.n, self.seed = C.text("20000"), C.text("0")
        fields = C.field("at", self.where, 160), C.field("individuals", self.n, 90)
        return [C.row(*fields, C.field("seed", self.seed, 60), self.button)]

    def outputs(self) -> list[Any]:
        """Make the table, the plots and the button that takes the advice."""
        self.summary, self.view = W.HTML(), PlotView()
        remedy = self.action(self._use_remedy)
        self.remedy_button = C.button("Use the advised setting", remedy, primary=True)
        return [self.summary, C.row(self.remedy_button), self.view]

    def _use_remedy(self) -> None:
        if (check := self.state.check) is not None:
            self.state._set_surrogate(**check.remedy)

    def refresh(self) -> None:
        """Offer the fit once there is one, and the remedy while it applies."""
        state = self.state
        places = ["the fit"] * (not state._missing(needs_fit=True)) + ["the starting values"]
        if tuple(places) != self.where.options:
            C.offer(self.where, places, None)
        check = None if "check" in state.stale else state.check
        C.reveal(self.remedy_button, check and check.remedy)
        super().refresh()

    def watched(self) -> tuple[Check] | None:
        """Return the check."""
        if self.state.check is None:
            return None
        return (self.state.check,)

    def prepare(self) -> Callable[[Job], Items]:
        """Return the work."""
        state = self.state
        problem, values = required(state, state.problem), None
        if self.where.value == "the fit":
            fit = required(state, state.fit)
            problem, values = fit.problem, fit.values
        n, seed = C.read_count(self.n.value, "individuals"), C.read_count(self.seed.value, "seed")
        return lambda job: {"check": problem.check(values, n=n, seed=seed, progress=job)}

    def picture(self, check: Check) -> Action:
        """Draw a check."""
        return self.showing(summary_html(check), check_figure(check))
