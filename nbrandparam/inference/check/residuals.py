"""Places each measurement in the distribution predicted for it."""

from __future__ import annotations

import math
from typing import TYPE_CHECKING

import numpy as np
from scipy import special

from nbrandparam._frozen import frozen
from nbrandparam.inference.setup import setup_of
from nbrandparam.likelihood.treatment import Condition

if TYPE_CHECKING:
    from nbrandparam.inference.problem import Problem


def _parts(problem: Problem, rows: np.ndarray) -> list[np.ndarray]:
    """Divide rows so that a prediction of many pieces stays small."""
    pieces = setup_of(problem).objective.likelihood.predictor.count
    return np.array_split(rows, min(1 + len(rows) * pieces // 500_000, len(rows)))


def _cdf(
    problem: Problem, natural: np.ndarray, condition: Condition, rows: np.ndarray
) -> np.ndarray:
    """Return the probabilities of a lower value and of no higher one, (2, rows, columns)."""
    setup = setup_of(problem)
    prediction = setup.objective.predict(natural, setup.data.times[rows], condition)
    y = np.full((len(rows), len(prediction.outputs)), np.nan)
    y[:, setup.columns] = setup.data.values[rows]
    counted = np.isin(range(y.shape[1]), list(setup.space.system.counts))
    both = [np.where(counted, np.ceil(y) - 1, y), y] if counted.any() else [y]
    return prediction.cdf(np.array(both))[[0, -1]][..., setup.columns]


def normal_scores(
    problem: Problem, natural: np.ndarray, most: int = 5000
) -> tuple[np.ndarray, ...]:
    """Return some rows' numbers and their scores, (rows, data columns), NaN where missing.

    Under the model the scores are standard normal. A count or a censored value gets a random one
    from the range that it allows.
    """
    data, rng = problem.data, np.random.default_rng(0)
    groups = list(setup_of(problem).groups(100))
    share = min(1.0, most / sum(len(rows) for _, rows in groups))
    kept, scores = [], []
    for condition, rows in groups:
        rows = rows[np.lexsort([*data.values[rows].T, data.times[rows]])]
        rows = rows[np.sort(rng.permutation(len(rows))[: max(1, round(share * len(rows)))])]
        parts = [_cdf(problem, natural, condition, part) for part in _parts(problem, rows)]
        (below, upto), side = np.concatenate(parts, axis=1), data.censoring[rows]
        low = np.where(side < 0, 0.0, np.where(side > 0, upto, below))
        high = np.where(side > 0, 1.0, np.where(side < 0, below, upto))
        p = low + (high - low) * rng.random(low.shape)
        kept.append(rows)
        scores.append(special.ndtri(p.clip(1e-9, 1 - 1e-9)))
    return np.concatenate(kept), np.concatenate(scores)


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


def against_data(
    problem: Problem, natural: np.ndarray
) -> tuple[dict[str, float], dict[str, np.ndarray], dict[str, str]]:
    """Return, by output, the band's coverage, the scores' quantiles and any complaint."""
    data, (rows, scores) = problem.data, normal_scores(problem, natural)
    coverage, quantiles, complaints = {}, {}, {}
    for name, column in zip(data.outputs, scores.T, strict=True):
        seen = ~np.isnan(column)
        if not seen.any():
            continue
        z = np.sort(column[seen])
        levels = (np.arange(len(z)) + 0.5) / len(z)
        coverage[name] = float((np.abs(z) <= special.ndtri(0.975)).mean())
        quantiles[name] = frozen(z[:: -(-len(z) // 1000)])
        # Values of one subject are not independent, so only subjects count as evidence.
        units = len(z) if data.subjects is None else len(set(data.subjects[rows][seen]))
        shape = special.kolmogorov(np.abs(special.ndtr(z) - levels).max() * math.sqrt(units))
        # A wrong curve can leave the pooled scores normal, so their trend is tested too.
        subjects = None if data.subjects is None else data.subjects[rows][seen]
        trend = _trend(data.times[rows][seen], column[seen], subjects)
        if min(shape, trend) < 0.001:
            how = "its mean misses the data at some times" if trend < 0.001 else "its shape is off"
            complaints[name] = (
                f"The model does not describe {name} well: {how} (p = {min(shape, trend):.1g}; "
                f"{coverage[name]:.0%} of values are inside the 95% band). Look at the residuals: "
                "intervals and verdicts assume that the model is right."
            )
    return coverage, quantiles, complaints
