"""Writes a standard normal as many narrow normals, the kernels, for all individuals to share.

Within a kernel the outputs are nearly normal. Their mean and covariance there come from the
model's values a step to either side in each direction, so no derivative of the model is needed, and
on a grid those values are the neighbours' own. The error is of fourth order in the kernels' width.
"""

from __future__ import annotations

import functools
import math
from collections.abc import Callable
from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array
from jaxtyping import Float, Int
from scipy import special

from nbrandparam._arrays import Tensor, stored

MOST_GRID_DIMENSIONS = 3
MOST_CHUNKS = 128
WIDTH = 0.6  # A kernel's sd, in spacings of the grid. Any narrower, and their sum would ripple.
WIDE = 8.0  # The least radius, in sd, of a grid that is to reach outliers.

# By dimension: the first spacing and its ratio from level to level; kernels and points in a chunk.
_SPACINGS = {0: (1.0, 1.0), 1: (0.4, 0.5), 2: (0.8, 0.7), 3: (1.0, 0.75)}
_CHUNKS = {0: (1, 1), 1: (62, 64), 2: (128, 192), 3: (256, 480)}
_SCATTERED_CHUNK = 128
MOST_LEVELS = (1, 8, 7, 4, 5)  # By dimension, up to 4 and more.


class Kernels(NamedTuple):
    """A rule in equal chunks, `used` of them filled, so that one program serves every level."""

    used: Int[Tensor, ""]
    points: Float[Tensor, "chunks points d"]  # Where the model runs; if scattered, the centres.
    stencil: Int[Tensor, "chunks 1+2*d kernels"]  # Each centre, its steps up, and its steps down.
    log_weight: Float[Tensor, "chunks kernels"]
    width: Float[Tensor, ""]
    step: Float[Tensor, ""]


def _grid(d: int, level: int, wide: bool = False) -> tuple[np.ndarray, np.ndarray, float, float]:
    """Return whole-number positions within a ball, their weights, the spacing and the width."""
    if not d:
        return np.zeros((1, 0), int), np.ones(1), 1.0, 0.0
    first, ratio = _SPACINGS[d]
    spacing = first * ratio**level
    width = WIDTH * spacing
    radius = WIDE + 0.35 * level if wide else min(4.8 + 0.35 * level + (d == 1), 7.0)
    reach = radius * math.sqrt(1 - width**2) / spacing
    axis = np.arange(-int(reach), int(reach) + 1)
    places = np.stack(np.meshgrid(*[axis] * d), axis=-1).reshape(-1, d)
    places = places[(places**2).sum(axis=1) <= reach**2]
    weights = np.exp(-((spacing * places) ** 2).sum(axis=1) / (2 * (1 - width**2)))
    weights /= weights.sum()
    # The ball cuts a little variance off, which a slightly wider spacing gives back.
    return places, weights, math.sqrt((1 - width**2) / (weights @ places[:, 0] ** 2)), width


def _blocks(places: np.ndarray, members: np.ndarray, count: int) -> list[np.ndarray]:
    """Divide grid points into compact blocks of equal size, which have few outside neighbours."""
    if count == 1:
        return [members]
    own = places[members]
    members = members[np.argsort(own[:, np.ptp(own, axis=0).argmax()], kind="stable")]
    half = count // 2
    cut = len(members) * half // count
    return _blocks(places, members[:cut], half) + _blocks(places, members[cut:], count - half)


def _moves(d: int) -> Int[np.ndarray, "1+2*d d"]:
    return np.vstack([np.zeros((1, d), int), np.eye(d, dtype=int), -np.eye(d, dtype=int)])


def _neighbourhood(centres: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Return the distinct points around some centres, and each centre's stencil among them."""
    d = centres.shape[1]
    around = (_moves(d)[:, None] + centres).reshape((1 + 2 * d) * len(centres), d)
    codes = around @ 100_003 ** np.arange(d)
    _, first, stencil = np.unique(codes, return_index=True, return_inverse=True)
    return around[first], stencil.reshape(1 + 2 * d, -1)


def _on_grid(d: int, level: int, wide: bool) -> Kernels | None:
    places, weights, spacing, width = _grid(d, level, wide)
    size, room = _CHUNKS[d]
    count = -(-len(places) // size)
    while count <= MOST_CHUNKS:
        blocks = _blocks(places, np.arange(len(places)), count)
        around = [_neighbourhood(places[block]) for block in blocks]
        if all(len(own) <= room for own, _ in around):
            break
        count += 1 + count // 16
    else:
        return None
    points = np.zeros((MOST_CHUNKS, room, d))
    stencils = np.zeros((MOST_CHUNKS, 1 + 2 * d, size), np.int32)
    log_weight = np.full((MOST_CHUNKS, size), -np.inf)
    for i, (block, (own, stencil)) in enumerate(zip(blocks, around, strict=True)):
        points[i, : len(own)] = spacing * own
        stencils[i, :, : len(block)] = stencil
        log_weight[i, : len(block)] = np.log(weights[block])
    return Kernels(np.array(count), points, stencils, log_weight, *np.array([width, spacing]))


def _scattered(d: int, level: int) -> Kernels:
    """Place kernels at Sobol points, spread wide so that the tails have enough of them."""
    from scipy.stats import qmc

    count = 2 ** (level + 2)
    size, width = count * _SCATTERED_CHUNK, 0.55 * 0.87**level
    half = special.ndtri(qmc.Sobol(d, rng=level).random(size // 2).clip(1e-9, 1 - 1e-9))
    z = np.vstack([half, -half]) * (1 + 0.8 / math.sqrt(d))
    weights = np.exp(-(z**2).sum(axis=1) * (1 - (1 + 0.8 / math.sqrt(d)) ** -2) / 2)
    weights /= weights.sum()
    z = z @ np.linalg.inv(np.linalg.cholesky((z.T * weights) @ z)).T  # An exact covariance.
    points = np.zeros((MOST_CHUNKS, _SCATTERED_CHUNK, d))
    points[:count] = z.reshape(count, -1, d)
    log_weight = np.zeros(points.shape[:2])
    log_weight[:count] = np.log(weights).reshape(count, -1)
    no_stencil = np.zeros((MOST_CHUNKS, 0, 0), np.int32)
    return Kernels(np.array(count), points, no_stencil, log_weight, *np.array([width, np.nan]))


@functools.lru_cache(maxsize=24)
def make_kernels(d: int, level: int, wide: bool = False) -> Kernels | None:
    """Return the rule of a level, from 0 up; None beyond the finest. A `wide` grid reaches far."""
    if level > MOST_LEVELS[min(d, 4)]:
        return None
    return _on_grid(d, level, wide) if d <= MOST_GRID_DIMENSIONS else _scattered(d, level)


@functools.lru_cache(maxsize=24)
def one_chunk(d: int, level: int) -> Kernels:
    """Return a whole rule as a single chunk without padding, to build into a program."""
    if d > MOST_GRID_DIMENSIONS:
        kernels = make_kernels(d, level)
        assert kernels is not None
        count = int(kernels.used)
        points, log_weight = kernels.points[:count].reshape(-1, d), kernels.log_weight[:count]
        return kernels._replace(points=points[None], log_weight=log_weight.reshape(1, -1))
    places, weights, spacing, width = _grid(d, level)
    points, stencil = _neighbourhood(places)
    tables = spacing * points[None], stencil[None], np.log(weights)[None]
    return Kernels(np.array(1), *tables, *np.array([width, spacing]))


def points_per_chunk(kernels: Kernels) -> int:
    """Return how often one chunk runs the model."""
    _, points, d = kernels.points.shape
    return points if d <= MOST_GRID_DIMENSIONS else points * (1 + 2 * d)


class Local(NamedTuple):
    """The outputs within each kernel. Their covariance is `arms` squared, plus the `noise`."""

    mean: Float[Array, "kernels ..."]
    noise: Float[Array, "kernels ..."]
    arms: list[Float[Array, "kernels ..."]]


def within_kernels(
    outputs: Callable[[Array], tuple[Array, Array]],
    kernels: Kernels,
    chunk: Array | int,
    relative_spread: Float[Array, " d"] | None = None,
) -> Local:
    """Return the moments in one chunk. `outputs` maps z to their mean and variance.

    Scattered centres are not symmetric in each variable, which would give the likelihood an
    infinite slope at a variance of 0. So as a `relative_spread` falls below about 0.1, its variable
    passes from the centres to the kernels, which are symmetric.
    """
    points = jnp.asarray(kernels.points)[chunk]
    d = points.shape[1]
    width, step = jnp.full(d, kernels.width), jnp.full(d, kernels.step)
    run = jax.vmap(outputs)
    if d <= MOST_GRID_DIMENSIONS:
        stencil, found = jnp.asarray(kernels.stencil)[chunk], stored(run(points))
        means, noises = ([y.at[i].get(mode="promise_in_bounds") for i in stencil] for y in found)
    else:
        assert relative_spread is not None
        spread = relative_spread / jnp.hypot(relative_spread, 0.3 * width) * jnp.sqrt(1 - width**2)
        width = jnp.sqrt(1 - spread**2)
        step = np.sqrt(3) * width  # The points of Gauss's rule.
        found = stored(run((points * spread + _moves(d)[:, None] * step).reshape(-1, d)))
        means, noises = (jnp.split(y, 1 + 2 * d) for y in found)

    mean, noise, arms = means[0], noises[0], []
    for a in range(d):
        up, down, ratio = 1 + a, 1 + d + a, width[a] / step[a]
        bend = (means[up] + means[down] - 2 * means[0]) * ratio**2 / 2
        mean += bend
        noise += (noises[up] + noises[down] - 2 * noises[0]) * ratio**2 / 2
        arms += [(means[up] - means[down]) * ratio / 2, np.sqrt(2) * bend]
    return Local(mean, jnp.where(noise < noises[0] / 2, noises[0] / 2, noise), arms)
