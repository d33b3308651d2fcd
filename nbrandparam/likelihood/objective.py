"""A likelihood bound to its data and its quantities."""

from __future__ import annotations

import abc
import functools
from dataclasses import dataclass
from typing import ClassVar

import jax
import numpy as np

from nbrandparam._runtime import to_device
from nbrandparam.likelihood.base import AnyDensity, AnyLikelihood, Arranged, Evaluation
from nbrandparam.likelihood.distribution import OutputDistribution, predict
from nbrandparam.likelihood.programs import evaluation_program, value_program
from nbrandparam.likelihood.space import Axes, Space
from nbrandparam.likelihood.treatment import Condition


@dataclass(frozen=True, eq=False, kw_only=True)
class Objective(abc.ABC):
    """All that the optimiser and the samplers need of a problem.

    A `local` one holds only near some point. Elsewhere, `near` gives one that replaces it.
    """

    likelihood: AnyDensity
    space: Space
    enough: float = 0.0  # A gain in its value that is not worth another step.
    ripple: float = 0.0  # How far its values may differ from those of what replaces it,
    bytes: float = 0.0  # and the memory of each replacement.

    local: ClassVar[bool] = False

    @property
    @abc.abstractmethod
    def data(self) -> Arranged:
        """The likelihood's data, on the device."""

    @abc.abstractmethod
    def value(self, natural: np.ndarray) -> float:
        """Return the log-likelihood; not finite where there is none."""

    @abc.abstractmethod
    def batch(self, points: np.ndarray, tempers: np.ndarray) -> Evaluation:
        """Return `here` for some lanes at once."""

    @abc.abstractmethod
    def compile(self, width: int = 1) -> None:
        """Get `batch` ready for so many lanes."""

    def here(self, u: np.ndarray) -> Evaluation:
        """Like `evaluate`, without asking whether it holds there."""
        return jax.tree.map(lambda x: np.asarray(x)[0], self.batch(u[None], np.ones(1)))

    def evaluate(self, u: np.ndarray) -> Evaluation:
        """Return the log-likelihood with its derivatives, at some coordinates."""
        return self.near(u).here(u)

    def near(self, u: np.ndarray, roughly: bool = False) -> Objective:
        """Return an objective that holds at `u`: this one, if it does."""
        return self

    def rough(self) -> Objective | None:
        """Return a much cheaper objective that leads to the same optima, if there is one."""
        return None

    @property
    def home(self) -> np.ndarray:
        """The coordinates at which it holds best."""
        return self.space.coordinates(self.space.start)

    def distance(self, u: np.ndarray) -> float:
        """Return how far a point is from its `home`."""
        return 0.0

    def levelled(self, u: np.ndarray, value: float) -> Objective:
        """Return it without any error of chance that a better `value` at `u` shows."""
        return self

    def disagreement(self, other: Objective, u: np.ndarray) -> float:
        """Estimate the error of the value that is reported, from two rules that hold at `u`."""
        return abs(float(self.here(u).value - other.here(u).value))

    @property
    def easing(self) -> np.ndarray | None:
        """If it can be 0 for some values: factors on the coordinates that make that less likely."""
        if not self.likelihood.skewed:
            return None
        # Wider spreads without skew stretch the gamma's support over more of the data.
        factors = {"spread": 3.0, "skew": 0.0}
        return np.array([factors.get(quantity.role, 1.0) for quantity in self.space.quantities])

    def predict(
        self, natural: np.ndarray, times: np.ndarray, condition: Condition
    ) -> OutputDistribution:
        """Return the outputs' distribution; its moments are NaN where the model fails."""
        density = "gamma" if self.likelihood.skewed else "normal"
        return predict(self.likelihood.predictor, density, self.space, natural, times, condition)

    def __getstate__(self) -> dict[str, object]:
        return {key: value for key, value in vars(self).items() if key != "data"}


@dataclass(frozen=True, eq=False, kw_only=True)
class Whole(Objective):
    """An objective that holds everywhere, and is one compiled program."""

    likelihood: AnyLikelihood
    host_data: Arranged

    @functools.cached_property
    def data(self) -> Arranged:
        """The likelihood's data, on the device."""
        return to_device(self.host_data)

    def value(self, natural: np.ndarray) -> float:
        """Return the log-likelihood; not finite where there is none."""
        working, floor = self.space.to_working(natural), self.space.axes.floor
        if not self.likelihood.dear:
            return float(value_program(self.likelihood)(working, floor, self.data))
        # The fit has compiled this one, and no coordinates could hold a value beyond the bounds.
        linear = np.zeros(len(working), bool)
        axes = Axes(linear, linear, 1.0 * ~linear, floor)
        found = evaluation_program(self.likelihood)(working[None], np.ones(1), axes, self.data)
        return float(np.asarray(found.value)[0])

    def batch(self, points: np.ndarray, tempers: np.ndarray) -> Evaluation:
        """Return `here` for some lanes at once."""
        return evaluation_program(self.likelihood)(points, tempers, self.space.axes, self.data)

    def compile(self, width: int = 1) -> None:
        """Get `batch` ready for so many lanes."""
        example = np.zeros((width, len(self.space.start))), np.ones(width)
        evaluation_program(self.likelihood).ready(*example, self.space.axes, self.data)
