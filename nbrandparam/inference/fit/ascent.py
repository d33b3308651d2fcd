"""Climbs one likelihood from several starts, and turns the result into a `Fit`."""

from __future__ import annotations

import dataclasses
from typing import TYPE_CHECKING, NamedTuple

import numpy as np

from nbrandparam._frozen import FrozenDict, frozen
from nbrandparam._progress import Cancelled, Monitor
from nbrandparam.inference.accuracy.refine import exact_loglik
from nbrandparam.inference.accuracy.result import Accuracy
from nbrandparam.inference.fit.judge import judge, number_optima
from nbrandparam.inference.fit.result import STOPPED, Fit, Start, estimates, near_zero
from nbrandparam.inference.setup import pinned, setup_of
from nbrandparam.likelihood.objective import Objective
from nbrandparam.likelihood.space import Space
from nbrandparam.optimise import lane_state
from nbrandparam.optimise.curvature import flat_quantities, interior, observed_covariance
from nbrandparam.optimise.jobs import Job, Optimum, best_of
from nbrandparam.optimise.lanes import Lanes, joined_by
from nbrandparam.optimise.multistart import THOROUGH, Effort, search

if TYPE_CHECKING:
    from nbrandparam.inference.problem import Problem


class Ascent(NamedTuple):
    """Where some starts ended. `problem` is pinned to the likelihood that they climbed."""

    problem: Problem
    lanes: Lanes
    best: Optimum
    starts: tuple[Start, ...]


class Stopped(Cancelled):
    """A fit was cancelled; `fit` is what it had reached."""

    def __init__(self, fit: Fit) -> None:
        self.fit = fit


def ascend(
    problem: Problem,
    points: np.ndarray,
    seed: int,
    monitor: Monitor,
    label: str,
    share: tuple[float, float],
    effort: Effort = THOROUGH,
    objective: Objective | None = None,
) -> Ascent:
    """Climb from every point. Progress runs over a `share` of the whole, under a `label`.

    An `objective` stands in for the problem's own.
    """
    objective = objective or setup_of(problem).objective
    space, lanes = objective.space, monitor.wait_for(lambda: Lanes(objective, ordered=False))

    def so_far(trails: list[list[Optimum]]) -> Fit | None:
        ends = [trail[-1] for trail in trails if trail and trail[-1].usable]
        if not ends:
            return None
        return unfinished(
            Ascent(problem, lanes, best_of(ends), _record(space, points, trails)), seed
        )

    def report(done: float, trails: list[list[Optimum]]) -> None:
        monitor.update(label, share[0] + done * (share[1] - share[0]), lambda: so_far(trails))

    trails = search(lanes, space, points, monitor, report, effort)
    if not monitor.cancelled:
        best = best_of(trail[-1] for trail in trails)
        if best.status != lane_state.INFEASIBLE:
            # A fresh curvature at the best point guards against a stop that came too early.
            steps = effort.steps if lanes.dear else THOROUGH.steps
            job = Job(best.u, space.lower, space.upper, 1.0, 1e-12, most_steps=steps)
            polished = lanes.solve([job], monitor)
            best = best_of([*polished, best])
        for trail in trails if lanes.enough else ():  # They stopped short of the last digits.
            if trail[-1].converged and joined_by(trail[-1], [best], lanes.ripple):
                trail.append(best)
    if monitor.cancelled:
        raise Stopped(partial) if (partial := so_far(trails)) else Cancelled
    return Ascent(problem, lanes, best, _record(space, points, trails))


def unfinished(ascent: Ascent, seed: int, warning: str = STOPPED) -> Fit:
    """Return the best point as a fit that claims nothing more."""
    space = setup_of(ascent.problem).space
    values = space.named(space.natural(ascent.best.u))
    return Fit(
        problem=ascent.problem,
        values=values,
        loglik=ascent.best.value,
        converged=False,
        standard_errors=FrozenDict(dict.fromkeys(values, np.nan)),
        warnings=(warning,),
        seed=seed,
        _starts=ascent.starts,
    )


def conclude(ascent: Ascent, seed: int, accuracy: Accuracy | None, monitor: Monitor) -> Fit:
    """Add the standard errors, and say what is doubtful."""
    problem, lanes, best, starts = ascent
    setup, fit = setup_of(problem), unfinished(ascent, seed)
    space = setup.space
    covariance = observed_covariance(lanes, space, best, monitor)
    errors = np.sqrt(np.diagonal(covariance)) * np.abs(space.slope(best.u))
    if monitor.cancelled:
        raise Stopped(fit)
    flat = flat_quantities(best.fisher, interior(space, best.u), lanes.flatness)
    starts = number_optima(space, starts, best, bool(flat.size), lanes.ripple)
    warnings, notes = judge(problem, best, starts, flat)
    if open_signs := near_zero(space, estimates(fit), errors[space.free]):
        names = ", ".join(space.quantities[i].name for i in open_signs)
        warnings.append(
            f"The data do not settle the sign of {names}, but default bounds keep the sign of the "
            "start, in profiles and posteriors too. If the other sign is possible, allow it with "
            "rp.Estimate(..., bounds=...)."
        )
    if accuracy:
        (notes if accuracy.trusted else warnings).insert(0, accuracy.statement)
        warnings += filter(None, [accuracy.caution])
    if setup.exact and best.usable:
        if not setup.objective.local:
            problem = pinned(problem, "exact", setup.rule, estimates(fit))
        loglik = exact_loglik(setup_of(problem), estimates(fit))
        fit = dataclasses.replace(fit, problem=problem, loglik=loglik)
    elif setup.levels and best.usable:  # Later integrals over the shifts start from here.
        fit = dataclasses.replace(fit, problem=pinned(problem, "surrogate", None, estimates(fit)))
    return dataclasses.replace(
        fit,
        converged=best.converged,
        standard_errors=space.named(errors),
        warnings=tuple(warnings),
        _starts=starts,
        _notes=tuple(notes),
        _accuracy=accuracy,
        _covariance=frozen(covariance),
    )


def _record(space: Space, points: np.ndarray, trails: list[list[Optimum]]) -> tuple[Start, ...]:
    return tuple(
        Start(
            space.named(space.natural(point)),
            space.named(space.natural(trail[-1].u)),
            trail[-1].value,
            lane_state.OUTCOMES[trail[-1].status],
            frozen([step.value for step in trail]),
        )
        for point, trail in zip(points, trails, strict=True)
        if trail
    )
