"""Handles mirror optima: distant values that give the same typical curve, as when two rates swap.

The equations cannot tell such optima apart. Their heights differ only through the shapes assumed
for the distributions, which is weak evidence, so a fit stays with the one that the starting values
meant and reports the other.
"""

from __future__ import annotations

import dataclasses
import functools
import math
from typing import TYPE_CHECKING

import numpy as np

from nbrandparam._progress import Monitor
from nbrandparam.inference.accuracy.shift import Yardstick
from nbrandparam.inference.fit.ascent import Ascent
from nbrandparam.inference.fit.judge import SAME
from nbrandparam.inference.fit.result import end_point, estimates, starts_of
from nbrandparam.inference.setup import setup_of
from nbrandparam.likelihood.space import Space
from nbrandparam.optimise.jobs import Job, best_of
from nbrandparam.optimise.lanes import Lanes

if TYPE_CHECKING:
    from nbrandparam.inference.fit.result import Fit
    from nbrandparam.inference.problem import Problem


DECISIVE = 5.0  # A mirror that is higher by this much is taken after all.
RIVAL = 3 * DECISIVE  # One that a rough search finds lower by more is dropped.
FARTHER = 1.0  # It lies at least a factor e farther from the start,
APART = 8.0  # and this many standard errors away.
SWAP = math.log(30)
MOST_PROBES = 6


def distance(space: Space, a: np.ndarray, b: np.ndarray) -> float:
    """Return the log of the largest ratio between two points' locations."""
    return float(np.abs(a - b)[space.axes.log].max(initial=0))


def look_for_mirror(first: Ascent, u: np.ndarray, monitor: Monitor) -> np.ndarray | None:
    """Hold each location far lower in turn, so that it may swap with another; then free it."""
    lanes, space = first.lanes, first.lanes.space
    located, jobs = np.flatnonzero(space.axes.log), []
    if len(located) < 2:
        return None
    for i in located[:MOST_PROBES]:
        lower, upper = (
            np.where(space.spread, u, space.lower),
            np.where(space.spread, u, space.upper),
        )
        lower[i] = upper[i] = max(u[i] - SWAP, space.lower[i])
        jobs.append(Job(u, lower, upper, 0.0, 2.0, most_steps=8))
    if not (held := lanes.solve(jobs, monitor)):
        return None
    job = Job(best_of(held).u, space.lower, space.upper, 0.0, 1.0, most_steps=12)
    job.known = [first.best] if lanes.objective.local else None
    free = lanes.solve([job], monitor)
    rival = free and free[0].usable and free[0].value > first.best.value - RIVAL
    return free[0].u if rival and distance(space, u, free[0].u) > FARTHER else None


def same_curve(problem: Problem, a: np.ndarray, b: np.ndarray) -> bool:
    """Tell whether two distant points' typical individuals are within half an sd of each other."""
    setup = setup_of(problem)
    space = setup.space
    if distance(space, a, b) < FARTHER:
        return False
    natural = space.natural(np.stack([a, b]))
    for condition, rows in setup.groups(3):
        times, predict = np.unique(setup.data.times[rows]), setup.objective.predict
        first, second = (predict(np.where(space.spread, 0, x), times, condition) for x in natural)
        close = np.abs(first.mean - second.mean) <= predict(natural[0], times, condition).sd / 2
        if not close[:, setup.columns].all():
            return False
    return True


def stay_near(ascent: Ascent, monitor: Monitor) -> Ascent:
    """Mark the starts that ended at a mirror of the optimum nearest to the starting values."""
    space, best = setup_of(ascent.problem).space, ascent.best
    origin = space.coordinates(space.vector(ascent.starts[0].begin))
    ends = {i: end_point(space, s) for i, s in enumerate(ascent.starts) if s.outcome == "converged"}
    away = {i: distance(space, end, origin) for i, end in ends.items()}
    rivals = [i for i in ends if ascent.starts[i].loglik > best.value - DECISIVE]
    if not rivals or not best.converged:
        return ascent
    nearest = min(away[i] for i in rivals)
    home = max(
        (i for i in rivals if away[i] < nearest + FARTHER), key=lambda i: ascent.starts[i].loglik
    )
    remote = [i for i in rivals if away[i] >= nearest + FARTHER]
    if not remote:
        return ascent
    found = ascent.lanes.solve([Job(ends[home], space.lower, space.upper, 1.0, 1e-12)], monitor)
    if not found or not found[0].converged:
        return ascent
    errors = Yardstick(space, found[0].u, found[0].fisher, rows=0).errors
    located = np.asarray(space.axes.log)[space.free]

    @functools.cache
    def is_mirror(end: tuple[float, ...]) -> bool:
        apart = (np.abs(np.array(end) - ends[home])[space.free] / errors)[located].max() > APART
        return bool(apart) and same_curve(ascent.problem, ends[home], np.array(end))

    same = SAME + 2 * ascent.lanes.ripple
    mirrors = {i for i in remote if is_mirror(tuple(ends[i].round(2)))}
    if any(ascent.starts[i].loglik > found[0].value + same for i in set(rivals) - mirrors):
        return ascent
    starts = [dataclasses.replace(s, mirror=i in mirrors) for i, s in enumerate(ascent.starts)]
    return ascent._replace(best=found[0], starts=tuple(starts))


def lanes_of(fit: Fit) -> Lanes:
    """Return lanes that keep to the fit's own side of any mirror, and to its mixtures' order."""
    setup = setup_of(fit.problem)
    space = setup.space
    home = space.coordinates(estimates(fit))
    lanes = Lanes(setup.objective.levelled(home, fit.loglik), ordered=True)
    if mirrors := [end_point(space, start) for start in starts_of(fit) if start.mirror]:
        lanes.forbidden = lambda u: any(
            distance(space, u, mirror) < distance(space, u, home) / 2 for mirror in mirrors
        )
    return lanes
