"""A few controls that confirm what a long table's columns are."""

from __future__ import annotations

from collections.abc import Callable
from typing import Any

import ipywidgets as W

from nbrandparam.data import Table
from nbrandparam.data.columns.design import (
    Design,
    arguments_of,
    guess_design,
    with_groups,
)
from nbrandparam.data.columns.groups import labels_of
from nbrandparam.data.columns.guess import measured_kinds
from nbrandparam.data.names import batch_rank
from nbrandparam.widgets.parts import controls as C

COMPARE, POOL = ("compare",), ("pool",)


class DesignChooser(W.HBox):
    """Shows a guessed design, and reads as the arguments of `Data`."""

    def __init__(
        self, changed: Callable[[], None], respond: Callable[..., Callable[..., None]]
    ) -> None:
        self._changed, self._respond = changed, respond
        self.time, self.measured, self.subject = W.Dropdown(), W.Dropdown(), W.Dropdown()
        self.kind = W.Dropdown()
        self._kind_field = C.field("its kind (DVID)", self.kind, 100)
        self.groups: dict[str, W.Dropdown] = {}
        self.doubt, self._row = "", C.row()
        self._table: Table | None = None
        fields = C.field("time", self.time), C.field("measurement", self.measured)
        super().__init__(
            [*fields, self._kind_field, C.field("individual", self.subject, 190), self._row]
        )
        C.styled(self, "row")
        C.on_change(respond(self._new_columns), self.time, self.measured, self.kind)
        C.on_change(respond(self._new_subject), self.subject)

    def show(self, table: Table, design: Design) -> None:
        """Offer a table's columns, with a design chosen."""
        self._table, self.doubt = table, design.doubt
        C.offer(self.time, table.columns, design.time)
        C.offer(self.measured, table.columns, design.measured)
        C.offer(self.kind, measured_kinds(table) if design.kind else [""], design.kind)
        C.reveal(self._kind_field, design.kind)
        subjects = dict.fromkeys([(), design.subject, *((c,) for c in table.columns)])
        options = [(" within ".join(s[::-1]) or "none: each row is another", s) for s in subjects]
        C.offer(self.subject, options, design.subject)
        self._offer_groups(design)

    def restore(self, table: Table, arguments: dict[str, Any]) -> None:
        """Show what `read` once gave."""
        measured, kind = arguments["outputs"]["y"], ""
        if isinstance(measured, dict):
            ((measured, kind),) = measured.items()
        subject = tuple(arguments.get("subject", ()))
        design = Design(arguments["time"], measured, subject, (), "", kind)
        self.show(table, with_groups(table, design))
        where, compared = arguments.get("where", {}), arguments.get("conditions", ())
        for name, control in self.groups.items():
            usual = COMPARE if name in compared else POOL
            control.value = ("only", where[name]) if name in where else usual

    def _offer_groups(self, design: Design) -> None:
        assert self._table is not None
        old, self.groups = self.groups, {}
        for name in (*design.groups, *design.nested):
            _, labels, _ = labels_of(self._table, name)
            is_batch = name in design.nested or batch_rank(name) is not None
            options: list[tuple[str, tuple[str, ...]]] = [
                ("allow for the batches" if is_batch else "compare the groups", COMPARE),
                ("pool them", POOL),
            ]
            options += [
                (f"only {label}", ("only", label)) for label in sorted(filter(None, labels))
            ]
            self.groups[name] = W.Dropdown()
            C.offer(self.groups[name], options, old[name].value if name in old else COMPARE)
        C.refill(self._row, [C.field(name, control, 160) for name, control in self.groups.items()])
        C.on_change(self._respond(self._changed), *self.groups.values())

    def cautions(self) -> str:
        """Return what the user should check about the present choices."""
        return self.doubt

    def _design(self) -> Design:
        compared = tuple(name for name, control in self.groups.items() if control.value == COMPARE)
        return Design(
            self.time.value, self.measured.value, self.subject.value, compared, "", self.kind.value
        )

    def _new_columns(self) -> None:
        assert self._table is not None
        chosen = self.time.value, self.measured.value, self.kind.value
        self.show(self._table, guess_design(self._table, *chosen))
        self._changed()

    def _new_subject(self) -> None:
        assert self._table is not None
        self.doubt = ""
        self._offer_groups(with_groups(self._table, self._design()))
        self._changed()

    def read(self) -> dict[str, Any]:
        """Return the arguments."""
        assert self._table is not None
        where = {k: c.value[1] for k, c in self.groups.items() if c.value not in (COMPARE, POOL)}
        return arguments_of(self._table, self._design()) | {"where": where or None}
