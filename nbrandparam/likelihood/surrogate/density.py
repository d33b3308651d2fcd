"""The log density of rows that share their moments, and the information that they carry."""

from __future__ import annotations

import functools
from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array
from jax.scipy.special import log_ndtr, ndtr, ndtri
from jaxtyping import Float

from nbrandparam._arrays import Tensor
from nbrandparam.likelihood import gamma
from nbrandparam.likelihood.numerics import cholesky, log_between, product, scaled_by
from nbrandparam.likelihood.surrogate.copula import copula_correlation

LATTICE = 128


class Moments(NamedTuple):
    """The moments of m values of one individual. An unused slot is a standard normal at 0."""

    mean: Float[Array, "*batch m"]
    cov: Float[Array, "*batch m m"]
    skew: Float[Array, "*batch m"]


def log_density(
    moments: Moments,
    y: Tensor,
    used: Tensor,
    side: Tensor,
    skewed: bool,
    censored: int,
    reach: Tensor | None = None,
) -> Array:
    """Return the log density of each column of `y`, which is (m, individuals).

    Slots that are not `used` are marginalised. Where `side` is -1 or 1 the value is only known to
    lie below or above `y`, by no more than any `reach`; such slots are among the last `censored`.
    """
    mean, cov, skew = moments
    sd = jnp.sqrt(jnp.diagonal(cov))
    z = x = (jnp.asarray(y) - mean[:, None]) / sd[:, None]
    if skewed:
        own = gamma.log_density(x, skew[:, None])
        z = gamma.normal_score(x, skew[:, None]) if len(y) > 1 or censored else x
    else:
        own = -(x**2) / 2 - gamma.HALF_LOG_TAU
    own = own - jnp.log(sd)[:, None]
    exact = (used & (side == 0))[:, None]
    depth = None  # The reach, in normal scores.
    if reach is not None:
        bounded = jnp.isfinite(reach)[:, None]
        far = x + side[:, None] * jnp.where(bounded, reach[:, None], 0.0) / sd[:, None]
        far = gamma.normal_score(far, skew[:, None]) if skewed else far
        depth = jnp.where(bounded, side[:, None] * (far - z), jnp.inf)
    if len(y) == 1:
        return (
            jnp.where(exact, own, _log_share(side[:, None] * z, depth))[0] if censored else own[0]
        )

    correlation = cov / (sd[:, None] * sd)
    factor, inverse = cholesky(copula_correlation(correlation, skew) if skewed else correlation)
    white = product(inverse, z)
    own = own + (z**2 - white**2) / 2 - jnp.log(jnp.diagonal(factor))[:, None]
    total = jnp.where(exact, own, 0.0).sum(axis=0)
    return total + _beyond(factor, z, white, side, censored, depth) if censored else total


def _log_share(x: Tensor, depth: Array | None) -> Array:
    return log_ndtr(-x) if depth is None else log_between(x, depth)[0]


@functools.cache
def _lattice(dimension: int) -> np.ndarray:
    from scipy.stats import qmc

    return (qmc.Sobol(dimension, scramble=False).random(LATTICE) + 0.5 / LATTICE).T


def _beyond(
    factor: Array, z: Array, white: Array, side: Tensor, count: int, depth: Array | None
) -> Array:
    """Return the log probability that the censored values lie beyond their limits.

    Given the exact values it is a normal orthant probability: exact for one censored value, and
    for more an average over a fixed lattice (Genz's method).
    """
    first = len(z) - count
    limits, block, side = (
        z[first:] - factor[first:, :first] @ white[:first],
        factor[first:, first:],
        side[first:],
    )
    depth = None if depth is None else depth[first:]
    if count == 1:
        log = _log_share(side * limits / block[0, 0], scaled_by(depth, 1 / block[0, 0]))[0]
        return jnp.where(side == 0, 0.0, log)
    return jax.vmap(_orthant, (None, 1, None, 1))(block @ block.T, limits, side, depth)


def _orthant(cov: Array, limits: Array, side: Tensor, depth: Array | None) -> Array:
    # Exact values come first, then the least likely limit: a lattice would miss its small tail.
    slack = jnp.where(side == 0, -jnp.inf, -side * limits / jnp.sqrt(jnp.diagonal(cov)))
    order = jnp.argsort(jax.lax.stop_gradient(slack))
    factor, points = cholesky(cov[order][:, order])[0], _lattice(len(side))

    def condition(
        carry: tuple[Array, Array], step: tuple[Tensor, ...]
    ) -> tuple[tuple[Array, Array], None]:
        (left, total), (j, column, sign, share) = carry, step
        limit = left[j] / column[j]
        own = None if depth is None else scaled_by(depth[order][j], 1 / column[j])
        log = _log_share(sign * limit, own)
        tail = share * jnp.exp(jnp.maximum(log, -600))
        if own is not None:  # Add what lies beyond the other end.
            tail = (tail + ndtr(-sign * limit - jnp.minimum(own, 1e3))).clip(max=1 - 1e-15)
        drawn = -sign * ndtri(tail)
        left = left - column[:, None] * jnp.where(sign == 0, limit, drawn)
        return (left, total + jnp.where(sign == 0, 0.0, log)), None

    start = jnp.repeat(limits[order, None], LATTICE, axis=1), jnp.zeros(LATTICE)
    steps = jnp.arange(len(side)), factor.T, side[order], points
    return jax.nn.logsumexp(jax.lax.scan(condition, start, steps)[0][1]) - np.log(LATTICE)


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
