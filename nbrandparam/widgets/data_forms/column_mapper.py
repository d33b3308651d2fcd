"""The controls that say which columns of a table hold what, and which rows to keep."""

from __future__ import annotations

import contextlib
import os
from collections.abc import Callable, Sequence
from typing import Any

import ipywidgets as W

from nbrandparam._errors import InputError
from nbrandparam.data import Table, guess_columns
from nbrandparam.data.columns.design import guess_design
from nbrandparam.data.columns.guess import guess_layout, guess_means, named_like_dose
from nbrandparam.data.tables.cell_values import matches
from nbrandparam.widgets.data_forms.dose_mapper import DoseMapper
from nbrandparam.widgets.data_forms.means_mapper import MeansMapper
from nbrandparam.widgets.parts import controls as C

NONE = ("–", "")
MOST_LEVELS = 500
_LAYOUTS = [
    ("row per measurement", ""),
    ("column per replicate", "replicates"),
    ("column per time", "times"),
]


class _Filter(W.HBox):
    def __init__(self, mapper: ColumnMapper, table: Table) -> None:
        self.column = W.Dropdown(options=[NONE, *((c, c) for c in table.columns)])
        self.values = W.SelectMultiple(rows=3)

        self._table = table

        def remove(_: Any) -> None:
            C.refill(mapper.filters, [f for f in mapper.filters.children if f is not self])
            mapper.changed()

        C.on_change(mapper.quiet.unless(self._list_values), self.column)
        C.on_change(mapper.changed, self.column, self.values)
        choice = C.stack(C.field("keep rows where", self.column), C.button("Remove", remove))
        super().__init__([choice, C.field("is one of", self.values, 110)])
        C.styled(self, "line")

    def _list_values(self) -> None:
        cells = self._table.distinct(self.column.value)[1] if self.column.value else []
        cells = [cell for cell in cells[:MOST_LEVELS] if cell not in (None, "")]
        self.values.options = [(_label(cell), cell) for cell in cells]

    def restore(self, column: str, kept: object) -> None:
        """Choose a column and some of its values."""
        self.column.value = column
        self._list_values()
        labels = set(map(_label, _as_list(kept)))
        self.values.value = [cell for label, cell in self.values.options if label in labels]


class ColumnMapper(W.VBox):
    """Turns choices into the column arguments of `Data`."""

    def __init__(self, changed: Callable[..., None], quiet: C.Quiet) -> None:
        self.changed, self.quiet = changed, quiet
        self.table: Table | None = None
        self.shape = W.Dropdown(options=_LAYOUTS)
        self.time, self.subject = W.Dropdown(), W.Dropdown()
        self.groups = W.SelectMultiple(rows=3, tooltip="Conditions by which estimates can differ")
        self.lookup, self.looked_up = (
            C.text(placeholder="map.csv"),
            C.text(placeholder="Strain; Dose"),
        )
        self.blanks = C.text(placeholder="H11; H12")
        self.outputs: dict[str, Any] = {}
        self.flags: dict[str, W.Dropdown] = {}
        self.inputs: dict[str, W.Dropdown] = {}
        self.dosing, self.means = DoseMapper(changed), MeansMapper(changed)
        self.named, self.limits, self.filters = C.row(), C.row(), C.row()
        self.add = C.button("Add a filter", self._add_filter)
        self._time_field = C.field("time", self.time)
        first = C.row(
            C.field("layout", self.shape, 170),
            self._time_field,
            self.named,
            C.field("subject, for time series", self.subject, 150),
        )
        more = C.row(C.field("group by", self.groups, 170), self.limits)
        plate = C.row(
            C.field("path of a plate map or list", self.lookup, 260),
            C.field("its conditions", self.looked_up, 170),
            C.field("blank wells to subtract", self.blanks, 170),
        )
        super().__init__(
            [
                first,
                self.dosing,
                self.means,
                C.row(self.filters, self.add),
                C.folded("Groups and detection limits", more),
                C.folded("Plate map and blanks", plate),
            ]
        )
        C.styled(self, "stack")

        def reshape(_: Any) -> None:
            quiet.unless(
                lambda: self.name_columns(
                    list(self.outputs), list(self.inputs), self.dosing.states, True
                )
            )()
            changed()

        C.on_change(reshape, self.shape)
        C.on_change(changed, self.time, self.subject, self.groups)
        C.on_change(changed, self.lookup, self.looked_up, self.blanks)

    def _add_filter(self, _: Any) -> None:
        if self.table is not None:
            self.filters.children += (_Filter(self, self.table),)

    def show(
        self,
        table: Table,
        outputs: Sequence[str],
        inputs: Sequence[str],
        states: Sequence[str] = (),
    ) -> None:
        """Offer a table's columns. Choices are kept if it has the same ones as the last."""
        same = self.table is not None and self.table.columns == table.columns
        self.table = table
        if not same:
            C.refill(self.filters, [])
            self.groups.options = list(table.columns)
            self.shape.value = guess_layout(table)
        self.name_columns(outputs, inputs, states, afresh=not same)

    def name_columns(
        self, outputs: Sequence[str], inputs: Sequence[str], states: Sequence[str], afresh: bool
    ) -> None:
        """Make a chooser for each output and input of the model, guessing where one is new."""
        assert self.table is not None
        columns, wide = self.table.columns, self.shape.value
        options = [NONE, *((name, name) for name in columns)]
        guess = guess_columns(self.table, outputs)
        if afresh:
            C.offer(self.time, options, guess["time"])
            followed = [(f"each {'row' if wide == 'times' else 'column'}", True)] * bool(wide)
            # A well is followed through time; other wide tables may hold either kind of data.
            subject = wide == guess_layout(self.table) if wide else self._subject(guess["subject"])
            C.offer(self.subject, options[:1] + followed + options[1:], subject)
        C.reveal(self._time_field, wide != "times")
        old = {} if afresh else {n: c.value for n, c in (self.outputs | self.inputs).items()}
        if not afresh and len(outputs) == len(self.outputs):  # Outputs that were only renamed.
            old = dict(zip(outputs, (c.value for c in self.outputs.values()), strict=True)) | old
        old_flags = {} if afresh else {name: c.value for name, c in self.flags.items()}

        self.outputs = {}
        for name in outputs:
            if wide:
                self.outputs[name] = W.SelectMultiple(
                    options=columns, value=old.get(name, ()), rows=4
                )
            else:
                chosen = old.get(name, guess["outputs"].get(name, ""))
                self.outputs[name] = W.Dropdown(options=options, value=chosen)
        alike = {name: column_for(name, columns) for name in inputs}
        self.inputs = {n: W.Dropdown(options=options, value=old.get(n, alike[n])) for n in inputs}
        sides = [(f"{name}: {say}", (name, side)) for name in columns for say, side in _SIDES]
        self.flags = {
            name: W.Dropdown(options=[NONE, *sides], value=old_flags.get(name, ""))
            for name in ([] if wide else outputs)
        }
        self.dosing.show(self.table, [] if wide else outputs, [] if wide else states, afresh)
        self.means.show(self.table, [] if wide else outputs, afresh)
        fields = [C.field(f"output {name}", control) for name, control in self.outputs.items()]
        C.refill(self.named, fields + [C.field(f"input {n}", c) for n, c in self.inputs.items()])
        C.refill(
            self.limits, [C.field(f"{n} is censored by", c, 220) for n, c in self.flags.items()]
        )
        C.on_change(
            self.changed, *self.outputs.values(), *self.inputs.values(), *self.flags.values()
        )

    def _subject(self, named: str | None) -> str | None:
        """Return the column that follows individuals, by its name or else by its values."""
        assert self.table is not None
        if guess_means(self.table):
            return None
        with contextlib.suppress(InputError):
            found = guess_design(self.table).subject
            return named or (found[0] if len(found) == 1 else None)
        return named

    def restore(self, arguments: dict[str, Any]) -> None:
        """Set the controls to some arguments of `Data`, as `read` or the Start tab gives them."""
        assert self.table is not None
        columns, wide = self.table.columns, arguments.get("wide") or ""
        self.shape.value = wide
        self.name_columns(list(self.outputs), list(self.inputs), self.dosing.states, afresh=True)
        self.time.value = arguments.get("time") or ""
        subject, options = arguments.get("subject") or "", list(self.subject.options)
        if isinstance(subject, list):
            subject = subject[0] if len(subject) == 1 else tuple(subject)
            options += [(" within ".join(subject[::-1]), subject)] * isinstance(subject, tuple)
        C.offer(self.subject, options, subject)

        outputs = arguments["outputs"] if isinstance(arguments["outputs"], dict) else {}
        if len(outputs) == len(self.outputs) == 1:
            outputs = dict(zip(self.outputs, outputs.values(), strict=True))
        for name, control in self.outputs.items():
            chosen = outputs.get(name, () if wide else "")
            control.value = next(iter(chosen)) if isinstance(chosen, dict) else chosen
        for name, control in self.flags.items():
            flag = (arguments.get("censored") or {}).get(name, "")
            pair = next(iter(flag.items()))[::-1] if isinstance(flag, dict) else (flag, "")
            control.value = pair if flag else ""
        self.dosing.restore(arguments, outputs)
        self.means.restore(arguments)

        conditions = arguments.get("conditions") or {}
        conditions = conditions if isinstance(conditions, dict) else {c: c for c in conditions}
        for name, control in self.inputs.items():
            control.value = conditions.get(name, control.value)
        others = [name for name in conditions if name not in self.inputs]
        self.groups.value = [name for name in others if name in columns]
        self.looked_up.value = "; ".join(name for name in others if name not in columns)
        self.lookup.value = arguments.get("lookup") or ""
        self.blanks.value = "; ".join(arguments.get("blank") or ())
        filters = []
        for column, kept in (arguments.get("where") or {}).items():
            filters.append(_Filter(self, self.table))
            filters[-1].restore(column, kept)
        C.refill(self.filters, filters)

    def read(self) -> dict[str, Any]:
        """Return the arguments that differ from their defaults."""
        wide = self.shape.value
        outputs: Any = {
            n: list(c.value) if wide else c.value for n, c in self.outputs.items() if c.value
        }
        if not outputs and wide and len(self.outputs) == 1:
            outputs = next(iter(self.outputs))  # All the columns that have no other use.
        if not outputs or (wide != "times" and not self.time.value):
            raise InputError("Choose the column of the time, and of at least one output.")
        where: dict[str, Any] = {}
        for chosen in self.filters.children:
            column, values = chosen.column.value, list(chosen.values.value)
            if column in where and values:
                raise InputError(f"Two filters use {column!r}. Select several values in one.")
            where |= {column: values[0] if len(values) == 1 else values} if values else {}
        conditions = {name: c.value for name, c in self.inputs.items() if c.value}
        groups = [name for name in self.groups.value if name not in conditions.values()]
        flags = {name: c.value for name, c in self.flags.items() if c.value}
        lookup = self.lookup.value.strip().strip("\"'")
        looked_up = _listed(self.looked_up.value) if lookup else []
        arguments = {
            "time": wide != "times" and self.time.value,
            "outputs": outputs,
            "subject": list(subject)
            if isinstance(subject := self.subject.value, tuple)
            else subject,
            "conditions": {name: name for name in (*groups, *looked_up)} | conditions,
            "lookup": looked_up and os.path.abspath(os.path.expanduser(lookup)),
            "blank": _listed(self.blanks.value),
            "censored": {
                n: {side: column} if side else column for n, (column, side) in flags.items()
            },
            "where": where,
            "wide": wide,
        }
        arguments |= {} if wide else self.dosing.read(outputs) | self.means.read(outputs)
        return {name: value for name, value in arguments.items() if value}


def column_for(name: str, columns: Sequence[str]) -> str:
    """Return the column that is named like an input, if there is one."""
    found = [columns[i] for i in matches(name, columns)]
    return next(iter(found or named_like_dose(columns) * (name == "Dose")), "")


def _label(cell: object) -> str:
    return str(cell).removesuffix(".0")


def _as_list(given: object) -> list[object]:
    return given if isinstance(given, list) else [given]


def _listed(text: str) -> list[str]:
    return [part.strip() for part in text.split(";") if part.strip()]


_SIDES = (("says below or above", ""), ("1 is below", "below"), ("1 is above", "above"))
