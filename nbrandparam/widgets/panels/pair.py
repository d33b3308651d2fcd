"""The Pairs panel: the confidence region of two quantities, which grows as the sweep runs."""

from __future__ import annotations

from collections.abc import Callable
from typing import Any

import ipywidgets as W

from nbrandparam.inference.joint.result import JointProfile
from nbrandparam.plots.joint import JointPlot, joint_figure
from nbrandparam.plots.view import PlotView
from nbrandparam.widgets.background.jobs import Job
from nbrandparam.widgets.panels.base import Action, ResultPanel, summary_html
from nbrandparam.widgets.parts import controls as C
from nbrandparam.widgets.state.items import Items
from nbrandparam.widgets.state.state import required


class PairPanel(ResultPanel[JointProfile]):
    """Profiles two quantities together."""

    tab, result, verb = "Pairs", "joint_profile", "Profile the pair"
    invitation = "Choose two quantities, to see whether they stand in for each other."

    def inputs(self) -> list[Any]:
        """Make the controls."""
        self.first, self.second, self.level = W.Dropdown(), W.Dropdown(), C.levels()
        fields = C.field("across", self.first, 250), C.field("upwards", self.second, 250)
        return [C.row(*fields, C.field("level", self.level, 80), self.button)]

    def outputs(self) -> list[Any]:
        """Make the plot and the table."""
        self.view, self.summary = PlotView(), W.HTML()
        return [self.view, self.summary]

    def refresh(self) -> None:
        """Offer the quantities. At first, those are chosen that the profiles could not identify."""
        state = self.state
        names = list(state.problem.names) if state.problem else []
        if list(self.first.options) != names:
            usual = list(state.joint_profile.names) if state.joint_profile else []
            if state.profiles is not None:
                usual += [name for name, p in state.profiles.items() if p.verdict != "identifiable"]
            offered = dict.fromkeys(name for name in (*usual, *names) if name in names)
            first, second, *_ = [*offered, None, None]
            C.offer(self.first, names, first)
            C.offer(self.second, names, second)
        super().refresh()

    def watched(self) -> tuple[JointProfile] | None:
        """Return the joint profile."""
        if self.state.joint_profile is None:
            return None
        return (self.state.joint_profile,)

    def prepare(self) -> Callable[[Job], Items]:
        """Return the work."""
        fit = required(self.state, self.state.fit)
        given = self.first.value, self.second.value, self.level.value
        plots: dict[int, JointPlot] = {}  # By fit, since the sweep may find a better one.

        def partial(joint: JointProfile) -> Action:
            if id(joint.fit) not in plots:
                plots[id(joint.fit)] = JointPlot(joint)
            plot = plots[id(joint.fit)]

            def show() -> None:
                self.summary.value = ""
                self.view.show(plot.layout)
                plot.update(joint, running=True)
                self.view.flush()

            return self.live(show)

        def work(job: Job) -> Items:
            job.live = partial
            joint = fit.joint_profile(*given, progress=job)
            return {"fit": joint.fit, "joint_profile": joint}

        return work

    def picture(self, joint: JointProfile) -> Action:
        """Draw the regions."""
        return self.showing(summary_html(joint), joint_figure(joint))
