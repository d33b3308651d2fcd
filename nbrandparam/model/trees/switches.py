"""Finds the places where a model's expressions jump, and tells which have a known time."""

from __future__ import annotations

from collections.abc import Collection, Iterable, Sequence

from nbrandparam.model.trees.expression import (
    COMPARISONS,
    Call,
    Chain,
    Name,
    Node,
    Number,
    calls,
    names,
)

CONSTANT, LINEAR, OTHER = range(3)
_STEPS = (*COMPARISONS, "floor", "ceil", "mod")


class Dependence:
    """What expressions depend on, through definitions that are in order.

    Degrees are in the `linear` names, such as the time. The `other` names move in some other way,
    and the comparisons that are `held` count as constant.
    """

    def __init__(
        self,
        definitions: Sequence[tuple[str, Node]],
        other: Collection[str],
        linear: Collection[str] = ("t",),
        held: Collection[Call] = (),
    ) -> None:
        self.definitions, self._held = definitions, held
        self._degrees = dict.fromkeys(other, OTHER) | dict.fromkeys(linear, LINEAR)
        for name, node in definitions:
            self._degrees[name] = self.degree(node)

    def degree(self, node: Node) -> int:
        """Tell whether an expression is constant, linear, or neither."""
        if isinstance(node, Number) or node in self._held:
            return CONSTANT
        if isinstance(node, Name):
            return self._degrees.get(node.name, CONSTANT)
        degrees = [self.degree(term) for term in node.terms]
        if isinstance(node, Call) and node.function == "if" and not any(degrees[:-1:2]):
            return max(degrees)
        if isinstance(node, Call):
            return degrees[0] if node.function == "-" else OTHER if any(degrees) else CONSTANT
        if node.signs[0] in "+-":
            return max(degrees)
        divides = any(d and sign == "/" for sign, d in zip(node.signs, degrees[1:], strict=True))
        return OTHER if divides else min(sum(degrees), OTHER)

    def reach(self, nodes: Iterable[Node]) -> set[str]:
        """Return the names in some expressions, directly or through definitions."""
        found = {name for node in nodes for name in names(node)}
        for name, node in reversed(self.definitions):
            found.update(names(node) if name in found else ())
        return found

    def steps(self, nodes: Sequence[Node]) -> list[Call]:
        """Return the comparisons and roundings behind some expressions."""
        reached = self.reach(nodes)
        every = [*nodes, *(node for name, node in self.definitions if name in reached)]
        found = (call for node in every for call in calls(node) if call.function in _STEPS)
        return list(dict.fromkeys(found))

    def is_timed(self, step: Call) -> bool:
        """Tell whether a step happens once, at a time that follows from the parameters."""
        return step.function in COMPARISONS and self.degree(gap(step)) == LINEAR


def gap(comparison: Call) -> Node:
    """Return the left side of a comparison minus the right."""
    return Chain(comparison.terms, ("-",))
