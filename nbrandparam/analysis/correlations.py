"""Frees the correlations that the data ask for, one at a time.

Without them a model can lose a comparison, or hide a difference between groups. Freeing all at once
often ends at the edge of what is possible. The others stay in the population as known zeros, so
that every step runs the same compiled program.
"""

from __future__ import annotations

import enum
import itertools

import numpy as np
from scipy import special

from nbrandparam._progress import Monitor
from nbrandparam.data import Data
from nbrandparam.data.individuals import count_individuals, is_series
from nbrandparam.inference.compare.result import ranked_fits
from nbrandparam.inference.compare.run import compare
from nbrandparam.inference.fit.quick import Refit, revived
from nbrandparam.inference.fit.result import Fit, estimates, is_sound
from nbrandparam.inference.fit.run import fit_variant
from nbrandparam.inference.setup import setup_of
from nbrandparam.optimise.curvature import interior, rough_covariance
from nbrandparam.optimise.lanes import Lanes
from nbrandparam.population import Known, LogNormal, Normal, Population

FEWEST = 15  # Subjects, from which correlations are looked for.
LEVEL = 0.05  # For all pairs together.
WORTH_A_FIT = 0.05  # The score test's p-value; it can be weaker than the likelihood ratio's.

Pair = tuple[str, str]


class Search(enum.Enum):
    """What became of the search for correlations."""

    NEEDLESS = enum.auto()  # Fewer than two parameters vary, or the user gave the population.
    TOO_FEW = enum.auto()  # Snapshots, or few subjects.
    FAILED = enum.auto()
    DONE = enum.auto()
    TOGETHER = enum.auto()  # All were freed at once.


def _pairs(population: Population) -> list[Pair]:
    varying = [name for name, given in population.items() if isinstance(given, LogNormal | Normal)]
    return list(itertools.combinations(varying, 2))


def with_zeros(population: Population, data: Data) -> Population:
    """Add a known correlation of 0 for each pair, if the data could show otherwise."""
    if not is_series(data) or count_individuals(data) < FEWEST:
        return population
    return Population(population, {pair: Known(0) for pair in _pairs(population)})


def with_every_pair(population: Population) -> Population | None:
    """Return the population with every correlation estimated; None if that changes nothing."""
    given = {frozenset(pair): (pair, value) for pair, value in population.correlations.items()}
    links = dict(population.correlations)
    for pair in _pairs(population):
        pair, value = given.get(frozenset(pair), (pair, Known(0)))
        links[pair] = 0.0 if value == Known(0) else value
    return None if links == dict(population.correlations) else Population(population, links)


def _most_wanted(fit: Fit) -> tuple[Pair, float] | None:
    """Return the held pair with the highest score statistic, and that statistic."""
    setup = setup_of(fit.problem)
    space, u = setup.space, setup.space.coordinates(estimates(fit))
    (top,) = Lanes(setup.objective, ordered=False).evaluate([u])
    free, information = interior(space, u), np.asarray(top.curvature)
    covariance = rough_covariance(information[np.ix_(free, free)], 1e-6)
    scores = {}
    for a, b in fit.problem.population.correlations:
        if (name := f"corr({a},{b})") not in fit.values:
            i = space.index[name]
            own = information[i, i] - information[i, free] @ covariance @ information[free, i]
            # A pair in which one has no spread has no information.
            scores[a, b] = float(top.gradient[i] ** 2 / own) if own > 1e-2 else 0.0
    return max(scores.items(), key=lambda item: item[1], default=None)


def free_correlations(fit: Fit, monitor: Monitor) -> tuple[Fit, Search]:
    """Return the fit with every correlation that passes a test, allowing for their number."""
    count = len(fit.problem.population.correlations)
    if not count:
        return fit, Search.TOO_FEW if _pairs(fit.problem.population) else Search.NEEDLESS
    if not is_sound(fit):
        return fit, Search.FAILED
    while (wanted := _most_wanted(fit)) and special.chdtrc(1, wanted[1]) < WORTH_A_FIT:
        old = fit.problem.population
        population = Population(old, {**old.correlations, wanted[0]: 0.0})
        problem = fit.problem.replace(population=population, method="auto")
        freed = fit_variant(fit, problem, [dict(fit.values), {}], monitor)
        if not is_sound(freed):
            return fit, Search.FAILED
        held, freed = ranked_fits(compare({"": fit, " ": freed}, progress=monitor)).values()
        if special.chdtrc(1, max(2 * (freed.loglik - held.loglik), 0)) >= LEVEL / count:
            break
        fit = freed
    return fit, Search.DONE


def all_at_once(fit: Fit, monitor: Monitor) -> Fit | None:
    """Return the fit with every correlation, if they gain together what none does alone."""
    if (population := with_every_pair(fit.problem.population)) is None:
        return None
    problem = fit.problem.replace(population=population)
    refit = Refit(problem, fit.problem, [revived(fit)], monitor)
    added, gain = len(refit.values) - len(fit.values), 2 * (refit.top.value - fit.loglik)
    if not special.chdtrc(added, max(gain, 0)) < LEVEL:
        return None
    starts = [dict(refit.values), dict(fit.values)]
    freed = fit_variant(fit, problem.replace(method="auto"), starts, monitor)
    return freed if is_sound(freed) and freed.aic < fit.aic else None
