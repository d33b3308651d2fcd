"""Reads the sheets of an OpenDocument spreadsheet into cells."""

from __future__ import annotations

import functools
import io
import re
import zipfile
from xml.parsers import expat

from python_calamine import CalamineWorkbook, SheetVisibleEnum

from nbrandparam.data.tables import limits
from nbrandparam.data.tables.cell_values import Cell, plain
from nbrandparam.data.tables.grid import Grid, Merge, collect
from nbrandparam.data.tables.workbook import Sheet

_STORED_TIME = re.compile(r"PT(\d+)H(\d\d)M(\d\d(?:\.\d+)?)S")
_ERROR = re.compile(r"#[A-Z/0]+[!?]|#N/A|Err:\d+")


class _Survey:
    """Finds what calamine does not give: merged ranges, and formulas that have no result.

    It also checks the sizes before calamine reads. A few bytes can ask for a cell to be repeated a
    billion times.
    """

    def __init__(self) -> None:
        self.merges: dict[str, list[Merge]] = {}
        self.current: list[Merge] = []
        self.failed: dict[str, list[tuple[Merge, str]]] = {}
        self._sheet, self._shown = "", ""
        self._formula: tuple[Merge, dict[str, str]] | None = None
        self.row = self.next_row = self.column = self.width = self.cells = self.earlier = 0

    def start(self, tag: str, given: dict[str, str]) -> None:
        def count(name: str) -> int:
            return max(int(given.get(f"table:number-{name}", 1)), 1)

        if tag == "table:table":
            self._sheet = given.get("table:name", "")
            self.current = self.merges.setdefault(self._sheet, [])
            self.next_row, self.width, self.earlier = 0, 0, self.cells
        elif tag == "table:table-row":
            self.row, self.column = self.next_row, 0
            self.next_row += count("rows-repeated")
        elif tag in ("table:table-cell", "table:covered-table-cell"):
            bottom, right = self.row + count("rows-spanned"), self.column + count("columns-spanned")
            if (bottom, right) != (self.row + 1, self.column + 1):
                self.current.append(Merge(self.row, self.column, bottom, right))
            left, self.column = self.column, self.column + count("columns-repeated")
            if "table:formula" in given:
                self._formula = Merge(self.row, left, self.next_row, self.column), given
                self._shown = ""
            if any(key.startswith("office:") or key == "table:formula" for key in given):
                self.width = max(self.width, self.column)
                self.cells = self.earlier + self.width * self.next_row
                limits.check(self.width, "columns")
                limits.check(self.next_row, "rows")
                limits.check(self.cells, "cells")
        elif tag == "text:s":
            limits.check(int(given.get("text:c", 1)) * 1000, "characters in a line")

    def text(self, text: str) -> None:
        if self._formula and len(self._shown) < 20:
            self._shown += text.strip()

    def end(self, tag: str) -> None:
        if self._formula is None or tag not in ("table:table-cell", "table:covered-table-cell"):
            return
        (place, given), self._formula = self._formula, None
        if given.get("calcext:value-type") == "error" or _ERROR.fullmatch(self._shown):
            self.failed.setdefault(self._sheet, []).append((place, self._shown or "#VALUE!"))
        elif "office:value-type" not in given and not self._shown:
            self.failed.setdefault(self._sheet, []).append((place, "=…"))


def _value(cell: object) -> Cell:
    # From 24 hours on, calamine gives a time as it is stored.
    found = _STORED_TIME.fullmatch(cell) if isinstance(cell, str) else None
    return ":".join(found.groups()) if found else plain(cell)


def ods_sheets(raw: bytes) -> list[Sheet]:
    """List the sheets."""
    survey, parser = _Survey(), expat.ParserCreate()
    parser.StartElementHandler, parser.EndElementHandler = survey.start, survey.end
    parser.CharacterDataHandler = survey.text
    with zipfile.ZipFile(io.BytesIO(raw)) as archive, archive.open("content.xml") as content:
        parser.ParseFile(content)
    if not survey.merges:
        raise ValueError("no sheets")
    book = CalamineWorkbook.from_filelike(io.BytesIO(raw))

    def read(name: str) -> Grid:
        sheet = book.get_sheet_by_name(name, load_merged_cells=False)
        rows = sheet.to_python(skip_empty_area=False)
        cells = [[_value(cell) for cell in row] for row in rows]
        for (top, left, bottom, right), text in survey.failed.get(name, ()):
            cells += [[] for _ in range(len(cells), bottom)]
            for row in cells[top:bottom]:
                row += [""] * (right - len(row))
                row[left:right] = [text] * (right - left)
        grid = collect(enumerate(cells, 1))
        grid.merges = survey.merges.get(name, [])
        return grid

    return [
        Sheet(s.name, s.visible == SheetVisibleEnum.Visible, functools.partial(read, s.name))
        for s in book.sheets_metadata
    ]
