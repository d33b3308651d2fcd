"""The density of an individual's measurements, given what the model predicts for it."""

from __future__ import annotations

from collections.abc import Hashable
from dataclasses import dataclass
from typing import NamedTuple, Protocol

import jax
import jax.numpy as jnp
from jax import Array
from jaxtyping import Bool, Float

from nbrandparam._arrays import Tensor, stored
from nbrandparam.likelihood.numerics import log_between, scaled_by

LEAST_SD = 1e-5  # In units of a value's size. Without any noise there would be no density.


class Values(NamedTuple):
    """Measurements on the scale of their noise, each divided by its size."""

    y: Float[Tensor, "*shape"]
    exact: Bool[Tensor, "*shape"]  # Present, and not censored.
    side: Float[Tensor, "*shape"]  # -1 or 1 where censored.
    reach: Float[Tensor, "*shape"] | None  # How far beyond its limit a censored value may lie.


class Observation(Hashable, Protocol):
    """How values scatter around a prediction. The arrays broadcast against each other."""

    def log_density(self, mean: Array, variance: Array, values: Values) -> Array:
        """Return the log density, summed over the first axis, without its constant."""

    def certainty(self, mean: Array, variance: Array, values: Values) -> Array:
        """Return what each value says about its mean, relative to an exact, normal one."""


@dataclass(frozen=True)
class NormalNoise:
    """Normal scatter. A `censored` value counts with the probability of its range."""

    censored: bool

    def log_density(self, mean: Array, variance: Array, values: Values) -> Array:
        """Return the log density, summed over the first axis, without its constant."""
        variance = variance + LEAST_SD**2
        logs = jnp.where(values.exact, -((values.y - mean) ** 2) / variance / 2, 0.0)
        if self.censored:
            logs = jnp.where(values.side == 0, logs, _beyond(mean, variance, values)[0])
        return logs.sum(axis=0) - _sum_of_logs(jnp.where(values.exact, variance, 1.0)) / 2

    def certainty(self, mean: Array, variance: Array, values: Values) -> Array:
        """Return 1 for an exact value, and less for a censored one the surer it was to be."""
        if not self.censored:
            return jnp.asarray(values.exact, float)
        variance = variance + LEAST_SD**2
        towards_limit = -values.side * jnp.sqrt(variance)
        bend = jax.jvp(lambda m: _beyond(m, variance, values)[1], (mean,), (towards_limit,))[1]
        return jnp.where(values.side == 0, values.exact, jnp.clip(bend, 0, 1))


def _beyond(mean: Array, variance: Array, values: Values) -> tuple[Array, Array]:
    precision = jax.lax.rsqrt(variance)
    distance = values.side * (values.y - mean) * precision
    return log_between(distance, scaled_by(values.reach, precision))


def _sum_of_logs(x: Array) -> Array:
    """Sum along the first axis. Logarithms are expensive, so each serves four factors."""
    padding = [(0, -len(x) % 4)] + [(0, 0)] * (x.ndim - 1)
    a, b, c, d = stored(jnp.pad(x, padding, constant_values=1.0)).reshape(4, -1, *x.shape[1:])
    return jnp.log(a * b * c * d).sum(axis=0)
