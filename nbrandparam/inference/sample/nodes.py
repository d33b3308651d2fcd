"""Tests, where the chains have been, the fixed nodes on which they ran.

A chain needs one smooth density, so it cannot draw new nodes on its way. Instead some of its
points are evaluated again, on nodes that hold there.
"""

from __future__ import annotations

import dataclasses

import numpy as np

from nbrandparam._progress import Cancelled, Monitor
from nbrandparam.inference.accuracy.refine import AFFORDABLE
from nbrandparam.inference.fit.result import Fit, estimates
from nbrandparam.inference.setup import setup_of
from nbrandparam.likelihood.objective import Objective

TESTED = 16  # Points drawn evenly, besides each quantity's two extremes.
# An error of this sd in the log density moves no mean by more than as many of its sds.
HARMLESS, MOST_ERROR = 0.15, 0.3


def error_of(objective: Objective, natural: np.ndarray, monitor: Monitor) -> float:
    """Return the sd of the nodes' error over some draws, with the tails given extra weight."""
    if not objective.local or len(natural) < 2 * TESTED:
        return 0.0
    space = objective.space
    order = np.argsort(natural[:, space.free], axis=0)
    tails = order[[len(natural) // 50, -1 - len(natural) // 50]].ravel()
    even = np.linspace(0, len(natural) - 1, TESTED).astype(int)
    errors = []
    for u in space.coordinates(natural[np.unique([*even, *tails])]):
        if monitor.cancelled:
            raise Cancelled
        errors.append(objective.evaluate(u).value - objective.here(u).value)
    return float(np.nan_to_num(np.std(errors), nan=np.inf))


def sturdier(fit: Fit) -> Objective | None:
    """Return more nodes, at which the model runs in every step; None if that is too slow."""
    setup = setup_of(fit.problem)
    rule = setup.rules.finer(setup.rule or setup.rules.first())
    if setup.rules.cost(rule) > AFFORDABLE / 100:
        return None
    return setup.rules.reweighted(rule.level, estimates(fit), store=False)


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
