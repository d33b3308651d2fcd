"""The controls for rows that are means: where each output's SD or SEM is, and its n."""

from __future__ import annotations

from collections.abc import Callable, Collection, Mapping, Sequence

import ipywidgets as W

from nbrandparam._errors import InputError
from nbrandparam.data import Table
from nbrandparam.data.columns.guess import guess_means
from nbrandparam.widgets.parts import controls as C

NONE = ("–", "")


class MeansMapper(W.VBox):
    """Turns choices into the arguments `sd`, `sem` and `n` of `Data`."""

    def __init__(self, changed: Callable[..., None]) -> None:
        self._changed, self._row = changed, C.row()
        self.spreads: dict[str, W.Dropdown] = {}
        self.counts: dict[str, W.Combobox] = {}
        self._fold = C.folded("Means with their SD or SEM", self._row)
        super().__init__([self._fold])

    def show(self, table: Table, outputs: Sequence[str], afresh: bool) -> None:
        """Offer a table's columns for each output, with a guess or the last choices."""
        kinds = [(f"SD in {column}", ("sd", column)) for column in table.columns]
        kinds += [(f"SEM in {column}", ("sem", column)) for column in table.columns]
        chosen = [(self.spreads[k].value, self.counts[k].value) for k in self.spreads]
        if afresh or len(chosen) != len(outputs):
            found = guess_means(table) if len(outputs) == 1 else None
            guess = ((found.kind, found.spread), found.n) if found else ("", "")
            chosen = [guess] * len(outputs)
        self.spreads, self.counts, fields = {}, {}, []
        for name, (spread, count) in zip(outputs, chosen, strict=True):
            self.spreads[name] = W.Dropdown(options=[NONE, *kinds], value=spread)
            self.counts[name] = W.Combobox(
                count, options=table.columns, placeholder="a column, or 8", continuous_update=False
            )
            fields.append(C.field(f"{name} is a mean, with its", self.spreads[name], 190))
            fields.append(C.field("and its n", self.counts[name], 130))
        C.refill(self._row, fields)
        C.reveal(self, outputs)
        C.on_change(self._changed, *self.spreads.values(), *self.counts.values())
        self._unfold()

    def _unfold(self) -> None:
        if any(control.value for control in self.spreads.values()):
            self._fold.selected_index = 0

    def restore(self, arguments: Mapping[str, object]) -> None:
        """Set the controls to some arguments of `Data`."""

        def own(argument: str, output: str) -> str:
            given = arguments.get(argument) or ""
            if isinstance(given, dict):
                given = next(iter(given.values())) if len(self.spreads) == 1 else given.get(output)
            return str(given or "")

        for name, control in self.spreads.items():
            kind = "sem" if own("sem", name) else "sd"
            control.value = (kind, own(kind, name)) if own(kind, name) else ""
            self.counts[name].value = own("n", name)
        self._unfold()

    def read(self, outputs: Collection[str]) -> dict[str, dict[str, str | int]]:
        """Return the arguments for the outputs in use."""
        found: dict[str, dict[str, str | int]] = {"sd": {}, "sem": {}, "n": {}}
        means = [name for name in outputs if self.spreads[name].value]
        for name in outputs if means else ():
            count = self.counts[name].value.strip()
            if name not in means or not count:
                raise InputError(
                    f"Under “Means with their SD or SEM”, {name} needs both its SD or SEM and its "
                    "n, the number of individuals behind each mean."
                )
            kind, column = self.spreads[name].value
            is_number = count.isdecimal() and count not in self.counts[name].options
            found[kind][name], found["n"][name] = column, int(count) if is_number else count
        return found
