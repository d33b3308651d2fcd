"""Which rows belong to one individual. Whether data are series or snapshots is decided here."""

from __future__ import annotations

from typing import TYPE_CHECKING

import numpy as np
from jaxtyping import Int

if TYPE_CHECKING:
    from nbrandparam.data.dataset import Data


def is_series(data: Data) -> bool:
    """Tell whether individuals are followed over time. In snapshots, each row is another one."""
    return data.subjects is not None


def individual_of(data: Data) -> Int[np.ndarray, " rows"]:
    """Return each row's individual, numbered in the order of the subjects' names."""
    if data.subjects is None:
        return np.arange(len(data))
    return np.unique(data.subjects, return_inverse=True)[1]


def count_individuals(data: Data) -> int:
    """Return the number of individuals."""
    return int(individual_of(data).max(initial=-1)) + 1
