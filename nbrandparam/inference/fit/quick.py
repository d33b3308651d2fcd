"""Refits a problem that differs a little from one already fitted, without a fit's own checks."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from typing import TYPE_CHECKING

import numpy as np

from nbrandparam._progress import Cancelled, Monitor
from nbrandparam.inference.fit.result import Fit, estimates
from nbrandparam.inference.setup import pinned, setup_of
from nbrandparam.likelihood.exact.noise import has_normal_noise
from nbrandparam.likelihood.space import Space
from nbrandparam.optimise.curvature import rough_covariance
from nbrandparam.optimise.jobs import Job, Optimum, best_of
from nbrandparam.optimise.lanes import Lanes

if TYPE_CHECKING:
    from nbrandparam.inference.problem import Problem

DECISIVE = 5.0  # A loss of log-likelihood beyond which its digits change no verdict.


class Refit:
    """The optimum of a `problem`, climbed to from some `starts` by the method of one `like` it.

    Names that the problem lacks are passed over. A `rough` one is good for estimates, not tests.
    """

    def __init__(
        self,
        problem: Problem,
        like: Problem,
        starts: Sequence[Mapping[str, float]],
        monitor: Monitor,
        rough: bool = False,
    ) -> None:
        self.space, self.monitor = setup_of(problem).space, monitor
        points = [_nearest(self.space, values) for values in starts]
        rule = setup_of(like).rule
        rule = rule if rule and rule.family in setup_of(problem).rules.families else None
        method = like.method if has_normal_noise(self.space) else "exact"
        self.problem = pinned(problem, method, rule, self.space.natural(points[0]))
        objective = setup_of(self.problem).objective
        self.lanes = Lanes((objective.rough() if rough else None) or objective, ordered=False)
        self.top = self._best(points, self.space.lower, self.space.upper)

    def _best(
        self,
        points: list[np.ndarray],
        lower: np.ndarray,
        upper: np.ndarray,
        wanted: float = -np.inf,
    ) -> Optimum:
        jobs = [Job(u, lower, upper, tolerance=1e-3, most_steps=60, wanted=wanted) for u in points]
        if not (found := self.lanes.solve(jobs, self.monitor)):
            raise Cancelled
        return best_of(found)

    @property
    def natural(self) -> np.ndarray:
        """The natural values of all quantities at the top."""
        return self.space.natural(self.top.u)

    @property
    def values(self) -> Mapping[str, float]:
        """The estimates."""
        return self.space.named(self.natural)

    def clearness(self, name: str) -> float:
        """Return how many rough standard errors a variance is above 0."""
        free = self.space.free.tolist()
        covariance = rough_covariance(self.top.fisher[np.ix_(free, free)])
        index = self.space.index[name]
        return float(self.top.u[index] / np.sqrt(abs(np.diagonal(covariance)[free.index(index)])))

    def loss(self, name: str, value: float) -> float:
        """Return twice the log-likelihood that is lost by holding a quantity at a value.

        NaN if that fit fails. If it turns out higher, the top is climbed to again from there.
        """
        space, index = self.space, self.space.index[name]
        lower, upper = space.lower.copy(), space.upper.copy()
        natural = self.natural
        natural[index] = value
        lower[index] = upper[index] = space.coordinates(natural)[index]
        if value == 0:  # Its correlations then mean nothing, and would only wander.
            lower[space.partners(index)] = upper[space.partners(index)] = 0
        held = self._best([self.top.u], lower, upper, self.top.value - DECISIVE)
        if held.usable and held.value > self.top.value + self.lanes.resolution:
            self.top = self._best([held.u], space.lower, space.upper)
        return max(2 * (self.top.value - held.value), 0.0) if held.usable else np.nan


def _nearest(space: Space, values: Mapping[str, float]) -> np.ndarray:
    """Return the coordinates of some values within the bounds. A group takes the common value."""
    natural = space.start.copy()
    for i, name in zip(space.free, space.names, strict=True):
        common = name.partition("[")[0] if space.quantities[i].by else name
        natural[i] = values.get(name, values.get(common, natural[i]))
    return space.coordinates(natural.clip(space.low, space.high))


def revived(fit: Fit) -> dict[str, float]:
    """Return the estimates with no spread under half its start. At 0, correlations do nothing."""
    space, natural = setup_of(fit.problem).space, estimates(fit)
    return dict(space.named(np.where(space.spread, np.maximum(natural, space.start / 2), natural)))
