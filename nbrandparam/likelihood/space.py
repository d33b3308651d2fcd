"""The quantities of a problem, and the coordinates in which they are optimised.

There are three views of the same numbers. *Natural* values are what users see. *Working* values
hold each spread as a variance, which keeps its gradient at 0. *Coordinates* are working values
made unit-free: logarithmic where the sign is fixed, `asinh` where it is not, otherwise linear.
"""

from __future__ import annotations

import dataclasses
import functools
from collections.abc import Collection, Mapping
from types import ModuleType
from typing import NamedTuple, TypeVar

import numpy as np
from jaxtyping import Bool, Float, Int

from nbrandparam._arrays import Tensor, TensorT
from nbrandparam._errors import (
    InputError,
    listing,
    require_dict,
    require_name,
    require_number,
    require_type,
    shown,
    suggest,
)
from nbrandparam._frozen import FrozenDict
from nbrandparam._runtime import padded_size
from nbrandparam.data.regimen import EXAMPLE, Doses
from nbrandparam.likelihood.components import excess
from nbrandparam.likelihood.courses import course_of, form_of, has_bolus, padded
from nbrandparam.likelihood.effects import DesignMatrix, conditions_with_effects
from nbrandparam.likelihood.treatment import (
    DOSES,
    Condition,
    Level,
    Steps,
    bare,
    given_level,
    treated,
)
from nbrandparam.model import Model
from nbrandparam.model.course import CourseForm
from nbrandparam.model.model import system_of, texts_of
from nbrandparam.model.system import System
from nbrandparam.model.trees.expression import text_code
from nbrandparam.population.distributions import check_domain
from nbrandparam.population.flatten import Flat
from nbrandparam.population.population import Population, flat_of
from nbrandparam.population.quantity import MOST_CORRELATION, Quantity
from nbrandparam.population.values import Estimate, Value, level_text

T = TypeVar("T")
FLOOR = 1e-6  # An sd this far below its typical size is too small to matter.


class Axes(NamedTuple):
    """The map from coordinates to working values, as arrays for compiled code."""

    log: Bool[Tensor, " quantities"]
    asinh: Bool[Tensor, " quantities"]
    unit: Float[Tensor, " quantities"]
    floor: Float[Tensor, " quantities"]  # For a spread: an sd too small to matter.

    def working(self, u: TensorT, xp: ModuleType) -> TensorT:
        """Map coordinates to working values; `xp` is NumPy or its JAX twin."""
        curved = xp.where(self.log | self.asinh, u, 0.0)
        return self.unit * xp.where(
            self.log, xp.exp(curved), xp.where(self.asinh, xp.sinh(curved), u)
        )

    def slope(self, u: np.ndarray) -> np.ndarray:
        """Return the derivative of each working value in its coordinate."""
        curved = np.where(self.log | self.asinh, u, 0.0)
        return np.asarray(self.unit) * np.where(self.log, np.exp(curved), np.cosh(curved))


def require_conditions(given: Mapping[str, T] | None) -> dict[str, T]:
    """Check a `conditions` argument."""
    return require_dict(given, "conditions", "{'dose': 1}")


def needed_conditions(model: Model, population: Population, offered: Collection[str]) -> list[str]:
    """Check that model and population match, and return the conditions that they use."""
    require_type(model, Model, "model")
    for name in population:
        if name not in model.parameters:
            kind = " It is a state: give its initial value a name." * (name in model.states)
            raise InputError(
                f"The population has a distribution for {name!r}, but the model has no such "
                f"parameter.{kind or suggest(name, model.parameters)} Its parameters are "
                f"{listing(model.parameters, 30)}."
            )
        if name in offered:
            raise InputError(f"{name!r} is both a condition and in the population. Keep one.")
    for name, texts in texts_of(system_of(model)).items():
        if name not in offered:
            raise InputError(
                f"The equations compare {name!r} with {shown(texts[0])}, but no such condition is "
                f"given.{suggest(name, offered)} Add it to conditions=."
            )
    known = {*population, *offered, *model.defaults}
    if missing := [name for name in model.parameters if name not in known]:
        raise InputError(
            f"The population has no distribution for {listing(missing)}. Add one, such as "
            f"{missing[0]!r}: rp.Normal(1, 0.1); or, for a known input, give it in conditions=."
        )
    groups = {q.by: q.name for q in flat_of(population).quantities if q.by}
    for by, name in groups.items():
        if by not in offered:
            raise InputError(
                f"{name} differs by {by!r}, but no such condition is given.{suggest(by, offered)} "
                f"Add conditions={{{by!r}: ...}}."
            )
    used = {*model.parameters, *groups, *conditions_with_effects(population, offered)}
    return [name for name in offered if name in used]


class Space:
    """Every quantity of a population, with one copy per group where it differs by group.

    The number of `individuals` under each condition decides the references of effects.
    """

    def __init__(
        self,
        model: Model,
        population: Population,
        conditions: list[Condition],
        individuals: np.ndarray | None = None,
    ) -> None:
        counts = np.ones(len(conditions), int) if individuals is None else individuals
        self.design = DesignMatrix(population, conditions, counts)
        flat = Flat(population, self.design.effects) if population.effects else flat_of(population)
        self.conditions = conditions
        self.defaults = {
            name: value
            for name, value in model.defaults.items()
            if name not in population and name not in conditions[0]
        }
        self.inputs = [name for name in conditions[0] if name in model.parameters]
        self.inputs += self.defaults
        self.system = system_of(model)
        self.system = self.system_for(conditions)
        self.stops = max(len(course_of(self.system, c)) for c in conditions)
        self.layout = flat.layout(model.parameters, self.inputs)
        self.quantities: list[Quantity] = []
        self._places: list[tuple[str | None, dict[Level | None, int]]] = []
        for quantity in flat.quantities:
            copies = _by_group(quantity, conditions)
            first = len(self.quantities)
            self._places.append((quantity.by, {key: first + i for i, key in enumerate(copies)}))
            self.quantities += copies.values()
        self.hidden = {self._places[slot][1][None] for slot in flat.hidden}
        self.index = {q.name: i for i, q in enumerate(self.quantities)}
        self.free = np.flatnonzero([not q.known for q in self.quantities])
        self.names = tuple(self.quantities[i].name for i in self.free)
        self.swaps = [
            (
                np.array([self._copies(own) for own in slots]),
                np.array([self._copies([w]) for w in weights]),
            )
            for slots, weights in flat.interchangeable()
        ]

        def column(field: str) -> np.ndarray:
            return np.array([getattr(q, field) for q in self.quantities])

        self.start, self.known = column("start"), column("known").astype(bool)
        self.low, self.high = (np.where(self.known, self.start, column(e)) for e in ("low", "high"))
        self.spread = np.isin(column("role"), ["spread"])
        located = np.isin(column("role"), ["location", "median", "tails", "effect"]) & ~self.known
        log = located & (np.sign(self.low) * np.sign(self.high) > 0)
        unit = np.where(log, self.start, self.to_working(column("unit")))
        self.axes = Axes(log, located & ~log, unit, FLOOR * column("unit"))
        self.lower, self.upper = np.sort(self.coordinates(np.stack([self.low, self.high])), axis=0)
        # At a bound of the user's choosing, such as 0, a root or a square may have no useful slope.
        chosen = (
            np.array([_given_bounds(q) for q in self.quantities], bool).reshape(-1, 2).T & located
        )
        self._edges = np.where(unit > 0, chosen, chosen[::-1])

    @functools.cached_property
    def varying(self) -> set[str]:
        """The parameters, other than noises, that have a spread of their own."""
        noises = {
            self.system.parameters[i] for i in np.array(self.layout.random, int)[self.layout.noise]
        }
        spreads = (q for q in self.quantities if q.role == "spread")
        return {q.parameter for q in spreads if not (q.level or q.is_zero)} - noises

    def from_working(self, working: np.ndarray) -> np.ndarray:
        """Undo `to_working`."""
        return np.where(self.spread, np.sqrt(np.abs(working)), working)

    @functools.cached_property
    def _just_inside(self) -> Float[np.ndarray, "2 quantities"]:
        ends = np.stack([self.lower, self.upper])
        margin = 1e-14 * np.where(self.axes.log, 1 + np.abs(ends), np.abs(ends)) + 1e-30
        return np.where(self._edges, ends + margin * [[1], [-1]], [[-np.inf], [np.inf]])

    def off_the_edge(self, u: Float[np.ndarray, "*batch quantities"]) -> np.ndarray:
        """Move coordinates off the user's bounds by too little to change any value."""
        # A profile may lift the bounds, and then lies beyond them on purpose.
        return np.where((u < self.lower) | (u > self.upper), u, u.clip(*self._just_inside))

    def well_inside(self, u: np.ndarray, lower: np.ndarray, upper: np.ndarray) -> np.ndarray:
        """Move the coordinates that are free, and on the user's bounds, clearly inside."""
        size, moved = len(self.start), u.copy()
        room = np.minimum((upper - lower)[:size] / 10, 0.1)
        moved[:size] += room * (self._edges[0] & (u[:size] <= self.lower + 1e-9))
        moved[:size] -= room * (self._edges[1] & (u[:size] >= self.upper - 1e-9))
        return moved

    def _copies(self, slots: list[int]) -> list[int]:
        return [index for slot in slots for index in self._places[slot][1].values()]

    def to_working(self, natural: np.ndarray) -> np.ndarray:
        """Square the spreads."""
        return natural * np.where(self.spread, natural, 1.0)

    def coordinates(self, natural: np.ndarray) -> np.ndarray:
        """Map natural values to coordinates."""
        ratio, axes = self.to_working(natural) / self.axes.unit, self.axes
        with np.errstate(divide="ignore"):
            logged = np.log(np.where(axes.log, np.maximum(ratio, 0), 1.0))
        return np.where(axes.log, logged, np.where(axes.asinh, np.arcsinh(ratio), ratio))

    def natural(self, u: np.ndarray) -> np.ndarray:
        """Map coordinates to natural values, which are exact at a bound."""
        values = self.axes.working(u, np)
        values = np.where(self.spread, np.sqrt(np.abs(values)), values)
        for bound in (self.low, self.high):
            values = np.where(u == self.coordinates(bound), bound, values)
        return values

    def slope(self, u: np.ndarray) -> np.ndarray:
        """Return the derivative of each natural value in its coordinate."""
        values, axes = self.natural(u), self.axes
        slope = np.where(axes.log, values, np.where(axes.asinh, np.hypot(values, axes.unit), 1.0))
        with np.errstate(divide="ignore"):
            return np.where(self.spread, axes.unit / (2 * values), slope)

    def named(self, natural: np.ndarray) -> FrozenDict[str, float]:
        """Name the estimated values."""
        return FrozenDict(zip(self.names, natural[self.free].tolist(), strict=True))

    def vector(self, values: Mapping[str, float] | None, bounded: bool = False) -> np.ndarray:
        """Check values given by name, and fill the gaps with the starting values."""
        natural = self.start.copy()
        if values is not None and not hasattr(values, "items"):
            raise InputError(f"Give values as a dict by name, not {shown(values)}.")
        for name, given in () if values is None else values.items():
            if name not in self.index:
                require_name(name, self.names, "a quantity of this problem")
            quantity, value = self.quantities[self.index[name]], require_number(given, name)
            if quantity.known and value != quantity.start:
                raise InputError(
                    f"{name} is known to be {quantity.start:g}, but got {value:g}. To vary it, "
                    "give it in the population without rp.Known."
                )
            check_domain(value, quantity.role, name)
            if bounded and not quantity.known and not quantity.low <= value <= quantity.high:
                raise InputError(
                    f"{name} = {value:g} lies outside its bounds, {quantity.low:g} to "
                    f"{quantity.high:g}. Widen them with rp.Estimate(..., bounds=...)."
                )
            natural[self.index[name]] = value
        if not self.possible(natural):
            raise InputError(
                "These values are impossible together: a mixture's weights must add up to at "
                "most 1, and correlations must form a positive definite matrix."
            )
        return natural

    def _filling(self, condition: Condition) -> tuple[int, ...]:
        """Return the quantity that fills each of the layout's slots under a condition."""
        return tuple(at[condition[by] if by else None] for by, at in self._places)

    def fillings(self) -> Int[np.ndarray, "groups layout"]:
        """Return the distinct ways in which quantities fill the layout's slots."""
        rows = {self._filling(condition) for condition in self.conditions}
        return np.array(sorted(rows), int)

    def possible(self, natural: np.ndarray, margin: float = -1e-9) -> bool:
        """Tell whether weights and correlations are consistent, by at least `margin`."""
        if not self.layout.constrained:
            return True
        rows = self.fillings()
        return all((excess(self.layout, natural[row], np) <= -margin).all() for row in rows)

    def _number(self, name: str, value: Level) -> float:
        """Return an input as compiled code sees it. For one that changes, its first value."""
        texts = texts_of(self.system).get(name)
        if isinstance(value, str) and not texts:
            raise InputError(
                f"The condition {name!r} enters the equations, so it must be a number, but it has "
                f'the value {value!r}. Compare it with text, as in if({name} == "{value}", a, b), '
                "or for groups use rp.Estimate(..., by=...)."
            )
        if isinstance(value, str):
            return text_code(value)
        if texts:
            raise InputError(
                f"The equations compare {name!r} with the text {shown(texts[0])}, but its values "
                "are numbers. Write the number without quotes."
            )
        assert isinstance(value, float | Steps)
        return value.changes[0].value if isinstance(value, Steps) else value

    def refuse_absent_texts(self) -> None:
        """Refuse a comparison with a text that no individual has, as after a slip in spelling."""
        for name, texts in texts_of(self.system).items():
            present = sorted({v for c in self.conditions if isinstance(v := c[name], str)})
            for text in texts if present else ():
                require_name(text, present, f"a value of {name} in the data")

    def slots(self, conditions: list[Condition]) -> tuple[np.ndarray, np.ndarray]:
        """Return, for each condition, which quantities apply; and the rest of its vector."""
        slots = [self._filling(condition) for condition in conditions]
        entries = [
            [
                *(self._number(name, (self.defaults | c)[name]) for name in self.inputs),
                *self.design.row(c),
            ]
            for c in conditions
        ]
        inputs, system = np.array(entries, float), self.system_for(conditions)
        if system.form != CourseForm():
            courses = [course_of(system, condition) for condition in conditions]
            rows = max(self.stops, *map(len, courses))
            rows = padded_size(rows, 1) if rows <= 8 else -(-rows // 8) * 8
            inputs = np.hstack([inputs, [padded(course, rows) for course in courses]])
        return np.array(slots, int), inputs

    def system_for(self, conditions: list[Condition]) -> System:
        """Return the model in a form that holds some conditions as well as the data's."""
        form = form_of(self.system, conditions)
        return (
            self.system if form == self.system.form else dataclasses.replace(self.system, form=form)
        )

    def has_bolus(self, state: str) -> bool:
        """Tell whether any dose into a state arrives all at once."""
        return any(has_bolus(self.system, condition, state) for condition in self.conditions)

    def gathered(self, vector: np.ndarray, condition: Condition) -> np.ndarray:
        """Return the layout's own vector under one condition, before any effect or level."""
        slots, inputs = self.slots([condition])
        return np.concatenate([vector[slots[0]], inputs[0]])

    def local(self, natural: np.ndarray, condition: Condition) -> np.ndarray:
        """Return the layout's natural values under one condition, for an unknown batch."""
        if not self.layout.levels:
            return self.layout.with_effects(self.gathered(natural, condition))
        values = self.layout.applied(self.gathered(self.to_working(natural), condition))
        spreads = np.flatnonzero(self.spread[list(self._filling(condition))])
        values[spreads] = np.sqrt(values[spreads])
        return values

    def condition(
        self, given: Mapping[str, object] | None, doses: Doses | None = None
    ) -> Condition:
        """Check a condition given by the user. What has only one value may be left out."""
        given, condition = require_conditions(given), {}
        names = [name for name in self.conditions[0] if name != DOSES]
        for name in given:
            require_name(name, names, "a condition that this model uses")
        for name in names:
            present = list(dict.fromkeys(c[name] for c in self.conditions))
            if name not in given and len(present) > 1:
                example = present[0].at(-np.inf) if isinstance(present[0], Steps) else present[0]
                raise InputError(
                    f"Say which {name} is meant, as in conditions={{{name!r}: {example!r}}}."
                )
            condition[name] = given_level(given[name]) if name in given else present[0]
            if condition[name] not in present and any(by == name for by, _ in self._places):
                raise InputError(
                    f"There are estimates for {name} = {listing(present)}, but not for "
                    f"{condition[name]!r}."
                )
        if doses is not None:
            return treated(condition, names, doses)
        if DOSES not in self.conditions[0]:
            return condition
        alike = [c for c in self.conditions if all(c[name] == condition[name] for name in names)]
        # Without their rows' own covariates, doses follow those that are asked for.
        regimens = {bare(c[DOSES]) for c in alike or self.conditions}
        if len(regimens) > 1:
            raise InputError(f"Say which doses are meant, as in doses={EXAMPLE}.")
        return dict(alike[0]) if alike else condition | {DOSES: regimens.pop()}

    def explicit(self, population: Population) -> Population:
        """Return a population with each effect by its column, and the references in force."""
        effects: dict[str, dict[str, Value]] = {}
        for effect in self.design.effects:
            effects.setdefault(effect.parameter, {})[effect.label] = effect.value
        references = {**population.references, **self.design.references}
        return (
            Population(population, effects=effects, references=references)
            if effects
            else population
        )

    def partners(self, index: int) -> list[int]:
        """Return the estimated correlations and skewness that mean nothing without a spread."""
        found: set[int] = set()
        for row in self.fillings():
            for component in self.layout.components:
                for p, part in enumerate(component.parts):
                    if part.spread >= 0 and row[part.spread] == index:
                        slots = [slot for *pair, slot in component.correlations if p in pair]
                        found.update(row[slot] for slot in (*slots, part.skew) if slot >= 0)
        return sorted(int(i) for i in found if not self.known[i])

    def wide_bounds(self) -> tuple[np.ndarray, np.ndarray]:
        """Return coordinates' bounds with every one that was a matter of choice moved far out."""
        lower, upper = self.lower.copy(), self.upper.copy()
        for i in self.free:
            role = self.quantities[i].role
            if role == "spread":
                lower[i], upper[i] = 0, upper[i] * 1e6
            elif role in ("weight", "fraction"):
                lower[i], upper[i] = 0, 1
            elif role == "tails":
                continue  # Its ends stand for the heaviest tails, and for normal ones.
            elif role == "correlation":
                lower[i], upper[i] = -MOST_CORRELATION, 0.999
            else:
                closed = self.axes.asinh[i] & (np.array([lower[i], upper[i]]) == 0)
                lower[i], upper[i] = lower[i] - 7 * ~closed[0], upper[i] + 7 * ~closed[1]
        return np.minimum(lower, self.lower), np.maximum(upper, self.upper)

    def keeps_sign(self, index: int) -> bool:
        """Tell whether a quantity's sign is fixed only by its default bounds."""
        q = self.quantities[index]
        chosen = _given_bounds(q)[q.start < 0]
        return q.role == "location" and bool(self.axes.log[index]) and not chosen

    def at_chosen_bound(self, u: np.ndarray) -> list[int]:
        """Return the quantities that sit on a bound which is not a limit of what is possible."""
        lower, upper = self.wide_bounds()
        stuck = ((u <= self.lower + 1e-9) & (lower < self.lower)) | (
            (u >= self.upper - 1e-9 * (1 + np.abs(self.upper))) & (upper > self.upper)
        )
        return [int(i) for i in np.flatnonzero(stuck)]


def _given_bounds(quantity: Quantity) -> list[bool]:
    """Tell whether the user chose the lower and the upper bound."""
    bounds = quantity.given.bounds if isinstance(quantity.given, Estimate) else None
    return [end is not None for end in bounds or (None, None)]


def _by_group(quantity: Quantity, conditions: list[Condition]) -> dict[Level | None, Quantity]:
    if not (by := quantity.by):
        return {None: quantity}
    given = quantity.given
    assert isinstance(given, Estimate)
    groups = {group for c in conditions if isinstance(group := c[by], float | str)}
    if any(isinstance(condition[by], Steps) for condition in conditions):
        raise InputError(
            f"{quantity.name} differs by {by!r}, which must then be constant within a subject, but "
            f"it changes. Use it in the equations instead, as in if({by} == 1, a, b). If one name "
            'serves several individuals, pass subject=["group", "id"].'
        )
    copies: dict[Level | None, Quantity] = {}
    for group in sorted(groups, key=lambda g: (isinstance(g, str), g)):
        if isinstance(given.value, dict) and group not in given.value:
            raise InputError(
                f"{quantity.name} has starting values for {by} = {listing(given.value)}, but "
                f"none for {group!r}."
            )
        copies[group] = dataclasses.replace(
            quantity,
            name=f"{quantity.name}[{by}={level_text(group)}]",
            start=given.value[group] if isinstance(given.value, dict) else given.value,
        )
    if len(copies) > 100:
        raise InputError(
            f"{quantity.name} would need an estimate for each of {len(copies)} values of {by!r}, "
            "and the limit is 100. Put a continuous condition in the equations instead."
        )
    return copies
