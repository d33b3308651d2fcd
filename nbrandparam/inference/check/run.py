"""Checks a likelihood against exact simulation, a better likelihood, and the data."""

from __future__ import annotations

import dataclasses
import math
from typing import TYPE_CHECKING, Any, NamedTuple

import numpy as np

from nbrandparam._errors import require_count
from nbrandparam._frozen import FrozenDict
from nbrandparam._progress import Monitor
from nbrandparam.data.individuals import is_series, is_summary
from nbrandparam.inference.accuracy.bias import Bias, is_exact, measure_bias
from nbrandparam.inference.accuracy.refine import errors_of, refine
from nbrandparam.inference.accuracy.result import Accuracy
from nbrandparam.inference.accuracy.shift import Yardstick, sound
from nbrandparam.inference.accuracy.simulated import simulated_bias
from nbrandparam.inference.check.examine import examine
from nbrandparam.inference.check.findings import Examination
from nbrandparam.inference.check.gaps import (
    MOST_SCATTER,
    Sample,
    measure_gaps,
    predict_samples,
    simulate_samples,
    solvability,
    worst_dependence,
)
from nbrandparam.inference.check.remedy import find_joint_remedy, find_remedy
from nbrandparam.inference.check.result import Check, Gap
from nbrandparam.inference.fit.ascent import ascend
from nbrandparam.inference.fit.moved import confirmed
from nbrandparam.inference.setup import setup_of
from nbrandparam.optimise.lanes import Lanes

if TYPE_CHECKING:
    from nbrandparam.inference.problem import Problem

QUICK = 2048  # Individuals simulated after every fit.
USE_EXACT = "Use method='exact', or method='auto' to let the fit choose."


class _Shapes(NamedTuple):
    """How well the predicted distributions match exact simulation."""

    gaps: list[Gap]
    close: bool  # Each output by itself,
    joint: bool  # and those that are measured together.
    fault: str


def _compare_shapes(
    problem: Problem, natural: np.ndarray, samples: list[Sample]
) -> tuple[_Shapes, list[str]]:
    """Compare the distributions; also return the predictions' own warnings."""
    predictions = predict_samples(problem, natural, samples)
    gaps = measure_gaps(problem, samples, predictions)
    worst, exact = max(gaps, key=lambda gap: gap.excess), setup_of(problem).exact
    excess, where = (1.0, "") if exact else worst_dependence(problem, samples, predictions)
    fault = ""
    if worst.excess > 1:
        fault = f"the CDFs differ by {worst.gap:.3f}, and {worst.tolerance:.3f} is tolerable"
        if f"{worst.gap:.3f}" == f"{worst.tolerance:.3f}":
            fault = f"the CDFs differ by {worst.gap:.3f}, which is just over what is tolerable"
        if worst.gap <= worst.tolerance:
            fault = f"its mean or sd is off by {worst.bias * worst.rows**0.5:.1f} standard errors"
        what = (
            "The predicted distribution differs from exact simulation, so bands and residuals"
            if exact
            else "The surrogate fails its check against exact simulation, so estimates and "
            "intervals"
        )
        fault = f"{what} may be wrong: for {worst.where}, {fault}."
    elif excess > MOST_SCATTER:
        fault = (
            f"The surrogate misses the shape of the dependence between {where}, so estimates of "
            "spreads may be biased and their intervals too narrow."
        )
    limits = next((list(p.warnings) for p in predictions if p.warnings), [])
    return _Shapes(gaps, worst.excess <= 1, excess <= MOST_SCATTER, fault), limits


def _may_blame_model(problem: Problem, close: bool, trusted: bool) -> bool:
    """Tell whether a misfit cannot be the approximation's.

    For snapshots the predicted distributions must be `close` to exact simulation. A subject's own
    curve needs no such prediction, if the likelihood is exact.
    """
    if not is_series(problem.data):
        return close
    return trusted and (close or setup_of(problem).exact)


def simulate_briefly(problem: Problem) -> None:
    """Compile what `quick_warnings` needs."""
    start = setup_of(problem).space.start
    predict_samples(problem, start, simulate_samples(problem, start, 512, 0, Monitor(), False))


def quick_warnings(
    problem: Problem,
    natural: np.ndarray,
    seed: int,
    accuracy: Accuracy | None,
    monitor: Monitor,
    examination: Examination | None = None,
) -> list[str]:
    """Check a fit against a small simulation and against the data."""
    samples = simulate_samples(problem, natural, QUICK, seed, monitor, thorough=False)
    warnings, trusted = solvability(problem, natural, samples)[1], not accuracy or accuracy.trusted
    close = trusted or problem.method == "exact"
    # Where the method was left to us, the shift has decided, and a gap is nothing to act on.
    if problem.method == "surrogate" and not (accuracy and accuracy.automatic):
        shapes, limits = _compare_shapes(problem, natural, samples)
        if shapes.fault:
            warnings.insert(0, f"{shapes.fault} Run check() to find a setting that mends it.")
        warnings, close = warnings + limits, shapes.close
    if _may_blame_model(problem, close, trusted):
        warnings += (examination or examine(problem, natural, monitor)).texts
    return warnings


def _bias(problem: Problem, natural: np.ndarray, seed: int, monitor: Monitor) -> Bias:
    """Return how far a better likelihood than the one in use would move the estimates."""
    setup = setup_of(problem)
    space = setup.space
    u = space.coordinates(natural).clip(space.lower, space.upper)
    monitor.update("Comparing likelihoods", 0.8)
    if setup.exact:
        if setup.rule:
            found = errors_of(setup, setup.rule, u, monitor)
        else:
            found = refine(setup, setup.rules.first(), u, monitor)
        return Bias({"an estimate": found.shift}, 0.0, rule=found.rule)
    if is_exact(setup) or not space.names:
        return Bias({}, 0.0, 0.0)
    # Away from the optimum the data's misfit would swamp the comparison.
    if _from_optimum(problem, natural) < 0.1:
        bias = measure_bias(setup, Lanes(setup.objective, ordered=False), u, monitor)
        if bias and bias.is_rough:
            matched = ascend(problem, u[None], seed, monitor.silent(), "Fitting", (0, 1))
            return confirmed(bias, matched, seed, monitor)
        if bias:
            return bias
    bias = simulated_bias(problem, natural, seed, monitor)
    # Means have no better likelihood, and their fit says how much wider its intervals should be.
    return dataclasses.replace(bias, width=0.0) if is_summary(problem.data) else bias


def _from_optimum(problem: Problem, natural: np.ndarray) -> float:
    """Return how many standard errors Newton's step from some values would be."""
    setup = setup_of(problem)
    space = setup.space
    u = space.coordinates(natural).clip(space.lower, space.upper)
    if not space.names or not sound(here := setup.objective.evaluate(space.off_the_edge(u))):
        return math.inf
    yardstick = Yardstick(space, u, here.curvature, rows=0)
    return float(np.abs(yardstick.step(here.gradient) / yardstick.errors).max())


def _advise(
    problem: Problem, natural: np.ndarray, samples: list[Sample], shapes: _Shapes, monitor: Monitor
) -> tuple[dict[str, Any], str]:
    """Find what mends a surrogate. In a time series none of its own settings reliably does."""
    remedy: dict[str, Any] = {}
    advice = ""
    if shapes.fault and not is_series(problem.data):
        find = find_joint_remedy if shapes.close else find_remedy
        remedy, advice = find(problem, natural, samples, monitor)
    if refusal := setup_of(problem).rules.refusal():
        rest = f"There is no exact likelihood to use: {refusal}."
        return remedy, f"{advice} {rest}".strip()
    if remedy:
        return remedy, f"{advice} So does method='exact'."
    return {"method": "exact"}, f"{advice} {USE_EXACT}".strip()


def run_check(problem: Problem, natural: np.ndarray, n: int, seed: int, monitor: Monitor) -> Check:
    """Check a likelihood, and look for what mends it."""
    n, seed = require_count(n, "n", 500, 1_000_000), require_count(seed, "seed", 0)
    setup = setup_of(problem)
    samples = simulate_samples(problem, natural, n, seed, monitor, thorough=True)
    shapes, limits = _compare_shapes(problem, natural, samples)
    solvable, warnings = solvability(problem, natural, samples)
    bias = _bias(problem, natural, seed, monitor)

    faults = [shapes.fault] * bool(shapes.fault)
    remedy: dict[str, Any] = {}
    if bias.harmful:
        who = "the error of the integral" if setup.exact else "moment matching"
        faults.append(f"The approximation changes the answer: {who} {bias.words()}.")
    advice = "Nothing to change: a better likelihood would give the same answer."
    if faults and setup.exact:
        advice = "Let fewer parameters vary, or give the noise a lower bound."
    elif faults:
        remedy, advice = _advise(problem, natural, samples, shapes, monitor)
    if faults:
        faults[-1] += f" {advice}"
    if shapes.close and not solvable:
        advice = "Keep the parameters where the model can be solved, as with rp.LogNormal."

    monitor.update("Checking the model", 0.95)
    fitted = _from_optimum(problem, natural) < 0.5
    found = examine(problem, natural, monitor, fitted, bands_hold=shapes.close)
    if not _may_blame_model(problem, shapes.close, not bias.harmful):
        found = dataclasses.replace(found, findings=())
    return Check(
        problem=problem,
        values=setup.space.named(natural),
        # A shift that comes of the dependence between outputs is reported as that.
        ok=bool(shapes.close and solvable and not (bias.harmful and shapes.joint)),
        joint_ok=shapes.joint,
        distance=max(gap.gap for gap in shapes.gaps),
        advice=advice,
        remedy=FrozenDict(remedy),
        data_ok=not found.fails,
        coverage=found.coverage,
        warnings=(*found.texts, *faults, *warnings, *limits),
        seed=seed,
        _simulated=n,
        _gaps=tuple(shapes.gaps),
        _scores=found.quantiles,
        shift=bias.shift,
        width_change=bias.width,
        _examination=found,
    )
