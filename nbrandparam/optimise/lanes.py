"""Runs many optimisations through one vmapped step, refilling each lane as it finishes."""

from __future__ import annotations

import collections
from collections.abc import Callable, Sequence
from dataclasses import dataclass, field
from typing import TypeAlias

import jax
import numpy as np
from jax import Array

from nbrandparam._compiler import ahead
from nbrandparam._progress import Monitor
from nbrandparam._runtime import to_device
from nbrandparam.likelihood.base import Evaluation
from nbrandparam.likelihood.objective import Objective
from nbrandparam.likelihood.programs import evaluation_program
from nbrandparam.optimise import lane_state
from nbrandparam.optimise.batching import plan_batches, side_by_side
from nbrandparam.optimise.cluster import current_cluster
from nbrandparam.optimise.jobs import Job, Optimum, Task, best_of
from nbrandparam.optimise.labels import order_matrix
from nbrandparam.optimise.lane_state import Goal, State, fresh_state
from nbrandparam.optimise.scouting import Scout
from nbrandparam.optimise.update import Context, Derived, Tether, update_program

Points: TypeAlias = tuple[np.ndarray, np.ndarray]  # Some lanes' coordinates and tempers.
Busy: TypeAlias = dict[int, bool]  # The lanes at work, and whether each is scouting.


@dataclass
class _Request:
    task: Task[object]
    left: int
    results: list[Optimum | None] = field(default_factory=list)


def joined_by(point: Optimum, optima: list[Optimum]) -> Optimum | None:
    """Return the optimum, if any, that a climb is within a standard error of and just below."""
    for optimum in optima:
        gap = point.u - optimum.u
        near = (
            gap @ optimum.fisher @ gap < 1
            and (np.abs(gap) < 0.2 * np.maximum(np.abs(optimum.u), 1)).all()
        )
        if near and 0 <= optimum.value - point.value < 1:
            return optimum
    return None


def _evaluate(objective: Objective, at: Points) -> Evaluation:
    return evaluation_program(objective.likelihood)(*at, objective.space.axes, objective.data)


def _travels(job: Job) -> bool:
    """Tell whether a job does more than evaluate a point, or polish an optimum."""
    return 1e-9 < job.tolerance < np.inf and bool((job.lower < job.upper).any())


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
        likelihood, space = objective.likelihood, objective.space
        layout, spread, size = space.layout, space.spread, len(space.start)
        order, spring = order_matrix(space) * ordered, np.array(tether or Tether(), float)
        context = Context(space.axes, objective.data.slots, order, spring)
        # Wider spreads without skew stretch the gamma's support over more of the data.
        easing = [{"spread": 3.0, "skew": 0.0}.get(q.role, 1.0) for q in space.quantities]
        self._easing = np.array(easing + [1.0] * bool(derived))
        width, count = plan_batches(objective)
        self.skewed, self.width = likelihood.skewed, width * count
        self.space, self.slack, self.dear = space, likelihood.slack, likelihood.dear
        self.costly = width == 1  # Whether steps are worth sparing.
        self.forbidden: Callable[[np.ndarray], bool] | None = None  # Where no job may end.
        self.scout: Scout | None = None  # Only where each lane is evaluated by itself.
        # A point must be this much higher than an optimum to show that it is none.
        self.resolution = (0.1 if self.slack else 2e-3) + objective.ripple + 20 * objective.enough
        self.ripple, self.enough = objective.ripple, objective.enough
        # Less information than this, relative to a quantity's own, is rounding or a rule's error.
        self.flatness = 1e-7 if likelihood.dear else 1e-11
        spread, context = to_device((np.append(spread, [False] * bool(derived)) > 0, context))
        batch = _Batch(self.width, Job(*np.zeros((3, len(spread)))), self)
        points, tempers = batch.u[:, :size], batch.goal.temper
        blank = Evaluation(tempers, points, batch.state.fisher[:, :size, :size], tempers)

        program = update_program(layout if layout.constrained else None, derived)
        example = batch.u, batch.state, batch.goal, spread, blank, context
        if not program.used:
            ahead(lambda: program.ready(*example))
        shared = context.axes, objective.data
        evaluate = evaluation_program(likelihood).ready(points[:width], tempers[:width], *shared)
        update, cluster = program.ready(*example), current_cluster()

        def evaluate_here(call: tuple[Objective, Points]) -> Evaluation:
            return evaluate(*call[1], *shared) if call[0] is objective else _evaluate(*call)

        def evaluate_lanes(points: np.ndarray, tempers: np.ndarray, busy: Busy) -> Evaluation:
            wanted = sorted({lane // width for lane in busy})
            points = space.off_the_edge(points[:, :size])

            scout, calls = self.scout, []
            for part in wanted:
                own = slice(part * width, (part + 1) * width)
                chosen = scout.cheap if scout and busy[part] else objective
                calls.append((chosen, (points[own], tempers[own])))
            found = cluster.map(_evaluate, calls) if cluster else side_by_side(evaluate_here, calls)
            if scout:
                found = [
                    scout.tilted(points[part], own) if busy[part] else own
                    for part, own in zip(wanted, found, strict=True)
                ]
            by_part = dict(zip(wanted, found, strict=True))
            every = [by_part.get(part, found[0]) for part in range(count)]  # Idle lanes get any.
            return jax.tree.map(lambda *pieces: np.concatenate(pieces), *every)

        def step(u: np.ndarray, state: State, goal: Goal, busy: Busy) -> tuple[Array, State]:
            found = evaluate_lanes(np.asarray(state.trial), np.asarray(goal.temper), busy)
            return update(u, state, goal, spread, found, context)

        self._evaluate_lanes, self.step = evaluate_lanes, step

    def evaluate(self, points: Sequence[np.ndarray]) -> list[Evaluation]:
        """Return the log-likelihood and its derivatives at some points, with no penalty."""
        results: list[Evaluation] = []
        for first in range(0, len(points), self.width):
            some = np.array(points[first : first + self.width])
            padded = np.pad(some, ((0, self.width - len(some)), (0, 0)), mode="edge")
            busy = dict.fromkeys(range(len(some)), False)
            found = self._evaluate_lanes(padded, np.ones(self.width), busy)
            results += [Evaluation(*(x[lane] for x in found)) for lane in range(len(some))]
        return results

    def climb(self, jobs: list[Job]) -> Task[list[Optimum]]:
        """Run jobs, by way of the scout if they have some way to go."""
        if self.scout and jobs and all(_travels(job) for job in jobs):
            return (yield from self.scout.climb(jobs, self._climb))
        return (yield from self._climb(jobs))

    def _climb(self, jobs: list[Job]) -> Task[list[Optimum]]:
        """Run jobs. One that ends on a bound where slopes mislead is tried again from inside."""
        results = yield from self._enter_support(jobs)
        again = {}
        for i, (job, result) in enumerate(zip(jobs, results, strict=True)):
            inside = self.space.well_inside(result.u, job.lower, job.upper)
            alive = result.usable and result.status != lane_state.GIVEN_UP
            if alive and job.tolerance < np.inf and (inside != result.u).any():
                again[i] = job.restarted(inside, job.temper, trail=None)
        retried = yield from self._enter_support(list(again.values()))
        for i, result in zip(again, retried, strict=True):
            results[i] = best_of([results[i], result])
        for i, result in enumerate(results):
            if self.forbidden and self.forbidden(result.u[: len(self.space.start)]):
                results[i] = result._replace(status=lane_state.INFEASIBLE)
        return results

    def _enter_support(self, jobs: list[Job]) -> Task[list[Optimum]]:
        """Run jobs. One that starts outside the gamma's support gets in by way of the normal."""
        results = list((yield jobs)) if jobs else []
        lost = {
            i: job.u
            for i, job in enumerate(jobs)
            if self.skewed and job.temper and results[i].status == lane_state.INFEASIBLE
        }

        def again(temper: float, factor: np.ndarray | float) -> Task[dict[int, Optimum]]:
            found = yield [
                jobs[i].restarted(u * factor, temper, jobs[i].trail) for i, u in lost.items()
            ]
            return dict(zip(lost, found, strict=True))

        for temper in (0.0, 0.3, 0.6, 0.8, 0.9, 0.96):
            if lost:
                milder = yield from again(temper, 1)
                lost = {i: result.u for i, result in milder.items() if result.usable}
            for factor in (1, self._easing):
                for i, result in (yield from again(1.0, factor)).items() if lost else ():
                    results[i] = result
                lost = {i: u for i, u in lost.items() if results[i].status == lane_state.INFEASIBLE}
        return results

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
        ended = 0

        def advance(task: Task[object], results: list[Optimum]) -> None:
            nonlocal ended
            try:
                jobs = task.send(results) if results else next(task)
            except StopIteration:
                ended += 1
                return
            request = _Request(task, len(jobs), [None] * len(jobs))
            queue.extend((request, i, job) for i, job in enumerate(jobs))

        for task in tasks:
            advance(task, [])
        if not queue:
            return
        batch = _Batch(self.width, queue[0][2], self)
        busy: dict[int, tuple[_Request, int, Job]] = {}
        while (queue or busy) and not monitor.cancelled:
            for lane in range(self.width):
                if lane not in busy and queue:
                    busy[lane] = queue.popleft()
                    batch.load(lane, busy[lane][2])
            batch.advance(self.step, {lane: job.scouting for lane, (*_, job) in busy.items()})
            for lane, (request, i, job) in list(busy.items()):
                if batch.state.iter_num[lane] >= job.most_steps:
                    batch.stop(lane, lane_state.EXHAUSTED)
                if job.hopeless and job.hopeless(float(batch.state.value[lane])):
                    batch.stop(lane, lane_state.GIVEN_UP)
                if job.trail is not None:
                    job.trail.append(batch.read(lane))
                joined = joined_by(batch.read(lane), job.known) if job.known else None
                if joined or batch.state.status[lane] != lane_state.RUNNING:
                    del busy[lane]
                    request.results[i] = joined or batch.read(lane)
                    request.left -= 1
                    if not request.left:
                        advance(request.task, [result for result in request.results if result])
            if report:
                report(ended)


class _Batch:
    """The lanes' arrays, on the host."""

    def __init__(self, width: int, example: Job, lanes: Lanes) -> None:
        self.slack, self.ripple = lanes.slack, lanes.ripple
        self.least_tolerance = max(1e-6 * lanes.slack, lanes.ripple / 40, lanes.enough)
        self.u, self.state, self.goal = jax.tree.map(
            lambda x: np.repeat(np.asarray(x)[None], width, axis=0), self._fields(example)
        )

    def _fields(self, job: Job) -> tuple[np.ndarray, State, Goal]:
        u = np.clip(job.u, job.lower, job.upper)
        tolerance = max(job.tolerance, self.least_tolerance)
        settings = map(np.array, (job.temper, tolerance, self.slack, self.ripple))
        return u, fresh_state(u), Goal(job.lower, job.upper, *settings)

    def load(self, lane: int, job: Job) -> None:
        self.u[lane], state, goal = self._fields(job)
        for array, value in zip((*self.state, *self.goal), (*state, *goal), strict=True):
            array[lane] = value

    def advance(self, step: Callable[..., tuple[Array, State]], busy: Busy) -> None:
        # An idle lane copies a busy one: left alone it might repeat a slow, failing ODE solve.
        idle = [lane for lane in range(len(self.u)) if lane not in busy]
        self.state.trial[idle] = self.state.trial[next(iter(busy))]
        u, state = step(self.u, self.state, self.goal, busy)
        self.u, self.state = np.array(u), State(*map(np.array, state))

    def stop(self, lane: int, why: int) -> None:
        status = np.asarray(self.state.status)
        if status[lane] == lane_state.RUNNING:
            status[lane] = why

    def read(self, lane: int) -> Optimum:
        s = self.state
        return Optimum(
            self.u[lane].copy(),
            float(s.value[lane]),
            s.gradient[lane].copy(),
            s.fisher[lane].copy(),
            int(s.status[lane]),
            int(s.iter_num[lane]),
        )
