"""From standard normal variables to one individual's parameters, and on to its outputs.

Integrals run over those variables, z, and not over the parameters, so a spread of 0 is harmless.
"""

from __future__ import annotations

from dataclasses import dataclass
from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array
from jaxtyping import Float

from nbrandparam._arrays import Tensor, stored
from nbrandparam.likelihood.components import displaced, unfold
from nbrandparam.likelihood.exact.noise import NoisePlan
from nbrandparam.likelihood.exact.skewed import skew_series, skewed
from nbrandparam.likelihood.laws import count_moments, linked_count
from nbrandparam.likelihood.numerics import TINY, cholesky, floored_root, product
from nbrandparam.model.solutions.sensitivity import bulk_states
from nbrandparam.model.system import System
from nbrandparam.population.layout import Layout


class Placement(NamedTuple):
    """One kind of individual under one condition. It has d parameters that depend on z."""

    centre: Float[Array, " parameters"]
    factor: Float[Array, "d d"]  # Times its transpose, their covariance (of logarithms if `log`).
    # Flags are numbers, so that the whole can be differentiated.
    log: Float[Array, " d"]  # 1 for a logarithm, and 2 for log odds.
    uniform: Float[Array, " d"]
    skew: Float[Array, " d"]
    series: Float[Array, "gammas terms"]
    noise: Float[Array, " noises"]  # The variance of each other random parameter.


@dataclass(frozen=True)
class NoisyOutputs:
    """A model's outputs under its `noises`. They have no derivatives in what is `fixed`."""

    system: System
    plan: NoisePlan
    noises: tuple[int, ...]
    fixed: tuple[int, ...]

    @property
    def curved(self) -> list[int]:
        """The noises in which the outputs are not linear, and which are left at their means."""
        return [i for i in self.noises if i not in self.plan.linear]

    def __call__(
        self,
        p: Float[Array, " parameters"],
        noise: Float[Array, " noises"],
        times: Float[Tensor, " times"],
        course: Float[Array, " numbers"],
        extremes: bool = False,
        linked: bool = False,
    ) -> tuple[Float[Array, "times outputs"], Float[Array, "times outputs"]]:
        """Return the outputs' mean and variance over the linear noises, at ascending times.

        Under heavy tails the variance is the square of the scale. A count that is `linked` has
        its log mean or log odds in place of the mean, and its size in place of the variance.
        """
        system, log = self.system, np.array(self.plan.log)
        x = bulk_states(system, p, jnp.asarray(times), course, self.fixed, extremes)

        each = stored(list(p))
        linear = {system.parameters[i]: i for i in self.plan.linear}

        def observe(noises: dict[str, Array]) -> Array:
            at_times = jax.vmap(system.observe, (0, 0, None, None, None))
            y = at_times(jnp.asarray(times), x, jnp.stack(each), course, noises)
            if not log.any():
                return y
            return jnp.where(log, jnp.log(jnp.where(y <= TINY, TINY, y)), y)

        mean, push = jax.linearize(observe, {name: each[i] for name, i in linear.items()})
        variance = jnp.zeros_like(mean)
        for name, i in linear.items():
            slope = push({other: jnp.asarray(float(other == name)) for other in linear})
            variance += slope**2 * noise[self.noises.index(i)]
        if system.counts:
            sizes = jax.vmap(system.sizes, (0, 0, None, None))(jnp.asarray(times), x, p, course)
            for o, family in system.counts.items():
                own = (linked_count if linked else count_moments)(family, mean[:, o], sizes[:, o])
                mean, variance = mean.at[:, o].set(own[0]), variance.at[:, o].set(own[1])
        return mean, variance


@dataclass(frozen=True)
class Individual:
    """The form of an individual. The `latent` parameters are those that z decides."""

    system: System
    layout: Layout
    plan: NoisePlan
    latent: tuple[int, ...]

    @property
    def noises(self) -> tuple[int, ...]:
        """The random parameters that are not latent."""
        return tuple(i for i in self.layout.random if i not in self.latent)

    def _having(self, family: str) -> list[int]:
        """Return the latent variables that have a family in some component."""
        families = self.layout.table("family")
        return [a for a, i in enumerate(self.latent) if family in families[:, i]]

    def placement(self, values: Array, floors: Tensor, kind: Array | int) -> Placement:
        """Read one component from a condition's working values."""
        layout = self.layout
        part = jax.tree.map(lambda x: jnp.asarray(x)[kind], unfold(layout, values, floors))
        latent = np.array([layout.random.index(i) for i in self.latent], int)
        noises = np.array([layout.random.index(i) for i in self.noises], int)
        factor = jnp.diag(floored_root(part.variance, part.floor)[latent])
        if part.correlation is not None:
            correlation = part.correlation[np.ix_(latent, latent)]
            factor = factor @ cholesky(correlation + 1e-12 * np.eye(len(latent)))[0]
        skew = part.skew[latent]
        series = [skew_series(skew[a]) for a in self._having("gamma")]
        return Placement(
            part.centre,
            factor,
            (1.0 * part.log + (0.0 if part.logit is None else part.logit))[latent],
            part.uniform[latent].astype(float),
            skew,
            jnp.array(series),
            floored_root(part.variance, part.floor)[noises] ** 2,
        )

    def deviations(self, placement: Placement, z: Float[Array, " d"]) -> Float[Array, " d"]:
        """Return how far the latent parameters, or their logarithms, are from their centres."""
        if not self.latent:
            return z
        standard = list(z)
        for number, a in enumerate(self._having("gamma")):
            standard[a] = skewed(z[a], placement.skew[a], placement.series[number])
        for a in self._having("uniform"):
            flat = np.sqrt(3) * jax.lax.erf(z[a] / np.sqrt(2))
            standard[a] = jnp.where(placement.uniform[a] > 0, flat, standard[a])
        if any(component.correlations for component in self.layout.components):
            return product(placement.factor, jnp.stack(standard))
        return jnp.diagonal(placement.factor) * jnp.stack(standard)

    def parameters(
        self, placement: Placement, deviations: Float[Array, " d"]
    ) -> Float[Array, " parameters"]:
        """Return the model's parameters. Noises are at their means."""
        p, logit = list(placement.centre), self._having("logitnormal")
        lognormal = self._having("lognormal") + logit
        for a, i in enumerate(self.latent):
            moved = p[i] + deviations[a]
            if a in lognormal:
                log = placement.log[a]
                fraction = log > 1 if a in logit else None
                moved = displaced(p[i], deviations[a], log > 0, fraction)
            p[i] = moved
        return jnp.stack(p)

    def shapes(self, values: Array, times: Array) -> Float[Array, "kinds times outputs"]:
        """Return the degrees of freedom of heavy tails, and the trials of binomial counts."""
        system, layout, tails = self.system, self.layout, np.array(self.plan.tails)
        sizes = jnp.ones((len(times), len(tails)))
        if system.counts:
            p, x = values[layout.table("location")[0]], jnp.ones(system.size)
            sizes = jax.vmap(system.sizes, (0, None, None, None))(
                times, x, p, layout.course(values)
            )
        return jnp.where(tails >= 0, values[layout.table("tails")[:, tails]][:, None], sizes)

    @property
    def outputs(self) -> NoisyOutputs:
        """Its outputs, given its parameters."""
        return NoisyOutputs(self.system, self.plan, self.noises, self.layout.inputs)


def on_kernels(system: System, layout: Layout, plan: NoisePlan) -> Individual:
    """Return the individual in which z decides everything but the linear noises."""
    return Individual(system, layout, plan, tuple(i for i in layout.random if i not in plan.linear))
