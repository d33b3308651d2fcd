"""Reads the XY tables of GraphPad Prism's files, each as a sheet with a row for each value."""

from __future__ import annotations

import csv
import functools
import io
import itertools
import json
import zipfile
from collections.abc import Iterator
from typing import Any, NamedTuple
from xml.etree import ElementTree
from xml.parsers import expat

from nbrandparam._errors import InputError, listing
from nbrandparam.data.tables.cell_values import Cell, tidy
from nbrandparam.data.tables.grid import Grid, collect
from nbrandparam.data.tables.workbook import Sheet

DATA_SET, REPLICATE = "Data set", "Replicate"
# What follows a mean, by the table's format in .pzfx and in .prism, which stores a CV as an SD.
_BESIDE_MEANS = {
    "SDN": ("SD", "N"),
    "SEN": ("SEM", "N"),
    "CVN": ("CV", "N"),
    "SD": ("SD",),
    "SE": ("SEM",),
    "CV": ("CV",),
    "y_sd_n": ("SD", "N"),
    "y_se_n": ("SEM", "N"),
    "y_cv_n": ("SD", "N"),
    "y_sd": ("SD",),
    "y_se": ("SEM",),
    "y_cv": ("SD",),
}
_OF_VALUES = ("replicates", "y_replicates", "y_single")


class _Column(NamedTuple):
    """One of Prism's data sets. A struck-out cell ends with *, as Prism shows it."""

    title: str
    subcolumns: list[list[str]]


class _Table(NamedTuple):
    title: str
    form: str
    x: _Column | None  # None unless it is an XY table whose X values are stored.
    ys: list[_Column]


def is_pzfx(raw: bytes) -> bool:
    """Tell whether a file starts as Prism's XML does."""
    return raw.lstrip(b"\xef\xbb\xbf").startswith(b"<") and b"<GraphPadPrismFile" in raw[:2000]


def _parsed(raw: bytes) -> ElementTree.Element:
    def refuse(*_: object) -> None:
        raise InputError(
            "This Prism file has a DOCTYPE, which can declare entities. Prism writes none."
        )

    builder, parser = ElementTree.TreeBuilder(), expat.ParserCreate()
    parser.StartDoctypeDeclHandler = refuse
    parser.StartElementHandler, parser.EndElementHandler = builder.start, builder.end
    parser.CharacterDataHandler = builder.data
    parser.Parse(raw, True)
    return builder.close()


def pzfx_sheets(raw: bytes) -> list[Sheet]:
    """List the tables of a .pzfx file."""

    def text(element: ElementTree.Element | None) -> str:
        return "" if element is None else tidy("".join(element.itertext()))

    def cell(element: ElementTree.Element) -> str:
        # Prism writes the decimal mark of its computer, and never groups digits.
        number = text(element).replace(",", ".").removesuffix(".")
        return number + "*" * (bool(number) and element.get("Excluded") == "1")

    def column(element: ElementTree.Element) -> _Column:
        cells = [[cell(d) for d in sub.findall("d")] for sub in element.findall("Subcolumn")]
        return _Column(text(element.find("Title")), cells)

    tables = []
    for table in (e for e in _parsed(raw) if e.tag in ("Table", "HugeTable")):
        stored = table.find("XColumn") if table.get("TableType") == "XY" else None
        x = None if stored is None else column(stored)
        ys = [column(element) for element in table.findall("YColumn")]
        tables.append(_Table(text(table.find("Title")), table.get("YFormat", "replicates"), x, ys))
    return _sheets(tables)


def _span(text: object, most: int) -> range:
    """Read a range such as "2~4", which includes its end."""
    first, _, last = str(text).partition("~")
    return range(int(first), min(int(last or first) + 1, most))


def prism_sheets(raw: bytes) -> list[Sheet]:
    """List the tables of a .prism file, which is an archive of JSON and CSV."""
    archive = zipfile.ZipFile(io.BytesIO(raw))

    def part(name: str) -> Any:
        return json.loads(archive.read(name))

    def title(item: dict[str, Any]) -> str:
        given = item.get("title", "")
        return tidy(given.get("string", "") if isinstance(given, dict) else given)

    def column(uid: str | None, stored: Iterator[tuple[str, ...]], width: int) -> _Column:
        about = part(f"data/sets/{uid}.json") if uid else {}
        own = dict(enumerate(about.get("replicates", ())))
        for entry in about.get("replicate ranges", ()):
            own |= dict.fromkeys(_span(entry["range"], width), entry["replicate"])
        subcolumns = [list(cells) for cells in itertools.islice(stored, width)]
        for j, cells in enumerate(subcolumns):
            for marked in own.get(j, {}).get("cellAttributes", ()):
                for i in (
                    _span(marked["rows"], len(cells)) if "EXCLUDED" in marked["attributes"] else ()
                ):
                    cells[i] += "*" * bool(cells[i])
        return _Column(title(about), subcolumns)

    tables = []
    for uid in part("document.json")["sheets"].get("data", ()):
        sheet = part(f"data/sheets/{uid}/sheet.json")
        table, form = sheet["table"], sheet["table"].get("dataFormat", "")
        x_set = part(f"data/sets/{table['xDataSet']}.json") if "xDataSet" in table else {}
        if table.get("format") != "xy" or not x_set.get("replicates"):
            tables.append(_Table(title(sheet), form, None, []))
            continue
        rows = csv.reader(
            io.StringIO(archive.read(f"data/tables/{table['uid']}/data.csv").decode())
        )
        stored = itertools.zip_longest(*rows, fillvalue="")
        if "rowTitlesDataSet" in table:
            next(stored, None)
        x = column(table["xDataSet"], stored, len(x_set["replicates"]))
        width = (
            table["replicatesCount"]
            if form == "y_replicates"
            else 1 + len(_BESIDE_MEANS.get(form, ()))
        )
        tables.append(
            _Table(title(sheet), form, x, [column(y, stored, width) for y in table["dataSets"]])
        )
    return _sheets(tables)


def _sheets(tables: list[_Table]) -> list[Sheet]:
    def is_read(table: _Table) -> bool:
        has_x = table.x is not None and any(map(any, table.x.subcolumns))
        return has_x and (table.form in _OF_VALUES or table.form in _BESIDE_MEANS)

    what = "XY tables of values, or of means with an SD, SEM or CV"
    others = listing(table.title for table in tables if not is_read(table))
    if not any(map(is_read, tables)):
        raise InputError(f"Only Prism's {what} are read. This file has {others or 'no table'}.")
    notes = [f"Only Prism's {what} are read, so not {others}."] * (not all(map(is_read, tables)))
    sheets: dict[str, Sheet] = {}
    for number, table in enumerate(tables, 1):
        name = (
            table.title
            if table.title and table.title not in sheets
            else f"{table.title} ({number})".strip()
        )
        if is_read(table):
            sheets[name] = Sheet(name, True, functools.partial(_grid, table, notes))
    return list(sheets.values())


def _grid(table: _Table, notes: list[str]) -> Grid:
    assert table.x is not None
    beside = _BESIDE_MEANS.get(table.form)
    last = (
        [REPLICATE, "Y"] if beside is None else ["Mean", *(b.replace("CV", "SD") for b in beside)]
    )
    x_title = table.x.title if table.x.title not in ("", DATA_SET, *last) else "X"
    rows: list[list[Cell]] = [[x_title, DATA_SET, *last]]
    numbers: dict[str, int] = {}  # Data sets of one title are further replicates.
    for place, y in enumerate(table.ys, 1):
        title = y.title or f"Data set {place}"
        if beside is not None:
            rows += _means(table.x.subcolumns[0], title, y.subcolumns, "CV" in beside)
            continue
        for cells in y.subcolumns:
            numbers[title] = number = numbers.get(title, 0) + 1
            pairs = itertools.zip_longest(table.x.subcolumns[0], cells, fillvalue="")
            rows += [[x.rstrip("*"), title, float(number), _struck(v, x)] for x, v in pairs if v]
    grid = collect(enumerate(([_number(cell, j) for j, cell in enumerate(row)] for row in rows), 1))
    grid.notes = notes + ["The errors in X are not used."] * (len(table.x.subcolumns) > 1)
    return grid


def _struck(value: str, *others: str) -> str:
    """Strike a value out if any cell that it depends on is."""
    return value.rstrip("*") + "*" * any(cell.endswith("*") for cell in (value, *others))


def _means(xs: list[str], title: str, subcolumns: list[list[str]], is_cv: bool) -> list[list[Cell]]:
    rows: list[list[Cell]] = []
    for x, mean, spread, *n in itertools.zip_longest(xs, *subcolumns, fillvalue=""):
        if mean:
            size: Cell = spread.rstrip("*")
            if is_cv and size:
                size = abs(float(mean.rstrip("*"))) * float(size) / 100
            counts = [count.rstrip("*") for count in n]
            rows.append([x.rstrip("*"), title, _struck(mean, x, spread, *n), size, *counts])
    return rows


def _number(cell: Cell, column: int) -> Cell:
    """Make numbers of cells, so that 1.234 is never taken for a thousand. Titles stay text."""
    try:
        return cell if column == 1 else float(cell)
    except ValueError:
        return cell
