"""What goes stale, what is asked first, and what can be had back."""

import html
import io
import zipfile

import ipywidgets as W
import numpy as np
import pytest
from common import StopAfter, click, enter, level_problem, mice_sheet, upload

import nbrandparam as rp
from nbrandparam.widgets.background.jobs import Job

Y = np.random.default_rng(0).normal(5, 1, 40)


def stop_at_first_result(monkeypatch):
    """Press Cancel as soon as there is something to show."""
    update = Job.update

    def stopping(job, label, done, partial=None):
        update(job, label, done, partial)
        if partial is not None and partial() is not None:
            job.cancel.set()

    monkeypatch.setattr(Job, "update", stopping)


def test_going_back_to_a_fit_asks_first_and_can_be_undone(bench):
    bench.fit = first = level_problem(Y, 4).fit()
    bench.fit = level_problem(Y).fit()
    fit, model = bench.panel("fit"), bench.panel("model")
    enter(bench, model.equations, "observe y = a*b + eps")
    click(bench, fit.restore_button)
    assert "replaces your equations" in fit.message.value
    assert bench.model.parameters == ("a", "b", "eps")
    click(bench, fit.yes_button)
    assert (bench.fit, bench.stale) == (first, ())
    click(bench, bench._undoer.button)
    assert model.equations.value == "observe y = a*b + eps"
    click(bench, bench._undoer.button)
    assert (bench.fit, bench.stale) == (first, ())


def test_no_number_of_clicks_on_save_replaces_a_file(bench, tmp_path):
    bench.problem, panel = level_problem(Y), bench.panel("export")
    (path := tmp_path / "old.nbrp").write_text("precious")
    panel.name.value = str(path)
    for _ in range(3):
        click(bench, panel.buttons["Save"])
    assert path.read_text() == "precious"
    click(bench, panel.yes_button)
    assert len(rp.load(path)["data"]) == 40


def test_a_prior_outdates_only_the_posterior_and_is_then_used(bench):
    bench.profiles = level_problem(Y).fit().profile()
    mcmc, line = bench.panel("mcmc"), bench.panel("model").editor.cards["mu"].lines[0, "value"]
    mcmc.method.value, mcmc.numbers["draws"].value = "adaptive-metropolis", "2000"
    click(bench, mcmc.button)
    usual = line.prior.value
    enter(bench, line.prior, "normal(3, 0.01)")
    assert bench.stale == ("posterior",)
    enter(bench, line.prior, usual)
    assert bench.stale == ()
    enter(bench, line.prior, "normal(3, 0.01)")
    click(bench, mcmc.button)
    assert bench.stale == ()
    assert bench.posterior.draws["mu"].mean() == pytest.approx(3, abs=0.01)


@pytest.mark.parametrize("tab", ["fit", "profiles", "pairs"])
def test_cancel_keeps_the_finished_result(bench, monkeypatch, tab):
    bench.problem, panel = level_problem(Y), bench.panel(tab)
    click(bench, bench.panel("fit").button)
    click(bench, panel.button)
    before, fits = getattr(bench, panel.result), bench.fits
    stop_at_first_result(monkeypatch)
    bench.panel("fit").starts.value = "200"
    click(bench, panel.button)
    assert (getattr(bench, panel.result), bench.fits, bench.stale) == (before, fits, ())
    assert "the earlier result stays" in panel.message.value


def test_a_first_fit_that_is_stopped_says_so_and_is_not_ranked(bench, monkeypatch):
    bench.problem, panel = level_problem(Y), bench.panel("fit")
    stop_at_first_result(monkeypatch)
    panel.starts.value = "200"
    click(bench, panel.button)
    assert "Fit: stopped" in panel.summary.value
    assert (bench.fits, bench.stale, panel.notice.value) == ({}, (), "")
    assert "The fit was stopped" in bench.panel("profiles").hint.value


def test_stopped_sweeps_give_what_they_had_and_no_more():
    fit = level_problem(Y).fit()
    true, seen = fit.profile()["mu"].interval, set()
    for steps in range(1, 400, 3):
        profiles = fit.profile(progress=StopAfter(steps))
        if "cancelled" not in profiles["mu"].stops:
            break
        assert "stopped" in repr(profiles).splitlines()[0]
        low = profiles._summary().table.loc["mu", "low"]
        crosses = (profiles["mu"].loglik[0] < profiles["mu"].threshold, not np.isnan(low))
        assert crosses in ((True, True), (False, False))
        assert np.isnan(low) or low == pytest.approx(true[0], abs=0.02)
        seen.add(crosses[0])
    assert seen == {True, False}
    joint = fit.joint_profile("mu", "eps.sd", progress=StopAfter(30))
    assert (joint.contours(), "95%" in repr(joint), "stopped" in repr(joint)) == ([], False, True)


def test_a_study_is_stale_while_its_design_is_edited(bench):
    bench.problem, panel = level_problem(Y), bench.panel("design")
    first, second = panel.forms.children
    for form, times in ((first, "0, 1, 2"), (second, "0, 5, 9")):
        form.times.value, form.n.value = times, "6"
    panel.replicates.value = "2"
    click(bench, panel.button)
    assert list(bench.study.designs) == ["1: 6 at each of 0, 1, 2", "2: 6 at each of 0, 5, 9"]
    enter(bench, first.times, "0, 1, 3")
    assert (bench.stale, "stale" in panel.notice.value) == (("study",), True)
    enter(bench, first.times, "0:2")
    assert bench.stale == ()


def test_other_tabs_mention_an_error_in_the_model(bench):
    bench.problem = level_problem(Y)
    enter(bench, bench.panel("model").equations, "observe y = mu +")
    for tab in ("data", "explore", "fit", "export"):
        assert "The Model tab has an error" in bench.panel(tab).notice.value


def test_a_mistyped_quantity_is_named(bench):
    bench.fit, panel = level_problem(Y).fit(), bench.panel("profiles")
    panel.derived.value = "cv = eps.ds / mu"
    click(bench, panel.button)
    assert "'eps.ds' is not a quantity" in html.unescape(panel.message.value)
    assert "Did you mean 'eps.sd'" in html.unescape(panel.message.value)


def test_an_answer_keeps_its_data_through_filters_edits_on_disk_and_other_files(bench, tmp_path):
    (path := tmp_path / "mice.csv").write_text(mice_sheet())
    start, export = bench.panel("start"), bench.panel("export")
    enter(bench, start.files.path, str(path))
    start.gallery.choose(["exponential"])
    click(bench, start.button)
    answer, values = bench.analysis, bench.data.values
    assert "more slowly in Drug than in PBS" in start.findings.texts[0].value

    for control, other, usual in (
        (start.sheet.preview.only["Group"], "Drug", ()),
        (start.sheet.preview.roles["Group"], "unused", "group"),
    ):
        enter(bench, control, other)
        assert ("analysis" in bench.stale, bench._trouble) == (True, "")
        enter(bench, control, usual)
        assert (bench.analysis, bench.stale) == (answer, ())
    enter(bench, start.sheet.preview.units["measurement"], "mm3")
    assert (bench.data.units["y"], bench.stale) == ("mm³", ("analysis",))
    enter(bench, start.sheet.preview.units["measurement"], "")
    assert bench.stale == ()

    path.write_text(mice_sheet(seed=1))
    export.name.value = str(tmp_path / "saved")
    click(bench, export.buttons["Script"])
    assert "has changed since it was read" in export.message.value
    for button in (export.buttons["Save"], export.buttons["Open"], export.yes_button):
        click(bench, button)
    assert (export.message.value.count("rp-done"), bench.stale) == (1, ())
    np.testing.assert_array_equal(start._data().values, values)

    export.say("An old error.", "error")
    upload(bench, mice_sheet(groups=False), "start", "plain.csv")
    assert (bench.analysis, bench.model, bench.fits, bench.stale) == (None, None, {}, ())
    for name in bench._panels:
        assert bench.panel(name).message.value + bench.panel(name).notice.value == "", name
    assert start.files.path.value == bench.panel("data").files.path.value == ""
    click(bench, bench._undoer.button)
    assert (bench.analysis.summary, bench.stale) == (answer.summary, ())


def test_a_saved_file_whose_attachment_is_other_data_keeps_those_that_were_fitted(bench, tmp_path):
    upload(bench, mice_sheet(), "start")
    export, values = bench.panel("export"), bench.data.values
    export.name.value = str(path := tmp_path / "saved.nbrp")
    click(bench, export.buttons["Save"])
    with zipfile.ZipFile(path) as old, zipfile.ZipFile(content := io.BytesIO(), "w") as new:
        for name in old.namelist():
            new.writestr(name, mice_sheet(seed=1) if name.endswith("source") else old.read(name))
    path.write_bytes(content.getvalue())
    click(bench, export.buttons["Open"])
    click(bench, export.yes_button)
    assert "not the one that was analysed" in export.message.value
    np.testing.assert_array_equal(bench.panel("start")._data().values, values)


def test_a_refresh_touches_no_box_that_may_be_typed_in(bench):
    """A browser redraws a box at any change of it, which wipes what was not yet entered."""

    def boxes(widget):
        if isinstance(widget, W.Text | W.Textarea):
            yield widget
        for child in getattr(widget, "children", ()):
            yield from boxes(child)

    bench.fit, changes = level_problem(Y).fit(), []
    panels = [bench.panel(name) for name in bench._panels]
    assert bench.wait()
    found = [box for panel in panels for box in boxes(panel)]
    for box in found:
        box.observe(changes.append)
    for panel in panels:
        panel.refresh()
    assert len(found) > 20
    assert changes == []
