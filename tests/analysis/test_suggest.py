"""Suggested starts, against the values that the data were simulated from."""

import numpy as np
import pytest
from common import sample_data
from hypothesis import given, settings
from hypothesis import strategies as st
from template_runs import in_random_units, in_units, simulated

import nbrandparam as rp
from nbrandparam.analysis.library import adapted, card_of
from nbrandparam.population.values import starts


def centre(distribution):
    return starts(next(iter(vars(distribution).values())))[0]


@pytest.mark.parametrize("name", rp.library)
def test_every_template_finds_its_typical_curve_in_odd_units(name):
    model, truth = rp.library[name], in_units(name, size=3e-3, time=2e2)
    data = simulated(name, truth, time=2e2, seed=0)
    found = {key: centre(value) for key, value in rp.suggest(model, data).items() if key in truth}
    quiet, times = {"eps": 0, "eps_rel": 0}, np.unique(data.times)
    inputs = {key: column[0] for key, column in data.conditions.items()}
    ours, theirs = (
        rp.simulate(model, v | quiet, times, 1, conditions=inputs).values for v in (found, truth)
    )

    assert abs(ours - theirs).max() < 0.15 * theirs.max()
    assert "<svg" in model._repr_html_()


@pytest.mark.parametrize("name", rp.library)
def test_a_template_with_a_mirror_image_says_which_one_it_means(name):
    mirror = rp.identifiability(rp.library[name], progress=False).mirror

    assert bool(card_of(rp.library[name]).larger) == bool(mirror)


@pytest.mark.parametrize("seed", [4, 16, 19])
def test_a_threshold_is_not_exchanged_with_the_final_size(seed):
    truth, data = in_random_units("allee", seed)
    found = rp.suggest(rp.library["allee"], data)

    assert centre(found["K"]) == pytest.approx(truth["K"], rel=0.2)
    assert centre(found["A"]) < centre(found["x0"])


@settings(max_examples=10)
@given(st.floats(-6, 6), st.floats(-4, 4))
def test_typed_equations_get_the_same_start_in_any_units(size, time):
    model, t = (
        rp.Model("observe y = top - fall*t/(half + t) + noise"),
        np.repeat([0, 1, 2, 4, 8, 16], 8),
    )
    y = 5 + 3 * t / (2 + t) + np.random.default_rng(0).normal(0, 0.05, len(t))
    found = rp.suggest(model, sample_data(y * 10**size, t * 10**time))
    ratios = [
        centre(found[k]) / 10**unit for k, unit in (("top", size), ("fall", size), ("half", time))
    ]
    assert ratios == pytest.approx([5, -3, 2], rel=0.15)
    assert [type(found[k]).__name__ for k in ("top", "fall", "noise")] == [
        "LogNormal",
        "Normal",
        "Noise",
    ]


@pytest.mark.parametrize(("added", "relative"), [(0.3, 0), (0, 0.05)])
def test_the_error_model_follows_the_residuals(added, relative):
    truth = {"x0": rp.LogNormal(1, 0.1), "r": rp.LogNormal(0.8, 0.1), "K": rp.LogNormal(20, 0.1)}
    noises = {"eps": added and rp.Noise(added), "eps_rel": relative and rp.Noise(relative)}
    data = rp.simulate(rp.library["logistic"], truth | noises, np.arange(12), 20, series=True)
    found = rp.suggest(rp.library["logistic"], data)
    assert [centre(found[name]) for name in noises] == pytest.approx([added, relative], rel=0.3)


def test_a_template_takes_the_datas_names_and_doses():
    frame = {"id": [1] * 3, "t": [0, 1, 2], "c": [0, 3, 2], "AMT": [5, 0, 0], "dose (mg)": [5] * 3}
    data = rp.Data(frame, "t", "c", "id", conditions="dose (mg)")
    _, named = adapted(rp.library["oral"], data)
    assert (named.outputs, list(named.conditions), named.labels["y"]) == (("y",), ["Dose"], "c")
    dosed = rp.Data(frame, "t", "c", "id", doses={"gut": "AMT"})
    assert adapted(rp.library["oral"], dosed)[0].states == ("gut", "central")
    with pytest.raises(rp.InputError, match="cannot take"):
        rp.analyse(dosed, "logistic")
    with pytest.raises(rp.InputError, match="Did you mean 'logistic'"):
        rp.analyse(data, "logistik")
