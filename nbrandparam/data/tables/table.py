"""A table whose cells are not yet interpreted."""

from __future__ import annotations

from collections import Counter
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np
import pandas as pd

from nbrandparam._display import Shown, Summary
from nbrandparam._errors import InputError, listing, shown, suggest
from nbrandparam.data.tables.cell_values import fold, matches, plain, tidy, unify
from nbrandparam.data.tables.options import Options
from nbrandparam.data.tables.words import CLOCK, TIME, kind_of, well

# Columns that are not in the file, but say where in it a value stands.
SECTION, HEADING, TABLE = "section", "heading", "table"


@dataclass(frozen=True, repr=False, eq=False)
class Table(Shown):
    """The cells of a file under their headings, as `read_table` finds them.

    Attributes
    ----------
    frame : DataFrame
        The cells as written, indexed by their line or row in the file. Its column names are
        unique: a blank heading becomes ``"column 4"`` and a repeated one ``"R (column 4)"``.
    headings : tuple of str
        The headings as written.
    name : str
        The file's name, for messages.
    sheets : tuple of str
        The sheets of a workbook, of which `sheet` was read. Empty for a text file.
    tables : tuple of str
        The tables of the file or sheet, if there are several. This is the one with that `number`,
        counted from 1.
    """

    frame: pd.DataFrame
    headings: tuple[str, ...]
    options: Options
    name: str = ""
    sheets: tuple[str, ...] = ()
    sheet: str | None = None
    delimiter: str | None = None
    notes: list[str] = field(default_factory=list)
    skipped: Counter[str] = field(default_factory=Counter)
    advice: str = ""
    title: str = ""
    tables: tuple[str, ...] = ()
    number: int = 1
    across: bool = False
    groups: Mapping[str, str] = field(default_factory=dict)  # By column, from a second heading.
    copies: Mapping[str, pd.Index] = field(default_factory=dict)  # Rows filled from merged cells.
    units: Mapping[str, str] = field(default_factory=dict)  # By column, from a row of units.

    @classmethod
    def from_frame(cls, frame: Any, options: Options) -> Table:
        """Wrap a DataFrame, or a dict of columns."""
        if isinstance(frame, Mapping):
            try:
                frame = pd.DataFrame(dict(frame))
            except (ValueError, TypeError) as error:
                raise InputError(f"Expected columns of one length, but: {error}.") from None
        if not isinstance(frame, pd.DataFrame):
            raise InputError(
                f"Expected a pandas DataFrame or a dict of columns, but got "
                f"{type(frame).__name__} {shown(frame, 40)}. For a file, use Data.read."
            )
        index = frame.index
        if levels := [n for n in index.names if n is not None and n not in frame.columns]:
            frame = frame.reset_index(levels)
        parts = (name if isinstance(name, tuple) else (name,) for name in frame.columns)
        headings = [tidy(" ".join(tidy(plain(part)) for part in name)) for name in parts]
        names = unique_names(headings, range(len(headings)))
        return cls(frame.set_axis(names, axis=1).set_axis(index), tuple(headings), options)

    @property
    def columns(self) -> tuple[str, ...]:
        """The names by which columns are chosen."""
        return tuple(self.frame.columns)

    def copy(self) -> Table:
        """Return the same cells with their own notes and counts, to read them another way."""
        return replace(self, notes=list(self.notes), skipped=Counter(self.skipped))

    def heading(self, column: str) -> str:
        """Return a column's heading as written."""
        return self.headings[self.frame.columns.get_loc(column)]

    def matching(self, name: str) -> list[str]:
        """Return the columns that a name may mean."""
        columns = self.columns
        if name in columns:
            return [name]
        found = matches(name, self.headings) or matches(name, columns)
        return [columns[i] for i in found] or self._implied(fold(name))

    def _implied(self, name: str) -> list[str]:
        """Find the times or wells of an instrument that heads them otherwise, or not at all."""
        if self.columns and fold(self.columns[0]).lstrip("#@") == name:
            return list(self.columns[:1])  # NONMEM skips a line of headings that starts so.
        if name == "time":
            timed = [c for c in self.columns if fold(c).startswith("time") and TIME.fullmatch(c)]
            if timed:
                return timed
        if name not in ("time", "well") or not self.frame.size:
            return []
        cells = [cell for cell in self.frame.iloc[:20, 0] if tidy(plain(cell))]
        if name == "time":
            fits = [kind_of(plain(cell)) == CLOCK and not self.headings[0] for cell in cells]
        else:
            fits = [bool(well(plain(cell))) for cell in cells]
        return list(self.columns[:1]) if 2 * sum(fits) > len(fits) else []

    def find(self, wanted: Any, argument: str) -> str:
        """Return the column that the user means by a name."""
        if wanted is None or isinstance(wanted, bool) or pd.api.types.is_list_like(wanted):
            raise InputError(
                f"{argument} must name a column, but got {shown(wanted)}. The columns are "
                f"{listing(self.columns, 30)}."
            )
        name = tidy(plain(wanted))
        columns, found = self.columns, self.matching(name)
        if len(found) > 1:
            raise InputError(
                f"{argument} names the column {shown(name)}, but {len(found)} columns have that "
                f"name. Choose one by writing it as one of {listing(found)}."
            )
        if not found:
            raise InputError(
                f"{argument} names the column {shown(name)}, which is not in "
                f"{self.name or 'the table'}.{suggest(name, columns) or _containing(name, columns)}"
                f" The columns are {listing(columns, 30)}.{self.advice}"
            )
        if unify(found[0]) != unify(name):
            self.note(f"The column {shown(found[0])} is taken for {shown(name)}.")
        return found[0]

    def distinct(self, column: str) -> tuple[np.ndarray, list[Any]]:
        """Return each row's index into a column's distinct cells, and those cells in plain form."""
        series = self.frame[column]
        if series.dtype == object and pd.api.types.infer_dtype(series, skipna=False) != "string":
            # First, or True would be taken for 1, and a list could not be hashed.
            series = pd.Series([plain(cell) for cell in series], dtype=object)
        codes, cells = pd.factorize(series, use_na_sentinel=False)
        return codes, [cell if type(cell) is str else plain(cell) for cell in cells.tolist()]

    def place(self, row: int, column: str) -> str:
        """Say where the cell in the `row`-th row is, as the user sees it."""
        label = shown(self.frame.index[row])
        if self.across:
            return f"the row {shown(column)} of {self.name or 'the table'}, column {label}"
        if self.sheet is not None:
            return f"row {label} of sheet {shown(self.sheet)}, column {shown(column)}"
        line = f"line {label} of {self.name}" if self.name else f"row {label}"
        return f"{line}, column {shown(column)}"

    def note(self, text: str) -> None:
        """Record something that was inferred."""
        if text not in self.notes:
            self.notes.append(text)

    def without(self, rows: np.ndarray, reason: str) -> Table:
        """Return the table without the marked rows, which are counted."""
        if not rows.any():
            return self
        self.skipped[reason] += int(rows.sum())
        return replace(self, frame=self.frame[~rows])

    def _summary(self) -> Summary:
        facts = [("rows", f"{len(self.frame):,}"), ("columns", f"{len(self.headings):,}")]
        return Summary(self.name or "Table", facts, self.frame.iloc[:8, :20], notes=self.notes)


def unique_names(headings: Sequence[str], positions: Sequence[int]) -> list[str]:
    """Name blank and repeated headings by their position in the file."""
    counts = Counter(headings)
    names = []
    for heading, position in zip(headings, positions, strict=True):
        name = heading
        while not name or counts[name] > (name == heading):
            name = f"{name} (column {position + 1})" if name else f"column {position + 1}"
        names.append(name)
    return names


def _containing(name: str, columns: Sequence[str]) -> str:
    """Suggest headings that add a unit or the like, which spelling distance misses."""
    found = [column for column in columns if fold(name) in fold(column).split()]
    return f" Did you mean {' or '.join(map(shown, found[:3]))}?" if found else ""
