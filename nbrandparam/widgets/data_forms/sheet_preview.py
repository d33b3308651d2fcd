"""A sheet's first rows with each column's role above it, and the choices that go with the roles."""

from __future__ import annotations

import functools
from collections.abc import Callable
from typing import Any

import ipywidgets as W

from nbrandparam._display import escape
from nbrandparam._errors import listing
from nbrandparam.data.columns.groups import labels_of
from nbrandparam.data.columns.guess import measured_kinds
from nbrandparam.data.controls import control_first
from nbrandparam.data.reading.choices import MOST_ANSWERS, Arguments, Choices, Role
from nbrandparam.data.reading.reading import Reading
from nbrandparam.data.reading.wording import LAYOUTS
from nbrandparam.data.tables.cell_values import plain, tidy
from nbrandparam.widgets.parts import controls as C

Respond = Callable[[Callable[[], None]], Callable[..., None]]
MOST_COLUMNS, MOST_MEASURED, MOST_LABELS = 40, 4, 50
_OFFERED = [role for role in Role if role not in (Role.KIND, Role.DETAIL, Role.FILTER)]
# The argument that a click on a role replaces. Only one column can have these.
_SOLE = {Role.TIME: "time", Role.MEASUREMENT: "outputs", Role.INDIVIDUAL: "subject"}


class SheetPreview(W.VBox):
    """Shows a reading. A click changes `choices`, and asks for the reading that follows."""

    def __init__(self, changed: Callable[[], None], respond: Respond) -> None:
        self._changed, self._respond = changed, respond
        self.choices = Choices()
        self._reading: Reading | None = None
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
        first = C.row(C.field("layout", self.shape, 220), self._kind_field, self._groups, afresh)
        self._more = W.HTML()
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
        self.roles = {column: self._role(column, reading.roles[column]) for column in columns}
        cards = [self._card(reading, column) for column in columns]
        more = [column for column in reading.roles if column not in columns]
        kind = "columns of measurements" if more == hidden else "columns"
        self._more.value = C.markup(f"Further {kind}: {listing(more, 8)}.", "aside")
        C.reveal(self._more, more)
        C.refill(self._columns, cards)
        coded = [
            entry for entry in _entries(reading.arguments["outputs"]) if isinstance(entry, dict)
        ]
        C.reveal(self._kind_field, coded)
        if coded:
            C.offer(self.kind, measured_kinds(reading.table), coded[0][measured[0]])
        self._show_groups(reading)
        self._show_question(reading)

    def _role(self, column: str, role: Role) -> W.Dropdown:
        options = [(str(one), one) for one in dict.fromkeys([*_OFFERED, role])]
        control = W.Dropdown(options=options, value=role, tooltip=f"The role of {column}")
        C.on_change(self._respond(lambda: self._new_role(column, control.value)), control)
        return control

    def _card(self, reading: Reading, column: str) -> W.VBox:
        cells = "".join(
            f"<div>{escape(tidy(plain(cell))[:60]) or '&nbsp;'}</div>"
            for cell in reading.shown.frame[column]
        )
        text = W.HTML(
            f"<div class='rp-cells'><b title='{escape(column)}'>{escape(column)}</b>{cells}</div>"
        )
        is_unused = reading.roles[column] == Role.UNUSED
        return C.styled(W.VBox([self.roles[column], text]), "column", *["unused"] * is_unused)

    def _show_groups(self, reading: Reading) -> None:
        where = self.choices.arguments.get("where", {})
        names = [
            c
            for c in reading.roles
            if c in reading.table.columns and (reading.roles[c] == Role.GROUP or c in where)
        ]
        self.only = {}
        for name in names:
            labels = [label for label in labels_of(reading.table, name)[1][:MOST_LABELS] if label]
            kept = where.get(name, ())
            options: list[tuple[str, Any]] = [
                ("all", ()),
                *((f"only {v}", v) for v in control_first(labels)),
            ]
            if isinstance(kept, list):
                options.append((f"only {len(kept)} of them", kept := tuple(kept)))
            self.only[name] = control = W.Dropdown()
            C.offer(control, options, kept)
            C.on_change(self._respond(functools.partial(self._new_filter, name)), control)
        C.refill(self._groups, [C.field(name, control, 150) for name, control in self.only.items()])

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
