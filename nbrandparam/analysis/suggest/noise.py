"""Tells how the data's scatter grows with their level."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from nbrandparam.data import Data
from nbrandparam.data.individuals import is_series, is_summary
from nbrandparam.model import Model
from nbrandparam.model.model import system_of
from nbrandparam.model.trees.equations import Equations

WORTH = 4.0  # Of -2 log-likelihood, for a second noise.


class ErrorModel(NamedTuple):
    """The sd of noise that adds, and of noise in proportion. One of them may be 0."""

    added: float
    relative: float


def choose_error(level: np.ndarray, residual: np.ndarray, positive: bool) -> ErrorModel:
    """Choose between the two kinds of noise, and both, by the residuals' likelihood.

    Noise in proportion alone needs values and levels that are all `positive`.
    """
    return _best_error(level, residual, positive)[1]


def _best_error(
    level: np.ndarray, residual: np.ndarray, positive: bool
) -> tuple[float, ErrorModel]:
    seen = np.isfinite(level + residual)
    level, size = np.abs(level[seen]), np.abs(level[seen]).max(initial=0) or 1.0
    squares = np.maximum(residual[seen] ** 2, (1e-4 * size) ** 2)
    if not len(squares):
        return 0.0, ErrorModel(0.05 * size, 0.0)

    def scored(added: float, relative: float) -> tuple[float, ErrorModel]:
        shape = added**2 + (relative * level) ** 2
        factor = float(np.sqrt((squares / shape).mean()))
        score = np.log(shape * factor**2).sum() + len(shape) + WORTH * bool(added and relative)
        return score, ErrorModel(added * factor, relative * factor)

    choices = [scored(1, 0), *(scored(size * share, 1) for share in (0.003, 0.01, 0.03, 0.1, 0.3))]
    if positive and level.min() > 0:
        choices.append(scored(0, 1))
    return min(choices)


def extra_scatter(level: np.ndarray, residual: np.ndarray) -> tuple[float, float]:
    """Return -2 log-likelihood of a variance of level + extra * level^2, and the best `extra`."""
    seen = np.isfinite(level + residual)
    level, extra = np.maximum(level[seen], 0.01), np.append(0, np.geomspace(1e-3, 3, 16))
    variance = level + extra[:, None] * level**2
    scores = (np.log(variance) + residual[seen] ** 2 / variance).sum(axis=1) + WORTH * (extra > 0)
    return float(scores.min()), float(extra[scores.argmin()])


def count_family(data: Data, level: np.ndarray, residual: np.ndarray) -> str:
    """Return the family of counts that some whole numbers scatter like; nothing if none.

    It must do as well as a normal noise of any size, and Poisson's part of it must matter.
    """
    values, seen = data.values[~np.isnan(data.values)], np.isfinite(level + residual)
    if is_summary(data) or (values % 1).any() or values.min() < 0 or seen.sum() < 3:
        return ""
    score, extra = extra_scatter(level, residual)
    if score > _best_error(level, residual, True)[0] + WORTH or extra * level[seen].min() > 1:
        return ""
    # Where individuals are measured once, their variation takes the place of the extra scatter.
    return "NegativeBinomial" if extra and is_series(data) else "Poisson"


def count_sizes(model: Model) -> set[str]:
    """Return the parameters that only size a negative binomial's scatter."""
    source = system_of(model).source
    if not isinstance(source, Equations):
        return set()
    sizes = [count.size for count in source.counts if count and count.family == "NegativeBinomial"]
    rest = [
        *source.observations,
        *source.rates,
        *(node for name, node in source.initials if name in source.states),
    ]
    return set(model.parameters) & source.dependence.reach(sizes) - source.dependence.reach(rest)
