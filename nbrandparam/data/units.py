"""Finds the unit in a heading, and writes the units of rates and ratios.

Units are only ever words: no number is converted because of one.
"""

from __future__ import annotations

import re
from collections import Counter
from collections.abc import Mapping

from nbrandparam.data.tables.words import UNITS

_TIMES = {name.removesuffix("s"): spellings for name, spellings in UNITS.items()} | {
    "month": "mo|months?",
    "year": "y|yrs?|years?",
}
_SINCE_INFECTION = {"dpi": "day", "hpi": "hour"}
_BASE = (
    r"[fpnuµμmcdk]?(?:mol|g|[lL]|m|M|s|U|IU|V|A|Pa|Gy|Da|Bq|Ci)|cc|min|h|hrs?|d|ft|in|lbs?|°C|ppm|"
    r"%|(?i:a\.?u\.?|r[fl]u|mfi|od ?\d*|[cp]fu|cpm|px|pixels?|photons?|cells?|copies|counts?|well|"
    r"grams?|microns?|(?:sec(?:ond)?|minute|hour|day|w(?:ee)?k|month|y(?:ea)?r)s?)"
)
_FACTOR = rf"(?:{_BASE})(?:\^?-?[1-3]|[⁻¹²³]+)?"
_UNIT = re.compile(rf"(?:1/)?{_FACTOR}(?: ?(?:[/·*]| per ) ?{_FACTOR}| {_FACTOR})*")
# A single letter after an underscore is as likely to be a label, as in "size_L".
_AT_THE_END = re.compile(
    r"\s*(?:\((?P<a>[^()]+)\)|\[(?P<b>[^\[\]]+)\]|(?:_|, | in )(?P<c>\S\S+|[hsg]))$"
)
_SMALL = str.maketrans("23", "²³")


def tidy_unit(unit: str) -> str:
    """Write "(mm^3)" as "mm³", and "um" as "µm"."""
    unit = unit.strip()
    if unit[:1] + unit[-1:] in ("()", "[]"):
        unit = unit[1:-1].strip()
    unit = re.sub(r"(?<=m)\^?([23])\b", lambda found: found[1].translate(_SMALL), unit)
    return re.sub(r"\bu(?=(?:m|g|[lL]|M|mol)(?![a-z]))", "µ", unit)


def split_heading(heading: str) -> tuple[str, str]:
    """Return "Volume" and "mm³" for "Volume (mm3)". What is no known unit stays in the name."""
    name, unit = heading, ""
    while len(name) < 200 and (found := _last_part(name)) and _UNIT.fullmatch(found[1]):
        name, unit = found[0], unit or tidy_unit(found[1])
    return name, unit


def _last_part(heading: str) -> tuple[str, str] | None:
    for start in range(len(heading) - 1, 0, -1):
        if (found := _AT_THE_END.match(heading, start)) and heading[:start].strip():
            return heading[:start].strip(), (found["a"] or found["b"] or found["c"]).strip()
    return None


def unit_of_time(word: str) -> str:
    """Return "day" for any of its spellings, and so on; nothing for any other word."""
    if word in ("m", "M"):  # As likely to be metres, or molar.
        return ""
    for unit, spellings in _TIMES.items():
        if re.fullmatch(spellings, word, re.IGNORECASE):
            return unit
    return _SINCE_INFECTION.get(word.lower(), "")


def unit_of_axis(heading: str) -> str:
    """Return the unit of the times. A heading such as "Study day" is its own unit."""
    name, unit = split_heading(heading)
    if unit:
        return unit
    words = [word for word in re.findall(r"[^\W\d_]+", name) if len(word) > 2]
    named = {unit for word in words if (unit := unit_of_time(word))}
    return named.pop() if len(named) == 1 and "time of" not in name.lower() else ""


def with_unit(number: str, unit: str) -> str:
    """Write "6.2 days", "12%" or "0.3 per hour"."""
    if time := unit_of_time(unit):
        return f"{number} {time}" if number == "1" else f"{number} {time}s"
    return f"{number}{unit}" if unit in ("", "%") else f"{number} {unit}"


def composed(formula: str, units: Mapping[str, str]) -> str:
    """Return the unit of a formula such as "dose/y/time"; nothing if it needs an unknown."""
    if formula in units:
        return units[formula]
    powers: Counter[str] = Counter()
    for sign, name in re.findall(r"([/*]?)([a-z]+)", formula):
        if not units.get(name):
            return ""
        for place, factor in enumerate(units[name].split("/")):
            factor = unit_of_time(factor.strip()) or factor.strip()
            powers[factor] += -1 if (sign == "/") != (place > 0) else 1
    del powers["1"]
    above = "·".join(_power(k, n) for k, n in powers.items() if n > 0)
    below = [_power(k, -n) for k, n in powers.items() if n < 0]
    if above:
        return "/".join([above, *below])
    return " ".join(f"per {factor}" for factor in below)


def _power(factor: str, power: int) -> str:
    return factor if power == 1 else f"{factor}^{power}"
