"""Arranges the data subject by subject, and joins them with the model and the population."""

from __future__ import annotations

import dataclasses
from dataclasses import dataclass

import jax
import numpy as np
from jaxtyping import Bool, Int

from nbrandparam.data import Data
from nbrandparam.likelihood.cells import scaled_reach, scaled_values
from nbrandparam.likelihood.counts import count_constant
from nbrandparam.likelihood.exact.individual import NoisyOutputs
from nbrandparam.likelihood.exact.noise import NoisePlan
from nbrandparam.likelihood.exact.reweighted.curves import Curves, Subject
from nbrandparam.likelihood.exact.reweighted.densities import Values
from nbrandparam.likelihood.exact.reweighted.members import Members, moving_parameters
from nbrandparam.likelihood.exact.reweighted.observation import Observation
from nbrandparam.likelihood.levels.nesting import Levels
from nbrandparam.likelihood.space import Space


@dataclass(frozen=True, eq=False)
class Study:
    """The model, the subjects' values, and their places in the population."""

    curves: Curves
    subjects: Subject
    members: Members
    constant: float  # The part of the log-likelihood that no parameter changes.
    rows: Int[np.ndarray, "subjects rows"]  # Their numbers in the data.

    def of(self, subjects: slice | Int[np.ndarray, " n"]) -> Study:
        """Return some subjects, for their posteriors alone: the constant stays that of all."""
        return dataclasses.replace(
            self,
            subjects=jax.tree.map(lambda a: a[subjects], self.subjects),
            members=dataclasses.replace(
                self.members, group=self.members.group[subjects], batch=self.members.batch[subjects]
            ),
            rows=self.rows[subjects],
        )

    def without(self, hidden: Bool[np.ndarray, "subjects values"]) -> Study:
        """Return the subjects with some of their values hidden."""
        values = self.subjects.values
        values = values._replace(exact=values.exact & ~hidden, side=values.side * ~hidden)
        return dataclasses.replace(self, subjects=self.subjects._replace(values=values))

    def subjects_of(self, members: Int[np.ndarray, " n"]) -> Subject:
        """Return the values of some members."""
        subjects = members // self.members.kinds
        return jax.tree.map(lambda a: a.take(subjects, axis=0), self.subjects)


def make_study(
    space: Space,
    plan: NoisePlan,
    data: Data,
    columns: list[int],
    unit: Int[np.ndarray, " rows"],
    group: Int[np.ndarray, " rows"],
    levels: Levels | None,
    noise_level: int,
) -> Study:
    """Arrange the rows by `unit`, each one's subject. `group` is its place in the conditions."""
    log = np.array(plan.log)[columns]
    (y, constant), reach = scaled_values(data, log), scaled_reach(data, log)
    order = np.lexsort([*y.T, data.times, unit])
    lengths = np.bincount(unit)
    places = np.arange(lengths.max() if lengths.max() < 12 else -(-lengths.max() // 4) * 4)
    rows = order[(np.cumsum(lengths) - lengths)[:, None] + np.minimum(places, lengths[:, None] - 1)]
    used = ~np.isnan(y[rows]) & (places < lengths[:, None])[..., None]

    def flat(table: np.ndarray) -> np.ndarray:
        return table.reshape(len(rows), -1)

    side = np.where(used, data.censoring[rows], 0.0)
    censored = tuple(bool(column.any()) for column in data.censoring.T)
    observation = Observation(tuple(plan.laws[o] for o in columns), censored)
    continuous = observation.continuous(len(columns))
    size = np.where(used & continuous, _sizes(y, log)[rows], 1.0)
    exact = used & (side == 0)
    values = Values(
        flat(np.where(used, y[rows] / size, 0.0)),
        flat(exact),
        flat(side),
        None if reach is None else flat(reach[rows] / size),
    )
    constant -= np.log(size[exact & continuous] * np.sqrt(2 * np.pi)).sum()
    constant += count_constant(space, data, columns)

    layout, own_group = space.layout, group[rows[:, 0]]
    course = space.slots(space.conditions)[1][own_group, len(layout.inputs) + len(layout.effects) :]
    moving = moving_parameters(space)
    noises = tuple(i for i, noise in zip(layout.random, layout.noise, strict=True) if noise)
    free = {*moving, *noises}
    fixed = tuple(i for i in range(len(space.system.parameters)) if i not in free)
    outputs = NoisyOutputs(space.system, plan, noises, fixed)
    curves = Curves(outputs, moving, tuple(columns), observation, noise_level)
    subjects = Subject(data.times[rows], course, flat(size), values)
    heavy = tuple(plan.tails[columns[column]] for column in observation.heavy)
    batch, known = np.zeros(len(rows), int), space.known
    if levels:
        batch, known = levels.batch[rows[:, 0]], np.append(known, True)[levels.tree.inner]
    members = Members(space, own_group, batch, moving, heavy, known)
    return Study(curves, subjects, members, float(constant), rows)


def _sizes(y: np.ndarray, log: np.ndarray) -> np.ndarray:
    """Return each value's size. One far from 0 is still measured finely if all differ little."""
    spread = np.array([np.ptp(c[~np.isnan(c)]) if (~np.isnan(c)).any() else 0 for c in y.T])
    size = np.where((y == 0) | log, spread, np.fmin(np.abs(y), spread))
    return np.where(size > 0, size, np.fmax(np.abs(y), 1e-3))
