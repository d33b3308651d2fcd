"""Heavy tails, counts and means, through the Workbench's controls and the command line."""

import numpy as np
import pandas as pd
import pytest
from common import click, enter, upload

import nbrandparam as rp
from nbrandparam.cli import main

TIMES = np.array([0.0, 2, 4, 8, 12])


def means_table():
    rng, rows = np.random.default_rng(0), []
    for group, rate in (("Vehicle", 0.2), ("Drug", 0.1)):
        y = 100 * np.exp(0.1 * rng.standard_normal((8, 5)) - rate * TIMES) + rng.normal(
            0, 2, (8, 5)
        )
        sem = y.std(axis=0, ddof=1) / 8**0.5
        rows.append(
            pd.DataFrame({"Group": group, "Day": TIMES, "N": 8, "SEM": sem, "Mean": y.mean(0)})
        )
    return pd.concat(rows)


def test_heavy_tails_are_a_tick_and_their_degrees_of_freedom_a_line(bench):
    panel = bench.panel("model")
    enter(bench, panel.equations, "observe y = a * eps")
    card = panel.editor.cards["eps"]
    enter(bench, card.tails, True)
    assert bench.population["eps"] == rp.Noise(0.1, mean=1, df=4)
    enter(bench, card.lines[0, "df"].known, False)
    assert bench.population["eps"].df == rp.Estimate(4)
    enter(bench, card.tails, False)
    assert bench.population["eps"] == rp.Noise(0.1, mean=1)


def test_suggest_offers_counts_and_explore_draws_them(bench):
    t = np.repeat(TIMES, 30)
    y = np.random.default_rng(0).poisson(60 * np.exp(-0.3 * t))
    panel = bench.panel("model")
    enter(bench, panel.equations, "observe y = A*exp(-k*t) + eps")
    upload(bench, pd.DataFrame({"t": t, "y": y}).to_csv(index=False))
    click(bench, panel.suggest_button)
    assert "Poisson(x)" in panel.message.value
    enter(bench, panel.equations, "observe y ~ Poisson(A*exp(-k*t))")
    explore = bench.panel("explore")
    assert bench.wait(300)
    assert not explore.message.value
    sources = explore._plots[1].sources
    assert sources["curves", 0].data["gamma"].sum() == pytest.approx(1, abs=0.01)
    bars = sources["exact", 0].data
    assert (bars["y"] * (bars["right"] - bars["left"])).sum() == pytest.approx(1, abs=0.01)


@pytest.mark.parametrize("tab", ["start", "data"])
def test_means_are_recognised_by_their_columns(bench, tab):
    table = means_table()
    if tab == "data":
        enter(bench, bench.panel("model").equations, "observe y = A*exp(-k*t) + eps")
    upload(bench, table.to_csv(index=False), tab)
    assert bench.data.subjects is None
    np.testing.assert_allclose(bench.data.values[:, 0], table["Mean"])
    np.testing.assert_allclose(bench.data.sd[:, 0], table["SEM"] * 8**0.5)
    assert list(bench.data.conditions) == ["Group"]


def test_the_data_tab_asks_for_a_missing_n(bench):
    enter(bench, bench.panel("model").equations, "observe y = A*exp(-k*t) + eps")
    upload(bench, means_table().drop(columns="N").to_csv(index=False))
    panel = bench.panel("data")
    assert "the number of individuals behind each mean" in panel.message.value
    enter(bench, panel.mapper.means.counts["y"], "8")
    assert (bench.data.n == 8).all()


def test_the_command_asks_for_n_and_then_compares_the_groups(tmp_path, capsys):
    path = tmp_path / "means.csv"
    means_table().drop(columns="N").to_csv(path, index=False)
    assert main(["analyse", str(path), "--model", "decay"]) == 1
    assert "How many individuals are behind each?" in capsys.readouterr().err
    assert main(["analyse", str(path), "--model", "decay", "--n", "8", "--out", str(tmp_path)]) == 0
    answer = rp.load(tmp_path / "results.nbrp")
    ratio = answer.differences.table().loc[("k.median", "Drug")]
    assert ratio["ratio low"] < 0.5 < ratio["ratio high"] < 0.7
    assert "the means are not independent" in answer.cautions[-1]
