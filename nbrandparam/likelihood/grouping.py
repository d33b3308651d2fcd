"""Finds the rows of a data set that were treated alike."""

from __future__ import annotations

import dataclasses
from collections import Counter
from collections.abc import Sequence

import numpy as np
import pandas as pd

from nbrandparam.data import Data
from nbrandparam.data.dataset import changing_conditions, events_of
from nbrandparam.data.events import Events, make_events
from nbrandparam.likelihood.treatment import (
    DOSES,
    Change,
    Condition,
    Level,
    Regimen,
    regimen_of,
    steps_of,
)
from nbrandparam.population.values import level_text


def rank_rows(columns: list[np.ndarray], length: int) -> tuple[np.ndarray, np.ndarray]:
    """Return the rank of each row among the distinct rows of some columns, and one of each."""
    codes = np.zeros(length, int)
    for column in columns:
        levels, own = np.unique(column, return_inverse=True)
        if len(levels) > 1:
            codes = np.unique(codes * len(levels) + own, return_inverse=True)[1]
    example = np.zeros(codes.max() + 1, int)
    example[codes] = np.arange(length)
    return codes, example


def column_texts(column: np.ndarray) -> np.ndarray:
    """Return a condition's values as they appear in names."""
    values, back = np.unique(column, return_inverse=True)
    return np.array([level_text(value) for value in values.tolist()], str)[back]


def group_rows(data: Data, names: list[str]) -> tuple[np.ndarray, list[Condition]]:
    """Return each row's place among the distinct values of some conditions, and those values."""
    columns = [data.conditions[name] for name in names]
    codes, example = rank_rows(columns, len(data))
    values = [column[example].tolist() for column in columns]
    return codes, [
        dict(zip(names, (v[g] for v in values), strict=True)) for g in range(len(example))
    ]


def group_treatments(data: Data, names: list[str]) -> tuple[np.ndarray, list[Condition]]:
    """Like `group_rows`, but with the doses, and with the whole course of what changes."""
    events = events_of(data) or make_events([], dict.fromkeys(data.conditions, 0.0))
    varying = [name for name in changing_conditions(data) if name in names]
    dosed = bool(((events.state != "") | events.reset).any())
    if not dosed and not varying:
        return group_rows(data, names)
    unit, own_events = _units(data, events)
    found: list[Condition] = []
    for number, rows in sorted(pd.Series(unit).groupby(unit).indices.items()):
        own = events.only(own_events.get(number, np.zeros(0, int)))
        condition: Condition = {name: data.conditions[name][rows[0]].item() for name in names}
        condition |= {name: _course(data, rows, own, name) for name in varying}
        if dosed:
            whose = "" if data.subjects is None else str(data.subjects[rows[0]])
            condition[DOSES] = dataclasses.replace(regimen_of(own, varying), whose=whose)
        found.append(condition)
    distinct: dict[tuple[Level, ...], int] = {}
    order = sorted(range(len(found)), key=lambda i: _sort_key(found[i]))
    for i in order:
        distinct.setdefault(tuple(found[i].values()), len(distinct))
    codes = np.array([distinct[tuple(condition.values())] for condition in found])
    conditions = [dict(zip(found[0], values, strict=True)) for values in distinct]
    return codes[unit], _plainly_named(conditions) if dosed else conditions


def _units(data: Data, events: Events) -> tuple[np.ndarray, dict[int, np.ndarray]]:
    """Return each row's subject, or else set of conditions, as a number; and the events of each."""
    if data.subjects is None:
        columns = [np.concatenate([v, events.conditions[k]]) for k, v in data.conditions.items()]
    else:
        columns = [np.concatenate([data.subjects, events.subject])]
    codes = rank_rows(columns, len(data) + len(events.time))[0]
    present, unit = np.unique(codes[: len(data)], return_inverse=True)
    own = pd.Series(codes[len(data) :]).groupby(codes[len(data) :]).indices
    return unit, {number: own[code] for number, code in enumerate(present) if code in own}


def _course(data: Data, rows: np.ndarray, events: Events, name: str) -> Level:
    times = np.concatenate([events.time, data.times[rows]])
    values = np.concatenate([events.conditions[name], data.conditions[name][rows]])
    late = np.concatenate([~events.early, np.zeros(len(rows), bool)])
    order = np.lexsort([late, times])
    return steps_of([Change(float(times[i]), bool(late[i]), float(values[i])) for i in order])


def _sort_key(condition: Condition) -> list[tuple[float, str]]:
    """Order conditions by their content, so that the order of the user's rows changes nothing."""

    def key(value: Level) -> tuple[float, str]:
        if isinstance(value, Regimen):
            return sum(d.amount * (1 + d.additional) for d in value.doses), repr(value.doses)
        return (value, "") if isinstance(value, float) else (0.0, repr(value))

    return [key(value) for value in condition.values()]


def _plainly_named(conditions: Sequence[Condition]) -> list[Condition]:
    """Call regimens by their doses, and not by a subject, where that tells them apart."""
    regimens = {c[DOSES] for c in conditions}
    plain = {r: Regimen(r.doses) for r in regimens if isinstance(r, Regimen)}
    counts = Counter(map(str, plain.values()))
    return [
        c | {DOSES: plain[r]}
        if isinstance(r := c[DOSES], Regimen) and counts[str(plain[r])] == 1
        else c
        for c in conditions
    ]
