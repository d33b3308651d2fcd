"""A table's columns as codes and numbers, on no more rows than a guess needs."""

from __future__ import annotations

import contextlib
import dataclasses
import datetime as dt
from collections.abc import Iterable

import numpy as np
import pandas as pd

from nbrandparam._errors import InputError
from nbrandparam.data import names
from nbrandparam.data.columns.clocks import duration
from nbrandparam.data.columns.groups import filled_down, labels_of
from nbrandparam.data.columns.numeric import read_numbers, spelling
from nbrandparam.data.columns.times import convert, date_of
from nbrandparam.data.reading.choices import Arguments
from nbrandparam.data.tables import words
from nbrandparam.data.tables.options import Options
from nbrandparam.data.tables.table import Table

MOST_ROWS = 4000
MOSTLY = 0.6  # The share of a column's filled cells that makes it one of numbers, or of times.
_DATES = (
    "%d/%m/%Y",
    "%m/%d/%Y",
    "%d/%m/%y",
    "%m/%d/%y",
    "%d.%m.%Y",
    "%d-%m-%Y",
    "%d-%b-%y",
    "%d-%b-%Y",
)


def shortened(table: Table) -> Table:
    """Return a table with at most about `MOST_ROWS` rows, in which individuals stay whole."""
    count = len(table.frame)
    if count <= MOST_ROWS:
        return table.copy()
    rng, keys = np.random.default_rng(0), np.arange(count)
    # Rows drawn at random would meet each of many individuals only once.
    coded = [
        (names.is_named(names.INDIVIDUAL, column), codes.max(), codes)
        for column in table.columns[:30]
        if all(_is_label(cell) for cell in table.frame[column].iloc[5:50])
        and 100
        < (codes := pd.factorize(table.frame[column], use_na_sentinel=False)[0]).max()
        < count / 1.5
    ]
    if coded:
        keys = max(coded, key=lambda found: found[:2])[2]
    kept = (rng.random(keys.max() + 1) < max(MOST_ROWS / count, 20 / keys.max()))[keys]
    kept[:3] = True  # Units and further headings.
    return dataclasses.replace(table.copy(), frame=table.frame[kept])


def _is_label(cell: object) -> bool:
    return "." not in str(cell).removesuffix(".0") or words.kind_of(str(cell)) < words.NUMBER


def joint(columns: Iterable[np.ndarray], rows: int) -> np.ndarray:
    """Return a code for each combination of some codes."""
    found = np.zeros(rows, int)
    for column in columns:
        own = pd.factorize(column, use_na_sentinel=False)[0]
        found = pd.factorize(found * (own.max(initial=0) + 1) + own)[0]
    return found


def count(codes: np.ndarray) -> int:
    """Return how many different values there are."""
    return len(pd.unique(codes))


def decides(fine: np.ndarray, coarse: np.ndarray) -> bool:
    """Tell whether rows that agree in one column always agree in another."""
    return count(fine) == count(joint([fine, coarse], len(fine)))


def forms_of_dates(dates: list[str], options: Options) -> list[str]:
    """Return the formats that fit some dates. An empty one has the year first."""
    usual = ["", *(day + clock for day in _DATES for clock in ("", " %H:%M", " %H:%M:%S"))]
    forms = [options.date_format] if options.date_format else usual
    return [form for form in forms if dates and all(date_of(text, form) for text in dates)]


def from_first_date(dates: list[str], forms: list[str], options: Options) -> Arguments:
    """Return the options that turn dates into days since the first."""
    if not forms:
        return {}
    first = min(filter(None, (date_of(text, forms[0]) for text in dates)), key=_moment)
    found = {"date_format": forms[0]} if forms[0] else {}
    return found | ({} if options.origin else {"origin": str(first).removesuffix(" 00:00:00")})


def _moment(date: dt.datetime) -> float:
    return (date - dt.datetime.min.replace(tzinfo=date.tzinfo)).total_seconds()


class Sample:
    """Reads each column once, and never refuses a cell: that is left to the real reading."""

    def __init__(self, table: Table, identifiers: Iterable[str] = ()) -> None:
        self.identifiers = set(identifiers)  # The columns that the user said name individuals.
        self.table, self.rows, self.columns = table.copy(), len(table.frame), table.columns
        self._labels: dict[str, tuple[np.ndarray, list[str], np.ndarray]] = {}
        self._numbers: dict[str, np.ndarray | None] = {}
        self._times: dict[str, np.ndarray | None] = {}
        self._whole: tuple[Sample, np.ndarray] | None = None  # Of which these are some rows.

    def only(self, kept: np.ndarray) -> Sample:
        """Return some of the rows."""
        part = Sample(
            dataclasses.replace(self.table, frame=self.table.frame[kept]), self.identifiers
        )
        part._whole = self, kept
        return part

    def labelled(self, column: str) -> tuple[np.ndarray, list[str], np.ndarray]:
        """Return each row's code, the labels, and which rows have none."""
        if self._whole:
            codes, labels, blank = self._whole[0].labelled(column)
            return codes[self._whole[1]], labels, blank[self._whole[1]]
        if column not in self._labels:
            self._labels[column] = labels_of(filled_down(self.table, column), column)
        return self._labels[column]

    def codes(self, *columns: str) -> np.ndarray:
        """Return a code for each row's labels in some columns."""
        return joint((self.labelled(column)[0] for column in columns), self.rows)

    def blank(self, column: str) -> np.ndarray:
        """Mark the rows that have no label."""
        return self.labelled(column)[2]

    def labels(self, column: str) -> list[str]:
        """Return the labels that occur, in the order of the rows."""
        codes, labels, blank = self.labelled(column)
        return [labels[code] for code in pd.unique(codes[~blank])]

    def numbers(self, column: str) -> np.ndarray | None:
        """Return a column that is mostly numbers, with NaN for the other cells."""
        if self._whole:
            every = self._whole[0].numbers(column)
            return None if every is None else every[self._whole[1]]
        if column not in self._numbers:
            try:
                found = read_numbers(self.table, column, strict=False)
            except InputError:  # Its decimal mark is in doubt, which does not change its role.
                options = dataclasses.replace(self.table.options, decimal=",")
                found = read_numbers(
                    dataclasses.replace(self.table, options=options), column, strict=False
                )
            known = np.isfinite(found.values).sum()
            is_numeric = known > 0 and known >= MOSTLY * (known + found.text[1:].sum())
            self._numbers[column] = found.values if is_numeric else None
        return self._numbers[column]

    def times(self, column: str) -> np.ndarray | None:
        """Return a column of numbers, clock times, durations or dates, in any unit."""
        if self._whole:
            every = self._whole[0].times(column)
            return None if every is None else every[self._whole[1]]
        if column not in self._times:
            numbers = self.numbers(column)
            self._times[column] = self._converted(column) if numbers is None else numbers
        return self._times[column]

    def _converted(self, column: str) -> np.ndarray | None:
        codes, labels, blank = self.labelled(column)
        if forms := self.date_forms(column):
            moments = [date_of(label, forms[0]) for label in labels]
            return np.array([_moment(m) / 86400 if m else np.nan for m in moments])[codes]
        timely = np.array(
            [words.kind_of(t) == words.CLOCK or bool(duration(spelling(t))) for t in labels]
        )
        if timely[codes].any() and timely[codes].sum() >= MOSTLY * (~blank).sum():
            cells = [label * int(is_time) for label, is_time in zip(labels, timely, strict=True)]
            with contextlib.suppress(InputError):
                return convert(self.table.copy(), cells, str)[0][codes]
        return None

    def date_forms(self, column: str) -> list[str]:
        """Return the formats that fit a column of dates. An empty one has the year first."""
        dates = [label for label in self.labels(column) if words.DATE.match(label)]
        are_dates = len(dates) >= MOSTLY * len(self.labels(column))
        return forms_of_dates(dates, self.table.options) if are_dates else []

    def is_given(self, column: str) -> np.ndarray:
        """Mark the rows that have a number other than 0."""
        numbers = self.numbers(column)
        return np.zeros(self.rows, bool) if numbers is None else np.nan_to_num(numbers) != 0

    def are_wells(self, column: str) -> bool:
        """Tell whether a column names the wells of a plate."""
        labels = self.labels(column)[:50]
        return len(labels) > 1 and all(map(words.well, labels[1:]))

    def counts_rows(self, column: str) -> bool:
        """Tell whether a column only rises by one from row to row."""
        numbers = self.numbers(column)
        return numbers is not None and self.rows > 3 and bool((np.diff(numbers) == 1).all())

    def names_rows(self, column: str) -> bool:
        """Tell whether it is a first column that numbers the rows, as R and pandas write one."""
        numbers = self.numbers(column)
        if column != self.columns[0] or numbers is None or self.table.heading(column):
            return column == self.columns[0] and self.counts_rows(column)
        are_whole = bool((numbers % 1 == 0).all()) and count(numbers) == self.rows
        is_clock = count(np.diff(numbers)) <= 3 and (np.diff(numbers) > 1).all()
        return are_whole and not is_clock
