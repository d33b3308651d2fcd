"""The likelihood of individuals who share their kernels.

A few values do not locate an individual, so there is nothing to adapt to; and sharing keeps the
number of solves independent of the rows. It also works with no noise at all.
"""

from __future__ import annotations

import functools
import math
from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array
from jaxtyping import Float

from nbrandparam._arrays import Tensor, stored
from nbrandparam._runtime import on_cpu
from nbrandparam.likelihood import gamma
from nbrandparam.likelihood.base import Evaluation, ToWorking
from nbrandparam.likelihood.cells import Cells
from nbrandparam.likelihood.components import unfold
from nbrandparam.likelihood.exact.individual import Individual
from nbrandparam.likelihood.exact.kernels import Kernels, Local, within_kernels
from nbrandparam.likelihood.exact.sums import (
    NOTHING,
    LogSum,
    finite,
    kind_weights,
    mix_kinds,
    normalise,
    over_kinds,
)
from nbrandparam.likelihood.numerics import each, log_between, scaled_by
from nbrandparam.likelihood.space import FLOOR

MOST_VALUES = 8  # Per individual: the algebra below is written out.
CACHED_PAIRS = 32_768  # Of an individual and a kernel: so many stay in a CPU's cache.


class Shared(NamedTuple):
    """Cells, and the kernels to integrate them with."""

    cells: Cells
    kernels: Kernels


class _Normals(NamedTuple):
    """Each cell's normal distribution in each kernel, as arrays (cells, kernels) by value."""

    constant: Array  # The log of the kernel's weight and of the density's factor.
    mean: list[Array]
    precision: list[Array]  # One over the sd, given the values before.
    lower: list[list[Array]]  # The Cholesky factor below its diagonal.


def local_outputs(
    individual: Individual,
    values: Array,
    floors: Tensor,
    times: Tensor,
    kind: Array | int,
    kernels: Kernels,
    chunk: Array | int,
) -> Local:
    """Return one component's outputs, (kernels, times, outputs), under one condition."""
    placement = individual.placement(values, floors, kind)

    def outputs(z: Array) -> tuple[Array, Array]:
        p = individual.parameters(placement, individual.deviations(placement, z))
        course = individual.layout.course(values)
        return individual.outputs(p, placement.noise, times, course, extremes=True)

    layout = individual.layout
    latent = np.array([layout.random.index(i) for i in individual.latent], int)
    units = unfold(layout, values, floors).floor[kind, latent] / FLOOR
    relative = jnp.sqrt((placement.factor**2).sum(axis=1)) / units
    return within_kernels(outputs, kernels, chunk, relative)


def _normals(local: Local, cells: Cells, log_weight: Array) -> tuple[_Normals, Array]:
    """Pick out each cell's values and factor their covariance; also return their variances."""

    def pick(array: Array, j: int) -> Array:
        found = stored(array)[cells.condition, :, cells.time[:, j], cells.output[:, j]]
        return jnp.where(cells.used[:, j, None], found, 0.0)

    count = cells.used.shape[1]
    arms = [[pick(arm, j) for arm in local.arms] for j in range(count)] if count > 1 else [[]]
    total = local.noise + sum(arm**2 for arm in local.arms)
    normals, variances = _Normals(log_weight, [], [], []), []
    constant = log_weight
    for j in range(count):
        row: list[Array] = []
        for k in range(j):
            cov = sum(a * b for a, b in zip(arms[j], arms[k], strict=True))
            explained = sum(a * b for a, b in zip(row, normals.lower[k], strict=True))
            row.append((cov - explained) * normals.precision[k])
        variances.append(stored(jnp.where(cells.used[:, j, None], pick(total, j), 1.0)))
        least = 1e-14 * variances[j] + (1e-14 * cells.size[:, j, None]) ** 2
        left = variances[j] - sum(entry**2 for entry in row)
        left = jnp.where(left < least, jax.lax.stop_gradient(least), left)
        exact = (cells.used[:, j] & (cells.side[:, j] == 0))[:, None]
        constant -= jnp.where(exact, jnp.log(left) / 2 + gamma.HALF_LOG_TAU, 0.0)
        normals.mean.append(pick(local.mean, j))
        normals.precision.append(jax.lax.rsqrt(left))
        normals.lower.append(row)
    return normals._replace(constant=constant), jnp.stack(variances, axis=1)


class _Tile(NamedTuple):
    """One cell's part of `Cells`."""

    y: Float[Tensor, "m individuals"]
    side: Float[Tensor, " m"]
    reach: Float[Tensor, " m"] | None


def _log_densities(normals: _Normals, tile: _Tile, censored: int) -> Array:
    """Return each individual's log density in each kernel, (individuals, kernels).

    A censored value passes its mean beyond the limit on to later ones. That is inexact only within
    a kernel, so the error falls as they narrow.
    """
    total, count = normals.constant, len(normals.mean)
    white: list[Array] = []
    for j in range(count):
        expected = normals.mean[j] + sum(
            a * b for a, b in zip(normals.lower[j], white, strict=True)
        )
        x = (tile.y[j, :, None] - expected) * normals.precision[j]
        own = -(x**2) / 2
        if j >= count - censored:
            side, reach = tile.side[j], None if tile.reach is None else tile.reach[j]
            beyond, hazard = log_between(side * x, scaled_by(reach, normals.precision[j]))
            own, x = jnp.where(side == 0, own, beyond), jnp.where(side == 0, x, side * hazard)
        total += own
        white.append(x)
    return total


def _over_kernels(normals: _Normals, slopes: _Normals, cells: Cells, censored: int) -> LogSum:
    """Sum each individual's densities. The averages are its scores and, last, its misfit."""
    count, width = cells.weight.shape
    shape = width, normals.constant.shape[1]

    def one_tile(normals: _Normals, slopes: _Normals, tile: _Tile) -> LogSum:
        spread = jax.tree.map(lambda x: jnp.broadcast_to(x, shape), normals)
        logs, pull = jax.vjp(lambda spread: _log_densities(spread, tile, censored), spread)
        log, shares = normalise(logs)
        pairs = zip(jax.tree.leaves(pull(shares)), jax.tree.leaves(slopes), strict=True)
        scores = sum(finite(by_normal) @ slope.T for by_normal, slope in pairs)
        misfit = finite(shares * (spread.constant - logs)).sum(axis=-1, keepdims=True)
        return LogSum(log, jnp.hstack([scores, misfit]))

    every = normals, slopes, _Tile(cells.y, cells.side, cells.reach)
    at_once = max(CACHED_PAIRS // math.prod(shape), 1)
    if count <= 4 * at_once or not on_cpu():
        return jax.vmap(one_tile)(*every)
    at_once = max(size for size in range(1, at_once + 1) if count % size == 0)
    return jax.lax.map(lambda own: one_tile(*own), every, batch_size=at_once)


def _in_turn(individual: Individual, cells: Cells) -> bool:
    """Tell whether to solve one condition after another. Together, all wait for the stiffest."""
    stepping = individual.system.solver is not None and individual.system.links is None
    return stepping and bool(individual.latent) and len(cells.times) > 1 and on_cpu()


def integrate_shared(
    individual: Individual,
    censored: int,
    working: ToWorking,
    u: Float[Array, " n"],
    floor: Tensor,
    data: Shared,
    by_tile: bool = False,
) -> Evaluation:
    """Return the log-likelihood. Its curvature is the cross product of the individuals' scores."""
    cells, kernels = jax.tree.map(jnp.asarray, data)

    def add_chunk(
        kind: Array | int, chunk: Array, carry: tuple[LogSum, Array]
    ) -> tuple[LogSum, Array]:
        def predict(u: Array) -> tuple[_Normals, Array]:
            def under(slots: Array, inputs: Array, times: Array) -> Local:
                values = individual.layout.with_effects(jnp.append(working(u)[slots], inputs), jnp)
                floors = jnp.asarray(floor)[slots]
                return local_outputs(individual, values, floors, times, kind, kernels, chunk)

            conditions = cells.slots, cells.inputs, cells.times
            if _in_turn(individual, cells):
                local = jax.lax.map(lambda own: under(*own), conditions)
            else:
                local = each(under, *conditions)
            return _normals(local, cells, kernels.log_weight[chunk])

        if len(u):
            # Kernels are few and may hide an ODE, so they go forwards; rows are many, and go back.
            normals, slopes, variances = jax.vmap(
                lambda du: jax.jvp(predict, (u,), (du,), has_aux=True), out_axes=(None, 1, None)
            )(jnp.eye(len(u)))
        else:
            normals, variances = predict(u)
            slopes = jax.tree.map(lambda x: x[:, None][:, :0], normals)
        normals, slopes = stored((normals, jax.tree.map(finite, slopes)))
        widest = jnp.maximum(carry[1], finite(variances).max(axis=-1))
        return carry[0].plus(_over_kernels(normals, slopes, cells, censored)), widest

    def one_kind(kind: Array | int) -> tuple[LogSum, Array]:
        start = LogSum.empty(*cells.weight.shape, len(u) + 1), jnp.zeros(cells.size.shape)
        return jax.lax.fori_loop(0, kernels.used, functools.partial(add_chunk, kind), start)

    parts, widest = over_kinds(one_kind, individual.layout)
    weights, slopes = kind_weights(individual.layout, working, u, cells.slots[cells.condition])
    scored = LogSum(parts.log, parts.average[..., :-1])
    (logs, scores), shares = mix_kinds(scored, weights[..., None], slopes[:, :, None])
    logs = jnp.where(cells.weight > 0, jnp.where(logs > NOTHING / 2, logs, jnp.nan), 0.0)

    # A row that no kernel comes near would overstate the curvature, and make every step tiny.
    misfit = (shares * parts.average[..., -1]).sum(axis=0)
    far = jnp.maximum(misfit / (1 + cells.used.shape[1]), 1)
    rows = scores * jnp.sqrt(cells.weight / far)[..., None]
    counts = cells.used & (cells.side == 0) & (weights[..., None] > 0)
    narrowest = jnp.where(counts, jnp.sqrt(widest) / cells.size, jnp.inf).min()
    logs, scores = logs * cells.weight, scores * cells.weight[..., None]
    if by_tile:
        return Evaluation(logs.sum(axis=1), scores.sum(axis=1), rows.mT @ rows, narrowest)
    rows = rows.reshape(logs.size, len(u))
    return Evaluation(
        logs.sum() + cells.constant, scores.sum(axis=(0, 1)), rows.T @ rows, narrowest
    )
