"""Joins the two sides of a sweep into a profile, of an estimated or of a derived quantity."""

from __future__ import annotations

import dataclasses
import math
from collections.abc import Callable, Iterable
from typing import NamedTuple

import numpy as np

from nbrandparam._errors import InputError
from nbrandparam._frozen import frozen
from nbrandparam._progress import Monitor
from nbrandparam.inference.accuracy.shift import FarPoint
from nbrandparam.inference.profile.derived import derived_program
from nbrandparam.inference.profile.result import Profile
from nbrandparam.inference.profile.sweep import Ground, Point, Side
from nbrandparam.likelihood.objective import Objective
from nbrandparam.optimise.curvature import rough_covariance
from nbrandparam.optimise.jobs import Optimum
from nbrandparam.optimise.lanes import Lanes
from nbrandparam.optimise.update import Derived, Tether

STIFFNESS = 40.0  # Of a derived quantity's spring, per local standard error.
REACH = 30.0  # How far one leg may go, in those errors.
MOST_LEGS = 24


class End(NamedTuple):
    """One end of an interval."""

    value: float
    reason: str
    blockers: Iterable[int] = ()


def _profile(
    name: str,
    ground: Ground,
    estimate: float,
    points: Iterable[tuple[float, float]],
    ends: list[End],
) -> Profile:
    curve, (low, high) = dict(sorted(points)), ends
    first, second = (tuple(ground.space.quantities[i].name for i in end.blockers) for end in ends)
    return Profile(
        name,
        estimate,
        frozen(list(curve)),
        frozen(list(curve.values())),
        ground.top.value - ground.z**2 / 2,
        (low.value, high.value),
        (low.reason or "cancelled", high.reason or "cancelled"),
        (first, second),
    )


def _far(name: str, side: Side, is_open: bool) -> FarPoint:
    """Return a side's last point. At an open end it matters only that it is inside."""
    z, size = side.ground.z, len(side.ground.space.start)
    u = (side.end or side.points[-1]).result.u[:size]
    return FarPoint(name, u, z if is_open else 0.0, z + 2)


class Curve:
    """The two sides of one estimated quantity."""

    def __init__(self, name: str, ground: Ground, error: float) -> None:
        self.name, self.ground, self.index = name, ground, ground.space.index[name]
        self.sides = [Side(ground, self.index, sign, error) for sign in (-1, 1)]

    @property
    def done(self) -> float:
        """Roughly how much of the work is done."""
        return sum(1 if s.reason else min(len(s.points) / 12, 0.8) for s in self.sides) / 2

    def fail(self) -> None:
        """Give no verdict."""
        for side in self.sides:
            side.reason, side.end = "failed", None

    def far_points(self) -> list[FarPoint]:
        """Return the points on which the interval rests."""
        sides = [side for side in self.sides if side.reason not in ("", "failed")]
        return [_far(self.name, side, side.end is None) for side in sides]

    def _natural(self, coordinate: float) -> float:
        u = self.ground.top.u.copy()
        u[self.index] = coordinate
        return float(self.ground.space.natural(u)[self.index])

    def result(self) -> Profile:
        """Return the profile so far."""
        found = [p.result for side in self.sides for p in side.points if p.result.usable]
        points = [(self._natural(result.u[self.index]), result.value) for result in found]
        ends = [End(self._natural(s.crossing()), s.reason, s.blockers) for s in self.sides]
        rising = self.ground.space.axes.unit[self.index] > 0
        estimate = self._natural(self.ground.top.u[self.index])
        return _profile(self.name, self.ground, estimate, points, ends if rising else ends[::-1])


class DerivedCurve:
    """A derived quantity, dragged outwards by a spring.

    Wherever the spring holds it, the other quantities are at their best, so every point lies on
    the true profile. But a quantity such as 1 / rate changes its scale by orders of magnitude on
    the way, so each side is walked in legs, with a spring that suits the place.
    """

    def __init__(self, name: str, objective: Objective, base: Ground, derived: Derived) -> None:
        self.name, self.objective, self.base, self.derived = name, objective, base, derived
        self.estimate = self._at(base.top.u)[1]
        if not math.isfinite(self.estimate):
            raise InputError(f"{name!r} has no finite value at the estimates.")
        self.points = [(self.estimate, base.top.value)]
        self.ends = [End(-math.inf, ""), End(math.inf, "")]
        self._far: dict[int, FarPoint] = {}

    @property
    def done(self) -> float:
        """Roughly how much of the work is done."""
        return sum(bool(end.reason) for end in self.ends) / 2

    def fail(self) -> None:
        """Give no verdict."""
        self.ends = [End(-math.inf, "failed"), End(math.inf, "failed")]

    def result(self) -> Profile:
        """Return the profile so far."""
        return _profile(self.name, self.base, self.estimate, self.points, self.ends)

    def far_points(self) -> list[FarPoint]:
        """Return the points on which the interval rests."""
        ends = zip((-1, 1), self.ends, strict=True)
        return [self._far[sign] for sign, end in ends if end.reason not in ("", "failed")]

    def _at(self, u: np.ndarray) -> tuple[np.ndarray, float]:
        axes = self.base.space.axes
        working = axes.working(u[: len(axes.unit)], np)
        gradient, value = derived_program(self.derived)(working, axes.floor)
        return np.nan_to_num(gradient), float(value)

    def _error(self) -> float:
        """Take the smaller of two guesses: the linear fails at an sd of 0, the other on a ridge."""
        space, top = self.base.space, self.base.top
        free, rng = space.free, np.random.default_rng(0)
        cov = rough_covariance(top.fisher[np.ix_(free, free)])
        slope = (space.axes.working(top.u + 1e-6, np) - space.axes.working(top.u, np)) / 1e-6
        pull = (self._at(top.u)[0] * slope)[free]
        points = np.tile(top.u, (32, 1))
        points[:, free] += rng.multivariate_normal(0 * pull, cov, 32, check_valid="ignore")
        moved = [self._at(u.clip(space.lower, space.upper))[1] - self.estimate for u in points]
        guesses = math.sqrt(abs(pull @ cov @ pull)), float(np.nanquantile(np.abs(moved), 0.7))
        fallback = 1e-3 * abs(self.estimate) or 1.0
        return min((g for g in guesses if g > 1e-12 * abs(self.estimate)), default=fallback)

    def trace(self, good: list[Optimum], monitor: Monitor, report: Callable[[int], None]) -> None:
        """Find both ends. Each must lie beyond the `good` points that are already known."""
        error = self._error()
        known = [(self._at(point.u)[1], point) for point in good]
        known = [pair for pair in known if math.isfinite(pair[0])]
        for i, sign in enumerate((-1, 1)):
            end = self._walk(sign, self.base.top, error, monitor, report)
            value, point = max(known, key=lambda pair: sign * pair[0], default=(end.value, None))
            if point and end.reason and sign * (value - end.value) > 1e-6 * abs(value):
                end = self._walk(sign, point, error, monitor, report)
            self.ends[i] = end

    def _walk(
        self,
        sign: int,
        origin: Optimum,
        error: float,
        monitor: Monitor,
        report: Callable[[int], None],
    ) -> End:
        base, scale = self.base, error
        for _ in range(MOST_LEGS):
            centre = self._at(origin.u)[1]
            side = self._leg(sign, origin, centre, scale)
            side.ground.lanes.run([side.trace()], monitor, report)
            leg = [self._read(p, centre, scale) for p in side.points if p.result.usable]
            self.points += leg
            if side.reason in ("", "failed"):
                return End(sign * math.inf, side.reason)
            last = side.end or side.points[-1]
            self._far[sign] = _far(self.name, side, is_open=side.end is None)
            value, height = self._read(last, centre, scale)
            if side.end is None:
                if scale > 1e9 * error:
                    return End(sign * math.inf, "bound")
                scale *= 10
            elif height - last.value < 0.002 * base.z**2:
                return End(self._crossing(leg, value, height), side.reason, side.blockers)
            elif abs(height - origin.value) < 1e-4 and (
                abs(value - centre) <= 1e-4 * abs(value) + 1e-12 * error
            ):  # A stiffer spring did not move it: it can go no further.
                return End(value, "other bound" if side.blockers else "bound", side.blockers)
            else:
                scale /= 20
            origin = last.result._replace(u=last.result.u[:-1], value=height)
        return End(sign * math.inf, "failed")

    def _crossing(self, leg: list[tuple[float, float]], value: float, height: float) -> float:
        """Interpolate from a point near the threshold; a stiff spring's gradient is too noisy."""
        miss = self.base.z - self.base.depth(height)
        across = [(x, self.base.z - self.base.depth(h)) for x, h in leg]
        across = [(x, other) for x, other in across if other * miss < 0]
        if not across:
            return value
        x, other = min(across, key=lambda point: abs(point[0] - value))
        return value + (x - value) * miss / (miss - other)

    def _leg(self, sign: int, origin: Optimum, centre: float, scale: float) -> Side:
        base = self.base

        def padded(point: Optimum) -> Optimum:
            return point._replace(u=np.append(point.u, 0), gradient=np.zeros(len(point.u) + 1))

        lanes = Lanes(self.objective, True, self.derived, Tether(centre, scale, STIFFNESS))
        lanes.forbidden = base.lanes.forbidden
        ground = dataclasses.replace(
            base,
            lanes=lanes,
            top=padded(base.top),
            seeds=[np.append(seed, 0) for seed in base.seeds],
            lower=np.append(base.lower, -REACH),
            upper=np.append(base.upper, REACH),
        )
        return Side(ground, len(base.top.u), sign, 1.0, padded(origin))

    def _read(self, point: Point, centre: float, scale: float) -> tuple[float, float]:
        """Return the quantity at a point, and the log-likelihood without the spring's cost."""
        value = self._at(point.result.u)[1]
        stretch = STIFFNESS * ((value - centre) / scale - point.result.u[-1])
        return value, point.value + stretch**2 / 2
