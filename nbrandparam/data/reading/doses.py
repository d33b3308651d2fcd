"""Finds a long table's doses: rows of their own, or one amount for each individual."""

from __future__ import annotations

import itertools

import numpy as np

from nbrandparam._errors import listing
from nbrandparam.data import names
from nbrandparam.data.columns.guess import (
    amount_column,
    dose_codes,
    named_like_dose,
    reserved_columns,
)
from nbrandparam.data.reading.choices import Answer, Choices, Question, Role
from nbrandparam.data.reading.outline import Outline
from nbrandparam.data.reading.sample import count, decides

DOSED = "dosed"  # Stands for whichever state a template gives its doses to.
STATES = ("depot", "central")  # Those of the templates that take two routes.
_INTERVAL = "tau|interval|interdose|every|freq|frequency"


def add_doses(outline: Outline, choices: Choices) -> None:
    """Add the column of doses, and ask where they go if the table has several routes."""
    sample, table = outline.sample, outline.sample.table
    if "doses" in choices.arguments:
        columns = choices.named(table, "doses")
    else:
        free = [
            c for c in sample.columns if c not in {*outline.roles, *choices.taken(table, Role.DOSE)}
        ]
        named = [amount_column(table), *named_like_dose(free), *choices.having(Role.DOSE)]
        columns = [c for c in dict.fromkeys(named) if c in free and _are_events(outline, c)][:1]
        if columns:
            outline.arguments["doses"] = {DOSED: columns[0]}
            _ask_routes(outline, choices, columns[0])
        else:
            _ask_unnamed(outline, free)
    if columns:
        ignored = choices.taken(table, Role.DOSE)
        described = [
            c for c in reserved_columns(table).values() if c not in {*ignored, *outline.roles}
        ]
        outline.roles |= dict.fromkeys([*columns, *described], Role.DOSE)
    for column in sample.columns if columns or named_like_dose(sample.columns) else ():
        if column not in {*outline.roles, *choices.taken(table)} and names.is_named(
            _INTERVAL, column
        ):
            text = (
                f"{column} looks like a dosing interval, but no dose is repeated by it. To repeat "
                "them, head it II, and add a column ADDL with the number of further doses."
            )
            outline.questions.append(
                Question(text, (Answer("it is not needed", {"ignore": [column]}),))
            )


def _are_events(outline: Outline, column: str) -> bool:
    """Tell whether a column has amounts at times, and not one that describes each individual."""
    sample, given = outline.sample, outline.sample.is_given(column)
    if column == amount_column(sample.table):
        return True
    values, times = (
        sample.numbers(outline.having(Role.MEASUREMENT)[0]),
        sample.times(outline.having(Role.TIME)[0]),
    )
    if not given.any() or values is None or times is None:
        return False
    if not np.nan_to_num(values[given]).any():
        return bool(
            np.isnan(values[given]).any()
            or (outline.who is not None and not decides(outline.who, given))
        )
    if outline.who is None:
        return False
    who, timed = outline.who, np.isfinite(times)
    is_steady = decides(who[timed], given[timed])
    is_first_only = count(who[given]) == given.sum() and not times[given].any()
    return not (is_steady or is_first_only)


def _ask_routes(outline: Outline, choices: Choices, column: str) -> None:
    table = outline.sample.table
    codes = [
        code for code in dose_codes(table, column, choices.named(table, "ignore")) if code != "0"
    ]
    if len(codes) < 2:
        return
    selector = reserved_columns(table)["CMT"]
    answers = [
        Answer(
            ", ".join(f"{code} is {state}" for state, code in zip(states, codes, strict=True)),
            {"doses": {state: {column: code} for state, code in zip(states, codes, strict=True)}},
        )
        for states in itertools.permutations(STATES, len(codes))
    ]
    answers.append(Answer("all go to one place", {"ignore": [selector]}))
    text = (
        f"The doses have {selector} {listing(codes)}. Where does each go? A depot is absorbed; "
        "central is the blood."
    )
    outline.questions.append(Question(text, tuple(answers)))


def _ask_unnamed(outline: Outline, free: list[str]) -> None:
    """Ask about numbers that stand only in the rows without a measurement."""
    sample = outline.sample
    values = sample.numbers(outline.having(Role.MEASUREMENT)[0])
    for column in free[:40] if values is not None and outline.who is not None else ():
        given = sample.is_given(column)
        is_reserved = column in reserved_columns(sample.table).values()
        if given.sum() > 1 and np.isnan(values[given]).all() and not is_reserved:  # type: ignore[index]
            answers = (
                Answer("they are doses", {"doses": {DOSED: column}}),
                Answer("they are not needed", {"ignore": [column]}),
            )
            outline.questions.append(
                Question(
                    f"{column} has numbers only in rows without a measurement. Are they doses?",
                    answers,
                )
            )
