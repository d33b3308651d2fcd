"""Chooses among the sheets and tables of a file, and reads one or several."""

from __future__ import annotations

import dataclasses
from collections.abc import Mapping
from typing import NamedTuple

from nbrandparam._errors import InputError, listing
from nbrandparam.data.controls import NO_CONTROL, control_rank
from nbrandparam.data.reading.choices import NOT_USED, Answer, Arguments, Choices, Question
from nbrandparam.data.reading.outline import CLOSE, GOOD
from nbrandparam.data.reading.reading import Reading, read_meaning
from nbrandparam.data.tables.cell_values import looks_numeric
from nbrandparam.data.tables.choosing import Wanted
from nbrandparam.data.tables.reading import File
from nbrandparam.data.tables.table import TABLE, Table

MOST_TABLES = 30  # That are tried.


class Place(NamedTuple):
    """Where in a file a table is. It has a number only if its sheet has several."""

    sheet: str | None
    number: int | None
    title: str

    @property
    def label(self) -> str:
        """What the user knows it by."""
        own = "" if self.number is None else self.title or f"table {self.number}"
        return ": ".join(filter(None, [self.sheet, own]))


def places_of(file: File) -> list[Place]:
    """List a file's tables. A sheet with none is listed too."""
    found = []
    for sheet in file.sheets:
        titles = file.titles(sheet) if file.options.header is None else []
        numbered = [Place(sheet, number, title) for number, title in enumerate(titles, 1)]
        found += numbered if len(numbered) > 1 else [Place(sheet, None, "")]
    return found


def options_of(file: File, places: list[Place]) -> Arguments:
    """Return the arguments that choose some tables."""
    sheets = list(dict.fromkeys(place.sheet for place in places))
    if len(sheets) > 1 and any(place.number for place in places):
        raise InputError(
            "Several tables can be joined if they are on one sheet, or each is alone on its own."
        )
    if len(sheets) > 1:
        return {"table": sheets}
    numbers = [place.number for place in places if place.number]
    options = {"sheet": sheets[0]} if len(file.sheets) > 1 else {}
    return options | ({"table": numbers if len(numbers) > 1 else numbers[0]} if numbers else {})


def read_file_meaning(file: File, choices: Choices) -> Reading:
    """Return the best reading of a file. The choices may have `table`; the file has the sheet."""
    chosen = choices.arguments.get("table")
    rest = dataclasses.replace(
        choices, arguments={k: v for k, v in choices.arguments.items() if k != "table"}
    )
    places = places_of(file)
    if chosen is not None:
        keys = list(
            chosen.values()
            if isinstance(chosen, Mapping)
            else chosen
            if isinstance(chosen, list | tuple)
            else [chosen]
        )
        if not keys:
            raise InputError("table= must name at least one table.")
        tables = [file.table(Wanted(), key) for key in keys]
        if isinstance(chosen, Mapping) and "outputs" not in rest.arguments:
            rest = rest.answered({"outputs": next(iter(chosen))})
        reading = read_meaning(tables[0], rest)
        if isinstance(chosen, list | tuple) and len(chosen) > 1:
            reading = _as_groups(reading, rest)
        return _placed(
            reading, {"table": chosen}, places, [_place_of(table, places) for table in tables]
        )
    sheet = file.table(Wanted(), None).sheet if file.options.sheet else None
    allowed = [place for place in places if sheet in (None, place.sheet)]
    found, errors = {}, []
    for place in allowed[:MOST_TABLES]:
        try:
            found[place] = read_meaning(file.table_in(place.sheet, place.number), rest)
        except InputError as error:
            errors.append(error)
    if not found:
        raise errors[0]
    reading = _best(file, found, places, rest)
    if file.options.header is None and all(map(_is_headed_by_numbers, found.values())):
        return _with_or_without_headings(file, reading, choices)
    return reading


def _is_headed_by_numbers(reading: Reading) -> bool:
    return all(looks_numeric(heading) for heading in reading.table.headings)


def _with_or_without_headings(file: File, headed: Reading, choices: Choices) -> Reading:
    """Read a first row of numbers as data or as the times, whichever is clearly better; or ask."""
    if choices.arguments.get("wide") == "times":
        return headed
    are_times = headed.arguments.get("wide") == "times" and headed.points >= GOOD
    try:
        headless = file.reading_with(dataclasses.replace(file.options, header=False))
        bare = read_file_meaning(headless, choices)
    except InputError:
        if not are_times:
            raise
        return headed
    if are_times and headed.points > bare.points + CLOSE:
        return headed
    note = "Check the columns: the first row has only numbers, and is read as data."
    questions = bare.questions
    if are_times and headed.points > bare.points - CLOSE:
        answers = Answer("data", {"header": False}), Answer("the times", {"wide": "times"})
        text = "The first row has only numbers. What are they?"
        questions = [Question(text, answers), *questions]
    options = bare.options | {"header": False}
    return dataclasses.replace(
        bare, notes=[*bare.notes, note], options=options, questions=questions
    )


def _place_of(table: Table, places: list[Place]) -> Place:
    own = [place for place in places if place.sheet == table.sheet]
    return next((place for place in own if place.number == table.number), own[0])


def _best(
    file: File, found: dict[Place, Reading], places: list[Place], choices: Choices
) -> Reading:
    """Take the only table with curves, or like tables of a control and its treatments; or ask."""
    good = [place for place, reading in found.items() if reading.points >= GOOD]
    good = good or [max(found, key=lambda place: found[place].points)]
    first = found[good[0]]
    if len(good) == 1:
        return _placed(first, options_of(file, good), places, good)
    answers = [Answer(place.label, options_of(file, [place])) for place in good]
    alike = [place for place in good if _form(found[place]) == _form(first)]
    can_join = len({p.sheet for p in alike}) == 1 or not any(p.number for p in alike)
    if len(alike) > 1 and can_join and "doses" not in first.arguments:
        titles = [place.title or place.sheet or "" for place in alike]
        if alike == good and min(control_rank(title, titles) for title in titles) < NO_CONTROL:
            return _placed(_as_groups(first, choices), options_of(file, alike), places, alike)
        answers.append(
            Answer(f"{listing(p.label for p in alike)} as groups", options_of(file, alike))
        )
    question = Question(f"{file.name} has several tables. Which is meant?", tuple(answers))
    first = dataclasses.replace(first, questions=[question, *first.questions])
    return _placed(first, options_of(file, good[:1]), places, good[:1])


def _form(reading: Reading) -> tuple[object, ...]:
    return tuple(reading.arguments.get(name) for name in ("wide", "time", "outputs"))


def _as_groups(reading: Reading, choices: Choices) -> Reading:
    if "conditions" in choices.arguments or not choices.other_groups:
        return reading
    conditions = reading.arguments.get("conditions", {})
    name = "Table" if "Group" in {*conditions, *reading.table.columns} else "Group"
    arguments = reading.arguments | {"conditions": {name: TABLE} | conditions}
    notes = [f"{reading.notes[0]} Each table is a group.", *reading.notes[1:]]
    return dataclasses.replace(reading, arguments=arguments, notes=notes)


def _placed(
    reading: Reading, options: Arguments, places: list[Place], used: list[Place]
) -> Reading:
    """Add where a reading's tables are, and say which others were not read."""
    others = [place.label for place in places if place not in used]
    notes = list(reading.notes)
    if others:
        notes[0] += f" From {listing(place.label for place in used)}."
        notes.append(f"{NOT_USED}the sheets or tables {listing(others, 100)}.")
    return dataclasses.replace(reading, options=reading.options | options, notes=notes)
