"""The compiled scoring update, with the spring that lets a derived quantity be held."""

from __future__ import annotations

from collections.abc import Hashable
from typing import NamedTuple, Protocol

import jax
import jax.numpy as jnp
from jax import Array
from jaxtyping import Float

from nbrandparam._arrays import Tensor
from nbrandparam._compiler import Program
from nbrandparam.likelihood.base import Evaluation
from nbrandparam.likelihood.programs import kept
from nbrandparam.likelihood.space import Axes
from nbrandparam.optimise.lane_state import Goal, State


class Derived(Hashable, Protocol):
    """A hashable function of the quantities."""

    @property
    def label(self) -> str | None:
        """All that it computes, for the disk cache; None if that includes Python functions."""

    def __call__(self, working: Array, floor: Tensor) -> Float[Array, ""]:
        """Return its value."""


class Tether(NamedTuple):
    """The spring that ties a derived quantity to a coordinate of its own."""

    centre: float = 0.0  # The quantity's value where the coordinate is 0,
    scale: float = 1.0  # and its change per unit of the coordinate.
    stiffness: float = 0.0


class Spring(NamedTuple):
    """A `Tether` as arrays, with what it needs to read coordinates."""

    axes: Axes
    tether: Float[Tensor, 3]


@kept
def update_program(derived: Derived | None = None) -> Program[tuple[Array, State]]:
    """Compile the scoring update that follows an evaluation, for a batch of lanes.

    It is a program apart so that it compiles beside the evaluation, and serves any problem of the
    same size. With a `derived` quantity there is one more coordinate, to which that quantity is
    tied by a stiff spring; profiling the coordinate then profiles the quantity.
    """

    def objective(u: Array, found: Evaluation, spring: Spring | None) -> Evaluation:
        if derived is None or spring is None:
            return found
        axes, (centre, scale, stiffness) = spring

        def stretch(u: Array) -> Array:
            quantity = derived(axes.working(u[:-1], jnp), axes.floor)
            return stiffness * ((quantity - centre) / scale - u[-1])

        slope, strain = jax.jacfwd(lambda u: (stretch(u),) * 2, has_aux=True)(u)
        return found._replace(
            value=found.value - strain**2 / 2,
            gradient=found.gradient - strain * slope,
            curvature=found.curvature + jnp.outer(slope, slope),
        )

    def update(
        u: Array, state: State, goal: Goal, spread: Array, found: Evaluation, spring: Spring | None
    ) -> tuple[Array, State]:
        from nbrandparam.optimise.scoring import FisherScoring  # Only tracing needs jaxopt.

        step = jax.vmap(FisherScoring(objective).update, (0, 0, 0, None, 0, None))
        u, state = step(u, state, goal, spread, found, spring)
        return u, state

    label = derived.label if derived else ""
    return Program(update, None if label is None else f"update {label}")
