"""`analyse` on data as labs have them."""

import re

import numpy as np
import pandas as pd
import pytest
from validation.faults import cells, data_of, mice, series, snapshots, varied

import nbrandparam as rp
from nbrandparam.analysis.candidates import candidates_of

TIMES = np.arange(0.0, 16, 3)


@pytest.fixture
def rng():
    return np.random.default_rng(0)


def analysed(frame, model="exponential"):
    return rp.analyse(data_of(frame), model, progress=False)


def holds(answer, name, value):
    return answer.table().loc[name, "low"] <= value <= answer.table().loc[name, "high"]


def test_a_typo_is_named_and_leaves_the_answer_as_it_was(rng, tmp_path):
    frame = mice(rng, ratio=0.6)
    clean = analysed(frame)
    assert (clean.cautions, clean.reliable) == ((), True)
    assert "The conclusions held without the most influential individual" in clean.summary
    frame.loc[28, "y"] *= 10
    answer = analysed(frame)
    assert answer.reliable
    assert "\n\nCheck first. Row 28 (subject 4, time 12) has y" in answer.summary
    assert "That changed part of the answer: with normal noise" in answer.cautions[0]
    assert len(answer.fit.problem.data) == len(frame)
    columns = ["ratio", "ratio low", "ratio high"]
    rows = [one.differences.table().loc[("r.median", "drug"), columns] for one in (answer, clean)]
    np.testing.assert_allclose(*np.array(rows, float), rtol=0.05)
    rp.save(answer, tmp_path / "answer.nbrp")
    assert rp.load(tmp_path / "answer.nbrp").cautions == answer.cautions


def test_outliers_among_snapshots_make_no_spread(rng):
    frame = cells(rng, 75)
    frame.loc[[50, 51], "y"] = 80, 60
    answer = analysed(frame, "decay")
    assert answer.variability.p_values["k.sigma"] > 0.05
    assert "chosen without row 50 and row 51, and then fitted to all the data" in answer.summary


@pytest.mark.slow
def test_an_aberrant_subject_does_not_choose_the_model(rng):
    frame = mice(rng)
    frame.loc[frame["id"] == 7, "y"] = 100 * np.exp(-0.05 * TIMES)
    answer = analysed(frame, ["exponential", "gompertz"])
    assert "The exponential model was used" in answer.summary
    assert not answer.reliable
    assert answer.cautions[0].startswith("Subject 7 is unlike the others")
    assert "without the most influential individual (subject 7)" in answer.cautions[1]


def test_a_wrong_curve_is_not_reliable(rng):
    answer = analysed(mice(rng, final=1200))
    assert not answer.reliable
    assert "its curve has the wrong shape" in answer.cautions[0]
    assert "No misfit" not in answer.summary


def test_time_counts_from_the_first_measurement_when_0_is_far(rng):
    frame = mice(rng)
    early, late = analysed(frame), analysed(frame.assign(t=frame["t"] + 1000))
    assert "holds at time 1000" in late.summary
    assert "first measurement" not in early.summary
    assert dict(late.fit.values) == pytest.approx(dict(early.fit.values), rel=0.01)


def test_a_plateau_that_was_not_approached_is_an_extrapolation(rng):
    short = analysed(mice(rng, 4, final=2000), "logistic").summary
    assert "final size is an extrapolation" in short
    assert float(re.search(r"In a repeat, measure at time (\d+)", short)[1]) > 15


@pytest.mark.parametrize(
    ("count", "words"),
    [(1, "These data are from one individual"), (3, "3 individuals are too few")],
)
def test_few_individuals_are_stated(rng, count, words):
    answer = analysed(mice(rng, count))
    assert answer.cautions[0].startswith(words)
    assert "1 individuals" not in answer.summary


def test_counts_from_identical_individuals_show_no_spread(rng):
    t = np.repeat([0.0, 2, 4, 8, 12], 30)
    answer = analysed(snapshots(t, rng.poisson(100 * np.exp(-0.2 * t))), "decay")
    assert "Poisson counts" in answer.summary
    assert min(answer.variability.p_values.values()) > 0.01
    assert holds(answer, "k.median", 0.2)


def test_a_limit_on_a_spread_holds_with_correlations_too(rng):
    z = varied(rng, 14, z=(1, 1))["z"]
    x = 100 * z**0.3 * np.exp(0.2 * z**-0.03 * TIMES)
    answer = analysed(series(TIMES, x * (1 + 0.08 * rng.standard_normal(x.shape))))
    problem = answer.fit.problem
    population = rp.Population(problem.population, {("x0", "r"): 0.0})
    freed = problem.replace(population=population).fit(progress=False)
    limit = freed.profile("r.sigma", progress=False)["r.sigma"].interval[1]
    assert answer.variability.p_values["r.sigma"] > 0.05
    assert answer.table().loc["r.sigma", "high"] >= 0.95 * limit


@pytest.mark.parametrize(("times", "tier"), [(5, "last"), (6, "first")])
def test_a_curve_needs_times_to_spare_to_be_tried_at_once(times, tier):
    t = np.arange(float(times))
    data = data_of(pd.DataFrame({"t": t, "y": np.exp(-t)}))
    assert "two decays" in getattr(candidates_of(data, None), tier)


@pytest.mark.slow
def test_indometh_has_two_decays(shared):
    data = rp.Data.read(shared("outside/classics/Indometh.csv"), "time", "conc", "Subject")
    answer = rp.analyse(data, progress=False)
    assert answer.comparison.best == "two decays"
    rates = [answer.fit.values[f"{name}.median"] for name in ("fast", "slow")]
    assert rates == pytest.approx([1.69, 0.174], rel=0.05)


@pytest.mark.slow
def test_sitkas_rate_may_vary_by_16_percent(shared):
    path = shared("outside/classics/Sitka.csv")
    answer = rp.analyse(
        rp.Data.read(path, "Time", "size", "tree", conditions="treat"), progress=False
    )
    assert holds(answer, "r.sigma", 0.16)
    assert "at most" not in answer.summary
