"""Cells as times: plain numbers, clocks, durations, or calendar dates counted from an origin."""

from __future__ import annotations

import datetime as dt
import re
from collections.abc import Callable, Sequence

import numpy as np

from nbrandparam._errors import InputError, shown
from nbrandparam.data.columns.clocks import CLOCK, are_minutes_first, duration, read_clocks
from nbrandparam.data.columns.numeric import missing_marks, not_a_number, read_numbers, spelling
from nbrandparam.data.tables.cell_values import Cell, plain
from nbrandparam.data.tables.options import SECONDS
from nbrandparam.data.tables.table import Table
from nbrandparam.data.tables.words import DATE, unit_in

_CLOCK_FORMATS = {"m:ss": True, "mm:ss": True, "h:mm": False, "hh:mm": False}
_MINUTES_FIRST = re.compile(r"(?<![:\w])(m|mm|min):(s|ss|sec)\b", re.I)


def read_times(table: Table, column: str) -> tuple[np.ndarray, str]:
    """Return a column's times, NaN where there is none, and their unit if they were converted."""
    numbers = read_numbers(table, column, strict=False)
    if numbers.text.any() or table.options.date_format:
        codes, cells = table.distinct(column)
        if is_calendar(table, cells) or any(duration(spelling(cell)) for cell in cells):
            times, unit = convert(
                table, cells, lambda i: table.place(int((codes == i).argmax()), column), column
            )
            return times[codes], unit
        raise not_a_number(table, column, int(numbers.text.argmax()), is_time=True)
    if numbers.sides.any():
        place = table.place(int((numbers.sides != 0).argmax()), column)
        raise InputError(f"Expected an exact time in {place}, but got a limit (< or >).")
    return in_asked_unit(table, numbers.values, column)


def in_asked_unit(table: Table, times: np.ndarray, heading: str) -> tuple[np.ndarray, str]:
    """Convert plain numbers if `time_unit` asks for it and their heading names their own unit."""
    own, unit = unit_in(heading), table.options.time_unit
    if own and unit and table.options.origin is None:
        table.note(f"Times are converted from {own} to {unit}.")
        return times * SECONDS[own] / SECONDS[unit], unit
    require_no_conversion(table)
    return times, ""


def require_no_conversion(table: Table) -> None:
    """Refuse options that would have no effect on times that are plain numbers."""
    for name in ("origin", "time_unit", "date_format"):
        if getattr(table.options, name) is not None:
            raise InputError(
                f"{name}= is for times written as dates or h:mm, but these are plain numbers, "
                "which are used as they are. Leave it out."
            )


def is_calendar(table: Table, cells: Sequence[Cell]) -> bool:
    """Tell whether any of the cells is a date or h:mm."""
    texts = map(spelling, cells)
    return bool(table.options.date_format) or any(
        CLOCK.fullmatch(text) or DATE.match(text) for text in texts
    )


def convert(
    table: Table, cells: Sequence[Cell], place: Callable[[int], str], heading: str = ""
) -> tuple[np.ndarray, str]:
    """Turn dates, clocks or durations into numbers, and return their unit."""
    missing, options = missing_marks(table), table.options
    texts = {i: t for i, t in enumerate(map(spelling, cells)) if t.casefold() not in missing}
    told = _CLOCK_FORMATS.get(options.date_format or "")
    dated = (DATE.match(text) and not CLOCK.fullmatch(text) for text in texts.values())
    if told is None and (options.date_format or any(dated)):
        kind, unit, seconds = "dates", "days", _dates(table, texts, place)
    else:
        hinted = options.minutes_first or bool(_MINUTES_FIRST.search(heading))
        minutes_first = (hinted or are_minutes_first([*texts.values()])) if told is None else told
        origin = None if options.origin is None else spelling(plain(options.origin))
        seconds = read_clocks(texts, minutes_first, origin, place)
        kind, unit = _kind_and_unit([*texts.values()], minutes_first)
    unit = options.time_unit or unit
    times = np.full(len(cells), np.nan)
    times[list(texts)] = np.array(seconds) / SECONDS[unit]
    since = "" if options.origin is None else f" since {options.origin}"
    other = ' date_format="m:ss" reads 1:30 as 90 seconds.' * (kind == "hours:minutes" and not told)
    table.note(f"Times are read as {kind} and converted to {unit}{since}.{other}")
    return times, unit


def _kind_and_unit(texts: list[str], minutes_first: bool) -> tuple[str, str]:
    units = {unit for text in texts for unit in duration(text)}
    if units and not any(":" in text for text in texts):
        return "durations", units.pop() if len(units) == 1 else "hours"
    if not any(text.count(":") == 1 for text in texts):
        return "hours:minutes:seconds", "hours"
    return "minutes:seconds" if minutes_first else "hours:minutes", "hours"


def running_on(table: Table, times: np.ndarray, unit: str, one_run: bool) -> np.ndarray:
    """Judge converted times that run backwards. In `one_run` they are in the order measured."""
    known = np.flatnonzero(~np.isnan(times))
    steps, day = np.diff(times[known]), SECONDS["days"] / SECONDS[unit]
    back = steps < 0
    if not back.any() or not (steps > 0).any():
        return times
    wraps = np.ptp(times[known]) < day and (steps[back] < -day / 2).all()
    if one_run and wraps and (steps[back] + day <= 3 * np.median(steps[steps > 0])).all():
        table.note("Check the times: the clock passes midnight, and a day is added each time.")
        times = times.copy()
        times[known[1:]] += day * np.cumsum(back)
    elif one_run:
        a, b = times[known][back.argmax() :][:2]
        table.note(
            f"Check the times: they run backwards, from {a:g} to {b:g} {unit}. Minutes may have "
            "been taken for hours, or a second run may follow the first."
        )
    elif np.ptp(times[known]) < day and (steps < -day / 2).any():
        table.note("Check the times: they seem to pass midnight, but no day is added.")
    return times


def date_of(text: str, form: str | None) -> dt.datetime | None:
    """Read a date in a format, or else with the year first; None if it is not one."""
    try:
        if form:
            return dt.datetime.strptime(text, form)
        # With the year first, the order is not in doubt.
        if found := re.match(r"(\d{4})[-/.](\d\d?)[-/.](\d\d?)(?:[ T](\d\d?)(?=:))?", text):
            year, month, day, hour = found.groups()
            start = f"{year}-{month:0>2}-{day:0>2}" + (f" {hour:0>2}" if hour else "")
            return dt.datetime.fromisoformat(start + text[found.end() :])
    except (ValueError, re.error):
        pass
    return None


def _dates(table: Table, texts: dict[int, str], place: Callable[[int], str]) -> list[float]:
    origin, form = table.options.origin, table.options.date_format
    if origin is None and texts:
        i = next((i for i, text in texts.items() if DATE.match(text)), next(iter(texts)))
        raise InputError(
            f"Expected elapsed time in {place(i)}, but got the calendar date {shown(texts[i])}. "
            'Say when time 0 is, as in origin="2024-03-01"; time_unit= sets the unit (days).'
        )
    text = spelling(plain(origin))
    start = date_of(text, None) or date_of(text, form)
    if start is None:
        raise InputError(f'origin must be a date such as "2024-03-01", but got {shown(origin)}.')
    seconds = []
    for i, text in texts.items():
        date = date_of(text, form)
        # A workbook's true dates arrive year first. Among typed ones they may have had day and
        # month exchanged by the spreadsheet, so they are not let through a date_format.
        if date is None:
            raise InputError(
                f"Expected a date written as {form or 'year-month-day'} in {place(i)}, but got "
                f'{shown(text)}. Give the order with date_format=, such as "%d/%m/%Y" for day '
                'first or "%m/%d/%Y %H:%M" for month first with a time.'
            )
        if (date.tzinfo is None) != (start.tzinfo is None):
            raise InputError(
                f"Only one of {shown(text)} in {place(i)} and origin={shown(origin)} has a time "
                'zone. Give it for both or neither, as in origin="2024-03-01 09:00+01:00".'
            )
        seconds.append((date - start).total_seconds())
    return seconds
