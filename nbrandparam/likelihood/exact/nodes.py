"""The points at which one subject's posterior is evaluated, in its standardised frame.

Gauss-Hermite grids are the most accurate where the posterior is smooth. Where it has kinks or a
long curved tail, or many dimensions, quasi-random points with heavy tails settle sooner.
"""

from __future__ import annotations

import functools
from typing import NamedTuple

import jax.numpy as jnp
import numpy as np
from jax import Array
from jaxtyping import Float, Int
from scipy import special

from nbrandparam._arrays import Tensor

ORDERS = (3, 5, 7, 11, 15, 21, 31, 45, 65, 95)
HIGH_ORDERS = (2, 3, 4, 5, 6, 7, 9, 11, 15)  # From five dimensions on.
MOST_NODES = 40_000
FEWEST_SAMPLED = 320
FREEDOM = 6  # Of the t distribution that places sampled points.
WIDENING = 1.3  # Of their frame. One that is too narrow costs far more than one too wide.


class Nodes(NamedTuple):
    """A rule in equal chunks, `used` of them at a time, so that one program serves every level."""

    used: Int[Tensor, ""]
    points: Float[Tensor, "chunks nodes d"]
    log_weight: Float[Tensor, "chunks nodes"]  # Over the normal density there.
    # Each subject starts so many chunks after the last, so that their errors do not add up.
    stride: Int[Tensor, ""]

    def chunk(self, subject: Tensor, number: Array) -> tuple[Array, Array]:
        """Return the points and log weights of one of a subject's chunks."""
        place = (subject * self.stride + number) % len(self.points)
        return jnp.asarray(self.points)[place], jnp.asarray(self.log_weight)[place]


def _shape(d: int) -> tuple[int, int]:
    """Return the number of chunks, and their size."""
    size = {1: 8, 2: 25, 3: 27, 4: 81}.get(d, 64)
    return -(-min(MOST_NODES, (ORDERS if d < 5 else HIGH_ORDERS)[-1] ** d) // size), size


@functools.lru_cache(maxsize=24)
def grid_nodes(d: int, level: int) -> Nodes | None:
    """Return the Gauss-Hermite rule of a level, from 0 up; None beyond the finest."""
    orders = ORDERS if d < 5 else HIGH_ORDERS
    if level >= len(orders) or orders[level] ** d > 8 * MOST_NODES:
        return None
    axis, weights = np.polynomial.hermite_e.hermegauss(orders[level])
    index = np.indices((len(axis),) * d).reshape(d, -1).T
    points, log_weight = axis[index], np.log(weights / weights.sum())[index].sum(axis=1)
    squares = (points**2).sum(axis=1)
    # Corners lie farther out than any axis reaches, and weigh next to nothing.
    keep = (squares <= 1.2 * axis[-1] ** 2) | (log_weight > np.log(1e-5 / len(points)))
    if (count := int(keep.sum())) > MOST_NODES:
        return None
    room, size = _shape(d)
    table, logs = np.zeros((room * size, d)), np.full(room * size, -np.inf)
    table[:count], logs[:count] = points[keep], (log_weight + squares / 2)[keep]
    tables = table.reshape(room, size, d), logs.reshape(room, size)
    return Nodes(np.array(-(-count // size)), *tables, np.array(0))


@functools.lru_cache(maxsize=8)
def t_points(
    d: int, count: int
) -> tuple[Float[np.ndarray, "count d"], Float[np.ndarray, " count"]]:
    """Return quasi-random points of a t distribution, in opposite pairs, with their log weights."""
    from scipy import stats

    pairs = -(-count // 2)
    shares = stats.qmc.Sobol(d + 1, rng=0).random_base2((pairs - 1).bit_length())[:pairs]
    shares = shares.clip(1e-9, 1 - 1e-9)
    half = special.ndtri(shares[:, 1:]) / np.sqrt(stats.chi2.ppf(shares[:, :1], FREEDOM) / FREEDOM)
    points = np.stack([half, -half], axis=1).reshape(-1, d)[:count]
    density = stats.multivariate_t(np.zeros(d), df=FREEDOM).logpdf(points)
    return points, -density - d / 2 * np.log(2 * np.pi)


@functools.lru_cache(maxsize=24)
def sampled_nodes(d: int, level: int) -> Nodes | None:
    """Return a rule of quasi-random points, twice as many at each level; None beyond the finest."""
    room, size = _shape(d)
    used = 4 * round(FEWEST_SAMPLED / size / 4) * 2**level
    if used > room // 2:
        return None
    points, log_weight = t_points(d, room * size)
    log_weight = log_weight.reshape(room, size) - np.log(used * size) + d * np.log(WIDENING)
    return Nodes(
        np.array(used), WIDENING * points.reshape(room, size, d), log_weight, np.array(used)
    )


def sampled_guide(d: int, level: int) -> Nodes | None:
    """Return fewer and other points, by which the frame is found. The same ones would bias it."""
    nodes = sampled_nodes(d, max(level - 2, 0))
    if nodes is None:
        return None
    used = nodes.used // 2 if level < 2 else nodes.used
    return Nodes(np.array(used), -nodes.points[::-1], nodes.log_weight[::-1], np.array(used))
