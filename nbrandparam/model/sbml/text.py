"""Writes a translated SBML model as text that a person can edit."""

from __future__ import annotations

import itertools
import re
from collections.abc import Collection, Mapping

import jax.numpy as jnp

from nbrandparam._errors import InputError, require_dict, shown
from nbrandparam._files import PathLike
from nbrandparam._runtime import double_precision
from nbrandparam.model.sbml.document import read_document, refuse
from nbrandparam.model.sbml.translation import Translation
from nbrandparam.model.text.assembly import assemble
from nbrandparam.model.text.parser import MOST_CHARACTERS, ModelTextError, parse_expression
from nbrandparam.model.text.printing import written
from nbrandparam.model.text.statements import parse_statements
from nbrandparam.model.trees.equations import Event
from nbrandparam.model.trees.expression import Node, Number, names

_NOISE = re.compile(r"(eps(ilon)?|noise|err(or)?)_?\d*", re.IGNORECASE)


def translate(path: PathLike | bytes, observe: Mapping[str, str] | None) -> str:
    """Return the text of a file's model, with some outputs."""
    given = require_dict(observe, "observe", "{'y': 'S1 + eps'}")
    document = read_document(path)  # It owns the model, and so must outlive its translation.
    found = Translation(document.getModel())
    text = _text(found, _outputs(found, given))
    if len(text) > MOST_CHARACTERS:
        raise InputError(
            f"As text, this SBML model has {len(text):,} characters, and the limit is "
            f"{MOST_CHARACTERS:,}."
        )
    try:
        _check_events(found, text)
    except ModelTextError as error:
        raise InputError(f"This SBML model's translation is not valid. {error}") from None
    return text


def _remark(text: str) -> str:
    """Make the file's own words one harmless line."""
    return " ".join("".join(c if c.isprintable() else " " for c in text[:200]).split())[:80]


def _outputs(found: Translation, given: Mapping[str, str]) -> dict[str, str]:
    if not given:
        species = [found.symbols[s.getId()] for s in found.model.getListOfSpecies()]
        own = [name for name in found.symbols.values() if name not in found.fluxes]
        changing = [name for name in own if name in found.rates or name in found.definitions]
        return {name: name for name in species + changing or own}
    for name, formula in given.items():
        if not isinstance(name, str) or not name.isidentifier():
            raise InputError(f"An output needs a name such as 'y', but got {shown(name)}.")
        for used in names(parse_expression(formula)):
            if found.symbols.get(used, used) != used:
                raise InputError(
                    f"In a model's text {used!r} has another meaning, so the file's {used!r} is "
                    f"not supported in observe=. It is called {found.symbols[used]!r} here."
                )
        _refuse_own_noise(found, list(names(parse_expression(formula))))
    return {name: " ".join(formula.split()) for name, formula in given.items()}


def _refuse_own_noise(found: Translation, used: Collection[str]) -> None:
    """Refuse an output whose noise, by its name, would be one of the file's own quantities."""
    known = set(found.symbols.values())
    taken = [name for name in used if name in known and _NOISE.fullmatch(name)]
    if taken and set(used) <= {*known, "t"}:
        raise InputError(
            f"The file has its own {taken[0]!r}, so in observe= that is no noise. Give the noise "
            f"another name, such as '{taken[0]}_y'."
        )


def _event(label: str, event: Event) -> str:
    changes = ", ".join(f"{name} = {written(value)}" for name, value in event.changes)
    return f"when t {'>' if event.strict else '>='} {written(event.time)}: {changes}  # {label}"


def _text(found: Translation, outputs: Mapping[str, str]) -> str:
    def lines(form: str, formulas: Mapping[str, Node], titled: bool = True) -> list[str]:
        titles = {name: _remark(found.titles.get(name, "")) * titled for name in formulas}
        return [
            f"{form.format(name)} = {written(value)}"
            + f"  # {titles[name]}" * (titles[name] not in ("", name))
            for name, value in formulas.items()
        ]

    sections = {
        f"From SBML: {_remark(found.model.getName() or found.model.getId()) or 'no name'}": [
            f"# {_remark(remark)}" for remark in found.remarks
        ],
        "Reactions": lines("{}", found.fluxes),
        "Rules": lines("{}", found.definitions),
        "Rates of change": lines("d{}/dt", found.rates),
        "Initial values": lines("{}(0)", found.initials, titled=False),
        "Events": [_event(*event) for event in found.events],
        "Constants": lines("{}", found.constants),
        "Parameters": lines("default {}", found.defaults),
        "Outputs": [f"observe {name} = {formula}" for name, formula in outputs.items()],
    }
    blocks = [
        "\n".join([f"# {title}", *body])
        for place, (title, body) in enumerate(sections.items())
        if body or not place
    ]
    return "\n\n".join(blocks) + "\n"


def _check_events(found: Translation, text: str) -> None:
    """Refuse events for which SBML has rules of order, at the file's own parameter values."""
    equations, defaults = assemble(parse_statements(text))
    if not found.events:
        return
    with double_precision():
        p = {name: jnp.asarray(defaults.get(name, 1.0)) for name in equations.parameters}
        times = equations.constants([event.time for _, event in found.events], p).tolist()
    timed = list(zip(times, found.events, strict=True))
    for time, (label, event) in timed:
        if time <= 0 and not isinstance(event.time, Number):
            refuse(f"an event, {label!r}, whose time is a formula that is 0 or less")
    for (time, (label, event)), (other_time, (other, second)) in itertools.permutations(timed, 2):
        used = equations.dependence.reach([value for _, value in second.changes])
        if time == other_time and dict(event.changes).keys() & {*used, *dict(second.changes)}:
            refuse(f"simultaneous events whose order or priority matters, {label!r} and {other!r}")
