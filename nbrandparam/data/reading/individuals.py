"""Finds the individuals of a table that has a row for each measurement.

Some columns together tell apart the rows of any one time: the *key*. Each of them either divides
the rows into different curves, as a mouse or its group does, or merely counts repeats. The values
show which, since only under a real label does a high value stay high at the next time.
"""

from __future__ import annotations

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from nbrandparam._errors import listing
from nbrandparam.data import names
from nbrandparam.data.reading.choices import Answer, Question, Role
from nbrandparam.data.reading.evidence import Followed, are_shared, followed
from nbrandparam.data.reading.sample import Sample, count, decides, joint

REPEATS = 0.02  # The share of rows that may repeat an individual's time, as slips do.
MOST_REPEATS = 4
FEW = 5  # Fewer curves than this may as well be groups or kinds of measurement.
SAME_KIND = 30  # The typical values of groups hardly differ by a larger factor.


class Individuals(NamedTuple):
    """The columns that name an individual, if any do, and what else the key's columns are."""

    columns: list[str]
    roles: dict[str, Role]
    questions: Sequence[Question] = ()
    notes: Sequence[str] = ()


def is_identifier(sample: Sample, column: str) -> bool:
    """Tell whether a column's heading or labels are those of individuals."""
    if sample.identifiers:
        return column in sample.identifiers
    if names.is_named(names.INDIVIDUAL, column) and not names.describes(column):
        return True
    is_other = names.is_design(column) or names.is_named(names.TIME, column)  # Such as "d1".
    return sample.are_wells(column) and not is_other


def find_key(sample: Sample, free: Sequence[str], times: np.ndarray) -> list[str]:
    """Return the fewest columns whose labels come back over time, but hardly ever at one time."""
    rows = sample.rows

    def is_enough(columns: Sequence[str]) -> bool:
        return count(joint([sample.codes(*columns), times], rows)) >= (1 - REPEATS) * rows

    def is_label(column: str) -> bool:
        numbers, size = sample.numbers(column), count(sample.codes(column))
        is_measured = numbers is not None and (numbers % 1 != 0).any() and size > rows / 3
        comes_back = 1 < size <= rows / 1.5 or (1 < size < rows and is_identifier(sample, column))
        restates_time = are_shared(times) and decides(times, sample.codes(column))
        return (
            comes_back and not (is_measured or restates_time) and sample.blank(column).mean() <= 0.1
        )

    def rank(column: str) -> tuple[bool, bool, bool, int]:
        numbers = sample.numbers(column)
        is_whole = numbers is None or not (numbers % 1 > 0).any()
        return (
            is_identifier(sample, column),
            is_whole,
            not names.is_design(column),
            count(sample.codes(column)),
        )

    labels = sorted(filter(is_label, free[:40]), key=rank, reverse=True)
    named = [column for column in labels if is_identifier(sample, column)]
    for column in named or labels:
        if is_enough([column]):
            return [column]
    key = list(labels)
    if not key or not is_enough(key):
        return named[:1]
    # The largest unnamed ones go first, since they may be measurements that happen to repeat.
    for column in sorted(labels, key=lambda c: (c in named, names.is_design(c), -rank(c)[3])):
        if len(key) > 1 and column not in named[:1] and is_enough([c for c in key if c != column]):
            key.remove(column)
    return key if count(sample.codes(*key)) <= rows / 1.5 else named[:1]


def kinds_question(sample: Sample, column: str, otherwise: Answer) -> Question:
    """Ask which of the kinds in a column is to be analysed."""
    labels = sample.labels(column)
    only = (Answer(f"only {label}", {"where": {column: label}}) for label in labels)
    text = f"{column} seems to tell kinds of measurement apart: {listing(labels)}. Which is meant?"
    return Question(text, (*only, otherwise))


def _are_kinds(sample: Sample, column: str, values: np.ndarray) -> bool:
    codes = sample.codes(column)
    if names.is_kind(column):
        # A table that was melted in R calls its wells "variable", and other columns describe them.
        others = (sample.codes(c) for c in sample.columns[:40] if c != column)
        is_described = any(1 < count(own) < count(codes) and decides(codes, own) for own in others)
        return not (sample.are_wells(column) or (is_described and count(codes) > 2 * FEW))
    if names.is_design(column) or is_identifier(sample, column) or count(codes) >= FEW:
        return False
    sizes = [np.nanmedian(np.abs(values[codes == code])) for code in range(count(codes))]
    return bool(max(sizes) > SAME_KIND * min(sizes))


def _counts_repeats(sample: Sample, column: str, verdict: Followed, is_beside_name: bool) -> bool:
    if is_identifier(sample, column) or names.is_named(names.GROUP, column):
        return False
    if names.is_named(names.REPLICATE, column) and is_beside_name:
        return verdict != Followed.YES
    return verdict == Followed.NO and not (is_beside_name and names.is_design(column))


def interpret(sample: Sample, key: list[str], times: np.ndarray, values: np.ndarray) -> Individuals:
    """Say which of a key's columns name an individual, or ask."""
    if kinds := [column for column in key if _are_kinds(sample, column, values)]:
        rest = [column for column in key if column != kinds[0]]
        alike = Answer("none: they are all the same quantity", {"subject": key})
        return Individuals(rest, {kinds[0]: Role.KIND}, [kinds_question(sample, kinds[0], alike)])
    named = [column for column in key if is_identifier(sample, column)]
    verdicts = {
        column: followed(
            sample.codes(*key), times, values, sample.codes(*(c for c in key if c != column))
        )
        for column in key
    }
    repeats = [c for c in key if _counts_repeats(sample, c, verdicts[c], bool(named))]
    occasions = [c for c in key if named and c not in named and names.is_named(names.OCCASION, c)]
    roles = dict.fromkeys(repeats, Role.REPLICATE) | dict.fromkeys(occasions, Role.BATCH)
    # The widest first, as in "Control/3".
    rest = sorted((c for c in key if c not in roles), key=lambda c: _narrowness(sample, c))
    if not key:
        return Individuals([], roles)
    if named:
        return Individuals(rest, roles, [] if sample.identifiers else _crowded(sample, rest, times))
    return _unnamed(sample, rest, roles, verdicts, are_shared(times))


def _narrowness(sample: Sample, column: str) -> tuple[bool, bool, bool, int]:
    is_repeat, is_group = (names.is_named(kind, column) for kind in (names.REPLICATE, names.GROUP))
    return is_identifier(sample, column), is_repeat, not is_group, count(sample.codes(column))


def _crowded(sample: Sample, columns: list[str], times: np.ndarray) -> list[Question]:
    """Ask about a name with more values at each time than repeats of a measurement would give."""
    each = sample.rows / count(joint([sample.codes(*columns), times], sample.rows))
    if each <= MOST_REPEATS:
        return []
    answers = (
        Answer("different individuals, such as its cells", {"subject": False}),
        Answer("repeats of one measurement", {"subject": columns}),
    )
    return [
        Question(
            f"Each {columns[-1]} has about {each:.0f} values at a time. What are they?", answers
        )
    ]


def _unnamed(
    sample: Sample,
    rest: list[str],
    roles: dict[str, Role],
    verdicts: dict[str, Followed],
    shared: bool,
) -> Individuals:
    """Decide by the values alone, where no column is named like an individual."""
    curves, repeats = count(sample.codes(*rest)), list(roles)
    are_groups = all(names.is_named(names.GROUP, column) for column in rest)
    if are_groups or (curves < FEW and (repeats or not shared)):
        note = (
            f"The values of one {' and '.join(repeats)} do not go together over time, so each row "
            "is another individual."
        )
        return Individuals([], roles, notes=[note] * bool(repeats))
    if (
        not repeats
        and curves >= FEW - 1
        and all(verdicts[c] == Followed.YES or names.is_named(names.GROUP, c) for c in rest)
    ):
        return Individuals(rest, roles)
    title = " within ".join(rest[::-1])
    answers = [
        Answer(f"each {title} is one individual", {"subject": rest}),
        Answer("each row is another individual", {"subject": False}),
    ]
    if len(rest) > 1:
        answers += [
            Answer(f"each {c} is one individual", {"subject": [c]})
            for c in rest
            if count(sample.codes(c)) >= FEW
        ]
    text = (
        f"Is each {title} one individual, measured again and again? The values leave it open, and "
        "it changes the answer."
    )
    return Individuals(rest, roles, [Question(text, tuple(answers))])
