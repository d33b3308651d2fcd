"""Mixtures of very many snapshots with several outputs, which cannot be binned."""

import dataclasses

import numpy as np
import pytest
from common import StopAfter
from scipy import optimize, special, stats

import nbrandparam as rp
from nbrandparam._progress import Cancelled, Monitor
from nbrandparam.inference.accuracy.refine import refine
from nbrandparam.inference.fit import ascent, exact
from nbrandparam.inference.setup import pinned, setup_of
from nbrandparam.likelihood.exact import rules

MODEL = rp.Model("observe u = a + e\nobserve v = 2*a + f")
NAMES = ["a[0].mean", "a[0].sd", "a[1].mean", "a[1].sd", "a[0].weight"]


def population(low, high):
    kinds = rp.Mixture([rp.Normal(low, 1), rp.Normal(high, 1.5)], [0.3, 0.7])
    return {"a": kinds, "e": rp.Noise(rp.Known(0.5)), "f": rp.Noise(rp.Known(1))}


def closed_form(x, values):
    def kind(mean, sd):
        cov = sd**2 * np.outer([1, 2], [1, 2]) + np.diag([0.25, 1])
        return stats.multivariate_normal([mean, 2 * mean], cov).logpdf(values)

    logs = [kind(*x[:2]) + np.log(x[4]), kind(*x[2:4]) + np.log(1 - x[4])]
    return special.logsumexp(logs, axis=0).sum()


@pytest.fixture(scope="module")
def problem():
    data = rp.simulate(MODEL, population(10, 15), [0, 1], 6000)
    return rp.Problem(MODEL, population(7, 20), data)


def test_the_fit_is_the_maximum_over_all_rows(problem, monkeypatch):
    monkeypatch.setattr(rules, "SLOW", 0.0)  # As for a model that is dear to run.
    problem = problem.replace(truth={})
    fit, values = problem.fit(), problem.data.values
    assert (fit.method, fit.converged, fit.warnings) == ("exact", True, ())
    assert "starts that agree: 0" not in repr(fit)
    assert "so many rows" in " ".join(repr(fit).split())

    ours, errors = ([table[name] for name in NAMES] for table in (fit.values, fit.standard_errors))
    best = optimize.minimize(lambda z: -closed_form(ours + z * errors, values), np.zeros(5))
    assert fit.loglik == pytest.approx(-best.fun, abs=0.1)
    assert np.abs(best.x).max() < 0.15
    moves = np.diag(errors) / 4
    curvature = [
        [
            sum(i * j * closed_form(ours + i * a + j * b, values) for i in (1, -1) for j in (1, -1))
            for a in moves
        ]
        for b in moves
    ]
    np.testing.assert_allclose(np.diagonal(np.linalg.inv(curvature)) / -4, 1, rtol=0.03)


def test_a_height_of_the_sample_is_never_shown_as_the_fits(problem):
    class Early(StopAfter):
        def update(self, label, done, partial=None):
            if label.startswith("Searching"):
                assert partial is None
                self.cancel.set()

    with pytest.raises(Cancelled):
        problem.fit(progress=Early(1))
    assert problem.fit(progress=StopAfter(1)).warnings == (ascent.STOPPED,)


def test_a_sample_keeps_every_time_and_the_spread_of_its_values(problem):
    some, data = setup_of(problem).rules.thinned(1000).data, problem.data
    for time in (0, 1):
        own, every = some.values[some.times == time], data.values[data.times == time]
        assert len(own) == pytest.approx(500, abs=1)
        assert stats.ks_2samp(own[:, 1], every[:, 1]).statistic < 0.002


def test_a_rule_widens_to_reach_outliers(problem):
    values = problem.data.values.copy()
    values[:3] = [[26.5, 53], [27, 54], [27.5, 55]]  # About 8 sd out.
    data = rp.Data({"t": problem.data.times, "u": values[:, 0], "v": values[:, 1]}, "t", ["u", "v"])
    setup = setup_of(rp.Problem(MODEL, population(10, 15), data))
    found = refine(
        setup, setup.rules.first(), setup.space.coordinates(setup.space.start), Monitor()
    )
    assert found.value == pytest.approx(closed_form([10, 1, 15, 1.5, 0.3], values), abs=0.25)


def test_a_lead_that_a_finer_rule_does_not_confirm_is_set_aside(problem):
    problem = pinned(problem, "exact", setup_of(problem).rules.first())
    space = setup_of(problem).space
    honest = ascent.ascend(problem, space.coordinates(space.start)[None], 0, Monitor(), "", (0, 1))
    (true,) = honest.starts
    end = dict(true.end) | {"a[1].mean": 16.0}
    false = dataclasses.replace(true, end=end, loglik=true.loglik + 50)
    best = honest.best._replace(u=space.coordinates(space.vector(end)), value=false.loglik)

    found = exact._without_artefacts(honest._replace(best=best, starts=(false, true)), Monitor())
    assert [start.outcome for start in found.starts] == ["set aside", "converged"]
    assert found.best.value == pytest.approx(true.loglik, abs=0.05)

    behind = honest._replace(starts=(dataclasses.replace(false, loglik=true.loglik - 50), true))
    assert exact._without_artefacts(behind, Monitor()) is behind
