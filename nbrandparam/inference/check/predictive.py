"""Compares the data with data sets simulated from the exact model, in the same design."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np
from jaxtyping import Float
from scipy import special

from nbrandparam._progress import Monitor
from nbrandparam.inference.accuracy.simulated import simulate_design
from nbrandparam.inference.setup import Setup

SETS = 1000
MOST_VALUES = 5_000_000  # Simulated in all, unless 100 data sets are more than that.
PERCENTILES = (10, 50, 90)
MOST_SPANS = 12


class Percentiles(NamedTuple):
    """One output's percentiles in spans of time, with the ranges that the model expects of them."""

    times: Float[np.ndarray, " spans"]
    observed: Float[np.ndarray, "percentiles spans"]
    expected: Float[np.ndarray, "3 percentiles spans"]  # The 2.5%, 50% and 97.5% points.
    pooled: bool  # Whether a span holds several times, and stands at their mean.


class Predictive:
    """Simulated data sets, (sets, rows, columns), and what they say of the real one."""

    def __init__(self, setup: Setup, natural: np.ndarray, seed: int, monitor: Monitor) -> None:
        self.data, self._rng = setup.data, np.random.default_rng(seed)
        count = int(np.clip(MOST_VALUES // self.data.values.size, 100, SETS))
        self.sets = simulate_design(setup, natural, count, self._rng, monitor)
        self._unit = setup.rules.unit

    def percentiles(self, column: int, rows: np.ndarray) -> Percentiles:
        """Return the visual predictive check of some rows. Limits apply to simulated values too."""
        data = self.data
        rows = rows[~np.isnan(data.values[rows, column])]
        times, values, side = (
            data.times[rows],
            data.values[rows, column],
            data.censoring[rows, column],
        )
        limits = values[side < 0].max(initial=-np.inf), values[side > 0].min(initial=np.inf)
        edges = np.unique(times)
        # Times that several individuals share are kept apart, however few those are.
        shared = len(edges) <= min(len(rows) / 2.5, 3 * MOST_SPANS)
        if pooled := not shared and len(edges) > (
            most := int(np.clip(len(rows) // 8, 1, MOST_SPANS))
        ):
            edges = np.unique(np.quantile(times, np.arange(most) / most, method="lower"))
        span = np.searchsorted(edges, times, "right") - 1
        both = np.vstack([values, self.sets[:, rows, column]]).clip(*limits)
        found = np.stack(
            [np.nanpercentile(both[:, span == k], PERCENTILES, axis=1) for k in range(len(edges))],
            -1,
        )
        middles = np.array([times[span == k].mean() for k in range(len(edges))])
        return Percentiles(
            middles, found[:, 0], np.nanpercentile(found[:, 1:], (2.5, 50, 97.5), axis=1), pooled
        )

    def typical(self) -> Float[np.ndarray, "rows columns"]:
        """Return the population's median for each measurement."""
        seen = ~np.isnan(self.data.values)
        found = np.full(seen.shape, np.nan)
        found[seen] = np.nanmedian(self.sets[:, seen], axis=0)
        return found

    def errors(self) -> Float[np.ndarray, "rows columns"]:
        """Return the normalised prediction distribution errors of Brendel et al. (2006).

        Each subject's values are decorrelated in order of time, and then ranked among their
        simulations. Under the model the errors are standard normal and uncorrelated.
        """
        data, found = self.data, np.full(self.data.values.shape, np.nan)
        order = np.lexsort([data.times, self._unit])
        for rows in np.split(order, np.flatnonzero(np.diff(self._unit[order])) + 1):
            r, c = np.nonzero(~np.isnan(data.values[rows]))
            simulated = self.sets[:, rows[r], c]
            simulated = simulated[~np.isnan(simulated).any(axis=1)]
            if len(simulated) > 2 * len(r):
                values = self._imputed(
                    data.values[rows[r], c], data.censoring[rows[r], c], simulated
                )
                found[rows[r], c] = self._scores(values, simulated)
        return found

    def _imputed(self, values: np.ndarray, side: np.ndarray, simulated: np.ndarray) -> np.ndarray:
        """Replace each censored value by a simulated one from beyond its limit."""
        for j in np.flatnonzero(side):
            if len(beyond := simulated[side[j] * (simulated[:, j] - values[j]) > 0, j]):
                values[j] = self._rng.choice(beyond)
        return values

    def _scores(self, values: np.ndarray, simulated: np.ndarray) -> np.ndarray:
        scale = np.where((sd := simulated.std(axis=0)) > 0, sd, 1.0)
        both = (np.vstack([values, simulated]) - simulated.mean(axis=0)) / scale
        correlation = both[1:].T @ both[1:] / len(simulated) + 1e-9 * np.eye(len(values))
        white = np.linalg.solve(np.linalg.cholesky(correlation), both.T)
        below, tied = (
            (white[:, 1:] < white[:, :1]).sum(axis=1),
            (white[:, 1:] == white[:, :1]).sum(axis=1),
        )
        return special.ndtri((below + self._rng.random(len(values)) * (tied + 1)) / len(both))
