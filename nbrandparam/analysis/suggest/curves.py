"""A few short curves that stand for the data, and the model's values along them."""

from __future__ import annotations

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from jaxtyping import Float, Int

from nbrandparam._progress import Monitor
from nbrandparam.inference.predict.simulation import TIMES, exact_outputs
from nbrandparam.inference.setup import Setup


class Curves(NamedTuple):
    """Each is a condition's means or one subject's values, padded with NaN."""

    times: Float[np.ndarray, "curves times"]
    values: Float[np.ndarray, "curves times columns"]
    scatter: Float[np.ndarray, "curves times columns"]  # The sd of the values behind each.
    group: Int[np.ndarray, " curves"]


def condense(setup: Setup, parts: Sequence[np.ndarray], average: bool) -> Curves:
    """Make a curve of each set of rows. Too many times are averaged in spans, or else thinned."""
    data, shape = setup.data, (len(parts), TIMES, len(setup.columns))
    times, values, scatter = np.empty(shape[:2]), np.full(shape, np.nan), np.full(shape, np.nan)
    # A value below a limit is typically well below it.
    measured = np.where((data.censoring < 0) & (data.values > 0), data.values / 2, data.values)
    for c, rows in enumerate(parts):
        distinct, place = np.unique(data.times[rows], return_inverse=True)
        count = min(len(distinct), TIMES)
        span = place * count // len(distinct)
        for k in range(count):
            own = rows[span == k]
            own = own if average else own[data.times[own] == data.times[own].min()]
            times[c, k:] = data.times[own].mean()
            for o, column in enumerate(measured[own].T):
                if len(seen := column[~np.isnan(column)]):
                    is_count = setup.columns[o] in setup.space.system.counts
                    values[c, k, o] = seen.mean() if is_count else np.median(seen)
                    scatter[c, k, o] = seen.std(ddof=1) if len(seen) > 2 else np.nan
                    if data.sd is not None:
                        scatter[c, k, o] = np.nanmean(data.sd[own, o])
    return Curves(times, values, scatter, np.array([setup.group[rows[0]] for rows in parts]))


class Solver:
    """Runs the model along curves, for many values of some of its parameters."""

    def __init__(self, setup: Setup, curves: Curves, monitor: Monitor) -> None:
        self.setup, self.curves, self.monitor = setup, curves, monitor.silent()
        space, layout = setup.space, setup.space.layout
        local = [space.local(space.start, space.conditions[g]) for g in curves.group]
        self._usual = np.array([values[layout.table("location")[0]] for values in local])
        courses = np.array([layout.course(values) for values in local])
        self._courses, self._course_of = np.unique(courses, axis=0, return_inverse=True)

    def __call__(
        self,
        curve: Int[np.ndarray, " runs"],
        chosen: list[int],
        p: Float[np.ndarray, "runs chosen"],
    ) -> Float[np.ndarray, "runs times columns"]:
        """Return the outputs, NaN where the model fails."""
        every = self._usual[curve]
        every[:, chosen] = p
        found = np.empty((len(curve), *self.curves.values.shape[1:]))
        for number, course in enumerate(self._courses):
            if (own := self._course_of.ravel()[curve] == number).any():
                repeated = np.repeat(every[own, None], TIMES, axis=1)
                times, system = self.curves.times[curve[own]], self.setup.space.system
                y = exact_outputs(system, (), repeated, times, course, self.monitor)
                found[own] = y[..., self.setup.columns]
        return found
