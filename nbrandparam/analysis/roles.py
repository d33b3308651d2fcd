"""Tells what each of the data's conditions is: an input, a batch, a group or a covariate."""

from __future__ import annotations

from collections.abc import Collection, Sequence
from dataclasses import dataclass, field

import numpy as np
import pandas as pd

from nbrandparam._errors import InputError
from nbrandparam.data import Data, names
from nbrandparam.data.dataset import changing_conditions, without_conditions
from nbrandparam.data.individuals import (
    MOST_GROUPS,
    count_individuals,
    individual_of,
    is_summary,
    look_measured,
)
from nbrandparam.likelihood.effects import parts_of
from nbrandparam.likelihood.grouping import rank_rows
from nbrandparam.likelihood.levels.nesting import lies_within
from nbrandparam.population import Constant, LogitNormal, LogNormal, Normal, Population
from nbrandparam.population.population import flat_of, shared_parameters


@dataclass
class Roles:
    """The conditions by role, and what the answer must say of how they were taken."""

    data: Data  # Without the conditions that only number repeated measurements.
    levels: list[str] = field(default_factory=list)
    factors: list[str] = field(default_factory=list)
    covariates: list[str] = field(default_factory=list)
    notes: list[str] = field(default_factory=list)
    cautions: list[str] = field(default_factory=list)

    def codes(self, conditions: Sequence[str]) -> np.ndarray:
        """Return a code for each row's values of some conditions."""
        return rank_rows([self.data.conditions[name] for name in conditions], len(self.data))[0]

    def count(self, conditions: Sequence[str]) -> int:
        """Return how many combinations of some conditions occur."""
        return int(self.codes(conditions).max()) + 1

    def parts(self, level: str) -> list[str]:
        """Return the conditions that a level joins."""
        return [part.condition for part in parts_of(level, self.data.conditions)]

    def within(self, fine: Sequence[str], coarse: Sequence[str]) -> bool:
        """Tell whether some conditions decide some others."""
        return lies_within(self.codes(fine), self.codes(coarse))


def _is_measured(data: Data, name: str) -> bool:
    """Tell whether a number was measured, as a weight is, and not assigned to whole groups."""
    column = data.conditions[name]
    if column.dtype.kind != "f":
        return False
    sizes = pd.Series(individual_of(data)).groupby(column).nunique()
    are_many = len(sizes) > min(MOST_GROUPS, count_individuals(data) / 2)
    return are_many or (not is_summary(data) and look_measured(sizes.to_numpy()))


def _batches_by_name(roles: Roles, free: Sequence[str]) -> list[str]:
    """Return the conditions that are named like batches or occasions, the widest first."""
    data, changing = roles.data, changing_conditions(roles.data)
    found = [name for name in free if name in changing and names.is_named(names.OCCASION, name)][:1]
    for name in (name for name in free if name not in changing):
        restates_time = lies_within(roles.codes([name]), data.times) and lies_within(
            data.times, roles.codes([name])
        )
        if names.batch_rank(name) is not None and not restates_time:
            found.append(name)
    return sorted(found, key=lambda name: (names.batch_rank(name) or 0, roles.count([name])))


def _divides(roles: Roles, name: str, others: Sequence[str]) -> bool:
    """Tell whether a condition divides each group of another, as cages divide treatments."""
    own = pd.Series(roles.codes([name]))
    return any(
        roles.within([name], [other]) and own.groupby(roles.codes([other])).nunique().min() > 1
        for other in others
    )


def _add_factor(roles: Roles, name: str) -> None:
    """Take a condition as a factor, unless it says nothing new or makes too many groups."""
    for other in roles.factors:
        if roles.within([other], [name]):
            if roles.count([other]) == roles.count([name]):
                roles.cautions.append(
                    f"Each {other} has a {name} of its own, so the two cannot be told apart. What "
                    f"is said of {other} could as well be due to {name}."
                )
            else:
                roles.notes.append(
                    f"{name} follows from {other}, so it was not compared by itself."
                )
            return
    for other in [other for other in roles.factors if roles.within([name], [other])]:
        roles.factors.remove(other)
        roles.notes.append(f"{other} follows from {name}, so it was not compared by itself.")
    if roles.count([*roles.factors, name]) <= min(MOST_GROUPS, count_individuals(roles.data) / 2):
        roles.factors.append(name)
    elif roles.count([name]) <= MOST_GROUPS:
        roles.notes.append(
            f"The groups of {name} were pooled, and not compared, since a test needs at least two "
            "individuals in each."
        )
    else:
        roles.notes.append(f"{name} was not used: it has too many values to be a group.")


def _add_level(roles: Roles, name: str, automatic: bool) -> None:
    """Take a batch as a level, unless it is just the individual or just the treatment."""
    data, parts = roles.data, roles.parts(name)
    above = not set(parts) & set(changing_conditions(data))
    for factors in (*([factor] for factor in roles.factors), roles.factors):
        if factors and roles.within(parts, factors) and roles.within(factors, parts):
            groups = " and ".join(factors)
            roles.cautions.append(
                f"Each {groups} has a {name} of its own, so the two cannot be told apart. What is "
                f"said of {groups} could as well be due to {name}."
            )
            return
    for wider in [level for level in roles.levels if above and automatic]:
        others = roles.parts(wider)
        if set(others) & set(changing_conditions(data)):
            continue
        if not (roles.within(parts, others) or roles.within(others, parts)):
            roles.notes.append(f"{name} was taken to be numbered afresh within each {wider}.")
            name, parts = f"{wider}:{name}", [*others, *parts]
        if roles.count(parts) == roles.count(others):
            roles.notes.append(f"{name} makes the same batches as {wider}.")
            return
    if above and roles.count(parts) >= count_individuals(data):
        roles.notes.append(f"Each {name} has one individual, so its effect is part of theirs.")
        return
    roles.levels.append(name)
    if names.is_named(names.HOUSING, name) and not roles.within(parts, roles.factors):
        roles.cautions.append(
            f"Each {name} was taken to hold individuals of several groups. If it is only numbered "
            "afresh in each group, give each a name of its own: the p-values are then too small."
        )


def roles_of(data: Data, used: Collection[str], levels: str | Sequence[str] | None) -> Roles:
    """Sort the conditions that a model has not `used`. The `levels` go by name, unless given."""
    if not (levels is None or isinstance(levels, Sequence)):
        raise InputError(f"levels must be a list of conditions, such as ['Cage'], not {levels!r}.")
    given = [levels] if isinstance(levels, str) else list(dict.fromkeys(levels or ()))
    taken = {part.condition for name in given for part in parts_of(name, data.conditions)}
    free = [
        k for k, v in data.conditions.items() if k not in {*used, *taken} and len(np.unique(v)) > 1
    ]
    repeats = [
        k for k in changing_conditions(data) if k in free and names.is_named(names.REPLICATE, k)
    ]
    roles = Roles(without_conditions(data, repeats) if repeats else data)
    roles.notes += [
        f"The values of each {k} were taken as repeats of one measurement." for k in repeats
    ]
    free = [name for name in free if name not in repeats]

    batches = _batches_by_name(roles, free) if levels is None else given
    rest = [name for name in free if name not in batches]
    for name in rest:
        if name in changing_conditions(roles.data):
            roles.notes.append(f"{name} changes within subjects, and the model does not use it.")
        elif _is_measured(data, name):
            roles.covariates.append(name)
        elif levels is None and _divides(roles, name, rest):
            batches.append(name)
        else:
            _add_factor(roles, name)
    for name in batches:
        _add_level(roles, name, levels is None)
    return roles


def with_levels(population: Population, levels: Sequence[str]) -> Population:
    """Let some levels shift each parameter that varies; or if none does, each constant."""
    sizes = {q.name: abs(q.start) or q.unit for q in flat_of(population).quantities if not q.known}
    varying, constant = {}, {}
    for name, given in shared_parameters(population).items():
        spread = sizes.get(f"{name}.sigma", sizes.get(f"{name}.sd"))
        if isinstance(given, Normal | LogNormal | LogitNormal) and spread:
            varying[name] = spread / 2
        elif isinstance(given, Constant) and name in sizes:
            constant[name] = sizes[name] / 10
    if levels and not (varying or constant):
        raise InputError(
            f"{levels[0]!r} cannot be a level, since no parameter is constant, Normal or "
            "LogNormal. "
            "Pass levels=[] to compare its values as groups."
        )
    added = dict.fromkeys(levels, varying or constant)
    return Population(population, levels=added | dict(population.levels))
