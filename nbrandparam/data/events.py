"""The rows of a data set that are no measurements: doses, resets and changes of a covariate."""

from __future__ import annotations

from collections.abc import Callable, Mapping, Sequence
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from nbrandparam._errors import InputError
from nbrandparam._frozen import FrozenDict, frozen

MOST_DOSES = 5000  # For one individual, with repeats written out.


class Events(NamedTuple):
    """Columns of one length. Events at one time happen in the order of their rows."""

    subject: np.ndarray  # Empty text in snapshot data, where the conditions say who gets it.
    time: np.ndarray
    state: np.ndarray  # Empty text where there is no dose.
    amount: np.ndarray
    rate: np.ndarray  # NONMEM's RATE, or NaN to leave it to the model.
    duration: np.ndarray
    interval: np.ndarray
    additional: np.ndarray
    steady: np.ndarray  # NONMEM's SS.
    reset: np.ndarray
    early: np.ndarray  # Whether it comes before the measurements at its time.
    conditions: Mapping[str, np.ndarray]

    def only(self, kept: np.ndarray) -> Events:
        """Return some of the rows."""
        conditions = {name: column[kept] for name, column in self.conditions.items()}
        columns = {name: getattr(self, name)[kept] for name in self._fields[:-1]}
        return Events(conditions=conditions, **columns)

    def doses(self) -> pd.DataFrame:
        """Tabulate the doses and resets, without the columns that say nothing."""
        frame = pd.DataFrame({name: getattr(self, name) for name in self._fields[:-2]})
        frame = frame[(self.state != "") | self.reset].reset_index(drop=True)
        return frame[[c for c in frame if c in ("time", "amount") or frame[c].fillna(0).any()]]


# What a column holds where nothing is said.
USUAL: dict[str, Any] = {
    "subject": "",
    "state": "",
    "amount": 0.0,
    "rate": np.nan,
    "duration": 0.0,
    "interval": 0.0,
    "additional": 0.0,
    "steady": 0.0,
    "reset": False,
    "early": True,
}


def make_events(
    time: Any,
    conditions: Mapping[str, Any],
    place: Callable[[int], str] | None = None,
    **given: Any,
) -> Events:
    """Build read-only events, or refuse them. `place` says where a row came from."""
    times = frozen(time)
    if times.ndim != 1 or not np.isfinite(times).all():
        raise InputError("The times of doses must be a list of finite numbers.")
    columns = {
        name: frozen(np.broadcast_to(given.pop(name, usual), times.shape), type(usual))
        for name, usual in USUAL.items()
    }
    if given:
        raise InputError(f"Doses have no {next(iter(given))!r}.")
    kept = {
        k: frozen(np.broadcast_to(v, times.shape), np.asarray(v).dtype)
        for k, v in conditions.items()
    }
    events = Events(time=times, conditions=FrozenDict(kept), **columns)
    for wrong, fault in _faults(events):
        if (wrong := wrong & (events.state != "")).any():
            row = int(wrong.argmax())
            where = f"in {place(row)}" if place else f"at time {times[row]:g}"
            raise InputError(f"The dose {where} {fault}.")
    return events


def _faults(e: Events) -> list[tuple[np.ndarray, str]]:
    rate = np.nan_to_num(e.rate, posinf=-9)
    endless = (e.steady != 0) & (e.amount == 0) & (e.interval == 0)
    numbers = np.array([e.amount, e.duration, e.interval, e.additional])
    return [
        (
            ~(np.isfinite(numbers) & (numbers >= 0)).all(axis=0),
            "needs an amount, duration, interval (II) and count (ADDL) of 0 or more",
        ),
        (
            (rate < 0) & ~np.isin(rate, (-1, -2)),
            "has a negative RATE. Only -1 (the model's rate) and -2 (its duration) have a meaning",
        ),
        ((rate != 0) & (e.duration > 0), "has both a rate and a duration. Give one"),
        (
            ~np.isin(e.steady, (0, 1, 2)),
            "has an SS that is not supported. It can be 0, 1 (steady state) or 2 (added to what is "
            "there). If the column means something else, pass ignore='SS'",
        ),
        (
            (e.additional % 1 != 0) | (e.additional >= MOST_DOSES),
            f"needs a whole number of additional doses (ADDL), below {MOST_DOSES:,}",
        ),
        ((e.additional > 0) & (e.interval == 0), "is repeated (ADDL) but has no interval (II)"),
        (
            (e.steady != 0) & (e.interval == 0) & ~(endless & ((rate > 0) | (rate == -1))),
            "is at steady state (SS), so it needs an interval (II); or, for a constant infusion, a "
            "rate and no amount",
        ),
    ]


def joined(parts: Sequence[Events]) -> Events:
    """Put events under one another."""
    columns = {k: np.concatenate([getattr(p, k) for p in parts]) for k in Events._fields[:-1]}
    conditions = {k: np.concatenate([p.conditions[k] for p in parts]) for k in parts[0].conditions}
    return Events(conditions=conditions, **columns)


def with_events(measurements: pd.DataFrame, events: Events) -> pd.DataFrame:
    """Put events among the rows of `Data.to_frame`, in NONMEM's columns and order."""
    dosed, columns = events.state != "", {"time": events.time, **events.conditions}
    if "subject" in measurements:
        columns["subject"] = events.subject
    own = {"EVID": np.select([events.reset & dosed, events.reset, dosed], [4, 3, 1], 2)}
    for state, column in dose_columns(events).items():
        own[column] = np.where(events.state == state, events.amount, np.nan)
    for name, values in (
        ("RATE", events.rate),
        ("TINF", events.duration),
        ("II", events.interval),
        ("ADDL", events.additional),
        ("SS", events.steady),
    ):
        if np.nan_to_num(values).any() or (name == "RATE" and (values == 0).any()):
            own[name] = values
    if clash := set(own) & set(measurements):
        raise InputError(
            f"{min(clash)!r} would head two columns. Give that condition another name."
        )
    frame = pd.concat([measurements.assign(EVID=0), pd.DataFrame(columns | own)], ignore_index=True)
    rank = np.concatenate([np.ones(len(measurements)), np.where(events.early, 0, 2)])
    who = pd.factorize(frame["subject"])[0] if "subject" in frame else 0 * rank
    return frame.iloc[np.lexsort([rank, frame["time"], who])].reset_index(drop=True)


def dose_columns(events: Events) -> dict[str, str]:
    """Name the column of `with_events` that holds each state's doses."""
    return {state: f"{state}_dose" for state in dict.fromkeys(events.state.tolist()) if state}
