"""Outlines of a table that has a column for each individual, with the times down."""

from __future__ import annotations

from collections import Counter

import numpy as np
import pandas as pd

from nbrandparam.data import names
from nbrandparam.data.columns.wide import group_headings, is_no_replicate, with_second_headings
from nbrandparam.data.reading import outline as points
from nbrandparam.data.reading import wide
from nbrandparam.data.reading.choices import Answer, Choices, Question, Role
from nbrandparam.data.reading.evidence import Followed, followed, smoothness
from nbrandparam.data.reading.individuals import find_key, is_identifier
from nbrandparam.data.reading.like_columns import MANY, questions_of_columns, stem
from nbrandparam.data.reading.long import (
    chosen_subject,
    free_columns,
    technical_columns,
    time_columns,
)
from nbrandparam.data.reading.outline import Outline
from nbrandparam.data.reading.sample import Sample, count, joint
from nbrandparam.data.tables import words
from nbrandparam.data.tables.cell_values import as_list, fold
from nbrandparam.data.tables.table import HEADING


def _each_once(times: np.ndarray) -> bool:
    return count(times) >= 0.9 * len(times)


def down_outlines(whole: Sample, choices: Choices) -> list[Outline]:
    """Return an outline for each likely column of times, with the other numbers as individuals."""
    asked = wide.asked_name(choices)
    if asked and not choices.arguments.get("wide"):
        return []
    found = []
    for time in time_columns(whole, choices)[:2]:
        sample = wide.reheaded(whole, with_second_headings(whole.table.copy(), time))
        columns, are_alike = _individuals(sample, time, choices)
        listed = wide.listed_columns(sample, choices)
        total = _points(
            sample, time, listed or columns, are_alike, bool(choices.arguments.get("wide"))
        )
        if total is not None:
            told = {"wide": "replicates", "time": time}
            outputs = choices.arguments["outputs"] if listed else asked or wide.OUTPUT
            answer = Answer(f"a column for each individual, against {time}", told)
            roles = {time: Role.TIME} | dict.fromkeys(listed or columns, Role.MEASUREMENT)
            found.append(Outline(sample, told | {"outputs": outputs}, roles, total, answer))
    return found


def _individuals(sample: Sample, time: str, choices: Choices) -> tuple[list[str], bool]:
    """Return the columns that may be individuals, and whether their headings are alike."""
    table, heading = sample.table, sample.table.heading
    taken = choices.taken(table, Role.MEASUREMENT) | technical_columns(sample) | {time}
    columns = wide.numeric(sample, [column for column in sample.columns if column not in taken])
    columns = [column for column in columns if not is_no_replicate(heading(column), {words.NUMBER})]
    columns = [column for column in columns if not sample.names_rows(column)]
    stems = Counter(stem(heading(column)) for column in columns)
    is_chosen = "time" in choices.arguments or choices.having(Role.TIME)
    if heading(time) and stems[stem(heading(time))] > 1 and not is_chosen:
        return [], False  # The supposed time is one of the individuals.
    alike = [column for column in columns if stems[stem(heading(column))] > 1]
    if "" in map(heading, alike):  # Merged headings leave the cells to their right empty.
        alike = columns
    elif table.groups:  # The groups' headings already say which columns belong together.
        alike = [column for column in columns if fold(heading(column)) != "blank"]
    are_alike = 2 * len(alike) > len(columns)
    measured = [
        c for c in columns if fold(c) != "blank" and 2 * count(sample.codes(c)) > sample.rows
    ]
    found = alike if are_alike else measured
    return [
        c for c in sample.columns if c in {*found, *choices.having(Role.MEASUREMENT)}
    ], are_alike


def _points(
    sample: Sample, time: str, columns: list[str], are_alike: bool, is_asked: bool
) -> float | None:
    """Return the points of some columns as individuals; None if they cannot be."""
    times = sample.times(time)
    if times is None or len(columns) < (1 if is_asked else 2):
        return None
    values = wide.matrix(sample, columns)
    known = np.isfinite(times) & np.isfinite(values).any(axis=1)
    times, values = times[known], values[known]
    if not known.any() or not (are_alike or is_asked or _each_once(times)):
        return None
    row, who = (index.ravel() for index in np.indices(values.shape))
    smooth = smoothness(who if _each_once(times) else None, times[row], values.ravel())
    by_name = points.time_name_points(sample, time)
    total = points.SMOOTH * smooth + by_name + points.time_form_points(times, None)
    sizes = pd.DataFrame(np.abs(values)).median()
    are_many = len(columns) >= MANY and sizes.quantile(0.8) <= 10 * sizes.quantile(0.2)
    if (are_alike or are_many) and (smooth > 0.5 or by_name > 0):
        total += points.NAME
    return total + points.value_form_points(values)


def complete_down(outline: Outline, choices: Choices) -> None:
    """Add the groups that the headings name, and whether each column follows one individual."""
    sample, columns = outline.sample, outline.having(Role.MEASUREMENT)
    table, groups = sample.table, group_headings(sample.table, columns)
    headings = [table.heading(column) for column in columns]
    are_wells = all(map(words.well, headings)) and not table.groups
    if 1 < len(set(groups)) < len(groups) and not are_wells:
        outline.arguments["conditions"] = {"Group": HEADING}
    else:
        groups = [""] * len(columns)
    is_grouped = (
        "conditions" in outline.arguments
        and choices.other_groups
        and "conditions" not in choices.arguments
    )
    if isinstance(name := outline.arguments["outputs"], str) and not (is_grouped or table.groups):
        # A name alone would refuse columns with unlike headings.
        outline.arguments["outputs"] = (
            name if len(set(map(stem, headings))) == 1 else {name: columns}
        )
    given = choices.arguments.get("subject")
    if given is None:
        _find_individuals(outline, choices, groups)
    elif any(part is True for part in as_list(given)):
        outline.arguments["subject"] = given
    elif subject := chosen_subject(sample, choices):
        _follow_rows(outline, subject)
    if "outputs" not in choices.arguments:
        outline.questions[:0] = questions_of_columns(outline, choices, groups)


def _follow_rows(outline: Outline, subject: list[str]) -> None:
    """Take the columns for repeats of what a row measures of its individual."""
    outline.arguments["subject"], outline.who = subject, outline.sample.codes(*subject)
    outline.roles[subject[-1]] = Role.INDIVIDUAL


def _find_individuals(outline: Outline, choices: Choices, groups: list[str]) -> None:
    """Say whether a column is one individual. Where the times come back, it is so within a key."""
    sample, columns = outline.sample, outline.having(Role.MEASUREMENT)
    times, values = sample.times(outline.having(Role.TIME)[0]), wide.matrix(sample, columns)
    assert times is not None
    known = np.isfinite(times) & np.isfinite(values).any(axis=1)
    rows, times, values = sample.only(known), times[known], values[known]
    key = (
        []
        if _each_once(times)
        else find_key(rows, free_columns(rows, choices, *outline.roles), times)
    )
    if named := [column for column in key if is_identifier(rows, column)]:
        _follow_rows(outline, [*(column for column in key if column not in named), *named])
        return
    verdict = Followed.YES
    if not (key or _each_once(times)):
        verdict = Followed.NO
    elif _only_numbered([sample.table.heading(column) for column in columns]):
        row, column = (index.ravel() for index in np.indices(values.shape))
        parts = rows.codes(*key)[row]
        who, peers = (joint([parts, own], len(row)) for own in (column, np.array(groups)[column]))
        verdict = followed(who, times[row], values.ravel(), peers)
    if verdict == Followed.NO:
        outline.notes.append("No column follows one individual, so each value is another's.")
        return
    outline.arguments["subject"] = each = [*key, True] if key else True
    if verdict == Followed.UNCLEAR:
        answers = (
            Answer("each column is one individual", {"subject": each}),
            Answer("each value is another individual's", {"subject": False}),
        )
        text = (
            "Is each column one individual, measured again and again? The values leave it open, "
            "and it changes the answer."
        )
        outline.questions.append(Question(text, answers))


def _only_numbered(headings: list[str]) -> bool:
    """Tell whether headings such as Rep 1 may count repeats, and not name individuals."""
    if len(set(headings)) < len(headings):
        return True
    return any(
        not h or h.isdecimal() or names.is_named(f"{names.REPLICATE}|y", h) for h in headings
    )
