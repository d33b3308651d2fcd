"""What the two wide layouts share: many columns that hold one quantity."""

from __future__ import annotations

from collections.abc import Mapping

import numpy as np

from nbrandparam.data.reading.choices import Choices
from nbrandparam.data.reading.sample import Sample
from nbrandparam.data.tables.table import Table

OUTPUT = "value"
MOST_COLUMNS = 48  # Whose values are looked at. In a plate of 1,536 wells they stand for the rest.


def asked_name(choices: Choices) -> str | None:
    """Return the one name in `outputs`, which may be that of a family of columns."""
    given = choices.arguments.get("outputs")
    if isinstance(given, Mapping) and len(given) == 1:
        (given,) = given.values()
    return given if isinstance(given, str) else None


def listed_columns(sample: Sample, choices: Choices) -> list[str]:
    """Return the columns that `outputs` lists."""
    return [] if asked_name(choices) else choices.named(sample.table, "outputs")


def reheaded(whole: Sample, table: Table) -> Sample:
    """Return the sample of a table that may have taken a row for its headings."""
    return whole if len(table.frame) == whole.rows else Sample(table, whole.identifiers)


def numeric(sample: Sample, columns: list[str]) -> list[str]:
    """Return those of some columns that hold numbers."""
    looked = [column for column in columns[:MOST_COLUMNS] if sample.numbers(column) is not None]
    return looked + columns[MOST_COLUMNS:]


def matrix(sample: Sample, columns: list[str]) -> np.ndarray:
    """Return the values of the first columns, with NaN where there is none."""
    found = (sample.numbers(column) for column in columns[:MOST_COLUMNS])
    return np.column_stack([np.full(sample.rows, np.nan) if v is None else v for v in found])
