"""Data from the exact model: every individual gets its own parameters and its own solve."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from typing import Any, NamedTuple

import numpy as np
from jaxtyping import Float
from numpy.typing import ArrayLike

from nbrandparam._errors import InputError, require_count, shown
from nbrandparam._progress import Cancelled, Monitor, watch
from nbrandparam.data import Data
from nbrandparam.data.columns.request import literal
from nbrandparam.data.dataset import remember_source
from nbrandparam.data.individuals import individual_of
from nbrandparam.data.regimen import Doses
from nbrandparam.inference.predict.faults import check_times, solver_advice
from nbrandparam.inference.predict.records import recorded
from nbrandparam.likelihood.arrangement import Arrangement, arrangement_of
from nbrandparam.likelihood.exact.noise import heavy_outputs
from nbrandparam.likelihood.laws import draw_counts
from nbrandparam.likelihood.programs import paths_program
from nbrandparam.likelihood.space import Space, needed_conditions, require_conditions
from nbrandparam.likelihood.treatment import Condition, Steps, as_given, given_level, treated
from nbrandparam.model import Model
from nbrandparam.model.system import System
from nbrandparam.population.draws import draw
from nbrandparam.population.population import Population, as_population
from nbrandparam.population.shifts import shifted

INDIVIDUALS, TIMES = 512, 16  # Per call: one shape, so one compilation.
MOST_ROWS = 20_000_000


def exact_outputs(
    system: System,
    noise: Sequence[int],
    p: np.ndarray,
    times: np.ndarray,
    course: np.ndarray,
    monitor: Monitor,
    rng: np.random.Generator | None = None,
) -> np.ndarray:
    """Return outputs, (individuals, times, outputs), with NaN where the model fails.

    `p` is (individuals, times, parameters) and `times` is ascending along each row. Counts are
    drawn if there is an `rng`, and otherwise left at their means.
    """
    count, length, _ = p.shape
    times = np.broadcast_to(times, (count, length))
    if length > 1 and set(noise) & set(system.dynamic):  # Each row needs its own solve.
        rows = exact_outputs(
            system, (), p.reshape(count * length, 1, -1), times.reshape(-1, 1), course, monitor, rng
        )
        return rows.reshape(count, length, -1)
    program = paths_program(system)
    outputs = len(system.source.outputs)
    result = np.empty((count, length, 2 * outputs if system.counts else outputs))
    for first in range(0, count, INDIVIDUALS):
        if monitor.cancelled:
            raise Cancelled
        monitor.update("Simulating", first / count)
        who = np.minimum(np.arange(first, first + INDIVIDUALS), count - 1)
        some_p, some_times = p[who], times[who]
        for start in range(0, length, TIMES):
            when = np.minimum(np.arange(start, start + TIMES), length - 1)
            found = np.asarray(program(some_p[:, when], some_times[:, when], course))
            block = result[first : first + INDIVIDUALS, start : start + TIMES]
            block[:] = found[: len(block), : block.shape[1]]
    result, sizes = np.split(np.where(np.isfinite(result), result, np.nan), [outputs], axis=-1)
    for o, family in system.counts.items():
        if rng:
            result[..., o] = draw_counts(family, result[..., o], sizes[..., o], rng)
    return result


def sample_paths(
    space: Space,
    values: np.ndarray,
    times: np.ndarray,
    count: int,
    rng: np.random.Generator,
    monitor: Monitor,
    steps: Float[np.ndarray, "individuals parameters"] | None = None,
) -> tuple[np.ndarray, np.ndarray]:
    """Draw individuals from a layout's own vector; return their parameters and outputs.

    Their batches shift them by some `steps`.
    """
    p = draw(
        space.layout, values, count, times.shape[-1], rng, heavy_outputs(space.system, space.layout)
    )
    if steps is not None:
        scales = np.array([space.layout.scale(i) for i in range(p.shape[-1])])
        p = shifted(p, steps[:, None], scales, np)
    noise = np.array(space.layout.random, int)[space.layout.noise].tolist()
    course = space.layout.course(values)
    return p[:, 0], exact_outputs(space.system, noise, p, times, course, monitor, rng)


def sample_rows(
    arranged: Arrangement,
    natural: np.ndarray,
    count: int,
    rng: np.random.Generator,
    monitor: Monitor,
) -> Float[np.ndarray, "sets rows outputs"]:
    """Simulate a data set's own rows again and again, each time with new batches."""
    data, space, unit = arranged.data, arranged.space, individual_of(arranged.data)
    within, steps = arranged.drawn_batches(natural, count, rng)
    values = np.empty((count, len(data), len(space.system.source.outputs)))
    for condition, rows in arranged.groups():
        rows = rows[np.lexsort([data.times[rows], unit[rows]])]
        _, first, lengths = np.unique(unit[rows], return_index=True, return_counts=True)
        index = rows[first[:, None] + np.minimum(np.arange(lengths.max()), lengths[:, None] - 1)]
        times, own = np.tile(data.times[index], (count, 1)), None
        if steps is not None:
            own = steps[:, arranged.batch[index[:, 0]]].reshape(len(times), -1)
        _, y = sample_paths(
            space, space.local(within, condition), times, len(times), rng, monitor, own
        )
        values[:, index] = y.reshape(count, *index.shape, -1)
    return values


def _with_levels(
    model: Model, population: Population, blank: Data, rng: np.random.Generator, monitor: Monitor
) -> np.ndarray:
    """Return values for the rows of a `blank` data set, whose conditions name the batches."""
    arranged = arrangement_of(model, population, blank)
    (values,) = sample_rows(arranged, arranged.space.start, 1, rng, monitor)
    if (broken := np.isnan(values).any(axis=1)).any():
        raise InputError(
            f"The model has no finite value for {broken.sum()} of {len(values)} rows, such as at "
            f"time {blank.times[broken][0]:g}. {solver_advice(model)} rp.LogNormal keeps a "
            "parameter positive."
        )
    return values


def _by_condition(
    model: Model, space: Space, grid: np.ndarray, rng: np.random.Generator, monitor: Monitor
) -> np.ndarray:
    """Return the values of individuals on a grid of times, under each condition in turn."""
    blocks = []
    for condition in space.conditions:
        values = space.local(space.start, condition)
        p, y = sample_paths(space, values, grid, len(grid), rng, monitor)
        if (broken := np.isnan(y).any(axis=2)).any():
            i, t = np.argwhere(broken)[0]
            example = ", ".join(
                f"{k} = {v:.4g}" for k, v in zip(model.parameters, p[i], strict=True)
            )
            raise InputError(
                f"The model has no finite value for {broken.any(axis=1).sum()} of {len(p)} "
                f"individuals, such as at time {grid[i, t]:g} with {example}. "
                f"{solver_advice(model)} rp.LogNormal keeps a parameter positive."
            )
        blocks.append(y.reshape(grid.size, -1))
    return np.concatenate(blocks)


def condition_list(conditions: Mapping[str, Any] | None) -> list[Condition]:
    """Turn a dict of values, or of equally long lists, into one dict for each condition."""
    given = require_conditions(conditions)
    lists = {k: [given_level(x) for x in (v if np.ndim(v) else [v])] for k, v in given.items()}
    count = max(map(len, lists.values()), default=1)
    if not count or any(len(values) not in (1, count) for values in lists.values()):
        raise InputError("Each condition needs one value, or a list as long as the others.")
    return [{name: v[i % len(v)] for name, v in lists.items()} for i in range(count)]


class Design(NamedTuple):
    """The arguments of `simulate`, once they have been checked."""

    space: Space
    groups: list[Condition]  # As given, with their levels.
    times: np.ndarray
    counts: list[int]  # By time.


def read_design(
    model: Model,
    population: Population,
    times: ArrayLike,
    n: int | Sequence[int],
    series: bool = False,
    conditions: Mapping[str, Any] | None = None,
    doses: Doses | None = None,
) -> Design:
    """Check that a design suits a model and its population."""
    groups = condition_list(conditions)
    used = needed_conditions(model, population, groups[0])
    space = Space(model, population, [treated(group, used, doses) for group in groups])
    for level in population.levels:
        if level not in groups[0] and ":" not in level:
            raise InputError(
                f"The population has the level {level!r}. Name its batches, as in "
                f"conditions={{{level!r}: [1, 2, 3]}}; each then gets n individuals."
            )
    at = check_times(model, times)
    if not series and any(isinstance(v, Steps) for group in groups for v in group.values()):
        raise InputError(
            "Data record a condition that changes only for subjects, so pass series=True. With one "
            "time, each subject is still measured once."
        )
    if np.ndim(n) and (series or np.shape(n) != at.shape):
        raise InputError(f"n must be one number or, for snapshots, one per time; got {shown(n)}.")
    counts = [require_count(count, "n", most=MOST_ROWS) for count in np.broadcast_to(n, at.shape)]
    return Design(space, groups, at, counts)


def simulate(
    model: Model,
    population: Population,
    times: ArrayLike,
    n: int | Sequence[int],
    seed: int = 0,
    *,
    series: bool = False,
    conditions: Mapping[str, Any] | None = None,
    doses: Doses | None = None,
    progress: bool | Monitor = True,
) -> Data:
    """Simulate measurements from the exact model, at the population's starting values.

    Parameters
    ----------
    model : Model
        The equations.
    population : Population
        The parameters' distributions.
    times : array_like
        When to measure.
    n : int or sequence of int
        Individuals at each time (and condition); or one count per time.
    seed : int
        The same seed gives the same data.
    series : bool
        Measure the same `n` subjects at every time. By default each individual is measured once.
    conditions : dict, optional
        A value, or a list of values, for each known input and grouping condition. Lists are
        taken in step: ``{"dose": [0, 1], "line": ["A", "B"]}`` is two conditions. An input that
        changes is a dict from time to value: ``{"light": {0: 0, 12: 1}}``. Conditions with the same
        value of a level share that batch's shift; a level that changes marks a subject's occasions.
    doses : dict, optional
        For each state, the ``time`` and ``amount`` of its doses, and any ``rate``, ``duration``,
        ``interval``, ``additional`` (the number of repeats), ``steady`` and ``reset``. Each is a
        number, a list with an entry per dose, or the name of a condition.
    progress : bool
        Show a progress bar.

    Returns
    -------
    Data
    """
    population = as_population(population)
    space, groups, at, counts = read_design(model, population, times, n, series, conditions, doses)
    if sum(counts) * len(groups) > MOST_ROWS:
        raise InputError(f"That is {sum(counts) * len(groups):,} rows; the limit is {MOST_ROWS:,}.")
    grid = np.tile(np.sort(at), (counts[0], 1)) if series else np.repeat(at, counts)[:, None]
    rng = np.random.default_rng(require_count(seed, "seed", 0))
    with watch(progress) as monitor:
        if population.levels:
            zeros = np.zeros((grid.size * len(groups), len(model.outputs)))
            blank = recorded(model.outputs, grid, zeros, groups, doses, series)
            values = _with_levels(model, population, blank, rng, monitor)
        else:
            values = _by_condition(model, space, grid, rng, monitor)
    data = recorded(model.outputs, grid, values, groups, doses, series)
    options = {
        "times": at.tolist(),
        "n": counts if np.ndim(n) else counts[0],
        "seed": int(seed),
        "series": bool(series) or None,
        "conditions": {name: [as_given(g[name]) for g in groups] for name in groups[0]} or None,
        "doses": literal(doses),
    }
    return remember_source(data, {"model": model, "population": population, "options": options})
