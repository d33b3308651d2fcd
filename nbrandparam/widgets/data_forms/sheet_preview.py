"""A sheet's first rows with each column's role above it, and the choices that go with the roles."""

from __future__ import annotations

import functools
from collections.abc import Callable
from typing import Any

import ipywidgets as W

from nbrandparam._display import escape
from nbrandparam._errors import listing
from nbrandparam.data import Data
from nbrandparam.data.columns.groups import labels_of
from nbrandparam.data.columns.guess import measured_kinds, named_like_dose
from nbrandparam.data.controls import control_first
from nbrandparam.data.reading.choices import MOST_ANSWERS, Arguments, Choices, Role
from nbrandparam.data.reading.reading import Reading
from nbrandparam.data.reading.wording import LAYOUTS
from nbrandparam.data.tables.cell_values import plain, tidy
from nbrandparam.data.units import tidy_unit
from nbrandparam.data.wording import name_of
from nbrandparam.widgets.parts import controls as C

Respond = Callable[[Callable[[], None]], Callable[..., None]]
MOST_COLUMNS, MOST_MEASURED, MOST_LABELS = 40, 4, 50
_OFFERED = [role for role in Role if role not in (Role.KIND, Role.DETAIL, Role.FILTER)]
# The argument that a click on a role replaces. Only one column can have these.
_SOLE = {Role.TIME: "time", Role.MEASUREMENT: "outputs", Role.INDIVIDUAL: "subject"}
_UNITS = {"time": "such as h", "measurement": "such as mm3", "dose": "such as mg"}


class SheetPreview(W.VBox):
    """Shows a reading. A click changes `choices`, and asks for the reading that follows."""

    def __init__(self, changed: Callable[[], None], respond: Respond) -> None:
        self._changed, self._respond = changed, respond
        self.choices = Choices()
        self._reading: Reading | None = None
        # A column keeps its controls from one reading to the next. A click on one that was being
        # replaced would be lost, and so would the keyboard's place.
        self._cards: dict[str, W.VBox] = {}
        self._filters: dict[str, W.VBox] = {}
        self.roles: dict[str, W.Dropdown] = {}
        self.only: dict[str, W.Dropdown] = {}
        self.answers: dict[str, W.Button] = {}
        self.shape = W.Dropdown(options=[(text, wide or False) for wide, text in LAYOUTS.items()])
        self.kind = W.Dropdown()
        self._kind_field = C.field("kind of measurement", self.kind, 150)
        self._columns, self._groups, self._question = (
            C.styled(W.HBox(), "sheet"),
            C.row(),
            C.stack(),
        )
        afresh = C.button("Guess afresh", respond(lambda: self._choose(Choices())))
        self._more = W.HTML()
        self.units = {name: C.text(placeholder=like) for name, like in _UNITS.items()}
        self._unit_fields = {name: C.field("unit", box, 120) for name, box in self.units.items()}
        C.on_change(respond(self._new_units), *self.units.values())
        fields = self._kind_field, self._groups, *self._unit_fields.values()
        first = C.row(C.field("layout", self.shape, 220), *fields, afresh)
        self._unit_keys: dict[str, str] = {}  # By box, what the data call it.
        super().__init__([self._columns, self._more, first, self._question])
        C.styled(self, "stack")
        C.on_change(respond(self._new_layout), self.shape)
        C.on_change(respond(self._new_kind), self.kind)

    def show(self, reading: Reading) -> None:
        """Fill the controls."""
        self._reading, wide = reading, reading.arguments.get("wide", False)
        self.shape.value = wide
        measured = reading.having(Role.MEASUREMENT)
        hidden = measured[MOST_MEASURED:]
        columns = [column for column in reading.roles if column not in hidden][:MOST_COLUMNS]
        self._cards = {column: self._card(reading, column) for column in columns}
        self.roles = {column: card.children[0] for column, card in self._cards.items()}
        more = [column for column in reading.roles if column not in columns]
        kind = "columns of measurements" if more == hidden else "columns"
        self._more.value = C.markup(f"Further {kind}: {listing(more, 8)}.", "aside")
        C.reveal(self._more, more)
        C.refill(self._columns, list(self._cards.values()))
        coded = [
            entry for entry in _entries(reading.arguments["outputs"]) if isinstance(entry, dict)
        ]
        C.reveal(self._kind_field, coded)
        if coded:
            C.offer(self.kind, measured_kinds(reading.table), coded[0][measured[0]])
        self._show_groups(reading)
        self._show_question(reading)

    def offer_units(self, data: Data) -> None:
        """Show the units that the file or the user gave."""
        doses = ["doses"] if data.doses is not None else named_like_dose(list(data.conditions))
        self._unit_keys = dict(zip(_UNITS, ["time", data.outputs[0], *doses], strict=False))
        for name, field in self._unit_fields.items():
            C.reveal(field, key := self._unit_keys.get(name))
            if key:
                box, label = self.units[name], f"unit of {name_of(data, key)}"
                field.children[0].value = C.markup(label, "caption")
                box.value, box.tooltip = data.units.get(key, ""), label

    def _new_units(self) -> None:
        typed = {key: self.units[name].value.strip() for name, key in self._unit_keys.items()}
        self._answer({"units": {key: tidy_unit(unit) for key, unit in typed.items() if unit}})

    def _new_card(self, column: str) -> W.VBox:
        control = W.Dropdown(tooltip=f"The role of {column}")
        C.on_change(self._respond(lambda: self._new_role(column, control.value)), control)
        return C.styled(W.VBox([control, W.HTML()]), "column")

    def _card(self, reading: Reading, column: str) -> W.VBox:
        card, role = self._cards.get(column) or self._new_card(column), reading.roles[column]
        control, text = card.children
        C.offer(control, [(str(one), one) for one in dict.fromkeys([*_OFFERED, role])], role)
        cells = "".join(
            f"<div>{escape(tidy(plain(cell))[:60]) or '&nbsp;'}</div>"
            for cell in reading.shown.frame[column]
        )
        name = escape(column)
        text.value = f"<div class='rp-cells'><b title='{name}'>{name}</b>{cells}</div>"
        C.mark(card, "unused", role == Role.UNUSED)
        return card

    def _new_filter_field(self, name: str) -> W.VBox:
        control = W.Dropdown()
        C.on_change(self._respond(functools.partial(self._new_filter, name)), control)
        return C.field(name, control, 150)

    def _show_groups(self, reading: Reading) -> None:
        where = self.choices.arguments.get("where", {})
        names = [
            c
            for c in reading.roles
            if c in reading.table.columns and (reading.roles[c] == Role.GROUP or c in where)
        ]
        self._filters = {k: self._filters.get(k) or self._new_filter_field(k) for k in names}
        self.only = {name: field.children[1] for name, field in self._filters.items()}
        for name, control in self.only.items():
            labels = [label for label in labels_of(reading.table, name)[1][:MOST_LABELS] if label]
            kept = where.get(name, ())
            options: list[tuple[str, Any]] = [
                ("all", ()),
                *((f"only {v}", v) for v in control_first(labels)),
            ]
            if isinstance(kept, list):
                options.append((f"only {len(kept)} of them", kept := tuple(kept)))
            C.offer(control, options, kept)
        C.refill(self._groups, list(self._filters.values()))

    def _show_question(self, reading: Reading) -> None:
        self.answers = {}
        if not reading.questions:
            C.refill(self._question, [])
            return
        text, answers = reading.questions[0]
        for label, arguments in answers[:MOST_ANSWERS]:
            answer = self._respond(functools.partial(self._answer, arguments))
            self.answers[label] = C.button(label, answer)
        C.refill(self._question, [W.HTML(C.markup(text, "notice")), C.row(*self.answers.values())])

    def _choose(self, choices: Choices) -> None:
        self.choices = choices
        self._changed()

    def _answer(self, arguments: Arguments) -> None:
        self._choose(self.choices.answered(arguments))

    def _without(self, *names: str) -> Arguments:
        return {name: value for name, value in self.choices.arguments.items() if name not in names}

    def _new_layout(self) -> None:
        tables = {k: v for k, v in self.choices.arguments.items() if k in ("sheet", "table")}
        self._choose(Choices(tables | {"wide": self.shape.value}))

    def _new_kind(self) -> None:
        assert self._reading is not None
        self._answer(
            {"outputs": {"y": {self._reading.having(Role.MEASUREMENT)[0]: self.kind.value}}}
        )

    def _new_filter(self, name: str) -> None:
        kept = self.only[name].value
        where = {k: v for k, v in self.choices.arguments.get("where", {}).items() if k != name}
        if kept != ():
            where[name] = list(kept) if isinstance(kept, tuple) else kept
        self._choose(Choices(self._without("where") | {"where": where}, self.choices.roles))

    def _new_role(self, column: str, role: Role) -> None:
        assert self._reading is not None
        old, wide = self._reading.roles[column], self._reading.arguments.get("wide", False)
        arguments = self._without(
            "conditions", *(_SOLE[one] for one in (old, role) if one in _SOLE)
        )
        arguments["ignore"] = [name for name in arguments.get("ignore", ()) if name != column]
        if {old, role} & {Role.TIME, Role.MEASUREMENT, Role.DOSE}:
            arguments.pop("units", None)  # They were those of other columns.
        if Role.DOSE in (old, role):
            arguments.pop("doses", None)
        if old == Role.INDIVIDUAL:
            arguments["subject"] = bool(wide)
        is_sole = role in _SOLE and not (wide and role == Role.MEASUREMENT)
        roles = {c: own for c, own in self.choices.roles.items() if not (is_sole and own == role)}
        self._choose(Choices(arguments | {"wide": wide}, roles | {column: role}))


def _entries(outputs: object) -> list[object]:
    """Return the entries of an `outputs` argument, which may be a name alone."""
    return list(outputs.values()) if isinstance(outputs, dict) else []
