"""Keeps the record of the starts as their optima are climbed again under other rules."""

from __future__ import annotations

import dataclasses
import math
from collections.abc import Sequence

from nbrandparam._frozen import frozen
from nbrandparam.inference.fit.ascent import Ascent
from nbrandparam.inference.fit.judge import number_optima
from nbrandparam.inference.fit.result import Start, end_point
from nbrandparam.likelihood.space import Space
from nbrandparam.optimise.jobs import Optimum
from nbrandparam.optimise.lanes import joined_by


def arrivals(space: Space, ascent: Ascent) -> list[list[int]]:
    """Group the starts that ended at one place, best first."""
    starts = number_optima(space, ascent.starts, ascent.best, False, ascent.lanes.ripple)
    groups: dict[int, list[int]] = {}
    for i in sorted(range(len(starts)), key=lambda i: (starts[i].mirror, -starts[i].loglik)):
        if starts[i].loglik > -math.inf and starts[i].outcome != "collapsed":
            groups.setdefault(starts[i].optimum or -1 - i, []).append(i)
    return list(groups.values())


def followed(
    starts: Sequence[Start], groups: list[list[int]], ends: Sequence[Start]
) -> list[Start]:
    """Let each group of starts end where its one continuation did."""
    followed = list(starts)
    for group, end in zip(groups, ends, strict=True):
        for i in group:
            if end.loglik >= followed[i].loglik or followed[i].outcome != "converged":
                followed[i] = dataclasses.replace(end, begin=starts[i].begin, extra=starts[i].extra)
    return followed


def set_aside(start: Start) -> Start:
    """Drop a height that belongs to another likelihood."""
    return dataclasses.replace(
        start, loglik=-math.inf, outcome="set aside", trail=frozen([]), optimum=0, mirror=False
    )


def moved_to(ascent: Ascent, best: Optimum) -> tuple[Start, ...]:
    """Let the starts that reached the top follow it, and the others keep their distance below."""
    space, rise = ascent.lanes.space, best.value - ascent.best.value
    starts = []
    for start in ascent.starts:
        end = ascent.best._replace(u=end_point(space, start), value=start.loglik)
        if not start.mirror and joined_by(end, [ascent.best], ascent.lanes.ripple):
            start = dataclasses.replace(
                start, end=space.named(space.natural(best.u)), loglik=best.value
            )
        else:
            start = dataclasses.replace(start, loglik=start.loglik + rise)
        starts.append(start)
    return tuple(starts)
