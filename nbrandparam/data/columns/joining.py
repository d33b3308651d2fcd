"""Joins what was read from several tables: as further outputs, or as further individuals."""

from __future__ import annotations

from collections import Counter
from collections.abc import Sequence
from typing import Any

import numpy as np
import pandas as pd

from nbrandparam._errors import InputError, listing

# The arguments of `arrays.checked`.
Arrays = dict[str, Any]


def _common(parts: Sequence[Arrays]) -> Arrays:
    if any(part.get("events") is not None or part["limits"] is not None for part in parts):
        raise InputError(
            "Tables with a LIMIT, or with rows that only change a condition, cannot be joined. Put "
            "their rows under one another."
        )
    labels = [part["labels"]["time"] for part in parts]
    if len(set(labels)) > 1:
        raise InputError(
            f"The tables' times may have different units: {listing(labels)}. Set time_unit=."
        )
    skipped = sum((Counter(part["skipped"]) for part in parts), Counter[str]())
    for reason in ("above the headings", "under the table"):  # These are mostly each other.
        skipped.pop(reason, None)
    units: dict[str, str] = {}
    for name, unit in (pair for part in parts for pair in part["units"].items()):
        if units.setdefault(name, unit) != unit:
            raise InputError(
                f"The tables give {name!r} in different units: {listing([units[name], unit])}. "
                "Convert the numbers of one, or read the tables one at a time."
            )
    tables = tuple(dict.fromkeys(name for part in parts for name in part["provenance"].tables))
    return {
        "units": units,
        "provenance": parts[0]["provenance"]._replace(tables=tables),
        "labels": {name: label for part in parts for name, label in part["labels"].items()},
        "skipped": skipped,
        "notes": list(dict.fromkeys(note for part in parts for note in part["notes"])),
    }


def _stacked(parts: Sequence[Arrays], name: str) -> np.ndarray:
    return np.concatenate([part[name] for part in parts])


def _conditions(parts: Sequence[Arrays]) -> dict[str, np.ndarray]:
    found = {}
    for name in parts[0]["conditions"]:
        columns = [part["conditions"][name] for part in parts]
        if len({column.dtype.kind for column in columns}) > 1:
            columns = [np.array([str(v).removesuffix(".0") for v in c]) for c in columns]
        found[name] = np.concatenate(columns)
    return found


def as_individuals(parts: Sequence[Arrays], titles: Sequence[str]) -> Arrays:
    """Put the rows under one another. A subject's name gets its table's title before it."""
    joined = {name: _stacked(parts, name) for name in ("times", "values", "censoring", "lines")}
    subjects = None
    if parts[0]["subjects"] is not None:
        pairs = zip(titles, parts, strict=True)
        subjects = np.concatenate([np.strings.add(f"{t}/", part["subjects"]) for t, part in pairs])
    joined |= {name: _stacked(parts, name) for name in ("sd", "n") if name in parts[0]}
    rest = {"outputs": parts[0]["outputs"], "subjects": subjects, "conditions": _conditions(parts)}
    return joined | rest | _common(parts)


def as_outputs(parts: Sequence[Arrays]) -> Arrays:
    """Make one row of a subject's values at one time. Reads at other times keep their own rows."""
    which = np.repeat(np.arange(len(parts)), [len(part["times"]) for part in parts])
    keys = pd.DataFrame({"subject": _stacked(parts, "subjects"), "time": _stacked(parts, "times")})
    keys["repeat"] = keys.groupby([which, "subject", "time"]).cumcount()
    row = keys.groupby(list(keys), sort=False).ngroup().to_numpy()
    first = np.unique(row, return_index=True)[1]
    values = np.full((len(first), len(parts)), np.nan)
    sides = np.zeros(values.shape, np.int8)
    values[row, which] = _stacked(parts, "values")[:, 0]
    sides[row, which] = _stacked(parts, "censoring")[:, 0]
    return {
        "times": _stacked(parts, "times")[first],
        "lines": _stacked(parts, "lines")[first],
        "values": values,
        "outputs": tuple(part["outputs"][0] for part in parts),
        "censoring": sides,
        "subjects": _stacked(parts, "subjects")[first],
        "conditions": {name: column[first] for name, column in _conditions(parts).items()},
    } | _common(parts)
