"""Runs all sides of all profiles together, and turns them into intervals and verdicts."""

from __future__ import annotations

import math
from collections.abc import Callable, Mapping
from typing import TYPE_CHECKING, Any

import numpy as np
from scipy import special

from nbrandparam._errors import InputError, require_level, require_name, shown
from nbrandparam._frozen import FrozenDict, frozen
from nbrandparam._progress import Cancelled, Monitor
from nbrandparam.inference.curvature import rough_covariance
from nbrandparam.inference.derived import derived_program, describe, make_derived
from nbrandparam.inference.lanes import Job, Optimum
from nbrandparam.inference.profiles import Profile, Profiles
from nbrandparam.inference.sweep import GAIN, BetterOptimum, Ground, Point, Side

if TYPE_CHECKING:
    from nbrandparam.inference.fit import Fit

MOST_REFITS = 6
STIFFNESS = 40.0  # Of a derived quantity's spring; it widens the interval by 1 / (2 * 40^2).


class _Curve:
    """The two sides of one estimated quantity."""

    def __init__(self, name: str, ground: Ground, index: int, error: float) -> None:
        self.name, self.ground, self.index = name, ground, index
        self.sides = [Side(ground, index, sign, error) for sign in (-1, 1)]

    def natural(self, coordinate: float) -> float:
        u = self.ground.top.u.copy()
        u[self.index] = coordinate
        return float(self.ground.space.natural(u)[self.index])

    def read(self, point: Point) -> tuple[float, float]:
        return self.natural(point.result.u[self.index]), point.value

    def end(self, side: Side) -> tuple[float, str]:
        return self.natural(side.crossing()), side.reason or "cancelled"

    def result(self) -> Profile:
        ground, quantities = self.ground, self.ground.space.quantities
        points = [*self.sides[0].points[1:], *self.sides[1].points]
        curve = dict(sorted(self.read(point) for point in points if point.result.usable))
        sides = self.sides if self.natural(1.0) > self.natural(0.0) else self.sides[::-1]
        (low, why_low), (high, why_high) = map(self.end, sides)
        first, second = (tuple(quantities[i].name for i in side.blockers) for side in sides)
        return Profile(
            self.name,
            self.read(self.sides[0].points[0])[0],
            frozen(list(curve)),
            frozen(list(curve.values())),
            ground.top.value - ground.z**2 / 2,
            (low, high),
            (why_low, why_high),
            (first, second),
        )


class _DerivedCurve(_Curve):
    """The two sides of a derived quantity, whose coordinate counts standard errors."""

    def __init__(self, name: str, fit: Fit, base: Ground, derived: Any) -> None:
        space, top = base.space, base.top
        self.program, self.space = derived_program(derived), space
        gradient, self.centre = self._at(top.u)
        if not math.isfinite(self.centre):
            raise InputError(f"{name!r} has no finite value at the estimates.")
        # The smaller of two guesses: the linear one fails at an sd of 0, the other on a ridge.
        free = space.free
        cov = rough_covariance(top.fisher[np.ix_(free, free)])
        slope = (space.axes.working(top.u + 1e-6, np) - space.axes.working(top.u, np)) / 1e-6
        pull = (gradient * slope)[free]
        points = np.tile(top.u, (32, 1))
        points[:, free] += np.random.default_rng(0).multivariate_normal(
            np.zeros(len(free)), cov, 32, check_valid="ignore"
        )
        moved = [self._at(u.clip(space.lower, space.upper))[1] - self.centre for u in points]
        guesses = math.sqrt(abs(pull @ cov @ pull)), np.nanquantile(np.abs(moved), 0.7)
        self.scale = min((g for g in guesses if g > 1e-12 * abs(self.centre)), default=0.0)
        self.scale = self.scale or 1e-3 * abs(self.centre) or 1.0
        ground = Ground(
            fit.problem._lanes(True, derived, (self.centre, self.scale, STIFFNESS)),
            space,
            top._replace(u=np.append(top.u, 0), gradient=np.append(top.gradient, 0)),
            base.z,
            [np.append(seed, 0) for seed in base.seeds],
            np.append(space.lower, -1e7),
            np.append(space.upper, 1e7),
        )
        super().__init__(name, ground, len(top.u), 1.0)

    def _at(self, u: np.ndarray) -> tuple[np.ndarray, float]:
        axes = self.space.axes
        gradient, value = self.program(axes.working(u[: len(axes.unit)], np), axes.floor)
        return np.nan_to_num(gradient), float(value)

    def natural(self, coordinate: float) -> float:
        return self.centre + self.scale * coordinate

    def read(self, point: Point) -> tuple[float, float]:
        value = self._at(point.result.u)[1]
        stretch = STIFFNESS * (value - self.natural(point.result.u[-1])) / self.scale
        return value, point.value + stretch**2 / 2

    def end(self, side: Side) -> tuple[float, str]:
        if side.end is None:
            return side.sign * math.inf, side.reason or "cancelled"
        value, height = self.read(side.end)
        # Where only the spring brought the curve down, the quantity cannot go any further.
        if side.reason == "threshold" and height - side.end.value > self.ground.z**2 / 20:
            return value, "bound"
        return value if side.reason != "threshold" else self.natural(side.crossing()), side.reason


def run_profiles(fit: Fit, names: Any, level: float, derived: Any, monitor: Monitor) -> Profiles:
    """Profile quantities; refit and start again whenever a better optimum turns up."""
    problem, level = fit.problem, require_level(level)
    if not isinstance(derived or {}, Mapping):
        raise InputError(f"derived must be a dict by label, but got {shown(derived)}.")
    functions = {k: make_derived(problem, k, given) for k, given in (derived or {}).items()}
    if names is None:
        names = [] if functions else problem.names
    names = [names] if isinstance(names, str) or not hasattr(names, "__iter__") else names
    names = list(
        dict.fromkeys(require_name(n, problem.names, "an estimated quantity") for n in names)
    )
    if not problem.names or not (names or functions):
        raise InputError("There is nothing to profile: no estimated quantity is named.")
    first = fit
    recipes = FrozenDict((label, describe(derived[label])) for label in functions)

    def result(curves: list[_Curve], fault: str = "") -> Profiles:
        warnings = [fault] if fault else []
        if fit.loglik > first.loglik + GAIN:
            warnings.append(
                f"The fit was not at the maximum: profiling raised the log-likelihood from "
                f"{first.loglik:.3f} to {fit.loglik:.3f}. These profiles rest on the better fit, "
                "profiles.fit; use that one from here on."
            )
        found = FrozenDict((curve.name, curve.result()) for curve in curves)
        return Profiles(fit, level, found, tuple(warnings), recipes)

    monitor.update("Compiling", 0)
    for attempt in range(MOST_REFITS + 1):
        curves: list[_Curve] = []
        try:
            sound = _sweep(fit, names, functions, level, curves, monitor, result)
            fault = "The likelihood has no maximum here, so there are no intervals. See the fit."
            return result(curves, "" if sound else fault)
        except BetterOptimum as better:
            if attempt < MOST_REFITS:
                fit = fit._refit(better.u, monitor)
    for side in (side for curve in curves for side in curve.sides):
        side.reason, side.end = "failed", None
    return result(curves, "Every refit was beaten again. Fit with more starts, or simplify.")


def _sweep(
    fit: Fit,
    names: list[str],
    functions: dict[str, Any],
    level: float,
    curves: list[_Curve],
    monitor: Monitor,
    result: Callable[[list[_Curve]], Profiles],
) -> bool:
    """Fill `curves` around one fit. Return False if the fit is no base for profiles."""
    space, z = fit.problem._space, float(special.ndtri((1 + level) / 2))
    lanes = fit.problem._lanes(ordered=True)
    job = Job(space.coordinates(fit._natural), space.lower, space.upper, 1.0, 1e-9)
    if not (found := lanes.solve([job], monitor)):
        raise Cancelled
    top = found[0]
    sound = top.usable
    top = top if sound else top._replace(value=fit.loglik, status=0)
    seeds = fit._ends(within=z**2 / 2 + 5)[1:4]
    ground = Ground(lanes, space, top, z, seeds, space.lower, space.upper)
    errors = np.sqrt(np.abs(np.diagonal(rough_covariance(top.fisher))))
    plain = [_Curve(name, ground, space.index[name], errors[space.index[name]]) for name in names]
    curves += plain + [_DerivedCurve(k, fit, ground, f) for k, f in functions.items()]
    everything = [side for curve in curves for side in curve.sides]
    if not sound:
        for side in everything:
            side.reason = "failed"
        return False
    if top.value > fit.loglik + GAIN:
        raise BetterOptimum(top.u)

    def report(_: int) -> None:
        done = sum(1 if s.reason else min(len(s.points) / 12, 0.8) for s in everything)
        monitor.update("Profiling", done / len(everything), lambda: result(curves))

    sides = everything[: 2 * len(plain)]
    lanes.run([side.trace() for side in sides], monitor, report)
    _cross_examine(fit, ground, sides, monitor, report)
    for curve in curves[len(plain) :]:
        curve.ground.lanes.run([side.trace() for side in curve.sides], monitor, report)
    return True


def _cross_examine(
    fit: Fit, ground: Ground, sides: list[Side], monitor: Monitor, report: Callable[[int], None]
) -> None:
    """Reopen any interval that leaves out a good point found by the fit or another profile."""
    space, good = ground.space, ground.top.value - ground.z**2 / 2 + 0.02
    ends = [s.end for s in fit._starts if good < s.loglik <= fit.loglik + GAIN]
    from_fit = [space.coordinates(space.vector(end)) for end in ends]
    for attempt in range(5):
        results: list[Optimum] = [p.result for side in sides for p in side.points if p.value > good]
        points = np.array(from_fit + [result.u for result in results])
        farthest = [points[(side.sign * points[:, side.index]).argmax()] for side in sides]
        doubts = [
            (side, u)
            for side, u in zip(sides, farthest, strict=True)
            if side.reason not in ("", "bound") and side.outside(u)
        ]
        if not doubts or monitor.cancelled:
            return
        if attempt == 4:
            for side, _ in doubts:
                side.reason, side.end = "failed", None
        else:
            ground.lanes.run([side.trace(u) for side, u in doubts], monitor, report)
