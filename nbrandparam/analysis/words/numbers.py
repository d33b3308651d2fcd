"""Rounds an estimate to the precision that its interval supports."""

from __future__ import annotations

import math
from collections.abc import Iterable

from nbrandparam._display import rounded
from nbrandparam.data.units import with_unit

STEPS = 5  # An interval is at least so many steps of the last digit wide.
MOST_DIGITS = 8


def _written(value: float, place: int) -> str:
    """Write a number whose last digit counts 10 to the power `place`."""
    if value == 0:
        return "0"
    short = round(value, -place) + 0.0
    if short and not 1e-4 <= abs(short) < 1e7:
        digits = math.floor(math.log10(abs(short))) - place
        return f"{short:.{max(digits, 0)}e}"
    return f"{short:,.{max(-place, 0)}f}"


def precise(numbers: Iterable[float], null: float = 0.0) -> tuple[str, str, str]:
    """Write an estimate and its two ends.

    An end keeps enough digits to show on which side of the `null` value it lies.
    """
    value, low, high = map(float, numbers)
    if not (math.isfinite(value) and 0 < high - low < math.inf):
        return rounded(value), rounded(low), rounded(high)
    common = math.floor(math.log10((high - low) / STEPS))

    def write(number: float) -> str:
        place = common
        if number and low > 0:  # A wide interval's lower end is far smaller than its width.
            place = min(place, math.floor(math.log10(abs(number))) - (high > 10 * low))
        elif low == 0 and number == high:  # A limit has two digits wherever it is given.
            place = min(place, math.floor(math.log10(high)) - 1)
        while round(number, -place) == null != number and place > common - MOST_DIGITS:
            place -= 1
        return _written(number, place)

    return write(value), write(low), write(high)


def with_range(numbers: Iterable[float], unit: str = "", null: float = 0.0) -> str:
    """Write "6.2 days (5.3 to 7.3)" or "12% (9 to 19%)"."""
    value, ends = in_parts(numbers, unit, null)
    return f"{value} ({ends})"


def in_parts(numbers: Iterable[float], unit: str = "", null: float = 0.0) -> tuple[str, str]:
    """Return an estimate with its unit, and its interval."""
    value, low, high = precise(numbers, null)
    ends = f"{low} to {high}%" if unit == "%" else f"{low} to {high}"
    return with_unit(value, unit), ends
