"""The Design panel: what would an experiment of this size be able to tell."""

from __future__ import annotations

import contextlib
import functools
from collections.abc import Callable
from typing import Any

import ipywidgets as W

from nbrandparam._errors import InputError
from nbrandparam.inference.study.result import Study
from nbrandparam.inference.study.resume import OtherStudy
from nbrandparam.inference.study.run import study
from nbrandparam.plots import study_figure
from nbrandparam.plots.view import PlotView
from nbrandparam.widgets.background.jobs import Job
from nbrandparam.widgets.data_forms.design_form import DesignForm
from nbrandparam.widgets.panels.base import Action, ResultPanel, summary_html
from nbrandparam.widgets.parts import controls as C
from nbrandparam.widgets.state.items import Items
from nbrandparam.widgets.state.state import required


class DesignPanel(ResultPanel[Study]):
    """Runs a simulation study of candidate designs. Pressed again, it goes on where it stopped."""

    tab, result, verb, needs_fit = "Design", "study", "Run study", False
    invitation = (
        "Describe candidate experiments, and run the study to see what each could identify."
    )

    def inputs(self) -> list[Any]:
        """Make the controls."""
        self.forms = C.stack(DesignForm(10, self._edited), DesignForm(50, self._edited))
        self.truth = W.Dropdown(options=["the starting values", "the fit"])
        self.replicates, self.seed = C.text("40"), C.text("0")
        C.on_change(self._edited, self.truth, self.replicates, self.seed)
        self._answer: Study | None = None  # The last study that was run here,
        self._asked: object = None  # what the controls said for it,
        self._pending: object = None  # and what they said for the one that is running.
        add = C.button("Add a design", self.action(lambda: self._resize(1)))
        remove = C.button("Remove the last", self.action(lambda: self._resize(-1)))
        settings = (
            C.field("take as true", self.truth, 160),
            C.field("data sets each", self.replicates, 90),
        )
        return [
            self.forms,
            C.row(*settings, C.field("seed", self.seed, 60), add, remove, self.button),
        ]

    def outputs(self) -> list[Any]:
        """Make the plots and the table."""
        self.summary, self.view = W.HTML(), PlotView()
        return [self.view, self.summary]

    def _resize(self, change: int) -> None:
        forms = list(self.forms.children)
        if change > 0:
            forms.append(DesignForm(100, self._edited))
        elif len(forms) > 1:
            forms.pop()
        C.refill(self.forms, forms)
        self.refresh()
        self._edited()

    def _settings(self) -> object:
        try:
            designs = [form.read() for form in self.forms.children]
        except InputError:
            return None
        return designs, self.truth.value, self.replicates.value.strip(), self.seed.value.strip()

    def _edited(self, *_: object) -> None:
        """Mark the study as stale while the controls differ from those that gave it."""
        redesigned = self._answer if self._settings() != self._asked else None
        if redesigned is not self.state._redesigned:
            with self.state._changing():
                self.state._redesigned = redesigned

    def arrive(self, results: Items) -> None:
        """Take the study, whose controls may have been edited while it ran."""
        self._answer, self._asked = results.get("study"), self._pending
        super().arrive(results)
        self._edited()

    def missing(self) -> str:
        """Ask only for a model: a study makes its own data."""
        return (
            self.state._missing()
            if self.state.population is None or self.state.model is None
            else ""
        )

    def refresh(self) -> None:
        """Suggest times."""
        for form in self.forms.children:
            form.follow(self.state)
        super().refresh()

    def watched(self) -> tuple[Study] | None:
        """Return the study."""
        if self.state.study is None:
            return None
        return (self.state.study,)

    def prepare(self) -> Callable[[Job], Items]:
        """Return the work."""
        state, designs = self.state, {}
        for number, form in enumerate(self.forms.children, 1):
            designs[f"{number}: {form.label()}"] = form.read()
        self._pending = self._settings()
        model, population = required(state, state.model), required(state, state.population)
        earlier = state.study
        if self.truth.value == "the fit":
            if reason := state._missing(needs_fit=True):
                raise InputError(reason)
            population = required(state, state.fit).population
        replicates = C.read_count(self.replicates.value, "data sets")
        seed = C.read_count(self.seed.value, "seed")
        run = functools.partial(
            study, model, population, designs, replicates, seed, **state._surrogate
        )

        def work(job: Job) -> Items:
            with contextlib.suppress(OtherStudy):
                return {"study": run(resume=earlier, progress=job)}
            return {"study": run(progress=job)}

        return work

    def picture(self, result: Study) -> Action:
        """Draw a study."""
        return self.showing(summary_html(result), study_figure(result))
