"""The compiled programs, kept by structure so that new data or values compile nothing."""

from __future__ import annotations

import functools
from collections.abc import Callable
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
from jax import Array

from nbrandparam._runtime import compiled
from nbrandparam.inference.cells import Cells
from nbrandparam.inference.likelihood import Evaluation, Likelihood
from nbrandparam.inference.scoring import FisherScoring
from nbrandparam.inference.space import Axes
from nbrandparam.model.sensitivity import states
from nbrandparam.model.system import System
from nbrandparam.surrogate.structure import Structure

# Programs of older models are dropped, so that a long run of edits does not fill the memory.
kept = functools.lru_cache(maxsize=8)

PENALTY = 1e5  # On the square of a broken constraint.


class Context(NamedTuple):
    """The arguments that all lanes share."""

    axes: Axes
    cells: Cells
    order: Any  # See `labels.order_matrix`.
    tether: Any  # For a derived quantity: its estimate and its scale.


@kept
def value_program(likelihood: Likelihood) -> Any:
    """Compile `(working, floor, cells) -> log-likelihood`."""
    return compiled(likelihood.value)


@kept
def moments_program(structure: Structure) -> Any:
    """Compile `(values, floors, times) -> weights, mean, covariance, skewness`."""
    return compiled(structure.marginals)


@kept
def jacobian_program(likelihood: Likelihood) -> Any:
    """Compile `(working, floor, cells) -> the cells' moments' derivatives, and the moments`."""
    return compiled(jax.jacfwd(lambda *args: (likelihood.moments(*args),) * 2, has_aux=True))


@kept
def paths_program(system: System) -> Any:
    """Compile exact outputs for individuals, from their parameters at each of their times."""

    def path(p: Array, times: Array) -> Array:
        return jax.vmap(system.observe)(times, states(system, p[0], times)[:, 0], p)

    return compiled(jax.vmap(path))


@kept
def step_program(likelihood: Likelihood, derived: Callable[..., Array] | None = None) -> Any:
    """Compile one scoring step for a batch of lanes.

    With a `derived` quantity there is one more coordinate, to which that quantity is tied by a
    stiff spring. Profiling the coordinate then profiles the quantity.
    """

    def objective(u: Array, temper: Array, context: Context) -> Evaluation:
        axes, cells, order, tether = context

        def working(u: Array) -> Array:
            return axes.working(u[: len(axes.unit)], jnp)

        def strain(u: Array) -> Array:
            w = working(u)
            broken = jnp.concatenate([likelihood.excess(w, cells) + 1e-3, order @ w])
            found = jnp.where(broken > 0, broken, 0.0) * PENALTY**0.5
            if derived is None:
                return found
            stretch = (derived(w, axes.floor) - tether[0]) / tether[1] - u[-1]
            return jnp.append(found, tether[2] * stretch)

        found = likelihood.evaluate(working, u, axes.floor, cells, temper)
        slopes, strains = jax.jacfwd(lambda u: (strain(u),) * 2, has_aux=True)(u)
        if not strains.size:
            return found
        return found._replace(
            value=found.value - strains @ strains / 2,
            gradient=found.gradient - strains @ slopes,
            curvature=found.curvature + slopes.T @ slopes,
        )

    update = jax.vmap(FisherScoring(objective).update, (0, 0, 0, None, None))
    return compiled(lambda *args: tuple(update(*args)))
