"""A fixed, evenly spread sample of individuals, with their predictions and slopes at any times."""

from __future__ import annotations

import functools
import math
from collections.abc import Iterable
from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array
from jaxtyping import Float
from scipy import special

from nbrandparam._compiler import Program
from nbrandparam._threads import side_by_side
from nbrandparam.likelihood.programs import kept, labelled
from nbrandparam.likelihood.space import Space
from nbrandparam.model.solutions.sensitivity import states
from nbrandparam.model.system import System
from nbrandparam.population.draws import displaced
from nbrandparam.population.layout import Component

INDIVIDUALS, TIMES = 64, 16  # Per call: one shape, so one compilation.
STEP = 1e-5  # Of differences, relative to a number's size.


class Seen(NamedTuple):
    """The sample at one time. In a model with counts, their sizes follow the outputs."""

    values: Float[np.ndarray, "individuals outputs"]
    slopes: Float[np.ndarray, "individuals outputs parameters"]


@kept
def _slopes_program(system: System) -> Program[tuple[Array, Array]]:
    """Compile `(parameters, times, course) -> slopes, values` for some individuals."""

    def path(p: Array, times: Array, course: Array) -> tuple[Array, Array]:
        x = states(system, p, times, course)[:, 0]
        wanted = [system.observe, system.sizes] if system.counts else [system.observe]
        found = jnp.hstack([jax.vmap(f, (0, 0, None, None))(times, x, p, course) for f in wanted])
        return found, found

    program = jax.vmap(jax.jacfwd(path, has_aux=True), (0, None, None))
    return labelled(program, system, "slopes", system)


def _normal_scores(count: int, width: int) -> np.ndarray:
    """Return quasi-random scores in opposite pairs, with exactly the covariance 1."""
    from scipy.stats import qmc

    even = qmc.Sobol(width, seed=0).random(count // 2)
    half = special.ndtri((even.argsort(axis=0).argsort(axis=0) + 0.5) / len(even))
    sizes, axes = np.linalg.eigh(half.T @ half / len(half))
    return np.vstack([half, -half]) @ (axes / np.sqrt(sizes)) @ axes.T


class Sample:
    """Individuals of one kind under one condition, whose layout has the working `values`.

    With `noisy`, each also has its own draw of the noises. Otherwise those are at their means.
    A noisy sample also has a copy of itself for each score, in which only that one is reversed.
    What does not depend on a score then cancels exactly, which lets a small spread show.
    """

    def __init__(
        self, space: Space, values: np.ndarray, component: Component, count: int, noisy: bool
    ) -> None:
        self.system, self.layout, self.values = space.system, space.layout, values
        self.component = component
        parts = component.parts
        self.noises = [i for i, part in enumerate(parts) if part.noise]
        self.own = [i for i, part in enumerate(parts) if part.spread >= 0 and not part.noise]
        self._drawn = [i for i in self.own + self.noises * noisy if values[parts[i].spread] > 0]
        width = max(len(self._drawn), 1)
        scores = _normal_scores(max(count, 2 ** math.ceil(math.log2(4 * width))), width)
        signs = np.vstack([np.ones(width), 1 - 2 * np.eye(width)]) if noisy else np.ones((1, width))
        self._scores = (signs[:, None] * scores).reshape(-1, width)
        self._copies = len(signs)
        self.parameters = self._people(values)
        self._seen: dict[float, Seen] = {}

    def correlation(self, values: np.ndarray, among: list[int]) -> np.ndarray:
        """Return the correlations of some parameters."""
        matrix = np.eye(len(self.component.parts))
        for a, b, slot in self.component.correlations:
            matrix[a, b] = matrix[b, a] = values[slot]
        return matrix[np.ix_(among, among)]

    def _people(self, values: np.ndarray) -> Float[np.ndarray, "individuals parameters"]:
        parts = self.component.parts
        people = np.tile(values[[part.location for part in parts]], (len(self._scores), 1))
        sizes, axes = np.linalg.eigh(self.correlation(values, self._drawn))
        scores = self._scores[:, : len(sizes)] @ (axes * np.sqrt(sizes.clip(0))) @ axes.T
        for i, standard in zip(self._drawn, scores.T, strict=True):
            part = parts[i]
            if part.family == "uniform":
                standard = math.sqrt(12) * (special.ndtr(standard) - 0.5)
            elif part.tails >= 0:
                standard = special.stdtrit(values[part.tails], special.ndtr(standard))
            elif part.skew >= 0:  # Wilson and Hilferty's cube, which is smooth through 0.
                sixth = values[part.skew] / 6
                base = standard - sixth
                standard = base + sixth * base**2 + sixth**2 * base**3 / 3
            step = math.sqrt(values[part.spread]) * standard
            people[:, i] = displaced(part.family, values[part.location], step)
        return people

    @functools.cached_property
    def moves(self) -> Float[np.ndarray, "individuals parameters slots"]:
        """How each individual's parameters change with each of the layout's numbers."""
        moves = np.zeros((*self.parameters.shape, self.layout.size))
        for slot, value in enumerate(self.values[: self.layout.size]):
            step = np.zeros(len(self.values))
            step[slot] = STEP * abs(value) or STEP
            is_variance = any(part.spread == slot for part in self.component.parts)
            if value or not is_variance:
                ahead, behind = self._people(self.values + step), self._people(self.values - step)
                moves[..., slot] = (ahead - behind) / (2 * step[slot])
        return moves

    @functools.cached_property
    def paired_moves(self) -> Float[np.ndarray, "individuals parameters slots"]:
        """The same for averages, in which each spread counts on only the two copies that pair."""
        moves = self.moves.copy()
        copy = np.repeat(np.arange(self._copies), len(moves) // self._copies)
        for number, i in enumerate(self._drawn, 1):
            weights = np.isin(copy, (0, number)) * self._copies / 2
            moves[..., self.component.parts[i].spread] *= weights[:, None]
        return moves

    def solve(self, parameters: np.ndarray, times: np.ndarray) -> Seen:
        """Return predictions at ascending times, which are then the first axis."""
        program, course = _slopes_program(self.system), self.layout.course(self.values)
        padded = np.append(times, np.full(-len(times) % TIMES, times[-1])).reshape(-1, TIMES)

        def some(first: int) -> list[np.ndarray]:
            blocks = [
                program(parameters[first : first + INDIVIDUALS], own, course) for own in padded
            ]
            return [np.concatenate(own, axis=1) for own in zip(*blocks, strict=True)]

        firsts = range(0, len(parameters), INDIVIDUALS)
        found = side_by_side(some, firsts)
        slopes, values = (np.concatenate(own).swapaxes(0, 1) for own in zip(*found, strict=True))
        return Seen(values[: len(times)], slopes[: len(times)])

    def at(self, times: Iterable[float]) -> list[Seen]:
        """Return the predictions at some times. Only new ones are solved for."""
        times = list(times)
        if new := sorted(set(times) - set(self._seen)):
            solved = self.solve(self.parameters, np.array(new))
            self._seen |= dict(zip(new, map(Seen, *solved), strict=True))
        return [self._seen[time] for time in times]
