"""Reads a table's measurements as entries: one for each individual at each time."""

from __future__ import annotations

import dataclasses
from collections import Counter
from collections.abc import Mapping
from typing import Any, NamedTuple

import numpy as np

from nbrandparam._errors import InputError, listing
from nbrandparam.data.columns.censoring import apply_flags
from nbrandparam.data.columns.dosing import (
    Marks,
    changes_within,
    chosen_rows,
    filled_within,
    is_steady,
    read_marks,
)
from nbrandparam.data.columns.groups import apply_where, filled_down, labels_of
from nbrandparam.data.columns.nonmem import Reserved, other_ends, rows_of_outputs, with_censoring
from nbrandparam.data.columns.numeric import read_measurements
from nbrandparam.data.columns.other_rows import (
    unmeasured_rows,
    without_comments,
    without_doses,
    without_records,
    without_words,
)
from nbrandparam.data.columns.request import Request
from nbrandparam.data.columns.summaries import without_summaries
from nbrandparam.data.columns.times import read_times, running_on
from nbrandparam.data.columns.wide import (
    column_times,
    other_columns,
    require_like_headings,
    with_second_headings,
    with_time_headings,
)
from nbrandparam.data.tables.cell_values import fold, plain, tidy
from nbrandparam.data.tables.table import HEADING, Table


class Entries(NamedTuple):
    """The measurements, and where in what is left of the table each stands."""

    table: Table
    columns: dict[str, list[str]]  # By output. A long table has one for each.
    row: np.ndarray
    column: np.ndarray  # An index into each output's columns.
    times: np.ndarray
    values: np.ndarray  # (entries, outputs)
    sides: np.ndarray
    time_label: str
    limits: np.ndarray | None = None  # The other end of a censored value's range.
    marks: Marks | None = None  # By row of the table, if some entries are events.

    def only(self, kept: np.ndarray) -> Entries:
        """Return some of the entries."""
        arrays = ("row", "column", "times", "values", "sides")
        limits = None if self.limits is None else self.limits[kept]
        return self._replace(limits=limits, **{name: getattr(self, name)[kept] for name in arrays})


def read_entries(table: Table, request: Request, where: Mapping[Any, Any]) -> Entries:
    """Read the rows that `where` keeps. Notes and counts are added to the table's own."""
    time, label = None, ""
    if request.wide == "times":
        table, label = with_time_headings(table, rename=request.takes_rest)
    else:
        time = table.find(request.time, "time")
        table = with_second_headings(table, time) if request.takes_rest else table
    subject = [table.find(name, "subject") for name in request.subject]
    groups = [found[0] for name in request.grouping if len(found := table.matching(name)) == 1]
    columns = _output_columns(table, request, time, [*subject, *groups])
    measured = [column for group in columns.values() for column in group]
    filtered = [table.find(name, "where") for name in where]

    amounts = [table.find(name, "doses") for name in request.doses.values()]
    ignored = [table.find(name, "ignore") for name in request.ignore]
    if not request.wide:
        table = without_comments(table, {*subject, *groups, *measured, *filtered}, ignored)
    table = without_words(table, time, [*measured, *dict.fromkeys(amounts)], request.takes_rest)
    if time is None:
        table = without_records(table, measured)
    keys = [*([time] if time else []), *subject]
    table = without_summaries(table, keys, measured, groups, spared=filtered)
    _require_rows(table)
    for column in {*subject, *groups}:
        table = filled_down(table, column)
    covariates = [
        c
        for c in groups
        if any(c in table.matching(tidy(plain(name))) for name in request.conditions.values())
    ]
    if time and request.doses:
        table = chosen_rows(filled_within(table, subject, covariates), request, where, subject)
        return _with_events(table, request, columns, time, read_marks(table, request, measured))
    if subject and not changes_within(table, subject, covariates):
        table = filled_within(
            table, subject, [c for c in covariates if is_steady(table, subject, c)]
        )
    table = apply_where(table, where)
    if time and not request.wide:
        used = {*keys, *measured, *filtered, *ignored}
        if request.blank is None and changes_within(table, subject, covariates):
            nameless = np.any([labels_of(table, column)[2] for column in subject], axis=0)
            empty = np.all([labels_of(table, column)[2] for column in measured], axis=0)
            table = filled_within(
                table.without(nameless & empty, "no measurement"), subject, covariates
            )
            seen = ~np.any(unmeasured_rows(table, measured, used), axis=0)
            return _with_events(table, request, columns, time, Marks(seen, np.zeros_like(seen), {}))
        table = without_doses(table, measured, used)
        _require_rows(table)

    values, sides = _measurements(table, request, columns)  # (rows, columns, outputs)
    empty = np.isnan(values).all(axis=(1, 2))
    table, values, sides = table.without(empty, "no measurement"), values[~empty], sides[~empty]
    if time is None:
        times, unit = column_times(table, list(columns.values()), request.time, label)
        times = np.broadcast_to(times, values.shape[:2])
    else:
        times, unit = read_times(table, time)
        if unit:
            times = running_on(table, times, unit, bool(request.wide) and not subject + groups)
        if (timeless := np.isnan(times)).any():
            place = table.place(int(timeless.argmax()), time)
            table.note(f"Check {place}: measurements without a time are left out.")
        table = table.without(timeless, "no time")
        _require_rows(table)
        values, sides = values[~timeless], sides[~timeless]
        times = np.broadcast_to(times[~timeless, None], values.shape[:2])

    seen = ~np.isnan(values).all(axis=2)
    if gaps := seen.size - seen.sum():
        table.note(f"Cells with no measurement, which give no row: {gaps:,}.")
    label = (time or label or "time") + (f" ({unit})" if unit else "")
    row, replicate = np.nonzero(seen)
    values, sides = values[seen], sides[seen]
    limits = other_ends(table, request, values, sides)
    return Entries(table, columns, row, replicate, times[seen], values, sides, label, limits)


def _with_events(
    table: Table, request: Request, columns: dict[str, list[str]], time: str, marks: Marks
) -> Entries:
    """Make an entry of every row that has a time. Those of events have no values."""
    measured = dataclasses.replace(table, frame=table.frame[marks.measured])
    _require_rows(measured)
    shape = len(table.frame), len(columns)
    values, sides, limits = np.full(shape, np.nan), np.zeros(shape, np.int8), np.full(shape, np.nan)
    own_values, own_sides = (array[:, 0] for array in _measurements(measured, request, columns))
    values[marks.measured], sides[marks.measured] = own_values, own_sides
    if (ends := other_ends(measured, request, own_values, own_sides)) is not None:
        limits[marks.measured] = ends
    times, unit = read_times(table, time)
    times = running_on(table, times, unit, False) if unit else times
    timeless = np.isnan(times)
    if (lost := timeless & marks.event).any():
        raise InputError(f"A dose needs a time, in {table.place(int(lost.argmax()), time)}.")
    if (lost := timeless & ~np.isnan(values).all(axis=1)).any():
        place = table.place(int(lost.argmax()), time)
        table.note(f"Check {place}: measurements without a time are left out.")
    kept = ~timeless
    marks = Marks(
        marks.measured[kept], marks.reset[kept], {k: a[kept] for k, a in marks.amounts.items()}
    )
    row, label = np.arange(kept.sum()), time + (f" ({unit})" if unit else "")
    arrays = times[kept], values[kept], sides[kept]
    table = table.without(timeless, "no time")
    return Entries(
        table, columns, row, 0 * row, *arrays, label, None if ends is None else limits[kept], marks
    )


def _output_columns(
    table: Table, request: Request, time: str | None, grouping: list[str]
) -> dict[str, list[str]]:
    reserved = [] if time is None else [time]
    if request.wide and request.takes_rest:
        (name,) = request.outputs
        taken = {*reserved, *grouping, *(table.find(name, "ignore") for name in request.ignore)}
        if request.blank is None and (blanks := [c for c in table.columns if fold(c) == "blank"]):
            table.note(f"The column {blanks[0]!r} is not used; blank={blanks[0]!r} subtracts it.")
            taken |= set(blanks)
        rest = other_columns(table, request.wide, name, taken)
        told_apart = HEADING in request.grouping or request.has_lookup
        if request.wide == "replicates" and not told_apart:
            require_like_headings(table, name, [c for c in rest if fold(c) != "blank"])
        return {name: rest}
    columns = {
        name: [found for column in group for found in _named(table, column, request.wide)]
        for name, group in request.outputs.items()
    }
    uses = Counter([*reserved, *(column for group in columns.values() for column in group)])
    # DVID can share the rows of one column out among outputs.
    coded = Reserved(table, request).find("DVID") or request.doses or request.output_codes
    shared = set() if request.wide or not coded else set(uses) - set(reserved)
    if twice := [column for column, count in uses.items() if count > 1 and column not in shared]:
        raise InputError(
            f"time= and outputs= must name different columns, but name {listing(twice)} more "
            f"than once. The columns are {listing(table.columns, 30)}."
        )
    if len({len(group) for group in columns.values()}) > 1:
        raise InputError(
            f"The outputs' columns are paired in order, so each needs as many, but they are "
            f"{listing(columns.values())}."
        )
    return columns


def _named(table: Table, name: Any, wide: str | None) -> list[str]:
    """Return the column of a name; among replicates, all that have it for their heading."""
    text = tidy(plain(name))
    if wide == "replicates" and text not in table.columns:
        found = table.matching(text)
        if len(found) > 1 and len({fold(table.heading(column)) for column in found}) == 1:
            return found
    return [table.find(name, "outputs")]


def _measurements(
    table: Table, request: Request, columns: dict[str, list[str]]
) -> tuple[np.ndarray, np.ndarray]:
    shape = (len(table.frame), len(next(iter(columns.values()))), len(columns))
    values, sides = np.empty(shape), np.empty(shape, np.int8)
    measured = [column for group in columns.values() for column in group]
    censored, own_rows = (
        with_censoring(table, request, measured),
        rows_of_outputs(table, request, columns),
    )
    for k, (name, group) in enumerate(columns.items()):
        marked = {m: np.zeros(shape[:2], bool) for m in ("saturated", "failed", "excluded")}
        for j, column in enumerate(group):
            numbers, marks = read_measurements(table, column)
            if name in censored:
                apply_flags(table, name, numbers, censored[name])
            own = own_rows.get(name, True)
            values[:, j, k], sides[:, j, k] = (
                np.where(own, numbers.values, np.nan),
                numbers.sides * own,
            )
            for meaning, rows in marks.items():
                marked[meaning][:, j] = rows & own
        if np.isnan(values[..., k]).all():
            fault = "saturated" if marked["saturated"].any() else "empty or missing"
            raise InputError(
                f"Expected measurements of {name!r}, but in the chosen rows every cell of "
                f"{listing(group)} is {fault}. Leave it out of outputs=."
            )
        _apply_marks(table, group, marked, values[..., k], sides[..., k])
        negative = np.unique(values[..., k][values[..., k] < 0])
        if len(negative) == 1 and negative[0] in (-99, -999, -9999):
            table.note(
                f"Check {name!r}: {negative[0]:g} is read as a measurement. If it marks a missing "
                f"one, pass missing={negative[0]:g}."
            )
    return values, sides


def _apply_marks(
    table: Table,
    group: list[str],
    marked: dict[str, np.ndarray],
    values: np.ndarray,
    sides: np.ndarray,
) -> None:
    """Censor saturated reads, since leaving the highest values out would bias the rest."""
    highest = np.nanmax(values)
    values[marked["saturated"]], sides[marked["saturated"]] = highest, 1
    for meaning, cells in marked.items():
        if not cells.any():
            continue
        row, j = np.argwhere(cells)[0]
        mark = tidy(plain(table.frame[group[j]].iloc[row]))
        done = "left out"
        if meaning == "saturated":
            done = (
                f"read as censored: above {highest:g}, the highest value measured. "
                f"missing={mark!r} leaves them out"
            )
        table.note(
            f"Values marked as {meaning} ({cells.sum():,}, such as {mark!r} in "
            f"{table.place(row, group[j])}) are {done}."
        )


def _require_rows(table: Table) -> None:
    if not len(table.frame):
        counts = "; ".join(f"{reason}: {count:,}" for reason, count in table.skipped.items())
        raise InputError(
            f"Expected rows with a time and a measurement, but {table.name or 'the table'} has "
            f"none.{f' Rows skipped ({counts}).' if counts else ''}"
        )
