"""Each group's estimates, and their ratios to the control's, with intervals from the curvature."""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np
from jaxtyping import Float
from scipy import special

from nbrandparam.inference.differences.groups import Groups
from nbrandparam.inference.few_units import Units, units_of, units_of_quantity
from nbrandparam.inference.fit.result import Fit, covariance_of, estimates
from nbrandparam.inference.setup import setup_of


def reach_of(units: Units, comparisons: int = 1) -> float:
    """Return a 95% interval's half-width in standard errors, by Student's t and Šidák's rule."""
    level = (1 + 0.95 ** (1 / comparisons)) / 2
    return float(special.stdtrit(units.freedom, level)) * units.inflation


def with_interval(value: np.ndarray, reach: np.ndarray) -> Float[np.ndarray, "*values 3"]:
    """Return values with their lower and upper ends."""
    return np.stack([value, value - reach, value + reach], axis=-1)


def contrasts_of(
    fit: Fit, groups: Groups, names: Sequence[str]
) -> tuple[tuple[bool, ...], Float[np.ndarray, "names groups 6"]]:
    """Return, by name, whether it has ratios; and the numbers of the table."""
    setup, natural, covariance = setup_of(fit.problem), estimates(fit), covariance_of(fit)
    assert covariance is not None
    space, term = setup.space, setup.data.conditions[groups.condition]
    comparisons = len(names) * (len(groups.cells) - 1)
    ratios, numbers = [], []
    for name in names:
        own = [space.index[f"{name}[{groups.condition}={label}]"] for label in groups.labels]
        values, quantity = natural[own], space.quantities[own[0]]
        ratio = bool((values != 0).all() and (space.axes.log | space.spread)[own].all())
        alone = between = units_of_quantity(setup, quantity)
        if quantity.role != "spread":
            between = units_of(setup, quantity.parameter, term)
        slope = space.slope(space.coordinates(natural))[own] / (values if ratio else 1)
        with np.errstate(invalid="ignore", over="ignore"):
            cov = covariance[np.ix_(own, own)] * np.outer(slope, slope)
            centres = np.log(np.abs(values)) if ratio else values
            each = with_interval(centres, reach_of(alone) * np.sqrt(np.diagonal(cov)))
            errors = np.sqrt(np.diagonal(cov) + cov[0, 0] - 2 * cov[0])
            gaps = with_interval(centres - centres[0], reach_of(between, comparisons) * errors)
            if ratio:
                each, gaps = np.sign(values[0]) * np.exp(each), np.exp(gaps)
        each[:, 0], gaps[0] = values, np.nan
        each[:, 1:] = np.sort(each[:, 1:], axis=1)
        ratios.append(ratio)
        numbers.append(np.hstack([each, gaps]))
    return tuple(ratios), np.where(np.isfinite(numbers), numbers, np.nan)
