"""The surrogate log-likelihood, its gradient and its curvature, as pure functions of arrays."""

from __future__ import annotations

import functools
from dataclasses import dataclass
from typing import ClassVar, TypeAlias

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from nbrandparam._arrays import Tensor, stored
from nbrandparam._runtime import on_cpu
from nbrandparam.likelihood.base import Evaluation, ToWorking
from nbrandparam.likelihood.cells import Cells
from nbrandparam.likelihood.gamma import limit_skew
from nbrandparam.likelihood.numerics import each
from nbrandparam.likelihood.surrogate.density import (
    LATTICE,
    Moments,
    information_root,
    log_density,
    mix,
)
from nbrandparam.likelihood.surrogate.features import Features
from nbrandparam.likelihood.surrogate.structure import Structure, standard_skew
from nbrandparam.model.system import System

BLOCK = 32_768  # Values differentiated at a time in a large data set.
CERTAIN = 1e-6  # The sd, relative to its limit, of a censored value that has none.

# The weights and moments of each cell and component.
Matched: TypeAlias = tuple[Array, Moments]


def _uncertain(moments: Moments, slopes: Moments, cells: Cells) -> Moments:
    """Drop the slopes of the censored values that cannot vary, which carry no information."""
    sd = jnp.sqrt(jnp.diagonal(moments.cov, axis1=-2, axis2=-1))
    keep = ((cells.side == 0) | (sd > 2 * CERTAIN * cells.size))[..., None]
    cov = slopes.cov * keep[:, :, None] * keep[:, None]
    return Moments(slopes.mean * keep, cov, slopes.skew * keep)


@dataclass(frozen=True)
class SurrogateLikelihood:
    """The moment matching of Browning et al. (2022), as a `Likelihood` of `Cells`."""

    structure: Structure
    skewed: bool
    series: bool
    censored: int  # The most censored values in one individual.

    dear: ClassVar[bool] = False

    @property
    def system(self) -> System:
        """The model."""
        return self.structure.system

    @property
    def predictor(self) -> Structure:
        """The distribution that it expects of the outputs."""
        return self.structure

    def moments(self, working: Array, floor: Tensor, cells: Cells) -> Matched:
        """Return the weights and moments of each cell and component, (C, K, ...)."""

        def under(slots: Array, inputs: Array, times: Array) -> tuple[Array, Features]:
            values = self.structure.layout.with_effects(jnp.append(working[slots], inputs), jnp)
            return self.structure.features(values, floor[slots], times)

        weights, features = each(under, cells.slots, cells.inputs, cells.times)
        group, time, output = cells.condition[:, None], cells.time, cells.output

        def pick(array: Array) -> Array:
            return array[group, :, time, output].swapaxes(1, 2)

        if self.series:
            same_row = (cells.row[:, :, None] == cells.row[:, None, :])[:, None]
            cov = jnp.zeros(())
            for left, right, shared in zip(*features[2:5], strict=True):
                left, right = pick(stored(left)), pick(stored(right)).swapaxes(-1, -2)
                cov += jnp.where(same_row, left @ right, (left * shared[0, 0]) @ right)
        else:
            cov = features.cov()
            cov = cov[group[..., None], :, time[..., None], output[..., None], output[:, None]]
            cov = jnp.moveaxis(cov, -1, 1)
        used, eye = cells.used[:, None], np.eye(output.shape[1])
        cov = jnp.where(used[..., None] & used[..., None, :], cov, eye)
        if self.censored:  # A value that cannot vary is on one side of its limit for certain.
            certain = (cells.side != 0)[:, None] & (jnp.diagonal(cov, axis1=-2, axis2=-1) == 0)
            cov += eye * jnp.where(certain, (CERTAIN * cells.size[:, None]) ** 2, 0.0)[..., None]
        skew = standard_skew(pick(features.third), jnp.diagonal(cov, axis1=-2, axis2=-1))
        mean, skew = jnp.where(used, pick(features.mean), 0.0), jnp.where(used, skew, 0.0)
        return weights[cells.condition], Moments(mean, cov, skew)

    def _tempered(
        self, working: Array, floor: Tensor, cells: Cells, temper: Array | float
    ) -> Matched:
        weights, moments = self.moments(working, floor, cells)
        skew = temper * limit_skew(moments.skew) if self.skewed else jnp.zeros_like(moments.skew)
        return weights, moments._replace(skew=skew)

    def _cell(
        self,
        weights: Array,
        moments: Moments,
        y: Tensor,
        used: Tensor,
        side: Tensor,
        count: Tensor,
        reach: Tensor | None,
    ) -> Array:
        density = functools.partial(
            log_density, skewed=self.skewed, censored=self.censored, reach=reach
        )
        logs = each(lambda one: density(one, y, used, side), moments)
        return jnp.where(count > 0, mix(weights, logs) if len(logs) > 1 else logs[0], 0.0)

    def _rows(self, predicted: Matched, cells: Cells) -> Array:
        """Return each individual's log density, (C, L)."""
        return jax.vmap(self._cell)(
            *predicted, cells.y, cells.used, cells.side, cells.weight, cells.reach
        )

    def _total(self, predicted: Matched, cells: Cells) -> Array:
        return (self._rows(predicted, cells) * cells.weight).sum() + cells.constant

    def value(self, working: Array, floor: Tensor, cells: Cells) -> Array:
        """Return the log-likelihood; NaN where the model or its covariance fails."""
        return self._total(self._tempered(working, floor, cells, 1.0), cells)

    def _slopes(
        self, working: ToWorking, u: Array, floor: Tensor, cells: Cells, temper: Array | float
    ) -> tuple[Matched, Matched]:
        """Differentiate the moments in forward mode: they are few, and may hide an ODE."""
        return jax.jacfwd(
            lambda u: (self._tempered(working(u), floor, cells, temper),) * 2, has_aux=True
        )(u)

    def _sensitivities(self, predicted: Matched, cells: Cells) -> tuple[Array, Matched]:
        """Return the log-likelihood and its gradient in the moments."""
        if cells.y.size <= 4 * BLOCK or not on_cpu():
            return jax.value_and_grad(self._total)(predicted, cells)

        def one(
            cell: tuple[Matched, Array, Array, Array, Array, Array | None],
        ) -> tuple[Array, Matched]:
            own, y, used, side, weight, reach = cell
            return jax.value_and_grad(
                lambda m: (self._cell(m[0], m[1], y, used, side, weight, reach) * weight).sum()
            )(own)

        # Blocks keep the reverse pass in the CPU's cache, so that time stays linear in the rows.
        every = predicted, cells.y, cells.used, cells.side, cells.weight, cells.reach
        values, pull = jax.lax.map(one, every, batch_size=max(1, BLOCK // cells.y[0].size))
        return values.sum() + cells.constant, pull

    def _pulled(self, slopes: Matched, predicted: Matched, cells: Cells) -> tuple[Array, Array]:
        """Differentiate the rows in reverse mode, since they are many, and join the two."""
        value, pull = self._sensitivities(predicted, cells)
        parts = jax.tree.map(lambda a, b: (a[..., None] * b).reshape(a.size, -1), pull, slopes)
        return value, jnp.concatenate(jax.tree.leaves(parts)).sum(axis=0)

    def gradient(
        self, working: ToWorking, u: Array, floor: Tensor, cells: Cells
    ) -> tuple[Array, Array]:
        """Return the log-likelihood at `working(u)`, and its gradient in `u`."""
        if len(self.structure.log) == 1:
            # With more outputs, one that has no value where it is not measured would put a NaN
            # into the reverse pass.
            return jax.value_and_grad(lambda u: self.value(working(u), floor, cells))(u)
        return self._pulled(*self._slopes(working, u, floor, cells, 1.0), cells)

    def evaluate(
        self, working: ToWorking, u: Array, floor: Tensor, cells: Cells, temper: Array | float
    ) -> Evaluation:
        """Like `gradient`, with the curvature. `temper` scales the skewness: 0 is the normal."""
        slopes, predicted = self._slopes(working, u, floor, cells, temper)
        value, gradient, rows, narrowest = self._with_rows(slopes, predicted, cells)
        rows = rows.reshape(-1, len(u))
        return Evaluation(value, gradient, rows.T @ rows, narrowest)

    def by_tile(
        self, working: ToWorking, u: Array, floor: Tensor, cells: Cells, temper: Array | float
    ) -> Evaluation:
        """Like `evaluate`, for each tile of the cells, and without their constant."""
        slopes, predicted = self._slopes(working, u, floor, cells, temper)
        rows, narrowest = self._with_rows(slopes, predicted, cells)[2:]
        values, pull_back = jax.vjp(
            lambda m: (self._rows(m, cells) * cells.weight).sum(axis=1), predicted
        )
        (pull,) = pull_back(jnp.ones(len(values)))
        pairs = zip(jax.tree.leaves(pull), jax.tree.leaves(slopes), strict=True)
        gradient = sum((a[..., None] * b).reshape(len(a), -1, len(u)).sum(axis=1) for a, b in pairs)
        return Evaluation(values, jnp.asarray(gradient), rows.mT @ rows, narrowest)

    def _with_rows(
        self, slopes: Matched, predicted: Matched, cells: Cells
    ) -> tuple[Array, Array, Array, Array]:
        """Return the value, the gradient, each tile's root of the curvature, and the least sd."""
        weights, moments = predicted
        sd = jnp.sqrt(jnp.diagonal(moments.cov, axis1=-2, axis2=-1))
        counts = (cells.used & (cells.side == 0))[:, None] & (weights[..., None] > 0)
        narrowest = jnp.where(counts, sd / cells.size[:, None], jnp.inf).min()
        if self.structure.count == 1:
            value, gradient = self._pulled(slopes, predicted, cells)
            single = jax.tree.map(lambda x: x[:, 0], (moments, slopes[1]))
            if self.censored:
                single = single[0], _uncertain(single[0], single[1], cells)
            rows = jax.vmap(functools.partial(information_root, skewed=self.skewed))(*single)
            rows = rows * jnp.sqrt(cells.weight.sum(axis=1))[:, None, None]
        else:
            logs, scores = jax.vmap(
                lambda slope: jax.jvp(lambda m: self._rows(m, cells), (predicted,), (slope,)),
                in_axes=-1,
                out_axes=(None, -1),
            )(slopes)
            value = (logs * cells.weight).sum() + cells.constant
            gradient = (scores * cells.weight[..., None]).sum(axis=(0, 1))
            # The scores' cross product, with distant rows damped: far from the optimum their
            # squares would overstate the curvature and make every step tiny.
            x = (cells.y[:, None] - moments.mean[..., None]) / sd[..., None]
            far = jnp.maximum((x**2).mean(axis=2).min(axis=1) / 6, 1)
            rows = scores * jnp.sqrt(cells.weight / far)[..., None]
        return value, gradient, rows, narrowest

    def lane_bytes(self, cells: Cells, quantities: int) -> int:
        """Estimate the memory of one evaluation with derivatives."""
        structure = self.structure
        layout, system = structure.layout, structure.system
        (groups, times), (count, m, width) = cells.times.shape, cells.y.shape
        tangents = quantities + 1
        jet = features = structure.width
        if structure.moments == "taylor":
            inner = len(set(layout.random) & set(system.dynamic))
            jet = (inner + 1) * (inner + 2) // 2
        solve = jet * system.size * ((len(system.dynamic) + 1) * (40 + times) + times * tangents)
        moments = 4 * times * len(structure.log) * features * tangents
        pairs = count * m * (m + features * self.series) * 4 * tangents
        lattice = LATTICE if self.censored > 1 else 1
        rows = count * m * width * lattice * (2 * tangents if structure.count > 1 else 8)
        return 8 * structure.count * (groups * (solve + moments) + pairs + rows)
