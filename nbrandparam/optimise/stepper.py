"""One step of a whole batch of lanes: evaluate every trial, and run the compiled update."""

from __future__ import annotations

from typing import TypeAlias

import jax
import numpy as np

from nbrandparam._compiler import ahead
from nbrandparam._runtime import to_device
from nbrandparam._threads import side_by_side
from nbrandparam.likelihood.base import Evaluation
from nbrandparam.likelihood.objective import Objective
from nbrandparam.optimise import lane_state
from nbrandparam.optimise.batching import plan_batches
from nbrandparam.optimise.cluster import current_cluster
from nbrandparam.optimise.jobs import Job, Optimum
from nbrandparam.optimise.lane_state import Goal, State, fresh_state
from nbrandparam.optimise.limits import Limits
from nbrandparam.optimise.update import Derived, Spring, Tether, update_program

Busy: TypeAlias = dict[int, Objective]  # The lanes at work, and what each climbs.
# Where new groups or correlations compile no evaluation, they should compile no update either.
SLOTS = 24
LIGHT = 1e6  # Bytes of nodes. With fewer, threads would only wait for Python's lock.


def _evaluate(objective: Objective, at: tuple[np.ndarray, np.ndarray]) -> Evaluation:
    return objective.batch(*at)


class Stepper:
    """What all batches of one objective share. They have `count` parts of `width` lanes each."""

    def __init__(
        self, objective: Objective, ordered: bool, derived: Derived | None, tether: Tether | None
    ) -> None:
        self.objective, self.space = objective, objective.space
        self.width, self.count = plan_batches(objective)
        self.limits, self.cluster = Limits(self.space, ordered), current_cluster()
        self.size = len(self.space.start)
        self.used = self.size + bool(derived)
        self.slots = (
            -(-self.size // SLOTS) * SLOTS if objective.local and not derived else self.used
        )
        spring = Spring(self.space.axes, np.array(tether, float)) if derived else None
        spread = np.pad(self.space.spread, (0, self.slots - self.size))
        self._spread, self._spring = to_device((spread, spring))

        program, batch = update_program(derived), Batch(self)
        example = batch.u, batch.state, batch.goal, self._spread, self._blank(), self._spring
        ahead(lambda: program.ready(*example))
        objective.compile(self.width)
        self._update = program.ready(*example)

    def _blank(self) -> Evaluation:
        lanes, n = self.width * self.count, self.slots
        return Evaluation(
            np.zeros(lanes), np.zeros((lanes, n)), np.zeros((lanes, n, n)), np.ones(lanes)
        )

    def evaluate(self, points: np.ndarray, tempers: np.ndarray, busy: Busy) -> Evaluation:
        """Evaluate the parts that have a busy lane."""
        points, width, size = self.space.off_the_edge(points[:, : self.size]), self.width, self.size
        parts = {lane // width * width: objective for lane, objective in sorted(busy.items())}
        calls = [(own, (points[i : i + width], tempers[i : i + width])) for i, own in parts.items()]
        if self.cluster:
            found = self.cluster.map(_evaluate, calls)
        elif 0 < self.objective.bytes < LIGHT:
            found = [_evaluate(*call) for call in calls]
        else:
            found = side_by_side(lambda call: _evaluate(*call), calls)
        value, gradient, curvature, narrowest = map(np.asarray, self._blank())
        for i, own in zip(parts, found, strict=True):
            part = slice(i, i + width)
            value[part], gradient[part, :size], curvature[part, :size, :size], narrowest[part] = own
        return Evaluation(value, gradient, curvature, narrowest)

    def step(self, batch: Batch, busy: Busy) -> None:
        """Move every busy lane on."""
        trials, size = np.asarray(batch.state.trial), self.size
        # An idle lane copies a busy one: left alone it might repeat a slow, failing ODE solve.
        trials[[lane for lane in range(len(trials)) if lane not in busy]] = trials[next(iter(busy))]
        found = self.evaluate(trials, np.asarray(batch.goal.temper), busy)
        for lane in busy if self.limits else ():
            own = self.limits.penalised(trials[lane, :size], lane_of(found, lane, size))
            value, gradient, curvature, _ = map(np.asarray, found)
            value[lane], gradient[lane, :size], curvature[lane, :size, :size] = own[:3]

        u, state = self._update(batch.u, batch.state, batch.goal, self._spread, found, self._spring)
        batch.u, batch.state = np.array(u), State(*map(np.array, state))
        trials, promises = np.asarray(batch.state.trial), np.asarray(batch.state.error)
        for lane in busy if self.limits else ():
            here = batch.u[lane]
            if (share := self.limits.allowed(here[:size], trials[lane, :size])) < 1:
                trials[lane] = here + share * (trials[lane] - here)
                promises[lane] *= share


def lane_of(found: Evaluation, lane: int, size: int) -> Evaluation:
    """Return one lane's evaluation, in its first `size` coordinates."""
    value, gradient, curvature, narrowest = (field[lane] for field in found)
    return Evaluation(value, gradient[:size], curvature[:size, :size], narrowest)


class Batch:
    """The lanes' arrays, on the host. Spare coordinates are held at 0."""

    def __init__(self, stepper: Stepper) -> None:
        self.stepper = stepper
        lanes, idle = stepper.width * stepper.count, Job(*np.zeros((3, stepper.used)))
        self.u, self.state, self.goal = jax.tree.map(
            lambda x: np.repeat(np.asarray(x)[None], lanes, axis=0), self._fields(idle)
        )

    def _fields(self, job: Job) -> tuple[np.ndarray, State, Goal]:
        u, lower, upper = table = np.zeros((3, self.stepper.slots))
        table[:, : len(job.u)] = job.u, job.lower, job.upper
        tolerance = max(job.tolerance, self.stepper.objective.enough)
        return u, fresh_state(u), Goal(lower, upper, np.array(job.temper), np.array(tolerance))

    def load(self, lane: int, job: Job) -> None:
        """Start a job in a lane."""
        self.u[lane], state, goal = self._fields(job)
        for array, value in zip((*self.state, *self.goal), (*state, *goal), strict=True):
            array[lane] = value

    def stop(self, lane: int, why: int) -> None:
        """End a lane's job, unless it has ended."""
        status = np.asarray(self.state.status)
        if status[lane] == lane_state.RUNNING:
            status[lane] = why

    def read(self, lane: int) -> Optimum:
        """Return a lane's best point."""
        state, n = self.state, self.stepper.used
        return Optimum(
            self.u[lane, :n].copy(),
            float(state.value[lane]),
            np.array(state.gradient[lane, :n]),
            np.array(state.fisher[lane, :n, :n]),
            int(state.status[lane]),
            int(state.iter_num[lane]),
        )
