"""Allows for few independent units in likelihood-ratio tests and intervals.

Maximum likelihood takes an estimated spread for the true one, and makes it too small. With five
mice a group, χ² then rejects twice as often as it should. In a normal linear model the ratio's
exact distribution is known, from the number of units and of typical values alone. Each individual's
parameters follow such a model, so its distribution is used here.

With levels, the units are those of a split-plot analysis of variance: a term is judged by the
coarsest level that shifts its parameter and within whose batches it never changes.
"""

from __future__ import annotations

import functools
import math
from collections.abc import Collection, Sequence
from typing import NamedTuple

import numpy as np
import pandas as pd
from jaxtyping import Float
from scipy import special

from nbrandparam.data.individuals import count_individuals, is_series
from nbrandparam.inference.setup import Setup
from nbrandparam.likelihood.grouping import rank_rows
from nbrandparam.likelihood.levels.nesting import SUBJECT, Level, lies_within, parameters_of
from nbrandparam.likelihood.space import Space
from nbrandparam.population.quantity import LOCATIONS, Quantity


class Units(NamedTuple):
    """How many independent units tell of something, and how many typical values they must give."""

    size: int
    used: int

    @property
    def freedom(self) -> int:
        """What is left to tell their spread."""
        return max(self.size - self.used, 1)

    @property
    def inflation(self) -> float:
        """The factor by which maximum likelihood's standard errors are too small."""
        return math.sqrt(max(self.size / self.freedom, 1))


def has_batches(setup: Setup) -> bool:
    """Tell whether some level lies above the individual."""
    return bool(setup.levels and setup.levels.nesting.above)


def _own_units(setup: Setup, parameter: str) -> bool:
    """Tell whether each subject, or occasion, has a value of a parameter that its series shows."""
    varying, data = setup.space.varying, setup.arrangement.data
    if setup.levels and (occasions := setup.levels.nesting.occasions):
        varying = {q.parameter for q in setup.space.quantities if q.level == occasions}
    return is_series(data) and parameter in varying and count_individuals(data) > 2


def _typical(space: Space, parameter: str) -> list[int]:
    """Return the estimated quantities that make up a parameter's typical values."""
    roles = (*LOCATIONS, "effect")
    own = (i for i in space.free if space.quantities[i].parameter == parameter)
    return [int(i) for i in own if space.quantities[i].role in roles]


def _design(space: Space, quantities: list[int]) -> Float[np.ndarray, "conditions quantities"]:
    """Return what each of some typical values and effects counts for under each condition."""
    slots, inputs = space.slots(space.conditions)
    weight = np.ones(slots.shape)
    for place, (_, slot) in enumerate(space.layout.effects):
        weight[:, slot] = inputs[:, len(space.layout.inputs) + place]
    return ((slots[..., None] == np.array(quantities, int)) * weight[..., None]).sum(axis=1)


def _by_level(setup: Setup, parameter: str) -> list[tuple[Level, Units]]:
    """Return the levels that shift a parameter, the coarsest first, and all that each one has."""
    space, found = setup.space, []
    for level in setup.levels.nesting.levels[::-1] if setup.levels else ():
        if parameter in parameters_of(level, space):
            rows = rank_rows([setup.group, level.unit], len(setup.group))[1]
            design = pd.DataFrame(_design(space, _typical(space, parameter))[setup.group[rows]])
            within = (design - design.groupby(level.unit[rows]).transform("mean")).to_numpy()
            scale = np.abs(design.to_numpy()).max(axis=0, initial=1e-300)
            changing = int(np.linalg.matrix_rank(within / scale, 1e-8)) if within.size else 0
            found.append((level, Units(len(level.labels), design.shape[1] - changing)))
    return found


def _beyond(fine: Units, coarser: list[tuple[Level, Units]]) -> Units:
    """Return what some units add to those of the levels above them."""
    above = coarser[-1][1] if coarser else Units(0, 0)
    return Units(fine.size - above.size, fine.used - above.used)


def _inmost(setup: Setup, parameter: str) -> Units:
    """Return the units within the finest batches: individuals, or else single values."""
    data, space = setup.arrangement.data, setup.space
    individuals = count_individuals(data)
    if _own_units(setup, parameter):
        whole = Units(individuals, len(_typical(space, parameter)))
        return _beyond(whole, _by_level(setup, parameter))
    # A constant, or a noise, is told by the values that the subjects' own parameters leave.
    left, used = int((~np.isnan(data.values)).sum()) if is_series(data) else individuals, 0
    for name in setup.model.parameters:
        if _own_units(setup, name):
            left -= individuals
        else:
            left, used = _beyond(
                Units(left, used + len(_typical(space, name))), _by_level(setup, name)
            )
    return Units(max(left, individuals if is_series(data) else 0, used + 1), used)


def units_of(setup: Setup, parameter: str, term: np.ndarray | None = None) -> Units:
    """Return the units behind a parameter's typical values, or behind the effect of some `term`.

    That has a value for each row.
    """
    levels = _by_level(setup, parameter)
    for number, (level, units) in enumerate(levels):
        if term is None or lies_within(level.unit, term):
            return _beyond(units, levels[:number])
    return _inmost(setup, parameter)


def _units_of_spread(setup: Setup, parameter: str, between: str | None) -> Units:
    """Return the units behind a parameter's spread `between` a level's batches, or its own."""
    levels = _by_level(setup, parameter)
    for number, (level, units) in enumerate(levels):
        if level.name == (between or SUBJECT):
            return _beyond(units, levels[:number])
    return _inmost(setup, parameter)


def units_of_quantity(setup: Setup, quantity: Quantity) -> Units:
    """Return the units behind a typical value, an effect or a spread."""
    if quantity.role == "spread":
        return _units_of_spread(setup, quantity.parameter, quantity.level)
    term = None
    if quantity.role == "effect":
        term = _design(setup.space, [setup.space.index[quantity.name]])[setup.group, 0]
    return units_of(setup, quantity.parameter, term)


def _of_mean(units: Units, level: float) -> float:
    t = special.stdtrit(units.freedom, (1 + level) / 2)
    return max(units.size, units.freedom) * math.log1p(t**2 / units.freedom)


@functools.lru_cache(maxsize=64)
def _of_variance(units: Units, level: float) -> float:
    """Return the ratio's quantile, from those of the estimated variance over the true one."""
    count = max(units.size, units.freedom)
    shares = special.chdtri(units.freedom, (np.arange(20_000) + 0.5) / 20_000) / count
    return float(np.quantile(count * (shares - 1 - np.log(shares)), level))


def threshold_of(setup: Setup, quantity: Quantity, level: float) -> float:
    """Return twice the drop in log-likelihood at the ends of a quantity's interval."""
    if quantity.role in (*LOCATIONS, "effect"):
        return _of_mean(units_of_quantity(setup, quantity), level)
    if quantity.role == "spread":
        return _of_variance(units_of_quantity(setup, quantity), level)
    if quantity.role == "correlation":
        first = quantity.name.removeprefix("corr(").partition(",")[0]
        count, used = _units_of_spread(setup, first, None)
        return _of_mean(Units(count, used + 1), level)
    return float(special.chdtri(1, 1 - level))


def wilks_p_value(statistic: float, added: int, responses: int, units: Units) -> float:
    """Return the p-value of a likelihood ratio, by Rao's F for Wilks' lambda.

    The `added` quantities are spread evenly over so many `responses` of each unit. This is exact
    for one or two responses, and for one or two quantities each.
    """
    each = added / responses
    squares = responses**2 + each**2 - 5
    power = math.sqrt((added**2 - 4) / squares) if squares > 0 and added > 2 else 1.0
    left = power * (units.freedom - (responses - each + 1) / 2) - (added - 2) / 2
    kept = math.exp(-statistic / max(units.size, 1) / power)
    return float(special.betainc(max(left, 1) / 2, added / 2, kept))


def _gamma_p_value(statistic: float, mean: float, variance: float) -> float:
    """Return the tail of the gamma distribution with some moments. A ratio's is very nearly one."""
    return float(special.gammaincc(mean**2 / variance, statistic * mean / variance))


def _wilks_moments(each: float, responses: int, units: Units) -> np.ndarray:
    """Return the ratio's mean and variance. Wilks' lambda is a product of beta variables."""
    left = np.maximum(units.freedom - np.arange(responses), 1) / 2
    mean = (special.digamma(left + each / 2) - special.digamma(left)).sum()
    variance = (special.polygamma(1, left) - special.polygamma(1, left + each / 2)).sum()
    size = max(units.size, units.freedom)
    return np.array([size * mean, size**2 * variance])


def p_value_of(
    setup: Setup, statistic: float, added: int, parameters: Collection[str], term: np.ndarray
) -> float:
    """Return the p-value of the quantities by which a `term` was `added` to some parameters.

    The `setup` has them. Parameters with different units add independent parts to the ratio.
    """
    own = [units_of(setup, name, term) for name in sorted(parameters)]
    varies = [
        _own_units(setup, name) or bool(_by_level(setup, name)) for name in sorted(parameters)
    ]
    if len(set(own)) == 1:
        return wilks_p_value(statistic, added, min(max(sum(varies), 1), added), own[0])
    moments = np.zeros(2)
    for units in set(own):
        alike = [varying for other, varying in zip(own, varies, strict=True) if other == units]
        responses = max(sum(alike), 1)
        moments += _wilks_moments(added * len(alike) / len(own) / responses, responses, units)
    return _gamma_p_value(statistic, *moments)


def spreads_p_value(statistic: float, sizes: Sequence[int], spreads: int) -> float:
    """Return the p-value of so many `spreads` that each got a value for groups of some `sizes`.

    As in Bartlett's test, the groups' shares of the sum of squares follow Dirichlet's distribution.
    """
    count = np.maximum(sizes, 2)
    halves, total = (count - 1) / 2, count.sum()
    logs = special.digamma(halves) - special.digamma(halves.sum()) + np.log(total / count)
    variance = count**2 @ special.polygamma(1, halves) - total**2 * special.polygamma(
        1, halves.sum()
    )
    return _gamma_p_value(statistic, -spreads * float(count @ logs), spreads * float(variance))
