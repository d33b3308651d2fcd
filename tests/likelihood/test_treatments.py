"""Likelihoods under doses and switches, of fractions, and of values between two limits."""

import numpy as np
import pytest
from common import LEVEL, sample_data
from scipy import integrate, special, stats

import nbrandparam as rp
from nbrandparam.inference.setup import setup_of
from nbrandparam.likelihood.exact.rules import Rule

DOSED = """
    dA/dt = -if(t > tau, 2*k, k)*A{}
    A(0) = 0
    lag(A) = lag
    duration(A) = d
    observe y = A + eps
"""


@pytest.mark.parametrize(
    "saturation",
    [
        pytest.param("", id="exponential", marks=pytest.mark.slow),
        pytest.param("/(1 + A/10)", id="stepped"),
    ],
)
def test_gradients_equal_finite_differences_across_a_dose_a_lag_and_a_switch(saturation):
    model = rp.Model(DOSED.format(saturation), rtol=1e-10)
    # The second dose ends just as the switch flips.
    population = {"k": rp.LogNormal(0.3, 0.2), "tau": 5, "lag": 0.5, "d": 1.5, "eps": rp.Noise(0.3)}
    doses = {"A": {"time": [0, 3, 6], "amount": 10, "rate": [0, -2, 4]}}
    data = rp.simulate(model, population, [1, 4, 5.5, 7, 10], 4, series=True, doses=doses)
    setup = setup_of(rp.Problem(model, population, data))
    u = setup.space.coordinates(setup.space.start)
    for objective in (setup.objective, setup.rules.require(Rule("adaptive", 4))):
        differences = [
            (objective.evaluate(u + step).value - objective.evaluate(u - step).value) / 2e-6
            for step in 1e-6 * np.eye(len(u))[setup.space.free]
        ]
        found = objective.evaluate(u).gradient[setup.space.free]
        np.testing.assert_allclose(found, differences, rtol=2e-4, atol=1e-4)


def test_a_logit_normal_has_its_moments_and_its_likelihood():
    def average(function, sigma):
        own = lambda z: function(special.expit(special.logit(0.8) + sigma * z)) * stats.norm.pdf(z)  # noqa: E731
        return integrate.quad(own, -8, 8)[0]

    for sigma, options in [
        (0.05, {}),
        (0.5, {"moments": "quadrature"}),
        (1, {"split": {"mu": 63}}),
    ]:
        found = rp.propagate(LEVEL, {"mu": rp.LogitNormal(0.8, sigma), "eps": 0}, [0], **options)
        mean = average(lambda p: p, sigma)
        assert found.mean[0, 0] == pytest.approx(mean, rel=1e-4)
        assert found.cov[0, 0, 0] == pytest.approx(average(np.square, sigma) - mean**2, rel=5e-3)
    population = {"mu": rp.LogitNormal(0.8, 1), "eps": rp.Noise(0.05)}
    y = rp.simulate(LEVEL, population, [0], 20_000).values[:, 0]
    assert abs(y.mean() - mean) < 4 * y.std() / np.sqrt(len(y))
    expected = sum(np.log(average(stats.norm(value, 0.05).pdf, 1)) for value in y[:20])
    problem = rp.Problem(LEVEL, population, sample_data(y[:20]), method="exact")
    assert problem.loglik() == pytest.approx(expected, abs=0.03)
    with pytest.raises(rp.InputError, match="between 0 and 1"):
        rp.LogitNormal(1.5, 0.1)


@pytest.mark.parametrize("subjects", [None, [1, 1, 1, 2, 2, 2]], ids=["snapshots", "series"])
@pytest.mark.parametrize("method", ["surrogate", "exact"])
def test_a_value_between_two_limits_has_the_probability_of_that_range(subjects, method):
    y, side = np.array([0.5, 0.6, 1.4, 1.5, 0.2, 0.9]), np.array([1, 1, 0, -1, 1, 0])
    limit = np.array([0, np.nan, np.nan, 2, -0.1, np.nan])
    frame = {"t": range(6), "id": subjects or range(6), "y": y, "CENS": side, "LIMIT": limit}
    data = rp.Data(frame, "t", "y", subjects and "id", censored={"y": "CENS"})
    problem = rp.Problem(
        LEVEL, {"mu": rp.Normal(1, 0.3), "eps": rp.Noise(0.5)}, data, method=method
    )
    levels = np.linspace(-2, 4, 2001)[:, None]
    given = stats.norm(levels, 0.5)
    between = abs(given.cdf(y) - given.cdf(np.nan_to_num(limit, nan=-np.inf)))
    each = np.where(side == 0, given.pdf(y), between)
    each = each.reshape(-1, 2, 3).prod(axis=2) if subjects else each
    expected = np.log(integrate.trapezoid(each * stats.norm(1, 0.3).pdf(levels), levels, axis=0))
    assert problem.loglik() == pytest.approx(expected.sum(), abs=0.005)


@pytest.mark.slow
def test_a_regimen_reaches_studies_forecasts_and_profiles(tmp_path):
    model = rp.Model("dA/dt = -k*light*A\nA(0) = 0\nobserve y = A + eps")
    truth = {"k": rp.LogNormal(0.2, 0.2), "eps": rp.Noise(0.2)}
    design = {"times": [1, 3, 7], "n": 8, "series": True, "conditions": {"light": {0: 1, 2: 0.5}}}
    design["doses"] = {"A": {"amount": 10, "interval": 4, "additional": 1}}
    first = rp.study(model, truth, design, 2, resume=tmp_path / "journal")
    rp.save(rp.study(model, truth, design, 2, resume=tmp_path / "journal"), tmp_path / "s.nbrp")
    assert rp.load(tmp_path / "s.nbrp").table().equals(first.table())

    fit = rp.Problem(model, truth, rp.simulate(model, truth, **design), method="exact").fit(2)
    double = {"A": design["doses"]["A"] | {"amount": 20}}
    usual, more = (fit.individuals().predict("1", [7], doses=d).mean for d in (None, double))
    assert more == pytest.approx(2 * usual)
    rp.save(fit.profile(derived={"late": rp.Predicted("y", 7, doses=double)}), tmp_path / "p.nbrp")
    estimate = rp.load(tmp_path / "p.nbrp")["late"].estimate
    assert estimate == pytest.approx(2 * fit.predict([7]).mean[0, 0], rel=1e-4)
