"""What an optimisation is asked and what it remembers, apart from the slow import of jaxopt."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np
from jaxtyping import Float, Int

from nbrandparam._arrays import Tensor

RUNNING, CONVERGED, STALLED, EXHAUSTED, INFEASIBLE, COLLAPSED, GIVEN_UP = range(7)
OUTCOMES = (
    "cancelled",
    "converged",
    "stalled",
    "too many steps",
    "no likelihood",
    "collapsed",
    "given up",
)
COLLAPSE = 1e-8  # An sd this small beside the data means that the likelihood has no maximum.


class Goal(NamedTuple):
    """What one lane is asked. A coordinate is held by giving it equal bounds."""

    lower: Float[Tensor, " n"]
    upper: Float[Tensor, " n"]
    temper: Float[Tensor, ""]
    tolerance: Float[Tensor, ""]


class State(NamedTuple):
    """A lane's memory. `value`, `gradient` and `fisher` are those of the best point."""

    trial: Float[Tensor, " n"]
    value: Float[Tensor, ""]
    gradient: Float[Tensor, " n"]
    fisher: Float[Tensor, "n n"]
    curvature: Float[Tensor, "n n"]
    damping: Float[Tensor, ""]
    error: Float[Tensor, ""]  # The gain that the trial promises.
    idle: Int[Tensor, ""]  # Steps in a row that gained nothing.
    iter_num: Int[Tensor, ""]
    status: Int[Tensor, ""]


def fresh_state(u: np.ndarray) -> State:
    """Return the state before the first evaluation, as NumPy values."""
    square = np.zeros((len(u), len(u)))
    return State(
        trial=u,
        value=np.array(-np.inf),
        gradient=np.zeros(len(u)),
        fisher=square,
        curvature=square,
        damping=np.array(1e-6),
        error=np.array(np.inf),
        idle=np.array(0),
        iter_num=np.array(0),
        status=np.array(RUNNING),
    )
