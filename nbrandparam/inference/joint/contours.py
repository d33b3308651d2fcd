"""Draws confidence contours through a sweep's points.

The points lie in *cuts*: each holds the first quantity, and runs from the best value of the second
outwards. So a narrow or curved ridge is resolved as well as a round hill, which no grid would do.
"""

from __future__ import annotations

import itertools
import math

import numpy as np
from jaxtyping import Float

FINE = 8  # Points of a contour from one cut to the next.


def drop_of(level: float) -> float:
    """Return how far the log-likelihood falls at a region's edge: half of χ² on 2 degrees."""
    return -math.log1p(-level)


def _smoothly(x: np.ndarray, y: np.ndarray, at: np.ndarray | float) -> np.ndarray:
    """Interpolate without overshooting."""
    from scipy.interpolate import PchipInterpolator

    with np.errstate(over="ignore"):  # SciPy divides by a slope of nearly 0, and rightly gets 0.
        return PchipInterpolator(x, y)(at)


def _reach(places: np.ndarray, heights: np.ndarray, floor: float) -> tuple[float, bool]:
    """Return where a curve that starts at its top last falls to a floor, and whether it does."""
    last = np.flatnonzero(heights >= floor)[-1]
    if last + 1 == len(places):
        return float(places[last]), False
    # On this scale a regular profile is a straight line.
    depths = np.sqrt(heights[0] - heights)
    distance = np.abs(places - places[0])
    fine = np.linspace(distance[last], distance[last + 1], 50)
    between = _smoothly(distance, depths, fine)
    found = np.interp(math.sqrt(heights[0] - floor), between, fine)
    return float(places[0] + math.copysign(found, places[-1] - places[0])), True


def _ends(places: np.ndarray, heights: np.ndarray, floor: float) -> list[tuple[float, bool]]:
    top = int(heights.argmax())
    return [_reach(places[part], heights[part], floor) for part in (np.s_[top::-1], np.s_[top:])]


def outlines(points: Float[np.ndarray, "n 3"], floor: float) -> list[Float[np.ndarray, "m 2"]]:
    """Return closed curves around the (x, y, height) that are above a floor."""
    xs = np.unique(points[:, 0])
    cuts = [points[points[:, 0] == x] for x in xs]
    cuts = [cut[np.unique(cut[:, 1], return_index=True)[1]] for cut in cuts]
    ridge = np.array([cut[cut[:, 2].argmax()] for cut in cuts]).reshape(-1, 3)
    found = []
    for inside, run in itertools.groupby(range(len(xs)), lambda i: ridge[i, 2] > floor):
        if inside:
            own = list(run)
            found.append(
                _outline([cuts[i] for i in own], ridge[max(own[0] - 1, 0) : own[-1] + 2], floor)
            )
    return found


def _outline(cuts: list[np.ndarray], ridge: np.ndarray, floor: float) -> np.ndarray:
    rows = {c[0, 0]: [end for end, _ in _ends(c[:, 1], c[:, 2], floor)] for c in cuts}
    for tip, closed in _ends(ridge[:, 0], ridge[:, 2], floor):
        if closed and min(abs(tip - x) for x in rows) > 1e-9 * np.ptp(ridge[:, 0]):
            rows[tip] = [float(_smoothly(ridge[:, 0], ridge[:, 1], tip))] * 2
    x, (low, high) = np.array(sorted(rows)), np.array([rows[x] for x in sorted(rows)]).T
    if len(x) > 2:
        # By this angle an ellipse's middle and width are smooth even at its tips.
        angles = np.arccos((1 - 2 * (x - x[0]) / np.ptp(x)).clip(-1, 1))
        fine = np.interp(
            np.linspace(0, len(x) - 1, FINE * len(x) - FINE + 1), range(len(x)), angles
        )
        at = x[0] + np.ptp(x) * (1 - np.cos(fine)) / 2
        middle = _smoothly(x, (low + high) / 2, at)
        half = _smoothly(angles, (high - low) / 2, fine)
        seen = np.concatenate([cut[:, 1] for cut in cuts] + [low, high])
        x, (low, high) = at, np.clip([middle - half, middle + half], seen.min(), seen.max())
    return np.column_stack([[*x, *x[::-1], x[0]], [*low, *high[::-1], low[0]]])


def slant(outline: Float[np.ndarray, "m 2"]) -> float:
    """Return the correlation of points that are spread evenly inside a closed curve."""
    x, y = ((outline - outline.mean(axis=0)) / np.ptp(outline, axis=0).clip(1e-300)).T
    (a, b), (c, d) = (x[:-1], y[:-1]), (x[1:], y[1:])
    cross = a * d - c * b
    if (area := cross.sum() / 2) == 0:
        return 0.0
    mean_x, mean_y = (cross @ (a + c)) / 6 / area, (cross @ (b + d)) / 6 / area
    xx = cross @ (a * a + a * c + c * c) / 12 / area - mean_x**2
    yy = cross @ (b * b + b * d + d * d) / 12 / area - mean_y**2
    xy = cross @ (a * d + 2 * a * b + 2 * c * d + c * b) / 24 / area - mean_x * mean_y
    return float(xy / math.sqrt(xx * yy))
