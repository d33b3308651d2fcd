"""From what `Data` or `Data.read` is given to the arrays: which tables, and which further files."""

from __future__ import annotations

import copy
import os
from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from nbrandparam._errors import InputError, listing, require_name, require_number, shown
from nbrandparam.data.columns.describing import Lookup
from nbrandparam.data.columns.extract import extract
from nbrandparam.data.columns.groups import apply_where
from nbrandparam.data.columns.joining import Arrays, as_individuals, as_outputs
from nbrandparam.data.columns.request import Request
from nbrandparam.data.tables.cell_values import as_list, plain, tidy
from nbrandparam.data.tables.fcs import file_column, with_events
from nbrandparam.data.tables.lookup import find_lookup
from nbrandparam.data.tables.options import Options
from nbrandparam.data.tables.reading import File, content
from nbrandparam.data.tables.table import TABLE, Table


def make_lookup(given: Any, options: Options, own: File | None = None) -> Lookup | None:
    """Return the way to the second table. True stands for the measurements' `own` file."""
    if given is None or given is False:
        return None
    if isinstance(given, pd.DataFrame | Mapping):
        table = Table.from_frame(given, options.for_lookup())
        return lambda _: table
    if given is True and own is None:
        raise InputError("lookup=True looks in the same file, so it needs Data.read.")
    file = own if given is True and own else File(given, None, options.for_lookup())
    return lambda names: find_lookup(file, names, is_own=file is own)


def read_arrays(
    source: Any, request: Request, options: Options, tables: Any, lookup: Any
) -> Arrays:
    """Read a file, or the FCS files that a dict or a DataFrame lists."""
    if isinstance(source, Mapping | pd.DataFrame):
        table = _file_list(source, request, options)
        return _extract(table, request, make_lookup(lookup, options), Path())
    if isinstance(source, File):
        file = source.reading_with(options)
    else:
        file = File(source, None, options, [*request.headings, *request.words])
    second = make_lookup(lookup, options, file)

    def read(request: Request, chosen: Any) -> tuple[Table, Arrays]:
        Options(table=chosen)
        table = file.table(request.wanted, chosen)
        return table, _extract(table, request, second, file.folder)

    if request.doses and pd.api.types.is_list_like(tables):
        raise InputError("doses= reads one table. Put the rows of these under one another.")
    if isinstance(tables, Mapping):
        reads = [read(one, chosen)[1] for one, chosen in _by_output(request, tables)]
        arrays = as_outputs(reads)
        return arrays if request.subject or request.by_layout else arrays | {"subjects": None}
    if not pd.api.types.is_list_like(tables):
        return read(request, tables)[1]
    found = [read(request, chosen) for chosen in tables]
    places = [(table.sheet, table.number) for table, _ in found]
    if not found or len(set(places)) < len(places):
        raise InputError(f"table= must list different tables, but got {shown(tables)}.")
    titles = [table.title for table, _ in found]
    if not all(titles) or len(set(titles)) < len(titles):
        titles = [str(chosen) for chosen in tables]
    for title, (_, arrays) in zip(titles, found, strict=True):
        for name, column in request.conditions.items():
            if column == TABLE and not found[0][0].matching(column):
                arrays["conditions"][name] = np.full(len(arrays["times"]), title)
    return as_individuals([arrays for _, arrays in found], titles)


def _by_output(request: Request, tables: Mapping[Any, Any]) -> list[tuple[Request, Any]]:
    """Make a request for each output's table. Wells are followed, so that they can be paired."""
    if not tables or not (request.wide or request.subject):
        raise InputError(
            'table={"output": "title", ...} pairs the reads of each well, so it needs at least one '
            "table, and subject= or a wide layout."
        )
    found = []
    for name, chosen in tables.items():
        one = copy.copy(request)
        if request.takes_rest:
            one.outputs = {name: [name]}
        else:
            one.outputs = {
                name: request.outputs[require_name(name, request.outputs, "in outputs=")]
            }
        one.by_layout = not request.subject
        one.units = {k: unit for k, unit in request.units.items() if k == name or k not in tables}
        found.append((one, chosen))
    if not request.takes_rest and (
        left := [name for name in request.outputs if name not in tables]
    ):
        raise InputError(f"table= must give the table of every output, but lacks {listing(left)}.")
    return found


def _file_list(
    source: Mapping[Any, Any] | pd.DataFrame, request: Request, options: Options
) -> Table:
    """Return the table of FCS files that a dict by time, or a dict of columns, stands for."""
    if isinstance(source, Mapping) and source and not any(isinstance(k, str) for k in source):
        request.time = "time" if request.time is None else request.time
        rows = [
            (require_number(time, "The time of an FCS file"), str(path))
            for time, paths in source.items()
            for path in as_list(paths)
        ]
        source = pd.DataFrame(rows, columns=[request.time, "file"])
    table = Table.from_frame(source, options)
    if file_column(table) is None:
        raise InputError(
            "Expected a path, a file, or a list of FCS files, but no column here has names that "
            "end in .fcs. For a DataFrame of measurements, use Data(frame, ...)."
        )
    return table


def listed_events(table: Table, folder: Path, channels: Sequence[str] | None = None) -> Table:
    """Return the events of the FCS files that a table lists. Their paths start from a folder."""
    column = file_column(table)
    assert column is not None
    return with_events(table, column, channels, lambda n: content(folder / os.path.expanduser(n)))


def _extract(table: Table, request: Request, lookup: Lookup | None, folder: Path) -> Arrays:
    names = [tidy(plain(name)) for group in request.outputs.values() for name in group]
    channels = [name for name in dict.fromkeys(names) if not table.matching(name)]
    if channels and not request.wide and file_column(table):
        if request.subject:
            raise InputError("A cytometer measures each cell once, so leave subject= out.")
        own = {k: v for k, v in request.where.items() if table.matching(tidy(plain(k)))}
        table = listed_events(apply_where(table.copy(), own), folder, channels)
    elif table.options.compensate:
        raise InputError("compensate= is for a list of FCS files. Leave it out.")
    return extract(table, request, lookup)
