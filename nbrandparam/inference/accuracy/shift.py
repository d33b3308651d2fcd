"""How far estimates and interval ends move when one likelihood replaces another."""

from __future__ import annotations

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from jaxtyping import Float

from nbrandparam._arrays import Tensor
from nbrandparam._threads import side_by_side
from nbrandparam.likelihood.base import Evaluation
from nbrandparam.likelihood.objective import Objective
from nbrandparam.likelihood.space import Space

MANY_ROWS = 5000  # With so many, any approximation is significant,
SMALL_SHARE = 0.01  # so a change of less than this share of a value is let pass.


class Yardstick:
    """The standard errors near a point, in which changes are measured."""

    def __init__(self, space: Space, u: np.ndarray, curvature: Tensor, rows: int) -> None:
        self.space, self.u, self.rows, free = space, u, rows, space.free
        matrix = np.nan_to_num(np.asarray(curvature)[np.ix_(free, free)])
        # A ridge gives a flat direction a finite width. Variances that stand in for each other can
        # trade only until one is 0, so theirs follows from their size, whatever the start was.
        alone = np.maximum(np.diagonal(matrix), 1e-12) ** -0.5
        reach = np.where(space.spread[free], 2 * u[free] + 6 * alone, 1.0)
        matrix = matrix + np.diag(reach**-2)
        self.scale = np.sqrt(np.abs(np.diagonal(matrix)))
        sizes, axes = np.linalg.eigh(matrix / np.outer(self.scale, self.scale))
        sizes = np.maximum(sizes, 1e-12)
        self.root, self.inverse_root = ((axes * sizes**power) @ axes.T for power in (0.5, -0.5))
        self.errors = np.linalg.norm(self.inverse_root, axis=1) / self.scale

    def whiten(self, gradient: Tensor) -> Float[np.ndarray, " free"]:
        """Express a gradient in independent directions that each have a standard error of 1."""
        return self.inverse_root @ (np.asarray(gradient)[self.space.free] / self.scale)

    def step(self, gradient: Tensor) -> Float[np.ndarray, " free"]:
        """Return Newton's step within the bounds."""
        space, white = self.space, self.whiten(gradient)
        low, high = ((end - self.u)[space.free] * self.scale for end in (space.lower, space.upper))
        step = self.inverse_root @ white
        if not ((low <= step) & (step <= high)).all():
            from scipy.optimize import lsq_linear

            step = lsq_linear(self.root, white, (low, high), "bvls").x
        return step / self.scale

    def in_errors(self, first: np.ndarray, second: np.ndarray) -> Float[np.ndarray, " free"]:
        """Return the distance between the ends of two steps, by quantity."""
        space, distance = self.space, np.abs(first - second) / self.errors
        if self.rows < MANY_ROWS:
            return distance
        ends = np.tile(self.u, (2, 1))
        ends[:, space.free] += [first, second]
        a, b = space.natural(ends)[:, space.free]
        return np.where(np.abs(a - b) < SMALL_SHARE * np.abs(a), 0.0, distance)

    def away(self, u: np.ndarray) -> Float[np.ndarray, " free"]:
        """Return how far another point is, by quantity."""
        step = (u - self.u)[self.space.free]
        return self.in_errors(np.zeros_like(step), step)

    def shifts(self, first: Evaluation, second: Evaluation) -> Float[np.ndarray, " free"]:
        """Return how far apart two likelihoods would put each estimate; infinite if one fails."""
        if not (sound(first) and sound(second)):
            return np.full(len(self.errors), np.inf)
        return self.in_errors(self.step(first.gradient), self.step(second.gradient))


def sound(found: Evaluation) -> bool:
    """Tell whether a likelihood has a value and a gradient."""
    return bool(np.isfinite(found.value + found.gradient.sum()))


class FarPoint(NamedTuple):
    """A point on which an answer rests, such as the end of an interval.

    Its *depth* is sqrt(2 * drop in log-likelihood), in which an error is about the distance that
    the end would move, in standard errors. Only depths from `least` to `most` matter to the answer.
    """

    name: str
    u: np.ndarray
    least: float
    most: float

    def error(self, first_drop: float, second_drop: float) -> float:
        """Compare its drops under two likelihoods."""
        drops = np.nan_to_num([first_drop, second_drop], nan=np.inf).clip(0, self.most**2)
        return float(np.ptp(np.sqrt(2 * drops).clip(self.least, self.most)))


def end_errors(
    far: Sequence[FarPoint], first: Sequence[Evaluation], second: Sequence[Evaluation]
) -> dict[str, float]:
    """Return each name's largest error. The evaluations are at the optimum, then at `far`."""
    errors: dict[str, float] = {}
    for point, a, b in zip(far, first[1:], second[1:], strict=True):
        with np.errstate(invalid="ignore"):
            error = point.error(float(first[0].value - a.value), float(second[0].value - b.value))
        errors[point.name] = max(error, errors.get(point.name, 0.0))
    return errors


def evaluate_at(objective: Objective, points: Sequence[np.ndarray]) -> list[Evaluation]:
    """Evaluate an exact likelihood at some points, a core each."""
    inside = [objective.space.off_the_edge(u) for u in points]
    if objective.local:  # Its nodes use every core, and are to be drawn only once.
        return [objective.evaluate(u) for u in inside]
    return side_by_side(objective.evaluate, inside)
