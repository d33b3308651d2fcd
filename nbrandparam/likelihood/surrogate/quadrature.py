"""Moments from Gauss rules, matched to each parameter's distribution.

A few parameters get the full product of their rules. More get a sparse grid: an anchor point
with every line and plane through it. Its moments are those of the function that interpolates the
grid, split into orthogonal main effects and interactions, so the covariance is a sum of squares
although the equivalent weights can be negative.
"""

from __future__ import annotations

import functools
import itertools
import math
from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from nbrandparam._arrays import Tensor
from nbrandparam.likelihood.base import MOST_LOST
from nbrandparam.likelihood.components import Components, displaced
from nbrandparam.likelihood.numerics import cholesky, floored_root
from nbrandparam.likelihood.surrogate.features import Features
from nbrandparam.population.layout import Layout

MOST_PRODUCT_NODES = 1200


class Grid(NamedTuple):
    """Which point of each rule every node uses."""

    sizes: tuple[int, ...]
    nodes: np.ndarray  # (nodes, d)
    planes: np.ndarray | None  # Sparse only: (pairs, size, size) node numbers.


@functools.cache
def make_grid(noise: tuple[bool, ...]) -> Grid:
    """Choose the nodes for random parameters, of which some are noise."""
    sizes = tuple(3 if is_noise else 5 for is_noise in noise)
    if math.prod(sizes) <= MOST_PRODUCT_NODES:
        nodes = np.array(list(itertools.product(*map(range, sizes))), int)
        return Grid(sizes, nodes.reshape(math.prod(sizes), len(sizes)), None)
    size = 5 if len(noise) <= 10 else 3
    pairs = list(itertools.combinations(range(len(noise)), 2))
    planes = np.full((len(pairs), size, size, len(noise)), size // 2)
    for k, (a, b) in enumerate(pairs):
        planes[k, :, :, a], planes[k, :, :, b] = np.indices((size, size))
    nodes, number = np.unique(planes.reshape(-1, len(noise)), axis=0, return_inverse=True)
    return Grid((size,) * len(noise), nodes, number.reshape(-1, size, size))


def _recurrence(size: int, skew: Array | float) -> tuple[Tensor, Tensor]:
    """Return the coefficients of a standardised gamma's orthonormal (Laguerre) polynomials."""
    k = np.arange(size)
    return k * skew, ((k + 1) * (1 + k * skew**2 / 4)) ** 0.5


@functools.cache
def _rough_nodes(size: int) -> tuple[np.ndarray, np.ndarray]:
    """Tabulate the gamma's Gauss nodes over the skewness, by Golub and Welsch's method."""
    skews = np.sinh(np.linspace(-4, 4, 161))
    pairs = (_recurrence(size, skew) for skew in skews)
    nodes = [np.linalg.eigvalsh(np.diag(a) + np.diag(b[:-1], -1)) for a, b in pairs]
    return skews, np.transpose(nodes)


def _rule(size: int, skew: Array, uniform: Array, skewed: bool) -> tuple[Array, Array]:
    """Return the Gauss rule of a standardised distribution."""
    z: Tensor
    w: Tensor
    z, w = np.polynomial.hermite_e.hermegauss(size)
    if skewed:
        a, b = _recurrence(size, skew)

        def polynomials(z: Tensor) -> Array:
            values = [jnp.zeros(size), jnp.ones(size)]
            for k in range(size):
                values.append(((z - a[k]) * values[-1] - b[k - 1] * values[-2]) / b[k])
            return jnp.stack(values[1:])

        def newton(_: Array, z: Array) -> Array:
            value, slope = jax.jvp(lambda z: polynomials(z)[-1], (z,), (jnp.ones(size),))
            return z - value / slope

        skews, table = _rough_nodes(size)
        z = jax.vmap(jnp.interp, (None, None, 0))(jax.lax.stop_gradient(skew), skews, table)
        z = jax.lax.fori_loop(0, 3, newton, z)
        w = 1 / (polynomials(z)[:-1] ** 2).sum(axis=0)
    flat_z, flat_w = np.polynomial.legendre.leggauss(size)
    return jnp.where(uniform, np.sqrt(3) * flat_z, z), jnp.where(uniform, flat_w / 2, w / w.sum())


def place_nodes(layout: Layout, grid: Grid, part: Components) -> tuple[Array, list[Array]]:
    """Return the parameters at every node, and each rule's weights."""
    centre = jnp.tile(part.centre, (len(grid.nodes), 1))
    if not layout.random:
        return centre, []
    random = np.array(layout.random)
    skewed = ["gamma" in families for families in layout.table("family").T[random]]
    rules = [_rule(n, part.skew[a], part.uniform[a], skewed[a]) for a, n in enumerate(grid.sizes)]
    z = jnp.stack([points[grid.nodes[:, a]] for a, (points, _) in enumerate(rules)], axis=1)
    if part.correlation is not None:
        z = z @ cholesky(part.correlation + 1e-12 * np.eye(len(random)))[0].T
    step, middle = z * floored_root(part.variance, part.floor), part.centre[random]
    moved = displaced(middle, step, part.log, part.logit)
    return centre.at[:, random].set(moved), [weights for _, weights in rules]


def distinct_solves(
    layout: Layout, grid: Grid, dynamic: tuple[int, ...]
) -> tuple[np.ndarray, np.ndarray]:
    """Return the nodes that need an ODE solve, and which of those each node uses."""
    matters = np.isin(layout.random, dynamic)
    linked = layout.correlation_slots().max(axis=0) >= 0
    for _ in layout.random:
        matters = matters | linked[matters].any(axis=0)
    keys = np.column_stack([np.zeros(len(grid.nodes)), grid.nodes[:, matters]])
    _, first, uses = np.unique(keys, axis=0, return_index=True, return_inverse=True)
    return first, uses.ravel()


def mend(grid: Grid, weights: list[Array], y: Array) -> tuple[Array, Array]:
    """Put the central node's value where the model fails; also return the weight so lost.

    Far nodes, of a skewed rule above all, can leave the model's domain although almost no
    individual does. If more than that fails, the outputs stay NaN and the point is rejected.
    """
    middle = np.array(grid.sizes, int) // 2
    central = grid.nodes == middle
    weight = jnp.ones(len(grid.nodes))
    for a, rule in enumerate(weights):
        # A node of a sparse grid stands for every value of the parameters that it does not move.
        weight *= jnp.where(central[:, a] & (grid.planes is not None), 1.0, rule[grid.nodes[:, a]])
    failed = ~jnp.isfinite(y)
    lost = (failed * weight).sum(axis=-1, keepdims=True)
    centre = y[..., central.all(axis=1).argmax(), None]
    return jnp.where(failed & (lost <= MOST_LOST), centre, y), lost[..., 0]


def integrate(layout: Layout, grid: Grid, weights: list[Array], y: Array) -> Features:
    """Return one component's moments from its outputs, (times, outputs, nodes)."""
    if grid.planes is not None:
        return _sparse(layout, grid.planes, jnp.stack(weights), y)
    own, noisy = np.flatnonzero(~layout.noise), np.flatnonzero(layout.noise)
    own_w, noisy_w = (
        functools.reduce(lambda w, a: jnp.outer(w, weights[a]).ravel(), axes, jnp.ones(1))
        for axes in (own, noisy)
    )
    order = np.arange(len(grid.nodes)).reshape(grid.sizes).transpose([*own, *noisy])
    y = y[..., order.reshape(len(own_w), len(noisy_w))]
    w = jnp.outer(own_w, noisy_w)
    anchor = y[..., len(own_w) // 2, len(noisy_w) // 2]
    y = y - anchor[..., None, None]  # So that an output which does not vary has exactly variance 0.
    shift = (y * w).sum((-1, -2))
    y = y - shift[..., None, None]
    individual = (y * noisy_w).sum(-1)
    rest = (y - individual[..., None]).reshape(*shift.shape, -1)
    left, right = [individual, rest], [individual * own_w, rest * w.ravel()]
    shared = [jnp.ones(len(own_w), bool), jnp.zeros(w.size, bool)]
    return Features(anchor + shift, (y**3 * w).sum((-1, -2)), left, right, shared)


def _sparse(layout: Layout, planes: np.ndarray, w: Array, y: Array) -> Features:
    count, size = w.shape
    middle = size // 2
    a, b = np.triu_indices(count, 1)
    # Parameter 0 is the first axis of plane 0, and parameter k the second axis of plane k - 1.
    lines = np.concatenate([planes[:1, :, middle], planes[: count - 1, middle, :]])
    anchor = y[..., planes[0, middle, middle]]
    y = y - anchor[..., None]
    main = y[..., lines]
    both = y[..., planes] - main[..., a, :, None] - main[..., b, None, :]

    wa, wb = w[a][:, :, None], w[b][:, None, :]
    over_b, over_a = (both * wb).sum(-1), (both * wa).sum(-2)
    level = (both * wa * wb).sum((-1, -2))
    both = both - over_b[..., None] - over_a[..., None, :] + level[..., None, None]
    main = main.at[..., a, :].add(over_b - level[..., None])
    main = main.at[..., b, :].add(over_a - level[..., None])
    means = (main * w).sum(-1)
    main = main - means[..., None]

    # Products of three different interactions, of sixth order in the sds, are left out.
    ma, mb = main[..., a, :, None], main[..., b, None, :]
    mixed = both * (6 * ma * mb + 3 * (ma + mb) * both + both**2)
    third = (main**3 * w).sum((-1, -2)) + (mixed * wa * wb).sum((-1, -2, -3))
    left = [v.reshape(*anchor.shape, -1) for v in (main, both)]
    own = ~layout.noise
    shared = [jnp.repeat(own, size), jnp.repeat(own[a] & own[b], size**2)]
    right = [left[0] * w.ravel(), left[1] * (wa * wb).ravel()]
    return Features(anchor + means.sum(-1) + level.sum(-1), third, left, right, shared)
