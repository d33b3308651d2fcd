"""Replaces a fit when a later analysis shows that its optimum, or its likelihood, will not do."""

from __future__ import annotations

import math
from collections.abc import Sequence
from typing import TYPE_CHECKING, NamedTuple

import numpy as np

from nbrandparam._progress import Cancelled, Monitor
from nbrandparam.inference.accuracy.bias import MOST_END_SHIFT, end_biases
from nbrandparam.inference.accuracy.refine import AFFORDABLE, HARMLESS, TRUSTED, errors_of, refine
from nbrandparam.inference.accuracy.result import Accuracy, of_exact
from nbrandparam.inference.accuracy.shift import FarPoint
from nbrandparam.inference.fit.ascent import Ascent, Stopped, ascend, conclude
from nbrandparam.inference.fit.exact import go_on_exactly
from nbrandparam.inference.fit.result import accuracy_of, estimates, starts_of
from nbrandparam.inference.fit.run import checked, choose
from nbrandparam.inference.fit.settle import settle
from nbrandparam.inference.setup import setup_of
from nbrandparam.likelihood.exact.rules import Rule, Rules
from nbrandparam.optimise import lane_state
from nbrandparam.optimise.jobs import Optimum
from nbrandparam.optimise.lanes import Lanes

if TYPE_CHECKING:
    from nbrandparam.inference.fit.result import Fit
    from nbrandparam.inference.problem import Problem


def _again(fit: Fit, problem: Problem, points: list[np.ndarray], monitor: Monitor) -> Ascent:
    try:
        return ascend(problem, np.array(points), fit.seed, monitor.silent(), "Fitting", (0, 1))
    except Stopped:
        raise Cancelled from None


def _finish(fit: Fit, ascent: Ascent, accuracy: Accuracy | None, monitor: Monitor) -> Fit:
    new = conclude(ascent, fit.seed, accuracy, monitor.silent())
    return checked(new, monitor.silent()) if accuracy_of(fit) else new


def _as_ascent(fit: Fit) -> Ascent:
    setup = setup_of(fit.problem)
    u = setup.space.coordinates(estimates(fit))
    lanes = Lanes(setup.objective.levelled(u, fit.loglik), ordered=False)
    (top,) = lanes.evaluate([u])
    status = lane_state.CONVERGED if fit.converged else lane_state.STALLED
    best = Optimum(u, fit.loglik, np.asarray(top.gradient), np.asarray(top.curvature), status, 0)
    return Ascent(fit.problem, lanes, best, starts_of(fit))


def refit(fit: Fit, u: np.ndarray, monitor: Monitor) -> Fit:
    """Fit again from a point that proved better than the fit's optimum."""
    setup, accuracy = setup_of(fit.problem), accuracy_of(fit)
    ascent = _again(fit, fit.problem, [u.clip(setup.space.lower, setup.space.upper)], monitor)
    ascent = ascent._replace(starts=starts_of(fit) + ascent.starts)
    method = "auto" if accuracy and accuracy.automatic else fit.method
    if not setup.exact:
        new = choose(method, ascent, fit.seed, monitor.silent(), check=bool(accuracy))
        return checked(new, monitor.silent()) if accuracy else new
    ascent, found = settle(ascent, fit.seed, monitor.silent())
    reason = accuracy.reason if accuracy else ""
    return _finish(fit, ascent, of_exact(found, method == "auto", reason), monitor)


def exact_fit(fit: Fit, reason: str, monitor: Monitor, rule: Rule | None = None) -> Fit | None:
    """Carry a fit on to the exact likelihood, or to another of its rules; None if that fails."""
    accuracy = accuracy_of(fit)
    found = go_on_exactly(_as_ascent(fit), fit.seed, monitor.silent(), rule)
    if found is None:
        return None
    automatic = accuracy is not None and accuracy.automatic
    return _finish(fit, found[0], of_exact(found[1], automatic, reason), monitor)


class Review(NamedTuple):
    """A fit to start again from, if there is a better one; otherwise a doubt by name."""

    better: Fit | None
    doubts: dict[str, str]


def _fine_enough(rules: Rules, rule: Rule, error: float) -> Rule:
    """Return the nodes that should make an end's error harmless, since every try costs a sweep."""
    for _ in range(2):
        if error <= HARMLESS.end or rules.cost(rules.finer(rule)) > AFFORDABLE * rules.allowance:
            break
        rule, error = rules.finer(rule), error / math.sqrt(2)
    return rule


def review(fit: Fit, far: Sequence[FarPoint], monitor: Monitor, may_refit: bool = True) -> Review:
    """Test the likelihood at the far points on which an answer rests."""
    setup, accuracy = setup_of(fit.problem), accuracy_of(fit)
    if not far or accuracy is None or not accuracy.trusted:
        return Review(None, {})
    u, better = setup.space.coordinates(estimates(fit)), None
    if setup.rule and setup.objective.local:
        errors = errors_of(setup, setup.rule, u, monitor, far).ends
        most, fault = TRUSTED.end, "the error of the integral"
        finer = _fine_enough(setup.rules, setup.rule, max(errors.values(), default=0))
        if finer != setup.rule and may_refit:
            better = exact_fit(fit, accuracy.reason, monitor, finer)
    elif setup.rule:
        found = refine(setup, setup.rule, u, monitor, far)
        if found.rule != setup.rule:
            better = exact_fit(fit, accuracy.reason, monitor, found.rule) if may_refit else None
            found = errors_of(setup, setup.rule, u, monitor, far)
        errors, most, fault = found.ends, TRUSTED.end, "the error of the integral"
    elif accuracy.rule:
        errors = end_biases(setup, accuracy.rule, u, far, monitor)
        most, fault = MOST_END_SHIFT, "moment matching"
        worst = max(errors, key=errors.__getitem__)
        if errors[worst] > most and accuracy.automatic and may_refit:
            reason = f"moment matching fails away from the optimum, for {worst}"
            better = exact_fit(fit, reason, monitor)
    else:
        return Review(None, {})
    if better and better.converged and (known := accuracy_of(better)) and known.trusted:
        return Review(better, {})
    doubts = {
        name: f"Far from the optimum, {fault} changes the answer by {error:.2g} standard errors."
        for name, error in errors.items()
        if error > most
    }
    return Review(None, doubts)


def news(first: Fit, last: Fit, subject: str, where: str) -> list[str]:
    """Warn that a result rests on another fit than the one it was asked of, if that matters."""
    if last.method != first.method:
        return [
            "Moment matching is good near the optimum but not farther out, so the fit was carried "
            f"on to the exact likelihood. {subject} on that fit, {where}; use it from here on."
        ]
    same_rule = setup_of(first.problem).rule == setup_of(last.problem).rule
    ripple = setup_of(last.problem).objective.ripple
    if last.loglik > first.loglik + (2e-3 + ripple if same_rule else TRUSTED.loglik):
        return [
            f"The fit was not at the maximum: the log-likelihood rose from {first.loglik:.3f} to "
            f"{last.loglik:.3f}. {subject} on the better fit, {where}; use that one from here on."
        ]
    return []
