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


def observed_covariance(lanes: Lanes, space: Space, best: Optimum, monitor: Monitor) -> np.ndarray:
    """Return the coordinates' covariance, by differences of the gradient.

    Quantities on a bound are held there. They, and those in a flat direction, get NaN.
    """
    covariance, inner = np.full((len(best.u),) * 2, np.nan), interior(space, best.u)
    if not inner.size:
        return covariance
    room = np.minimum(best.u - space.lower, space.upper - best.u)[inner]
    central, objective = not lanes.enough, lanes.atlas.near(best.u)
    length = 0.01 if central else 0.002  # Short steps to one side will do where each is costly.
    steps = np.minimum(length / np.sqrt(np.diagonal(best.fisher)[inner] + 1), room / 2)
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
