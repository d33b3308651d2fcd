"""First guesses at which columns hold what, for a user to confirm."""

from __future__ import annotations

import re
from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from nbrandparam.data.columns.groups import labels_of
from nbrandparam.data.columns.nonmem import MEANINGS, with_meaning
from nbrandparam.data.columns.numeric import missing_marks, read_numbers
from nbrandparam.data.tables.cell_values import fold, looks_numeric, matches, tidy
from nbrandparam.data.tables.options import Options
from nbrandparam.data.tables.table import Table

_TIME = (
    r"elapsed|time\w*|t|days?|hours?|hrs?|minutes?|weeks?|months?|years?|age|date|zeit|tag|temps"
)
_SUBJECT = r"subj\w*|id|individual|patient|animal|mouse|rat|donor|participant|tree|plant"
_DESIGN = r"rep|replicate|dose|group|condition|batch|plate|well|row|index|column|unnamed"
_SEM = r"sem|se|stderr|std.? ?err.*|standard err.*"
_SD = r"sd|stdev|stddev|std|standard dev.*"
_MEAN, _N = r"mean|average|avg", r"n|sample size|replicates"


class MeansGuess(NamedTuple):
    """The columns that go with a mean. `kind` is "sd" or "sem"; `n` may be missing."""

    kind: str
    spread: str
    n: str


def guess_means(table: Table) -> MeansGuess | None:
    """Find the column of an SD or SEM, if the rows are of no single individuals."""
    named = _named(f"{_SEM}|{_SD}|{_N}", table.columns)
    if not named or _named(_SUBJECT, [c for c in table.columns if c not in named]):
        return None
    numbers = [c for c in named if not np.isnan(read_numbers(table, c, strict=False).values).all()]
    sems = _named(_SEM, numbers)
    sds = [column for column in _named(_SD, numbers) if column not in sems]
    counts = [column for column in _named(_N, numbers) if column not in (*sds, *sems)]
    if not (sds or sems):
        return None
    return MeansGuess("sd" if sds else "sem", (sds or sems)[0], next(iter(counts), ""))


def spread_columns(table: Table) -> list[str]:
    """Return the columns that only go with a table's means."""
    if (found := guess_means(table)) is None:
        return []
    return [*_named(f"{_SD}|{_SEM}", table.columns), *filter(None, [found.n])]


def guess_columns(table: Table | pd.DataFrame, output_names: Sequence[str]) -> dict[str, Any]:
    """Guess the columns of a long table from their names and first rows.

    Parameters
    ----------
    table : Table or DataFrame
        As from `read_table`.
    output_names : sequence of str
        The model's outputs.

    Returns
    -------
    dict
        ``"time"`` and ``"subject"`` give a column or None. ``"outputs"`` maps each output to a
        column, and lacks those for which no numeric column is left.
    """
    if not isinstance(table, Table):
        table = Table.from_frame(table, Options())
    head = Table(table.frame.head(2000), table.headings, table.options)
    missing = missing_marks(table)
    numeric = []
    for column in head.columns:
        cells = [cell for cell in head.distinct(column)[1] if tidy(cell).casefold() not in missing]
        if 2 * sum(map(looks_numeric, cells)) >= len(cells) > 0:
            numeric.append(column)

    outputs = {}
    beside = spread_columns(head)
    free = [column for column in head.columns if column not in beside]
    for name in output_names:
        usable = [column for column in free if column in numeric]
        if found := [usable[i] for i in matches(name, usable)] or _named(re.escape(name), usable):
            outputs[name] = found[0]
            free.remove(found[0])

    # NONMEM's and Monolix's DV holds every output that DVID tells apart.
    reserved = reserved_columns(table)
    if values := [column for column in free if column.upper() == "DV"]:
        unnamed = [name for name in output_names if name not in outputs]
        outputs |= dict.fromkeys(unnamed if "DVID" in reserved else unnamed[:1], values[0])
        free.remove(values[0])
    subjects = _named(_SUBJECT, free)
    design = {*subjects, *_named(_DESIGN, free), amount_column(table)}
    design |= set(reserved.values()) if amount_column(table) else set()
    spare = [column for column in free if column in numeric and column not in design]
    timed = sorted(_named(_TIME, free), key=lambda column: column not in numeric)
    time = next(iter(timed + spare), None)
    # A name that never recurs follows nobody through time.
    subject = next((c for c in subjects if c != time and head.frame[c].duplicated().any()), None)

    spare = [column for column in spare if column != time and column not in timed]
    # Measurements vary more than settings do.
    spare.sort(key=lambda column: len(head.distinct(column)[1]) < len(head.frame) / 10)
    spare.sort(key=lambda column: not (beside and _named(_MEAN, [column])))
    unmatched = [name for name in output_names if name not in outputs]
    outputs |= dict(zip(unmatched, spare, strict=False))
    ordered = {name: outputs[name] for name in output_names if name in outputs}
    return {"time": time, "outputs": ordered, "subject": subject}


def named_like_dose(columns: Sequence[str]) -> list[str]:
    """Return the columns whose name starts with "dose"."""
    return [column for column in _named("dose", columns) if fold(column).startswith("dose")]


def reserved_columns(table: Table) -> dict[str, str]:
    """Return the columns that have one of NONMEM's or Monolix's meanings, by that meaning."""
    return {
        meaning: column for meaning in MEANINGS for column in with_meaning(table.columns, meaning)
    }


def amount_column(table: Table) -> str | None:
    """Return the column of doses, if the table has the usual one and it is no covariate."""
    for column in with_meaning(table.columns, "AMT"):
        given = np.nan_to_num(read_numbers(table, column, strict=False).values) != 0
        if given.any() and not given.all():
            return column
    return None


def dose_codes(table: Table, column: str, ignored: Sequence[str] = ()) -> list[str]:
    """Return the compartments that a column's doses are marked with, or one empty text."""
    selector = reserved_columns(table).get("CMT")
    if selector is None or selector in ignored:
        return [""]
    index, labels, blank = labels_of(table, selector)
    given = np.nan_to_num(read_numbers(table, column, strict=False).values) != 0
    return sorted(labels[i] for i in np.unique(index[given & ~blank]))[:20] or [""]


def measured_kinds(table: Table) -> list[str]:
    """Return the codes by which a column DVID tells outputs apart."""
    if (column := reserved_columns(table).get("DVID")) is None:
        return []
    return sorted(
        label for label in labels_of(table, column)[1][:50] if label not in ("", ".", "0")
    )


def _named(pattern: str, columns: Sequence[str]) -> list[str]:
    """Return the columns with a word that matches, the earlier alternatives first."""
    every = re.compile(rf"(?<![^\W_])(?:{fold(pattern)})(?![^\W_])")
    spaced = {c: fold(re.sub(r"(?<=[a-z])(?=[A-Z])", " ", c)) for c in columns}
    words = {column: text for column, text in spaced.items() if every.search(text)}
    found = (
        column
        for choice in pattern.split("|")
        for column in words
        if re.search(rf"(?<![^\W_]){fold(choice)}(?![^\W_])", words[column])
    )
    return list(dict.fromkeys(found))
