"""Chooses, among the tables of a file, the one that has what was asked for."""

from __future__ import annotations

import contextlib
import copy
import dataclasses
import re
from collections.abc import Iterator, Sequence
from typing import NamedTuple

import numpy as np

from nbrandparam._errors import InputError, listing, shown
from nbrandparam.data.tables import words
from nbrandparam.data.tables.block import Block
from nbrandparam.data.tables.cell_values import fold, matches, plain, tidy
from nbrandparam.data.tables.finding import find_blocks
from nbrandparam.data.tables.grid import Grid
from nbrandparam.data.tables.headings import headings_in, make_table, turned
from nbrandparam.data.tables.options import Options
from nbrandparam.data.tables.plates import plate_values
from nbrandparam.data.tables.table import Table

_SEARCHED = 300  # Rows in which to look for the headings that were asked for.
_MOST_LISTED = 12
_TIMELY = re.compile(r"(day|week|hour|[dwh]) ?-?\d|=", re.I)


class Wanted(NamedTuple):
    """What the user expects of a table. With `times`, its headings are to give the times."""

    headings: Sequence[str] = ()
    times: bool = False
    time: str = ""  # The heading of a column of times.


class Tables:
    """The tables of one grid."""

    def __init__(self, grid: Grid, name: str, options: Options) -> None:
        self.grid, self.name, self.options = grid, name, options
        self.used = np.flatnonzero(grid.kinds.any(axis=1))
        if not self.used.size:
            raise InputError(f"Expected a table, but {name} is empty.")
        self.found = [] if options.header is False else find_blocks(grid)
        self.blocks = [block for block in self.found if block.sure]

    def reading_with(self, options: Options) -> Tables:
        """Return the same tables, whose cells are to be read with other options."""
        other = copy.copy(self)
        other.options = options
        return other

    def choose(self, wanted: Wanted, chosen: str | int | None) -> Table:
        """Return the table that is named, or the only one that fits, or else the largest."""
        if chosen is not None:
            if self.options.header is not None:
                raise InputError("table= and header= both choose a table. Leave one of them out.")
            if not self.blocks and chosen == 1:
                return self._table(self._guess(), wanted)
            return self._table(self._named(chosen), wanted, chosen=True)
        if self.options.header is not None:
            return self._table(self._given(self.options.header), wanted, chosen=True)
        fitting = self.fitting(wanted)
        if len(fitting) > 1 and wanted != Wanted():
            first, second = (self._key(block) for block in fitting[:2])
            raise InputError(
                f"{len(fitting)} tables in {self.name} have what was asked for: "
                f"{self._listing(fitting)}. Choose one, as in table={first!r}. "
                f"table={ {'a': first, 'b': second} } makes an output of each read of one plate, "
                f"and table={[first, second]} joins tables of different individuals."
            )
        largest = max(fitting or self.blocks, key=_size, default=None)
        return self._table(largest or self._guess(), wanted)

    def fitting(self, wanted: Wanted) -> list[Block]:
        """Return the tables that have what is wanted, looking ever less strictly."""
        unsure = [block for block in self.found if not block.sure]
        for blocks in (self.blocks, unsure):
            if found := [block for block in blocks if self._fits(block, wanted)]:
                # A plate's column numbers look like times, but seldom are.
                return [block for block in found if not plate_values(block)] or found
        names = {fold(name) for name in wanted.headings}
        for block in self._other_headings() if names else ():
            if names <= set(map(fold, headings_in(self.grid, block.top, block.columns))):
                return [block]
        # Names such as "R (column 7)" count across neighbours.
        return [b for b in map(self._widened, self.blocks[:1]) if names and self._fits(b, wanted)]

    def _other_headings(self) -> Iterator[Block]:
        for block in self.blocks:
            if block.grid is self.grid:
                for row in [*block.before[-3:], *block.rows[:3]]:
                    rows = np.union1d(block.rows, [block.top, *block.before[-3:]])
                    yield dataclasses.replace(block, top=int(row), rows=rows[rows > row])
        yield from map(self._from_row, self.used[:_SEARCHED])

    def _widened(self, block: Block) -> Block:
        if block.grid is not self.grid:
            return block
        whole = self._from_row(block.top)
        return dataclasses.replace(whole, rows=whole.rows[whole.rows <= self._last_row(block)])

    def _last_row(self, block: Block) -> int:
        """Return where the longest of the tables ends that are headed in a block's row."""
        return max(other.rows[-1] for other in self.blocks if other.top == block.top)

    def _from_row(self, top: int) -> Block:
        columns = np.arange(self.grid.cells.shape[1])
        return Block(self.grid, int(top), self.used[np.searchsorted(self.used, top + 1) :], columns)

    def _guess(self) -> Block:
        """Take the first row with several cells for the headings of all that follows."""
        if self.found:
            return max(self.found, key=_size)
        sizes = (self.grid.kinds[self.used[:_SEARCHED]] > 0).sum(axis=1)
        return self._from_row(self.used[np.argmax(sizes > 1)])

    def _given(self, header: int) -> Block:
        if header is False:
            return self._from_row(self.used[0] - 1)
        rows = self.used[self.grid.lines[self.used] == header]
        if not rows.size:
            raise InputError(
                f"header={header} must be the line of the headings, counted from 1, but that line "
                "is empty or past the end."
            )
        whole = self._from_row(rows[0])
        # It ends where the table does that has its first row of data.
        for block in self.blocks:
            if block.grid is self.grid and block.rows[-1] > rows[0]:
                end = self._last_row(block) if block.top <= rows[0] + 3 else whole.rows[-1]
                return dataclasses.replace(whole, rows=whole.rows[whole.rows <= end])
        return whole

    def _named(self, chosen: str | int) -> Block:
        if not isinstance(chosen, str) and chosen <= len(self.blocks):
            return self.blocks[chosen - 1]
        text, titles = tidy(str(chosen)), [block.title for block in self.blocks]
        part = re.compile(rf"(?<![^\W_]){re.escape(text)}(?![^\W_])", re.I)
        found = matches(text, titles) or [i for i, t in enumerate(titles) if part.search(t)]
        if len(found) == 1:
            return self.blocks[found[0]]
        if found:
            raise InputError(
                f"table={shown(chosen)} fits {self._listing([self.blocks[i] for i in found])}. "
                "Choose one by its number."
            )
        there = f"has {self._listing(self.blocks)}" if self.blocks else "has one, with no title"
        raise InputError(
            f"table={shown(chosen)} is no table's title or number: {self.name} {there}."
        )

    def _key(self, block: Block) -> str | int:
        """Return what `table=` would be for a block."""
        if block.title and sum(other.title == block.title for other in self.blocks) == 1:
            return block.title
        return self.blocks.index(block) + 1 if block in self.blocks else 1

    def _describe(self, block: Block) -> str:
        word = "line" if self.grid.sheet is None else "row"
        what = shown(block.title) if block.title else listing(filter(None, block.headings), 3)
        number = f"{self.blocks.index(block) + 1}: " if block in self.blocks else ""
        return f"{number}{what} (from {word} {block.line})"

    def _listing(self, blocks: Sequence[Block]) -> str:
        more = f"; and {len(blocks) - _MOST_LISTED} more" if len(blocks) > _MOST_LISTED else ""
        return "; ".join(map(self._describe, blocks[:_MOST_LISTED])) + more

    def _fits(self, block: Block, wanted: Wanted) -> bool:
        sample = dataclasses.replace(block, rows=block.rows[:2000])
        # Its faults are reported if it is chosen, so they must not rule it out.
        with contextlib.suppress(InputError):
            table = make_table(sample, self.name, self.options, check_lengths=False)
            return has(oriented(table, wanted), wanted)
        return False

    def _table(self, block: Block, wanted: Wanted, chosen: bool = False) -> Table:
        options = self.options
        if self.grid.is_softmax and not options.date_format:
            options = dataclasses.replace(options, minutes_first=True)  # As SoftMax writes times.
        table = oriented(make_table(block, self.name, options), wanted)
        others = [other for other in self.blocks if other is not block]
        if block not in self.blocks or not others:
            return table
        rest = f"table= chooses among the others: {self._listing(others)}."
        if not chosen:
            table.note(f"The table {self._describe(block)} is read; {rest}")
        return dataclasses.replace(
            table,
            tables=tuple(map(self._describe, self.blocks[:500])),
            number=self.blocks.index(block) + 1,
            advice=f"{table.advice} {rest}",
        )


def _size(block: Block) -> int:
    return int((block.grid.kinds[block.rows][:, block.columns] >= words.NUMBER).sum())


def has(table: Table, wanted: Wanted) -> bool:
    """Tell whether a table, as it lies, has what is wanted."""
    if not all(table.matching(name) for name in wanted.headings):
        return False
    if wanted.time and (first := table.frame[table.matching(wanted.time)[0]].iloc[:200]).size:
        texts = [tidy(plain(cell)) for cell in first]
        is_time = (words.kind_of(t) >= words.NUMBER or _TIMELY.match(t) for t in texts)
        return any(is_time) or bool(table.options.date_format)
    return not wanted.times or _has_times(table)


def _has_times(table: Table) -> bool:
    """Tell whether the times run across: in the headings, or in a row just under them."""
    if any(
        words.TIME.fullmatch(tidy(plain(cell))) for cell in table.frame.iloc[:3, :4].to_numpy().flat
    ):
        return True
    digits = [heading for heading in table.headings if re.search(r"\d", heading)]
    return bool(digits) and not _runs_down(table)


def _runs_down(table: Table) -> bool:
    """Tell whether there is a column of times beside columns of wells."""
    wells = sum(bool(words.well(heading)) for heading in table.headings)
    return bool(table.matching("time")) and 2 * wells >= len(table.headings) - 1 and wells > 0


def oriented(table: Table, wanted: Wanted) -> Table:
    """Turn a table if only then it has what is wanted."""
    if has(table, wanted) or len(table.frame) > 20_000 or min(table.frame.shape) < 1:
        return table
    other = turned(table)
    return other if has(other, wanted) and (not wanted.times or _runs_down(table)) else table
