"""Fits with and without a value for each group, and compares the two."""

from __future__ import annotations

import math
from collections.abc import Mapping, Sequence

from nbrandparam._errors import InputError
from nbrandparam._frozen import FrozenDict, frozen
from nbrandparam._progress import Cancelled, Monitor
from nbrandparam.data.individuals import count_individuals
from nbrandparam.inference.compare.result import ranked_fits
from nbrandparam.inference.compare.run import compare
from nbrandparam.inference.differences.contrasts import contrasts_of
from nbrandparam.inference.differences.factorial import term_p_values
from nbrandparam.inference.differences.groups import (
    Groups,
    Reference,
    chosen_quantities,
    groups_of,
    regrouped,
)
from nbrandparam.inference.differences.result import Differences
from nbrandparam.inference.few_units import p_value_of, spreads_p_value
from nbrandparam.inference.fit.mirror import lanes_of
from nbrandparam.inference.fit.result import Fit, covariance_of, estimates, is_sound
from nbrandparam.inference.fit.revise import refit
from nbrandparam.inference.fit.run import fit_variant
from nbrandparam.inference.problem import Problem
from nbrandparam.inference.setup import Setup, setup_of
from nbrandparam.likelihood.levels.nesting import lies_within
from nbrandparam.optimise.jobs import Job, best_of
from nbrandparam.population.population import flat_of
from nbrandparam.population.quantity import LOCATIONS

FEW = 5  # With fewer individuals in a group, the test rests on the others' spread alone.


def _translated(values: Mapping[str, float], problem: Problem, tag: str) -> dict[str, float]:
    """Return a start for another grouping: common values for each group, or one group's for all."""
    found = {}
    for name, (low, high) in problem.bounds.items():
        plain = next((key for key in values if name.startswith(f"{key}[")), name)
        value = values.get(name, values.get(name + tag, values.get(plain)))
        if value is not None:
            found[name] = min(max(value, low), high)
    return found


def _highest(fit: Fit, points: list[dict[str, float]], monitor: Monitor) -> Fit:
    """Return a fit, or a better one if further starts lead to it."""
    space = setup_of(fit.problem).space
    jobs = [Job(space.coordinates(space.vector(p)), space.lower, space.upper) for p in points]
    if not (found := lanes_of(fit).solve(jobs, monitor)):
        raise Cancelled
    top = best_of(found)
    return refit(fit, top.u, monitor) if top.usable and top.value > fit.loglik + 0.5 else fit


def groups_p_value(
    apart: Problem, groups: Groups, names: Sequence[str], statistic: float, added: int
) -> float:
    """Return the p-value of a problem in which some quantities have a value for each group."""
    tested = [q for q in flat_of(apart.population).quantities if q.name in names]
    if all(q.role == "spread" for q in tested):
        sizes = [count_individuals(apart.data, rows) for rows in groups.rows(apart.data)]
        return spreads_p_value(statistic, sizes, len(tested))
    term = apart.data.conditions[groups.condition]
    return p_value_of(setup_of(apart), statistic, added, {q.parameter for q in tested}, term)


def _apart(fit: Fit, groups: Groups, names: Sequence[str], monitor: Monitor, check: bool) -> Fit:
    """Return the fit in which some quantities have a value for each group."""
    problem = regrouped(fit, groups, names, True)
    if problem.names == fit.problem.names:
        return fit
    return fit_variant(fit, problem, [_translated(fit.values, problem, ""), {}], monitor, check)


def _common(fit: Fit, apart: Fit, groups: Groups, names: Sequence[str], monitor: Monitor) -> Fit:
    """Return the fit in which they have one. From a group's values, it may find a higher top."""
    problem = regrouped(fit, groups, names, False)
    tags = [f"[{groups.condition}={label}]" for label in groups.labels[:4]]
    points = [_translated(apart.values, problem, tag) for tag in tags]
    if problem.names != fit.problem.names:
        return fit_variant(fit, problem, points, monitor)
    return _highest(fit, points, monitor) if apart.loglik > fit.loglik + len(names) else fit


def _design_warnings(setup: Setup, groups: Groups) -> list[str]:
    """Say where the groups are too small for their test, in individuals or in batches."""
    data, warnings = setup.data, []
    sizes = [count_individuals(data, rows) for rows in groups.rows(data)]
    if min(sizes) < FEW:
        warnings.append(
            f"The smallest group has only {min(sizes)} individuals. The test assumes that they "
            "vary as much as those of the other groups."
        )
    for level in setup.levels.nesting.above if setup.levels else ():
        term = data.conditions[groups.condition]
        if len(level.labels) == len(sizes) and lies_within(level.unit, term):
            raise InputError(
                f"Each {groups.condition} has a {level.name} of its own, so the two cannot be told "
                "apart: any difference could come from either. That needs at least two batches in "
                "some group, or several groups in a batch."
            )
    return warnings


def find_differences(
    fit: Fit,
    condition: str | Sequence[str],
    names: str | Sequence[str] | None,
    reference: Reference,
    monitor: Monitor,
    spreads: bool = False,
    check: bool = True,
) -> Differences:
    """Test whether some quantities differ between the values of one condition or several.

    Without `check`, the fit with the groups is not checked against the data.
    """
    groups = groups_of(fit.problem.data, condition, reference)
    chosen = chosen_quantities(fit, groups.condition, names, spreads)
    warnings = _design_warnings(setup_of(regrouped(fit, groups, [], False)), groups)
    if spreads:  # Typical values that differ would pass for a wide spread.
        fit = _apart(fit, groups, chosen_quantities(fit, groups.condition, None), monitor, False)
    alternative = _apart(fit, groups, chosen, monitor, check)
    null = _common(fit, alternative, groups, chosen, monitor)
    both = compare({"": null, " ": alternative}, progress=monitor)
    null, alternative = ranked_fits(both).values()
    if covariance_of(alternative) is None:
        u = setup_of(alternative.problem).space.coordinates(estimates(alternative))
        alternative = refit(alternative, u, monitor)

    statistic = max(2 * (alternative.loglik - null.loglik), 0.0)
    freedom = len(alternative.values) - len(null.values)
    p_value = groups_p_value(alternative.problem, groups, chosen, statistic, freedom)
    if not all(map(is_sound, (null, alternative))) or alternative.loglik < null.loglik - 1:
        p_value = math.nan
        warnings.insert(0, "There is no test, since one of the two fits is not reliable.")
    terms = {groups.condition: p_value}
    roles = {q.role for q in flat_of(fit.problem.population).quantities if q.name in chosen}
    if len(groups.factors) > 1 and roles <= set(LOCATIONS):
        terms = term_p_values(alternative, groups, chosen, monitor)
        if math.isnan(p_value):
            terms = dict.fromkeys(terms, math.nan)
        elif hidden := [term for term, p in terms.items() if math.isnan(p)]:
            warnings.append(
                f"There is no test of {', '.join(hidden)}: a combination that it needs has no "
                "individuals, or its fit did not converge."
            )
    ratios, numbers = contrasts_of(alternative, groups, chosen)
    return Differences(
        alternative,
        groups.condition,
        statistic,
        freedom,
        p_value,
        (*warnings, *alternative.warnings),
        tuple(chosen),
        tuple(groups.labels),
        ratios,
        frozen(numbers),
        FrozenDict(terms),
        groups.factors,
        groups.cells,
    )
