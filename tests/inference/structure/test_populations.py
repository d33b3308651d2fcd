"""A population's quantities, against what follows from closed forms."""

import numpy as np
import pytest
from common import sample_data

import nbrandparam as rp

L, N, E = rp.LogNormal(1, 0.2), rp.Normal(1, 0.2), rp.Noise(0.1)
ORAL = """A' = -ka*A; C' = ka*A - CL/V*C; A(0) = 100*F; C(0) = 0; observe y = C/V + eps"""
LOGNORMALS = {"F": L, "V": L, "CL": L, "ka": L, "eps": E}
DECAY = "observe y = x0 - k*t + eps"
SQUARE = rp.Population(
    {"a": N, "b": N, "c": N}, dict.fromkeys([("a", "b"), ("a", "c"), ("b", "c")], 0.1)
)
MEDIANS = "F.median V.median CL.median"


def judged(text, population, series):
    return rp.identifiability(rp.Model(text.replace(";", "\n")), population, series)


@pytest.mark.parametrize(
    ("text", "population", "series", "unidentifiable", "combinations"),
    [
        (ORAL, LOGNORMALS, True, MEDIANS, []),
        (
            ORAL,
            rp.Population(LOGNORMALS, {("V", "CL"): 0.3}),
            True,
            f"{MEDIANS} F.sigma V.sigma CL.sigma corr(V,CL)",
            ["F.sigma^2 + V.sigma^2", "F.sigma^2 + CL.sigma^2"],
        ),
        (
            "observe y = a*b",
            {"a": L, "b": L},
            False,
            "a.median b.median a.sigma b.sigma",
            ["a.median*b.median", "a.sigma^2 + b.sigma^2"],
        ),
        (
            "observe y = a*b",
            {"a": N, "b": N},
            False,
            "a.mean b.mean a.sd b.sd",
            ["a.mean*b.mean", "a.sd/a.mean", "b.sd/b.mean"],
        ),
        (DECAY, {"x0": N, "k": N, "eps": E}, False, "x0.sd eps.sd", ["x0.sd^2 + eps.sd^2"]),
        (DECAY, {"x0": N, "k": N, "eps": E}, True, "", []),
        (DECAY, {"x0": N, "k": N, "eps": rp.Noise(rp.Known(0.1))}, False, "", []),
        (DECAY, {"x0": rp.Uniform(1, 0.2), "k": N, "eps": E}, False, "", []),
        (DECAY, {"x0": rp.ShiftedGamma(1, 0.2, 1), "k": N, "eps": E}, False, "", []),
        (DECAY, {"x0": N, "k": N, "eps": rp.Noise(0.1, df=rp.Estimate(4))}, False, "", []),
        (DECAY, {"x0": N, "k": N, "eps": rp.Noise(0.1, df=rp.Estimate(4))}, True, "", []),
        (DECAY, {"x0": rp.Mixture([N, rp.Normal(3, 1)]), "k": 1, "eps": E}, True, "", []),
        (
            "observe y = a + b*t + c*t^2",
            SQUARE,
            False,
            "b.sd corr(a,b) corr(a,c) corr(b,c)",
            ["b.sd^2 + 2*corr(a,c)*a.sd*c.sd"],
        ),
        ("observe y = a + b*t + c*t^2", SQUARE, True, "", []),
        (
            "x' = -k*x; x(0) = x0; observe y = x*exp(eps)",
            {"x0": L, "k": L, "eps": E},
            False,
            "x0.sigma eps.sd",
            [],
        ),
        (
            "x' = -k*x; x(0) = x0; observe y = x*(1 + eps)",
            {"x0": L, "k": L, "eps": E},
            False,
            "",
            [],
        ),
        (
            "observe y = a + eps1 + eps2",
            {"a": N, "eps1": E, "eps2": E},
            True,
            "eps1.sd eps2.sd",
            [],
        ),
        ("observe y = a + b*dose + eps", {"a": 1, "b": 1, "eps": E}, False, "", []),
        (
            "observe y = a*b*t + eps",
            {"a": rp.Normal(rp.Known(0), 1), "b": 1, "eps": E},
            True,
            "a.sd b",
            ["a.sd*b"],
        ),
        ("observe n ~ Poisson(a*exp(-k*t))", {"a": L, "k": L}, False, "", []),
    ],
)
def test_closed_forms(text, population, series, unidentifiable, combinations):
    found = judged(text, population, series)
    assert (set(found.unidentifiable), found.undetermined) == (set(unidentifiable.split()), ())
    assert set(combinations) <= set(found.combinations)


def test_what_shows_only_in_the_shape_is_called_weak():
    found = judged("observe y = x0*exp(-k*t)*(1 + eps)", {"x0": L, "k": L, "eps": E}, False)
    assert "Only the distribution's shape tells x0.sigma and eps.sd" in found.notes[0]


def test_a_level_is_judged_by_its_typical_value():
    population = rp.Population({"a": L, "b": 1, "k": L}, levels={"Day": {"a": 0.1, "k": 0.1}})
    found = judged("observe y = a*b*exp(-k*t)", population, True)
    assert ("spread(k,Day)" in found.identifiable, found.undetermined) == (True, ("spread(a,Day)",))


def test_a_flat_fit_blames_the_model_or_the_data():
    rng, population = np.random.default_rng(0), {"a": 1, "b": 2, "eps": E}
    data = sample_data(rng.normal(3, 1, 30), np.ones(30))
    for text, blame in (
        (
            "a*b",
            "The model is at fault: even perfect snapshots could not tell a and b",
        ),
        ("a + b*t", "These data are at fault for a and b"),
    ):
        fit = rp.Problem(rp.Model(f"observe y = {text} + eps"), population, data).fit()
        assert blame in " ".join(fit.warnings)
        assert blame in " ".join(fit.profile().warnings)
