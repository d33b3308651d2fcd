"""Runs many optimisations through one vmapped step, refilling each lane as it finishes."""

from __future__ import annotations

import collections
import dataclasses
from collections.abc import Callable, Sequence
from dataclasses import dataclass, field

import numpy as np

from nbrandparam._progress import Monitor
from nbrandparam.likelihood.base import Evaluation
from nbrandparam.likelihood.objective import Objective
from nbrandparam.optimise import lane_state
from nbrandparam.optimise.batching import objectives_at_once
from nbrandparam.optimise.jobs import Job, Optimum, Task, best_of
from nbrandparam.optimise.rounds import Atlas, in_rounds
from nbrandparam.optimise.stepper import Batch, Stepper, lane_of
from nbrandparam.optimise.tempering import tempered
from nbrandparam.optimise.update import Derived, Tether


@dataclass
class _Request:
    task: Task[object]
    left: int
    results: list[Optimum | None] = field(default_factory=list)


def joined_by(point: Optimum, optima: list[Optimum], ripple: float = 0.0) -> Optimum | None:
    """Return the optimum, if any, that a climb is within a standard error of and just below.

    Heights are uncertain by the `ripple`, and places with them. Beyond 1, only places can tell.
    """
    for optimum in optima:
        gap = point.u - optimum.u
        close = np.abs(gap) < (0.2 + ripple) * np.maximum(np.abs(optimum.u), 1)
        near = gap @ optimum.fisher @ gap < 1 + 4 * ripple and close.all()
        if near and (ripple > 1 or -2 * ripple <= optimum.value - point.value < 1 + 2 * ripple):
            return optimum
    return None


class Lanes:
    """A batch of `width` lanes of one objective.

    `ordered` keeps mixture components from swapping. A `derived` quantity adds a coordinate, to
    which the `tether` ties it.
    """

    def __init__(
        self,
        objective: Objective,
        ordered: bool,
        derived: Derived | None = None,
        tether: Tether | None = None,
    ) -> None:
        self.objective, self.space = objective, objective.space
        self.dear, self.ripple, self.enough = (
            objective.likelihood.dear,
            objective.ripple,
            objective.enough,
        )
        self._stepper = stepper = Stepper(objective, ordered, derived, tether)
        self.width = stepper.width * stepper.count
        self.costly = stepper.width == 1  # Whether steps are worth sparing.
        self.forbidden: Callable[[np.ndarray], bool] | None = None  # Where no job may end.
        # A point must be this much higher than an optimum to show that it is none.
        self.resolution = 2e-3 + 2 * self.ripple + 20 * self.enough
        # Less information than this, relative to a quantity's own, is rounding or a rule's error.
        self.flatness = 1e-7 if self.dear else 1e-11
        easing = objective.easing
        self.easing = None if easing is None else np.append(easing, [1.0] * bool(derived))
        self._at_once = objectives_at_once(objective)
        self.atlas = Atlas(objective, 2 * self._at_once)

    def evaluate(self, points: Sequence[np.ndarray]) -> list[Evaluation]:
        """Return the log-likelihood and its derivatives at some points, with no penalty."""
        results: list[Evaluation] = []
        for first in range(0, len(points), self.width):
            some = np.array(points[first : first + self.width])
            padded = np.pad(some, ((0, self.width - len(some)), (0, 0)), mode="edge")
            busy = {lane: self.atlas.near(u) for lane, u in enumerate(some)}
            found = self._stepper.evaluate(padded, np.ones(self.width), busy)
            results += [lane_of(found, lane, some.shape[1]) for lane in busy]
        return results

    def climb(self, jobs: list[Job]) -> Task[list[Optimum]]:
        """Run jobs. One that ends on a bound where slopes mislead is tried again from inside."""
        results = yield from self._run(jobs)
        again = {}
        for i, (job, result) in enumerate(zip(jobs, results, strict=True)):
            inside = self.space.well_inside(result.u, job.lower, job.upper)
            alive = result.usable and result.status != lane_state.GIVEN_UP
            if alive and job.tolerance < np.inf and (inside != result.u).any():
                again[i] = job.restarted(inside, job.temper, trail=None)
        retried = yield from self._run(list(again.values()))
        for i, result in zip(again, retried, strict=True):
            results[i] = best_of([results[i], result])
        for i, result in enumerate(results):
            if self.forbidden and self.forbidden(result.u[: len(self.space.start)]):
                results[i] = result._replace(status=lane_state.INFEASIBLE)
        return results

    def _run(self, jobs: list[Job]) -> Task[list[Optimum]]:
        jobs = [self._within_limits(job) for job in jobs]
        if self.objective.local and not any(job.objective for job in jobs):
            return (yield from in_rounds(jobs, self.atlas, lambda some: tempered(some, None)))
        return (yield from tempered(jobs, self.easing))

    def _within_limits(self, job: Job) -> Job:
        u, size = np.clip(job.u, job.lower, job.upper), len(self.space.start)
        u[:size] = self._stepper.limits.entered(u[:size], job.lower[:size], job.upper[:size])
        return dataclasses.replace(job, u=u)

    def solve(self, jobs: list[Job], monitor: Monitor) -> list[Optimum]:
        """Run jobs to their end. The result is empty if they were cancelled."""
        results: list[Optimum] = []

        def task() -> Task[None]:
            results.extend((yield from self.climb(jobs)))

        self.run([task()], monitor)
        return results

    def run(
        self,
        tasks: Sequence[Task[object]],
        monitor: Monitor,
        report: Callable[[int], None] | None = None,
    ) -> None:
        """Drive tasks until all end or the monitor cancels; `report` gets the number ended."""
        queue: collections.deque[tuple[_Request, int, Job]] = collections.deque()
        begun = ended = 0

        def advance(task: Task[object], results: list[Optimum]) -> None:
            nonlocal ended
            try:
                jobs = task.send(results) if results else next(task)
            except StopIteration:
                ended += 1
                return
            request = _Request(task, len(jobs), [None] * len(jobs))
            queue.extend((request, i, job) for i, job in enumerate(jobs))

        batch = Batch(self._stepper)
        busy: dict[int, tuple[_Request, int, Job]] = {}
        while ended < len(tasks) and not monitor.cancelled:
            # On local objectives the first task goes alone, to leave the rest an optimum.
            at_once = 1 if self.objective.local and not ended else self._at_once
            if begun < min(len(tasks), ended + at_once):
                advance(tasks[begun], [])
                begun += 1
                continue
            for lane in range(self.width):
                if lane not in busy and queue:
                    busy[lane] = queue.popleft()
                    batch.load(lane, busy[lane][2])
            objectives = {lane: job.objective or self.objective for lane, (*_, job) in busy.items()}
            self._stepper.step(batch, objectives)
            for lane, (request, i, job) in list(busy.items()):
                if (result := self._result(batch, lane, job)) and not monitor.cancelled:
                    del busy[lane]
                    request.results[i] = result
                    request.left -= 1
                    if not request.left:
                        advance(request.task, [result for result in request.results if result])
            if report:
                report(ended)

    def _result(self, batch: Batch, lane: int, job: Job) -> Optimum | None:
        """Record a lane's step, and return its job's result if that has ended."""
        if batch.state.iter_num[lane] >= job.most_steps:
            batch.stop(lane, lane_state.EXHAUSTED)
        if job.hopeless and job.hopeless(float(batch.state.value[lane])):
            batch.stop(lane, lane_state.GIVEN_UP)
        point = batch.read(lane)
        if job.trail is not None:
            job.trail.append(point)
        joined = joined_by(point, job.known, self.ripple) if job.known else None
        return joined or (None if point.status == lane_state.RUNNING else point)
