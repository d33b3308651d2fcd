"""Tells which parameters are noise, and how the data's scatter grows with their level."""

from __future__ import annotations

import re
from typing import NamedTuple

import numpy as np

from nbrandparam.model import Model
from nbrandparam.model.model import system_of
from nbrandparam.model.trees.equations import Equations
from nbrandparam.model.trees.expression import Chain, Name

_NAME = re.compile(r"(eps|epsilon|noise|err|error|ε|ϵ)(_\w+|\d*)", re.IGNORECASE)
WORTH = 4.0  # Of -2 log-likelihood, for a second noise.


def noise_means(model: Model) -> dict[str, float]:
    """Return the parameters that are named as noise, with 1 for one that multiplies an output."""
    source = system_of(model).source
    formulas = source.observations if isinstance(source, Equations) else ()
    products = [f for f in formulas if isinstance(f, Chain) and "*" in f.signs]
    return {
        name: float(any(Name(name) in product.terms for product in products))
        for name in model.parameters
        if _NAME.fullmatch(name) and name not in model.defaults
    }


class ErrorModel(NamedTuple):
    """The sd of noise that adds, and of noise in proportion. One of them may be 0."""

    added: float
    relative: float


def choose_error(level: np.ndarray, residual: np.ndarray, positive: bool) -> ErrorModel:
    """Choose between the two kinds of noise, and both, by the residuals' likelihood.

    Noise in proportion alone needs values and levels that are all `positive`.
    """
    seen = np.isfinite(level + residual)
    level, size = np.abs(level[seen]), np.abs(level[seen]).max(initial=0) or 1.0
    squares = np.maximum(residual[seen] ** 2, (1e-4 * size) ** 2)
    if not len(squares):
        return ErrorModel(0.05 * size, 0.0)

    def scored(added: float, relative: float) -> tuple[float, ErrorModel]:
        shape = added**2 + (relative * level) ** 2
        factor = float(np.sqrt((squares / shape).mean()))
        score = np.log(shape * factor**2).sum() + WORTH * bool(added and relative)
        return score, ErrorModel(added * factor, relative * factor)

    choices = [scored(1, 0), *(scored(size * share, 1) for share in (0.003, 0.01, 0.03, 0.1, 0.3))]
    if positive and level.min() > 0:
        choices.append(scored(0, 1))
    return min(choices)[1]
