"""Finds where a dosed subject's time starts again, so that two courses are not laid on each other.

Rows may be out of order for harmless reasons, as when all doses are listed first. So a step back in
time is a restart only where the table says so, by a reset or a new occasion, or where it cuts the
subject's rows into parts that each have doses and measurements over the same times.
"""

from __future__ import annotations

import math
from typing import Any

import numpy as np
import pandas as pd

from nbrandparam._errors import listing
from nbrandparam.data.columns.groups import labels_of
from nbrandparam.data.columns.nonmem import Reserved
from nbrandparam.data.columns.request import Request
from nbrandparam.data.tables.table import Table


def _restarts(entries: pd.DataFrame) -> np.ndarray:
    """Mark the entries at which the time starts again."""
    own = entries.groupby("who")
    back = own["time"].diff() < 0
    parts = entries.assign(
        part=back.groupby(entries["who"]).cumsum(), seen=entries["time"].where(entries["measured"])
    ).groupby(["who", "part"])
    is_whole = parts["event"].transform("any") & parts["measured"].transform("any")
    first_seen = parts["seen"].transform("min").groupby(entries["who"]).transform("min")
    repeats = is_whole.groupby(entries["who"]).transform("all") & (entries["time"] <= first_seen)
    # Shuffled rows go back to occasions that are over.
    occasions = own["occasion"].diff().fillna(0) != 0
    in_blocks = occasions.groupby(entries["who"]).transform("sum") < own["occasion"].transform(
        "nunique"
    )
    return (back & (repeats | entries["reset"] | (occasions & in_blocks))).to_numpy()


def with_restarts(
    table: Table,
    request: Request,
    rows: np.ndarray,
    event: np.ndarray,
    reset: np.ndarray,
    arrays: dict[str, Any],
) -> tuple[dict[str, Any], np.ndarray]:
    """Return the arrays of a `Data` with the courses kept apart, and the entries of washouts."""
    times, subjects = arrays["times"], arrays["subjects"]
    column = Reserved(table, request).find("OCC")
    who = pd.factorize(subjects)[0]
    occasion = labels_of(table, column)[0][rows] if column else 0 * who
    measured = ~np.isnan(arrays["values"]).all(axis=1)
    entries = pd.DataFrame(
        {
            "who": who,
            "time": times,
            "event": event,
            "reset": reset,
            "measured": measured,
            "occasion": occasion,
        }
    )
    again = _restarts(entries)
    if not again.any():
        return arrays, again

    def count(marks: np.ndarray, within: np.ndarray) -> np.ndarray:
        return pd.Series(marks).groupby(within).cumsum().to_numpy()

    same_occasion = (entries.groupby("who")["occasion"].diff() == 0).to_numpy()
    reused = again & same_occasion & (np.diff(who, prepend=-1) != 0)
    if reused.any():
        table.note(
            f"Check the subjects: {listing(pd.unique(subjects[reused]), 5)} come back after "
            "others, "
            "with the time started again. As in NONMEM, each is then another individual."
        )
        turn = count(reused, who)
        subjects = np.array(
            [f"{s} ({n + 1})" if n else s for s, n in zip(subjects, turn, strict=True)]
        )
        arrays, who = arrays | {"subjects": subjects}, pd.factorize(subjects)[0]
    washouts = again & ~reused
    if not washouts.any():
        return arrays, washouts
    turn = count(washouts, who)
    for name, values in arrays["conditions"].items():
        if _tells_apart(values, who, turn):
            # As text it cannot be taken for a covariate that changes, so it must be made a level.
            labels = np.array([str(value).removesuffix(".0") for value in values.tolist()])
            if values.dtype.kind != "f" or request.conditions[name] == column:
                conditions = arrays["conditions"] | {name: labels}
                return arrays | {"conditions": conditions}, np.zeros_like(washouts)
    step = _round_above(np.ptp([0.0, *times]))
    table.note(
        f"Check the times: they start again within {listing(pd.unique(subjects[washouts]), 5)}. "
        "Each "
        f"new course begins with a washout, and is moved {step:g} later than the one before. To "
        "keep "
        "the times as written, make the occasions a condition and a level."
    )
    return arrays | {"times": times + step * turn}, washouts


def _tells_apart(values: np.ndarray, who: np.ndarray, turn: np.ndarray) -> bool:
    """Tell whether a condition has one value in each course, and another in each of a subject's."""
    courses = pd.DataFrame({"who": who, "turn": turn, "value": values}).drop_duplicates()
    return not any(courses.duplicated(["who", other]).any() for other in ("turn", "value"))


def _round_above(span: float) -> float:
    """Return the next number above this one that has a single significant digit."""
    unit = 10.0 ** math.floor(math.log10(span))
    return (math.floor(span / unit) + 1) * unit
