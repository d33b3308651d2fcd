"""Propagates a population through a model, with no data."""

from __future__ import annotations

from collections.abc import Mapping
from typing import Any

from numpy.typing import ArrayLike

from nbrandparam._errors import require_name
from nbrandparam.data.regimen import Doses
from nbrandparam.inference.predict.faults import check_times
from nbrandparam.inference.predict.result import Prediction, as_prediction
from nbrandparam.likelihood.distribution import predict
from nbrandparam.likelihood.exact.likelihood import exact_predictor
from nbrandparam.likelihood.exact.noise import has_normal_noise
from nbrandparam.likelihood.jumps import refuse_unlocated
from nbrandparam.likelihood.space import Space, needed_conditions, require_conditions
from nbrandparam.likelihood.surrogate.options import make_structure
from nbrandparam.likelihood.treatment import given_level, treated
from nbrandparam.model import Model
from nbrandparam.population.population import Population, as_population


def propagate(
    model: Model,
    population: Population,
    times: ArrayLike,
    moments: str = "taylor",
    density: str = "gamma",
    *,
    split: Mapping[str, int] | None = None,
    scale: str | Mapping[str, str] = "linear",
    conditions: Mapping[str, Any] | None = None,
    doses: Doses | None = None,
) -> Prediction:
    """Approximate the distribution of the outputs, at the population's starting values.

    Parameters
    ----------
    model : Model
        The equations.
    population : Population
        The parameters' distributions.
    times : array_like
        In any order.
    moments, density, split, scale
        As for `Problem`. Counts and heavy-tailed noise are integrated exactly, without them.
    conditions : dict, optional
        One value for each known input and each grouping condition; or, for an input that
        changes, a dict from time to value.
    doses : dict, optional
        A regimen, as for `simulate`.

    Returns
    -------
    Prediction
    """
    population = as_population(population)
    given = require_conditions(conditions)
    used = needed_conditions(model, population, given)
    needed = given if doses else {name: given[name] for name in used}
    condition = treated({name: given_level(value) for name, value in needed.items()}, used, doses)
    space = Space(model, population, [condition])
    if moments == "taylor":
        refuse_unlocated(space, [model.parameters[i] for i in space.layout.random])
    structure = make_structure(model, space, moments, split, scale)
    require_name(density, ("gamma", "normal"), "a density")
    at = check_times(model, times)
    if has_normal_noise(space):
        return as_prediction(model, predict(structure, density, space, space.start, at, condition))
    exact = exact_predictor(space, tuple(range(len(model.outputs))))
    return as_prediction(model, predict(exact, "normal", space, space.start, at, condition))
