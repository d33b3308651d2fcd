import csv

import numpy as np
import pandas as pd
import pytest
from bokeh.models import LayoutDOM
from common import LEVEL, level_problem
from hypothesis import given
from hypothesis import strategies as st

import nbrandparam as rp
from nbrandparam.inference.setup import setup_of
from nbrandparam.storage.script import script

MARKUP = "<img src=x onerror=\"alert('x')\"></script>$$x$$"


def rebuilt(problem, **results):
    names = {}
    exec(script(problem, results), names)
    return names


def test_generated_code_rebuilds_any_problem():
    kinds = [
        rp.Population(
            {"a": rp.Normal(i, 1), "b": rp.LogNormal(2, 0.1)}, {("a", "b"): rp.Known(0.1)}
        )
        for i in (1, 5)
    ]
    noise = rp.Noise(
        rp.Estimate({"it's": 1, MARKUP: 2}, (None, 9), rp.HalfNormal(3), by="line"), mean=1
    )
    population = rp.Population(
        {"eps": noise, "tau": rp.Known(0)}, subpopulations=rp.Mixture(kinds, [rp.Known(0.1), 0.9])
    )
    frame = {"t": [0, 1, 1], "y": ["<1", "0.1234567890123456", "NA"], "z": [1e-300, None, 3]}
    frame |= {"id": ["a", "a", "'''"], "line": ["it's", "it's", MARKUP]}
    data = rp.Data(frame, "t", ["y", "z"], "id", conditions="line")
    model = rp.Model(
        'x\' = -a*x  # """ \\\nx(0) = b\nobserve y = x*eps\nobserve z = x',
        rtol=1e-5,
        time_offset="tau",
    )
    problem = rp.Problem(
        model, population, data, "quadrature", "gamma", split={"a": 5}, scale={"z": "log"}
    )
    again = rebuilt(problem)["problem"]
    assert setup_of(again).objective.likelihood == setup_of(problem).objective.likelihood
    assert (again.split, again.scale) == ({"a": 5}, {"z": "log"})
    assert again.population == population
    assert again.data.to_frame().equals(data.to_frame())


@given(st.text())
def test_any_comment_stays_a_comment(comment):
    text = "observe y = mu + eps  # " + comment.replace("\n", " ").replace("\r", " ")
    problem = level_problem([1.0, 2.0]).replace(model=rp.Model(text))
    assert rebuilt(problem)["model"].text.strip() == text.strip()


def test_generated_code_repeats_every_result():
    problem = level_problem(np.linspace(1, 3, 20))
    fit = problem.fit([{"mu": 3}, {"mu": 0.5}], seed=4)
    results = {
        "fit": fit,
        "profiles": fit.profile("mu", 0.8, derived={'"cv"': "eps.sd/mu"}),
        "posterior": fit.sample(
            "adaptive-metropolis", draws=30, warmup=9, seed=2, starts=[{"mu": 2}] * 4
        ),
        "check": problem.check({"mu": 2}, n=600, seed=3),
        "study": rp.study(LEVEL, fit.population, {"d": {"times": [0], "n": 9}}, 2, 5, level=0.5),
    }
    again = rebuilt(problem, **results)
    for name, result in results.items():
        assert again[name].table().equals(result.table()), name


def test_csv_cells_never_become_formulas(tmp_path):
    fit = level_problem([-1.0, -2.0, -4.0], -1).fit()
    rp.compare(dict.fromkeys(["=1+1", "+x", "-x", "@x", " =x", "a;=1", "plain"], fit)).to_csv(
        tmp_path / "a.csv"
    )
    rows = list(csv.reader((tmp_path / "a.csv").read_text("utf-8-sig").splitlines()))
    assert [row[0] for row in rows[1:]] == ["'=1+1", "'+x", "'-x", "'@x", "' =x", "a;=1", "plain"]
    assert '"a;=1"' in (tmp_path / "a.csv").read_text()
    fit.to_csv(tmp_path / "b.csv")
    assert pd.read_csv(tmp_path / "b.csv")["estimate"][0] == pytest.approx(-7 / 3)
    fit.problem.data.to_csv(tmp_path / "c.csv")
    assert rp.Data.read(tmp_path / "c.csv", "time", "y").values.tolist() == [[-1], [-2], [-4]]


def test_the_report_holds_everything_and_users_text_stays_text(tmp_path):
    data = rp.Data({"t": [0.0] * 4, MARKUP: [1.0, 2, 4, 5]}, "t", {"y": MARKUP})
    fit = level_problem([1.0], rp.Estimate(1, (0.5, 2))).replace(data=data).fit(seed=77)
    results = [
        fit.profile(),
        fit.sample("adaptive-metropolis", draws=50, warmup=50),
        rp.compare({MARKUP: fit}),
    ]
    rp.report(results, tmp_path / "report.html", title=MARKUP)
    page = (tmp_path / "report.html").read_text()
    for words in (
        "observe y = mu + eps",
        "Snapshot data",
        "Fit: converged",
        "Profile likelihoods",
        "R-hat",
        "mu is at its bound",
        ">77<",
        "jaxopt",
    ):
        assert words in page
    for html in (page, data._repr_html_(), results[2]._repr_html_()):
        assert "<img src=x" not in html
        assert "&lt;img src=x" in html


def test_plots_hold_the_results_numbers(logistic_fit):
    def tables(layout, column):
        assert isinstance(layout, LayoutDOM)
        return [m.data for m in layout.references() if column in getattr(m, "data", ())]

    (band,) = tables(logistic_fit.plot(), "upper")
    np.testing.assert_allclose(
        band["high"], logistic_fit.predict(band["time"]).quantile(0.975)[:, 0]
    )
    (dots,) = tables(logistic_fit.plot(), "marker")
    assert sorted(dots["value"]) == sorted(logistic_fit.problem.data.values[:, 0])
    profile = logistic_fit.profile("R.sd")["R.sd"]
    (box,) = tables(profile.plot(), "left")
    assert (*box["left"], *box["right"]) == profile.interval
    shares = tables(logistic_fit.variability().plot(), "share")
    np.testing.assert_allclose(sum(table["share"] for table in shares), 100)

    posterior = logistic_fit.sample("adaptive-metropolis", draws=400, warmup=2000)
    (wider,) = tables(posterior.plot("band"), "upper")
    assert np.mean(wider["high"] - wider["low"]) > np.mean(band["high"] - band["low"])
    assert len(tables(posterior.plot(), "chain")) == 8
    assert len(tables(posterior.plot("marginals"), "chain")) == 7
    assert len(tables(posterior.plot("population"), "y2")) == 4
    assert len(posterior.plot("pairs").children[0].children) == 6
    with pytest.raises(rp.InputError, match="Did you mean 'residuals'"):
        logistic_fit.plot("residual")
