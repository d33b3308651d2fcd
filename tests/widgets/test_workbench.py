"""The Workbench's logic, by setting controls and clicking buttons without a browser."""

import asyncio
import subprocess
import sys
import threading

import flowio
import ipywidgets
import numpy as np
import pytest
from common import LEVEL, LINE, click, enter, level_problem, sample_data, upload

import nbrandparam as rp
from nbrandparam.widgets.model_forms.typeset import typeset
from nbrandparam.widgets.parts import controls

Y = np.random.default_rng(0).normal(5, 1, 40)
MARKUP = "<img src=x onerror=\"alert('x')\">"


def all_html(widget):
    own = widget.value if isinstance(widget, ipywidgets.HTML) else ""
    return own + "".join(map(all_html, getattr(widget, "children", ())))


def test_an_empty_workbench_has_a_hint_on_every_panel(bench):
    for name in bench._panels:
        assert "rp-hint" in bench.panel(name).hint.value, name
    assert (bench.problem, bench.fit, bench.profiles, bench.posterior) == (None,) * 4
    assert rp.device() in bench._status.value


def test_editing_equations_keeps_the_rows_and_an_error_keeps_the_state(bench):
    panel = bench.panel("model")
    enter(bench, panel.equations, "observe y = (a + b*t) * eps")
    assert bench.population["eps"] == rp.Noise(0.1, mean=1)
    line = panel.editor.cards["b"].lines[0, "mean"]
    enter(bench, line.start, "3e-9")
    assert (line.low.placeholder, line.high.placeholder) == ("3e-12", "3e-06")
    enter(bench, panel.equations, "observe y = a * eps")
    enter(bench, panel.equations, "observe y = (a + b*t + c) * eps")
    assert bench.population["b"].mean == 3e-9
    before = bench.model, bench.population
    enter(bench, panel.equations, "\nobserve y = a +* b")
    assert "line 2, column 16" in panel.message.value
    assert "Model tab has an error" in bench.panel("fit").notice.value
    enter(bench, panel.equations, before[0].text)
    enter(bench, panel.editor.cards["a"].lines[0, "sd"].start, "-1")
    assert "In a: The sd of Normal cannot be negative" in panel.message.value
    assert (bench.model, bench.population) == before


def test_every_part_of_a_population_has_a_control(bench):
    panel = bench.panel("model")
    enter(bench, panel.equations, "observe y = a + b*t + c + d + eps")
    cards = panel.editor.cards
    enter(bench, cards["a"].family, "LogNormal")
    enter(bench, cards["a"].lines[0, "sigma"].prior, "half-normal(2)")
    enter(bench, cards["b"].lines[0, "mean"].known, True)
    enter(bench, cards["b"].lines[0, "sd"].high, "4")
    click(bench, panel.editor.add)
    enter(bench, panel.editor.links.children[0].line.start, "0.5")
    for name in "cd":
        enter(bench, cards[name].count, 2)
    enter(bench, cards["c"].lines[0, "weight"].start, "0.25")
    enter(bench, panel.editor.together, True)
    kinds = [dict.fromkeys("cd", rp.Normal(mean, 0.1)) for mean in (1, 1.2)]
    assert bench.population == rp.Population(
        {
            "a": rp.LogNormal(1, rp.Estimate(0.1, prior=rp.HalfNormal(2))),
            "b": rp.Normal(rp.Known(1), rp.Estimate(0.1, bounds=(None, 4))),
            "eps": rp.Noise(1),
        },
        {("a", "b"): 0.5},
        subpopulations=rp.Mixture(kinds, [0.25, 0.75]),
    )
    assert "<svg" in cards["c"].picture.value


def test_a_population_from_python_survives_an_edit(bench):
    kinds = [
        rp.Population({"a": rp.Normal(i, 1), "b": rp.LogNormal(1, 1)}, {("a", "b"): i / 10})
        for i in (1, 2)
    ]

    def population(sd):
        return rp.Population({"eps": rp.Noise(sd)}, subpopulations=rp.Mixture(kinds, [0.3, 0.7]))

    bench.problem = rp.Problem(LINE, population(1), sample_data(Y))
    enter(bench, bench.panel("model").editor.cards["eps"].lines[0, "sd"].start, "2")
    assert bench.population == population(2)


def test_a_file_is_guessed_filtered_and_its_text_stays_text(bench, tmp_path):
    bench.model, bench.population = LEVEL, {"mu": 4, "eps": rp.Noise(1)}
    name = MARKUP.replace('"', '""')
    upload(
        bench,
        f'kind;Day;"{name}"\n'
        + "".join(f"{'AB'[i % 2]};0;{y:.4f}\n".replace(".", ",") for i, y in enumerate(Y)),
    )
    panel = bench.panel("data")
    assert bench.data.labels == {"time": "Day", "y": MARKUP}
    click(bench, panel.mapper.add)
    enter(bench, panel.mapper.filters.children[0].column, "kind")
    enter(bench, panel.mapper.filters.children[0].values, ("B",))
    np.testing.assert_allclose(bench.data.values[:, 0], Y[1::2], atol=1e-3)
    before = bench.data
    enter(bench, panel.mapper.outputs["y"], "kind")
    assert "rp-error" in panel.message.value
    assert bench.data is before
    assert "<img" not in all_html(bench)


def test_wide_files_and_renamed_outputs(bench):
    enter(bench, bench.panel("model").equations, "observe y = mu + eps")
    upload(bench, "time,A,B\n0,1,2\n1,3,4\n")
    mapper = bench.panel("data").mapper
    enter(bench, mapper.shape, "replicates")
    enter(bench, mapper.subject, True)
    enter(bench, bench.panel("model").equations, "observe size = mu + eps")
    assert sorted(bench.problem.data.to_frame()[["subject", "time", "size"]].values.tolist()) == [
        ["A", 0, 1],
        ["A", 1, 3],
        ["B", 0, 2],
        ["B", 1, 4],
    ]


def test_an_instruments_reads_a_plate_map_and_blanks(bench, tmp_path):
    enter(bench, bench.panel("model").equations, "observe y = mu + eps")
    upload(bench, "OD\nTime,A1,A2\n0,1,3\n1,2,5\n\nGFP\nTime,A1,A2\n0,10,30\n1,20,50\n")
    panel = bench.panel("data")
    assert bench.data.subjects.tolist() == ["A1", "A2"] * 2
    enter(bench, panel.which, 2)
    (tmp_path / "map.csv").write_text("Well,Strain\nA2,wt\n")
    enter(bench, panel.mapper.blanks, "A1")
    enter(bench, panel.mapper.lookup, str(tmp_path / "map.csv"))
    enter(bench, panel.mapper.looked_up, "Strain")
    assert bench.data.to_frame().values.tolist() == [[0, 20, "A2", "wt"], [1, 30, "A2", "wt"]]


def test_a_list_of_fcs_files(bench, tmp_path):
    with (tmp_path / "a.fcs").open("wb") as file:
        flowio.create_fcs(file, [1.0, 2.0, 3.0], ["y"])
    (tmp_path / "list.csv").write_text("time,file\n5,a.fcs\n")
    enter(bench, bench.panel("model").equations, "observe y = mu + eps")
    panel = bench.panel("data")
    panel.files.path.value = str(tmp_path / "list.csv")
    panel.files.read_button.click()
    bench.wait()
    enter(bench, panel.events, True)
    assert bench.data.to_frame().values.tolist() == [[5, 1], [5, 2], [5, 3]]
    exec(bench.code(), names := {})
    assert len(names["data"]) == 3


def test_inputs_groups_and_limits_from_columns(bench):
    model = bench.panel("model")
    enter(bench, model.equations, "observe y = a*dose + eps")
    enter(bench, model.editor.cards["dose"].family, "From the data")
    upload(bench, "time,y,Dose,line,blq\n0,1,1,A,1\n0,2,2,B,0\n")
    mapper = bench.panel("data").mapper
    enter(bench, mapper.groups, ("line",))
    enter(bench, mapper.flags["y"], ("blq", "below"))
    enter(bench, model.editor.cards["a"].lines[0, "mean"].by, "line")
    assert bench.problem.names[:2] == ("a.mean[line=A]", "a.mean[line=B]")
    assert (bench.data.conditions["dose"].tolist(), bench.data.censoring.ravel().tolist()) == (
        [1, 2],
        [-1, 0],
    )


def test_from_an_example_to_exported_code_in_a_fresh_process(bench, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    bench.problem = rp.examples.logistic()
    data, fit, export = map(bench.panel, ("data", "fit", "export"))
    data.design.n.value, data.seed.value = "12", "3"
    click(bench, data.simulate_button)
    assert (len(bench.data), bench.problem.truth["R.sd"]) == (96, 20)
    fit.seed.value = "5"
    click(bench, fit.button)
    click(bench, bench.panel("profiles").button)
    assert "rank 7 of 7" in bench.panel("profiles").verdicts.value
    assert "R.sd" in fit.tests.value
    click(bench, export.buttons["Script"])
    program = (
        tmp_path / "analysis.py"
    ).read_text() + "print(dict(fit.values), profiles['R.sd'].interval)"
    output = subprocess.check_output([sys.executable, "-c", program], text=True)
    assert output.splitlines()[-1] == f"{dict(bench.fit.values)} {bench.profiles['R.sd'].interval}"
    for name in bench._panels:
        assert "rp-error" not in bench.panel(name).message.value


@pytest.mark.parametrize("unit", [1e-9, 1, 1e9])
def test_sliders_move_the_band_at_any_magnitude(bench, unit):
    bench.problem = level_problem(Y * unit, 5 * unit, unit)
    panel = bench.panel("explore")
    assert bench.wait()
    enter(bench, panel.sliders["mu"].slider, 150)
    band, density = panel._plots
    np.testing.assert_allclose(band.sources[0][0].data["mean"], 5 * unit * 3**0.5, rtol=1e-5)
    assert f"{bench.problem.loglik(panel.values):.2f}" in panel.loglik.value
    assert np.mean(density.sources["exact", 0].data["left"]) == pytest.approx(
        panel.values["mu"], rel=0.05
    )
    enter(bench, panel.sliders["eps.sd"].box, str(2 * unit))
    click(bench, panel.adopt_button)
    assert bench.problem.start == pytest.approx(
        {"mu": 5 * unit * 3**0.5, "eps.sd": 2 * unit}, rel=1e-5
    )


def test_axes_hold_still_under_a_slider_until_the_curve_leaves_them(bench):
    bench.problem = level_problem(Y, 5, 1)
    panel = bench.panel("explore")
    assert bench.wait()
    axis = panel.density_view.figure.x_range
    before = axis.start, axis.end
    enter(bench, panel.sliders["mu"].box, "5.1")
    assert (axis.start, axis.end) == before
    enter(bench, panel.sliders["mu"].box, "20")
    assert axis.start < Y.min() and 23 < axis.end < 30
    enter(bench, panel.sliders["mu"].box, "5")
    assert (axis.start, axis.end) == before


def test_a_curve_far_from_the_data_leaves_the_plot_and_is_not_flattened(bench):
    bench.problem = level_problem(Y, 5, 1)
    panel = bench.panel("explore")
    assert bench.wait()
    enter(bench, panel.sliders["mu"].box, "500")
    np.testing.assert_allclose(panel._plots[0].sources[0][0].data["mean"], 500)
    axis = panel.band_view.figure.y_range
    assert axis.start < Y.min() and Y.max() < axis.end < 50


def test_two_outputs_get_contours(bench):
    bench.problem = rp.examples.nonlinear_two_pool()
    panel = bench.panel("explore")
    assert bench.wait()
    assert len(panel._plots[1].sources["gamma"].data["xs"]) >= 2


def test_changed_inputs_mark_results_stale_and_earlier_fits_are_kept(bench):
    seen = []
    bench.observe(lambda change: seen.append(change["new"]), "fit")
    bench.profiles = level_problem(Y).fit().profile()
    first, panel = bench.fit, bench.panel("fit")
    assert (bench.data, bench.stale, seen) == (first.problem.data, (), [first])
    assert (bench.problem.method, first.problem.method) == ("auto", "surrogate")
    enter(bench, bench.panel("model").editor.cards["eps"].lines[0, "sd"].known, True)
    assert bench.stale == ("fit", "profiles")
    assert "stale" in panel.notice.value
    assert bench.panel("profiles").button.disabled
    assert "problem.fit" not in bench.code()
    click(bench, panel.button)
    assert (bench.stale, list(bench.fits.values())) == (("profiles",), [first, bench.fit])
    assert "ΔAIC" in panel.history.value
    click(bench, panel.restore_button)
    assert (bench.fit, bench.population, bench.stale) == (
        first,
        first.problem.population,
        ("variability",),
    )
    with pytest.raises(rp.InputError, match=r"fit must be an rp.Fit"):
        bench.fit = 3


def test_a_late_result_never_overwrites_a_newer_one(bench, monkeypatch):
    bench.problem = level_problem(Y)
    newer, release, original = level_problem(Y + 1).fit(), threading.Event(), rp.Problem.fit
    monkeypatch.setattr(rp.Problem, "fit", lambda *a, **k: release.wait() and original(*a, **k))
    bench.panel("fit").button.click()
    bench.fit = newer
    release.set()
    assert bench.wait()
    assert (bench.fit, bench.variability) == (newer, None)


def test_work_leaves_the_event_loop_free_and_cancel_keeps_the_draws():
    async def session():
        bench = rp.Workbench(level_problem(Y).fit())
        panel, threads = bench.panel("mcmc"), set()
        panel.summary.observe(lambda _: threads.add(threading.current_thread()), "value")
        panel.method.value, panel.numbers["draws"].value = "adaptive-metropolis", "5000000"
        panel.button.click()
        while "(sampling)" not in panel.summary.value:
            assert panel.busy, panel.message.value
            await asyncio.sleep(0.02)
        panel.cancel_button.click()
        while panel.busy:
            await asyncio.sleep(0.02)
        bench.close()
        return bench.posterior, threads

    posterior, threads = asyncio.run(session())
    assert 0 < posterior.draws["mu"].shape[1] < 5_000_000
    assert "not run to its end" in posterior.warnings[0]
    assert threads == {threading.current_thread()}


def test_settings_check_and_study(bench):
    bench.problem = rp.Problem(
        rp.Model("observe y = k"),
        {"k": rp.LogNormal(2, 1)},
        sample_data(np.exp(np.tile(Y, 10) - 4)),
    )
    fit, check, design = map(bench.panel, ("fit", "check", "design"))
    enter(bench, fit.split, "nothing = 3")
    assert "not a random parameter" in fit.message.value
    assert (fit.split.value, bench.problem.split) == ("", {})
    click(bench, check.button)
    assert not bench.check.ok
    click(bench, check.remedy_button)
    assert bench.stale == ("check",)
    assert {
        "moments": fit.moments.value,
        "scale": fit.scale.value,
    }.items() >= bench.check.remedy.items()
    click(bench, check.button)
    assert bench.check.ok
    design.replicates.value = "2"
    click(bench, design.button)
    assert bench.study.table()["replicates"].tolist() == [2] * 4
    assert bench.stale == ()
    bench.population = {"k": rp.LogNormal(3, 1)}
    assert bench.stale == ("check", "study")


def test_save_and_open_lose_nothing(bench, tmp_path):
    panel = bench.panel("export")
    panel.name.value = str(tmp_path / "work.v2")
    bench.fit = level_problem(Y, 4).fit()
    bench.profiles = level_problem(Y).fit().profile()
    bench.population = {"mu": 7, "eps": rp.Noise(1)}
    for name in ("Save", "Report", "Tables"):
        click(bench, panel.buttons[name])
    assert sorted(p.name for p in tmp_path.iterdir()) == [
        "work.v2-data.csv",
        "work.v2.html",
        "work.v2.nbrp",
    ]
    click(bench, panel.buttons["Save"])
    assert "There is already" in panel.message.value

    other = rp.Workbench()
    other.panel("export").name.value = panel.name.value
    click(other, other.panel("export").buttons["Open"])
    assert (other.problem.start["mu"], other.stale, len(other.fits)) == (7, ("fit", "profiles"), 2)
    assert other.profiles.table().equals(bench.profiles.table())
    assert other.panel("model").editor.cards["mu"].lines[0, "value"].start.value == "7"
    other.close()
    other.close()


def test_typed_lists():
    assert controls.read_times("0 : 0.3 : 0.1, 5; 7") == [0, 0.1, 0.2, 0.3, 5, 7]
    assert controls.read_conditions("d = 0, 1; g = A") == {"d": [0, 1], "g": ["A", "A"]}
    with pytest.raises(rp.InputError, match="first:last:step"):
        controls.read_times("0:1e9:1")


@pytest.mark.parametrize(
    ("text", "latex"),
    [
        ("a/b*c", r"\frac{a}{b}\,c"),
        ("a*(b+c)/d", r"\frac{a\,\left(b+c\right)}{d}"),
        ("a-(b-c)", r"a-\left(b-c\right)"),
        ("(-a)^2", r"{\left(-a\right)}^{2}"),
        ("lambda_max*2", r"{\lambda }_{\mathrm{max}}\,\cdot 2"),
    ],
)
def test_typesetting_keeps_the_meaning(text, latex):
    assert f"y &amp;= {latex}\\end" in typeset(f"observe y = {text}")


def test_no_entry_is_lost_by_a_slip():
    population = rp.Population(
        {"a": rp.Normal(5, 1), "b": rp.Normal(2, 1), "eps": rp.Noise(3)}, {("a", "b"): 0.5}
    )
    bench = rp.Workbench({"model": LINE, "population": dict(population)})
    assert bench.population["eps"] == rp.Noise(3)
    bench.population, panel = population, bench.panel("model")
    for text in ("observe y = a + bb*t + eps", LINE.text):
        enter(bench, panel.equations, text)
    assert bench.population == population
    panel.example.value = "Logistic, uniform"
    click(bench, panel.load_button)
    assert bench.population == population
    click(bench, panel.yes_button)
    assert bench.problem.truth["R.sd"] == 20
    bench.close()


def test_long_numbers_are_shown_rounded_and_kept_exact(bench):
    bench.problem = level_problem(Y, rp.Estimate(1 / 3, bounds=(np.exp(-15), 9)))
    line = bench.panel("model").editor.cards["mu"].lines[0, "value"]
    assert (line.start.value, line.low.value) == ("0.3333", "3.059e-07")
    enter(bench, line.high, "8")
    assert bench.population["mu"].value == rp.Estimate(1 / 3, bounds=(np.exp(-15), 8))
