"""Groups, diagnostics and the answer in words, on a model whose statistics have closed forms."""

import re

import numpy as np
import pandas as pd
import pytest
from common import LEVEL, LINE, sample_data
from scipy import stats

import nbrandparam as rp
from nbrandparam import cli
from nbrandparam._progress import Monitor
from nbrandparam.analysis.correlations import Search, free_correlations, with_zeros
from nbrandparam.inference.check.predictive import Predictive
from nbrandparam.inference.diagnosis import cautions
from nbrandparam.inference.setup import setup_of
from nbrandparam.storage.script import script

ARMS = np.repeat(["a", "<b>", "c"], 12)


def three_arms(shift, seed=0):
    y = np.random.default_rng(seed).normal(10, 1, len(ARMS)) + shift * (ARMS == "c")
    return rp.Data({"t": 0 * y, "y": y, "arm": ARMS}, "t", "y", conditions="arm")


@pytest.mark.parametrize(
    "start", [10, 0, rp.Estimate(10, by="arm")], ids=["ratio", "signed", "apart"]
)
def test_differences_are_those_of_an_analysis_of_variance(start):
    data = three_arms(1.5)
    found = rp.Problem(LEVEL, {"mu": start, "eps": rp.Noise(1)}, data).fit().differences("arm")
    y = pd.Series(data.values[:, 0]).groupby(ARMS)
    within = y.var(ddof=0).mean()
    statistic = 36 * np.log(data.values.var() / within)
    assert (found.statistic, found.degrees_of_freedom) == (pytest.approx(statistic, abs=1e-3), 2)
    assert found.p_value == pytest.approx(stats.f_oneway(*(own for _, own in y)).pvalue, rel=1e-2)
    row, means = found.table().loc["mu", "c"], y.mean()
    assert row["estimate"] == pytest.approx(means["c"], rel=1e-5)
    reach = stats.t.ppf((1 + 0.95**0.5) / 2, 33) * np.sqrt(y.var().mean() / 12)
    if start == 0:
        expected = means["c"] - means["<b>"] + reach * np.sqrt(2)
        assert row["difference high"] == pytest.approx(expected, rel=1e-3)
    else:
        expected = means["c"] / means["<b>"] * np.exp(reach * np.hypot(*1 / means[["c", "<b>"]]))
        assert row["ratio high"] == pytest.approx(expected, rel=1e-3)


@pytest.mark.slow
def test_without_a_difference_the_test_rejects_at_about_its_level():
    model = rp.Model("observe y = A*exp(-k*t) + eps")
    truth = {"A": rp.LogNormal(100, 0.2), "k": rp.LogNormal(0.3, 0.3), "eps": rp.Noise(3)}
    p_values = []
    for seed in range(200):
        data = rp.simulate(
            model, truth, [0, 1, 2, 4, 8], 12, seed, series=True, conditions={"arm": list("abcd")}
        )
        p_values.append(rp.Problem(model, truth, data).fit(4).differences("arm").p_value)
    share = np.mean(np.array(p_values) < 0.05)
    print(f"rejected: {share:.1%}; no verdict: {np.isnan(p_values).mean():.1%}")
    assert 0.02 <= share <= 0.09


def test_prediction_errors_are_the_whitened_residuals_of_a_linear_model():
    truth, times = {"a": rp.Normal(5, 2), "b": 1, "eps": rp.Noise(0.5)}, np.arange(4.0)
    data = rp.simulate(LINE, truth, times, 30, series=True)
    setup = setup_of(rp.Problem(LINE, truth, data))
    found = Predictive(setup, setup.space.start, 1, Monitor())
    root = np.linalg.cholesky(4 + 0.25 * np.eye(4))
    white = np.linalg.solve(root, (data.values.reshape(30, 4) - 5 - times).T).T.ravel()
    # A rank among 1,000 has an error of about 0.05 near the middle.
    assert np.sqrt(np.mean((found.errors()[:, 0] - white) ** 2)) < 0.12
    low, middle, high = found.percentiles(0, np.arange(len(data))).expected[:, 1]
    np.testing.assert_allclose(middle, 5 + times, atol=0.1)
    np.testing.assert_allclose(high - low, 3.92 * 1.25 * np.sqrt(4.25 / 30), rtol=0.15)


@pytest.fixture(scope="module")
def answer():
    return rp.analyse(three_arms(3), LEVEL, {"mu": 10, "eps": rp.Noise(1)})


def test_the_summary_claims_a_difference_only_where_there_is_one(answer):
    means = pd.Series(answer.fit.problem.data.values[:, 0]).groupby(ARMS).mean()
    higher = f"{means['c'] / means['<b>'] - 1:.0%} higher in arm c than in arm <b> (95% CI"
    assert answer.summary.startswith(f"y was typically {higher}")
    assert "in arm c, mu was 1.3" in answer.summary
    assert "in arm a," not in answer.summary
    assert "arm <b>" not in answer._repr_html_()
    assert "arm &lt;b&gt;" in answer._repr_html_()
    alike = rp.analyse(three_arms(0), LEVEL, {"mu": 10, "eps": rp.Noise(1)})
    assert alike.summary.startswith("No clear difference was found between the groups of arm")
    assert "strongest sign of a difference" in alike.summary
    assert alike.fit.problem.names == ("mu", "eps.sd")


def test_an_answer_is_saved_reported_and_shown_whole(answer, tmp_path):
    rp.save(answer, tmp_path / "a.nbrp")
    loaded = rp.load(tmp_path / "a.nbrp")
    assert repr(loaded) == repr(answer)
    assert repr(loaded.differences) == repr(answer.differences)
    rp.report(loaded, tmp_path / "a.html")
    page = (tmp_path / "a.html").read_text("utf-8")
    headings = re.findall(r"(?:<h2[^>]*|class='rp-title')>([^<]+)<", page)
    assert (headings[0], "Differences between groups" in headings) == ("Answer", True)
    assert [name for name in headings if headings.count(name) > 1 or name.endswith(" 2")] == []
    assert "belong on the line" in loaded.fit.plot("npde").children[0].children[1].title.text
    assert loaded.fit.plot("predicted").renderers[1].data_source.data["y"].size == 36
    bench = rp.Workbench(loaded)
    assert bench.wait(120)
    assert "higher in arm c" in bench.panel("start").findings.texts[0].value
    bench.close()


def test_the_command_prints_the_answer_and_writes_it(tmp_path, capsys):
    truth = {"x0": rp.LogNormal(100, 0.1), "k": 0.3, "eps": rp.Noise(2), "eps_rel": 0}
    rp.simulate(rp.library["decay"], truth, [0, 2, 4, 8], n=15).to_csv(tmp_path / "a.csv")
    arguments = ["analyse", str(tmp_path / "a.csv"), "--model", "decay", "--out", str(tmp_path)]
    assert cli.main(arguments) == 0
    assert "60 individuals, each measured once" in capsys.readouterr().out
    low, high = rp.load(tmp_path / "results.nbrp").profiles["k.median"].interval
    assert low < 0.3 < high
    assert cli.main(arguments) == 1


def test_only_the_correlation_that_is_there_is_freed_and_reported():
    model = rp.Model("observe y = a + b*t + c*t^2 + eps")
    given = {
        "a": rp.Normal(10, 1),
        "b": rp.Normal(2, 0.5),
        "c": rp.Normal(1, 0.2),
        "eps": rp.Noise(0.2),
    }
    data = rp.simulate(
        model, rp.Population(given, {("a", "c"): -0.8}), np.arange(6), 60, series=True
    )
    start = with_zeros(rp.Population(given), data)
    fit, search = free_correlations(rp.Problem(model, start, data).fit(2), Monitor())
    assert (search, [k for k in fit.values if "corr" in k]) == (Search.DONE, ["corr(a,c)"])
    own = np.polyfit(
        np.arange(6), data.values[np.lexsort([data.times, data.subjects])].reshape(60, 6).T, 2
    )
    assert fit.values["corr(a,c)"] == pytest.approx(np.corrcoef(own[0], own[2])[0, 1], abs=0.06)


@pytest.mark.slow
def test_a_script_repeats_an_answer(answer):
    names = {}
    exec(script(answer.fit.problem, {"analysis": answer}), names)
    assert names["analysis"].differences.statistic > 30


@pytest.mark.parametrize("dosed", [False, True])
def test_a_fit_names_the_conditions_that_it_pools(dosed):
    frame = {"id": np.repeat(range(4), 2), "t": [0, 1] * 4, "y": [1, 2, 2, 4, 1, 3, 3, 2]}
    frame |= {"sex": np.repeat(["f", "m"] * 2, 2), "arm": np.repeat([5, 10], 4)}
    frame["AMT"] = frame["arm"] * (np.array(frame["t"]) == 0)
    data = rp.Data(
        frame, "t", "y", "id", conditions=["sex", "arm"], doses={"A": "AMT"} if dosed else None
    )
    model = rp.Model("dA/dt = -k*A \n A(0) = 0 \n observe y = A + eps")
    notes = cautions(rp.Problem(model, {"k": 1, "eps": rp.Noise(1)}, data))[1]
    (note,) = (text for text in notes if "pooled" in text)
    assert ("'sex'" in note, "'arm'" in note) == (True, not dosed)  # The doses restate the arm.


def test_noise_in_proportion_is_not_claimed_as_variation_in_snapshots():
    t = np.repeat([0, 1, 2, 4, 6, 8], 15)
    y = 500 * np.exp(-0.2 * t) * np.random.default_rng(0).normal(1, 0.15, len(t))
    summary = rp.analyse(sample_data(y, t), "decay").summary
    assert "to another, the starting" not in summary
    assert "Either the noise is in proportion" in summary


def test_the_control_comes_first_and_small_groups_are_flagged():
    arms = np.repeat(["Drug", "Vehicle"], 4)
    data = rp.Data(
        {"t": [0] * 8, "y": [5, 6, 4, 5, 10, 11, 9, 10], "arm": arms}, "t", "y", conditions="arm"
    )
    found = rp.analyse(data, LEVEL, {"mu": 10, "eps": rp.Noise(1)})
    assert found.summary.startswith("y was typically 50% lower in Drug than in Vehicle")
    assert "only 4 individuals" in found.summary
    table = found.fit.differences("arm", reference="Drug").table()
    assert table.loc[("mu", "Vehicle"), "ratio"] == pytest.approx(2, rel=1e-4)


def test_the_predictive_check_keeps_shared_times_apart_in_a_small_group():
    truth, times = {"a": rp.Normal(5, 2), "b": 1, "eps": rp.Noise(0.5)}, np.arange(7.0)
    data = rp.simulate(LINE, truth, times, 4, series=True)
    setup = setup_of(rp.Problem(LINE, truth, data))
    found = Predictive(setup, setup.space.start, 1, Monitor()).percentiles(0, np.arange(28))
    medians = pd.Series(data.values[:, 0]).groupby(data.times).median()
    np.testing.assert_allclose([found.times, found.observed[1]], [times, medians])
