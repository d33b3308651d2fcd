"""What shifts a typical value: the levels of an experiment at random, and conditions by effects."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from types import ModuleType
from typing import TypeAlias

import numpy as np

from nbrandparam._arrays import Tensor, TensorT
from nbrandparam._errors import InputError, require_dict, require_name, shown
from nbrandparam._frozen import FrozenDict
from nbrandparam.population.distributions import (
    Constant,
    Distribution,
    LogitNormal,
    LogNormal,
    Mixture,
    Noise,
    Normal,
    check_domain,
)
from nbrandparam.population.values import Estimate, Value, as_value, level

PLAIN, LOG, LOGIT = range(3)  # The scales on which a parameter can be normal.
SCALES = {"lognormal": LOG, "logitnormal": LOGIT}

Numbers: TypeAlias = FrozenDict[str, FrozenDict[str, Value]]
Kinds: TypeAlias = Mapping[str, Sequence[Distribution]]  # Each parameter's, in any mixture.


def shifted(centre: TensorT, step: TensorT, scale: Tensor, xp: ModuleType) -> TensorT:
    """Move centres by steps on their scales; `xp` is NumPy or its JAX twin."""
    curved = xp.where(scale == PLAIN, 0.5, centre)  # The others may be infinite.
    grown = curved * xp.exp(xp.where(scale == PLAIN, 0.0, step))
    grown = grown / xp.where(scale == LOGIT, 1 - curved + grown, 1.0)
    return xp.where(scale == PLAIN, centre + step, grown)


def stretch(centre: TensorT, scale: Tensor, xp: ModuleType = np) -> TensorT:
    """Return how fast centres move with such a step."""
    return xp.where(scale == PLAIN, 1.0, centre * xp.where(scale == LOGIT, 1 - centre, 1.0))


def kinds_of(given: Distribution | Mixture | tuple[Distribution, ...]) -> Sequence[Distribution]:
    """Return the distributions that one parameter has in a population."""
    if isinstance(given, Mixture):
        return list(given.components)
    return given if isinstance(given, tuple) else [given]


def _require_one_scale(name: str, kinds: Kinds, what: str) -> None:
    own = kinds[require_name(name, kinds, "a parameter of this population")]
    if isinstance(own[0], Noise):
        raise InputError(
            f"{name!r} is a noise, so {what} cannot shift it. For a noise that differs between "
            "groups, use rp.Estimate(..., by=...)."
        )
    if len({SCALES.get(kind._family, PLAIN) for kind in own}) > 1:
        raise InputError(f"For {what} to shift {name!r}, its subpopulations need the same family.")


def checked_levels(given: object, kinds: Kinds) -> Numbers:
    """Check the argument `levels`: by condition, the spread that it gives each parameter."""
    levels = {}
    for condition, own in require_dict(given, "levels", "{'Cage': {'r': 0.1}}").items():
        spreads = require_dict(own, f"The level {shown(condition)}", "{'r': 0.1}")
        if not (isinstance(condition, str) and condition and spreads):
            raise InputError(
                "Each level is a condition's name with the spread of at least one parameter, as in "
                f"{{'Cage': {{'r': 0.1}}}}, but got {shown(condition)}: {shown(own)}."
            )
        checked = {}
        for name, value in spreads.items():
            _require_one_scale(name, kinds, "a level")
            if not all(
                isinstance(k, Constant | Normal | LogNormal | LogitNormal) for k in kinds[name]
            ):
                raise InputError(
                    f"A level can shift a constant, or a Normal, LogNormal or LogitNormal "
                    f"parameter, but {name!r} is {type(kinds[name][0]).__name__}."
                )
            label = f"spread({name},{condition})"
            checked[name] = as_value(value, label)
            check_domain(checked[name], "spread", label)
            _refuse_groups(checked[name], label)
        levels[condition] = FrozenDict(checked)
    return FrozenDict(levels)


def checked_effects(given: object, kinds: Kinds) -> Numbers:
    """Check the argument `effects`: by parameter, its terms with their starting values."""
    effects = {}
    for name, own in require_dict(given, "effects", "{'CL': ['WT', 'Sex']}").items():
        _require_one_scale(name, kinds, "an effect")
        terms = [own] if isinstance(own, str) else own
        if not isinstance(terms, Mapping | Sequence) or not all(isinstance(t, str) for t in terms):
            raise InputError(
                f"The effects on {name!r} must be a list of conditions, such as ['WT', 'Sex'], or "
                f"a dict from each to its value, but got {shown(own)}."
            )
        values = terms if isinstance(terms, Mapping) else dict.fromkeys(terms, 0.0)
        checked = {term: as_value(v, f"effect({name},{term})") for term, v in values.items()}
        for term, value in checked.items():
            _refuse_groups(value, f"effect({name},{term})")
        if checked:
            effects[name] = FrozenDict(checked)
    return FrozenDict(effects)


def _refuse_groups(value: Value, label: str) -> None:
    if isinstance(value, Estimate) and value.by:
        raise InputError(f"{label} is common to all groups, so it cannot differ by {value.by!r}.")


def checked_references(given: object) -> FrozenDict[str, float | str]:
    """Check the argument `references`: by condition, the value at which its effects are none."""
    references = require_dict(given, "references", "{'WT': 70, 'Sex': 'F'}")
    return FrozenDict((str(name), level(value)) for name, value in references.items())
