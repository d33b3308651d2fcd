"""Gives the parameters' typical values, their correlations and the noise."""

from __future__ import annotations

from nbrandparam._display import joined
from nbrandparam.analysis.correlations import Search
from nbrandparam.analysis.findings import Findings
from nbrandparam.analysis.words.names import (
    called,
    capitalised,
    describe,
    group_name,
    is_minor_noise,
    of_role,
    spread_numbers,
    spread_parts,
    spread_text,
    unit_of,
)
from nbrandparam.analysis.words.numbers import with_range
from nbrandparam.data.individuals import count_individuals
from nbrandparam.data.wording import noun_of
from nbrandparam.population import Noise
from nbrandparam.population.quantity import LOCATIONS

WIDE = 10  # An interval so many times its estimate determines nothing.


def typical_sentences(found: Findings) -> list[str]:
    """Give the typical values that the data determine."""
    fit, noun = found.fit, noun_of(found.fit.problem.data)

    def was(name: str, *numbers: float) -> str:
        unit = unit_of(fit, name.partition(".")[0])
        return f"{describe(fit, name, symbol=True)} was {with_range(numbers, unit)}"

    known = [
        was(name, profile.estimate, *profile.interval)
        for name, profile in of_role(found, *LOCATIONS).items()
        if profile.verdict == "identifiable"
    ]
    who = f"this {noun}" if count_individuals(fit.problem.data) == 1 else f"a typical {noun}"
    sentences = [f"For {who}, {joined(known)}."] if known else []
    if found.groups:
        table = found.groups.table()
        first = table.index[0][1]
        own = [
            was(str(name), row.estimate, row.low, row.high)
            for name, row in table.xs(first, level="group").iterrows()
            if row.high - row.low < WIDE * abs(row.estimate)
        ]
        if own:
            sentences.append(f"For {who} of {group_name(found.groups, first)}, {joined(own)}.")
    return sentences


def noise_sentences(found: Findings) -> list[str]:
    """Give the noises that the data determine."""
    fit, clear, minor = found.fit, [], []
    for name, profile in of_role(found, "spread").items():
        parameter = name.partition(".")[0]
        if not isinstance(fit.problem.population.get(parameter), Noise):
            continue
        label, numbers = (
            name if "[" in name else called(fit, parameter),
            spread_numbers(found, name),
        )
        if profile.verdict == "identifiable":
            value, ends = spread_parts(fit, name, numbers)
            clear.append(f"{label} had an sd of {value} ({ends})")
        elif is_minor_noise(found, name):
            limit = spread_text(fit, name, numbers[2])
            minor.append(f"{label}, if there was any, had an sd of at most {limit}")
    if not clear + minor:
        return []
    text = joined(clear + minor)
    return [f"{capitalised(text)}." if text.startswith("the ") else f"The noise {text}."]


def correlation_sentences(found: Findings) -> list[str]:
    """Say which parameters go together."""
    fit, search, sentences = found.fit, found.choice.links[found.choice.name], []
    for first, second in fit.problem.population.correlations:
        profile = found.profiles.get(f"corr({first},{second})")
        if profile is None or profile.verdict in ("undetermined", "unidentifiable"):
            continue
        (low, high), a, b = profile.interval, called(fit, first), called(fit, second)
        size = f"correlation {profile.estimate:.2f}, {low:.2f} to {high:.2f}"
        way = "higher" if profile.estimate > 0 else "lower"
        sentences.append(
            f"Where {a} was higher, {b} tended to be {way} ({size})."
            if low * high > 0
            else f"It is not clear that {a} goes with {b} ({size})."
        )
    if search is Search.FAILED:
        sentences.append("Some correlations between the parameters could not be tested reliably.")
    elif search is Search.TOO_FEW:
        sentences.append("The parameters were taken to vary independently of each other.")
    elif search is Search.DONE and not any(name.startswith("corr(") for name in fit.values):
        sentences.append("No correlation between the parameters was shown.")
    return sentences
