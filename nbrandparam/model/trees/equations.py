"""A model as expression trees, and the evaluation of its parts."""

from __future__ import annotations

import functools
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from nbrandparam.model.trees.expression import (
    COMPARISONS,
    Call,
    Name,
    Node,
    Number,
    Text,
    calls,
    evaluate,
    names,
)
from nbrandparam.model.trees.switches import LINEAR, Dependence, gap

# The distributions that a count can have, and their arguments.
COUNTS = {"Poisson": ("mean",), "NegativeBinomial": ("mean", "size"), "Binomial": ("trials", "p")}


class Count(NamedTuple):
    """How a count scatters around its mean. A binomial's `size` is its number of trials."""

    family: str
    size: Node


class Event(NamedTuple):
    """New values for some states. If `strict`, a measurement at that time comes first."""

    time: Node
    strict: bool
    changes: tuple[tuple[str, Node], ...]


class Switches(NamedTuple):
    """When each timed comparison of the rates flips, and whether it holds before and after."""

    times: Array
    before: Array
    after: Array


@dataclass(frozen=True)
class Equations:
    """A model as expression trees. Texts that differ only in layout or comments are equal."""

    parameters: tuple[str, ...]
    states: tuple[str, ...]
    outputs: tuple[str, ...]
    t0: float
    definitions: tuple[tuple[str, Node], ...]
    rates: tuple[Node, ...]
    initials: tuple[tuple[str, Node], ...]  # With the definitions, in the order of evaluation.
    observations: tuple[Node, ...]  # Of a count, its mean.
    onset: Node | None  # The initial time, where it is not the number t0.
    steady: tuple[str, ...]  # The states that settle before the start.
    events: tuple[Event, ...]
    dosing: tuple[tuple[str, str, Node], ...]  # Such as "lag", the state, and the value.
    counts: tuple[Count | None, ...]  # By output.

    @functools.cached_property
    def dependence(self) -> Dependence:
        """What its expressions depend on."""
        return Dependence(self.definitions, self.states)

    @functools.cached_property
    def timed(self) -> tuple[Call, ...]:
        """The comparisons in the rates at which the solver stops."""
        return tuple(filter(self.dependence.is_timed, self.dependence.steps(self.rates)))

    @functools.cached_property
    def unlocated(self) -> tuple[Call, ...]:
        """The other steps in the rates that can happen between the solver's stops."""
        pairs = zip(self.states, self.rates, strict=True)
        moving = [state for state, rate in pairs if rate != Number(0.0)]
        between = Dependence(self.definitions, moving, held=self.timed)
        return tuple(filter(between.degree, between.steps(self.rates)))

    @functools.cached_property
    def couplings(self) -> np.ndarray | None:
        """Which state's rate has which state in it; None unless they are linear between stops."""
        found = Dependence(self.definitions, ["t"], self.states, self.timed)
        if any(found.degree(rate) > LINEAR for rate in self.rates):
            return None
        reached = [found.reach([rate]) for rate in self.rates]
        return np.array([[state in own for state in self.states] for own in reached])

    @functools.cached_property
    def _trees(self) -> list[Node]:
        """Every expression."""
        named = (*self.definitions, *self.initials, *(c for e in self.events for c in e.changes))
        sizes = [count.size for count in self.counts if count]
        dosing = [node for *_, node in self.dosing]
        times = [event.time for event in self.events] + ([self.onset] if self.onset else [])
        return [
            *self.rates,
            *self.observations,
            *(node for _, node in named),
            *sizes,
            *dosing,
            *times,
        ]

    @functools.cached_property
    def _text_tests(self) -> list[tuple[str, str]]:
        pairs = (call.terms for tree in self._trees for call in calls(tree) if len(call.terms) == 2)
        return [(a.name, b.text) for a, b in pairs if isinstance(a, Name) and isinstance(b, Text)]

    @functools.cached_property
    def texts(self) -> dict[str, list[str]]:
        """By name, the texts that it is compared with."""
        tests = dict.fromkeys(self._text_tests)
        return {name: [text for own, text in tests if own == name] for name, _ in tests}

    def is_only_text(self, name: str) -> bool:
        """Tell whether a name is a parameter that is compared with text, and has no other use."""
        uses = sum(own == name for tree in self._trees for own in names(tree))
        return name in self.parameters and uses == sum(own == name for own, _ in self._text_tests)

    @property
    def timing(self) -> list[Node]:
        """The expressions that decide when the solver stops."""
        onset = [] if self.onset is None else [self.onset]
        return [*self.timed, *(event.time for event in self.events), *onset]

    def rate(self, t: Array, x: Array, p: Mapping[str, Array], holds: Array | None = None) -> Array:
        """Return dx/dt. `holds` overrules the time in deciding the timed comparisons."""
        decided: dict[Node, Array] = {}
        if holds is not None:
            decided = {step: holds[i] for i, step in enumerate(self.timed)}
        return self.evaluate(self.rates, t, x, p, decided)

    def start(self, p: Mapping[str, Array]) -> Array:
        """Return the initial time."""
        return jnp.asarray(self.t0) if self.onset is None else self.constants([self.onset], p)[0]

    def initial(self, p: Mapping[str, Array]) -> Array:
        """Return x(t0)."""
        values = {**p, "t": self.start(p)}
        for name, node in self.initials:
            values[name] = evaluate(node, values)
        return jnp.stack([values[name] for name in self.states])

    def observe(self, t: Array, x: Array, p: Mapping[str, Array]) -> Array:
        """Return the outputs."""
        return self.evaluate(self.observations, t, x, p)

    def sizes(self, t: Array, x: Array, p: Mapping[str, Array]) -> Array:
        """Return the size of each output that is a count, and 1 for the others."""
        return self.evaluate([c.size if c else Number(1.0) for c in self.counts], t, x, p)

    def switches(self, p: Mapping[str, Array]) -> Switches:
        """Solve each timed comparison for its time."""
        gaps, x = [gap(step) for step in self.timed], jnp.ones(len(self.states))
        level, slope = jax.jvp(lambda t: self.evaluate(gaps, t, x, p), (0.0,), (1.0,))
        flat = slope == 0
        ends = jnp.where(flat, level, np.array([[-1.0], [1.0]]) * slope)
        holds = [COMPARISONS[step.function](ends[:, i], 0) for i, step in enumerate(self.timed)]
        return Switches(-level / jnp.where(flat, 1.0, slope), *jnp.stack(holds, axis=1))

    def after(self, event: Event, t: Array, x: Array, p: Mapping[str, Array]) -> Array:
        """Return the states once an event has happened."""
        places = np.array([self.states.index(name) for name, _ in event.changes])
        return x.at[places].set(self.evaluate([value for _, value in event.changes], t, x, p))

    def of_doses(self, what: str) -> dict[int, Node]:
        """Return, by state, what the model says of one trait of its doses."""
        return {self.states.index(s): node for kind, s, node in self.dosing if kind == what}

    def uses(self, output: int) -> set[str]:
        """Return the names in an output's formula, directly or through definitions."""
        count = self.counts[output]
        return self.dependence.reach([self.observations[output], *([count.size] if count else [])])

    def constants(self, nodes: Sequence[Node], p: Mapping[str, Array]) -> Array:
        """Evaluate expressions that need neither the time nor a state."""
        return self.evaluate(nodes, jnp.zeros(()), jnp.ones(len(self.states)), p)

    def evaluate(
        self,
        nodes: Sequence[Node],
        t: Array,
        x: Array,
        p: Mapping[str, Array],
        decided: Mapping[Node, Array] | None = None,
    ) -> Array:
        """Evaluate some expressions."""
        values: dict[str, Array] = {**p, "t": t, **{s: x[i] for i, s in enumerate(self.states)}}
        needed = self.dependence.reach(nodes)
        for name, node in self.definitions:
            if name in needed:
                values[name] = evaluate(node, values, decided)
        return jnp.stack([evaluate(node, values, decided) for node in nodes])
