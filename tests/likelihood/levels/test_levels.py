"""Levels above and within the individual, against closed forms and brute-force integration."""

import numpy as np
import pandas as pd
import pytest
from common import LEVEL, click
from scipy import special, stats

import nbrandparam as rp
from nbrandparam.storage.script import script

GROWTH = rp.Model("observe y = x0*exp(r*t) + eps")
BETWEEN, WITHIN, BATCHES, EACH = 2.0, 1.0, 5, 4


def one_way(seed=0):
    rng = np.random.default_rng(seed)
    y = 10 + rng.normal(0, BETWEEN, (BATCHES, 1)) + rng.normal(0, WITHIN, (BATCHES, EACH))
    rows = {"t": 0.0, "y": y.ravel(), "Day": np.repeat(list("abcde"), EACH)}
    return y, rp.Data(pd.DataFrame(rows), "t", "y", conditions="Day")


@pytest.fixture(scope="module")
def days():
    y, data = one_way()
    population = rp.Population({"mu": 8, "eps": rp.Noise(2)}, levels={"Day": {"mu": 1.0}})
    return y, rp.Problem(LEVEL, population, data).fit()


def test_the_default_interval_is_students_on_the_batch_means(days):
    y, fit = days
    means, profiles = y.mean(axis=1), fit.profile("mu")
    assert profiles.small_sample
    expected = stats.t.interval(0.95, BATCHES - 1, means.mean(), stats.sem(means))
    assert profiles["mu"].interval == pytest.approx(expected, rel=2e-3)


def test_each_batchs_shift_is_its_shrunken_mean(days):
    y, fit = days
    between, within = fit.values["spread(mu,Day)"] ** 2, fit.values["eps.sd"] ** 2 / EACH
    kept, table = between / (between + within), fit.batches().table().loc["Day", "mu"]
    np.testing.assert_allclose(table["shift"], kept * (y.mean(axis=1) - y.mean()), atol=1e-3)
    reach = stats.norm.ppf(0.975) * np.sqrt(kept * within)
    np.testing.assert_allclose(table["high"] - table["shift"], reach, rtol=1e-3)


def test_a_level_has_its_test_and_its_share(days):
    _, fit = days
    found = fit.variability()
    between, within = fit.values["spread(mu,Day)"] ** 2, fit.values["eps.sd"] ** 2
    assert found.shares["Day"].item() == pytest.approx(between / (between + within), rel=1e-3)
    assert list(found.shares) == ["eps", "Day"]
    pooled = fit.problem.replace(population=rp.Population(fit.problem.population, levels={})).fit()
    expected = 2 * (fit.loglik - pooled.loglik)
    assert found.statistics["spread(mu,Day)"] == pytest.approx(expected, abs=1e-2)
    assert fit.information().rank == 3


@pytest.mark.parametrize(
    ("sampler", "count"),
    [("adaptive-metropolis", 4000), pytest.param("nuts", 1000, marks=pytest.mark.slow)],
)
def test_the_posterior_of_a_levels_spread_is_that_of_a_grid(sampler, count):
    y, data = one_way()
    spread = rp.Estimate(1.0, bounds=(0, 10))
    own = {"mu": rp.Known(10), "eps": rp.Noise(rp.Known(WITHIN))}
    fit = rp.Problem(LEVEL, rp.Population(own, levels={"Day": {"mu": spread}}), data).fit()
    draws = fit.sample(sampler, draws=count, warmup=count // 4).draws["spread(mu,Day)"]
    grid = np.linspace(0, 10, 2001)
    sd = np.sqrt(grid**2 + WITHIN**2 / EACH)[:, None]
    weights = special.softmax(stats.norm.logpdf(y.mean(axis=1), 10, sd).sum(axis=1))
    assert draws.mean() == pytest.approx(weights @ grid, rel=0.05)


@pytest.mark.slow
def test_a_study_draws_new_batches_for_each_replicate():
    truth = rp.Population({"mu": 10, "eps": rp.Noise(WITHIN)}, levels={"Day": {"mu": BETWEEN}})
    design = {"times": [0], "n": EACH, "conditions": {"Day": list("abcde")}}
    records = rp.study(LEVEL, truth, {"five days": design}, 12).records
    errors = records.loc[records["quantity"] == "mu", "estimate"] - 10
    statistic = (errors**2).sum() / ((BETWEEN**2 + WITHIN**2 / EACH) / BATCHES)
    assert stats.chi2.ppf(0.001, 12) < statistic < stats.chi2.ppf(0.999, 12)


def test_the_workbench_adds_a_level_and_fits_it(days):
    bench = rp.Workbench(rp.Problem(LEVEL, {"mu": 8, "eps": rp.Noise(2)}, one_way()[1]))
    click(bench, bench.panel("model").editor.shifts.add_level)
    assert list(bench.population.levels) == ["Day"]
    click(bench, bench.panel("fit").button)
    assert bench.fit.loglik == pytest.approx(days[1].loglik, abs=1e-3)
    bench.close()


def test_levels_are_saved_and_written_as_scripts(days, tmp_path):
    _, fit = days
    rp.save({"fit": fit, "batches": fit.batches()}, tmp_path / "days.nbrp")
    back = rp.load(tmp_path / "days.nbrp")
    assert back["fit"].problem.population == fit.problem.population
    assert back["fit"].problem.loglik(fit.values) == pytest.approx(fit.loglik, abs=1e-8)
    pd.testing.assert_frame_equal(back["batches"].table(), fit.batches().table())
    names = {}
    exec(script(fit.problem, {"fit": fit}), names)
    assert names["fit"].loglik == pytest.approx(fit.loglik, abs=1e-6)


@pytest.mark.parametrize("series", [True, False])
def test_a_curved_model_has_the_likelihood_of_nested_quadrature(series):
    own = {"x0": rp.Known(10), "r": rp.LogNormal(0.2, 0.2), "eps": rp.Noise(2)}
    population = rp.Population(own, levels={"Day": {"r": 0.25}})
    days = {"Day": [1, 2, 3]}
    data = rp.simulate(GROWTH, population, [2, 5, 8], 5, series=series, conditions=days)
    rows = data.to_frame().assign(who=data.subjects if series else np.arange(len(data)))
    z = np.linspace(-6, 6, 601)
    log_weight = stats.norm.logpdf(z) + np.log(z[1] - z[0])
    rate, expected = 0.2 * np.exp(0.25 * z[:, None, None] + 0.2 * z[:, None]), 0.0
    for _, batch in rows.groupby("Day"):
        given_shift = 0.0
        for _, one in batch.groupby("who"):
            curve = 10 * np.exp(np.minimum(rate * one["time"].to_numpy(), 50))
            logs = stats.norm.logpdf(one["y"].to_numpy(), curve, 2).sum(axis=-1)
            given_shift += special.logsumexp(logs + log_weight, axis=1)
        expected += special.logsumexp(given_shift + log_weight)
    found = rp.Problem(GROWTH, population, data, method="exact").loglik()
    assert found == pytest.approx(expected, abs=0.05)


def test_simulated_batches_and_occasions_have_their_spreads():
    own = {"mu": rp.Normal(10, 1), "eps": rp.Noise(0.01)}
    population = rp.Population(own, levels={"Cage": {"mu": 2.0}, "Visit": {"mu": 0.5}})
    conditions = {"Cage": list(range(300)), "Visit": {0: 1, 5: 2}}
    rows = rp.simulate(LEVEL, population, [0, 1, 6], 4, series=True, conditions=conditions)
    y = rows.values.reshape(300, 4, 3)
    assert (y[..., 1] - y[..., 0]).std() == pytest.approx(0.01 * 2**0.5, rel=0.1)
    assert (y[..., 2] - y[..., 0]).var() / 2 == pytest.approx(0.5**2, rel=0.15)
    assert y[..., 0].var(axis=1, ddof=1).mean() == pytest.approx(1 + 0.5**2, rel=0.15)
    assert y[..., 0].mean(axis=1).var() == pytest.approx(4 + 1.25 / 4, rel=0.25)


def test_a_crossover_whose_time_restarts_gives_each_occasion_its_own_dose():
    rng, t = np.random.default_rng(0), np.array([0.0, 1, 3, 6])
    logs = rng.normal(0, 0.3, (10, 1)) + rng.normal(0, 0.1, (10, 2))
    frame = pd.DataFrame(
        [
            (who, period, time, 100.0 * (time == 0), -logs[who, period] - 0.1 * time)
            for who, period in np.ndindex(logs.shape)
            for time in t
        ],
        columns=["ID", "OCC", "TIME", "AMT", "DV"],
    )
    frame["DV"] += np.log(100) + rng.normal(0, 0.05, len(frame))
    frame.loc[frame["AMT"] > 0, "DV"] = np.nan
    data = rp.Data(frame, "TIME", {"y": "DV"}, "ID", conditions="OCC", doses={"A": "AMT"})
    model = rp.Model("dA/dt = -k*A \n A(0) = 0 \n observe y = log(A/V) + eps")
    own = {"k": rp.Known(0.1), "V": rp.LogNormal(1, 0.3), "eps": rp.Noise(0.05)}
    problem = rp.Problem(
        model, rp.Population(own, levels={"OCC": {"V": 0.1}}), data, method="exact"
    )
    seen = frame[frame["AMT"] == 0]
    residuals = (seen["DV"] - np.log(100) + 0.1 * seen["TIME"]).to_numpy().reshape(10, 6)
    covariance = 0.3**2 + 0.1**2 * np.kron(np.eye(2), np.ones((3, 3))) + 0.05**2 * np.eye(6)
    expected = stats.multivariate_normal.logpdf(residuals, cov=covariance).sum()
    assert problem.loglik() == pytest.approx(expected, abs=0.02)


def test_a_subjects_uncertainty_includes_that_of_its_batch():
    own = {"mu": rp.Normal(rp.Known(0), rp.Known(0.3)), "eps": rp.Noise(1)}
    population = rp.Population(own, levels={"Cage": {"mu": rp.Known(1)}})
    data = rp.simulate(LEVEL, population, [0, 1], 3, series=True, conditions={"Cage": [1, 2, 3]})
    fit = rp.Problem(LEVEL, population, data).fit()
    precision = np.linalg.inv(1 + 0.3**2 * np.eye(3)) + 2 * np.eye(3) / fit.values["eps.sd"] ** 2
    covariance, table = np.linalg.inv(precision), fit.individuals().table()
    sums = data.values.reshape(3, 3, 2).sum(axis=2) / fit.values["eps.sd"] ** 2
    np.testing.assert_allclose(table["mu"], (sums @ covariance).ravel(), atol=0.01)
    np.testing.assert_allclose(table["mu sd"], covariance[0, 0] ** 0.5, rtol=0.03)


@pytest.mark.parametrize(
    ("levels", "message"),
    [
        ({"Day": {"mu": 1}, "Plate": {"mu": 1}}, "are crossed"),
        ({"Lab": {"mu": 1}}, "in every row"),
        ({"Cgae": {"mu": 1}}, "not a condition"),
        ({"Day": {"eps": 1}}, "is a noise"),
        ({"Day:Plate": {"mu": 1}}, "cannot be told apart"),
    ],
)
def test_levels_that_cannot_be_fitted_are_refused_by_name(levels, message):
    rows = {
        "t": [0] * 4,
        "y": [1, 2, 3, 5],
        "Day": list("aabb"),
        "Plate": list("xyxy"),
        "Lab": [1] * 4,
    }
    data = rp.Data(rows, "t", "y", conditions=["Day", "Plate", "Lab"])
    with pytest.raises(rp.InputError, match=message):
        own = {"mu": rp.Normal(1, 1), "eps": rp.Noise(1)}
        rp.Problem(LEVEL, rp.Population(own, levels=levels), data)
