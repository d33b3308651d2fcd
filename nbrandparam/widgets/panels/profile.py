"""The Profiles panel: curves that fill in as the sweep runs, and a verdict for each."""

from __future__ import annotations

import dataclasses
import re
from collections.abc import Callable
from typing import Any

import ipywidgets as W

from nbrandparam._display import Paragraph, summary_of
from nbrandparam._errors import InputError
from nbrandparam.faces import WORKBENCH
from nbrandparam.inference.information.result import Information
from nbrandparam.inference.profile.derived import Predicted
from nbrandparam.inference.profile.result import Profiles, shown_verdict
from nbrandparam.plots.profiles import ProfilePlot, profile_figure
from nbrandparam.plots.view import PlotView
from nbrandparam.widgets.background.jobs import Job
from nbrandparam.widgets.panels.base import Action, ResultPanel, panel_html
from nbrandparam.widgets.parts import controls as C
from nbrandparam.widgets.state.items import Items
from nbrandparam.widgets.state.state import required

_EXAMPLE = "doubling = log(2)/k.mean; late = mean of y at 30"


def read_derived(typed: str) -> dict[str, Any]:
    """Read expressions, and predictions such as "mean of y at 30 under dose = 1"."""
    derived: dict[str, Any] = C.read_assignments(typed, _EXAMPLE)
    for label, text in derived.items():
        if found := re.fullmatch(r"(mean|sd) of (.+?) at (\S+)(?: under (.+))?", text):
            under = C.read_conditions((found[4] or "").replace(" and ", ";"))
            time = C.read_number(found[3], "The time")
            derived[label] = Predicted(
                found[2], time, found[1], {k: v[0] for k, v in under.items()}
            )
    return derived


class ProfilePanel(ResultPanel[Profiles, Information | None]):
    """Profiles every quantity, and gives the information matrix's rank beside them."""

    tab, result, verb = "Profiles", "profiles", "Profile"
    invitation = "Press Profile to learn which quantities these data identify."

    def inputs(self) -> list[Any]:
        """Make the controls."""
        self.level = C.levels()
        self.derived = C.text(placeholder=_EXAMPLE)
        derived = C.field("derived quantities and predictions (optional)", self.derived, 420)
        return [C.row(C.field("level", self.level, 80), derived, self.button)]

    def outputs(self) -> list[Any]:
        """Make the plots, the verdicts and the table."""
        self.view, self.verdicts, self.summary = PlotView(), W.HTML(), W.HTML()
        return [self.view, self.verdicts, self.summary]

    def watched(self) -> tuple[Profiles, Information | None] | None:
        """Return the profiles, and the information if it is of their fit."""
        profiles, found = self.state.profiles, self.state.information
        if profiles is None:
            return None
        theirs = found is not None and found.values == profiles.fit.values
        return profiles, found if theirs else None

    def prepare(self) -> Callable[[Job], Items]:
        """Return the work."""
        fit = required(self.state, self.state.fit)
        level, derived = self.level.value, read_derived(self.derived.value)
        names = fit.problem.names

        def work(job: Job) -> Items:
            plot = ProfilePlot([*names, *derived], fit.problem, level)

            def partial(profiles: Profiles) -> Action:
                def show() -> None:
                    self.verdicts.value = self.summary.value = ""
                    self.view.show(plot.layout)
                    plot.update(profiles, running=True)
                    self.view.flush()

                return self.live(show)

            job.live = partial
            profiles = fit.profile(names, level, derived=derived, progress=job)
            results: Items = {"fit": profiles.fit, "profiles": profiles}
            if job.cancelled:
                return results
            job.send("profiles", lambda: self.arrive(results))
            job.send("partial", self.live(self.picture(profiles, None)))
            job.update("Finding the information's rank", 0.98)
            try:
                return results | {"information": profiles.fit.information()}
            except InputError:
                return results

        return work

    def picture(self, profiles: Profiles, information: Information | None = None) -> Action:
        """Draw the curves, with a sentence for each."""
        figure = profile_figure(profiles, profiles.fit.problem)
        lines = [(f"{name}: {shown_verdict(p)}.", p.explanation) for name, p in profiles.items()]
        if information is not None:
            rank = summary_of(information)
            lines.append((f"{rank.title}.", " ".join([*rank.warnings, *rank.notes])))
        verdicts = "".join(Paragraph(head, WORKBENCH.reworded(text)).html() for head, text in lines)
        summary = panel_html(dataclasses.replace(summary_of(profiles), notes=()))

        def show() -> None:
            self.view.show(figure)
            self.verdicts.value = f"<div class='rp-verdicts'>{verdicts}</div>"
            self.summary.value = summary

        return show
