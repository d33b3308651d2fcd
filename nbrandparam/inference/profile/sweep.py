"""Traces one side of one profile likelihood, as a task for the lanes.

A profile is only ever too low, never too high: an optimiser that misses the maximum makes the
interval too narrow. So every point is tried from several starts, and the end from more. Where
evaluations are dear, a side is *thrifty*: it spares those on points that continue it smoothly.
"""

from __future__ import annotations

import itertools
import math
from dataclasses import dataclass, field

import numpy as np

from nbrandparam.likelihood.space import Space
from nbrandparam.optimise.curvature import rough_covariance
from nbrandparam.optimise.jobs import Job, Optimum, Task, best_of
from nbrandparam.optimise.lanes import Lanes
from nbrandparam.optimise.multistart import revived, scatter

GAIN = 2e-3  # A rise in log-likelihood that counts as finding something better.
MOST_POINTS = 80


class BetterOptimum(Exception):
    """A profile found a point above the fit's optimum."""

    def __init__(self, u: np.ndarray, gain: float) -> None:
        self.u, self.gain = u, gain


@dataclass
class Ground:
    """What the sides of a sweep share."""

    lanes: Lanes
    space: Space
    top: Optimum
    z: float  # The interval ends where sqrt(2 * drop) reaches this.
    seeds: list[np.ndarray]  # The fit's other optima.
    lower: np.ndarray
    upper: np.ndarray

    def pad(self, u: np.ndarray) -> np.ndarray:
        """Add the coordinate of a derived quantity, if there is one."""
        return np.append(u, np.zeros(len(self.lower) - len(u)))

    def depth(self, value: float) -> float:
        """Return sqrt(2 * drop), on which scale a regular profile is a straight line."""
        return math.sqrt(2 * max(self.top.value - value, 0))


@dataclass(eq=False)
class Point:
    """The best result at one place. `tried` holds the starts that it has already had."""

    place: float
    result: Optimum
    tried: list[Optimum] = field(default_factory=list)

    @property
    def value(self) -> float:
        """The log-likelihood; minus infinity where there is none."""
        return self.result.value if self.result.usable else -math.inf


class Side:
    """The points from the optimum outwards, in one direction of one coordinate.

    Places grow outwards on either side, and for a spread they are in sds, not variances.
    """

    def __init__(
        self, ground: Ground, index: int, sign: int, error: float, origin: Optimum | None = None
    ) -> None:
        self.ground, self.index, self.sign = ground, index, sign
        space = ground.space
        own = index < len(space.start)
        self.spread = own and bool(space.spread[index])
        self.limited = own and not (self.spread or space.axes.log[index] or space.axes.asinh[index])
        self.bound = float((ground.upper if sign > 0 else ground.lower)[index])
        self.edge = self.place(self.bound)
        origin = origin or ground.top
        self.points = [Point(self.place(origin.u[index]), origin)]
        if self.limited:
            self.longest = (ground.upper[index] - ground.lower[index]) / 10
        else:
            self.longest = 1.0 if own and not self.spread else math.inf
        self.thrifty = ground.lanes.dear or ground.lanes.costly
        self.ripple = ground.lanes.ripple
        self.stride = 0.7 if self.thrifty else 0.45  # The rise in depth that a step aims at.
        first = self.stride * error
        if self.spread:
            u = ground.top.u[index]
            first = min(math.sqrt(u + first) - math.sqrt(u), 0.5 * max(math.sqrt(u), 1))
        self.first = min(first, self.longest / 4)
        self.reason = ""  # "threshold", "bound", "other bound" or "failed", once it has ended.
        self.end: Point | None = None
        self.blockers: list[int] = []
        self.rng = np.random.default_rng([index, sign + 1])

    def place(self, coordinate: float) -> float:
        """Map the coordinate to a place."""
        return self.sign * (math.sqrt(coordinate) if self.spread else float(coordinate))

    def coordinate(self, place: float) -> float:
        """Map a place to the coordinate."""
        return self.bound if place >= self.edge else place**2 if self.spread else self.sign * place

    def _depth(self, point: Point) -> float:
        return self.ground.depth(point.value)

    def _job(self, place: float, u: np.ndarray, box: tuple[np.ndarray, ...] | None = None) -> Job:
        lower, upper = (end.copy() for end in box or (self.ground.lower, self.ground.upper))
        lower[self.index] = upper[self.index] = self.coordinate(place)
        return (
            Job(u, lower, upper, tolerance=1e-4, most_steps=60)
            if self.thrifty
            else Job(u, lower, upper)
        )

    def _climb(self, jobs: list[Job]) -> Task[list[Optimum]]:
        results = yield from self.ground.lanes.climb(jobs)
        for result in results:
            gain = result.value - self.ground.top.value
            if result.usable and gain > self.ground.lanes.resolution:
                raise BetterOptimum(result.u[: len(self.ground.space.start)], gain)
        return results

    def _add(self, place: float, starts: list[np.ndarray], tried: list[Point]) -> Task[Point]:
        results = yield from self._climb([self._job(place, u) for u in starts])
        point = Point(place, best_of(results), [other.result for other in tried])
        self.points = sorted([*self.points, point], key=lambda p: p.place)
        return point

    def _extend(self) -> Task[None]:
        """Walk outwards until the profile is clearly below the threshold."""
        ground = self.ground
        while len(self.points) < MOST_POINTS:
            last = self.points[-1]
            if last.place >= self.edge or self._depth(last) > ground.z + 0.4:
                return
            step, starts = self.first, [last.result.u]
            if len(self.points) > 1:
                before = self.points[-2]
                gap, rise = last.place - before.place, abs(self._depth(last) - self._depth(before))
                step = max(gap * min(max(self.stride / (rise + 1e-9), 0.4), 3), self.first / 100)
                step = min(step, self.longest, self.edge - last.place)
                ahead = last.result.u + (last.result.u - before.result.u) * min(step / gap, 3)
                starts = (
                    [ahead] if self.thrifty and last.result.converged else [ahead, ground.top.u]
                )
            place = self.edge if last.place + 1.2 * step >= self.edge else last.place + step
            point = yield from self._add(place, starts + ground.seeds, [])
            if len(self.points) == 2 or point.result.converged:
                point.tried.append(last.result)

    def _retry(self, pairs: list[tuple[Point, np.ndarray]]) -> Task[bool]:
        """Try points from further starts; tell whether any of them rose."""
        jobs = [self._job(point.place, u) for point, u in pairs]
        for job, (point, _) in zip(jobs, pairs, strict=True):
            job.known = [point.result] if self.ripple and point.result.converged else None
            job.wanted = point.value
        results = yield from self._climb(jobs)
        rose = False
        for (point, _), result in zip(pairs, results, strict=True):
            higher = result.usable and result.value > point.value + GAIN + self.ripple
            if higher or (not point.result.converged and best_of([point.result, result]) is result):
                point.result, rose = result, rose or higher
        return rose

    def _share(self) -> Task[bool]:
        """Try each point from the neighbours whose result it has not seen."""
        pairs = []
        for a, b in itertools.pairwise(self.points):
            for point, other in ((a, b), (b, a)):
                seen = any(result is other.result for result in point.tried)
                if self.thrifty and point.result.converged and self._smooth(a, b):
                    continue
                if point is not self.points[0] and other.result.usable and not seen:
                    point.tried.append(other.result)
                    pairs.append((point, other.result.u))
        return (yield from self._retry(pairs))

    def _smooth(self, a: Point, b: Point) -> bool:
        """Tell whether the drop between two neighbours is what their slopes make it."""
        if not (a.result.converged and b.result.converged):
            return False
        move = b.result.u[self.index] - a.result.u[self.index]
        low, high = sorted(point.result.gradient[self.index] * move for point in (a, b))
        slack = 0.02 + self.ripple
        return bool(low - slack <= b.value - a.value <= high + slack)

    def _between(self, a: Point, b: Point, place: float) -> Task[Point]:
        usable = [point for point in (a, b) if point.result.usable] or [self.points[0]]
        starts = [point.result.u for point in usable]
        if self.thrifty and self._smooth(a, b):
            starts = [starts[0] + (starts[1] - starts[0]) * (place - a.place) / (b.place - a.place)]
        return (yield from self._add(place, starts, usable))

    def _fill(self) -> Task[None]:
        """Halve the steps that were too long to show the curve's shape."""
        for _ in range(6):
            for a, b in itertools.pairwise(self.points):
                low, high = sorted((self._depth(a), self._depth(b)))
                if low < self.ground.z - 0.3 and high - low > 2 * self.stride and high < math.inf:
                    yield from self._between(a, b, (a.place + b.place) / 2)
                    break
            else:
                return

    def _last_inside(self) -> int:
        return max(i for i, p in enumerate(self.points) if self._depth(p) <= self.ground.z)

    def _slope(self, point: Point) -> float:
        """Return d depth / d place, which the gradient gives at an optimum of the others."""
        chain = 2 * point.place if self.spread else self.sign
        return -point.result.gradient[self.index] * chain / max(self._depth(point), 1e-9)

    def _locate(self) -> Task[Point | None]:
        """Find the outermost crossing of the threshold by Newton's method, kept in its bracket."""
        z = self.ground.z
        for attempt in range(30):
            i = self._last_inside()
            if i + 1 == len(self.points):
                return None
            a, b = self.points[i : i + 2]
            near = min(a, b, key=lambda point: abs(self._depth(point) - z))
            if abs(self._depth(near) - z) < 2e-3 + self.ripple / 2:
                return near
            gap = b.place - a.place
            if gap < 1e-6 * max(a.place - self.points[0].place, self.first * 1e-3):
                return b
            place = near.place + (z - self._depth(near)) / max(self._slope(near), 1e-300)
            if not a.place < place < b.place or attempt % 4 == 3:
                place = a.place + gap / 2
            yield from self._between(a, b, place)
        return None

    def _challenge(self, end: Point) -> Task[bool]:
        """Try to lift the end of the interval from quite different starts."""
        ground, space = self.ground, self.ground.space
        u = end.result.u if end.result.usable else ground.top.u
        shaken = scatter(space, u[: len(space.start)], np.array([0.1, 0.4]), self.rng)
        starts = [ground.top.u, *ground.seeds, *revived(space, u)]
        fresh = shaken[:1] if self.thrifty else [space.coordinates(space.start), *shaken]
        starts += map(ground.pad, fresh)
        return (yield from self._retry([(end, start) for start in starts]))

    def _probe(self) -> Task[bool]:
        """Look at a near bound directly: a profile can dip and rise again before it."""
        last = self.points[-1]
        if last.place >= self.edge or not (self.limited or (self.spread and self.sign < 0)):
            return False
        starts = [last.result.u, *self.ground.seeds]
        if not (self.ripple and last.result.converged):  # On nodes, every far start is a long trip.
            starts.insert(1, self.ground.top.u)
        jobs = [self._job(self.edge, u) for u in starts]
        for job in jobs:
            job.wanted = self.ground.top.value - self.ground.z**2 / 2
        found = best_of((yield from self._climb(jobs)))
        if inside := found.usable and self.ground.depth(found.value) <= self.ground.z:
            self.points.append(Point(self.edge, found))
        return inside

    def outside(self, u: np.ndarray) -> bool:
        """Tell whether a point lies beyond the interval found so far."""
        reach = (self.end or self.points[self._last_inside()]).place
        return self.place(u[self.index]) > reach + 1e-3 * (reach - self.points[0].place) + 1e-9

    def trace(self, witness: np.ndarray | None = None) -> Task[None]:
        """Find the end, and why it is there. A `witness` is a good point beyond the last end."""
        self.reason, self.end, self.blockers = "", None, []
        if witness is not None:
            yield from self._add(self.place(witness[self.index]), [witness], [])
        for _ in range(20):
            yield from self._extend()
            if (yield from self._share()) or (yield from self._probe()):
                continue
            yield from self._fill()
            end = yield from self._locate()
            if end is None or not (yield from self._challenge(end)):
                break
        else:
            end = None
        last = self.points[-1]
        if last.place >= self.edge and self._depth(last) <= self.ground.z:
            self.reason = "bound"
        elif end is None or not end.result.converged:
            self.reason = "failed"
        else:
            self.end = end
            self.reason = yield from self._cause(end)

    def _cause(self, end: Point) -> Task[str]:
        """Ask whether the data end the interval, by lifting the others' bounds."""
        ground, space = self.ground, self.ground.space
        size = len(space.start)
        stuck = [i for i in space.at_chosen_bound(end.result.u[:size]) if i != self.index]
        if not stuck:
            return "threshold"
        box = tuple(
            np.append(wide, own[size:])
            for wide, own in zip(space.wide_bounds(), (ground.lower, ground.upper), strict=True)
        )
        (free,) = yield from ground.lanes.climb([self._job(end.place, end.result.u, box)])
        gain = free.value - end.value if free.usable else 0.0
        if gain > 0.05:
            moved = [i for i in stuck if not ground.lower[i] <= free.u[i] <= ground.upper[i]]
            self.blockers = moved or stuck
        else:
            self.blockers = [i for i in stuck if self._wants_other_sign(end.result, i)]
        return "other bound" if gain > ground.z**2 / 4 else "threshold"

    def _wants_other_sign(self, result: Optimum, i: int) -> bool:
        """Tell whether a default bound near 0 holds a quantity back, which no widening shows."""
        space, ground = self.ground.space, self.ground
        if not space.keeps_sign(i) or result.u[i] > space.lower[i] + 1e-9:
            return False
        inner = (result.u > ground.lower) & (result.u < ground.upper)
        inner[[i, self.index]] = True, False
        cov = rough_covariance(result.fisher[np.ix_(inner, inner)], 1e-30)
        return bool(result.gradient[i] ** 2 * np.diagonal(cov)[inner[:i].sum()] / 2 > 0.05)

    def crossing(self) -> float:
        """Return the end's coordinate, after a last Newton step that needs no evaluation."""
        if self.end is None:
            return self.bound
        miss, slope = self.ground.z - self._depth(self.end), self._slope(self.end)
        reach = 0.2 * max(self.end.place - self.points[0].place, self.first)
        step = miss / slope if abs(miss) < min(slope * reach, 2e-3) else 0.0
        return self.coordinate(self.end.place + step)
