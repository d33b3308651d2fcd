"""Reads each batch's shift from the integral over the levels."""

from __future__ import annotations

from typing import TYPE_CHECKING

import numpy as np
from scipy import special

from nbrandparam._errors import InputError
from nbrandparam._frozen import frozen
from nbrandparam.inference.batches.belief import beliefs_of
from nbrandparam.inference.batches.result import Batches
from nbrandparam.inference.fit.result import estimates
from nbrandparam.inference.setup import setup_of
from nbrandparam.likelihood.levels.nesting import SUBJECT, parameters_of, shifted_parameters
from nbrandparam.population.shifts import LOG

if TYPE_CHECKING:
    from nbrandparam.inference.fit.result import Fit


def find_batches(fit: Fit) -> Batches:
    """Describe every batch of a fit with levels above the individual."""
    setup = setup_of(fit.problem)
    space, levels = setup.space, setup.levels
    if levels is None:
        raise InputError("This population has no levels. Give it some, as in levels={'Cage': ...}.")
    if not levels.nesting.above:
        raise InputError(
            f"{levels.nesting.occasions!r} lies within the subjects, so individuals() has each "
            "occasion's parameters."
        )
    beliefs, names = beliefs_of(setup, estimates(fit))[1], shifted_parameters(levels.tree, space)
    rows, numbers = [], []
    for level, belief in zip(levels.nesting.levels[::-1], beliefs[::-1], strict=True):
        for place, name in enumerate(names):
            if level.name == SUBJECT or name not in parameters_of(level, space):
                continue
            mean = belief.mean[:, place]
            reach = special.ndtri(0.975) * np.sqrt(belief.covariance[:, place, place])
            factor = np.full(len(mean), np.nan)
            if space.layout.scale(setup.model.parameters.index(name)) == LOG:
                factor = np.exp(mean)
            rows += [(level.name, name, label) for label in level.labels.tolist()]
            numbers.append(np.column_stack([mean, mean - reach, mean + reach, factor]))
    if not rows:
        raise InputError("Every level's spread is known to be 0, so no batch is shifted.")
    return Batches(fit, fit.warnings, tuple(rows), frozen(np.vstack(numbers)))
