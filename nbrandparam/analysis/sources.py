"""The sources of a variance as an answer gives them: within a group, and none negative."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np
from jaxtyping import Float

from nbrandparam.inference.setup import setup_of
from nbrandparam.inference.variability.result import Variability, shares_of

NEGLIGIBLE = 0.02


class Sources(NamedTuple):
    """Each source is one or more parameters, or a level."""

    times: np.ndarray
    members: list[tuple[str, ...]]
    shares: Float[np.ndarray, "times sources"]


def sources_of(variability: Variability, column: int) -> Sources:
    """Average the shares over the conditions. Correlated parameters that cancel are one source."""
    problem, found = variability.fit.problem, shares_of(variability)
    values = found.values[:, :, setup_of(problem).columns[column]]
    known = np.isfinite(values).all(axis=2, keepdims=True)
    shares = np.where(known, values, 0).sum(axis=0) / np.maximum(known.sum(axis=0), 1)
    members: list[tuple[str, ...]] = [(name,) for name in found.sources]
    if shares.min(initial=0) < -NEGLIGIBLE:
        for pair in problem.population.correlations:
            linked = [own for own in members if set(own) & set(pair)]
            if variability.fit.values.get(f"corr({','.join(pair)})") and linked:
                members = [sum(linked, ()), *(own for own in members if own not in linked)]
    takes = np.array([[name in own for own in members] for name in found.sources], float)
    return Sources(found.times, members, shares @ takes.reshape(len(found.sources), len(members)))
