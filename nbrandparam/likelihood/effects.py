"""Turns a population's effects into the columns of one design matrix.

A factor gets a column for each of its values but the reference. A positive number gets its
logarithm, relative to the reference, and so acts as a power on a lognormal parameter. Any other
number is taken as it is. A column of an interaction is a product of those.
"""

from __future__ import annotations

import itertools
import math
import re
from collections.abc import Collection, Iterable, Mapping, Sequence
from typing import NamedTuple

import numpy as np

from nbrandparam._errors import InputError, listing, require_name, shown
from nbrandparam.data.controls import control_first
from nbrandparam.likelihood.treatment import Condition, Steps
from nbrandparam.population.flatten import Effect
from nbrandparam.population.population import Population
from nbrandparam.population.values import Value, level_text

MOST_VALUES = 100  # Of a factor.


class Part(NamedTuple):
    """One condition in a term. With a `value`, it is 1 there and 0 elsewhere."""

    condition: str
    value: str | None = None

    def __str__(self) -> str:
        return self.condition if self.value is None else f"{self.condition}={self.value}"


def parts_of(term: str, offered: Collection[str]) -> list[Part]:
    """Read "A", "A:B" or "A=x:B". A condition's own name may hold either sign."""
    if term in offered:
        return [Part(term)]
    parts, rest = [], term
    while rest:
        starts = [name for name in offered if re.match(f"{re.escape(name)}($|[:=])", rest)]
        if not starts:
            require_name(re.split("[:=]", rest)[0], offered, "a condition of the data")
        name = max(starts, key=len)
        others = "|".join(map(re.escape, offered))
        found = re.match(f"(?:=(.*?))?(?:$|:(?=(?:{others})($|[:=])))", rest[len(name) :])
        if found is None:
            require_name(
                re.split("[:=]", rest[len(name) + 1 :])[0], offered, "a condition of the data"
            )
        assert found is not None
        parts.append(Part(name, found[1]))
        rest = rest[len(name) + found.end() :]
    return parts


def conditions_with_effects(population: Population, offered: Collection[str]) -> list[str]:
    """Return the conditions that a population's effects use."""
    terms = (term for own in population.effects.values() for term in own)
    return list(dict.fromkeys(part.condition for t in terms for part in parts_of(t, offered)))


def level_conditions(population: Population, offered: Collection[str]) -> list[str]:
    """Return the conditions that a population's levels use."""
    parts = (part for level in population.levels for part in parts_of(level, offered))
    return list(dict.fromkeys(part.condition for part in parts))


class DesignMatrix:
    """The effects of a population, under the conditions that so many `individuals` each have."""

    def __init__(
        self, population: Population, conditions: Sequence[Condition], individuals: np.ndarray
    ) -> None:
        self._given, self._conditions = population.references, conditions
        self._individuals = individuals
        self.references: dict[str, float | str] = {}
        self.effects: list[Effect] = []
        self._columns: list[tuple[Part, ...]] = []
        for parameter, terms in population.effects.items():
            values: dict[tuple[Part, ...], Value] = {}
            # A value for one column overrules that for its whole term.
            for term in sorted(terms, key=lambda term: term.count("=")):
                choices = map(self._columns_of, parts_of(term, conditions[0]))
                values |= dict.fromkeys(itertools.product(*choices), terms[term])
            for parts, value in sorted(values.items(), key=lambda item: len(item[0])):
                self._columns.append(parts)
                reach = np.ptp([self._entry(parts, condition) for condition in conditions])
                label = ":".join(map(str, parts))
                self.effects.append(Effect(parameter, label, value, float(reach) or 1.0))

    def _values(self, name: str) -> list[float | str]:
        values = [condition[name] for condition in self._conditions]
        if any(isinstance(value, Steps) for value in values):
            raise InputError(
                f"An effect needs {name!r} to be constant within a subject, but it changes. Use it "
                "in the equations, or make the periods a level."
            )
        return [value for value in values if isinstance(value, float | str)]

    def _columns_of(self, part: Part) -> list[Part]:
        name, values = part.condition, self._values(part.condition)
        if part.value is not None:
            return [part]
        if isinstance(values[0], str):
            present = control_first(set(values))
            if len(present) > MOST_VALUES:
                raise InputError(
                    f"{name!r} has {len(present)} values, and an effect allows {MOST_VALUES}. If "
                    "they are batches, make it a level."
                )
            first = self.references[name] = self._given.get(name, present[0])
            return [Part(name, str(value)) for value in present if value != first]
        usual = float(np.median(np.repeat(values, self._individuals))) if min(values) > 0 else 0.0  # type: ignore[operator]
        reference = self.references[name] = self._given.get(name, usual)
        if isinstance(reference, str) or reference < 0:
            raise InputError(
                f"The reference of {name!r} must be a number above 0 for a power, or 0 for a "
                f"straight line, but got {shown(reference)}."
            )
        return [part]

    def _factor(self, part: Part, value: object) -> float:
        if part.value is not None:
            assert isinstance(value, float | str)
            return float(level_text(value) == part.value)
        reference = self.references[part.condition]
        assert isinstance(reference, float)
        if not isinstance(value, float) or (reference and value <= 0):
            raise InputError(
                f"{part.condition!r} acts as a power about {reference:g}, so it must be a number "
                f"above 0, but got {shown(value)}."
                if reference
                else f"{part.condition!r} must be a number, but got {shown(value)}."
            )
        return math.log(value / reference) if reference else value

    def _entry(self, parts: Iterable[Part], condition: Condition) -> float:
        return math.prod(self._factor(part, condition[part.condition]) for part in parts)

    def row(self, condition: Condition) -> list[float]:
        """Return what each effect is multiplied by under a condition."""
        return [self._entry(parts, condition) for parts in self._columns]

    def describe(self) -> str:
        """Say whom the typical values describe, if there are effects."""
        pairs = [f"{name} = {level_text(value)}" for name, value in self.references.items()]
        text = f"Typical values are those at {', '.join(pairs)}." if pairs else ""
        powers = [k for k, v in self.references.items() if isinstance(v, float) and v > 0]
        return (
            f"{text} The effect of {listing(powers)} is that of its logarithm." if powers else text
        )

    def refuse_confounded(self, groups: Mapping[str, str]) -> None:
        """Refuse an effect that others would mimic, or the typical values by any `groups`."""
        rows = np.array([self.row(condition) for condition in self._conditions])
        for parameter in dict.fromkeys(effect.parameter for effect in self.effects):
            by = [
                str(c[groups[parameter]]) if parameter in groups else "" for c in self._conditions
            ]
            taken, names = 1.0 * (np.array(by)[:, None] == np.unique(by)), list[str]()
            for effect, column in zip(self.effects, rows.T, strict=True):
                if effect.parameter != parameter or effect.known:
                    continue
                wider = np.column_stack([taken, column / effect.reach])
                if np.linalg.matrix_rank(wider, 1e-8) < wider.shape[1]:
                    others = listing(names) if names else "the groups"
                    why = f"it goes wholly with {others}" if np.ptp(column) else "all have the same"
                    raise InputError(
                        f"These data cannot tell {effect.name}, since {why}. Leave out that effect."
                    )
                taken = wider
                names.append(effect.label)
