"""The arguments that say which columns hold what."""

from __future__ import annotations

from collections.abc import Mapping
from typing import Any

import numpy as np
import pandas as pd

from nbrandparam._errors import InputError, listing, require_name, shown
from nbrandparam.data.columns.means import MeansRequest
from nbrandparam.data.tables.cell_values import as_list, plain, tidy
from nbrandparam.data.tables.choosing import Wanted
from nbrandparam.data.tables.table import HEADING, TABLE


class Request:
    """The column arguments of `Data`, checked as far as is possible without the table."""

    def __init__(
        self,
        time: Any,
        outputs: Any,
        subject: Any,
        conditions: Any,
        censored: Any,
        where: Any,
        wide: Any,
        blank: Any = None,
        has_lookup: bool = False,
        doses: Any = None,
        ignore: Any = None,
        means: MeansRequest | None = None,
        units: Any = None,
    ) -> None:
        self.units = _mapping(units, "units", '{"Volume": "mm³"}')
        for column, unit in self.units.items():
            if not isinstance(unit, str):
                raise InputError(f"The unit of {shown(column)} must be text, not {shown(unit)}.")
        self.blank, self.has_lookup = blank, has_lookup
        self.time = time
        self.wide = wide if wide is None else require_name(wide, ("replicates", "times"), "a wide=")
        self.conditions = _named(conditions, "conditions")
        self.censored = _mapping(censored, "censored", '{"output": "column of flags"}')
        self.where = _mapping(where, "where", '{"column": value}')
        parts = [] if subject is None else as_list(subject)
        self.by_layout = any(part is True for part in parts)
        self.subject = [part for part in parts if not isinstance(part, bool)]
        columns, self.output_codes = _with_codes(_named(outputs, "outputs"), "outputs")
        self.outputs = {name: as_list(column) for name, column in columns.items()}
        self.doses, self.dose_codes = _with_codes(_named(doses, "doses"), "doses")
        self.ignore = [] if ignore is None else as_list(ignore)
        # One bare name in a wide layout stands for all the columns that have no other use.
        self.takes_rest = bool(wide) and isinstance(outputs, str)

        if not self.outputs or not all(self.outputs.values()):
            raise InputError(
                "outputs must give the column of each model output, as in "
                f'outputs={{"radius": "R"}}, but got {shown(outputs)}.'
            )
        for name in self.censored:
            require_name(name, self.outputs, "one of outputs=, as censored= requires")
        sizes = [len(columns) for columns in self.outputs.values()]
        if not wide and (max(sizes) > 1 or self.by_layout or isinstance(time, list | tuple)):
            raise InputError(
                "Several columns for an output, a list of times and subject=True belong to wide "
                'layouts. Pass wide="replicates" for a column per replicate, or wide="times" for '
                "a column per time."
            )
        if wide and not isinstance(outputs, str | Mapping):
            raise InputError(
                f"In a wide layout, outputs gives the columns under the output's name, as in "
                f'outputs={{"radius": {shown(outputs)}}}, or is that name alone.'
            )
        if len(set(sizes)) > 1:
            raise InputError(
                f"The outputs' columns are paired in order, so each needs as many, but "
                f"{listing(self.outputs)} have {listing(sizes)}."
            )
        if (self.doses or self.output_codes) and (wide or blank is not None):
            raise InputError(
                "doses=, and outputs that share a column, need the long layout and no blank=."
            )
        self.means = means.by_output(list(self.outputs)) if means else {}
        if self.means and (wide or blank is not None or self.doses or self.output_codes):
            raise InputError("sd=, sem= and n= need the long layout, without doses= or blank=.")
        if wide and self.censored:
            raise InputError(
                "censored= needs the long layout. In a wide one, write the limits in the cells, "
                "as in <0.1 or >100."
            )

    @property
    def grouping(self) -> list[str]:
        """The names of the columns that sort or select rows."""
        blank = self.blank if isinstance(self.blank, Mapping) else ()
        return [tidy(plain(name)) for name in (*self.conditions.values(), *self.where, *blank)]

    @property
    def wanted(self) -> Wanted:
        """What the table must have."""
        if self.wide == "times" or self.time is None:
            return Wanted(
                self.headings, self.wide == "times" and self.time is None and self.takes_rest
            )
        return Wanted(self.headings, time=tidy(plain(self.time)))

    @property
    def headings(self) -> list[str]:
        """The headings that the table must have."""
        own = [name for name in self.grouping if name not in (HEADING, TABLE)]
        names = [*self.subject, *self.doses.values(), *([] if self.has_lookup else own)]
        if self.wide != "times" and self.time is not None:
            names.append(self.time)
        if not self.takes_rest:
            names += [column for columns in self.outputs.values() for column in columns]
        names += [name for own in self.means.values() for name in own[:2] if isinstance(name, str)]
        return [tidy(plain(name)) for name in names]

    @property
    def words(self) -> list[str]:
        """Other text that the table must have."""
        return [v for given in self.where.values() for v in as_list(given) if isinstance(v, str)]


def _named(given: Any, argument: str) -> dict[str, Any]:
    if given is None:
        return {}
    names = as_list(given)
    if not all(isinstance(name, str) for name in names) or len(set(names)) < len(names):
        raise InputError(
            f'{argument} must be a name, a list of different names or a dict {{"name": "column"}}, '
            f"but got {shown(given)}."
        )
    return dict(given) if isinstance(given, Mapping) else {name: name for name in names}


def _with_codes(given: dict[str, Any], argument: str) -> tuple[dict[str, Any], dict[str, Any]]:
    """Take apart entries such as {"conc": {"DV": 1}}, into columns and the codes of their rows."""
    columns, codes = dict(given), {}
    for name, entry in given.items():
        if isinstance(entry, Mapping):
            if len(entry) != 1:
                raise InputError(
                    f"In {argument}=, {name!r} needs one column with the code of its rows, as in "
                    f"{{'DV': 1}}, but got {shown(entry)}."
                )
            ((columns[name], codes[name]),) = entry.items()
    return columns, codes


def _mapping(given: Any, argument: str, example: str) -> dict[Any, Any]:
    if given is not None and not isinstance(given, Mapping):
        raise InputError(f"{argument} must be a dict, {example}, but got {shown(given)}.")
    return dict(given or {})


def non_default(**arguments: Any) -> dict[str, Any]:
    """Return the arguments that are not at their default."""
    return {name: value for name, value in arguments.items() if value is not None}


def literal(value: Any) -> Any:
    """Copy an argument into built-in types, so that its repr is code and it fits in JSON."""
    if isinstance(value, Mapping):
        return {literal(key): literal(item) for key, item in value.items()}
    if pd.api.types.is_list_like(value):
        return [literal(item) for item in value]
    if isinstance(value, np.number | np.bool_):
        return value.item()
    return value if value is None or isinstance(value, int) else plain(value)
