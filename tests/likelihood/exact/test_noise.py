"""How noise enters an output is read from its formula, in a text and in a Python function alike."""

import jax.numpy as jnp
import pytest

import nbrandparam as rp
from nbrandparam.likelihood.exact.forms import Form, forms_of
from nbrandparam.model.model import system_of

CASES = [
    ("a*t", lambda a, t, e: a * t, Form.CONSTANT),
    ("a*t - 2*e", lambda a, t, e: a * t - 2 * e, Form.SHIFTED),
    ("a*(1 + e)", lambda a, t, e: a * (1 + e), Form.LINEAR),
    ("a + sqrt(a)*e/t", lambda a, t, e: a + jnp.sqrt(a) * e / t, Form.LINEAR),
    ("a*exp(e)", lambda a, t, e: a * jnp.exp(e), Form.SCALED),
    ("a*10^e/t", lambda a, t, e: a * 10**e / t, Form.SCALED),
    ("exp(log(a) + a*e)", lambda a, t, e: jnp.exp(jnp.log(a) + a * e), Form.EXPONENTIAL),
    ("log(a*exp(e))", lambda a, t, e: jnp.log(a * jnp.exp(e)), Form.SHIFTED),
    ("if(t > 1, a + e, a)", lambda a, t, e: jnp.where(t > 1, a + e, a), Form.LINEAR),
    ("a*exp(e) + t", lambda a, t, e: a * jnp.exp(e) + t, Form.OTHER),
    ("a/(1 + e)", lambda a, t, e: a / (1 + e), Form.OTHER),
    ("a + e*e", lambda a, t, e: a + e * e, Form.OTHER),
    # Probes would have to be lucky to find these kinks.
    ("max(a + e, -1e9)", lambda a, t, e: jnp.maximum(a + e, -1e9), Form.OTHER),
    ("if(e > 1e6, a, a + e)", lambda a, t, e: jnp.where(e > 1e6, a, a + e), Form.OTHER),
]


@pytest.mark.parametrize(("text", "function", "expected"), CASES, ids=[case[0] for case in CASES])
def test_a_formula_has_its_form(text, function, expected):
    written = rp.Model(f"inner = {text}\nobserve y = inner\nobserve z = tanh(e)")

    def outputs(t, p):
        return jnp.array([function(p["a"], t, p["e"]), jnp.tanh(p["e"])])

    coded = rp.Model.from_function(outputs, ["a", "e"], ["y", "z"])
    for model in (written, coded):
        assert forms_of(system_of(model), ["e"]) == [expected, Form.OTHER]
