"""Nested designs from R's nlme and lme4, against the maxima and profiles that those find."""

import json

import pandas as pd
import pytest
from common import LEVEL, assert_intervals

import nbrandparam as rp

PARABOLA = rp.Model("observe y = a + b*t + c*t^2 + eps")


@pytest.fixture
def published(shared):
    def read(name):
        expected = json.loads(shared("outside/levels/expected.json").read_text())[name]
        return pd.read_csv(shared(f"outside/levels/{name}.csv")), expected

    return read


def nested_means(rows, value, outer, inner, start, shape):
    """Three ways to state one model. The inner unit is a subject, a level, or an occasion."""
    own, spread = {"mu": rp.Normal(start, 2), "eps": rp.Noise(2)}, {"mu": 2.0}
    rows, both = rows.assign(t=0.0), [outer, inner]
    if shape == "subjects in batches":
        data = rp.Data(rows, "t", {"y": value}, both, conditions=[outer])
        names = f"spread(mu,{outer})", "mu.sd", "mu.mean"
        population = rp.Population(own, levels={outer: spread})
    elif shape == "snapshots":
        data = rp.Data(rows, "t", {"y": value}, conditions=both)
        names = f"spread(mu,{outer})", f"spread(mu,{outer}:{inner})", "mu"
        levels = {outer: spread, f"{outer}:{inner}": spread}
        population = rp.Population(own | {"mu": start}, levels=levels)
    else:
        data = rp.Data(rows, "t", {"y": value}, outer, conditions=[inner])
        names = "mu.sd", f"spread(mu,{inner})", "mu.mean"
        population = rp.Population(own, levels={inner: spread})
    return rp.Problem(LEVEL, population, data), names


@pytest.mark.parametrize("shape", ["subjects in batches", "snapshots", "occasions"])
@pytest.mark.parametrize(
    ("name", "value", "outer", "inner", "start"),
    [("Oxide", "Thickness", "Lot", "Wafer", 1900), ("Pastes", "strength", "batch", "cask", 50)],
)
def test_nested_means_have_lme4s_maximum_and_intervals(
    published, name, value, outer, inner, start, shape
):
    rows, expected = published(name)
    problem, (of_outer, of_inner, mean) = nested_means(rows, value, outer, inner, start, shape)
    fit = problem.fit(progress=False)
    assert fit.loglik == pytest.approx(expected["loglik_ML_lme4"], abs=0.05)
    profiles = fit.profile(small_sample=False, progress=False)
    found = {k: profiles[k].interval for k in (of_inner, of_outer, "eps.sd", mean)}
    assert_intervals(found, dict(zip(found, expected["profile95"].values(), strict=True)), 0.03)


@pytest.mark.parametrize("method", ["auto", "exact"])
def test_a_dogs_two_sides_are_occasions(published, method):
    rows, expected = published("Pixel")
    data = rp.Data(rows, "day", {"y": "pixel"}, "Dog", conditions="Side")
    own = {"a": rp.Normal(1000, 20), "b": rp.Normal(5, 1), "c": -0.2, "eps": rp.Noise(5)}
    population = rp.Population(own, {("a", "b"): 0.0}, levels={"Side": {"a": 10.0}})
    fit = rp.Problem(PARABOLA, population, data, method=method).fit(progress=False)
    assert fit.loglik == pytest.approx(expected["loglik_ML_lme4"], abs=0.05)
    assert fit.values["spread(a,Side)"] == pytest.approx(16.839, rel=0.02)
    assert fit.values["corr(a,b)"] == pytest.approx(-0.559, abs=0.02)


@pytest.mark.parametrize("method", ["auto", pytest.param("exact", marks=pytest.mark.slow)])
def test_three_shifts_of_a_level_with_spreads_at_zero(published, method):
    rows, expected = published("Wafer")
    data = rp.Data(rows, "voltage", {"y": "current"}, ["Wafer", "Site"], conditions="Wafer")
    own = {"a": rp.Normal(-3, 0.1), "b": rp.Normal(4, 0.1), "c": rp.Normal(2, 0.1)}
    levels = {"Wafer": dict.fromkeys(own, 0.1)}
    population = rp.Population(own | {"eps": rp.Noise(0.2)}, levels=levels)
    fit = rp.Problem(PARABOLA, population, data, method=method).fit(progress=False)
    assert fit.loglik == pytest.approx(expected["loglik_ML_lme4"], abs=0.05)
    assert fit.values["spread(b,Wafer)"] == pytest.approx(0.1766, rel=0.02)
