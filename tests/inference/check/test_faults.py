"""The checks of the model, on data with one planted fault each."""

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy import stats
from validation.faults import cells, data_of, mice, series, varied

import nbrandparam as rp
from nbrandparam.inference.check import statistics
from nbrandparam.inference.check.result import evidence_of

GROWTH = rp.Model("observe y = x0*exp(r*t)*(1 + rel) + eps")
DECAY = rp.Model("observe y = x0*exp(-k*t) + eps")
MICE = {"x0": rp.LogNormal(80, 0.3), "r": rp.LogNormal(0.15, 0.2)}
RELATIVE, ADDED = (
    {"rel": rp.Noise(0.1), "eps": rp.Known(0)},
    {"rel": rp.Known(0), "eps": rp.Noise(20)},
)
TIMES = np.arange(0.0, 16, 3)


def fitted(frame, noise=RELATIVE):
    return rp.Problem(GROWTH, MICE | noise, data_of(frame)).fit(4, progress=False)


def checked(frame, noise=RELATIVE):
    return fitted(frame, noise).check(n=2000, progress=False)


def kinds(check):
    return [finding.kind for finding in evidence_of(check).examination.findings]


@pytest.fixture
def rng():
    return np.random.default_rng(0)


def test_a_true_model_passes(rng):
    check = checked(mice(rng))
    assert (check.data_ok, check.warnings, len(check.outliers)) == (True, (), 0)
    assert str(check).startswith("Check: no misfit was found")


@pytest.mark.parametrize("factor", [10, 0.1, 0])
@pytest.mark.parametrize("row", [0, 20, 71])
def test_a_typo_is_named_by_its_line_in_the_file(rng, tmp_path, factor, row):
    frame = mice(rng)
    right = frame.loc[row, "y"]
    frame.loc[row, "y"] *= factor
    frame.to_csv(tmp_path / "mice.csv", index=False)
    data = rp.Data.read(tmp_path / "mice.csv", "t", "y", "id")
    fit = rp.Problem(GROWTH, MICE | RELATIVE, data).fit(4, progress=False)
    assert any(f"Row {row + 2} (subject {row // 6}," in text for text in fit.warnings)
    check = fit.check(n=2000, progress=False)
    assert not check.data_ok
    (found,) = check.outliers.itertuples()
    assert (found.row, found.subject, found.time) == (row + 2, str(row // 6), TIMES[row % 6])
    assert found.value == pytest.approx(right * factor)
    assert found.expected == pytest.approx(right, rel=0.35)


def test_outliers_cannot_hide_in_a_huge_spread(rng):
    frame = cells(rng)
    frame.loc[[100, 101], "y"] = 80, 60
    population = {"x0": rp.LogNormal(80, 0.1), "k": rp.LogNormal(0.2, 0.2), "eps": rp.Noise(3)}
    problem = rp.Problem(DECAY, population, data_of(frame), method="surrogate")
    found = problem.fit(4, progress=False).check(n=2000, progress=False).outliers
    assert found["row"].tolist() == [100, 101]
    np.testing.assert_allclose(found["expected"], 100 * np.exp(-0.2 * 8), rtol=0.1)


def test_a_bend_is_found_and_placed(rng):
    check = checked(mice(rng, final=1200))
    assert kinds(check) == ["curve"]
    assert not check.data_ok
    assert "below it at t 0 and 15" in check.warnings[0] or "below it at t 15" in check.warnings[0]


def test_noise_that_grows_with_the_level_is_found(rng):
    check = checked(mice(rng, 30), ADDED)
    assert any("Try a noise that grows with the level" in text for text in check.warnings)


def test_a_subject_that_shrinks_is_named_and_not_its_values(rng):
    frame = mice(rng)
    frame.loc[frame["id"] == 7, "y"] = 100 * np.exp(-0.05 * TIMES)
    check = checked(frame)
    assert check.warnings[0].startswith("Subject 7 is unlike the others: its r is far lower")
    assert check.outliers.empty


def test_two_kinds_of_individual_are_no_lognormal(rng):
    p = varied(rng, 120, x0=(100, 0.2), r=(0.1, 0.08))
    x = p["x0"] * np.exp(p["r"] * np.resize([1, 2], (120, 1)) * TIMES)
    check = checked(series(TIMES, x * (1 + 0.05 * rng.standard_normal(x.shape))))
    assert "The spread of r does not have the model's shape: it is flatter" in check.warnings[0]


def test_heavy_tails_turn_a_failure_into_a_note(rng, tmp_path):
    frame = mice(rng)
    frame.loc[20, "y"] *= 10
    check = checked(frame, RELATIVE | {"rel": rp.Noise(0.1, df=4)})
    assert check.data_ok
    assert check.outliers["row"].iloc[0] == 20
    rp.save(check, tmp_path / "check.nbrp")
    again = rp.load(tmp_path / "check.nbrp")
    assert again.outliers.equals(check.outliers)
    assert str(again) == str(check)
    again.savefig(tmp_path / "check.svg")
    assert "What stands apart" in (tmp_path / "check.svg").read_text()
    rp.report(again, tmp_path / "report.html")
    page = (tmp_path / "report.html").read_text()
    assert page.index("Check: the model allows for its outliers") < page.index("<h2")


@settings(max_examples=25, derandomize=True, deadline=None)
@given(st.integers(0, 10**6), st.integers(8, 60))
def test_the_statistics_are_scipys(seed, count):
    rng = np.random.default_rng(seed)
    x, y = rng.standard_normal((2, count))
    line = statistics.regression(y[None], np.vander(x, 2)[None], centred=True)
    assert line.p_value == pytest.approx(stats.linregress(x, y).pvalue)
    gap = stats.goodness_of_fit(stats.norm, y, statistic="ad", n_mc_samples=2).statistic
    assert statistics.normality(y[None])[1] == pytest.approx(gap / count)
    assert statistics.against_the_others(y)[1][0] == pytest.approx(stats.ttest_ind(y[:1], y[1:])[1])
