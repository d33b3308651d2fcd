"""Searches for covariates, fits with those that are selected, and says what they explain."""

from __future__ import annotations

import math
from collections.abc import Mapping, Sequence

import numpy as np

from nbrandparam._errors import InputError, require_name
from nbrandparam._frozen import frozen
from nbrandparam._progress import Monitor
from nbrandparam.data.individuals import individual_of, individuals_behind
from nbrandparam.inference.covariates.result import Covariates
from nbrandparam.inference.covariates.search import Pair, search
from nbrandparam.inference.differences.contrasts import reach_of
from nbrandparam.inference.few_units import units_of_quantity
from nbrandparam.inference.fit.result import Fit, asked_problem, estimates, is_sound
from nbrandparam.inference.fit.run import fit_variant
from nbrandparam.inference.setup import setup_of
from nbrandparam.likelihood.effects import parts_of
from nbrandparam.population import Population
from nbrandparam.population.quantity import LOCATIONS


def _listed(given: str | Sequence[str]) -> list[str]:
    return [given] if isinstance(given, str) else list(dict.fromkeys(given))


def _pairs(
    fit: Fit, conditions: str | Sequence[str], parameters: str | Sequence[str] | None
) -> list[Pair]:
    """Return the candidates. Those that the fit has already are none."""
    space, data = setup_of(fit.problem).space, fit.problem.data
    located = [q for q in space.quantities if q.role in LOCATIONS and not q.known]
    usual = list(dict.fromkeys(q.parameter for q in located))
    wanted = usual if parameters is None else _listed(parameters)
    for name in wanted:
        require_name(name, usual, "a parameter whose typical value is estimated")
    for name in _listed(conditions):
        column = data.conditions[require_name(name, data.conditions, "a condition of the data")]
        if len(np.unique(column)) < 2:
            raise InputError(f"{name!r} is the same in every row, so it can explain nothing.")
    taken = {Pair(q.parameter, q.by) for q in located if q.by}
    for effect in space.design.effects:
        first, *others = parts_of(effect.label, data.conditions)
        taken |= set() if others else {Pair(effect.parameter, first.condition)}
    pairs = [Pair(p, c) for p in wanted for c in _listed(conditions) if Pair(p, c) not in taken]
    if not pairs:
        raise InputError(
            "There is nothing to try: name a condition that the fit does not have yet."
        )
    return pairs


def _fit_with(
    fit: Fit, selected: Sequence[Pair], values: Mapping[str, float], monitor: Monitor, check: bool
) -> Fit:
    old = fit.problem.population
    effects = {name: dict(own) for name, own in old.effects.items()}
    for parameter, condition in selected:
        effects.setdefault(parameter, {})[condition] = 0.0
    base = fit.problem if fit.method == "exact" else asked_problem(fit)
    problem = base.replace(population=Population(old, effects=effects))
    # With the references written down, they stay the same for other rows or a simulation.
    references = setup_of(problem).space.design.references
    problem = problem.replace(population=Population(problem.population, references=references))
    start = {k: min(max(values[k], low), high) for k, (low, high) in problem.bounds.items()}
    return fit_variant(fit, problem, [start], monitor, check)


def _explained(fit: Fit) -> dict[str, float]:
    """Return each effect's share of its parameter's variance between individuals, on its scale.

    What two effects explain together is divided equally.
    """
    setup, natural = setup_of(fit.problem), estimates(fit)
    space, data, found = setup.space, setup.arrangement.data, {}
    first = np.unique(individual_of(data), return_index=True)[1]
    weights = np.bincount(setup.group[first], individuals_behind(data)[first])
    values = [natural[space.index[effect.name]] for effect in space.design.effects]
    steps = np.array([space.design.row(condition) for condition in space.conditions]) * values
    together = np.atleast_2d(np.cov(steps, rowvar=False, aweights=weights, bias=True))
    owners = np.array([effect.parameter for effect in space.design.effects])
    typical = space.local(natural, space.conditions[int(weights.argmax())])
    for effect, row in zip(space.design.effects, together, strict=True):
        own, layout = owners == effect.parameter, space.layout
        slots = layout.table("spread")[:, setup.model.parameters.index(effect.parameter)]
        left = layout.weights(typical) @ np.append(typical, 0.0)[slots] ** 2
        total = together[np.ix_(own, own)].sum() + left
        found[effect.name] = float(row[own].sum() / total) if total > 0 else math.nan
    return found


def find_covariates(
    fit: Fit,
    conditions: str | Sequence[str],
    parameters: str | Sequence[str] | None,
    monitor: Monitor,
    check: bool = True,
) -> Covariates:
    """Select among the effects of some conditions. Without `check`, the new fit gets none."""
    tests, values = search(fit, _pairs(fit, conditions, parameters), monitor)
    selected = [pair for pair, test in tests.items() if test.selected]
    final = _fit_with(fit, selected, values, monitor, check) if selected else fit
    setup, explained = setup_of(final.problem), _explained(final) if selected else {}
    space, rows, numbers = setup.space, [], []
    for pair in sorted(tests, key=lambda pair: (not tests[pair].selected, tests[pair].p_value)):
        p_values = tests[pair].p_value, min(tests[pair].p_value * len(tests), 1.0)
        if pair not in selected:
            rows.append((*pair, pair.condition, False))
            numbers.append([math.nan] * 4 + [*p_values])
        for effect in space.design.effects if pair in selected else ():
            named = [part.condition for part in parts_of(effect.label, setup.data.conditions)]
            if (effect.parameter, named) == (pair.parameter, [pair.condition]):
                units = units_of_quantity(setup, space.quantities[space.index[effect.name]])
                value, reach = (
                    final.values[effect.name],
                    reach_of(units) * final.standard_errors[effect.name],
                )
                rows.append((*pair, effect.label, True))
                numbers.append(
                    [value, value - reach, value + reach, explained[effect.name], *p_values]
                )
    warnings = list(final.warnings)
    if not (is_sound(fit) and is_sound(final)):
        warnings.insert(0, "The search rests on a fit that is not reliable, so neither is it.")
    return Covariates(final, tuple(warnings), tuple(rows), frozen(numbers))
