"""Carries a fit on from the best optima of a cheaper search to the exact likelihood's."""

from __future__ import annotations

import dataclasses
import math
from collections.abc import Sequence

import numpy as np

from nbrandparam._progress import Monitor
from nbrandparam.inference.accuracy.refine import (
    BEARABLE,
    Refinement,
)
from nbrandparam.inference.accuracy.shift import evaluate_at
from nbrandparam.inference.fit.arrivals import arrivals, followed, set_aside
from nbrandparam.inference.fit.ascent import Ascent, ascend
from nbrandparam.inference.fit.mirror import DECISIVE, look_for_mirror, stay_near
from nbrandparam.inference.fit.result import end_point
from nbrandparam.inference.fit.settle import EFFORT, LABEL, RIVAL, settle
from nbrandparam.inference.setup import pinned, setup_of
from nbrandparam.likelihood.exact.rules import Rule
from nbrandparam.optimise.jobs import Job, best_of

MOST_SEEDS = 4


def go_on_exactly(
    first: Ascent,
    seed: int,
    monitor: Monitor,
    rule: Rule | None = None,
    afresh: bool = True,
    mirrors: bool = True,
) -> tuple[Ascent, Refinement] | None:
    """Climb the exact likelihood, refining its rule at the top. None if it has no maximum.

    Without `afresh`, the `first` search is trusted to have found the right places. A `rule`
    that is given is tried first, with no fresh start unless no optimum is left. With it, or without
    `mirrors`, no mirror optimum is searched for.
    """
    problem, seek_mirror = first.problem, mirrors and rule is None and len(first.starts) > 1
    seek_mirror &= afresh or first.lanes.objective.local
    space, rules = setup_of(problem).space, setup_of(problem).rules
    groups = arrivals(space, first)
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
    starts = followed([*map(set_aside, first.starts)], groups, ascent.starts)
    ascent = ascent._replace(starts=tuple(starts))
    if seek_mirror and not any(start.mirror for start in first.starts):
        ascent = _with_mirror(first, ascent, seed, monitor)
    if not afresh and not ascent.lanes.objective.local:
        ascent = _without_artefacts(ascent, monitor)
    return settle(stay_near(ascent, monitor), seed, monitor)


def _without_artefacts(ascent: Ascent, monitor: Monitor) -> Ascent:
    """Set aside the optima that owe their lead to a coarse rule's error, as a finer one shows."""
    setup = setup_of(ascent.problem)
    assert setup.rule is not None
    space, finer = setup.space, setup.rules.finer(setup.rule)
    groups = arrivals(space, ascent)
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
    starts = tuple(set_aside(s) if i in false else s for i, s in enumerate(ascent.starts))
    return ascent._replace(best=found[0], starts=starts)


def _with_mirror(first: Ascent, ascent: Ascent, seed: int, monitor: Monitor) -> Ascent:
    """Look for a mirror optimum by the `first` search, and add it as one more start."""
    if (point := look_for_mirror(first, ascent.best.u, monitor)) is None:
        return ascent
    other = ascend(ascent.problem, point[None], seed, monitor, LABEL, (0.75, 0.8))
    if not other.best.converged or other.best.value < ascent.best.value - DECISIVE:
        return ascent
    starts = (*ascent.starts, dataclasses.replace(other.starts[0], extra=True))
    return ascent._replace(best=best_of([ascent.best, other.best]), starts=starts)
