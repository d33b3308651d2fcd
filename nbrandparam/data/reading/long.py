"""Outlines of a table that has a row for each measurement."""

from __future__ import annotations

import re
from collections import Counter
from collections.abc import Mapping

import numpy as np

from nbrandparam._errors import InputError, listing, require_name
from nbrandparam.data import names
from nbrandparam.data.columns.guess import (
    amount_column,
    guess_means,
    reserved_columns,
    spread_columns,
)
from nbrandparam.data.columns.nonmem import with_meaning
from nbrandparam.data.reading import outline as points
from nbrandparam.data.reading.choices import NOT_USED, Answer, Choices, Question, Role
from nbrandparam.data.reading.evidence import smoothness
from nbrandparam.data.reading.individuals import Individuals, find_key, interpret, is_identifier
from nbrandparam.data.reading.outline import Outline
from nbrandparam.data.reading.sample import Sample, count, decides
from nbrandparam.data.tables import words
from nbrandparam.data.tables.cell_values import as_list

_OF_MEANS: set[str] = {"sd", "sem", "n"}
_FITTED = "i?pred|predicted|fitted|c?i?wres|residual"
MOST_TIMES, MOST_VALUES = 4, 30  # The columns that are tried as each.


def technical_columns(sample: Sample) -> set[str]:
    """Return the columns that only describe doses, or other columns."""
    table, amounts = sample.table, amount_column(sample.table)
    reserved = reserved_columns(table)
    always = [
        column for meaning, column in reserved.items() if meaning in ("DVID", "CENS", "MDV", "EVID")
    ]
    return {*always, *spread_columns(table), *([amounts, *reserved.values()] if amounts else [])}


def _tried(sample: Sample) -> list[str]:
    """Return the columns that may have a role of their own: of many like ones, only a few."""
    seen: Counter[str] = Counter()
    found = []
    for column in sample.columns:
        seen[shape := re.sub(r"\d+", "0", sample.table.heading(column))] += 1
        found += [column] * (seen[shape] <= 3)
    return found[:40] + found[40:][-8:]


def time_columns(sample: Sample, choices: Choices) -> list[str]:
    """Return the column that was chosen for the time, or else the likeliest few."""
    if isinstance(given := choices.arguments.get("time"), str):
        return [sample.table.find(given, "time")]
    if chosen := choices.having(Role.TIME):
        return chosen[-1:]
    taken = choices.taken(sample.table) | technical_columns(sample)
    found = {}
    for column in (c for c in _tried(sample) if c not in taken):
        times = sample.times(column)
        is_named = bool(words.TIME.fullmatch(column))  # Then snapshots may all be of one time.
        if times is not None and (is_named or count(times[np.isfinite(times)]) > 1):
            found[column] = points.time_name_points(sample, column) + points.time_form_points(
                times, None
            )
    best: list[str] = []
    for column in sorted(found, key=found.__getitem__, reverse=True)[:MOST_TIMES]:
        if not any(_same_clock(sample.times(column), sample.times(other)) for other in best):
            best.append(column)
    return best


def _same_clock(first: np.ndarray | None, second: np.ndarray | None) -> bool:
    """Tell whether two columns differ only in their unit and their zero."""
    assert first is not None and second is not None
    both = np.isfinite(first + second)
    if both.sum() < 4 or not (np.ptp(first[both]) and np.ptp(second[both])):
        return False
    return bool(np.corrcoef(first[both], second[both])[0, 1] > 0.9999)


def _value_name_points(sample: Sample, column: str) -> float:
    if re.fullmatch("dv|y|obs|observations?|measurements?|values?", column, re.IGNORECASE):
        return points.NAME
    if names.is_named("mean|average|avg", column) and guess_means(sample.table):
        return points.NAME
    bare = re.sub(r"[(\[/].*", "", sample.table.heading(column))  # Units such as mg/h name no time.
    is_other = names.is_design(bare) or names.is_named(
        f"{names.TIME}|{names.RECORD}|{_FITTED}", bare
    )
    if is_other or is_identifier(sample, column) or sample.counts_rows(column):
        return -points.NAME
    return 0.0


def _value_columns(sample: Sample, choices: Choices) -> list[str]:
    table = sample.table
    if (given := choices.arguments.get("outputs")) is not None:
        if not (found := choices.named(table, "outputs")):
            table.find(
                next(iter(given.values())) if isinstance(given, Mapping) else given, "outputs"
            )
        return found[:1]
    if chosen := choices.having(Role.MEASUREMENT):
        return chosen[-1:]
    taken = choices.taken(table) | technical_columns(sample)
    found = [c for c in _tried(sample) if c not in taken and sample.numbers(c) is not None]
    found = [column for column in found if not sample.names_rows(column)]
    return sorted(found, key=lambda c: -_value_name_points(sample, c))[:MOST_VALUES]


def chosen_subject(sample: Sample, choices: Choices) -> list[str] | None:
    """Return the columns that the user gave for the individual; None if that is open."""
    given = choices.arguments.get("subject")
    if given is None or any(part is True for part in as_list(given)):
        return None
    return [
        sample.table.find(name, "subject")
        for name in ([given] if isinstance(given, str) else given or ())
    ]


def free_columns(sample: Sample, choices: Choices, *used: str) -> list[str]:
    """Return the columns that could be part of an individual's name. A group may be."""
    conditions = {
        *choices.named(sample.table, "conditions"),
        *choices.having(Role.GROUP),
        *choices.having(Role.BATCH),
    }
    taken = (
        (choices.taken(sample.table) - conditions - sample.identifiers)
        | technical_columns(sample)
        | set(used)
    )
    return [column for column in sample.columns if column not in taken]


def long_outlines(whole: Sample, choices: Choices) -> list[Outline]:
    """Return an outline for each likely pair of a time and a measurement."""
    found, measured, given = [], _value_columns(whole, choices), chosen_subject(whole, choices)
    if len(measured) == 1 and whole.numbers(measured[0]) is None:
        raise InputError(f"The column {measured[0]!r} has no numbers, so it is no measurement.")
    for time in time_columns(whole, choices):
        times = _times(whole, time)
        sample, times = whole.only(np.isfinite(times)), times[np.isfinite(times)]
        used = [time, *measured] if len(measured) == 1 else [time]
        key = given or find_key(sample, free_columns(sample, choices, *used), times)
        who = sample.codes(*key) if key else None
        for_time = points.time_name_points(whole, time) + points.time_form_points(times, who)
        if who is not None and decides(who, times):
            for_time -= points.NAME / 2  # The same in all of an individual's rows, as an age is.
        for column in (c for c in measured if c != time):
            total = for_time + _value_points(sample, column, who, times)
            answer = Answer(f"{column} against {time}", {"time": time, "outputs": {"y": column}})
            arguments = {"time": time, "outputs": choices.arguments.get("outputs", {"y": column})}
            roles = {time: Role.TIME, column: Role.MEASUREMENT}
            found.append(Outline(whole, arguments, roles, total, answer))
    return found


def _times(sample: Sample, column: str) -> np.ndarray:
    times = sample.times(column)
    # If the user chose a column of words, the real reading will say what is wrong with it.
    return sample.codes(column).astype(float) if times is None else times


def _value_points(sample: Sample, column: str, who: np.ndarray | None, times: np.ndarray) -> float:
    values = sample.numbers(column)
    assert values is not None
    form = points.value_form_points(values)
    total = form + _value_name_points(sample, column)
    if who is not None and count(times) < len(times) / 2 and decides(times, values):
        return total  # What is the same for all individuals at each time is another clock.
    # A label with a few values can follow the time too, without being a curve.
    weight = min(1.0, 0.25 + form / points.FORM)
    return total + weight * points.SMOOTH * smoothness(who, times, values)


def complete_long(outline: Outline, choices: Choices) -> None:
    """Add the kind of measurement, the means' spreads and the individuals to the best outline."""
    whole, time, measured = (
        outline.sample,
        outline.arguments["time"],
        outline.having(Role.MEASUREMENT)[0],
    )
    outline.roles |= dict.fromkeys(choices.named(whole.table, "outputs"), Role.MEASUREMENT)
    times, values = _times(whole, time), whole.numbers(measured)
    assert values is not None
    kept = np.isfinite(times) & np.isfinite(values) & _of_one_kind(outline, choices, measured)
    if amounts := amount_column(whole.table):
        kept &= ~whole.is_given(amounts) | (values != 0)
    sample, given = whole.only(kept), chosen_subject(whole, choices)
    if _add_means(outline, choices, measured, given) or given is not None or not kept.any():
        found = Individuals(given or [], {})
    else:
        free = free_columns(sample, choices, *outline.roles)
        named = [column for column in free if is_identifier(whole, column)]
        is_alone = (
            named and count(sample.codes(named[0])) == 1 and count(times[kept]) == sample.rows
        )
        key = named[:1] if (amounts and named) or is_alone else find_key(sample, free, times[kept])
        found = interpret(sample, key, times[kept], values[kept])
    numbering = [c for c in found.columns if names.is_named(names.REPLICATE, c)]
    outline.roles |= found.roles | dict.fromkeys(numbering + found.columns[-1:], Role.INDIVIDUAL)
    outline.questions += found.questions
    outline.notes += found.notes
    if found.columns:
        outline.arguments["subject"], outline.who = found.columns, whole.codes(*found.columns)


def _of_one_kind(outline: Outline, choices: Choices, measured: str) -> np.ndarray:
    """Take one of the kinds that a column DVID tells apart, and mark its rows."""
    sample, outputs = outline.sample, outline.arguments["outputs"]
    every = np.ones(sample.rows, bool)
    columns = [
        c
        for c in with_meaning(sample.columns, "DVID")
        if c not in choices.taken(sample.table, Role.KIND)
    ]
    entries = list(outputs.values()) if isinstance(outputs, Mapping) else [outputs]
    code = (
        entries[0][measured] if isinstance(entries[0], Mapping) and measured in entries[0] else None
    )
    kinds = (
        [k for k in sample.only(~sample.blank(measured)).labels(columns[0]) if k != "0"]
        if columns
        else []
    )
    if code is not None and len(entries) == 1:
        require_name(str(code), kinds, "a code in the column DVID")
    outline.roles |= dict.fromkeys(columns[:1], Role.KIND)
    if len(kinds) < 2 or not isinstance(outputs, str | Mapping) or len(entries) > 1:
        return every
    if code is None:
        code, name = sorted(kinds)[0], outputs if isinstance(outputs, str) else next(iter(outputs))
        outline.arguments["outputs"] = {name: {measured: code}}
    others = listing(kind for kind in kinds if kind != str(code))
    outline.notes.append(f"{NOT_USED}the measurements whose {columns[0]} is {others}.")
    codes, labels, _ = sample.labelled(columns[0])
    return codes == labels.index(str(code))


def _add_means(
    outline: Outline, choices: Choices, measured: str, subject: list[str] | None
) -> bool:
    """Add the columns that go with means, if the rows are means."""
    table = outline.sample.table
    given = {name: value for name, value in choices.arguments.items() if name in _OF_MEANS}
    found = None if subject else guess_means(table)
    if found and (measured in found or found.spread in choices.taken(table) - set(given.values())):
        found = None
    if found and not given.keys() & {"sd", "sem"}:
        given[found.kind] = found.spread
    if found and found.n:
        given.setdefault("n", found.n)
    if not given:
        return False
    outline.arguments |= given
    for name in given:
        outline.roles |= dict.fromkeys(Choices(given).named(table, name), Role.DETAIL)
    if found and "n" not in given:
        text = (
            f"{measured} seems to be a mean, with its {found.kind.upper()} in {found.spread}. How "
            "many individuals are behind each? Add a column N, or give that number."
        )
        outline.questions.append(
            Question(text, tuple(Answer(f"{n} each", {"n": n}) for n in range(2, 13)))
        )
    return True
