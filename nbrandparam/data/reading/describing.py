"""Gives a role to each column that is no time, measurement or individual."""

from __future__ import annotations

import re
from typing import NamedTuple

import numpy as np
import pandas as pd

from nbrandparam._errors import shown
from nbrandparam.data import names
from nbrandparam.data.columns.guess import named_like_dose
from nbrandparam.data.columns.nonmem import with_meaning
from nbrandparam.data.columns.wide import names_a_time
from nbrandparam.data.individuals import MOST_GROUPS, look_measured
from nbrandparam.data.reading.choices import Answer, Choices, Question, Role
from nbrandparam.data.reading.doses import DOSED
from nbrandparam.data.reading.evidence import are_shared
from nbrandparam.data.reading.individuals import is_identifier, kinds_question
from nbrandparam.data.reading.outline import Outline
from nbrandparam.data.reading.sample import Sample, count, decides, joint
from nbrandparam.data.tables import words
from nbrandparam.data.tables.cell_values import looks_numeric

USUAL_GROUP = 4  # Individuals. Beside a group this large, a group of one is suspect.
MOSTLY_STEADY = 0.75  # The share of individuals with one label, from which the others are slips.
CONDITIONS = (Role.GROUP, Role.BATCH, Role.COVARIATE, Role.DOSE)
_FILTER = "keep|use|included?|excluded?|omit|outlier|valid|qc"
_CORRECT_IT = "If that is a typing error, correct it in the file."


class Finding(NamedTuple):
    """A column's role, why it is unused if it is, and any doubt."""

    role: Role
    reason: str = ""
    question: Question | None = None


class _Rows(NamedTuple):
    sample: Sample
    who: np.ndarray
    times: np.ndarray | None  # As codes. None where they are in the headings.
    are_followed: bool
    are_several: bool  # Whether a row is of several individuals, as a mean is.


def describe(outline: Outline, choices: Choices, kept: np.ndarray) -> dict[str, Finding]:
    """Return what each remaining column is, judged by the `kept` rows."""
    sample, time = outline.sample.only(kept), outline.having(Role.TIME)
    who = np.arange(sample.rows) if outline.who is None else pd.factorize(outline.who[kept])[0]
    are_several = "n" in outline.arguments or outline.arguments.get("wide") == "replicates"
    times = sample.codes(*time) if time else None
    rows = _Rows(sample, who, times, outline.who is not None, are_several)
    asked = {
        *choices.named(sample.table, "conditions"),
        *choices.having(Role.GROUP),
        *choices.having(Role.BATCH),
    }
    found = {}
    for column in sample.columns:
        if column in outline.roles and column not in asked:
            continue
        own = _finding(rows, column)
        if _is_other_result(outline, column) and own.role != Role.UNUSED:
            own = Finding(Role.UNUSED, "other measurements")
        if own.role == Role.DOSE and "doses" in outline.arguments | choices.arguments:
            own = Finding(Role.GROUP)  # The doses themselves have rows.
        found[column] = _overruled(own, column, choices, sample)
    return found


def _is_other_result(outline: Outline, column: str) -> bool:
    """Tell whether a column beside the times has other values at times, or a summary of them."""
    sample, heading = outline.sample, outline.sample.table.heading(column)
    if outline.arguments.get("wide") != "times" or sample.numbers(column) is None:
        return False
    first = sample.columns.index(outline.having(Role.MEASUREMENT)[0])
    if not heading:
        return sample.columns.index(column) > first
    is_summary = words.SUMMARY.fullmatch(heading) or words.SPREAD.fullmatch(heading)
    return bool(
        is_summary
        or looks_numeric(heading)
        or (re.search(r"\d", heading) and names_a_time(heading))
    )


def _overruled(own: Finding, column: str, choices: Choices, sample: Sample) -> Finding:
    """Let what the user said of a column come before what its values suggest."""
    chosen, table = choices.roles.get(column), sample.table
    if chosen == Role.UNUSED or column in choices.named(table, "ignore"):
        return Finding(Role.UNUSED, "as asked")
    if chosen in (Role.BATCH, Role.DOSE, Role.REPLICATE):
        return Finding(chosen)
    if chosen in (Role.GROUP, Role.COVARIATE):  # The analysis tells these apart by their values.
        return Finding(Role.COVARIATE if own.role == Role.COVARIATE else Role.GROUP)
    if column in choices.named(table, "conditions"):
        return Finding(own.role if own.role in CONDITIONS else Role.GROUP)
    are_listed = "conditions" in choices.arguments
    is_open = not are_listed and (choices.other_groups or own.role == Role.DOSE)
    if column in choices.named(table, "where"):
        is_group = own.role in CONDITIONS and is_open and len(sample.labels(column)) > 1
        return Finding(own.role if is_group else Role.FILTER)
    if is_open:
        return own
    if own.role in (*CONDITIONS, Role.KIND):
        return Finding(Role.UNUSED, "not among the groups that were asked for")
    return own._replace(question=None)


def _finding(rows: _Rows, column: str) -> Finding:
    sample = rows.sample
    blank, codes, labels = sample.blank(column), sample.codes(column), sample.labels(column)
    if not labels:
        return Finding(Role.UNUSED, "empty")
    own = pd.Series(np.where(blank, np.nan, codes)).groupby(rows.who)
    is_steady = own.nunique() == 1
    if (named_like_dose([column]) or with_meaning([column], "AMT")) and sample.numbers(
        column
    ) is not None:
        return Finding(Role.DOSE) if is_steady.all() or not rows.are_followed else _odd_dose(column)
    if names.is_named(_FILTER, column) and count(codes) == 2:
        return _mark(column, [*labels, ""] if blank.any() else labels)
    if len(labels) == 1:
        return Finding(Role.UNUSED, "it has one value")
    if _goes_with_time(rows, codes):
        return Finding(Role.UNUSED, "it follows from the time")
    if any(label.startswith("=") for label in labels):
        return Finding(Role.UNUSED, "its formulas were never calculated")
    sizes = own.first()[is_steady].value_counts()
    if is_steady.all():
        return _of_individuals(rows, column, sizes)
    is_grouping = 1 < (sizes > 1).sum() <= MOST_GROUPS and (sizes > 1).mean() >= 0.5
    is_label = sample.numbers(column) is None or names.is_design(column)
    is_slip = is_steady.mean() >= MOSTLY_STEADY or names.is_named(names.GROUP, column)
    if is_grouping and is_label and is_slip:
        return _spoilt_group(rows, column)
    if rows.are_followed and names.is_named(names.OCCASION, column) and _spans_times(rows, codes):
        return Finding(Role.BATCH)
    if names.is_named(names.REPLICATE, column):
        return Finding(Role.REPLICATE)
    if (own.nunique() > 1).any():
        return Finding(Role.UNUSED, "it changes within individuals")
    return Finding(Role.UNUSED, "blank in some rows")


def _goes_with_time(rows: _Rows, codes: np.ndarray) -> bool:
    if rows.times is None or not (are_shared(rows.times) or rows.are_several):
        return False
    return decides(rows.times, codes)


def _spans_times(rows: _Rows, codes: np.ndarray) -> bool:
    """Tell whether an individual has several times under one label, unlike under a visit's."""
    return rows.times is not None and not decides(joint([rows.who, codes], len(codes)), rows.times)


def _of_individuals(rows: _Rows, column: str, sizes: pd.Series) -> Finding:
    """Judge a column that has one label for each individual. `sizes` counts them by label."""
    sample = rows.sample
    is_numeric = sample.numbers(column) is not None and not sample.counts_rows(column)
    is_batch = names.batch_rank(column) is not None
    most = count(rows.who) if rows.are_several else count(rows.who) / 2
    are_many = len(sizes) > most or (len(sizes) > MOST_GROUPS and not is_batch)
    if are_many or (is_numeric and not rows.are_several and look_measured(sizes.to_numpy())):
        if not is_numeric:
            return Finding(Role.UNUSED, "too many values for a group")
        is_name = is_identifier(sample, column) or is_batch or not sample.table.heading(column)
        if rows.are_followed and not is_name:
            return Finding(Role.COVARIATE)
        return Finding(Role.UNUSED, "other numbers")
    if names.is_kind(column) and not rows.are_followed:
        alike = Answer("none: they are groups", {"conditions": [column]})
        return Finding(Role.KIND, "", kinds_question(sample, column, alike))
    if is_batch:
        return Finding(Role.BATCH)
    if sizes.min() == 1 and sizes.max() >= USUAL_GROUP and not rows.are_several:
        codes, labels, _ = sample.labelled(column)
        lone = labels[codes[np.argmax(sample.codes(column) == sizes.idxmin())]]
        return _lone_group(
            column, lone, [label for label in sample.labels(column) if label != lone]
        )
    return Finding(Role.GROUP)


def _odd_dose(column: str) -> Finding:
    answers = (
        Answer("each amount is a dose at its row's time", {"doses": {DOSED: column}}),
        Answer("it is not needed", {"ignore": [column]}),
    )
    text = (
        f"{column} is blank for some individuals, or changes within them. What is it? If a blank "
        "means no dose, write 0."
    )
    return Finding(Role.UNUSED, "not one amount for each individual", Question(text, answers))


def _mark(column: str, labels: list[str]) -> Finding:
    answers = [Answer(f"only {shown(label)}", {"where": {column: label}}) for label in labels]
    answers.append(Answer("all of them", {"ignore": [column]}))
    text = f"{column} seems to mark rows to leave out. Which are to be read?"
    return Finding(Role.UNUSED, "a mark", Question(text, tuple(answers)))


def _spoilt_group(rows: _Rows, column: str) -> Finding:
    fault, answers = (
        "changes within an individual",
        [Answer("pool its values", {"ignore": [column]})],
    )
    if rows.sample.blank(column).any():
        fault, labelled = "is blank in some rows", {column: rows.sample.labels(column)}
        answers.append(Answer("leave out the rows where it is blank", {"where": labelled}))
    text = f"Is {column} a group? It {fault}. {_CORRECT_IT}"
    return Finding(Role.UNUSED, f"it {fault}", Question(text, tuple(answers)))


def _lone_group(column: str, lone: str, others: list[str]) -> Finding:
    answers = (
        Answer("it is one", {"where": {column: [*others, lone]}}),
        Answer("leave it out", {"where": {column: others}}),
    )
    text = (
        f"Is {shown(lone)} a group of its own in {column}? Only one individual has it. "
        f"{_CORRECT_IT}"
    )
    return Finding(Role.GROUP, "", Question(text, answers))
