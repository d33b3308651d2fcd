"""From text to expression trees. Nothing here passes text to Python's own parser."""

from __future__ import annotations

import math
import re
import unicodedata
from collections.abc import Callable, Iterator, Sequence
from typing import NamedTuple, NoReturn

from nbrandparam._errors import InputError, listing, require_name, shown, suggest
from nbrandparam.model.trees.expression import (
    COMPARISONS,
    FUNCTIONS,
    OPERATORS,
    Call,
    Chain,
    Name,
    Node,
    Number,
    Text,
    text_code,
)

MOST_CHARACTERS = 50_000
MOST_NESTING = 50

_TOKEN = re.compile(
    r"(?P<number>(?:[0-9]+\.?[0-9]*|\.[0-9]+)(?:[eE][-+−]?[0-9]+)?)"
    r'|(?P<text>["“][^"“”]*["”])'
    r"|(?P<name>[^\W\d]\w*)"
    r"|(?P<sign>\*\*|<->|->|[<>=!]=|[-+*/^()=,'<>:;~∼−–×·⋅′’≤≥≠→⇌∅])"
)
# What a paper or a word processor puts in place of the keyboard's signs.
_TYPOGRAPHIC = str.maketrans("−–×·⋅′’", "--***''")
_SPELLED = {"≤": "<=", "≥": ">=", "≠": "!=", "→": "->", "∼": "~", "⇌": "<->"}
CALLABLE = (*FUNCTIONS, "if")
_ARGUMENTS: dict[str, tuple[str, Callable[[int], bool]]] = {
    "min": ("two or more arguments", lambda n: n > 1),
    "max": ("two or more arguments", lambda n: n > 1),
    "mod": ("two arguments", lambda n: n == 2),
    "if": ("an odd number of arguments, as in if(t < 5, a, b)", lambda n: n > 1 and n % 2 == 1),
}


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


_DOTTED = re.compile(r"[^\W\d]\w*(\[\d+\])?\.\w+(\[[^\]]*\])?")  # As k.mean is.


class _Token(NamedTuple):
    kind: str
    text: str
    column: int


class Line:
    """The tokens of one line, which are taken from left to right."""

    def __init__(self, text: str, line: int, known: Sequence[str] = ()) -> None:
        self.text, self.line, self.at, self.depth = text, line, 0, 0
        self.tokens: list[_Token] = []
        known = sorted(known, key=len, reverse=True)
        position = 0
        while position < len(text) and text[position] != "#":
            if text[position].isspace() or text[position] in "\ufeff\u200b":
                position += 1
            else:
                token = self._token(position, known)
                position += len(token.text)
                self.tokens.append(token._replace(text=_SPELLED.get(token.text, token.text)))
        self.tokens.append(_Token("end", "", position + 1))

    def _token(self, position: int, known: Sequence[str]) -> _Token:
        found = _TOKEN.match(self.text, position)
        dotted = _DOTTED.match(self.text, position) if known else None
        if dotted:
            require_name(dotted[0], sorted(known), "a quantity of this problem")
        for name in known:  # Names such as corr(a,b), which are more than one word.
            if self.text.startswith(name, position) and found and len(name) >= len(found[0]):
                return _Token("name", name, position + 1)
        if found is None:
            hint = " Use round brackets." if self.text[position] in "[]{}" else ""
            problem = f"{shown(self.text[position])} has no meaning in an equation.{hint}"
            if self.text[position] in '"“':
                problem = "this text has no closing quotation mark."
            fail(self.line, self.text, problem, position + 1)
        if found.lastgroup == "text":
            return _Token("text", found[0], position + 1)
        if any(c.isnumeric() and unicodedata.decomposition(c)[:4] in ("<sup", "<fra")
               for c in found[0]):  # fmt: skip
            problem = "write powers and fractions with ^ and /, such as x^2 or 1/2."
            fail(self.line, self.text, problem, position + 1)
        return _Token(str(found.lastgroup), found[0].translate(_TYPOGRAPHIC), position + 1)

    @property
    def next(self) -> _Token:
        """The token that is not yet taken."""
        return self.tokens[self.at]

    def take(self) -> _Token:
        """Take one token."""
        self.at += 1
        return self.tokens[self.at - 1]

    def accept(self, *signs: str) -> str:
        """Take the next token if it is one of these, and return its text."""
        return self.take().text if self.next.text in signs else ""

    def fail(self, problem: str, token: _Token) -> NoReturn:
        """Raise an error that points at a token."""
        fail(self.line, self.text, problem, token.column)

    def expected(self, what: str, hint: str = "") -> NoReturn:
        """Raise an error about the next token."""
        found = shown(self.next.text) if self.next.text else "the end of the line"
        self.fail(f"expected {what}, but found {found}.{hint}", self.next)

    def close(self, sign: str) -> None:
        """Take the sign that must follow an expression."""
        if self.next.text != sign:
            adjacent = self.next.kind in ("name", "number") or self.next.text == "("
            equals = self.next.text == "="
            self.expected(
                repr(sign) if sign and not adjacent else "an operator",
                " To multiply, write *." if adjacent else " To compare, write ==." * equals,
            )
        self.take()

    def expression(self) -> Node:
        """Take a whole expression."""
        return self._joined("or", lambda: self._joined("and", self._comparison))

    def _joined(self, word: str, term: Callable[[], Node]) -> Node:
        terms = [term()]
        while self.accept(word):
            terms.append(term())
        return Call(word, tuple(terms)) if len(terms) > 1 else terms[0]

    def _comparison(self) -> Node:
        if compared := self._text_comparison():
            return compared
        left, links = self._sum(), []
        while sign := self.accept(*COMPARISONS):
            right = self._sum()
            links.append(Call(sign, (left, right)))
            left = right
        if len(links) > 1:  # As in 1 < t < 2.
            return Call("and", tuple(links))
        return links[0] if links else left

    def _text_comparison(self) -> Node | None:
        """Take a comparison such as `Sex == "Male"`, either way round, if one comes next."""
        tokens = self.tokens[self.at : self.at + 3]
        sides = {token.kind: token.text for token in tokens[::2]}
        if set(sides) != {"name", "text"} or tokens[1].text not in ("==", "!="):
            return None
        self.at += 3
        text = sides["text"][1:-1].strip()
        return Call(tokens[1].text, (Name(sides["name"]), Text(text_code(text), text)))

    def _sum(self) -> Node:
        return self._chain(("+", "-"), lambda: self._chain(("*", "/"), self._factor))

    def _chain(self, operators: tuple[str, str], term: Callable[[], Node]) -> Node:
        first, terms, signs = self.next, [term()], []
        while sign := self.accept(*operators):
            signs.append(sign)
            terms.append(term())
        return self._checked(Chain(tuple(terms), tuple(signs)), first) if signs else terms[0]

    def _factor(self) -> Node:
        first = self.next
        self.depth += 1
        if self.depth > MOST_NESTING:
            self.fail(
                f"brackets, signs and powers are nested more than {MOST_NESTING} deep. "
                "Give the inner parts names, on lines of their own.",
                first,
            )
        if sign := self.accept("-", "+"):
            node = self._factor()
            node = Call("-", (node,)) if sign == "-" else node
        else:
            node = self._atom()
            if self.accept("^", "**"):
                node = self._checked(Call("^", (node, self._factor())), first)
        self.depth -= 1
        return node

    def number(self) -> Number:
        """Take a number."""
        token = self.take()
        if math.isinf(float(token.text)):
            self.fail(f"the number {shown(token.text)} is too large.", token)
        return Number(float(token.text))

    def _atom(self) -> Node:
        if self.next.kind == "number":
            return self.number()
        if self.accept("("):
            node = self.expression()
            self.close(")")
            return node
        if self.next.kind == "text" or self.next.text == "'":
            hint = ' Text stands in double quotes, and only in a test such as Sex == "Male".'
            self.expected("a number, a name or '('", hint)
        if self.next.kind != "name":
            self.expected("a number, a name or '('")
        token = self.take()
        if not self.accept("("):
            return Name(token.text)
        if token.text not in CALLABLE:
            self.fail(
                f"unknown function {shown(token.text)}.{suggest(token.text, CALLABLE)} To "
                f"multiply, write *; write a state without (t). The functions are "
                f"{listing(CALLABLE, 40)}.",
                token,
            )
        terms = self.arguments()
        wanted, fits = _ARGUMENTS.get(token.text, ("one argument", lambda n: n == 1))
        if not fits(len(terms)):
            self.fail(f"{token.text} takes {wanted}, but got {len(terms)}.", token)
        return Call(token.text, terms)

    def arguments(self) -> tuple[Node, ...]:
        """Take what follows an opening bracket, up to the closing one."""
        terms = [self.expression()]
        while self.accept(","):
            terms.append(self.expression())
        self.close(")")
        return tuple(terms)

    def _checked(self, node: Node, first: _Token) -> Node:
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
    if isinstance(node, Name) or (isinstance(node, Call) and node.function not in ("-", "^")):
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


def lines_of(text: str) -> Iterator[Line]:
    """Yield the lines of a model's text that say something."""
    rows = re.split(r"\r\n|\r|\n", _require_text(text, "The model"))
    lines = (Line(row, number) for number, row in enumerate(rows, 1))
    return (line for line in lines if line.next.kind != "end")


def parse_expression(text: str, known: Sequence[str] = ()) -> Node:
    """Parse one expression, in which each of `known` is read as a single name."""
    line = Line(_require_text(text, "The expression"), 1, known)
    node = line.expression()
    line.close("")
    return node
