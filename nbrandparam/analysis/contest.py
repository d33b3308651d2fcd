"""Fits every candidate on the same terms: to the same values, and with the same kind of noise."""

from __future__ import annotations

import dataclasses
from collections.abc import Callable, Iterable, Mapping, Sequence
from dataclasses import dataclass
from typing import NamedTuple, TypeVar

import numpy as np
from jaxtyping import Bool

from nbrandparam._errors import InputError
from nbrandparam._progress import Monitor
from nbrandparam.analysis.correlations import with_zeros
from nbrandparam.analysis.library import adapted, card_of
from nbrandparam.analysis.library.template import ADDED, RELATIVE, counted, from_first_time
from nbrandparam.analysis.roles import Roles, with_levels
from nbrandparam.analysis.suggest.run import propose
from nbrandparam.data import Data
from nbrandparam.data.dataset import with_combined, without_values
from nbrandparam.inference.check.findings import Examination
from nbrandparam.inference.differences.groups import Reference
from nbrandparam.inference.fit.result import Fit, is_sound
from nbrandparam.inference.fit.run import run_fit
from nbrandparam.inference.problem import Problem
from nbrandparam.likelihood.levels.nesting import nest
from nbrandparam.model import Model
from nbrandparam.population import Noise, Population

T = TypeVar("T")
R = TypeVar("R")

STARTS, SUGGESTED_STARTS = 16, 6  # A suggestion has searched widely already.


class Suspects(NamedTuple):
    """What has no say in the choice of a model."""

    values: Bool[np.ndarray, "rows columns"]
    subjects: tuple[str, ...] = ()


@dataclass(frozen=True)
class Terms:
    """What all candidates have in common."""

    roles: Roles
    population: Population | None  # The user's.
    seed: int
    reference: Reference = None
    log_base: float | None = None  # If the values are logarithms.
    counts: str = ""  # The family that takes the place of a template's noise.
    both_noises: bool = False
    suspects: Suspects | None = None

    @property
    def data(self) -> Data:
        """The measurements."""
        return self.roles.data

    def arranged(self, candidate: Model) -> tuple[Model, Data]:
        """Return a candidate, and all the data by the names that it uses."""
        model, data = adapted(candidate, self.data)
        if len(self.roles.factors) > 1:
            data = with_combined(data, self.roles.factors)
        return model, data

    def aside(self) -> Bool[np.ndarray, "rows columns"]:
        """Mark the values that have no say."""
        if self.suspects is None:
            return np.zeros(self.data.values.shape, bool)
        whole = np.isin(np.asarray(self.data.subjects), self.suspects.subjects)
        return self.suspects.values | whole[..., None]

    def suspecting(self, found: Examination, examined: Data) -> Terms:
        """Add the outliers and aberrant subjects that a fit to some of the data has shown."""
        old = self.suspects or Suspects(np.zeros(self.data.values.shape, bool))
        rows = np.arange(len(self.data))
        if len(examined) < len(rows):
            rows = rows[~(self.aside() | np.isnan(self.data.values)).all(axis=1)]
        values = old.values.copy()
        values[rows[found.outliers.row], found.outliers.column] = True
        subjects = tuple(dict.fromkeys(old.subjects + found.aberrant))
        return dataclasses.replace(self, suspects=Suspects(values, subjects))


class Contest:
    """The candidates' fits on some terms, and why any has none."""

    def __init__(self, terms: Terms, models: Mapping[str, Model], monitor: Monitor) -> None:
        self.terms, self.monitor = terms, monitor
        self.models: dict[str, Model] = {}
        self.fits: dict[str, Fit] = {}
        self.failures: dict[str, str] = {}
        self.enter(models)

    def enter(self, models: Mapping[str, Model]) -> None:
        """Fit more candidates. The first ones decide whether the values are counts."""
        self.models |= models
        problems = self._each(models, self._problem)
        if not (self.fits or self.terms.counts) and (family := _counts_of(problems.values())):
            self.terms = dataclasses.replace(self.terms, counts=family)
            problems = self._each(models, self._problem)
        starts, seed = STARTS if self.terms.population else SUGGESTED_STARTS, self.terms.seed
        self.fits |= self._each(
            problems, lambda own: run_fit(own[0], starts, seed, self.monitor, check=False)
        )

    def _each(self, items: Mapping[str, T], work: Callable[[T], R]) -> dict[str, R]:
        results = {}
        for label, item in items.items():
            try:
                results[label] = work(item)
            except InputError as error:
                self.failures[label] = str(error)
            self.monitor.stop_if_cancelled()
        return results

    def _problem(self, candidate: Model) -> tuple[Problem, str]:
        """Return a candidate's problem, and the family of counts that could replace its noise."""
        terms = self.terms
        model, whole = terms.arranged(candidate)
        data = without_values(whole, terms.aside()) if terms.suspects else whole
        if terms.population is not None:
            return Problem(model, with_levels(terms.population, terms.roles.levels), data), ""
        model = from_first_time(counted(model, terms.counts) if terms.counts else model, whole)
        population, counts = propose(model, _by_occasion(data, terms.roles.levels), self.monitor)
        if terms.both_noises and card_of(model):
            population = _with_both_noises(population, data)
        population = with_levels(with_zeros(population, whole), terms.roles.levels)
        return Problem(model, population, data), counts if card_of(model) else ""


def _by_occasion(data: Data, levels: Sequence[str]) -> Data:
    """Return the data with a series for each occasion, if there are any."""
    nesting = nest(levels, data)
    return nesting.data if nesting else data


def ranked(fits: Mapping[str, Fit]) -> dict[str, Fit]:
    """Return the sound fits by their AIC, and then the others."""
    return dict(sorted(fits.items(), key=lambda item: (not is_sound(item[1]), item[1].aic)))


def _counts_of(problems: Iterable[tuple[Problem, str]]) -> str:
    """Return the narrowest family of counts under any curve. A wrong curve adds scatter."""
    found = [family for _, family in problems]
    return next((family for family in ("Poisson", "NegativeBinomial") if family in found), "")


def _with_both_noises(population: Population, data: Data) -> Population:
    low = float(np.nanquantile(np.abs(data.values), 0.25)) or float(np.nanmax(np.abs(data.values)))
    usual = {ADDED: Noise(low / 20), RELATIVE: Noise(0.05)}
    return population.replace(
        {k: v for k, v in usual.items() if not isinstance(population[k], Noise)}
    )
