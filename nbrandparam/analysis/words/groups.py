"""Gives the tests of the groups, and the parameters and spreads in which they differ."""

from __future__ import annotations

import math

import numpy as np

from nbrandparam._display import joined, p_text
from nbrandparam.analysis.findings import Findings
from nbrandparam.analysis.words.names import describe, group_name, spread_text
from nbrandparam.analysis.words.numbers import precise
from nbrandparam.inference.differences.result import Differences, groups_in

MOST_CONTRASTS = 6


def untested(found: Findings) -> list[str]:
    """Say why the data's groups have no test."""
    if result := found.choice.differences:
        return [f"Whether {result.condition} matters could not be tested reliably."]
    factors = found.choice.terms.roles.factors
    return [f"The groups of {name} were pooled, and not compared." for name in factors]


def test_sentences(found: Findings) -> list[str]:
    """Give the tests in full, and the clearest contrasts."""
    result = found.choice.differences
    if result is None or math.isnan(result.p_value):
        return []
    sentences = [
        f"The test of {result.condition} gave a likelihood ratio of {result.statistic:.1f} on "
        f"{result.degrees_of_freedom} degrees of freedom ({p_text(result.p_value)})."
    ]
    for term, p_value in result.terms.items():
        if term not in groups_in(result).factors and not math.isnan(p_value):
            sentences.append(f"Over all parameters, the interaction {term} had {p_text(p_value)}.")
    if found.choice.apart:
        return sentences + contrast_sentences(result)
    strongest = _contrasts(result)[:1]
    return sentences + [f"The strongest sign of a difference: {text}." for _, text in strongest]


def contrast_sentences(result: Differences) -> list[str]:
    """List the parameters that clearly differ."""
    clear = [text for strength, text in _contrasts(result) if strength > 1]
    if not clear:
        return ["No single parameter's difference was clear, once their number was allowed for."]
    if len(clear) > MOST_CONTRASTS:
        clear[MOST_CONTRASTS:] = [f"and {len(clear) - MOST_CONTRASTS} more"]
    return [f"Allowing for the number of comparisons: {'; '.join(clear)}."]


def main_effects(result: Differences) -> list[str]:
    """Give the test of each of several factors."""
    factors = groups_in(result).factors
    tested = {name: p for name in factors if not math.isnan(p := result.terms.get(name, math.nan))}
    parts = [
        f"{name} {'mattered' if p < 0.05 else 'did not clearly matter'} ({p_text(p)})"
        for name, p in tested.items()
    ]
    others = "factor" if len(factors) == 2 else "factors"
    return [f"Averaged over the other {others}, {joined(parts)}."] if parts and factors[1:] else []


def spread_sentences(found: Findings) -> list[str]:
    """Say if individuals vary more in some groups, and where that is clearest."""
    spreads, result = found.spreads, found.choice.differences
    if not (spreads and result and spreads.p_value < 0.05):
        return []

    def inequality(name: str) -> float:
        values = spreads.values[name].values()
        common = result.fit.values[name]
        return (max(values) + common) / (min(values) + common)

    name = max(spreads.values, key=inequality)
    own = spreads.values[name]
    ends = [
        f"{spread_text(result.fit, name, own[g])} in {group_name(result, g)}"
        for g in (min(own, key=own.__getitem__), max(own, key=own.__getitem__))
    ]
    return [
        f"The groups' spreads differed ({p_text(spreads.p_value)}): {describe(result.fit, name)} "
        "was "
        f"{joined(ends)}. The other tests and intervals assume equal spreads."
    ]


def small_groups(found: Findings) -> list[str]:
    """Return the warnings that belong to the test of the groups alone."""
    result = found.choice.differences
    own = [] if result is None or math.isnan(result.p_value) else result.warnings
    return [warning for warning in own if result and warning not in result.fit.warnings]


def _contrasts(result: Differences) -> list[tuple[float, str]]:
    """Word each comparison, the strongest first. Above 1, its interval excludes no change."""
    table, found = result.table(), []
    first = table.index[0][1]
    for (quantity, group), row in table.iterrows():
        word = "difference" if math.isnan(row.get("ratio", math.nan)) else "ratio"
        value, low, high = numbers = [
            row.get(f"{word}{end}", math.nan) for end in ("", " low", " high")
        ]
        if not low < high:
            continue
        if word == "ratio":
            size, least, most = precise(numbers, null=1)
            size += " times"
        else:
            size, least, most = precise(numbers if value > 0 else [-value, -high, -low])
            size += " above" if value > 0 else " below"
        middle, _, top = np.log(numbers) if word == "ratio" else numbers
        text = (
            f"in {group_name(result, group)}, {describe(result.fit, quantity)} was {size} that in "
            f"{group_name(result, first)} ({least} to {most})"
        )
        found.append((abs(middle) / (top - middle), text))
    return sorted(found, reverse=True)
