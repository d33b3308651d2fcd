"""What the curvature at an optimum says: flat directions and standard errors."""

from __future__ import annotations

import numpy as np

from nbrandparam._progress import Monitor
from nbrandparam.likelihood.space import Space
from nbrandparam.optimise.jobs import Job, Optimum
from nbrandparam.optimise.lanes import Lanes


def flat_quantities(fisher: np.ndarray, among: np.ndarray, least: float) -> np.ndarray:
    """Return those of some coordinates that take part in a direction without information."""
    matrix = fisher[np.ix_(among, among)]
    size = np.sqrt(np.maximum(np.diagonal(matrix), 1e-6))
    sizes, axes = np.linalg.eigh(matrix / np.outer(size, size))
    return among[(axes[:, sizes < least] ** 2).sum(axis=1) > 1e5 * least]


def rough_covariance(fisher: np.ndarray, ridge: np.ndarray | float = 1.0) -> np.ndarray:
    """Invert the information, with a ridge that caps the width of flat directions."""
    matrix = fisher + np.eye(len(fisher)) * ridge
    size = np.sqrt(np.diagonal(matrix))
    scale = np.outer(size, size)
    return np.linalg.inv(matrix / scale + 1e-12 * np.eye(len(size))) / scale


def interior(space: Space, u: np.ndarray) -> np.ndarray:
    """Return the estimated coordinates that are not on a bound."""
    return np.flatnonzero((u > space.lower) & (u < space.upper))


def _differencing(lanes: Lanes, most: float) -> tuple[float, bool]:
    """Return the length of a step, in standard errors, and whether to take it both ways.

    `most` is the longest for which every quantity has room.
    """
    if lanes.dear and not lanes.objective.local:
        # Kernels move with the population, so the slope wavers as they pass the data, and a short
        # step takes that for curvature. Long steps must be equal, or they would bend a ridge.
        return float(np.clip(most, 0.01, 0.5)), True
    if lanes.enough:  # Evaluations are costly, and a very short step to one side will do.
        return 0.002, False
    return 0.01, True


def observed_covariance(lanes: Lanes, space: Space, best: Optimum, monitor: Monitor) -> np.ndarray:
    """Return the coordinates' covariance, by differences of the gradient.

    Quantities on a bound are held there. They, and those in a flat direction, get NaN.
    """
    covariance, inner = np.full((len(best.u),) * 2, np.nan), interior(space, best.u)
    if not inner.size:
        return covariance
    room = np.minimum(best.u - space.lower, space.upper - best.u)[inner]
    errors = 1 / np.sqrt(np.diagonal(best.fisher)[inner] + 1)
    length, central = _differencing(lanes, (room / 2 / errors).min())
    steps, objective = np.minimum(length * errors, room / 2), lanes.atlas.near(best.u)
    moves = np.eye(len(best.u))[inner] * steps[:, None]
    points = np.concatenate([best.u + moves, best.u - moves if central else best.u[None]])
    results: list[Optimum] = []
    for first in range(0, len(points), lanes.width):
        monitor.update("Finding the standard errors", 0.9 + 0.05 * first / len(points))
        jobs = [Job(u, u, u, objective=objective) for u in points[first : first + lanes.width]]
        results += lanes.solve(jobs, monitor)
    if len(results) < len(points) or not all(result.usable for result in results):
        return covariance
    up, down = np.split(np.array([result.gradient[inner] for result in results]), [len(inner)])
    matrix = (down - up) / ((1 + central) * steps[:, None])
    size = np.sqrt(np.maximum(np.abs(np.diagonal(matrix)), 1e-6))
    sizes, axes = np.linalg.eigh((matrix + matrix.T) / 2 / np.outer(size, size))
    sound = sizes > 1e-7
    covariance[np.ix_(inner, inner)] = (
        axes[:, sound] / sizes[sound] @ axes[:, sound].T / np.outer(size, size)
    )
    lost = inner[(axes[:, ~sound] ** 2).sum(axis=1) > 1e-4]
    lost = np.union1d(lost, flat_quantities(best.fisher, inner, lanes.flatness))
    covariance[lost], covariance[:, lost] = np.nan, np.nan
    return covariance
