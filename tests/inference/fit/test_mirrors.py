"""Two rates that can be exchanged. Two starts lie too close together to find that by luck."""

import numpy as np
import pytest

import nbrandparam as rp

TWO_DECAYS = rp.Model("observe y = exp(-a*t) + exp(-b*t) + eps")
# Here the exchange changes the hidden state, and only the output stays the same.
CHAIN = rp.Model("dm/dt = -a*m\ndx/dt = m - b*x\nm(0) = 1\nx(0) = 0\nobserve y = x + eps")
TIMES = [0.1, 0.3, 0.6, 1, 2, 4, 8, 14]
NOISE = {"eps": rp.Noise(0.01)}


def simulated(model, series, b=3.0):
    truth = {"a": rp.LogNormal(0.1, 0.2), "b": b} | NOISE
    return rp.simulate(model, truth, TIMES, n=30, series=series)


@pytest.mark.parametrize(
    ("model", "series"),
    [(TWO_DECAYS, False), (TWO_DECAYS, True), pytest.param(CHAIN, False, marks=pytest.mark.slow)],
)
def test_a_start_on_the_wrong_side_ends_on_the_right_one(model, series):
    wrong = {"a": rp.LogNormal(3, 0.2), "b": 0.1} | NOISE
    fit = rp.Problem(model, wrong, simulated(model, series)).fit(starts=2)

    for name, true in {"a.median": 0.1, "a.sigma": 0.2, "b": 3}.items():
        assert abs(fit.values[name] - true) < 3 * fit.standard_errors[name]


def test_an_equally_good_exchange_is_reported_but_not_taken():
    data = simulated(TWO_DECAYS, False, rp.LogNormal(3, 0.2))
    meant = {"a": rp.LogNormal(3, 0.2), "b": rp.LogNormal(0.1, 0.2)} | NOISE
    fit = rp.Problem(TWO_DECAYS, meant, data).fit(starts=2)

    home, mirror = fit.optima[["a.median", "b.median"]].to_numpy()
    assert home == pytest.approx([3, 0.1], rel=0.1)
    assert mirror == pytest.approx(home[::-1], rel=0.01)
    assert "A mirror optimum gives the same typical curve" in " ".join(fit.warnings)


def test_an_sd_moves_with_its_mean():
    wrong = {"a": rp.Normal(3, 0.6), "b": 0.1} | NOISE
    fit = rp.Problem(TWO_DECAYS, wrong, simulated(TWO_DECAYS, False)).fit(starts=2)

    assert [fit.values["a.mean"], fit.values["a.sd"]] == pytest.approx([0.1, 0.02], rel=0.2)


def test_bounds_rule_an_exchange_out():
    bounded = {"a": rp.LogNormal(3, 0.2), "b": rp.Estimate(0.1, bounds=(0.01, 1))} | NOISE
    fit = rp.Problem(TWO_DECAYS, bounded, simulated(TWO_DECAYS, False)).fit(starts=2)

    assert len(fit.starts) == 2
    assert np.all(fit.starts["b"] <= 1)
