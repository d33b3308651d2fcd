"""Leaves out the rows that measure no individual: units, notes, doses and an instrument's own."""

from __future__ import annotations

import dataclasses
import re
from collections.abc import Collection, Sequence

import numpy as np

from nbrandparam._errors import InputError, listing
from nbrandparam.data.columns.clocks import duration
from nbrandparam.data.columns.nonmem import spelt, with_meaning
from nbrandparam.data.columns.numeric import missing_marks, read_numbers, spelling
from nbrandparam.data.tables import words
from nbrandparam.data.tables.cell_values import looks_numeric, plain, tidy
from nbrandparam.data.tables.table import Table

_LONGEST_FOOT = 30
_TEMPERATURE = re.compile(r"[\d.,]+ ?[^\x00-\x7f]{1,2}C")


def without_words(table: Table, time: str | None, measured: list[str], guessed: bool) -> Table:
    """Skip a row of units under the headings and notes at the foot; elsewhere text is an error.

    If the `measured` columns were `guessed`, their units must agree.
    """
    if not table.name or len(table.frame) < 2:
        return table
    missing = missing_marks(table) | words.SATURATED | words.FAILED

    def texts(row: int, columns: list[str]) -> list[str]:
        cells = table.frame.iloc[row][columns]
        return [text for cell in cells if (text := spelling(plain(cell))).casefold() not in missing]

    def is_prose(text: str) -> bool:
        is_word = text[0].isalpha() or text[0] in "([*#%°~" or "/" in text[:2]
        return is_word and not (duration(text) or words.DATE.match(text))

    def is_words(row: int) -> bool:
        found = texts(row, [time, *measured] if time else measured)
        if time is None and row > 0:  # A named row of words is an individual's, and a fault.
            return bool(found) and not texts(row, [table.columns[0]])
        return bool(found) and all(map(is_prose, found))

    rows = np.arange(len(table.frame))
    end = len(rows)
    while end > max(len(rows) - _LONGEST_FOOT, 1) and is_words(end - 1):
        if not all(map(is_prose, texts(end - 1, measured))):
            break
        end -= 1
    units = texts(0, [time, *measured] if time else measured) if is_words(0) else []
    labels = texts(0, [c for c in table.columns if c not in measured]) if units else []
    if time is None and labels and not (len(labels) > 1 and len(set(labels)) == 1):
        units = units * (not texts(0, [c for c in table.columns[:1] if c not in measured]))
    if units and guessed and time is None and len(set(units)) > 1:
        raise InputError(
            f"The columns hold different things, as the row under the headings says: "
            f"{listing(dict.fromkeys(units))}. List the columns of each output, from "
            f"{listing(measured, 30)}."
        )
    if units:
        table.note(
            f"The row under the headings is taken for units: {listing(dict.fromkeys(units))}."
        )
        stated = {column: found[0] for column in table.columns if (found := texts(0, [column]))}
        table = dataclasses.replace(table, units=stated)
    table = table.without(rows >= end, "text under the table")
    return table.without((rows[:end] == 0) & bool(units), "units")


def without_comments(table: Table, used: Collection[str], ignored: Collection[str]) -> Table:
    """Skip the rows that are commented out as NONMEM's are: by # or by a column C."""
    for column in dict.fromkeys([*table.columns[:1], *with_meaning(table.columns, "C")]):
        if table.frame[column].dtype.kind in "iuf" or column in ignored:
            continue
        codes, cells = table.distinct(column)
        texts = [tidy(cell) for cell in cells]
        if spelt(column) == "C" and column not in used:
            mark, is_comment = "C", [text[:1] in ("C", "c") for text in texts]
            others = [t for t, c in zip(texts, is_comment, strict=True) if not c]
            # Beside other letters, C is a group.
            is_plain = all(t in words.MISSING or looks_numeric(t) for t in others)
        else:
            mark, is_comment = "#", [t[:1] == "#" and looks_numeric(t[1:]) for t in texts]
            others = [t for t, c in zip(texts, is_comment, strict=True) if not c]
            # Where all have it, as in "#1" and "#2", it is part of the names.
            is_plain = bool(table.delimiter) and all(map(looks_numeric, others))
        if any(is_comment) and others and is_plain:
            rows = np.array(is_comment)[codes]
            table.note(
                f"Rows that are commented out with {mark} are left out ({rows.sum():,}, such as "
                f"{table.place(int(rows.argmax()), column)}). ignore={column!r} keeps them."
            )
            table = table.without(rows, f"commented out with {mark}")
    return table


def without_records(table: Table, measured: Sequence[str]) -> Table:
    """Skip the rows in which an instrument lists temperatures or cycle numbers."""
    found, labels = np.zeros(len(table.frame), bool), []
    for column in table.columns[: min(map(table.columns.index, measured))][:3]:
        codes, cells = table.distinct(column)
        marked = [i for i, cell in enumerate(cells) if words.RECORD.fullmatch(tidy(cell))]
        # A label that many rows have is a group's.
        marked = [i for i in marked if (codes == i).sum() == 1]
        found |= np.isin(codes, marked)
        labels += [cells[i] for i in marked]
    for row in range(min(3, len(found))):
        if _TEMPERATURE.fullmatch(text := tidy(plain(table.frame[measured[0]].iloc[row]))):
            found[row], labels = True, [*labels, text]
    if labels:
        table.note(f"Rows that are not individuals are left out: {listing(labels)}.")
    return table.without(found, "an instrument's own record")


def unmeasured_rows(
    table: Table, measured: Sequence[str], used: Collection[str]
) -> tuple[np.ndarray, np.ndarray]:
    """Return the rows that NONMEM's or Monolix's columns mark as events, and as MDV = 1."""

    def marks(meaning: str) -> np.ndarray | None:
        columns = [c for c in with_meaning(table.columns, meaning) if c not in used]
        if not columns:
            return None
        numbers = read_numbers(table, columns[0], strict=False)
        return (np.nan_to_num(numbers.values) != 0) | numbers.text

    event, unmeasured, amount = marks("EVID"), marks("MDV"), marks("AMT")
    doses = np.zeros(len(table.frame), bool) if event is None else event
    # An amount on every row is a covariate, and one beside a value is a dose at a measurement.
    if event is None and amount is not None and not amount.all():
        values = [read_numbers(table, column, strict=False) for column in measured]
        doses = amount & ~np.any([(np.nan_to_num(v.values) != 0) | v.text for v in values], axis=0)
    if doses.any():
        table.note(
            f"Rows of doses and other events are no measurements, and are left out: "
            f"{doses.sum():,}. The model is not given these doses; for that, say which state "
            'gets them, as in doses={"depot": "AMT"}.'
        )
    unmeasured = np.zeros_like(doses) if unmeasured is None else unmeasured & ~doses
    if unmeasured.any():
        table.note("Rows with MDV = 1 are no measurements, and are left out.")
    return doses, unmeasured


def without_doses(table: Table, measured: Sequence[str], used: Collection[str]) -> Table:
    """Skip the rows that are marked as no observation."""
    doses, unmeasured = unmeasured_rows(table, measured, used)
    return table.without(doses, "a dose or other event").without(unmeasured[~doses], "MDV is 1")
