"""Turns a design, as `simulate` takes it, into arms and a schedule."""

from __future__ import annotations

import copy
import functools
from collections.abc import Mapping
from typing import Any

import numpy as np

from nbrandparam._errors import InputError
from nbrandparam._frozen import FrozenDict
from nbrandparam.inference.plan.informer import Arm, Informer, Schedule
from nbrandparam.inference.predict.simulation import read_design
from nbrandparam.model import Model
from nbrandparam.population import Population

MOST_VALUES = 300  # Of one series. The work grows with their cube.


def schedule_of(design: Mapping[str, Any]) -> Schedule:
    """Return the times and the counts of a design that has been checked."""
    times = np.atleast_1d(design["times"]).astype(float)
    counts = np.broadcast_to(design["n"], times.shape)
    return Schedule(tuple(times.tolist()), tuple(counts.tolist()), bool(design.get("series")))


def with_schedule(design: Mapping[str, Any], schedule: Schedule) -> FrozenDict[str, Any]:
    """Return a design with other times, in order. Snapshots at one time are put together."""
    if schedule.series:
        return FrozenDict({**design, "times": tuple(sorted(schedule.times))})
    times, which = np.unique(schedule.times, return_inverse=True)
    counts = np.bincount(which, schedule.counts).astype(int).tolist()
    n = tuple(counts) if len(set(counts)) > 1 else counts[0]
    return FrozenDict({**design, "times": tuple(times.tolist()), "n": n})


def check(model: Model, population: Population, design: Mapping[str, Any]) -> None:
    """Refuse a design that could not be simulated, or whose series are too long."""
    space, _, times, _ = read_design(model, population, **design)
    if not space.names:
        raise InputError("Every value is known, so there is nothing to plan for.")
    if not (space.spread & (space.start > 0)).any() and not space.system.counts:
        raise InputError(
            "Nothing varies, so every estimate would be exact. Give the model a noise."
        )
    if design.get("series") and (count := len(times) * len(model.outputs)) > MOST_VALUES:
        raise InputError(
            f"A plan takes series of up to {MOST_VALUES} values, but these have {count}. Thin the "
            "times, or use rp.study to try the design."
        )


class _Arms:
    """The part of a design that an informer depends on, as a key."""

    def __init__(self, design: Mapping[str, Any]) -> None:
        self.design, self.text = design, repr([design.get(k) for k in ("conditions", "doses")])

    def __hash__(self) -> int:
        return hash(self.text)

    def __eq__(self, other: object) -> bool:
        return isinstance(other, _Arms) and self.text == other.text


@functools.lru_cache(4)  # A new time or number then costs only that time's predictions.
def _informer(model: Model, population: Population, arms: _Arms) -> Informer:
    space, groups, *_ = read_design(model, population, **arms.design)
    return Informer(space, space.start, list(map(Arm, space.conditions, groups)))


def informer_for(
    model: Model, population: Population, design: Mapping[str, Any], earlier: np.ndarray | None
) -> Informer:
    """Return an informer, which shares its predictions with those of similar designs."""
    informer = copy.copy(_informer(model, population, _Arms(design)))
    informer.earlier = earlier
    return informer
