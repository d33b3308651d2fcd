"""The chance that an experiment detects a spread, an effect, or a difference between groups."""

from __future__ import annotations

import math

import numpy as np
from scipy import special

from nbrandparam._errors import require_name
from nbrandparam.inference.plan.informer import Informer, Schedule, covariance_from
from nbrandparam.likelihood.space import Space

SMALL = 0.25  # A spread so many times smaller stands in for none.


def contrasts_of(space: Space) -> dict[str, list[int]]:
    """Return what can be tested, with the places of its quantities among those estimated."""
    found: dict[str, list[int]] = {}
    for place, i in enumerate(space.free):
        q = space.quantities[i]
        if q.by:
            found.setdefault(q.name.rpartition(f"[{q.by}=")[0], []).append(place)
        if q.role in ("spread", "effect", "correlation"):
            found[q.name] = [place]
    return {k: own for k, own in found.items() if len(own) > 1 or k in space.index}


class Test:
    """The test of one name. The informer without a spread is made once, for any schedule."""

    def __init__(self, informer: Informer, name: str, alpha: float) -> None:
        space, contrasts = informer.space, contrasts_of(informer.space)
        # A parameter stands for its typical value.
        names = {k.partition(".")[0]: k for k in reversed(contrasts) if k not in space.index}
        name = require_name(names.get(name, name), contrasts, "a spread, an effect or a difference")
        self.informer, self.alpha, self.places = informer, alpha, contrasts[name]
        self.quantity, self.without = space.quantities[space.free[self.places[0]]], None
        if self.quantity.role == "spread" and len(self.places) == 1:
            natural = informer.natural.copy()
            natural[space.index[name]] *= SMALL
            self.without = Informer(space, natural, informer.arms, informer.earlier)

    def power(self, schedule: Schedule) -> float:
        """Return the chance of a p-value below `alpha`."""
        covariance, untold = covariance_from(self.informer.information(schedule))
        own = covariance[np.ix_(self.places, self.places)]
        values = self.informer.space.to_working(self.informer.natural)[self.informer.space.free]
        if self.without is None:
            return self._of_contrast(values[self.places], own, schedule)
        if untold[self.places[0]] or not values[self.places[0]]:
            return self.alpha
        smaller = covariance_from(self.without.information(schedule))[0]
        errors = math.sqrt(own[0, 0]), math.sqrt(smaller[self.places[0], self.places[0]])
        return max(self._of_spread(values[self.places[0]], *errors), self.alpha)

    def _of_spread(self, variance: float, error: float, smaller: float) -> float:
        """Take the estimate as a mean square, less a floor that the noise gives.

        Its error is then in proportion to variance plus floor. So two errors give both the floor
        and the degrees of freedom, and the likelihood ratio has a known distribution.
        """
        from scipy import optimize

        at_zero = max(smaller - (error - smaller) * SMALL**2 / (1 - SMALL**2), 1e-6 * error)
        critical = special.ndtri(1 - self.alpha)
        if error - at_zero < 1e-3 * variance:
            return float(special.ndtr((variance - critical * at_zero) / error))
        freedom, ratio = 2 * (variance / (error - at_zero)) ** 2, error / at_zero
        reach = critical**2 / freedom
        needed = optimize.brentq(lambda r: r - 1 - math.log(r) - reach, 1, 4 + 2 * reach)
        return float(special.chdtrc(freedom, freedom * needed / ratio))

    def _of_contrast(self, values: np.ndarray, covariance: np.ndarray, schedule: Schedule) -> float:
        if len(values) > 1:
            if self.quantity.role == "median":
                values, covariance = np.log(values), covariance / np.outer(values, values)
            differences = np.diff(np.eye(len(values)), axis=0)
            values, covariance = differences @ values, differences @ covariance @ differences.T
        size, freedom = values @ np.linalg.solve(covariance, values), self._freedom(schedule)
        critical = special.fdtri(len(values), freedom, 1 - self.alpha)
        return float(1 - np.nan_to_num(special.ncfdtr(len(values), freedom, size, critical)))

    def _freedom(self, schedule: Schedule) -> float:
        """Count the independent units: batches, where whole batches are treated alike."""
        informer, used = self.informer, max(len(self.places), 2)
        each = schedule.counts[0] if schedule.series else sum(schedule.counts)
        units = each * sum(arm.share for arm in informer.arms)
        parameters = informer.space.system.parameters
        for name, pairs in informer.space.layout.levels:
            treatments: dict[object, set[tuple[float, ...]]] = {}
            for arm, own in zip(informer.arms, informer.individuals, strict=True):
                column = own.chain[:, self.places].sum(axis=0).round(6)
                treatments.setdefault(arm.batch(name), set()).add(tuple(column))
            shifts = self.quantity.parameter in (parameters[i] for i, _ in pairs)
            if (
                shifts
                and None not in treatments
                and all(len(own) == 1 for own in treatments.values())
            ):
                units = min(units, len(treatments))
        return max(units - used, 1)
