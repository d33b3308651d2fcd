"""What can be set when a figure is saved."""

from __future__ import annotations

import numbers
from collections.abc import Mapping
from dataclasses import dataclass, field

from nbrandparam._errors import InputError, require_name, shown
from nbrandparam.data.units import split_heading

COLUMNS = {"single": 85.0, "onehalf": 130.0, "double": 174.0}  # Widths in mm.
FORMATS = ("svg", "pdf", "png")


def _number(value: object, what: str, least: float, most: float) -> None:
    if not isinstance(value, numbers.Real) or not least <= float(value) <= most:
        raise InputError(f"{what} must be from {least:g} to {most:g}, but is {shown(value)}.")


@dataclass(frozen=True)
class Style:
    """The arguments of `savefig`, checked."""

    width: str | float | None = None
    height: float | None = None
    dpi: float = 300
    font_size: float = 8
    xlabel: str | None = None
    ylabel: str | None = None
    labels: Mapping[str, str] = field(default_factory=dict)
    units: Mapping[str, str] = field(default_factory=dict)
    log: str = ""
    titles: bool = True

    def __post_init__(self) -> None:
        if isinstance(self.width, str):
            require_name(self.width, COLUMNS, "a column width")
        elif self.width is not None:
            _number(self.width, "The width, in mm,", 30, 1000)
        if self.height is not None:
            _number(self.height, "The height, in mm,", 20, 2000)
        _number(self.dpi, "dpi", 30, 1200)
        _number(self.font_size, "font_size", 4, 40)
        if self.log not in ("", "x", "y", "xy"):
            raise InputError(f"log must be 'x', 'y' or 'xy', but is {shown(self.log)}.")
        for name in ("labels", "units"):
            if not isinstance(given := getattr(self, name), Mapping):
                raise InputError(f"{name} must be a dict by the present text, not {shown(given)}.")

    def millimetres(self, panels: int) -> float:
        """Return the width: unless it is set, one column for one panel and two for more."""
        width = self.width or ("single" if panels == 1 else "double")
        return COLUMNS[width] if isinstance(width, str) else float(width)

    def text(self, text: str) -> str:
        """Return what stands in place of one of the figure's texts."""
        bare = split_heading(text)[0]  # A label can be named with or without its unit.
        if {text, bare} & {*self.labels, *self.units} == {bare}:
            text = bare
        new = str(self.labels.get(text, text))
        unit = self.units.get(text, self.units.get(new))
        return f"{new} ({unit})" if unit else new
