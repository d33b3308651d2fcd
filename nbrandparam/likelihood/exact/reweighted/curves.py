"""The model: from one individual's parameters to its predictions and their first derivatives.

It knows nothing of the population, and runs in batches of one shape. So it is compiled once for a
model, whatever varies, is correlated or differs by group.
"""

from __future__ import annotations

from dataclasses import dataclass
from typing import Generic, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array
from jaxtyping import Float

from nbrandparam._arrays import Tensor, TensorT
from nbrandparam._compiler import Program
from nbrandparam.likelihood.exact.individual import NoisyOutputs
from nbrandparam.likelihood.exact.kernels import one_chunk, within_kernels
from nbrandparam.likelihood.exact.reweighted.densities import LEAST_SD, Values
from nbrandparam.likelihood.exact.reweighted.observation import Observation
from nbrandparam.likelihood.programs import kept, labelled


class Subject(NamedTuple):
    """A subject's rows in order of time, padded with its last. Many stack along a first axis."""

    times: Float[Tensor, "*subjects rows"]
    course: Float[Tensor, "*subjects numbers"]
    size: Float[Tensor, "*subjects values"]  # Against this an sd can be called zero.
    values: Values  # Row by row, and within a row by output.


class Prediction(NamedTuple, Generic[TensorT]):
    """What the model says of a subject's values, the last axis, in units of their sizes.

    Counts are linked, as in `NoisyOutputs`.
    """

    mean: TensorT
    slopes: TensorT  # By moving parameter.
    variance: TensorT
    widening: TensorT  # By moving parameter: the slope of the logarithm of the sd.
    shares: TensorT  # By noise: the variance, per unit of that noise's. Last, any counts' sizes.
    certainty: TensorT  # See `Weights`.
    steadiness: TensorT


class Evidence(NamedTuple, Generic[TensorT]):
    """The log density of a subject's values, with its derivatives in the moving parameters."""

    log: TensorT
    gradient: TensorT
    information: TensorT


@dataclass(frozen=True)
class Curves:
    """The form of the model. The `moving` parameters vary between subjects or are estimated."""

    outputs: NoisyOutputs
    moving: tuple[int, ...]
    measured: tuple[int, ...]
    observation: Observation
    noise_level: int  # Of the kernels for any noise that is not linear.

    def fitted(self, p: Array, noise: Array, subject: Subject) -> tuple[Array, Array, Array]:
        """Return the log density of a subject's values, and each one's mean and variance.

        `noise` holds each noise's variance, and then any degrees of freedom.
        """
        noise, tails = self.observation.split(noise)
        used = subject.values.exact | (subject.values.side != 0)

        def moments(p: Array) -> tuple[Array, Array]:
            mean, variance = self.outputs(
                p, noise, subject.times, jnp.asarray(subject.course), linked=True
            )
            if self.measured != tuple(range(mean.shape[1])):
                mean, variance = mean[:, self.measured], variance[:, self.measured]
            mean, variance = mean.ravel() / subject.size, variance.ravel() / subject.size**2
            return jnp.where(used, mean, 0.0), jnp.where(used, variance, 1.0)

        if not (curved := self.outputs.curved):
            mean, variance = moments(p)
            return (
                self.observation.log_density(mean, variance, tails, subject.values),
                mean,
                variance,
            )

        # Each row has a noise of its own, so each is an integral of its own.
        sd = jnp.sqrt(noise[np.array([self.outputs.noises.index(i) for i in curved])])
        kernels = one_chunk(len(sd), self.noise_level)
        local = within_kernels(lambda z: moments(p.at[np.array(curved)].add(sd * z)), kernels, 0)
        means, variances = local.mean, local.noise + sum(arm**2 for arm in local.arms)

        def by_row(x: Tensor) -> Array:
            return jnp.reshape(x, (-1, len(subject.times), len(self.measured))).T

        values = jax.tree.map(by_row, subject.values)
        logs = self.observation.log_density(by_row(means), by_row(variances), tails, values)
        weights = jnp.exp(kernels.log_weight[0])
        mean = weights @ means
        log = jax.nn.logsumexp(logs + kernels.log_weight[0], axis=1).sum()
        return log, mean, weights @ (variances + (means - mean) ** 2)

    def with_moving(self, p: Tensor, own: Array) -> Array:
        """Return all the parameters, with other values of the moving ones."""
        given = dict(zip(self.moving, own, strict=True))
        return jnp.stack([given.get(i, value) for i, value in enumerate(p)])

    def solve(
        self, p: Array, stretch: Array, noise: Array, subject: Subject
    ) -> tuple[Evidence[Array], Prediction[Array]]:
        """Predict for one individual. Slopes are per `stretch` of each moving parameter."""

        def moved(own: Array) -> tuple[tuple[Array, ...], tuple[Array, ...]]:
            found = self.fitted(self.with_moving(p, own), noise, subject)
            return found, found

        own = p[np.array(self.moving, int)]
        (gradient, slopes, growth), (log, mean, variance) = jax.jacfwd(moved, has_aux=True)(own)
        observation, values = self.observation, subject.values
        continuous = observation.continuous(len(mean))
        shares = jax.jacfwd(lambda noise: self.fitted(p, noise, subject)[2])(noise).T
        shares, tails = observation.split(shares)[0], observation.split(noise)[1]
        if observation.has_counts:
            shares = jnp.vstack([shares, jnp.where(continuous, 0.0, variance)])
        floored = variance + LEAST_SD**2
        slopes, widening = (slopes * stretch).T, (growth * stretch).T / (2 * floored)
        certainty, steadiness = observation.weights(mean, variance, tails, values)
        # Gauss and Newton's curvature, of the residuals in sds. Fisher's would be as large on the
        # plateau where a prediction and its noise are both far too high, and a search would crawl.
        steep = slopes + widening * jnp.where(values.exact & continuous, values.y - mean, 0.0)
        information = steep[:, None] * steep * (certainty / floored)
        information += widening[:, None] * widening * (2 * steadiness)
        return (
            Evidence(log, gradient * stretch, information.sum(axis=-1)),
            Prediction(mean, slopes, variance, widening, shares, certainty, steadiness),
        )


@kept
def curves_program(curves: Curves) -> Program[tuple[Evidence[Array], Prediction[Array]]]:
    """Compile `Curves.solve` for a batch of individuals."""
    return labelled(jax.vmap(curves.solve), curves.outputs.system, "curves", curves)
