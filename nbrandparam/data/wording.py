"""Calls the times, the measurements and the individuals what their table calls them."""

from __future__ import annotations

import re

from nbrandparam.data.dataset import Data, provenance_of
from nbrandparam.data.names import INDIVIDUAL
from nbrandparam.data.units import split_heading, unit_of_time, with_unit

_NOUNS = (
    f"{INDIVIDUAL}|chick|cell|fish|seed|tumou?r|spheroid|colony|culture|child|infant|cow|pig|dog"
)
_NOT_NOUNS = {"subj", "usubjid", "subjid", "id", "mice"}


def name_of(data: Data, key: str) -> str:
    """Return the heading of "time", an output or a condition, without its unit.

    An output whose column other outputs share goes by its own name.
    """
    heading = data.labels.get(key, key)
    if key != "time" and [data.labels[name] for name in data.outputs].count(heading) > 1:
        return key
    return split_heading(heading)[0]


def axis_label(data: Data, key: str) -> str:
    """Return a heading with its unit, unless it says that itself."""
    name, unit = name_of(data, key), data.units.get(key, "")
    if not unit or (key == "time" and _is_its_unit(data)):
        return name
    heading = data.labels.get(key, key)
    return heading if split_heading(heading) == (name, unit) else f"{name} ({unit})"


def _is_its_unit(data: Data) -> bool:
    """Tell whether the times are headed as "Day" or "Study day" is."""
    unit = unit_of_time(data.units.get("time", ""))
    return bool(unit) and unit in map(unit_of_time, re.split(r"[\W_]+", name_of(data, "time")))


def moment(data: Data, time: float) -> str:
    """Write "day 21", "24 hours" or "conc 1000", to follow "at", "from" or "to"."""
    name, unit, number = name_of(data, "time"), data.units.get("time", ""), f"{time:.6g}"
    if unit_of_time(name) and name.lower() == unit_of_time(unit):
        return f"{name.lower()} {number}"
    if unit and (_is_its_unit(data) or name.lower() in ("time", "t")):
        return with_unit(number, unit)
    if name.lower() in ("time", "t"):
        return f"time {number}"
    return f"{name} {with_unit(number, unit)}"


def noun_of(data: Data, usual: str = "individual") -> str:
    """Return "mouse" if the individuals are in a column such as "Mouse ID"."""
    heading = re.sub(r"(?<=[a-z])(?=[A-Z])", " ", provenance_of(data).individual).lower()
    words = re.findall(r"[^\W\d_]+", heading)
    return next((w for w in words if re.fullmatch(_NOUNS, w) and w not in _NOT_NOUNS), usual)
