"""Adds up the information of a whole experiment.

Individuals add theirs, given the shifts of their batches. Those shifts are normal and unknown, so
they are then integrated out, as in a linear mixed model. What is left of them tells their spread.
"""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from typing import NamedTuple

import numpy as np
from jaxtyping import Float

from nbrandparam.inference.plan.sample import STEP, Sample
from nbrandparam.inference.plan.series import Series
from nbrandparam.inference.plan.snapshots import Snapshots, weight_slopes
from nbrandparam.likelihood.space import Space
from nbrandparam.likelihood.treatment import Condition, Steps
from nbrandparam.population.shifts import stretch

Matrix = Float[np.ndarray, "free free"]
FOLLOWED, MEASURED_ONCE = 64, 512  # The sizes of the samples.
RIDGE = 1e-10  # Added to the correlations, so that what cannot be told is merely huge.
UNTOLD = 1e7  # A variance so many times what it would be if all else were known.


class Arm(NamedTuple):
    """Individuals that are treated alike, so many times the design's number of them."""

    condition: Condition
    levels: Condition = {}  # noqa: RUF012
    share: float = 1.0

    def batch(self, level: str) -> tuple[object, ...] | None:
        """Return its batch of a level; None if that changes within individuals, or is not given."""
        labels = tuple(self.levels.get(part) for part in level.split(":"))
        return labels if all(isinstance(label, float | str) for label in labels) else None


class Schedule(NamedTuple):
    """When an arm is measured, and how many individuals at each time."""

    times: tuple[float, ...]
    counts: tuple[float, ...]
    series: bool


class _Individual:
    """The information of one individual under one condition, on the layout's working values."""

    def __init__(self, space: Space, working: np.ndarray, arm: Arm) -> None:
        self.space, layout = space, space.layout

        def local(working: np.ndarray) -> np.ndarray:
            return layout.with_effects(space.gathered(working, arm.condition))

        self.values = local(working)
        self.chain = np.zeros((layout.size, len(space.free)))  # From the estimated quantities.
        for column, i in enumerate(space.free):
            moved, step = working.copy(), STEP * abs(working[i]) or STEP * abs(space.axes.unit[i])
            moved[i] += step
            self.chain[:, column] = (
                local(moved)[: layout.size] - self.values[: layout.size]
            ) / step
        self.occasions = {k: own for k, own in arm.levels.items() if isinstance(own, Steps)}
        self._series: list[Series] = []
        self._snapshots: Snapshots | None = None

    def _samples(self, count: int, noisy: bool) -> list[Sample]:
        kinds = self.space.layout.components
        return [Sample(self.space, self.values, kind, count, noisy) for kind in kinds]

    @property
    def series(self) -> list[Series]:
        if not self._series:
            free = np.count_nonzero(self.chain, axis=1) > 0
            self._series = [Series(s, self.occasions, free) for s in self._samples(FOLLOWED, False)]
        return self._series

    def followed(self, times: Sequence[float]) -> np.ndarray:
        """Take each subject's kind as known, which its series nearly makes it."""
        weights, slopes = (
            self.space.layout.weights(self.values),
            weight_slopes(self.space.layout, self.values),
        )
        total = sum(w * own.information(times) for w, own in zip(weights, self.series, strict=True))
        return total + slopes.T @ (slopes / weights.clip(1e-12)[:, None])

    def once(self, times: Sequence[float]) -> list[np.ndarray]:
        system = self.space.system
        if system.counts and len(system.source.outputs) > 1:
            return [self.followed([time]) for time in times]
        if self._snapshots is None:
            self._snapshots = Snapshots(self._samples(MEASURED_ONCE, True))
        return self._snapshots.information(times)

    def shift(self, parameter: int) -> np.ndarray:
        """Return how the layout's numbers follow a batch's shift of a parameter."""
        layout, column = self.space.layout, np.zeros(self.space.layout.size)
        slots = layout.table("location")[:, parameter]
        column[slots] = stretch(self.values[slots], np.array(layout.scale(parameter)))
        return column


class Informer:
    """The expected information of any schedule, for some arms and one population.

    It is on the working values of the estimated quantities. `earlier` is that of data in hand.
    """

    def __init__(
        self, space: Space, natural: np.ndarray, arms: Sequence[Arm], earlier: Matrix | None = None
    ) -> None:
        self.space, self.natural, self.arms, self.earlier = space, natural, arms, earlier
        # At a spread of exactly 0, a sample has no slopes in it.
        is_zero = space.spread & ~space.known & (natural == 0)
        self.working = np.where(is_zero, space.axes.unit / 100, space.to_working(natural))
        self._individuals: dict[object, _Individual] = {}
        self.individuals = [self._individual(arm) for arm in arms]
        # Each shift is that of one parameter in one batch, and has the slot of its variance.
        shifts: dict[tuple[object, int, int], int] = {}
        for arm in arms:
            for key in self._shifts(arm):
                shifts.setdefault(key, len(shifts))
        self._chains = []
        for arm, own in zip(arms, self.individuals, strict=True):
            columns = np.zeros((space.layout.size, len(shifts)))
            for key in self._shifts(arm):
                columns[:, shifts[key]] = own.shift(key[1])
            self._chains.append(np.hstack([own.chain, columns]))
        self._slots = [slot for *_, slot in shifts]

    def _individual(self, arm: Arm) -> _Individual:
        changing = [(k, own) for k, own in arm.levels.items() if isinstance(own, Steps)]
        key = (*arm.condition.items(), *changing)
        if key not in self._individuals:
            self._individuals[key] = _Individual(self.space, self.working, arm)
        return self._individuals[key]

    def _shifts(self, arm: Arm) -> list[tuple[object, int, int]]:
        levels = [(arm.batch(name), pairs) for name, pairs in self.space.layout.levels]
        return [(batch, *pair) for batch, pairs in levels if batch is not None for pair in pairs]

    def prepare(self, times: Sequence[float], series: bool) -> None:
        """Solve for many times at once, which is faster than one by one."""
        for own in self._individuals.values():
            if series:
                for kind in own.series:
                    kind.sample.at(times)
            else:
                own.once(times)

    def information(self, schedule: Schedule) -> Matrix:
        """Return the information of the whole experiment."""
        times, counts, series = schedule
        each: Mapping[_Individual, np.ndarray]
        if series and len(times) > 1:
            each = {own: counts[0] * own.followed(times) for own in self._individuals.values()}
        else:
            each = {o: np.tensordot(counts, o.once(times), 1) for o in self._individuals.values()}
        parts = zip(self.arms, self.individuals, self._chains, strict=True)
        whole = sum(arm.share * chain.T @ each[own] @ chain for arm, own, chain in parts)
        total = self._without_shifts(np.asarray(whole))
        return total if self.earlier is None else total + self.earlier

    def _without_shifts(self, whole: np.ndarray) -> Matrix:
        if not self._slots:
            return whole
        count, first = len(self.space.free), self.individuals[0]
        across, own = whole[:count, count:], whole[count:, count:]
        variances = first.values[self._slots]
        left = np.linalg.inv(np.eye(len(own)) + variances[:, None] * own)
        total = whole[:count, :count] - across @ (left * variances) @ across.T
        seen, chain = own @ left, first.chain[self._slots]
        return total + chain.T @ (seen * seen.T) @ chain / 2


def covariance_from(information: Matrix) -> tuple[Matrix, np.ndarray]:
    """Return the inverse, and which quantities cannot be told at all."""
    scale = np.sqrt(np.diagonal(information).clip(0))
    outer = np.outer(*[np.where(scale > 0, scale, 1.0)] * 2)
    sizes, axes = np.linalg.eigh(information / outer)
    inverse = axes / (sizes.clip(0) + RIDGE) @ axes.T
    return inverse / outer, np.diagonal(inverse) > UNTOLD
