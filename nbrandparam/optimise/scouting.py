"""Lets a cheap likelihood walk most of the way, so that a dear one need only finish.

Every result is still the dear likelihood's own optimum.
"""

from __future__ import annotations

import dataclasses
from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from nbrandparam.likelihood.base import Evaluation
from nbrandparam.likelihood.objective import Objective
from nbrandparam.optimise.jobs import Job, Optimum, Task

SAME = 0.02  # In log-likelihood, and in squared standard errors: two walks that ended at one place.
HOPELESS = 10.0  # A walk that ends so far below another is not finished.
MOST_STEPS = 30  # A coarse rule's ripples can keep a walk from ever settling.
TOLERANCE = 5e-4  # The finish follows a search that had converged, so little is left to gain.


class _Walk(NamedTuple):
    scouted: Optimum
    finished: Optimum


class Scout:
    """A `cheap` objective, tilted to have the slope of the `dear` one at a point."""

    def __init__(self, cheap: Objective, dear: Objective, u: np.ndarray) -> None:
        self.cheap, inside = cheap, cheap.space.off_the_edge(u)
        self._tilt = np.nan_to_num(dear.evaluate(inside).gradient - cheap.evaluate(inside).gradient)
        self._tilt[(u <= cheap.space.lower) | (u >= cheap.space.upper)] = 0
        self._origin, self._walks = u, dict[bytes, list[_Walk]]()

    def tilted(self, u: np.ndarray, found: Evaluation) -> Evaluation:
        """Tilt what the cheap objective gave at a point."""
        # The tilt levels off, or it would pull a flat direction to its bound.
        bend = np.tanh(self._tilt * (u - self._origin))
        return found._replace(
            value=found.value + bend.sum(), gradient=found.gradient + self._tilt * (1 - bend**2)
        )

    def climb(
        self, jobs: list[Job], run: Callable[[list[Job]], Task[list[Optimum]]]
    ) -> Task[list[Optimum]]:
        """Scout with every job, and finish those that end somewhere new and high."""
        scouted = yield from run([_as_scout(job) for job in jobs])
        results: dict[int, Optimum] = {}
        for i in sorted(range(len(jobs)), key=lambda i: -np.nan_to_num(scouted[i].value)):
            job, end = jobs[i], scouted[i]
            walks = self._walks.setdefault(job.lower.tobytes() + job.upper.tobytes(), [])
            if earlier := next((walk for walk in walks if _covers(walk, end)), None):
                results[i] = earlier.finished
                continue
            if end.usable:
                job = dataclasses.replace(job, u=end.u, tolerance=max(job.tolerance, TOLERANCE))
            (results[i],) = yield from run([job])
            if end.converged and results[i].converged:
                walks.append(_Walk(end, results[i]))
        return [results[i] for i in range(len(jobs))]


def _as_scout(job: Job) -> Job:
    steps, tolerance = min(job.most_steps, MOST_STEPS), max(job.tolerance, SAME / 10)
    return dataclasses.replace(job, scouting=True, tolerance=tolerance, most_steps=steps)


def _covers(walk: _Walk, end: Optimum) -> bool:
    """Tell whether finishing from an end could give no more than an earlier walk did."""
    drop, gap = walk.scouted.value - end.value, end.u - walk.scouted.u
    same = abs(drop) < SAME and gap @ walk.scouted.fisher @ gap < SAME
    return end.usable and bool(same or (end.converged and drop > HOPELESS))
