"""Writes an expression tree as text that parses back to the same value."""

from __future__ import annotations

from nbrandparam.model.trees.expression import COMPARISONS, Chain, Name, Node, Number, Text

_OR, _AND, _COMPARISON, _SUM, _PRODUCT, _SIGN, _POWER, _ATOM = range(8)
_RANKS = {"or": _OR, "and": _AND, "-": _SIGN, "^": _POWER} | dict.fromkeys(COMPARISONS, _COMPARISON)


def rank(node: Node) -> int:
    """Return how tightly an expression holds together; a looser one needs brackets inside it."""
    if isinstance(node, Name):
        return _ATOM
    if isinstance(node, Number):
        return _SIGN if str(node.value).startswith("-") else _ATOM
    if isinstance(node, Chain):
        return _SUM if node.signs[0] in "+-" else _PRODUCT
    return _RANKS.get(node.function, _ATOM)


def _inside(node: Node, least: int) -> str:
    return written(node) if rank(node) >= least else f"({written(node)})"


def written(node: Node) -> str:
    """Return an expression with as few brackets as its meaning allows."""
    if isinstance(node, Name):
        return node.name
    if isinstance(node, Text):
        return f'"{node.text}"'
    if isinstance(node, Number):
        return repr(node.value).removesuffix(".0")
    own = rank(node)
    if isinstance(node, Chain):
        gap = " " * (own == _SUM)
        rest = zip(node.signs, node.terms[1:], strict=True)
        return _inside(node.terms[0], own) + "".join(
            f"{gap}{sign}{gap}{_inside(term, own + 1)}" for sign, term in rest
        )
    if node.function == "-":
        return "-" + _inside(node.terms[0], _POWER)
    if node.function == "^":
        return f"{_inside(node.terms[0], _ATOM)}^{_inside(node.terms[1], _ATOM)}"
    if own < _SUM:
        return f" {node.function} ".join(_inside(term, own + 1) for term in node.terms)
    return f"{node.function}({', '.join(map(written, node.terms))})"
