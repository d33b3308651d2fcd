"""What data in hand already tell, and how uncertain they leave the values that a plan assumes."""

from __future__ import annotations

import numpy as np

from nbrandparam._errors import InputError, require_number, shown
from nbrandparam.data import Data
from nbrandparam.data.individuals import is_series
from nbrandparam.inference.diagnosis import explain
from nbrandparam.inference.fit.result import Fit, estimates
from nbrandparam.inference.plan.informer import Matrix, covariance_from
from nbrandparam.inference.problem import Problem
from nbrandparam.inference.setup import setup_of
from nbrandparam.likelihood.space import Space
from nbrandparam.model import Model
from nbrandparam.population import Population
from nbrandparam.population.quantity import LOCATIONS

DRAWS = 8
WIDEST = 1.0  # Of a draw's sd, in the optimiser's coordinates. A pilot may leave some wide open.


def _curvature(problem: Problem, natural: np.ndarray) -> tuple[Matrix, np.ndarray]:
    """Return Fisher's information on the free coordinates, and their slopes."""
    setup = setup_of(problem)
    space, u = setup.space, setup.space.coordinates(natural)
    found = setup.objective.evaluate(u)
    if not np.isfinite(found.value):
        raise InputError(
            f"The data in hand do not suit these values. {explain(problem, natural)[1]}"
        )
    return np.asarray(found.curvature)[np.ix_(space.free, space.free)], space.axes.slope(u)[
        space.free
    ]


def information_in(taken: Data | Fit, model: Model, population: Population, space: Space) -> Matrix:
    """Return what some data tell of the quantities of a `space`, with any others integrated out."""
    if isinstance(taken, Fit):
        problem, natural = taken.problem, estimates(taken)
    elif isinstance(taken, Data):
        problem = Problem(model, population, taken, method="exact" if is_series(taken) else "auto")
        natural = setup_of(problem).space.start
    else:
        raise InputError(f"taken must be data or a fit, but got {shown(taken)}.")
    curvature, slope = _curvature(problem, natural)
    shared = [i for i, name in enumerate(problem.names) if name in space.names]
    if not shared:
        raise InputError("The data in hand share no estimated quantity with this population.")
    others = [i for i in range(len(problem.names)) if i not in shared]
    across = curvature[np.ix_(shared, others)]
    own = curvature[np.ix_(shared, shared)]
    own = own - across @ np.linalg.pinv(curvature[np.ix_(others, others)]) @ across.T
    places = [space.names.index(problem.names[i]) for i in shared]
    found = np.zeros((len(space.free),) * 2)
    found[np.ix_(places, places)] = own / np.outer(slope[shared], slope[shared])
    return found


def plausible_values(
    space: Space, natural: np.ndarray, uncertainty: Fit | float
) -> list[np.ndarray]:
    """Draw other typical values, in opposite pairs. The best times depend little on the spreads."""
    places = [i for i in space.free if space.quantities[i].role in (*LOCATIONS, "effect")]
    if isinstance(uncertainty, Fit):
        names = uncertainty.problem.names
        places = [i for i in places if space.quantities[i].name in names]
        curvature, slope = _curvature(uncertainty.problem, estimates(uncertainty))
        own = [names.index(space.quantities[i].name) for i in places]
        ratio = slope[own] / space.axes.slope(space.coordinates(natural))[places]
        covariance = covariance_from(curvature)[0][np.ix_(own, own)] * np.outer(ratio, ratio)
    else:
        covariance = require_number(uncertainty, "uncertainty") ** 2 * np.eye(len(places))
    sizes, axes = np.linalg.eigh(covariance)
    scores = np.random.default_rng(0).standard_normal((DRAWS // 2, len(places)))
    steps = scores / np.sqrt((scores**2).mean(axis=0)) * np.sqrt(sizes.clip(0, WIDEST**2)) @ axes.T
    draws = []
    for step in (*steps, *-steps):
        u = space.coordinates(natural)
        u[places] += step
        draws.append(space.natural(u.clip(space.lower, space.upper)))
    return draws
