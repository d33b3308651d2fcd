"""From a path or an upload to a table."""

from __future__ import annotations

import contextlib
import copy
import gzip
import io
import os
import warnings
import zlib
from collections.abc import Iterator, Sequence
from pathlib import Path
from typing import IO, Any

from nbrandparam._errors import InputError, listing, require_name, shown, suggest
from nbrandparam.data.tables import limits
from nbrandparam.data.tables.cell_values import matches, tidy
from nbrandparam.data.tables.choosing import Tables, Wanted
from nbrandparam.data.tables.delimited import read_delimited
from nbrandparam.data.tables.fcs import is_fcs
from nbrandparam.data.tables.grid import Grid
from nbrandparam.data.tables.options import Options
from nbrandparam.data.tables.prism import is_pzfx, prism_sheets, pzfx_sheets
from nbrandparam.data.tables.table import Table
from nbrandparam.data.tables.words import NUMBER
from nbrandparam.data.tables.workbook import Sheet, member_names

Source = str | os.PathLike[str] | IO[bytes] | bytes | bytearray | memoryview

_OTHER_FORMATS = {
    b"%PDF": "a PDF",
    b"{\\rtf": "rich text",
    b"<?xml": "XML",
    b"<html": "a web page",
    b"<!DOCTYPE": "a web page",
}
_ZIP, _COMPOUND, _GZIP = b"PK\x03\x04", b"\xd0\xcf\x11\xe0", b"\x1f\x8b"


def read_table(source: Source, name: str | None = None, **options: Any) -> Table:
    """Read a file's cells and headings, to preview them before choosing columns.

    Parameters
    ----------
    source : path, binary file or bytes
        CSV, TSV or text (also under gzip), xlsx, xls, ods or Prism's. The content decides
        which, not the name.
    name : str, optional
        What messages call the file.
    **options
        The reading options of `Data.read`. Without `table`, the largest is taken.

    Returns
    -------
    Table
        `Data` accepts it in place of a DataFrame.
    """
    given = Options.of(options)
    return File(source, name, given).table(Wanted(), given.table)


class File:
    """A file's content, whose sheets are read as they are needed.

    `words` that the user expects in it help to find a text's encoding.
    """

    def __init__(
        self, source: Source, name: str | None, options: Options, words: Sequence[str] = ()
    ) -> None:
        path = source if isinstance(source, str | os.PathLike) else getattr(source, "name", None)
        known = Path(os.path.expanduser(path)) if isinstance(path, str | os.PathLike) else None
        self.name = name or (known.name if known else "the file")
        self.folder = known.parent if known else Path()
        self.options, self.raw = options, _unpacked(content(source), self.name)
        self._words, self._tables = words, dict[str | None, Tables]()
        self._grids: dict[str | None, Grid] = {}
        self._sheets: list[Sheet] = []
        for start, kind in _OTHER_FORMATS.items():
            if self.raw.startswith(start) and not is_pzfx(self.raw):
                raise InputError(
                    f"Expected CSV, TSV, text or a workbook, but {self.name} is {kind}. Save or "
                    "export it as CSV or xlsx."
                )
        if self.raw.startswith((_ZIP, _COMPOUND)) or is_pzfx(self.raw):
            with self._as_workbook():
                self._sheets = sorted(_sheets(self.raw), key=lambda sheet: not sheet.visible)
            if not self._sheets:
                raise InputError(f"Expected a table, but {self.name} has no sheet of cells.")

    @contextlib.contextmanager
    def _as_workbook(self) -> Iterator[None]:
        try:
            with warnings.catch_warnings():
                # They concern styles and extensions, which are not read.
                warnings.filterwarnings("ignore", module="openpyxl")
                yield
        except (InputError, MemoryError):
            raise
        except Exception as error:  # A damaged workbook fails in zipfile, zlib, XML or its reader.
            other = "has a password" if self.raw.startswith(_COMPOUND) else "is another archive"
            raise InputError(
                f"Expected an xlsx, xls, ods or Prism file, but {self.name} is damaged or {other} "
                f"({type(error).__name__}). Save the table as xlsx or CSV."
            ) from error

    @property
    def sheets(self) -> list[str | None]:
        """The sheets' names, visible ones first. A text file has one, which is None."""
        return [sheet.name for sheet in self._sheets] or [None]

    def grid(self, sheet: str | None) -> Grid:
        """Return the cells of a sheet."""
        if sheet in self._grids:
            return self._grids[sheet]
        if is_fcs(self.raw):
            raise InputError(
                f"{self.name} is an FCS file, which holds the cells of one time. List the files by "
                'time, as in Data.read({0: "a.fcs", 30: "b.fcs"}, outputs={"y": "FL1-A"}), or in a '
                "table with a column of their names."
            )
        if sheet is None:
            grid = read_delimited(self.raw, self.name, self.options, self._words)
        else:
            with self._as_workbook():
                grid = self._sheets[self.sheets.index(sheet)].read()
            grid.sheet, grid.sheets = sheet, tuple(sheet.name for sheet in self._sheets)
        return self._grids.setdefault(sheet, grid)

    def _tables_of(self, sheet: str | None) -> Tables:
        if sheet not in self._tables:
            self._tables[sheet] = Tables(self.grid(sheet), self.name, self.options)
        return self._tables[sheet]

    def titles(self, sheet: str | None) -> list[str]:
        """Return the title of each table of a sheet, which may be empty."""
        is_used = self.grid(sheet).kinds.any()
        return [block.title for block in self._tables_of(sheet).blocks] if is_used else []

    def table_in(self, sheet: str | None, number: int | None) -> Table:
        """Return a sheet's table of some number, or else its largest."""
        return self._tables_of(sheet).choose(Wanted(), number)

    def reading_with(self, options: Options) -> File:
        """Return the same cells, to be read with another sheet or other options for dates."""
        other = copy.copy(self)
        other.options = options
        vars(other)["_tables"] = {k: v.reading_with(options) for k, v in self._tables.items()}
        return other

    def table(self, wanted: Wanted, chosen: str | int | None) -> Table:
        """Return one table: from the sheet that was named, or from the first that has it."""
        if not self._sheets:
            return self._tables_of(None).choose(wanted, chosen)
        names = [sheet.name for sheet in self._sheets]
        if (given := self.options.sheet) is not None:
            found = matches(tidy(given), map(tidy, names))
            title = names[found[0]] if len(found) == 1 else given
            sheet = require_name(title, names, "a sheet of this workbook")
            return self._tables_of(sheet).choose(wanted, chosen)
        if isinstance(chosen, str) and chosen in names and not self._is_title(chosen):
            return self._tables_of(chosen).choose(wanted, None)
        sheet = self._first_sheet(names, wanted, chosen)
        table = self._tables_of(sheet).choose(wanted, chosen)
        if others := [name for name in names if name != sheet]:
            table.note(f"The sheet {sheet!r} is read; sheet= chooses among {listing(others)}.")
        return table

    def _is_title(self, text: str) -> bool:
        used = (sheet for sheet in self.sheets if self.grid(sheet).kinds.any())
        return any(block.title == text for sheet in used for block in self._tables_of(sheet).blocks)

    def _first_sheet(self, names: list[str], wanted: Wanted, chosen: str | int | None) -> str:
        first = None
        for name in names if len(names) > 1 else ():
            if not ((self.grid(name).kinds[:300] >= NUMBER).sum(axis=1) > 1).any():
                continue
            first, tables = first or name, self._tables_of(name)
            if self.options.header is not None or tables.fitting(wanted):
                titles = (block.title.casefold() for block in tables.blocks)
                if not isinstance(chosen, str) or any(chosen.casefold() in t for t in titles):
                    return name
        return first or names[0]


def _sheets(raw: bytes) -> list[Sheet]:
    # Each reader is imported only for its own files.
    if raw.startswith(_COMPOUND):
        from nbrandparam.data.tables.xls import xls_sheets

        return xls_sheets(raw)
    if is_pzfx(raw):
        return pzfx_sheets(raw)
    if "document.json" in (members := member_names(raw)):
        return prism_sheets(raw)
    if "content.xml" in members:
        from nbrandparam.data.tables.ods import ods_sheets

        return ods_sheets(raw)
    from nbrandparam.data.tables.xlsx import xlsx_sheets

    return xlsx_sheets(raw)


def _unpacked(raw: bytes, name: str) -> bytes:
    """Undo gzip, but only as far as the limit on a file's size."""
    if not raw.startswith(_GZIP):
        return raw
    try:
        return content(gzip.GzipFile(fileobj=io.BytesIO(raw)))  # type: ignore[arg-type]
    except (EOFError, zlib.error) as error:
        raise InputError(f"{name} is compressed with gzip, but damaged: {error}.") from None


def content(source: Source) -> bytes:
    """Return the bytes of a path or an open file."""
    raw = _content(source)
    limits.check(len(raw), "bytes")
    return raw


def _content(source: Any) -> bytes:
    if isinstance(source, bytes | bytearray | memoryview):
        return bytes(source)
    if isinstance(source, str | os.PathLike):
        return _from_path(Path(os.path.expanduser(source)))
    if not hasattr(source, "read"):
        raise InputError(
            f"Expected a path or a file, but got {type(source).__name__} {shown(source, 40)}. "
            "For a DataFrame, use Data(frame, ...)."
        )
    try:
        # An upload is read once for its preview and again for its data.
        if getattr(source, "seekable", bool)():
            source.seek(0)
        content = io.BytesIO()
        while content.tell() <= limits.MOST["bytes"] and (part := source.read(2**22)):
            content.write(part.encode() if isinstance(part, str) else part)
    except (OSError, ValueError) as error:
        raise InputError(
            f"The file cannot be read: {error}. Pass its path, or open it with mode 'rb'."
        ) from None
    return content.getvalue()


def _from_path(path: Path) -> bytes:
    try:
        if path.is_file():
            limits.check(path.stat().st_size, "bytes")
            return path.read_bytes()
        if path.is_dir():
            raise InputError(f"Expected a file, but {shown(str(path), 200)} is a folder.")
        if path.exists():
            with path.open("rb") as pipe:
                return _content(pipe)
        near = suggest(path.name, os.listdir(path.parent)) if path.parent.is_dir() else ""
    except OSError as error:
        raise InputError(
            f"{shown(str(path), 200)} cannot be read: {error.strerror}. If another program has "
            "it open, close it there."
        ) from None
    raise InputError(f"There is no file {shown(str(path.absolute()), 200)}.{near}")
