"""Reads the sheets of an xlsx workbook into cells."""

from __future__ import annotations

import datetime as dt
import functools
import io
import re
import zipfile
from collections.abc import Iterator
from contextlib import closing
from typing import Any

from openpyxl import load_workbook
from openpyxl.utils.cell import range_boundaries
from openpyxl.utils.datetime import to_excel
from openpyxl.utils.escape import unescape

from nbrandparam.data.tables.cell_values import Cell, plain
from nbrandparam.data.tables.grid import Grid, Merge, collect
from nbrandparam.data.tables.workbook import Sheet, from_serial

# Built-in formats of dates and times in East Asian and Thai versions, which openpyxl lacks.
_LOCAL_DATES = frozenset((*range(27, 37), *range(50, 59), *range(71, 82)))
_MERGE = re.compile(rb"""<(?:\w+:)?mergeCell\s+ref=["']([A-Z]{1,3}\d{1,7}:[A-Z]{1,3}\d{1,7})["']""")
_NEVER_CALCULATED = re.compile(rb"""fullCalcOnLoad=["'](1|true)""")


def _open(raw: bytes, computed: bool) -> Any:
    book = load_workbook(io.BytesIO(raw), read_only=True, data_only=computed)
    # openpyxl would make one date of the numbers 59 and 60, so they are converted here.
    book.dated = book._date_formats - book._timedelta_formats  # noqa: SLF001
    book._date_formats = book._timedelta_formats  # noqa: SLF001
    return book


def xlsx_sheets(raw: bytes) -> list[Sheet]:
    """List the sheets."""
    book = _open(raw, computed=False)
    return [
        Sheet(sheet.title, sheet.sheet_state == "visible", functools.partial(_read, raw, sheet))
        for sheet in book.worksheets
    ]


def _read(raw: bytes, sheet: Any) -> Grid:
    formulas: set[tuple[int, int]] = set()
    grid = collect(_rows(sheet, formulas))
    with zipfile.ZipFile(io.BytesIO(raw)) as archive:
        grid.merges = list(_merges(archive, sheet._worksheet_path))  # noqa: SLF001
        parts = (name for name in archive.namelist() if name.endswith("workbook.xml"))
        stale = any(_NEVER_CALCULATED.search(archive.read(name)) for name in parts)
    if formulas:
        _fill_results(raw, sheet.title, grid, formulas, stale)
    return grid


def _value(cell: Any, epoch: dt.datetime) -> Cell:
    value = cell.value
    if isinstance(value, str):
        return unescape(value) if "_x" in value else value
    if isinstance(value, dt.datetime):
        return from_serial(to_excel(value, epoch), epoch.year == 1904)
    is_styled = value is not None and cell.data_type == "n" and cell.has_style
    if is_styled and (
        cell._style_id in cell.parent.parent.dated  # noqa: SLF001
        or cell.style_array.numFmtId in _LOCAL_DATES
    ):
        return from_serial(value, epoch.year == 1904)
    return plain(value)


def _rows(sheet: Any, formulas: set[tuple[int, int]]) -> Iterator[tuple[int, list[Cell]]]:
    sheet.reset_dimensions()  # Some programs write a wrong size, which would cut the table.
    epoch = sheet.parent.epoch
    for i, cells in enumerate(sheet.iter_rows()):
        row = [_value(cell, epoch) for cell in cells]
        for j, cell in enumerate(cells):
            if cell.data_type == "f":
                formulas.add((i, j))
                row[j] = cell.value if isinstance(cell.value, str) else "=…"
        while row and row[-1] == "":
            row.pop()
        yield i + 1, row


def _merges(archive: zipfile.ZipFile, path: str) -> Iterator[Merge]:
    """Find the merged ranges, which openpyxl gives only if it holds the whole sheet in memory."""
    with archive.open(path) as stream:
        rest = b""
        while part := stream.read(2**20):
            text, end = rest + part, 0
            for found in _MERGE.finditer(text) if b"mergeCell" in text else ():
                left, top, right, bottom = range_boundaries(found[1].decode())
                end = found.end()
                yield Merge(top - 1, left - 1, bottom, right)
            rest = text[max(end, len(text) - 100) :]


def _fill_results(
    raw: bytes, title: str, grid: Grid, formulas: set[tuple[int, int]], stale: bool
) -> None:
    """Replace formulas by their saved results. One with none stays, so as not to seem missing.

    Programs that cannot calculate save 0 as every result, and mark the workbook as `stale`.
    """
    results: dict[int, dict[int, Cell]] = {}
    with closing(_open(raw, computed=True)) as book:
        sheet = book[title]
        sheet.reset_dimensions()
        for i, cells in enumerate(sheet.iter_rows()):
            for j, cell in enumerate(cells):
                if (i, j) in formulas and (cell.value is not None or cell.data_type != "n"):
                    results.setdefault(j, {})[i] = _value(cell, book.epoch)
    for j, column in results.items():
        zeros = (cell == 0 or not str(cell).strip("0:.") for cell in column.values())
        if not (stale and all(zeros)):
            for i, cell in column.items():
                grid.cells[i, j] = cell
