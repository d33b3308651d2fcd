"""Writes a random parameter as a mixture of narrow normals, each easy to propagate."""

from __future__ import annotations

import functools
from collections.abc import Callable

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array
from scipy import special

from nbrandparam.likelihood.components import Components, displaced
from nbrandparam.likelihood.gamma import quantile
from nbrandparam.likelihood.numerics import floored_root, horner, interpolant

MOST_SKEW = 3.0


@functools.cache
def _pieces(count: int) -> tuple[np.ndarray, np.ndarray, float]:
    """Split a standard normal: weights, centres and the common sd."""
    reach = min(4.0, 0.6 * (count - 1))
    centres = np.linspace(-reach, reach, count)
    width = 0.6 * (centres[1] - centres[0])
    weights = np.exp(-(centres**2) / (2 * (1 - width**2)))
    weights /= weights.sum()
    return weights, centres * np.sqrt((1 - width**2) / (weights @ centres**2)), float(width)


def _mapped(count: int, function: Callable[[np.ndarray], np.ndarray]) -> np.ndarray:
    """Return each piece's mean and sd after a map of the normal variable: (..., 2, count)."""
    _, centres, width = _pieces(count)
    z, w = np.polynomial.hermite_e.hermegauss(7)
    values = function(centres[:, None] + width * z)
    mean = values @ w / w.sum()
    return np.stack([mean, np.sqrt((values - mean[..., None]) ** 2 @ w / w.sum())], axis=-2)


@functools.cache
def _gamma_table(count: int) -> np.ndarray:
    def at(x: np.ndarray) -> np.ndarray:
        return _mapped(count, lambda z: quantile(z, MOST_SKEW * x[:, None, None]))

    return interpolant(at, 24)


def split(
    parts: Components, random: tuple[int, ...], a: int, count: int, gamma: bool
) -> Components:
    """Split random parameter number `a` of every component into `count` pieces."""
    weights, centres, width = _pieces(count)
    flat = _mapped(count, lambda z: np.sqrt(3) * special.erf(z / np.sqrt(2)))
    this, where = np.arange(len(random)) == a, np.array(random)

    def one(part: Components) -> Components:
        shape: Array | np.ndarray = np.stack([centres, np.full(count, width)])
        if gamma:
            shape = horner(_gamma_table(count), part.skew[a] / MOST_SKEW)
        mean, sd = jnp.where(part.uniform[a], flat, shape)
        mean = mean - weights @ mean
        size = jnp.sqrt(weights @ (mean**2 + sd**2))
        mean, sd = mean / size, sd / size

        # Correlated parameters move with this one, and keep their conditional spread.
        link = jnp.asarray(this, float) if part.correlation is None else part.correlation[a]
        step = mean[:, None] * link * floored_root(part.variance, part.floor)
        middle = part.centre[where]
        moved = displaced(middle, step, part.log, part.logit)
        taken = (1 - sd**2)[:, None]
        kept = jnp.where(this, sd[:, None] ** 2, 1 - taken * link**2)
        pieces = jax.tree.map(lambda x: jnp.broadcast_to(x, (count, *x.shape)), part)
        correlation = None
        if part.correlation is not None:
            scale = jnp.sqrt(kept + 1e-30)
            correlation = part.correlation - taken[:, None] * jnp.outer(link, link)
            correlation = correlation / (scale[:, :, None] * scale[:, None, :])
            correlation = jnp.where(np.eye(len(random)), 1.0, correlation)
        return pieces._replace(
            weight=part.weight * weights,
            centre=pieces.centre.at[:, where].set(moved),
            variance=part.variance * kept,
            skew=jnp.where(this, 0.0, pieces.skew),
            uniform=pieces.uniform & ~this,
            correlation=correlation,
        )

    pieces = jax.vmap(one)(parts)
    return jax.tree.map(lambda x: x.reshape(len(parts.weight) * count, *x.shape[2:]), pieces)
