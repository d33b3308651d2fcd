"""Turns libsbml's syntax trees into expression trees. No text is parsed or run on the way."""

from __future__ import annotations

import functools
import itertools
import math
from collections.abc import Callable, Mapping, Sequence

from nbrandparam._errors import InputError
from nbrandparam.model.sbml.document import Element, library, refuse
from nbrandparam.model.text.parser import MOST_CHARACTERS
from nbrandparam.model.trees.expression import Call, Chain, Name, Node, Number

ZERO, ONE = Number(0.0), Number(1.0)
_CONSTANTS = {
    "CONSTANT_E": math.e,
    "CONSTANT_PI": math.pi,
    "CONSTANT_TRUE": 1.0,
    "CONSTANT_FALSE": 0.0,
    "NAME_AVOGADRO": 6.02214179e23,  # As SBML Level 3 fixes it.
}
_RELATIONS = {"EQ": "==", "NEQ": "!=", "GEQ": ">=", "GT": ">", "LEQ": "<=", "LT": "<"}
_RECIPROCALS = {"SEC": "cos", "CSC": "sin", "COT": "tan"}


def number(value: float) -> Number:
    """Return a literal."""
    if not math.isfinite(value):
        refuse(f"the value {'NaN' if math.isnan(value) else 'INF'}")
    return Number(float(value))


def chain(signs: str, terms: Sequence[Node], empty: Node) -> Node:
    """Join terms by the first of `signs`, going on with a chain of those signs."""
    if len(terms) < 2:
        return terms[0] if terms else empty
    first, added = terms[0], (signs[0],) * (len(terms) - 1)
    if isinstance(first, Chain) and first.signs[0] in signs:
        return Chain((*first.terms, *terms[1:]), first.signs + added)
    return Chain(tuple(terms), added)


def times(*factors: Node) -> Node:
    """Multiply, leaving out factors of 1."""
    return chain("*/", [factor for factor in factors if factor != ONE], ONE)


def over(top: Node, bottom: Node) -> Node:
    """Divide."""
    return chain("/*", [top, bottom], ONE)


def minus(*terms: Node) -> Node:
    """Subtract, or negate one term."""
    return Call("-", terms) if len(terms) == 1 else chain("-+", terms, ZERO)


def _call(function: str) -> Callable[..., Node]:
    return lambda *terms: Call(function, terms)


def _truth(term: Node) -> Node:
    is_test = isinstance(term, Call) and term.function in (*_RELATIONS.values(), "and", "or", "not")
    return term if is_test else Call("!=", (term, ZERO))


def _logical(word: str, *terms: Node) -> Node:
    if len(terms) < 2:
        return _truth(terms[0]) if terms else ONE if word == "and" else ZERO
    return Call(word, terms)


def _xor(*terms: Node) -> Node:
    return functools.reduce(_call("!="), map(_truth, terms)) if terms else ZERO


def _relation(sign: str, *terms: Node) -> Node:
    return _logical("and", *(Call(sign, pair) for pair in itertools.pairwise(terms)))


def _piecewise(*terms: Node) -> Node:
    pieces = [term for pair in zip(terms[1::2], terms[::2], strict=False) for term in pair]
    otherwise = terms[-1] if len(terms) % 2 else Call("sqrt", (Number(-1.0),))  # It has no value.
    return Call("if", (*pieces, otherwise)) if pieces else otherwise


def _quotient(a: Node, b: Node) -> Node:
    ratio = over(a, b)
    return Call("if", (Call("<", (ratio, ZERO)), Call("ceil", (ratio,)), Call("floor", (ratio,))))


def _log(base: Node, x: Node) -> Node:
    if base == Number(10.0):
        return Call("log10", (x,))
    return over(Call("log", (x,)), Call("log", (base,)))


def _root(degree: Node, x: Node) -> Node:
    return Call("sqrt", (x,)) if degree == Number(2.0) else Call("^", (x, over(ONE, degree)))


@functools.cache
def _operations() -> dict[str, Callable[..., Node]]:
    """Return a builder for each kind of node, by libsbml's name for the kind."""
    found: dict[str, Callable[..., Node]] = {
        "PLUS": lambda *terms: chain("+-", terms, ZERO),
        "MINUS": minus,
        "TIMES": lambda *terms: chain("*/", terms, ONE),
        "DIVIDE": over,
        "POWER": lambda a, b: Call("^", (a, b)),
        "CEILING": _call("ceil"),
        "LN": _call("log"),
        "LOG": _log,
        "ROOT": _root,
        "PIECEWISE": _piecewise,
        "QUOTIENT": _quotient,
        "REM": lambda a, b: minus(a, times(b, _quotient(a, b))),
        "MIN": lambda a, *rest: Call("min", (a, *rest)) if rest else a,
        "MAX": lambda a, *rest: Call("max", (a, *rest)) if rest else a,
        "AND": functools.partial(_logical, "and"),
        "OR": functools.partial(_logical, "or"),
        "NOT": _call("not"),
        "XOR": _xor,
        "IMPLIES": lambda a, b: Call("or", (Call("not", (a,)), b)),
    }
    found |= {kind: functools.partial(_relation, sign) for kind, sign in _RELATIONS.items()}
    found |= {name.upper(): _call(name) for name in ("abs", "exp", "floor", "factorial")}
    for (kind, name), h in itertools.product(_RECIPROCALS.items(), ("", "h")):
        plain, inverse, mark = name + h, f"a{name}{h}", h.upper()
        found[plain.upper()], found[f"ARC{plain.upper()}"] = _call(plain), _call(inverse)
        found[kind + mark] = functools.partial(_reciprocal, plain)
        found[f"ARC{kind}{mark}"] = functools.partial(_of_reciprocal, inverse)
    return found


def _reciprocal(function: str, x: Node) -> Node:
    return over(ONE, Call(function, (x,)))


def _of_reciprocal(function: str, x: Node) -> Node:
    return Call(function, (over(ONE, x),))


@functools.cache
def _kinds() -> dict[int, str]:
    names = (name for name in dir(library()) if name.startswith("AST_"))
    groups = ("AST_FUNCTION_", "AST_LOGICAL_", "AST_RELATIONAL_", "AST_")
    return {
        getattr(library(), name): next(name.removeprefix(g) for g in groups if name.startswith(g))
        for name in names
    }


class Formulas:
    """Translates the formulas of one model, with its function definitions written out."""

    def __init__(
        self, model: Element, symbols: Mapping[str, str], rate_of: Callable[[str], Node]
    ) -> None:
        self._functions = {f.getId(): f for f in model.getListOfFunctionDefinitions()}
        self._symbols, self._rate_of = symbols, rate_of
        self._size = 0

    def read(self, tree: Element, local: Mapping[str, str] | None = None) -> Node:
        """Translate a formula, in which some ids may be those of `local` parameters."""
        bound = {own: (Name(name), 1) for own, name in (local or {}).items()}
        try:
            return self._node(tree, bound)
        except RecursionError:
            refuse("a formula or function definition that is nested too deeply, or calls itself")

    def _grow(self, size: int) -> None:
        self._size += size
        if self._size > MOST_CHARACTERS:
            raise InputError(
                f"As text, this SBML model is over the limit of {MOST_CHARACTERS:,} characters."
            )

    def _node(self, tree: Element, bound: Mapping[str, tuple[Node, int]]) -> Node:
        kind, name = _kinds().get(tree.getType(), "UNKNOWN"), tree.getName()
        children = list(map(tree.getChild, range(tree.getNumChildren())))
        node, size = bound[name] if kind == "NAME" and name in bound else (None, 1)
        self._grow(size)
        if node is not None:
            return node
        if kind == "NAME":
            if name not in self._symbols:
                raise InputError(
                    f"This is not valid SBML: a formula uses {name!r}, which it lacks."
                )
            return Name(self._symbols[name])
        if kind == "NAME_TIME":
            return Name("t")
        if kind in _CONSTANTS or tree.isNumber():
            return number(_CONSTANTS[kind] if kind in _CONSTANTS else tree.getValue())
        if kind == "FUNCTION":
            return self._inlined(name, children, bound)
        terms = [self._node(child, bound) for child in children]
        if kind == "RATE_OF" and len(terms) == 1 and isinstance(terms[0], Name):
            return self._rate_of(terms[0].name)
        if kind not in _operations():
            refuse("a delay" if kind == "DELAY" else f"the function {name or kind.lower()!r}")
        if not tree.hasCorrectNumberArguments():
            raise InputError(f"This is not valid SBML: {kind.lower()} has {len(terms)} arguments.")
        return _operations()[kind](*terms)

    def _inlined(
        self, name: str, given: Sequence[Element], bound: Mapping[str, tuple[Node, int]]
    ) -> Node:
        function = self._functions.get(name)
        if function is None or function.getBody() is None:
            refuse(f"a call of {name!r}, a function with no definition")
        if "sbml.org/annotations/distribution" in function.getAnnotationString():
            refuse(f"a function that draws random numbers, {name!r}")
        if function.getNumArguments() != len(given):
            raise InputError(f"This is not valid SBML: {name!r} gets {len(given)} arguments.")
        arguments = {}
        for i, tree in enumerate(given):
            before, node = self._size, self._node(tree, bound)
            arguments[function.getArgument(i).getName()] = node, self._size - before
        return self._node(function.getBody(), arguments)
