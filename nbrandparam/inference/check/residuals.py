"""Places each measurement in the distribution predicted for the whole population."""

from __future__ import annotations

import dataclasses
from typing import TYPE_CHECKING, NamedTuple

import numpy as np
from jaxtyping import Float, Int
from scipy import special

from nbrandparam.data import Data
from nbrandparam.inference.batches.belief import batch_working
from nbrandparam.inference.few_units import has_batches
from nbrandparam.inference.setup import Setup, setup_of
from nbrandparam.likelihood.arrangement import rows_by
from nbrandparam.likelihood.treatment import Condition

if TYPE_CHECKING:
    from nbrandparam.inference.problem import Problem

MOST_ROWS = 5000


def _parts(problem: Problem, rows: np.ndarray) -> list[np.ndarray]:
    """Divide rows so that a prediction of many pieces stays small."""
    pieces = setup_of(problem).objective.likelihood.predictor.count
    return np.array_split(rows, min(1 + len(rows) * pieces // 500_000, len(rows)))


class Placed(NamedTuple):
    """Some rows' values in their predicted distributions. NaN where they are missing."""

    rows: Int[np.ndarray, " n"]
    low: Float[np.ndarray, "n columns"]  # The probability of all below a value, or its range,
    high: Float[np.ndarray, "n columns"]  # and that with the value or the range itself.
    expected: Float[np.ndarray, "n columns"]
    surprise: Float[np.ndarray, "n columns"]  # A normal score, as if no noise had heavy tails.

    def scores(self, rng: np.random.Generator) -> np.ndarray:
        """Return normal scores. A count or a censored value gets a random one from its range."""
        return normal_score(self.low + (self.high - self.low) * rng.random(self.low.shape))


def normal_score(p: np.ndarray) -> np.ndarray:
    """Return the standard normal quantile, no farther out than predictions can be trusted."""
    return special.ndtri(p.clip(1e-9, 1 - 1e-9))


def mildest_score(low: np.ndarray, high: np.ndarray) -> np.ndarray:
    """Return the normal score nearest to 0 within a range of probabilities."""
    return normal_score(np.clip(0.5, low, high))


def ranged(below: np.ndarray, upto: np.ndarray, side: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Turn P(Y < y) and P(Y <= y) into the range of probabilities that a value stands for."""
    low = np.where(side < 0, 0 * below, np.where(side > 0, upto, below))
    return low, np.where(side > 0, 1 + 0 * upto, np.where(side < 0, below, upto))


def _place(problem: Problem, natural: np.ndarray, condition: Condition, rows: np.ndarray) -> Placed:
    setup = setup_of(problem)
    data, columns = setup.data, setup.columns
    prediction = setup.objective.predict(natural, data.times[rows], condition)
    y = np.full((len(rows), len(prediction.outputs)), np.nan)
    y[:, columns] = data.values[rows]
    expected = prediction.mean[:, columns]
    with np.errstate(all="ignore"):
        distance = (y[:, columns] - expected) / prediction.sd[:, columns]
    if data.n is not None:
        distance *= np.sqrt(data.n[rows])
        return Placed(rows, special.ndtr(distance), special.ndtr(distance), expected, distance)

    counted = np.isin(range(y.shape[1]), list(setup.space.system.counts))
    both = prediction.cdf(
        np.array([np.where(counted, np.ceil(y) - 1, y), y] if counted.any() else [y])
    )
    low, high = ranged(both[0][:, columns], both[-1][:, columns], data.censoring[rows])
    if setup.space.layout.heavy:
        both = np.where(counted, both, dataclasses.replace(prediction, scatter=None).cdf(y))
    surprise = mildest_score(
        *ranged(both[0][:, columns], both[-1][:, columns], data.censoring[rows])
    )
    # Beyond the reach of the scores, the distance still tells which value is worst.
    surprise = np.where(
        np.abs(surprise) > 5.9, np.copysign(np.fmax(np.abs(distance), 6), surprise), surprise
    )
    return Placed(rows, low, high, expected, surprise)


def _situations(setup: Setup) -> Int[np.ndarray, " rows"]:
    """Return a code for each row's condition and batch. A batch misses the population as one."""
    if not has_batches(setup):
        return setup.group
    return setup.group * (setup.arrangement.batch.max() + 1) + setup.arrangement.batch


def place(problem: Problem, natural: np.ndarray, rows: np.ndarray) -> Placed:
    """Place some rows' values in the distribution of the population, or of their own batch."""
    setup, parts = setup_of(problem), []
    batch, by_batch = setup.arrangement.batch, None
    if has_batches(setup):
        by_batch = setup.arrangement.without_levels(batch_working(setup, natural))
    for some in rows_by(_situations(setup)[rows]):
        # Sorted, so that the order of the user's rows changes no random score.
        own = np.sort(rows[some])
        own = own[np.lexsort([*problem.data.values[own].T, problem.data.times[own]])]
        values = natural if by_batch is None else by_batch[batch[own[0]]]
        condition = setup.space.conditions[setup.group[own[0]]]
        parts += [_place(problem, values, condition, part) for part in _parts(problem, own)]
    return Placed(*map(np.concatenate, zip(*parts, strict=True)))


def sampled_rows(problem: Problem, most: int) -> Int[np.ndarray, " n"]:
    """Return about so many rows, from up to a hundred conditions and batches."""
    data, rng = problem.data, np.random.default_rng(0)
    groups = rows_by(_situations(setup_of(problem)), 100)
    share, kept = min(1.0, most / sum(map(len, groups))), []
    for rows in groups:
        rows = rows[np.lexsort([*data.values[rows].T, data.times[rows]])]
        kept.append(rows[rng.permutation(len(rows))[: max(1, round(share * len(rows)))]])
    return np.concatenate(kept)


def normal_scores(
    problem: Problem, natural: np.ndarray, most: int = MOST_ROWS
) -> tuple[np.ndarray, np.ndarray]:
    """Return some rows' numbers and their scores, which are standard normal under the model."""
    placed = place(problem, natural, sampled_rows(problem, most))
    return placed.rows, placed.scores(np.random.default_rng(0))


def _trend(times: np.ndarray, scores: np.ndarray, subjects: np.ndarray | None) -> float:
    """Return the p-value of the scores' means in up to twelve spans of time."""
    edges = np.unique(np.quantile(times, np.linspace(0, 1, 13)[:-1], method="lower"))
    spans = np.searchsorted(edges, times, "right") - 1
    sums, sizes = np.bincount(spans, scores), np.bincount(spans)
    cov = np.eye(len(sizes))
    if subjects is not None:
        # A subject's scores go together. Satterthwaite's approximation allows for how much.
        who = np.unique(subjects, return_inverse=True)[1]
        own, counts = np.zeros((2, who.max() + 1, len(sizes)))
        np.add.at(own, (who, spans), scores - (sums / sizes)[spans])
        np.add.at(counts, (who, spans), 1)
        cov = own.T @ own / np.sqrt(np.outer(sizes, sizes))
        np.fill_diagonal(cov, np.maximum(np.diagonal(cov), (counts**2).sum(axis=0) / sizes))
    scale = (cov**2).sum() / np.trace(cov)
    return float(special.chdtrc(np.trace(cov) / scale, (sums**2 / sizes).sum() / scale))


def population_p_values(data: Data, rows: np.ndarray, scores: np.ndarray) -> tuple[float, float]:
    """Test one output's scores for a trend in time, and for their distribution."""
    subjects = None if data.subjects is None else data.subjects[rows]
    levels = (np.arange(len(scores)) + 0.5) / len(scores)
    # Values of one subject are not independent, so only subjects count as evidence.
    units = len(scores) if subjects is None else len(set(subjects))
    gap = np.abs(special.ndtr(np.sort(scores)) - levels).max()
    return _trend(data.times[rows], scores, subjects), float(special.kolmogorov(gap * units**0.5))
