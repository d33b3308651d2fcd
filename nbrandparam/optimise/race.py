"""Gives up the starts of a search that cannot catch up with the best."""

from __future__ import annotations

import math
import statistics
from collections.abc import Callable

WINDOW = 6  # The steps over which a pace is measured.
HORIZON = 4  # A start may take so many more windows at that pace
MARGIN = 20.0  # to come this close to the best log-likelihood.
AT_REST = 1.0  # A gain over one window. A start that collapses never gains so little.
FEWEST_IN_A_HEAT = 4


class Race:
    """Compares climbs of one likelihood. Each has at least `grace` steps.

    After each number of steps in `heats`, only the higher half of those who have got so far go on.
    """

    def __init__(self, grace: int, heats: tuple[int, ...] = ()) -> None:
        self.grace, self.best = max(grace, WINDOW), -math.inf
        self._heats: dict[int, list[float]] = {steps: [] for steps in heats}

    def finish(self, value: float) -> None:
        """Record the height at which a climb has come to rest."""
        self.best = max(self.best, value)

    def enter(self) -> Callable[[float], bool]:
        """Return a function that is told a new climb's heights, and says when to give it up."""
        heights: list[float] = []

        def hopeless(height: float) -> bool:
            heights.append(height)
            if len(heights) in self._heats:
                self._heats[len(heights)].append(height)
            # One step later, the others in the batch have run the heat too.
            others = self._heats.get(len(heights) - 1, [])
            if len(others) >= FEWEST_IN_A_HEAT and heights[-2] < statistics.median(others):
                return True
            if len(heights) <= self.grace:
                return False
            gain = height - heights[-1 - WINDOW]
            if gain < AT_REST:
                self.finish(height)
            return height + HORIZON * gain < self.best - MARGIN

        return hopeless
