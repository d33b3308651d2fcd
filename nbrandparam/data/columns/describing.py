"""What is known of each entry beyond its own row: its well, its heading, and a second table."""

from __future__ import annotations

import itertools
import re
from collections.abc import Callable, Iterator, Sequence
from typing import TypeAlias

import numpy as np
import pandas as pd

from nbrandparam._errors import InputError, listing, shown
from nbrandparam.data.columns.entries import Entries
from nbrandparam.data.columns.groups import read_subjects
from nbrandparam.data.columns.request import Request
from nbrandparam.data.columns.wide import group_headings
from nbrandparam.data.tables import words
from nbrandparam.data.tables.cell_values import fold, plain, tidy
from nbrandparam.data.tables.table import HEADING, TABLE, Table

# Returns a second table that has columns of some names.
Lookup: TypeAlias = Callable[[Sequence[str]], Table]


def key(label: object) -> str:
    """Spell a name so that two tables agree on it."""
    text = re.sub(r", Image \d+$", "", tidy(plain(label)))  # Incucyte's, within a well.
    return words.well(text) or fold(text)


def _texts(table: Table, column: str) -> np.ndarray:
    codes, cells = table.distinct(column)
    return np.array([tidy(cell) for cell in cells], dtype=object)[codes]


def _well_column(table: Table) -> str | None:
    for column in table.columns[:8]:
        cells = table.frame[column].iloc[:50]
        if 2 * sum(bool(words.well(plain(cell))) for cell in cells) > len(cells):
            return column
    return None


def subjects_of(entries: Entries, request: Request) -> np.ndarray | None:
    """Return each entry's subject, if individuals are followed."""
    table = entries.table
    if request.subject:
        columns = [table.find(name, "subject") for name in request.subject]
        named = read_subjects(table, columns)[entries.row]
        if not (request.by_layout and request.wide == "replicates"):
            return named
        own = np.array([f"/{column}" for column in next(iter(entries.columns.values()))])
        return np.strings.add(named, own[entries.column])
    if not request.by_layout:
        return None
    if request.wide == "replicates":
        return np.array(next(iter(entries.columns.values())), dtype=str)[entries.column]
    # Where no heading could name them for subject=, wells keep their names.
    column = _well_column(table)
    is_made = table.across or "Well Row" in table.columns
    if column and (is_made or not table.heading(column) or words.RECORD.fullmatch(column)):
        wells = _texts(table, column)
        if len(set(wells)) == len(wells) and all(wells):
            return wells.astype(str)[entries.row]
    return (entries.row + 1).astype(str)


def names_of(entries: Entries, request: Request) -> list[np.ndarray]:
    """Return the ways in which the entries' wells or animals may be named, the likeliest first."""
    table, found = entries.table, []
    if request.subject:
        found.append(subjects_of(entries, request))
    if request.wide == "replicates":
        headings = [table.heading(c) or c for c in next(iter(entries.columns.values()))]
        found.append(np.array(headings, dtype=object)[entries.column])
    measured = {column for group in entries.columns.values() for column in group}
    time = None if request.wide == "times" else table.find(request.time, "time")
    columns = [_well_column(table), None if request.subject else table.columns[0]]
    for column in dict.fromkeys(c for c in columns if c and c not in measured and c != time):
        found.append(_texts(table, column)[entries.row])
    return [names for names in found if names is not None]


def keys_of(names: np.ndarray) -> np.ndarray:
    """Return the key of each name."""
    codes, distinct = pd.factorize(names)
    return np.array([key(name) for name in distinct], dtype=object)[codes]


def describe(
    entries: Entries, request: Request, names: Sequence[str], lookup: Lookup | None
) -> tuple[Table, np.ndarray]:
    """Return a row for each entry that has the named columns, and which entries those are."""
    table, known = entries.table, np.ones(len(entries.row), bool)
    frame = pd.DataFrame(index=table.frame.index[entries.row])
    if TABLE in names:
        frame[TABLE] = table.title or f"table {table.number}"
    if HEADING in names and request.wide == "replicates":
        groups = group_headings(table, next(iter(entries.columns.values())))
        frame[HEADING] = np.array(groups, dtype=object)[entries.column]
    if missing := [name for name in names if name not in frame]:
        assert lookup is not None
        second = lookup(missing)
        columns = [second.find(name, "conditions") for name in missing]
        rows, own = _join(entries, request, second, columns)
        for name, column in zip(missing, columns, strict=True):
            frame[name] = second.frame[column].to_numpy(object)[rows]
        is_filled = second.frame[columns].map(lambda cell: tidy(plain(cell)) != "").any(axis=1)
        known = (rows >= 0) & is_filled.to_numpy()[rows]
        if not known.all():
            absent = listing(pd.unique(own[~known]))
            table.note(f"Check lookup=: it says nothing of {absent}, which are left out.")
            table.skipped["not in the lookup"] += int((~known).sum())
        frame.index = pd.Index(own)
    found = Table(
        frame[known], tuple(frame), table.options, notes=table.notes, skipped=table.skipped
    )
    return found, known


def _pairings(
    entries: Entries, request: Request, second: Table, free: list[str]
) -> Iterator[tuple[np.ndarray, list[np.ndarray]]]:
    """Yield names of the entries, the likeliest first, with the second table's that may match."""
    table = entries.table
    both = {c: found[0] for c in free if second.heading(c) and len(found := table.matching(c)) == 1}
    # Columns that both tables have, such as a plate and a well, may name an individual together.
    for some in [list(both)] * (len(both) > 1) + [[column] for column in both]:
        own = _joined([_texts(table, both[column]) for column in some], "/")
        yield own[entries.row], [_joined([_texts(second, column) for column in some], "/")]
    candidates = [_texts(second, column) for column in free]
    # A well may be given as its row and its column.
    candidates += [_joined(list(pair), "") for pair in itertools.pairwise(candidates)]
    for names in names_of(entries, request):
        yield names, candidates


def _joined(columns: list[np.ndarray], mark: str) -> np.ndarray:
    return np.array([mark.join(texts) for texts in zip(*columns, strict=True)], object)


def _join(
    entries: Entries, request: Request, second: Table, columns: list[str]
) -> tuple[np.ndarray, np.ndarray]:
    """Return each entry's row of the second table, or -1, and the name that found it."""
    free = [column for column in second.columns if column not in columns]
    values = second.frame[columns].map(lambda cell: tidy(plain(cell))).reset_index(drop=True)
    clash = None
    for own, candidates in _pairings(entries, request, second, free):
        own_keys, found = keys_of(own), []
        for other in candidates:
            keys = pd.Series(keys_of(other))
            keys = keys[(keys != "") & ~pd.concat([keys, values], axis=1).duplicated()]
            if not (twice := keys.duplicated()).any():
                found.append(np.append(keys.index, -1)[pd.Index(keys).get_indexer(own_keys)])
            elif np.isin(own_keys, keys[twice]).any():
                clash = clash or other[twice.idxmax()]
        rows = max(found, key=lambda rows: (rows >= 0).sum(), default=None)
        if rows is not None and (rows >= 0).any():
            return rows, own
    if clash:
        raise InputError(f"lookup= lists {shown(clash)} twice, with different {listing(columns)}.")
    examples = [name for names in names_of(entries, request)[:1] for name in pd.unique(names)[:3]]
    raise InputError(
        f"No column of lookup= has the names of the measurements, such as {listing(examples)}. Its "
        f"columns are {listing(second.columns, 30)}."
    )
