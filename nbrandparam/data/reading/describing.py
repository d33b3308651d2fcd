"""Gives a role to each column that is no time, measurement or individual."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np
import pandas as pd

from nbrandparam._errors import shown
from nbrandparam.data import names
from nbrandparam.data.columns.guess import named_like_dose
from nbrandparam.data.columns.nonmem import with_meaning
from nbrandparam.data.individuals import look_measured
from nbrandparam.data.reading.choices import Answer, Choices, Question, Role
from nbrandparam.data.reading.evidence import are_shared
from nbrandparam.data.reading.individuals import is_identifier, kinds_question
from nbrandparam.data.reading.outline import Outline
from nbrandparam.data.reading.sample import Sample, count, decides

MOST_GROUPS = 24
USUAL_GROUP = 4  # Individuals. Beside a group this large, a group of one is suspect.
MOSTLY_STEADY = 0.75  # The share of individuals with one label, from which the others are slips.
CONDITIONS = (Role.GROUP, Role.BATCH, Role.COVARIATE, Role.DOSE)
_FILTER = "keep|use|included?|excluded?|omit|outlier|valid|qc"


class Finding(NamedTuple):
    """A column's role, why it is unused if it is, and any doubt."""

    role: Role
    reason: str = ""
    question: Question | None = None


class _Rows(NamedTuple):
    sample: Sample
    who: np.ndarray
    times: np.ndarray | None
    are_followed: bool
    are_means: bool


def describe(outline: Outline, choices: Choices, kept: np.ndarray) -> dict[str, Finding]:
    """Return what each remaining column is, judged by the `kept` rows."""
    sample, time = outline.sample.only(kept), outline.having(Role.TIME)
    who = np.arange(sample.rows) if outline.who is None else pd.factorize(outline.who[kept])[0]
    is_several = "n" in outline.arguments or outline.arguments.get("wide") == "replicates"
    rows = _Rows(
        sample, who, sample.codes(*time) if time else None, outline.who is not None, is_several
    )
    table, found = sample.table, {}
    given = choices.named(table, "conditions")
    is_closed = "conditions" in choices.arguments
    for column in sample.columns:
        chosen = choices.roles.get(column)
        if column in outline.roles and not (column in given or chosen in CONDITIONS[:3]):
            continue
        own = _finding(rows, column)
        if own.role == Role.DOSE and "doses" in outline.arguments | choices.arguments:
            own = Finding(Role.GROUP)  # The doses themselves have rows.
        if column in choices.named(table, "ignore") or chosen == Role.UNUSED:
            own = Finding(Role.UNUSED, "as asked")
        elif chosen in (Role.BATCH, Role.DOSE, Role.REPLICATE):
            own = Finding(chosen)
        elif chosen in CONDITIONS or column in given:
            own = Finding(
                own.role
                if own.role in CONDITIONS and (not chosen or own.role == Role.COVARIATE)
                else Role.GROUP
            )
        elif column in choices.named(table, "where") and len(sample.labels(column)) < 2:
            own = Finding(Role.FILTER)
        elif column in choices.named(table, "where") and own.role in CONDITIONS:
            own = Finding(own.role)
        elif own.role in CONDITIONS and (
            is_closed or not (choices.other_groups or own.role == Role.DOSE)
        ):
            own = Finding(Role.UNUSED, "not among the groups that were asked for")
        elif is_closed or not choices.other_groups:
            own = own._replace(question=None)
        found[column] = own
    return found


def _finding(rows: _Rows, column: str) -> Finding:
    sample, who = rows.sample, rows.who
    blank, codes, labels = sample.blank(column), sample.codes(column), sample.labels(column)
    if not labels:
        return Finding(Role.UNUSED, "empty")
    own = pd.Series(np.where(blank, np.nan, codes)).groupby(who)
    is_steady = own.nunique() == 1
    is_dose = (
        bool(named_like_dose([column]) or with_meaning([column], "AMT"))
        and sample.numbers(column) is not None
    )
    if is_dose and (is_steady.all() or not rows.are_followed):
        return Finding(Role.DOSE)
    if is_dose:
        answers = (
            Answer("each amount is a dose at its row's time", {"doses": {"dosed": column}}),
            Answer("it is not needed", {"ignore": [column]}),
        )
        text = (
            f"{column} is blank for some individuals, or changes within them. What is it? If a "
            "blank means no dose, write 0."
        )
        return Finding(Role.UNUSED, "not one amount for each individual", Question(text, answers))
    if names.is_named(_FILTER, column) and count(codes) == 2:
        only = (
            Answer(f"only {shown(label)}", {"where": {column: label}})
            for label in (*labels, *[""] * int(blank.any()))
        )
        answers = (*only, Answer("all of them", {"ignore": [column]}))
        return Finding(
            Role.UNUSED,
            "a mark",
            Question(f"{column} seems to mark rows to leave out. Which are to be read?", answers),
        )
    if len(labels) == 1:
        return Finding(Role.UNUSED, "it has one value")
    if rows.times is not None and are_shared(rows.times) and decides(rows.times, codes):
        return Finding(Role.UNUSED, "it follows from the time")
    is_timed = rows.are_means and rows.times is not None and count(rows.times) == sample.rows
    if is_timed:
        return Finding(Role.UNUSED, "it changes with the time")
    if any(label.startswith("=") for label in labels):
        return Finding(Role.UNUSED, "its formulas were never calculated")
    sizes = own.first()[is_steady].value_counts()
    if is_steady.all():
        return _of_individuals(rows, column, sizes)
    is_grouping = 1 < (sizes > 1).sum() <= MOST_GROUPS and (sizes > 1).mean() >= 0.5
    is_text = sample.numbers(column) is None or names.is_design(column)
    if (
        is_grouping
        and is_text
        and (is_steady.mean() >= MOSTLY_STEADY or names.is_named(names.GROUP, column))
    ):
        fault = " or changes within an individual" * rows.are_followed
        text = (
            f"Is {column} a group? It is blank in some rows{fault}. If that is a typing error, "
            "correct it in the file."
        )
        answers = (Answer("pool its values", {"ignore": [column]}),)
        if blank.any():
            answers += (
                Answer("leave out the rows where it is blank", {"where": {column: labels}}),
            )
        return Finding(Role.UNUSED, "blank or changing", Question(text, answers))
    if (
        rows.are_followed
        and names.is_named(names.OCCASION, column)
        and not blank.any()
        and not _once_a_time(rows, codes)
    ):
        return Finding(Role.BATCH)
    if names.is_named(names.REPLICATE, column):
        return Finding(Role.REPLICATE)
    return Finding(
        Role.UNUSED,
        "it changes within individuals" if (own.nunique() > 1).any() else "blank in some rows",
    )


def _once_a_time(rows: _Rows, codes: np.ndarray) -> bool:
    """Tell whether a label, such as a visit's, has only one time in each individual."""
    return rows.times is None or decides(rows.who * (codes.max() + 1) + codes, rows.times)


def _of_individuals(rows: _Rows, column: str, sizes: pd.Series) -> Finding:
    """Judge a column that has one label for each individual. `sizes` counts them by label."""
    sample, individuals = rows.sample, count(rows.who)
    is_numeric = sample.numbers(column) is not None and not sample.counts_rows(column)
    is_batch = names.batch_rank(column) is not None
    most = individuals if rows.are_means else individuals / 2
    is_measured = is_numeric and not rows.are_means and look_measured(sizes.to_numpy())
    if len(sizes) > most or is_measured or (len(sizes) > MOST_GROUPS and not is_batch):
        if (
            is_numeric
            and rows.are_followed
            and not (is_identifier(sample, column) or is_batch)
            and sample.table.heading(column)
        ):
            return Finding(Role.COVARIATE)
        return Finding(
            Role.UNUSED, "other numbers" if is_numeric else "too many values for a group"
        )
    if names.is_kind(column) and not rows.are_followed:
        alike = Answer("none: they are groups", {"conditions": [column]})
        return Finding(Role.KIND, "", kinds_question(sample, column, alike))
    if not is_batch and sizes.min() == 1 and sizes.max() >= USUAL_GROUP and not rows.are_means:
        codes, labels, _ = sample.labelled(column)
        lone = labels[codes[np.argmax(sample.codes(column) == sizes.idxmin())]]
        others = [label for label in sample.labels(column) if label != lone]
        answers = (
            Answer("it is one", {"where": {column: [*others, lone]}}),
            Answer("leave it out", {"where": {column: others}}),
        )
        text = (
            f"Is {shown(lone)} a group of its own in {column}? Only one individual has it. If "
            "that is a typing error, correct it in the file."
        )
        return Finding(Role.GROUP, "", Question(text, answers))
    return Finding(Role.BATCH if is_batch else Role.GROUP)
