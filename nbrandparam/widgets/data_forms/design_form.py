"""The controls of an experimental design: when to measure, and how many individuals."""

from __future__ import annotations

import re
from collections.abc import Callable, Sequence
from typing import Any

import ipywidgets as W
import numpy as np

from nbrandparam._errors import InputError, require_count, shown
from nbrandparam.population.population import flat_of
from nbrandparam.widgets.parts import controls as C
from nbrandparam.widgets.state.state import State

MOST_LISTED = 8


class DesignForm(W.HBox):
    """Reads as the arguments of `simulate`."""

    def __init__(self, n: int = 10, changed: Callable[..., None] | None = None) -> None:
        self.times = C.text(tooltip="Such as 0, 2, 4 or first:last:step")
        self.n = C.text(str(n), tooltip="One number; or for snapshots, one for each time")
        self.series = C.checkbox("same individuals")
        self.conditions = C.text(placeholder="dose = 0, 1, 10")
        self._conditions_field = C.field("conditions", self.conditions, 160)
        times, count = (
            C.field("times", self.times, 240),
            C.field("individuals per time", self.n, 120),
        )
        self.doses = C.text(
            placeholder="depot: amount = 100, interval = 12, additional = 3",
            tooltip="Doses, with ; between them",
        )
        self._doses_field = C.field("doses", self.doses, 340)
        self._dosed = self._needs_doses = False
        super().__init__([times, count, self._conditions_field, self._doses_field, self.series])
        C.styled(self, "row")
        if changed:
            C.on_change(changed, self.times, self.n, self.series, self.conditions, self.doses)

    def follow(self, state: State) -> None:
        """Suggest the data's times, and ask for conditions only if the model has any."""
        model, population = state.model, state.population
        first = (model.t0 or 0.0) if model else 0.0
        suggested = f"{first:g}:{first + 14:g}:2"
        if state.data is not None and len(seen := np.unique(state.data.times)) <= 20:
            suggested = ", ".join(map(C.number_text, seen))
        self.times.placeholder = suggested  # Once: any change redraws the box, and wipes typing.
        self._asks = (
            model is not None
            and population is not None
            and (
                len(population) < len(model.parameters)
                or any(q.by for q in flat_of(population).quantities)
            )
        )
        C.reveal(self._conditions_field, self._asks)
        self._dosed = model is not None and bool(model.states)
        C.reveal(self._doses_field, self._dosed)
        self._needs_doses = state.data is not None and state.data.doses is not None

    def read(self) -> dict[str, Any]:
        """Return the design. Empty times mean the suggested ones."""
        what = "The number of individuals"
        counts = [require_count(C.read_number(n, what), what) for n in self.n.value.split(",")]
        design: dict[str, Any] = {
            "times": C.read_times(self.times.value.strip() or self.times.placeholder),
            "n": counts[0] if len(counts) == 1 else counts,
        }
        if self._asks and (conditions := C.read_conditions(self.conditions.value)):
            design["conditions"] = conditions
        if self._dosed and (doses := read_doses(self.doses.value)):
            design["doses"] = doses
        elif self._needs_doses:
            raise InputError("The data have doses, so type the design's too, or an amount of 0.")
        return design | ({"series": True} if self.series.value else {})

    def write(self, times: Sequence[float], n: int | Sequence[int]) -> None:
        """Show other times and numbers."""
        self.times.value = ", ".join(map(C.number_text, times))
        self.n.value = ", ".join(map(str, np.atleast_1d(n)))

    def copy_of(self, other: DesignForm) -> None:
        """Take another form's entries."""
        for name in ("times", "n", "series", "conditions", "doses"):
            getattr(self, name).value = getattr(other, name).value

    def label(self) -> str:
        """Name the design by what it is."""
        design = self.read()
        times = [f"{time:g}" for time in design["times"]]
        if len(times) > MOST_LISTED:
            times = [f"{len(times)} times from {times[0]} to {times[-1]}"]
        who = "followed at" if design.get("series") else "at each of"
        parts = [f"{'/'.join(map(str, np.atleast_1d(design['n'])))} {who} {', '.join(times)}"]
        boxes = {"conditions": self.conditions, "doses": self.doses}
        return "; ".join(parts + [box.value.strip() for k, box in boxes.items() if k in design])


def read_doses(typed: str) -> dict[str, dict[str, list[float]]]:
    """Read "depot: amount = 100; depot: time = 12, amount = 50" as `simulate` takes doses."""
    doses: dict[str, list[dict[str, float]]] = {}
    for part in filter(str.strip, re.split(r"[;\n]", typed)):
        state, colon, rest = part.partition(":")
        if not colon:
            raise InputError(f"Expected doses like 'depot: amount = 100', but got {shown(part)}.")
        given = C.read_assignments(rest.replace(",", ";"), "depot: amount = 100, time = 0")
        dose = {name: C.read_number(text, f"A dose's {name}") for name, text in given.items()}
        doses.setdefault(state.strip(), []).append(dose)
    return {
        state: {name: [dose.get(name, 0.0) for dose in own] for dose in own for name in dose}
        for state, own in doses.items()
    }
