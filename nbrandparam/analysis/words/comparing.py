"""Compares each group's typical individual with its control's, in the user's words.

The test of all parameters has shown that the groups differ. The claim that leads is then the
plainest one that is clear by itself, allowing for the number of groups.
"""

from __future__ import annotations

import itertools
import math
from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from nbrandparam._display import joined, p_text, rounded
from nbrandparam.analysis.findings import Findings
from nbrandparam.analysis.library import card_of
from nbrandparam.analysis.library.measures import EXPOSURE, RATES
from nbrandparam.analysis.typical import typical_curves
from nbrandparam.analysis.words.names import capitalised, group_name
from nbrandparam.analysis.words.numbers import in_parts, precise
from nbrandparam.data.controls import control_rank
from nbrandparam.data.units import with_unit
from nbrandparam.data.wording import moment, name_of
from nbrandparam.inference.differences.curves import Linear
from nbrandparam.inference.differences.groups import Groups
from nbrandparam.inference.differences.result import Differences, groups_in

MOST_PAIRS = 6
FOLD = 1.5  # Values that change by less may be logarithms, or have no true 0.
LEVEL = 0.05


class Claim(NamedTuple):
    """A sentence without its full stop, and what stands in brackets after it."""

    text: str
    support: str = ""
    about: str = ""

    def sentence(self) -> str:
        """Write it."""
        return f"{self.text} ({self.support})." if self.support else f"{self.text}."


class Gap(NamedTuple):
    """A group against its control: a ratio or a difference, with its ends."""

    group: str
    control: str
    numbers: np.ndarray
    p_value: float


def _pairs(groups: Groups) -> list[tuple[int, int]]:
    """Pair each group with its control. Of several factors, only the treatment then differs."""
    cells, treatment = groups.cells, _treatment(groups)
    pairs = []
    for number, cell in enumerate(cells):
        control = (*cell[:treatment], cells[0][treatment], *cell[treatment + 1 :])
        if control != cell and control in cells:
            pairs.append((number, cells.index(control)))
    return pairs or [(number, 0) for number in range(1, len(cells))]


def _treatment(groups: Groups) -> int:
    """Return the factor whose first value looks most like a control."""
    cells = groups.cells
    ranks = [control_rank(value, [cell[i] for cell in cells]) for i, value in enumerate(cells[0])]
    return min(reversed(range(len(ranks))), key=ranks.__getitem__)


def _by_factor(ratio: np.ndarray, more: str, less: str) -> tuple[str, str]:
    """Write a ratio as "30% lower" or "2.4 times higher", and its interval likewise."""
    if ratio[0] >= 2:
        value, ends = in_parts(ratio, null=1)
        return f"{value} times {more}", ends
    percent = 100 * (ratio - 1) if ratio[0] > 1 else 100 * (1 - ratio[[0, 2, 1]])
    value, ends = in_parts(percent, "%")
    return f"{value} {more if ratio[0] > 1 else less}", ends


def _by_amount(difference: np.ndarray, unit: str, more: str, less: str) -> tuple[str, str]:
    value, ends = in_parts(difference if difference[0] > 0 else -difference[[0, 2, 1]], unit)
    return f"{value} {more if difference[0] > 0 else less}", ends


class Comparer:
    """The groups' curves at the first and the last time that all of them have."""

    def __init__(self, found: Findings, result: Differences) -> None:
        self.found, self.result, self.groups = found, result, groups_in(result)
        self.data = data = result.fit.problem.data
        self.pairs = _pairs(self.groups)
        own = [data.times[rows] for rows in self.groups.rows(data)]
        first, last = max(map(min, own)), min(map(max, own))
        self.spans = first < last
        card, base = card_of(result.fit.problem.model), found.choice.terms.log_base
        self.template = card.name if card else ""
        self.has_curves = len(data.outputs) == 1 and first <= last
        output, ends = data.outputs[0], np.array([first, last])
        self.curves = typical_curves(result.fit, result, ends, output, base)
        values = self.curves.curves.value
        is_scale = values.min() > 0 and (first == last or values.max() > FOLD * values.min())
        self.ratios = bool(is_scale or base)
        self.name = f"the value behind {name_of(data, output)}" if base else name_of(data, output)
        self.unit = data.units.get(output, "")
        self.first, self.last = moment(data, first), moment(data, last)
        self.is_dosed = bool(card and card.dosed) or data.doses is not None

    def _gaps(self, values: Linear, ratios: bool) -> list[Gap]:
        """Compare each pair in something that has a value for each group."""
        gaps = []
        for pair in self.pairs:
            gap = values.at(pair[0]) - values.at(pair[1])
            numbers = self.curves.interval(gap, self.curves.between)
            if numbers[1] < numbers[2]:
                group, control = (group_name(self.result, self.groups.labels[i]) for i in pair)
                with np.errstate(over="ignore"):
                    numbers = np.exp(numbers) if ratios else numbers
                gaps.append(Gap(group, control, numbers, float(self.curves.p_values(gap))))
        return gaps

    def _ends(self) -> Linear:
        return self.curves.compared(self.ratios).at(slice(None), -1)

    def _changes(self) -> Linear:
        return self._ends() - self.curves.compared(self.ratios).at(slice(None), 0)

    def _clear(self, gaps: list[Gap]) -> Gap | None:
        best = min(gaps, key=lambda gap: gap.p_value, default=None)
        return best if best and best.p_value < LEVEL / len(self.pairs) else None

    def differs_in(self, logs: Linear) -> bool:
        """Tell whether some group clearly differs from its control in a measure."""
        return self._clear(self._gaps(logs, True)) is not None

    def _size(self, gap: Gap, more: str, less: str) -> tuple[str, str]:
        if self.ratios:
            return _by_factor(gap.numbers, more, less)
        return _by_amount(gap.numbers, self.unit, more, less)

    def clearest(self) -> Claim | None:
        """Return the first clear claim of these: the rate, the exposure, the end, the change."""
        return next(self._claims(), None)

    def _claims(self) -> Iterator[Claim]:
        def claim(start: str, gap: Gap, size: tuple[str, str], about: str) -> Claim:
            text = f"{start} {size[0]} in {gap.group} than in {gap.control}"
            return Claim(text, f"95% CI {size[1]}", about)

        subject = "The value" if self.name == "value" else capitalised(self.name)
        if self.template in RATES and not self.curves.log_base:
            rate, verb = RATES[self.template]
            if gap := self._clear(self._gaps(self.curves.measure(lambda p: p[rate]).log(), True)):
                size = _by_factor(gap.numbers, "faster", "more slowly")
                yield claim(f"{subject} {verb}", gap, size, "change")
        for one in self.found.measures:
            if one.measure is EXPOSURE and (gap := self._clear(self._gaps(one.logs, True))):
                size = _by_factor(gap.numbers, "higher", "lower")
                yield claim(f"The exposure (AUC) to {self.name} was", gap, size, "change")
        if not self.has_curves:
            return
        if gap := self._clear(self._gaps(self._ends(), self.ratios)):
            size = self._size(gap, "higher", "lower")
            when = f"At {self.last}, {self.name}" if self.spans else subject
            yield claim(f"{when} was typically", gap, size, "end")
        if self.spans and not self.is_dosed:
            verb, gaps = self._changes_in_its_direction()
            if gap := self._clear(gaps):
                start = f"From {self.first} to {self.last}, {self.name} {verb}"
                yield claim(start, gap, self._size(gap, "more", "less"), "change")

    def _changes_in_its_direction(self) -> tuple[str, list[Gap]]:
        """Compare the growth; or, if the control's curve falls, the fall."""
        changes = self._changes()
        if changes.value[0] > 0:
            return "grew", self._gaps(changes, self.ratios)
        return "fell", self._gaps(Linear(-changes.value, -changes.slopes), self.ratios)

    def sentences(self, but: Claim | None = None, changes: bool = True) -> list[str]:
        """Give every pair at the last time, and its change, without repeating a claim."""
        if not self.has_curves:
            return []
        said = but.about if but else ""
        gaps = self._gaps(self._ends(), self.ratios)
        if said == "end":
            del gaps[int(np.argmin([gap.p_value for gap in gaps]))]
        sentences = self._end_sentences(gaps)
        is_plain = self.spans and not self.is_dosed and len(self.groups.factors) == 1
        if changes and is_plain and said != "change" and len(self.pairs) == 1:
            sentences += self._change_sentences()
        return sentences

    def _end_sentences(self, gaps: list[Gap]) -> list[str]:
        sentences: list[str] = []
        name = self.name.removeprefix("the ")
        start = f"At {self.last}, a typical {name}" if self.spans else f"A typical {name}"
        for gap in gaps[:MOST_PAIRS]:
            if self.ratios:
                value, ends = in_parts(gap.numbers, null=1)
                size = f"{value} times"
            else:
                size, ends = _by_amount(gap.numbers, self.unit, "above", "below")
            if gap.p_value >= LEVEL:
                ends += ", so not clearly different"
            who = f"In {gap.group} it" if sentences else f"{start} in {gap.group}"
            sentences.append(f"{who} was {size} that in {gap.control} ({ends}).")
        if len(gaps) > MOST_PAIRS:
            sentences.append(f"The table has {len(gaps) - MOST_PAIRS} more groups.")
        return sentences

    def _change_sentences(self) -> list[str]:
        verb, gaps = self._changes_in_its_direction()
        if not gaps:
            return []
        gap, usual = gaps[0], abs(float(self._changes().value[0]))
        if self.ratios:
            size = f"{rounded(math.exp(usual), 2)}-fold"
            value, low, high = precise(gap.numbers, null=1)
            other = f"{rounded(math.exp(usual) * gap.numbers[0], 2)}-fold"
            ends = f"a ratio of {value}, {low} to {high}"
        else:
            size = f"by {with_unit(rounded(usual, 2), self.unit)}"
            other, ends = _by_amount(gap.numbers, self.unit, "more", "less")
        text = (
            f"From {self.first} to {self.last} it {verb} {size} in {gap.control}, and {other} in "
            f"{gap.group} ({ends}; {p_text(gap.p_value)})"
        )
        if gap.p_value < LEVEL:
            pace = "faster" if gap.numbers[0] > int(self.ratios) else "slower"
            text += f", so its {'growth' if verb == 'grew' else 'fall'} was {pace} there"
        return [f"{text}."]

    def interaction(self) -> Claim | None:
        """Say that one factor's effect depended on another, if that is clear."""
        factors, treatment = self.groups.factors, self.groups.factors[_treatment(self.groups)]
        for size in range(len(factors), 1, -1):
            for some in itertools.combinations(factors, size):
                if (p_value := self.result.terms.get(":".join(some), math.nan)) < LEVEL:
                    one = treatment if treatment in some else some[-1]
                    others = joined([name for name in some if name != one])
                    text = f"The effect of {one} on {self.name} depended on {others}"
                    return Claim(text, f"{p_text(p_value)} for the interaction")
        if self.has_curves and len(factors) == len(self.pairs) == 2 and len(self.groups.cells) == 4:
            # One contrast has more power than the test of all parameters, but is a second look.
            first, second = (self._ends().at(a) - self._ends().at(b) for a, b in self.pairs)
            if (p_value := float(self.curves.p_values(first - second))) < LEVEL / 2:
                other = next(name for name in factors if name != treatment)
                text = f"The effect of {treatment} on {self.name} depended on {other}"
                return Claim(text, f"{p_text(p_value)} for the interaction at {self.last}")
        return None
