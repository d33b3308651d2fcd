"""Evenly spread points of a bell-shaped distribution with heavy tails.

They come from a lattice in the unit cube, shifted at random for each member. So a member's sum is
unbiased, the members' errors are independent, and a smooth integrand converges much faster than it
would on random points.
"""

from __future__ import annotations

import functools

import numpy as np
from jaxtyping import Float, Int


@functools.cache
def _generator(size: int, d: int) -> Int[np.ndarray, " d"]:
    """Choose a lattice one coordinate at a time, each for the least worst-case error."""
    candidates = np.arange(1, max(size // 2, 2), 2)
    candidates = np.random.default_rng(0).permutation(candidates)[:256]
    x = np.outer(np.append(1, candidates), np.arange(size)) % size / size
    kernels = 1 + 2 * (x**2 - x + 1 / 6)
    chosen, product = [1], kernels[0]
    for _ in range(1, d):
        best = (kernels[1:] @ product).argmin()
        chosen.append(candidates[best])
        product = product * kernels[1 + best]
    return np.array(chosen)


def _freedom(d: int) -> float:
    """Return how light the tails are, much as for Student's distribution."""
    return 6.0 + 4 * d


def log_density(squared: np.ndarray, d: int) -> np.ndarray:
    """Return the points' log density at a squared radius, without the normal's constant."""
    relative = np.maximum(squared / _freedom(d), 1e-12)
    logged = np.log1p(relative)
    return (d / 2 - 1) * np.log(logged / relative) - (_freedom(d) / 2 + 1) * logged


def scattered(shifts: Float[np.ndarray, "members d"], size: int, ordered: bool) -> np.ndarray:
    """Return (members, size, d). If they are `ordered`, each run of them is evenly spread too."""
    from scipy import special

    d = shifts.shape[1]
    lattice = np.outer(np.arange(size), _generator(size, d + ordered)[int(ordered) :]) / size
    normal = special.ndtri(((lattice + shifts[:, None]) % 1).clip(1e-9, 1 - 1e-9))
    relative = (normal**2) @ np.ones((d, 1)) / _freedom(d) + 1e-30
    return normal * np.sqrt(np.expm1(relative) / relative)


def normal_rule(
    shifts: Float[np.ndarray, "members d"], size: int, width: float
) -> tuple[np.ndarray, np.ndarray]:
    """Return points and log weights for a standard normal, exact for its first two moments.

    The points are `width` times too wide, so that an integrand fades out smoothly among them.
    """
    d = shifts.shape[1]
    points = scattered(shifts, size, ordered=False)
    squared = points**2 @ np.ones(d)
    log_weight = -(width**2) * squared / 2 - log_density(squared, d)
    log_weight -= np.log(np.exp(log_weight).sum(axis=1, keepdims=True))
    weights = np.exp(log_weight)[:, None]
    points = points - weights @ points
    return points @ np.linalg.inv(np.linalg.cholesky((points.mT * weights) @ points)).mT, log_weight
