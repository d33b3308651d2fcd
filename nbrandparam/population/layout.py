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
    `size` numbers in the vector. Any course of doses comes last.
    """

    size: int
    components: tuple[Component, ...]
    mixtures: tuple[tuple[int, ...], ...]  # The slots of all weights but the last.
    inputs: tuple[int, ...]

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

        It is the same whichever correlations this one has, and so are its compiled programs.
        """
        paired = {slot for c in self.components for *_, slot in c.correlations}
        places = [slot for slot in range(self.size) if slot not in paired]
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
        return values[self.size + len(self.inputs) :]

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
