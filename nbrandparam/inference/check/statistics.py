"""Tests of scores that should be independent and standard normal, in each of several draws.

A test's p-value is its median over the draws, which is a little conservative and hardly random.
"""

from __future__ import annotations

from typing import NamedTuple

import numpy as np
from jaxtyping import Float, Int
from scipy import special

MOST_SPANS = 8


class Pattern(NamedTuple):
    """What a regression finds in some scores."""

    p_value: float
    share: float  # Of their sum of squares, beyond what chance would explain.
    fitted: Float[np.ndarray, " n"]


def limit(values: int, chance: float, freedom: float | np.ndarray = np.inf) -> np.ndarray:
    """Return the score that any of so many values exceeds with some chance."""
    return -special.stdtrit(freedom, chance / values / 2)


def spans_of(x: np.ndarray, most: int = MOST_SPANS) -> Int[np.ndarray, " n"]:
    """Return each value's place among the distinct ones, or else among spans of equal counts."""
    edges = np.unique(x)
    if len(edges) > 1.5 * most:
        edges = np.unique(np.quantile(x, np.arange(most) / most, method="lower"))
    return np.searchsorted(edges, x, "right") - 1


def powers(x: np.ndarray, degree: int) -> Float[np.ndarray, "n terms"]:
    """Return the powers of some values' ranks, from the 0th. Ties share a rank."""
    _, back, counts = np.unique(x, return_inverse=True, return_counts=True)
    ranks = (2 * np.cumsum(counts) - counts)[back] / len(x) - 1
    return np.vander(ranks, degree + 1, increasing=True)


def regression(
    scores: Float[np.ndarray, "draws n"], terms: Float[np.ndarray, "#draws n terms"], centred: bool
) -> Pattern:
    """Test whether some terms explain the scores, by the share of their sum of squares.

    That share has a beta distribution, whatever their scale. If `centred`, the mean is not tested.
    """
    scores = scores - centred * scores.mean(axis=1, keepdims=True)
    axes, sizes, _ = np.linalg.svd(terms, full_matrices=False)
    kept = sizes > 1e-8 * sizes[:, :1]
    fitted = (axes @ (kept[..., None] * (axes.mT @ scores[..., None])))[..., 0]
    used, count = kept.sum(axis=1) - centred, scores.shape[1] - centred
    if used.min() < 1 or count - used.max() < 3:
        return Pattern(1.0, 0.0, np.zeros(scores.shape[1]))
    share = ((fitted**2).sum(axis=1) / ((scores**2).sum(axis=1) + 1e-300)).clip(0, 1)
    p_values = special.betaincc(used / 2, (count - used) / 2, share)
    beyond_chance = (share * count - used) / (count - used)
    return Pattern(float(np.median(p_values)), float(np.median(beyond_chance)), fitted.mean(axis=0))


def size_p_value(scores: Float[np.ndarray, "draws n"]) -> float:
    """Test whether the scores have a variance of 1."""
    below = special.chdtr(scores.shape[1], np.median((scores**2).sum(axis=1)))
    return float(2 * min(below, 1 - below))


def normality(scores: Float[np.ndarray, "draws n"]) -> tuple[float, float]:
    """Return the p-value of Anderson and Darling's test, and its statistic per value.

    Mean and sd are estimated. The tail's formula is from D'Agostino and Stephens (1986).
    """
    count = scores.shape[1]
    if count < 8:
        return 1.0, 0.0
    z = np.sort(scores - scores.mean(axis=1, keepdims=True), axis=1)
    z /= z.std(axis=1, ddof=1, keepdims=True) + 1e-300
    logs = special.log_ndtr(z) + special.log_ndtr(-z[:, ::-1])
    statistic = np.median(-count - logs @ (2 * np.arange(count) + 1) / count)
    adjusted = min(statistic * (1 + 0.75 / count + 2.25 / count**2), 100)
    p_value = np.exp(1.2937 - 5.709 * adjusted + 0.0186 * adjusted**2)
    return float(min(p_value, 1)), float(statistic / count)


def against_the_others(values: Float[np.ndarray, " n"]) -> tuple[np.ndarray, np.ndarray]:
    """Return each value's distance from the others in their sds, and its two-sided p-value."""
    seen = ~np.isnan(values)
    if (count := int(seen.sum())) < 4:
        return np.zeros(len(values)), np.ones(len(values))
    away = np.where(seen, values - values[seen].mean(), 0.0)
    own = away**2 * count / (count - 1)
    distance = np.sign(away) * np.sqrt(own * (count - 2) / np.maximum((away**2).sum() - own, 1e-12))
    return distance, 2 * special.stdtr(count - 2, -np.abs(distance))
