"""The folded boxes for a file that is not understood as it is."""

from __future__ import annotations

from collections.abc import Callable
from typing import Any

import ipywidgets as W

from nbrandparam.widgets.parts import controls as C

_EXAMPLES = {
    "sheet": "first",
    "header": "line number",
    "delimiter": "; or \\t",
    "encoding": "cp1252",
    "decimal": ". or ,",
    "missing": "ND; -999",
    "origin": "2024-01-31",
    "time_unit": "days",
    "date_format": "%d/%m/%Y",
}


class ReadingOptions(W.Accordion):
    """A box for each option of `read_table`."""

    def __init__(self, changed: Callable[..., None]) -> None:
        self.boxes = {name: C.text(placeholder=example) for name, example in _EXAMPLES.items()}
        row = C.row(*(C.field(name, box, 96) for name, box in self.boxes.items()))
        super().__init__([row], titles=["Reading options, if the file is not understood"])
        C.on_change(changed, *self.boxes.values())
        self._owner: str | None = None

    def read(self) -> dict[str, Any]:
        """Return the options that are filled in."""
        given: dict[str, Any] = {k: box.value for k, box in self.boxes.items() if box.value}
        if "header" in given:
            given["header"] = int(C.read_number(given["header"], "header (0 for none)")) or False
        if "missing" in given:
            given["missing"] = [mark.strip() for mark in given["missing"].split(";")]
        if "delimiter" in given:
            given["delimiter"] = given["delimiter"].replace("\\t", "\t")
        return given

    def show(self, options: dict[str, Any]) -> None:
        """Fill the boxes with what `read` once gave."""
        for name, box in self.boxes.items():
            option = options.get(name, "")
            option = "; ".join(map(str, option)) if isinstance(option, list) else option
            box.value = "0" if option is False else str(option).replace("\t", "\\t")

    def belong_to(self, name: str) -> bool:
        """Empty the boxes if they were filled in for a file of another name, and say if so."""
        is_other, self._owner = self._owner not in (None, name), name
        if is_other:
            self.show({})
        return is_other

    def unfold_for(self, error: Exception) -> None:
        """Open the boxes if an error's advice names one."""
        if any(f"{name}=" in str(error) for name in self.boxes):
            self.selected_index = 0
