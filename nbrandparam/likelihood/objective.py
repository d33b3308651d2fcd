"""A likelihood bound to its data and its quantities."""

from __future__ import annotations

import functools
from dataclasses import dataclass

import jax
import numpy as np

from nbrandparam._runtime import to_device
from nbrandparam.likelihood.base import AnyLikelihood, Arranged, Evaluation
from nbrandparam.likelihood.distribution import OutputDistribution, predict
from nbrandparam.likelihood.programs import evaluation_program, value_program
from nbrandparam.likelihood.space import Axes, Space
from nbrandparam.likelihood.treatment import Condition


@dataclass(frozen=True, eq=False)
class Objective:
    """All that the optimiser and the samplers need of a problem."""

    likelihood: AnyLikelihood
    host_data: Arranged
    space: Space
    ripple: float = 0.0  # How far its value may jump between points that are close.
    enough: float = 0.0  # A gain in its value that is not worth another step.

    @functools.cached_property
    def data(self) -> Arranged:
        """The data, on the device."""
        return to_device(self.host_data)

    def value(self, natural: np.ndarray) -> float:
        """Return the log-likelihood; not finite where there is none."""
        working, axes = self.space.to_working(natural), self.space.axes
        if not self.likelihood.dear:
            return float(value_program(self.likelihood)(working, axes.floor, self.data))
        # The fit has compiled this one, and no coordinates could hold a value beyond the bounds.
        linear = np.zeros(len(working), bool)
        return float(self._evaluate(working, Axes(linear, linear, 1.0 * ~linear, axes.floor)).value)

    def evaluate(self, u: np.ndarray) -> Evaluation:
        """Return the log-likelihood with its derivatives, at some coordinates."""
        return self._evaluate(u, self.space.axes)

    def compile(self) -> None:
        """Get `evaluate` ready."""
        arguments = self.space.lower[None], np.ones(1), self.space.axes, self.data
        evaluation_program(self.likelihood).ready(*arguments)

    def _evaluate(self, u: np.ndarray, axes: Axes) -> Evaluation:
        found = evaluation_program(self.likelihood)(u[None], np.ones(1), axes, self.data)
        return jax.tree.map(lambda x: np.asarray(x)[0], found)

    def predict(
        self, natural: np.ndarray, times: np.ndarray, condition: Condition
    ) -> OutputDistribution:
        """Return the outputs' distribution; its moments are NaN where the model fails."""
        density = "gamma" if self.likelihood.skewed else "normal"
        return predict(self.likelihood.predictor, density, self.space, natural, times, condition)

    def __getstate__(self) -> dict[str, object]:
        return {key: value for key, value in vars(self).items() if key != "data"}
