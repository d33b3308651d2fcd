"""Splits subjects who were followed on several occasions into a series for each."""

from __future__ import annotations

import numpy as np
import pandas as pd

from nbrandparam.data.arrays import changing
from nbrandparam.data.dataset import Data, events_of, with_subjects
from nbrandparam.data.events import Events, joined


def by_occasion(data: Data, of_rows: np.ndarray, of_events: np.ndarray) -> Data:
    """Return the data with each subject's occasions, which have these labels, as subjects."""
    assert data.subjects is not None
    names = np.char.add(np.char.add(data.subjects, "/"), of_rows)
    if (events := events_of(data)) is None:
        return with_subjects(data, names, None)
    own = events._replace(subject=np.char.add(np.char.add(events.subject, "/"), of_events))
    steady = set(data.conditions) - set(changing(names, data.conditions, own))
    rows = pd.DataFrame({"name": names, "time": data.times}).groupby("name")["time"]
    when = pd.Series([*data.times, *events.time]).groupby([*names, *own.subject])
    begins, ends = when.min(), when.max()
    history = pd.Series(events.subject).groupby(events.subject).indices

    parts: list[Events] = []
    for name, (row, *_) in rows.indices.items():
        whose = history.get(data.subjects[row], np.zeros(0, int))
        # Where the time runs on, the doses of earlier occasions are still in the body.
        earlier = (ends[own.subject[whose]] <= begins[name]).to_numpy()
        earlier = earlier & (events.time[whose] < begins[name])
        part = own.only(whose[earlier | (own.subject[whose] == name)])
        count = len(part.time)
        conditions = {k: np.full(count, data.conditions[k][row]) for k in steady}
        conditions = {k: conditions.get(k, column) for k, column in part.conditions.items()}
        parts.append(part._replace(subject=np.full(count, name), conditions=conditions))
    return with_subjects(data, names, joined(parts))
