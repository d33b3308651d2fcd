"""A card for each parameter of the model, with correlations and subpopulations."""

from __future__ import annotations

import contextlib
import itertools
from collections.abc import Callable, Sequence
from typing import Any

import ipywidgets as W

from nbrandparam._errors import InputError
from nbrandparam.inference.noises import noise_means
from nbrandparam.model import Model
from nbrandparam.model.model import system_of
from nbrandparam.population import Constant, Known, Mixture, Noise, Normal, Population
from nbrandparam.population.population import flat_of
from nbrandparam.population.values import Value
from nbrandparam.widgets.model_forms.parameter_card import COLUMNS, LEFT, ParameterCard, ValueLine
from nbrandparam.widgets.model_forms.shifts_editor import ShiftsEditor
from nbrandparam.widgets.model_forms.typeset import preview
from nbrandparam.widgets.parts import controls as C


def first_guess(model: Model, name: str) -> Any:
    """Choose a new parameter's distribution from its name and its place in the equations."""
    if name == system_of(model).time_offset:
        return Normal(Known(0), 0.5)
    if name in model.defaults:
        return Constant(Known(model.defaults[name]))
    if (mean := noise_means(model).get(name)) is None:
        return Normal(1, 0.1)
    return Noise(0.1, mean=1) if mean else Noise(1)


class _Correlation(W.HBox):
    def __init__(self, editor: PopulationEditor, pair: Sequence[str], value: Value) -> None:
        self.ends = [C.sized(W.Dropdown(options=list(editor.cards), value=end), 85) for end in pair]
        self.line = ValueLine("correlation", "the correlation", value, editor.changed)

        def remove(_: Any) -> None:
            C.refill(editor.links, [link for link in editor.links.children if link is not self])
            editor.changed()

        left = W.VBox([C.line(*self.ends), C.button("Remove", remove)])
        super().__init__([C.sized(left, LEFT), self.line])
        C.styled(self, "card")
        C.on_change(editor.changed, *self.ends)


class PopulationEditor(W.VBox):
    """Edits a population. What was entered for a parameter is remembered if it leaves the model."""

    def __init__(self, changed: Callable[..., None], quiet: C.Quiet) -> None:
        self.changed, self.quiet = changed, quiet
        self.cards: dict[str, ParameterCard] = {}
        self.remembered: dict[str, Any] = {}
        self._defaults: dict[str, float] = {}
        self.unlinked: dict[tuple[str, ...], Value] = {}
        self.list, self.links = C.stack(), C.stack()
        self.inner: list[Any] = []  # Correlations within subpopulations, which have no controls.
        self.add = C.button("Add a correlation", self._add_correlation)
        self.together = C.checkbox("The mixtures describe the same subpopulations")
        titles = [C.caption(title, width) for title, width in COLUMNS.items()]
        header = C.styled(
            C.line(C.caption("distribution, components", LEFT + 4), *titles), "titles"
        )
        self.shifts = shifts = ShiftsEditor(changed)
        buttons = C.row(self.add, shifts.add_level, shifts.add_effect, self.together)
        super().__init__([header, self.list, self.links, shifts.lines, buttons])
        C.styled(self, "stack")
        C.on_change(changed, self.together)

    def _add_correlation(self, _: Any) -> None:
        usable = [n for n, card in self.cards.items() if card.family.value.endswith("Normal")]
        taken = [{end.value for end in link.ends} for link in self.links.children]
        names = usable if len(usable) > 1 else list(self.cards)
        free = [pair for pair in itertools.combinations(names, 2) if set(pair) not in taken]
        if free:
            self.links.children += (_Correlation(self, free[0], 0.0),)
            self.changed()

    def follow(self, model: Model | None) -> None:
        """Show a card for each of a model's parameters, keeping those already there."""
        names = model.parameters if model else ()
        for name, card in self.cards.items():
            with contextlib.suppress(InputError):
                self.remembered[name] = card.read()
        for name, old in self._defaults.items():  # A card that shows a default follows its edits.
            if (
                model
                and model.defaults.get(name, old) != old
                and self.remembered.get(name) == Constant(Known(old))
            ):
                self.remembered.pop(name)
                self.cards.pop(name, None)
        self._defaults = model.defaults if model else {}
        cards = {}
        for name in names:
            given = self.remembered[name] if name in self.remembered else first_guess(model, name)  # type: ignore[arg-type]
            cards[name] = self.cards.get(name) or ParameterCard(
                name, given, self.changed, self.quiet
            )
        self.cards = cards
        C.refill(self.list, list(cards.values()))
        links = []
        for link in self.links.children:
            pair = tuple(end.value for end in link.ends)
            if set(pair) <= set(cards):
                links.append(link)
                for end in link.ends:
                    C.offer(end, list(cards), end.value)
            else:
                with contextlib.suppress(InputError):
                    self.unlinked[pair] = link.line.read()
        back = [pair for pair in self.unlinked if set(pair) <= set(cards)]
        C.refill(self.links, links + [_Correlation(self, p, self.unlinked.pop(p)) for p in back])

    def show(self, model: Model | None, population: Population, inputs: Sequence[str]) -> None:
        """Replace the entries by a population's."""
        kinds = population.subpopulations
        self.cards, self.unlinked = {}, {}
        self.remembered |= dict.fromkeys(inputs)
        for name, given in population.items():
            if kinds and isinstance(given, tuple):
                # The plain constructor would refuse Noise, which only subpopulations may mix.
                parts, given = given, object.__new__(Mixture)
                vars(given).update(components=parts, weights=kinds.weights)
            self.remembered[name] = given
        C.refill(self.links, [])
        self.follow(model)
        pairs = [(p, v) for p, v in population.correlations.items() if set(p) <= set(self.cards)]
        C.refill(self.links, [_Correlation(self, pair, value) for pair, value in pairs])
        self.shifts.show(population)
        self.together.value = kinds is not None
        self.inner = [kind.correlations for kind in kinds.components] if kinds else []

    def read(self) -> Population:
        """Return the population as entered."""
        given = {n: d for n, card in self.cards.items() if (d := card.read()) is not None}
        links = {
            tuple(end.value for end in link.ends): link.line.read() for link in self.links.children
        }
        if len(links) < len(self.links.children):
            raise InputError("Two correlations join the same pair. Remove one.")
        mixed = {name: d for name, d in given.items() if isinstance(d, Mixture)}
        shifts = self.shifts.read(list(given))
        if not (self.together.value and mixed):
            return Population(given, links, **shifts)  # type: ignore[arg-type]
        weights = next(iter(mixed.values())).weights
        if any(len(d.components) != len(weights) for d in mixed.values()):
            raise InputError(
                "To describe the same subpopulations, mixtures need as many components."
            )
        inner = self.inner if len(self.inner) == len(weights) else [{}] * len(weights)
        kinds = [
            Population(
                {name: d.components[i] for name, d in mixed.items()},
                {pair: value for pair, value in inner[i].items() if set(pair) <= set(mixed)},
            )
            for i in range(len(weights))
        ]
        shared = {name: d for name, d in given.items() if name not in mixed}
        return Population(shared, links, subpopulations=Mixture(kinds, weights), **shifts)  # type: ignore[arg-type]

    def annotate(self, population: Population | None, conditions: Sequence[str]) -> None:
        """Show the bounds in force, each density, and the conditions to group by."""
        quantities = {q.name: q for q in flat_of(population).quantities} if population else {}
        mixed = [card for card in self.cards.values() if card.count.value > 1]
        C.reveal(self.together, len(mixed) > 1 or self.together.value)
        for name, card in self.cards.items():
            card.picture.value = (
                preview(population, name) if population and name in population else ""
            )
            for (i, field), line in card.lines.items():
                line.offer_groups(conditions)
                line.show_defaults(quantities.get(line.name))
                if field == "weight" and self.together.value:
                    line.show_defaults(quantities.get(f"subpopulation[{i}].weight"))
                C.reveal(
                    line, not (field == "weight" and self.together.value and card in mixed[1:])
                )
        if population is not None:
            names = [k for k, given in population.items() if not isinstance(given, Noise)]
            self.shifts.offer(names, [name for name in conditions if name not in self.cards])
        for link in self.links.children:
            link.line.offer_groups(conditions)
            link.line.show_defaults(
                quantities.get("corr({},{})".format(*(e.value for e in link.ends)))
            )
