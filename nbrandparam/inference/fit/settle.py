"""Refines the exact likelihood at a fit's top, and climbs again, until neither changes."""

from __future__ import annotations

import functools

import numpy as np

from nbrandparam._progress import Cancelled, Monitor
from nbrandparam.inference.accuracy.refine import (
    BEARABLE,
    ROUGH,
    TRUSTED,
    Refinement,
    refine,
    size_of,
    worth,
)
from nbrandparam.inference.accuracy.shift import Yardstick
from nbrandparam.inference.fit.arrivals import arrivals, followed, moved_to, set_aside
from nbrandparam.inference.fit.ascent import Ascent, Stopped, ascend, unfinished
from nbrandparam.inference.fit.mirror import stay_near
from nbrandparam.inference.fit.result import end_point
from nbrandparam.inference.setup import Setup, pinned, setup_of
from nbrandparam.likelihood.exact.reweighted.objective import finer_share
from nbrandparam.optimise.jobs import Job
from nbrandparam.optimise.lanes import Lanes
from nbrandparam.optimise.multistart import SCOUTING

MOST_ROUNDS = 4
COSTLY = 0.25  # Seconds per evaluation, above which nodes are added only until they can be trusted.
RIVAL = 10.0  # An optimum within this of the best is climbed again under a finer rule.
VANISHED = 0.01  # Of a variance's start.
EFFORT = SCOUTING._replace(grace=10)
LABEL = "Fitting the exact likelihood"


def _with_noise(setup: Setup, u: np.ndarray) -> np.ndarray | None:
    """Return a point with its vanished noises back at their starts; None if there are none.

    A coarse rule's wide kernels can stand in for the noise, which a finer rule then lacks.
    """
    space = setup.space
    noises = {setup.model.parameters[i] for i in setup.rules.on_nodes.noises}
    is_noise = np.array([q.parameter in noises for q in space.quantities]) & space.spread
    start = space.coordinates(space.start)
    gone = is_noise & (u < VANISHED * start)
    return np.where(gone, start, u) if gone.any() else None


def settle(ascent: Ascent, seed: int, monitor: Monitor) -> tuple[Ascent, Refinement]:
    """Refine the rule at the top and climb again, until neither changes."""
    setup = setup_of(ascent.problem)
    space, rules, rule = setup.space, setup.rules, setup.rule
    assert rule is not None
    if setup.objective.local:
        return _finish_on_finer_nodes(ascent, seed, monitor)
    for rounds in range(MOST_ROUNDS + 1):
        rough = rounds == 0  # A coarse rule's optimum may be harder to integrate than the true one.
        monitor.update("Refining the integral", 0.8, functools.partial(unfinished, ascent, seed))
        try:
            found = refine(setup_of(ascent.problem), rule, ascent.best.u, monitor, roughly=rough)
            if rough and found.rule == rule:
                found = refine(setup_of(ascent.problem), rule, ascent.best.u, monitor)
        except Cancelled:
            raise Stopped(unfinished(ascent, seed)) from None
        if found.rule == rule:
            break
        if rounds == MOST_ROUNDS:
            return ascent, Refinement(rule, ascent.best.value)
        top = ascent.best.value
        groups = [g for g in arrivals(space, ascent) if ascent.starts[g[0]].loglik > top - RIVAL]
        points = [end_point(space, ascent.starts[group[0]]) for group in groups]
        if not groups:  # The last polish rose far above every start.
            highest = max(range(len(ascent.starts)), key=lambda i: ascent.starts[i].loglik)
            groups, points = [[highest]], [ascent.best.u]
        if (revived := _with_noise(setup, points[0])) is not None:
            if rules.cost(found.rule) > BEARABLE:  # It can still lose the noise again.
                points[0] = revived
            else:
                groups, points = [*groups, groups[0]], [*points, revived]
        finer = pinned(ascent.problem, "exact", found.rule, space.natural(points[0]))
        again = ascend(finer, np.array(points), seed, monitor, LABEL, (0.8, 0.9))
        if not again.best.usable:
            return ascent, Refinement(rule, ascent.best.value)
        redone = {i for group in groups for i in group}
        kept = [set_aside(s) if i in redone else s for i, s in enumerate(ascent.starts)]
        ascent, rule = (
            stay_near(again._replace(starts=tuple(followed(kept, groups, again.starts))), monitor),
            found.rule,
        )
        if again.lanes.objective.local:
            return _finish_on_finer_nodes(ascent, seed, monitor)
    return ascent, found


def _finish_on_finer_nodes(
    ascent: Ascent, seed: int, monitor: Monitor
) -> tuple[Ascent, Refinement]:
    """Climb the last bit on more nodes, drawn anew.

    Their share of how far that moves the top is its error.
    """
    setup = setup_of(ascent.problem)
    space, rules, rule = setup.space, setup.rules, setup.rule
    assert rule is not None
    level = rule.level
    while True:
        monitor.update("Refining the integral", 0.8, functools.partial(unfinished, ascent, seed))
        old, witness = ascent.best, rules.witness(rule)
        # The problem keeps the coarser rule, for later climbs. The top is its finer witness's.
        problem = pinned(ascent.problem, "exact", rule, space.natural(old.u))
        lanes = Lanes(setup_of(problem).reported, ordered=False)
        job = Job(old.u, space.lower, space.upper, tolerance=1e-9, most_steps=EFFORT.steps)
        if not (found := lanes.solve([job], monitor)):
            raise Stopped(unfinished(ascent, seed))
        if not (best := found[0]).usable:
            return ascent, Refinement(rule, old.value)
        yardstick = Yardstick(space, best.u, best.fisher, len(setup.data))
        shifts = yardstick.away(old.u)
        shift, level = shifts.max(initial=0) * finer_share(witness.level - level), witness.level
        error = lanes.objective.disagreement(ascent.lanes.atlas.near(old.u), old.u)
        errors = Refinement(rule, best.value, error, shift, size=size_of(rules))
        ascent = Ascent(problem, lanes, best, moved_to(ascent, best))

        rule = rules.finer(rule)
        while rules.witness(rule).level <= witness.level:  # Several rules may share a witness.
            rule = rules.finer(rule)
        cost = rules.cost(rules.witness(rule)) / rules.allowance
        # The finer nodes give the value. More of the coarser ones would only slow what follows.
        wanted = worth(cost)._replace(loglik=ROUGH.loglik) if cost <= COSTLY else TRUSTED
        if errors.excess(wanted) <= 1 or cost > BEARABLE:
            return ascent, errors
