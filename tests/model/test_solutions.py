import jax.numpy as jnp
import numpy as np
import pytest
from common import sample_data
from scipy.integrate import solve_ivp

import nbrandparam as rp

DECAY = "dx/dt = -k*x\nx(0) = x0\nobserve y = x"
SOLVED = rp.Model("observe y = x0*exp(-k*t)")


def assert_same_moments(first, second, rtol=2e-6):
    np.testing.assert_allclose(first.mean, second.mean, rtol=rtol)
    np.testing.assert_allclose(first.sd, second.sd, rtol=rtol)
    np.testing.assert_allclose(first.skew, second.skew, atol=10 * rtol)


@pytest.mark.parametrize("x0", [(10, 1), (1e-12, 1e-13), (1e12, 1e11), (0, 1)])
def test_accuracy_depends_neither_on_units_nor_on_the_solution_moving(x0):
    population = {"k": rp.Normal(1, 0.05), "x0": rp.Normal(*x0)}
    times = [8, 0, 1, 1, 3]
    assert_same_moments(*(rp.propagate(m, population, times) for m in (rp.Model(DECAY), SOLVED)))


def test_python_functions_equal_text():
    population = {"k": rp.Normal(1, 0.1), "x0": rp.Normal(10, 1)}
    names = {"parameters": ["x0", "k"], "outputs": ["y"]}
    closed = rp.Model.from_function(lambda t, p: p["x0"] * jnp.exp(-p["k"] * t), **names)
    ode = rp.Model.from_ode(
        lambda t, x, p: {"out": p["k"] * x["in"], "in": -p["k"] * x["in"]},
        lambda p: {"out": 0, "in": p["x0"]},
        lambda t, x, p: p["x0"] - x["out"],
        **names,
    )
    for model in (closed, ode):
        assert_same_moments(
            *(rp.propagate(m, population, [0, 0.5, 2]) for m in (model, SOLVED)), 1e-5
        )


def test_a_function_model_does_not_reuse_the_program_of_an_older_one():
    def f(t, p):
        return factor * p["k"]

    for factor in (1.0, 2.0):
        model = rp.Model.from_function(f, ["k"], ["y"])
        assert rp.propagate(model, {"k": rp.Normal(3, 1)}, 0).mean[0, 0] == 3 * factor


def test_the_stiff_solver_agrees_with_scipy_on_robertsons_problem():
    text = """a' = -k*a + 1e4*b*c
        b' = k*a - 1e4*b*c - 3e7*b^2
        c' = 3e7*b^2
        a(0) = 1
        b(0) = 0
        c(0) = 0
        observe y = a"""
    times = [0.1, 10, 1000]

    def exact(k):
        def rate(t, x):
            fast, slow = 3e7 * x[1] ** 2, k * x[0] - 1e4 * x[1] * x[2]
            return [-slow, slow - fast, fast]

        return solve_ivp(rate, (0, 1000), [1, 0, 0], "LSODA", times, rtol=1e-11, atol=1e-15).y[0]

    below, middle, above = map(exact, (0.0399, 0.04, 0.0401))
    found = rp.propagate(rp.Model(text, solver="stiff"), {"k": rp.Normal(0.04, 1e-4)}, times)
    np.testing.assert_allclose(
        found.mean[:, 0], middle + (above - 2 * middle + below) / 2, rtol=1e-6
    )
    np.testing.assert_allclose(found.sd[:, 0], (below - above) / 2, rtol=1e-4)


def test_a_short_pulse_is_not_stepped_over():
    model = rp.Model("x' = a*exp(-((t - 6.1)/0.05)^2)\nx(0) = 0\nobserve y = x")
    mean = rp.propagate(model, {"a": rp.Normal(2, 0.1)}, [10]).mean
    assert mean[0, 0] == pytest.approx(2 * 0.05 * np.sqrt(np.pi), rel=1e-5)


def test_powers_of_zero_have_finite_derivatives():
    model = rp.Model("observe y = 1 + a*t^n/(K^n + t^n) + sqrt(K*t)")
    population = {"a": rp.Normal(1, 0.1), "n": rp.Normal(1.5, 0.1), "K": rp.Normal(2, 0.1)}
    found = rp.propagate(model, population, [0, 2])
    assert (found.mean[0, 0], found.sd[0, 0]) == (1, 0)
    assert found.mean[1, 0] == pytest.approx(3.5, abs=0.01)


def test_an_ode_that_blows_up_gives_a_message():
    model = rp.Model("dx/dt = k*x^2\nx(0) = 1\nobserve y = x + eps")
    population = {"k": rp.Estimate(1, bounds=(0.9, 2)), "eps": rp.Noise(0.1)}
    problem = rp.Problem(model, population, sample_data([2.0, 3.0], [0.5, 2]), density="normal")
    for call in (
        lambda: rp.propagate(model, population, [0.5, 2]),
        lambda: rp.simulate(model, population, [0.5, 2], 3),
        lambda: problem.fit(2),
    ):
        with pytest.raises(rp.InputError, match=r"no finite value.*time 2.*blow up"):
            call()
    with pytest.warns(RuntimeWarning, match="blow up"):
        assert problem.loglik() == -np.inf


def test_an_uncertain_time_is_a_shift_of_the_solution():
    population = {"k": rp.Normal(0.5, 0.05), "x0": rp.Known(10), "tau": rp.Normal(0.3, 0.2)}
    model = rp.Model("dx/dt = -k*t*x\nx(0) = x0\nobserve y = x + t", time_offset="tau")
    shifted = rp.Model("observe y = x0*exp(-k*(t + tau)^2/2) + t + tau")
    times = [0.5, 1, 3]
    assert_same_moments(*(rp.propagate(m, population, times) for m in (model, shifted)), 1e-5)
    first, second = (rp.simulate(m, population, times, 5).values for m in (model, shifted))
    np.testing.assert_allclose(first, second, rtol=1e-6)


def test_a_time_before_the_start_is_refused():
    with pytest.raises(rp.InputError, match=r"time -1 in the data is before.*t0 = 0"):
        rp.Problem(rp.Model(DECAY), {"k": 1, "x0": rp.Normal(1, 1)}, sample_data([1.0], [-1]))
