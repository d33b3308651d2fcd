"""Runs all sides of all profiles together, and turns them into intervals and verdicts."""

from __future__ import annotations

import dataclasses
import math
from collections.abc import Callable, Mapping, Sequence
from typing import TYPE_CHECKING

import numpy as np
from scipy import special

from nbrandparam._errors import InputError, require_dict, require_level, require_name
from nbrandparam._frozen import FrozenDict
from nbrandparam._progress import Cancelled, Monitor
from nbrandparam.inference.few_units import has_batches, threshold_of
from nbrandparam.inference.fit.mirror import lanes_of
from nbrandparam.inference.fit.result import accuracy_of, estimates, optimum_points, starts_of
from nbrandparam.inference.fit.revise import news, refit, review
from nbrandparam.inference.profile.curves import Curve, DerivedCurve
from nbrandparam.inference.profile.derived import make_derived, recipe
from nbrandparam.inference.profile.result import UNRELIABLE, Profile, Profiles
from nbrandparam.inference.profile.sweep import GAIN, BetterOptimum, Ground, Side
from nbrandparam.inference.setup import setup_of
from nbrandparam.optimise.curvature import rough_covariance
from nbrandparam.optimise.jobs import Job, Optimum
from nbrandparam.optimise.update import Derived
from nbrandparam.population.quantity import LOCATIONS, Quantity

if TYPE_CHECKING:
    from nbrandparam.inference.fit.result import Fit

MOST_REFITS = 6
MOST_SLACK = 1.0  # With a larger error, no interval would mean much.


def run_profiles(
    fit: Fit,
    names: str | Sequence[str] | None,
    level: float,
    derived: Mapping[str, object] | None,
    monitor: Monitor,
    small_sample: bool | None = None,
) -> Profiles:
    """Profile quantities; refit and start again whenever a better optimum turns up."""
    problem, level = fit.problem, require_level(level)
    derived = require_dict(derived, "derived", "{'doubling': 'log(2)/k'}")
    functions = {k: make_derived(problem, k, given) for k, given in derived.items()}
    if names is None:
        names = [] if functions else problem.names
    listed = [names] if isinstance(names, str) or not hasattr(names, "__iter__") else names
    names = list(
        dict.fromkeys(require_name(n, problem.names, "an estimated quantity") for n in listed)
    )
    if not problem.names or not (names or functions):
        raise InputError("There is nothing to profile: no estimated quantity is named.")
    first, widened = fit, has_batches(setup_of(problem)) if small_sample is None else small_sample
    recipes = FrozenDict((label, recipe(derived[label])) for label in functions)

    def result(curves: list[Curve | DerivedCurve], fault: str = "") -> Profiles:
        warnings = [fault] * bool(fault) + news(first, fit, "These profiles rest", "profiles.fit")
        own = (dataclasses.replace(curve.result(), _level=level) for curve in curves)
        found = FrozenDict((profile.name, _with_doubt(profile, fit, doubts)) for profile in own)
        return Profiles(fit, level, found, tuple(warnings), recipes, bool(widened))

    monitor.update("Compiling", 0)
    doubts: dict[str, str] = {}
    slack = 0.0
    for attempt in range(MOST_REFITS + 1):
        curves: list[Curve | DerivedCurve] = []
        try:
            if not _sweep(fit, names, functions, level, widened, curves, monitor, result, slack):
                fault = (
                    "The likelihood has no maximum here, so there are no intervals. See the fit."
                )
                return result(curves, fault)
        except BetterOptimum as better:
            if attempt < MOST_REFITS:
                fit, slack = go_on(fit, better, slack, monitor)
            continue
        far = [point for curve in curves for point in curve.far_points()]
        try:
            monitor.update("Checking the intervals' ends", 0.99)
            revised, doubts = review(fit, far, monitor, may_refit=attempt < MOST_REFITS)
        except Cancelled:
            return result(curves, "The likelihood was not checked at the intervals' ends.")
        if revised is None:
            return result(curves)
        fit = revised
    if not curves:  # Its very base was beaten, but each name still needs its entry.
        _sweep(fit, names, functions, level, widened, curves, monitor, result, math.inf)
    for curve in curves:
        curve.fail()
    return result(curves, "Every refit was beaten again. Fit with more starts, or simplify.")


def _with_doubt(profile: Profile, fit: Fit, doubts: Mapping[str, str]) -> Profile:
    """Withhold a verdict that the likelihood cannot support, unless the user chose it."""
    accuracy = accuracy_of(fit)
    if accuracy is None:
        return profile
    doubt = doubts.get(profile.name, "") if accuracy.trusted else UNRELIABLE
    withheld = bool(doubt) and (accuracy.automatic or fit.method == "exact")
    return dataclasses.replace(profile, _doubt=doubt, _withheld=withheld)


def go_on(fit: Fit, better: BetterOptimum, slack: float, monitor: Monitor) -> tuple[Fit, float]:
    """Refit from a better point. Return the fit, and the gain to pass over from now on.

    A gain that the refit cannot confirm was the integral's error, and would come again for ever.
    """
    new = refit(fit, better.u, monitor)
    if new.loglik - fit.loglik < better.gain / 2:
        slack = max(slack, min(1.5 * better.gain, MOST_SLACK))
    return new, slack


def ground_of(fit: Fit, z: float, monitor: Monitor, slack: float = 0.0) -> Ground:
    """Polish a fit's optimum, as the base of a sweep down to the depth `z`."""
    space, lanes = setup_of(fit.problem).space, lanes_of(fit)
    lanes.resolution = max(lanes.resolution, slack)
    job = Job(space.coordinates(estimates(fit)), space.lower, space.upper, 1.0, 1e-9)
    if not (found := lanes.solve([job], monitor)):
        raise Cancelled
    if found[0].usable and found[0].value > fit.loglik + lanes.resolution:
        raise BetterOptimum(found[0].u, found[0].value - fit.loglik)
    seeds = optimum_points(fit, within=z**2 / 2 + 5)[1:4]
    return Ground(lanes, space, found[0], z, seeds, space.lower, space.upper)


def _sweep(
    fit: Fit,
    names: list[str],
    functions: dict[str, Derived],
    level: float,
    widened: bool,
    curves: list[Curve | DerivedCurve],
    monitor: Monitor,
    result: Callable[[list[Curve | DerivedCurve]], Profiles],
    slack: float,
) -> bool:
    """Fill `curves` around one fit. Return False if the fit is no base for profiles."""
    objective = setup_of(fit.problem).objective
    ground = ground_of(fit, float(special.ndtri((1 + level) / 2)), monitor, slack)
    space, lanes, sound = ground.space, ground.lanes, ground.top.usable and slack < math.inf
    if not sound:
        ground.top = ground.top._replace(value=fit.loglik, status=0)
    errors = np.sqrt(np.abs(np.diagonal(rough_covariance(ground.top.fisher))))

    def down_to(quantities: list[Quantity]) -> Ground:
        """Return the ground with the deepest threshold that some quantities need."""
        needed = [threshold_of(setup_of(fit.problem), q, level) for q in quantities if widened]
        return dataclasses.replace(ground, z=math.sqrt(max([ground.z**2, *needed])))

    places = [space.index[name] for name in names]
    plain = [
        Curve(name, down_to([space.quantities[i]]), errors[i])
        for name, i in zip(names, places, strict=True)
    ]
    typical = [q for q in space.quantities if q.role in LOCATIONS and not q.known]
    others = [DerivedCurve(k, objective, down_to(typical), f) for k, f in functions.items()]
    curves += [*plain, *others]
    if not sound:
        for curve in curves:
            curve.fail()
        return False

    def report(_: int) -> None:
        done = sum(curve.done for curve in curves) / len(curves)
        monitor.update("Profiling", done, lambda: result(curves))

    sides = [side for curve in plain for side in curve.sides]
    lanes.run([side.trace() for side in sides], monitor, report)
    _cross_examine(fit, ground, sides, monitor, report)
    for other in others:
        other.trace(_good_points(fit, ground, sides), monitor, report)
    return True


def _good_points(fit: Fit, ground: Ground, sides: list[Side]) -> list[Optimum]:
    """Return the points clearly above the threshold that the fit and the profiles have found."""
    space, good = ground.space, ground.top.value - ground.z**2 / 2 + 0.02
    ends = [
        ground.top._replace(u=space.coordinates(space.vector(start.end)), value=start.loglik)
        for start in starts_of(fit)
        if good < start.loglik <= fit.loglik + GAIN and not start.mirror
    ]
    return [ground.top, *ends, *(p.result for s in sides for p in s.points if p.value > good)]


def _cross_examine(
    fit: Fit, ground: Ground, sides: list[Side], monitor: Monitor, report: Callable[[int], None]
) -> None:
    """Reopen any interval that leaves out a good point found by the fit or another profile."""
    for attempt in range(5):
        points = np.array([point.u for point in _good_points(fit, ground, sides)])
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
