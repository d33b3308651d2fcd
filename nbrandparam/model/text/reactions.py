"""Turns reactions into the rates of their species."""

from __future__ import annotations

from collections.abc import Collection, Sequence

from nbrandparam.model.text.statements import Formula, Reaction, Side
from nbrandparam.model.trees.expression import Call, Chain, Name, Node, Number


def _mass_action(constant: Node, side: Side) -> Node:
    factors = [Name(s) if n == 1 else Call("^", (Name(s), Number(n))) for s, n in side]
    return Chain((constant, *factors), ("*",) * len(factors)) if factors else constant


def flux(reaction: Reaction) -> Node:
    """Return how fast a reaction runs from left to right."""
    if not reaction.mass_action:
        return reaction.values[0]
    forward = _mass_action(reaction.values[0], reaction.reactants)
    if not reaction.reversible:
        return forward
    return Chain((forward, _mass_action(reaction.values[1], reaction.products)), ("-",))


def signed_sum(terms: Sequence[tuple[str, Node]]) -> Node:
    """Add up terms that each have the sign "+" or "-"."""
    if not terms:
        return Number(0.0)
    (sign, first), *rest = terms
    first = Call("-", (first,)) if sign == "-" else first
    return Chain((first, *(n for _, n in rest)), tuple(s for s, _ in rest)) if rest else first


def species_rates(reactions: Sequence[Reaction], defined: Collection[str]) -> list[Formula]:
    """Return a rate for each species, placed at the first reaction that has it."""
    terms: dict[str, list[tuple[str, Node]]] = {}
    first: dict[str, Reaction] = {}
    species = {name for r in reactions for name, _ in (*r.reactants, *r.products)}
    for reaction in reactions:
        rate = flux(reaction)
        if reaction.reactants and isinstance(rate, Name) and rate.name not in {*defined, *species}:
            reaction.fail(
                f"this rate would be {rate.name} however little is left to react. For mass action, "
                f"write mass_action({rate.name}); for a constant rate, write 1*{rate.name}."
            )
        for sign, side in (("-", reaction.reactants), ("+", reaction.products)):
            for name, count in side:
                first.setdefault(name, reaction)
                term = rate if count == 1 else Chain((Number(count), rate), ("*",))
                terms.setdefault(name, []).append((sign, term))
    return [
        Formula(first[name].line, first[name].text, "rate", name, signed_sum(own))
        for name, own in terms.items()
    ]
