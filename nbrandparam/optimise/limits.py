"""Keeps a climb within the limits that bounds cannot express.

Correlations must form a valid matrix, and a mixture's weights add up to at most 1. No trial may
break these, and a barrier just inside lets a climb slide along them. The order of a mixture's
components is only a convention, so a spring is enough for that.
"""

from __future__ import annotations

import numpy as np

from nbrandparam.likelihood.base import Evaluation
from nbrandparam.likelihood.components import excess
from nbrandparam.likelihood.space import Space
from nbrandparam.optimise.labels import order_matrix

STIFFNESS = 1e5**0.5
MARGIN = 1e-3  # The width of the barrier,
WALL = 0.999  # and the share of it that a trial may enter.


class Limits:
    """The limits on one space's coordinates. If `ordered`, a mixture's components cannot swap."""

    def __init__(self, space: Space, ordered: bool) -> None:
        self.space, self.order = space, order_matrix(space)[: None if ordered else 0]
        roles = [quantity.role for quantity in space.quantities]
        self.limited = np.isin(roles, ["correlation", "weight"]) & ~space.known
        constrained = space.layout.constrained and self.limited.any()
        self.fillings = space.fillings() if constrained else np.zeros((0, 0), int)

    def __bool__(self) -> bool:
        return bool(len(self.order) or len(self.fillings))

    def _depths(self, u: np.ndarray) -> np.ndarray:
        """Return how far some points are into each barrier, which ends at 1."""
        if not len(self.fillings):
            return u[..., :0]
        found = excess(self.space.layout, self.space.axes.working(u, np)[..., self.fillings], np)
        return found.reshape(*u.shape[:-1], -1) / MARGIN + 1

    def _strains(self, u: np.ndarray) -> np.ndarray:
        depths = np.maximum(self._depths(u), 0)
        barriers = MARGIN * depths / np.sqrt(1 - np.minimum(depths, WALL))
        swaps = np.maximum(self.space.axes.working(u, np) @ self.order.T, 0)
        return STIFFNESS * np.concatenate([swaps, barriers], axis=-1)

    def penalised(self, u: np.ndarray, found: Evaluation) -> Evaluation:
        """Take half the squares of any strains off one point's log-likelihood."""
        strains = self._strains(u)
        if not strains.any():
            return found
        steps = 1e-9 * np.eye(len(u))
        slopes = (self._strains(u + steps) - self._strains(u - steps)) / 2e-9
        return found._replace(
            value=found.value - strains @ strains / 2,
            gradient=found.gradient - slopes @ strains,
            curvature=found.curvature + slopes @ slopes.T,
        )

    def allowed(self, u: np.ndarray, trial: np.ndarray) -> float:
        """Return the share of a step from `u` that stays within the limits."""
        if (self._depths(trial) <= WALL).all():
            return 1.0
        # Aim at the barrier's first half, or else not much farther in than `u` is.
        most = np.clip((1 + 3 * self._depths(u)) / 4, 0.5, WALL)
        low = 0.0
        for width in (1.0, 1e-2):
            shares = low + width * np.linspace(0, 1, 101)
            inside = (self._depths(u + shares[:, None] * (trial - u)) <= most).all(axis=1)
            low = shares[max(int(np.append(inside, False).argmin()) - 1, 0)]
        return low

    def entered(self, u: np.ndarray, lower: np.ndarray, upper: np.ndarray) -> np.ndarray:
        """Shrink a start's free correlations and weights until they are possible together."""
        if (self._depths(u) <= WALL).all():
            return u
        inner = np.where(self.limited, np.clip(0, lower, upper), u)
        return inner + self.allowed(inner, u) * (u - inner)
