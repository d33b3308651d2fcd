"""What outlasts a kernel, and what gets in and out of one, in a real JupyterLab."""

import os
import shutil

import lab
import nbconvert
import nbformat
import numpy as np
import pandas as pd
import pytest

import nbrandparam as rp

pytestmark = lab.IN_CHROMIUM
PROBLEM = """import numpy as np, nbrandparam as rp
data = rp.Data({"t": np.zeros(30), "size": np.linspace(3, 7, 30)}, "t", {"y": "size"})
problem = rp.Problem(rp.Model("observe y = mu + eps"), {"mu": 4, "eps": rp.Noise(1)}, data)
"""
DRAWN = "(images) => images.filter((i) => i.offsetWidth > 200 && i.naturalWidth > 200).length"


def pictures(page):
    return page.locator("img").evaluate_all(DRAWN)


def look(page, name):
    if folder := os.environ.get("NBRANDPARAM_SCREENSHOTS"):
        page.screenshot(path=f"{folder}/{name}.png")


def test_figures_are_live_then_saved_and_show_with_no_kernel_and_in_an_export(
    notebook, chrome, site
):
    nb = notebook(PROBLEM + "data.plot()", "wb = rp.Workbench(problem, tab='fit')\nwb")
    nb.press("Fit")
    nb.panel.get_by_text("Fit: converged").wait_for()
    nb.tab("Pairs")
    nb.press("Profile the pair")
    nb.panel.get_by_text("Joint profile of mu and eps.sd").wait_for()
    nb.until(lambda: [plot["x"] for plot in nb.plots()] == ["t", "mu"])
    nb.page.locator("[class^=rp-still]", has_text="Joint profile").wait_for(state="attached")
    assert pictures(nb.page) == 0

    saver = nb.page.locator(".rp-saver").first
    saver.locator("summary").click()
    saver.get_by_label("y label").fill("Size ($µm$)")
    with nb.page.expect_download() as download:
        saver.get_by_role("button", name="Download").click()
    assert ">Size ($µm$)</text>" in download.value.path().read_text("utf-8")
    assert download.value.suggested_filename == "size-t.svg"
    saver.get_by_label("log x").check()
    saver.get_by_role("button", name="Download").click()
    saver.get_by_text("no value above 0").wait_for()
    look(nb.page, "live")

    nb.command("docmanager:save")
    path = site[1] / nb.page.evaluate("jupyterapp.shell.currentWidget.context.path")
    nb.until(lambda: "Joint profile" in path.read_text("utf-8"))
    assert path.stat().st_size < 500_000
    shutil.copy(path, site[1] / "own.ipynb")
    saved = nbformat.read(path, 4)
    saved.cells.append(nbformat.v4.new_markdown_cell("A change makes it a stranger's."))
    nbformat.write(saved, site[1] / "foreign.ipynb")
    for name in ("own.ipynb", "foreign.ipynb"):  # Trusted, and not.
        again = lab.Notebook(chrome, *site, name)
        again.until(lambda page=again.page: pictures(page) == 4)
        again.page.wait_for_timeout(1500)  # For the widgets to be given up on.
        text = again.page.locator(".jp-Notebook").inner_text()
        assert ("Fit: converged" in text, "widget" in text) == (True, False)
        look(again.page, name)
        again.close()

    (export := site[1] / "export.html").write_text(
        nbconvert.HTMLExporter().from_notebook_node(saved)[0], "utf-8"
    )
    page = chrome.new_page(offline=True, java_script_enabled=False)
    page.goto(export.as_uri())
    assert page.locator("img:visible").count() == 4
    assert "Fit: converged" in page.inner_text("body")
    page.close()


def test_the_report_shows_its_figures_with_scripts_blocked(chrome, tmp_path):
    rp.report(rp.Data({"t": [0, 1], "y": [1, 2]}, "t", "y"), tmp_path / "report.html")
    page = chrome.new_page(offline=True, java_script_enabled=False)
    page.goto((tmp_path / "report.html").as_uri())
    assert page.locator("img").bounding_box()["height"] > 200
    page.close()


def table(rows, path):
    rng = np.random.default_rng(0)
    columns = {"day": np.arange(rows) % 5, "line": rng.choice(["a", "b"], rows)}
    pd.DataFrame(columns | {"size": rng.normal(10, 1, rows)}).to_csv(path, index=False)
    return path


@pytest.mark.slow
def test_work_is_offered_again_after_a_second_run_and_after_a_restart(notebook, tmp_path):
    nb = notebook(lab.EMPTY)
    restore = nb.page.get_by_role("button", name="Restore")
    nb.choose_file(table(200, tmp_path / "sizes.csv"))
    assert not restore.is_visible()
    nb.field("line").select_option(label="only b")
    rows = nb.until("wb.data is not None and len(wb.data) < 200 and len(wb.data)")
    for restart in (False, True):
        if restart:
            nb.page.evaluate("jupyterapp.shell.currentWidget.sessionContext.restartKernel()")
            nb.idle()
        nb.run_all()
        assert nb.python("wb.data is None")
        restore.wait_for()
        look(nb.page, "restore")
        restore.click()
        nb.panel.get_by_text(f"{rows} individuals").wait_for()
        assert nb.field("line").locator("option:checked").inner_text().split() == ["only", "b"]
    nb.field("line").select_option(label="all")
    nb.until("len(wb.data) == 200")
    nb.errors.clear()  # JupyterLab logs the old kernel's widgets as they go.


@pytest.mark.slow
def test_a_large_file_arrives_whole_and_another_can_be_dropped(notebook, tmp_path):
    nb, path = notebook(lab.EMPTY), table(600_000, tmp_path / "large.csv")
    assert path.stat().st_size > 12 * 2**20
    nb.tab("Data")
    nb.choose_file(path)
    nb.until("wb.data is not None")
    total = pd.read_csv(path)["size"].sum()
    assert nb.python("[len(wb.data), wb.data.values.sum()]") == pytest.approx([600_000, total])
    dropped = nb.page.evaluate_handle(
        """() => { const dropped = new DataTransfer();
        dropped.items.add(new File(["t,y\\n0,1\\n1,2\\n"], "small.csv")); return dropped; }"""
    )
    nb.panel.dispatch_event("drop", {"dataTransfer": dropped})
    nb.until("len(wb.data) == 2")


@pytest.mark.slow
def test_the_keyboard_stays_in_the_workbench_and_every_control_has_a_name(notebook):
    code = PROBLEM + "wb = rp.Workbench(problem)\nwb"
    nb = notebook(code)
    keys = nb.page.keyboard
    nb.panel.wait_for()
    nb.page.locator(".jp-Cell .cm-content").first.click()
    nb.tab("Data")
    nb.until(lambda: nb.page.evaluate("document.activeElement.role") == "tab")
    keys.type("xdda")  # To a notebook: cut, delete, insert.
    sources = "jupyterapp.shell.currentWidget.model.toJSON().cells.map((cell) => cell.source)"
    assert nb.page.evaluate(sources) == [code]
    keys.press("ArrowRight")
    keys.press("Enter")
    nb.until("wb._tabs.titles[wb._tabs.selected_index] == 'Explore'")

    nb.tab("Model")
    nb.panel.get_by_role("button", name="Solver, and uncertain times").press("Enter")
    nb.field("rtol").wait_for()
    nameless = """(root) => [...root.querySelectorAll("input, select, textarea, [role=slider]")]
        .filter((c) => c.type != "file" && !c.ariaLabel && !c.labels?.[0]?.textContent.trim())
        .map((c) => c.outerHTML)"""
    for tab in nb.python("wb._tabs.titles"):
        nb.tab(tab)
        nb.page.wait_for_timeout(500)
        nb.until(lab.IDLE)
    nb.page.wait_for_timeout(500)
    assert nb.page.locator(".rp-workbench").evaluate(nameless) == []
