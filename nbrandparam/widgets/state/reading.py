"""A file, and all the choices by which it became the data. The Start and Data tabs share it."""

from __future__ import annotations

import dataclasses
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

from nbrandparam.data import Data, Table, read_table
from nbrandparam.data.dataset import remember_source
from nbrandparam.data.sources import listed_events
from nbrandparam.data.tables.fcs import file_column
from nbrandparam.widgets.parts.upload import File


@dataclass(frozen=True, eq=False)
class Reading:
    """One way to read a file."""

    file: File
    table: Table
    options: dict[str, Any]  # Of `read_table`.
    events: bool = False  # Whether the table is that of the events in the FCS files listed.
    arguments: dict[str, Any] = field(default_factory=dict)  # Of `Data`.
    tab: str = ""  # Where the arguments were chosen.

    def choosing(self, arguments: dict[str, Any], tab: str) -> Reading:
        """Return the same table with other arguments."""
        return dataclasses.replace(self, arguments=arguments, tab=tab)

    def data(self) -> Data:
        """Make the data."""
        data = Data(self.table.copy(), **self.arguments)
        if isinstance(path := self.file.source, str):
            remember_source(data, {"path": path, "options": self.arguments | self.options})
        return data


def read_file(file: File, options: dict[str, Any], events: bool = False) -> Reading:
    """Read a table. Where there are several, the options gain the number of the one taken."""
    table = read_table(file.source, file.name, **options)
    if events and file_column(table):
        folder = Path(file.source).parent if isinstance(file.source, str) else Path()
        table = listed_events(table, folder)
    chosen = {"table": table.number} if table.tables and "header" not in options else {}
    return Reading(file, table, options | chosen, events)
