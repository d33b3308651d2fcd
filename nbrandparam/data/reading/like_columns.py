"""Asks whether the columns that were taken for individuals are all of them, and one quantity."""

from __future__ import annotations

import re

import numpy as np

from nbrandparam._errors import listing
from nbrandparam.data import names
from nbrandparam.data.columns.wide import is_no_replicate
from nbrandparam.data.reading import wide
from nbrandparam.data.reading.choices import Answer, Choices, Question, Role
from nbrandparam.data.reading.evidence import differ, smoothness
from nbrandparam.data.reading.long import free_columns
from nbrandparam.data.reading.outline import Outline
from nbrandparam.data.reading.sample import count
from nbrandparam.data.tables import words
from nbrandparam.data.tables.cell_values import as_list, fold

MANY = 6  # So many columns of one size are hardly as many different quantities.


def stem(heading: str) -> str:
    """Return what the headings of like individuals share."""
    if words.well(heading):
        return "well"
    return re.sub(r"[\d\W_]+|(?<![a-z])[a-h]$", "", fold(heading))


def questions_of_columns(outline: Outline, choices: Choices, groups: list[str]) -> list[Question]:
    """Return what is in doubt about the columns of a reading that has the times down."""
    (time,), columns = outline.having(Role.TIME), outline.having(Role.MEASUREMENT)
    times, told = outline.sample.times(time), outline.answer.arguments
    assert times is not None
    if "wide" not in choices.arguments and _may_be_kinds(outline, times, groups):
        alone = _each_alone(outline, time, columns)
        whole = [Answer("all hold the same quantity", told)]
        if "subject" not in outline.arguments:
            whole.append(Answer("each column is one individual", told | {"subject": True}))
        text = f"The columns {listing(columns, 6)} may hold different quantities. Which is meant?"
        return [Question(text, (*alone, *whole) if len(alone) < MANY else (*whole, *alone))]
    if others := _like_neighbours(outline, choices, times):
        every = [column for column in outline.sample.columns if column in {*columns, *others}]
        answers = (
            Answer("read them all", told | {"outputs": {wide.OUTPUT: every}}),
            Answer(f"leave out {listing(others, 6)}", told | {"ignore": others}),
        )
        text = f"The values of {listing(others, 6)} are like those of {listing(columns, 3)}."
        return [Question(f"{text} Are they further individuals?", answers)]
    return []


def _each_alone(outline: Outline, time: str, columns: list[str]) -> list[Answer]:
    """Return an answer for each column; under groups, for those that share a heading."""
    table = outline.sample.table
    if not table.groups:
        return [Answer(f"{c} against {time}", {"time": time, "outputs": {"y": c}}) for c in columns]
    answers = []
    for heading in dict.fromkeys(map(table.heading, columns)):
        others = [column for column in columns if table.heading(column) != heading]
        told = outline.answer.arguments | {"ignore": others}
        answers.append(Answer(f"{heading} against {time}", told))
    return answers


def _may_be_kinds(outline: Outline, times: np.ndarray, groups: list[str]) -> bool:
    """Tell whether the columns may be different quantities, as CD4 and CD8 are."""
    sample, columns = outline.sample, outline.having(Role.MEASUREMENT)
    if any(part is True for part in as_list(outline.arguments.get("subject"))):
        # Individuals differ too, so only the headings can tell.
        headings = list(dict.fromkeys(map(sample.table.heading, columns)))
        return _are_codes(headings) or len(set(map(names.trait_of, headings)) - {""}) > 1
    known = np.isfinite(times)
    return differ(times[known], wide.matrix(sample, columns)[known], np.array(groups))


def _are_codes(headings: list[str]) -> bool:
    """Tell whether a few headings have numbers that neither count nor tag individuals."""
    parts = [re.match(r"([^\W\d]+)[ _-]?(\d+)", heading) for heading in headings]
    found = [(part[1], int(part[2])) for part in parts if part]
    if not 1 < len(found) == len(headings) < MANY or all(map(words.well, headings)):
        return False
    numbers = {number for _, number in found}
    counts = max(numbers) <= 2 * len(found) or max(numbers) - min(numbers) < len(found)
    tags = f"{names.INDIVIDUAL}|{names.REPLICATE}|sample"
    return not counts and not any(names.is_named(tags, word) for word, _ in found)


def _like_neighbours(outline: Outline, choices: Choices, times: np.ndarray) -> list[str]:
    """Return the unread columns with curves like the others, as WT has beside mut1 and mut2."""
    sample = outline.sample
    values = wide.matrix(sample, outline.having(Role.MEASUREMENT))
    low, high = np.nanquantile(values, [0.01, 0.99])
    found = []
    for column in free_columns(sample, choices, *outline.roles):
        heading, own = sample.table.heading(column), sample.numbers(column)
        is_named = names.is_named(f"blank|{names.TIME}|{names.RECORD}", heading)
        if own is None or is_named or is_no_replicate(heading, {words.NUMBER}):
            continue
        is_measured = 2 * count(sample.codes(column)) > sample.rows
        is_alike = low <= np.nanmedian(own) <= high and smoothness(None, times, own) > 0.5
        if is_measured and is_alike and not sample.names_rows(column):
            found.append(column)
    return found
