"""Rows that are means: the columns of their SDs or SEMs, and of their numbers of individuals."""

from __future__ import annotations

from collections.abc import Mapping
from typing import NamedTuple

import numpy as np
import pandas as pd

from nbrandparam._errors import InputError, listing, require_count, require_name, shown
from nbrandparam.data.columns.numeric import read_numbers
from nbrandparam.data.tables.table import Table


class MeanColumns(NamedTuple):
    """Where one output's spread and number of individuals are."""

    spread: str
    n: str | int
    is_sem: bool


class MeansRequest(NamedTuple):
    """The arguments `sd`, `sem` and `n`, as given."""

    sd: object
    sem: object
    n: object

    def by_output(self, outputs: list[str]) -> dict[str, MeanColumns]:
        """Check them. The result is empty if the rows are not means."""
        if all(given is None for given in self):
            return {}
        sd, sem = _named(self.sd, "sd", outputs), _named(self.sem, "sem", outputs)
        shared = self.n is not None and not isinstance(self.n, Mapping)
        n = dict.fromkeys(outputs, self.n) if shared else _named(self.n, "n", outputs)
        found = {}
        for name in outputs:
            if (name in sd) == (name in sem) or name not in n:
                raise InputError(
                    f"For means, {name!r} needs n= and one of sd= and sem=, as in "
                    f"sd={{{name!r}: 'SD'}}, n='N'. Without the spread and the number of "
                    "individuals, a mean says nothing of how they vary."
                )
            spread, count = sd.get(name, sem.get(name)), n[name]
            if not isinstance(spread, str):
                raise InputError(f"sd= and sem= must name a column, but got {shown(spread)}.")
            count = count if isinstance(count, str) else require_count(count, "n")
            found[name] = MeanColumns(spread, count, name in sem)
        return found


def _named(given: object, argument: str, outputs: list[str]) -> dict[str, object]:
    if given is None:
        return {}
    if isinstance(given, Mapping):
        what = f"one of outputs=, as {argument}= requires"
        return {require_name(name, outputs, what): column for name, column in given.items()}
    if len(outputs) > 1:
        raise InputError(f"{argument}= must be a dict with a column for {listing(outputs)}.")
    return {outputs[0]: given}


def read_means(
    table: Table, wanted: Mapping[str, MeanColumns], rows: np.ndarray, values: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    """Return the sd and the n behind each of some `values`, which stand in those `rows`."""

    def numbers(column: str) -> np.ndarray:
        found = read_numbers(table, column)
        return np.where(found.sides == 0, found.values, np.nan)[rows]

    def require(right: np.ndarray, column: str, what: str) -> None:
        if (wrong := seen & ~right).any():
            raise InputError(f"Expected {what} in {table.place(rows[wrong.argmax()], column)}.")

    sds, counts = np.full((2, *values.shape), np.nan)
    for o, (spread, given, is_sem) in enumerate(wanted.values()):
        seen = ~np.isnan(values[:, o])
        if isinstance(given, str):
            n = numbers(column := table.find(given, "n"))
            require((n >= 1) & (n % 1 == 0), column, "the number of individuals, from 1 up,")
        else:
            n = np.full(len(rows), float(given))
        # One individual has no spread, whatever a spreadsheet wrote for it.
        sd = np.where(n == 1, 0.0, numbers(column := table.find(spread, "sem" if is_sem else "sd")))
        require(sd >= 0, column, f"{'an SEM' if is_sem else 'an SD'}, from 0 up,")
        sds[seen, o], counts[seen, o] = (sd * np.sqrt(n) if is_sem else sd)[seen], n[seen]
    return sds, counts


def pool_means(
    times: np.ndarray, means: np.ndarray, sd: np.ndarray, n: np.ndarray
) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """Return the number, mean and sd of all the individuals at each distinct time."""

    def total(values: np.ndarray) -> np.ndarray:
        return pd.DataFrame(values).groupby(times).sum().to_numpy()

    count = total(n)
    with np.errstate(all="ignore"):
        mean = total(n * means) / count
        away = means - mean[np.unique(times, return_inverse=True)[1]]
        variance = total((n - 1) * sd**2 + n * away**2) / (count - 1)
    return count.astype(int), mean, np.where(count > 1, np.sqrt(variance), np.nan)
