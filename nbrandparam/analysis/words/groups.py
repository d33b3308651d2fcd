"""Says whether, and how, the groups differ."""

from __future__ import annotations

import math

import numpy as np

from nbrandparam._display import p_text, rounded
from nbrandparam.analysis.findings import Findings
from nbrandparam.analysis.words.names import (
    describe,
)
from nbrandparam.inference.differences.result import Differences

MOST_CONTRASTS = 6


def group_sentences(found: Findings) -> list[str]:
    """Give the test of the groups, and their clearest contrasts."""
    result = found.choice.differences
    if result is None:
        return [
            f"The groups of {name} were pooled, and not compared{why}."
            for name, why in found.choice.pooled.items()
        ]
    if math.isnan(result.p_value):
        return [f"Whether {result.condition} matters could not be tested reliably."]
    test = (
        f"likelihood ratio {result.statistic:.1f} on {result.degrees_of_freedom} degrees of freedom"
    )
    test += f", {p_text(result.p_value)}"
    contrasts = _contrasts(result)
    if not found.choice.apart:
        sentences = [
            f"There was no clear evidence that {result.condition} matters ({test}), so its groups "
            "are pooled below. That does not show that they are the same."
        ]
        return sentences + [
            f"The strongest sign of a difference: {text}." for _, text in contrasts[:1]
        ]
    clear = [text for strength, text in contrasts if strength > 1]
    sentences = [f"The groups of {result.condition} differed ({test})."]
    if not clear:
        return [*sentences, "No single comparison was clear, once their number was allowed for."]
    more = f"; and {len(clear) - MOST_CONTRASTS} more" * (len(clear) > MOST_CONTRASTS)
    listed = "; ".join(clear[:MOST_CONTRASTS])
    return [*sentences, f"Allowing for the number of comparisons: {listed}{more}."]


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
        size = f"{rounded(abs(value))} {'above' if value > 0 else 'below'}"
        size = f"{rounded(value)} times" if word == "ratio" else size
        middle, _, top = np.log(numbers) if word == "ratio" else numbers
        what, ends = describe(result.fit, quantity), f"{rounded(low)} to {rounded(high)}"
        text = f"in {result.condition} {group}, {what} was {size} that in {first} ({ends})"
        found.append((abs(middle) / (top - middle), text))
    return sorted(found, reverse=True)
