"""Chooses the times, and the number of snapshots at each.

One time after another is moved to its best candidate, until none gains (the coordinate exchange of
Meyer and Nachtsheim, 1995). The candidates then close in on the times that were chosen. The first
start is the design as it was, so no result is worse than that.
"""

from __future__ import annotations

import functools
import itertools
import math
from collections.abc import Callable, Sequence

import numpy as np

from nbrandparam._progress import Monitor
from nbrandparam.inference.plan.informer import Informer, Schedule, covariance_from

EVEN, CROWDED = 25, 12  # Candidates over a window, and towards its start.
REFINEMENTS = 4
LEAST_GAIN, TRIFLE = 1e-4, 0.01
Window = tuple[float, float]


def _tidy(times: np.ndarray, window: Window) -> list[float]:
    """Round to what could be written in a protocol."""
    low, high = window
    finest = 3 - math.floor(math.log10((high - low) or 1))
    digits = [
        min(2 - math.floor(math.log10((t - low) or 1)), finest) for t in times.clip(low, high)
    ]
    return sorted(
        {min(max(round(float(t), d), low), high) for t, d in zip(times, digits, strict=True)}
    )


def candidates_in(window: Window) -> list[float]:
    """Return times over a window. Most curves change fastest at first."""
    shares = np.append(np.linspace(0, 1, EVEN), np.geomspace(0.004, 0.3, CROWDED))
    return _tidy(window[0] + shares * (window[1] - window[0]), window)


class Search:
    """Lowers the log-determinant of the covariance of some `aims`, summed over informers.

    The aims are gradients in the estimated quantities, a row each. With `shares`, snapshots are
    also moved from one time to another.
    """

    def __init__(
        self, informers: Sequence[Informer], aims: np.ndarray, monitor: Monitor, shares: bool = True
    ) -> None:
        self.informers, self.aims, self.monitor, self.shares = informers, aims, monitor, shares
        self.loss: Callable[[Schedule], float] = functools.cache(self._loss)

    def _loss(self, schedule: Schedule) -> float:
        self.monitor.stop_if_cancelled()
        total = 0.0
        for informer in self.informers:
            covariance = (
                self.aims @ covariance_from(informer.information(schedule))[0] @ self.aims.T
            )
            scale = np.sqrt(np.diagonal(covariance))
            sizes = np.linalg.eigvalsh(covariance / np.outer(scale, scale)).clip(1e-13)
            total += np.log(sizes).sum() + 2 * np.log(scale).sum()
        return total / len(self.informers)

    def _exchange(self, schedule: Schedule, candidates: Sequence[Sequence[float]]) -> Schedule:
        for informer in self.informers:
            informer.prepare(sorted({*itertools.chain(*candidates)}), schedule.series)
        while True:
            before = self.loss(schedule)
            for i, own in enumerate(candidates):
                times = [(*schedule.times[:i], time, *schedule.times[i + 1 :]) for time in own]
                schedule = min(
                    [schedule, *(schedule._replace(times=t) for t in times)], key=self.loss
                )
            if self.shares and not schedule.series:
                schedule = self._share(schedule)
            if self.loss(schedule) > before - LEAST_GAIN:
                return schedule

    def _share(self, schedule: Schedule) -> Schedule:
        """Move individuals from one time to another, in ever smaller lots."""
        lot = max(int(max(schedule.counts)) // 2, 1)
        while lot:
            others = [schedule]
            for giver, taker in itertools.permutations(range(len(schedule.times)), 2):
                counts = list(schedule.counts)
                counts[giver], counts[taker] = counts[giver] - lot, counts[taker] + lot
                if counts[giver] > 0:
                    others.append(schedule._replace(counts=tuple(counts)))
            best = min(others, key=self.loss)
            if self.loss(best) > self.loss(schedule) - LEAST_GAIN:
                lot //= 2
            else:
                schedule = best
        return schedule

    def among(self, schedule: Schedule, candidates: Sequence[Sequence[float]]) -> Schedule:
        """Return the best of some candidates for each time."""
        count = len(schedule.times)
        pairs = zip(schedule.times, candidates, strict=True)
        nearest = [own[int(np.abs(np.subtract(own, time)).argmin())] for time, own in pairs]
        spread = [own[(2 * i + 1) * len(own) // (2 * count)] for i, own in enumerate(candidates)]
        found = []
        for number, times in enumerate((nearest, spread)):
            self.monitor.update("Choosing the times", 0.35 * number)
            found.append(self._exchange(schedule._replace(times=tuple(times)), candidates))
        return min(found, key=self.loss)

    def within(self, schedule: Schedule, windows: Sequence[Window]) -> Schedule:
        """Return the best times, each within its window."""
        candidates = [
            sorted(
                {
                    *candidates_in(window),
                    *(t for t in schedule.times if window[0] <= t <= window[1]),
                }
            )
            for window in windows
        ]
        schedule = self.among(schedule, candidates)
        for number in range(REFINEMENTS):
            self.monitor.update("Choosing the times", 0.7 + 0.3 * number / REFINEMENTS)
            for i, (time, window) in enumerate(zip(schedule.times, windows, strict=True)):
                own = candidates[i]
                below = max((c for c in own if c < time), default=time)
                above = min((c for c in own if c > time), default=time)
                closer = np.append(np.linspace(below, time, 4), np.linspace(time, above, 4))
                candidates[i] = _tidy(closer, window)
            schedule = self._exchange(schedule, candidates)
        return self._merged(schedule, windows)

    def _merged(self, schedule: Schedule, windows: Sequence[Window]) -> Schedule:
        """Put together snapshots whose times differ to no purpose."""
        if schedule.series:
            return schedule
        limit = self.loss(schedule) + TRIFLE
        for i in np.argsort(schedule.counts):
            low, high = windows[i]
            others = {time for time in schedule.times if low <= time <= high} - {schedule.times[i]}
            moved = [(*schedule.times[:i], time, *schedule.times[i + 1 :]) for time in others]
            found = [schedule._replace(times=times) for times in moved]
            schedule = min(
                (own for own in found if self.loss(own) < limit), key=self.loss, default=schedule
            )
        return schedule
