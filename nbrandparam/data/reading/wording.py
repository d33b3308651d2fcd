"""Says a reading in words: the role of each column, and which are not used."""

from __future__ import annotations

from collections.abc import Mapping

from nbrandparam._errors import listing
from nbrandparam.data.columns.guess import reserved_columns
from nbrandparam.data.reading.choices import NOT_USED, READ_AS, Arguments, Choices, Role
from nbrandparam.data.tables.table import HEADING, Table

LAYOUTS = {
    None: "a row for each measurement",
    "times": "a row for each individual",
    "replicates": "a column for each individual",
}


def roles_in_words(roles: Mapping[str, Role], arguments: Arguments) -> str:
    """Return the layout, and then the columns of each role."""
    wide, subject = arguments.get("wide"), arguments.get("subject")
    said = {
        role: listing([c for c in roles if roles[c] == role], 8)
        for role in Role
        if role in roles.values()
    }
    said.pop(Role.UNUSED, None)
    if wide == "times":
        said[Role.TIME] = "in the headings"
    if isinstance(subject, list):
        parts = ["each column" if part is True else repr(part) for part in reversed(subject)]
        said[Role.INDIVIDUAL] = " within ".join(parts)
    elif subject:
        said[Role.INDIVIDUAL] = "each row" if wide == "times" else "each column"
    else:
        said[Role.INDIVIDUAL] = "each value is another's"
    conditions = arguments.get("conditions")
    if isinstance(conditions, Mapping) and HEADING in conditions.values():
        said[Role.GROUP] = ", ".join(filter(None, ["in the headings", said.get(Role.GROUP)]))
    sentences = [f"{role.capitalize()}: {said[role]}." for role in Role if role in said]
    return " ".join([f"{READ_AS}{LAYOUTS[wide]}.", *sentences])


def unused_in_words(reasons: Mapping[str, str]) -> list[str]:
    """Return a note on some columns, each with the reason if there is one."""
    if not reasons:
        return []
    columns = [f"{column!r} ({why})" if why else repr(column) for column, why in reasons.items()]
    return [f"{NOT_USED}the column{'s' * (len(columns) > 1)} {', '.join(columns)}."]


def unused_by(table: Table, arguments: Arguments) -> list[str]:
    """Return the note on the columns that some arguments leave unused, if the reader has none."""
    if arguments.get("wide") and isinstance(arguments.get("outputs"), str):
        return []
    choices = Choices({name: value for name, value in arguments.items() if name != "ignore"})
    used = {*choices.taken(table), *choices.named(table, "where")}
    if arguments.get("doses"):
        used |= set(reserved_columns(table).values())
    return unused_in_words({column: "" for column in table.columns if column not in used})
