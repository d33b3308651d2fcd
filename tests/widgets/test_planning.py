"""The Model tab's verdict, and the live Design tab."""

import pytest
from common import LINE, click, enter

import nbrandparam as rp


def test_the_verdict_follows_the_equations(bench):
    panel = bench.panel("model")
    enter(bench, panel.equations, "observe y = a*b*t + eps")
    assert "a.mean·b.mean" in panel.verdict.value
    enter(bench, panel.equations, "observe y = a + b*t + eps")
    snapshots, series = panel.verdict.value.split("perfect time series")
    assert ("a.sd² + eps.sd²" in snapshots, "could not tell" in series) == (True, False)


def test_the_expected_errors_follow_the_sliders_and_the_optimum_is_offered(bench):
    bench.model, bench.population = LINE, {"a": 5, "b": 1, "eps": rp.Noise(rp.Known(1))}
    panel = bench.panel("design")
    form, planned = panel.forms.children[0], panel.planned
    enter(bench, form.times, "0, 4, 10")
    enter(bench, planned.sliders[1], 5.0)
    enter(bench, planned.count, 20)
    assert (form.times.value, form.n.value) == ("0, 5, 10", "20")
    assert panel.plan.errors["b"] == pytest.approx(1000**-0.5, rel=0.01)
    bars = planned.view.figure.children[0].children[1].renderers[0].data_source.data
    assert bars["right"][1] == pytest.approx(196 * 1000**-0.5, rel=0.01)
    click(bench, panel.optimise_button)
    assert [own.label() for own in panel.forms.children[:2]] == [
        "30 at each of 0, 10",
        "20 at each of 0, 5, 10",
    ]
    assert panel.plan.errors["b"] == pytest.approx(1500**-0.5, rel=0.01)
    enter(bench, panel.forms.children[0].times, "0, x")
    assert (panel.plan, "must be a number" in panel.trouble.value) == (None, True)
