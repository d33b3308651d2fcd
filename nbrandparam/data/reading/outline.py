"""The core of a reading, which says where the times, values and individuals are; and its points.

A reading earns points for smooth curves, for times that look set and values that look measured, and
for fitting names. Readings within `CLOSE` points of the best are put to the user.
"""

from __future__ import annotations

import re
from dataclasses import dataclass, field

import numpy as np

from nbrandparam.data import names
from nbrandparam.data.reading.choices import Answer, Arguments, Question, Role
from nbrandparam.data.reading.sample import Sample, count
from nbrandparam.data.tables import words
from nbrandparam.data.tables.cell_values import looks_numeric

SMOOTH, NAME, FORM = 4.0, 3.0, 1.5  # The most points for each kind of evidence.
CLOSE = 1.0
GOOD = 5.0  # With a fitting form, either a fitting name or half-smooth curves reach it.


@dataclass
class Outline:
    """One way to find the curves in a table. Its `answer` is what tells it from the others."""

    sample: Sample  # With the headings that this layout gives it.
    arguments: Arguments
    roles: dict[str, Role]
    points: float
    answer: Answer
    who: np.ndarray | None = None  # Each row's individual, if it has only one.
    questions: list[Question] = field(default_factory=list)
    notes: list[str] = field(default_factory=list)

    def having(self, role: Role) -> list[str]:
        """Return the columns with a role."""
        return [column for column, own in self.roles.items() if own == role]


def time_name_points(sample: Sample, column: str) -> float:
    """Return what its heading, or the way it is written, says for a column being the x axis."""
    heading = sample.table.heading(column)
    if sample.numbers(column) is None:
        # Beside a column of days, dates are the lesser choice.
        return NAME / 2 if sample.date_forms(column) else NAME
    if words.TIME.fullmatch(heading):
        return NAME
    if names.is_named(names.INDIVIDUAL, heading) or looks_numeric(heading):
        return -NAME
    if names.is_named(names.TIME, heading) or re.fullmatch(r"[tT]( ?[(\[_].*)?", heading):
        return NAME * (0.55 if names.is_named("age", heading) else 0.8)
    if names.is_named(names.AXIS, heading):
        return NAME / 3
    if names.is_named(names.OCCASION, heading):
        return 0.0
    is_other = names.is_design(heading) or names.is_named(names.RECORD, heading)
    return -NAME if is_other or sample.names_rows(column) else 0.0


def time_form_points(times: np.ndarray, who: np.ndarray | None) -> float:
    """Return the points of times that individuals share, and that rise down the rows."""
    known = np.isfinite(times)
    times, own = times[known], np.zeros(known.sum(), int) if who is None else who[known]
    order = np.argsort(own, kind="stable")
    steps = np.diff(times[order])[np.diff(own[order]) == 0]
    rising = (steps > 0).sum() / max((steps != 0).sum(), 1)
    is_even = len(steps) > 2 and count(np.round(steps, 9)) <= len(steps) / 2
    shared = max(min(1.0, 1.5 * (1 - count(times) / len(times))), float(is_even))
    return FORM * (0.7 * shared + 0.3 * max(0.0, 2 * rising - 1)) - FORM * (count(times) < 3)


def value_form_points(values: np.ndarray) -> float:
    """Return the points of values that differ from one another, as measured ones do."""
    known = values[np.isfinite(values)]
    return FORM * min(1.0, count(known) / max(min(len(known) / 2, 20), 1))
