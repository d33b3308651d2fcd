"""Finds the directions in which some unknowns can move without changing what is measured.

Derivatives are differences over a step of 2^-bits, so about that many bits of them are right.
Elimination then gives pivots that are real, and others that are only the error. With hundreds of
bits, a wide gap lies between the two kinds. A pivot within that gap decides nothing.
"""

from __future__ import annotations

import random
from collections.abc import Callable, Sequence
from typing import NamedTuple

from flint import arb, arb_mat

from nbrandparam.inference.structure.arithmetic import Singular, size, two_to

Vector = list[arb]
REAL, ERROR = 0.5, 0.8  # The gap, in shares of the bits.
NOTICED = 0.4  # A smaller part of a direction is only the error.


class Null(NamedTuple):
    """A basis of such directions, in relative changes of the unknowns."""

    directions: list[Vector]
    is_clear: bool  # Whether every pivot lay outside the gap.
    bits: float  # Of the directions, that are right.

    @property
    def moving(self) -> list[int]:
        """The unknowns that change in some direction."""
        return sorted({i for own in self.directions for i, part in enumerate(own) if part != 0})


def slopes(
    function: Callable[[Vector], Vector],
    point: Vector,
    bits: int,
    directions: Sequence[Vector] | None = None,
) -> list[Vector]:
    """Return a row of derivatives for each value, scaled so that its error is below 2^-bits."""
    step, here = two_to(-bits), function(point)
    if directions is None:
        directions = [[arb(int(i == j)) for j in range(len(point))] for i in range(len(point))]
    columns = []
    for direction in directions:
        there = function([(x + x * v * step).mid() for x, v in zip(point, direction, strict=True)])
        if len(there) != len(here):
            raise Singular
        columns.append([(b - a) / step for a, b in zip(here, there, strict=True)])
    rows = []
    for value, row in zip(here, zip(*columns, strict=True), strict=True):
        if not all(entry.is_finite() for entry in row):
            raise Singular
        if not all(entry.contains(0) for entry in row):
            rounding = max(size(entry.rad()) for entry in row) + bits
            scale = two_to(max(size(value), rounding, *map(size, row)))
            rows.append([(entry / scale).mid() for entry in row])
    return rows


def _mixed(rows: list[Vector], count: int) -> list[Vector]:
    """Return so many random sums of the rows, which have the same null directions."""
    if len(rows) <= count:
        return [list(row) for row in rows]
    rng = random.Random(0)
    weights = arb_mat([[rng.uniform(-1, 1) for _ in rows] for _ in range(count)])
    return (weights * arb_mat(rows)).mid().tolist()


def null_of(rows: list[Vector], count: int, bits: float) -> Null:
    """Eliminate with full pivoting, over `count` unknowns."""
    left, done = _mixed(rows, count + 4), dict[int, Vector]()
    free, least, is_clear = list(range(count)), 0.0, True
    while left and free:
        top, place, column = max((size(r[j]), i, j) for i, r in enumerate(left) for j in free)
        if top < -REAL * bits:
            is_clear = top < -ERROR * bits
            break
        row, least = left.pop(place), min(least, top)
        row = [(entry / row[column]).mid() for entry in row]
        for other in (*left, *done.values()):
            factor = other[column]
            for j in free:
                other[j] = (other[j] - factor * row[j]).mid()
        free.remove(column)
        done[column] = row
    directions = []
    for j in free:
        direction = [-done[i][j] if i in done else arb(int(i == j)) for i in range(count)]
        directions.append([x if size(x) > -NOTICED * bits else arb(0) for x in direction])
    return Null(directions, is_clear, bits + least - 24)
