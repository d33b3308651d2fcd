"""Unfolds a population into named numbers and the components that read them."""

from __future__ import annotations

import dataclasses
import itertools
import math
from collections.abc import Mapping, Sequence
from typing import TYPE_CHECKING, NamedTuple

from nbrandparam._errors import InputError
from nbrandparam.population.distributions import Constant, Distribution, Mixture, Noise
from nbrandparam.population.layout import Component, Layout, Part
from nbrandparam.population.quantity import Quantity, make_quantity
from nbrandparam.population.values import Estimate, Known, Value, starts

if TYPE_CHECKING:
    from nbrandparam.population.population import Population

MOST_COMPONENTS = 256


class Kind(NamedTuple):
    """What one choice of a mixture, or the unmixed rest, contributes."""

    parts: dict[str, Part]
    correlations: list[tuple[str, str, int]]
    slots: list[int]


class Effect(NamedTuple):
    """One column of the design matrix, on one parameter. `reach` is the range of its entries."""

    parameter: str
    label: str
    value: Value
    reach: float

    @property
    def name(self) -> str:
        """Its quantity's name."""
        return f"effect({self.parameter},{self.label})"

    @property
    def known(self) -> bool:
        """Whether it is held fixed."""
        return isinstance(self.value, Known)


class Flat:
    """The quantities of a population, in the order declared. Its `effects` depend on the data."""

    def __init__(self, population: Population, effects: Sequence[Effect] = ()) -> None:
        self._with_levels = {name for own in population.levels.values() for name in own}
        self.quantities: list[Quantity] = []
        self.hidden: set[int] = set()  # Such as the means of noise: never estimated or listed.
        self.mixtures: list[tuple[list[Kind], list[int]]] = []
        self.shared = self._kind(population._own, population.correlations, "", [])
        if mixture := population.subpopulations:
            kinds = [
                self._kind(p._own, p.correlations, f"[{i}]", mixture.components)
                for i, p in enumerate(mixture.components)
            ]
            self._mix("subpopulation", kinds, mixture)
        self.effects = [(effect.parameter, self._effect(effect)) for effect in effects]
        self.levels = {
            level: [(name, self._between(level, name, value)) for name, value in own.items()]
            for level, own in population.levels.items()
        }
        names = [q.name for q in self.quantities]
        if len(set(names)) < len(names):
            twice = next(name for name in names if names.count(name) > 1)
            raise InputError(f"Two quantities would be named {twice!r}. Rename a parameter.")
        count = math.prod(len(kinds) for kinds, _ in self.mixtures)
        if count > MOST_COMPONENTS:
            raise InputError(
                f"These mixtures combine into {count} kinds of individual, and the limit is "
                f"{MOST_COMPONENTS}. If they describe the same kinds, use subpopulations."
            )

    def _add(
        self,
        name: str,
        role: str,
        of: str,
        value: Value,
        hint: float = 1.0,
        peers: Sequence[float] = (),
    ) -> int:
        self.quantities.append(make_quantity(name, role, of, value, hint, peers))
        return len(self.quantities) - 1

    def _step(self, parameter: str) -> float:
        """Return the size of a considerable shift of a parameter, on its scale."""
        first = next(q for q in self.quantities if q.parameter == parameter)
        return 1.0 if self._is_logarithmic(parameter) else first.unit

    def _is_logarithmic(self, parameter: str) -> bool:
        return any(
            q.parameter == parameter and q.role in ("median", "fraction") for q in self.quantities
        )

    def _effect(self, effect: Effect) -> int:
        hint = self._step(effect.parameter) / effect.reach / 2
        return self._add(effect.name, "effect", effect.parameter, effect.value, hint)

    def _between(self, level: str, name: str, value: Value) -> int:
        slot = self._add(f"spread({name},{level})", "spread", name, value, self._step(name) / 10)
        quantity = dataclasses.replace(self.quantities[slot], level=level)
        if self._is_logarithmic(name) and not isinstance(value, Estimate):  # As for a sigma.
            quantity = dataclasses.replace(
                quantity, high=min(quantity.high, max(5, 2 * quantity.start))
            )
        self.quantities[slot] = quantity
        return slot

    def _kind(
        self,
        own: Mapping[str, Distribution | Mixture],
        correlations: Mapping[tuple[str, str], Value],
        tag: str,
        peers: Sequence[Mapping[str, Distribution]],
    ) -> Kind:
        first, parts = len(self.quantities), {}
        for name, given in own.items():
            if isinstance(given, Mixture):
                siblings = [{name: component} for component in given.components]
                kinds = [self._kind(s, {}, f"[{i}]", siblings) for i, s in enumerate(siblings)]
                self._mix(name, kinds, given)
            else:
                parts[name] = self._part(name, tag, given, [peer[name] for peer in peers])
        pairs = [
            (a, b, self._add(f"corr({a},{b}){tag}", "correlation", "", value))
            for (a, b), value in correlations.items()
        ]
        return Kind(parts, pairs, list(range(first, len(self.quantities))))

    def _part(self, name: str, tag: str, given: Distribution, peers: list[Distribution]) -> Part:
        sizes = {role: abs(starts(value)[0]) for _, role, value in given._items()}
        hints = {"location": sizes.get("spread"), "spread": sizes.get("location", 1) / 10}
        slots = {}
        for i, (field, role, value) in enumerate(given._items()):
            alike = [starts(p._items()[i][2])[0] for p in peers if type(p) is type(given)]
            label = name + tag + ("" if isinstance(given, Constant) else f".{field}")
            slot = self._add(label, role, name, value, hints.get(role) or 1.0, alike)
            slots["location" if role in ("median", "fraction") else role] = slot
        if isinstance(given, Noise):
            self.hidden.add(slots["location"])
        if isinstance(given, Constant) and name in self._with_levels:
            # Between individuals of unknown batches it varies, so predictions need a spread.
            slots["spread"] = self._add(
                f"{name}{tag}.sd", "spread", name, Known(0), hints["spread"] or 1.0
            )
            self.hidden.add(slots["spread"])
        return Part(given._family, noise=isinstance(given, Noise), **slots)

    def _mix(self, name: str, kinds: list[Kind], mixture: Mixture) -> None:
        weights = [
            self._add(f"{name}[{i}].weight", "weight", name, weight)
            for i, weight in enumerate(mixture.weights[:-1])
        ]
        self.mixtures.append((kinds, weights))

    def layout(self, parameters: Sequence[str], inputs: Sequence[str] = ()) -> Layout:
        """Arrange the components for a model with these parameters."""
        size, components = len(self.quantities), []
        for choices in itertools.product(*(range(len(kinds)) for kinds, _ in self.mixtures)):
            parts = {name: Part("normal", size + i) for i, name in enumerate(inputs)}
            pairs = []
            chosen = (kinds[i] for (kinds, _), i in zip(self.mixtures, choices, strict=True))
            for kind in (self.shared, *chosen):
                parts |= kind.parts
                pairs += [
                    (parameters.index(a), parameters.index(b), slot)
                    for a, b, slot in kind.correlations
                ]
            components.append(Component(tuple(parts[p] for p in parameters), tuple(pairs), choices))
        mixtures = tuple(tuple(weights) for _, weights in self.mixtures)

        def placed(pairs: list[tuple[str, int]]) -> tuple[tuple[int, int], ...]:
            return tuple((parameters.index(name), slot) for name, slot in pairs)

        levels = tuple((level, placed(pairs)) for level, pairs in self.levels.items())
        given = tuple(map(parameters.index, inputs))
        return Layout(size, tuple(components), mixtures, given, placed(self.effects), levels)

    def interchangeable(self) -> list[tuple[list[list[int]], list[int]]]:
        """Find mixtures whose components could swap labels: each one's slots, and the weights'."""

        def form(kind: Kind) -> object:
            own = (self.quantities[slot] for slot in kind.slots)
            return (
                [(name, part.family, part.spread >= 0) for name, part in kind.parts.items()],
                [pair[:2] for pair in kind.correlations],
                [q.start if q.known else (q.low, q.high, q.prior, q.by) for q in own],
            )

        def symmetric(weight: Quantity, count: int) -> bool:
            if isinstance(weight.given, Known):
                return math.isclose(weight.start, 1 / count)
            free = (weight.low, weight.high, weight.prior[0]) == (0, 1, "uniform")
            return free

        return [
            ([kind.slots for kind in kinds], weights)
            for kinds, weights in self.mixtures
            if all(form(kind) == form(kinds[0]) for kind in kinds)
            and all(symmetric(self.quantities[slot], len(kinds)) for slot in weights)
            and len({(self.quantities[i].known, self.quantities[i].by) for i in weights}) == 1
        ]
