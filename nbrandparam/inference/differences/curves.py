"""Compares the groups' typical curves, where they were measured.

A parameter can differ widely between groups whose curves hardly do, as a plateau does that is never
reached. The curve's own errors come from its slopes in the estimates, and their covariance.
"""

from __future__ import annotations

import statistics
from collections.abc import Callable, Sequence
from typing import NamedTuple

import numpy as np
import pandas as pd
from jaxtyping import Float
from scipy import special

from nbrandparam._errors import InputError, listing, require_name, require_number
from nbrandparam._progress import Monitor
from nbrandparam.data.individuals import individual_of
from nbrandparam.inference.differences.contrasts import reach_of, with_interval
from nbrandparam.inference.few_units import Units, units_of
from nbrandparam.inference.fit.result import Fit, covariance_of, estimates
from nbrandparam.inference.predict.simulation import exact_outputs
from nbrandparam.inference.setup import Setup, setup_of
from nbrandparam.likelihood.grouping import column_texts
from nbrandparam.likelihood.treatment import Condition, Level
from nbrandparam.population.quantity import LOCATIONS

STEP = 1e-4  # In the coordinates.


class Linear(NamedTuple):
    """Some values, and their slopes in the estimates' coordinates along a last axis."""

    value: np.ndarray
    slopes: np.ndarray

    def __sub__(self, other: Linear) -> Linear:
        return Linear(self.value - other.value, self.slopes - other.slopes)

    def at(self, *index: int | slice) -> Linear:
        """Return some of them."""
        return Linear(self.value[index], self.slopes[index])

    def log(self) -> Linear:
        """Return their logarithms; NaN for any that is not positive."""
        value = np.where(self.value > 0, self.value, np.nan)
        return Linear(np.log(value), self.slopes / value[..., None])


def check_log_base(base: float | None) -> None:
    """Refuse what cannot be the base of a logarithm."""
    if base is not None and require_number(base, "log_base") <= 1:
        raise InputError(f"The base of a logarithm must be above 1, such as 10, but got {base:g}.")


def _middle(values: Sequence[Level]) -> Level:
    numbers = [value for value in values if isinstance(value, float)]
    return statistics.median(numbers) if len(numbers) == len(values) else statistics.mode(values)


def _typical_condition(setup: Setup, rows: np.ndarray) -> Condition:
    """Return what a group's typical individual is under: the same as all, where it could be."""
    conditions = setup.space.conditions
    first = np.unique(individual_of(setup.arrangement.data), return_index=True)[1]
    first = first[:: -(-len(first) // 20_000)]
    everyone, own = (
        [conditions[g] for g in setup.group[some]] for some in (first, first[rows[first]])
    )
    own = own or [conditions[setup.group[rows.argmax()]]]
    found = {}
    for name in own[0]:
        usual, values = _middle([c[name] for c in everyone]), [c[name] for c in own]
        numbers = [value for value in values if isinstance(value, float)]
        spanned = isinstance(usual, float) and numbers and min(numbers) <= usual <= max(numbers)
        # A covariate that merely differs by chance must not show as an effect of the group.
        is_covariate = name in setup.space.design.references and len(set(values)) > 1
        found[name] = usual if spanned or is_covariate or usual in values else _middle(values)
    return found


def _gathered(setup: Setup, points: np.ndarray, condition: Condition) -> np.ndarray:
    space = setup.space
    return np.array([space.layout.with_effects(space.gathered(p, condition)) for p in points])


def _by_differences(values: Float[np.ndarray, "*values points"]) -> Linear:
    """Take apart what was computed at the estimates, at a step up in each, and at a step down."""
    up, down = np.split(values[..., 1:], 2, axis=-1)
    return Linear(values[..., 0], (up - down) / (2 * STEP))


def typical_outputs(
    setup: Setup,
    points: Float[np.ndarray, "points quantities"],
    condition: Condition,
    times: np.ndarray,
) -> Float[np.ndarray, "points times outputs"]:
    """Return a typical individual's curve under each of some natural values, without noise.

    That of a mixture is the mean of its kinds'.
    """
    space, layout = setup.space, setup.space.layout
    values = _gathered(setup, points, condition)
    p = values[:, layout.table("location")].reshape(-1, 1, len(setup.model.parameters))
    distinct, back = np.unique(times, return_inverse=True)
    given = np.repeat(p, len(distinct), axis=1), distinct, layout.course(values[0]), Monitor()
    found = exact_outputs(space.system_for([condition]), (), *given)[:, back]
    weights = np.array([layout.weights(own) for own in values])
    return np.einsum("pk,pkto->pto", weights, found.reshape(*weights.shape, *found.shape[1:]))


class GroupCurves:
    """The typical curves of one output, (groups, times), in a fit with values by `condition`.

    Without a condition, all individuals are one group.
    """

    def __init__(
        self,
        fit: Fit,
        condition: str | None,
        labels: Sequence[str],
        times: np.ndarray,
        output: str | None,
        log_base: float | None,
    ) -> None:
        setup, covariance = setup_of(fit.problem), covariance_of(fit)
        space, outputs = setup.space, setup.data.outputs
        if output is None and len(outputs) > 1:
            raise InputError(
                f"Say which of {listing(outputs)} is meant, as in output={outputs[0]!r}."
            )
        column = setup.model.outputs.index(
            require_name(output or outputs[0], setup.model.outputs, "an output")
        )
        check_log_base(log_base)
        self.labels, self.times, self.log_base = list(labels), times, log_base

        roles = (*LOCATIONS, "effect", "weight")
        own = [i for i in space.free if space.quantities[i].role in roles]
        u, moves = space.coordinates(estimates(fit)), STEP * np.eye(len(space.start))[own]
        points = space.natural(np.vstack([u, u + moves, u - moves]))
        term, members = None, [np.ones(len(setup.data), bool)]
        if condition is not None:
            term = setup.data.conditions[condition]
            texts = column_texts(term)
            members = [texts == label for label in labels]
        self.conditions = [_typical_condition(setup, rows) for rows in members]
        self.quantities = [space.quantities[i] for i in own]
        self._setup, self._points = setup, points
        found = [typical_outputs(setup, points, typical, times) for typical in self.conditions]
        self.curves = _by_differences(np.stack(found)[..., column].transpose(0, 2, 1))

        unknown = np.full((len(u), len(u)), np.nan)
        self.covariance = (unknown if covariance is None else covariance)[np.ix_(own, own)]
        parameters = {space.quantities[i].parameter for i in own} & set(setup.model.parameters)
        self.alone, self.between = (
            min(
                (units_of(setup, name, by) for name in sorted(parameters)),
                key=lambda units: units.freedom,
                default=Units(2, 1),
            )
            for by in (None, term)
        )

    def parameters(self, group: int) -> dict[str, np.ndarray]:
        """Return a group's typical parameters and inputs: at the estimates, and at each step."""
        setup = self._setup
        values = _gathered(setup, self._points, self.conditions[group])
        places = setup.space.layout.table("location")[0]
        return dict(zip(setup.model.parameters, values[:, places].T, strict=True))

    def measure(self, formula: Callable[[dict[str, np.ndarray]], np.ndarray]) -> Linear:
        """Return some function of the typical parameters, by group."""
        with np.errstate(all="ignore"):
            values = [formula(self.parameters(group)) for group in range(len(self.labels))]
        return _by_differences(np.array(values))

    def interval(self, found: Linear, units: Units) -> Float[np.ndarray, "*values 3"]:
        """Return some values with the ends of their 95% intervals."""
        return with_interval(found.value, reach_of(units) * self.errors(found))

    def errors(self, found: Linear) -> np.ndarray:
        """Return standard errors; NaN where they rest on an estimate that has none."""
        lost = np.isnan(np.diagonal(self.covariance))
        variance = ((found.slopes @ np.nan_to_num(self.covariance)) * found.slopes).sum(axis=-1)
        size = np.abs(found.slopes)
        matters = size[..., lost].sum(axis=-1) > 1e-3 * size.sum(axis=-1)
        return np.where(matters, np.nan, np.sqrt(np.abs(variance)))

    def _columns(self, word: str, found: Linear, units: Units) -> dict[str, np.ndarray]:
        names = (
            ("estimate", "low", "high")
            if word == "estimate"
            else (word, f"{word} low", f"{word} high")
        )
        numbers = self.interval(found, units)
        return dict(zip(names, numbers.reshape(-1, 3).T, strict=True))

    def _factors(self, word: str, logs: Linear, units: Units) -> dict[str, np.ndarray]:
        with np.errstate(over="ignore"):
            return {name: np.exp(own) for name, own in self._columns(word, logs, units).items()}

    def _logs(self) -> Linear:
        """Return the logarithms of the curves, or of what they are the logarithms of."""
        if self.log_base is None:
            return self.curves.log()
        return Linear(*(np.log(self.log_base) * part for part in self.curves))

    def _against_control(self, plain: Linear, logs: Linear) -> pd.DataFrame:
        table = pd.DataFrame(
            self._factors("ratio", logs - logs.at(0), self.between)
            | self._columns("difference", plain - plain.at(0), self.between)
        )
        table.iloc[: len(table) // len(self.labels)] = np.nan
        return table

    def table(self) -> pd.DataFrame:
        """Return each curve, and its ratio to the control's and difference from it."""
        if self.log_base is None and (self.curves.value > 0).all():
            own = self._factors("estimate", self.curves.log(), self.alone)
        else:
            own = self._columns("estimate", self.curves, self.alone)
        table = pd.DataFrame(own).join(self._against_control(self.curves, self._logs()))
        return table.set_axis(
            pd.MultiIndex.from_product([self.labels, self.times], names=["group", "time"])
        )

    def compared(self, ratios: bool) -> Linear:
        """Return the curves on the scale on which groups are subtracted from each other."""
        return self._logs() if ratios else self.curves

    def p_values(self, gap: Linear) -> np.ndarray:
        """Test whether some differences between groups are 0."""
        with np.errstate(invalid="ignore", divide="ignore"):
            t = np.abs(gap.value) / self.errors(gap) / self.between.inflation
        return 2 * special.stdtr(self.between.freedom, -t)

    def change(self) -> pd.DataFrame:
        """Return each curve's change from the first time to the last, against the control's."""
        every = slice(None)
        plain, logs = (own.at(every, -1) - own.at(every, 0) for own in (self.curves, self._logs()))
        own = self._columns("change", plain, self.alone) | self._factors("fold", logs, self.alone)
        table = pd.DataFrame(own).join(self._against_control(plain, logs))
        for word, found in (("ratio", logs), ("difference", plain)):
            table[f"{word} p-value"] = self.p_values(found - found.at(0))
        return table.set_axis(pd.Index(self.labels, name="group"))
