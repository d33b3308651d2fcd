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
from nbrandparam.data.individuals import individuals_behind, is_summary
from nbrandparam.inference.accuracy.bias import Bias
from nbrandparam.inference.accuracy.shift import Yardstick, sound
from nbrandparam.inference.predict.simulation import sample_paths, sample_rows
from nbrandparam.inference.setup import Setup, pinned, setup_of
from nbrandparam.likelihood.base import Evaluation

if TYPE_CHECKING:
    from nbrandparam.inference.problem import Problem


MOST_DATA_SETS, AT_A_TIME = 200, 8
MOST_ROWS = 200_000  # In all of them together, unless two are more than that.


def simulate_design(
    setup: Setup, natural: np.ndarray, count: int, rng: np.random.Generator, monitor: Monitor
) -> Float[np.ndarray, "sets rows columns"]:
    """Simulate the data's own rows again and again. Rows that are means get means."""
    if is_summary(setup.data):
        return _simulate_means(setup, natural, count, rng, monitor)[0]
    values = sample_rows(setup.arrangement, natural, count, rng, monitor)[..., setup.columns]
    return np.where(np.isnan(setup.data.values), np.nan, values)


def _simulate_means(
    setup: Setup, natural: np.ndarray, count: int, rng: np.random.Generator, monitor: Monitor
) -> Float[np.ndarray, "2 sets rows columns"]:
    """Return the means and the sds of as many individuals as each row has."""
    data, space = setup.data, setup.space
    assert data.n is not None
    found = np.full((2, count, *data.values.shape), np.nan)
    within, steps = setup.arrangement.drawn_batches(natural, count, rng)
    for row, most in enumerate(individuals_behind(data)):
        own = space.local(within, space.conditions[setup.group[row]])
        drawn, moves = int(min(most, MOST_ROWS // count)), None
        if steps is not None:
            moves = np.repeat(steps[:, setup.arrangement.batch[row]], drawn, axis=0)
        y = sample_paths(space, own, data.times[[row]], count * drawn, rng, monitor, moves)[1]
        y = y[:, 0, setup.columns].reshape(count, drawn, -1)
        for column in np.flatnonzero(~np.isnan(data.values[row])):
            n = int(data.n[row, column])
            some = y[:, :n, column]
            both = np.stack([some.mean(axis=1), some.std(axis=1, ddof=min(n - 1, 1))])
            if n > drawn:  # The scatter of so many follows from that of fewer.
                usual = both.mean(axis=1, keepdims=True)
                both = usual + (both - usual) * math.sqrt(drawn / n)
            found[:, :, row, column] = both
    return found


def simulated_bias(problem: Problem, natural: np.ndarray, seed: int, monitor: Monitor) -> Bias:
    """Return the part of the surrogate's bias that the simulation's own scatter cannot explain."""
    setup = setup_of(problem)
    data, space, u = setup.data, setup.space, setup.space.coordinates(natural)
    count = int(np.clip(MOST_ROWS // individuals_behind(data).sum(), 2, MOST_DATA_SETS))
    given = setup, natural, count, np.random.default_rng(seed), monitor.silent()
    simulated: list[tuple[np.ndarray, np.ndarray | None]]
    if is_summary(data):
        simulated = list(zip(*_simulate_means(*given), strict=True))
    else:
        simulated = [(values, None) for values in simulate_design(*given)]

    def evaluate(own: tuple[np.ndarray, np.ndarray | None]) -> list[Evaluation]:
        values, sd = own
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
            sd=None if sd is None or data.sd is None else np.where(np.isnan(sd), data.sd, sd),
            n=data.n,
        )
        try:
            other = setup_of(pinned(problem, "surrogate").replace(data=again)).objective
        except InputError:  # A value below 0, on a log scale.
            return []
        return [other.evaluate(space.off_the_edge(u))]

    found: list[Evaluation] = []
    for first in range(0, count, AT_A_TIME):
        monitor.update("Checking the approximation by simulation", 0.5 + 0.4 * first / count)
        for own in side_by_side(evaluate, simulated[first : first + AT_A_TIME]):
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
