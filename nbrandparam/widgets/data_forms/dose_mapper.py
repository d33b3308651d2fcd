"""The controls for a table in NONMEM's or Monolix's layout: whose doses, and whose rows."""

from __future__ import annotations

from collections.abc import Callable, Mapping, Sequence
from typing import Any

import ipywidgets as W

from nbrandparam._errors import InputError
from nbrandparam.data import Table
from nbrandparam.data.columns.guess import (
    amount_column,
    dose_codes,
    measured_kinds,
    reserved_columns,
)
from nbrandparam.widgets.parts import controls as C

NONE = ("–", "")


class DoseMapper(W.VBox):
    """Turns choices into `doses=`, `ignore=` and the codes in `outputs=`."""

    def __init__(self, changed: Callable[..., None]) -> None:
        self.changed = changed
        self.states: Sequence[str] = ()
        self.column = W.Dropdown(tooltip="The column of the doses' amounts")
        self.ignore = W.SelectMultiple(rows=3, tooltip="Columns that mean something else here")
        self.targets: dict[str, W.Dropdown] = {}  # By the doses' code, or "" if they have none.
        self.codes: dict[str, W.Dropdown] = {}  # By output.
        self._table: Table | None = None
        self._choices, self._code_row = C.row(), C.row()
        self._doses = C.row(C.field("doses", self.column), self._choices)
        self._ignore = C.field("select any to ignore", self.ignore, 140)
        super().__init__([C.row(self._doses, self._code_row, self._ignore)])

        def new_column(_: Any) -> None:
            self._offer_targets(afresh=False)
            changed()

        C.on_change(new_column, self.column, self.ignore)

    def show(
        self, table: Table, outputs: Sequence[str], states: Sequence[str], afresh: bool
    ) -> None:
        """Offer the columns. A column of amounts goes to the first state, until that is changed."""
        reserved = reserved_columns(table)
        self._table, self.states = table, states
        if afresh:
            self.ignore.options = list(reserved.values())
            C.offer(
                self.column, [NONE, *((c, c) for c in table.columns)], amount_column(table) or ""
            )
        self._offer_targets(afresh)
        kinds = measured_kinds(table)
        old = {} if afresh else {name: control.value for name, control in self.codes.items()}
        self.codes = {
            name: W.Dropdown(options=kinds, value=old.get(name, kinds[min(i, len(kinds) - 1)]))
            for i, name in enumerate(outputs if len(kinds) > 1 else ())
        }
        fields = [C.field(f"{reserved['DVID']} of {n}", c, 110) for n, c in self.codes.items()]
        C.refill(self._code_row, fields)
        C.on_change(self.changed, *self.codes.values())
        C.reveal(self._doses, bool(states))
        C.reveal(self._ignore, bool(states and reserved))

    def _offer_targets(self, afresh: bool) -> None:
        old = {} if afresh else {code: control.value for code, control in self.targets.items()}
        self.targets, column = {}, self.column.value
        if self._table is not None and column and self.states:
            for code in dose_codes(self._table, column, self.ignore.value):
                # As in NONMEM, a number is the state's place in the model.
                place = int(code) - 1 if code.isdecimal() else 0
                guess = (
                    code if code in self.states else self.states[min(place, len(self.states) - 1)]
                )
                chosen = old[code] if old.get(code) in self.states else guess
                self.targets[code] = W.Dropdown(options=list(self.states), value=chosen)
        several = len(self.targets) > 1
        fields = [
            C.field(f"{k} goes into" if several else "go into", c) for k, c in self.targets.items()
        ]
        C.refill(self._choices, fields)
        C.on_change(self.changed, *self.targets.values())

    def restore(self, arguments: Mapping[str, Any], outputs: Mapping[str, Any]) -> None:
        """Set the controls to some arguments of `Data`, whose `outputs` have the model's names."""
        doses = arguments.get("doses") or {}
        self.ignore.value = arguments.get("ignore") or ()
        first = next(iter(doses.values()), "" if self.states else self.column.value)
        self.column.value = next(iter(first)) if isinstance(first, dict) else first
        for state, given in doses.items():
            codes = list(given.values()) if isinstance(given, dict) else list(self.targets)[:1]
            if codes and codes[0] in self.targets and state in self.states:
                self.targets[codes[0]].value = state
        for name, control in self.codes.items():
            if isinstance(coded := outputs.get(name), dict):
                C.offer(control, control.options, next(iter(coded.values())))

    def read(self, outputs: Mapping[str, str]) -> dict[str, Any]:
        """Return the arguments, given each output's column."""
        column, doses = self.column.value, dict[str, Any]()
        for code, control in self.targets.items():
            if control.value in doses:
                raise InputError(
                    f"Two kinds of dose go into {control.value!r}. Choose a state for each; or, if "
                    "they are alike, select the column that tells them apart to ignore it."
                )
            doses[control.value] = {column: code} if len(self.targets) > 1 else column
        codes = {} if {c.upper() for c in self.ignore.value} & {"DVID", "YTYPE"} else self.codes
        coded = {k: {v: codes[k].value} if k in codes else v for k, v in outputs.items()}
        return {"doses": doses, "ignore": list(self.ignore.value), "outputs": coded}
