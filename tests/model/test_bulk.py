"""The stepper for long arrays: its implicit method, and its higher derivatives."""

import jax
import jax.numpy as jnp
import numpy as np
from scipy.integrate import solve_ivp

import nbrandparam as rp
from nbrandparam.inference.setup import setup_of
from nbrandparam.model.derivatives.jets import terms
from nbrandparam.model.solutions import sensitivity
from nbrandparam.model.solutions.sensitivity import bulk_states
from nbrandparam.model.steppers.rosenbrock import rosenbrock_step


def test_a_step_is_of_fourth_order_and_its_error_estimate_of_third():
    def rate(t, x):
        return [jnp.sin(t) - x[0] * x[1], x[0] - x[1] ** 2]

    def errors(length):
        exact = solve_ivp(rate, (0.3, 0.3 + length), [1.0, 2.0], rtol=1e-13, atol=1e-14).y[:, -1]
        found, estimate = step(length)
        return np.linalg.norm(found - exact), np.linalg.norm(estimate)

    with jax.enable_x64():
        start = [jnp.array(1.0), jnp.array(2.0)]
        step = jax.jit(lambda length: rosenbrock_step(rate, jnp.array(0.3), start, length))
        local_orders = np.log2(np.divide(errors(0.01), errors(0.005)))
    np.testing.assert_allclose(local_orders, [5, 4], atol=0.25)


def test_stiff_and_mild_individuals_agree_with_scipy_in_value_and_slope():
    text = "a' = 1 - a\nb' = k*a*(1 - b) - k*b^2\na(0) = 0\nb(0) = 0\nobserve y = b"
    times, rates = np.array([0.01, 1, 30]), np.array([0.5, 50, 1e6])
    data = rp.Data({"t": times, "y": [0.1, 0.3, 0.6]}, "t", "y")
    space = setup_of(rp.Problem(rp.Model(text), {"k": rp.LogNormal(1, 1)}, data)).space
    course = space.layout.course(np.zeros(0))

    def ours(log_k):
        return bulk_states(space.system, jnp.exp(log_k)[None], times, course, extremes=True)

    def scipys(k):
        def rate(_, x):
            return [1 - x[0], k * x[0] * (1 - x[1]) - k * x[1] ** 2]

        return solve_ivp(rate, (0, 30), [0, 0], "LSODA", times, rtol=1e-11, atol=1e-14).y.T

    with jax.enable_x64():
        both = jax.vmap(lambda log_k: jax.jvp(ours, (log_k,), (1.0,)))
        values, slopes = jax.jit(both)(np.log(rates))
    np.testing.assert_allclose(values, [scipys(k) for k in rates], rtol=1e-5)
    expected = [(scipys(k * np.exp(1e-3)) - scipys(k * np.exp(-1e-3))) / 2e-3 for k in rates]
    np.testing.assert_allclose(slopes, expected, rtol=1e-4, atol=1e-6)


def test_three_orders_of_derivatives_equal_the_closed_forms_across_a_switch(monkeypatch):
    monkeypatch.setattr(sensitivity, "LARGE", 0)
    model = rp.Model("x' = if(t > lag, r*x*(1 - x/K), 0)\nx(0) = 1\nobserve y = x")
    given, times = {"lag": 1.0, "r": 0.8, "K": 9.0}, np.array([2.0, 5.0])
    data = rp.Data({"t": times, "y": [2, 7]}, "t", "y")
    space = setup_of(rp.Problem(model, given | {"K": rp.Normal(9, 1)}, data)).space
    p, inner = np.array([given[name] for name in model.parameters]), (0, 2)

    def solution(p):
        own = dict(zip(model.parameters, p, strict=True))
        return own["K"] / (1 + (own["K"] - 1) * jnp.exp(-own["r"] * (times - own["lag"])))

    def expected(p):
        orders = solution(p), jax.jacfwd(solution)(p), jax.hessian(solution)(p)
        return jnp.stack([orders[len(term)][:, *term] for term in terms(inner)], axis=1)

    def ours(p):
        course = space.layout.course(np.zeros(0))
        return sensitivity.states(space.system, p, jnp.array(times), course, inner)[..., 0]

    with jax.enable_x64():
        found, right = (jax.jit(jax.jacfwd(f))(p) for f in (ours, expected))
    np.testing.assert_allclose(found, right, rtol=1e-5, atol=1e-6)
