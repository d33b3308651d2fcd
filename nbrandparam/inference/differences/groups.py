"""Sets up a comparison: which groups there are, and the problems with and without them."""

from __future__ import annotations

import dataclasses
import itertools
from collections.abc import Mapping, Sequence
from typing import NamedTuple, TypeAlias

import numpy as np

from nbrandparam._errors import InputError, listing, require_name, shown
from nbrandparam.data import Data
from nbrandparam.data.controls import control_first
from nbrandparam.data.dataset import with_combined
from nbrandparam.inference.fit.result import Fit, asked_problem
from nbrandparam.inference.problem import Problem
from nbrandparam.inference.setup import setup_of
from nbrandparam.likelihood.effects import parts_of
from nbrandparam.likelihood.grouping import column_texts
from nbrandparam.population import Population
from nbrandparam.population.population import flat_of
from nbrandparam.population.quantity import LOCATIONS
from nbrandparam.population.spec import mapped
from nbrandparam.population.values import Estimate, Value, level_text, starts

Reference: TypeAlias = str | float | Sequence[str | float] | Mapping[str, str | float] | None


class Groups(NamedTuple):
    """The combinations of some `factors` that occur, the control's first."""

    factors: tuple[str, ...]
    cells: tuple[tuple[str, ...], ...]

    @property
    def condition(self) -> str:
        """The condition that has a value for each."""
        return " and ".join(self.factors)

    @property
    def labels(self) -> list[str]:
        """Those values, as text."""
        return ["/".join(cell) for cell in self.cells]

    def marked(self, data: Data) -> Data:
        """Return the data with that condition."""
        return data if self.condition in data.conditions else with_combined(data, self.factors)

    def rows(self, data: Data) -> list[np.ndarray]:
        """Mark each one's rows."""
        texts = column_texts(self.marked(data).conditions[self.condition])
        return [texts == label for label in self.labels]


def _controls(values: Mapping[str, list[str]], reference: Reference) -> dict[str, str]:
    """Return, by factor, any control that was named."""
    if isinstance(reference, Mapping):
        named = {
            require_name(k, values, "a condition that is compared"): v for k, v in reference.items()
        }
        return {
            k: require_name(level_text(v), values[k], f"a value of {k}") for k, v in named.items()
        }
    if reference is None:
        return {}
    given = [reference] if isinstance(reference, str | float | int | np.number) else reference
    texts, found = list(map(level_text, given)), {}
    every = [text for own in values.values() for text in own]
    if len(texts) == 1 and texts[0] not in every and len(values) > 1:
        texts = texts[0].split("/")  # As in the table.
    for text in texts:
        require_name(text, every, f"a value of {' or '.join(values)}")
        owners = [name for name, own in values.items() if text in own and name not in found]
        if not owners or (len(owners) > 1 and len(texts) < len(values)):
            raise InputError(
                f"Say whose control {shown(text)} is, as in "
                f"reference={{{next(iter(values))!r}: ...}}."
            )
        found[owners[0]] = text
    return found


def groups_of(data: Data, condition: str | Sequence[str], reference: Reference) -> Groups:
    """Find the groups of one condition or several. A control comes first, by name if need be."""
    listed = [condition] if isinstance(condition, str) else list(dict.fromkeys(condition))
    if not listed:
        raise InputError("Name at least one condition to compare.")
    values = {}
    for name in listed:
        column = data.conditions[require_name(name, data.conditions, "a condition of the data")]
        values[name] = list(map(level_text, control_first(np.unique(column).tolist())))
        if len(values[name]) < 2:
            raise InputError(f"{name!r} is {values[name][0]} in every row, so there are no groups.")
    for name, control in _controls(values, reference).items():
        values[name].sort(key=control.__ne__)
    present = set(
        zip(*(column_texts(data.conditions[name]).tolist() for name in listed), strict=True)
    )
    for first, second in itertools.permutations(range(len(listed)), 2):
        if len({(cell[first], cell[second]) for cell in present}) == len(values[listed[first]]):
            raise InputError(
                f"Each {listed[first]} has just one {listed[second]}, so their effects cannot be "
                f"told apart. Compare one of {listing(listed)}; if {listed[first]} names batches, "
                "make it a level."
            )
    cells = sorted(
        present,
        key=lambda cell: [own.index(v) for own, v in zip(values.values(), cell, strict=True)],
    )
    return Groups(tuple(listed), tuple(cells))


def chosen_quantities(
    fit: Fit, condition: str, names: str | Sequence[str] | None, spreads: bool = False
) -> list[str]:
    """Return the quantities that are to have a value for each group.

    A parameter's name stands for its location, or with `spreads` for its spread.
    """
    free = [q for q in flat_of(fit.problem.population).quantities if not (q.known or q.level)]
    usual = [q for q in free if q.role in LOCATIONS]
    if spreads:
        varying = setup_of(fit.problem).space.varying
        usual = [q for q in free if q.role == "spread" and q.parameter in varying]
    if names is None:
        chosen = [q.name for q in usual if q.by in (None, condition)]
    else:
        chosen = []
        for name in [names] if isinstance(names, str) else names:
            own = [q.name for q in usual if q.parameter == name]
            chosen += own or [require_name(name, [q.name for q in free], "an estimated quantity")]
    if not chosen:
        raise InputError("There is no estimated quantity that could differ between the groups.")
    for q in free:
        if q.name in chosen and q.by not in (None, condition):
            raise InputError(
                f"{q.name} already differs by {q.by!r}. To compare every combination, fit it "
                "without that, and name both conditions in a list."
            )
    return list(dict.fromkeys(chosen))


def regrouped(fit: Fit, groups: Groups, names: Sequence[str], apart: bool) -> Problem:
    """Return the fit's problem with some quantities `apart` by group, or with them in common.

    The groups take the place of any effects of their factors on those quantities.
    """
    old, data = fit.problem.population, groups.marked(fit.problem.data)
    quantities, by = (
        {q.name: q for q in flat_of(old).quantities},
        groups.condition if apart else None,
    )

    def change(name: str, value: Value) -> Value:
        if name not in names or quantities[name].by == by:
            return value
        given = value if isinstance(value, Estimate) else Estimate(value)
        return dataclasses.replace(given, value=starts(given)[0], by=by)

    def is_other(term: str) -> bool:
        return any(part.condition not in groups.factors for part in parts_of(term, data.conditions))

    located = {quantities[name].parameter for name in names if quantities[name].role in LOCATIONS}
    effects = {
        parameter: {
            term: v for term, v in own.items() if parameter not in located or is_other(term)
        }
        for parameter, own in old.effects.items()
    }
    # An exact fit stays exact, so that the two likelihoods can be compared.
    base = fit.problem if fit.method == "exact" else asked_problem(fit)
    return base.replace(population=Population(mapped(old, change), effects=effects), data=data)
