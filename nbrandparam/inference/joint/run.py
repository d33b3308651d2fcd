"""Sweeps two quantities: the first one's profile, and then cuts across it, all in one batch."""

from __future__ import annotations

import dataclasses
import math
from collections.abc import Callable
from typing import TYPE_CHECKING

import numpy as np

from nbrandparam._errors import InputError, require_level, require_name
from nbrandparam._frozen import frozen
from nbrandparam._progress import Cancelled, Monitor
from nbrandparam.inference.accuracy.shift import FarPoint
from nbrandparam.inference.fit.result import is_sound
from nbrandparam.inference.fit.revise import news, review
from nbrandparam.inference.joint.contours import drop_of
from nbrandparam.inference.joint.result import STOPPED, JointProfile
from nbrandparam.inference.profile.curves import Curve
from nbrandparam.inference.profile.run import MOST_REFITS, go_on, ground_of
from nbrandparam.inference.profile.sweep import BetterOptimum, Ground, Side
from nbrandparam.optimise.curvature import rough_covariance
from nbrandparam.optimise.jobs import Job, Optimum, Task, best_of

if TYPE_CHECKING:
    from nbrandparam.inference.fit.result import Fit

CUTS, DEAR_CUTS = 10, 5  # On each side of the estimate.
NAME = "the region"


class _Sweep:
    """The points around one fit."""

    def __init__(self, ground: Ground, names: tuple[str, str]) -> None:
        self.ground, self.both = ground, [ground.space.index[name] for name in names]
        error = np.sqrt(np.abs(np.diagonal(rough_covariance(ground.top.fisher))))[self.both[0]]
        self.ridge = Curve(names[0], ground, error)
        self.cuts: list[list[Side]] = []
        self.planned, self.lost = 0, 0

    def run(self, monitor: Monitor, report: Callable[[int], None]) -> None:
        lanes = self.ground.lanes
        lanes.run([side.trace() for side in self.ridge.sides], monitor, report)
        count, tasks = DEAR_CUTS if lanes.dear else CUTS, []
        for side in self.ridge.sides:
            first, last = side.points[0].place, side.place(side.crossing())
            if side.reason in ("failed", ""):
                last = side.points[-1].place
            # Cuts crowd towards the end, where a contour turns. A bound gets one of its own.
            shares = np.sin(np.linspace(0, np.pi / 2, count + 1))[1 : count + (side.end is None)]
            tasks += [self._cut(side, first + s * (last - first)) for s in shares if last > first]
        tasks.insert(0, self._cut(side, first))
        self.planned = len(tasks)
        lanes.run(tasks, monitor, report)
        sides = [side for cut in self.cuts for side in cut]
        lanes.run([side.trace() for side in sides], monitor, report)

    def _cut(self, along: Side, place: float) -> Task[None]:
        """Find the best point with the first quantity held, and prepare to go both ways from it."""
        ground, (i, j) = self.ground, self.both
        lower, upper = ground.lower.copy(), ground.upper.copy()
        lower[i] = upper[i] = along.coordinate(place)
        nearest = sorted(along.points, key=lambda point: abs(point.place - place))[:2]
        jobs = [Job(point.result.u, lower, upper) for point in nearest]
        origin = best_of((yield from ground.lanes.climb(jobs)))
        if not origin.usable:
            self.lost += 1
        elif ground.depth(origin.value) < ground.z:
            held = dataclasses.replace(ground, lower=lower, upper=upper)
            others = np.arange(len(lower)) != i
            variances = np.diagonal(rough_covariance(origin.fisher * np.outer(others, others)))
            error = math.sqrt(abs(variances[j]))
            self.cuts.append([Side(held, j, sign, error, origin) for sign in (-1, 1)])

    @property
    def done(self) -> float:
        ended = sum(bool(side.reason) for cut in self.cuts for side in cut)
        return 0.1 * self.ridge.done + 0.45 * ended / max(self.planned, 1)

    def points(self) -> np.ndarray:
        found: list[Optimum] = [p.result for cut in self.cuts for s in cut for p in s.points]
        # The ridge's points outside the region tell where that ends.
        floor = self.ground.z - 2e-3
        found += [
            p.result
            for side in self.ridge.sides
            for p in side.points
            if self.ground.depth(p.value) > floor
        ]
        natural = self.ground.space.natural
        rows = [[*natural(r.u)[self.both], r.value] for r in found if r.usable]
        return np.unique(np.reshape(rows, (-1, 3)), axis=0)

    def faults(self) -> list[str]:
        reasons = [s.reason for cut in (self.ridge.sides, *self.cuts) for s in cut]
        found = [STOPPED] if "" in reasons or not self.cuts else []
        if self.lost or "failed" in reasons:
            found.append("Optimisation failed in places, so the region may be too small.")
        edge = [
            s.points[-1].result.u
            for c in (self.ridge.sides, *self.cuts)
            for s in c
            if s.reason == "bound"
        ]
        space = self.ground.space
        chosen = any(set(space.at_chosen_bound(u)) & set(self.both) for u in edge)
        if chosen or "other bound" in reasons:
            found.append("In places the bounds end the region, and not the data.")
        return found

    def far_points(self) -> list[FarPoint]:
        """Return the region's two tips, and the ends of a few cuts."""
        ends = [side.end for cut in self.cuts[:: max(len(self.cuts) // 3, 1)] for side in cut]
        far = [FarPoint(NAME, end.result.u, 0.0, self.ground.z + 2) for end in ends if end]
        return far + [point._replace(name=NAME) for point in self.ridge.far_points()]


def run_joint(fit: Fit, first: str, second: str, level: float, monitor: Monitor) -> JointProfile:
    """Sweep a pair; refit and start again if a better optimum or likelihood turns up."""
    level, asked = require_level(level), fit
    for name in (first, second):
        require_name(name, fit.problem.names, "an estimated quantity")
    if first == second:
        raise InputError(f"Name two different quantities. For {first} alone, use profile().")

    def result(*faults: str) -> JointProfile:
        doubt = ["The fit is not reliable, and neither is this region."] * (not is_sound(fit))
        warnings = [*doubt, *faults, *sweep.faults(), *news(asked, fit, "This rests", ".fit")]
        return JointProfile(fit, (first, second), level, tuple(warnings), frozen(sweep.points()))

    monitor.update("Compiling", 0)
    slack = 0.0
    for attempt in range(MOST_REFITS + 1):
        try:
            ground = ground_of(fit, math.sqrt(2 * drop_of(level)), monitor, slack)
            if not ground.top.usable:
                raise InputError("The likelihood has no maximum here, so there is no region.")
            sweep = _Sweep(ground, (first, second))
            sweep.run(monitor, lambda _, s=sweep: monitor.update("Profiling", s.done, result))  # type: ignore[misc]
        except BetterOptimum as better:
            fit, slack = go_on(fit, better, slack, monitor)
            continue
        try:
            monitor.update("Checking the region's edge", 0.99)
            revised, doubts = review(fit, sweep.far_points(), monitor, attempt < MOST_REFITS)
        except Cancelled:
            return result("The likelihood was not checked at the region's edge.")
        if revised is None:
            return result(*doubts.values())
        fit = revised
    raise InputError("Every refit was beaten again. Fit with more starts, or simplify the model.")
