"""The error for bad input, and the checks and phrases that its messages share."""

from __future__ import annotations

import difflib
import math
import numbers
import unicodedata
from collections.abc import Iterable
from typing import Any, TypeVar

T = TypeVar("T")


class InputError(ValueError):
    """Bad input. The message says what was expected, what arrived, where, and what to do."""


def shown(value: object, width: int = 60) -> str:
    """Return the repr of a user's value, short enough for a message."""
    if hasattr(value, "item") and getattr(value, "ndim", None) == 0:
        value = value.item()
    text = repr(value)
    return text if len(text) <= width else text[: width - 1] + "…"


def listing(items: Iterable[object], most: int = 12) -> str:
    """Join the reprs of the first few items."""
    items = list(items)
    text = ", ".join(shown(item) for item in items[:most])
    return text + (f" and {len(items) - most} more" if len(items) > most else "")


def suggest(name: object, known: Iterable[object]) -> str:
    """Return " Did you mean ...?" with the near matches of a name, or nothing."""

    def fold(text: object) -> str:
        return unicodedata.normalize("NFKC", str(text)).casefold().strip()[:100]

    folded: dict[str, list[object]] = {}
    for item in known:
        folded.setdefault(fold(item), []).append(item)
    near = difflib.get_close_matches(fold(name), folded, n=3)
    found = [shown(item) for key in near for item in folded[key]]
    return f" Did you mean {' or '.join(found)}?" if found else ""


def require_name(name: object, known: Iterable[str], what: str) -> str:
    """Return `name` if it is one of `known`; otherwise list what there is."""
    known = list(known)
    if not isinstance(name, str) or name not in known:
        there = f"Choose from {listing(known, 30)}." if known else "There is none to choose from."
        raise InputError(f"{shown(name)} is not {what}.{suggest(name, known)} {there}")
    return name


def require_number(value: Any, what: str) -> float:
    """Return `value` as a finite float."""
    if getattr(value, "ndim", None) == 0:
        value = value.item()
    try:
        if isinstance(value, numbers.Real) and not isinstance(value, bool):  # noqa: SIM102
            if math.isfinite(value):
                return float(value)
    except OverflowError:
        raise InputError(f"{what} must be a finite number, but is too large.") from None
    raise InputError(f"{what} must be a finite number, but got {shown(value)}.")


def require_count(value: Any, what: str, least: int = 1, most: int = 2**62) -> int:
    """Return `value` as a whole number within limits."""
    if isinstance(value, float) and value.is_integer():
        value = int(value)
    if isinstance(value, bool) or not isinstance(value, numbers.Integral) or int(value) < least:
        raise InputError(
            f"{what} must be a whole number of at least {least}, but got {shown(value)}."
        )
    if int(value) > most:
        raise InputError(f"{what} can be at most {most:,}, but got {int(value):,}.")
    return int(value)


def require_dict(value: Any, what: str, example: str) -> dict[Any, Any]:
    """Return an optional mapping, or a pandas object in its place, as a dict."""
    if value is not None and not hasattr(value, "items"):
        raise InputError(f"{what} must be a dict such as {example}, but got {shown(value)}.")
    return {} if value is None else dict(value.items())


def require_chance(value: Any, what: str, example: float) -> float:
    """Return a probability that is neither 0 nor 1."""
    chance = require_number(value, what)
    if not 0 < chance < 1:
        raise InputError(f"{what} must lie between 0 and 1, such as {example}, but got {chance:g}.")
    return chance


def require_level(value: Any) -> float:
    """Return a confidence or credible level."""
    return require_chance(value, "level", 0.95)


def require_type(value: object, kind: type[T], what: str) -> T:
    """Return `value` if it is an instance of one of this package's classes."""
    if not isinstance(value, kind):
        raise InputError(
            f"{what} must be an rp.{kind.__name__}, but got {type(value).__name__} "
            f"{shown(value, 40)}."
        )
    return value
