"""Looks for other values, far off, that give the same curves. Finding none proves nothing."""

from __future__ import annotations

import contextlib
import itertools

import numpy as np
from flint import arb

from nbrandparam.inference.structure.arithmetic import Singular
from nbrandparam.inference.structure.questions import OfIndividual

MOST_SEARCHED = 6  # Parameters. With more, only exchanges of two are tried.
MOST_EXCHANGED = 12
STARTS, STEPS = 8, 25
SAME = 1e-9


def mirror_of(question: OfIndividual, identifiable: list[int]) -> list[str]:
    """Return the parameters that have other values in a second solution, if one is found."""
    from scipy import optimize

    home, count = np.log([float(x) for x in question.point]), len(question.point)
    wanted = np.array([float(x) for x in question.measured(question.point)])
    scale = np.abs(wanted) + 1e-6 * np.abs(wanted).max(initial=1e-300)

    def gaps(logs: np.ndarray) -> np.ndarray:
        with contextlib.suppress(Singular), np.errstate(all="ignore"):
            found = [
                float(x) for x in question.measured([arb(x) for x in np.exp(logs.clip(-9, 9))])
            ]
            if len(found) == len(wanted):
                return np.nan_to_num(
                    np.arcsinh((found - wanted) / scale), nan=50, posinf=50, neginf=-50
                )
        return np.full(len(wanted), 50.0)

    pairs = list(itertools.combinations(range(count if count <= MOST_EXCHANGED else 0), 2))
    exchanges = [[pair] for pair in pairs]
    if count <= MOST_SEARCHED:  # As of two decays, each with its amount.
        exchanges += [[a, b] for a, b in itertools.combinations(pairs, 2) if not set(a) & set(b)]
    starts = []
    for exchange in exchanges:
        starts.append(home.copy())
        for a, b in exchange:
            starts[-1][[a, b]] = home[[b, a]]
    ends = [start for start in starts if np.abs(gaps(start)).max() < SAME]
    if not ends and count <= min(MOST_SEARCHED, len(wanted)):
        scattered = home + np.random.default_rng(0).normal(0, 1, (STARTS, count))
        found = (optimize.least_squares(gaps, own, max_nfev=STEPS, gtol=1e-14) for own in scattered)
        ends = [own.x for own in found if np.abs(own.fun).max() < SAME]
    for end in ends:
        if moved := [question.names[i] for i in identifiable if abs(end[i] - home[i]) > 0.01]:
            return moved
    return []
