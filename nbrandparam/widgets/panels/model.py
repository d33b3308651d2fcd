"""The Model panel: equations, and a distribution for each of their parameters."""

from __future__ import annotations

import functools
import re
import textwrap
from collections.abc import Callable
from typing import Any

import ipywidgets as W

from nbrandparam import examples
from nbrandparam._errors import InputError
from nbrandparam._progress import Cancelled
from nbrandparam.analysis.library import adapted, card_of, library
from nbrandparam.analysis.library.template import Template, as_template
from nbrandparam.analysis.suggest.merge import keeping_choices
from nbrandparam.analysis.suggest.run import Suggestion, propose
from nbrandparam.data import Data
from nbrandparam.examples.case_studies import VARIANTS
from nbrandparam.inference.problem import Problem
from nbrandparam.model import Model
from nbrandparam.model.model import model_options, system_of
from nbrandparam.population import Population
from nbrandparam.widgets.background.jobs import Job
from nbrandparam.widgets.data_forms.column_mapper import column_for
from nbrandparam.widgets.model_forms.population_editor import PopulationEditor
from nbrandparam.widgets.model_forms.typeset import typeset
from nbrandparam.widgets.model_forms.verdict import Verdict
from nbrandparam.widgets.panels.base import Panel
from nbrandparam.widgets.parts import controls as C
from nbrandparam.widgets.parts.upload import Upload
from nbrandparam.widgets.state.snapshot import Entries

PAUSE = 0.35  # Seconds without a keystroke before the equations are read.
EXAMPLES: dict[str, Callable[[], Problem]] = {
    "Logistic growth": functools.partial(examples.logistic, ode=True),
    **{f"Logistic, {v}": functools.partial(examples.logistic, v, 100) for v in VARIANTS[1:]},
    "Linear two-pool": examples.linear_two_pool,
    "Non-linear two-pool": examples.nonlinear_two_pool,
    "Non-linear two-pool, one time": functools.partial(
        examples.nonlinear_two_pool, 100, times=[10]
    ),
    "Allee effect (bistable)": examples.allee,
}
_SYNTAX = "dx/dt = -k * x\nx(0) = x0\nobserve y = x + eps"
_NUMBERS = {"rtol": "1e-7", "atol": "automatic", "max_steps": "4096", "max_step": "automatic"}


class ModelPanel(Panel):
    """Builds the model and the population."""

    tab, always = "Model", True

    def build(self) -> list[Any]:
        """Make the widgets."""
        self.example = W.Dropdown(options=list(EXAMPLES))
        self.load_button = C.button("Load example", self.action(self._load_example))
        self.sbml = Upload("Open SBML", ".xml,.sbml")
        self.template = W.Dropdown(options=list(library), value="logistic")
        self.template_button = C.button("Use template", self.action(self._use_template))
        self.suggest_button = C.button("Suggest starts from the data", self.action(self._suggest))
        self._wants_starts = False
        C.on_change(self.action(self._open_sbml), self.sbml)
        self.equations = C.styled(
            W.Textarea(placeholder=_SYNTAX, rows=7, tooltip="Equations"), "code"
        )
        self.equations.layout.width = "100%"
        self.maths = C.styled(W.HTMLMath(), "maths")
        self.solver = W.Dropdown(options=["nonstiff", "stiff"])
        self.numbers = {name: C.text(placeholder=default) for name, default in _NUMBERS.items()}
        self.offset = C.text(placeholder="none", tooltip="Names a parameter added to every time")
        self.editor = PopulationEditor(self.action(self._commit), self.quiet)
        self.verdict = Verdict(self.state)
        self._model: Model | None = None
        self._example: Problem | None = None
        self._template: Template | None = None  # Whose meanings the equations keep while they can.
        self._population: Population | None = None
        C.on_change(self.action(self._typed), self.equations)
        C.on_change(self.action(self._commit), self.solver, self.offset, *self.numbers.values())
        settings = [C.field(name, box, 100) for name, box in self.numbers.items()]
        settings = [
            C.field("solver", self.solver, 100),
            *settings,
            C.field("time offset", self.offset),
        ]
        sides = (C.caption("Equations, one a line"), self.equations), (self.maths,)
        return [
            C.row(
                C.field("Template, for your data", self.template, 190),
                self.template_button,
                C.field("Example, with simulated data", self.example, 240),
                self.load_button,
                self.sbml,
            ),
            self.progress,
            C.row(*(C.styled(W.VBox(side), "half") for side in sides)),
            self.message,
            self.notice,
            self.hint,
            self.verdict,
            C.row(self.suggest_button),
            C.styled(self.editor, "editor"),
            C.folded("Solver, and uncertain times", C.row(*settings)),
        ]

    def _load_example(self) -> None:
        make, state = EXAMPLES[self.example.value], self.state
        own = [state.model, state.population, state.data]
        if (last := self._example) is not None:
            theirs = last.model, last.population, last.data
            own = [item for item, other in zip(own, theirs, strict=True) if item != other]
        has_own = any(item is not None for item in own)

        def work(job: Job) -> Problem:
            job.update("Simulating the example's data", 0.2)
            problem = make()
            if job.cancelled:
                raise Cancelled
            return problem

        def done(problem: Problem) -> None:
            self._example = problem
            if has_own:
                state._put_aside("The example put your model and data aside.")
            state._adopt({"problem": problem})

        warning = "The example replaces your model and data."
        self.ask(has_own, warning, "Replace them", lambda: self.run(work, done))

    def _open_sbml(self) -> None:
        if not self.sbml.value:
            return
        content = self.sbml.value.source

        def work(job: Job) -> Model:
            job.update("Translating", 0.3)
            return _with_noise(Model.from_sbml(content))  # type: ignore[arg-type]

        def done(model: Model) -> None:
            self._replace_equations(model)

        self.run(work, done)

    def _is_ready_made(self, text: str) -> bool:
        """Tell whether equations are a template's or the example's, with nothing typed in."""
        model, example = self._model, self._example
        if model is None or text != _tidy(model.text):
            return False
        return card_of(model) is not None or (example is not None and model is example.model)

    def _replace_equations(self, model: Model) -> None:
        """Show another model. Anything that was typed stays, as comments."""
        old = self.equations.value
        if old.strip() and not self.equations.disabled and not self._is_ready_made(old):
            kept = "\n".join(f"# {line}" for line in old.splitlines())
            model = Model(f"{model.text}\n# The model before:\n{kept}", **model_options(model))
        with self.quiet():
            self._show_model(model)
        self._commit()

    def _use_template(self) -> None:
        state, template = self.state, library[self.template.value]
        model = template if state.data is None else adapted(template, state.data)[0]
        self._template = template
        # A column named like Dose is that input, and not the default.
        reading = state._reading if state._from_file else None
        known = [
            *(state.data.conditions if state.data else ()),
            *(reading.table.columns if reading else ()),
        ]
        self.editor.follow(None)
        self.editor.remembered |= {k: None for k in model.defaults if column_for(k, known)}
        self._replace_equations(model)
        # The Data tab may now be reading the file again, so the starts wait for that.
        self._wants_starts = state.data is not None
        self.refresh()

    def _suggest(self) -> None:
        state, model, data = self.state, self.state.model, self.state.data
        if model is None or data is None:
            raise InputError(state._missing())
        if self.tab in state._drafts:
            raise InputError("First mend the error in this tab's entries.")

        def work(job: Job) -> tuple[Data, Suggestion]:
            named = adapted(model, data)
            return named[1], propose(*named, job)

        def done(found: tuple[Data, Suggestion]) -> None:
            if state.model is model and state.data is data:
                named, suggestion = found
                state._renamed = named if state._from_file else state._renamed
                population = keeping_choices(state.population, suggestion.population)
                state._adopt({"data": named, "population": population})
                if suggestion.counts:
                    self.say(suggestion.offer, "notice")

        self.run(work, done)

    def entries(self) -> Entries:
        """Return equations that have an error, since the state lacks them."""
        return {"equations": self.equations.value} if self.tab in self.state._drafts else {}

    def restore(self, entries: Entries) -> None:
        """Type those again."""
        if "equations" in entries:
            self.equations.value = str(entries["equations"])

    def _typed(self) -> None:
        commit = self.action(self._commit)
        self.painter.start(lambda job: job.cancel.wait(PAUSE), lambda _: commit())

    def _read_model(self) -> Model | None:
        if self.equations.disabled:
            return self._model
        if not self.equations.value.strip():
            return None
        given = {name: C.read_optional(box.value, name) for name, box in self.numbers.items()}
        options: dict[str, Any] = {name: v for name, v in given.items() if v is not None}
        offset = self.offset.value.strip() or None
        model = Model(self.equations.value, solver=self.solver.value, time_offset=offset, **options)
        model = as_template(model, self._template) if self._template else model
        old = self._model
        if old is None or system_of(old) != system_of(model):
            return model
        return old if _tidy(old.text) == _tidy(model.text) else model

    def _commit(self) -> None:
        """Put the entries into the state, if all of them are valid."""
        state = self.state
        try:
            model = self._read_model()
            self.maths.value = typeset(model.text) if model and model.text else ""
            self.editor.follow(model)
            population = self.editor.read() if model else None
        except Exception:
            with state._changing():
                state._drafts.add(self.tab)
            raise
        population = state.population if population == state.population else population
        self._model, self._population = model, population
        with state._changing():
            state._drafts.discard(self.tab)
            if model is not state.model or population is not state.population:
                state._adopt({"model": model, "population": population})

    def refresh(self) -> None:
        """Show a model or population that was set elsewhere."""
        state = self.state
        model, population = state.model, state.population
        conditions = list(state.data.conditions) if state.data is not None else []
        if model is not self._model or population is not self._population:
            self.painter.abandon()
            self.say("")
            state._drafts.discard(self.tab)
            only_model = population is self._population
            self._model, self._population = model, population
            self._template = model if isinstance(model, Template) else None
            self._show_model(model)
            if population is None or only_model:
                self.editor.follow(model)
            else:
                absent = [p for p in (model.parameters if model else ()) if p not in population]
                self.editor.show(model, population, [p for p in absent if p in conditions])
            if (
                model
                and only_model
                and set(population or ()) != set(model.parameters) - set(conditions)
            ):
                self._commit()
        if self._wants_starts and "Data" not in state._drafts:
            self._wants_starts = False
            self._suggest()
        self.suggest_button.disabled = self.busy
        C.reveal(self.suggest_button, model is not None and state.data is not None)
        self.editor.annotate(state.population, conditions)
        C.reveal(self.editor, self.editor.cards)
        hint = "Use a template, or type equations. Every name that is not defined is a parameter."
        self.say(hint * (not self.editor.cards), "hint", self.hint)
        self.say(state._trouble, "notice", self.notice)
        if self.selected or self.pinned:
            self.verdict.follow()

    def _show_model(self, model: Model | None) -> None:
        text, options = (model.text, model_options(model)) if model else ("", {})
        self.equations.value = (
            "# This model is given as Python functions." if text is None else _tidy(text)
        )
        self.maths.value = typeset(text) if text else ""
        self.solver.value = options.get("solver", "nonstiff")
        self.offset.value = options.get("time_offset", "")
        for name, box in self.numbers.items():
            box.value = C.number_text(options.get(name))
        for control in (self.equations, self.solver, self.offset, *self.numbers.values()):
            control.disabled = text is None


def _with_noise(model: Model) -> Model:
    """Measure the first output with noise, and leave the others as comments to choose from."""
    first, *_ = model.outputs
    noise = "eps" + "_" * (
        max(map(len, re.findall(r"\beps(_*)\b", f"{model.text}")), default=-1) + 1
    )
    text = re.sub(r"^observe ", "# observe ", model.text or "", flags=re.MULTILINE)
    text = text.replace(f"# observe {first} = {first}\n", f"observe {first} = {first} + {noise}\n")
    return Model(text, **model_options(model))


def _tidy(text: str | None) -> str:
    return textwrap.dedent(text or "").strip()
