"""The posterior density, in coordinates that have no bounds and a width near 1."""

from __future__ import annotations

from collections.abc import Callable
from types import ModuleType
from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array
from jaxtyping import Bool, Float, Int

from nbrandparam._arrays import Tensor
from nbrandparam.likelihood.base import AnyDensity, Arranged
from nbrandparam.likelihood.components import excess
from nbrandparam.likelihood.numerics import each
from nbrandparam.likelihood.space import Axes, Space
from nbrandparam.optimise.curvature import rough_covariance
from nbrandparam.optimise.jobs import Optimum
from nbrandparam.population.layout import Layout

SOFTNESS = 0.5  # The width of the bend at a bound, in rough standard errors.


class Chart(NamedTuple):
    """The map from a position to the estimated quantities' natural values, and their priors.

    A position is stretched, squeezed softly into the bounds, and read through `axes`. Unlike a
    logit it is linear away from the bounds, so `a.sd^2 + b.sd^2 = const` stays an easy arc.
    """

    axes: Axes
    centre: Float[Tensor, " free"]
    scale: Float[Tensor, " free"]
    lower: Float[Tensor, " free"]
    upper: Float[Tensor, " free"]
    over_x: Bool[Tensor, " free"]  # Whether the prior has a factor 1 / x,
    in_log: Bool[Tensor, " free"]  # and whether its normal factor is in log x.
    location: Float[Tensor, " free"]
    precision: Float[Tensor, " free"]
    free: Int[Tensor, " free"]
    base: Float[Tensor, " quantities"]  # Natural values of all quantities, known ones included.
    spread: Bool[Tensor, " quantities"]

    def values(self, z: Tensor, xp: ModuleType) -> tuple[Tensor, Tensor]:
        """Return natural values, and the log of prior times Jacobian up to a constant."""
        soft = SOFTNESS * self.scale
        line = self.centre + self.scale * z
        a, b = (line - self.lower) / soft, (line - self.upper) / soft
        s = xp.where(
            a + b < 0,
            self.lower + soft * (xp.logaddexp(0, a) - xp.logaddexp(0, b)),
            self.upper - soft * (xp.logaddexp(0, -b) - xp.logaddexp(0, -a)),
        )
        x = self.axes.working(s, xp)
        stretch = xp.where(self.axes.log, s, xp.where(self.axes.asinh, xp.logaddexp(s, -s), 0.0))
        jacobian = stretch - xp.logaddexp(0, -a) - xp.logaddexp(0, b)
        return x, (jacobian + self.log_prior(x, xp)).sum(axis=-1)

    def log_prior(self, x: Tensor, xp: ModuleType) -> Tensor:
        """Return each quantity's log prior on the natural scale, up to a constant."""
        log = xp.log(xp.where(self.over_x, x, 1.0))
        return -log - (self.precision * (xp.where(self.in_log, log, x) - self.location)) ** 2 / 2

    def coordinate(self, x: np.ndarray) -> np.ndarray:
        """Invert `axes`."""
        ratio = x / self.axes.unit
        logged = np.log(np.where(self.axes.log, ratio, 1.0))
        return np.where(self.axes.log, logged, np.where(self.axes.asinh, np.arcsinh(ratio), ratio))

    def position(self, x: np.ndarray) -> np.ndarray:
        """Invert `values`. A value on a bound moves just inside."""
        soft, s = SOFTNESS * self.scale, self.coordinate(x)
        a, b = (np.maximum(gap / soft, 0.02) for gap in (s - self.lower, self.upper - s))
        line = self.lower + soft * (a + np.log(-np.expm1(-a)) - np.log(-np.expm1(-b)))
        return (line - self.centre) / self.scale

    def whole(self, x: Tensor) -> np.ndarray:
        """Put the known values back among the estimated ones."""
        natural = np.tile(self.base, (*x.shape[:-1], 1))
        natural[..., self.free] = x
        return natural


def make_chart(space: Space, top: Optimum) -> Chart:
    """Fit the coordinates to the likelihood's shape at the optimum."""
    free = space.free
    errors = np.sqrt(np.abs(np.diagonal(rough_covariance(top.fisher))))
    u, spread = top.u, space.spread
    near = [space.natural(np.clip(u + s * errors, space.lower, space.upper)) for s in (-1, 0, 1)]
    kinds, location, width = map(np.array, zip(*(q.prior for q in space.quantities), strict=True))
    shaped = ~np.char.endswith(kinds, "uniform")
    log = space.axes.log | (spread & (space.low > 0) & np.char.startswith(kinds, "log"))
    asinh = (space.axes.asinh | spread) & ~log
    unit = np.where(spread, 3 * near[2], space.axes.unit)
    axes = Axes(log[free], asinh[free], unit[free], space.axes.floor)
    in_log = kinds == "lognormal"
    chart = Chart(
        axes,
        centre=np.zeros(len(free)),
        scale=np.ones(len(free)),
        lower=np.zeros(len(free)),
        upper=np.ones(len(free)),
        over_x=np.char.startswith(kinds, "log")[free],
        in_log=in_log[free],
        location=np.where(in_log, np.log(np.where(in_log, location, 1)), location)[free],
        precision=(shaped / width)[free],
        free=free,
        base=space.start,
        spread=spread,
    )
    below, centre, above = (chart.coordinate(values[free]) for values in near)
    lower, upper = np.sort([chart.coordinate(end[free]) for end in (space.low, space.high)], axis=0)
    scale = np.minimum(np.abs(above - below) / 2, (upper - lower) / 4)
    return chart._replace(centre=centre, scale=scale, lower=lower, upper=upper)


def log_posterior(
    likelihood: AnyDensity, layout: Layout, chart: Chart, data: Arranged
) -> Callable[[Array], Array]:
    """Return the log density of a position; minus infinity where there is none."""

    def working(z: Array) -> Array:
        natural = jnp.asarray(chart.base).at[chart.free].set(chart.values(z, jnp)[0])
        return jnp.where(chart.spread, natural**2, natural)

    @jax.custom_jvp
    def loglik(z: Array) -> Array:
        return likelihood.value(working(z), chart.axes.floor, data)

    # Under jit the model is traced once, however often a sampler's loops are.
    both = jax.jit(lambda z: likelihood.gradient(working, z, chart.axes.floor, data))

    @loglik.defjvp
    def _(primals: tuple[Array], tangents: tuple[Array]) -> tuple[Array, Array]:
        value, gradient = both(primals[0])
        sound = jnp.isfinite(gradient.sum())
        return jnp.where(sound, value, -jnp.inf), jnp.where(sound, gradient, 0.0) @ tangents[0]

    def density(z: Array) -> Array:
        total = loglik(z) + chart.values(z, jnp)[1]
        held = jax.lax.stop_gradient(working(z))
        broken = (each(lambda slots: excess(layout, held[slots]), data.slots) > 0).any()
        return jnp.where(jnp.isfinite(total) & ~broken, total, -jnp.inf)

    return density
