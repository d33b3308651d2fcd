"""Real data against results that were computed independently."""

import itertools

import pytest
from common import SPHEROID, assert_intervals, spheroid_population

import nbrandparam as rp
from nbrandparam.population.distributions import numbers_of


def assert_values(fit, expected, tolerances):
    for name, value in expected["values"].items():
        assert fit.values[name] == pytest.approx(value, abs=tolerances[name]), name
    assert fit.converged
    assert fit.loglik == pytest.approx(expected["loglik"], abs=1e-3)


@pytest.mark.parametrize("form", SPHEROID)
@pytest.mark.parametrize("density", ["gamma", "normal"])
def test_spheroids(form, density, spheroid_data, reference):
    expected = reference["spheroids"][density]
    problem = rp.Problem(
        rp.Model(SPHEROID[form]), spheroid_population(), spheroid_data, density=density
    )
    assert (len(spheroid_data), problem.start) == (108, reference["spheroids"]["start"])
    assert problem.loglik() == pytest.approx(expected["loglik_at_start"], abs=1e-4)
    fit = problem.fit()
    assert_values(
        fit, expected, {k: 0.002 * (b - a) for k, (a, b) in expected["intervals"].items()}
    )
    profiles = fit.profile()
    assert_intervals({name: p.interval for name, p in profiles.items()}, expected["intervals"])
    for name, (low, _) in expected["intervals"].items():
        assert profiles[name].verdict == ("identifiable" if low else "one-sided")
    assert profiles["r0.sd"].interval[0] == 0
    assert ["values lie above it at" in warning for warning in fit.warnings] == [True]
    assert profiles["r0.sd"].stops == ("bound", "threshold")


@pytest.mark.parametrize("form", SPHEROID)
def test_the_fixed_parameter_model(form, spheroid_data, reference):
    expected = reference["spheroids"]["fixed_parameter_model"]
    population = {"r0": rp.Constant(180), "lambda": 0.6, "R": 350, "eps": rp.Noise(4)}
    fit = rp.Problem(rp.Model(SPHEROID[form]), population, spheroid_data).fit()
    assert_values(fit, expected, dict.fromkeys(expected["values"], 1e-3))
    assert fit.aic == pytest.approx(8 + 2 * 460.5899, abs=1e-3)


@pytest.mark.parametrize("form", ["closed", pytest.param("ode", marks=pytest.mark.slow)])
def test_rough_guesses_reach_the_same_optimum(form, spheroid_data, reference):
    for means, spreads in itertools.product(itertools.product((0.5, 2), repeat=3), (0.1, 10)):
        fit = rp.Problem(
            rp.Model(SPHEROID[form]), spheroid_population(means, spreads), spheroid_data
        ).fit()
        assert fit.loglik == pytest.approx(reference["spheroids"]["gamma"]["loglik"], abs=1e-3), (
            means,
            spreads,
        )


@pytest.mark.parametrize("form", SPHEROID)
@pytest.mark.parametrize("unit", [1e-6, 1e6])
def test_units_change_nothing(form, unit, spheroid_data, reference):
    frame = spheroid_data.to_frame()
    data = rp.Data(frame.assign(radius=frame["radius"] * unit), "time", "radius")
    fit = rp.Problem(rp.Model(SPHEROID[form]), spheroid_population(unit=unit), data).fit()
    found = {
        name: [end / (1 if "lambda" in name else unit) for end in profile.interval]
        for name, profile in fit.profile().items()
    }
    assert_intervals(found, reference["spheroids"]["gamma"]["intervals"])


def test_orange_trees_give_lme4s_digits(shared, reference):
    data = rp.Data.read(
        shared("data/Orange.csv"), time="age", outputs={"y": "circumference"}, subject="Tree"
    )
    model = rp.Model("observe y = Asym/(1 + exp((xmid - t)/scal)) + eps")
    population = {"Asym": rp.Normal(150, 10), "xmid": 500, "scal": 200, "eps": rp.Noise(3)}
    fit = rp.Problem(model, population, data).fit()
    assert_values(fit, reference["orange"], dict.fromkeys(fit.values, 5e-4))
    assert fit.problem.density == "normal"
    assert "time series, so the density is the multivariate normal" in repr(fit)


def test_orthodont_gives_nlmes_digits(shared, reference):
    data = rp.Data.read(
        shared("data/Orthodont.csv"), time="age", outputs={"y": "distance"}, subject="Subject"
    )
    given = {"a": rp.Normal(10, 1), "b": rp.Normal(1, 0.1), "eps": rp.Noise(1)}
    fit = rp.Problem(
        rp.Model("observe y = a + b*t + eps"), rp.Population(given, {("a", "b"): 0.3}), data
    ).fit()
    expected = reference["orthodont"]
    half_digit = {
        k: 0.5 * 10.0 ** -len(str(v).split(".")[1]) for k, v in expected["values"].items()
    }
    assert_values(fit, expected, half_digit)


@pytest.mark.slow
def test_a_joint_fit_with_nothing_shared_equals_separate_fits(shared, monkeypatch):
    monkeypatch.setenv("NBRANDPARAM_DATA", str(shared("data")))
    model, population = rp.Model(SPHEROID["closed"]), spheroid_population()
    own = {
        name: type(given)(
            *(
                rp.Estimate(v, by="seeding")
                for _, _, v in numbers_of(given)
                if not isinstance(v, rp.Known)
            )
        )
        for name, given in population.items()
    }
    joint = rp.Problem(model, own, rp.examples.spheroids(seeding=None), method="surrogate").fit()
    apart = {
        n: rp.Problem(model, population, rp.examples.spheroids(seeding=n)).fit()
        for n in (2500, 5000, 10000)
    }
    assert joint.loglik == pytest.approx(sum(fit.loglik for fit in apart.values()), abs=1e-5)
    for density, fit in apart.items():
        for name, value in fit.values.items():
            assert joint.values[f"{name}[seeding={density}]"] == pytest.approx(
                value, rel=1e-3, abs=1e-4
            )


@pytest.mark.parametrize("method", ["nuts", "adaptive-metropolis"])
@pytest.mark.slow
def test_default_sampling_converges_on_the_spheroids(method, spheroid_data):
    fit = rp.Problem(rp.Model(SPHEROID["closed"]), spheroid_population(), spheroid_data).fit()
    posterior = fit.sample(method)
    assert max(posterior.rhat.values()) < 1.01
    assert min(*posterior.ess.values(), *posterior.ess_tail.values()) > 400
