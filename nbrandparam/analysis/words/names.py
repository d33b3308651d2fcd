"""Calls parameters, spreads and noises by their plain names."""

from __future__ import annotations

import math

from nbrandparam._display import rounded
from nbrandparam.analysis.findings import Findings
from nbrandparam.analysis.library import card_of
from nbrandparam.analysis.library.template import ADDED, RELATIVE, SIZE
from nbrandparam.inference.differences.result import Differences, groups_in
from nbrandparam.inference.fit.result import (
    Fit,
)
from nbrandparam.inference.profile.result import Profile
from nbrandparam.inference.setup import setup_of
from nbrandparam.population import LogNormal, Noise
from nbrandparam.population.quantity import Quantity

HUGE, HUGE_SIGMA = "over 1,000%", math.log(1 + 10**2) ** 0.5


def called(fit: Fit, parameter: str) -> str:
    """Name a parameter in words, where its meaning is known."""
    card = card_of(fit.problem.model)
    if card and parameter in (ADDED, RELATIVE):
        if parameter == RELATIVE:
            return "the proportional noise"
        both = f"{RELATIVE}.sd" in fit.values
        return "the constant noise" if both else "the measurement noise"
    if card and parameter == SIZE:
        return "the size of the negative binomial, which is lower the more counts scatter,"
    if card is None:
        return parameter
    words = card.meanings[parameter].words
    return f"the {words}" if words == parameter else f"the {words} ({parameter})"


def quantity_of(fit: Fit, name: str) -> Quantity | None:
    """Return a quantity by its name, or the first group's if it has a value for each."""
    quantities = setup_of(fit.problem).space.quantities
    return next((q for q in quantities if name in (q.name, q.name.rpartition("[")[0])), None)


def describe(fit: Fit, quantity: str) -> str:
    """Name a quantity in words, where it is a parameter's location, spread or effect."""
    if (found := quantity_of(fit, quantity)) and found.level:
        return f"the variation in {called(fit, found.parameter)} from one {found.level} to another"
    if found and found.role == "effect":
        term = quantity.removeprefix(f"effect({found.parameter},").removesuffix(")")
        return f"the effect of {term} on {called(fit, found.parameter)}"
    parameter, _, role = quantity.partition(".")
    if parameter not in fit.problem.population or "[" in role:
        return quantity
    if role in ("sd", "sigma") and not isinstance(fit.problem.population[parameter], Noise):
        return f"the variation in {called(fit, parameter)}"
    return quantity if role in ("skew", "df") else called(fit, parameter)


def spread_text(fit: Fit, quantity: str, value: float) -> str:
    """Write a lognormal's spread as a coefficient of variation."""
    found = quantity_of(fit, quantity)
    parameter = found.parameter if found else ""
    if isinstance(fit.problem.population.get(parameter), LogNormal):
        return HUGE if value > HUGE_SIGMA else f"{math.sqrt(math.expm1(value**2)):.0%}"
    if parameter == RELATIVE and card_of(fit.problem.model):
        return f"{value:.1%}"
    return rounded(value)


def capitalised(text: str) -> str:
    """Begin a sentence with some words of ours. A name of the user's stays as it is."""
    return f"T{text[1:]}" if text.startswith("the ") else text


def with_range(value: float, low: float, high: float) -> str:
    """Write "2 (1 to 3)"."""
    return f"{rounded(value)} ({rounded(low)} to {rounded(high)})"


def of_role(found: Findings, *roles: str) -> dict[str, Profile]:
    """Return the profiles of the quantities that have some roles."""
    space = setup_of(found.fit.problem).space
    return {
        k: p for k, p in found.profiles.items() if space.quantities[space.index[k]].role in roles
    }


def assumed_noise(fit: Fit) -> str:
    """Complete "the noise is ..."."""
    if not card_of(fit.problem.model):
        return "of the form in the equations"
    if counts := setup_of(fit.problem).space.system.counts:
        return f"that of {'Poisson' if counts[0] == 'Poisson' else 'negative binomial'} counts"
    kinds = {ADDED: "of constant size", RELATIVE: "in proportion to the level"}
    used = [words for name, words in kinds.items() if f"{name}.sd" in fit.values]
    return (
        " and ".join(f"partly {words}" for words in used)
        if len(used) > 1
        else "".join(used) or "known"
    )


def is_minor_noise(found: Findings, name: str) -> bool:
    """Tell whether one of a template's noises may be 0 while the other is clear."""
    pair = {f"{ADDED}.sd", f"{RELATIVE}.sd"}
    if not card_of(found.fit.problem.model) or name not in pair or not pair <= set(found.profiles):
        return False
    (other,), profile = pair - {name}, found.profiles[name]
    limited = profile.verdict == "one-sided" and profile.stops[1] == "threshold"
    return limited and found.profiles[other].verdict == "identifiable"


def group_name(result: Differences, label: str) -> str:
    """Name a group, as in "Diet 2". A combination of several factors speaks for itself."""
    return label if len(groups_in(result).factors) > 1 else f"{result.condition} {label}"
