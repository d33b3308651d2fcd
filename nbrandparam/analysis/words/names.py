"""Calls parameters, spreads and noises by their plain names."""

from __future__ import annotations

import math
import re
from collections.abc import Iterable, Sequence

from nbrandparam._display import rounded
from nbrandparam.analysis.findings import Findings
from nbrandparam.analysis.library import card_of
from nbrandparam.analysis.library.template import ADDED, RELATIVE, SIZE
from nbrandparam.analysis.words.numbers import in_parts
from nbrandparam.data.units import composed, with_unit
from nbrandparam.inference.differences.result import Differences, groups_in
from nbrandparam.inference.fit.result import Fit
from nbrandparam.inference.profile.result import Profile
from nbrandparam.inference.setup import setup_of
from nbrandparam.population import LogitNormal, LogNormal, Noise
from nbrandparam.population.quantity import Quantity

HUGE, HUGE_SIGMA = "over 1,000%", math.log(1 + 10**2) ** 0.5


def called(fit: Fit, parameter: str, symbol: bool = False) -> str:
    """Name a parameter in words, where its meaning is known; if asked, with its `symbol` too."""
    card = card_of(fit.problem.model)
    if card and parameter in (ADDED, RELATIVE):
        if parameter == RELATIVE:
            return "the proportional noise"
        both = f"{RELATIVE}.sd" in fit.values
        return "the constant noise" if both else "the measurement noise"
    if card and parameter == SIZE:
        return "the size of the negative binomial (lower where counts scatter more)"
    if card is None or parameter not in card.meanings:
        return parameter
    words = card.meanings[parameter].words
    return f"the {words} ({parameter})" if symbol and words != parameter else f"the {words}"


def unit_in(fit: Fit, formula: str) -> str:
    """Return the unit that a template writes as "y/time", say; nothing if it is not known."""
    units = fit.problem.data.units
    dose = units.get("doses") or units.get("Dose", "")
    return composed(formula, {"y": units.get("y", ""), "time": units.get("time", ""), "dose": dose})


def unit_of(fit: Fit, parameter: str) -> str:
    """Return a parameter's unit; nothing if it is not known."""
    card = card_of(fit.problem.model)
    if card is None or parameter not in (*card.meanings, ADDED):
        return ""
    return unit_in(fit, "y" if parameter == ADDED else card.meanings[parameter].units)


def source_name(fit: Fit, members: Sequence[str]) -> str:
    """Name a source of the variance."""
    if len(members) > 1:
        return f"the correlated parameters ({', '.join(members)})"
    if members[0] in fit.problem.population.levels:
        return f"differences from one {members[0]} to another"
    usual = {"counting": "the chance of counting", "subpopulation": "the subpopulations"}
    return usual.get(members[0], called(fit, members[0]))


def quantity_of(fit: Fit, name: str) -> Quantity | None:
    """Return a quantity by its name, or the first group's if it has a value for each."""
    quantities = setup_of(fit.problem).space.quantities
    return next((q for q in quantities if name in (q.name, q.name.rpartition("[")[0])), None)


def describe(fit: Fit, quantity: str, symbol: bool = False) -> str:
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
    return quantity if role in ("skew", "df") else called(fit, parameter, symbol)


def _as_reported(fit: Fit, quantity: str, values: Iterable[float]) -> tuple[list[float], str]:
    """Return spreads with their unit. A lognormal's is a coefficient of variation, in percent."""
    found = quantity_of(fit, quantity)
    parameter = found.parameter if found else ""
    given = fit.problem.population.get(parameter)
    if isinstance(given, LogNormal):
        sigmas = [value if value <= HUGE_SIGMA else math.inf for value in values]
        return [100 * math.sqrt(math.expm1(sigma**2)) for sigma in sigmas], "%"
    if parameter == RELATIVE and card_of(fit.problem.model):
        return [100 * value for value in values], "%"
    return list(values), "" if isinstance(given, LogitNormal) else unit_of(fit, parameter)


def spread_text(fit: Fit, quantity: str, value: float) -> str:
    """Write one spread, such as a limit, to two digits."""
    (number,), unit = _as_reported(fit, quantity, [value])
    if unit != "%":
        return with_unit(rounded(number, 2), unit)
    return HUGE if number == math.inf else f"{number:.0f}%" if number >= 1 else f"{number:.1g}%"


def spread_parts(fit: Fit, quantity: str, numbers: Sequence[float]) -> tuple[str, str]:
    """Write a spread and its interval. An upper end that is infinite is no limit."""
    reported, unit = _as_reported(fit, quantity, numbers)
    if math.isfinite(reported[2]):
        return in_parts(reported, unit)
    value, low = (spread_text(fit, quantity, number) for number in numbers[:2])
    return value, f"at least {low}" if numbers[1] > 0 else "no upper limit"


def as_size(spread: str) -> str:
    """Complete "it varies by"."""
    return spread if spread.endswith("%") else f"an sd of {spread}"


def spread_numbers(found: Findings, name: str) -> tuple[float, float, float]:
    """Return a spread with its ends. The upper is the highest of all fits tried, or infinite."""
    profile = found.profiles[name]
    limit = found.challenges.limits.get(name, profile.interval[1])
    bounded = profile.verdict != "undetermined" and profile.stops[1] == "threshold"
    return profile.estimate, profile.interval[0], limit if bounded else math.inf


def capitalised(text: str) -> str:
    """Begin a sentence with some words of ours. A name of the user's stays as it is."""
    is_ours = text.startswith(("the ", "a ", "each ", "twice "))
    return text[0].upper() + text[1:] if is_ours else text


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
    """Name a group. A word speaks for itself, and a code needs its column, as in "Diet 2"."""
    is_word = re.search(r"[^\W\d_]{2}", label) and label.lower() not in (
        "yes",
        "no",
        "true",
        "false",
    )
    return label if is_word or len(groups_in(result).factors) > 1 else f"{result.condition} {label}"
