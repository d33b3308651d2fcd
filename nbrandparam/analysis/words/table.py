"""The estimates as a table in plain names and units, rounded as the sentences are."""

from __future__ import annotations

import math
from collections.abc import Sequence

from nbrandparam._display import rounded
from nbrandparam.analysis.findings import Findings
from nbrandparam.analysis.words.names import (
    called,
    describe,
    quantity_of,
    spread_numbers,
    spread_parts,
    spread_text,
    unit_in,
    unit_of,
)
from nbrandparam.analysis.words.numbers import in_parts
from nbrandparam.analysis.words.unknowns import extrapolated
from nbrandparam.data.units import with_unit
from nbrandparam.inference.profile.result import Profile
from nbrandparam.population import Noise
from nbrandparam.population.quantity import LOCATIONS

Row = tuple[str, str, str, str]  # What, in which group, the estimate, and its interval.
OPEN = "not determined"


def plain_table(found: Findings) -> list[Row]:
    """Return the measures, then the typical values, and then the spreads and the rest."""
    fit, rows = found.fit, []
    for one in found.measures:
        unit = unit_in(fit, one.measure.units)
        for label, numbers in zip(found.typical.labels, one.numbers, strict=True):
            rows.append((one.measure.words, label, *_parts(numbers, unit)))
    if found.groups:
        for (name, label), row in found.groups.table().iterrows():
            numbers, unit = [row.estimate, row.low, row.high], unit_of(fit, name.partition(".")[0])
            rows.append((describe(fit, name, symbol=True), label, *_parts(numbers, unit)))
    roles = {name: getattr(quantity_of(fit, name), "role", "") for name in found.profiles}
    for name in sorted(roles, key=lambda name: roles[name] not in LOCATIONS):
        rows.append(_row(found, name, roles[name]))
    beyond = {called(fit, name, symbol=True) for name in extrapolated(fit)}
    return [
        (
            (f"{what}, extrapolated" if what in beyond else what).removeprefix("the "),
            group,
            value,
            ends,
        )
        for what, group, value, ends in rows
    ]


def _parts(numbers: Sequence[float], unit: str) -> tuple[str, str]:
    if math.isnan(numbers[0]):
        return "–", OPEN
    if not numbers[1] <= numbers[2]:
        return with_unit(rounded(numbers[0], 2), unit), OPEN
    return in_parts(numbers, unit)


def _row(found: Findings, name: str, role: str) -> Row:
    fit, profile, parameter = found.fit, found.profiles[name], name.partition(".")[0]
    what = describe(fit, name, symbol=True)
    if role == "spread":
        if isinstance(fit.problem.population.get(parameter), Noise):
            what = f"sd of {called(fit, parameter) if '[' not in name else name}"
        numbers = spread_numbers(found, name)
        value, ends = spread_parts(fit, name, numbers)
        if numbers[1] == 0 and not found.variability.p_values.get(name, 1) < 0.05:
            value = "not detected"
            if math.isfinite(numbers[2]):
                ends = f"at most {spread_text(fit, name, numbers[2])}"
        return what, "", value, "none is reliable" if profile.verdict == "undetermined" else ends
    if role == "correlation" and name.endswith(")"):
        first, second = (called(fit, own) for own in name[len("corr(") : -1].split(","))
        what = f"correlation of {first} with {second}"
    return what, "", *_by_verdict(profile, unit_of(fit, parameter) if role in LOCATIONS else "")


def _by_verdict(profile: Profile, unit: str) -> tuple[str, str]:
    if profile.verdict == "identifiable":
        return in_parts([profile.estimate, *profile.interval], unit)
    value = with_unit(rounded(profile.estimate, 2), unit)
    if profile.verdict != "one-sided":
        return value, OPEN if profile.verdict == "unidentifiable" else "none is reliable"
    side = profile.stops.index("threshold")
    return value, f"{('at least', 'at most')[side]} {rounded(profile.interval[side], 2)}"
