"""What the data say of each batch's shift, for all that looks at individuals within batches."""

from __future__ import annotations

import numpy as np
from jaxtyping import Float

from nbrandparam.inference.setup import Setup
from nbrandparam.likelihood.levels.integral import Belief, Shifts, Sites
from nbrandparam.likelihood.levels.objectives import Nested


def beliefs_of(
    setup: Setup, natural: np.ndarray
) -> tuple[Shifts[np.ndarray], list[Belief[np.ndarray]]]:
    """Return the shifts' distribution, and their posteriors by level, the finest first.

    Where there is no likelihood, those are the priors.
    """
    space = setup.space
    objective = setup.objective.near(space.coordinates(natural))
    assert isinstance(objective, Nested)
    working = space.to_working(natural)
    shifts, last = objective.shifts(working), objective.integrated(working)
    if last is not None and np.isfinite(last.value):
        return shifts, shifts.solve(last.sites).beliefs
    nothing = 0 * shifts.prior().covariance
    return shifts, shifts.solve(Sites(nothing[..., 0], nothing)).beliefs


def batch_working(setup: Setup, natural: np.ndarray) -> Float[np.ndarray, "*batches quantities"]:
    """Return the working values within each batch, at its expected shift."""
    if setup.levels is None:
        return setup.space.to_working(natural)
    shifts, beliefs = beliefs_of(setup, natural)
    return shifts.working(beliefs[0].mean)
