"""Outlines of a table that has a row, or a column, for each individual."""

from __future__ import annotations

import contextlib
import dataclasses
import re
from collections import Counter
from collections.abc import Mapping

import numpy as np
import pandas as pd

from nbrandparam._errors import InputError
from nbrandparam.data import names
from nbrandparam.data.columns.wide import (
    column_times,
    dates_in,
    group_headings,
    is_no_replicate,
    names_a_time,
    with_second_headings,
    with_time_headings,
)
from nbrandparam.data.reading import outline as points
from nbrandparam.data.reading.choices import Answer, Choices, Question, Role
from nbrandparam.data.reading.evidence import Followed, followed, smoothness
from nbrandparam.data.reading.individuals import find_key, is_identifier, kinds_question
from nbrandparam.data.reading.long import (
    chosen_subject,
    free_columns,
    technical_columns,
    time_columns,
)
from nbrandparam.data.reading.outline import Outline
from nbrandparam.data.reading.sample import Sample, count, forms_of_dates, from_first_date, joint
from nbrandparam.data.tables import words
from nbrandparam.data.tables.cell_values import fold, plain, tidy
from nbrandparam.data.tables.table import HEADING

OUTPUT = "value"
MOST_COLUMNS = 48  # Whose values are looked at.


def _asked_name(choices: Choices) -> str | None:
    """Return the one name in `outputs`, which may be that of a family of columns."""
    given = choices.arguments.get("outputs")
    given = next(iter(given.values())) if isinstance(given, Mapping) and len(given) == 1 else given
    return given if isinstance(given, str) else None


def _listed(sample: Sample, choices: Choices) -> list[str]:
    """Return the columns that `outputs` lists."""
    return [] if _asked_name(choices) else choices.named(sample.table, "outputs")


def _matrix(sample: Sample, columns: list[str]) -> np.ndarray:
    found = (sample.numbers(column) for column in columns[:MOST_COLUMNS])
    return np.column_stack([np.full(sample.rows, np.nan) if v is None else v for v in found])


def _are_numbers(sample: Sample, columns: list[str]) -> list[str]:
    """Return the columns of numbers. In a plate of 1,536 wells, the first stand for the rest."""
    looked = [c for c in columns[:MOST_COLUMNS] if sample.numbers(c) is not None]
    return looked + columns[MOST_COLUMNS:]


def _families(sample: Sample, choices: Choices) -> dict[str, list[str]]:
    """Sort the columns with a number in their heading by what else heads them."""
    table, taken = sample.table, choices.taken(sample.table, Role.MEASUREMENT)
    numbered = [c for c in sample.columns if re.search(r"\d", table.heading(c)) and c not in taken]
    numbered = _are_numbers(sample, numbered)
    repeats = len({table.heading(column) for column in numbered}) < len(numbered)
    families: dict[str, list[str]] = {}
    for column in numbered:
        under = tidy(plain(table.frame[column].iloc[0]))
        stem = re.sub(
            rf"\d[\d.,:/-]*|(?<![a-z])({words.ANY_UNIT}|t|time)(?![a-z])",
            " ",
            table.heading(column),
            flags=re.I,
        )
        parts = stem, under * (repeats and words.kind_of(under) == words.TEXT)
        families.setdefault(tidy(" ".join(parts)).strip(" _-()[]"), []).append(column)
    return {name: columns for name, columns in families.items() if len(columns) > 1}


def across_outlines(whole: Sample, choices: Choices) -> list[Outline]:
    """Return an outline for each family of columns whose headings may be times."""
    table, label = with_time_headings(whole.table.copy(), rename=True)
    sample = (
        whole if table.frame.shape == whole.table.frame.shape else Sample(table, whole.identifiers)
    )
    listed, asked, found = _listed(sample, choices), _asked_name(choices), []
    families = {"": listed} if listed else _families(sample, choices) if sample.rows else {}
    is_only = len(families) == 1
    if asked and any(fold(name) == fold(asked) for name in families):
        families = {
            name: columns for name, columns in families.items() if fold(name) == fold(asked)
        }
    elif asked and not choices.arguments.get("wide"):
        return []
    for name, columns in families.items():
        dates = dates_in([table.heading(column) for column in columns])
        forms = forms_of_dates(dates, table.options)
        dated = dataclasses.replace(table.options, **from_first_date(dates, forms, table.options))
        with contextlib.suppress(InputError):
            times = column_times(
                dataclasses.replace(table.copy(), options=dated),
                [columns],
                choices.arguments.get("time"),
                label,
            )[0][:MOST_COLUMNS]
            values, headings = _matrix(sample, columns), [table.heading(c) for c in columns]
            if all(map(words.well, headings)) and not re.fullmatch(
                "[dh]", "".join({h[0].lower() for h in headings})
            ):
                continue
            who = np.repeat(np.arange(sample.rows), len(times))
            total = points.SMOOTH * smoothness(who, np.tile(times, sample.rows), values.ravel())
            total += points.time_form_points(
                np.tile(times, sample.rows), who
            ) + points.value_form_points(values)
            total += _heading_points(headings, times, label)
            arguments = {"wide": "times", "outputs": asked or OUTPUT}
            if not is_only:
                arguments["outputs"] = {name or OUTPUT: columns}
            answer = Answer(
                f"a row for each individual, with {name or 'the times'} across",
                {"wide": "times"} | ({} if is_only else {"outputs": name}),
            )
            arguments |= {k: choices.arguments[k] for k in ("outputs",) if listed}
            found.append(
                Outline(sample, arguments, dict.fromkeys(columns, Role.MEASUREMENT), total, answer)
            )
    return found


def _heading_points(headings: list[str], times: np.ndarray, label: str) -> float:
    if label and words.TIME.fullmatch(label) and not all(np.diff(times) == 1):
        return points.NAME / 2
    if any(map(names_a_time, headings)):
        return points.NAME * 1.5  # They name the time, and the columns as one quantity.
    if any(re.search(r"[^\W\dXx]", heading) for heading in headings):
        return -points.CLOSE * 2
    return 0.0 if times[0] == 1 and all(np.diff(times) == 1) else points.NAME


def complete_across(outline: Outline, choices: Choices) -> None:
    """Name the individuals by a column that has another label in each row, if there is one."""
    sample, subject = outline.sample, chosen_subject(outline.sample, choices)
    if subject is None:
        rows = sample.only(_filled_rows(outline))
        free = [c for c in free_columns(rows, choices, *outline.roles) if not rows.blank(c).any()]
        unique = [c for c in free if count(rows.codes(c)) == rows.rows]
        named = [c for c in free if is_identifier(rows, c)]
        texts = [c for c in unique if rows.numbers(c) is None and not names.is_design(c)]
        whole = [
            c for c in unique if all(map(str.isdecimal, rows.labels(c))) and not names.describes(c)
        ]
        subject = ([c for c in named if c in unique] or texts or whole * (not named))[:1]
        if not subject and named:
            subject = _within(rows, named[0], free)
    if choices.arguments.get("subject") in (False, []):
        return
    outline.arguments["subject"] = subject or True
    outline.roles |= dict.fromkeys(subject[-1:], Role.INDIVIDUAL)
    outline.who = sample.codes(*subject) if subject else np.arange(sample.rows)
    for column in free_columns(sample, choices, *outline.roles):
        is_open = column not in {
            *choices.taken(sample.table),
            *choices.named(sample.table, "where"),
        }
        if is_open and names.is_kind(column) and len(sample.labels(column)) > 1:
            alike = Answer("none: they are all the same quantity", {"ignore": [column]})
            outline.roles[column] = Role.KIND
            outline.questions.append(kinds_question(sample, column, alike))


def _filled_rows(outline: Outline) -> np.ndarray:
    """Mark the rows of individuals: those with values, and with no label such as Mean."""
    sample, measured = outline.sample, outline.having(Role.MEASUREMENT)
    kept = np.isfinite(_matrix(sample, measured)).any(axis=1)
    for column in (c for c in sample.columns[:6] if c not in measured):
        codes, labels, _ = sample.labelled(column)
        other = (words.SUMMARY, words.SPREAD, words.RECORD)
        kept &= ~np.array([any(kind.fullmatch(label) for kind in other) for label in labels])[codes]
    return kept


def _within(rows: Sample, named: str, free: list[str]) -> list[str]:
    """Add to a name that comes back the column within which it is numbered."""
    for column in (c for c in free if c != named and count(rows.codes(c)) <= rows.rows / 2):
        if count(rows.codes(column, named)) == rows.rows:
            is_repeat = names.is_named(
                f"{names.REPLICATE}|{names.KIND}", column
            ) and not names.is_named(names.GROUP, column)
            return [named] if is_repeat else [column, named]
    return []


def _stem(heading: str) -> str:
    return (
        "well" if words.well(heading) else re.sub(r"[\d\W_]+|(?<![a-z])[a-h]$", "", fold(heading))
    )


def down_outlines(whole: Sample, choices: Choices) -> list[Outline]:
    """Return an outline for each likely column of times, with the other numbers as individuals."""
    found, asked = [], _asked_name(choices)
    if asked and not choices.arguments.get("wide"):
        return []
    for time in time_columns(whole, choices)[:2]:
        table = with_second_headings(whole.table.copy(), time)
        sample = (
            whole
            if table.frame.shape == whole.table.frame.shape
            else Sample(table, whole.identifiers)
        )
        taken = choices.taken(table, Role.MEASUREMENT) | technical_columns(sample) | {time}
        columns = _are_numbers(sample, [c for c in sample.columns if c not in taken])
        columns = [c for c in columns if not is_no_replicate(table.heading(c), {words.NUMBER})]
        stems = Counter(_stem(table.heading(column)) for column in columns)
        if (
            stems[_stem(table.heading(time))] > 1
            and table.heading(time)
            and "time" not in choices.arguments
        ):
            continue  # It is one of the individuals.
        alike = [
            c
            for c in columns
            if stems[_stem(table.heading(c))] > 1 and (table.heading(c) or c != sample.columns[0])
        ]
        # Merged headings leave the cells to their right empty.
        alike = columns if "" in map(table.heading, alike) else alike
        is_alike = 2 * len(alike) > len(columns)
        plain_ones = [
            c
            for c in columns
            if not (sample.counts_rows(c) or fold(c) == "blank" or c == sample.columns[0])
        ]
        columns = _listed(sample, choices) or (alike if is_alike else plain_ones)
        columns += [
            c
            for c in choices.having(Role.MEASUREMENT)
            if c not in columns and choices.arguments.get("wide")
        ]
        if (times := sample.times(time)) is None or len(columns) < 2 - bool(
            choices.arguments.get("wide")
        ):
            continue
        values = _matrix(sample, columns)
        times = np.where(np.isfinite(values).any(axis=1), times, np.nan)
        if not np.isfinite(times).any():
            continue
        is_once = count(times[np.isfinite(times)]) >= 0.9 * np.isfinite(times).sum()
        if not (is_alike or is_once or choices.arguments.get("wide")):
            continue
        who, every = (
            np.tile(np.arange(values.shape[1]), sample.rows),
            np.repeat(times, values.shape[1]),
        )
        smooth = smoothness(who if is_once else None, every, values.ravel())
        total = (
            points.SMOOTH * smooth
            + points.time_name_points(sample, time)
            + points.value_form_points(values)
        )
        total += points.time_form_points(times, None)
        # Many columns of one size are hardly so many different quantities.
        sizes = pd.DataFrame(np.abs(values)).median().dropna()
        is_many = len(columns) >= 6 and sizes.quantile(0.8) <= 10 * sizes.quantile(0.2)
        are_curves = smooth > 0.5 or points.time_name_points(sample, time) > 0
        total += points.NAME * ((is_alike or is_many) and are_curves)
        arguments = {"wide": "replicates", "time": time, "outputs": asked or OUTPUT}
        arguments |= {k: choices.arguments[k] for k in ("outputs",) if _listed(sample, choices)}
        answer = Answer(
            f"a column for each individual, against {time}", {"wide": "replicates", "time": time}
        )
        roles = {time: Role.TIME} | dict.fromkeys(columns, Role.MEASUREMENT)
        found.append(Outline(sample, arguments, roles, total, answer))
    return found


def complete_down(outline: Outline, choices: Choices) -> None:
    """Add the groups that the headings name, and whether each column follows one individual."""
    sample, table, (time,) = outline.sample, outline.sample.table, outline.having(Role.TIME)
    columns, times = outline.having(Role.MEASUREMENT), sample.times(time)
    assert times is not None
    groups = group_headings(table, columns)
    are_wells = all(words.well(table.heading(column)) for column in columns) and not table.groups
    if 1 < len(set(groups)) < len(groups) and not are_wells:
        outline.arguments["conditions"] = {"Group": HEADING}
    else:
        groups = [""] * len(columns)
    if (
        isinstance(outline.arguments["outputs"], str)
        and len({_stem(table.heading(c)) for c in columns}) > 1
        and not groups[0]
    ):
        outline.arguments["outputs"] = {outline.arguments["outputs"]: columns}
    values = _matrix(sample, columns)
    given, known = (
        choices.arguments.get("subject"),
        np.isfinite(times) & np.isfinite(values).any(axis=1),
    )
    if isinstance(given, list | tuple) and True in given:
        outline.arguments["subject"] = list(given)
    elif subject := chosen_subject(sample, choices):
        outline.arguments["subject"], outline.who = subject, sample.codes(*subject)
        outline.roles[subject[-1]] = Role.INDIVIDUAL
    elif given is not None:
        outline.arguments |= {"subject": True} if given is True else {}
    else:
        _find_individuals(outline, choices, known, groups)


def _find_individuals(
    outline: Outline, choices: Choices, known: np.ndarray, groups: list[str]
) -> None:
    """Say whether a column is one individual. Where the times come back, it is so within a key."""
    rows, columns = outline.sample.only(known), outline.having(Role.MEASUREMENT)
    times, values = rows.times(outline.having(Role.TIME)[0]), _matrix(rows, columns)
    assert times is not None
    is_once = count(times) >= 0.9 * len(times)
    key = [] if is_once else find_key(rows, free_columns(rows, choices, *outline.roles), times)
    if named := [column for column in key if is_identifier(rows, column)]:
        subject = [*(column for column in key if column not in named), *named]
        outline.arguments["subject"], outline.who = subject, outline.sample.codes(*subject)
        outline.roles[subject[-1]] = Role.INDIVIDUAL
        return
    headings, width = [rows.table.heading(column) for column in columns], values.shape[1]
    are_repeats = any(
        not h or h.isdecimal() or names.is_named(f"{names.REPLICATE}|y", h) for h in headings
    )
    verdict = Followed.YES
    if not (is_once or key):
        verdict = Followed.NO
    elif are_repeats or len(set(headings)) < len(headings):
        parts, size = np.repeat(rows.codes(*key), width), rows.rows * width
        who = joint([parts, np.tile(np.arange(width), rows.rows)], size)
        peers = joint([parts, np.tile(groups[:width], rows.rows)], size)
        verdict = followed(who, np.repeat(times, width), values.ravel(), peers)
    each = [*key, True] if key else True
    if verdict == Followed.NO:
        outline.notes.append(
            "The values of one column do not go together over time, so each is another "
            "individual's."
        )
    else:
        outline.arguments["subject"] = each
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
