"""The exact likelihood and its predictions, in the forms that the protocols ask for."""

from __future__ import annotations

import dataclasses
from dataclasses import dataclass
from typing import ClassVar, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array
from jaxtyping import Int

from nbrandparam._arrays import Tensor
from nbrandparam.likelihood.base import MOST_LOST, Evaluation, Marginals, ToWorking
from nbrandparam.likelihood.exact.individual import Individual, on_kernels
from nbrandparam.likelihood.exact.kernels import Kernels, one_chunk, points_per_chunk
from nbrandparam.likelihood.exact.noise import plan_noise, refuse_unknown_laws
from nbrandparam.likelihood.exact.shared import Shared, integrate_shared, local_outputs
from nbrandparam.likelihood.exact.sums import over_kinds
from nbrandparam.likelihood.space import Space
from nbrandparam.model.system import System

# By the number of latent variables: the level of the kernels behind a prediction.
_PREDICTION_LEVELS = {0: 0, 1: 4, 2: 2, 3: 1}
FLOORED = 1e-3  # Spreads have a floor here, so an sd must count as collapsed sooner.


@dataclass(frozen=True)
class ExactPredictor:
    """The outputs' distribution as a mixture of one normal per kernel."""

    individual: Individual

    @property
    def system(self) -> System:
        """The model."""
        return self.individual.system

    @property
    def log(self) -> tuple[bool, ...]:
        """By output, whether the pieces describe its logarithm."""
        return self.individual.plan.log

    @property
    def laws(self) -> tuple[str, ...]:
        """By output, how its values scatter within a piece."""
        return self.individual.plan.laws

    def with_system(self, system: System) -> ExactPredictor:
        """Return the same for another form of the model."""
        return ExactPredictor(dataclasses.replace(self.individual, system=system))

    @property
    def _kernels(self) -> Kernels:
        d = len(self.individual.latent)
        return one_chunk(d, _PREDICTION_LEVELS.get(d, 2))

    @property
    def count(self) -> int:
        """The number of pieces."""
        return len(self.individual.layout.components) * self._kernels.log_weight.size

    def marginals(self, values: Array, floors: Tensor, times: Array) -> Marginals:
        """Predict under one condition. Kernels in which the model fails may be left out."""
        layout, kernels = self.individual.layout, self._kernels
        local = over_kinds(
            lambda kind: local_outputs(self.individual, values, floors, times, kind, kernels, 0),
            layout,
        )
        local = jax.tree.map(lambda x: x.reshape(-1, *x.shape[2:]), local)
        weights = jnp.outer(layout.weights(values, jnp), jnp.exp(kernels.log_weight[0])).ravel()
        cov = local.noise[..., None] * np.eye(len(self.log))
        cov += sum(arm[..., None] * arm[..., None, :] for arm in local.arms)

        failed = ~jnp.isfinite(local.mean + jnp.diagonal(cov, axis1=-2, axis2=-1))
        lost = jnp.tensordot(weights, failed.astype(float), 1)
        mend, heaviest = failed & (lost <= MOST_LOST), weights.argmax()
        mean = jnp.where(mend, local.mean[heaviest], local.mean)
        cov = jnp.where(mend[..., None] | mend[..., None, :], cov[heaviest], cov)
        lost = jnp.broadcast_to(jnp.where(lost > 1e-4, lost, 0.0), mean.shape)
        found = Marginals(weights, mean, cov, jnp.zeros_like(mean), lost)
        if self.individual.plan.is_normal:
            return found
        shapes = self.individual.shapes(values, times)
        return found._replace(
            own=jnp.where(mend, local.noise[heaviest], local.noise),
            shape=jnp.repeat(shapes, len(mean) // len(shapes), axis=0),
        )


def exact_predictor(space: Space, positive: tuple[int, ...]) -> ExactPredictor:
    """Return the predictor of all outputs. The `positive` ones may be taken as logarithms."""
    system, layout = space.system, space.layout
    plan = plan_noise(system, layout, tuple(range(len(system.source.outputs))), positive)
    refuse_unknown_laws(space, plan)
    return ExactPredictor(on_kernels(system, layout, plan))


class ExactData(NamedTuple):
    """The individuals, and the kernels that they share."""

    slots: Int[Tensor, "conditions layout"]
    shared: Shared


@dataclass(frozen=True)
class ExactLikelihood:
    """The marginal likelihood on shared kernels. The rule's level is part of its data."""

    predictor: ExactPredictor
    individual: Individual
    censored: int  # The most censored values in one individual.

    skewed: ClassVar[bool] = False
    dear: ClassVar[bool] = True

    @property
    def system(self) -> System:
        """The model."""
        return self.predictor.system

    def value(self, working: Array, floor: Tensor, data: ExactData) -> Array:
        """Return the log-likelihood; not finite where there is none."""
        return jnp.asarray(self.evaluate(lambda _: working, jnp.zeros(0), floor, data).value)

    def gradient(
        self, working: ToWorking, u: Array, floor: Tensor, data: ExactData
    ) -> tuple[Array, Array]:
        """Return the log-likelihood at `working(u)`, and its gradient in `u`."""
        found = self.evaluate(working, u, floor, data)
        return jnp.asarray(found.value), jnp.asarray(found.gradient)

    def evaluate(
        self, working: ToWorking, u: Array, floor: Tensor, data: ExactData, temper: object = None
    ) -> Evaluation:
        """Like `gradient`, with the curvature. There is no skewness to temper."""
        found = integrate_shared(self.individual, self.censored, working, u, floor, data.shared)
        return found._replace(narrowest=found.narrowest * FLOORED)

    def by_tile(
        self, working: ToWorking, u: Array, floor: Tensor, data: ExactData, temper: object = None
    ) -> Evaluation:
        """Like `evaluate`, for each tile of the cells, and without their constant."""
        given = self.individual, self.censored, working, u, floor, data.shared
        found = integrate_shared(*given, by_tile=True)
        return found._replace(narrowest=found.narrowest * FLOORED)

    def lane_bytes(self, data: ExactData, quantities: int) -> int:
        """Estimate the memory of one call of `evaluate`, which holds one chunk at a time."""
        system, (cells, kernels) = self.system, data.shared
        per_time = system.size * (len(system.dynamic) + 1) + 4 * (quantities + 1)
        solver = 40 * system.size * (len(system.dynamic) + 1)
        points, (conditions, times) = points_per_chunk(kernels), cells.times.shape
        numbers = conditions * points * (times * per_time + solver)
        return 8 * (numbers + 8 * cells.y.size * kernels.log_weight.shape[1])
