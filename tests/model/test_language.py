import contextlib
import math
import operator

import numpy as np
import pytest
from hypothesis import assume, example, given, settings
from hypothesis import strategies as st

import nbrandparam as rp
from nbrandparam.model.text.parser import parse_expression
from nbrandparam.model.text.printing import written
from nbrandparam.model.trees.expression import FUNCTIONS, evaluate


def value(text, **names):
    return float(evaluate(parse_expression(text), names))


@pytest.mark.parametrize(
    ("text", "expected"),
    [
        ("-2^2", -4),
        ("2^3^2", 512),
        ("2**-1", 0.5),
        ("2*3^2", 18),
        ("8/4/2", 1),
        ("8-4-2", 2),
        ("(-2)^3", -8),
        ("(-2)^-1", -0.5),
        ("0^0", 1),
        ("1e-3*.5E+1", 0.005),
        ("3 − 2 × 4", -5),
        ("max(1, 5, 3) - min(2, 7)", 3),
    ],
)
def test_precedence(text, expected):
    assert value(text) == pytest.approx(expected)


@pytest.mark.parametrize("name", sorted(set(FUNCTIONS) - {"min", "max", "mod", "not"}))
def test_functions_are_the_usual_ones(name):
    usual = getattr(math, {"ln": "log", "abs": "fabs"}.get(name, name))
    x = {"acosh": 1.7, "factorial": 5}.get(name, 0.7)
    assert value(f"{name}(x)", x=x) == pytest.approx(usual(x))


@pytest.mark.parametrize(
    ("text", "expected"),
    [
        ("1 + 1 < 3", 1),
        ("1 < 3 < 2", 0),
        ("1 ≤ 1 and 2 ≠ 2 or 3 == 3", 1),
        ("not(2) + not(0)", 1),
        ("2<-1", 0),
        ("mod(-1, 24)", 23),
        ("if(0, log(-1), 1 > 2, 5, 7)", 7),
    ],
)
def test_comparisons_and_choices(text, expected):
    assert value(text) == value(written(parse_expression(text))) == expected


def test_the_words_of_newer_statements_can_still_be_parameters():
    words = ("if", "and", "or", "not", "when", "default", "steady", "lag", "rate", "mass_action")
    assert rp.Model(f"observe y = {' + '.join(words)}").parameters == words
    text = "when = 1\ndefault = 2\nrate' = when\nrate(0) = steady\nobserve y = rate*default"
    assert rp.Model(text).parameters == ("steady",)


def test_reactions_are_the_rates_written_out():
    starts = "A(0) = 1\nB(0) = 2\nC(0) = 0\nobserve a = A\nobserve b = B\nobserve c = C\n"
    reactions = "2 A + B <-> C; mass_action(f, r)\n-> A; s\nC → ∅; V*C/(1 + C)"
    rates = "v = f*A^2*B - r*C\nA' = s - 2*v\nB' = -v\nC' = v - V*C/(1 + C)"
    values = {"f": 0.5, "r": 0.1, "s": 0.3, "V": 0.2}
    first, second = (rp.propagate(rp.Model(starts + t), values, [3]) for t in (reactions, rates))
    assert first.mean == pytest.approx(second.mean)


def test_parameters_come_in_order_of_appearance_and_any_name_will_do():
    model = rp.Model("""
        dS/dt = -force * S   # comment
        I' = force*S - gamma*I + λ
        force = beta * I / N
        S(-2) = N
        I(-2) = E
        observe I = lambda * I + eps
    """)
    assert model.parameters == ("gamma", "λ", "beta", "N", "E", "lambda", "eps")
    assert (model.states, model.outputs, model.t0) == (("S", "I"), ("I",), -2)


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("a = 1\nobserve y = a * (b + ", "line 2, column 22.*end of the line"),
        ("observe y = 2 a", "line 1, column 15.*write \\*"),
        ("observe y = expp(a)", "column 13: unknown function 'expp'. Did you mean 'exp'"),
        ("observe y = exp(a, b)", "exp takes one argument"),
        ("observe y = __import__('os')", "unknown function"),
        ("observe y = a.b", "'.' has no meaning"),
        ("observe y = x²", "x\\^2"),
        ("dx/dt = -x\nobserve y = x", "line 1: the state 'x' has no initial value"),
        ("x(0) = 1\nobserve y = x", "no rate"),
        ("x' = 1\nz' = 1\nx(0) = 1\nz(1) = 1\nobserve y = x", "line 4.*same time"),
        ("x' = 1\nx' = 2\nx(0) = 1\nobserve y = x", "already given in line 1"),
        ("x' = 1\nh = x\nx(0) = h\nobserve y = x", "in terms of itself"),
        ("x' = 1\nx = 2\nobserve y = x", "is a state"),
        ("a = b\nb = a\nobserve y = a", "in terms of itself"),
        ("t = 1\nobserve y = t", "t is the time"),
        ("x(t) = a*t", "observe x ="),
        ("a = 1", "no output"),
        ("A -> B; k\nobserve y = A", "mass_action\\(k\\)"),
        ("A -> B\nobserve y = A", "and the rate"),
        ("A <-> B; mass_action(k)", "mass_action\\(kf, kr\\)"),
        ("A -> ; k*A\nA' = 1\nobserve y = A", "reactions alone"),
        ("x' = 1\nx(0) = 0\nf(x) = 0.5\nobserve y = x", "'bioavailability'"),
        ("x' = 1\nx(0) = 0\nlag(x) = x\nobserve y = x", "cannot depend on the state"),
        ("x' = 1\nx(0) = 0\nwhen x > 1: x = 0\nobserve y = x", "when t >= 5"),
        ("x' = 1\nx(0) = 0\nwhen t > x: x = 0\nobserve y = x", "parameters only"),
        ("x' = 1\nx(0) = 0\nwhen t > 1: k = 0\nobserve y = x", "not a state"),
        ("x' = 1\nx(0) = 2*steady(1)\nobserve y = x", "unknown function 'steady'"),
        ("default k = 2*a\nobserve y = k", "a default is a number"),
        ("observe y = if(a = 1, 2, 3)", "write =="),
        ("observe y = if(a, 2)", "odd number"),
        ("observe y = µ + μ", "look alike"),
        ("observe y = 9^9^9^9", "too large"),
        ("observe y = 1/0", "undefined"),
        pytest.param("observe y = " + "(" * 10_000 + "a" + ")" * 10_000, "nested", id="brackets"),
        pytest.param("observe y = " + "-" * 10_000 + "a", "nested", id="signs"),
        pytest.param("observe y = " + "a+" * 100_000 + "a", "limit is 50,000", id="length"),
        (None, "must be text"),
    ],
)
def test_errors_name_the_cause(text, message):
    with pytest.raises(rp.InputError, match=message):
        rp.Model(text)


def test_long_models_need_no_deep_recursion():
    chain = "".join(f"a{i} = a{i + 1}\n" for i in range(2000))
    assert rp.Model(chain + "observe y = a0" + "+b" * 5000).parameters == ("a2000", "b")


# A tree is (text, precedence, value), printed with as few brackets as its meaning allows.
NAMES = {"a": 1.5, "λ": 0.25, "lambda": 2.0, "x_1": 3.0}
BINARY = {"+": (1, operator.add), "-": (1, operator.sub), "*": (2, operator.mul)}
BINARY |= {"/": (2, operator.truediv), "^": (4, math.pow), "**": (4, math.pow)}


def wrap(tree, least):
    return tree[0] if tree[1] >= least else f"({tree[0]})"


def join(sign, left, right):
    rank, function = BINARY[sign]
    try:
        result = function(left[2], right[2])
    except (ArithmeticError, ValueError):
        result = math.nan
    assume(result == 0 or 1e-4 < abs(result) < 1e4)
    sides = (
        (wrap(left, 5), wrap(right, 3)) if rank == 4 else (wrap(left, rank), wrap(right, rank + 1))
    )
    return f" {sign} ".join(sides), rank, result


TREES = st.recursive(
    st.sampled_from(
        [(name, 5, x) for name, x in NAMES.items()] + [(str(x), 5, x) for x in (1, 2, 0.5)]
    ),
    lambda tree: st.one_of(
        st.builds(join, st.sampled_from(list(BINARY)), tree, tree),
        tree.map(lambda t: ("-" + wrap(t, 3), 3, -t[2])),
        tree.map(lambda t: (f"tanh({t[0]})", 5, math.tanh(t[2]))),
    ),
    max_leaves=10,
)


@settings(max_examples=200)
@given(TREES)
def test_printed_trees_parse_to_the_same_value(tree):
    assert value(tree[0], **NAMES) == pytest.approx(tree[2], rel=1e-7, abs=1e-9)
    again = written(parse_expression(tree[0]))
    assert value(again, **NAMES) == pytest.approx(tree[2], rel=1e-7, abs=1e-9)


WORDS = st.sampled_from(
    [
        *[
            "x",
            "y",
            "t",
            "d",
            "(",
            ")",
            "=",
            "+",
            "-",
            "*",
            "/",
            "^",
            "'",
            ",",
            "#",
            "0",
            "1e999",
            ".5",
            "observe",
            "dx/dt",
            "exp",
            "min",
        ],
        " ",
        "\n",
    ]
)


@settings(max_examples=600)
@given(st.one_of(st.text(), st.lists(WORDS).map("".join), st.text().map("observe y = ".__add__)))
@example("\ud800")
def test_any_text_gives_a_model_or_an_input_error(text):
    with contextlib.suppress(rp.InputError):
        assert rp.Model(text).outputs


@pytest.mark.parametrize(
    ("function", "message"),
    [
        (lambda t, p: p["kk"], "asks for 'kk'.*Did you mean 'k'"),
        (lambda t, p: np.exp(p["k"]), "jax.numpy"),
        (lambda t, p: [t, t], "one value per output"),
    ],
)
def test_faults_of_python_functions_show_at_once(function, message):
    with pytest.raises(rp.InputError, match=message):
        rp.Model.from_function(function, parameters=["k"], outputs=["y"])
