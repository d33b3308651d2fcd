"""The columns to which NONMEM, Monolix and nlmixr2 give a fixed meaning."""

from __future__ import annotations

from collections.abc import Iterable, Mapping
from typing import Any

import numpy as np

from nbrandparam._errors import InputError, listing, shown
from nbrandparam.data.columns.groups import labels_of, rows_with
from nbrandparam.data.columns.numeric import read_numbers
from nbrandparam.data.columns.request import Request
from nbrandparam.data.tables.table import Table

MEANINGS = (
    "EVID",
    "MDV",
    "CMT",
    "RATE",
    "TINF",
    "II",
    "ADDL",
    "SS",
    "DVID",
    "CENS",
    "LIMIT",
    "DATE",
)
ROUTES = ("ADM", "ADMID", "ADMINISTRATION ID")  # Unlike CMT, these say nothing of measurements.
SPELLINGS = {
    "AMT": ("AMT", "AMOUNT"),
    "EVID": ("EVID", "EVENT ID"),
    "MDV": ("MDV", "IGNORED OBSERVATION"),
    "CMT": ("CMT", *ROUTES),
    "RATE": ("RATE", "INFUSION RATE"),
    "TINF": ("TINF", "DUR", "INFUSION DURATION"),
    "II": ("II", "INTERDOSE INTERVAL"),
    "ADDL": ("ADDL", "ADDITIONAL DOSES"),
    "SS": ("SS", "STEADY STATE"),
    "DVID": ("DVID", "YTYPE", "OBSID", "OBSERVATION ID"),
    "CENS": ("CENS", "CENSORING"),
    "DATE": ("DATE", "DAT1", "DAT2", "DAT3"),
    "OCC": ("OCC", "OCCASION"),
}
# A filter on these chooses among measurements, and says nothing of doses.
OF_MEASUREMENTS = ("CMT", *(s for k in ("DVID", "EVID", "MDV", "CENS") for s in SPELLINGS[k]))


def spelt(column: str) -> str:
    """Return a heading as the spellings are written."""
    return column.upper().replace("_", " ").strip() if column[-1:] != "_" else column.upper()


def with_meaning(columns: Iterable[str], meaning: str) -> list[str]:
    """Return the columns whose heading has a meaning."""
    return [c for c in columns if spelt(c) in SPELLINGS.get(meaning, (meaning,))]


class Reserved:
    """Finds those columns in a table, unless they are ignored or are read as something else."""

    def __init__(self, table: Table, request: Request) -> None:
        self._columns, self._dosed = table.columns, bool(request.doses)
        own = [*request.subject, *(c for group in request.outputs.values() for c in group)]
        own += [*request.doses.values(), request.time]
        self._taken = {c for name in own if isinstance(name, str) for c in table.matching(name)}
        self._taken |= {table.find(name, "ignore") for name in request.ignore}

    def find(self, meaning: str) -> str | None:
        """Return the column that has a meaning, if any does."""
        found = [c for c in with_meaning(self._columns, meaning) if c not in self._taken]
        if len(found) > 1 and self._dosed:
            raise InputError(
                f"The columns {listing(found)} mean the same. Leave one out with ignore=."
            )
        return found[0] if found else None

    def numbers(self, table: Table, meaning: str) -> np.ndarray:
        """Read a column, with 0 for a blank, and for every row if there is no such column."""
        column = self.find(meaning)
        if column is None:
            return np.zeros(len(table.frame))
        return exact_numbers(table, column)


def exact_numbers(table: Table, column: str) -> np.ndarray:
    """Read a column of plain numbers, with 0 for a blank."""
    found = read_numbers(table, column)
    if found.sides.any():
        place = table.place(int((found.sides != 0).argmax()), column)
        raise InputError(f"Expected an exact number in {place}, but got a limit (< or >).")
    return np.nan_to_num(found.values)


def share_out(
    table: Table, rows: np.ndarray, selector: str | None, codes: Mapping[str, Any], argument: str
) -> dict[str, np.ndarray]:
    """Divide the rows of one column among the names that read it, by the `selector` column.

    A name without a code takes the rows that are marked with that name, or else with its place
    among the names, from 1.
    """
    names, given = list(codes), [code is not None for code in codes.values()]
    if selector is None:
        if len(names) > 1 or any(given):
            wanted = "CMT or ADM" if argument == "doses" else "DVID or YTYPE"
            raise InputError(
                f"{argument}= takes some rows of a column for {listing(names)}, so the table needs "
                f"a column {wanted} that tells the rows apart."
            )
        return {names[0]: rows}
    index, labels, blank = labels_of(table, selector)
    # In NONMEM, compartment 0 is the usual one: the first.
    is_zero = np.array(labels)[index] == "0"
    usual = is_zero & (spelt(selector) == "CMT") & ("0" not in map(str, codes.values()))
    present = [labels[i] for i in np.unique(index[rows & ~blank & ~usual])]
    if len(names) == 1 and not any(given) and len(present) <= 1:
        return {names[0]: rows}
    by_name = bool(set(names) & set(present))
    chosen = {
        name: code if code is not None else name if by_name else place
        for place, (name, code) in enumerate(codes.items(), 1)
    }
    found = {k: rows & rows_with(table, selector, v, index, labels) for k, v in chosen.items()}
    if argument == "doses" and not any(given):
        found[names[0]] |= rows & usual
    left = rows & ~np.any(list(found.values()), axis=0)
    # Measurements may be left out on purpose, but a dose never is.
    if left.any() and (argument == "doses" or not all(given)):
        example = {"doses": "{'depot': {'AMT': 1}, 'central': {'AMT': 2}}"}.get(
            argument, "{'conc': {'DV': 1}, 'effect': {'DV': 2}}"
        )
        raise InputError(
            f"{shown(selector)} has the values {listing(present)} in these rows, but {argument}= "
            f"does not say what {table.place(int(left.argmax()), selector)} is for. Give each its "
            f"name, as in {argument}={example}; or, if all are alike, pass ignore={selector!r}."
        )
    pairs = ", ".join(f"{shown(code)} is {name}" for name, code in chosen.items())
    table.note(f"In {shown(selector)}, {pairs}.")
    return found


def rows_of_outputs(
    table: Table, request: Request, columns: Mapping[str, list[str]]
) -> dict[str, np.ndarray]:
    """Return the rows that an output may read, where it is not all of them."""
    if request.wide:
        return {}
    reserved = Reserved(table, request)
    found: dict[str, np.ndarray] = {}
    selector = reserved.find("DVID") or (reserved.find("CMT") if request.doses else None)
    selector = None if selector and spelt(selector) in ROUTES else selector
    for column in dict.fromkeys(group[0] for group in columns.values()):
        codes = {
            k: request.output_codes.get(k) for k, group in columns.items() if group == [column]
        }
        if request.doses or len(codes) > 1 or set(codes) & set(request.output_codes):
            found |= share_out(table, ~labels_of(table, column)[2], selector, codes, "outputs")
        elif selector and len(set(labels_of(table, selector)[0][~labels_of(table, column)[2]])) > 1:
            table.note(
                f"Check {shown(selector)}: it has several values, and their rows are pooled. To "
                f"take one, write outputs={ {next(iter(codes)): {column: 1}} }."
            )
    return found


def with_censoring(table: Table, request: Request, measured: list[str]) -> dict[str, Any]:
    """Return `censored=`. In a table of doses, CENS counts without being asked for."""
    column = Reserved(table, request).find("CENS")
    if column is None or request.censored or request.wide:
        return request.censored
    if request.doses and len(set(measured)) == 1:
        return dict.fromkeys(request.outputs, column)
    if np.nan_to_num(read_numbers(table, column, strict=False).values).any():
        example = {next(iter(request.outputs)): column}
        table.note(
            f"Check {shown(column)}: it is not used. If it marks limits, pass censored={example}."
        )
    return {}


def other_ends(
    table: Table, request: Request, values: np.ndarray, sides: np.ndarray
) -> np.ndarray | None:
    """Read LIMIT, the other end of the range in which a censored value lies."""
    column = Reserved(table, request).find("LIMIT")
    flagged = request.censored or request.doses
    if column is None or request.wide or not flagged or not sides.any():
        return None
    if column != "LIMIT" and Reserved(table, request).find("CENS") is None:
        return None  # Outside such tables, "limit" is more likely the detection limit itself.
    ends = read_numbers(table, column, strict=False).values[:, None]
    if (~np.isnan(ends[:, 0]) & ~sides.any(axis=1)).any():
        table.note(f"{shown(column)} is used only where a value is censored.")
    ends = np.where(sides != 0, ends, np.nan)
    if (wrong := (sides * (ends - values) <= 0).any(axis=1)).any():
        if not request.doses:
            table.note(f"{shown(column)} is not used: it does not lie beyond the censored values.")
            return None
        raise InputError(
            f"The LIMIT in {table.place(int(wrong.argmax()), column)} must lie beyond the censored "
            "value: below it where CENS is 1, and above it where CENS is -1."
        )
    return None if np.isnan(ends).all() else ends
