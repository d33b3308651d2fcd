"""The log density of one output's values under each law, and what those values say of the model.

Values run along the first axis, and the arrays broadcast against each other. Counts are linked, as
in `laws.linked_count`. A censored value counts with the probability of its range.
"""

from __future__ import annotations

import abc
from dataclasses import dataclass
from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array
from jax.lax import lgamma
from jaxtyping import Bool, Float

from nbrandparam._arrays import Tensor, stored
from nbrandparam.likelihood.numerics import log_beta_cdf, log_between, log_rising, scaled_by

LEAST_SD = 1e-5  # In units of a value's size. Without any noise there would be no density.
NEARLY_POISSON = 1e8  # A negative binomial's size, by which one formula gives both tails.


class Values(NamedTuple):
    """Measurements on the scale of their noise, each divided by its size."""

    y: Float[Tensor, "*shape"]
    exact: Bool[Tensor, "*shape"]  # Present, and not censored.
    side: Float[Tensor, "*shape"]  # -1 or 1 where censored.
    reach: Float[Tensor, "*shape"] | None  # How far beyond its limit a censored value may lie.


class Weights(NamedTuple):
    """What each value says, relative to an exact and normal one with the same variance."""

    certainty: Array  # Of its mean,
    steadiness: Array  # and of its variance.


@dataclass(frozen=True)
class Density(abc.ABC):
    """One law. Only if some values are `censored` does it pay for their probabilities."""

    censored: bool

    @abc.abstractmethod
    def _exact(self, mean: Array, variance: Array, df: Array, values: Values) -> Array:
        """Return the exact values' log density, summed, without its constant."""

    @abc.abstractmethod
    def _beyond(self, mean: Array, variance: Array, df: Array, values: Values) -> Array:
        """Return the log probability of each censored value's range."""

    @abc.abstractmethod
    def _weights(self, mean: Array, variance: Array, df: Array, y: Tensor) -> Weights:
        """Return the weights that the values would have if they were exact."""

    def log_density(self, mean: Array, variance: Array, df: Array, values: Values) -> Array:
        """Return the log density of all the values, without its constant."""
        total = self._exact(mean, variance, df, values)
        if not self.censored:
            return total
        beyond = self._beyond(mean, variance, df, values)
        return total + jnp.where(values.side == 0, 0.0, beyond).sum(axis=0)

    def weights(self, mean: Array, variance: Array, df: Array, values: Values) -> Weights:
        """Return each value's weights. A censored one says the less, the surer it was to be."""
        full = self._weights(mean, variance, df, values.y)
        certainty, steadiness = (jnp.where(values.exact, weight, 0.0) for weight in full)
        if self.censored:
            ones = (jnp.ones_like(mean),)

            def slope(mean: Array) -> Array:
                return jax.jvp(lambda m: self._beyond(m, variance, df, values), (mean,), ones)[1]

            bend = -jax.jvp(slope, (mean,), ones)[1] * (variance + LEAST_SD**2)
            most = jnp.maximum(full.certainty, 1)
            certainty = jnp.where(values.side == 0, certainty, jnp.nan_to_num(bend).clip(0, most))
        return Weights(certainty, steadiness)


class Normal(Density):
    """Normal noise."""

    def _exact(self, mean: Array, variance: Array, df: Array, values: Values) -> Array:
        variance = variance + LEAST_SD**2
        squares = jnp.where(values.exact, (values.y - mean) ** 2 / variance, 0.0).sum(axis=0)
        return -(squares + _sum_of_logs(jnp.where(values.exact, variance, 1.0))) / 2

    def _beyond(self, mean: Array, variance: Array, df: Array, values: Values) -> Array:
        precision = jax.lax.rsqrt(variance + LEAST_SD**2)
        distance = values.side * (values.y - mean) * precision
        return log_between(distance, scaled_by(values.reach, precision))[0]

    def _weights(self, mean: Array, variance: Array, df: Array, y: Tensor) -> Weights:
        return Weights(jnp.ones_like(mean), jnp.ones_like(mean))


class Student(Density):
    """Student's t, whose scale is the root of the `variance`."""

    def _exact(self, mean: Array, variance: Array, df: Array, values: Values) -> Array:
        variance = variance + LEAST_SD**2
        spread = jnp.where(values.exact, 1 + (values.y - mean) ** 2 / (df * variance), 1.0)
        factor = lgamma((df + 1) / 2) - lgamma(df / 2) - jnp.log(df / 2) / 2  # Over the normal's.
        scales = _sum_of_logs(jnp.where(values.exact, variance, 1.0))
        return factor * values.exact.sum(axis=0) - ((df + 1) * _sum_of_logs(spread) + scales) / 2

    def _beyond(self, mean: Array, variance: Array, df: Array, values: Values) -> Array:
        precision = jax.lax.rsqrt(variance + LEAST_SD**2)
        distance = values.side * (values.y - mean) * precision
        near = _student_tail(distance, df)
        if (reach := scaled_by(values.reach, precision)) is None:
            return near
        bounded = jnp.isfinite(reach)
        far = _student_tail(distance + jnp.where(bounded, reach, 1.0), df)
        return _less(near, jnp.where(bounded, far, -jnp.inf))

    def _weights(self, mean: Array, variance: Array, df: Array, y: Tensor) -> Weights:
        # On average this is about Fisher's information, and a wild value has next to none.
        certainty = (df + 1) / (df + 2 + (y - mean) ** 2 / (variance + LEAST_SD**2))
        return Weights(certainty, jnp.full_like(mean, df / (df + 3)))


class _Count(Density):
    """A count. One that is censored lies strictly beyond its limit."""

    @abc.abstractmethod
    def _from(self, link: Array, size: Array, least: Array, side: Tensor) -> Array:
        """Return the log probability of at least so many (1) or of fewer (-1), for `least` > 0."""

    def _beyond(self, mean: Array, variance: Array, df: Array, values: Values) -> Array:
        def past(limit: Tensor) -> Array:
            least = jnp.where(values.side > 0, jnp.floor(limit) + 1, jnp.ceil(limit))
            found = self._from(mean, variance, jnp.maximum(least, 1), values.side)
            return jnp.where((least < 1) & (values.side < 0), -jnp.inf, found)

        if values.reach is None:
            return past(values.y)
        bounded = jnp.isfinite(values.reach)
        far = past(values.y + values.side * jnp.where(bounded, values.reach, 0.0))
        return _less(past(values.y), jnp.where(bounded, far, -jnp.inf))


class NegativeBinomial(_Count):
    """A count whose variance is mean + mean^2 / size."""

    def _exact(self, mean: Array, variance: Array, df: Array, values: Values) -> Array:
        y, size, odds = values.y, variance, mean - jnp.log(variance)
        logs = log_rising(size, y) + y * odds - (y + size) * jax.nn.softplus(odds)
        return jnp.where(values.exact, logs, 0.0).sum(axis=0)

    def _from(self, link: Array, size: Array, least: Array, side: Tensor) -> Array:
        return _either_tail(least, size, link - jnp.log(size), side)

    def _weights(self, mean: Array, variance: Array, df: Array, y: Tensor) -> Weights:
        share = jax.nn.sigmoid(mean - jnp.log(variance))  # Of the variance that is not Poisson's.
        return Weights(share * variance**2, share**2)


class Poisson(_Count):
    """A count whose variance is its mean."""

    def _exact(self, mean: Array, variance: Array, df: Array, values: Values) -> Array:
        return jnp.where(values.exact, values.y * mean - jnp.exp(mean), 0.0).sum(axis=0)

    def _from(self, link: Array, size: Array, least: Array, side: Tensor) -> Array:
        return _either_tail(least, NEARLY_POISSON, link - np.log(NEARLY_POISSON), side)

    def _weights(self, mean: Array, variance: Array, df: Array, y: Tensor) -> Weights:
        return Weights(jnp.exp(mean) * variance, jnp.zeros_like(mean))


class Binomial(_Count):
    """The successes among a known number of trials."""

    def _exact(self, mean: Array, variance: Array, df: Array, values: Values) -> Array:
        logs = values.y * mean - variance * jax.nn.softplus(mean)
        return jnp.where(values.exact, logs, 0.0).sum(axis=0)

    def _from(self, link: Array, size: Array, least: Array, side: Tensor) -> Array:
        found = _either_tail(least, jnp.maximum(size - least + 1, 1), link, side)
        return jnp.where(least > size + 0.5, jnp.where(side > 0, -jnp.inf, 0.0), found)

    def _weights(self, mean: Array, variance: Array, df: Array, y: Tensor) -> Weights:
        information = variance * jax.nn.sigmoid(mean) * jax.nn.sigmoid(-mean)
        return Weights(information * variance, jnp.zeros_like(mean))


def _either_tail(a: Array, b: Array | float, odds: Array, side: Tensor) -> Array:
    """Return the log of the beta distribution's CDF at some log odds (1), or of the rest (-1)."""
    lower = side > 0
    return log_beta_cdf(
        jnp.where(lower, a, b), jnp.where(lower, b, a), jnp.where(lower, odds, -odds), 48
    )


def _student_tail(x: Array, df: Array) -> Array:
    """Return log P(T > x)."""
    x = jnp.where(jnp.abs(x) < 1e-6, x + 2e-6, x)  # At 0 the log odds have no slope.
    half = log_beta_cdf(df / 2, 0.5, jnp.log(df / x**2), 16) - np.log(2)
    return jnp.where(x > 0, half, jnp.log1p(-jnp.exp(half)))


def _less(whole: Array, part: Array) -> Array:
    """Subtract one probability from another, as logarithms."""
    return whole + jnp.log(jnp.maximum(-jnp.expm1(part - whole), 1e-300))


def _sum_of_logs(x: Array) -> Array:
    """Sum along the first axis. Logarithms are expensive, so each serves four factors."""
    if len(x) == 1:
        return jnp.log(x[0])
    padding = [(0, -len(x) % 4)] + [(0, 0)] * (x.ndim - 1)
    a, b, c, d = stored(jnp.pad(x, padding, constant_values=1.0)).reshape(4, -1, *x.shape[1:])
    return jnp.log(a * b * c * d).sum(axis=0)
