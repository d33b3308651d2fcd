"""Finds the values and the subjects that stand apart from their like, without any model.

A flexible model can take in a wild value through a huge spread, and then sees nothing amiss. What
is found here is only set aside for a while, so that the model can judge it afresh.
"""

from __future__ import annotations

import numpy as np
import pandas as pd
from jaxtyping import Bool, Float, Int
from scipy import special

from nbrandparam.data import Data
from nbrandparam.data.individuals import individual_of
from nbrandparam.inference.check.statistics import limit, spans_of

FEWEST = 5  # Values, for a median and a deviation from it to mean anything.
EFFICIENCY = 0.37  # The median absolute deviation's, against the sd's.
MOST_SPANS = 50


def _robust_scores(values: pd.DataFrame, keys: list[np.ndarray], chance: float) -> np.ndarray:
    """Return each value's distance from the median of its like, as a share of the usual limit."""
    away = (values - values.groupby(keys).transform("median")).abs()
    sd = away.groupby(keys).transform("median") / special.ndtri(0.75)
    counts = away.groupby(keys).transform("count").to_numpy()
    least = limit(max(int(values.count().sum()), 1), chance, EFFICIENCY * counts.clip(FEWEST))
    return np.where(counts >= FEWEST, (away / sd.where(sd > 0)).fillna(0) / least, 0.0)


def far_values(
    data: Data, group: Int[np.ndarray, " rows"], chance: float
) -> Float[np.ndarray, "rows columns"]:
    """Measure snapshots against others of their time and `group`. Above 1, they stand apart.

    A value must do so as a logarithm too, since many spreads have a long tail upwards.
    """
    keys = [group, spans_of(data.times, MOST_SPANS)]
    values = pd.DataFrame(np.where(data.censoring == 0, data.values, np.nan))
    plain = _robust_scores(values, keys, chance)
    logs = _robust_scores(values.where(values > 0).transform("log"), keys, chance)
    return np.where(values > 0, np.minimum(plain, logs), plain)


def far_subjects(
    data: Data, aside: Bool[np.ndarray, "rows columns"], chance: float
) -> Bool[np.ndarray, " subjects"]:
    """Mark the subjects whose level or slope stands apart, against the median curve of all."""
    who, spans = individual_of(data), spans_of(data.times)
    values = np.where(aside, np.nan, data.values)
    # This is a logarithm for all but the values near 0.
    knee = pd.DataFrame(np.abs(values)).quantile(0.1).to_numpy() / 10
    levels = pd.DataFrame(np.arcsinh(values / np.where(knee > 0, knee, 1.0)))
    away = levels - levels.groupby(spans).transform("median")

    when = away * 0 + spans[:, None]
    when -= when.groupby(who).transform("mean")
    slopes = (away * when).groupby(who).sum() / (when**2).groupby(who).sum()
    traits = pd.concat([away.groupby(who).mean(), slopes], axis=1, ignore_index=True)
    return _robust_scores(traits, [np.zeros(len(traits))], chance).max(axis=1) > 1
