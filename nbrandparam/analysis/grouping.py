"""Tells which conditions sort the individuals into groups."""

from __future__ import annotations

import numpy as np

from nbrandparam.data import Data
from nbrandparam.data.dataset import changing_conditions
from nbrandparam.data.individuals import count_individuals
from nbrandparam.model import Model

MOST_GROUPS = 24


def _unused_conditions(model: Model, data: Data) -> dict[str, int]:
    """Return the conditions that could make groups, with their numbers of values."""
    others = set(model.parameters) | set(changing_conditions(data))
    counts = {k: len(np.unique(v)) for k, v in data.conditions.items() if k not in others}
    return {name: count for name, count in counts.items() if 1 < count <= MOST_GROUPS}


def group_conditions(model: Model, data: Data) -> list[str]:
    """Return the conditions that are no inputs, and sort individuals into few enough groups."""
    most = count_individuals(data) / 2
    return [name for name, count in _unused_conditions(model, data).items() if count <= most]


def too_few_to_compare(model: Model, data: Data) -> list[str]:
    """Return the conditions whose values are names, but have too few individuals each."""
    compared = group_conditions(model, data)
    return [
        name
        for name in _unused_conditions(model, data)
        if name not in compared and data.conditions[name].dtype.kind == "U"
    ]
