"""Wide layouts: which columns hold measurements, and the times in their headings."""

from __future__ import annotations

import dataclasses
import re
from collections.abc import Sequence
from typing import Any

import numpy as np

from nbrandparam._errors import InputError, listing, require_number, shown
from nbrandparam.data.columns.clocks import duration
from nbrandparam.data.columns.numeric import parse, spelling
from nbrandparam.data.columns.times import (
    convert,
    in_asked_unit,
    is_calendar,
    require_no_conversion,
    running_on,
)
from nbrandparam.data.tables import words
from nbrandparam.data.tables.cell_values import as_list, fold, plain, spread_right, tidy
from nbrandparam.data.tables.table import Table, unique_names

# A hyphen or point straight after a word, as in Day-3 or Day.3, may or may not be part of the
# number, so it does not match.
_HEADING = re.compile(r"(|\D*?[^\d.,+-])((?<![^\W\d])[-+])?(\d+(?:[.,]\d+)?(?:e[-+]?\d+)?)(\D*)")
_TIMELY = re.compile(
    rf"(?<![a-z])({words.ANY_UNIT}|t|time|tag|dpi|hpi|months?|years?|age)(?![a-z])"
)
_SAMPLE = 500


def with_time_headings(table: Table, rename: bool) -> tuple[Table, str]:
    """Make headings of a row of times under the first ones; also return that row's label."""
    for i in range(min(3, len(table.frame))):
        cells = [tidy(plain(cell)) for cell in table.frame.iloc[i]]
        label = next((j for j, text in enumerate(cells[:4]) if words.TIME.fullmatch(text)), None)
        if label is None or not any(words.kind_of(t) >= words.NUMBER for t in cells[label + 1 :]):
            continue
        left = (
            own or lower for own, lower in zip(table.headings, cells[: label + 1], strict=False)
        )
        headings = (*left, *cells[label + 1 :])
        frame = table.frame
        if rename:
            frame = frame.set_axis(unique_names(headings, range(len(headings))), axis=1)
        table.note(f"The times are taken from the row {shown(cells[label])}.")
        table = dataclasses.replace(table, frame=frame, headings=headings)
        return table.without(np.arange(len(frame)) <= i, "further headings"), cells[label]
    return table, next((h for h in table.headings[:4] if words.TIME.fullmatch(h)), "")


def with_second_headings(table: Table, time: str) -> Table:
    """Make headings of a row that names the replicates, under one that names their groups."""
    if not table.name or len(table.frame) < 2:
        return table
    lower = dict(zip(table.columns, (tidy(plain(c)) for c in table.frame.iloc[0]), strict=True))
    names = [text for column, text in lower.items() if text and column != time]
    is_named = all(words.kind_of(text) == words.TEXT for text in names) and len(set(names)) > 1
    upper = [heading for heading in table.headings if heading]
    is_grouped = len(set(upper)) < len(table.headings)
    if not (is_named and is_grouped) or words.kind_of(lower[time]) >= words.NUMBER:
        return table
    groups = _spread_right(table)
    headings = tuple(groups[c] if c == time else lower[c] or table.heading(c) for c in lower)
    names = unique_names(
        [c if c == time else f"{groups[c]} {lower[c]}".strip() for c in lower], range(len(lower))
    )
    names[table.columns.index(time)] = time  # The caller knows it by that name.
    table = dataclasses.replace(
        table,
        frame=table.frame.set_axis(names, axis=1),
        headings=headings,
        groups=dict(zip(names, groups.values(), strict=True)),
    )
    return table.without(np.arange(len(table.frame)) == 0, "further headings")


def _spread_right(table: Table) -> dict[str, str]:
    """Return each column's heading, or the nearest to its left."""
    return dict(zip(table.columns, spread_right(table.headings), strict=True))


def _kinds(table: Table, column: str) -> set[int]:
    series = table.frame[column]
    if series.dtype.kind in "iuf":
        return {words.NUMBER} if series.notna().any() else set()
    some = series if len(series) <= _SAMPLE else series.drop_duplicates().iloc[:_SAMPLE]
    return {words.kind_of(plain(cell)) for cell in some} - {words.EMPTY}


def other_columns(table: Table, wide: str, output: str, taken: set[str]) -> list[str]:
    """Return the columns of measurements, when the user names none."""
    kinds = {column: _kinds(table, column) for column in table.columns if column not in taken}
    columns = [column for column in kinds if kinds[column]]
    if wide == "times":
        reason, left = "no time in their heading", _untimed(table, columns)
        left += [
            c
            for c in columns
            if c not in left and not table.heading(c) and max(kinds[c]) < words.NUMBER
        ]
    else:
        reason = "names, summaries or an instrument's records"
        left = [c for c in columns if is_no_replicate(table.heading(c), kinds[c])]
        # Among wells, Gen5's "T 600" is the temperature.
        if len(columns) > 2 and all(words.well(table.heading(c)) for c in columns[1:]):
            left += [c for c in columns[:1] if c.startswith("T ") and c not in left]
    if left:
        table.note(f"Columns with {reason} are not used: {listing(left)}.")
    columns = [column for column in columns if column not in left]
    if not columns:
        raise InputError(
            f"Expected a column for each of the {wide}, but found none among "
            f"{listing(table.columns, 30)}. Those with {reason} are passed over. List them: "
            f"outputs={{{output!r}: [...]}}.{table.advice}"
        )
    table.note(f"The columns read as {output!r} are {listing(columns, 30)}.")
    return columns


def _untimed(table: Table, columns: list[str]) -> list[str]:
    """Return the columns that have words for a heading, or the names of the rows under none."""
    left = [c for c in columns if (h := table.heading(c)) and not re.search(r"\d", h)]
    for column in table.columns:
        if table.heading(column):
            break
        left += [column] * (column in columns and any(table.headings))
    return left


def dates_in(headings: Sequence[str]) -> list[str]:
    """Return the dates in headings such as "Volume 2024-01-05", if nothing else differs."""
    parts = [re.split(r"(?=\d)", heading, maxsplit=1) for heading in headings]
    are_dates = all(len(pair) == 2 and words.DATE.match(pair[1]) for pair in parts)
    return [pair[1] for pair in parts] if are_dates and len({p[0] for p in parts}) == 1 else []


def names_a_time(heading: str) -> bool:
    """Tell whether a heading with a number says that the number is a time."""
    return ":" in heading or bool(_TIMELY.search(heading.lower()) or dates_in([heading]))


def is_no_replicate(heading: str, kinds: set[int]) -> bool:
    """Tell whether a column is a summary, an instrument's record, or text."""
    is_summary = words.SUMMARY.fullmatch(heading) or words.SURE_SPREAD.fullmatch(heading)
    is_spread = words.SPREAD.fullmatch(heading) and len(heading.split()) == 1
    is_text = not kinds & {words.NUMBER, words.MARK} and not words.well(heading)
    return bool(is_summary or is_spread or words.RECORD.fullmatch(heading) or is_text)


def group_headings(table: Table, columns: Sequence[str]) -> list[str]:
    """Return each replicate's group: its heading without a final number, or the one to its left."""
    groups = {**_spread_right(table), **table.groups}
    found = [groups[column] for column in columns]
    if table.groups or len(set(found)) < len(found):
        return found
    stems = [
        re.sub(r"[ _.:#-]*(?:(?<=[ _:])(?:rep\w*|y) ?)?\d+$", "", g, flags=re.I) for g in found
    ]
    return stems if all(stems) and 1 < len(set(stems)) < len(stems) else found


def require_like_headings(table: Table, output: str, columns: list[str]) -> None:
    """Refuse to take a dose beside the replicates, or another group, for one of them."""
    if len(groups := {table.groups.get(column) for column in columns}) > 1:
        table.note(
            f"Check the groups: {listing(sorted(map(str, groups)))} head the replicates, and are "
            'pooled. conditions="heading" tells them apart.'
        )
    headings = [table.heading(column) for column in columns]
    stems = {
        "a0"
        if words.well(heading)
        else re.sub(r"\d+", "0", re.sub(r"(?<![a-z])([a-p](?=\d+)|[a-h]$)", "a", fold(heading)))
        for heading in headings
    }
    if len(stems) > 1:
        raise InputError(
            f"Expected replicates with like headings, such as Rep 1 and Rep 2, but the other "
            f"columns are {listing(columns, 30)}. List those that are replicates: "
            f'outputs={{{output!r}: [...]}}. If they name groups, pass conditions="heading".'
        )


def column_times(
    table: Table, columns: Sequence[Sequence[str]], given: Any, label: str
) -> tuple[np.ndarray, str]:
    """Return the times of each output's columns, and their unit. `label` heads their row."""
    if given is not None:
        times = as_list(given)
        if isinstance(given, str | set | dict) or len(times) != len(columns[0]):
            raise InputError(
                f'With wide="times", time= lists a number for each of the {len(columns[0])} '
                f"columns {listing(columns[0])}, but got {shown(given)}. Leave it out to read "
                "the times from the headings."
            )
        require_no_conversion(table)
        return np.array([require_number(time, "Each of time=") for time in times]), ""
    (first, unit), *others = (_heading_times(table, group, label) for group in columns)
    if any(not np.array_equal(first, other) for other, _ in others):
        raise InputError(
            "Expected the columns of every output at the same times, in the same order, but got "
            f"{' and '.join(shown(list(group), 120) for group in columns)}. Reorder them, or "
            "give the times with time=[...]."
        )
    table.note(f"The times in the headings are read as {listing(first, 30)}.")
    return first, unit


def _heading_times(table: Table, columns: Sequence[str], label: str) -> tuple[np.ndarray, str]:
    def place(i: int) -> str:
        return f"the heading {shown(columns[i])}"

    advice = 'List the columns and their times: outputs={"name": [...]}, time=[0, 24, ...].'
    headings = [spelling(table.heading(column)) for column in columns]
    headings = dates_in(headings) or headings
    units = {unit for heading in headings for unit in duration(heading)}
    if is_calendar(table, headings) or len(units) > 1 or (units and table.options.time_unit):
        times, unit = convert(table, headings, place, label)
        times = running_on(table, times, unit, one_run=True)
    else:
        found = [_HEADING.fullmatch(heading.lower()) for heading in headings]
        texts = [(match[2] or "") + match[3] if match else "" for match in found]
        times, unit = in_asked_unit(table, parse(table, texts, place).values, label)
        if texts == headings and (np.diff(times) < 0).any():
            raise InputError(
                f"Expected rising times as headings, but got {listing(headings)}, which look like "
                f"measurements. {advice}{table.advice}"
            )
        rests = {
            tuple(re.sub(r"(?<=\w\w\w)s\b", "", match[k]).strip() for k in (1, 4)): column
            for match, column in zip(found, columns, strict=True)
            if match and match[0] != "0"
        }
        if len(rests) > 1:
            raise InputError(
                f"Expected headings that differ only in their time, but got "
                f"{listing(rests.values())}, which may have different units. {advice}"
            )
        rest = " ".join(next(iter(rests), ())).strip()
        if rest and not _TIMELY.search(rest) and not np.isnan(times).any():
            if len(times) > 1 and not np.ptp(times):
                raise InputError(
                    f"Every heading has the same number, as in {shown(headings[0])}, so it is "
                    f"hardly a time. {advice}{table.advice}"
                )
            table.note(f"Check the times: headings such as {shown(headings[0])} name no unit.")
        elif len(times) > 1 and not np.ptp(times):
            table.note(f"Check the times: every column is read as time {times[0]:g}.")
    if np.isnan(times).any():
        raise InputError(
            f"Expected one time in {place(int(np.isnan(times).argmax()))}, as in 24, 24 h or "
            f"Day 3. {advice}{table.advice}"
        )
    return times, unit
