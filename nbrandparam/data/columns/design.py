"""Works out a table's design from its values: who is followed, and in which groups."""

from __future__ import annotations

import itertools
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from nbrandparam._errors import InputError, require_name, shown
from nbrandparam.data.columns.groups import labels_of
from nbrandparam.data.columns.guess import (
    MeansGuess,
    amount_column,
    guess_columns,
    guess_layout,
    guess_means,
    measured_kinds,
    named_like_dose,
    named_like_subject,
    reserved_columns,
    spread_columns,
)
from nbrandparam.data.columns.numeric import read_numbers
from nbrandparam.data.tables.table import Table

MOST_GROUPS = 24
USUAL_GROUP = 4  # Individuals. Beside a group this large, a group of one is suspect.
MOST_ROWS = 50_000  # That are looked at.
ALIKE = 0.3  # The correlation between successive values from which they are one individual's.


class Design(NamedTuple):
    """A reading of a long table. `doubt` is a question that only the user can answer."""

    time: str
    measured: str
    subject: tuple[str, ...]
    groups: tuple[str, ...]
    doubt: str = ""
    kind: str = ""  # The code in DVID, where a column holds several outputs.
    nested: tuple[str, ...] = ()  # Groups within those groups, such as cages.


class _Columns:
    def __init__(self, table: Table, time: str, measured: str, kind: str) -> None:
        self.table = table = Table(table.frame.head(MOST_ROWS), table.headings, table.options)
        values = read_numbers(table, measured, strict=False).values
        amounts = amount_column(table)
        technical = {amounts, *reserved_columns(table).values()} if amounts else set()
        technical |= set(spread_columns(table))
        self.of_means = guess_means(table) is not None
        kept = ~np.isnan(values)
        if kind:
            selector = reserved_columns(table)["DVID"]
            index, labels, _ = labels_of(table, selector)
            kept &= np.array(labels, object)[index] == kind
            technical.add(selector)
        if not kept.any():
            raise InputError(f"The column {measured!r} has no numbers, so it is no measurement.")
        if amounts:
            kept &= np.nan_to_num(read_numbers(table, amounts, strict=False).values) == 0
        self.values, self.time = pd.Series(values[kept]), labels_of(table, time)[0][kept]
        others = [c for c in table.columns if c not in {time, measured, *technical}]
        self.codes = pd.DataFrame({c: labels_of(table, c)[0][kept] for c in others[:40]})
        self.blank = {c: labels_of(table, c)[2][kept] for c in self.codes}
        self.complete = [c for c in self.codes if not self.blank[c].any()]

    def units(self, columns: tuple[str, ...]) -> np.ndarray:
        """Return each row's individual as a number. Without columns, every row is another."""
        if not columns:
            return np.arange(len(self.time))
        return self.codes.groupby(list(dict.fromkeys(columns))).ngroup().to_numpy()

    def follows(self, columns: tuple[str, ...]) -> bool:
        """Tell whether each value of some columns comes back, but hardly ever at one time."""
        who = self.units(columns)
        repeats = pd.DataFrame({"who": who, "time": self.time}).duplicated().mean()
        return 2 <= who.max() + 1 <= len(who) / 1.5 and repeats <= 0.02

    def likeness(self, columns: tuple[str, ...]) -> float:
        """Return the correlation of an individual's successive values, each against its time's."""
        at_time = self.values.groupby(self.time)
        scores = (self.values - at_time.transform("mean")) / at_time.transform("std")
        with np.errstate(all="ignore"):
            pairs = pd.concat(
                [scores, scores.groupby(self.units(columns)).shift()], axis=1
            ).dropna()
            return float(pairs.corr().iloc[0, 1]) if len(pairs) > 5 else np.nan


def guess_design(
    table: Table, time: str | None = None, measured: str | None = None, kind: str | None = None
) -> Design:
    """Guess what the columns of a long table are, where they are not given."""
    first = guess_columns(table, ["y"])
    time, measured = time or first["time"], measured or first["outputs"].get("y")
    if time is None or measured is None or time == measured:
        raise InputError("No column of times and column of measurements were found in this table.")
    kinds = measured_kinds(table)
    if kind:
        require_name(kind, kinds, "a code in the column DVID")
    kind = (kind or kinds[0]) if len(kinds) > 1 else ""
    columns = _Columns(table, time, measured, kind)
    subject, doubt = _subject(columns)
    design = _grouped(columns, Design(time, measured, subject, (), "", kind))
    doubts = doubt, _spoilt_group(columns, subject), _lone_group(columns, design)
    return design._replace(doubt=" ".join(filter(None, doubts)))


def with_groups(table: Table, design: Design) -> Design:
    """Return a design with the columns that sort its individuals into a few groups."""
    return _grouped(_Columns(table, design.time, design.measured, design.kind), design)


def _grouped(columns: _Columns, design: Design) -> Design:
    found, codes = _groups(columns, design.subject), columns.codes

    def within(fine: str, coarse: str) -> bool:
        return fine != coarse and codes[coarse].groupby(codes[fine]).nunique().max() == 1

    nested = tuple(name for name in found if any(within(name, other) for other in found))
    return design._replace(groups=tuple(n for n in found if n not in nested), nested=nested)


def _subject(columns: _Columns) -> tuple[tuple[str, ...], str]:
    if columns.of_means:
        return (), ""
    named = named_like_subject(columns.complete)
    sizes = columns.codes[columns.complete].nunique()
    singles = [(c,) for c in sorted(columns.complete, key=lambda c: (c not in named, -sizes[c]))]
    few = [c for c in columns.complete if 1 < sizes[c] <= MOST_GROUPS]
    # Animals are often numbered afresh in each group.
    pairs = [(group, c) for (c,), group in itertools.product(singles, few) if c != group]
    if len(set(columns.time)) > len(columns.time) / 2 and not named:
        return (), ""  # With hardly any time shared, every column would seem to follow.
    found = next((c for c in (*singles, *pairs) if columns.follows(c)), None)
    if found is None:
        return ((named[0],), "") if named and sizes[named[0]] < len(columns.time) else ((), "")
    if found[-1] in named or columns.likeness(found) > ALIKE:
        return found, ""
    return (), (
        f"Is each {found[-1]} one individual, measured again and again? Its values do not look so, "
        "and every row is taken for another individual. That changes the answer, so check it."
    )


def _groups(columns: _Columns, subject: tuple[str, ...]) -> tuple[str, ...]:
    who = columns.units(subject)
    found: list[str] = []
    for name in columns.complete:
        codes = columns.codes[name]
        constant = codes.groupby(who).nunique().max() == 1
        few = 1 < codes.nunique() <= min(MOST_GROUPS, (who.max() + 1) / 2)
        # A column that only restates the time, or an earlier group, makes no group of its own.
        alike = [columns.codes[g] for g in found if columns.codes[g].nunique() == codes.nunique()]
        restates = any(
            codes.groupby(other).nunique().max() == 1 for other in (columns.time, *alike)
        )
        # A replicate's number comes once at each time of each group.
        counts_off = not (subject or columns.of_means) and any(
            columns.follows((other, name)) for other in (name, *found)
        )
        if constant and few and not restates and not counts_off and name not in subject[-1:]:
            found.append(name)
    return tuple(name for name in found if not _is_covariate(columns, name, who))


def _is_covariate(columns: _Columns, name: str, who: np.ndarray) -> bool:
    """Tell whether a column was measured rather than assigned, as a weight or an age is."""
    sizes = pd.Series(who).groupby(columns.codes[name]).nunique()
    if (sizes == 1).sum() < 2:
        return False
    return not np.isnan(read_numbers(columns.table, name, strict=False).values).all()


def _spoilt_group(columns: _Columns, subject: tuple[str, ...]) -> str:
    """Ask about a column that would be a group but for a few cells, as after a typing error."""
    who = columns.units(subject)
    for name in columns.codes.columns.difference(subject, sort=False):
        codes = columns.codes[name].mask(columns.blank[name])
        own = codes.groupby(who)
        steady = own.nunique(dropna=False).eq(1) & own.count().gt(0)
        sizes = own.first()[steady].value_counts()
        flawed = 0.75 <= steady.mean() < 1
        restates_time = codes.groupby(columns.time).nunique().max() == 1
        is_grouping = 1 < (sizes > 1).sum() <= MOST_GROUPS and (sizes > 1).mean() >= 0.5
        if flawed and is_grouping and not restates_time:
            fault = " or changes within an individual" * bool(subject)
            return (
                f"Is {name} a group? It is blank in some rows{fault}, so its values are pooled. "
                "If that is a typing error, correct it in the file."
            )
    return ""


def _lone_group(columns: _Columns, design: Design) -> str:
    """Ask about a group of one among larger ones, which a misspelt label makes."""
    who = pd.Series(columns.units(design.subject))
    for name in design.groups:
        sizes = who.groupby(columns.codes[name]).nunique()
        if sizes.min() == 1 and sizes.max() >= USUAL_GROUP:
            label = labels_of(columns.table, name)[1][int(sizes.idxmin())]
            return (
                f"Is {shown(label)} a group of its own in {name}? Only one individual has it. "
                "If that is a typing error, correct it in the file."
            )
    return ""


def arguments_of(
    table: Table, design: Design | None, means: MeansGuess | None = None
) -> dict[str, Any]:
    """Return the arguments of `Data` for a design; for None, those of a wide table."""
    if design is None:
        wide = wide_layout(table)
        time = guess_columns(table, [])["time"] if wide == "replicates" else None
        return {"time": time, "outputs": "value", "subject": True, "wide": wide}
    used = (design.time, design.measured, *design.subject)
    amounts = amount_column(table)
    inputs = [] if amounts else [c for c in named_like_dose(table.columns) if c not in used]
    inputs = [c for c in inputs if not np.isnan(read_numbers(table, c, strict=False).values).any()]
    return {
        "time": design.time,
        "outputs": {"y": {design.measured: design.kind} if design.kind else design.measured},
        "subject": list(design.subject) or None,
        "conditions": list(dict.fromkeys([*design.groups, *design.nested, *inputs[:1]])) or None,
        "doses": {"dosed": amounts} if amounts else None,
    } | _of_means(table, design, means)


def _of_means(table: Table, design: Design, given: MeansGuess | None) -> dict[str, str | int]:
    means = given or (None if design.subject else guess_means(table))
    if means is None or (not given and design.measured in means):
        return {}
    if not means.n:
        raise InputError(
            f"{design.measured} seems to be a mean, with its {means.kind.upper()} in "
            f"{means.spread}. How many individuals are behind each? Add a column N, or give that "
            "number: on the Data tab, or with --n on the command line."
        )
    is_number = means.n.isdecimal() and means.n not in table.columns
    return {means.kind: means.spread, "n": int(means.n) if is_number else means.n}


def wide_layout(table: Table) -> str:
    """Return `wide=` for a table with a column per well or per time; nothing for a long one."""
    timed = sum(any(c.isdigit() for c in heading) for heading in table.headings)
    if layout := guess_layout(table):
        return layout
    if timed < max(3, len(table.headings) - 2):
        return ""
    has_time = any(
        not any(c.isdigit() for c in h) and guess_columns(table, [])["time"] == h
        for h in table.headings
    )
    return "replicates" if has_time else "times"
