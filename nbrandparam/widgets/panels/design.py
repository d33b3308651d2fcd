"""The Design panel: what an experiment could tell, at once by theory and then by simulation."""

from __future__ import annotations

import contextlib
import functools
from collections.abc import Callable
from typing import Any

import ipywidgets as W

from nbrandparam._errors import InputError
from nbrandparam.inference.plan.result import Plan
from nbrandparam.inference.plan.run import plan
from nbrandparam.inference.study.result import Study
from nbrandparam.inference.study.resume import OtherStudy
from nbrandparam.inference.study.run import study
from nbrandparam.plots import study_figure
from nbrandparam.plots.view import PlotView
from nbrandparam.population import Population
from nbrandparam.widgets.background.jobs import Job, Worker
from nbrandparam.widgets.data_forms.design_form import DesignForm
from nbrandparam.widgets.panels.base import Action, ResultPanel, summary_html
from nbrandparam.widgets.panels.plan_view import PlanView
from nbrandparam.widgets.parts import controls as C
from nbrandparam.widgets.state.items import Items
from nbrandparam.widgets.state.state import required

ALL = "all quantities"


class DesignPanel(ResultPanel[Study]):
    """Plans the first design as it is edited. The study compares all, and goes on if stopped."""

    tab, result, verb, needs_fit = "Design", "study", "Run study", False
    invitation = "Press Run study to confirm this by simulation, and to compare the designs."

    def inputs(self) -> list[Any]:
        """Make the controls."""
        self._typed = self.action(self._retyped)
        self.forms = C.stack(DesignForm(10, self._typed), DesignForm(50, self._typed))
        self.truth = W.Dropdown(options=["the starting values", "the fit"])
        self.replicates, self.seed = C.text("40"), C.text("0")
        C.on_change(self._typed, self.truth, self.replicates, self.seed)
        self._answer: Study | None = None  # The last study that was run here,
        self._asked: object = None  # what the controls said for it,
        self._pending: object = None  # and what they said for the one that is running.
        self.planned = PlanView(self.action(self._dragged), self._typed)
        self.plan: Plan | None = None
        self.planner, self.trouble = Worker(self.state._mailbox, self._plan_failed), W.HTML()
        self._truths: tuple[object, Population] | None = None  # So that an equal one is not new.
        self._followed: object = None
        self.aim = W.Dropdown()
        self.optimise_button = C.button("Optimise the times", self.action(self._optimise))
        add = C.button("Add a design", self.action(lambda: self._resize(1)))
        remove = C.button("Remove the last", self.action(lambda: self._resize(-1)))
        self._live = C.stack(
            C.heading("What the first design can expect"),
            C.row(self.planned.frame, C.field("best for", self.aim, 170), self.optimise_button),
            self.trouble,
            self.planned,
        )
        settings = C.field("data sets each", self.replicates, 90), C.field("seed", self.seed, 60)
        return [
            self.forms,
            C.row(C.field("take as true", self.truth, 160), add, remove),
            self._live,
            C.row(*settings, self.button),
        ]

    def outputs(self) -> list[Any]:
        """Make the plots and the table."""
        self.summary, self.view = W.HTML(), PlotView()
        return [self.view, self.summary]

    def _resize(self, change: int) -> None:
        forms = list(self.forms.children)
        if change > 0:
            forms.append(DesignForm(100, self._typed))
        elif len(forms) > 1:
            forms.pop()
        C.refill(self.forms, forms)
        self._retyped()

    def _settings(self) -> object:
        try:
            designs = [form.read() for form in self.forms.children]
        except InputError:
            return None
        return designs, self.truth.value, self.replicates.value.strip(), self.seed.value.strip()

    def _mark_study(self) -> None:
        """Mark the study as stale while the controls differ from those that gave it."""
        redesigned = self._answer if self._settings() != self._asked else None
        if redesigned is not self.state._redesigned:
            with self.state._changing():
                self.state._redesigned = redesigned

    def _retyped(self) -> None:
        self.refresh()
        self._mark_study()

    def _dragged(self) -> None:
        form, planned = self.forms.children[0], self.planned
        design = form.read()
        form.write(
            planned.times, planned.count.value if isinstance(design["n"], int) else design["n"]
        )
        self._replan(dragged=True)
        self._mark_study()

    def _true_population(self) -> Population:
        state = self.state
        if self.truth.value != "the fit":
            return required(state, state.population)
        if reason := state._missing(needs_fit=True):
            raise InputError(reason)
        if self._truths is None or self._truths[0] is not state.fit:
            self._truths = state.fit, required(state, state.fit).population
        return self._truths[1]

    def _plan_failed(self, error: Exception) -> None:
        self.plan = None
        self.say(str(error), "notice", self.trouble)
        C.reveal(self.planned, False)

    def _replan(self, dragged: bool = False) -> None:
        """Plan the first design, unless nothing has changed."""
        model, planned = required(self.state, self.state.model), self.planned
        design, population = self.forms.children[0].read(), self._true_population()
        given = model, population, design, planned.earliest.value, planned.latest.value
        if given == self._followed:
            return
        self._followed = given
        if not dragged:
            planned.follow(design["times"], design["n"])
        span = planned.span()

        def arrived(found: Plan) -> None:
            self.plan = found
            C.offer(self.aim, [ALL, *found.errors], self.aim.value)
            self.say("", where=self.trouble)
            C.reveal(planned, True)

        def work(job: Job) -> None:
            # A plan that is overtaken is still shown, or a long drag would show nothing.
            found = plan(model, population, design, progress=False)
            job.send("plan", lambda: arrived(found))
            planned.draw(job, found, span)

        if self.plan is None:
            self.say("Working it out…", "aside", self.trouble)
        self.planner.start(work, keep=True)

    def _optimise(self) -> None:
        model, form = required(self.state, self.state.model), self.forms.children[0]
        design, population, span = form.read(), self._true_population(), self.planned.span()
        aim = None if self.aim.value in (ALL, None) else self.aim.value

        def work(job: Job) -> Plan:
            first = plan(model, population, design, progress=job)
            return first.optimise(aim, windows=span, progress=job)

        def done(best: Plan) -> None:
            with self.quiet():
                new = DesignForm(changed=self._typed)
                new.copy_of(form)
                new.write(best.design["times"], best.design["n"])
                self.planned.earliest.value, self.planned.latest.value = map(C.number_text, span)
                C.refill(self.forms, [new, *self.forms.children])
                self._retyped()
            self.say("The best times are now the first design. Yours is the second.")

        self.run(work, done)

    def arrive(self, results: Items) -> None:
        """Take the study, whose controls may have been edited while it ran."""
        self._answer, self._asked = results.get("study"), self._pending
        super().arrive(results)
        self._mark_study()

    def missing(self) -> str:
        """Ask only for a model: a study makes its own data."""
        if self.state.population is None or self.state.model is None:
            return self.state._missing()
        return ""

    def refresh(self) -> None:
        """Suggest times, and plan."""
        for form in self.forms.children:
            form.follow(self.state)
        C.reveal(self._live, not self.missing())
        self.optimise_button.disabled = self.busy
        try:
            if not self.missing():
                self._replan()
        except InputError as error:
            self.planner.abandon()
            self._followed = None
            self._plan_failed(error)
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
        self._pending, earlier = self._settings(), state.study
        model, population = required(state, state.model), self._true_population()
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
