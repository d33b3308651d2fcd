"""Tells which parameters are noise by their names, where no population says so."""

from __future__ import annotations

import re

from nbrandparam.model import Model
from nbrandparam.model.model import system_of
from nbrandparam.model.trees.equations import Equations
from nbrandparam.model.trees.expression import Chain, Name

_NAME = re.compile(r"(eps|epsilon|noise|err|error|ε|ϵ)(_\w+|\d*)", re.IGNORECASE)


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
