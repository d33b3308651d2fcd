"""Fits a mixture to very many snapshots: a search on some of the rows, and a finish on all.

Rows with several outputs cannot be binned, and a mixture's surrogate then costs more than the exact
likelihood, so it is left out.
"""

from __future__ import annotations

from typing import TYPE_CHECKING

import numpy as np

from nbrandparam._progress import Cancelled, Monitor
from nbrandparam.inference.accuracy.refine import affordable
from nbrandparam.inference.accuracy.result import of_exact
from nbrandparam.inference.fit.ascent import Stopped, ascend, conclude
from nbrandparam.inference.fit.exact import go_on_exactly
from nbrandparam.inference.fit.result import Fit
from nbrandparam.inference.setup import pinned, setup_of
from nbrandparam.likelihood.exact.rules import USUAL_SNAPSHOTS
from nbrandparam.optimise.multistart import Effort

if TYPE_CHECKING:
    from nbrandparam.inference.problem import Problem

SEARCHED = 4000
SEARCH = Effort(steps=50, tolerance=0.02, grace=12, heats=(12, 24))
REASON = "moment matching would be slower for a mixture with so many rows"


def has_many_rows(problem: Problem) -> bool:
    """Tell whether a problem is to be fitted in this way."""
    setup = setup_of(problem)
    mixed = problem.data.subjects is None and len(setup.space.layout.components) > 1
    rows = (setup.cells.weight > 0).sum()  # After any binning.
    if problem.method == "surrogate" or not mixed or rows <= USUAL_SNAPSHOTS:
        return False
    return problem.method == "exact" or affordable(setup.rules)


def fit_many_rows(problem: Problem, points: np.ndarray, seed: int, monitor: Monitor) -> Fit | None:
    """Return the exact fit; None if there is no maximum."""
    some, exact = setup_of(problem).rules.thinned(SEARCHED), pinned(problem, "exact")
    label, objective = "Searching on a sample of the rows", some.require(some.first())
    try:
        first = ascend(exact, points, seed, _Blind(monitor), label, (0.0, 0.5), SEARCH, objective)
    except Stopped:
        raise Cancelled from None
    if not first.best.usable or not (found := go_on_exactly(first, seed, monitor, afresh=False)):
        return None
    automatic = problem.method == "auto"
    return conclude(found[0], seed, of_exact(found[1], automatic, REASON * automatic), monitor)


class _Blind(Monitor):
    """Passes on progress without partial fits, whose heights are not those of the whole data."""

    def __init__(self, monitor: Monitor) -> None:
        super().__init__(monitor.cancel)
        self.monitor = monitor

    def update(self, label: str, done: float, partial: object = None) -> None:
        self.monitor.update(label, done)
