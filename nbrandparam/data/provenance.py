"""Where some data came from: the file, its sheets, and the rows that were chosen."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from typing import Any, NamedTuple

from nbrandparam._display import joined
from nbrandparam._frozen import FrozenDict
from nbrandparam.data.tables.cell_values import as_list, plain, tidy
from nbrandparam.data.tables.table import Table


class Provenance(NamedTuple):
    """All in the user's own words. The fields are part of the saved format."""

    file: str = ""
    tables: tuple[str, ...] = ()  # Such as "sheet 'Day 1'".
    filters: Mapping[str, tuple[str, ...]] = FrozenDict()  # By column, the values that were kept.
    individual: str = ""  # The column that names the individuals.

    def sentences(self) -> list[str]:
        """Say it, as a paper would."""
        sentences = []
        if self.file:
            place = f", {joined(self.tables)}" if self.tables else ""
            sentences.append(f"The data are from {self.file}{place}.")
        if self.filters:
            kept = [f"{column} is {' or '.join(own)}" for column, own in self.filters.items()]
            sentences.append(f"Only the rows where {joined(kept)} were used.")
        return sentences


def provenance_from(given: Provenance | Mapping[str, Any] | None) -> Provenance:
    """Check the fields, which may come from a saved file."""
    own = Provenance(**given) if isinstance(given, Mapping) else given or Provenance()
    filters = FrozenDict((str(k), tuple(map(str, kept))) for k, kept in own.filters.items())
    return Provenance(str(own.file), tuple(map(str, own.tables)), filters, str(own.individual))


def provenance_in(table: Table, where: Mapping[Any, Any], subject: Sequence[str]) -> Provenance:
    """Describe the reading of one table."""
    parts = [] if table.sheet is None else [f"sheet {table.sheet!r}"]
    if len(table.tables) > 1:
        parts.append(f"table {table.title!r}" if table.title else f"table {table.number}")
    filters = {
        tidy(plain(column)): tuple(tidy(plain(value)) for value in as_list(kept))
        for column, kept in where.items()
    }
    tables = (", ".join(parts),) if parts else ()
    return Provenance(table.name, tables, filters, tidy(plain(subject[-1])) if subject else "")
