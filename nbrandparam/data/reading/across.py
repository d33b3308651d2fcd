"""Outlines of a table that has a row for each individual, with the times across."""

from __future__ import annotations

import dataclasses
import re

import numpy as np

from nbrandparam._errors import InputError
from nbrandparam.data import names
from nbrandparam.data.columns.wide import (
    column_times,
    dates_in,
    is_no_replicate,
    names_a_time,
    with_time_headings,
)
from nbrandparam.data.reading import outline as points
from nbrandparam.data.reading import wide
from nbrandparam.data.reading.choices import Answer, Arguments, Choices, Question, Role
from nbrandparam.data.reading.evidence import smoothness
from nbrandparam.data.reading.individuals import is_identifier, kinds_question
from nbrandparam.data.reading.long import chosen_subject, free_columns
from nbrandparam.data.reading.outline import Outline
from nbrandparam.data.reading.sample import Sample, count, forms_of_dates, from_first_date
from nbrandparam.data.tables import words
from nbrandparam.data.tables.cell_values import fold, plain, tidy

_OF_THE_TIME = re.compile(
    rf"\d[\d.,:/-]*(e[-+]?\d+)?|(?<![a-z])({words.ANY_UNIT}|t|time)(?![a-z])", re.I
)


def _families(sample: Sample, choices: Choices) -> dict[str, list[str]]:
    """Sort the columns with a number in their heading by what else heads them."""
    table, taken = sample.table, choices.taken(sample.table, Role.MEASUREMENT)
    numbered = [c for c in sample.columns if re.search(r"\d", table.heading(c)) and c not in taken]
    numbered = wide.numeric(sample, numbered)
    are_repeated = len({table.heading(column) for column in numbered}) < len(numbered)
    families: dict[str, list[str]] = {}
    for column in numbered:
        name = _OF_THE_TIME.sub(" ", table.heading(column))
        under = tidy(plain(table.frame[column].iloc[0]))
        if are_repeated and words.kind_of(under) == words.TEXT:  # As L, W and V under each day.
            name += f" {under}"
        families.setdefault(tidy(name).strip(" _-()[]"), []).append(column)
    return {name: columns for name, columns in families.items() if len(columns) > 1}


def across_outlines(whole: Sample, choices: Choices) -> list[Outline]:
    """Return an outline for each family of columns whose headings may be times."""
    table, label = with_time_headings(whole.table.copy(), rename=True)
    sample, asked = wide.reheaded(whole, table), wide.asked_name(choices)
    listed = wide.listed_columns(sample, choices)
    families = {"": listed} if listed else _families(sample, choices)
    is_asked = asked is not None and fold(asked) in map(fold, families)
    if asked and not is_asked and not choices.arguments.get("wide"):
        return []
    found = []
    for name, columns in families.items():
        total = _points(sample, columns, label, choices)
        if total is None or (asked and is_asked and fold(name) != fold(asked)):
            continue
        told: Arguments = {"wide": "times"}
        outputs = choices.arguments["outputs"] if listed else asked or wide.OUTPUT
        if len(families) > 1:
            told["outputs"], outputs = name, {name or wide.OUTPUT: columns}
        answer = Answer(f"a row for each individual, with {name or 'the times'} across", told)
        roles = dict.fromkeys(columns, Role.MEASUREMENT)
        found.append(Outline(sample, told | {"outputs": outputs}, roles, total, answer))
    return found


def _points(sample: Sample, columns: list[str], label: str, choices: Choices) -> float | None:
    """Return the points of some columns as times; None if their headings give none."""
    table = sample.table
    headings = [table.heading(column) for column in columns]
    letters = {heading[:1].lower() for heading in headings}
    if all(map(words.well, headings)) and letters not in ({"d"}, {"h"}):
        return None
    dates = dates_in(headings)
    dated = from_first_date(dates, forms_of_dates(dates, table.options), table.options)
    table = dataclasses.replace(table.copy(), options=dataclasses.replace(table.options, **dated))
    try:
        times = column_times(table, [columns], choices.arguments.get("time"), label)[0]
    except InputError:
        return None
    values = wide.matrix(sample, columns)
    who, column = (index.ravel() for index in np.indices(values.shape))
    return (
        points.SMOOTH * smoothness(who, times[column], values.ravel())
        + points.time_form_points(times[column], who)
        + points.value_form_points(values)
        + _heading_points(headings, times, label)
    )


def _heading_points(headings: list[str], times: np.ndarray, label: str) -> float:
    only_count = times[0] == 1 and (np.diff(times) == 1).all()
    if words.TIME.fullmatch(label) and not only_count:
        return points.NAME / 2
    if any(map(names_a_time, headings)):
        return points.NAME * 1.5  # They name the time, and the columns as one quantity.
    if any(re.search(r"[^\W\dXx]", heading) for heading in headings):  # R puts X before a number.
        return -2 * points.CLOSE
    return 0.0 if only_count else points.NAME


def complete_across(outline: Outline, choices: Choices) -> None:
    """Name the individuals, and ask if the rows are of several kinds of measurement."""
    sample, subject = outline.sample, chosen_subject(outline.sample, choices)
    if subject is None:
        subject = _names(outline, choices)
    if choices.arguments.get("subject") not in (False, []):
        outline.arguments["subject"] = subject or True
        outline.roles |= dict.fromkeys(subject[-1:], Role.INDIVIDUAL)
        outline.who = sample.codes(*subject) if subject else np.arange(sample.rows)
    settled = {*choices.taken(sample.table), *choices.named(sample.table, "where")}
    if isinstance(outline.arguments["outputs"], str):
        _ask_of_neighbours(outline, settled)
    for column in free_columns(sample, choices, *outline.roles):
        if column not in settled and names.is_kind(column) and len(sample.labels(column)) > 1:
            alike = Answer("none: they are all the same quantity", {"ignore": [column]})
            outline.roles[column] = Role.KIND
            outline.questions.append(kinds_question(sample, column, alike))


def _ask_of_neighbours(outline: Outline, settled: set[str]) -> None:
    """Ask about a column such as Baseline, which has like values but no time in its heading."""
    sample, measured = outline.sample, outline.having(Role.MEASUREMENT)
    first, last = (sample.columns.index(column) for column in (measured[0], measured[-1]))
    values = wide.matrix(sample, measured)
    low, high = np.nanquantile(values, [0.01, 0.99])
    reach = (high - low) / 4
    for column in sample.columns[max(first - 1, 0) : last + 2] if sample.rows > 1 else ():
        own = None if column in {*settled, *outline.roles} else sample.numbers(column)
        if own is None or count(own) < max(3, 0.75 * count(values[:, 0])):
            continue
        is_named = (
            names.describes(column)
            or names.is_design(column)
            or is_no_replicate(column, {words.NUMBER})
        )
        is_alike = low - reach <= np.nanmedian(own) <= high + reach
        if is_alike and not (is_named or sample.names_rows(column)):
            text = (
                f"Is {column} another time? Its values are like those beside it. If so, write "
                "that time in its heading."
            )
            outline.questions.append(
                Question(text, (Answer("leave it out", {"ignore": [column]}),))
            )


def _names(outline: Outline, choices: Choices) -> list[str]:
    """Return a column with another label in each row, or a name with the group that it is in."""
    rows = outline.sample.only(_of_individuals(outline))
    free = [c for c in free_columns(rows, choices, *outline.roles) if not rows.blank(c).any()]
    unique = [column for column in free if count(rows.codes(column)) == rows.rows]
    named = [column for column in free if is_identifier(rows, column)]
    texts = [c for c in unique if rows.numbers(c) is None and not names.is_design(c)]
    if found := [column for column in named if column in unique] or texts:
        return found[:1]
    if not named:
        return [
            c for c in unique if all(map(str.isdecimal, rows.labels(c))) and not names.describes(c)
        ][:1]
    for column in free:
        if (
            count(rows.codes(column)) <= rows.rows / 2
            and count(rows.codes(column, named[0])) == rows.rows
        ):
            is_repeat = names.is_named(names.REPLICATE, column) or names.is_kind(column)
            return named[:1] if is_repeat else [column, named[0]]
    return []


def _of_individuals(outline: Outline) -> np.ndarray:
    """Mark the rows that have values, and no label such as Mean."""
    sample, measured = outline.sample, outline.having(Role.MEASUREMENT)
    kept = np.isfinite(wide.matrix(sample, measured)).any(axis=1)
    others = words.SUMMARY, words.SPREAD, words.RECORD
    for column in (c for c in sample.columns[:6] if c not in measured):
        codes, labels, _ = sample.labelled(column)
        kept &= ~np.array([any(kind.fullmatch(label) for kind in others) for label in labels])[
            codes
        ]
    return kept
