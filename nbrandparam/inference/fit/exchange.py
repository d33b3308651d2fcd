"""Climbs again from the top with two parameters exchanged, where that leaves the curve as it is.

Such a mirror can be far higher, if only one of the two varies, and scattered starts reach it only
by luck. But it is easy to foresee: one solve of the typical individual tries every pair at once.
"""

from __future__ import annotations

import dataclasses
import itertools
import math

import numpy as np

from nbrandparam._progress import Cancelled, Monitor
from nbrandparam.inference.fit.ascent import Ascent, Stopped, ascend, unfinished
from nbrandparam.inference.fit.mirror import FARTHER, MOST_PROBES, RIVAL, distance
from nbrandparam.inference.fit.result import end_point
from nbrandparam.inference.predict.simulation import TIMES, exact_outputs
from nbrandparam.inference.setup import Setup, setup_of
from nbrandparam.likelihood.space import Space
from nbrandparam.optimise.jobs import best_of
from nbrandparam.optimise.multistart import Effort
from nbrandparam.population.draws import draw
from nbrandparam.population.shifts import PLAIN

ALIKE = 1e-5  # Curves this close, relative to their height, differ only by the solver's error.


def with_exchanges(
    first: Ascent, seed: int, monitor: Monitor, effort: Effort, label: str
) -> Ascent:
    """Add a start for each exchange of two parameters that rivals the top."""
    if len(first.starts) < 2 or not first.best.converged:
        return first
    setup, space = setup_of(first.problem), first.lanes.space
    ends = [end_point(space, start) for start in first.starts if start.outcome == "converged"]
    try:
        points = monitor.wait_for(lambda: _exchanged(setup, space.natural(first.best.u)))
        points = [u for u in points if all(distance(space, u, end) > FARTHER / 2 for end in ends)]
        if not points:
            return first
        new, objective = np.array(points[:MOST_PROBES]), first.lanes.objective
        other = ascend(first.problem, new, seed, monitor, label, (0.5, 0.5), effort, objective)
    except Cancelled:
        raise Stopped(unfinished(first, seed)) from None
    rivals = [
        dataclasses.replace(start, extra=True)
        for start in other.starts
        if start.outcome == "converged" and start.loglik > first.best.value - RIVAL
    ]
    if not rivals:
        return first
    return first._replace(best=best_of([first.best, other.best]), starts=(*first.starts, *rivals))


def _exchanged(setup: Setup, natural: np.ndarray) -> list[np.ndarray]:
    """Return the coordinates after each exchange that keeps the typical curve and the bounds."""
    space, names = setup.space, setup.space.system.parameters
    free = {q.parameter for q, log in zip(space.quantities, space.axes.log, strict=True) if log}
    pairs = list(itertools.combinations([i for i, name in enumerate(names) if name in free], 2))
    for condition, rows in setup.groups(3):
        values = space.local(np.where(space.spread, 0, natural), condition)
        typical = draw(space.layout, values, 1, 1, np.random.default_rng(0))[0, 0]
        pairs = [(a, b) for a, b in pairs if _far_apart(typical[a], typical[b])]
        if not pairs:
            return []
        every = np.unique(setup.data.times[rows])
        times = every[np.linspace(0, len(every) - 1, TIMES).round().astype(int)]
        p = np.tile(typical, (len(pairs) + 1, TIMES, 1))
        for i, (a, b) in enumerate(pairs, 1):
            p[i, :, a], p[i, :, b] = typical[b], typical[a]
        curves = exact_outputs(space.system, (), p, times, space.layout.course(values), Monitor())
        home, *others = curves[..., setup.columns]
        alike = [(np.abs(own - home) <= ALIKE * np.abs(home).max(axis=0)).all() for own in others]
        pairs = list(itertools.compress(pairs, alike))

    points = []
    for a, b in pairs:
        ratio = typical[b] / typical[a]
        moved = _rescaled(space, _rescaled(space, natural, a, ratio), b, 1 / ratio)
        inside = moved.clip(space.low, space.high)
        if (inside == moved)[~space.spread].all():
            points.append(space.coordinates(inside))
    return points


def _far_apart(a: float, b: float) -> bool:
    """Tell whether scattered starts could miss the exchange of two values of one sign."""
    return a * b > 0 and abs(math.log(a / b)) > FARTHER


def _rescaled(space: Space, natural: np.ndarray, parameter: int, factor: float) -> np.ndarray:
    """Multiply a parameter by a factor: its typical values, and any spreads in its own units."""
    roles = ["location", "median"] + ["spread"] * (space.layout.scale(parameter) == PLAIN)
    name = space.system.parameters[parameter]
    own = [q.parameter == name and q.role in roles for q in space.quantities]
    return np.where(own, natural * factor, natural)
