"""Says in a sentence how a table was read, so that a wrong guess is seen at once."""

from __future__ import annotations

import numpy as np

from nbrandparam.data import Data
from nbrandparam.data.individuals import count_individuals, individual_of, is_series, is_summary


def describe_data(data: Data) -> str:
    """Return a sentence such as "50 individuals, up to 12 times each, in 4 groups of Diet."."""
    times = len(np.unique(data.times))
    when = f"at {times:,} time{'s' * (times > 1)}"
    who = f"{len(data):,} individuals, each measured once, {when}"
    if is_summary(data):
        who = f"{len(data):,} means of {count_individuals(data):,} values in all, {when}"
    if is_series(data):
        counts = np.bincount(individual_of(data))
        most = f"{'up to ' * int(counts.min() < counts.max())}{counts.max()}"
        who = f"{len(counts):,} individuals, {most} times each"
        who = who if len(counts) > 1 else f"One individual, {most} times"
    groups = [f"{len(set(v))} values of {k}" for k, v in data.conditions.items() if len(set(v)) > 1]
    doses = "" if data.doses is None else ", with their doses"
    return who + f", under {' and '.join(groups)}" * bool(groups) + doses + "."
