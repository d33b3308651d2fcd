"""Says in a sentence how a table was read, so that a wrong guess is seen at once."""

from __future__ import annotations

import numpy as np
import pandas as pd

from nbrandparam.data import Data
from nbrandparam.data.individuals import count_individuals, individual_of, is_series, is_summary
from nbrandparam.data.names import is_concentration


def describe_data(data: Data) -> str:
    """Return a sentence such as "50 individuals, up to 12 times each, in 4 groups of Diet."."""
    times, axis = len(np.unique(data.times)), data.labels["time"]
    word = f"values of {axis}" if is_concentration(axis) else "times"
    when = f"at {times:,} {word}" if times > 1 else f"at 1 {word.replace('s', '', 1)}"
    who = f"{len(data):,} individuals, each measured once, {when}"
    if is_summary(data):
        who = f"{len(data):,} means of {count_individuals(data):,} values in all, {when}"
    if is_series(data):
        counts = pd.Series(data.times).groupby(individual_of(data)).nunique().to_numpy()
        most = f"{'up to ' * int(counts.min() < counts.max())}{counts.max()}"
        who = f"{len(counts):,} individuals, {most} {word} each"
        who = who if len(counts) > 1 else f"One individual, {most} {word}"
    groups = [f"{len(set(v))} values of {k}" for k, v in data.conditions.items() if len(set(v)) > 1]
    doses = "" if data.doses is None else ", with their doses"
    return who + f", under {' and '.join(groups)}" * bool(groups) + doses + "."
