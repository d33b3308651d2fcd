"""The log density of rows that share their moments, and the information that they carry."""

from __future__ import annotations

import functools
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array
from jax.scipy.special import log_ndtr, ndtri

from nbrandparam.surrogate import gamma
from nbrandparam.surrogate.copula import copula_correlation
from nbrandparam.surrogate.numerics import cholesky, product


class Moments(NamedTuple):
    """The moments of m values of one individual. An unused slot is a standard normal at 0."""

    mean: Any
    cov: Any
    skew: Any


def log_density(
    moments: Moments, y: Array, used: Array, side: Array, skewed: bool, censored: int
) -> Array:
    """Return the log density of each column of `y`, which is (m, individuals).

    Slots that are not `used` are marginalised. Where `side` is -1 or 1 the value is only known to
    lie below or above `y`; such slots are among the last `censored`.
    """
    mean, cov, skew = moments
    sd = jnp.sqrt(jnp.diagonal(cov))
    z = x = (y - mean[:, None]) / sd[:, None]
    if skewed:
        own = gamma.log_density(x, skew[:, None])
        z = gamma.normal_score(x, skew[:, None]) if len(y) > 1 or censored else x
    else:
        own = -(x**2) / 2 - gamma.HALF_LOG_TAU
    own = own - jnp.log(sd)[:, None]
    exact = (used & (side == 0))[:, None]
    if len(y) == 1:
        return jnp.where(exact, own, log_ndtr(-side[:, None] * z))[0] if censored else own[0]

    correlation = cov / (sd[:, None] * sd)
    factor, inverse = cholesky(copula_correlation(correlation, skew) if skewed else correlation)
    white = product(inverse, z)
    own = own + (z**2 - white**2) / 2 - jnp.log(jnp.diagonal(factor))[:, None]
    total = jnp.where(exact, own, 0.0).sum(axis=0)
    return total + _beyond(factor, z, white, side, censored) if censored else total


@functools.cache
def _lattice(dimension: int) -> np.ndarray:
    from scipy.stats import qmc

    count = 256 if dimension > 1 else 1
    return (qmc.Sobol(dimension, scramble=False).random(count) + 0.5 / count).T


def _beyond(factor: Array, z: Array, white: Array, side: Array, count: int) -> Array:
    """Return the log probability that the censored values lie beyond their limits.

    Given the exact values it is a normal orthant probability: exact for one censored value, and
    for more an average over a fixed lattice (Genz's method), so that it stays smooth.
    """
    first, points = len(z) - count, _lattice(count)
    limits = z[first:] - factor[first:, :first] @ white[:first]
    block = factor[first:, first:]

    def condition(carry: tuple[Array, Array], j: Array) -> tuple[tuple[Array, Array], None]:
        left, total = carry  # (count, individuals, points) and (individuals, points)
        limit, sign = left[j] / block[j, j], side[first + j]
        log = log_ndtr(-sign * limit)
        drawn = -sign * ndtri(jnp.asarray(points)[j] * jnp.exp(jnp.maximum(log, -600)))
        left = left - block[:, j, None, None] * jnp.where(sign == 0, limit, drawn)
        return (left, total + jnp.where(sign == 0, 0.0, log)), None

    left = jnp.repeat(limits[..., None], points.shape[1], axis=2)
    (_, total), _ = jax.lax.scan(condition, (left, jnp.zeros(left.shape[1:])), jnp.arange(count))
    return jax.nn.logsumexp(total, axis=1) - np.log(points.shape[1])


def mix(weights: Array, logs: Array) -> Array:
    """Return log(sum(weights * exp(logs))) over the first axis, differentiable at weight 0."""
    top = jax.lax.stop_gradient(jnp.max(logs, axis=0))
    top = jnp.where(jnp.isfinite(top), top, 0.0)
    return top + jnp.log((weights[:, None] * jnp.exp(logs - top)).sum(axis=0))


def information_root(moments: Moments, slopes: Moments, skewed: bool) -> Array:
    """Return rows whose cross product is one individual's Fisher information.

    `slopes` has one more axis than `moments`, of n quantities. The result is exact for the normal
    density and, for the gamma, its limit at small skewness.
    """
    _, inverse = cholesky(moments.cov)
    cov = product(inverse, product(inverse, slopes.cov).swapaxes(0, 1))
    rows = [product(inverse, slopes.mean), cov.reshape(-1, cov.shape[-1]) / np.sqrt(2)]
    return jnp.concatenate([*rows, slopes.skew / np.sqrt(6)] if skewed else rows)
