"""The distribution of a model's outputs, as users see it."""

from __future__ import annotations

import functools
from collections.abc import Mapping
from dataclasses import dataclass
from typing import TYPE_CHECKING

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike

from nbrandparam._display import Result, Summary
from nbrandparam._errors import InputError, require_level, require_name, shown
from nbrandparam.inference.predict.faults import failure
from nbrandparam.likelihood.blends import Scatter
from nbrandparam.likelihood.distribution import OutputDistribution
from nbrandparam.model import Model

if TYPE_CHECKING:
    from bokeh.models import LayoutDOM


@dataclass(frozen=True, eq=False, repr=False)
class Prediction(Result):
    """The distribution of each output at each time, from `propagate` or `Fit.predict`.

    Attributes
    ----------
    times : ndarray
        As given.
    outputs : tuple of str
        The outputs' names.
    density : str
        "gamma" or "normal".
    """

    times: np.ndarray
    outputs: tuple[str, ...]
    density: str
    _log: np.ndarray  # By output. The moments below are on that scale, by component.
    _weights: np.ndarray
    _means: np.ndarray
    _covs: np.ndarray
    _skews: np.ndarray
    _lost: np.ndarray
    _scatter: tuple[tuple[str, ...], np.ndarray, np.ndarray] | None = None

    @functools.cached_property
    def _distribution(self) -> OutputDistribution:
        moments = self._weights, self._means, self._covs, self._skews, self._lost
        scatter = self._scatter and Scatter(*self._scatter)
        given = self.times, self.outputs, self.density, self._log
        return OutputDistribution(*given, *moments, scatter)

    @property
    def mean(self) -> np.ndarray:
        """The means, (times, outputs)."""
        return self._distribution.mean

    @property
    def cov(self) -> np.ndarray:
        """The covariance between outputs, (times, outputs, outputs)."""
        return self._distribution.cov

    @property
    def sd(self) -> np.ndarray:
        """The standard deviations, (times, outputs)."""
        return self._distribution.sd

    @property
    def skew(self) -> np.ndarray:
        """The skewness, (times, outputs), whether or not the density uses it."""
        return self._distribution.skew

    def cdf(self, y: ArrayLike) -> np.ndarray:
        """Return P(output <= y), with the shape of `y` followed by (times, outputs)."""
        return self._distribution.cdf(_numbers(y, "y")[..., None, None])

    def pdf(self, y: ArrayLike) -> np.ndarray:
        """Return the marginal densities, with the shape of `y` followed by (times, outputs).

        For a count, that is the probability of the nearest whole number.
        """
        return self._distribution.pdf(_numbers(y, "y"))

    def quantile(self, q: ArrayLike) -> np.ndarray:
        """Return quantiles, with the shape of `q` followed by (times, outputs)."""
        wanted = _numbers(q, "q")
        if ((wanted < 0) | (wanted > 1)).any():
            raise InputError(f"q must lie between 0 and 1, but got {shown(q)}.")
        return self._distribution.quantile(wanted)

    def joint_pdf(self, values: Mapping[str, ArrayLike]) -> np.ndarray:
        """Return the joint density of some outputs at each time.

        Parameters
        ----------
        values : dict
            From output name to values, which are broadcast together. Other outputs are
            marginalised.

        Returns
        -------
        ndarray
            The shape of the values, followed by (times,). NaN where the covariance is singular.
        """
        if not isinstance(values, Mapping) or not values:
            raise InputError(f"Give values as a dict by output, not {shown(values)}.")
        for name in values:
            require_name(name, self.outputs, "an output")
        return self._distribution.joint_pdf({k: _numbers(v, k) for k, v in values.items()})

    @property
    def warnings(self) -> tuple[str, ...]:
        """What to know before relying on this result."""
        return self._distribution.warnings

    def table(self, level: float = 0.95) -> pd.DataFrame:
        """Return the moments and a central prediction interval, a row per time and output."""
        tail = (1 - require_level(level)) / 2
        low, high = self.quantile([tail, 1 - tail])
        columns = {"mean": self.mean, "sd": self.sd, "skew": self.skew, "low": low, "high": high}
        index = pd.MultiIndex.from_product([self.times, self.outputs], names=["time", "output"])
        return pd.DataFrame({name: values.ravel() for name, values in columns.items()}, index)

    def plot(self) -> LayoutDOM:
        """Plot the mean and prediction bands over time; for one time, the density."""
        from nbrandparam import plots

        return plots.displayable(plots.prediction_figure(self._distribution))

    def _summary(self) -> Summary:
        return Summary(
            "Prediction"
            if len(self._weights) > 1 or self._scatter
            else f"Prediction, {self.density} density",
            table=self.table(),
            warnings=self.warnings,
            notes=["95% of individuals lie between low and high."],
        )


def _numbers(values: ArrayLike, name: str) -> np.ndarray:
    try:
        return np.asarray(values, float)
    except (TypeError, ValueError):
        raise InputError(f"{name} must be numbers, but got {shown(values)}.") from None


def as_prediction(model: Model, found: OutputDistribution) -> Prediction:
    """Wrap a distribution for the user, or say where the model failed."""
    if message := failure(model, found):
        raise InputError(message)
    moments = found.weights, found.means, found.covs, found.skews, found.lost
    return Prediction(found.times, found.outputs, found.density, found.log, *moments, found.scatter)
