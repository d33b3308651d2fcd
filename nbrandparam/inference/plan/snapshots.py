"""The information in one individual that is measured once.

It is the variance of the score, and the score is nearly a polynomial in the outputs' normal scores.
For any such features T, the projection of the score onto them has the variance D' C⁻¹ D, where C is
their covariance and D the derivative of their mean. A sample of individuals gives both, whatever
the noise and the families. A projection can only fall short, so it errs on the side of caution.
"""

from __future__ import annotations

import itertools
from collections.abc import Sequence

import numpy as np
from jaxtyping import Float
from scipy import special

from nbrandparam.inference.plan.sample import STEP, Sample
from nbrandparam.inference.plan.series import count_variance, usable
from nbrandparam.population.layout import Layout

KNOTS = np.linspace(-2.4, 2.4, 9)  # In normal scores.
LIMIT = 2.0
BINS = 32


def weight_slopes(layout: Layout, values: np.ndarray) -> Float[np.ndarray, "kinds slots"]:
    """Return how each kind's share changes with the layout's numbers."""
    slopes = np.zeros((len(layout.components), layout.size))
    for slot in itertools.chain(*layout.mixtures):
        moved = values.copy()
        moved[slot] -= STEP * values[slot]
        slopes[:, slot] = (layout.weights(values) - layout.weights(moved)) / (STEP * values[slot])
    return slopes


def _scored(y: np.ndarray, weights: np.ndarray) -> tuple[np.ndarray, np.ndarray] | None:
    """Map values smoothly to about their normal scores, with the map's slope; None if all equal."""
    from scipy.interpolate import PchipInterpolator

    order = np.argsort(y)
    scores = special.ndtri(np.cumsum(weights[order]) - weights[order] / 2)
    heights = np.array([scores[0], *KNOTS[(scores[0] < KNOTS) & (scores[-1] > KNOTS)], scores[-1]])
    knots = np.interp(heights, scores, y[order])
    rising = np.append(True, np.diff(knots) > 1e-9 * np.abs(knots[1:]))
    if rising.sum() < 2:
        return None
    curve = PchipInterpolator(knots[rising], heights[rising])
    # A sample is too thin in its tails for high powers of a score that has no limit.
    limited = np.tanh(curve(y) / LIMIT)
    return LIMIT * limited, curve(y, 1) * (1 - limited**2)


def _powers(outputs: int, is_mixture: bool) -> np.ndarray:
    """Return the exponents of each feature."""
    degree = {1: 6 if is_mixture else 4, 2: 4 if is_mixture else 3}.get(outputs, 2)
    products = (
        np.bincount(own, minlength=outputs)
        for count in range(1, degree + 1)
        for own in itertools.combinations_with_replacement(range(outputs), count)
    )
    singles = (power * own for power in range(degree + 1, 5) for own in np.eye(outputs, dtype=int))
    return np.array([*products, *singles])


def _mass_below(family: str, edges: np.ndarray, mean: np.ndarray, size: np.ndarray) -> np.ndarray:
    mean, size = mean[:, None].clip(1e-300), size[:, None]
    if family == "Poisson":
        return special.pdtr(edges, mean)
    if family == "NegativeBinomial":
        return special.betainc(size, edges + 1, size / (size + mean))
    rest = special.betainc((size - edges).clip(1e-9), edges + 1, (1 - mean / size).clip(0, 1))
    return np.where(edges >= size, 1.0, rest)


class Snapshots:
    """Takes the information at any time, from a sample of each kind of individual."""

    def __init__(self, samples: Sequence[Sample]) -> None:
        self.samples, (first, *_) = samples, samples
        self.counts, sizes = first.system.counts, np.array([len(own.parameters) for own in samples])
        self.weights = np.repeat(first.layout.weights(first.values) / sizes, sizes)
        slopes = weight_slopes(first.layout, first.values) / sizes[:, None]
        self.reweighing = np.repeat(slopes, sizes, axis=0)
        self._known: dict[float, np.ndarray] = {}

    def information(self, times: Sequence[float]) -> list[np.ndarray]:
        """Return the information of one individual at each time."""
        new = [time for time in dict.fromkeys(times) if time not in self._known]
        by_kind = [sample.at(new) for sample in self.samples]
        for time, *seen in zip(new, *by_kind, strict=True):
            values = np.concatenate([own.values for own in seen])
            pairs = zip(seen, self.samples, strict=True)
            moves = np.concatenate([own.slopes @ sample.paired_moves for own, sample in pairs])
            kept = usable(np.isfinite(values).all(axis=1) & np.isfinite(moves).all(axis=(1, 2)))
            weights = self.weights[kept] / self.weights[kept].sum()
            method = self._of_counts if self.counts else self._projected
            self._known[time] = method(values[kept], moves[kept], weights, self.reweighing[kept])
        return [self._known[time] for time in times]

    def _projected(
        self, values: np.ndarray, moves: np.ndarray, weights: np.ndarray, reweighing: np.ndarray
    ) -> np.ndarray:
        scored = {o: own for o, y in enumerate(values.T) if (own := _scored(y, weights))}
        if not scored:
            return np.zeros((moves.shape[-1],) * 2)
        scores, slopes = (np.array(own).T for own in zip(*scored.values(), strict=True))
        powers = _powers(len(scored), len(self.samples) > 1)
        raised, each = scores[..., None] ** np.arange(powers.max() + 1), np.arange(len(scored))
        features = raised[:, each, powers].prod(axis=-1)
        features -= weights @ features
        change = features.T @ reweighing
        for place, o in enumerate(scored):
            lower = (powers - (each == place)).clip(0)
            steepness = powers[:, place] * raised[:, each, lower].prod(axis=-1)
            change += (steepness * (weights * slopes[:, place])[:, None]).T @ moves[:, o]
        covariance = (features * weights[:, None]).T @ features
        return change.T @ np.linalg.pinv(covariance, 1e-10, hermitian=True) @ change

    def _of_counts(
        self, values: np.ndarray, moves: np.ndarray, weights: np.ndarray, reweighing: np.ndarray
    ) -> np.ndarray:
        """Put a single count into narrow bins, whose chances are known for each individual."""
        family, (mean, size) = self.counts[0], values.T
        sd = np.sqrt(count_variance(family, mean, size).clip(0))
        scattered = mean[:, None] + sd[:, None] * np.array([-2.0, -1, 0, 0, 0, 1, 2, 3])
        edges = np.quantile(scattered, special.ndtr(np.linspace(-3, 3, BINS)))
        edges = np.unique(np.floor(edges).clip(0))
        below = _mass_below(family, edges, mean, size)
        step = 1e-4 * sd + 1e-12
        change = below.T @ reweighing
        slope = (_mass_below(family, edges, mean + step, size) - below) / step[:, None]
        change += (slope.T * weights) @ moves[:, 0]
        if family == "NegativeBinomial":
            slope = (_mass_below(family, edges, mean, size * (1 + STEP)) - below) / STEP
            change += (slope.T * weights / size) @ moves[:, 1]
        chances = np.diff(weights @ below, prepend=0, append=1)
        change = np.diff(change, axis=0, prepend=0, append=0)[chances > 1e-12]
        return change.T @ (change / chances[chances > 1e-12, None])
