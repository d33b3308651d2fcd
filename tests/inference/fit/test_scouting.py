"""A scout saves work, and changes no answer."""

import numpy as np

import nbrandparam as rp
from nbrandparam._progress import Monitor
from nbrandparam.inference.fit.mirror import lanes_of
from nbrandparam.inference.fit.revise import exact_fit
from nbrandparam.likelihood.exact.rules import Rule, Rules


def test_profiles_and_tests_are_the_same_with_a_scout(monkeypatch):
    model = rp.Model("observe y = A*exp(-k*t) + eps")
    truth = {"A": rp.LogNormal(100, 0.2), "k": rp.LogNormal(0.3, 0.5), "eps": rp.Noise(2)}
    data = rp.simulate(model, truth, [0, 1, 3, 6], n=12, series=True)
    fit = exact_fit(rp.Problem(model, truth, data).fit(2), "", Monitor(), Rule("adaptive", 6))

    def answers():
        return fit.profile().table()[["low", "high"]], list(fit.variability().statistics.values())

    assert lanes_of(fit).scout is not None
    ends, statistics = answers()
    monkeypatch.setattr(Rules, "scout", lambda *_: None)
    alone, own = answers()
    assert ((ends - alone).abs().max(axis=1) < 0.002 * (alone.high - alone.low)).all()
    np.testing.assert_allclose(statistics, own, atol=0.01)
