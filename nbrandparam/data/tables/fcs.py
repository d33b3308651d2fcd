"""Reads flow cytometry files, with an event in each row and a channel in each column."""

from __future__ import annotations

import dataclasses
import io
import warnings
from collections.abc import Callable, Sequence
from typing import NamedTuple

import numpy as np
import pandas as pd

from nbrandparam._errors import InputError, listing, shown, suggest
from nbrandparam.data.tables import limits
from nbrandparam.data.tables.cell_values import matches, plain, tidy
from nbrandparam.data.tables.table import Table

UNGATED = "Every event is read as a cell. Gate in your cytometry tool, and export what you keep."


class Events(NamedTuple):
    """A file's scaled values, (events, channels), and which are at the top of their range."""

    names: list[str]
    stains: list[str]
    values: np.ndarray
    saturated: np.ndarray

    def channel(self, name: str) -> int | None:
        """Return the channel that has a name, or else a stain of that name."""
        found = matches(name, self.names) or matches(name, self.stains)
        return found[0] if len(found) == 1 else None


def is_fcs(raw: bytes) -> bool:
    """Tell whether a file starts as an FCS file does."""
    return raw[:3] == b"FCS" and raw[4:5] == b"." and raw[6:10] == b"    "


def read_events(raw: bytes, name: str, compensate: bool) -> Events:
    """Read a file, and scale it as the standard says."""
    import flowio

    if not is_fcs(raw):
        raise InputError(f"Expected an FCS file, but {name} does not start like one.")
    try:
        with warnings.catch_warnings():
            # flowio only warns where it guesses, and then returns nonsense.
            warnings.filterwarnings("error", category=UserWarning, module="flowio")
            warnings.filterwarnings("ignore", ".*incorrect data offset")  # Checked below.
            options = {"ignore_offset_error": True, "nextdata_offset": 0}
            head = flowio.FlowData(io.BytesIO(raw), only_text=True, **options)
            if int(head.text.get("enddata", 0)) > len(raw) or head.channel_count > len(raw):
                raise EOFError("it ends before its data do")
            _require_one_encoding(head.text, head.channel_count)
            file = flowio.FlowData(io.BytesIO(raw), **options)
        stored = np.array(file.events, float).reshape(file.event_count, file.channel_count)
        channels = [file.channels[number] for number in range(1, file.channel_count + 1)]
        values = np.column_stack([_scaled(*pair) for pair in zip(stored.T, channels, strict=True)])
    except (NotImplementedError, UserWarning) as error:
        raise InputError(
            f"{name} is a kind of FCS file that cannot be read: {str(error)[:150]}. Export it "
            "again as FCS 3.1."
        ) from error
    except Exception as error:  # flowio fails in many ways on a damaged file.
        raise InputError(
            f"{name} is damaged, or is a kind of FCS file that cannot be read "
            f"({type(error).__name__}: {str(error)[:150]}). Export it again as FCS 3.1."
        ) from error
    if int(file.text.get("nextdata", 0)):
        raise InputError(f"{name} holds several data sets. Export each as a file of its own.")
    names = [tidy(channel["pnn"]) for channel in channels]
    if compensate:
        _compensate(values, names, file.text, name)
    top = np.array([channel["pnr"] - 1 for channel in channels])
    saturated = (stored >= top) & (stored <= top + 1)
    return Events(names, [tidy(channel["pns"]) for channel in channels], values, saturated)


def _require_one_encoding(text: dict[str, str], channels: int) -> None:
    """Refuse what FCS 3.2 allows and flowio does not know of."""
    usual = text["datatype"].upper()
    if any(text.get(f"p{n + 1}datatype", usual).upper() != usual for n in range(channels)):
        raise NotImplementedError("its channels have data types of their own, as FCS 3.2 allows")
    if "mode" not in text:
        raise NotImplementedError("it has no $MODE, which FCS 3.2 may leave out")
    if text["byteord"] not in ("1,2,3,4", "1,2", "4,3,2,1", "2,1"):
        raise NotImplementedError(f"its byte order is {text['byteord'][:20]}")


def _scaled(stored: np.ndarray, channel: dict) -> np.ndarray:
    # Unlike flowio's own scaling: the standard gives a logarithmic channel no gain.
    decades, at_zero = channel["pne"]
    if decades > 0:
        return at_zero * 10 ** (decades * stored / channel["pnr"])
    return stored / (channel["png"] or 1.0)


def _compensate(values: np.ndarray, names: list[str], text: dict[str, str], name: str) -> None:
    given = next((text[key] for key in ("spillover", "spill") if text.get(key, "").strip()), "")
    if not given:
        raise InputError(f"compensate=True needs a spillover matrix, but {name} has none.")
    try:
        count, *cells = given.split(",")
        labels, numbers = [tidy(cell) for cell in cells[: int(count)]], cells[int(count) :]
        places = [names.index(c) if c in names else range(len(names))[int(c) - 1] for c in labels]
        matrix = np.array(numbers, float).reshape(len(places), len(places))
        values[:, places] = np.linalg.solve(matrix.T, values[:, places].T).T
    except (ValueError, IndexError):
        raise InputError(
            f"The spillover matrix of {name} does not fit its channels, or has no inverse. "
            "Compensate in your cytometry tool, and leave compensate= out."
        ) from None


def file_column(table: Table) -> str | None:
    """Return the column that lists FCS files, if there is one."""
    for column in table.columns:
        cells = [tidy(plain(cell)).lower() for cell in table.frame[column].iloc[:50]]
        if 2 * sum(cell.endswith((".fcs", ".lmd")) for cell in cells) > len(cells):
            return column
    return None


def with_events(
    table: Table, column: str, channels: Sequence[str] | None, fetch: Callable[[str], bytes]
) -> Table:
    """Replace each row of a list of files by its file's events, in some channels or in all."""
    files = [str(plain(cell)).strip() for cell in table.frame[column]]
    if "" in files:
        raise InputError(f"Expected a file's name in {table.place(files.index(''), column)}.")
    table, parts, counts = table.copy(), [], []
    at_top: dict[str, int] = {}
    for file in files:
        events = read_events(fetch(file), shown(file, 200), bool(table.options.compensate))
        if channels is None:
            channels = [name for name in events.names if not table.matching(name)]
        places = [_place(events, name, file) for name in channels]
        parts.append(events.values[:, places])
        counts.append(len(events.values))
        limits.check(sum(counts), "rows")
        limits.check(sum(counts) * len(channels), "cells")
        for name, count in zip(channels, events.saturated[:, places].sum(axis=0), strict=True):
            at_top[name] = at_top.get(name, 0) + int(count)
    frame = table.frame.iloc[np.repeat(np.arange(len(files)), counts)]
    values = pd.DataFrame(np.concatenate(parts), frame.index, list(channels or ()))
    state = "compensated" if table.options.compensate else "not compensated (see compensate=)"
    table.note(f"Channels are scaled by the files' gain and log amplification, and {state}.")
    table.note(UNGATED)
    if again := [file for file in dict.fromkeys(files) if files.count(file) > 1]:
        table.note(f"Check the list: it has {listing(again)} more than once.")
    for name, count in at_top.items():
        if count:
            table.note(f"Check {name!r}: {count:,} events are at the top of the detector's range.")
    frame = pd.concat([frame, values], axis=1)
    return dataclasses.replace(table, frame=frame, headings=(*table.headings, *values), copies={})


def _place(events: Events, name: str, file: str) -> int:
    if (place := events.channel(name)) is None:
        known = list(dict.fromkeys(filter(None, [*events.names, *events.stains])))
        raise InputError(
            f"{shown(name)} is not one channel of {shown(file, 200)}.{suggest(name, known)} Its "
            f"channels and stains are {listing(known, 40)}."
        )
    return place
