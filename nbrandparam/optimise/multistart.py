"""Searches for the maximum from many starting points at once."""

from __future__ import annotations

from collections.abc import Callable, Mapping, Sequence
from typing import NamedTuple, TypeAlias

import numpy as np

from nbrandparam._errors import InputError, require_count, shown
from nbrandparam._progress import Monitor
from nbrandparam.likelihood.space import Space
from nbrandparam.optimise import lane_state
from nbrandparam.optimise.jobs import MOST_STEPS, Job, Optimum, Task, best_of
from nbrandparam.optimise.labels import relabel
from nbrandparam.optimise.lanes import Lanes
from nbrandparam.optimise.race import Race

MOST_STARTS = 10_000
TYPICAL_STEPS = 20

# How many starts to scatter, or the starts themselves.
Starts: TypeAlias = int | Mapping[str, float] | Sequence[Mapping[str, float]]


class Effort(NamedTuple):
    """How far each start is taken."""

    steps: int = MOST_STEPS
    tolerance: float = 1e-9
    grace: int = MOST_STEPS  # The steps after which one that lags may be given up.
    heats: tuple[int, ...] = ()  # The steps after which the lower half are, where steps are dear.


THOROUGH = Effort()
# For starts that only look for the best optimum, which is then polished or left for a better one.
SCOUTING = Effort(100, 1e-5, 20)


def scatter(
    space: Space, centre: np.ndarray, widths: np.ndarray, rng: np.random.Generator
) -> np.ndarray:
    """Return one point per width around `centre`, in coordinates, by a Latin hypercube."""
    from scipy import special

    shape = len(widths), len(centre)
    share = (rng.random(shape).argsort(axis=0) + rng.random(shape)) / len(widths)
    z = special.ndtri(share.clip(0.01, 0.99))
    axes, widths = space.axes, widths[:, None]
    anywhere = np.clip(-1.8 + 3.6 * share, space.lower, space.upper) / 2
    inside = space.lower + (0.1 + 0.8 * share) * (space.upper - space.lower)
    skew = np.array([q.role == "skew" for q in space.quantities])
    points = centre + np.minimum(2 * widths, 1) * (np.where(skew, 2 * anywhere, inside) - centre)
    points = np.where(axes.log | axes.asinh, centre + widths * z, points)
    variances = np.where(centre > 0, centre, 1.0) * np.exp(2 * (0.5 + widths) * z)
    points = np.clip(np.where(space.spread, variances, points), space.lower, space.upper)
    linear = ~(axes.log | axes.asinh | space.spread)
    for point in points:
        for _ in range(10):
            if not linear.any() or space.possible(space.natural(point), 1e-3):
                break
            point[linear] = (point[linear] + centre[linear]) / 2
    return points


def starting_points(space: Space, starts: Starts, seed: int) -> np.ndarray:
    """Return the starts of a fit, in coordinates."""
    rng = np.random.default_rng(seed)
    starts = [starts] if isinstance(starts, Mapping) else starts
    if isinstance(starts, Sequence) and not isinstance(starts, str):
        if not starts or not all(isinstance(values, Mapping) for values in starts):
            raise InputError(f"starts must be a count or a list of dicts, not {shown(starts)}.")
        return np.array([space.coordinates(space.vector(v, bounded=True)) for v in starts])
    centre = space.coordinates(space.start)
    widths = np.geomspace(0.1, 1.2, require_count(starts, "starts", most=MOST_STARTS) - 1)
    return np.vstack([centre, scatter(space, centre, widths, rng)])


def revived(space: Space, u: np.ndarray) -> list[np.ndarray]:
    """Return points from which a spread at 0 could grow again.

    At 0 its correlations and skewness have no effect and so no gradient, yet their signs decide
    whether it pays to leave 0.
    """
    points = []
    for i in space.free[space.spread[space.free] & (u[: len(space.start)][space.free] < 1e-9)]:
        if partners := space.partners(i):
            for sign in (-0.9, 0.9):
                point = u.copy()
                point[i], point[partners] = 0.01, sign / len(partners)
                points.append(point)
    return points


def search(
    lanes: Lanes,
    space: Space,
    points: np.ndarray,
    monitor: Monitor,
    report: Callable[[float, list[list[Optimum]]], None],
    effort: Effort,
) -> list[list[Optimum]]:
    """Climb from every point, and return each one's trail; its last entry is the result."""
    trails: list[list[Optimum]] = [[] for _ in points]
    known: list[Optimum] = []
    race = Race(effort.grace, effort.heats)

    def climb(u: np.ndarray, trail: list[Optimum], mild_first: bool) -> Task[None]:
        def job(u: np.ndarray, temper: float = 1.0, tolerance: float = effort.tolerance) -> Job:
            own = Job(u, space.lower, space.upper, temper, tolerance, trail, effort.steps)
            if temper:
                own.known, own.hopeless = known, race.enter()
            return own

        # Far from the data the mildest form of the objective is the better guide; near them, the
        # objective itself may have optima of its own. Starts take turns.
        if mild_first and lanes.easing is not None:
            first, start = yield [job(u, 0.0, 1e-2), Job(u, u, u)]
            (result,) = yield from lanes.climb([job(first.u if first.usable else u)])
            # The mild optimum can lie where the objective is worse than at the start, or zero.
            if start.usable and not result.value >= start.value:
                (result,) = yield from lanes.climb([job(u)])
        else:
            (result,) = yield from lanes.climb([job(u)])
        if result.converged:
            race.finish(result.value)
        if result.converged and not any(result is optimum for optimum in known) and len(known) < 8:
            known.append(result)
        again = [] if result.status == lane_state.GIVEN_UP else revived(space, result.u)
        others = [Job(p, space.lower, space.upper, 1.0, 1e-9) for p in again]
        result = best_of([result, *(yield from lanes.climb(others))])
        if space.swaps:
            result = result._replace(u=space.coordinates(relabel(space, space.natural(result.u))))
        trail.append(result)

    tasks = [climb(u, trails[i], i % 2 == 0) for i, u in enumerate(points)]

    def progress(ended: int) -> None:
        # A start that is under way counts in part, or the bar would stand still and then jump.
        begun = sum(len(trail) / (len(trail) + TYPICAL_STEPS) for trail in trails) / len(trails)
        share = ended / len(tasks)
        report(share + (1 - share) * begun, trails)

    lanes.run(tasks, monitor, progress)
    return trails
