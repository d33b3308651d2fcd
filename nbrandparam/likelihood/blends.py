"""The predicted distribution of an output that is a count, or has heavy-tailed noise.

A prediction is a mixture of many narrow pieces of the population. To add a noise that is not normal
to each would be slow, so at every time the pieces are first merged, by their means, into a few
dozen bins that keep their weight, mean and variance.
"""

from __future__ import annotations

import abc
from collections.abc import Callable
from typing import NamedTuple

import numpy as np
from jaxtyping import Bool, Float
from scipy import special

from nbrandparam.likelihood.laws import NORMAL, STUDENT, count_cdf

BINS = 32  # By rank, and as many again by value, so that none spans a gap between two modes.
AT_ONCE = 2_000_000  # Pairs of a value and a bin.


class Scatter(NamedTuple):
    """How the outputs scatter within each piece, if not all do so normally."""

    laws: tuple[str, ...]
    own: Float[np.ndarray, "pieces times outputs"]  # The part of the variance that is that scatter.
    shape: Float[np.ndarray, "pieces times outputs"]  # Degrees of freedom, or binomial trials.

    def beyond_normal(
        self, mean: np.ndarray, log: Bool[np.ndarray, " outputs"]
    ) -> tuple[np.ndarray, np.ndarray]:
        """Return what the laws add to each piece's variance, and its third moment.

        Heavy tails on a log scale leave no finite moments, so there they count as normal.
        """
        laws, df = np.array(self.laws), self.shape
        wider = np.where(df > 2, 2 / (df - 2), np.inf) * self.own
        more = np.where((laws == STUDENT) & ~log & (self.own > 0), wider, 0.0)
        counted = ~np.isin(laws, [NORMAL, STUDENT]) & (mean > 0)
        return more, np.where(counted, self.own * (2 * self.own / mean - 1), 0.0)


class _Bins(NamedTuple):
    """Arrays of (bins, times)."""

    weight: np.ndarray
    mean: np.ndarray
    between: np.ndarray  # The variance between the individuals in a bin.
    own: np.ndarray
    shape: np.ndarray


def _merged(pieces: _Bins) -> _Bins:
    count, times = pieces.mean.shape
    if count <= 2 * BINS:
        return pieces
    order = np.nan_to_num(pieces.mean).argsort(axis=0)
    weight, mean, between, own, shape = (np.take_along_axis(a, order, 0) for a in pieces)
    rank = special.ndtri((weight.cumsum(axis=0) - weight / 2).clip(1e-6, 1 - 1e-6)) / 9.6 + 0.5
    position = np.nan_to_num((mean - mean[0]) / (mean[-1] - mean[0]), posinf=0, neginf=0)
    place = (rank * BINS).astype(int) + (position * BINS).astype(int).clip(0, BINS - 1)
    index = (place * times + np.arange(times)).ravel()

    def total(values: np.ndarray | float) -> np.ndarray:
        return np.bincount(index, (weight * values).ravel(), 2 * BINS * times).reshape(-1, times)

    def average(values: np.ndarray) -> np.ndarray:
        return np.where(weights > 0, total(values) / weights, values[0])

    weights = total(1.0)
    centre = average(mean)
    away = mean - np.take_along_axis(centre, place, 0)
    return _Bins(weights, centre, average(between + away**2), average(own), average(shape))


class Blend(abc.ABC):
    """One output's distribution. Values are (..., times), on the scale of the pieces."""

    weight: Float[np.ndarray, "parts times"]
    mean: Float[np.ndarray, "parts times"]

    @abc.abstractmethod
    def _cdfs(self, y: np.ndarray) -> np.ndarray:
        """Return each part's CDF at some values, (values, 1, times)."""

    @abc.abstractmethod
    def pdf(self, y: np.ndarray) -> np.ndarray:
        """Return the density, or the probability of the nearest count."""

    @abc.abstractmethod
    def quantile(self, q: np.ndarray) -> np.ndarray:
        """Return the quantiles of some probabilities, (..., 1)."""

    def cdf(self, y: np.ndarray) -> np.ndarray:
        """Return P(output <= y)."""
        return self._mixed(y, self._cdfs)

    def _mixed(self, y: np.ndarray, function: Callable[[np.ndarray], np.ndarray]) -> np.ndarray:
        flat = y.reshape(-1, 1, y.shape[-1])
        blocks = np.array_split(flat, 1 + len(flat) * self.weight.size // AT_ONCE)
        with np.errstate(all="ignore"):
            found = [(self.weight * function(block)).sum(axis=1) for block in blocks]
        return np.concatenate(found).reshape(y.shape)


class _Heavy(Blend):
    """Student's t is a normal whose precision is gamma distributed, so each bin is many normals."""

    def __init__(self, bins: _Bins) -> None:
        scores = np.arange(-5.25, 3.6, 0.35)[:, None, None]
        shares = np.exp(-(scores**2) / 2) / np.exp(-(scores**2) / 2).sum()
        df, back = np.unique(bins.shape.round(2), return_inverse=True)
        precision = special.gammaincinv(df / 2, special.ndtr(scores[..., 0])) / (df / 2)
        variance = bins.between + bins.own / precision[:, back.reshape(bins.shape.shape)]
        parts = np.broadcast_arrays(shares * bins.weight, bins.mean, np.sqrt(variance) + 1e-300)
        self.weight, self.mean, self.sd = (a.reshape(-1, a.shape[-1]) for a in parts)

    def _cdfs(self, y: np.ndarray) -> np.ndarray:
        return special.ndtr((y - self.mean) / self.sd)

    def pdf(self, y: np.ndarray) -> np.ndarray:
        densities = self._mixed(
            y, lambda y: np.exp(-(((y - self.mean) / self.sd) ** 2) / 2) / self.sd
        )
        return densities / np.sqrt(2 * np.pi)

    def quantile(self, q: np.ndarray) -> np.ndarray:
        # Halving in the inverse sinh is quick near the centre, and still reaches far tails.
        centre, unit = ((self.weight * a).sum(axis=0) for a in (self.mean, np.log(self.sd)))
        unit = np.exp(unit)
        low, high = (np.full((*q.shape[:-1], len(centre)), end) for end in (-32.0, 32.0))
        for _ in range(26):
            middle = (low + high) / 2
            below = self.cdf(centre + unit * np.sinh(middle)) < q
            low, high = np.where(below, middle, low), np.where(below, high, middle)
        found = centre + unit * np.sinh((low + high) / 2)
        return np.where(q == 0, -np.inf, np.where(q == 1, np.inf, found))


class _Counts(Blend):
    """A bin is a negative binomial with its mean and variance, or else three binomials."""

    def __init__(self, family: str, bins: _Bins) -> None:
        self.family = "Binomial" if family == "Binomial" else "NegativeBinomial"
        if family == "Binomial":
            steps, shares = np.array([[-(3**0.5), 0, 3**0.5], [1 / 6, 2 / 3, 1 / 6]])[
                ..., None, None
            ]
            room = np.minimum(bins.mean, bins.shape - bins.mean).clip(0) / 3**0.5
            means = bins.mean + steps * np.minimum(np.sqrt(bins.between), room)
            parts = np.broadcast_arrays(shares * bins.weight, means, bins.shape.round())
            self.weight, self.mean, self.size = (a.reshape(-1, a.shape[-1]) for a in parts)
            self.mean = self.mean.clip(0, self.size)
        else:
            self.weight, self.mean = bins.weight, bins.mean.clip(0)
            extra = np.maximum(bins.between + bins.own - self.mean, 1e-9 * self.mean + 1e-300)
            self.size = np.maximum(self.mean**2 / extra, 1e-6)

    def _cdfs(self, y: np.ndarray) -> np.ndarray:
        return count_cdf(self.family, y, self.mean, self.size)

    def pdf(self, y: np.ndarray) -> np.ndarray:
        return self.cdf(np.round(y)) - self.cdf(np.round(y) - 1)

    def quantile(self, q: np.ndarray) -> np.ndarray:
        low = np.full((*q.shape[:-1], self.mean.shape[1]), -1.0)
        high = low + 1 + np.ceil(np.nan_to_num((self.weight * self.mean).sum(axis=0)))
        wanted = np.minimum(q, 1 - 1e-12)
        while (short := (self.cdf(high) < wanted) & (high < 1e15)).any():
            low, high = np.where(short, high, low), np.where(short, 2 * high + 1, high)
        while (apart := high - low > 1).any():
            middle = np.floor((low + high) / 2)
            below = self.cdf(middle) < wanted
            low, high = np.where(apart & below, middle, low), np.where(apart & ~below, middle, high)
        most = self.size.max(axis=0) if self.family == "Binomial" else np.inf
        return np.where(np.isnan(self.mean).any(axis=0), np.nan, np.where(q == 1, most, high))


def blends_of(
    scatter: Scatter, weights: np.ndarray, means: np.ndarray, variances: np.ndarray
) -> dict[int, Blend]:
    """Return the distribution of each output whose noise is not normal."""
    found: dict[int, Blend] = {}
    for o, law in enumerate(scatter.laws):
        if law != NORMAL:
            mean, own = means[..., o], scatter.own[..., o]
            weight, between = np.broadcast_to(weights[:, None], mean.shape), variances[..., o] - own
            with np.errstate(all="ignore"):
                bins = _merged(_Bins(weight, mean, between.clip(0), own, scatter.shape[..., o]))
                found[o] = _Heavy(bins) if law == STUDENT else _Counts(law, bins)
    return found
