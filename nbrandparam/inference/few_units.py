"""Allows for few independent units in likelihood-ratio tests and intervals.

Maximum likelihood takes an estimated spread for the true one, and makes it too small. With five
mice a group, χ² then rejects twice as often as it should. In a normal linear model the ratio's
exact distribution is known, from the number of units and of typical values alone. Each individual's
parameters follow such a model, so its distribution is used here.
"""

from __future__ import annotations

import math
from collections.abc import Collection
from typing import NamedTuple

import numpy as np
from scipy import special

from nbrandparam.data.individuals import count_individuals, is_series
from nbrandparam.inference.setup import Setup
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


def _own_units(setup: Setup, parameter: str) -> bool:
    """Tell whether each subject has a value of a parameter, which its series shows."""
    latent = [setup.model.parameters[i] for i in setup.rules.on_nodes.latent]
    return is_series(setup.data) and parameter in latent and count_individuals(setup.data) > 2


def units_of(setup: Setup, parameter: str) -> Units:
    """Return the units behind a parameter's typical values and its spread."""
    data = setup.data
    typical = [q.parameter for q in setup.space.quantities if q.role in LOCATIONS and not q.known]
    if _own_units(setup, parameter):
        return Units(count_individuals(data), typical.count(parameter))
    if not is_series(data):
        return Units(count_individuals(data), len(typical))
    # A constant, or a noise, is told by the values that the subjects' own parameters leave.
    constants = sum(not _own_units(setup, name) for name in typical)
    own = sum(_own_units(setup, name) for name in setup.model.parameters)
    left = int((~np.isnan(data.values)).sum()) - own * count_individuals(data)
    return Units(max(left, count_individuals(data), constants + 1), constants)


def _of_mean(units: Units, level: float) -> float:
    t = special.stdtrit(units.freedom, (1 + level) / 2)
    return max(units.size, units.freedom) * math.log1p(t**2 / units.freedom)


def _of_variance(units: Units, level: float) -> float:
    """Return the ratio's quantile, from those of the estimated variance over the true one."""
    count = max(units.size, units.freedom)
    shares = special.chdtri(units.freedom, (np.arange(20_000) + 0.5) / 20_000) / count
    return float(np.quantile(count * (shares - 1 - np.log(shares)), level))


def threshold_of(setup: Setup, quantity: Quantity, level: float) -> float:
    """Return twice the drop in log-likelihood at the ends of a quantity's interval."""
    if quantity.role in LOCATIONS:
        return _of_mean(units_of(setup, quantity.parameter), level)
    if quantity.role == "spread":
        return _of_variance(units_of(setup, quantity.parameter), level)
    if quantity.role == "correlation":
        first = quantity.name.removeprefix("corr(").partition(",")[0]
        count, used = units_of(setup, first)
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


def p_value_of(setup: Setup, statistic: float, added: int, parameters: Collection[str]) -> float:
    """Return the p-value of quantities that were `added` to some parameters, in this `setup`."""
    units = min((units_of(setup, name) for name in parameters), key=lambda own: own.freedom)
    responses = sum(_own_units(setup, name) for name in parameters)
    return wilks_p_value(statistic, added, min(max(responses, 1), added), units)
