"""One individual's parameters, against published verdicts and those that follow by hand."""

import json
import math

import numpy as np
import pandas as pd
import pytest
from common import structural_model
from hypothesis import given, settings
from hypothesis import strategies as st

import nbrandparam as rp


def judged(text, **options):
    return rp.identifiability(rp.Model(text.replace(";", "\n")), **options)


@pytest.mark.parametrize("number", range(26))
def test_published_models(shared, number):
    case = json.loads(shared("outside/structural/cases.json").read_text())[number]
    found = rp.identifiability(structural_model(case), inputs=case["known_inputs"])
    starts = [f"{state}_0" for state in case["unidentifiable_initial_states"]]
    assert set(found.unidentifiable) == {*case["unidentifiable_parameters"], *starts}
    assert (found.undetermined, found._freedom) == ((), case["unknowns"] - case["rank"])


@pytest.mark.parametrize(
    ("text", "options", "unidentifiable", "combinations"),
    [
        ("x' = a*x + b*u; x(0) = 0; observe y = c*x", {"inputs": "u"}, "b c", ["b*c"]),
        (
            "x' = -Vm*x/(km + x) + k*x; x(0) = x0; observe y = c*x",
            {},
            "Vm km c x0",
            ["Vm*c", "km*c", "x0*c"],
        ),
        (
            "x1' = -(k1 + k2)*x1 + k3*x2 + u; x2' = k2*x1 - (k3 + k4)*x2; x1(0) = 0; x2(0) = 0;"
            "observe y = x1",
            {"inputs": "u"},
            "k1 k2 k3 k4",
            ["k1 + k2", "k3 + k4", "k2*k3"],
        ),
        ("x' = a*exp(x); x(0) = x0; observe y = x", {}, "", []),
        ("x' = a*exp(x); x(0) = x0; observe y = x + b", {}, "a x0 b", ["x0 + b"]),
        ("observe y = a*exp(b + c*t) + eps", {}, "a b", []),
        ("x' = -k*x^n; x(0) = x0; observe y = c*x", {}, "k x0 c", ["x0*c"]),
        ("x' = -k*x^n; x(0) = 2; observe y = c*x", {}, "", []),
        ("x' = -0.3*k*x - 0.7*k*x + k*x; x(0) = x0; observe y = x", {}, "k", []),
        ("observe y = a*t^b / (c^b + t^b)", {}, "", []),
        # Doses, and outputs that have no value at the start.
        (
            "A' = -ka*A; C' = ka*A - CL/V*C; A(0) = 0; C(0) = 0; bioavailability(A) = F;"
            "lag(A) = wait; observe y = log(C/V) + eps",
            {},
            "CL V F",
            ["CL/F", "V/F"],
        ),
        ("A' = -k*A; A(0) = 0; lag(A) = wait; observe y = A/V", {}, "", []),
        ("A' = -k*A; A(0) = 0; duration(A) = D; observe y = A/V", {}, "", []),
        ("A' = -(k + m)*A; A(0) = 0; observe y = A/V", {"doses": "A"}, "k m", ["k + m"]),
        # What starts at 0 under an unknown power has no series.
        (
            "C' = a - k*C; R' = e*C^n/(h^n + C^n) - d*R; C(0) = 0; R(0) = 0; observe y = R",
            {},
            "a h",
            None,
        ),
        # Switches, events and steady states.
        ("x' = if(t < 168, g, g - kill)*x; x(0) = x0; observe y = c*x", {}, "x0 c", ["x0*c"]),
        ("x' = k*z*(t > 10); z' = -d*z; x(0) = 1; z(0) = 5; observe y = x", {}, "", []),
        ("x' = -k*x; x(0) = x0; when t >= 5: x = x + 1; observe y = c*x", {}, "", []),
        ("observe y = a*exp(r*max(t - wait, 0))", {}, "", []),
        ("m' = -d*m; p' = k*m - g*p; m(t0) = m0; p(t0) = 0; observe y = p", {}, "k m0", ["k*m0"]),
        ("x' = s - d*x; x(0) = steady(); observe y = x", {}, "s d", ["s/d"]),
        ("x' = s*(1 + (t >= 0)) - d*x; x(0) = steady(); observe y = x", {}, "", []),
        ('observe y = if(Sex == "M", a, b*c)*t', {}, "b c", ["b*c"]),
        ("observe y = a*b*t; default a = 1; default b = 2", {}, "a b", ["a*b"]),
        ("observe y = a*b*t; default a = 1", {}, "", []),
        ("observe n ~ NegativeBinomial(a*b*exp(-k*t), size)", {}, "a b", ["a*b"]),
    ],
)
def test_small_cases(text, options, unidentifiable, combinations):
    found = judged(text, **options)
    assert (set(found.unidentifiable), found.undetermined) == (set(unidentifiable.split()), ())
    if combinations is not None:
        assert rank_of(found.combinations, found) == len(combinations) == len(found.combinations)
        assert rank_of([*found.combinations, *combinations], found) == len(combinations)


def rank_of(expressions, found):
    point = {name: 1 + math.sqrt(i + 2) for i, name in enumerate(found.unidentifiable)}
    rows = [
        [eval(text.replace("^", "**"), point | {k: point[k] + 1e-20j}).imag * 1e20 for k in point]
        for text in expressions
    ]
    return np.linalg.matrix_rank(rows) if rows else 0


@settings(max_examples=8)
@given(st.integers(-60, 60), st.integers(-60, 60))
def test_no_verdict_depends_on_units(time, amount):
    text = f"x' = 1e{time}*(s*1e{amount} - k*x); x(0) = x0; observe y = c*x + 1e{amount}*b*t"
    assert set(judged(text).unidentifiable) == {"s", "x0", "c"}


def test_it_says_what_would_be_enough_and_that_is_true():
    text = "m' = -d*m; p' = k*m - g*p; m(0) = m0; p(0) = 0; observe y = p"
    found = judged(text)
    assert (set(found.enough_to_know), found.enough_to_measure) == ({"k", "m0"}, ("m",))
    assert "only k·m0 can be told" in repr(found)
    assert judged(text, known="k").unidentifiable == ()
    assert judged(text + "; observe z = m").unidentifiable == ()
    assert set(found.mirror) == {"d", "g"}


def test_the_flip_flop_is_mentioned_and_a_logistic_has_no_mirror():
    assert set(rp.identifiability(rp.library["oral"]).mirror) == {"ka", "V"}
    assert len(rp.identifiability(rp.library["two decays"]).mirror) == 4
    assert rp.identifiability(rp.library["logistic"]).mirror == ()


def test_a_branch_that_was_not_reached_gives_no_false_verdict():
    found = judged("x' = r*min(x, K); x(0) = 1e-3; observe y = x")
    assert (found.identifiable, found.unidentifiable, found.undetermined) == (("r",), (), ("K",))


def test_what_cannot_be_judged_is_refused_at_once():
    with pytest.raises(rp.InputError, match="up to 50 unknowns, but there are 60"):
        judged("observe y = " + " + ".join(f"a{i}*t^{i}" for i in range(60)))
    with pytest.raises(rp.InputError, match="Every state stays at 0"):
        judged("A' = -k*A; A(0) = 0; observe y = A")
    with pytest.raises(rp.InputError, match="Did you mean 'k'"):
        judged("observe y = k*t", known="K")


def test_the_verdicts_can_be_saved_as_a_table(tmp_path):
    rp.identifiability(rp.Model("observe y = a + b*c*t")).to_csv(tmp_path / "verdicts.csv")
    saved = pd.read_csv(tmp_path / "verdicts.csv", index_col="name")["verdict"]
    assert dict(saved) == {"a": "identifiable", "b": "unidentifiable", "c": "unidentifiable"}
