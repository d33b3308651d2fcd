"""Everything that decides the form of a compiled program, and the moments that it gives."""

from __future__ import annotations

import dataclasses
from dataclasses import dataclass

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from nbrandparam._arrays import Tensor
from nbrandparam.likelihood.base import Marginals
from nbrandparam.likelihood.components import Components, unfold
from nbrandparam.likelihood.laws import NORMAL
from nbrandparam.likelihood.numerics import TINY, each
from nbrandparam.likelihood.surrogate import quadrature
from nbrandparam.likelihood.surrogate.features import Features
from nbrandparam.likelihood.surrogate.splitting import split
from nbrandparam.likelihood.surrogate.taylor import taylor
from nbrandparam.model.solutions.sensitivity import expand, states
from nbrandparam.model.system import System
from nbrandparam.population.layout import Layout


@dataclass(frozen=True)
class Structure:
    """A model, a population's form and a way to get moments. It holds no values."""

    system: System
    layout: Layout
    moments: str
    split: tuple[tuple[int, int], ...]  # parameter, pieces
    log: tuple[bool, ...]  # By output.

    @property
    def count(self) -> int:
        """The number of components, after splitting."""
        return len(self.layout.components) * int(np.prod([n for _, n in self.split]))

    @property
    def laws(self) -> tuple[str, ...]:
        """Moment matching knows only normal noise."""
        return (NORMAL,) * len(self.log)

    @property
    def width(self) -> int:
        """The number of Taylor terms or nodes behind each moment."""
        if self.moments == "taylor":
            return (len(self.layout.random) + 1) ** 2
        return len(quadrature.make_grid(tuple(self.layout.noise)).nodes)

    @property
    def least_padding(self) -> int:
        """The fewest times and cells to pad to.

        Padding lets other data share a compiled program, but is not worth it where a time is dear.
        """
        work = self.count * len(self.log) * self.width * self.layout.size
        return 16 if work < 1500 else 1

    def with_system(self, system: System) -> Structure:
        """Return the same for another form of the model."""
        return dataclasses.replace(self, system=system)

    def observe(self, t: Array, x: Array, p: Array, course: Array) -> Array:
        """Return the outputs on the scale on which they are fitted."""
        y = self.system.observe(t, x, p, course)
        log = np.array(self.log)
        if not log.any():
            return y
        # An output of exactly 0, as before a dose, is then certainly below any detection limit.
        return jnp.where(log, jnp.log(jnp.where(log, jnp.where(y == 0, TINY, y), 1.0)), y)

    def features(self, values: Array, floors: Tensor, times: Array) -> tuple[Array, Features]:
        """Return every component's weight and output moments at ascending times."""
        layout = self.layout
        parts = unfold(layout, values, floors)
        for parameter, count in self.split:
            gamma = "gamma" in layout.table("family")[:, parameter]
            parts = split(parts, layout.random, layout.random.index(parameter), count, gamma)
        one = self._taylor if self.moments == "taylor" else self._quadrature
        return parts.weight, each(lambda part: one(part, times, layout.course(values)), parts)

    def marginals(self, values: Array, floors: Tensor, times: Array) -> Marginals:
        """Return each component's weight; and by time its mean, covariance, skewness and loss."""
        weights, features = self.features(values, floors, times)
        cov = features.cov()
        skew = standard_skew(features.third, jnp.diagonal(cov, axis1=-2, axis2=-1))
        lost = features.lost if self.moments == "quadrature" else jnp.zeros_like(skew)
        return Marginals(weights, features.mean, cov, skew, jnp.asarray(lost))

    def _taylor(self, part: Components, times: Array, course: Array) -> Features:
        layout = self.layout
        jet = expand(
            self.system, self.observe, part.centre, times, course, layout.random, layout.inputs
        )
        return taylor(layout, part, *jet)

    def _quadrature(self, part: Components, times: Array, course: Array) -> Features:
        layout = self.layout
        grid = quadrature.make_grid(tuple(layout.noise))
        p, weights = quadrature.place_nodes(layout, grid, part)
        solved, uses = quadrature.distinct_solves(layout, grid, self.system.dynamic)
        x = jax.vmap(lambda p: states(self.system, p, times, course, (), layout.inputs)[:, 0])(
            p[solved]
        )
        over_nodes = jax.vmap(self.observe, (None, 0, 0, None), 1)
        y = jax.vmap(over_nodes, (0, 1, None, None))(times, x[uses], p, course)
        y, lost = quadrature.mend(grid, weights, y)
        return quadrature.integrate(layout, grid, weights, y)._replace(lost=lost)


def standard_skew(third: Array, variance: Array) -> Array:
    """Return the skewness; 0 where nothing varies."""
    safe = jnp.where(variance > 0, variance, 1.0)
    return jnp.where(variance > 0, third / safe / jnp.sqrt(safe), 0.0)
