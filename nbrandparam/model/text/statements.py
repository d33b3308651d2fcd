"""The forms that a line of a model can take."""

from __future__ import annotations

from dataclasses import dataclass
from typing import NoReturn

from nbrandparam._errors import suggest
from nbrandparam.model.text.parser import Line, fail, lines_of
from nbrandparam.model.trees.equations import COUNTS, Count
from nbrandparam.model.trees.expression import Call, Chain, Name, Node, Number, names

# What a model can say of the doses that a state gets, as in lag(depot) = Tlag.
DOSING = ("lag", "bioavailability", "duration", "rate")
_FORMS = "dx/dt = ..., x(0) = ..., name = ..., observe name = ... or A -> B; ..."

Side = tuple[tuple[str, float], ...]  # Species, with their numbers.


@dataclass(frozen=True)
class Statement:
    """One line. The kinds of line follow."""

    line: int
    text: str

    @property
    def nodes(self) -> tuple[Node, ...]:
        """Its expressions."""
        raise NotImplementedError

    def fail(self, problem: str) -> NoReturn:
        """Raise an error about this line."""
        fail(self.line, self.text, problem)


@dataclass(frozen=True)
class Formula(Statement):
    """Gives a name a value: `kind` is "rate", "define", "observe", "default" or "dose ..."."""

    kind: str
    name: str
    value: Node

    @property
    def nodes(self) -> tuple[Node, ...]:
        """Its expressions."""
        return (Name(self.name),) if self.kind == "default" else (self.value,)


@dataclass(frozen=True)
class Initial(Formula):
    """A state's value at a time; if `steady`, the value from which it settles."""

    time: Node
    steady: bool

    @property
    def nodes(self) -> tuple[Node, ...]:
        """Its expressions."""
        return self.time, self.value


@dataclass(frozen=True)
class Counted(Formula):
    """An output that is a count. Its `value` is the mean, and its `terms` are as written."""

    count: Count
    terms: tuple[Node, ...]

    @property
    def nodes(self) -> tuple[Node, ...]:
        """Its expressions."""
        return self.terms


@dataclass(frozen=True)
class Reaction(Statement):
    """`values` holds its rate or, under mass action, the rate constant of each direction."""

    reactants: Side
    products: Side
    reversible: bool
    mass_action: bool
    values: tuple[Node, ...]

    @property
    def nodes(self) -> tuple[Node, ...]:
        """Its expressions."""
        return self.values


@dataclass(frozen=True)
class When(Statement):
    """Sets some states at a time. If `strict`, a measurement at that time comes first."""

    time: Node
    strict: bool
    changes: tuple[tuple[str, Node], ...]

    @property
    def nodes(self) -> tuple[Node, ...]:
        """Its expressions."""
        return self.time, *(value for _, value in self.changes)


def parse_statements(text: str) -> list[Statement]:
    """Parse a model's text, one statement a line."""
    return [_statement(line) for line in lines_of(text)]


def _statement(line: Line) -> Statement:
    if any(token.text in ("->", "<->") for token in line.tokens):
        return _reaction(line)
    if line.next.kind != "name":
        line.expected(f"a statement ({_FORMS})")
    kind, name = "define", line.take().text
    if name == "observe":
        if line.next.kind != "name":
            line.expected("the name of an output, as in observe y = x + eps")
        kind, name = "observe", line.take().text
        if line.accept("~"):
            return _counted(line, name)
        if "".join(t.text for t in line.tokens[line.at :][:3]) in (f"={c}(" for c in COUNTS):
            line.fail("a count is written with ~, as in observe n ~ Poisson(x).", line.next)
    elif name == "default" and line.next.kind == "name":
        return _default(line)
    elif name == "when" and line.next.kind in ("name", "number"):
        return _when(line)
    elif line.accept("'"):
        kind = "rate"
        if line.next.text == "'":
            line.fail("write a second derivative as two states: x' = v, v' = ...", line.next)
    elif name[0] == "d" and name[1:].isidentifier() and line.accept("/"):
        if not line.accept("dt"):
            line.expected("'dt'", " Time is always called t.")
        kind, name = "rate", name[1:]
    elif line.accept("("):
        if name not in DOSING or line.next.kind != "name" or line.next.text == "t":
            return _initial(line, name)
        kind, name = f"dose {name}", line.take().text
        line.close(")")
    _equals(line)
    return Formula(line.line, line.text, kind, name, _rest(line))


def _equals(line: Line) -> None:
    if not line.accept("="):
        line.expected("'='", f" A line is one of {_FORMS}")


def _rest(line: Line) -> Node:
    value = line.expression()
    line.close("")
    return value


def _signed(node: Node) -> Node:
    """Make -3 one number."""
    if isinstance(node, Call) and node.function == "-" and isinstance(node.terms[0], Number):
        return Number(-node.terms[0].value)
    return node


def _calls(line: Line, function: str) -> bool:
    """Take a function that only one kind of statement has, with its opening bracket."""
    if [token.text for token in line.tokens[line.at : line.at + 2]] != [function, "("]:
        return False
    line.at += 2
    return True


def _initial(line: Line, name: str) -> Initial:
    first = line.next
    time = _signed(line.expression())
    if "t" in names(time):
        line.fail(
            f"expected the initial time, as in {name}(0) = ..., but found 't'. For a solution "
            f"in t, write observe {name} = ...",
            first,
        )
    line.close(")")
    _equals(line)
    if steady := _calls(line, "steady"):
        value = Number(0.0) if line.next.text == ")" else line.expression()
        line.close(")")
        if line.next.kind != "end":
            line.expected("the end of the line", " steady(...) is the whole of an initial value.")
    else:
        value = _rest(line)
    return Initial(line.line, line.text, "initial", name, value, time, steady)


def _counted(line: Line, name: str) -> Counted:
    forms = {family: f"{family}({', '.join(names)})" for family, names in COUNTS.items()}
    first, family = line.next, line.next.text
    if family not in COUNTS or not _calls(line, family):
        line.expected(
            " or ".join(forms.values()),
            f"{suggest(family, COUNTS)} Normal or heavy-tailed noise is a parameter, as in "
            f"observe {name} = x + eps.",
        )
    terms = line.arguments()
    if len(terms) != len(COUNTS[family]):
        line.fail(f"it is written {forms[family]}, but got {len(terms)} arguments.", first)
    if line.next.kind != "end":
        line.expected("the end of the line", " Put the whole formula inside the brackets.")
    mean, size = terms[0], terms[-1] if family == "NegativeBinomial" else Number(1.0)
    if family == "Binomial":
        mean, size = Chain(terms, ("*",)), terms[0]
    return Counted(line.line, line.text, "observe", name, mean, Count(family, size), terms)


def _default(line: Line) -> Formula:
    name = line.take().text
    _equals(line)
    first, value = line.next, _signed(_rest(line))
    if not isinstance(value, Number):
        line.fail(f"a default is a number. For a formula, write {name} = ...", first)
    return Formula(line.line, line.text, "default", name, value)


def _when(line: Line) -> When:
    example = " An event is written as: when t >= 5: x = x + 1"
    if not line.accept("t") or not (sign := line.accept(">=", ">")):
        line.expected("t >= or t >", example)
    time = line.expression()
    changes: list[tuple[str, Node]] = []
    line.close(":")
    while not changes or line.accept(","):
        if line.next.kind != "name":
            line.expected("the name of a state", example)
        name = line.take().text
        line.close("=")
        changes.append((name, line.expression()))
    line.close("")
    return When(line.line, line.text, time, sign == ">", tuple(changes))


def _side(line: Line) -> Side:
    if line.accept("0", "∅") or line.next.text in ("->", "<->", ";", ""):
        return ()
    species: list[tuple[str, float]] = []
    while not species or line.accept("+"):
        count = 1.0
        if line.next.kind == "number":
            count = line.number().value
            line.accept("*")
        if line.next.kind != "name":
            line.expected("the name of a species")
        species.append((line.take().text, count))
    return tuple(species)


def _reaction(line: Line) -> Reaction:
    reactants = _side(line)
    if not (arrow := line.accept("->", "<->")):
        line.expected("'+' or an arrow", " A reaction is written as: A + B -> C; mass_action(k)")
    products, reversible = _side(line), arrow == "<->"
    example = "mass_action(kf, kr)" if reversible else "mass_action(k)"
    if not line.accept(";"):
        line.expected("';' and the rate", f" Write ; {example} or ; followed by a formula.")
    first = line.next
    if mass_action := _calls(line, "mass_action"):
        values = line.arguments()
        if len(values) != 1 + reversible or line.next.kind != "end":
            line.fail(f"after {arrow}, mass action is written as {example}, alone.", first)
    else:
        values = (_rest(line),)
    return Reaction(line.line, line.text, reactants, products, reversible, mass_action, values)
