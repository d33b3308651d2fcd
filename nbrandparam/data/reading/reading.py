"""One reading of a table, chosen by comparing whole readings."""

from __future__ import annotations

import contextlib
import dataclasses
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field

import numpy as np

from nbrandparam._errors import InputError, listing
from nbrandparam.data import names
from nbrandparam.data.columns.entries import read_entries
from nbrandparam.data.columns.groups import apply_where
from nbrandparam.data.columns.nonmem import with_meaning
from nbrandparam.data.columns.other_rows import without_comments
from nbrandparam.data.columns.request import Request
from nbrandparam.data.columns.wide import dates_in
from nbrandparam.data.reading.across import across_outlines, complete_across
from nbrandparam.data.reading.choices import (
    Answer,
    Arguments,
    Choices,
    Question,
    Role,
)
from nbrandparam.data.reading.describing import CONDITIONS, Finding, describe
from nbrandparam.data.reading.doses import add_doses
from nbrandparam.data.reading.down import complete_down, down_outlines
from nbrandparam.data.reading.long import complete_long, long_outlines
from nbrandparam.data.reading.outline import CLOSE, GOOD, Outline
from nbrandparam.data.reading.sample import Sample, forms_of_dates, from_first_date, shortened
from nbrandparam.data.reading.wide import MOST_COLUMNS
from nbrandparam.data.reading.wording import roles_in_words, unused_in_words
from nbrandparam.data.tables.cell_values import as_list
from nbrandparam.data.tables.table import HEADING, Table


@dataclass(frozen=True, eq=False)
class Reading:
    """A table's layout and the role of each column, as the arguments that read it so."""

    table: Table
    shown: Table  # Its first rows, under the headings that the layout gives them.
    arguments: Arguments  # Of `Data`.
    roles: Mapping[str, Role]
    points: float
    questions: Sequence[Question] = ()
    notes: Sequence[str] = ()
    options: Arguments = field(default_factory=dict)  # Which tables, and how their cells are read.

    def having(self, role: Role) -> list[str]:
        """Return the columns with a role."""
        return [column for column, own in self.roles.items() if own == role]


def read_meaning(table: Table, choices: Choices) -> Reading:
    """Return the best reading of a table that the choices allow, with what is still in doubt."""
    rows = without_comments(
        shortened(_chosen_rows(table, choices)), (), choices.named(table, "ignore")
    )
    sample = Sample(rows, choices.having(Role.INDIVIDUAL))
    outlines = _ranked(_outlines(sample, choices))
    if not outlines:
        raise InputError(
            "No column of times with measurements beside it was found in "
            f"{table.name or 'the table'}. "
            f"Its columns are {listing(table.columns, 30)}.{table.advice}"
        )
    best = outlines[0]
    doubts = _doubt(outlines, choices)
    if (wide := best.arguments.get("wide")) is None:
        complete_long(best, choices)
        add_doses(best, choices)
        _add_flags(best, choices)
    else:
        (complete_across if wide == "times" else complete_down)(best, choices)
    options = _dates(best)
    findings = describe(best, choices, _kept_rows(best, options))
    roles = {c: findings[c].role if c in findings else best.roles[c] for c in best.sample.columns}
    arguments = _arguments(best, choices, findings)
    doubts = doubts or _left_over(best, choices, findings)
    questions = [*doubts, *best.questions, *(f.question for f in findings.values() if f.question)]
    shown = dataclasses.replace(best.sample.table, frame=best.sample.table.frame.head(6))
    reasons = {c: found.reason for c, found in findings.items() if found.role == Role.UNUSED}
    notes = [roles_in_words(roles, arguments), *unused_in_words(reasons), *best.notes]
    return Reading(table, shown, arguments, roles, best.points, questions, notes, options)


def _chosen_rows(table: Table, choices: Choices) -> Table:
    """Leave out the rows that `where` does, unless some are doses, which it spares."""
    where = choices.arguments.get("where") or {}
    for name in [] if with_meaning(table.columns, "AMT") else where:
        with contextlib.suppress(InputError):  # The real reading refuses it, or has a lookup.
            table = apply_where(table.copy(), {name: where[name]})
    return table


def _outlines(sample: Sample, choices: Choices) -> list[Outline]:
    given, found, errors = choices.arguments, [], []
    only_long = bool(given.get("doses") or given.keys() & {"sd", "sem", "n", "censored"})
    only_long |= bool(choices.having(Role.MEASUREMENT))
    wide = given.get("wide", False if only_long else None)
    has_time = isinstance(given.get("time"), str) or bool(choices.having(Role.TIME))
    for layout, outlines in (
        (False, long_outlines),
        ("times", across_outlines),
        ("replicates", down_outlines),
    ):
        if wide == layout or (wide is None and not (layout == "times" and has_time)):
            try:
                found += outlines(sample, choices)
            except InputError as error:
                errors.append(error)
    if errors and not found:
        raise errors[0]
    return found


def _ranked(outlines: list[Outline]) -> list[Outline]:
    """Put the likeliest reading first.

    Several measured columns are about as smooth as each other, and then the one that the author
    wrote first is the better guess. The user is asked all the same.
    """
    ranked = sorted(outlines, key=lambda outline: -outline.points)
    if not ranked or "wide" in ranked[0].arguments:
        return ranked
    best = ranked[0]
    first = next(
        outline
        for outline in outlines
        if outline.points > best.points - CLOSE
        and outline.having(Role.TIME) == best.having(Role.TIME)
    )
    return [first, *(outline for outline in ranked if outline is not first)]


def _doubt(outlines: list[Outline], choices: Choices) -> list[Question]:
    """Ask where several readings are about as good, or where none is good."""
    best = outlines[0]
    close = [outline for outline in outlines if outline.points > best.points - CLOSE]
    is_settled = best.answer.arguments.keys() <= choices.arguments.keys()
    is_settled = is_settled or (len(outlines) == 1 and choices != Choices())
    if len(close) == 1 and (best.points >= GOOD or is_settled):
        return []
    if best.points < GOOD:
        text = "No reading of this table gives smooth curves. Is one of these meant?"
        return [Question(text, tuple(outline.answer for outline in outlines[:6]))]
    text = "This table can be read in several ways. Which is meant?"
    return [Question(text, tuple(outline.answer for outline in close))]


def _left_over(outline: Outline, choices: Choices, findings: dict[str, Finding]) -> list[Question]:
    """Ask about a wide reading that leaves most numbers unread, as under the wrong headings."""
    sample, read = outline.sample, outline.having(Role.MEASUREMENT)
    if "wide" not in outline.arguments or choices.arguments.keys() & {"wide", "outputs"}:
        return []
    unused = [c for c, found in findings.items() if found.role in (Role.UNUSED, Role.COVARIATE)]
    unused = [
        c
        for c in unused
        if not names.is_named(names.RECORD, sample.table.heading(c))
        and sample.numbers(c) is not None
    ]
    if len(unused) <= max(len(read), 3):
        return []
    answers = [outline.answer]
    if sample.table.name and isinstance(first := sample.table.frame.index[0], int | np.integer):
        answers += [
            Answer(f"the headings are on line {n}", {"header": n})
            for n in range(max(first - 3, 1), first)
        ]
    text = (
        f"Reading {listing(read, 3)} leaves most of the numbers unused: {listing(unused, 6)}. "
        "What is meant?"
    )
    return [Question(text, tuple(answers))]


def _add_flags(outline: Outline, choices: Choices) -> None:
    """Use a column that says which values are detection limits."""
    sample, outputs = outline.sample, outline.arguments["outputs"]
    outline.roles |= dict.fromkeys(choices.named(sample.table, "censored"), Role.DETAIL)
    free = [
        c
        for c in sample.columns
        if c not in choices.taken(sample.table) and outline.roles.get(c) in (None, Role.DOSE)
    ]
    outline.roles |= {
        c: Role.DETAIL
        for kind in ("MDV", "EVID")
        for c in with_meaning(free, kind)
        if c not in outline.roles
    }
    if "censored" in choices.arguments or len(outline.having(Role.MEASUREMENT)) > 1:
        return
    name = outputs if isinstance(outputs, str) else next(iter(outputs))
    below = [c for c in free if names.is_named("blq|bloq|bql", c) and len(sample.labels(c)) <= 2]
    if flags := with_meaning(free, "CENS") or below:
        outline.roles |= dict.fromkeys([flags[0], *with_meaning(free, "LIMIT")], Role.DETAIL)
        outline.arguments["censored"] = {name: {"below": flags[0]} if flags == below else flags[0]}


def _dates(outline: Outline) -> Arguments:
    """Return the options that turn dates into days since the first, and ask for their order."""
    sample, time = outline.sample, outline.having(Role.TIME)
    if time:
        dates = sample.labels(time[0])
        forms = sample.date_forms(time[0]) if sample.numbers(time[0]) is None else []
    else:
        dates = dates_in([sample.table.heading(c) for c in outline.having(Role.MEASUREMENT)])
        forms = forms_of_dates(dates, sample.table.options)
    if len(forms) > 1:
        orders = (("day first" if f.startswith("%d") else "month first", f) for f in forms)
        answers = tuple(Answer(order, {"date_format": form}) for order, form in orders)
        outline.questions.append(Question(f"Is the day or the month first in {dates[0]}?", answers))
    options = from_first_date(dates, forms, sample.table.options)
    if "origin" in options:
        outline.notes.append(
            f"Check time 0: it is taken to be the first date, {options['origin']}."
        )
    return options


def _kept_rows(outline: Outline, options: Arguments) -> np.ndarray:
    """Mark the rows that are measurements, as the reader itself finds them."""
    sample, given = outline.sample, outline.arguments
    table = dataclasses.replace(
        sample.table.copy(), options=dataclasses.replace(sample.table.options, **options)
    )
    table = dataclasses.replace(table, frame=table.frame.reset_index(drop=True), copies={})
    measured = outline.having(Role.MEASUREMENT)
    if given.get("doses") and (times := sample.times(given["time"])) is not None:
        return np.isfinite(times)  # A weight may stand only beside the dose.
    outputs = {"y": measured[:MOST_COLUMNS] if given.get("wide") else measured[0]}
    subject = given.get("subject") if isinstance(given.get("subject"), list) else None
    with contextlib.suppress(InputError):
        request = Request(given.get("time"), outputs, subject, None, None, None, given.get("wide"))
        entries = read_entries(table, request, {})
        return np.isin(np.arange(sample.rows), entries.table.frame.index[entries.row])
    numbers = [sample.numbers(column) for column in measured[:MOST_COLUMNS]]
    return np.any([np.isfinite(values) for values in numbers if values is not None], axis=0)


def _arguments(outline: Outline, choices: Choices, findings: dict[str, Finding]) -> Arguments:
    """Return the outline's arguments, with the conditions and the user's own."""

    def order(column: str) -> tuple[int, bool, bool]:
        is_number = outline.sample.numbers(column) is not None
        return (
            CONDITIONS.index(findings[column].role),
            not names.is_named(names.GROUP, column),
            is_number,
        )

    described = sorted((c for c in findings if findings[c].role in CONDITIONS), key=order)
    conditions = {column: column for column in described}
    if "conditions" in outline.arguments and choices.other_groups:
        conditions = {HEADING if "Group" in conditions else "Group": HEADING} | conditions
    own = {k: v for k, v in choices.arguments.items() if k not in ("outputs", "subject")}
    arguments = outline.arguments | {"conditions": conditions} | own
    if unused := [c for c in choices.having(Role.UNUSED) if c in outline.sample.columns]:
        arguments["ignore"] = [*as_list(own.get("ignore", [])), *unused]
    if arguments.get("wide") and isinstance(arguments["outputs"], str):
        # A name alone takes all the remaining columns.
        left = [
            c
            for c, found in findings.items()
            if found.role not in CONDITIONS and outline.sample.numbers(c) is not None
        ]
        arguments["ignore"] = list(
            dict.fromkeys([*choices.named(outline.sample.table, "ignore"), *left])
        )
    return {name: value for name, value in arguments.items() if value not in (None, False, [], {})}
