"""From a file, and whatever the user has said of it, to the data."""

from __future__ import annotations

import dataclasses
import inspect
import os
from collections.abc import Mapping, Sequence
from typing import Any

import pandas as pd

from nbrandparam._errors import InputError, require_name
from nbrandparam.data.columns.request import literal
from nbrandparam.data.dataset import Data, absolute, remember_source, with_notes
from nbrandparam.data.reading.choices import Arguments, Choices, as_keywords
from nbrandparam.data.reading.files import read_file_meaning
from nbrandparam.data.reading.reading import Reading, read_meaning
from nbrandparam.data.tables.options import Options
from nbrandparam.data.tables.reading import File
from nbrandparam.data.tables.table import Table

OPTIONS = {field.name for field in dataclasses.fields(Options)} - {"table"}
_OF_FILES = {"sheet", "header", "delimiter", "encoding", "table"}


def options_among(given: Arguments) -> Arguments:
    """Return those arguments of `Data.read` that say how the cells are read."""
    return {name: value for name, value in given.items() if name in OPTIONS}


def guess_reading(
    source: Any, choices: Choices, name: str | None = None
) -> tuple[File | Table, Reading]:
    """Open a file or a DataFrame, and return it with its best reading."""
    for argument in choices.arguments:
        require_name(
            argument, list(inspect.signature(Data.read).parameters)[1:], "an argument of Data.read"
        )
    options = options_among(choices.arguments)
    rest = {k: v for k, v in choices.arguments.items() if k not in options}
    choices = dataclasses.replace(choices, arguments=rest)
    opened: File | Table
    if isinstance(source, pd.DataFrame | Mapping):
        if unusable := _OF_FILES & {*options, *rest}:
            raise InputError(f"{min(unusable)}= is for files, but this is a DataFrame or a dict.")
        opened = Table.from_frame(source, Options(**options))
        reading = read_meaning(opened, choices)
    else:
        if isinstance(source, File):
            opened = source.reading_with(Options(**options))
        else:
            opened = File(source, name, Options(**options))
        reading = read_file_meaning(opened, choices)
    return opened, dataclasses.replace(reading, options=options | reading.options)


def read_as(opened: File | Table, arguments: Arguments, notes: Sequence[str], path: object) -> Data:
    """Make the data. If they are from a `path`, generated code can read them again."""
    data = (
        Data(opened, **arguments) if isinstance(opened, Table) else Data.read(opened, **arguments)
    )  # type: ignore[arg-type]
    data = with_notes(data, notes)
    if isinstance(path, str | os.PathLike) and isinstance(
        arguments.get("lookup"), str | os.PathLike | bool | None
    ):
        remember_source(data, {"path": absolute(path), "options": literal(arguments)})
    return data


def guess(source: Any, given: Arguments) -> Data:
    """Do the work of `Data.guess`."""
    opened, reading = guess_reading(
        source, Choices({k: v for k, v in given.items() if v is not None})
    )
    if reading.questions:
        raise InputError(reading.questions[0].written(as_keywords))
    return read_as(opened, reading.arguments | reading.options, reading.notes, source)
