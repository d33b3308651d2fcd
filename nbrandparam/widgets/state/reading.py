"""A file, and all the choices by which it became the data. The Start and Data tabs share it."""

from __future__ import annotations

import dataclasses
from collections.abc import Sequence
from dataclasses import dataclass, field
from pathlib import Path

from nbrandparam.data import Data, Table, read_table
from nbrandparam.data.dataset import remember_source, with_notes
from nbrandparam.data.guessing import options_among
from nbrandparam.data.reading.choices import Arguments, Choices
from nbrandparam.data.sources import listed_events
from nbrandparam.data.tables import reading
from nbrandparam.data.tables.fcs import file_column
from nbrandparam.data.tables.options import Options
from nbrandparam.widgets.parts.upload import File


@dataclass(frozen=True, eq=False)
class OpenFile:
    """A file with one way to read it."""

    file: File
    table: Table  # The first, if several are joined.
    options: Arguments  # Which tables, and how their cells are read.
    events: bool = False  # Whether the table is that of the events in the FCS files listed.
    arguments: Arguments = field(default_factory=dict)  # Of `Data`.
    tab: str = ""  # Where the arguments were chosen.
    notes: Sequence[str] = ()  # The roles in words, and what is not used.
    choices: Choices | None = None  # What the user told the guess, if they came from one.

    def choosing(
        self,
        arguments: Arguments,
        tab: str,
        notes: Sequence[str] = (),
        choices: Choices | None = None,
    ) -> OpenFile:
        """Return the same table with other arguments."""
        return dataclasses.replace(self, arguments=arguments, tab=tab, notes=notes, choices=choices)

    def data(self) -> Data:
        """Make the data."""
        if isinstance(self.options.get("table"), list):
            cells = Options(**options_among(self.options))
            whole = reading.File(self.file.content, self.file.name, cells)
            data = Data.read(whole, **self.arguments | self.options)  # type: ignore[arg-type]
        else:
            data = Data(self.table.copy(), **self.arguments)
        if isinstance(path := self.file.source, str):
            remember_source(data, {"path": path, "options": self.arguments | self.options})
        return with_notes(data, self.notes)


def read_file(file: File, options: Arguments, events: bool = False) -> OpenFile:
    """Read a table. Where there are several, the options gain the number of the one taken."""
    several = options["table"] if isinstance(options.get("table"), list) else []
    table = read_table(
        file.content, file.name, **options | ({"table": several[0]} if several else {})
    )
    if events and file_column(table):
        folder = Path(file.source).parent if isinstance(file.source, str) else Path()
        table = listed_events(table, folder)
    is_numbered = table.tables and "header" not in options and not several
    return OpenFile(file, table, options | ({"table": table.number} if is_numbered else {}), events)
