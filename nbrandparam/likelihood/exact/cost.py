"""Counts the work in one evaluation of the exact likelihood. The constants are nanoseconds."""

from __future__ import annotations

from nbrandparam.likelihood.cells import TILE_OVERHEAD
from nbrandparam.likelihood.exact.kernels import one_chunk, points_per_chunk
from nbrandparam.likelihood.exact.reweighted.drawing import usual_nodes
from nbrandparam.likelihood.exact.reweighted.study import Study
from nbrandparam.likelihood.exact.shared import Shared
from nbrandparam.likelihood.space import Space

SUMS_PER_DRAW = 10
PLACING = 2000  # One node, on the host.


def _solve(space: Space, times: int, stepping: int) -> float:
    """Count one solve with its derivatives; `stepping` is for each of them, unless it is linear."""
    system, stops = space.system, space.stops
    moved = set(system.dynamic) - set(map(system.parameters.index, space.defaults))
    each = stepping + 500 * stops if system.links is None else 80 * (times + stops)
    return each * system.size * (len(moved) + 1)


def on_kernels(data: Shared, space: Space) -> float:
    """Estimate the seconds of one evaluation on shared kernels."""
    cells, kernels = data
    n, outputs = len(space.start), len(space.system.source.outputs)
    (conditions, times), (tiles, m, width) = cells.times.shape, cells.y.shape
    run = _solve(space, times, 2000) + 10 * n * times * outputs
    numbers = 1 + m * (m + 3) // 2  # That describe a normal distribution of m values.
    pair = 10 + numbers * (3 + n / 12) + 50 * int((cells.side != 0).sum(axis=1).max())
    pairs = tiles * (width + TILE_OVERHEAD) * kernels.log_weight.shape[1]
    chunk = conditions * points_per_chunk(kernels) * run + pairs * pair
    return 1e-9 * int(kernels.used) * chunk * len(space.layout.components)


def _nodes(study: Study, level: int) -> int:
    members = study.members
    return len(members.group) * members.kinds * usual_nodes(len(members.random), level)


def stored_bytes(study: Study, level: int) -> int:
    """Estimate the memory of a set of nodes that keeps its predictions."""
    outputs, moving = study.curves.outputs, len(study.curves.moving)
    each = 8 * (1 + len(outputs.noises)) + 4 * moving * (1 + outputs.plan.widens)
    return _nodes(study, level) * study.subjects.size.shape[1] * each


def on_nodes(study: Study, level: int, store: bool) -> float:
    """Estimate the seconds of one sum over nodes, with its share of drawing them."""
    curves, values = study.curves, study.subjects.size.shape[1]
    solve = _solve(study.members.space, study.subjects.times.shape[1], 4000) + 100 * values
    solve *= one_chunk(len(curves.outputs.curved), curves.noise_level).points.shape[1]
    weigh = values * (10 + 3 * len(curves.moving)) if store else solve
    return 1e-9 * _nodes(study, level) * (weigh + 2 * (solve + PLACING) / SUMS_PER_DRAW)
