"""Replaces the many individuals of a large cell by a few weighted ones with the same likelihood."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np
from jaxtyping import Float, Int

FEWEST_BINS = 128


class Points(NamedTuple):
    """Weighted individuals, sorted by cell and then by value."""

    cell: Int[np.ndarray, " n"]
    y: Float[np.ndarray, "n m"]
    weight: Float[np.ndarray, " n"]


def summarised(cell: np.ndarray, y: np.ndarray) -> Points:
    """Replace each large cell by 2 m weighted points with the same mean and covariance.

    The normal density depends on nothing else, so its cost does not grow with the rows.
    """
    counts, m = np.bincount(cell), y.shape[1]
    weight, keep, ends = np.ones(len(y)), np.ones(len(y), bool), np.cumsum(counts)
    for c in np.flatnonzero(counts > 2 * m):
        first = ends[c] - counts[c]
        mean = y[first : ends[c]].mean(axis=0)
        arms = np.linalg.qr(y[first : ends[c]] - mean, mode="r") * np.sqrt(m / counts[c])
        y[first : first + 2 * m] = np.concatenate([mean + arms, mean - arms])
        weight[first : first + 2 * m] = counts[c] / (2 * m)
        keep[first + 2 * m : ends[c]] = False
    return Points(cell[keep], y[keep], weight[keep])


def bin_count(rows: int) -> int:
    """Return how many bins have equal counts, and as many again equal widths.

    They grow with the fourth root of the rows, which keeps the bound on the total error the same.
    """
    return int(FEWEST_BINS * max(rows / 1000, 1) ** 0.25)


def gauss_points(values: Float[np.ndarray, " n"]) -> tuple[np.ndarray, np.ndarray]:
    """Return two weighted points for each narrow bin of some ascending values.

    They are Gauss's rule for the bin's own values: they lie within it, and keep its count and first
    three moments. So a sum of f over a bin of width h errs by at most count * h^4 * f''''/3072.
    Bins shrink towards both ends, where a density may end too, and the extremes stay as they are.
    """
    count, ranks = len(values), np.arange(len(values))
    from_end = np.floor(2 * np.log2(1 + np.minimum(ranks, ranks[::-1])))
    widths = np.digitize(values, np.linspace(values[0], values[-1], bin_count(count)))
    keys = np.stack([ranks * bin_count(count) // count, widths, from_end])
    bins = np.append(0, np.cumsum(np.diff(keys).any(axis=0)))
    sizes = np.bincount(bins)
    mean = np.bincount(bins, values) / sizes
    sd = np.sqrt(np.bincount(bins, (values - mean[bins]) ** 2) / sizes)
    scores = (values - mean[bins]) / np.where(sd > 0, sd, 1.0)[bins]
    half_skew = np.bincount(bins, scores**3) / sizes / 2
    reach = np.sqrt(1 + half_skew**2)
    points = mean + sd * np.stack([half_skew - reach, half_skew + reach])
    weights = sizes * (1 + np.stack([half_skew, -half_skew]) / reach) / 2
    return points.T.ravel().clip(values[0], values[-1]), weights.T.ravel()


def binned(cell: np.ndarray, y: np.ndarray, most: int) -> Points:
    """Bin each cell of more than `most` individuals who differ in only one value."""
    counts, parts = np.bincount(cell), []
    large, ends, taken = np.flatnonzero(counts > most), np.cumsum(counts), 0
    for c in large:
        first, own = ends[c] - counts[c], y[ends[c] - counts[c] : ends[c]]
        varying = np.ptp(own, axis=0) > 0
        if varying.sum() <= 1:
            values, weight = gauss_points(own[:, varying.argmax()])
            points = np.tile(own[0], (len(values), 1))
            points[:, varying.argmax()] = values
            parts.append(Points(cell[taken:first], y[taken:first], np.ones(first - taken)))
            parts.append(Points(np.full(len(values), c), points, weight))
            taken = ends[c]
    parts.append(Points(cell[taken:], y[taken:], np.ones(len(y) - taken)))
    return Points(*map(np.concatenate, zip(*parts, strict=True)))
