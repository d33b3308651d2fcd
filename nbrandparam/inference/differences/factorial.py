"""Tests the main effects and interactions of several factors.

Each term is tested by adding it to all the terms that do not contain it, as in an analysis of
variance of type II. The factors' effects add on the scale on which a parameter is normal, so for a
lognormal one, no interaction means that their factors multiply.
"""

from __future__ import annotations

import functools
import itertools
import math
from collections.abc import Sequence
from typing import TypeAlias

import numpy as np

from nbrandparam._progress import Monitor
from nbrandparam.inference.differences.groups import Groups, regrouped
from nbrandparam.inference.few_units import p_value_of
from nbrandparam.inference.fit.quick import Refit
from nbrandparam.inference.fit.result import Fit
from nbrandparam.inference.setup import setup_of
from nbrandparam.likelihood.exact.reweighted.members import from_scale, to_scale
from nbrandparam.likelihood.grouping import rank_rows
from nbrandparam.population import Population
from nbrandparam.population.population import flat_of

Term: TypeAlias = tuple[int, ...]  # The places of its factors.


def _columns(groups: Groups, terms: Sequence[Term]) -> dict[str, np.ndarray]:
    """Return some terms' columns, by cell. Those that empty cells make redundant are left out."""
    cells, found = np.array(groups.cells), {}
    taken = np.ones((len(cells), 1))
    for term in terms:
        others = [[v for v in dict.fromkeys(cells[:, i]) if v != cells[0, i]] for i in term]
        for values in itertools.product(*others):
            column = 1.0 * (cells[:, list(term)] == values).all(axis=1)
            if np.linalg.matrix_rank(wider := np.column_stack([taken, column])) == wider.shape[1]:
                parts = (f"{groups.factors[i]}={v}" for i, v in zip(term, values, strict=True))
                found[":".join(parts)], taken = column, wider
    return found


def _with_terms(
    full: Fit, groups: Groups, names: Sequence[str], terms: Sequence[Term], monitor: Monitor
) -> Refit:
    """Fit with effects of some terms alone, from the values that come nearest to the `full` fit."""
    common, columns = regrouped(full, groups, names, False), _columns(groups, terms)
    design = np.column_stack([np.ones(len(groups.cells)), *columns.values()])
    setup, start = setup_of(full.problem), dict(full.values)
    effects = {name: dict(own) for name, own in common.population.effects.items()}
    for q in (q for q in flat_of(common.population).quantities if q.name in names):
        scale = np.array(setup.space.layout.scale(setup.model.parameters.index(q.parameter)))
        values = np.array([start[f"{q.name}[{groups.condition}={g}]"] for g in groups.labels])
        centre, *steps = np.linalg.lstsq(design, to_scale(values, scale, np))[0]
        start[q.name] = float(from_scale(centre, scale, np))
        start |= {f"effect({q.parameter},{k})": v for k, v in zip(columns, steps, strict=True)}
        effects[q.parameter] = effects.get(q.parameter, {}) | dict.fromkeys(columns, 0.0)
    problem = common.replace(population=Population(common.population, effects=effects))
    return Refit(problem, full.problem, [start], monitor)


def term_p_values(
    full: Fit, groups: Groups, names: Sequence[str], monitor: Monitor
) -> dict[str, float]:
    """Return each term's p-value; NaN where empty cells hide it, or a fit fails."""
    places = range(len(groups.factors))
    terms = [term for size in places for term in itertools.combinations(places, size + 1)]
    tested = {q.parameter for q in flat_of(full.problem.population).quantities if q.name in names}
    fitted = functools.cache(lambda some: _with_terms(full, groups, names, some, monitor))
    data, found = full.problem.data, {}
    for number, term in enumerate(terms):
        monitor.update("Testing the factors", number / len(terms))
        others = [other for other in terms if not set(term) <= set(other)]
        null = fitted(tuple(others))
        wider = fitted(tuple(other for other in terms if other in others or other == term))
        factors = [groups.factors[i] for i in term]
        added, p_value = len(wider.values) - len(null.values), math.nan
        if added and null.top.converged and wider.top.converged:
            statistic = max(2 * (wider.top.value - null.top.value), 0.0)
            codes = rank_rows([data.conditions[name] for name in factors], len(data))[0]
            p_value = p_value_of(setup_of(wider.problem), statistic, added, tested, codes)
        found[":".join(factors)] = p_value
    return found
