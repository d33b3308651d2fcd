"""Finds the two further times that would best settle what an analysis left open."""

from __future__ import annotations

import math
from collections.abc import Collection
from typing import NamedTuple

import numpy as np

from nbrandparam._errors import InputError
from nbrandparam._progress import Monitor
from nbrandparam.data.individuals import count_individuals, is_series
from nbrandparam.inference.fit.result import Fit, estimates
from nbrandparam.inference.plan.informer import Arm, Informer, Schedule
from nbrandparam.inference.plan.search import Search
from nbrandparam.inference.setup import setup_of

MOST_ARMS, MOST_TIMES, CANDIDATES = 6, 12, 17


class NextTimes(NamedTuple):
    """Adding the `times` makes the intervals so many times narrower, on average."""

    times: list[float]
    gain: float


def next_times(fit: Fit, names: Collection[str]) -> NextTimes | None:
    """Plan the same experiment again, going on for up to twice as long."""
    setup, data = setup_of(fit.problem), fit.problem.data
    times = np.unique(data.times)
    if len(times) > MOST_TIMES:
        times = np.unique(np.quantile(data.times, np.linspace(0, 1, MOST_TIMES), method="nearest"))
    groups = list(setup.groups(MOST_ARMS))
    each = count_individuals(data) / len(groups) / (1 if is_series(data) else len(times))
    informer = Informer(setup.space, estimates(fit), [Arm(condition) for condition, _ in groups])
    before = Schedule(tuple(times.tolist()), (each,) * len(times), is_series(data))
    span = float(np.ptp(times)) or abs(float(times[0]))
    if not span:
        return None
    digits = 1 - math.floor(math.log10(span))
    later = np.linspace(times[0], times[-1] + span, CANDIDATES).round(digits).clip(times[0])
    try:
        told = np.diagonal(informer.information(before)) > 0
        wanted = told & np.isin(setup.space.names, list(names))
        if not wanted.any():
            return None
        search = Search([informer], np.eye(len(wanted))[wanted], Monitor(), shares=False)
        longer = before._replace(
            times=(*before.times, *later[-2:]), counts=(each,) * (len(times) + 2)
        )
        best = search.among(longer, [*([t] for t in before.times), *[later.tolist()] * 2])
    except InputError:  # The model may have no value so far out.
        return None
    gain = math.exp((search.loss(before) - search.loss(best)) / (2 * wanted.sum()))
    return NextTimes(sorted(set(best.times[-2:])), gain)
