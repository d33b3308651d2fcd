"""What must hold of the arrays in a `Data`, however it was made."""

from __future__ import annotations

from collections import Counter
from collections.abc import Iterable, Mapping, Sequence
from typing import Any

import numpy as np
import pandas as pd

from nbrandparam._errors import InputError, require_count, shown
from nbrandparam._frozen import FrozenDict, frozen
from nbrandparam.data.events import Events, make_events
from nbrandparam.data.provenance import Provenance, provenance_from
from nbrandparam.data.units import split_heading, unit_of_axis


def flag_column(output: str) -> str:
    """Name the column of `Data.to_frame` that holds an output's censoring."""
    return f"{output}_censored"


def checked(
    times: Any,
    values: Any,
    outputs: Sequence[str],
    censoring: Any = None,
    subjects: Any = None,
    conditions: Mapping[str, Any] | None = None,
    labels: Mapping[str, str] | None = None,
    skipped: Mapping[str, int] | None = None,
    notes: Iterable[str] = (),
    limits: Any = None,
    events: Any = None,
    lines: Any = None,
    sd: Any = None,
    n: Any = None,
    units: Mapping[str, str] | None = None,
    provenance: Provenance | Mapping[str, Any] | None = None,
) -> dict[str, Any]:
    """Return the attributes of a `Data` as read-only copies, or refuse them."""
    outputs = (outputs,) if isinstance(outputs, str) else tuple(outputs)
    times = _array(times, "times", float)
    if times.ndim != 1 or not times.size or not outputs:
        raise InputError(
            f"Data needs a list of one or more times and an output, but got times of shape "
            f"{times.shape} and {len(outputs)} outputs."
        )
    rows, shape = times.shape, (len(times), len(outputs))
    values = _array(values, "values", float, shape)
    if not np.isfinite(times).all() or np.isinf(values).any():
        raise InputError("Times must be finite, and values finite or missing (NaN).")
    sides = _array(np.zeros(shape) if censoring is None else censoring, "censoring", float, shape)
    if not np.isin(sides, (-1, 0, 1)).all() or sides[np.isnan(values)].any():
        raise InputError("censoring must hold -1, 0 or 1, and 0 wherever the value is missing.")
    given = {}
    for name, column in (conditions or {}).items():
        numeric = np.asarray(column).dtype.kind in "iuf"
        given[name] = _array(column, f"The condition {name!r}", float if numeric else str, rows)
        if numeric and not np.isfinite(given[name]).all():
            raise InputError(f"The condition {name!r} must be finite in every row.")
    flags = [flag_column(name) for name, side in zip(outputs, sides.T, strict=True) if side.any()]
    _check_names([*outputs, *given], ["time", *flags, *([] if subjects is None else ["subject"])])
    if subjects is not None:
        subjects = _array(subjects, "subjects", str, rows)
    if limits is not None:
        limits = _array(limits, "limits", float, shape)
        if (sides * (limits - values) <= 0).any() or np.isinf(limits).any():
            raise InputError("limits must be NaN, or lie beyond a value that is censored.")
    if events is not None:
        events = make_events(**(events._asdict() if isinstance(events, Events) else events))
        kinds = [{k: v.dtype.kind for k, v in c.items()} for c in (given, events.conditions)]
        if kinds[0] != kinds[1]:
            raise InputError("Doses must have the same conditions as the measurements.")
    if sd is not None or n is not None:
        sd, n = _array(sd, "sd", float, shape), _array(n, "n", float, shape)
        _check_means(values, sides, subjects, sd, n)
    lines = np.arange(len(times)) if lines is None else np.asarray(lines)
    lines = _array(lines, "lines", int if lines.dtype.kind in "iu" else str, rows)
    notes = list(map(str, notes))
    if subjects is not None:
        fault = changing_label(subjects, times, given, events)
        notes += [f"Check: {fault}"] if fault else []
        for name in [] if fault else changing(subjects, given, events):
            notes.append(
                f"{name!r} changes within subjects. Each value holds from its row's time until the "
                'next. If one name serves several individuals, pass subject=["group", "id"].'
            )
    headings = FrozenDict({k: str((labels or {}).get(k, k)) for k in ("time", *outputs)})
    return {
        "times": times,
        "values": values,
        "outputs": tuple(map(str, outputs)),
        "censoring": frozen(sides, np.int8),
        "subjects": subjects,
        "conditions": FrozenDict(given),
        "labels": headings,
        "units": _units({**{name: name for name in given}, **headings}, units or {}),
        "skipped": FrozenDict(
            {str(k): require_count(n, "A count of rows", 0) for k, n in (skipped or {}).items()}
        ),
        "notes": tuple(dict.fromkeys(notes)),
        "limits": limits,
        "sd": sd,
        "n": n,
        "_events": events,
        "_lines": lines,
        "_provenance": provenance_from(provenance),
    }


def _units(headings: Mapping[str, str], stated: Mapping[str, str]) -> FrozenDict[str, str]:
    """Return the units that were stated, or else those in the headings."""
    found = {key: split_heading(heading)[1] for key, heading in headings.items()}
    found["time"] = unit_of_axis(headings["time"])
    found |= {key: str(unit) for key, unit in stated.items()}
    return FrozenDict((key, unit) for key, unit in found.items() if unit)


def _array(given: Any, what: str, dtype: type, shape: tuple[int, ...] | None = None) -> np.ndarray:
    try:
        array = frozen(np.asarray(given), dtype)
    except (TypeError, ValueError, OverflowError):
        raise InputError(
            f"{what} must be an array of {dtype.__name__}, but got {shown(given)}."
        ) from None
    if shape is not None and array.shape != shape:
        raise InputError(f"{what} must have the shape {shape}, but has {array.shape}.")
    return array


def _check_means(
    values: np.ndarray, sides: np.ndarray, subjects: object, sd: np.ndarray, n: np.ndarray
) -> None:
    if subjects is not None:
        raise InputError(
            "A row of means is not one individual, so leave subject= out. To keep groups apart, "
            "name their column in conditions=."
        )
    if sides.any():
        raise InputError("A mean cannot be censored. Leave those rows out, or give the raw values.")
    seen = ~np.isnan(values)
    if not (np.isfinite(sd + n) & (sd >= 0) & (n >= 1) & (n % 1 == 0))[seen].all():
        raise InputError("Every mean needs an sd from 0 up, and a whole number n from 1 up.")


def _check_names(names: list[str], reserved: list[str]) -> None:
    for name in names:
        if not isinstance(name, str) or not name.strip():
            raise InputError(f"Outputs and conditions are named by text, but got {shown(name)}.")
    for name, count in Counter(names + reserved).items():
        if count > 1:
            raise InputError(
                f"The name {shown(name)} would head two columns of the data. Choose another name "
                'in outputs= or conditions=, written as {"name": "column"}.'
            )


def changing(
    subjects: np.ndarray, conditions: Mapping[str, np.ndarray], events: Events | None
) -> list[str]:
    """Return the conditions that take several values in some subject."""
    if not conditions:
        return []
    if events is not None:
        subjects = np.concatenate([subjects, events.subject])
        conditions = {k: np.concatenate([v, events.conditions[k]]) for k, v in conditions.items()}
    first = _first_alike(pd.factorize(subjects)[0])
    return [name for name, column in conditions.items() if (column != column[first]).any()]


def _first_alike(codes: np.ndarray) -> np.ndarray:
    return np.unique(codes, return_index=True)[1][codes]


def changing_label(
    subjects: np.ndarray,
    times: np.ndarray,
    conditions: Mapping[str, np.ndarray],
    events: Events | None,
) -> str:
    """Name a condition that is text and changes within a subject, or has two values at a time.

    Only occasions can do that.
    """
    for name in changing(subjects, conditions, events):
        who, column = subjects, conditions[name]
        if numeric := column.dtype.kind == "f":
            codes = pd.MultiIndex.from_arrays([who, times]).factorize()[0]
        else:
            if events is not None:
                who = np.concatenate([who, events.subject])
                column = np.concatenate([column, events.conditions[name]])
            codes = pd.factorize(who)[0]
        first = _first_alike(codes)
        if (differs := column != column[first]).any():
            i = differs.argmax()
            rule, when = (" at any one time", f" at time {times[i]:g}") if numeric else ("", "")
            return (
                f"The condition {name!r} must be constant within a subject{rule}, but subject "
                f"{shown(who[i])} has {shown(column[first[i]])} and {shown(column[i])}{when}. If "
                "these are two individuals, name the columns that together tell them apart: "
                'subject=["group", "id"]. If they are two occasions, make those a level; if '
                "they are repeats of one measurement, leave that condition out."
            )
    return ""
