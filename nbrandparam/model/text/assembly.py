"""Checks that statements make a whole model."""

from __future__ import annotations

import graphlib
import unicodedata
from collections.abc import Mapping, Sequence

from nbrandparam._errors import InputError, listing, suggest
from nbrandparam.model.text.printing import written
from nbrandparam.model.text.reactions import species_rates
from nbrandparam.model.text.statements import (
    DOSING,
    Counted,
    Formula,
    Initial,
    Reaction,
    Statement,
    When,
)
from nbrandparam.model.trees.equations import Equations, Event
from nbrandparam.model.trees.expression import Name, Node, Number, names
from nbrandparam.model.trees.switches import CONSTANT, Dependence

_KINDS = {
    "rate": "rate",
    "initial": "initial value",
    "define": "value",
    "observe": "output",
    "default": "default",
} | {f"dose {trait}": f"{trait} of the doses" for trait in DOSING}

ByName = Mapping[str, Formula]


def assemble(statements: list[Statement]) -> tuple[Equations, dict[str, float]]:
    """Build a model and its parameters' defaults, or say what is missing or doubled."""
    found = _by_kind(statements)
    rates, definitions, outputs = found["rate"], found["define"], found["observe"]
    initials = {s.name: s for s in statements if isinstance(s, Initial)}
    time = _check_states(rates, initials, definitions)
    if not outputs:
        raise InputError(
            "The model has no output. Add a line that says what is measured, such as: "
            f"observe y = {next(iter(rates), 'a*exp(-k*t)')} + eps"
        )
    ordered = _in_order(definitions)
    dependence = Dependence(ordered, rates)
    _check_initials(initials, dependence)
    events = [s for s in statements if isinstance(s, When)]
    for event in events:
        _check_event(event, rates, dependence)
    dosing = [(trait, s) for trait in DOSING for s in found[f"dose {trait}"].values()]
    for _, statement in dosing:
        _check_dosing(statement, rates, dependence)
    counted = {s.name: s for s in outputs.values() if isinstance(s, Counted)}
    for own in counted.values():
        states = set(rates) & dependence.reach([own.count.size])
        if own.count.family == "Binomial" and states:
            own.fail(f"the number of trials is known, so it cannot depend on {min(states)!r}.")
    _check_spelling(statements)
    taken = {"t", *rates, *definitions}
    for name in taken.intersection(found["default"]):
        found["default"][name].fail(f"only a parameter has a default, but {name!r} is computed.")
    used = (name for s in statements for node in s.nodes for name in names(node))
    equations = Equations(
        tuple(dict.fromkeys(name for name in used if name not in taken)),
        tuple(rates),
        tuple(outputs),
        time.value if isinstance(time, Number) else 0.0,
        ordered,
        tuple(s.value for s in rates.values()),
        _in_order({**definitions, **initials}),
        tuple(s.value for s in outputs.values()),
        None if isinstance(time, Number) else time,
        tuple(name for name in rates if initials[name].steady),
        tuple(Event(e.time, e.strict, e.changes) for e in events),
        tuple((trait, s.name, s.value) for trait, s in dosing),
        tuple(counted[name].count if name in counted else None for name in outputs),
    )
    defaults = {
        k: s.value.value for k, s in found["default"].items() if isinstance(s.value, Number)
    }
    return equations, defaults


def _by_kind(statements: list[Statement]) -> dict[str, dict[str, Formula]]:
    formulas = [s for s in statements if isinstance(s, Formula)]
    reactions = [s for s in statements if isinstance(s, Reaction)]
    defined = [s.name for s in formulas if s.kind in ("define", "rate")]
    found: dict[str, dict[str, Formula]] = {kind: {} for kind in _KINDS}
    for statement in sorted(formulas + species_rates(reactions, defined), key=lambda s: s.line):
        name = statement.name
        if name == "t":
            statement.fail("t is the time, and cannot be given a value. Choose another name.")
        if earlier := found[statement.kind].get(name):
            what = _KINDS[statement.kind]
            both = " A species gets its rate from its reactions alone."
            statement.fail(
                f"the {what} of {name!r} is already given in line {earlier.line}."
                + both * any(r.line in (earlier.line, statement.line) for r in reactions)
            )
        found[statement.kind][name] = statement
    return found


def _check_states(rates: ByName, initials: Mapping[str, Initial], definitions: ByName) -> Node:
    """Return the initial time that all states share."""
    for name, initial in initials.items():
        if isinstance(initial.time, Name) and initial.time.name in rates:
            initial.fail(
                f"{initial.time.name!r} is a state, and no initial time. What can be said of its "
                f"doses is {listing(DOSING)}, as in lag({initial.time.name}) = ..."
            )
        if name not in rates:
            initial.fail(
                f"{name!r} has an initial value but no rate.{suggest(name, rates)} "
                f"Add a line such as: d{name}/dt = ..."
            )
    first = next(iter(initials.values()), None)
    time = first.time if first else Number(0.0)
    for name, initial in initials.items():
        if first and initial.time != time:
            initial.fail(
                f"every state must start at the same time, but {name!r} starts at "
                f"{written(initial.time)} and {first.name!r} at {written(time)}."
            )
    for name, statement in rates.items():
        if name in definitions:
            definitions[name].fail(
                f"{name!r} is a state (line {statement.line}), so it cannot also be defined. "
                f"For its initial value, write {name}({written(time)}) = ..."
            )
        if name not in initials:
            statement.fail(
                f"the state {name!r} has no initial value. Add a line such as: "
                f"{name}({written(time)}) = {name}0"
            )
    return time


def _check_initials(initials: Mapping[str, Initial], dependence: Dependence) -> None:
    settling = {name for name, initial in initials.items() if initial.steady}
    for initial in initials.values():
        if dependence.degree(initial.time) != CONSTANT:
            initial.fail("the initial time can depend on parameters only.")
        if settling and (used := settling & dependence.reach([initial.value])):
            initial.fail(
                f"an initial value cannot depend on {min(used)!r}, which starts at its steady "
                "state. Use a parameter in its place."
            )


def _require_state(statement: Statement, name: str, rates: ByName) -> None:
    if name not in rates:
        statement.fail(
            f"{name!r} is not a state.{suggest(name, rates)} To make it one, give it a rate, "
            f"which may be 0, and an initial value."
        )


def _check_event(event: When, rates: ByName, dependence: Dependence) -> None:
    if dependence.degree(event.time) != CONSTANT:
        event.fail("the time of an event can depend on parameters only.")
    changed = [name for name, _ in event.changes]
    for name in changed:
        _require_state(event, name, rates)
        if changed.count(name) > 1:
            event.fail(f"this event sets {name!r} twice.")


def _check_dosing(statement: Formula, rates: ByName, dependence: Dependence) -> None:
    _require_state(statement, statement.name, rates)
    if used := set(rates) & dependence.reach([statement.value]):
        statement.fail(f"the {_KINDS[statement.kind]} cannot depend on the state {min(used)!r}.")


def _in_order(formulas: ByName) -> tuple[tuple[str, Node], ...]:
    needs = {k: [n for n in names(s.value) if n in formulas] for k, s in formulas.items()}
    try:
        order = graphlib.TopologicalSorter(needs).static_order()
        return tuple((name, formulas[name].value) for name in order)
    except graphlib.CycleError as error:
        cycle = error.args[1]
    return formulas[cycle[0]].fail(
        f"{cycle[0]!r} is defined in terms of itself, through {listing(cycle[1:])}."
    )


def _check_spelling(statements: Sequence[Statement]) -> None:
    """Refuse two names that look the same, such as the micro sign and mu."""
    seen: dict[str, str] = {}
    for statement in statements:
        own = [statement.name] if isinstance(statement, Formula) else []
        for name in (*own, *(name for node in statement.nodes for name in names(node))):
            other = seen.setdefault(unicodedata.normalize("NFKC", name), name)
            if other != name:
                statement.fail(
                    f"{name!r} ({name!a}) and {other!r} ({other!a}) look alike but are different "
                    "characters. Spell the name one way."
                )
