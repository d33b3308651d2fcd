"""Recognises the control among the names of some groups."""

from __future__ import annotations

import re
from collections.abc import Iterable

_NAMES = (
    "controls?|ctrl|ctl|vehicle|veh|placebo|untreated|mock|sham|dmso|saline|pbs|wt|wild[- ]?type|"
    "none|no (?:drug|treatment)|naive|parental|isotype|scrambled?"
)
_WHOLE = re.compile(f"{_NAMES}|con|cont|baseline", re.IGNORECASE)
_WITHIN = re.compile(rf"(?<![^\W\d_])(?:{_NAMES})(?![^\W\d_])", re.IGNORECASE)
_NO_DOSE = re.compile(r"(?:[^\d]*[\s_=])?0(?:[.,]0*)?\s*(?:[^\W\d]|%|$)[^\d]*")
_ACTIVE = re.compile(r"positive|\bpos\b|\+", re.IGNORECASE)
_NEGATED = re.compile(r"(?:non|un|no|not|without)[-_ ]?(.+)", re.IGNORECASE)
NO_CONTROL = 4


def control_rank(value: str | float, others: Iterable[str | float] = ()) -> int:
    """Return how surely a group is the control: 0 for surely, up to `NO_CONTROL`."""
    if not isinstance(value, str):
        return 0 if value == 0 else NO_CONTROL
    text = value.strip()
    if _WHOLE.fullmatch(text):
        return 0
    if _NO_DOSE.fullmatch(text):
        return 1
    if _WITHIN.search(text):  # "Drug + PBS" and "positive control" are treatments.
        return 3 if _ACTIVE.search(text) else 1
    negated = _NEGATED.fullmatch(text)
    is_opposite = negated and negated[1].casefold() in {str(o).casefold() for o in others}
    return 2 if is_opposite else NO_CONTROL


def control_first(values: Iterable[str | float]) -> list[str | float]:
    """Sort the values of a condition, and then put any control first."""
    ordered = sorted(values)
    control = min(ordered, key=lambda value: control_rank(value, ordered))
    return [control, *(value for value in ordered if value != control)]
