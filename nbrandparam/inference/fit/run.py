"""Runs a fit: by a shortcut to the exact likelihood, or by moment matching and on if need be."""

from __future__ import annotations

import dataclasses
from typing import TYPE_CHECKING

import numpy as np

from nbrandparam._compiler import ahead
from nbrandparam._errors import InputError
from nbrandparam._progress import Cancelled, Monitor
from nbrandparam.data.individuals import is_series, is_summary
from nbrandparam.inference.accuracy.bias import MOST_SHIFT, Bias, is_exact, measure_bias
from nbrandparam.inference.accuracy.refine import affordable
from nbrandparam.inference.accuracy.result import of_exact, of_means, of_surrogate
from nbrandparam.inference.accuracy.simulated import simulated_bias
from nbrandparam.inference.check.findings import Examination
from nbrandparam.inference.check.run import quick_warnings, simulate_briefly
from nbrandparam.inference.diagnosis import explain
from nbrandparam.inference.fit.ascent import Ascent, Stopped, ascend, conclude, unfinished
from nbrandparam.inference.fit.direct import fit_directly, shortcut_for
from nbrandparam.inference.fit.exact import go_on_exactly
from nbrandparam.inference.fit.exchange import with_exchanges
from nbrandparam.inference.fit.mirror import stay_near
from nbrandparam.inference.fit.moved import confirmed, moves
from nbrandparam.inference.fit.result import Fit, accuracy_of, estimates, starts_of
from nbrandparam.inference.setup import pinned, setup_of
from nbrandparam.likelihood.exact.noise import has_normal_noise
from nbrandparam.likelihood.programs import paths_program
from nbrandparam.optimise import lane_state
from nbrandparam.optimise.multistart import SCOUTING, THOROUGH, Starts, starting_points

if TYPE_CHECKING:
    from nbrandparam.inference.problem import Problem

NO_SUPPORT = (
    "Some values lie outside the gamma density's range from every start, so the normal density was "
    "used in its place."
)


def run_fit(
    problem: Problem,
    starts: Starts,
    seed: int,
    monitor: Monitor,
    check: bool = True,
    mirrors: bool = True,
) -> Fit:
    """Fit a problem. Without `check`, only what decides the method is checked.

    Without `mirrors`, no parameters are exchanged, and a fit that goes straight to the exact
    likelihood looks for no mirror at all.
    """
    setup = setup_of(problem)
    points = starting_points(setup.space, starts, seed)
    monitor.update("Compiling", 0)
    if setup.exact:
        setup.rules.first()  # Refuse now what cannot be integrated.
    shortcut = shortcut_for(problem)
    _compile_ahead(problem, check, bool(shortcut))
    try:
        fit = fit_directly(problem, shortcut, points, seed, monitor, mirrors) if shortcut else None
        if fit is None and not has_normal_noise(setup.space):
            reason = explain(problem, setup.space.natural(points[0]))[1]
            raise InputError(f"No start led to a maximum of the likelihood. At the first: {reason}")
        if fit is None:
            first = _match_moments(problem, points, seed, monitor)
            if problem.method != "surrogate":
                if mirrors:
                    first = with_exchanges(first, seed, monitor, SCOUTING, "Fitting")
                first = stay_near(first, monitor)
            fit = choose(problem.method, first, seed, monitor, check)
    except Stopped as stopped:
        return stopped.fit
    if fit.method == "surrogate" and fit.problem.density != problem.density:
        fit = dataclasses.replace(fit, warnings=(*fit.warnings, NO_SUPPORT))
    return checked(fit, monitor) if check else fit


def fit_variant(
    fit: Fit, problem: Problem, starts: Starts, monitor: Monitor, check: bool = False
) -> Fit:
    """Fit a problem with the equations of an earlier fit, such as one with a new correlation.

    A mirror comes from the equations, so if that fit's search found none, none is looked for.
    """
    earlier = starts_of(fit)
    mirrors = len(earlier) == 1 or any(start.mirror for start in earlier)
    found = run_fit(problem, starts, fit.seed, monitor, check, mirrors)
    monitor.stop_if_cancelled()
    return found


def _compile_ahead(problem: Problem, check: bool, direct: bool) -> None:
    """Compile on another core what the later stages will need."""
    setup = setup_of(problem)
    wanted = (check or problem.method != "surrogate") and not is_exact(setup)
    if wanted and not direct and affordable(setup.rules):
        ahead(setup.rules.require(setup.rules.first()).compile)
    if check and (direct or not paths_program(setup.space.system).used):
        ahead(lambda: simulate_briefly(pinned(problem, "exact") if direct else problem))


def _match_moments(problem: Problem, points: np.ndarray, seed: int, monitor: Monitor) -> Ascent:
    """Climb the surrogate. If the gamma density excludes some value throughout, use the normal."""
    surrogate, share = pinned(problem, "surrogate"), (0.0, 0.5)
    effort = THOROUGH if problem.method == "surrogate" else SCOUTING
    if not is_series(problem.data):  # The surrogate may be kept, with every optimum reported.
        effort = THOROUGH._replace(steps=effort.steps)
    first = ascend(surrogate, points, seed, monitor, "Fitting", share, effort)
    if first.best.status == lane_state.INFEASIBLE and problem.density == "gamma":
        natural = setup_of(problem).space.natural(points[0])
        if explain(surrogate, natural)[0] == "support":
            return ascend(
                surrogate.replace(density="normal"), points, seed, monitor, "Fitting", share
            )
    return first


def choose(method: str, first: Ascent, seed: int, monitor: Monitor, check: bool) -> Fit:
    """Keep the surrogate's optimum, or go on to the exact one."""
    setup, automatic = setup_of(first.problem), method == "auto"
    if (method == "surrogate" and not (check and first.best.usable)) or _degenerate(first):
        return _unjudged(first, seed, monitor)
    unchecked = unfinished(first, seed, "The fit was stopped before its likelihood was checked.")
    monitor.update("Checking the approximation", 0.5, lambda: unchecked)
    try:
        bias = None
        if first.best.usable and method != "exact":
            bias = measure_bias(setup, first.lanes, first.best.u, monitor, final=not automatic)
        if bias and method == "surrogate":
            bias = confirmed(bias, first, seed, monitor)
        if bias and (method == "surrogate" or (bias.excess <= 1 and _at_rest(first, bias))):
            return conclude(first, seed, of_surrogate(bias, automatic), monitor)

        if is_summary(setup.data) and first.best.usable:
            return _of_means(first, automatic, seed, monitor)
        obstacle = setup.rules.refusal()
        if not obstacle and method != "exact" and not affordable(setup.rules):
            obstacle = "each of its values would take seconds to compute"
        exact = None if obstacle or method == "surrogate" else go_on_exactly(first, seed, monitor)
        accuracy = exact and of_exact(
            exact[1], automatic, _reason(first, exact[0], bias) * automatic
        )
        if exact and accuracy and (accuracy.trusted or not automatic or not first.best.usable):
            return conclude(exact[0], seed, accuracy, monitor)
        if not first.best.usable:
            return _unjudged(first, seed, monitor)
        if method == "exact":
            raise InputError(
                "The exact likelihood has no maximum from these starts: the model cannot produce "
                "some of the values, or its noise shrinks to 0. Try method='auto'."
            )

        # Without a usable exact likelihood, only simulation can vouch for the surrogate.
        bias = simulated_bias(first.problem, setup.space.natural(first.best.u), seed, monitor)
        if exact and bias.harmful:
            return conclude(exact[0], seed, accuracy, monitor)
        obstacle = obstacle or "its integral does not settle"
        return conclude(first, seed, of_surrogate(bias, automatic, obstacle), monitor)
    except Stopped:
        raise
    except Cancelled:
        raise Stopped(unchecked) from None


def _of_means(first: Ascent, automatic: bool, seed: int, monitor: Monitor) -> Fit:
    """Judge a fit to means by simulation. If need be, go on to the more accurate moments."""
    problem, space = first.problem, first.lanes.space
    bias = simulated_bias(problem, space.natural(first.best.u), seed, monitor)
    if automatic and bias.shift > MOST_SHIFT and problem.moments == "taylor":
        points = np.array([first.best.u, space.coordinates(space.start)])
        finer = ascend(
            problem.replace(moments="quadrature"), points, seed, monitor, "Fitting", (0.9, 0.9)
        )
        if finer.best.converged:
            return _of_means(finer, automatic, seed, monitor)
    return conclude(first, seed, of_means(bias, automatic), monitor)


def _degenerate(first: Ascent) -> bool:
    """Tell whether some value has no variance, so that no likelihood would have a maximum."""
    if first.best.usable:
        return False
    natural = setup_of(first.problem).space.vector(first.starts[0].begin)
    collapsed = first.best.status == lane_state.COLLAPSED
    return collapsed or explain(first.problem, natural)[0] == "variance"


def _at_rest(first: Ascent, bias: Bias) -> bool:
    """Tell whether to keep the surrogate's fit; an exact one may converge where it did not."""
    return first.best.converged or bias.rule is None


def _reason(first: Ascent, exact: Ascent, bias: Bias | None) -> str:
    """Say why moment matching was not enough."""
    if not first.best.converged or bias is None:
        return "moment matching found no maximum"
    if (found := Bias(moves(first, exact), 0.0)).shift > MOST_SHIFT:
        return f"moment matching {found.words()}"
    return "moment matching was not clearly close to it"


def _unjudged(first: Ascent, seed: int, monitor: Monitor) -> Fit:
    if first.best.status != lane_state.INFEASIBLE:
        return conclude(first, seed, None, monitor)
    setup = setup_of(first.problem)
    natural = setup.space.vector(first.starts[0].begin)
    reason = "Its derivatives are not finite. Try other starting values."
    if not np.isfinite(setup.objective.value(natural)):
        reason = explain(first.problem, natural)[1]
    raise InputError(f"No start has a likelihood. At the first: {reason}")


def checked(fit: Fit, monitor: Monitor, examination: Examination | None = None) -> Fit:
    """Add the warnings of a quick check. The model's `examination` may be known already."""
    if all(start.outcome in ("collapsed", "no likelihood") for start in starts_of(fit)):
        return fit
    monitor.update("Checking the fit", 0.95, lambda: fit)
    try:
        found = quick_warnings(
            fit.problem, estimates(fit), fit.seed, accuracy_of(fit), monitor.silent(), examination
        )
    except Cancelled:
        found = ["The fit was not checked against the data."]
    return dataclasses.replace(fit, warnings=(*fit.warnings, *found))
