"""Reads the rows of a long table that are doses, resets or changes of a covariate."""

from __future__ import annotations

import dataclasses
from collections.abc import Mapping, Sequence
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from nbrandparam._errors import InputError, listing, shown
from nbrandparam.data.columns.groups import apply_where, labels_of
from nbrandparam.data.columns.nonmem import OF_MEASUREMENTS, Reserved, exact_numbers, share_out
from nbrandparam.data.columns.numeric import read_numbers
from nbrandparam.data.columns.request import Request
from nbrandparam.data.columns.restarts import with_restarts
from nbrandparam.data.columns.times import convert
from nbrandparam.data.events import Events, make_events
from nbrandparam.data.tables.cell_values import tidy
from nbrandparam.data.tables.table import Table
from nbrandparam.data.tables.words import unit_in

_UNSUPPORTED = {
    "DATE": "Join the date and the time in one column",
    "CONT": "Put each event on one row",
    "MRG_": "Leave those rows out",
    "RPT_": "Write the repeated rows out",
}
_NUDGE = 1e-9  # Of the last time.


class Marks(NamedTuple):
    """What each row is. `amounts` has, by state, NaN in the rows that are not its doses."""

    measured: np.ndarray
    reset: np.ndarray
    amounts: dict[str, np.ndarray]

    @property
    def event(self) -> np.ndarray:
        """The rows of doses and resets."""
        return np.any([self.reset, *(~np.isnan(a) for a in self.amounts.values())], axis=0)


def _who(table: Table, subject: Sequence[str]) -> np.ndarray:
    codes = pd.DataFrame({column: labels_of(table, column)[0] for column in subject})
    return codes.groupby(list(codes)).ngroup().to_numpy()


def changes_within(table: Table, subject: Sequence[str], conditions: Sequence[str]) -> bool:
    """Tell whether a numeric condition takes several values in some subject."""
    for column in conditions if subject else ():
        found = read_numbers(table, column, strict=False)
        distinct = pd.Series(found.values).groupby(_who(table, subject)).nunique()
        if not found.text.any() and (distinct > 1).any():
            return True
    return False


def is_steady(table: Table, subject: Sequence[str], column: str) -> bool:
    """Tell whether a column is blank in some rows, but has one value in every subject."""
    codes, _, blank = labels_of(table, column)
    if not blank.any():
        return False
    own = pd.Series(np.where(blank, np.nan, codes)).groupby(_who(table, subject))
    return bool((own.nunique() == 1).all())


def filled_within(table: Table, subject: Sequence[str], conditions: Sequence[str]) -> Table:
    """Give a blank condition the subject's last value, or else its first."""
    for column in conditions if subject else ():
        if (blank := labels_of(table, column)[2]).any():
            rows = pd.Series(np.where(blank, np.nan, np.arange(len(blank))))
            who = _who(table, subject)
            source = rows.groupby(who).ffill().groupby(who).bfill().fillna(rows.index.to_series())
            cells = table.frame[column].to_numpy()[source.to_numpy(int)]
            table = dataclasses.replace(table, frame=table.frame.assign(**{column: cells}))
            table.note(f"Blanks in {shown(column)} take the subject's last value, or its first.")
    return table


def chosen_rows(
    table: Table, request: Request, where: Mapping[Any, Any], subject: Sequence[str]
) -> Table:
    """Apply `where`, but keep the doses that it does not speak of."""
    reserved = Reserved(table, request)
    for meaning, remedy in _UNSUPPORTED.items():
        if column := reserved.find(meaning):
            raise InputError(
                f"The column {shown(column)} is not supported. {remedy}; or, if it does not "
                f"matter, pass ignore={column!r}."
            )
    if not where:
        return table
    columns = [table.find(name, "doses") for name in request.doses.values()]
    columns += filter(None, [reserved.find("EVID")])
    found = [np.nan_to_num(read_numbers(table, c, strict=False).values) != 0 for c in columns]
    events = np.any(found, axis=0)
    numbered = dataclasses.replace(table, frame=table.frame.assign(**{" row": range(len(events))}))
    rows = apply_where(numbered, where, events, OF_MEASUREMENTS).frame[" row"].to_numpy()
    kept = np.isin(np.arange(len(events)), rows)
    if subject:
        later = pd.Series((kept & ~events)[::-1]).groupby(_who(table, subject)[::-1]).cummax()
        if (lost := events & ~kept & later.to_numpy()[::-1]).any():
            table.note(
                f"Check where=: it leaves out doses that come before measurements that it keeps, "
                f"such as in {table.place(int(lost.argmax()), columns[0])}."
            )
    return dataclasses.replace(table, frame=table.frame[kept])


def read_marks(table: Table, request: Request, measured: Sequence[str]) -> Marks:
    """Tell doses, resets and measurements apart."""
    reserved = Reserved(table, request)
    evid, code = reserved.find("EVID"), reserved.numbers(table, "EVID")
    if evid and (unknown := ~np.isin(code, range(5))).any():
        raise InputError(
            f"EVID = {code[unknown][0]:g}, in {table.place(int(unknown.argmax()), evid)}, is not "
            "supported. It can be 0 (a measurement), 1 (a dose), 2 (neither), 3 (a reset) or 4 (a "
            "reset and a dose)."
        )
    columns = {state: table.find(name, "doses") for state, name in request.doses.items()}
    endless = (reserved.numbers(table, "SS") != 0) & (reserved.numbers(table, "RATE") != 0)
    if interval := reserved.find("II"):
        given = read_numbers(table, interval, strict=False)
        endless &= (np.nan_to_num(given.values) == 0) & ~given.text
    amounts, dosed = {}, np.zeros(len(code), bool)
    for column in dict.fromkeys(columns.values()):
        values = exact_numbers(table, column)
        # An infusion that has always run has no amount. Its state is the one whose cell is filled.
        filled = len(set(columns.values())) == 1 or ~labels_of(table, column)[2]
        rows = (values != 0) | (endless & filled)
        if evid and (stray := (values != 0) & ~np.isin(code, (1, 4))).any():
            raise InputError(
                f"There is an amount in {table.place(int(stray.argmax()), column)}, but its EVID "
                f"is {code[stray][0]:g}, which is no dose. doses= needs a column that is filled "
                "only where a dose is given."
            )
        rows &= np.isin(code, (1, 4)) | (not evid)
        codes = {s: request.dose_codes.get(s) for s, own in columns.items() if own == column}
        # With a column for each state, there is no need to ask CMT.
        asks = (
            len(set(columns.values())) == 1
            or len(codes) > 1
            or set(codes) & set(request.dose_codes)
        )
        selector = reserved.find("CMT") if asks else None
        for state, own in share_out(table, rows, selector, codes, "doses").items():
            amounts[state] = np.where(own, values, np.nan)
        dosed |= rows
    if not dosed.any():
        raise InputError(
            f"doses= names {listing(set(columns.values()))}, but no row has an amount."
        )
    if (cmt := reserved.find("CMT")) and (
        off := read_numbers(table, cmt, strict=False).values < 0
    ).any():
        raise InputError(
            f"A negative CMT, in {table.place(int(off.argmax()), cmt)}, turns a compartment off, "
            "which is not supported."
        )
    cells = [read_numbers(table, column, strict=False) for column in measured]
    has_value = np.any([(np.nan_to_num(v.values) != 0) | v.text for v in cells], axis=0)
    is_measured = (code == 0) & (reserved.numbers(table, "MDV") == 0) & (has_value | ~dosed)
    return Marks(is_measured, code >= 3, {state: amounts[state] for state in columns})


def split_events(
    table: Table,
    request: Request,
    marks: Marks,
    rows: np.ndarray,
    arrays: dict[str, Any],
) -> dict[str, Any]:
    """Move the entries without a measurement out of the arrays of a `Data`, into its events."""
    if arrays["subjects"] is not None and request.doses:
        arrays, washouts = with_restarts(
            table, request, rows, marks.event[rows], marks.reset[rows], arrays
        )
        marks = marks._replace(
            reset=marks.reset | np.isin(np.arange(len(marks.reset)), rows[washouts])
        )
    times, subjects = arrays["times"], arrays["subjects"]
    measured, event = ~np.isnan(arrays["values"]).all(axis=1), marks.event[rows]
    early = np.ones(len(rows), bool)
    wanted = event
    if subjects is not None:
        _check_doses(table, request, marks, rows, arrays)
        keys = [pd.factorize(subjects)[0], times]
        early = pd.Series(measured).groupby(keys).cumsum().to_numpy() - measured == 0
        after = pd.Series(event & ~early).groupby(keys).cummax().to_numpy() & measured
        if after.any():
            times = times + after * _NUDGE * (np.abs(times).max() or 1.0)
            table.note(
                "Where a dose stands between two measurements at one time, the second is moved a "
                "billionth of the time span later."
            )
        changed = np.zeros(len(rows), bool)
        for column in arrays["conditions"].values():
            changed |= pd.Series(column).groupby(keys[0]).transform("nunique").to_numpy() > 1
        wanted = (event | (~measured & changed)) & np.isin(subjects, subjects[measured])
    if (both := event & measured).any():
        table.note(
            f"Rows with both a dose and a measurement ({both.sum():,}): the dose comes first."
        )
    if unused := int((~wanted & ~measured).sum()):
        table.skipped["no measurement"] += unused
    events = _events(table, request, marks, rows, wanted, arrays, early)
    kept = {
        name: None if column is None else column[measured]
        for name, column in (arrays | {"times": times}).items()
        if name in ("times", "values", "censoring", "limits", "subjects", "lines")
    }
    conditions = {name: column[measured] for name, column in arrays["conditions"].items()}
    return arrays | kept | {"conditions": conditions, "events": events if wanted.any() else None}


def _check_doses(
    table: Table, request: Request, marks: Marks, rows: np.ndarray, arrays: dict[str, Any]
) -> None:
    who = pd.factorize(arrays["subjects"])[0]
    for state, amounts in marks.amounts.items():
        own = pd.Series(amounts[rows]).groupby(who)
        if len(rows) > own.ngroups and own.count().sum() == len(rows) and own.nunique().max() == 1:
            raise InputError(
                f"{shown(request.doses[state])} has a subject's dose on every one of its rows, so "
                "each row would be another dose. If it was given once, at the start, make it a "
                f"condition, and write {state}(0) = {request.doses[state]} in the model. Otherwise "
                "give the doses rows of their own."
            )
    if marks.amounts and (bare := sorted(set(who) - set(who[marks.event[rows]]))):
        names = map(str, pd.unique(arrays["subjects"])[bare])
        table.note(f"Subjects without a dose ({len(bare):,}): {listing(names, 5)}.")


def _numbers(table: Table, reserved: Reserved, meaning: str, time_label: str) -> np.ndarray:
    """Read a column that describes doses. Beside times in h:mm, lengths of time may be so too."""
    column = reserved.find(meaning)
    if column and meaning in ("II", "TINF") and (unit := unit_in(time_label)):
        codes, cells = table.distinct(column)
        if any(":" in str(cell) for cell in cells):
            options = dataclasses.replace(table.options, origin=None, time_unit=unit)
            alone = dataclasses.replace(table.copy(), options=options)
            cells = ["" if tidy(cell) == "0" else cell for cell in cells]
            lengths, _ = convert(
                alone, cells, lambda i: table.place(int((codes == i).argmax()), column)
            )
            return np.nan_to_num(lengths[codes])
    return reserved.numbers(table, meaning)


def _rates(table: Table, column: str, dosed: np.ndarray, durations: np.ndarray) -> np.ndarray:
    """Read RATE. Among other rates a blank is a bolus; with none, it is left to the model."""
    rates = exact_numbers(table, column)
    blank = np.isnan(read_numbers(table, column).values) & ~rates[dosed].any()
    # A RATE of -2 asks for a duration, and here the table has one.
    return np.where(blank | ~dosed | ((rates == -2) & (durations > 0)), np.nan, rates)


def _events(
    table: Table,
    request: Request,
    marks: Marks,
    rows: np.ndarray,
    wanted: np.ndarray,
    arrays: dict[str, Any],
    early: np.ndarray,
) -> Events:
    """Make one event of each dose in the `wanted` entries, and of each other such entry."""
    amounts = np.array([a[rows] for a in marks.amounts.values()]).reshape(-1, len(rows)).T
    given = np.column_stack([~np.isnan(amounts), np.isnan(amounts).all(axis=1)]) & wanted[:, None]
    entry, which = np.nonzero(given)
    row, dosed = rows[entry], which < len(marks.amounts)
    columns: dict[str, np.ndarray] = {}
    if request.doses:
        reserved, own = (
            Reserved(table, request),
            dataclasses.replace(table, frame=table.frame.iloc[row]),
        )
        meanings = {"duration": "TINF", "interval": "II", "additional": "ADDL", "steady": "SS"}
        columns = {
            field: _numbers(own, reserved, name, arrays["labels"]["time"]) * dosed
            for field, name in meanings.items()
        }
        if rate := reserved.find("RATE"):
            columns["rate"] = _rates(own, rate, dosed, columns["duration"])
        if used := [c for name in ("RATE", *meanings.values()) if (c := reserved.find(name))]:
            table.note(f"The doses are also described by {listing(used)}.")
    names = [table.find(name, "doses") for name in request.doses.values()]
    return make_events(
        arrays["times"][entry],
        {name: column[entry] for name, column in arrays["conditions"].items()},
        lambda i: table.place(int(row[i]), names[which[i]]),
        subject="" if arrays["subjects"] is None else arrays["subjects"][entry],
        state=np.array([*marks.amounts, ""])[which],
        amount=np.nan_to_num(np.column_stack([amounts, np.zeros(len(rows))])[entry, which]),
        reset=marks.reset[row] & (np.diff(entry, prepend=-1) != 0),
        early=early[entry],
        **columns,
    )
