"""Counts the work in one evaluation of the exact likelihood. The constants are nanoseconds."""

from __future__ import annotations

from nbrandparam.likelihood.cells import TILE_OVERHEAD
from nbrandparam.likelihood.exact.adaptive import Adaptive
from nbrandparam.likelihood.exact.kernels import one_chunk, points_per_chunk
from nbrandparam.likelihood.exact.likelihood import ExactData
from nbrandparam.likelihood.exact.shared import Shared
from nbrandparam.likelihood.exact.subject import Conditional
from nbrandparam.likelihood.space import Space


def _solve(space: Space, times: int, stepping: int) -> float:
    """Count one solve with its derivatives; `stepping` is for each of them, unless it is linear."""
    system, stops = space.system, space.stops
    moved = set(system.dynamic) - set(map(system.parameters.index, space.defaults))
    each = stepping + 500 * stops if system.links is None else 80 * (times + stops)
    return each * system.size * (len(moved) + 1)


def _shared(data: Shared, space: Space) -> float:
    cells, kernels = data
    n, outputs = len(space.start), len(space.system.source.outputs)
    (conditions, times), (tiles, m, width) = cells.times.shape, cells.y.shape
    run = _solve(space, times, 2000) + 10 * n * times * outputs
    numbers = 1 + m * (m + 3) // 2  # That describe a normal distribution of m values.
    pair = 10 + numbers * (3 + n / 12) + 50 * int((cells.side != 0).sum(axis=1).max())
    pairs = tiles * (width + TILE_OVERHEAD) * kernels.log_weight.shape[1]
    return int(kernels.used) * (conditions * points_per_chunk(kernels) * run + pairs * pair)


def _adaptive(data: Adaptive, space: Space, form: Conditional) -> float:
    subjects, _, search, nodes, guide, moves = data
    runs = float(nodes.used + 0.4 * moves * guide.used) * nodes.points.shape[1]
    runs += 40 * int(search.used)
    runs *= one_chunk(len(form.curved), form.noise_level).points.shape[1]
    solves = subjects.weight.size * _solve(space, subjects.times.shape[-1], 4000)
    return runs * (solves + (60 if form.complete else 200) * subjects.y.size)


def seconds_per_evaluation(data: ExactData, space: Space, form: Conditional) -> float:
    """Estimate the time on one core. `form` is that of any subjects with nodes of their own."""
    shared = _shared(data.shared, space) if data.shared else 0.0
    adaptive = _adaptive(data.adaptive, space, form) if data.adaptive else 0.0
    return 1e-9 * (shared + adaptive) * len(space.layout.components)
