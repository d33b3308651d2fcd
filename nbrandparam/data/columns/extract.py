"""From a table and the choice of its columns to the arrays of a `Data`."""

from __future__ import annotations

import copy
import re
from collections.abc import Mapping
from typing import Any

import numpy as np
import pandas as pd

from nbrandparam._errors import InputError, listing, shown
from nbrandparam.data.columns.blanks import subtract
from nbrandparam.data.columns.describing import (
    Lookup,
    describe,
    key,
    keys_of,
    names_of,
    subjects_of,
)
from nbrandparam.data.columns.dosing import split_events
from nbrandparam.data.columns.entries import Entries, read_entries
from nbrandparam.data.columns.groups import apply_where, read_condition
from nbrandparam.data.columns.means import read_means
from nbrandparam.data.columns.request import Request
from nbrandparam.data.provenance import provenance_in
from nbrandparam.data.tables.cell_values import as_list, plain, tidy
from nbrandparam.data.tables.table import HEADING, TABLE, Table
from nbrandparam.data.units import split_heading, tidy_unit, unit_of_time


def extract(table: Table, request: Request, lookup: Lookup | None = None) -> dict[str, Any]:
    """Return the arguments of `arrays.checked`."""
    whole, table = table, table.copy()
    for name in request.conditions.values():
        if _is_own(table, name, request):
            table.find(name, "conditions")
    entries = _select(table, request, request.where, lookup)
    if request.blank is not None:
        entries = _without_blanks(whole, entries, request, lookup)

    outer = {k: n for k, n in request.conditions.items() if not _is_own(table, n, request)}
    conditions = {}
    if outer:
        described, known = describe(entries, request, [*dict.fromkeys(outer.values())], lookup)
        entries = entries.only(known)
        conditions = {k: read_condition(described, name) for k, name in outer.items()}
    table = entries.table
    for k, name in request.conditions.items():
        if k not in outer:
            conditions[k] = read_condition(table, table.find(name, "conditions"))[entries.row]
    subjects = subjects_of(entries, request)
    labels = {name: name if request.wide else group[0] for name, group in entries.columns.items()}
    arrays = {
        "times": entries.times,
        "values": entries.values,
        "outputs": tuple(entries.columns),
        "censoring": entries.sides,
        "limits": entries.limits,
        "subjects": subjects,
        "lines": table.frame.index.to_numpy()[entries.row],
        "conditions": {name: conditions[name] for name in request.conditions},
        "labels": labels | {"time": entries.time_label},
        "units": _units(entries, request),
        "provenance": provenance_in(table, request.where, request.subject),
        "skipped": table.skipped,
        "notes": table.notes,
    }
    if request.means:
        arrays["sd"], arrays["n"] = read_means(table, request.means, entries.row, entries.values)
    if entries.marks is not None:
        arrays = split_events(table, request, entries.marks, entries.row, arrays)
    if subjects is not None:
        _note_repeats(table, arrays)
    return arrays


def _units(entries: Entries, request: Request) -> dict[str, str]:
    """Return the units that the user, or else a row of units, gives."""
    table = entries.table
    columns = {name: list(own) for name, own in entries.columns.items()}
    columns |= {k: table.matching(tidy(plain(name))) for k, name in request.conditions.items()}
    columns["time"] = [] if request.wide == "times" else [table.find(request.time, "time")]
    if request.doses:
        columns["doses"] = [table.find(name, "doses") for name in request.doses.values()]
    found = {}
    for name, own in columns.items():
        stated = {table.units.get(c) or split_heading(c)[1] for c in own}
        if len(stated) == 1 and (unit := stated.pop()):
            found[name] = tidy_unit(unit)
    if request.wide == "times":  # The headings may be like "Day 7".
        words = {re.sub(r"[\W\d_]+", "", c) for own in entries.columns.values() for c in own}
        if len(words) == 1 and (unit := unit_of_time(words.pop())):
            found["time"] = unit
    converted = (
        "" if entries.time_label in columns["time"] else split_heading(entries.time_label)[1]
    )
    if converted:
        found["time"] = converted

    for given, unit in request.units.items():
        if given in columns:
            names = [given]
        else:
            column = table.find(given, "units")
            names = [name for name, own in columns.items() if column in own]
        if not names:
            table.note(f"The unit of {shown(given)} is not needed, since that column is not used.")
        if "time" in names and converted and unit_of_time(unit) != unit_of_time(converted):
            raise InputError(
                f"The times are in {converted}, and not in {shown(unit)}. To convert them, set "
                "time_unit=."
            )
        found |= dict.fromkeys(names, unit.strip())
    return found


def _is_own(table: Table, name: Any, request: Request) -> bool:
    """Tell whether a column is to be found in the table itself."""
    if not isinstance(name, str) or table.matching(tidy(name)):
        return True
    return not (
        request.has_lookup or name == TABLE or (name, request.wide) == (HEADING, "replicates")
    )


def _select(
    table: Table, request: Request, where: Mapping[Any, Any], lookup: Lookup | None
) -> Entries:
    """Read the entries that `where` keeps, by the table's own columns and by others."""
    own = {name: value for name, value in where.items() if _is_own(table, name, request)}
    entries = read_entries(table, request, own)
    if outer := {name: value for name, value in where.items() if name not in own}:
        described, known = describe(entries, request, list(outer), lookup)
        described.frame[" entry"] = np.flatnonzero(known)
        entries = entries.only(apply_where(described, outer).frame[" entry"].to_numpy())
    return entries


def _without_blanks(
    whole: Table, entries: Entries, request: Request, lookup: Lookup | None
) -> Entries:
    """Read the blanks, which `outputs` and `where` may leave out, and subtract them."""
    wider = copy.copy(request)
    if request.wide == "replicates" and len(request.outputs) == 1:
        wider.takes_rest = wider.has_lookup = True
    where = dict(request.blank) if isinstance(request.blank, Mapping) else {}
    blanks = _blanks(whole, wider, where, lookup)
    # A filter that chooses a plate holds for its blanks too; one that chooses a strain cannot.
    for name, value in request.where.items():
        try:
            blanks = _blanks(whole, wider, {name: value} | where, lookup)
        except InputError:
            continue
        where = {name: value} | where
    names = names_of(blanks, wider)
    wells = names[0] if names else np.full(len(blanks.row), "blank")

    def places(some: Entries) -> pd.MultiIndex:
        columns = np.array(next(iter(some.columns.values())), object)
        return pd.MultiIndex.from_arrays([some.table.frame.index[some.row], columns[some.column]])

    is_blank = places(entries).isin(places(blanks))
    if is_blank.all():
        raise InputError("blank= leaves no measurements: every well that was chosen is a blank.")
    return subtract(entries.only(~is_blank), blanks, wells)


def _blanks(
    whole: Table, request: Request, where: Mapping[Any, Any], lookup: Lookup | None
) -> Entries:
    entries = _select(whole.copy(), request, where, lookup)
    if isinstance(request.blank, Mapping):
        return entries
    asked = {key(name): name for name in as_list(request.blank)}
    there: list[str] = []
    for names in names_of(entries, request):
        keys = keys_of(names)
        if set(asked) <= set(keys):
            return entries.only(np.isin(keys, list(asked)))
        there = there or list(pd.unique(names))
    absent = [name for k, name in asked.items() if k not in map(key, there)]
    raise InputError(
        f"blank= names {listing(map(plain, absent))}, but the wells with measurements are "
        f"{listing(there, 30)}. To choose blanks by a column, write blank={{'column': 'value'}}."
    )


def _note_repeats(table: Table, arrays: Mapping[str, Any]) -> None:
    subjects, times = arrays["subjects"], arrays["times"]
    first_output = np.isnan(arrays["values"]).argmin(axis=1)
    keys = {"subject": pd.factorize(subjects)[0], "time": times, "output": first_output}
    again = pd.DataFrame(keys).duplicated()
    if again.any():
        i = again.to_numpy().argmax()
        table.note(
            f"Check the subjects: {shown(subjects[i])} has several rows at time {times[i]:g} "
            f"(such repeats: {again.sum():,}). If one name serves several individuals, pass "
            'subject=["group", "id"].'
        )
