"""Fits the exact likelihood without moment matching: a search on a rough form, and a finish.

Time series, levels, counts and heavy tails are searched on a few nodes for each individual. A
mixture with very many snapshots is searched on some of its rows: rows with several outputs cannot
be binned, and its surrogate then costs more than the exact likelihood.
"""

from __future__ import annotations

from typing import TYPE_CHECKING, NamedTuple

import numpy as np

from nbrandparam._progress import Cancelled, Monitor
from nbrandparam.inference.accuracy.bias import is_exact
from nbrandparam.inference.accuracy.refine import affordable
from nbrandparam.inference.accuracy.result import of_exact
from nbrandparam.inference.fit.ascent import Stopped, ascend, conclude
from nbrandparam.inference.fit.exact import go_on_exactly
from nbrandparam.inference.fit.exchange import with_exchanges
from nbrandparam.inference.fit.result import Fit
from nbrandparam.inference.setup import pinned, setup_of
from nbrandparam.likelihood.exact.noise import has_normal_noise
from nbrandparam.likelihood.exact.rules import USUAL_SNAPSHOTS
from nbrandparam.likelihood.objective import Objective
from nbrandparam.optimise.multistart import Effort

if TYPE_CHECKING:
    from nbrandparam.inference.problem import Problem

SEARCHED = 4000  # Rows.


class Shortcut(NamedTuple):
    """What is searched in place of the surrogate, how far, and why."""

    objective: Objective
    effort: Effort
    label: str
    reason: str
    whole: bool  # Whether its heights are those of all the data.


def shortcut_for(problem: Problem) -> Shortcut | None:
    """Return the search that leads straight to the exact likelihood, if a problem has one."""
    setup = setup_of(problem)
    if problem.method == "surrogate" or not (setup.exact or affordable(setup.rules)):
        return None
    rules = setup.rules
    matched = is_exact(setup) and not setup.exact
    normal = has_normal_noise(setup.space)
    direct = ((rules.series or setup.levels) and not matched) or not normal
    if rough := rules.require(rules.first()).rough() if direct else None:
        effort = Effort(steps=80, tolerance=0.02, grace=8)
        reason = "moment matching is seldom good enough for time series"
        if not normal:
            reason = "moment matching needs normal noise"
        elif not rules.series:
            reason = "moment matching is no quicker with levels"
        return Shortcut(rough, effort, "Fitting", reason, True)
    rows = (setup.cells.weight > 0).sum()  # After any binning.
    if (
        rules.series
        or setup.levels
        or len(setup.space.layout.components) == 1
        or rows <= USUAL_SNAPSHOTS
    ):
        return None
    some = rules.thinned(SEARCHED)
    return Shortcut(
        some.require(some.first()),
        Effort(steps=50, tolerance=0.02, grace=12, heats=(12, 24)),
        "Searching on a sample of the rows",
        "moment matching would be slower for a mixture with so many rows",
        False,
    )


def fit_directly(
    problem: Problem,
    shortcut: Shortcut,
    points: np.ndarray,
    seed: int,
    monitor: Monitor,
    mirrors: bool,
) -> Fit | None:
    """Return the exact fit; None if there is no maximum."""
    objective, effort, label, reason, whole = shortcut
    exact, watcher = pinned(problem, "exact"), monitor if whole else _Blind(monitor)
    try:
        first = ascend(exact, points, seed, watcher, label, (0.0, 0.5), effort, objective)
        first = with_exchanges(first, seed, watcher, effort, label) if mirrors else first
    except Stopped:
        if whole:
            raise
        raise Cancelled from None
    if not first.best.usable:
        return None
    if not (found := go_on_exactly(first, seed, monitor, afresh=False, mirrors=mirrors)):
        return None
    automatic, rules = problem.method == "auto", setup_of(problem).rules
    why = reason if automatic else ""
    accuracy = of_exact(found[1], automatic, why)
    # Where the noise vanishes, a subject's few values leave it a curve that no nodes can follow.
    if not (accuracy.trusted and found[0].best.converged) and "shared" in rules.families[1:]:
        other = go_on_exactly(found[0], seed, monitor, rules.coarsest("shared"))
        if other and other[0].best.converged and of_exact(other[1], automatic, why).trusted:
            found, accuracy = other, of_exact(other[1], automatic, why)
    return conclude(found[0], seed, accuracy, monitor)


class _Blind(Monitor):
    """Passes on progress without partial fits, whose heights are not those of the whole data."""

    def __init__(self, monitor: Monitor) -> None:
        super().__init__(monitor.cancel)
        self.monitor = monitor

    def update(self, label: str, done: float, partial: object = None) -> None:
        self.monitor.update(label, done)
