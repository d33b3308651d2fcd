"""Arranges data as padded arrays of *cells*: individuals who were measured in the same way.

Individuals in a cell share their moments, so those are computed once. Everything is sorted, so
the order of the user's rows cannot change even the rounding.
"""

from __future__ import annotations

from typing import Literal, NamedTuple

import numpy as np
from jaxtyping import Bool, Float, Int

from nbrandparam._arrays import Tensor
from nbrandparam._errors import InputError
from nbrandparam._runtime import padded_size
from nbrandparam.data import Data
from nbrandparam.data.individuals import is_summary
from nbrandparam.likelihood.binning import binned, summarised
from nbrandparam.likelihood.grouping import rank_rows
from nbrandparam.likelihood.means import stand_ins
from nbrandparam.likelihood.space import Space

MOST_PER_SUBJECT = 500
LONG_SERIES = 12  # From so many values on, a cell is too dear to pad much.
FEW_CONDITIONS = 8
TILE_OVERHEAD = 12  # What a narrow tile costs before its rows, counted in rows.
MOST_UNBINNED, MOST_ON_KERNELS = 2000, 600  # Individuals in a cell.


class Cells(NamedTuple):
    """C cells of L individuals with m values each, under conditions that have T times each."""

    times: Float[Tensor, "conditions T"]  # Ascending.
    slots: Int[Tensor, "conditions layout"]
    inputs: Float[Tensor, "conditions inputs_and_course"]
    condition: Int[Tensor, " C"]
    time: Int[Tensor, "C m"]  # Into `times`.
    output: Int[Tensor, "C m"]
    row: Int[Tensor, "C m"]  # Values from one row share their noise.
    used: Bool[Tensor, "C m"]
    side: Float[Tensor, "C m"]  # -1 or 1 where censored; those come last.
    size: Float[Tensor, "C m"]  # The data's magnitude, against which an sd can be called zero.
    y: Float[Tensor, "C m L"]
    weight: Float[Tensor, "C L"]
    constant: Float[Tensor, ""]  # The log Jacobian of the fitted scale.
    # How far beyond its limit a censored value may lie, if any is bounded on both sides.
    reach: Float[Tensor, "C m"] | None = None


def position_in_run(groups: np.ndarray) -> np.ndarray:
    """Return each item's place in its run of equal values, from 0."""
    index = np.arange(len(groups))
    return index - np.maximum.accumulate(np.where(np.diff(groups, prepend=-1) != 0, index, 0))


def _snug(size: int) -> int:
    """Round a size up only a little, where padding multiplies the work."""
    if size <= 2:
        return size
    step = max(4, padded_size(size, 1) // 8)
    return -(-size // step) * step


def _solves(data: Data, group: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Return the conditions to run the model under, and which of them each row uses.

    Where nearly every subject, or every time of some snapshots, has a condition of its own, each
    gets its own run: a shared one would lengthen the times of all.
    """
    present, run = np.unique(group, return_inverse=True)
    if len(present) > FEW_CONDITIONS:
        apart = data.times if data.subjects is None else data.subjects
        own, example = rank_rows([group, apart], len(data))
        if len(example) < 1.5 * len(present):
            return group[example], own
    return present, run


def _times(data: Data, group: np.ndarray, least: int) -> tuple[np.ndarray, np.ndarray]:
    codes, example = rank_rows([group, data.times], len(data))
    place, count = position_in_run(group[example]), group.max() + 1
    shape = count, padded_size(place.max() + 1, least)
    if count > FEW_CONDITIONS:
        shape = _snug(count), _snug(place.max() + 1)
    times = np.full(shape, -np.inf)
    times[group[example], place] = data.times[example]
    times[count:] = times[0]
    return np.maximum.accumulate(times, axis=1), place[codes]


def _individuals(
    data: Data, y: np.ndarray, facts: dict[str, np.ndarray], multiple: int
) -> dict[str, np.ndarray]:
    """Lay each individual's values, and the facts about them, along one padded row."""
    unit, row = np.arange(len(data)), np.zeros(len(data), int)
    width = int((~np.isnan(y)).sum(axis=1).max())
    if data.subjects is not None:
        unit = np.unique(data.subjects, return_inverse=True)[1]
        order = np.lexsort([*y.T, data.times, unit])
        row[order] = position_in_run(unit[order])
        counts = np.bincount(unit, (~np.isnan(y)).sum(axis=1)).astype(int)
        if counts.max() > MOST_PER_SUBJECT:
            raise InputError(
                f"Subject {str(data.subjects[unit == counts.argmax()][0])!r} has {counts.max()} "
                f"values, and the limit is {MOST_PER_SUBJECT}. Thin the series, or check that "
                "subject= names the column that tells individuals apart."
            )
        width = -(-counts.max() // multiple) * multiple
    r, o = np.nonzero(~np.isnan(y))
    censored = data.censoring[r, o] != 0
    order = np.lexsort([o, row[r], censored, unit[r]])
    r, o, censored = r[order], o[order], censored[order]
    place = position_in_run(unit[r]) + censored * (width - np.bincount(unit[r]))[unit[r]]
    long = {name: np.broadcast_to(fact, y.shape)[r, o] for name, fact in facts.items()}
    long |= {"row": row[r], "used": np.ones(len(r), bool), "y": y[r, o]}
    table = {}
    for name, values in long.items():
        table[name] = np.zeros((unit.max() + 1, width), values.dtype)
        table[name][unit[r], place] = values
    return table


def _tile_width(counts: np.ndarray, least: int) -> int:
    def cost(width: int) -> int:
        return padded_size(int((-(-counts // width)).sum()), least) * (width + 20)

    return 32 if cost(32) <= least * (32 + 20) else min((2, 32, 512), key=cost)


def _narrow_width(counts: np.ndarray) -> int:
    def tiles(width: int) -> int:
        return _narrow_count(int((-(-counts // width)).sum()))

    if tiles(16) <= 16:
        return 16
    return min((1, 4, 16, 64, 256), key=lambda width: tiles(width) * (width + TILE_OVERHEAD))


def _narrow_count(tiles: int) -> int:
    return max(_snug(tiles), 16)


def scaled_values(data: Data, log: Bool[np.ndarray, " columns"]) -> tuple[np.ndarray, float]:
    """Return the values with some columns as logarithms, and the log Jacobian of that change."""
    y = np.array(data.values)
    y[:, log] = np.log(y[:, log])
    return y, -np.nansum(np.sort(np.where(data.censoring == 0, y, 0.0)[:, log], axis=None))


def scaled_reach(data: Data, log: Bool[np.ndarray, " columns"]) -> np.ndarray | None:
    """Return how far beyond its limit each value may lie, on the fitted scale."""
    if data.limits is None:
        return None
    with np.errstate(all="ignore"):
        reach = np.where(log, np.log(data.limits / data.values), data.limits - data.values)
    return np.where(np.isnan(reach), np.inf, np.abs(reach))


def arrange(
    data: Data,
    space: Space,
    group: np.ndarray,
    outputs: list[int],
    log: np.ndarray,
    density: Literal["normal", "any", "kernels"],
    least: int,
    batch: np.ndarray | None = None,
) -> Cells:
    """Build the cells. `outputs` and `log` are by data column; times are padded to `least`.

    For a "normal" density large cells are summarised, and otherwise binned. For "kernels", under
    which every individual is dear, they are padded little. Where each row has a `batch`, the
    slots point into all the batches' working values, one after another.
    """
    weight, conditions = None, len(space.conditions)
    group = group if batch is None else group + conditions * batch
    if is_summary(data):
        data, rows, weight = stand_ins(data)
        group = group[rows]
    present, group = _solves(data, group)
    times, time = _times(data, group, least)
    y, constant = scaled_values(data, log)
    facts = {
        "condition": group[:, None],
        "time": time[:, None],
        "output": np.array(outputs),
        "side": data.censoring.astype(float),
    }
    if (reach := scaled_reach(data, log)) is not None:
        facts["reach"] = reach
    table = _individuals(data, y, facts, 1 if density == "kernels" else 4)
    if reach is not None:
        table["reach"][~table["used"]] = np.inf
    y = table.pop("y")
    table["condition"] = table["condition"].max(axis=1, keepdims=True)
    cell, example = rank_rows([c for fact in table.values() for c in fact.T], len(y))
    order = np.lexsort([*y.T, cell])
    cell, y, given = cell[order], y[order], weight
    weight = np.ones(len(y)) if given is None else given[order]
    table = {name: fact[example] for name, fact in table.items()}
    size = np.maximum.reduceat(np.abs(y), np.flatnonzero(position_in_run(cell) == 0))
    for output in outputs:
        own = table["used"] & (table["output"] == output)
        if (own & (size > 0)).any():
            size[own & (size == 0)] = size[own & (size > 0)].min()
    table["size"] = np.where(size > 0, size, 1.0)

    long = y.shape[1] >= LONG_SERIES
    if given is not None:
        width = 2
    elif density == "normal":
        cell, y, weight = summarised(cell, y)
        width = 1 if long and len(cell) == len(example) else 2 * y.shape[1]
    elif density == "kernels":
        cell, y, weight = binned(cell, y, MOST_ON_KERNELS)
        width = _narrow_width(np.bincount(cell))
    elif (table["side"] != 0).sum(axis=1).max() > 1:  # Each individual is then dear: pad none.
        width = 1
    else:
        cell, y, weight = binned(cell, y, MOST_UNBINNED)
        width = _tile_width(np.bincount(cell), least)
    place = position_in_run(cell) % width
    tile, heads = np.cumsum(place == 0) - 1, np.flatnonzero(place == 0)
    count = _narrow_count(len(heads)) if density == "kernels" else padded_size(len(heads), least)
    heads = np.pad(heads, (0, (_snug(len(heads)) if long else count) - len(heads)))
    tiles = np.repeat(y[heads][:, :, None], width, axis=2)  # Padding repeats a real individual.
    weights = np.zeros((len(heads), width))
    tiles[tile, :, place], weights[tile, place] = y, weight
    table = {name: fact[cell[heads]] for name, fact in table.items()}
    table["condition"] = table["condition"][:, 0]
    present = np.pad(present, (0, len(times) - len(present)), constant_values=present[0])
    slots, inputs = space.slots([space.conditions[g] for g in present % conditions])
    slots = slots + len(space.start) * (present // conditions)[:, None]
    return Cells(
        times, slots, inputs, y=tiles, weight=weights, constant=np.array(constant), **table
    )
