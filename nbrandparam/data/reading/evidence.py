"""How well values fit a reading: whether they make smooth curves, and stay with their individual.

The measures work on ranks, so that neither a typo nor the scale of the values sways them.
"""

from __future__ import annotations

import enum

import numpy as np
import pandas as pd
from scipy import special
from scipy.stats import rankdata

from nbrandparam.data.reading.sample import count, joint

# The correlation of successive deviations from which they are one individual's: its variation then
# explains that share of the scatter.
ALIKE = 0.3


class Followed(enum.Enum):
    """Whether the values under one label are those of one individual."""

    YES = enum.auto()
    NO = enum.auto()
    UNCLEAR = enum.auto()


def _means(values: np.ndarray, codes: np.ndarray) -> np.ndarray:
    return (np.bincount(codes, values) / np.maximum(np.bincount(codes), 1))[codes]


def are_shared(times: np.ndarray) -> bool:
    """Tell whether most times are those of several rows."""
    return count(times) <= len(times) / 1.5


def _squared_steps(values: np.ndarray, who: np.ndarray, key: np.ndarray) -> float:
    order = np.lexsort([key, who])
    return float((np.diff(values[order])[np.diff(who[order]) == 0] ** 2).sum())


def smoothness(who: np.ndarray | None, times: np.ndarray, values: np.ndarray) -> float:
    """Return 1 if the values follow the time as closely as they could, and 0 if not at all.

    Within individuals, the steps from one time to the next are set between those of shuffled and of
    sorted values. Across them, it is the correlation with the mean at that time.
    """
    known = np.isfinite(times) & np.isfinite(values)
    times, ranks = times[known], rankdata(values[known])
    if len(ranks) < 3 or not np.ptp(ranks) or not np.ptp(times):
        return 0.0
    spans = pd.factorize(times)[0]
    if not are_shared(times):
        earlier = np.searchsorted(np.sort(times), times)
        spans = earlier * max(2, min(10, len(times) // 3)) // len(times)
    left = ((ranks - _means(ranks, spans)) ** 2).sum() / max(len(ranks) - count(spans), 1)
    best = max(0.0, 1 - left / ranks.var(ddof=1)) ** 0.5
    # Any label can have means of its own. Those of a time are also in order.
    first = np.unique(spans, return_index=True)[1]
    best *= (1 + _order(_means(ranks, spans)[first], 0 * first, times[first], 1.0)) / 2
    if who is not None or count(times) == len(times):
        own = np.zeros(len(ranks), int) if who is None else pd.factorize(who[known])[0]
        best = max(best, _order(ranks, own, times, 0.0))
    return float(best)


def _order(values: np.ndarray, who: np.ndarray, times: np.ndarray, if_unknown: float) -> float:
    shuffled = 2 * ((values - _means(values, who)) ** 2).sum()
    room = shuffled - _squared_steps(values, who, values)
    return (
        max(0.0, shuffled - _squared_steps(values, who, times)) / room
        if room > 1e-9
        else if_unknown
    )


def followed(who: np.ndarray, times: np.ndarray, values: np.ndarray, peers: np.ndarray) -> Followed:
    """Judge whether a label that is above its `peers` at one time is still so at the next."""
    known = np.isfinite(times) & np.isfinite(values)
    who, times, values, peers = who[known], times[known], values[known], peers[known]
    values = np.log(values) if (values > 0).all() else values
    cells = joint([peers, times], len(times))
    if are_shared(cells):
        has_peers, usual = np.bincount(cells)[cells] > 1, _means(values, cells)
        freedom = 1 - count(cells[has_peers]) / max(has_peers.sum(), 1)
    else:
        has_peers, freedom = np.ones(len(times), bool), 1.0
        usual = _running_mean(times, values, peers, max(5, count(who) // count(peers)))
    order = np.lexsort([times[has_peers], who[has_peers]])
    deviations = rankdata(np.round(values - usual, 12)[has_peers])[order]
    same = np.diff(who[has_peers][order]) == 0
    before, after = deviations[:-1][same], deviations[1:][same]
    if len(before) < 4 or not (np.ptp(before) and np.ptp(after)):
        return Followed.UNCLEAR
    likeness, error = np.corrcoef(before, after)[0, 1], (freedom * len(before)) ** -0.5
    # On Fisher's scale, whose error is the same for any correlation.
    z = np.arctanh(np.clip(likeness, -0.999, 0.999))
    if likeness > ALIKE and z > 2.5 * error:
        return Followed.YES
    return Followed.NO if z + 1.5 * error < np.arctanh(1.5 * ALIKE) else Followed.UNCLEAR


def differ(times: np.ndarray, values: np.ndarray, peers: np.ndarray) -> bool:
    """Tell whether columns keep apart from their `peers` in row after row, as repeats do not.

    They do if each column's own curve explains most of how the values of a row differ, and more of
    it than chance would.
    """
    row, column = np.nonzero(np.isfinite(values))
    ranks, together = rankdata(values[row, column]), joint([row, peers[column]], len(row))
    when = times[row] if are_shared(times) else np.zeros(len(row))
    cells = joint([column, when], len(row))
    deviations = ranks - _means(ranks, together)
    explained = (_means(deviations, cells) ** 2).sum()
    left = (deviations**2).sum() - explained
    used = count(cells) - count(joint([peers[column], when], len(row)))
    spare = len(row) - count(together) - used
    if min(used, spare) < 1 or explained <= left:
        return False
    return bool(special.fdtrc(used, spare, explained / used / max(left / spare, 1e-12)) < 1e-3)


def _running_mean(
    times: np.ndarray, values: np.ndarray, peers: np.ndarray, width: int
) -> np.ndarray:
    order = np.argsort(times, kind="stable")
    by_peers = pd.Series(values[order], order).groupby(peers[order])
    means = by_peers.transform(lambda own: own.rolling(width, 1, center=True).mean())
    return means.sort_index().to_numpy()
