"""Switches, pulses, events, covariates that change, and unusual starts."""

import jax.numpy as jnp
import numpy as np
import pytest
from common import sample_data

import nbrandparam as rp


def mean(text, values, times, **options):
    return rp.propagate(rp.Model(text), values, times, **options).mean[:, 0]


INFUSED = 1000 / 0.01 * -np.expm1(-0.01) * np.exp(-0.01 * (672 - 169))
PULSES = {
    "comparison": ("(168 < t <= 169)", INFUSED),
    "if": ("if(t < 168, 0, t - 168 < 1, 1, 0)", INFUSED),
    "tanh": ("(tanh((t - 168)/0.01) - tanh((t - 169)/0.01))/2", INFUSED),
    "skewed": ("exp(-(500*log(t/168.5 + 1e-9))^2)*500/168.5/1.7724539", INFUSED),
    "periodic": ("(mod(t - 168, 1000) < 1)", INFUSED),
    "bell": ("exp(-((t - 168.5)/0.001)^2)/0.001/1.7724539", INFUSED),
    "triangle": ("max(0, 1 - abs(t - 168.5)/0.01)/0.01", INFUSED),
}


@pytest.mark.parametrize("shape", PULSES)
def test_an_hour_in_four_weeks_is_not_stepped_over(shape):
    pulse, expected = PULSES[shape]
    text = f"dx/dt = 1000*{pulse} - k*x\nx(0) = 0\nobserve y = x"
    assert mean(text, {"k": 0.01}, [672])[0] == pytest.approx(expected, rel=1e-4)


def test_the_exact_likelihood_sees_a_pulse_in_a_python_function():
    def rhs(t, x, p):
        return 1000 * jnp.where((t > 168) & (t < 169), 1.0, 0.0) - p["k"] * x

    model = rp.Model.from_ode(rhs, lambda p: 0.0, lambda t, x, p: x, ["k"], ["y"])
    population = {"k": rp.Normal(0.01, 1e-9)}
    problem = rp.Problem(model, population, sample_data([6.0], 672), method="exact")
    assert problem.predict([672]).mean[0, 0] == pytest.approx(INFUSED, rel=1e-4)


def test_a_day_and_night_cycle_runs_for_a_month():
    found = mean("dx/dt = a*(mod(t, 24) < 12) - 0*x^2\nx(0) = 0\nobserve y = x", {"a": 2}, [720])
    assert found[0] == pytest.approx(720, rel=1e-5)


def test_a_random_switch_and_onset_have_the_closed_forms_moments():
    population = {"on": rp.Normal(1, 0.1), "off": rp.LogNormal(3, 0.1), "k": rp.Normal(0.5, 0.05)}
    ode = "dx/dt = (t < off) - k*x\nx(on) = 0\nobserve y = x"
    closed = "observe y = if(t < on, 0, (1 - exp(-k*(min(t, off) - on)))/k*exp(-k*max(t - off, 0)))"
    first, second = (rp.propagate(rp.Model(text), population, [0, 2, 6]) for text in (ode, closed))
    for moment in ("mean", "sd", "skew"):
        np.testing.assert_allclose(getattr(first, moment), getattr(second, moment), 1e-6, 1e-12)
    assert rp.Model(ode).t0 is None


def test_events_set_states_together_and_in_order_with_measurements():
    text = """
        dx/dt = 0
        dz/dt = 1
        x(0) = a
        z(0) = 2*x
        when t >= 1: x = z, z = x
        when t > a + 1: x = 10*x
        when t >= -1: x = 99
        observe y = x
    """
    assert mean(text, {"a": 2}, [0, 1, 3, 3.5]).tolist() == pytest.approx([2, 5, 5, 50])


def test_a_start_from_steady_state_keeps_totals_and_comes_before_the_stimulus():
    text = """
        R <-> P; (basal + (t >= 0)*gain)*R - off*P^2
        R(0) = steady(total)
        P(0) = steady()
        observe y = P
    """

    def level(on):
        return f"(sqrt({on}^2 + 4*off*{on}*total) - {on})/(2*off)"

    closed = f"observe y = if(t > 0, {level('(basal + gain)')}, {level('basal')})"
    population = {"basal": rp.Normal(0.1, 0.01), "gain": 2, "off": 0.5, "total": rp.Normal(3, 0.2)}
    first, second = (rp.propagate(rp.Model(t), population, [0, 30]) for t in (text, closed))
    np.testing.assert_allclose(first.mean, second.mean, rtol=1e-5)
    np.testing.assert_allclose(first.sd, second.sd, rtol=1e-4)
    with pytest.raises(rp.InputError, match="no steady state"):
        mean("dx/dt = a\nx(0) = steady()\nobserve y = x", {"a": 1}, [1])


def test_a_covariate_holds_from_its_time_on_in_rates_and_outputs():
    model = rp.Model("dx/dt = a*light\nx(0) = 0\nobserve y = x + 100*light + eps")
    population = {"a": 2, "eps": rp.Noise(1e-9)}
    schedule = {"light": {0: 1, 2.5: 3, 4: 0}}
    expected = [102, 305 + 3, 14, 14]
    data = rp.simulate(model, population, [1, 3, 4, 9], 2, series=True, conditions=schedule)
    np.testing.assert_allclose(data.values[:4, 0], expected)
    np.testing.assert_allclose(
        rp.Problem(model, population, data).predict([1, 3, 4, 9]).mean[:, 0], expected
    )


def test_a_switch_on_a_state_is_simulated_but_not_fitted():
    model = rp.Model("dx/dt = if(x < 1, a, 1)\nx(0) = 0\nobserve y = x + eps")
    population = {"a": 4, "eps": rp.Noise(1e-9)}
    data = rp.simulate(model, population, [2], 1)
    assert data.values[0, 0] == pytest.approx(2.75, rel=1e-5)
    with pytest.raises(rp.InputError, match=r"switches on 'x < 1'.*moves with 'a'"):
        rp.Problem(model, population, data)


def test_a_jump_that_a_parameter_moves_is_warned_of():
    model = rp.Model("observe y = a*(t > tau) + eps")
    problem = rp.Problem(model, {"a": 1, "tau": 2, "eps": rp.Noise(1)}, sample_data([1.0, 2.0]))
    assert "jumps at 't > tau'" in str(problem)
    known = problem.population.replace({"tau": rp.Known(2)})
    assert "jumps" not in str(problem.replace(population=known))
