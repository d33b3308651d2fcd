"""Least squares from many starts at once, by Levenberg and Marquardt's steps in NumPy.

Differences stand in for derivatives, so that nothing is compiled but the model itself.
"""

from __future__ import annotations

from collections.abc import Callable
from typing import NamedTuple, TypeAlias

import numpy as np
from jaxtyping import Float

STEP = 1e-4
LONGEST = 1.5  # In one step, of a logarithm.

# From each row's start and its logarithms, (rows, d), to its residuals, (rows, values).
Residuals: TypeAlias = Callable[[np.ndarray, np.ndarray], np.ndarray]


class Tie(NamedTuple):
    """A weak normal prior, which keeps what the data do not decide near its guess."""

    centre: Float[np.ndarray, "#starts d"]
    width: float


def misfit(residuals: np.ndarray, count: np.ndarray, u: np.ndarray, tie: Tie) -> np.ndarray:
    """Return -2 log posterior with the noise maximised out; infinite where the model fails."""
    squares = np.nan_to_num((residuals**2).sum(axis=1), nan=np.inf, posinf=np.inf)
    return count * np.log(squares / count + 1e-12) + (((u - tie.centre) / tie.width) ** 2).sum(
        axis=1
    )


def descend(
    residuals: Residuals, u: Float[np.ndarray, "starts d"], count: np.ndarray, tie: Tie, steps: int
) -> tuple[Float[np.ndarray, "starts d"], Float[np.ndarray, " starts"]]:
    """Return where each start ends, and its misfit. `count` is each one's number of values."""
    (starts, d), u = u.shape, u.copy()
    nudges = np.vstack([np.zeros(d), STEP * np.eye(d)])

    def linearise(u: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        points = (u[:, None] + nudges).reshape(-1, d)
        found = residuals(np.repeat(np.arange(starts), d + 1), points).reshape(starts, d + 1, -1)
        return found[:, 0], np.nan_to_num(found[:, 1:] - found[:, :1]) / STEP

    (r, slopes), damping = linearise(u), np.full(starts, 0.1)
    best = misfit(r, count, u, tie)
    for _ in range(steps):
        r = np.nan_to_num(r)
        pull = ((r**2).sum(axis=1) / count + 1e-12) / tie.width**2
        matrix = slopes @ slopes.swapaxes(1, 2)
        ridge = pull + damping * np.trace(matrix, axis1=1, axis2=2) / d
        gradient = (slopes @ r[..., None])[..., 0] + pull[:, None] * (u - tie.centre)
        step = -np.linalg.solve(matrix + ridge[:, None, None] * np.eye(d), gradient[..., None])[
            ..., 0
        ]
        trial = u + step / np.maximum(np.abs(step).max(axis=1, keepdims=True) / LONGEST, 1)
        new_r, new_slopes = linearise(trial)
        value = misfit(new_r, count, trial, tie)
        better, settled = (
            value < best,
            np.isinf(best) | (damping > 1e3) | (np.abs(step).max(axis=1) < 1e-3),
        )
        u[better], r[better], slopes[better] = trial[better], new_r[better], new_slopes[better]
        best, damping = np.minimum(value, best), (damping * np.where(better, 0.2, 6)).clip(1e-10)
        if settled.all():
            break
    return u, best
