"""A model, a population and data: the likelihood that joins them."""

from __future__ import annotations

import copy
import math
import warnings
from collections.abc import Mapping, Sequence
from typing import TYPE_CHECKING, Any

import pandas as pd
from numpy.typing import ArrayLike

from nbrandparam._display import Result, Summary, summary_of
from nbrandparam._errors import (
    InputError,
    require_count,
    require_dict,
    require_name,
    require_number,
    require_type,
)
from nbrandparam._frozen import FrozenDict
from nbrandparam._progress import Monitor, watch
from nbrandparam.data import Data
from nbrandparam.data.regimen import Doses
from nbrandparam.inference.accuracy.refine import exact_loglik
from nbrandparam.inference.check.run import run_check
from nbrandparam.inference.diagnosis import cautions, explain
from nbrandparam.inference.fit.result import Fit
from nbrandparam.inference.fit.run import run_fit
from nbrandparam.inference.information.result import Information
from nbrandparam.inference.information.run import measure_information
from nbrandparam.inference.predict.faults import check_times
from nbrandparam.inference.predict.result import Prediction, as_prediction
from nbrandparam.inference.setup import AUTO, LINEAR, TAYLOR, choose_method, make_setup
from nbrandparam.model import Model
from nbrandparam.optimise.cluster import using
from nbrandparam.population.population import Population, as_population
from nbrandparam.population.quantity import quantity_table

if TYPE_CHECKING:
    import distributed
    from bokeh.models import LayoutDOM

    from nbrandparam.inference.check.result import Check


class Problem(Result):
    """The likelihood of data under a model whose parameters vary between individuals.

    Parameters
    ----------
    model : Model
        The equations.
    population : Population
        The parameters' distributions, with starting values and bounds.
    data : Data
        The measurements. Outputs of the model that the data lack are ignored.
    moments : {"taylor", "quadrature"}
        "taylor" is the paper's second-order expansion. "quadrature" is more accurate for large
        spreads, and runs the model several sds from each mean.
    density : {"auto", "gamma", "normal"}
        "gamma" matches three moments and "normal" two. "auto" is gamma for snapshot data and
        normal for time series.
    split : dict, optional
        Parameters to split into narrow pieces, as in ``{"r0": 63}``, for outputs that have
        several modes or pile up at a limit.
    scale : {"linear", "log"} or dict
        The scale on which moments are matched, for all outputs or by output. The likelihood is
        always that of the measured values, so fits on different scales can be compared.
    truth : dict, optional
        The true values behind simulated data, to show beside the estimates.
    method : {"auto", "surrogate", "exact"}
        "surrogate" is moment matching, which the four settings above adjust; giving any of them
        makes it the default. "exact" integrates over the individuals numerically. "auto" fits
        snapshots by moment matching, and goes on to the exact likelihood if that would change the
        answer. Time series go straight there, unless moment matching is exact for them.
    """

    def __init__(
        self,
        model: Model,
        population: Population,
        data: Data,
        moments: str = TAYLOR,
        density: str = AUTO,
        *,
        split: Mapping[str, int] | None = None,
        scale: str | Mapping[str, str] = LINEAR,
        truth: Mapping[str, float] | None = None,
        method: str = AUTO,
    ) -> None:
        self._population = as_population(population)
        data = require_type(data, Data, "data")
        method = choose_method(method, moments, density, split, scale)
        self._setup = make_setup(
            model, self._population, data, method, moments, density, split, scale
        )
        self._truth = FrozenDict(
            (require_name(name, self.names, "a quantity to estimate"), require_number(value, name))
            for name, value in require_dict(truth, "truth", "{'k.mean': 1}").items()
        )

    @property
    def model(self) -> Model:
        """The equations."""
        return self._setup.model

    @property
    def population(self) -> Population:
        """The parameters' distributions."""
        return self._population

    @property
    def data(self) -> Data:
        """The measurements."""
        return self._setup.data

    @property
    def method(self) -> str:
        """The method: "auto", "surrogate" or "exact". A fit's problem has the one used."""
        return self._setup.options["method"]

    @property
    def moments(self) -> str:
        """How moments are computed: "taylor" or "quadrature"."""
        return self._setup.options["moments"]

    @property
    def density(self) -> str:
        """The density in use: "gamma" or "normal"."""
        return self._setup.density

    @property
    def split(self) -> dict[str, int]:
        """The number of pieces of each parameter that is split."""
        return dict(self._setup.options["split"])

    @property
    def scale(self) -> str | dict[str, str]:
        """The scale on which moments are matched, as it was given."""
        return copy.copy(self._setup.options["scale"])

    @property
    def names(self) -> tuple[str, ...]:
        """The quantities to estimate, in the order declared."""
        return self._setup.space.names

    @property
    def start(self) -> dict[str, float]:
        """Their starting values."""
        return dict(self._setup.space.named(self._setup.space.start))

    @property
    def bounds(self) -> dict[str, tuple[float, float]]:
        """Their bounds."""
        return {q.name: (q.low, q.high) for q in self._setup.space.quantities if not q.known}

    @property
    def truth(self) -> Mapping[str, float]:
        """Their true values, as far as these were given."""
        return self._truth

    def replace(self, **changes: Any) -> Problem:
        """Return a new problem with some arguments changed, as in ``replace(density="normal")``."""
        given: dict[str, Any] = {
            "model": self.model,
            "population": self.population,
            "data": self.data,
        }
        given |= self._setup.options
        for name in changes:
            require_name(name, [*given, "truth"], "an argument of Problem")
        if {"moments", "density", "split", "scale"} & set(changes):
            given["method"] = "surrogate"
        problem = Problem(**(given | changes))
        if not {"truth", "data", "model"} & set(changes):
            kept = {name: value for name, value in self.truth.items() if name in problem.names}
            problem._truth = FrozenDict(kept)
        return problem

    def loglik(self, values: Mapping[str, float] | None = None) -> float:
        """Return the log-likelihood: the exact one under method="exact", else the surrogate's.

        Parameters
        ----------
        values : dict, optional
            By name; missing names are at their start. Bounds do not apply.

        Returns
        -------
        float
            Minus infinity where an observation is outside the gamma density's support, or, with
            a warning, where the model cannot be solved.

        Raises
        ------
        InputError
            If the predicted variance of an observation is zero.
        """
        natural = self._setup.space.vector(values)
        value = (
            exact_loglik(self._setup, natural)
            if self._setup.exact
            else self._setup.objective.value(natural)
        )
        if math.isfinite(value):
            return value
        kind, message = explain(self, natural)
        if kind == "variance":
            raise InputError(message)
        if kind == "model":
            warnings.warn(message, RuntimeWarning, stacklevel=2)
        return -math.inf

    def predict(
        self,
        times: ArrayLike,
        values: Mapping[str, float] | None = None,
        *,
        conditions: Mapping[str, Any] | None = None,
        doses: Doses | None = None,
    ) -> Prediction:
        """Return the outputs' distribution at some values.

        Parameters
        ----------
        times : array_like
            In any order.
        values : dict, optional
            By name; missing names are at their start.
        conditions : dict, optional
            A value for each condition that takes more than one in the data; or, for one that
            changes, a dict from time to value.
        doses : dict, optional
            A regimen, as for `simulate`. By default the data's, if they have only one.
        """
        at, condition = (
            check_times(self.model, times),
            self._setup.space.condition(conditions, doses),
        )
        found = self._setup.objective.predict(self._setup.space.vector(values), at, condition)
        return as_prediction(self.model, found)

    def fit(
        self,
        starts: int | Sequence[Mapping[str, float]] = 16,
        seed: int = 0,
        *,
        progress: bool | Monitor = True,
        client: distributed.Client | None = None,
    ) -> Fit:
        """Find the maximum-likelihood estimates.

        Parameters
        ----------
        starts : int or list of dict
            How many starting points to try: the population's own, and others scattered ever more
            widely around it. Or the points themselves.
        seed : int
            For the scattered starts.
        progress : bool
            Show a progress bar.
        client : dask.distributed.Client, optional
            A cluster to compute on, for a large problem. The result is the same.
        """
        seed = require_count(seed, "seed", 0)
        with watch(progress) as monitor, using(client):
            return run_fit(self, starts, seed, monitor)

    def information(self, values: Mapping[str, float] | None = None) -> Information:
        """Ask whether the outputs' moments determine the quantities near some values.

        It needs only the design, not the measurements, so it can be asked before a fit.
        """
        return measure_information(self, self._setup.space.vector(values))

    def check(
        self,
        values: Mapping[str, float] | None = None,
        *,
        n: int = 20_000,
        seed: int = 0,
        progress: bool | Monitor = True,
    ) -> Check:
        """Ask whether the likelihood's approximation matters, and whether the model fits.

        Parameters
        ----------
        values : dict, optional
            By name; missing names are at their start.
        n : int
            Individuals to simulate.
        seed : int
            For the simulation.
        progress : bool
            Show a progress bar.
        """
        with watch(progress) as monitor:
            return run_check(self, self._setup.space.vector(values), n, seed, monitor)

    def table(self) -> pd.DataFrame:
        """Return each quantity's start, bounds and prior."""
        space = self._setup.space
        return quantity_table([q for i, q in enumerate(space.quantities) if i not in space.hidden])

    def plot(self, values: Mapping[str, float] | None = None) -> LayoutDOM:
        """Plot the data with the prediction at some values, by default the starting ones."""
        from nbrandparam import plots

        return plots.displayable(plots.band_figure(self, self._setup.space.vector(values)))

    def _summary(self) -> Summary:
        facts = [*self._setup.facts(), *summary_of(self.population).facts]
        return Summary("Problem", facts, self.table(), *cautions(self))
