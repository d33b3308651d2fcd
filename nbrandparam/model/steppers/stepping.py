"""What a stepper must do: carry a jet of the states along a smooth rate."""

from __future__ import annotations

from collections.abc import Callable
from typing import NamedTuple, Protocol

import jax
import jax.numpy as jnp
from jax import Array
from jaxtyping import Float

from nbrandparam.model.derivatives.jets import Jet, Jets
from nbrandparam.model.steppers.pulses import safe_step
from nbrandparam.model.system import Solver

# Below this fraction of its typical size a state is controlled absolutely, not relatively.
FLOOR = 1e-5
NARROWEST_PULSE = 1e-10  # As a share of the time span.


class Leg(NamedTuple):
    """A stretch of time in which nothing is known to jump."""

    rate: Callable[[Array, Array, Array, Array], Array]  # Of t, x, what is held, and p.
    held: Jet  # Numbers that are constant throughout, but may depend on p.
    start: Array
    times: Float[Array, " times"]  # Ascending.
    sizes: Float[Array, " states"]  # Typical ones, for the absolute tolerance.
    first: Array  # The step to try first,
    longest: Array  # the longest allowed,
    steps: Array | int  # and how many may be taken.
    forced: bool  # Whether the rate depends on t.

    def safe_step(self, x: Array, p: Array, now: Array, length: Array) -> tuple[Array, Array]:
        """Shorten a step that would pass over a pulse or a jump in the rate.

        A jump is crossed in one step so short that its error is of no account. This says when.
        """
        if not self.forced:
            return length, jnp.array(False)
        shortest = NARROWEST_PULSE * (self.times[-1] - self.start)
        return safe_step(lambda t: self.rate(t, x, self.held[0], p), now, length, shortest)


class Run(NamedTuple):
    """The jets at a leg's times, NaN from where it failed; the next step; and the steps taken."""

    y: Float[Array, "times rows states"]
    following: Array
    steps: Array


class Stepper(Protocol):
    """Integrates one leg."""

    def __call__(self, jets: Jets, y: Jet, leg: Leg, settings: Solver, /) -> Run:
        """Start from `y`."""


def typical_sizes(x: Array, change: Array) -> Array:
    """Guess each state's size, so that no tolerance depends on the user's units."""
    sizes = jnp.abs(jnp.concatenate([x, jnp.where(x == 0, change, 0)]))
    smallest = jnp.min(jnp.where(sizes > 0, sizes, jnp.inf))
    return jnp.where(x != 0, jnp.abs(x), jnp.where(jnp.isfinite(smallest), smallest, 1.0))


def invert(matrix: Array) -> Array:
    """Invert by Gauss-Jordan with pivoting. Batched LAPACK calls can deadlock on few cores."""
    size = len(matrix)
    rows = jnp.arange(size)[:, None]

    def column(j: Array, work: Array) -> Array:
        best = jnp.argmax(jnp.where(rows[:, 0] >= j, jnp.abs(work[:, j]), -1))
        row = work[best] / work[best, j]
        work = jnp.where(rows == best, work[j], work)
        return jnp.where(rows == j, row, work - work[:, j, None] * row)

    return jax.lax.fori_loop(0, size, column, jnp.hstack([matrix, jnp.eye(size)]))[:, size:]
