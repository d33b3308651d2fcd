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


def is_summary(data: Data) -> bool:
    """Tell whether each row is the mean and sd of several individuals."""
    return data.n is not None


def individuals_behind(data: Data) -> Int[np.ndarray, " rows"]:
    """Return how many individuals each row stands for."""
    if data.n is None:
        return np.ones(len(data), int)
    return np.where(np.isnan(data.values), 0, data.n).max(axis=1).astype(int)


def individual_of(data: Data) -> Int[np.ndarray, " rows"]:
    """Return each row's individual, numbered in the order of the subjects' names."""
    if data.subjects is None:
        return np.arange(len(data))
    return np.unique(data.subjects, return_inverse=True)[1]


def count_individuals(data: Data, rows: np.ndarray | slice = slice(None)) -> int:
    """Return the number of individuals, in all the rows or in some."""
    if data.subjects is None:
        return int(individuals_behind(data)[rows].sum())
    return len(np.unique(data.subjects[rows]))


MOST_GROUPS = 24  # With more values, a condition is no group.


def look_measured(sizes: np.ndarray) -> bool:
    """Tell whether numbers that so many individuals each have were measured, and not assigned."""
    lone = int((sizes == 1).sum())
    return lone > 1 or (lone == 1 and len(sizes) > 4)
