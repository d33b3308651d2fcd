"""What an individual is under: constant conditions, covariates that change, and a regimen.

All three are values of one `Condition`, so that individuals who were treated alike share their
predictions wherever conditions do.
"""

from __future__ import annotations

import bisect
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from typing import NamedTuple, TypeAlias

import numpy as np

from nbrandparam._errors import InputError, require_number
from nbrandparam.data.events import Events
from nbrandparam.data.regimen import Doses, read_regimen
from nbrandparam.population.values import level, level_text

DOSES = ""  # The regimen's key in a condition. No covariate can have that name.


class Change(NamedTuple):
    """A covariate's value from a time on. If `late`, a measurement then still has the old one."""

    time: float
    late: bool
    value: float


@dataclass(frozen=True)
class Steps:
    """A covariate that changes. Its first value also holds before its first time."""

    changes: tuple[Change, ...]

    def at(self, time: float, late: bool = True) -> float:
        """Return the value at a time."""
        passed = bisect.bisect_right(self.changes, (time, late, np.inf))
        return self.changes[max(passed - 1, 0)].value

    def __str__(self) -> str:
        values = [f"{change.value:g}" for change in self.changes]
        return " then ".join(values) if len(values) < 4 else f"{values[0]} … {values[-1]}"


class Dosing(NamedTuple):
    """One dose with its repeats, or a reset; see `Events`."""

    time: float
    state: str
    amount: float
    rate: float | None
    duration: float
    interval: float
    additional: int
    steady: int
    reset: bool
    early: bool
    covariates: tuple[tuple[str, float], ...]  # Its row's own values of those that change.


@dataclass(frozen=True)
class Regimen:
    """All that is given to an individual, in order."""

    doses: tuple[Dosing, ...]
    whose: str = field(default="", compare=False)

    def __str__(self) -> str:
        doses = [dose for dose in self.doses if dose.state]
        count = sum(1 + dose.additional for dose in doses)
        amounts = {dose.amount for dose in doses}
        if self.whose or not count:
            return f"the doses of subject {self.whose}" if count else "no dose"
        size = f" of {min(amounts):g}" if len(amounts) == 1 else ""
        return f"{count} dose{'s' * (count > 1)}{size}"


Level: TypeAlias = float | str | Steps | Regimen
Condition: TypeAlias = dict[str, Level]


def steps_of(changes: Sequence[Change]) -> float | Steps:
    """Keep the changes that change something, of those in order; the last at one time counts."""
    kept: list[Change] = []
    for change in {change[:2]: change for change in changes}.values():
        if not kept or change.value != kept[-1].value:
            kept.append(change)
    return Steps(tuple(kept)) if len(kept) > 1 else kept[0].value


def given_level(value: object) -> Level:
    """Check a condition's value as the user gives it: a dict from time to value changes."""
    if not isinstance(value, Mapping):
        return level(value)
    if not value:
        raise InputError("A condition that changes needs a value at some time, as in {0: 37}.")
    what = "In a condition that changes, each time and value"
    pairs = sorted((require_number(t, what), require_number(v, what)) for t, v in value.items())
    return steps_of([Change(time, False, v) for time, v in pairs])


def as_given(value: Level) -> object:
    """Undo `given_level`."""
    return {c.time: c.value for c in value.changes} if isinstance(value, Steps) else value


def regimen_of(events: Events, varying: Sequence[str] = ()) -> Regimen:
    """Return the doses and resets among one individual's events."""
    doses = [
        Dosing(
            float(events.time[i]),
            str(events.state[i]),
            float(events.amount[i]),
            None if np.isnan(events.rate[i]) else float(events.rate[i]),
            float(events.duration[i]),
            float(events.interval[i]),
            int(events.additional[i]),
            int(events.steady[i]),
            bool(events.reset[i]),
            bool(events.early[i]),
            tuple((name, float(events.conditions[name][i])) for name in varying),
        )
        for i in np.lexsort([~events.early, events.time])
        if events.state[i] or events.reset[i]
    ]
    return Regimen(tuple(doses))


def treated(levels: Condition, used: Sequence[str], doses: Doses | None) -> Condition:
    """Return the conditions that are `used`, with a regimen that may name any of them."""
    condition = {name: levels[name] for name in used}
    if doses is not None:
        condition[DOSES] = regimen_of(read_regimen(doses, levels))
    return condition


def bare(regimen: Level) -> Regimen:
    """Return a regimen without its rows' own covariates."""
    assert isinstance(regimen, Regimen)
    return Regimen(tuple(dose._replace(covariates=()) for dose in regimen.doses))


def describe_condition(condition: Mapping[str, Level]) -> str:
    """Write a condition as "dose = 1, line = A"."""
    return ", ".join(
        str(value)
        if isinstance(value, Regimen)
        else f"{name} = {value if isinstance(value, Steps) else level_text(value)}"
        for name, value in condition.items()
    )
