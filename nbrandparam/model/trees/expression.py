"""Expression trees and their evaluation. Only what is listed here can ever be computed."""

from __future__ import annotations

import functools
import hashlib
import operator
from collections.abc import Callable, Iterator, Mapping
from dataclasses import dataclass

import jax
import jax.numpy as jnp
from jax import Array


@dataclass(frozen=True)
class Number:
    """A literal."""

    value: float


@dataclass(frozen=True)
class Text(Number):
    """A text that a condition is compared with. Compiled code sees only its `text_code`."""

    text: str


def text_code(text: str) -> float:
    """Return the number that stands for a text. It needs no table, and a float holds it exactly."""
    return float(int.from_bytes(hashlib.blake2b(text.encode(), digest_size=6).digest()))


@dataclass(frozen=True)
class Name:
    """A state, an intermediate quantity, a parameter or the time."""

    name: str


@dataclass(frozen=True)
class Chain:
    """Terms joined left to right by `+` and `-`, or by `*` and `/`.

    It is flat so that a long sum does not make a deep tree.
    """

    terms: tuple[Node, ...]
    signs: tuple[str, ...]


@dataclass(frozen=True)
class Call:
    """One of `FUNCTIONS` or `TESTS`, an `if`, a power (`^`) or a negation (`-`)."""

    function: str
    terms: tuple[Node, ...]


Node = Number | Name | Chain | Call

OPERATORS = {"+": operator.add, "-": operator.sub, "*": operator.mul, "/": operator.truediv}


def power(base: Array, exponent: Array) -> Array:
    """Raise to a power, with finite derivatives at base 0.

    Plain autodiff gives 0 * inf there, which ruins a Hill function of a state that starts at 0,
    and `t^b` at time 0.
    """
    exponent = jnp.asarray(exponent, float)
    zero = base == 0
    whole = jax.lax.stop_gradient(exponent)
    sign = jnp.where(whole == jnp.round(whole), 1 - 2 * (whole % 2), jnp.nan)
    away = jnp.abs(jnp.where(zero, 1.0, base)) ** exponent * jnp.where(base < 0, sign, 1.0)
    at_zero = jnp.where(whole == 1, base, jnp.where(whole == 2, base * base, 0.0**whole))
    return jnp.where(zero, at_zero, away)


def _sqrt(x: Array) -> Array:
    return jnp.where(x == 0, 0.0, jnp.sqrt(jnp.where(x == 0, 1.0, x)))


def _fold(function: Callable[[Array, Array], Array]) -> Callable[..., Array]:
    return lambda *terms: functools.reduce(function, terms)


FUNCTIONS: dict[str, Callable[..., Array]] = {
    "exp": jnp.exp,
    "expm1": jnp.expm1,
    "log": jnp.log,
    "ln": jnp.log,
    "log10": jnp.log10,
    "log2": jnp.log2,
    "log1p": jnp.log1p,
    "sqrt": _sqrt,
    "sin": jnp.sin,
    "cos": jnp.cos,
    "tan": jnp.tan,
    "asin": jnp.arcsin,
    "acos": jnp.arccos,
    "atan": jnp.arctan,
    "sinh": jnp.sinh,
    "cosh": jnp.cosh,
    "tanh": jnp.tanh,
    "asinh": jnp.arcsinh,
    "acosh": jnp.arccosh,
    "atanh": jnp.arctanh,
    "erf": jax.lax.erf,
    "abs": jnp.abs,
    "min": _fold(jnp.minimum),
    "max": _fold(jnp.maximum),
    "floor": jnp.floor,
    "ceil": jnp.ceil,
    "mod": lambda x, y: x - y * jnp.floor(x / y),
    "factorial": lambda x: jnp.exp(jax.lax.lgamma(x + 1.0)),
    "not": lambda x: (x == 0).astype(float),
}
COMPARISONS = {
    "<": operator.lt,
    "<=": operator.le,
    ">": operator.gt,
    ">=": operator.ge,
    "==": operator.eq,
    "!=": operator.ne,
}
# Each is 1 where it holds and 0 where it does not.
TESTS: dict[str, Callable[..., Array]] = COMPARISONS | {
    "and": _fold(jnp.logical_and),
    "or": _fold(jnp.logical_or),
}


def _choose(node: Call, values: Mapping[str, Array], decided: Mapping[Node, Array]) -> Array:
    """Evaluate `if(test, value, ..., otherwise)`."""

    def branch(term: Node, taken: Array) -> Array:
        # A branch may have no derivative where it is not taken, which must not reach the result.
        own = {n: values[n] for n in names(term)}
        own = {n: jnp.where(taken, x, jax.lax.stop_gradient(x)) for n, x in own.items()}
        return jnp.where(taken, evaluate(term, own, decided), 0.0)

    result, undecided = jnp.zeros(()), jnp.array(True)
    for test, term in zip(node.terms[:-1:2], node.terms[1::2], strict=True):
        holds = evaluate(test, values, decided) != 0
        result += branch(term, undecided & holds)
        undecided &= ~holds
    return result + branch(node.terms[-1], undecided)


def evaluate(
    node: Node, values: Mapping[str, Array], decided: Mapping[Node, Array] | None = None
) -> Array:
    """Compute an expression from the values of its names, and of any comparisons `decided`."""
    if isinstance(node, Number):
        return jnp.asarray(node.value, float)
    if isinstance(node, Name):
        return values[node.name]
    if isinstance(node, Call) and node.function == "if":
        return _choose(node, values, decided or {})
    if decided and isinstance(node, Call) and node.function in COMPARISONS and node in decided:
        return decided[node].astype(float)
    terms = [evaluate(term, values, decided) for term in node.terms]
    if isinstance(node, Chain):
        result = terms[0]
        for sign, term in zip(node.signs, terms[1:], strict=True):
            result = OPERATORS[sign](result, term)
        return result
    if node.function == "-":
        return -terms[0]
    if node.function == "^":
        exponent = node.terms[1]
        if isinstance(exponent, Number) and exponent.value.is_integer() and exponent.value < 100:
            return terms[0] ** int(exponent.value)
        return power(*terms)
    if node.function in TESTS:
        return TESTS[node.function](*terms).astype(float)
    return FUNCTIONS[node.function](*terms)


def names(node: Node) -> Iterator[str]:
    """Yield the names in an expression, in the order written."""
    if isinstance(node, Name):
        yield node.name
    elif not isinstance(node, Number):
        for term in node.terms:
            yield from names(term)


def calls(node: Node) -> Iterator[Call]:
    """Yield the calls in an expression, the outer ones first."""
    if isinstance(node, Call):
        yield node
    if isinstance(node, Call | Chain):
        for term in node.terms:
            yield from calls(term)
