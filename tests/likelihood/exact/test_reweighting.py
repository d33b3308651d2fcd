"""Fixed nodes, reweighted: what they get right away from where they were drawn, and what not."""

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy import special, stats

import nbrandparam as rp
from nbrandparam._compiler import Program
from nbrandparam.inference.setup import setup_of
from nbrandparam.likelihood.exact.reweighted.objective import Reweighted
from nbrandparam.likelihood.exact.rules import Rule

DECAY = rp.Model("observe y = A*exp(-k*t)*(1 + eps)")
TIMES = np.array([0.0, 1, 2, 4])
TRUTH = {"A": rp.LogNormal(10, 0.3), "k": rp.LogNormal(0.4, 0.4), "eps": rp.Noise(0.1)}
Z = np.linspace(-6, 6, 241)


@pytest.fixture(scope="module")
def data():
    return rp.simulate(DECAY, TRUTH, TIMES, 20, series=True, conditions={"arm": [1, 2]})


def on_a_grid(data, a, a_sigma, k, k_sigma, sd, rho=0.0):
    """Return the log-likelihood of DECAY by brute force."""
    second = rho * Z[:, None] + np.sqrt(1 - rho**2) * Z
    rate = k * np.exp(k_sigma * second)[..., None]
    mean = a * np.exp(a_sigma * Z)[:, None, None] * np.exp(-rate * TIMES)
    weights = np.outer(*[stats.norm.pdf(Z) * (Z[1] - Z[0])] * 2)
    total = 0.0
    for y in data.values.reshape(-1, len(TIMES)):
        logs = -(((y / mean - 1) / sd) ** 2) / 2 - np.log(sd * mean * np.sqrt(2 * np.pi))
        total += special.logsumexp(logs.sum(axis=-1), b=weights)
    return total


def nodes_at_the_start(population, data):
    setup = setup_of(rp.Problem(DECAY, population, data, method="exact"))
    return setup.rules.require(Rule("adaptive", 3)), setup.space


@settings(max_examples=8)
@given(st.lists(st.floats(-1, 1), min_size=6, max_size=6))
def test_one_set_of_nodes_serves_nearby_populations(data, moves):
    objective, space = nodes_at_the_start(rp.Population(TRUTH, {("A", "k"): 0.0}), data)
    values = np.array([10, 0.3, 0.4, 0.4, 0.1, 0]) + moves * np.array(
        [1, 0.05, 0.05, 0.1, 0.01, 0.3]
    )
    u = space.coordinates(space.vector(dict(zip(space.names, values, strict=True))))
    assert objective.here(u).value == pytest.approx(on_a_grid(data, *values), abs=0.05)


@pytest.mark.parametrize("k", [rp.LogNormal(0.4, 0.4), rp.LogNormal(0.4, 0), 0.4])
def test_the_gradient_is_the_values_own_slope(data, k):
    objective, space = nodes_at_the_start(TRUTH | {"k": k}, data)
    u = space.coordinates(space.start) + 0.02 * ~space.known
    found = objective.here(u)
    for i in space.free:
        step = 1e-6 * np.eye(len(u))[i]
        slope = (objective.here(u + step).value - objective.here(u - step).value) / 2e-6
        assert found.gradient[i] == pytest.approx(slope, rel=1e-4, abs=1e-4)


def test_nodes_are_replaced_where_they_no_longer_hold(data):
    objective, space = nodes_at_the_start(TRUTH | {"k": 0.4, "eps": rp.Noise(0.4)}, data)
    for change, replaced in (
        ({"A.median": 10.5}, False),
        ({"k": 0.55}, True),
        ({"eps.sd": 0.15}, True),
    ):
        values = space.named(space.vector(change))
        u = space.coordinates(space.vector(change))
        assert (objective.near(u) is not objective) == replaced
        a, a_sigma, k, sd = values.values()
        expected = on_a_grid(data, a, a_sigma, k, 0, sd)
        assert objective.evaluate(u).value == pytest.approx(expected, abs=0.05)


def test_groups_correlations_and_what_varies_compile_no_model_and_no_sum(data, monkeypatch):
    rp.Problem(DECAY, TRUTH, data).fit(1)
    compiled, original = [], Program._compile
    monkeypatch.setattr(
        Program, "_compile", lambda own, *args: compiled.append(own.label) or original(own, *args)
    )
    by_arm = TRUTH | {"A": rp.LogNormal(rp.Estimate(10, by="arm"), rp.Estimate(0.3, by="arm"))}
    for population in (by_arm, rp.Population(by_arm, {("A", "k"): 0.0})):
        assert rp.Problem(DECAY, population, data).fit(1).converged
    assert compiled == []
    for population in (TRUTH | {"k": 0.4}, TRUTH | {"A": rp.Normal(10, 3)}):
        assert rp.Problem(DECAY, population, data).fit(1).converged
    assert all(label.startswith("('marginals'") for label in compiled)  # The check's predictions.


def test_a_spread_that_is_truly_zero_is_estimated_at_zero_about_half_the_time():
    spreads = []
    for seed in range(8):
        data = rp.simulate(DECAY, TRUTH | {"k": 0.4}, TIMES, 20, series=True, seed=seed)
        fit = rp.Problem(DECAY, TRUTH, data).fit(1)
        top = np.array(list(fit.values.values()))
        here = on_a_grid(data, *top)
        assert fit.converged
        assert fit.loglik == pytest.approx(here, abs=0.03)
        for other in (0, 0.7 * top[3], top[3] + 0.02):
            assert on_a_grid(data, *top[:3], other, top[4]) < here + 0.01
        spreads.append(top[3])
    assert 1 <= spreads.count(0) <= 7


@pytest.mark.parametrize("count", [12, pytest.param(20, marks=pytest.mark.slow)])
def test_many_random_parameters(count):
    """Each output has a parameter of its own, so the integral is a product of simple ones."""
    model = rp.Model("\n".join(f"observe y{i} = a{i}*t + e{i}" for i in range(count)))
    own = {f"a{i}": rp.LogNormal(1 + i, 0.3) for i in range(count)}
    population = own | {f"e{i}": rp.Noise(rp.Known(0.3 * (1 + i))) for i in range(count)}
    data = rp.simulate(model, population, [1, 2], 10, series=True)
    y = data.values.reshape(10, 2, count) / (1 + np.arange(count))
    logs = stats.norm.logpdf(y[..., None], np.exp(0.3 * Z) * np.array([1, 2])[:, None, None], 0.3)
    expected = special.logsumexp(
        logs.sum(axis=1), axis=-1, b=stats.norm.pdf(Z) * (Z[1] - Z[0])
    ).sum()
    expected -= 20 * np.log(1 + np.arange(count)).sum()
    problem = rp.Problem(model, population, data, method="exact")
    assert problem.loglik() == pytest.approx(expected, abs=0.1)


def test_a_seed_gives_the_same_numbers_whatever_ran_before(data):
    first = rp.Problem(DECAY, TRUTH, data).fit(3)
    ends = first.profile(["k.sigma"]).table()
    second = rp.Problem(DECAY, TRUTH, data).fit(3)
    second.variability()
    assert (second.values, second.loglik) == (first.values, first.loglik)
    assert second.profile(["k.sigma"]).table().equals(ends)


def test_chains_on_fixed_nodes_have_the_exact_posterior(data):
    known = {"A": rp.LogNormal(rp.Known(10), rp.Known(0.3)), "eps": rp.Noise(rp.Known(0.1))}
    fit = rp.Problem(DECAY, known | {"k": rp.LogNormal(rp.Known(0.4), 0.4)}, data).fit(1)
    posterior = fit.sample("adaptive-metropolis", 4, 1500, 300)
    sigmas = np.linspace(0.2, 0.8, 31)
    weights = special.softmax([on_a_grid(data, 10, 0.3, 0.4, sigma, 0.1) for sigma in sigmas])
    mean = weights @ sigmas
    sd, draws = np.sqrt(weights @ (sigmas - mean) ** 2), posterior.draws["k.sigma"]
    assert abs(draws.mean() - mean) < 4 * sd / np.sqrt(posterior.ess["k.sigma"])
    assert draws.std() == pytest.approx(sd, rel=0.1)
    assert not any("trusted" in warning for warning in posterior.warnings)


def test_chains_that_leave_their_nodes_behind_say_so(data, monkeypatch):
    fit = rp.Problem(DECAY, TRUTH, data).fit(1)
    right = Reweighted.evaluate

    def elsewhere(objective, u):
        found = right(objective, u)
        return found._replace(value=found.value + 20 * u[0])

    monkeypatch.setattr(Reweighted, "evaluate", elsewhere)
    posterior = fit.sample("adaptive-metropolis", 2, 200, 200)
    assert any("This posterior cannot be trusted" in warning for warning in posterior.warnings)


@pytest.mark.slow
def test_a_fit_under_a_noise_that_needs_integrating():
    """The search takes that noise as linear, but the fit must end on the true likelihood."""
    population = {"a": rp.Normal(0.3, 0.1), "eps": rp.Noise(0.2)}
    model = rp.Model("observe y = tanh(a*t + eps)")
    data = rp.simulate(model, population, [1, 2, 3], 20, series=True)
    fit = rp.Problem(model, population, data).fit(4)
    inner = {"t": data.times, "y": np.arctanh(data.values[:, 0]), "id": data.subjects}
    line = rp.Problem(rp.Model("observe y = a*t + eps"), population, rp.Data(inner, "t", "y", "id"))
    exact = line.fit()
    for name, value in exact.values.items():
        assert abs(fit.values[name] - value) < 0.1 * exact.standard_errors[name]
    assert fit.loglik == pytest.approx(exact.loglik - np.log(1 - data.values**2).sum(), abs=0.05)
