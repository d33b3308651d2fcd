"""Measures the surrogate's bias on data simulated from the exact model, in the design at hand.

It needs no exact likelihood and no fit. At the true values a right likelihood's gradient averages 0
and has the curvature as its variance; the first failing shifts estimates, the second widths.
"""

from __future__ import annotations

import math
from typing import TYPE_CHECKING

import numpy as np
from jaxtyping import Float

from nbrandparam._errors import InputError
from nbrandparam._progress import Cancelled, Monitor
from nbrandparam._threads import side_by_side
from nbrandparam.data.dataset import data_from_arrays, events_of
from nbrandparam.inference.accuracy.bias import Bias
from nbrandparam.inference.accuracy.shift import Yardstick, sound
from nbrandparam.inference.predict.simulation import sample_paths
from nbrandparam.inference.setup import Setup, pinned, setup_of
from nbrandparam.likelihood.base import Evaluation

if TYPE_CHECKING:
    from nbrandparam.inference.problem import Problem


MOST_DATA_SETS, AT_A_TIME = 200, 8
MOST_ROWS = 200_000  # In all of them together, unless two are more than that.


def simulate_design(
    setup: Setup, natural: np.ndarray, count: int, rng: np.random.Generator, monitor: Monitor
) -> Float[np.ndarray, "sets rows columns"]:
    """Simulate the data's own rows again and again."""
    data, space, unit = setup.data, setup.space, setup.rules.unit
    values = np.empty((count, *data.values.shape))
    for condition, rows in setup.groups():
        rows = rows[np.lexsort([data.times[rows], unit[rows]])]
        _, first, lengths = np.unique(unit[rows], return_index=True, return_counts=True)
        index = rows[first[:, None] + np.minimum(np.arange(lengths.max()), lengths[:, None] - 1)]
        times, own = np.tile(data.times[index], (count, 1)), space.local(natural, condition)
        _, y = sample_paths(space, own, times, len(times), rng, monitor)
        values[:, index] = y[..., setup.columns].reshape(count, *index.shape, -1)
    return np.where(np.isnan(data.values), np.nan, values)


def simulated_bias(problem: Problem, natural: np.ndarray, seed: int, monitor: Monitor) -> Bias:
    """Return the part of the surrogate's bias that the simulation's own scatter cannot explain."""
    setup = setup_of(problem)
    data, space, u = setup.data, setup.space, setup.space.coordinates(natural)
    count = int(np.clip(MOST_ROWS // len(data), 2, MOST_DATA_SETS))
    simulated = simulate_design(
        setup, natural, count, np.random.default_rng(seed), monitor.silent()
    )

    def evaluate(values: np.ndarray) -> list[Evaluation]:
        if monitor.cancelled:
            raise Cancelled
        # A value that the model cannot give keeps the measured one, so that shapes stay the same.
        again = data_from_arrays(
            data.times,
            np.where(np.isnan(values), data.values, values),
            data.outputs,
            subjects=data.subjects,
            conditions=data.conditions,
            events=events_of(data),
        )
        try:
            other = setup_of(pinned(problem, "surrogate").replace(data=again)).objective
        except InputError:  # A value below 0, on a log scale.
            return []
        return [other.evaluate(space.off_the_edge(u))]

    found: list[Evaluation] = []
    for first in range(0, count, AT_A_TIME):
        monitor.update("Checking the approximation by simulation", 0.5 + 0.4 * first / count)
        for own in side_by_side(evaluate, list(simulated[first : first + AT_A_TIME])):
            found += own
    found = [evaluation for evaluation in found if sound(evaluation)]
    if len(found) < max(0.9 * count, 2):
        return Bias(dict.fromkeys(space.names, math.inf), 0.0)

    yardstick = Yardstick(space, u, np.mean([e.curvature for e in found], axis=0), len(data))
    steps = np.array([yardstick.inverse_root @ yardstick.whiten(e.gradient) for e in found])
    scatter = steps.std(axis=0, ddof=1) / yardstick.scale / yardstick.errors
    step = yardstick.step(np.mean([e.gradient for e in found], axis=0))
    shifts = yardstick.in_errors(0 * step, step) - np.maximum(scatter, 1) * 2 / len(found) ** 0.5
    # Scatter below 1 is no fault: the ridge gives a flat direction an error but no scatter.
    width = scatter.max() - 1 - 2.5 / (2 * len(found)) ** 0.5
    return Bias(
        dict(zip(space.names, shifts.clip(0).tolist(), strict=True)), max(float(width), 0.0)
    )
