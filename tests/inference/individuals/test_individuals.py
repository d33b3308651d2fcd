"""Subjects' own parameters, against the closed form of a linear model."""

import numpy as np
import pytest
from common import LINE, level_problem
from scipy import stats

import nbrandparam as rp

TIMES = np.array([0.0, 1, 2, 4])
DESIGN = np.column_stack([np.ones(4), TIMES])


@pytest.fixture(scope="module")
def found():
    population = {"a": rp.Normal(5, 1), "b": rp.Normal(1, 0.15), "eps": rp.Noise(0.8)}
    data = rp.simulate(LINE, population, TIMES, 40, series=True)
    return rp.Problem(LINE, population, data).fit().individuals()


def posterior(fit):
    values = fit.values
    prior = np.diag([values["a.sd"], values["b.sd"]]) ** 2
    gain = (
        prior
        @ DESIGN.T
        @ np.linalg.inv(DESIGN @ prior @ DESIGN.T + values["eps.sd"] ** 2 * np.eye(4))
    )
    centre = np.array([values["a.mean"], values["b.mean"]])
    deviations = (fit.problem.data.values.reshape(-1, 4) - DESIGN @ centre) @ gain.T
    return centre + deviations, prior - gain @ DESIGN @ prior, deviations / np.sqrt(np.diag(prior))


def test_modes_uncertainties_and_shrinkage(found):
    (modes, cov, standard), table = posterior(found.fit), found.table()
    sd = np.sqrt(np.diag(cov))
    assert table.index.tolist() == [str(i) for i in range(1, 41)]
    np.testing.assert_allclose(table[["a", "b"]], modes, rtol=1e-6)
    np.testing.assert_allclose(table[["a sd", "b sd"]], np.tile(sd, (40, 1)), rtol=0.01)
    np.testing.assert_allclose((table[["a high", "b high"]] - modes) / sd, 1.96, atol=0.06)
    assert list(found.shrinkage.values()) == pytest.approx(1 - np.sqrt((standard**2).mean(axis=0)))
    assert found.shrinkage["b"] > 0.3
    assert "say little about its b" in found.warnings[0]


@pytest.mark.parametrize("noise", [False, True])
def test_a_forecast(found, noise):
    modes, cov, _ = posterior(found.fit)
    forecast, row = found.predict(7, [10, 0], noise=noise), np.array([1, 10])
    sd = np.sqrt(row @ cov @ row + noise * found.fit.values["eps.sd"] ** 2)
    assert forecast.mean[0, 0] == pytest.approx(row @ modes[6], abs=0.1 * sd)
    assert forecast.sd[0, 0] == pytest.approx(sd, rel=0.1)
    with pytest.raises(rp.InputError, match="'77' is not a subject"):
        found.predict(77, [1])


def test_it_is_saved_plotted_and_reported(found, tmp_path):
    rp.save(found, tmp_path / "own.nbrp")
    loaded = rp.load(tmp_path / "own.nbrp")
    assert loaded.table().equals(found.table())
    assert loaded.predict("3", [2]).table().equals(found.predict("3", [2]).table())
    rp.report(loaded, tmp_path / "report.html")
    assert "Subject 12" in (tmp_path / "report.html").read_text()


@pytest.mark.slow
def test_subjects_are_assigned_to_subpopulations_by_bayes_rule():
    slope = rp.Mixture([rp.Constant(0.8), rp.Constant(1.3)], [0.3, 0.7])
    population = {"a": rp.Normal(5, 1), "b": slope, "eps": rp.Noise(0.5)}
    data = rp.simulate(LINE, population, TIMES, 40, series=True)
    fit = rp.Problem(LINE, population, data).fit(4)
    values, y = fit.values, data.values.reshape(-1, 4)
    cov = values["a.sd"] ** 2 + values["eps.sd"] ** 2 * np.eye(4)
    first, second = (
        stats.multivariate_normal(values["a.mean"] + values[f"b[{k}]"] * TIMES, cov).pdf(y)
        for k in (0, 1)
    )
    weight, table = values["b[0].weight"], fit.individuals().table()
    expected = weight * first / (weight * first + (1 - weight) * second)
    np.testing.assert_allclose(table["P(b[0])"], expected, atol=1e-3)
    assert set(table["b"]) == {values["b[0]"], values["b[1]"]}


def test_snapshots_have_none():
    with pytest.raises(rp.InputError, match="subject="):
        level_problem([1.0, 2, 4]).fit().individuals()
