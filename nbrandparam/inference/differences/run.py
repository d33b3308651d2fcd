"""Fits with and without a value for each group, and compares the two."""

from __future__ import annotations

import dataclasses
import math
import re
from collections.abc import Mapping, Sequence

import numpy as np
from scipy import special

from nbrandparam._errors import InputError, require_name
from nbrandparam._frozen import frozen
from nbrandparam._progress import Cancelled, Monitor
from nbrandparam.data.individuals import count_individuals
from nbrandparam.inference.compare.result import ranked_fits
from nbrandparam.inference.compare.run import compare
from nbrandparam.inference.differences.result import Differences
from nbrandparam.inference.few_units import p_value_of, units_of
from nbrandparam.inference.fit.mirror import lanes_of
from nbrandparam.inference.fit.result import Fit, asked_problem, covariance_of, estimates, is_sound
from nbrandparam.inference.fit.revise import refit
from nbrandparam.inference.problem import Problem
from nbrandparam.inference.setup import setup_of
from nbrandparam.optimise.jobs import Job, best_of
from nbrandparam.population.population import flat_of
from nbrandparam.population.quantity import LOCATIONS
from nbrandparam.population.spec import mapped
from nbrandparam.population.values import Estimate, Value, level_text, starts

_CONTROL = re.compile(
    "control|ctrl|vehicle|placebo|untreated|mock|sham|dmso|saline|wt|wild[- ]?type", re.IGNORECASE
)
FEW = 5  # With fewer individuals in a group, the test rests on the others' spread alone.


def chosen_quantities(fit: Fit, condition: str, names: str | Sequence[str] | None) -> list[str]:
    """Return the quantities that are to have a value for each group."""
    free = [q for q in flat_of(fit.problem.population).quantities if not q.known]
    if names is None:
        chosen = [q.name for q in free if q.role in LOCATIONS and q.by in (None, condition)]
    else:
        chosen = []
        for name in [names] if isinstance(names, str) else names:
            # A parameter's name stands for its location.
            own = [q.name for q in free if q.parameter == name and q.role in LOCATIONS]
            chosen += own or [require_name(name, [q.name for q in free], "an estimated quantity")]
    if not chosen:
        raise InputError("There is no estimated quantity that could differ between the groups.")
    for q in free:
        if q.name in chosen and q.by not in (None, condition):
            raise InputError(
                f"{q.name} already differs by {q.by!r}. To compare every combination, make one "
                "condition of the two."
            )
    return list(dict.fromkeys(chosen))


def regrouped(fit: Fit, names: Sequence[str], by: str | None) -> Problem:
    """Return the fit's problem with some quantities by group, or with them in common."""
    quantities = {q.name: q for q in flat_of(fit.problem.population).quantities}

    def change(name: str, old: Value) -> Value:
        if name not in names or quantities[name].by == by:
            return old
        given = old if isinstance(old, Estimate) else Estimate(old)
        return dataclasses.replace(given, value=starts(given)[0], by=by)

    # An exact fit stays exact, so that the two likelihoods can be compared.
    base = fit.problem if fit.method == "exact" else asked_problem(fit)
    return base.replace(population=mapped(fit.problem.population, change))


def _translated(values: Mapping[str, float], problem: Problem, tag: str) -> dict[str, float]:
    """Return a start for another grouping: common values for each group, or one group's for all."""
    found = {}
    for name, (low, high) in problem.bounds.items():
        plain = next((key for key in values if name.startswith(f"{key}[")), name)
        value = values.get(name, values.get(name + tag, values.get(plain)))
        if value is not None:
            found[name] = min(max(value, low), high)
    return found


def _fit(problem: Problem, points: list[dict[str, float]], seed: int, monitor: Monitor) -> Fit:
    fit = problem.fit(points, seed, progress=monitor)
    if monitor.cancelled:
        raise Cancelled
    return fit


def _in_order(
    levels: list[str | float], reference: str | float | None, condition: str
) -> list[str | float]:
    """Put first the group that was named, or else one that is called a control."""
    if reference is None:
        return sorted(levels, key=lambda level: not _CONTROL.fullmatch(str(level)))
    texts = list(map(level_text, levels))
    first = require_name(level_text(reference), texts, f"a value of {condition}")
    return sorted(levels, key=lambda level: level_text(level) != first)


def _highest(fit: Fit, points: list[dict[str, float]], monitor: Monitor) -> Fit:
    """Return a fit, or a better one if further starts lead to it."""
    space = setup_of(fit.problem).space
    jobs = [Job(space.coordinates(space.vector(p)), space.lower, space.upper) for p in points]
    if not (found := lanes_of(fit).solve(jobs, monitor)):
        raise Cancelled
    top = best_of(found)
    return refit(fit, top.u, monitor) if top.usable and top.value > fit.loglik + 0.5 else fit


def groups_p_value(apart: Problem, names: Sequence[str], statistic: float, added: int) -> float:
    """Return the p-value of a problem in which some quantities have a value for each group."""
    tested = {q.parameter for q in flat_of(apart.population).quantities if q.name in names}
    return p_value_of(setup_of(apart), statistic, added, tested)


def find_differences(
    fit: Fit,
    condition: str,
    names: str | Sequence[str] | None,
    reference: str | float | None,
    monitor: Monitor,
) -> Differences:
    """Test whether some quantities differ between the values of a condition."""
    data = fit.problem.data
    column = data.conditions[require_name(condition, data.conditions, "a condition of the data")]
    levels = _in_order(np.unique(column).tolist(), reference, condition)
    groups = list(map(level_text, levels))
    if len(groups) < 2:
        raise InputError(f"{condition!r} is {groups[0]} in every row, so there are no groups.")
    chosen, tags = (
        chosen_quantities(fit, condition, names),
        [f"[{condition}={group}]" for group in groups],
    )
    apart, common = (regrouped(fit, chosen, by) for by in (condition, None))
    alternative = null = fit
    if apart.names != fit.problem.names:
        alternative = _fit(apart, [_translated(fit.values, apart, ""), {}], fit.seed, monitor)
    # From each group's values, a common fit may find a higher optimum than it had.
    points = [_translated(alternative.values, common, tag) for tag in tags[:4]]
    if common.names != fit.problem.names:
        null = _fit(common, points, fit.seed, monitor)
    elif alternative.loglik > fit.loglik + len(chosen):
        null = _highest(fit, points, monitor)
    null, alternative = ranked_fits(
        compare({"": null, " ": alternative}, progress=monitor)
    ).values()

    statistic = max(2 * (alternative.loglik - null.loglik), 0.0)
    freedom = len(alternative.values) - len(null.values)
    p_value, warnings = groups_p_value(alternative.problem, chosen, statistic, freedom), []
    if not all(map(is_sound, (null, alternative))) or alternative.loglik < null.loglik - 1:
        p_value = math.nan
        warnings.append("There is no test, since one of the two fits is not reliable.")
    sizes = [count_individuals(data, column == value) for value in levels]
    if min(sizes) < FEW:
        warnings.append(
            f"{condition} {groups[int(np.argmin(sizes))]} has only {min(sizes)} individuals. "
            "The test assumes that they vary as much as those of the other groups."
        )
    ratios, numbers = _contrasts(alternative, chosen, tags, monitor)
    return Differences(
        alternative,
        condition,
        statistic,
        freedom,
        p_value,
        (*warnings, *alternative.warnings),
        tuple(chosen),
        tuple(groups),
        ratios,
        frozen(numbers),
    )


def _contrasts(
    fit: Fit, names: list[str], tags: list[str], monitor: Monitor
) -> tuple[tuple[bool, ...], np.ndarray]:
    """Return, by name, whether it has ratios; and the numbers of the table."""
    space, natural, covariance = setup_of(fit.problem).space, estimates(fit), covariance_of(fit)
    u = space.coordinates(natural)
    if covariance is None:
        covariance = covariance_of(refit(fit, u, monitor))
    assert covariance is not None
    # Student's t and Šidák's correction, since the spreads are estimated from few individuals.
    comparisons = len(names) * (len(tags) - 1)
    levels = [0.975, (1 + 0.95 ** (1 / comparisons)) / 2]
    ratios, numbers = [], []
    for name in names:
        own = [space.index[name + tag] for tag in tags]
        values = natural[own]
        units = units_of(setup_of(fit.problem), space.quantities[own[0]].parameter)
        alone, together = special.stdtrit(units.freedom, levels) * units.inflation
        ratios.append(
            ratio := bool((values != 0).all() and (space.axes.log | space.spread)[own].all())
        )
        slope = space.slope(u)[own] / (values if ratio else 1)
        with np.errstate(invalid="ignore", over="ignore"):
            cov = covariance[np.ix_(own, own)] * np.outer(slope, slope)
            reach = alone * np.sqrt(np.diagonal(cov))[:, None] * [0, -1, 1]
            gap = (
                together * np.sqrt(np.diagonal(cov) + cov[0, 0] - 2 * cov[0])[:, None] * [0, -1, 1]
            )
            reach[:, 0] = gap[:, 0] = 0
            if ratio:
                table = values[:, None] * np.exp(reach), (values / values[0])[:, None] * np.exp(gap)
            else:
                table = values[:, None] + reach, (values - values[0])[:, None] + gap
        table[1][0] = np.nan
        numbers.append(
            np.hstack(
                [
                    np.sort(part, axis=1)[:, [1, 0, 2]] if ratio and values[0] < 0 else part
                    for part in table
                ]
            )
        )
    return tuple(ratios), np.where(np.isfinite(numbers), numbers, np.nan)
