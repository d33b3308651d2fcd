"""Finds from the data how the levels lie within each other, and around the subjects."""

from __future__ import annotations

import functools
import itertools
from collections.abc import Collection, Mapping
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
import pandas as pd
from jaxtyping import Float, Int

from nbrandparam._errors import InputError
from nbrandparam.data import Data
from nbrandparam.data.dataset import events_of
from nbrandparam.data.individuals import count_individuals
from nbrandparam.data.occasions import by_occasion
from nbrandparam.likelihood.effects import parts_of
from nbrandparam.likelihood.grouping import column_texts
from nbrandparam.likelihood.levels.integral import Tier, Tree
from nbrandparam.likelihood.space import Space
from nbrandparam.population import Population

SUBJECT = ""  # The name of the level that subjects form, around their occasions.


class Level(NamedTuple):
    """One level. Its units are numbered in the order of their labels."""

    name: str
    labels: np.ndarray
    unit: Int[np.ndarray, " rows"]


def labels_of(name: str, conditions: Mapping[str, np.ndarray]) -> np.ndarray:
    """Return each row's value of a level, which may join several conditions, as in "Day:Plate"."""
    texts = []
    for part in parts_of(name, conditions):
        texts.append(column_texts(conditions[part.condition]))
    return functools.reduce(lambda a, b: np.char.add(np.char.add(a, ":"), b), texts)


def _level(name: str, labels: np.ndarray) -> Level:
    return Level(name, *np.unique(labels, return_inverse=True))


def lies_within(fine: np.ndarray, coarse: np.ndarray) -> bool:
    """Tell whether rows that are alike in one column are always alike in another."""
    return bool(pd.Series(coarse).groupby(fine).nunique().max() == 1)


@dataclass(frozen=True, eq=False)
class Nesting:
    """The levels above the individuals of `data`, the finest first.

    If there are `occasions`, each is an individual of these data.
    """

    data: Data
    levels: tuple[Level, ...]
    occasions: str | None

    @property
    def above(self) -> tuple[Level, ...]:
        """The levels that lie above the user's subjects."""
        return tuple(level for level in self.levels if level.name != SUBJECT)


class Levels(NamedTuple):
    """A nesting, joined with a problem's quantities."""

    nesting: Nesting
    tree: Tree[np.ndarray]

    @property
    def batch(self) -> Int[np.ndarray, " rows"]:
        """Each row's batch."""
        return self.nesting.levels[0].unit


def nest(names: Collection[str], data: Data) -> Nesting | None:
    """Arrange some levels; None if there are none."""
    if not names:
        return None
    levels = [_level(name, labels_of(name, data.conditions)) for name in names]
    occasions, subjects = None, data.subjects
    if inner := [x for x in levels if subjects is not None and not lies_within(subjects, x.unit)]:
        if len(inner) > 1:
            raise InputError(
                f"Both {inner[0].name!r} and {inner[1].name!r} change within a subject, and only "
                f"one level may. Join them, as in '{inner[0].name}:{inner[1].name}'."
            )
        occasions, events = inner[0].name, events_of(data)
        of_events = labels_of(occasions, events.conditions) if events else np.zeros(0, str)
        data = by_occasion(data, inner[0].labels[inner[0].unit], of_events)
        levels = [_level(SUBJECT, np.asarray(subjects)), *(x for x in levels if x is not inner[0])]
    levels.sort(key=lambda level: -len(level.labels))
    for fine, coarse in itertools.pairwise(levels):
        if not lies_within(fine.unit, coarse.unit):
            raise InputError(
                f"The levels {fine.name!r} and {coarse.name!r} are crossed, and only nested ones "
                f"can be fitted. If {fine.name!r} is numbered afresh within each {coarse.name!r}, "
                f"call the level '{coarse.name}:{fine.name}'. Otherwise make one of them an effect."
            )
    return Nesting(data, tuple(levels), occasions)


def refuse_confounded(nesting: Nesting, population: Population, space: Space) -> None:
    """Refuse a level of one unit, and two spreads of one parameter between the very same units."""
    for level in nesting.above:
        if len(level.labels) < 2:
            raise InputError(
                f"{level.name!r} is {level.labels[0]} in every row, so it cannot be a level."
            )
    varying = {
        q.parameter for q in space.quantities if q.role == "spread" and not (q.known or q.level)
    }
    inmost = set(population.levels[nesting.occasions]) if nesting.occasions else varying
    tiers = [("the individuals", count_individuals(nesting.data), inmost)]
    for level in nesting.levels:
        shifted = varying if level.name == SUBJECT else set(population.levels[level.name])
        tiers.append(
            (repr(level.name) if level.name else "the subjects", len(level.labels), shifted)
        )
    for (fine, count, own), (coarse, other, theirs) in itertools.pairwise(tiers):
        if count == other and (both := own & theirs):
            raise InputError(
                f"Each of {coarse} has just one of {fine}, so their spreads in {min(both)!r} "
                "cannot be told apart. Leave out that level."
            )


def tree_of(nesting: Nesting, space: Space, group: Int[np.ndarray, " rows"]) -> Tree[np.ndarray]:
    """Say which quantities give each unit its covariance. `group` is each row's condition."""
    layout, size = space.layout, len(space.start)
    spreads = {name: dict(pairs) for name, pairs in layout.levels}
    inner = np.arange(size)
    own = [i for i, noise in zip(layout.random, layout.noise, strict=True) if not noise]
    slots = np.pad(space.slots(space.conditions)[0], ((0, 0), (0, 1)), constant_values=size)
    correlations: Mapping[frozenset[int], int] = {}
    if nesting.occasions:
        kind, *others = layout.components
        if others or any(kind.parts[i].family in ("gamma", "uniform") for i in own):
            raise InputError(
                f"{nesting.occasions!r} changes within subjects. Their parameters must then be "
                "constant, Normal, LogNormal or LogitNormal, with no mixture."
            )
        spreads[SUBJECT] = {i: kind.parts[i].spread for i in own}
        correlations = {frozenset(pair): slot for *pair, slot in kind.correlations}
        # An occasion varies only as its own level says. The rest belongs to its subject.
        inner[slots[:, list(correlations.values())]] = size
        for i in own:
            inner[slots[:, kind.parts[i].spread]] = slots[0, spreads[nesting.occasions].get(i, -1)]
    moved = sorted({i for level in nesting.levels for i in spreads[level.name]})

    tiers = []
    for level, coarser in itertools.zip_longest(nesting.levels, nesting.levels[1:]):
        row = np.unique(level.unit, return_index=True)[1]
        variance = [spreads[level.name].get(i, -1) for i in moved]
        links = correlations if level.name == SUBJECT else {}
        pairs = [[links.get(frozenset((a, b)), -1) for b in moved] for a in moved]
        parent = coarser.unit[row] if coarser else np.zeros(len(row), int)
        filling = slots[group[row]]
        tiers.append(Tier(parent, filling[:, variance], filling[:, np.array(pairs, int)]))

    located: Float[np.ndarray, "shifts quantities"] = np.zeros((len(moved), size))
    scale = np.zeros(size, int)
    for shift, parameter in enumerate(moved):
        places = slots[:, layout.table("location")[:, parameter]]
        located[shift, places], scale[places] = 1, layout.scale(parameter)
    return Tree(tuple(tiers), inner, located, scale, space.spread * space.axes.floor**2)


def shifted_parameters(tree: Tree[np.ndarray], space: Space) -> list[str]:
    """Return the parameter behind each of a tree's shifts."""
    return [space.quantities[int(row.argmax())].parameter for row in tree.located]


def parameters_of(level: Level, space: Space) -> set[str]:
    """Return the parameters that differ between the units of a level."""
    if level.name == SUBJECT:
        return space.varying
    return {q.parameter for q in space.quantities if q.level == level.name and not q.is_zero}
