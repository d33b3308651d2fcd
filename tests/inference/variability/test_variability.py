import numpy as np
import pytest
from common import LINE, level_problem, sample_data
from scipy import stats

import nbrandparam as rp
from nbrandparam.inference.variability.run import boundary_p_value

POPULATION = {"a": rp.Normal(5, rp.Known(0)), "b": rp.Normal(2, 0.3), "eps": rp.Noise(1)}


def test_the_test_and_the_shares_equal_their_closed_forms():
    data = rp.simulate(LINE, POPULATION, [0, 4], 40)
    early, late = (data.values[data.times == t].var() for t in (0, 4))
    statistic = 80 * np.log((early + late) / 2) - 40 * np.log(early * late)
    found = rp.Problem(LINE, POPULATION, data).fit().variability()
    assert found.statistics["b.sd"] == pytest.approx(statistic, abs=1e-4)
    assert found.p_values["b.sd"] == pytest.approx(stats.chi2.sf(statistic, 1) / 2, rel=1e-3)
    assert found.p_values["eps.sd"] == 0  # Without noise, nothing could vary at time 0.
    assert found.shares.loc[(4, "y")].to_dict() == pytest.approx(
        {"a": 0, "b": 1 - early / late, "eps": early / late}, abs=1e-5
    )


@pytest.mark.slow
def test_the_boundary_test_has_its_nominal_size():
    population = POPULATION | {"b": rp.Normal(2, 0)}
    p = [
        rp.Problem(LINE, POPULATION, rp.simulate(LINE, population, [0, 4], 30, seed))
        .fit(2)
        .variability()
        .p_values["b.sd"]
        for seed in range(120)
    ]
    assert stats.binomtest(int((np.array(p) < 0.2).sum()), 120, 0.2).pvalue > 0.01
    assert stats.binomtest(p.count(1), 120, 0.5).pvalue > 0.01


def test_critical_values_are_stram_and_lees():
    assert boundary_p_value(2.7055, 0) == pytest.approx(0.05, abs=1e-4)
    assert boundary_p_value(5.138, 1) == pytest.approx(0.05, abs=1e-4)


@pytest.mark.parametrize("unit", [1e-9, 1, 1e9])
def test_the_rank_does_not_depend_on_units(unit):
    population = {
        "a": rp.Normal(5 * unit, unit),
        "b": rp.Normal(2 * unit, 0),
        "eps": rp.Noise(2 * unit),
    }
    found = rp.Problem(LINE, population, sample_data(np.ones(3) * unit, [0, 1, 2])).information()
    assert found.rank == 4
    assert found.null_directions == (pytest.approx({"a.sd": 1, "eps.sd": -0.5}),)
    np.testing.assert_allclose(
        np.linalg.eigvalsh(found.matrix)[::-1], found.eigenvalues, atol=1e-12
    )


def test_compare_ranks_fits_and_refuses_different_data():
    y = np.random.default_rng(0).normal(5, 1, 50)
    free, fixed = level_problem(y, 4, 1).fit(), level_problem(y[::-1], 4, rp.Known(3)).fit()
    table = rp.compare({"fixed": fixed, "free": free}).table()
    assert list(table.index) == ["free", "fixed"]
    assert table.loc["free", "AIC"] == pytest.approx(
        4 - 2 * stats.norm.logpdf(y, y.mean(), y.std()).sum()
    )
    with pytest.raises(rp.InputError, match="different data"):
        rp.compare({"free": free, "scaled": level_problem(2 * y, 4, 1).fit()})


@pytest.mark.parametrize("y", [["<0.5"] * 20, [2.0]])
def test_no_spread_is_detected_without_evidence(y):
    assert "detected" not in level_problem(y, 0.1).fit().variability().table()["verdict"].tolist()
