"""Chooses how many optimisations share one call, from the device and a memory budget."""

from __future__ import annotations

from nbrandparam._runtime import megabytes, on_cpu
from nbrandparam.inference.cells import Cells
from nbrandparam.inference.likelihood import Likelihood
from nbrandparam.surrogate.quadrature import make_grid


def lane_bytes(likelihood: Likelihood, cells: Cells, quantities: int) -> int:
    """Estimate the memory of one evaluation with derivatives."""
    structure = likelihood.structure
    layout, system = structure.layout, structure.system
    (groups, times), (count, m, width) = cells.times.shape, cells.y.shape
    d, tangents = len(layout.random), quantities + 1
    if structure.moments == "taylor":
        inner = len(set(layout.random) & set(system.dynamic))
        jet, features = (inner + 1) * (inner + 2) // 2, (d + 1) ** 2
    else:
        jet = features = len(make_grid(tuple(layout.noise)).nodes)
    solve = jet * system.size * ((len(system.dynamic) + 1) * (40 + times) + times * tangents)
    moments = 4 * times * len(structure.log) * features * tangents
    pairs = count * m * (m + features * likelihood.series) * 4 * tangents
    lattice = 256 if likelihood.censored > 1 else 1
    rows = count * m * width * lattice * (2 * tangents if structure.count > 1 else 8)
    return 8 * structure.count * (groups * (solve + moments) + pairs + rows)


def lane_width(likelihood: Likelihood, cells: Cells, quantities: int) -> int:
    """Return the number of lanes.

    A GPU wants as many as fit. A CPU gains only while the call's overhead matters, and idle lanes
    cost it time, so heavy lanes run in narrow batches.
    """
    size = lane_bytes(likelihood, cells, quantities)
    width = 256
    if on_cpu():
        width = 16 if size < 2e6 else 4 if size < 2e7 else 1
    budget = megabytes("NBRANDPARAM_MEMORY_MB", 400 if on_cpu() else 2000)
    while width > 1 and width * size > budget:
        width //= 2
    return width
