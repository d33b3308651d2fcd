"""The lines of the population editor that shift a parameter: by batches, or by an effect."""

from __future__ import annotations

from collections.abc import Callable, Mapping, Sequence
from typing import Any

import ipywidgets as W

from nbrandparam._errors import InputError
from nbrandparam.data.names import batch_rank
from nbrandparam.population import Population
from nbrandparam.population.values import Value
from nbrandparam.widgets.model_forms.parameter_card import LEFT, ValueLine
from nbrandparam.widgets.parts import controls as C

LEVEL, EFFECT = "level", "effect"


class ShiftLine(W.HBox):
    """One level's spread, or one effect, on one parameter."""

    def __init__(
        self, editor: ShiftsEditor, kind: str, parameter: str, term: str, value: Value
    ) -> None:
        self.kind = kind
        names = list(dict.fromkeys([*editor.parameters, parameter]))
        self.parameter = W.Dropdown(options=names, value=parameter, tooltip="parameter to shift")
        self.term = W.Combobox(term, continuous_update=False, tooltip=f"condition of the {kind}")
        label = "spread" if kind == LEVEL else "effect"
        self.line = ValueLine(label, f"the {label}", value, editor.changed)
        C.reveal(self.line.by, False)

        def remove(_: object) -> None:
            C.refill(editor.lines, [line for line in editor.lines.children if line is not self])
            editor.changed()

        left = W.VBox([C.line(C.sized(self.parameter, 70), C.sized(self.term, 100))])
        left.children += (C.button(f"Remove this {kind}", remove),)
        super().__init__([C.sized(left, LEFT), self.line])
        C.styled(self, "card")
        C.on_change(editor.changed, self.parameter, self.term)


class ShiftsEditor:
    """Edits a population's levels and effects. Those of a parameter that has left are kept."""

    def __init__(self, changed: Callable[..., None]) -> None:
        self.changed, self.lines = changed, C.stack()
        self.parameters: Sequence[str] = ()  # Those that can be shifted.
        self.conditions: Sequence[str] = ()
        self._references: Mapping[str, float | str] = {}
        self.add_level = C.button("Add a level", lambda _: self._add(LEVEL))
        self.add_level.tooltip = "Batches, such as cages or days, that each shift a parameter"
        self.add_effect = C.button("Add an effect", lambda _: self._add(EFFECT))
        self.add_effect.tooltip = "A condition, such as weight or sex, that shifts a parameter"

    def _add(self, kind: str) -> None:
        taken = {(line.kind, line.parameter.value, line.term.value) for line in self.lines.children}
        likely = sorted(self.conditions, key=lambda c: (batch_rank(c) is None) == (kind == LEVEL))
        free = [(p, c) for c in likely for p in self.parameters if (kind, p, c) not in taken]
        if free:
            self.lines.children += (ShiftLine(self, kind, *free[0], 0.1 if kind == LEVEL else 0.0),)
            self.changed()

    def offer(self, parameters: Sequence[str], conditions: Sequence[str]) -> None:
        """List what can be shifted, and by what."""
        self.parameters, self.conditions = parameters, conditions
        for line in self.lines.children:
            chosen = line.parameter.value
            C.offer(line.parameter, list(dict.fromkeys([*parameters, chosen])), chosen)
            line.term.options = list(conditions)
        for button in (self.add_level, self.add_effect):
            C.reveal(button, parameters and conditions)

    def show(self, population: Population) -> None:
        """Replace the lines by a population's."""
        self._references, lines = population.references, []
        for term, own in population.levels.items():
            lines += [ShiftLine(self, LEVEL, name, term, value) for name, value in own.items()]
        for name, own in population.effects.items():
            lines += [ShiftLine(self, EFFECT, name, term, value) for term, value in own.items()]
        C.refill(self.lines, lines)

    def read(self, present: Sequence[str]) -> dict[str, Any]:
        """Return the arguments of `Population`, for the parameters that are `present`."""
        found: dict[str, dict[str, dict[str, Value]]] = {LEVEL: {}, EFFECT: {}}
        for line in self.lines.children:
            name, term = line.parameter.value, line.term.value.strip()
            C.reveal(line, name in present)
            if name not in present:
                continue
            outer, inner = (term, name) if line.kind == LEVEL else (name, term)
            if not term or inner in found[line.kind].setdefault(outer, {}):
                raise InputError(f"Each {line.kind} on {name} needs a condition of its own.")
            found[line.kind][outer][inner] = line.line.read()
        return {"levels": found[LEVEL], "effects": found[EFFECT], "references": self._references}
