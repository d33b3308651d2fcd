"""The likelihood of individuals who share their kernels.

A few values do not locate an individual, so there is nothing to adapt to; and sharing keeps the
number of solves independent of the rows. It also works with no noise at all.
"""

from __future__ import annotations

import functools
from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array
from jaxtyping import Float

from nbrandparam._arrays import Tensor, stored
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
        return individual.outputs(p, placement.noise, times, individual.layout.course(values))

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


def _log_densities(normals: _Normals, cells: Cells, censored: int) -> Array:
    """Return each individual's log density in each kernel, (cells, individuals, kernels).

    A censored value passes its mean beyond the limit on to later ones. That is inexact only within
    a kernel, so the error falls as they narrow.
    """
    total, count = normals.constant, len(normals.mean)
    white: list[Array] = []
    for j in range(count):
        expected = normals.mean[j] + sum(
            a * b for a, b in zip(normals.lower[j], white, strict=True)
        )
        x = (cells.y[:, j, :, None] - expected) * normals.precision[j]
        own = -(x**2) / 2
        if j >= count - censored:
            side = cells.side[:, j, None, None]
            reach = None if cells.reach is None else cells.reach[:, j, None, None]
            beyond, hazard = log_between(side * x, scaled_by(reach, normals.precision[j]))
            own, x = jnp.where(side == 0, own, beyond), jnp.where(side == 0, x, side * hazard)
        total += own
        white.append(x)
    return total


def integrate_shared(
    individual: Individual,
    censored: int,
    working: ToWorking,
    u: Float[Array, " n"],
    floor: Tensor,
    data: Shared,
) -> Evaluation:
    """Return the log-likelihood. Its curvature is the cross product of the individuals' scores."""
    cells, kernels = jax.tree.map(jnp.asarray, data)
    shape = (*cells.weight.shape, kernels.log_weight.shape[1])

    def add_chunk(
        kind: Array | int, chunk: Array, carry: tuple[LogSum, Array]
    ) -> tuple[LogSum, Array]:
        def predict(u: Array) -> tuple[_Normals, Array]:
            def under(slots: Array, inputs: Array, times: Array) -> Local:
                values = jnp.append(working(u)[slots], inputs)
                floors = jnp.asarray(floor)[slots]
                return local_outputs(individual, values, floors, times, kind, kernels, chunk)

            local = each(under, cells.slots, cells.inputs, cells.times)
            return _normals(local, cells, kernels.log_weight[chunk])

        if len(u):
            # Kernels are few and may hide an ODE, so they go forwards; rows are many, and go back.
            normals, slopes, variances = jax.vmap(
                lambda du: jax.jvp(predict, (u,), (du,), has_aux=True), out_axes=(None, 0, None)
            )(jnp.eye(len(u)))
        else:
            normals, variances = predict(u)
            slopes = jax.tree.map(lambda x: x[None][:0], normals)
        normals, slopes = stored((normals, jax.tree.map(finite, slopes)))
        spread = jax.tree.map(lambda x: jnp.broadcast_to(x[:, None], shape), normals)
        logs, pull = jax.vjp(lambda spread: _log_densities(spread, cells, censored), spread)
        log, shares = normalise(logs)
        pairs = zip(jax.tree.leaves(pull(shares)), jax.tree.leaves(slopes), strict=True)
        scores = sum(jnp.einsum("clk,nck->cln", finite(a), b) for a, b in pairs)
        widest = jnp.maximum(carry[1], finite(variances).max(axis=-1))
        misfit = finite(shares * (spread.constant - logs)).sum(axis=-1, keepdims=True)
        return carry[0].plus(
            LogSum(log, jnp.concatenate([jnp.asarray(scores), misfit], axis=-1))
        ), widest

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
    rows = (scores * jnp.sqrt(cells.weight / far)[..., None]).reshape(logs.size, len(u))
    counts = cells.used & (cells.side == 0) & (weights[..., None] > 0)
    return Evaluation(
        (logs * cells.weight).sum() + cells.constant,
        (scores * cells.weight[..., None]).sum(axis=(0, 1)),
        rows.T @ rows,
        jnp.where(counts, jnp.sqrt(widest) / cells.size, jnp.inf).min(),
    )
