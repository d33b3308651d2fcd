"""Finds the parameters whose variation snapshots cannot tell from noise in proportion."""

from __future__ import annotations

import numpy as np

from nbrandparam.analysis.library import card_of
from nbrandparam.analysis.library.template import RELATIVE
from nbrandparam.data.individuals import is_series
from nbrandparam.inference.fit.result import Fit, estimates
from nbrandparam.inference.setup import setup_of

ALIKE = 0.3  # The range of a parameter's relative effect over time, against its largest.


def like_noise(fit: Fit) -> list[str]:
    """Return the parameters that only scale the curve, if a template's fit has no such noise."""
    setup = setup_of(fit.problem)
    usual = card_of(setup.model) and RELATIVE in setup.model.parameters
    if is_series(setup.data) or not usual or f"{RELATIVE}.sd" in fit.values:
        return []
    space = setup.space
    typical = np.where(space.spread, 0, estimates(fit))

    def curve(natural: np.ndarray) -> np.ndarray:
        designs = ((np.unique(setup.data.times[rows]), c) for c, rows in setup.groups(3))
        return np.concatenate([setup.objective.predict(natural, *d).mean[:, 0] for d in designs])

    base, found = curve(typical), []
    seen = np.abs(base) > 1e-9 * np.abs(base).max()
    for name in dict.fromkeys(q.parameter for q in space.quantities if q.role == "spread"):
        own = np.array([q.parameter == name for q in space.quantities])
        effect = curve(np.where(own, 1.01 * typical, typical))[seen] / base[seen] - 1
        if effect.any() and np.ptp(effect) < ALIKE * np.abs(effect).max():
            found.append(name)
    return found
