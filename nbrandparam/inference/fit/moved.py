"""Measures how far moment matching moves the estimates, from the two optima themselves."""

from __future__ import annotations

import dataclasses

from nbrandparam._progress import Cancelled, Monitor
from nbrandparam.inference.accuracy.bias import Bias
from nbrandparam.inference.accuracy.shift import Yardstick
from nbrandparam.inference.fit.ascent import Ascent, Stopped
from nbrandparam.inference.fit.exact import go_on_exactly
from nbrandparam.inference.setup import setup_of


def moves(matched: Ascent, exact: Ascent) -> dict[str, float]:
    """Return the distance between each pair of estimates, in the exact one's standard errors."""
    setup, best = setup_of(exact.problem), exact.best
    space = setup.space
    yardstick = Yardstick(space, best.u, best.fisher, len(setup.data))
    found = yardstick.away(matched.best.u)
    return dict(zip(space.names, found.tolist(), strict=True))


def confirmed(bias: Bias, matched: Ascent, seed: int, monitor: Monitor) -> Bias:
    """Replace a large shift by the real one. A Newton step shows only whether it is small."""
    if not bias.is_rough:
        return bias
    try:
        exact = go_on_exactly(matched, seed, monitor.silent())
    except Stopped:
        raise Cancelled from None  # What it had reached is not the fit that was asked for.
    return dataclasses.replace(bias, shifts=moves(matched, exact[0])) if exact else bias
