"""The options by which `nbrandparam analyse` reads its file, and its questions as such options."""

from __future__ import annotations

import argparse
import math
import shlex
from collections.abc import Mapping

from nbrandparam._errors import InputError
from nbrandparam.data import Data
from nbrandparam.data.columns.guess import measured_kinds
from nbrandparam.data.guessing import guess_reading, read_as
from nbrandparam.data.reading.choices import Arguments, Choices, Role
from nbrandparam.data.reading.reading import Reading
from nbrandparam.data.tables.cell_values import as_list
from nbrandparam.data.units import tidy_unit

LAYOUTS = {"long": False, "rows": "times", "columns": "replicates"}
# Those that mean what the argument of `Data.read` does.
_PLAIN = (
    "time",
    "sheet",
    "sd",
    "sem",
    "ignore",
    "missing",
    "decimal",
    "delimiter",
    "encoding",
    "origin",
    "time_unit",
    "date_format",
)


def add_reading_options(parser: argparse.ArgumentParser) -> None:
    """Add the options that overrule the guess."""
    add = parser.add_argument_group("how the file is read").add_argument
    add("--sheet", help="the sheet of a workbook")
    add(
        "--table",
        action="append",
        help="a table's title or number, or a sheet; again to join several",
    )
    add(
        "--layout",
        choices=LAYOUTS,
        help="a row for each measurement; a row or a column for each individual",
    )
    add("--time", help="the column of times, or of another x axis")
    add("--measured", help="the column of measurements")
    add("--kind", help="the code in DVID of the measurements (default: the first)")
    add("--subject", nargs="*", help="the individual's columns; none for snapshots")
    add("--followed", action="store_true", help="each column or row is one individual")
    add("--sd", help="if the measurements are means: the column of their SDs")
    add("--sem", help="or the column of their standard errors")
    add("--n", help="the individuals behind each mean: a column, or a number")
    add("--groups", nargs="*", help="the columns of groups; none to pool them")
    add("--levels", nargs="*", help="the columns of batches, such as cages; none to have no level")
    add("--doses", nargs="+", metavar="STATE=COLUMN[:CMT]", help="where the doses go")
    add(
        "--input",
        nargs="+",
        default=[],
        metavar="NAME=VALUE",
        help="an input that has no column, as in Dose=5",
    )
    add(
        "--where",
        action="append",
        default=[],
        metavar="COLUMN=VALUE",
        help="keep only such rows; again for more",
    )
    add("--units", nargs="+", default=[], metavar="COLUMN=UNIT", help="as in Volume=mm3 time=day")
    add("--ignore", nargs="+", action="extend", metavar="COLUMN", help="columns to leave unused")
    add("--missing", nargs="+", metavar="MARK", help="marks of missing values")
    add("--header", type=int, help="the line of the headings; 0 if there are none")
    add("--decimal", choices=".,", help="the decimal mark")
    add("--delimiter", help="the character between cells")
    add("--encoding", help="of a text file")
    add("--origin", help="time 0, where times are dates")
    add("--time-unit", help="what dates and h:mm become, such as hours")
    add("--date-format", help="of dates that do not start with the year")


def _pairs(texts: list[str], usage: str) -> list[tuple[str, str]]:
    if not all("=" in text for text in texts):
        raise InputError(f"{usage}.")
    return [(text.partition("=")[0], text.partition("=")[2]) for text in texts]


def inputs_of(options: argparse.Namespace) -> dict[str, float]:
    """Return the values that --input gives."""
    usage = "--input takes NAME=NUMBER"
    try:
        found = {name: float(text) for name, text in _pairs(options.input, usage)}
    except ValueError:
        raise InputError(f"{usage}.") from None
    if not all(map(math.isfinite, found.values())):
        raise InputError(f"{usage}.")
    return found


def _arguments(options: argparse.Namespace) -> Arguments:
    given = {name: getattr(options, name) for name in _PLAIN if getattr(options, name) is not None}
    if options.followed:
        given["subject"] = [*options.subject, True] if options.subject else True
    elif options.subject is not None:
        given["subject"] = options.subject or False
    if tables := [int(text) if text.isdecimal() else text for text in options.table or ()]:
        given["table"] = tables if len(tables) > 1 else tables[0]
    if options.layout:
        given["wide"] = LAYOUTS[options.layout]
    if options.measured:
        given["outputs"] = {"y": options.measured}
    if options.header is not None:
        given["header"] = options.header or False
    if options.n:
        given["n"] = int(options.n) if options.n.isdecimal() else options.n
    if options.units:
        pairs = _pairs(options.units, "--units takes COLUMN=UNIT")
        given["units"] = {column: tidy_unit(unit) for column, unit in pairs}
    for column, value in _pairs(options.where, "--where takes COLUMN=VALUE"):
        given.setdefault("where", {}).setdefault(column, []).append(value)
    for state, text in _pairs(
        options.doses or [], "--doses takes STATE=COLUMN, or STATE=COLUMN:CMT"
    ):
        column, _, code = text.partition(":")
        given.setdefault("doses", {})[state] = {column: code} if code else column
    return given


def as_flags(arguments: Arguments) -> str:
    """Write arguments of `Data.read` as the options that mean the same."""
    words: list[object] = []
    for name, value in arguments.items():
        if name == "wide":
            words += ["--layout", next(k for k, v in LAYOUTS.items() if v == value)]
        elif name == "outputs":
            words += ["--measured", *(value.values() if isinstance(value, Mapping) else [value])]
        elif name == "subject":
            columns = [part for part in as_list(value) if not isinstance(part, bool)]
            words += ["--subject", *columns] * (value is not True) + ["--followed"] * (
                True in as_list(value)
            )
        elif name == "table":
            words += [word for key in as_list(value) for word in ("--table", key)]
        elif name == "where":
            words += [
                w
                for k, kept in value.items()
                for v in as_list(kept)
                for w in ("--where", f"{k}={v}")
            ]
        elif name == "doses":
            places = {
                k: ":".join(*v.items()) if isinstance(v, Mapping) else v for k, v in value.items()
            }
            words += ["--doses", *(f"{state}={place}" for state, place in places.items())]
        else:
            words += [
                "--groups" if name == "conditions" else f"--{name.replace('_', '-')}",
                *as_list(value),
            ]
    return shlex.join(map(str, words))


def _with_roles(options: argparse.Namespace, choices: Choices, first: Reading) -> Choices:
    """Add the options that name columns of the table that was found."""
    table, roles = first.shown.copy(), dict[str, Role]()
    derived = {
        k for k, v in first.arguments.get("conditions", {}).items() if v not in table.columns
    }
    groups = [name for name in options.groups or () if name not in derived]
    roles |= {table.find(name, "--groups"): Role.GROUP for name in groups}
    roles |= {table.find(name, "--levels"): Role.BATCH for name in options.levels or ()}
    arguments = choices.arguments
    if options.kind:
        if not measured_kinds(first.table):
            raise InputError("--kind needs a column DVID. For another column, use --where.")
        arguments = arguments | {
            "outputs": {"y": {first.having(Role.MEASUREMENT)[0]: options.kind}}
        }
    is_open = options.groups is None or len(groups) < len(options.groups)
    return Choices(arguments, roles, is_open)


def read_sheet(options: argparse.Namespace) -> tuple[Data, list[str] | None]:
    """Return the data and the levels that were asked for, or raise the first open question."""
    choices = Choices(_arguments(options))
    opened, reading = guess_reading(options.file, choices)
    if options.kind or options.levels or options.groups is not None:
        choices = _with_roles(options, choices, reading)
        opened, reading = guess_reading(opened, choices)
    if reading.questions:
        raise InputError(reading.questions[0].written(as_flags))
    data = read_as(opened, reading.arguments | reading.options, reading.notes, options.file)
    return data, options.levels and choices.having(Role.BATCH)
