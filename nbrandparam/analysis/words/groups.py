"""Says whether, and how, the groups differ."""

from __future__ import annotations

import itertools
import math

import numpy as np
import pandas as pd

from nbrandparam._display import joined, p_text, rounded
from nbrandparam.analysis.findings import Findings
from nbrandparam.analysis.words.names import (
    describe,
    group_name,
    spread_text,
    with_range,
)
from nbrandparam.data.controls import control_rank
from nbrandparam.inference.differences.groups import Groups
from nbrandparam.inference.differences.result import Differences, curves_of, groups_in

MOST_CONTRASTS = 6
FOLD = 1.5


def group_sentences(found: Findings) -> list[str]:
    """Give the test of the groups, and their clearest contrasts."""
    result = found.choice.differences
    if result is None:
        factors = found.choice.terms.roles.factors
        return [f"The groups of {name} were pooled, and not compared." for name in factors]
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
        sentences += [f"The strongest sign of a difference: {text}." for _, text in contrasts[:1]]
        return sentences + _curve_sentences(found, result)
    clear = [text for strength, text in contrasts if strength > 1]
    sentences = [f"The groups of {result.condition} differed ({test})."]
    sentences += _term_sentences(result) + _curve_sentences(found, result)
    if not clear:
        return [
            *sentences,
            "No single parameter's difference was clear, once their number was allowed for.",
        ]
    more = f"; and {len(clear) - MOST_CONTRASTS} more" * (len(clear) > MOST_CONTRASTS)
    listed = "; ".join(clear[:MOST_CONTRASTS])
    return [*sentences, f"Allowing for the number of comparisons: {listed}{more}."]


def _term_sentences(result: Differences) -> list[str]:
    """Give the tests of several factors, the interactions first."""
    factors, sentences, alone = groups_in(result).factors, [], []
    for size in range(len(factors), 0, -1) if len(factors) > 1 else ():
        for *others, last in itertools.combinations(factors, size):
            p_value = result.terms.get(":".join([*others, last]), math.nan)
            if math.isnan(p_value):
                continue
            if not others:
                alone.append(
                    f"{last} {'mattered' if p_value < 0.05 else 'did not clearly matter'} "
                    f"({p_text(p_value)})"
                )
            elif p_value < 0.05:
                sentences.append(
                    f"{joined([*others, last])} interacted ({p_text(p_value)}): the effect of "
                    f"{last} "
                    f"depended on {joined(others)}."
                )
            else:
                sentences.append(
                    f"Over all parameters together, no interaction of {joined([*others, last])} "
                    f"was shown ({p_text(p_value)})."
                )
    return sentences + ([f"Taken by themselves, {joined(alone)}."] if alone else [])


def _pairs(groups: Groups) -> list[tuple[int, int]]:
    """Pair each group with its control. Of several factors, only the treatment then differs."""
    cells = groups.cells
    ranks = [control_rank(value, [cell[i] for cell in cells]) for i, value in enumerate(cells[0])]
    treatment = min(reversed(range(len(ranks))), key=ranks.__getitem__)
    pairs = []
    for number, cell in enumerate(cells):
        control = (*cell[:treatment], cells[0][treatment], *cell[treatment + 1 :])
        if control != cell and control in cells:
            pairs.append((number, cells.index(control)))
    return pairs or [(number, 0) for number in range(1, len(cells))]


def _versus(row: pd.Series, word: str) -> str:
    """Complete "it was ... that of the control". Empty if there is no interval."""
    value, low, high = (row[f"{word}{end}"] for end in ("", " low", " high"))
    if not low < high:
        return ""
    if word == "ratio":
        return f"{with_range(value, low, high)} times"
    return (
        f"{with_range(value, low, high)} above"
        if value > 0
        else f"{with_range(-value, -high, -low)} below"
    )


def _curve_sentences(found: Findings, result: Differences) -> list[str]:
    """Compare the typical curves at the last time that all groups have, and in their change."""
    data, groups, base = result.fit.problem.data, groups_in(result), found.choice.terms.log_base
    own = [data.times[rows] for rows in groups.rows(data)]
    first, last = max(map(min, own)), min(map(max, own))
    if len(data.outputs) > 1 or last < first:
        return []
    curves, labels = curves_of(result, [first, last], None, base), groups.labels
    values, time, name = curves.curves.value, data.labels["time"], data.labels[data.outputs[0]]
    # Values that change by less than half may be logarithms, or have no true 0.
    is_scale = values.min() > 0 and (first == last or values.max() > FOLD * values.min())
    word = "ratio" if is_scale or base else "difference"
    if base:
        name = f"value behind {name}"
    ends = [
        f"in {labels[group]} was {text} that in {labels[control]}"
        for group, control in _pairs(groups)[:MOST_CONTRASTS]
        if (text := _versus(curves.at_the_end(group, control), word))
    ]
    sentences = [f"At {time} {last:g}, a typical {name} {'; '.join(ends)}."] if ends else []
    if len(groups.factors) == 2 and len(pairs := _pairs(groups)) == 2 and len(labels) == 4:
        # One contrast has more power than the test of all parameters, but is a second look.
        p_value = curves.interaction(pairs[0], pairs[1], word == "ratio")
        if p_value < 0.05 / 2:
            sentences.append(
                f"These two {word}s differed ({p_text(p_value)}), so there "
                f"{joined(list(groups.factors))} interacted."
            )
    if first < last and len(groups.factors) == 1:
        table = curves.change().iloc[: MOST_CONTRASTS + 1]
        if changes := [text for i in range(1, len(table)) if (text := _change(table, i, word))]:
            usual = table.iloc[0]
            way = "grew" if usual["change"] > 0 else "fell"
            size = f"by {rounded(abs(usual['change']))}"
            if word == "ratio":
                size = f"{rounded(max(usual['fold'], 1 / usual['fold']))}-fold"
            sentences.append(
                f"From {time} {first:g} to {last:g} it {way} {size} in {labels[0]}, and "
                f"{'; '.join(changes)}."
            )
    return sentences


def _change(table: pd.DataFrame, number: int, word: str) -> str:
    """Complete "it grew by so much in the control, and ..."."""
    row, rises = table.iloc[number], table["change"].iloc[0] > 0
    numbers, p_value = (
        row[[word, f"{word} low", f"{word} high"]].to_numpy(float),
        row[f"{word} p-value"],
    )
    if not numbers[1] < numbers[2]:
        return ""
    if word == "ratio":
        value, low, high = numbers if rises else 1 / numbers[[0, 2, 1]]
        size, more = f"{rounded(value)} times as much", value > 1
    else:
        more = (numbers[0] > 0) == rises
        value, low, high = numbers if numbers[0] > 0 else -numbers[[0, 2, 1]]
        size = f"{rounded(value)} {'more' if more else 'less'}"
    text = f"{size} in {table.index[number]} ({rounded(low)} to {rounded(high)}; {p_text(p_value)})"
    if p_value < 0.05 / (len(table) - 1):
        text += (
            f", so its {'growth' if rises else 'fall'} was {'faster' if more else 'slower'} there"
        )
    return text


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
        f"{spread_text(result.fit, name, own[g])} in {g}"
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
        size = f"{rounded(abs(value))} {'above' if value > 0 else 'below'}"
        size = f"{rounded(value)} times" if word == "ratio" else size
        middle, _, top = np.log(numbers) if word == "ratio" else numbers
        what, ends = describe(result.fit, quantity), f"{rounded(low)} to {rounded(high)}"
        text = f"in {group_name(result, group)}, {what} was {size} that in {first} ({ends})"
        found.append((abs(middle) / (top - middle), text))
    return sorted(found, reverse=True)
