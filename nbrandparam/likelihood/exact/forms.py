"""Reads from a model's formulas how each output depends on some of its parameters.

Every part of a formula gets a `Form`, from those of its terms. A text is read from its expression
trees, and a Python function from the list of operations that JAX records for it.
"""

from __future__ import annotations

import enum
import functools
from collections.abc import Callable, Collection, Sequence

import jax
import numpy as np
from jax.extend.core import ClosedJaxpr, Literal, Var

from nbrandparam.model.system import System
from nbrandparam.model.trees.equations import Equations
from nbrandparam.model.trees.expression import Call, Name, Node, Number


class Form(enum.IntEnum):
    """How a value depends on the chosen parameters, e. Only a and b may depend on anything else."""

    NUMBER = 0
    CONSTANT = 1  # a
    SHIFTED = 2  # a + 3*e
    LINEAR = 3  # a + b*e
    SCALED = 4  # a * exp(3*e)
    EXPONENTIAL = 5  # a * exp(b*e)
    OTHER = 6


_LINES, _POWERS = (Form.SHIFTED, Form.LINEAR), (Form.SCALED, Form.EXPONENTIAL)


def _other(*terms: Form) -> Form:
    return Form.OTHER if max(terms) > Form.CONSTANT else max(terms)


def _add(*terms: Form) -> Form:
    return max(terms) if max(terms) <= Form.LINEAR else Form.OTHER


def _multiply(*terms: Form) -> Form:
    low, high = sorted(terms)
    if high in _LINES and low <= Form.CONSTANT:
        return high if low == Form.NUMBER else Form.LINEAR
    return high if high not in _LINES and low not in _LINES else Form.OTHER


def _divide(above: Form, below: Form) -> Form:
    return Form.OTHER if below in _LINES else _multiply(above, below)


def _exp(term: Form) -> Form:
    return Form(term + 2) if term in _LINES else _other(term)


def _log(term: Form) -> Form:
    return Form(term - 2) if term in _POWERS else _other(term)


def _power(base: Form, exponent: Form = Form.NUMBER) -> Form:
    return _exp(_multiply(_log(base), exponent))


def _choose(tests: Sequence[Form], terms: Sequence[Form]) -> Form:
    """Return the form of a choice. A size that differs between the branches counts as a b."""
    if max(tests) > Form.CONSTANT or (set(terms) & set(_LINES) and set(terms) & set(_POWERS)):
        return Form.OTHER
    wider = {Form.NUMBER: Form.CONSTANT, Form.SHIFTED: Form.LINEAR, Form.SCALED: Form.EXPONENTIAL}
    return wider.get(max(terms), max(terms))


# By the names that texts and JAX have for them.
_RULES: dict[str, Callable[..., Form]] = {
    **dict.fromkeys(["+", "-", "add", "sub"], _add),
    **dict.fromkeys(["*", "mul"], _multiply),
    **dict.fromkeys(["/", "div"], _divide),
    **dict.fromkeys(["exp", "exp2"], _exp),
    **dict.fromkeys(["log", "ln", "log10", "log2"], _log),
    **dict.fromkeys(["^", "pow", "integer_pow", "sqrt", "square"], _power),
    **dict.fromkeys(["neg", "convert_element_type", "copy"], lambda term: term),
    "if": lambda *terms: _choose(terms[:-1:2], [*terms[1::2], terms[-1]]),
    "select_n": lambda test, *terms: _choose([test], terms),
}
# These only move elements about, so they move the elements' forms alike.
_MOVES = {"broadcast_in_dim", "concatenate", "reshape", "slice", "split", "squeeze", "stack"}
_MOVES |= {"transpose", "unstack"}


def _of_tree(node: Node, known: dict[str, Form]) -> Form:
    if isinstance(node, Number):
        return Form.NUMBER
    if isinstance(node, Name):
        return known.get(node.name, Form.CONSTANT)
    terms = [_of_tree(term, known) for term in node.terms]
    if isinstance(node, Call):
        return _RULES.get("neg" if node.function == "-" else node.function, _other)(*terms)
    form = terms[0]
    for sign, term in zip(node.signs, terms[1:], strict=True):
        form = _RULES[sign](form, term)
    return form


def _of_trace(program: ClosedJaxpr, given: Sequence[np.ndarray]) -> list[np.ndarray]:
    """Return the form of every element of a traced function's results."""
    known = dict(zip(program.invars, given, strict=True))

    def read(variable: Var | Literal) -> np.ndarray:
        number = np.full(variable.aval.shape, Form.NUMBER)  # type: ignore[attr-defined]
        return number if isinstance(variable, Literal) else known.get(variable, number)

    for step in program.eqns:
        name, terms = step.primitive.name, [read(variable) for variable in step.invars]
        shapes = [variable.aval.shape for variable in step.outvars]  # type: ignore[attr-defined]
        if name in ("jit", "pjit"):
            found = _of_trace(step.params["jaxpr"], terms)
        elif name in _MOVES:
            moved = step.primitive.bind(*terms, **step.params)
            found = [np.asarray(own) for own in jax.tree.leaves(moved)]
        elif len(shapes) == 1 and (name in _RULES or name in _ELEMENTWISE):
            rule = functools.partial(_apply, _RULES.get(name, _other))
            found = [np.vectorize(rule, otypes=[int])(*terms)]
        else:
            worst = _other(Form.CONSTANT, *(Form(term.max(initial=0)) for term in terms))
            found = [np.full(shape, worst) for shape in shapes]
        known.update(zip(step.outvars, found, strict=True))
    return [read(variable) for variable in program.outvars]


_ELEMENTWISE = {"abs", "max", "min", "tanh", "logistic", "log1p", "expm1", "sin", "cos"}


def _apply(rule: Callable[..., Form], *codes: int) -> Form:
    return rule(*map(Form, codes))


def forms_of(system: System, chosen: Collection[str]) -> list[Form]:
    """Return how each output depends on the `chosen` parameters, given the time and the states."""
    source = system.source
    if isinstance(source, Equations):
        known = dict.fromkeys(chosen, Form.SHIFTED)
        for name, node in source.definitions:
            known[name] = _of_tree(node, known)
        return [_of_tree(node, known) for node in source.observations]

    def observe(t: jax.Array, x: jax.Array, *p: jax.Array) -> jax.Array:
        return source.observe(t, x, dict(zip(system.parameters, p, strict=True)))

    given = [np.array(Form.CONSTANT), np.full(system.size, Form.CONSTANT)]
    given += [np.array(Form.SHIFTED if n in chosen else Form.CONSTANT) for n in system.parameters]
    program = jax.make_jaxpr(observe)(*(np.ones(own.shape) for own in given))
    return [Form(code) for code in _of_trace(program, given)[0]]
