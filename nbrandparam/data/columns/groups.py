"""Columns that sort rows into groups: subjects, conditions and `where`."""

from __future__ import annotations

import dataclasses
from collections.abc import Collection, Mapping, Sequence
from typing import Any

import numpy as np
import pandas as pd

from nbrandparam._errors import InputError, listing, shown, suggest
from nbrandparam.data.columns.numeric import read_numbers
from nbrandparam.data.tables.cell_values import as_list, fold, matches, plain, tidy
from nbrandparam.data.tables.limits import LONGEST_LABEL
from nbrandparam.data.tables.table import Table

# Fewer than for numbers, and case matters: "None", "-" and "Na" can all be treatments.
_NO_LABEL = frozenset(("", ".", "NA", "N/A", "n/a", "#N/A", "NaN", "nan", "<NA>", "NULL"))


def labels_of(table: Table, column: str) -> tuple[np.ndarray, list[str], np.ndarray]:
    """Return each row's index into the distinct labels, the labels, and which rows have none."""
    codes, cells = table.distinct(column)
    merged, labels = pd.factorize(np.array([tidy(cell) for cell in cells], dtype=object))
    marks = _NO_LABEL | {tidy(mark) for mark in table.options.markers}
    blank = np.array([label in marks for label in labels], dtype=bool)
    return merged[codes], list(labels), blank[merged[codes]]


def filled_down(table: Table, column: str) -> Table:
    """Fill a column in which each label stands once, on the first of its rows."""
    if not table.name or table.frame[column].dtype != object:
        return table
    codes, labels, _ = labels_of(table, column)
    given = np.array([bool(label) for label in labels])[codes]
    if given.all() or not given[0] or not 1 < given.sum() == len(labels) - 1 <= (~given).sum():
        return table
    table.note(
        f"Check the column {shown(column)}: each label is taken for the empty cells under it."
    )
    cells = table.frame[column].to_numpy()[given][np.cumsum(given) - 1]
    return dataclasses.replace(table, frame=table.frame.assign(**{column: cells}))


def read_labels(table: Table, column: str, what: str) -> np.ndarray:
    """Return a column as text, refusing blanks."""
    codes, labels, blank = labels_of(table, column)
    if blank.any():
        raise _absent(table, column, int(blank.argmax()), what)
    spelled: dict[str, str] = {}
    for i, label in enumerate(labels):
        if len(label) > LONGEST_LABEL:
            raise InputError(
                f"Expected a {what} of at most {LONGEST_LABEL} characters in "
                f"{table.place(int((codes == i).argmax()), column)}, but got {len(label):,}."
            )
        spelled.setdefault(_likeness(label), label)
    if len(spelled) < len(labels):
        twin = next(label for label in labels if spelled[_likeness(label)] != label)
        table.note(
            f"Check the column {shown(column)}: {shown(spelled[_likeness(twin)])} and "
            f"{shown(twin)} are kept apart."
        )
    return np.array(labels, dtype=str)[codes]


def _likeness(label: str) -> str:
    """Return what is left of a label without the differences that are usually slips."""
    return fold(label).rstrip(".,;:")


def _absent(table: Table, column: str, row: int, what: str) -> InputError:
    return InputError(
        f"Expected a {what} in {table.place(row, column)}, but got "
        f"{shown(table.frame[column].iloc[row])}. Fill it in on every row, or leave such rows "
        "out with where=."
    )


def read_subjects(table: Table, columns: Sequence[str]) -> np.ndarray:
    """Return each row's subject, joining several columns with slashes."""
    first, *rest = parts = [read_labels(table, column, "subject") for column in columns]
    for part in rest:
        first = np.strings.add(np.strings.add(first, "/"), part)
    if rest and len(pd.unique(first)) < len(pd.MultiIndex.from_arrays(parts).unique()):
        raise InputError(
            f"Joining {listing(columns)} with slashes gives two subjects one name. Take the "
            "slashes out of those columns."
        )
    return first


def read_condition(table: Table, column: str) -> np.ndarray:
    """Return a column as floats if every cell is a number, and otherwise as text."""
    labels = read_labels(table, column, "condition")
    numbers = read_numbers(table, column, strict=False)
    text = np.isnan(numbers.values) | (numbers.sides != 0)
    if not text.any():
        spellings = pd.DataFrame({"label": labels, "number": numbers.values}).drop_duplicates()
        twins = spellings[spellings["number"].duplicated(keep=False)].sort_values("number")
        if twins.empty:
            return numbers.values
        raise InputError(
            f"The condition in the column {shown(column)} has {listing(twins['label'][:2])}, which "
            "are the same number. If they are one condition, write them alike; if they are two, "
            "add a letter to each."
        )
    if not text.all():
        row = int(text.argmax())
        table.note(
            f"A condition is read as text, because of {shown(labels[row])} in "
            f"{table.place(row, column)}."
        )
    return labels


def apply_where(
    table: Table,
    where: Mapping[Any, Any],
    spared: np.ndarray | bool = False,
    foreign: Collection[str] = (),
) -> Table:
    """Keep the rows that have one of the given values in each of the given columns.

    The `spared` rows are not judged by a blank, nor by the columns that are `foreign` to them.
    """
    keep = np.ones(len(table.frame), bool)
    unknown = ~keep
    for name, given in where.items():
        column = table.find(name, "where")
        codes, labels, blank = labels_of(table, column)
        chosen = np.zeros_like(keep)
        for value in as_list(given):
            rows = rows_with(table, column, value, codes, labels)
            if not rows.any():
                raise InputError(
                    f"where asks for {shown(value)} in the column {shown(column)}, but no row has "
                    f"it.{suggest(value, labels[:1000])} The values are {listing(labels, 30)}."
                )
            chosen |= rows
        chosen |= spared & (blank | (column.upper().replace("_", " ") in foreign))
        if not (keep & chosen).any():
            there = listing((labels[i] for i in pd.unique(codes[keep])), 30)
            raise InputError(
                f"where leaves no rows: it asks for {shown(given)} in the column {shown(column)}, "
                f"but the values in the rows that are left are {there}."
            )
        taken = {fold(labels[i]) for i in pd.unique(codes[chosen & np.logical_not(spared)])}
        if alike := [labels[i] for i in pd.unique(codes[~chosen]) if fold(labels[i]) in taken]:
            table.note(f"Check where=: it leaves out {listing(alike)} in {shown(column)}.")
        unknown |= keep & blank & ~chosen
        keep &= chosen
    if unknown.any():
        table.note("Check where=: rows that have no value in its columns are left out.")
    table = table.without(unknown, "no value in a column of where=")
    return table.without(~keep[~unknown], "left out by where=")


def rows_with(
    table: Table, column: str, value: Any, codes: np.ndarray, labels: list[str]
) -> np.ndarray:
    """Mark the rows that have a value, given the column's `labels_of`."""
    cell = plain(value)
    if isinstance(cell, str):
        if found := matches(tidy(cell), labels):
            return np.isin(codes, found)
        try:
            cell = float(cell)
        except ValueError:
            return np.zeros(len(codes), bool)
    numbers = read_numbers(table, column, strict=False)
    return (numbers.values == cell) & (numbers.sides == 0)
