"""Rearranges the reads of a plate, however an instrument spreads them, into one table each."""

from __future__ import annotations

import dataclasses
import itertools
import re
import string
from collections.abc import Iterable, Sequence

import numpy as np

from nbrandparam.data.tables import words
from nbrandparam.data.tables.block import Block
from nbrandparam.data.tables.cell_values import Cell, looks_numeric, spread_right, tidy
from nbrandparam.data.tables.grid import collect

_LETTERS = [*string.ascii_uppercase, *(f"A{letter}" for letter in "ABCDEF")]
_STAMP = re.compile(rf"(?:^|[ (:=])({words.DURATION.pattern})\)?$", re.I)

# The line of a file, a time, and the wells' values then.
Read = tuple[int, Cell, dict[str, Cell]]


def gather_reads(blocks: list[Block]) -> list[Block]:
    """Return the tables, with those that are pieces of a kinetic read joined or divided."""
    blocks = [part for block in blocks for part in _in_stanzas(block) or _by_read(block)]
    blocks = [part for block in blocks for part in _by_read_down(block)]
    blocks = [part for block in blocks for part in _by_title_above(block)]
    blocks = [part for block in blocks for part in _by_restart(block)]
    return _from_wells(_from_plates(blocks))


def plate_values(block: Block) -> dict[str, Cell]:
    """Return the cells by well, if a table is a plate with numbered columns and lettered rows."""
    grid, headings = block.grid, block.headings
    numbered = [j for j, text in enumerate(headings) if text.isdecimal() and len(text) < 3]
    numbers = [int(headings[j]) for j in numbered]
    if not numbered or numbered[0] == 0 or (np.diff(numbers) != 1).any() or numbers[0] < 1:
        return {}
    rows = block.rows[:400]
    letters = [tidy(cell).upper() for cell in grid.cells[rows, block.columns[numbered[0] - 1]]]
    named = [letter for letter in letters if letter]
    if not named or not set(named) <= set(_LETTERS) or len(set(named)) < len(named):
        return {}
    return {
        f"{letter}{number}": grid.cells[row, block.columns[j]]
        for row, letter in zip(rows, letters, strict=True)
        for j, number in zip(numbered, numbers, strict=True)
        if letter
    }


def _assemble(like: Block, title: str, heading: str, reads: Sequence[Read]) -> Block:
    """Make a table with a row per time and a column per well."""
    wells = list(dict.fromkeys(w for _, _, values in reads for w, v in values.items() if v != ""))
    rows = [(line, [time, *(values.get(w, "") for w in wells)]) for line, time, values in reads]
    return _block(like, title, [(reads[0][0] - 1, [heading, *wells]), *rows])


def _block(like: Block, title: str, rows: Iterable[tuple[int, Sequence[Cell]]]) -> Block:
    made, source = collect(rows), like.grid
    grid = dataclasses.replace(source, cells=made.cells, lines=made.lines, lengths=made.lengths)
    grid.merges = []
    height, width = grid.cells.shape
    return Block(grid, 0, np.arange(1, height), np.arange(width), title)


def _in_stanzas(block: Block) -> list[Block]:
    """Read SoftMax's plate format: a time and a temperature, beside the first row of each plate."""
    grid, headings = block.grid, block.headings
    if len(headings) < 4 or not headings[1].lower().startswith("temperature"):
        return []
    numbered = [j for j, text in enumerate(headings) if text.isdecimal()]
    timed = block.rows[grid.kinds[block.rows, block.columns[0]] == words.CLOCK]
    if numbered[:1] != [2] or not timed.size:
        return []
    # Rows with no reading are empty, so a row's letter follows from its distance to the time.
    height = min(np.diff(timed).min(initial=len(_LETTERS) + 1) - 1, len(_LETTERS))
    height = min(height, 8 if int(headings[numbered[-1]]) <= 12 else 16)
    parts = np.split(numbered, np.flatnonzero(np.diff(numbered) > 1) + 1)
    found = []
    for count, part in enumerate(parts, 1):
        reads = []
        for first in timed:
            rows = range(first, min(first + height, len(grid.cells)))
            values = {
                f"{letter}{headings[j]}": grid.cells[row, block.columns[j]]
                for letter, row in zip(_LETTERS, rows, strict=False)
                for j in part
            }
            reads.append((int(grid.lines[first]), grid.cells[first, block.columns[0]], values))
        title = f"{block.title}, wavelength {count}" if len(parts) > 1 else block.title
        found.append(_assemble(block, title.lstrip(", "), "Time", reads))
    return found


def _by_read(block: Block) -> list[Block]:
    """Divide BMG's table, in which each column is headed by its read and then by its time."""
    second, headings = block.grid.texts(block.rows[0], block.columns), block.headings
    label = next((j for j, text in enumerate(second) if words.TIME.fullmatch(text)), None)
    if label is None or (headings[label] and not any(headings[:label])):
        return [block]
    reads = [text for text in headings[label + 1 :] if text]
    titles = list(dict.fromkeys(reads))
    if not titles or len(titles) == len(reads) or any(map(looks_numeric, titles)):
        return [block]
    places = np.arange(len(headings))
    return [
        dataclasses.replace(
            block, columns=block.columns[(places <= label) | (np.array(headings) == t)], title=t
        )
        for t in titles
    ]


def _by_title_above(block: Block) -> list[Block]:
    """Divide a table whose times start again under each of several titles."""
    if block.before[-1:] != (block.top - 1,):
        return [block]
    timed = block.grid.kinds[block.top, block.columns] == words.CLOCK
    above = np.array(spread_right(block.grid.texts(block.top - 1, block.columns)))
    titles, headings = list(dict.fromkeys(above[timed].tolist())), np.array(block.headings)
    if len(titles) < 2 or len({headings[timed & (above == title)][0] for title in titles}) > 1:
        return [block]
    return [
        dataclasses.replace(block, columns=block.columns[~timed | (above == title)], title=title)
        for title in titles
    ]


def _by_read_down(block: Block) -> list[Block]:
    """Divide the same table, turned: each row has its read and its time, under the wells' names."""
    grid, headings = block.grid, block.headings
    if headings[:1] != ["Content"] or not words.TIME.fullmatch("".join(headings[1:2])):
        return [block]
    above = [grid.texts(row, block.columns) for row in block.before[-2:]]
    names = [row[2:] for row in above if row[0].startswith("Well")]
    wells = ["".join(parts) for parts in zip(*names, strict=True)] or headings[2:]
    reads: dict[str, list[tuple[int, Sequence[Cell]]]] = {}
    # A row without a time describes the wells, as that of their groups does.
    for row in block.rows[grid.kinds[block.rows, block.columns[1]] > words.EMPTY]:
        title, *cells = grid.cells[row, block.columns]
        reads.setdefault(tidy(title), []).append((int(grid.lines[row]), cells))
    first = int(grid.lines[block.top]), [headings[1], *wells]
    return [_block(block, title, [first, *rows]) for title, rows in reads.items()] or [block]


def _by_restart(block: Block) -> list[Block]:
    """Divide a table of wells whose times start again, as Magellan's do for each read."""
    grid, (first, *headings) = block.grid, block.headings
    wells = [text for text in headings if words.well(text)]
    others = [t for t in headings if t and not (words.well(t) or words.RECORD.fullmatch(t))]
    if len(wells) < 2 or others or (first and not words.TIME.fullmatch(first)):
        return [block]
    rows = block.rows[(grid.kinds[block.rows][:, block.columns] > 0).sum(axis=1) > 1]
    times = grid.cells[rows, block.columns[0]]
    parts = np.split(rows, np.flatnonzero(times == times[:1])[1:])
    # A clock that passes midnight starts again too.
    if len(parts) < 2 or min(map(len, parts)) < 2 or ":" in str(times[0]):
        return [block]
    titles = ["".join(grid.texts(row)) for row in block.before[-len(parts) :]]
    titles = titles if len(titles) == len(parts) else [""] * len(parts)
    pairs = zip(parts, titles, strict=True)
    return [dataclasses.replace(block, rows=part, title=title) for part, title in pairs]


def _stamp(block: Block) -> tuple[str, Cell] | None:
    """Return a heading for the time that the lines above a plate give, and that time."""
    for row in reversed(block.before[-6:]):
        cells = [text for text in block.grid.texts(row) if text]
        for i, (label, value) in enumerate(itertools.pairwise(cells)):
            is_time = words.kind_of(value) >= words.NUMBER and not words.DATE.match(value)
            if words.TIME.fullmatch(label) and is_time:
                unit = "".join(cells[i + 2 : i + 3])
                is_unit = re.fullmatch(words.ANY_UNIT, unit, re.I)
                return f"Time [{unit}]" if is_unit else label.rstrip(":"), value
        if len(cells) == 1 and (found := _STAMP.search(cells[0])):
            return "Time", found[1].strip()
        if len(cells) == 1 and (day := re.fullmatch(r"day ?(\d+)", cells[0], re.I)):
            return "Day", day[1]
    return None


def _from_plates(blocks: list[Block]) -> list[Block]:
    """Join plates that each have a time above them, as from Incucyte, Tecan or BMG."""
    series: dict[tuple[str, int], list[tuple[Block, str, Read]]] = {}
    stamp, turn, run, title = None, 0, 0, ""
    for block in blocks:
        if not (values := plate_values(block)):
            stamp = None
            continue
        # A plate without a time is another image or measure at the last time.
        own = _stamp(block)
        name = "" if _STAMP.search(block.title) or (own and own[0] == "Day") else block.title
        if own and name != title and name and (name, run) not in series:
            run += any(key[1] == run and own[1] == s[0][2][1] for key, s in series.items())
        stamp, turn = own or stamp, 0 if own else turn + 1
        if stamp is None:
            continue
        title = (name or title) if own else title
        label = title if own else name or f"plate {turn + 1} at each time"
        if any(read[2][1] == stamp[1] for read in series.get((label, run), [])[:1]):
            run += 1
        series.setdefault((label, run), []).append(
            (block, stamp[0], (block.line, stamp[1], values))
        )
    joined = {key: reads for key, reads in series.items() if len(reads) > 1}
    made = {
        id(reads[0][0]): _assemble(reads[0][0], label, reads[0][1], [read for *_, read in reads])
        for (label, _), reads in joined.items()
    }
    used = {id(block) for reads in joined.values() for block, _, _ in reads}
    return [made.get(id(b), b) for b in blocks if id(b) in made or id(b) not in used]


def _well_read(block: Block) -> tuple[str, list[str], list[Cell]] | None:
    """Return the well, times and means of one of Tecan's tables of several reads in a well."""
    first = next((j for j, text in enumerate(block.headings) if text), 0)
    if len(block.rows) > 300 or not (name := words.well(block.headings[first])):
        return None
    rows = {tidy(row[0]): row for row in block.grid.cells[block.rows][:, block.columns[first:]]}
    times = next((row for label, row in rows.items() if words.TIME.fullmatch(label)), None)
    if times is None or "Mean" not in rows:
        return None
    return name, [tidy(cell) for cell in times], list(rows["Mean"][1:])


def _from_wells(blocks: list[Block]) -> list[Block]:
    """Join the tables that hold one well each. A well that comes again starts another read."""
    groups: list[Block | dict[str, tuple[Block, list[str], list[Cell]]]] = []
    for block in blocks:
        if (found := _well_read(block)) is None:
            groups.append(block)
            continue
        last = groups[-1] if groups else None
        if not isinstance(last, dict) or found[0] in last:
            groups.append(last := {})
        last[found[0]] = block, *found[1:]
    return [group if isinstance(group, Block) else _join_wells(group) for group in groups]


def _join_wells(wells: dict[str, tuple[Block, list[str], list[Cell]]]) -> Block:
    first, (heading, *_), _ = next(iter(wells.values()))
    reads: dict[str, dict[str, Cell]] = {}
    for name, (_, (_, *times), means) in wells.items():
        for time, mean in zip(times, means, strict=True):
            if time:
                reads.setdefault(time, {})[name] = mean
    above = [first.grid.texts(row)[0] for row in first.before[-2:]]
    title = next((t for t in reversed(above) if t and not t.startswith("Cycles")), "")
    return _assemble(first, title, heading, [(first.line, *read) for read in reads.items()])
