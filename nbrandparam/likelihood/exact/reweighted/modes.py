"""Finds the peaks of every member's posterior, from several starts at once."""

from __future__ import annotations

import numpy as np
from jaxtyping import Float

from nbrandparam.likelihood.exact.reweighted.posterior import Local, Posteriors

MOST_STEPS = 60
LONGEST_STEP = 2.0  # In the population's sds.
MOST_MODES = 3
NEGLIGIBLE = 10.0  # A mode with so much less log mass than the best is left out.


def newton(precision: np.ndarray, slope: np.ndarray) -> np.ndarray:
    """Return the step to the top of a quadratic."""
    return np.linalg.solve(precision, slope[..., None])[..., 0]


def squared_distance(gap: np.ndarray, precision: np.ndarray) -> np.ndarray:
    """Return the squared length of a gap, in sds."""
    return (gap[..., None, :] @ precision @ gap[..., None])[..., 0, 0]


def pick(local: Local, places: np.ndarray) -> Local:
    """Return some of each member's points."""
    return Local(*(field[np.arange(len(places))[:, None], places] for field in local))


def climb(
    posteriors: Posteriors, starts: Float[np.ndarray, "members starts d"], close: float
) -> Local:
    """Climb from every start by Levenberg and Marquardt's damped steps.

    A start stops once it is `close` to its top, or about to join the highest of its member.
    """
    found = Local(*map(np.array, posteriors.at(posteriors.everyone, starts)))
    damping = np.zeros(found.height.shape)
    going = np.isfinite(found.height)
    for _ in range(MOST_STEPS):
        if starts.shape[1] > 1:
            best = pick(found, found.height.argmax(axis=1)[:, None])
            near = squared_distance(found.z - best.z, best.precision) < 1
            going &= ~near | (found.height >= best.height)
        who, which = np.nonzero(going)
        slope, damped = found.slope[who, which], damping[who, which]
        step = newton(
            found.precision[who, which] + damped[:, None, None] * np.eye(posteriors.d), slope
        )
        promise = (slope * step).sum(axis=1) / 2
        more = promise > np.where(damped > 1, close / 100, close)
        going[who, which] = more
        if not more.any():
            break
        who, which, slope, damped, step = (a[more] for a in (who, which, slope, damped, step))
        step /= np.maximum(np.linalg.norm(step, axis=1, keepdims=True) / LONGEST_STEP, 1)
        trial = posteriors.at(who, (found.z[who, which] + step)[:, None])
        gain, hoped = trial.height[:, 0] - found.height[who, which], (slope * step).sum(axis=1)
        better = gain > 0
        for field, new in zip(found, trial, strict=True):
            field[who[better], which[better]] = new[better, 0]
        halving = np.maximum(4 * damped, hoped / (step**2).sum(axis=1))
        damping[who, which] = np.where(gain > hoped / 10, damped / 8, halving)
    return found


def distinct(found: Local) -> tuple[Local, Float[np.ndarray, "members modes"]]:
    """Return the separate modes, heaviest first, and their shares. Spare places have none."""
    mass = found.height - np.linalg.slogdet(found.precision)[1] / 2
    left, places, masses = found.height.copy(), [], []
    rows = np.arange(len(left))
    heading = found.z + newton(found.precision, found.slope)  # Of a climb that stopped short.
    for _ in range(min(MOST_MODES, left.shape[1])):
        place = left.argmax(axis=1)
        places.append(place)
        masses.append(np.where(np.isfinite(left[rows, place]), mass[rows, place], -np.inf))
        top = pick(found, place[:, None])
        for z in (found.z, heading):
            left[squared_distance(z - top.z, top.precision) < 4] = -np.inf
    order = np.argsort(-np.transpose(masses), axis=1, kind="stable")
    place, mass = (np.take_along_axis(np.transpose(a), order, 1) for a in (places, masses))
    with np.errstate(invalid="ignore"):
        behind = np.nan_to_num(mass[:, :1] - mass, nan=np.inf)
    behind[:, 0] = 0
    shares = np.where(behind < NEGLIGIBLE, np.exp(-behind), 0.0)
    place = np.where(shares > 0, place, place[:, :1])
    return pick(found, place), shares / shares.sum(axis=1, keepdims=True)
