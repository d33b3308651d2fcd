"""One subject's measurements, and their density given its parameters."""

from __future__ import annotations

from dataclasses import dataclass
from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array
from jaxtyping import Bool, Float, Int

from nbrandparam._arrays import Tensor, stored
from nbrandparam.likelihood import gamma
from nbrandparam.likelihood.exact.individual import Individual, Placement
from nbrandparam.likelihood.exact.kernels import one_chunk, within_kernels
from nbrandparam.likelihood.numerics import at_least, log_between, scaled_by


class Subject(NamedTuple):
    """A subject's rows in order of time, padded with its last. Many stack along a first axis."""

    times: Float[Tensor, "*subjects rows"]
    y: Float[Tensor, "*subjects rows measured"]  # On the scale of the noise.
    used: Bool[Tensor, "*subjects rows measured"]
    side: Float[Tensor, "*subjects rows measured"]  # -1 or 1 where censored.
    size: Float[Tensor, "*subjects rows measured"]  # Against this an sd can be called zero.
    slots: Int[Tensor, "*subjects layout"]
    inputs: Float[Tensor, "*subjects inputs_and_course"]
    weight: Float[Tensor, "*subjects"]  # 0 for padding.
    number: Int[Tensor, "*subjects"]
    reach: Float[Tensor, "*subjects rows measured"] | None  # Beyond its limit, of a censored value.


class Fitted(NamedTuple):
    """A subject's log density, with each value's mean and variance."""

    log: Float[Array, ""]
    mean: Float[Array, "rows measured"]
    variance: Float[Array, "rows measured"]


@dataclass(frozen=True)
class Conditional:
    """The form of that density. q stands for the parameters and the noise variances together."""

    individual: Individual
    measured: tuple[int, ...]
    censored: bool
    complete: bool  # Whether every row has every output of the model.
    noise_level: int  # Of the kernels for any noise that is not linear.

    @property
    def curved(self) -> list[int]:
        """The noises that are integrated over, row by row."""
        return [i for i in self.individual.noises if i not in self.individual.plan.linear]

    def parameters(
        self, placement: Placement, z: Float[Array, " d"]
    ) -> Float[Array, " parameters"]:
        """Return the parameters for some values of the latent variables."""
        return self.individual.parameters(placement, self.individual.deviations(placement, z))

    def arguments(self, placement: Placement, z: Float[Array, " d"]) -> Float[Array, " q"]:
        """Return q for some values of the latent variables."""
        return jnp.concatenate([self.parameters(placement, z), placement.noise])

    def fitted(self, p: Array, noise: Array, subject: Subject, least_sd: Tensor) -> Fitted:
        """Return the density. An sd is at least `least_sd` times the size, so that there is one."""
        individual = self.individual
        course = jnp.asarray(subject.inputs)[len(individual.layout.inputs) :]

        def outputs(p: Array) -> tuple[Array, Array]:
            mean, variance = individual.outputs(p, noise, subject.times, course)
            if self.measured != tuple(range(mean.shape[1])):
                mean, variance = mean[:, self.measured], variance[:, self.measured]
            return jnp.where(subject.used, mean, 0.0), jnp.where(subject.used, variance, 1.0)

        if not self.curved:
            mean, variance = outputs(p)
            return Fitted(
                self._log_density(mean, variance, subject, least_sd, None), mean, variance
            )

        sd = jnp.sqrt(noise[np.array([individual.noises.index(i) for i in self.curved])])
        kernels = one_chunk(len(sd), self.noise_level)
        local = within_kernels(
            lambda z: outputs(p.at[np.array(self.curved)].add(sd * z)), kernels, 0
        )
        means, variances = local.mean, local.noise + sum(arm**2 for arm in local.arms)
        logs = jax.vmap(lambda m, v: self._log_density(m, v, subject, least_sd, 1))(
            means, variances
        )
        weights = np.exp(kernels.log_weight[0])
        mean = jnp.tensordot(weights, means, 1)
        return Fitted(
            jax.nn.logsumexp(logs.T + kernels.log_weight[0], axis=-1).sum(),
            mean,
            jnp.tensordot(weights, variances + (means - mean) ** 2, 1),
        )

    def _log_density(
        self, mean: Array, variance: Array, subject: Subject, least_sd: Tensor, axis: int | None
    ) -> Array:
        """Add up the values' log densities: all of them, or along an axis."""
        exact = subject.used & (subject.side == 0)
        relative = at_least(variance * subject.size**-2.0, least_sd**2)
        residual = (subject.y - mean) * subject.size**-1.0
        logs = jnp.where(exact, -(residual**2) / relative / 2, 0.0)
        if self.censored:
            precision = jax.lax.rsqrt(relative)
            reach = scaled_by(subject.reach, precision / subject.size)
            beyond = log_between(subject.side * residual * precision, reach)[0]
            logs = jnp.where(subject.side == 0, logs, beyond)
        constant = jnp.where(exact, jnp.log(subject.size) + gamma.HALF_LOG_TAU, 0.0).sum(axis)
        relative = jnp.where(exact, relative, 1.0)
        log_variances = (
            _sum_of_logs(relative.ravel()) if axis is None else jnp.log(relative).sum(axis)
        )
        return stored(logs).sum(axis) - log_variances / 2 - constant


def _sum_of_logs(x: Float[Array, " values"]) -> Array:
    """Take the logarithms, which are dear, of four factors at a time."""
    a, b, c, d = stored(jnp.pad(x, (0, -len(x) % 4), constant_values=1.0)).reshape(4, -1)
    return jnp.log(a * b * c * d).sum()
