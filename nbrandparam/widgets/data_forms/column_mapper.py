"""The controls that say which columns of a table hold what, and which rows to keep."""

from __future__ import annotations

import os
from collections.abc import Callable, Sequence
from typing import Any

import ipywidgets as W

from nbrandparam._errors import InputError
from nbrandparam.data import Table, guess_columns
from nbrandparam.data.columns.guess import named_like_dose
from nbrandparam.data.reading.choices import Choices, Role
from nbrandparam.data.reading.reading import Reading, read_meaning
from nbrandparam.data.tables.cell_values import matches
from nbrandparam.data.tables.table import HEADING, TABLE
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
        self._guessed: Reading | None = None
        # What the Start tab can say and these controls cannot.
        self._derived: dict[str, str] = {}
        self._ignored: list[str] = []
        self._units: dict[str, str] = {}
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
            C.field("layout", self.shape, 190),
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

        def guess_again() -> None:
            self._guess(list(self.outputs), {"wide": self.shape.value or False})
            self.name_columns(list(self.outputs), list(self.inputs), self.dosing.states, True)

        def reshape(_: Any) -> None:
            quiet.unless(guess_again)()
            changed()

        C.on_change(reshape, self.shape)
        C.on_change(changed, self.time, self.subject, self.groups)
        C.on_change(changed, self.lookup, self.looked_up, self.blanks)

    def forget_plate(self) -> None:
        """Empty the boxes that describe one file's plate."""
        self.lookup.value = self.looked_up.value = self.blanks.value = ""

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
            self._guess(outputs, {})
            self.shape.value = self._guessed.arguments.get("wide", "") if self._guessed else ""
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
            self._offer_guess(guess)
        if self._guessed and not wide and len(outputs) == 1 and not matches(outputs[0], columns):
            guess["outputs"] = dict(
                zip(outputs, self._guessed.having(Role.MEASUREMENT), strict=False)
            )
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

    def _guess(self, outputs: Sequence[str], given: dict[str, Any]) -> None:
        """Read the table as the Start tab would. A column named like an output is that output."""
        assert self.table is not None
        columns = self.table.columns
        named = {name: columns[found[0]] for name in outputs if (found := matches(name, columns))}
        given = given | ({"outputs": named} if named and not given.get("wide") else {})
        try:
            self._guessed = read_meaning(self.table, Choices(given))
        except InputError:
            self._guessed = None

    def _offer_guess(self, by_name: dict[str, Any]) -> None:
        assert self.table is not None
        wide, guessed, columns = self.shape.value, self._guessed, self.table.columns
        arguments = guessed.arguments if guessed else {k: by_name[k] for k in ("time", "subject")}
        C.offer(self.time, [NONE, *((name, name) for name in columns)], arguments.get("time"))
        self._offer_subject(arguments.get("subject"))
        groups = [*guessed.having(Role.GROUP), *guessed.having(Role.BATCH)] if guessed else []
        self.groups.value = [name for name in groups if name in columns]
        self._keep_unshown(arguments if wide else {})

    def _offer_subject(self, given: object) -> None:
        assert self.table is not None
        wide, subject = self.shape.value, given or ""
        followed = [(f"each {'row' if wide == 'times' else 'column'}", True)] * bool(wide)
        options: list[tuple[str, object]] = [NONE, *followed, *((c, c) for c in self.table.columns)]
        if isinstance(subject, list):
            subject = subject[0] if len(subject) == 1 else tuple(subject)
            if isinstance(subject, tuple):
                parts = ("each column" if part is True else part for part in subject[::-1])
                options.append((" within ".join(parts), subject))
        C.offer(self.subject, options, subject)

    def _keep_unshown(self, arguments: dict[str, Any]) -> None:
        assert self.table is not None
        conditions, columns = arguments.get("conditions"), self.table.columns
        pairs = conditions.items() if isinstance(conditions, dict) else ()
        self._derived = {k: v for k, v in pairs if v in (HEADING, TABLE) and v not in columns}
        self._units = dict(arguments.get("units") or {})
        self._ignored = list(arguments.get("ignore") or ()) if arguments.get("wide") else []

    def doubt(self) -> str:
        """Return what the guess could not settle, while the controls still show that guess."""
        guessed = self._guessed if self.table is not None else None
        if guessed is None or not guessed.questions:
            return ""
        shown = [self.time.value, *(control.value for control in self.outputs.values())][:2]
        same = self.shape.value or shown == [
            *guessed.having(Role.TIME),
            *guessed.having(Role.MEASUREMENT),
        ]
        if not same:
            return ""
        question = guessed.questions[0]
        labels = "; ".join(question.listed(lambda answer: answer.label))
        return f"Check the columns. {question.text} {labels}".strip()

    def restore(self, arguments: dict[str, Any]) -> None:
        """Set the controls to some arguments of `Data`, as `read` or the Start tab gives them."""
        assert self.table is not None
        columns, wide = self.table.columns, arguments.get("wide") or ""
        self.shape.value = wide
        self.name_columns(list(self.outputs), list(self.inputs), self.dosing.states, afresh=True)
        self.time.value = arguments.get("time") or ""
        self._offer_subject(arguments.get("subject"))
        self._guessed = None
        self._keep_unshown(arguments)

        outputs = arguments["outputs"] if isinstance(arguments["outputs"], dict) else {}
        if len(outputs) == len(self.outputs) == 1:
            outputs = dict(zip(self.outputs, outputs.values(), strict=True))
        for name, control in self.outputs.items():
            chosen = outputs.get(name, () if wide else "")
            chosen = next(iter(chosen)) if isinstance(chosen, dict) else chosen
            control.value = [c for c in chosen if c in columns] if wide else chosen
        for name, control in self.flags.items():
            flag = (arguments.get("censored") or {}).get(name, "")
            pair = next(iter(flag.items()))[::-1] if isinstance(flag, dict) else (flag, "")
            control.value = pair if flag else ""
        offered = [
            name for name in arguments.get("ignore") or () if name in self.dosing.ignore.options
        ]
        self.dosing.restore(arguments | {"ignore": offered}, outputs)
        self.means.restore(arguments)

        conditions = arguments.get("conditions") or {}
        conditions = conditions if isinstance(conditions, dict) else {c: c for c in conditions}
        for name, control in self.inputs.items():
            control.value = conditions.get(name, control.value)
        others = [name for name in conditions if name not in {*self.inputs, *self._derived}]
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
            "conditions": self._derived
            | {name: name for name in (*groups, *looked_up)}
            | conditions,
            "ignore": self._ignored,
            "units": {k: u for k, u in self._units.items() if k in ("time", *outputs, *conditions)},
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
