"""Exact random draws of individuals."""

from __future__ import annotations

import math
from collections.abc import Mapping

import numpy as np
from scipy import special

from nbrandparam.population.layout import Layout


def draw(
    layout: Layout,
    values: np.ndarray,
    count: int,
    repeats: int,
    rng: np.random.Generator,
    outputs: Mapping[int, int] | None = None,
) -> np.ndarray:
    """Draw parameters, (individuals, repeats, parameters). Only noise differs between repeats.

    Heavy-tailed noises of the same df and one of the `outputs` are wild together. So their sum
    is Student's t too.
    """
    values = np.append(values, 0.0)  # Slot -1 reads as 0.
    kinds = rng.choice(len(layout.components), count, p=layout.weights(values))
    result = np.empty((count, repeats, len(layout.components[0].parts)))
    for k, component in enumerate(layout.components):
        chosen = np.flatnonzero(kinds == k)
        # In the order declared, so that an ODE and its closed form get the same individuals.
        order = np.argsort([part.location for part in component.parts])
        z = rng.standard_normal((len(chosen), len(order)))[:, np.argsort(order)]
        if component.correlations:
            matrix = np.eye(len(component.parts))
            for a, b, slot in component.correlations:
                matrix[a, b] = matrix[b, a] = values[slot]
            sizes, axes = np.linalg.eigh(matrix)
            z = z @ (axes * np.sqrt(sizes.clip(0))) @ axes.T
        wildness: dict[tuple[int, float], np.ndarray] = {}
        for i, part in ((i, component.parts[i]) for i in order):
            centre, sd, skew = values[[part.location, part.spread, part.skew]]
            standard = z[:, [i]]
            if part.noise:
                standard = rng.standard_normal((len(chosen), repeats))
                if df := values[part.tails]:
                    own = np.sqrt(df / rng.chisquare(df, standard.shape))
                    standard *= wildness.setdefault(((outputs or {}).get(i, -1 - i), df), own)
            elif part.family == "uniform":
                standard = rng.uniform(-math.sqrt(3), math.sqrt(3), standard.shape)
            elif abs(skew) > 1e-6:
                standard = rng.standard_gamma(4 / skew**2, standard.shape) * skew / 2 - 2 / skew
            result[chosen, :, i] = displaced(part.family, centre, sd * standard)
    return result


def displaced(family: str, centre: float, steps: np.ndarray) -> np.ndarray:
    """Move a parameter by steps on the scale on which its family is defined."""
    if family == "logitnormal":
        return special.expit(special.logit(centre) + steps)
    return centre * np.exp(steps) if family == "lognormal" else centre + steps
