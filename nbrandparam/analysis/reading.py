"""Says in a sentence how a table was read, so that a wrong guess is seen at once."""

from __future__ import annotations

import numpy as np

from nbrandparam.data import Data
from nbrandparam.data.individuals import individual_of, is_series


def describe_data(data: Data) -> str:
    """Return a sentence such as "50 individuals, up to 12 times each, in 4 groups of Diet."."""
    times = len(np.unique(data.times))
    who = f"{len(data):,} individuals, each measured once, at {times:,} time{'s' * (times > 1)}"
    if is_series(data):
        counts = np.bincount(individual_of(data))
        most = f"{'up to ' * int(counts.min() < counts.max())}{counts.max()}"
        who = f"{len(counts):,} individuals, {most} times each"
    groups = [f"{len(set(v))} values of {k}" for k, v in data.conditions.items() if len(set(v)) > 1]
    doses = "" if data.doses is None else ", with their doses"
    return who + f", under {' and '.join(groups)}" * bool(groups) + doses + "."
