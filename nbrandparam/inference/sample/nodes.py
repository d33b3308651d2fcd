"""Tests, where the chains have been, the fixed nodes on which they ran.

A chain needs one smooth density, so it cannot draw new nodes on its way. Instead some of its
points are evaluated again, on nodes that hold there.
"""

from __future__ import annotations

import dataclasses

import numpy as np

from nbrandparam._progress import Cancelled, Monitor
from nbrandparam.inference.fit.result import Fit, estimates
from nbrandparam.inference.setup import setup_of
from nbrandparam.likelihood.objective import Objective

QUICK = 0.01  # Seconds per evaluation.
TESTED = 16  # Points drawn evenly, besides each quantity's two extremes.
# An error of this sd in the log density moves no mean by more than as many of its sds.
HARMLESS, MOST_ERROR = 0.15, 0.3


class Witness:
    """The log-likelihood at some draws, on nodes that hold there. The tails get extra weight."""

    def __init__(self, objective: Objective, natural: np.ndarray, monitor: Monitor) -> None:
        space, self.points, self.values = objective.space, [], []
        if not objective.local or len(natural) < 2 * TESTED:
            return
        order = np.argsort(natural[:, space.free], axis=0)
        tails = order[[len(natural) // 50, -1 - len(natural) // 50]].ravel()
        even = np.linspace(0, len(natural) - 1, TESTED).astype(int)
        for u in space.coordinates(natural[np.unique([*even, *tails])]):
            if monitor.cancelled:
                raise Cancelled
            self.points.append(u)
            self.values.append(objective.evaluate(u).value)

    def error_of(self, objective: Objective) -> float:
        """Return the sd of an objective's error over those draws."""
        if not self.points:
            return 0.0
        with np.errstate(invalid="ignore"):
            errors = np.array([objective.here(u).value for u in self.points]) - self.values
            return float(np.nan_to_num(errors.std(), nan=np.inf))


def stand_ins(fit: Fit) -> list[Objective]:
    """Return nodes at which the model runs in every step, and shared kernels, if they are quick."""
    setup = setup_of(fit.problem)
    rules, found = setup.rules, []
    if rules.cost(rule := rules.finer(setup.rule or rules.first())) <= QUICK:
        found.append(rules.reweighted(rule.level, estimates(fit), store=False))
    if "shared" in rules.families and rules.cost(rule := rules.coarsest("shared")) <= QUICK:
        while rules.cost(rules.finer(rule)) <= QUICK / 10:
            rule = rules.finer(rule)
        found.append(rules.objective(rule))
    return [objective for objective in found if objective]


def better_than(objective: Objective, fit: Fit, witness: Witness) -> Objective | None:
    """Return what is clearly closer to a witness than the nodes in use, if their error matters."""
    if (error := witness.error_of(objective)) <= HARMLESS:
        return None
    errors = {other: witness.error_of(other) for other in stand_ins(fit)}
    best = min(errors, key=errors.__getitem__, default=None)
    return best if best and errors[best] < error / 2 else None


def with_doubt(fit: Fit, error: float) -> Fit:
    """Add a warning to the fit of a posterior, if its nodes' error matters."""
    if error <= MOST_ERROR:
        return fit
    doubt = (
        "This posterior cannot be trusted: the chains went where the likelihood's integral is "
        f"wrong by about {min(error, 100):.2g}, which may make it too narrow. Use profile(), or "
        "give the quantities that the data leave open narrower priors."
    )
    return dataclasses.replace(fit, warnings=(doubt, *fit.warnings))
