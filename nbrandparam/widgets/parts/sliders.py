"""A slider for one quantity, usable at any magnitude."""

from __future__ import annotations

import math
from collections.abc import Callable

import ipywidgets as W

from nbrandparam._errors import InputError
from nbrandparam.population.quantity import Quantity
from nbrandparam.widgets.parts import controls as C

STEPS = 200


class QuantitySlider(W.HBox):
    """The slider only has positions; the box has the value, and typing in it moves the range."""

    def __init__(
        self,
        quantity: Quantity,
        label_width: int,
        respond: Callable[[Callable[[], None]], Callable[..., None]],
        moved: Callable[[], None],
    ) -> None:
        self.quantity, self._moved = quantity, moved
        self.slider = C.styled(
            W.IntSlider(min=0, max=STEPS, readout=False, tooltip=quantity.name), "grow"
        )
        self.box = C.sized(C.text(tooltip=f"value of {quantity.name}"), 84)
        super().__init__([C.caption(quantity.name, label_width), self.slider, self.box])
        C.styled(self, "line")
        self.show(quantity.start)
        C.on_change(respond(self._slid), self.slider)
        C.on_change(respond(self._typed), self.box)

    def show(self, value: float) -> None:
        """Take a value, and centre the range on it."""
        q, self.value = self.quantity, value
        located = q.role in ("location", "median", "tails")
        self._log = located and q.low * q.high > 0 and value * q.low > 0
        size = abs(value) or q.unit
        if self._log:
            self._ends = sorted((value / 3, value * 3))
        elif located:
            self._ends = [value - 3 * max(size, q.unit), value + 3 * max(size, q.unit)]
        else:
            self._ends = [0, 4 * size] if q.role == "spread" else [q.low, q.high]
        low, high = self._ends = [
            min(max(self._ends[0], q.low), value),
            max(min(self._ends[1], q.high), value),
        ]
        share = (
            math.log(value / low) / math.log(high / low)
            if self._log
            else (value - low) / (high - low)
        )
        self.slider.value = round(STEPS * share)
        self.box.value = f"{value:.6g}"

    def _slid(self) -> None:
        (low, high), share = self._ends, self.slider.value / STEPS
        value = low * (high / low) ** share if self._log else low + (high - low) * share
        self.value = min(max(float(f"{value:.6g}"), low), high)
        self._moved()
        self.box.value = f"{self.value:.6g}"

    def _typed(self) -> None:
        q = self.quantity
        value = C.read_number(self.box.value, q.name)
        if not q.low <= value <= q.high:
            raise InputError(
                f"{q.name} must lie within its bounds, {q.low:g} to {q.high:g}. Change its start "
                "or bounds in the Model tab."
            )
        self.show(value)
        self._moved()
