"""Finds the most probable latent variables of one subject, by damped Gauss-Newton steps."""

from __future__ import annotations

import functools
from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array
from jaxtyping import Float, Int

from nbrandparam._arrays import Tensor
from nbrandparam.likelihood.exact.individual import Placement
from nbrandparam.likelihood.exact.subject import Conditional, Subject
from nbrandparam.likelihood.exact.sums import NOTHING, finite
from nbrandparam.likelihood.numerics import cholesky, log_between, scaled_by

MOST_STEPS = 60
CLOSE = 1e-8  # The squared distance from the mode, in posterior sds, at which a search ends.
NEGLIGIBLE = 12.0  # A second mode this far below the first, in log mass, is left out.


class Mode(NamedTuple):
    """A point, with the posterior's normal approximation and the linearised model there."""

    z: Float[Array, " d"]
    height: Float[Array, ""]  # The log posterior, up to a constant.
    step: Float[Array, " d"]  # To the top of that approximation,
    gain: Float[Array, ""]  # and twice the rise that it promises.
    root: Float[Array, "d d"]  # Times its transpose, the precision.
    factor: Float[Array, "d d"]  # Times its transpose, the covariance.
    variance: Float[Array, " values"]
    scale: Float[Array, " values"]  # Turns a value into a score; less for a censored one.
    mean_slopes: Float[Array, "values q"]  # Times the scale.
    variance_slopes: Float[Array, "values q"]  # Relative, and 0 for a censored value.

    @property
    def mass(self) -> Array:
        """The log of the integral around it, by Laplace's approximation."""
        return self.height + jnp.log(jnp.diagonal(self.factor)).sum()

    @property
    def information(self) -> Float[Array, "q q"]:
        """What the subject's values say about its parameters and noise variances."""
        means, variances = self.mean_slopes, self.variance_slopes
        return means.T @ means + variances.T @ variances / 2

    def distance(self, z: Float[Array, "*batch d"]) -> Array:
        """Return the squared distance of some points, in sds."""
        return (((z - self.z)[..., None] * self.root).sum(axis=-2) ** 2).sum(axis=-1)


class Search(NamedTuple):
    """Where to look for modes: from the first `used` of the starts."""

    starts: Float[Tensor, "starts d"]
    used: Int[Tensor, ""]
    least_sd: Float[Tensor, ""]


def make_search(d: int, wide: bool, least_sd: float) -> Search:
    """Start from the population's centre and, if `wide`, from either side in each direction."""
    starts = np.vstack([np.zeros((1, d)), 2.5 * np.eye(d), -2.5 * np.eye(d)])
    return Search(starts, np.array(len(starts) if wide else 1), np.array(least_sd))


def _linearise(
    form: Conditional, placement: Placement, subject: Subject, least_sd: Tensor, z: Array
) -> Mode:
    q, by_z = form.arguments(placement, z), jax.jacfwd(form.arguments, 1)(placement, z)
    count = len(placement.centre)
    slopes, fitted = jax.jacfwd(
        lambda q: (form.fitted(q[:count], q[count:], subject, least_sd),) * 2, has_aux=True
    )(q)
    slopes = jax.tree.map(finite, slopes)
    variance = jnp.maximum(fitted.variance, (least_sd * subject.size) ** 2)
    weight = jnp.where(subject.used, 1.0, 0.0)
    if form.censored:
        x = subject.side * (subject.y - fitted.mean) / jnp.sqrt(variance)
        reach = scaled_by(subject.reach, jax.lax.rsqrt(variance))
        bend = jax.jvp(lambda x: log_between(x, reach), (x,), (jnp.ones_like(x),))[1][1]
        weight = jnp.where(subject.side == 0, weight, bend.clip(0, 1))
    scale = jnp.sqrt(weight / variance).ravel()
    means = slopes.mean.reshape(-1, len(q)) * scale[:, None]
    exact = subject.used & (subject.side == 0)
    variances = (slopes.variance * (exact / variance)[..., None]).reshape(-1, len(q))

    a, b = means @ by_z, variances @ by_z
    root, inverse = cholesky(np.eye(len(z)) + a.T @ a + b.T @ b / 2)
    white = inverse @ (slopes.log @ by_z - z)
    height = fitted.log - z @ z / 2
    height = jnp.where(jnp.isfinite(height + white.sum()), height, NOTHING)
    shape = root, inverse.T, fitted.variance.ravel(), scale, means, variances
    return Mode(z, height, white @ inverse, white @ white, *shape)


def _choose(first: Array, a: Mode, b: Mode) -> Mode:
    return jax.tree.map(lambda x, y: jnp.where(first, x, y), a, b)


def find_modes(
    form: Conditional, placement: Placement, subject: Subject, search: Search
) -> tuple[Mode, Mode]:
    """Return the heaviest mode and the next. If there is no other, its height is `NOTHING`."""
    # Under jit the model is traced once.
    at = jax.jit(functools.partial(_linearise, form, placement, subject, search.least_sd))
    starts = jnp.asarray(search.starts)
    blank = jax.tree.map(lambda x: jnp.ones(x.shape), jax.eval_shape(at, starts[0]))
    blank = blank._replace(height=jnp.asarray(NOTHING))

    def going(carry: tuple[Mode, Array, Array, Array]) -> Array:
        mode, _, share, steps = carry
        promising = (mode.gain * share**2 > CLOSE) & (mode.height > NOTHING)
        return (steps == 0) | (promising & (steps < MOST_STEPS))

    def advance(carry: tuple[Mode, Array, Array, Array]) -> tuple[Mode, Array, Array, Array]:
        mode, trial, share, steps = carry
        new = at(trial)
        rise, promised = new.height - mode.height, mode.gain * share
        # The share of a step at which a parabola through what is known has its top.
        best = share * promised / jnp.maximum(2 * (promised - rise), 1e-300)
        share = jnp.where(
            rise > 0, best.clip(share / 2, 3 * share), best.clip(share / 10, share / 2)
        )
        mode = _choose(rise > 0, new, mode)
        longest = 2 / jnp.sqrt(mode.step @ mode.step + 1e-300)
        share = jnp.minimum(jnp.where(steps == 0, 1.0, share.clip(max=1.0)), longest)
        return mode, mode.z + share * mode.step, share, steps + 1

    def add_start(i: Array, found: tuple[Mode, Mode]) -> tuple[Mode, Mode]:
        start = blank, starts[i], jnp.ones(()), jnp.zeros((), int)
        new, (first, second) = jax.lax.while_loop(going, advance, start)[0], found
        apart = (first.distance(new.z) > 1) | (first.height <= NOTHING)
        leads = apart & (new.mass > first.mass)
        second = _choose(leads, first, _choose(apart & (new.mass > second.mass), new, second))
        return _choose(leads, new, first), second

    first, second = jax.lax.fori_loop(0, search.used, add_start, (blank, blank))
    matters = second.mass > first.mass - NEGLIGIBLE
    return first, second._replace(height=jnp.where(matters, second.height, NOTHING))
