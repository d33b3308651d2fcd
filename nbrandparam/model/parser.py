"""From one line of text to a statement. Nothing here passes text to Python's own parser."""

from __future__ import annotations

import math
import re
import unicodedata
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import NamedTuple, NoReturn

from nbrandparam._errors import InputError, listing, shown, suggest
from nbrandparam.model.expression import (
    FUNCTIONS,
    MANY_ARGUMENTS,
    OPERATORS,
    Call,
    Chain,
    Name,
    Node,
    Number,
)

MOST_CHARACTERS = 50_000
MOST_NESTING = 50

_TOKEN = re.compile(
    r"(?P<number>(?:[0-9]+\.?[0-9]*|\.[0-9]+)(?:[eE][-+−]?[0-9]+)?)"
    r"|(?P<name>[^\W\d]\w*)|(?P<sign>\*\*|[-+*/^()=,'−–×·⋅′’])"
)
# What a paper or a word processor puts in place of the keyboard's signs.
_TYPOGRAPHIC = str.maketrans("−–×·⋅′’", "--***''")
_FORMS = "dx/dt = ..., x(0) = ..., name = ... or observe name = ..."


class ModelTextError(InputError):
    """A fault at a known line of the model's text, which an editor can mark."""

    line = 0


def fail(line: int, text: str, problem: str, column: int | None = None) -> NoReturn:
    """Raise an error that quotes the line and points at the column."""
    start = max(0, (column or 1) - 60)
    quote = text[start : start + 100].replace("\t", " ").rstrip()
    where = f"line {line}" if column is None else f"line {line}, column {column}"
    pointer = "" if column is None else "\n    " + " " * (column - 1 - start) + "^"
    error = ModelTextError(f"In {where}: {problem}\n    {quote}{pointer}")
    error.line = line
    raise error


@dataclass(frozen=True)
class Statement:
    """One line: `kind` is "rate", "initial", "define" or "observe"."""

    kind: str
    name: str
    value: Node
    line: int
    text: str
    time: float = 0.0

    def fail(self, problem: str) -> NoReturn:
        """Raise an error about this line."""
        fail(self.line, self.text, problem)


class _Token(NamedTuple):
    kind: str
    text: str
    column: int


class _Line:
    def __init__(self, text: str, line: int, known: Sequence[str] = ()) -> None:
        self.text, self.line, self.at, self.depth = text, line, 0, 0
        self.tokens: list[_Token] = []
        known = sorted(known, key=len, reverse=True)
        position = 0
        while position < len(text) and text[position] != "#":
            if text[position].isspace() or text[position] in "\ufeff\u200b":
                position += 1
            else:
                self.tokens.append(self._token(position, known))
                position += len(self.tokens[-1].text)
        self.tokens.append(_Token("end", "", position + 1))

    def _token(self, position: int, known: Sequence[str]) -> _Token:
        found = _TOKEN.match(self.text, position)
        for name in known:  # Names such as corr(a,b), which are more than one word.
            if self.text.startswith(name, position) and found and len(name) >= len(found[0]):
                return _Token("name", name, position + 1)
        if found is None:
            hint = " Use round brackets." if self.text[position] in "[]{}" else ""
            problem = f"{shown(self.text[position])} has no meaning in an equation.{hint}"
            fail(self.line, self.text, problem, position + 1)
        if any(c.isnumeric() and unicodedata.decomposition(c)[:4] in ("<sup", "<fra")
               for c in found[0]):  # fmt: skip
            problem = "write powers and fractions with ^ and /, such as x^2 or 1/2."
            fail(self.line, self.text, problem, position + 1)
        return _Token(str(found.lastgroup), found[0].translate(_TYPOGRAPHIC), position + 1)

    @property
    def next(self) -> _Token:
        return self.tokens[self.at]

    def take(self) -> _Token:
        self.at += 1
        return self.tokens[self.at - 1]

    def accept(self, *signs: str) -> str:
        return self.take().text if self.next.text in signs else ""

    def fail(self, problem: str, token: _Token) -> NoReturn:
        fail(self.line, self.text, problem, token.column)

    def expected(self, what: str, hint: str = "") -> NoReturn:
        found = shown(self.next.text) if self.next.text else "the end of the line"
        self.fail(f"expected {what}, but found {found}.{hint}", self.next)

    def close(self, sign: str) -> None:
        """Take the sign that must follow an expression."""
        if self.next.text != sign:
            adjacent = self.next.kind in ("name", "number") or self.next.text == "("
            self.expected(
                repr(sign) if sign and not adjacent else "an operator",
                " To multiply, write *." if adjacent else "",
            )
        self.take()

    def statement(self) -> Statement:
        if self.next.kind != "name":
            self.expected(f"a statement ({_FORMS})")
        kind, name, time = "define", self.take().text, 0.0
        if name == "observe":
            if self.next.kind != "name":
                self.expected("the name of an output, as in observe y = x + eps")
            kind, name = "observe", self.take().text
        elif self.accept("'"):
            kind = "rate"
            if self.next.text == "'":
                self.fail("write a second derivative as two states: x' = v, v' = ...", self.next)
        elif name[0] == "d" and name[1:].isidentifier() and self.accept("/"):
            if not self.accept("dt"):
                self.expected("'dt'", " Time is always called t.")
            kind, name = "rate", name[1:]
        elif self.accept("("):
            sign = -1 if self.accept("-", "+") == "-" else 1
            if self.next.kind != "number":
                hint = f" For a solution in t, write observe {name} = ..."
                self.expected(f"the initial time as a number, as in {name}(0) = ...", hint)
            kind, time = "initial", sign * self.number().value
            self.close(")")
        if not self.accept("="):
            self.expected("'='", f" A line is one of {_FORMS}")
        value = self.sum()
        self.close("")
        return Statement(kind, name, value, self.line, self.text, time)

    def sum(self) -> Node:
        return self.chain(("+", "-"), lambda: self.chain(("*", "/"), self.factor))

    def chain(self, operators: tuple[str, str], term: Callable[[], Node]) -> Node:
        first, terms, signs = self.next, [term()], []
        while sign := self.accept(*operators):
            signs.append(sign)
            terms.append(term())
        return self.checked(Chain(tuple(terms), tuple(signs)), first) if signs else terms[0]

    def factor(self) -> Node:
        first = self.next
        self.depth += 1
        if self.depth > MOST_NESTING:
            self.fail(
                f"brackets, signs and powers are nested more than {MOST_NESTING} deep. "
                "Give the inner parts names, on lines of their own.",
                first,
            )
        if sign := self.accept("-", "+"):
            node = self.factor()
            node = Call("-", (node,)) if sign == "-" else node
        else:
            node = self.atom()
            if self.accept("^", "**"):
                node = self.checked(Call("^", (node, self.factor())), first)
        self.depth -= 1
        return node

    def number(self) -> Number:
        token = self.take()
        if math.isinf(float(token.text)):
            self.fail(f"the number {shown(token.text)} is too large.", token)
        return Number(float(token.text))

    def atom(self) -> Node:
        if self.next.kind == "number":
            return self.number()
        if self.accept("("):
            node = self.sum()
            self.close(")")
            return node
        if self.next.kind != "name":
            self.expected("a number, a name or '('")
        token = self.take()
        if not self.accept("("):
            return Name(token.text)
        if token.text not in FUNCTIONS:
            self.fail(
                f"unknown function {shown(token.text)}.{suggest(token.text, FUNCTIONS)} To "
                f"multiply, write *; write a state without (t). The functions are "
                f"{listing(FUNCTIONS, 30)}.",
                token,
            )
        terms = [self.sum()]
        while self.accept(","):
            terms.append(self.sum())
        self.close(")")
        if (len(terms) > 1) != (token.text in MANY_ARGUMENTS):
            count = "two or more arguments" if len(terms) == 1 else "one argument"
            self.fail(f"{token.text} takes {count}, but got {len(terms)}.", token)
        return Call(token.text, tuple(terms))

    def checked(self, node: Node, first: _Token) -> Node:
        """Refuse arithmetic on plain numbers that has no finite value, such as 9^9^9."""
        try:
            finite = math.isfinite(_constant(node) or 0)
        except (ArithmeticError, ValueError):
            finite = False
        if not finite:
            self.fail("these numbers give a value that is too large or undefined.", first)
        return node


def _constant(node: Node) -> float | None:
    if isinstance(node, Number):
        return node.value
    if isinstance(node, Name) or (isinstance(node, Call) and node.function in FUNCTIONS):
        return None
    terms = []
    for term in node.terms:
        if (value := _constant(term)) is None:
            return None
        terms.append(value)
    if isinstance(node, Call):
        return -terms[0] if node.function == "-" else math.pow(*terms)
    result = terms[0]
    for sign, value in zip(node.signs, terms[1:], strict=True):
        result = OPERATORS[sign](result, value)
    return result


def _require_text(text: object, what: str) -> str:
    if not isinstance(text, str):
        hint = " For a Python function, use rp.Model.from_function." if callable(text) else ""
        raise InputError(f"{what} must be text, but got {type(text).__name__}.{hint}")
    if len(text) > MOST_CHARACTERS:
        raise InputError(
            f"{what} has {len(text):,} characters, and the limit is {MOST_CHARACTERS:,}. "
            "Write a model of that size as Python functions, with rp.Model.from_ode."
        )
    return text


def parse_statements(text: str) -> list[Statement]:
    """Parse a model's text, one statement a line."""
    rows = re.split(r"\r\n|\r|\n", _require_text(text, "The model"))
    lines = (_Line(row, number) for number, row in enumerate(rows, 1))
    return [line.statement() for line in lines if line.next.kind != "end"]


def parse_expression(text: str, known: Sequence[str] = ()) -> Node:
    """Parse one expression, in which each of `known` is read as a single name."""
    line = _Line(_require_text(text, "The expression"), 1, known)
    node = line.sum()
    line.close("")
    return node
