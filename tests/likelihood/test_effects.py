"""Effects of conditions, and text in equations, against least squares and plain equations."""

import numpy as np
import pandas as pd
import pytest
from common import LEVEL
from scipy import stats

import nbrandparam as rp

RNG = np.random.default_rng(0)
ROWS = pd.DataFrame({"t": 0.0, "WT": RNG.uniform(40, 90, 21), "Sex": RNG.choice(["F", "M"], 21)})
ROWS["y"] = 5 + 2 * np.log(ROWS["WT"] / 60) + (ROWS["Sex"] == "M") + RNG.normal(0, 0.3, 21)
DATA = rp.Data(ROWS, "t", "y", conditions=["WT", "Sex"])


def test_effects_and_their_interaction_are_those_of_least_squares():
    population = rp.Population(
        {"mu": 4, "eps": rp.Noise(1)}, effects={"mu": ["WT", "Sex", "WT:Sex"]}
    )
    fit = rp.Problem(LEVEL, population, DATA).fit()
    size, male = np.log(ROWS["WT"] / ROWS["WT"].median()), 1.0 * (ROWS["Sex"] == "M")
    design = np.column_stack([np.ones(21), size, male, size * male])
    expected, squares = np.linalg.lstsq(design, ROWS["y"])[:2]
    names = ["mu", "effect(mu,WT)", "effect(mu,Sex=M)", "effect(mu,WT:Sex=M)"]
    np.testing.assert_allclose([fit.values[name] for name in names], expected, atol=1e-4)
    error = np.sqrt(squares[0] / 17 * np.linalg.inv(design.T @ design)[2, 2])
    found = fit.profile(names[2], small_sample=True)[names[2]].interval
    assert found == pytest.approx(stats.t.interval(0.95, 17, expected[2], error), rel=2e-3)
    # The estimates keep their reference weight, whatever weights are simulated next.
    assert fit.population.references == {"WT": ROWS["WT"].median(), "Sex": "F"}


@pytest.mark.parametrize("series", [True, False])
def test_a_positive_number_acts_as_a_power_about_its_median(series):
    own = {"A": rp.LogNormal(10, 0.2), "k": 0.3, "eps": rp.Noise(0.3)}
    written = rp.Model('observe y = A*(WT/60)^0.75*exp(-(k + 0.1*(Sex == "M"))*t) + eps')
    conditions = {"WT": [45, 60, 80], "Sex": ["F", "M", "F"]}
    data = rp.simulate(written, own, [0, 2, 5], 4, series=series, conditions=conditions)
    population = rp.Population(own, effects={"A": {"WT": 0.75}, "k": {"Sex": 0.1}})
    model = rp.Model("observe y = A*exp(-k*t) + eps")
    expected = rp.Problem(written, own, data, method="exact").loglik()
    assert rp.Problem(model, population, data, method="exact").loglik() == pytest.approx(
        expected, abs=0.01
    )
    exact = rp.Population(population).replace({"A": rp.LogNormal(10, 0), "eps": rp.Known(0)})
    again = rp.simulate(model, exact, [2], 1, series=series, conditions=conditions)
    curve = 10 * (np.array([45, 60, 80]) / 60) ** 0.75 * np.exp(-2 * np.array([0.3, 0.4, 0.3]))
    np.testing.assert_allclose(again.values[:, 0], curve)


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ('mu + (Sex == "Male")', "'Male' is not a value of Sex"),
        ('mu + (WT == "M")', "values are numbers"),
        ('mu + (Sex == "M")*Sex', "cannot also be a number"),
        ('mu + (Sex < "M")', "only in a test such as"),
        ("mu + (Sex == 'M')", "double quotes"),
        ('mu + (Sex == "M)', "no closing quotation mark"),
        ('mu + (Line == "M")', "no such condition"),
        ("mu + Sex", "Compare it with text"),
    ],
)
def test_a_slip_in_comparing_with_text_is_named(text, message):
    with pytest.raises(rp.InputError, match=message):
        rp.Problem(rp.Model(f"observe y = {text} + eps"), {"mu": 4, "eps": rp.Noise(1)}, DATA)


def test_an_effect_that_the_groups_mimic_is_refused():
    own = {"mu": rp.Estimate(4, by="Sex"), "eps": rp.Noise(1)}
    with pytest.raises(rp.InputError, match="goes wholly with the groups"):
        rp.Problem(LEVEL, rp.Population(own, effects={"mu": "Sex"}), DATA)
