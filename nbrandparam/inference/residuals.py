"""Places each measurement in the distribution predicted for it."""

from __future__ import annotations

from typing import TYPE_CHECKING

import numpy as np
from scipy import special

if TYPE_CHECKING:
    from nbrandparam.inference.problem import Problem


def normal_scores(
    problem: Problem, natural: np.ndarray, most: int = 5000
) -> tuple[np.ndarray, ...]:
    """Return some rows' numbers and their scores, (rows, data columns), NaN where missing.

    Under the model the scores are standard normal. A censored value gets a random one from the
    range that it allows.
    """
    data, rng = problem.data, np.random.default_rng(0)
    groups = list(problem._groups(100))
    share = min(1.0, most / sum(len(rows) for _, rows in groups))
    kept, scores = [], []
    for condition, rows in groups:
        rows = rows[np.lexsort([*data.values[rows].T, data.times[rows]])]
        rows = rows[np.sort(rng.permutation(len(rows))[: max(1, round(share * len(rows)))])]
        prediction = problem._predict(natural, data.times[rows], condition)
        y = np.full((len(rows), len(prediction.outputs)), np.nan)
        y[:, problem._columns] = data.values[rows]
        p = prediction._cdf(y)[:, problem._columns]
        side, anywhere = data.censoring[rows], rng.random(p.shape)
        p = np.where(side < 0, p * anywhere, np.where(side > 0, p + (1 - p) * anywhere, p))
        kept.append(rows)
        scores.append(special.ndtri(p.clip(1e-9, 1 - 1e-9)))
    return np.concatenate(kept), np.concatenate(scores)
