"""The likelihood of means with their SDs.

A normal density sees only a sample's size, mean and sum of squares. So two weighted values that
have the same three give the very likelihood that the raw values would.
"""

from __future__ import annotations

import numpy as np
from jaxtyping import Float, Int

from nbrandparam._errors import InputError
from nbrandparam.data import Data
from nbrandparam.data.dataset import data_from_arrays
from nbrandparam.likelihood.exact.noise import has_normal_noise
from nbrandparam.likelihood.space import Space


def stand_ins(data: Data) -> tuple[Data, Int[np.ndarray, " values"], Float[np.ndarray, " values"]]:
    """Return two values for each mean, with the row and the weight of each.

    Means do not say how two outputs go together, so each output has rows of its own.
    """
    assert data.sd is not None and data.n is not None
    rows, columns = (np.repeat(index, 2) for index in np.nonzero(~np.isnan(data.values)))
    n, signs = data.n[rows, columns], np.resize([-1, 1], len(rows))
    values = np.full((len(rows), len(data.outputs)), np.nan)
    reach = data.sd[rows, columns] * np.sqrt((n - 1) / n)
    values[np.arange(len(rows)), columns] = data.values[rows, columns] + signs * reach
    return data_from_arrays(data.times[rows], values, data.outputs), rows, n / 2


def refuse_beyond_means(space: Space, mixed: bool, log: bool, density: str, method: str) -> None:
    """Refuse what needs more of the individuals than their mean and sd."""
    wishes = {
        "counts or heavy-tailed noise": not has_normal_noise(space),
        "a mixture or a split": mixed,
        "a log scale": log,
        "the gamma density": density == "gamma",
        "the exact likelihood": method == "exact",
    }
    for what, wanted in wishes.items():
        if wanted:
            raise InputError(
                f"Means and SDs are not enough for {what}. Leave that out, or fit the individuals' "
                "own values."
            )
