"""Finds the pairs of a parameter and a condition that the data ask for.

One problem holds every candidate's effects, at 0. Its gradient and curvature give all their score
tests at once, without a fit. The best is then freed and tested by the likelihood ratio, on the same
nodes. A pair must pass at 5% over the number of all pairs (Bonferroni), so the search is allowed
for; and it leaves again if those that came later explain it.
"""

from __future__ import annotations

from collections.abc import Collection, Sequence
from typing import NamedTuple

import numpy as np
from scipy import special

from nbrandparam._errors import InputError
from nbrandparam._progress import Cancelled, Monitor
from nbrandparam.inference.covariates.result import LEVEL
from nbrandparam.inference.few_units import Units, units_of, wilks_p_value
from nbrandparam.inference.fit.quick import Refit
from nbrandparam.inference.fit.result import Fit
from nbrandparam.inference.setup import setup_of
from nbrandparam.likelihood.effects import parts_of
from nbrandparam.optimise.curvature import rough_covariance
from nbrandparam.optimise.jobs import Job, Optimum
from nbrandparam.population import Known, Population
from nbrandparam.population.quantity import REACH

LENIENCE = 20.0  # A score test can be so much weaker than the likelihood ratio's.


class Pair(NamedTuple):
    """A candidate."""

    parameter: str
    condition: str


class Test(NamedTuple):
    """A pair's p-value by itself, given the selected others."""

    p_value: float
    selected: bool


class _Search:
    def __init__(self, fit: Fit, pairs: Sequence[Pair], monitor: Monitor) -> None:
        old, self.monitor = fit.problem.population, monitor
        effects = {name: dict(own) for name, own in old.effects.items()}
        for parameter, condition in pairs:
            effects.setdefault(parameter, {})[condition] = Known(0)
        problem = fit.problem.replace(population=Population(old, effects=effects))
        self.held = Refit(problem, fit.problem, [fit.values], monitor)
        self.setup, self.space = setup_of(self.held.problem), self.held.space
        self.columns: dict[Pair, list[int]] = {pair: [] for pair in pairs}
        for effect in self.space.design.effects:
            first, *others = parts_of(effect.label, problem.data.conditions)
            if not others and (pair := Pair(effect.parameter, first.condition)) in self.columns:
                self.columns[pair].append(self.space.index[effect.name])
        self._tops = {frozenset[Pair](): self.held.top}

    def _bounds(self, free: Collection[Pair]) -> tuple[np.ndarray, np.ndarray]:
        lower, upper = self.space.lower.copy(), self.space.upper.copy()
        for pair in free:
            lower[self.columns[pair]], upper[self.columns[pair]] = -REACH, REACH
        return lower, upper

    def top(self, free: Collection[Pair], start: Optimum) -> Optimum:
        """Return the optimum with some pairs freed."""
        if (key := frozenset(free)) not in self._tops:
            job = Job(start.u, *self._bounds(free), tolerance=1e-3, most_steps=60)
            if not (found := self.held.lanes.solve([job], self.monitor)):
                raise Cancelled
            self._tops[key] = found[0]
        return self._tops[key]

    def p_value(self, pair: Pair, statistic: float, others: Collection[Pair]) -> float:
        """Return a pair's p-value, allowing for few individuals or batches."""
        term = self.setup.data.conditions[pair.condition]
        size, used = units_of(self.setup, pair.parameter, term)
        used += sum(len(self.columns[p]) for p in {pair, *others} if p.parameter == pair.parameter)
        if used >= size:
            return 1.0
        return wilks_p_value(max(statistic, 0.0), len(self.columns[pair]), 1, Units(size, used))

    def scores(self, top: Optimum, free: Collection[Pair]) -> dict[Pair, float]:
        """Return the score test's p-value of each other pair. One that the rest mimic gets 1."""
        (found,) = self.held.lanes.evaluate([top.u])
        gradient, information = np.asarray(found.gradient), np.asarray(found.curvature)
        lower, upper = self._bounds(free)
        inner, p_values = np.flatnonzero((top.u > lower) & (top.u < upper)), {}
        covariance = rough_covariance(information[np.ix_(inner, inner)], 1e-6)
        for pair, own in self.columns.items():
            if pair in free:
                continue
            alone, across = information[own][:, own], information[own][:, inner]
            left = alone - across @ covariance @ across.T
            slope = gradient[own] - across @ covariance @ gradient[inner]
            p_values[pair] = 1.0
            if np.linalg.eigvalsh(left)[0] > 1e-5 * np.trace(alone):
                statistic = slope @ np.linalg.solve(left, slope)
                p_values[pair] = float(special.chdtrc(len(own), statistic))
        return p_values


def _best_to_add(
    state: _Search, selected: list[Pair], top: Optimum, dropped: Collection[Pair], least: float
) -> tuple[Pair | None, dict[Pair, float]]:
    """Return the first pair that passes, in the order of their scores; and the others' p-values."""
    p_values = state.scores(top, selected)
    for pair in sorted(p_values, key=p_values.__getitem__):
        if p_values[pair] < LENIENCE * least and pair not in dropped:
            wider = state.top([*selected, pair], top)
            gain = 2 * (wider.value - top.value) if wider.usable else 0.0
            p_values[pair] = state.p_value(pair, gain, selected)
            if p_values[pair] < least:
                return pair, p_values
    return None, p_values


def search(
    fit: Fit, pairs: Sequence[Pair], monitor: Monitor
) -> tuple[dict[Pair, Test], dict[str, float]]:
    """Return every pair's test, and the estimates with those that are selected."""
    state, least = _Search(fit, pairs, monitor), LEVEL / len(pairs)
    if not (top := state.held.top).usable:
        raise InputError("This fit has no likelihood, so no covariate can be tested.")
    selected: list[Pair] = []
    dropped: list[Pair] = []  # They do not come back, so the search ends.
    while True:
        monitor.update("Trying covariates", len(selected) / (len(selected) + 2))
        top = state.top(selected, top)
        best, p_values = _best_to_add(state, selected, top, dropped, least)
        if best:
            selected.append(best)
            continue
        for pair in selected:
            rest = [other for other in selected if other != pair]
            loss = 2 * (top.value - state.top(rest, top).value)
            p_values[pair] = state.p_value(pair, loss, rest)
        weakest = max(selected, key=p_values.__getitem__, default=None)
        if weakest is None or p_values[weakest] < least:
            break
        selected.remove(weakest)
        dropped.append(weakest)
    names = [q.name for q in state.space.quantities]
    values = dict(zip(names, state.space.natural(top.u).tolist(), strict=True))
    return {pair: Test(p_values[pair], pair in selected) for pair in pairs}, values
