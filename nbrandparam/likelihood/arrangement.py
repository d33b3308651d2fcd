"""Sorts a data set's rows by what a population needs of them: their conditions and batches."""

from __future__ import annotations

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np
from jaxtyping import Float, Int

from nbrandparam.data import Data
from nbrandparam.data.dataset import refuse_changing_labels
from nbrandparam.data.individuals import individual_of, individuals_behind
from nbrandparam.likelihood.grouping import group_treatments
from nbrandparam.likelihood.levels.integral import Shifts
from nbrandparam.likelihood.levels.nesting import Levels, nest, shifted_parameters, tree_of
from nbrandparam.likelihood.space import Space, needed_conditions
from nbrandparam.likelihood.treatment import Condition
from nbrandparam.model import Model
from nbrandparam.population import Population


def rows_by(codes: np.ndarray, most: int | None = None) -> list[np.ndarray]:
    """Return the rows that have each code; or those of `most` codes, evenly spread."""
    order = np.argsort(codes, kind="stable")
    rows = np.split(order, np.flatnonzero(np.diff(codes[order])) + 1)
    count = min(most or len(rows), len(rows))
    return [rows[i] for i in np.linspace(0, len(rows) - 1, count).round().astype(int)]


class Arrangement(NamedTuple):
    """Data in which each occasion is a subject, with the quantities that apply to each row."""

    data: Data
    space: Space
    group: Int[np.ndarray, " rows"]  # Each row's place in `space.conditions`.
    levels: Levels | None

    @property
    def batch(self) -> Int[np.ndarray, " rows"]:
        """Each row's batch. Without levels, all are in one."""
        return self.levels.batch if self.levels else np.zeros(len(self.data), int)

    def groups(self, most: int | None = None) -> Iterator[tuple[Condition, np.ndarray]]:
        """Yield each condition with its rows; or `most` of them, evenly spread."""
        for rows in rows_by(self.group, most):
            yield self.space.conditions[self.group[rows[0]]], rows

    def without_levels(self, inner: Float[np.ndarray, "*batches quantities"]) -> np.ndarray:
        """Turn the working values within batches into natural ones, to which no level adds."""
        of_levels = np.array([bool(q.level) for q in self.space.quantities])
        return self.space.from_working(np.where(of_levels, 0.0, inner))

    def drawn_batches(
        self, natural: np.ndarray, count: int, rng: np.random.Generator
    ) -> tuple[np.ndarray, Float[np.ndarray, "draws batches parameters"] | None]:
        """Return the natural values within an unshifted batch, and draws of all the shifts."""
        if self.levels is None:
            return natural, None
        shifts = Shifts(self.levels.tree, self.space.to_working(natural), np)
        drawn, names = shifts.drawn(count, rng), self.space.system.parameters
        moved = [names.index(name) for name in shifted_parameters(self.levels.tree, self.space)]
        steps = np.zeros((*drawn.shape[:2], len(names)))
        steps[..., moved] = drawn
        return self.without_levels(shifts.inner), steps


def arrangement_of(model: Model, population: Population, data: Data) -> Arrangement:
    """Find each row's condition and batch, and lay out the quantities that those call for."""
    used = needed_conditions(model, population, data.conditions)
    nesting = nest(population.levels, data)
    apart = nesting.data if nesting else data
    refuse_changing_labels(apart)
    group, conditions = group_treatments(apart, used)
    individuals = None
    if population.effects:
        first = np.unique(individual_of(apart), return_index=True)[1]
        individuals = np.bincount(group[first], individuals_behind(apart)[first]).astype(int)
    space = Space(model, population, conditions, individuals)
    levels = Levels(nesting, tree_of(nesting, space, group)) if nesting else None
    return Arrangement(apart, space, group, levels)
