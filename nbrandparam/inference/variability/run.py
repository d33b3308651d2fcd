"""Tests each spread against zero, and shares out the outputs' variance."""

from __future__ import annotations

import math
from typing import TYPE_CHECKING, NamedTuple

import numpy as np
from scipy import special

from nbrandparam._frozen import FrozenDict, frozen
from nbrandparam._progress import Cancelled, Monitor
from nbrandparam.inference.accuracy.shift import FarPoint
from nbrandparam.inference.diagnosis import explain
from nbrandparam.inference.fit.mirror import lanes_of
from nbrandparam.inference.fit.result import accuracy_of, estimates, optimum_points
from nbrandparam.inference.fit.revise import news, refit, review
from nbrandparam.inference.setup import setup_of
from nbrandparam.inference.variability.result import Variability
from nbrandparam.likelihood.distribution import OutputDistribution
from nbrandparam.likelihood.treatment import Condition, describe_condition
from nbrandparam.optimise.jobs import Job, Optimum, Task, best_of
from nbrandparam.optimise.lanes import Lanes
from nbrandparam.optimise.multistart import scatter

if TYPE_CHECKING:
    from nbrandparam.inference.fit.result import Fit
    from nbrandparam.inference.problem import Problem


MOST_CONDITIONS = 24
# Outside these, p is above 0.16 or below 0.0002, and an error changes no verdict.
DEPTHS = (1.0, 3.5)
FAR_DOWN = 30.0  # Nodes that hold at a point do not err by so much of the log-likelihood.


class SpreadTests(NamedTuple):
    """The tests by name, the fit that they rest on, and any doubt about its likelihood."""

    fit: Fit
    statistics: dict[str, float]
    p_values: dict[str, float]
    doubts: dict[str, str]


def boundary_p_value(statistic: float, partners: int) -> float:
    """Return the p-value for a variance at 0 that takes `partners` other quantities with it.

    This is the mixture of Self and Liang (1987), and of Stram and Lee (1994).
    """
    if statistic < 1e-6:
        return 1.0
    fewer = special.chdtrc(partners, statistic) if partners else 0.0
    return float(fewer + special.chdtrc(partners + 1, statistic)) / 2


def _without(fit: Fit, lanes: Lanes, monitor: Monitor) -> dict[int, Optimum]:
    """Fit with each spread held at 0 in turn."""
    space, u = setup_of(fit.problem).space, setup_of(fit.problem).space.coordinates(estimates(fit))
    distant = [space.coordinates(space.start), *optimum_points(fit)[1:4]]
    nearby = list(scatter(space, u, np.array([0.05, 0.1, 0.3]), np.random.default_rng(fit.seed)))
    found = {}

    def task(i: int) -> Task[None]:
        lower, upper = space.lower.copy(), space.upper.copy()
        alone = space.quantities[i].by is None and len(space.layout.components) == 1
        held = [i, *(j for j in space.partners(i) if alone and lower[j] <= 0 <= upper[j])]
        lower[held] = upper[held] = 0  # Its partners then mean nothing, and would only wander.
        (first,) = yield from lanes.climb([Job(u, lower, upper)])
        if u[i] == 0 and first.converged:
            found[i] = first
            return
        known = [first] if lanes.ripple and first.converged else None
        wanted = first.value if first.converged else -np.inf
        # So far down, only another optimum could change the verdict, and not a nearby start.
        hopeless = known and first.value < fit.loglik - FAR_DOWN
        others = [
            Job(start, lower, upper, known=known, wanted=wanted)
            for start in (distant if hopeless else distant + nearby)
        ]
        found[i] = best_of([first, *(yield from lanes.climb(others))])

    spreads = space.free[space.spread[space.free]]
    tasks = [task(i) for i in spreads]
    lanes.run(tasks, monitor, lambda done: monitor.update("Testing spreads", done / len(tasks)))
    if monitor.cancelled:
        raise Cancelled
    return {i: found[i] for i in spreads}


def spread_tests(fit: Fit, monitor: Monitor) -> SpreadTests:
    """Test each spread against 0, on a better fit if one turns up."""
    space, lanes = setup_of(fit.problem).space, lanes_of(fit)
    nulls, resolution = _without(fit, lanes, monitor), lanes.resolution
    if nulls and (top := best_of(nulls.values())).usable and top.value > fit.loglik + resolution:
        fit = refit(fit, top.u, monitor)
        nulls = _without(fit, lanes_of(fit), monitor)
    for attempt in range(3):
        far = [
            FarPoint(space.quantities[i].name, null.u, *DEPTHS)
            for i, null in nulls.items()
            if null.usable and not (lanes.objective.local and fit.loglik - null.value > FAR_DOWN)
        ]
        better, doubts = review(fit, far, monitor, may_refit=attempt < 2)
        if better is None:
            break
        fit, nulls = better, _without(better, lanes_of(better), monitor)
    accuracy = accuracy_of(fit)
    withhold = accuracy is not None and (accuracy.automatic or fit.method == "exact")
    statistics, p_values = {}, {}
    for i, null in nulls.items():
        statistic = max(round(2 * (fit.loglik - null.value), 6), 0.0)
        p = boundary_p_value(statistic, len(space.partners(i)))
        if null.value == -np.inf:
            # Only exact values rule out a variance of 0; censored ones may all agree with it.
            data = fit.problem.data
            exact = set(data.times[(data.censoring == 0).all(axis=1)]) == set(data.times)
            hopeless = exact and explain(fit.problem, space.natural(null.u))[0] == "variance"
            statistic, p = (math.inf, 0.0) if hopeless else (math.nan, math.nan)
        elif not null.converged and (p < 0.05 or not null.usable):
            statistic = p = math.nan  # The statistic is only an upper limit.
        in_doubt = space.quantities[i].name in doubts or (accuracy and not accuracy.trusted)
        if not fit.converged or (withhold and in_doubt):
            statistic = p = math.nan
        statistics[space.quantities[i].name], p_values[space.quantities[i].name] = statistic, p
    return SpreadTests(fit, statistics, p_values, doubts)


def _shares(
    problem: Problem, natural: np.ndarray, times: np.ndarray, condition: Condition
) -> dict[str, np.ndarray]:
    """Average what a source adds when it comes first and when it comes last.

    While sources interact at most in pairs, as Taylor moments do, that is the Shapley value.
    """
    space = setup_of(problem).space
    owner = np.array([q.level or q.parameter for q in space.quantities])
    listed = space.spread & ~np.isin(np.arange(len(owner)), list(space.hidden))

    # With fewer degrees of freedom, heavy tails have no variance to speak of.
    tails = np.array([q.role == "tails" for q in space.quantities])
    natural = np.where(tails, np.maximum(natural, 3), natural)

    def predicted(off: np.ndarray) -> OutputDistribution:
        values = np.where(space.spread & off, 0, natural)
        return setup_of(problem).objective.predict(values, times, condition)

    def counting(found: OutputDistribution) -> np.ndarray:
        counted = np.isin(range(len(found.outputs)), list(space.system.counts))
        return (
            counted * np.tensordot(found.weights, found.scatter.own, 1)
            if found.scatter
            else 0 * counted
        )

    def variance(off: np.ndarray) -> np.ndarray:
        found = predicted(off)
        return found.sd**2 - counting(found)

    total, between = variance(~space.spread), variance(space.spread)
    parts = {
        name: (variance(owner != name) - between + total - variance(owner == name)) / 2
        for name in dict.fromkeys(owner[listed].tolist())
    }
    mixed = list(dict.fromkeys(q.parameter for q in space.quantities if q.role == "weight"))
    if mixed:
        name = mixed[0] if len(mixed) == 1 else "subpopulation"
        parts[name] = parts.get(name, 0) + between
    if space.system.counts:
        parts["counting"] = counting(predicted(~space.spread))
    with np.errstate(invalid="ignore", divide="ignore"):
        return {name: part / sum(parts.values()) for name, part in parts.items()}


def measure_variability(fit: Fit, monitor: Monitor) -> Variability:
    """Test the spreads and share out the variance."""
    monitor.update("Compiling", 0)
    better, statistics, p_values, doubts = spread_tests(fit, monitor)
    warnings = [*news(fit, better, "This rests", ".fit"), *better.warnings]
    warnings += [f"{name}: {doubt}" for name, doubt in doubts.items()]
    problem, seen = better.problem, np.unique(fit.problem.data.times)
    times = np.linspace(seen[0], seen[-1], 41)
    times = np.unique(
        np.concatenate([times, seen]).round(12).clip(seen[0]) if len(seen) < 24 else times
    )
    conditions = [condition for condition, _ in setup_of(problem).groups(MOST_CONDITIONS)]
    shares = [_shares(problem, estimates(better), times, condition) for condition in conditions]
    return Variability(
        better,
        FrozenDict(statistics),
        FrozenDict(p_values),
        tuple(warnings),
        tuple(map(describe_condition, conditions)),
        frozen(times),
        tuple(shares[0]),
        frozen([np.stack(list(parts.values()), axis=-1) for parts in shares]),
    )
