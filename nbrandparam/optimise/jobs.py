"""One optimisation and its result.

A *task* is a generator that yields lists of jobs and is sent their results, so a multistart or
one side of a profile reads as a plain loop while all of them share the batch.
"""

from __future__ import annotations

import dataclasses
from collections.abc import Callable, Generator, Iterable
from dataclasses import dataclass
from typing import NamedTuple, TypeVar

import numpy as np

from nbrandparam.likelihood.objective import Objective
from nbrandparam.optimise import lane_state

R = TypeVar("R")

MOST_STEPS = 400


class Optimum(NamedTuple):
    """Where one optimisation ended."""

    u: np.ndarray
    value: float
    gradient: np.ndarray
    fisher: np.ndarray
    status: int
    steps: int

    @property
    def converged(self) -> bool:
        """Whether it is a local maximum."""
        return self.status == lane_state.CONVERGED

    @property
    def usable(self) -> bool:
        """Whether its value is a proper likelihood, at a maximum or not."""
        return (
            self.status not in (lane_state.INFEASIBLE, lane_state.COLLAPSED)
            and self.value > -np.inf
        )


@dataclass
class Job:
    """One optimisation. `trail`, if given, receives the best point after every step."""

    u: np.ndarray
    lower: np.ndarray
    upper: np.ndarray
    temper: float = 1.0
    tolerance: float = 1e-6
    trail: list[Optimum] | None = None
    most_steps: int = MOST_STEPS
    known: list[Optimum] | None = None  # It stops, as one of these, once it is clearly bound there.
    objective: Objective | None = None  # What it climbs, if not the lanes' own.
    wanted: float = -np.inf  # A result that is far below this need only be rough.
    hopeless: Callable[[float], bool] | None = None  # Is told its height after every step.

    def restarted(self, u: np.ndarray, temper: float, trail: list[Optimum] | None) -> Job:
        """Return the job from another point, where it is compared with no other."""
        return dataclasses.replace(self, u=u, temper=temper, trail=trail, known=None, hopeless=None)


Task = Generator[list[Job], list[Optimum], R]


def best_of(results: Iterable[Optimum]) -> Optimum:
    """Return the highest result, preferring one that converged among near ties."""
    return max(results, key=lambda r: (r.usable, r.value + 1e-4 * r.converged))
