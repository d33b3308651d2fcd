"""A model's equations as LaTeX, and a parameter's density as a small picture."""

from __future__ import annotations

import re

import numpy as np

from nbrandparam.inference.predict.parameter_density import parameter_density, parameter_range
from nbrandparam.model.text.statements import (
    Counted,
    Formula,
    Initial,
    Reaction,
    Side,
    Statement,
    When,
    parse_statements,
)
from nbrandparam.model.trees.expression import Call, Chain, Name, Node, Number, Text
from nbrandparam.population import Population
from nbrandparam.population.population import flat_of

_GREEK = (
    "alpha beta gamma delta epsilon zeta eta theta kappa lambda mu nu xi pi rho sigma tau phi chi "
    "psi omega Gamma Delta Theta Lambda Sigma Phi Psi Omega"
)
_SYMBOLS = {name: f"\\{name} " for name in _GREEK.split()} | {"eps": r"\varepsilon "}

_TESTS = {
    "<": r"\lt ",
    "<=": r"\le ",
    ">": r"\gt ",
    ">=": r"\ge ",
    "==": "=",
    "!=": r"\ne ",
    "and": r"\text{ and }",
    "or": r"\text{ or }",
}


def _word(text: str) -> str:
    if text in _SYMBOLS:
        return _SYMBOLS[text]
    # The parser lets only letters, digits and underscores into a name.
    return text if len(text) == 1 and text != "_" else r"\mathrm{" + text.replace("_", r"\_") + "}"


def _name(name: str) -> str:
    base, _, index = name.partition("_")
    if not index:
        base = name.rstrip("0123456789")
        index = name[len(base) :]
    return f"{{{_word(base)}}}_{{{_word(index)}}}" if base and index else _word(name)


def _is_sum(node: Node) -> bool:
    if isinstance(node, Call):
        return node.function == "-" or node.function in _TESTS
    return isinstance(node, Chain) and node.signs[0] in "+-"


def _needs_brackets(node: Node, in_logic: bool) -> bool:
    """Tell whether a test needs brackets among sums, or among `and` and `or`."""
    return isinstance(node, Call) and node.function in (("and", "or") if in_logic else _TESTS)


def _latex(node: Node, bracket: bool = False) -> str:
    if bracket:
        return rf"\left({_latex(node)}\right)"
    if isinstance(node, Name):
        return _name(node.name)
    if isinstance(node, Text):  # Only what can mean nothing to TeX or HTML is shown as it is.
        return r"\text{“" + re.sub(r"[^\w .,/+-]|_", "·", node.text) + "”}"
    if isinstance(node, Number):
        digits, _, power = f"{node.value:.12g}".partition("e")
        return rf"{digits}\times 10^{{{int(power)}}}" if power else digits
    first = node.terms[0]
    if isinstance(node, Call):
        if node.function == "-":
            return "-" + _latex(first, _is_sum(first))
        if node.function == "^":
            return f"{{{_latex(first, not isinstance(first, Name))}}}^{{{_latex(node.terms[1])}}}"
        if node.function in _TESTS:
            joins = node.function in ("and", "or")
            sides = (_latex(term, _needs_brackets(term, joins)) for term in node.terms)
            return _TESTS[node.function].join(sides)
        inside = ", ".join(map(_latex, node.terms))
        if node.function == "sqrt":
            return rf"\sqrt{{{inside}}}"
        return rf"\operatorname{{{node.function}}}\left({inside}\right)"
    rest = list(zip(node.signs, node.terms[1:], strict=True))
    if _is_sum(node):
        return _latex(first, _needs_brackets(first, False)) + "".join(
            sign + _latex(term, _is_sum(term)) for sign, term in rest
        )
    if isinstance(first, Call) and first.function == "-":
        return "-" + _latex(Chain((first.terms[0], *node.terms[1:]), node.signs))
    factors = [first]
    shown = [_latex(first, _is_sum(first))]
    for sign, term in rest:
        if sign == "/":
            top = _latex(factors[0]) if len(factors) == len(shown) == 1 else r"\,".join(shown)
            shown, factors = [rf"\frac{{{top}}}{{{_latex(term)}}}"], [term, term]
        else:
            shown.append(r"\cdot " * isinstance(term, Number) + _latex(term, _is_sum(term)))
    return r"\,".join(shown)


def _side(side: Side) -> str:
    return "+".join(rf"{n:g}\," * (n != 1) + _name(name) for name, n in side) or r"\varnothing "


def _line(statement: Statement) -> str:
    if isinstance(statement, Reaction):
        arrow = r"\rightleftharpoons " if statement.reversible else r"\to "
        law = r"\text{mass action }" if statement.mass_action else r"\text{rate }"
        rates = ", ".join(map(_latex, statement.values))
        return (
            rf"{_side(statement.reactants)} &amp;{arrow}{_side(statement.products)},\; {law}{rates}"
        )
    if isinstance(statement, When):
        changes = (rf"{_name(name)}\leftarrow {_latex(value)}" for name, value in statement.changes)
        return rf"\text{{at }}t &amp;= {_latex(statement.time)}:\; {', '.join(changes)}"
    assert isinstance(statement, Formula)
    left, right = _name(statement.name), _latex(statement.value)
    if isinstance(statement, Counted):
        terms = ", ".join(map(_latex, statement.terms))
        return rf"{left} &amp;\sim \operatorname{{{statement.count.family}}}\left({terms}\right)"
    if isinstance(statement, Initial):
        left += f"({_latex(statement.time)})"
        right = r"\text{steady state from }" * statement.steady + right
    elif statement.kind == "rate":
        left = rf"\frac{{\mathrm d {left}}}{{\mathrm d t}}"
    elif statement.kind.startswith("dose "):
        left = rf"\text{{{statement.kind.removeprefix('dose ')}}}({left})"
    return f"{left} &amp;= {right}"


def typeset(text: str) -> str:
    """Return the equations for MathJax, as HTML. Defaults are on the parameters' cards."""
    statements = parse_statements(text)
    shown = [s for s in statements if not (isinstance(s, Formula) and s.kind == "default")]
    body = r" \\ ".join(map(_line, shown))
    # MathJax refuses very long formulas, and nobody could read them here.
    return rf"$$\begin{{aligned}}{body}\end{{aligned}}$$" if len(body) < 4500 else ""


def preview(population: Population, name: str) -> str:
    """Return one parameter's density as SVG, with the ends of its range."""
    flat, names = flat_of(population), list(population)
    layout, values = flat.layout(names), np.array([q.start for q in flat.quantities])
    with np.errstate(all="ignore"):
        low, high = parameter_range(layout, values, names.index(name))
        y = parameter_density(layout, values, names.index(name), np.linspace(low, high, 65))
    if not 0 < y.max() < np.inf:
        return ""
    points = " ".join(f"{2.5 * i:g},{30 - 28 * value / y.max():.1f}" for i, value in enumerate(y))
    return (
        "<svg width='160' height='44' font-size='10' fill='currentColor' role='img' "
        f"aria-label='density'><polygon points='0,30 {points} 160,30' fill='#56b4e955' "
        f"stroke='#0072b2'/><text y='42'>{low:.3g}</text>"
        f"<text x='160' y='42' text-anchor='end'>{high:.3g}</text></svg>"
    )
