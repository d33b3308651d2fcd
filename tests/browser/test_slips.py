"""Slips of the hand and changes of mind, in a real JupyterLab. None may mislead or lose work."""

import lab
import pytest
from common import mice_sheet

pytestmark = lab.IN_CHROMIUM
FITTED = """import numpy as np, nbrandparam as rp
data = rp.Data({"t": np.zeros(30), "size": np.linspace(3, 7, 30)}, "t", {"y": "size"})
problem = rp.Problem(rp.Model("observe y = mu + eps"), {"mu": 4, "eps": rp.Noise(1)}, data)
wb = rp.Workbench({"fit": problem.fit(), "earlier": problem.fit(2)}, tab="fit")
wb"""
# Makes the work wait at its first partial result, so that Cancel always comes in time.
HELD = """from nbrandparam.widgets.background.jobs import Job
update, hold = Job.update, []
def held(job, label, done, partial=None):
    update(job, label, done, partial)
    if hold and partial and partial() is not None:
        update(job, "Held", done)
        job.cancel.wait(60)
Job.update = held"""
SOURCES = "jupyterapp.shell.currentWidget.model.toJSON().cells.map((cell) => cell.source)"
INSIDE = "!!document.activeElement.closest('.rp-workbench')"


def cancelled(nb, tab, button):
    nb.tab(tab)
    nb.press(button)
    nb.panel.get_by_text("Held").wait_for()
    nb.press("Cancel")
    nb.until(lab.IDLE)


def test_changes_of_mind_about_a_fit(notebook, site):
    nb = notebook(HELD, FITTED)
    nb.panel.get_by_text("Fit: converged").click()
    nb.page.keyboard.press("x")
    nb.tab("Check")
    nb.panel.get_by_role("button", name="Check", exact=True).press("Enter")
    nb.until("wb.check is not None")
    nb.until(lambda: nb.page.evaluate("document.activeElement.textContent") == "Check")
    assert nb.page.evaluate(SOURCES) == [HELD, FITTED]
    nb.look("check")

    nb.python("hold.append(True)")
    nb.tab("Fit")
    nb.field("starts").fill("200")
    cancelled(nb, "Fit", "Fit")
    nb.panel.get_by_text("the earlier result stays").wait_for()
    assert nb.python("[wb.fit.converged, len(wb.fits), wb.stale]") == [True, 2, []]
    nb.look("fit")
    cancelled(nb, "Profiles", "Profile")
    nb.panel.get_by_text("intervals: stopped").wait_for()
    nb.look("profiles")
    cancelled(nb, "Pairs", "Profile the pair")
    nb.panel.get_by_text("there is no region").wait_for()
    assert "95% region" not in nb.panel.inner_text()
    nb.look("pairs")
    nb.python("hold.clear()")

    nb.tab("Design")
    nb.panel.get_by_text("Expected precision").wait_for()
    nb.field("data sets each").fill("2")
    nb.field("times").first.fill("0, 1")
    nb.page.keyboard.press("Enter")
    nb.until("len(wb._panels['design'].planned.sliders) == 2")
    nb.press("Run study")
    nb.panel.get_by_text("1: 10 at each of 0, 1").first.wait_for()
    nb.field("times").first.fill("0, 2")
    nb.page.keyboard.press("Enter")
    nb.panel.get_by_text("This result is stale").wait_for()
    nb.look("design")

    nb.tab("Model")
    nb.type("prior of mu, used by MCMC only", "normal(4, 1)")
    nb.until("'prior=' in repr(wb.population['mu'])")
    assert nb.python("wb.stale") == ["study"]
    nb.panel.locator("textarea").fill("observe y = a*b + eps")
    nb.until("'a' in wb.population")
    nb.tab("Fit")
    nb.press("Go back to it")
    nb.panel.get_by_text("That replaces your equations").wait_for()
    nb.look("question-of-going-back")
    nb.press("Replace them")
    nb.until("'mu' in wb.population")
    nb.page.get_by_role("button", name="Undo").click()
    nb.until("'a' in wb.population")

    (old := site[1] / "analysis.nbrp").write_text("precious")
    nb.tab("Export")
    nb.panel.get_by_role("button", name="Save", exact=True).dblclick()
    nb.panel.get_by_text("There is already").wait_for()
    nb.until(lab.IDLE)
    assert old.read_text() == "precious"

    clipped = """(bar) => [...bar.querySelectorAll(".lm-TabBar-tabLabel")].filter((label) =>
        label.scrollWidth > label.clientWidth
        || label.getBoundingClientRect().right > bar.getBoundingClientRect().right).length"""
    assert nb.page.locator(".rp-workbench .lm-TabBar").evaluate(clipped) == 0
    for tab in ("Model", "Data", "Explore", "MCMC", "Export"):
        nb.tab(tab)
        nb.look(tab.lower())


@pytest.mark.slow
def test_an_answer_outlasts_a_filter_an_edit_on_disk_and_a_reload(notebook, site):
    nb, folder = notebook(lab.EMPTY), site[1]
    (folder / "mice.csv").write_text(mice_sheet())
    (folder / "plain.csv").write_text(mice_sheet(groups=False))
    nb.field("or its path").fill("mice.csv")
    nb.page.keyboard.press("Enter")
    nb.press("exponential")
    nb.panel.get_by_role("button", name="Analyse").press("Enter")
    finding = nb.panel.get_by_text("more slowly in Drug than in PBS")
    finding.wait_for()
    assert nb.page.evaluate(INSIDE)
    nb.field("Group").select_option(label="only Drug")
    finding.wait_for(state="hidden")
    nb.field("Group").select_option(label="all")
    finding.wait_for()

    total = nb.python("wb.data.values.sum()")
    (folder / "mice.csv").write_text(mice_sheet(seed=1))
    nb.tab("Export")
    nb.field("file name").fill("kept")
    nb.press("Save")
    nb.panel.get_by_text("Wrote").wait_for()
    nb.press("Open")
    nb.press("Open it")
    nb.panel.get_by_text("Opened").wait_for()
    assert nb.python("[wb._read.values.sum(), wb.stale]") == [total, []]

    nb.tab("Start")
    nb.command("docmanager:save")
    nb.page.reload()
    nb.idle()
    nb.choose_file(folder / "plain.csv")
    nb.panel.get_by_text("plain.csv: 10 individuals").wait_for()
    assert nb.page.locator(".rp-error").count() == 0
    assert nb.python("[wb.stale, wb._trouble]") == [[], ""]
    nb.look("another-file")
    nb.press("Analyse")
    nb.panel.get_by_text("The data are from plain.csv").wait_for()
    path = folder / nb.page.evaluate("jupyterapp.shell.currentWidget.context.path")

    def is_saved():
        nb.command("docmanager:save")
        return "The data are from plain.csv" in path.read_text("utf-8")

    nb.until(is_saved, 60)
    assert "mice.csv" not in path.read_text("utf-8")
