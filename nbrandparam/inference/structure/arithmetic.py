"""Evaluates a model's expressions on power series in time, with hundreds of digits."""

from __future__ import annotations

import contextlib
import math
import threading
from collections.abc import Callable, Iterable, Iterator, Mapping
from typing import TypeAlias

import flint
from flint import arb, arb_series

from nbrandparam.model.trees.expression import (
    COMPARISONS,
    OPERATORS,
    Call,
    Chain,
    Name,
    Node,
    Number,
    Text,
)

Value: TypeAlias = arb | arb_series  # What does not change with time is a plain number.
Values: TypeAlias = Mapping[str, Value]
Formula: TypeAlias = Callable[[Values], Value]

MOST_TERMS = 200
_lock = threading.RLock()  # FLINT has one precision for the whole process.


class Singular(Exception):
    """The model has no power series here."""


@contextlib.contextmanager
def precision(bits: int) -> Iterator[None]:
    """Compute with so many bits."""
    with _lock:
        before = flint.ctx.prec, flint.ctx.cap
        flint.ctx.prec, flint.ctx.cap = bits, MOST_TERMS
        try:
            yield
        finally:
            flint.ctx.prec, flint.ctx.cap = before


def exact(number: float) -> arb:
    """Return a number as it was written, so that 0.3 + 0.7 is 1."""
    return arb(repr(float(number))).mid()


def two_to(power: float) -> arb:
    """Return a whole power of two."""
    return arb(2) ** math.floor(power)


def size(number: arb) -> float:
    """Return about log2 of a number's magnitude. A float could not hold the number itself."""
    mantissa, exponent = number.mid().man_exp()
    return int(exponent) + mantissa.bit_length() if mantissa else -math.inf


def terms(value: Value, count: int) -> list[arb]:
    """Return the first coefficients."""
    found = value.coeffs()[:count] if isinstance(value, arb_series) else [value]
    return found + [arb(0)] * (count - len(found))


def first(value: Value) -> arb:
    """Return the value at the time about which a series is taken."""
    return value[0] if isinstance(value, arb_series) else value


def is_finite(value: Value) -> bool:
    """Tell whether every coefficient is a number."""
    own = value.coeffs() if isinstance(value, arb_series) else [value]
    return all(term.is_finite() for term in own)


def is_zero(number: arb) -> bool:
    """Tell whether a number is 0 but for rounding."""
    return number.is_finite() and (number.contains(0) or size(number) < 32 - flint.ctx.prec)


def later(value: Value, step: arb) -> arb:
    """Sum a series a short step on."""
    total = arb(0)
    for term in reversed(value.coeffs() if isinstance(value, arb_series) else [value]):
        total = total * step + term
    return total


def safe_step(series: Iterable[Value], order: int, bits: int) -> arb:
    """Return a step so short that the terms which some series lack are below 2^-bits."""
    power = -4.0
    for value in series:
        for k, term in list(enumerate(terms(value, order)))[-3:]:
            power = min(power, (-bits - size(term)) / k)
    return two_to(power)


def _sign(value: Value) -> int:
    """Return the sign just after the time about which a series is taken."""
    for term in value.coeffs() if isinstance(value, arb_series) else [value]:
        if not is_zero(term):
            return 1 if term > 0 else -1
    return 0


def _divide(top: Value, bottom: Value) -> Value:
    return arb("nan") if first(bottom).contains(0) else top / bottom


def _power(base: Value, exponent: Value) -> Value:
    if isinstance(exponent, arb) and exponent.is_integer() and abs(exponent) < 1000:
        whole = int(exponent.unique_fmpz())
        return base**whole if whole >= 0 else _divide(arb(1), base**-whole)
    if is_finite(base) and _sign(base) == 0:
        return arb(0)
    return (exponent * base.log()).exp()


def _sinh(x: Value) -> Value:
    return (x.exp() - (-x).exp()) / 2


def _cosh(x: Value) -> Value:
    return (x.exp() + (-x).exp()) / 2


_SMOOTH: dict[str, Callable[..., Value]] = {
    "-": lambda x: -x,
    "^": _power,
    "exp": lambda x: x.exp(),
    "expm1": lambda x: x.exp() - 1,
    "log": lambda x: x.log(),
    "ln": lambda x: x.log(),
    "log10": lambda x: x.log() / arb(10).log(),
    "log2": lambda x: x.log() / arb(2).log(),
    "log1p": lambda x: (x + 1).log(),
    "sqrt": lambda x: _power(x, arb(0.5)),
    "sin": lambda x: x.sin(),
    "cos": lambda x: x.cos(),
    "tan": lambda x: x.tan(),
    "asin": lambda x: x.asin(),
    "acos": lambda x: x.acos(),
    "atan": lambda x: x.atan(),
    "sinh": _sinh,
    "cosh": _cosh,
    "tanh": lambda x: _sinh(x) / _cosh(x),
    "asinh": lambda x: (x + (x * x + 1).sqrt()).log(),
    "acosh": lambda x: (x + (x * x - 1).sqrt()).log(),
    "atanh": lambda x: _divide(1 + x, 1 - x).log() / 2,
    "erf": lambda x: x.erf(),
    "factorial": lambda x: (x + 1).gamma(),
    "not": lambda x: arb(int(_sign(x) == 0)),
    "and": lambda *xs: arb(int(all(map(_sign, xs)))),
    "or": lambda *xs: arb(int(any(map(_sign, xs)))),
}
_OPERATORS = OPERATORS | {"/": _divide}


class Translator:
    """Turns expressions into functions, and keeps note of the branches that those take."""

    def __init__(self) -> None:
        self.outcomes: dict[Call, set[bool]] = {}  # Of each comparison, also those in min and max.
        self.guards: set[Call] = set()  # Those that only keep something from being negative.
        self.rounds = False  # Whether there is a floor, ceil or mod.
        self.numbers: list[float] = []

    def formula(self, node: Node) -> Formula:
        """Translate an expression."""
        if isinstance(node, Number):
            if not isinstance(node, Text):
                self.numbers.append(node.value)
            number = exact(node.value)
            return lambda _: number
        if isinstance(node, Name):
            return lambda values: values[node.name]
        if isinstance(node, Call) and node.function in ("min", "max", "abs"):
            return self._extreme(node)
        parts = [self.formula(term) for term in node.terms]
        if isinstance(node, Chain):
            return _chain(parts, node.signs)
        if node.function in COMPARISONS:
            decide, (left, right) = self._test(node), parts
            return lambda values: arb(int(decide(left(values) - right(values))))
        if node.function == "if":
            return _choice(parts)
        if node.function in ("floor", "ceil", "mod"):
            self.rounds = True
            return _rounding(node.function, parts)
        function = _SMOOTH[node.function]
        return lambda values: function(*(part(values) for part in parts))

    def _test(self, comparison: Call) -> Callable[[Value], bool]:
        seen = self.outcomes.setdefault(comparison, set())

        def decide(gap: Value) -> bool:
            seen.add(holds := COMPARISONS[comparison.function](_sign(gap), 0))
            return holds

        return decide

    def _extreme(self, node: Call) -> Formula:
        *others, last = node.terms
        if node.function == "abs":
            others = [Call("-", (last,))]
        rest = others[0] if len(others) == 1 else Call(node.function, tuple(others))
        comparison = Call("<" if node.function == "min" else ">", (rest, last))
        if node.function == "abs" or Number(0.0) in (rest, last):
            self.guards.add(comparison)
        decide, left, right = self._test(comparison), self.formula(rest), self.formula(last)

        def extreme(values: Values) -> Value:
            a, b = left(values), right(values)
            return a if decide(a - b) else b

        return extreme


def _chain(parts: list[Formula], signs: tuple[str, ...]) -> Formula:
    steps = [(_OPERATORS[sign], part) for sign, part in zip(signs, parts[1:], strict=True)]

    def chain(values: Values) -> Value:
        result = parts[0](values)
        for operator, part in steps:
            result = operator(result, part(values))
        return result

    return chain


def _choice(parts: list[Formula]) -> Formula:
    def choice(values: Values) -> Value:
        for test, branch in zip(parts[:-1:2], parts[1::2], strict=True):
            if _sign(test(values)):
                return branch(values)
        return parts[-1](values)

    return choice


def _rounding(function: str, parts: list[Formula]) -> Formula:
    def rounding(values: Values) -> Value:
        x, *others = (part(values) for part in parts)
        if function == "mod":
            return x - others[0] * (first(x) / first(others[0])).mid().floor()
        return first(x).mid().floor() if function == "floor" else first(x).mid().ceil()

    return rounding
