"""Carries a fit on from the surrogate's best optima to the exact likelihood's."""

from __future__ import annotations

import dataclasses
import functools
import math
from collections.abc import Sequence

import numpy as np

from nbrandparam._frozen import frozen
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
from nbrandparam.inference.accuracy.shift import Yardstick, evaluate_at
from nbrandparam.inference.fit.ascent import Ascent, Stopped, ascend, unfinished
from nbrandparam.inference.fit.judge import number_optima
from nbrandparam.inference.fit.mirror import DECISIVE, look_for_mirror, stay_near
from nbrandparam.inference.fit.result import Start, end_point
from nbrandparam.inference.setup import Setup, pinned, setup_of
from nbrandparam.likelihood.exact.reweighted.objective import finer_share
from nbrandparam.likelihood.exact.rules import Rule
from nbrandparam.likelihood.space import Space
from nbrandparam.optimise.jobs import Job, Optimum, best_of
from nbrandparam.optimise.lanes import Lanes, joined_by
from nbrandparam.optimise.multistart import SCOUTING

MOST_SEEDS = 4
MOST_ROUNDS = 4
COSTLY = 0.25  # Seconds per evaluation, above which nodes are added only until they can be trusted.
RIVAL = 10.0  # An optimum within this of the best is climbed again under a finer rule.
VANISHED = 0.01  # Of a variance's start.
EFFORT = SCOUTING._replace(grace=10)
LABEL = "Fitting the exact likelihood"


def _arrivals(space: Space, ascent: Ascent) -> list[list[int]]:
    """Group the starts that ended at one place, best first."""
    starts = number_optima(space, ascent.starts, ascent.best, False, ascent.lanes.ripple)
    groups: dict[int, list[int]] = {}
    for i in sorted(range(len(starts)), key=lambda i: (starts[i].mirror, -starts[i].loglik)):
        if starts[i].loglik > -math.inf and starts[i].outcome != "collapsed":
            groups.setdefault(starts[i].optimum or -1 - i, []).append(i)
    return list(groups.values())


def _followed(
    starts: Sequence[Start], groups: list[list[int]], ends: Sequence[Start]
) -> list[Start]:
    """Let each group of starts end where its one continuation did."""
    followed = list(starts)
    for group, end in zip(groups, ends, strict=True):
        for i in group:
            if end.loglik >= followed[i].loglik or followed[i].outcome != "converged":
                followed[i] = dataclasses.replace(end, begin=starts[i].begin, extra=starts[i].extra)
    return followed


def _set_aside(start: Start) -> Start:
    """Drop a height that belongs to another likelihood."""
    return dataclasses.replace(
        start, loglik=-math.inf, outcome="set aside", trail=frozen([]), optimum=0, mirror=False
    )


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


def go_on_exactly(
    first: Ascent, seed: int, monitor: Monitor, rule: Rule | None = None, afresh: bool = True
) -> tuple[Ascent, Refinement] | None:
    """Climb the exact likelihood, refining its rule at the top. None if it has no maximum.

    Without `afresh`, the `first` search is trusted to have found the right places.
    """
    problem, explore = first.problem, rule is None and len(first.starts) > 1
    explore &= afresh or first.lanes.objective.local
    space, rules = setup_of(problem).space, setup_of(problem).rules
    groups = _arrivals(space, first)
    if first.lanes.objective.local:  # Its heights are rough, but no more.
        least = first.best.value - RIVAL - 10 * first.lanes.ripple
        groups = [group for group in groups if first.starts[group[0]].loglik > least]
    groups = [g for n, g in enumerate(groups) if n < MOST_SEEDS or first.starts[g[0]].mirror]
    points = [end_point(space, first.starts[group[0]]) for group in groups]
    # The surrogate may have led every start astray, so some also begin afresh.
    fresh = MOST_SEEDS if not groups else int(afresh and rule is None)
    for i in range(min(fresh, len(first.starts))):
        groups.append([i])
        points.append(space.coordinates(space.vector(first.starts[i].begin)))

    def climb(rule: Rule, points: Sequence[np.ndarray], share: tuple[float, float]) -> Ascent:
        exact = pinned(problem, "exact", rule, space.natural(points[0]))
        return ascend(exact, np.array(points), seed, monitor, LABEL, share, EFFORT)

    candidates = [rule] if rule else [rules.first()]
    candidates += [rules.coarsest(f) for f in rules.families if f != candidates[0].family]
    for rule in (candidate for candidate in candidates if rules.cost(candidate) < math.inf):
        if (ascent := climb(rule, points, (0.5, 0.75))).best.usable:
            break
    else:
        return None
    starts = _followed([*map(_set_aside, first.starts)], groups, ascent.starts)
    ascent = ascent._replace(starts=tuple(starts))
    if explore and not any(start.mirror for start in first.starts):
        ascent = _with_mirror(first, ascent, seed, monitor)
    if not afresh and not ascent.lanes.objective.local:
        ascent = _without_artefacts(ascent, monitor)
    return settle(stay_near(ascent, monitor), seed, monitor)


def _without_artefacts(ascent: Ascent, monitor: Monitor) -> Ascent:
    """Set aside the optima that owe their lead to a coarse rule's error, as a finer one shows."""
    setup = setup_of(ascent.problem)
    assert setup.rule is not None
    space, finer = setup.space, setup.rules.finer(setup.rule)
    groups = _arrivals(space, ascent)
    if len(groups) < 2 or setup.rules.cost(finer) > BEARABLE * setup.rules.allowance:
        return ascent
    points = [end_point(space, ascent.starts[group[0]]) for group in groups]
    coarse = np.array([ascent.starts[group[0]].loglik for group in groups])
    fine = np.array([found.value for found in evaluate_at(setup.rules.require(finer), points)])
    # A climb seeks out a rule's errors, so the finer one may flatter the point as much again.
    leader = int(np.nan_to_num(fine - np.abs(coarse - fine), nan=-math.inf).argmax())
    if not leader:
        return ascent
    job = Job(points[leader], space.lower, space.upper, 1.0, EFFORT.tolerance, most_steps=20)
    if not (found := ascent.lanes.solve([job], monitor)):
        return ascent
    false = {i for group in groups[:leader] for i in group}
    starts = tuple(_set_aside(s) if i in false else s for i, s in enumerate(ascent.starts))
    return ascent._replace(best=found[0], starts=starts)


def _with_mirror(first: Ascent, ascent: Ascent, seed: int, monitor: Monitor) -> Ascent:
    """Look for a mirror optimum with the surrogate, and add it as one more start."""
    if (point := look_for_mirror(first, ascent.best.u, monitor)) is None:
        return ascent
    other = ascend(ascent.problem, point[None], seed, monitor, LABEL, (0.75, 0.8))
    if not other.best.converged or other.best.value < ascent.best.value - DECISIVE:
        return ascent
    starts = (*ascent.starts, dataclasses.replace(other.starts[0], extra=True))
    return ascent._replace(best=best_of([ascent.best, other.best]), starts=starts)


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
        groups = [g for g in _arrivals(space, ascent) if ascent.starts[g[0]].loglik > top - RIVAL]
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
        kept = [_set_aside(s) if i in redone else s for i, s in enumerate(ascent.starts)]
        ascent, rule = (
            stay_near(again._replace(starts=tuple(_followed(kept, groups, again.starts))), monitor),
            found.rule,
        )
        if again.lanes.objective.local:
            return _finish_on_finer_nodes(ascent, seed, monitor)
    return ascent, found


def _finish_on_finer_nodes(
    ascent: Ascent, seed: int, monitor: Monitor
) -> tuple[Ascent, Refinement]:
    """Climb the last bit on more nodes, drawn anew. How far that moves the top is its error."""
    setup = setup_of(ascent.problem)
    space, rules, rule = setup.space, setup.rules, setup.rule
    assert rule is not None
    level = rule.level
    while True:
        monitor.update("Refining the integral", 0.8, functools.partial(unfinished, ascent, seed))
        old, witness = ascent.best, rules.witness(rule)
        problem = pinned(ascent.problem, "exact", rule, space.natural(old.u))
        lanes = Lanes(setup_of(problem).reported, ordered=False)
        job = Job(old.u, space.lower, space.upper, tolerance=1e-9, most_steps=EFFORT.steps)
        if not (found := lanes.solve([job], monitor)):
            raise Stopped(unfinished(ascent, seed))
        if not (best := found[0]).usable:
            return ascent, Refinement(rule, old.value)
        yardstick = Yardstick(space, best.u, best.fisher, len(setup.data))
        shifts = yardstick.in_errors(np.zeros(len(space.free)), (old.u - best.u)[space.free])
        shift, level = shifts.max(initial=0) * finer_share(witness.level - level), witness.level
        error = lanes.objective.disagreement(ascent.lanes.atlas.near(old.u), old.u)
        errors = Refinement(rule, best.value, error, shift, size=size_of(rules))
        ascent = Ascent(problem, lanes, best, _moved(ascent, best))

        while rules.witness(rule := rules.finer(rule)).level <= witness.level:
            pass
        cost = rules.cost(rules.witness(rule)) / rules.allowance
        # The finer nodes give the value. More of the coarser ones would only slow what follows.
        wanted = worth(cost)._replace(loglik=ROUGH.loglik) if cost <= COSTLY else TRUSTED
        if errors.excess(wanted) <= 1 or cost > BEARABLE:
            return ascent, errors


def _moved(ascent: Ascent, best: Optimum) -> tuple[Start, ...]:
    """Let the starts that reached the top follow it, and the others keep their distance below."""
    space, rise = ascent.lanes.space, best.value - ascent.best.value
    starts = []
    for start in ascent.starts:
        end = ascent.best._replace(u=end_point(space, start), value=start.loglik)
        if not start.mirror and joined_by(end, [ascent.best], ascent.lanes.ripple):
            start = dataclasses.replace(
                start, end=space.named(space.natural(best.u)), loglik=best.value
            )
        else:
            start = dataclasses.replace(start, loglik=start.loglik + rise)
        starts.append(start)
    return tuple(starts)
