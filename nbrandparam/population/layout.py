"""Where each number of a population sits in one flat vector.

The layout holds no values, so populations of the same form share compiled programs.
"""

from __future__ import annotations

import functools
import itertools
from dataclasses import dataclass
from types import ModuleType
from typing import NamedTuple

import numpy as np

from nbrandparam._arrays import TensorT
from nbrandparam.population.shifts import PLAIN, SCALES, shifted


class Part(NamedTuple):
    """One parameter in one component: its family and its numbers' slots (-1 for none)."""

    family: str
    location: int
    spread: int = -1
    skew: int = -1
    noise: bool = False
    tails: int = -1  # A noise's degrees of freedom.


class Component(NamedTuple):
    """One kind of individual. `choices` is its place in each mixture."""

    parts: tuple[Part, ...]
    correlations: tuple[tuple[int, int, int], ...]  # parameter, parameter, slot
    choices: tuple[int, ...]


@dataclass(frozen=True)
class Layout:
    """A population's form, with parameters in the model's order.

    The values of `inputs`, the parameters that the data supply, follow the population's own
    `size` numbers in the vector. Then comes what each effect is multiplied by, and last any course
    of doses.
    """

    size: int
    components: tuple[Component, ...]
    mixtures: tuple[tuple[int, ...], ...]  # The slots of all weights but the last.
    inputs: tuple[int, ...]
    effects: tuple[tuple[int, int], ...] = ()  # parameter, slot
    levels: tuple[tuple[str, tuple[tuple[int, int], ...]], ...] = ()  # By name: parameter, slot.

    @functools.cached_property
    def random(self) -> tuple[int, ...]:
        """The parameters that have a spread in some component."""
        return tuple(int(i) for i in np.flatnonzero((self.table("spread") >= 0).any(axis=0)))

    @functools.cached_property
    def noise(self) -> np.ndarray:
        """Which of the random parameters are noise."""
        return self.table("noise")[0, list(self.random)].astype(bool)

    @functools.cached_property
    def heavy(self) -> tuple[int, ...]:
        """The noises that follow Student's t."""
        return tuple(i for i, part in enumerate(self.components[0].parts) if part.tails >= 0)

    @functools.cached_property
    def linked(self) -> bool:
        """Whether correlations share a parameter, so that not all their values can combine."""
        return bool(((self.correlation_slots() >= 0).sum(axis=2) > 1).any())

    @property
    def constrained(self) -> bool:
        """Whether it has limits that bounds cannot express."""
        return self.linked or any(len(slots) > 1 for slots in self.mixtures)

    @functools.cached_property
    def with_every_pair(self) -> tuple[Layout, np.ndarray]:
        """The same with every correlation, and each of its slots' place here (-1 for none).

        It is the same whichever correlations, effects and levels this one has, and so are its
        compiled programs. It reads values in which the last two have been `applied`.
        """
        apart = {slot for c in self.components for *_, slot in c.correlations}
        apart |= {
            slot for pairs in (self.effects, *dict(self.levels).values()) for _, slot in pairs
        }
        places = [slot for slot in range(self.size) if slot not in apart]
        own = [i for i, noise in zip(self.random, self.noise, strict=True) if not noise]
        pairs = list(itertools.combinations(own, 2))
        size = len(places) + len(pairs) * len(self.components)
        moved = {slot: place for place, slot in enumerate(places)} | {-1: -1}
        moved |= {self.size + i: size + i for i in range(len(self.inputs))}
        components = []
        for parts, correlations, choices in self.components:
            given = {frozenset(pair): slot for *pair, slot in correlations}
            links = tuple((a, b, len(places) + i) for i, (a, b) in enumerate(pairs))
            places += [given.get(frozenset(pair), -1) for pair in pairs]
            parts = tuple(
                part._replace(
                    location=moved[part.location],
                    spread=moved[part.spread],
                    skew=moved[part.skew],
                    tails=moved[part.tails],
                )
                for part in parts
            )
            components.append(Component(parts, links, choices))
        mixtures = tuple(tuple(moved[slot] for slot in slots) for slots in self.mixtures)
        return Layout(size, tuple(components), mixtures, self.inputs), np.array(places, int)

    def course(self, values: TensorT) -> TensorT:
        """Return the part of a vector that follows the inputs."""
        return values[self.size + len(self.inputs) + len(self.effects) :]

    def scale(self, parameter: int) -> int:
        """Return the scale on which a parameter is shifted."""
        return SCALES.get(self.components[0].parts[parameter].family, PLAIN)

    def with_effects(self, values: TensorT, xp: ModuleType = np) -> TensorT:
        """Shift the typical values of one condition's vector by its effects."""
        if not self.effects:
            return values
        moves, scale = np.zeros((len(self.effects), len(values))), np.zeros(len(values), int)
        for effect, (parameter, _) in enumerate(self.effects):
            slots = self.table("location")[:, parameter]
            moves[effect, slots], scale[slots] = 1, self.scale(parameter)
        first = self.size + len(self.inputs)
        steps = values[np.array(self.effects)[:, 1]] * values[first : first + len(self.effects)]
        return shifted(values, steps @ moves, scale, xp)

    def applied(self, working: TensorT, xp: ModuleType = np) -> TensorT:
        """Return one condition's working values for an individual of an unknown batch.

        The levels' variances add to its own, and dilute its correlations.
        """
        working = self.with_effects(working, xp)
        if not self.levels:
            return working
        adds = np.eye(len(working))
        for parameter, slot in (pair for _, pairs in self.levels for pair in pairs):
            adds[slot, self.table("spread")[:, parameter]] = 1
        rest = self.size  # Courses may hold infinities, which no product may touch.
        total = working[:rest] @ adds[:rest, :rest]
        pairs = np.full((2, rest), -1)
        for component in self.components:
            for a, b, slot in component.correlations:
                pairs[:, slot] = component.parts[a].spread, component.parts[b].spread
        share = xp.append((working[:rest] + 1e-200) / (total + 1e-200), 1.0)[pairs]
        return xp.append(total * xp.sqrt(share.prod(axis=0)), working[rest:])

    def table(self, field: str) -> np.ndarray:
        """Return a field of every part, (components, parameters)."""
        kind = type(getattr(Part("", 0), field))  # A model may have no parameter at all.
        return np.array([[getattr(part, field) for part in c.parts] for c in self.components], kind)

    def correlation_slots(self) -> np.ndarray:
        """Return (components, d, d) slots among the random parameters, -1 where there is none."""
        slots = np.full((len(self.components), len(self.random), len(self.random)), -1)
        for k, component in enumerate(self.components):
            for a, b, slot in component.correlations:
                i, j = self.random.index(a), self.random.index(b)
                slots[k, i, j] = slots[k, j, i] = slot
        return slots

    def weights(self, values: TensorT, xp: ModuleType = np) -> TensorT:
        """Return each component's share; `xp` is NumPy or its JAX twin."""
        total = xp.ones(len(self.components))
        for index, slots in enumerate(self.mixtures):
            given = values[np.array(slots)]
            rest = 1 - given.sum()
            shares = xp.append(given, xp.where(rest >= 0, rest, 0))
            total = total * shares[np.array([c.choices[index] for c in self.components])]
        return total / total.sum()
