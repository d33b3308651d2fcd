"""Makes a data set of simulated values, with a record of how each individual was treated."""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np
from jaxtyping import Float

from nbrandparam.data import Data
from nbrandparam.data.dataset import data_from_arrays
from nbrandparam.data.events import Events, joined, make_events
from nbrandparam.data.regimen import Doses, read_regimen
from nbrandparam.likelihood.treatment import Condition, Level, Steps


def _over(value: Level, times: np.ndarray) -> np.ndarray:
    if not isinstance(value, Steps):
        return np.full(len(times), value)
    distinct, back = np.unique(times, return_inverse=True)
    return np.array([value.at(time) for time in distinct])[back]


def _events(group: Condition, doses: Doses | None) -> Events:
    """Return what happens to one individual. Each repeat gets a row if a covariate changes."""
    changes = [
        c.time for value in group.values() if isinstance(value, Steps) for c in value.changes
    ]
    given = read_regimen(doses, group)
    if changes:
        counts = 1 + given.additional.astype(int)
        given = given.only(np.repeat(np.arange(len(counts)), counts))
        repeat = np.concatenate([np.zeros(0), *map(np.arange, counts)])
        first = repeat == 0
        given = given._replace(
            time=given.time + repeat * given.interval,
            additional=0 * repeat,
            steady=given.steady * first,
            reset=given.reset & first,
            early=first,
        )
    events = joined([make_events(np.unique(changes), {}), given])
    return events._replace(conditions={k: _over(v, events.time) for k, v in group.items()})


def recorded(
    outputs: Sequence[str],
    grid: Float[np.ndarray, "individuals times"],
    values: Float[np.ndarray, "rows outputs"],
    groups: Sequence[Condition],
    doses: Doses | None,
    series: bool,
) -> Data:
    """Join the values of every group, each measured on the same grid."""
    names = np.arange(1, len(grid) * len(groups) + 1).astype(str)
    parts: list[Events] = []
    for group, own in zip(groups, names.reshape(len(groups), -1), strict=True):
        events = _events(group, doses)
        if series:
            count = len(events.time)
            events = events.only(np.tile(np.arange(count), len(own)))
            events = events._replace(subject=np.repeat(own, count))
        # Snapshots under the same conditions share one record.
        if series or group not in groups[: len(parts)]:
            parts.append(events)
        else:
            parts.append(events.only(np.zeros(0, int)))
    events = joined(parts)
    return data_from_arrays(
        np.tile(grid.ravel(), len(groups)),
        values,
        outputs,
        subjects=np.repeat(names, grid.shape[1]) if series else None,
        conditions={
            k: np.concatenate([_over(g[k], grid.ravel()) for g in groups]) for k in groups[0]
        },
        events=events if len(events.time) else None,
    )
