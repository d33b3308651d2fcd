"""Climbs an objective that holds only locally, such as a sum over fixed nodes.

Each round climbs one smooth objective, and then asks whether it holds where the climb ended. If it
does, that is the result. If not, the next round climbs its replacement. A round whose gain the
replacement does not confirm is taken back, and tried again within a smaller box.
"""

from __future__ import annotations

import dataclasses
import functools
from collections.abc import Callable
from typing import TypeAlias

import numpy as np

from nbrandparam.likelihood.objective import Objective
from nbrandparam.optimise import lane_state
from nbrandparam.optimise.jobs import Job, Optimum, Task

# The steps of a round. A rough objective that has just been replaced will not hold for long.
STEPS, FEW_STEPS = 12, 4
WIDEST = 1.5  # The log of the factor by which one round may change a quantity.
FAR = 50.0  # Squared standard errors.
POLISH = 1e-9  # A job's tolerance.
NARROWEST = 0.02  # In standard errors: a box so small is not worth another round.

Runner: TypeAlias = Callable[[list[Job]], Task[list[Optimum]]]  # Does one round of each job.


class Atlas:
    """An objective, with the `most` of its replacements that were used last."""

    def __init__(self, first: Objective, most: int) -> None:
        self.first, self.most = first, most
        self.others: list[Objective] = []
        rough = first.rough()
        self.rough: Atlas | None = Atlas(rough, most) if rough else None

    @functools.cached_property
    def doubt(self) -> float:
        """How far the rough objective may be too low: by chance, and as it is at home."""
        assert self.rough is not None
        rough, home = self.rough.first, self.first.home
        gap = abs(float(self.first.here(home).value - rough.here(home).value))
        return 4 * rough.ripple + 2 * gap if np.isfinite(gap) else np.inf

    def is_far(self, u: np.ndarray) -> bool:
        """Tell whether a point is far from where any of them holds."""
        own = u[: len(self.first.space.start)]
        return min(known.distance(own) for known in (self.first, *self.others)) > FAR

    def near(self, u: np.ndarray, old: Objective | None = None, roughly: bool = False) -> Objective:
        """Return an objective that holds at `u`, by way of an `old` one or else of the nearest."""
        old = old or min([self.first, *self.others], key=lambda known: known.distance(u))
        new = old.near(u, roughly)
        if new is not self.first:
            self.others = [*(known for known in self.others if known is not new), new][-self.most :]
        return new


def _moves(job: Job) -> bool:
    """Tell whether a job does more than evaluate a point."""
    return job.tolerance < np.inf and bool((job.lower < job.upper).any())


class _Climb:
    """One job on its way. `result` is set once it has ended."""

    def __init__(self, job: Job, atlas: Atlas) -> None:
        self.job, self.atlas, self.space = job, atlas, atlas.first.space
        self.u, self.size, self.steps = job.u, len(self.space.start), 0
        self.radius = np.inf  # Of the box, in standard errors.
        # An atlas with nothing rougher is itself the rough one, whose nodes are soon left behind.
        self.moves, self.hasty = _moves(job), atlas.rough is None
        # Only a polish wants digits that the next set of nodes would change.
        least = atlas.first.ripple / 40 if job.tolerance > POLISH else 0.0
        self.tolerance = max(job.tolerance, least)
        self.objective = atlas.near(self._point(job.u), roughly=self.moves)
        self.trail = [] if job.trail is None else job.trail
        self.result: Optimum | None = None

    def _point(self, u: np.ndarray) -> np.ndarray:
        return self.space.off_the_edge(u[: self.size])

    def _set_box(self) -> None:
        own, spread = self.u[: self.size], self.space.spread
        information = np.diagonal(self.objective.here(self._point(self.u)).curvature)
        self.errors = (np.abs(information) + 1e-12) ** -0.5
        # A variance may go to 0 only from close by, because its nodes have to follow it there.
        down = np.where(spread, own * -np.expm1(-2 * WIDEST) + self.errors / 4, WIDEST)
        up = np.where(spread, np.maximum(own, 1) * np.expm1(2 * WIDEST), WIDEST)
        self.lower, self.upper = self.job.lower.copy(), self.job.upper.copy()
        for bound, sign, reach in ((self.lower, -1, down), (self.upper, 1, up)):
            end = own + sign * np.minimum(reach, self.radius * self.errors)
            bound[: self.size] = end.clip(self.job.lower[: self.size], self.job.upper[: self.size])

    def next_round(self) -> Job:
        """Return the job of one round."""
        self._set_box()
        self.begun = len(self.trail)
        return dataclasses.replace(
            self.job,
            u=self.u,
            lower=self.lower,
            upper=self.upper,
            trail=self.trail,
            most_steps=min(FEW_STEPS if self.hasty else STEPS, self.job.most_steps - self.steps),
            tolerance=self.tolerance,
            objective=self.objective,
            hopeless=None,
        )

    def finish_round(self, end: Optimum) -> None:
        """Judge a round by an objective that holds where it ended."""
        job, old = self.job, self.objective
        self.steps += end.steps
        if not (self.moves and end.usable) or any(end is known for known in job.known or ()):
            self.result = end
            return
        point, start = self._point(end.u), self.trail[self.begun]
        new, promised = self.atlas.near(point, old), end.value - start.value
        self.hasty = new is not old and self.atlas.rough is None
        error = 0.0 if new is old else float(new.here(point).value - old.here(point).value)
        boxed = ((end.u <= self.lower) & (end.u > job.lower)).any()
        boxed |= ((end.u >= self.upper) & (end.u < job.upper)).any()
        at_rest = not boxed and end.status != lane_state.EXHAUSTED
        slight = promised < max(job.tolerance, old.ripple / 4)

        taken = (np.abs(end.u - self.u)[: self.size] / self.errors).max()
        confirmed = promised + error >= promised / 4
        self.radius = 2 * self.radius if confirmed else taken / 3
        if promised + error >= 0:
            best, self.u, self.objective = end._replace(value=end.value + error), end.u, new
        else:
            best = start._replace(status=end.status)
            del self.trail[self.begun + 1 :]

        if at_rest and (new is old or slight):
            self.result = best
        elif self.radius < NARROWEST:
            self.result = best._replace(
                status=lane_state.CONVERGED if slight else lane_state.STALLED
            )
        elif self.steps >= job.most_steps:
            self.result = best._replace(status=lane_state.EXHAUSTED)
        elif job.hopeless and job.hopeless(best.value):
            self.result = best._replace(status=lane_state.GIVEN_UP)


def _side_by_side(jobs: list[Job], atlas: Atlas, run: Runner) -> Task[list[Optimum]]:
    climbs = [_Climb(job, atlas) for job in jobs]
    while going := [climb for climb in climbs if climb.result is None]:
        ends = yield from run([climb.next_round() for climb in going])
        for climb, end in zip(going, ends, strict=True):
            climb.finish_round(end)
    return [climb.result for climb in climbs if climb.result]


def in_rounds(jobs: list[Job], atlas: Atlas, run: Runner) -> Task[list[Optimum]]:
    """Take jobs to their ends. Those that start far from all that is known begin roughly."""
    far = [i for i, job in enumerate(jobs) if atlas.rough and _moves(job) and atlas.is_far(job.u)]
    if not (far and atlas.rough):
        return (yield from _side_by_side(jobs, atlas, run))
    trips = [jobs[i].restarted(jobs[i].u, jobs[i].temper, None) for i in far]
    ends = dict(zip(far, (yield from _side_by_side(trips, atlas.rough, run)), strict=True))
    # One by one, so that the nodes drawn for one serve all that have arrived at the same place.
    results = []
    for i, job in enumerate(jobs):
        end = ends.get(i)
        if end and end.converged and end.value < job.wanted - atlas.doubt:
            results.append(end)
            continue
        start = end.u if end and end.usable else job.u
        results += yield from _side_by_side([dataclasses.replace(job, u=start)], atlas, run)
    return results
