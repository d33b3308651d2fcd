"""Means with their SDs, as papers give them."""

import re

import numpy as np
import pytest
from common import click
from hypothesis import given, settings
from hypothesis import strategies as st

import nbrandparam as rp

MODEL = rp.Model("observe y = A*exp(-k*t) + eps")
TRUTH = {"A": rp.LogNormal(100, 0.1), "k": rp.LogNormal(0.2, 0.15), "eps": rp.Noise(2)}
TIMES = [0, 2, 4, 8, 16]


def summarised(raw, spread="std"):
    table = raw.to_frame().groupby("time")["y"].agg(["mean", spread, "size"]).reset_index()
    given = {"sd" if spread == "std" else "sem": {"y": spread}}
    return rp.Data(table, "time", {"y": "mean"}, n="size", **given)


@settings(max_examples=10)
@given(st.lists(st.integers(1, 40), min_size=5, max_size=5), st.sampled_from(["std", "sem"]))
def test_the_likelihood_is_that_of_the_raw_values(counts, spread):
    raw = rp.simulate(MODEL, TRUTH, TIMES, counts)
    means = summarised(raw, spread)
    right = rp.Problem(MODEL, TRUTH, raw, density="normal").loglik()
    assert rp.Problem(MODEL, TRUTH, means).loglik() == pytest.approx(right, abs=1e-8)
    assert means.table().iloc[:, 2:].to_numpy() == pytest.approx(
        raw.table().iloc[:, 2:].to_numpy(), nan_ok=True
    )


def test_the_fit_is_that_of_the_raw_values_and_says_what_means_cannot(tmp_path):
    raw = rp.simulate(MODEL, TRUTH, TIMES, 30)
    right = rp.Problem(MODEL, TRUTH, raw, density="normal").fit()
    fit = rp.Problem(MODEL, TRUTH, summarised(raw)).fit()
    assert dict(fit.values) == pytest.approx(dict(right.values), rel=1e-5)
    assert dict(fit.standard_errors) == pytest.approx(
        dict(right.standard_errors), rel=1e-3, nan_ok=True
    )
    assert fit.bic == pytest.approx(right.bic)
    assert "cannot show outliers" in repr(fit)
    assert any("followed over time" in warning for warning in fit.warnings)

    rp.save(fit, tmp_path / "means.nbrp")
    assert rp.load(tmp_path / "means.nbrp").problem.loglik(fit.values) == pytest.approx(fit.loglik)


def test_wide_spreads_get_better_moments_and_a_caution():
    truth = {"A": rp.LogNormal(100, 0.6), "k": rp.LogNormal(0.2, 0.6), "eps": rp.Noise(rp.Known(1))}
    fit = rp.Problem(MODEL, truth, summarised(rp.simulate(MODEL, truth, TIMES, 400))).fit()
    assert fit.problem.moments == "quadrature"
    factor = float(re.search(r"up to (\S+) times as wide", " ".join(fit.warnings))[1])
    for name, value in fit.problem.start.items():
        assert abs(fit.values[name] - value) < 2 * factor * fit.standard_errors[name]


TABLE = {"t": [0, 1], "m": [5, 3], "s": [1, 0.5], "N": [4, 4], "g": ["a", "b"]}


@pytest.mark.parametrize(
    ("changes", "arguments", "words"),
    [
        ({}, {"n": "N"}, "one of sd= and sem="),
        ({}, {"sd": "s"}, "needs n="),
        ({}, {"sd": "s", "sem": "s", "n": 3}, "one of sd= and sem="),
        ({}, {"sd": "s", "n": "N", "subject": "g"}, "leave subject= out"),
        ({"s": [1, np.nan]}, {"sd": "s", "n": "N"}, "an SD, from 0 up, in row 1, column 's'"),
        ({"s": [-1, 1]}, {"sem": "s", "n": "N"}, "an SEM, from 0 up, in row 0"),
        ({"N": [4, 2.5]}, {"sd": "s", "n": "N"}, "individuals, from 1 up, in row 1, column 'N'"),
        ({"m": ["<1", 3]}, {"sd": "s", "n": "N"}, "cannot be censored"),
    ],
)
def test_bad_means_are_refused_with_their_place(changes, arguments, words):
    with pytest.raises(rp.InputError, match=words):
        rp.Data(TABLE | changes, "t", {"y": "m"}, **arguments)


@pytest.mark.parametrize("options", [{"method": "exact"}, {"density": "gamma"}, {"scale": "log"}])
def test_what_needs_the_raw_values_is_refused(options):
    data = rp.Data(TABLE, "t", {"y": "m"}, sd="s", n=4)
    with pytest.raises(rp.InputError, match="Means and SDs are not enough"):
        rp.Problem(MODEL, TRUTH, data, **options)


def test_a_seed_may_be_written_as_a_float_and_the_workbench_fits_means():
    """Means are judged by simulation, which is seeded."""
    problem = rp.Problem(MODEL, TRUTH, summarised(rp.simulate(MODEL, TRUTH, TIMES, 30)))
    bench = rp.Workbench(problem)
    bench.panel("fit").seed.value = "3"
    click(bench, bench.panel("fit").button)
    assert bench.fit.loglik == problem.fit(16.0, 3.0).loglik == problem.fit(16, 3).loglik
    bench.panel("fit").seed.value = "3.5"
    click(bench, bench.panel("fit").button)
    assert "The seed must be a whole number" in bench.panel("fit").message.value
    bench.close()
