"""What is done to an individual over time, as the solver reads it.

A *course* is a table with a row for each place where the solver must stop. It is an argument of
compiled code, so individuals with different doses share a program.
"""

from __future__ import annotations

import enum
from dataclasses import dataclass
from typing import NamedTuple

import jax.numpy as jnp
from jax import Array
from jaxtyping import Float

from nbrandparam._arrays import Tensor

MODELLED_RATE, MODELLED_DURATION = -1.0, -2.0  # NONMEM's codes, in place of a rate.


class Kind(enum.IntEnum):
    """What happens at a stop."""

    NOTHING = 0
    CHANGE = 1  # Of the covariates.
    BOLUS = 2
    START = 3  # Of an infusion,
    END = 4  # and its end.
    RESET = 5
    STEADY = 6  # The states become those after endless doses,
    ADDED = 7  # or gain what endless doses would add.
    MEASURE = 8  # The last three are not in a course, but come from the times and the model.
    SWITCH = 9
    EVENT = 10


class Row(NamedTuple):
    """The columns of a course. The values of the covariates that change follow them."""

    time: float  # Before any lag.
    kind: float
    state: float = 0.0
    amount: float = 0.0
    rate: float = 0.0  # With the duration, 0 for a bolus.
    duration: float = 0.0
    interval: float = 0.0
    # Doses from before a steady state may still be on their way. This counts the intervals back to
    # one of them; for the steady state itself, how many such doses have rows.
    back: float = 0.0
    until: float = float("inf")  # The next reset, which cancels it.
    early: float = 1.0  # Whether it comes before a measurement at the same time.


@dataclass(frozen=True)
class CourseForm:
    """What courses may hold. Only that is compiled."""

    varying: tuple[int, ...] = ()  # The parameters that change over time.
    doses: bool = False
    infusions: bool = False
    resets: bool = False
    steady: bool = False

    @property
    def width(self) -> int:
        """The number of columns."""
        return len(Row._fields) + len(self.varying)

    def table(self, course: Float[Tensor, " numbers"]) -> Float[Array, "rows columns"]:
        """Give a flattened course its shape."""
        return jnp.reshape(course, (len(course) // self.width, self.width))


def column(table: Float[Array, "*rows columns"], name: str) -> Float[Array, "*rows"]:
    """Return one of the columns of `Row`."""
    return table[..., Row._fields.index(name)]


def covariates(table: Float[Array, "*rows columns"]) -> Float[Array, "*rows varying"]:
    """Return the values of the covariates that change."""
    return table[..., len(Row._fields) :]
