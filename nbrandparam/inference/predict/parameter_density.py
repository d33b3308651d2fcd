"""The exact density of one random parameter, for plots."""

from __future__ import annotations

import math

import numpy as np
from scipy import special

from nbrandparam.likelihood.gamma import pdf
from nbrandparam.population.draws import displaced
from nbrandparam.population.layout import Layout


def parameter_range(layout: Layout, values: np.ndarray, parameter: int) -> tuple[float, float]:
    """Return a range that holds practically all of one parameter's distribution."""
    values, ends = np.append(values, 0.0), []
    for part in (component.parts[parameter] for component in layout.components):
        centre, sd, skew = values[[part.location, part.spread, part.skew]]
        reach = sd * (
            np.array([-1, 1]) * (2.2 if part.family == "uniform" else 3.5) + skew.clip(-2, 2) * 0.8
        )
        ends += list(displaced(part.family, centre, reach * (0.85 if "log" in part.family else 1)))
    return min(ends), max(ends)


def parameter_density(
    layout: Layout, values: np.ndarray, parameter: int, x: np.ndarray
) -> np.ndarray:
    """Return one parameter's density at `x`. A component without spread adds nothing."""
    values = np.append(values, 0.0)
    total = np.zeros(np.shape(x))
    for weight, component in zip(layout.weights(values), layout.components, strict=True):
        part = component.parts[parameter]
        centre, sd, skew = values[[part.location, part.spread, part.skew]]
        if sd <= 0:
            continue
        with np.errstate(all="ignore"):
            if part.family == "lognormal":
                density = np.where(x > 0, pdf(np.log(x / centre) / sd, skew) / x, 0.0)
            elif part.family == "logitnormal":
                score = (special.logit(x) - special.logit(centre)) / sd
                density = np.where((x > 0) & (x < 1), pdf(score, skew) / (x * (1 - x)), 0.0)
            elif part.family == "uniform":
                density = (np.abs(x - centre) <= math.sqrt(3) * sd) / math.sqrt(12)
            elif df := values[part.tails]:
                density = (1 + ((x - centre) / sd) ** 2 / df) ** (-(df + 1) / 2)
                density /= math.sqrt(df) * special.beta(df / 2, 0.5)
            else:
                density = pdf((x - centre) / sd, skew)
        total += weight * density / sd
    return total
