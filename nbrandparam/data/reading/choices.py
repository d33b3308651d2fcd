"""What the user has settled about a table, and the questions that would settle the rest."""

from __future__ import annotations

import enum
from collections.abc import Callable, Mapping
from dataclasses import dataclass, field
from typing import Any, NamedTuple

from nbrandparam.data.tables.cell_values import as_list
from nbrandparam.data.tables.table import Table

Arguments = dict[str, Any]  # Of `Data.read`.
MOST_ANSWERS = 12
READ_AS, NOT_USED = "Read as ", "Not used: "  # How the notes start that `Data.reading` gathers.


class Role(enum.StrEnum):
    """What a column is for."""

    TIME = "time"
    MEASUREMENT = "measurement"
    INDIVIDUAL = "individual"
    GROUP = "group"
    BATCH = "batch"
    REPLICATE = "replicate"
    COVARIATE = "covariate"
    DOSE = "dose"
    KIND = "kind of measurement"
    DETAIL = "detail of the measurement"  # Such as its SD, or a flag.
    FILTER = "filter"
    UNUSED = "unused"


class Answer(NamedTuple):
    """One way to settle a question."""

    label: str
    arguments: Arguments


class Question(NamedTuple):
    """What only the user can know. The likeliest answer is the first."""

    text: str
    answers: tuple[Answer, ...] = ()

    def listed(self, write: Callable[[Answer], str]) -> list[str]:
        """Return the first answers as text, and how many more there are."""
        more = len(self.answers) - MOST_ANSWERS
        return [*map(write, self.answers[:MOST_ANSWERS]), *[f"and {more} more"] * (more > 0)]

    def written(self, spell: Callable[[Arguments], str]) -> str:
        """Return it with its answers, as `spell` writes their arguments."""
        lines = self.listed(lambda answer: f"{answer.label}: {spell(answer.arguments)}")
        return "\n  ".join([self.text, *lines])


def as_keywords(arguments: Arguments) -> str:
    """Write arguments as they are typed in Python."""
    return ", ".join(f"{name}={value!r}" for name, value in arguments.items())


@dataclass(frozen=True)
class Choices:
    """Arguments that overrule the guess, and columns whose role was chosen."""

    arguments: Arguments = field(default_factory=dict)
    roles: Mapping[str, Role] = field(default_factory=dict)
    other_groups: bool = True  # Whether columns that were not chosen may be groups too.

    def answered(self, answer: Arguments) -> Choices:
        """Return these choices with an answer added."""
        merged = self.arguments | answer
        if "ignore" in answer:
            merged["ignore"] = [*as_list(self.arguments.get("ignore", [])), *answer["ignore"]]
        if "where" in answer:
            merged["where"] = self.arguments.get("where", {}) | answer["where"]
        return Choices(merged, self.roles, self.other_groups)

    def having(self, role: Role) -> list[str]:
        """Return the columns that were given a role."""
        return [column for column, own in self.roles.items() if own == role]

    def named(self, table: Table, argument: str) -> list[str]:
        """Return those of a table's columns that an argument names."""
        given = self.arguments.get(argument)
        if argument != "where" and isinstance(given, Mapping):
            given = [name for entry in given.values() for name in as_list(entry)]
        names = [name for name in as_list(given) if isinstance(name, str)]
        return list(dict.fromkeys(c for name in names for c in table.matching(name)[:1]))

    def taken(self, table: Table, *but: Role) -> set[str]:
        """Return the columns that have a use already, other than some."""
        uses = {"time": Role.TIME, "outputs": Role.MEASUREMENT, "subject": Role.INDIVIDUAL}
        others = ("conditions", "ignore", "doses", "censored", "sd", "sem", "n")
        arguments = [*(name for name, role in uses.items() if role not in but), *others]
        named = {column for argument in arguments for column in self.named(table, argument)}
        return named | {column for column, role in self.roles.items() if role not in but}
