"""The product in a real JupyterLab, in Chromium, with no network."""

import re
import time

import lab
import numpy as np
import pytest
from common import SPHEROID, assert_intervals

import nbrandparam as rp

pytestmark = lab.IN_CHROMIUM
MARKUP = "<img src=x onerror=\"document.title='owned'\"> $$x$$"


def band(notebook):
    found = [table for plot in notebook.plots() for table in plot["data"] if "upper" in table]
    return found and found[0]["mean"]


@pytest.mark.slow
def test_from_an_empty_workbench_to_the_reference_intervals(notebook, shared, reference):
    path, spheroids = shared("data/ConfocalData.csv"), reference["spheroids"]
    nb = notebook("import nbrandparam as rp\nwb = rp.Workbench()\nwb")
    nb.tab("Model")
    nb.panel.locator("textarea").fill("dr/dt = lambda/3 * (")
    nb.panel.get_by_text("line 1, column 21").wait_for()
    nb.panel.locator("textarea").fill(SPHEROID["ode"])
    nb.panel.locator("mjx-container").wait_for()
    for name, value in spheroids["start"].items():
        nb.type(name, str(value))

    nb.tab("Data")
    nb.choose_file(path)
    for i, (column, value) in enumerate([("CellLine", "983b"), ("InitialCondition", "5000")]):
        nb.press("Add a filter")
        nb.field("keep rows where").nth(i).select_option(label=column)
        nb.field("is one of").nth(i).select_option(label=value)
    nb.until("wb.problem is not None and len(wb.data) == 108")
    assert nb.python("wb.problem.start") == spheroids["start"]

    nb.tab("Explore")
    before = nb.until(lambda: band(nb))
    nb.panel.locator(".noUi-handle").nth(2).press("PageUp")
    nb.until(lambda: band(nb) != before)
    assert band(nb)[-1] > before[-1]

    nb.tab("Fit")
    nb.press("Fit")
    nb.panel.get_by_text("Fit: converged").wait_for()
    nb.tab("Profiles")
    nb.press("Profile")
    nb.panel.get_by_text("rank 7 of 7").wait_for()
    expected = spheroids["gamma"]["intervals"]
    assert_intervals(nb.python("{k: p.interval for k, p in wb.profiles.items()}"), expected)

    def drawn():
        boxes = {p["x"]: p["data"][0] for p in nb.plots() if ": " in p["title"]}
        return len(boxes) == 7 and {name: box["left"] + box["right"] for name, box in boxes.items()}

    nb.until(lab.IDLE)
    assert_intervals(nb.until(drawn), expected)
    nb.command("docmanager:save")
    nb.page.reload()
    nb.idle()
    assert_intervals(nb.until(drawn), expected)

    overflow = """(e, parts) => Math.max(...[e, ...e.querySelectorAll(parts)]
        .map(x => x.scrollWidth - x.clientWidth))"""
    # Our tables must fit. A file's own may have any width, and scrolls.
    parts = ".rp-panel, .rp-scroll:not(.rp-file-preview *)"
    bench = nb.page.locator(".rp-workbench")
    tabs = "Model", "Data", "Explore", "Fit", "Profiles", "Pairs", "MCMC", "Check", "Design"
    for tab in (*tabs, "Export"):
        nb.tab(tab)
        nb.until(lambda: bench.evaluate(overflow, parts) <= 2, 20)
        nb.look(f"own-{tab}")


@pytest.mark.slow
def test_cancel_reload_and_showing_things_twice(notebook):
    setup = f"""import numpy as np, nbrandparam as rp
frame = {{"t": np.zeros(30), {MARKUP!r}: np.linspace(3, 7, 30)}}
data = rp.Data(frame, "t", {{"y": {MARKUP!r}}})
fit = rp.Problem(rp.Model("observe y = mu + eps"), {{"mu": 4, "eps": rp.Noise(1)}}, data).fit()
wb = rp.Workbench(fit, tab="mcmc")
wb"""
    nb = notebook(setup, "wb.panel('explore')", "plot = fit.plot()\ndisplay(plot, plot, data)")
    nb.command("notebook:run-cell")  # The last cell, a second time.
    nb.until(
        lambda: [plot["y"] for plot in nb.plots()].count(MARKUP.replace("$$", "$\u200b$")) == 3
    )
    assert nb.page.locator(".jp-OutputArea img:not([src^='data:image/png'])").count() == 0
    assert all(plot["width"] > 200 for plot in nb.plots())

    nb.field("method").select_option(label="adaptive Metropolis")
    nb.field("draws").fill("5000000")
    nb.press("Sample")
    nb.panel.get_by_text("Posterior so far (sampling)").wait_for()

    def trace():
        return next(
            (
                p["data"][0]["xs"][0][-1]
                for p in nb.plots()
                if p["x"] == "draw" and p["data"][0]["xs"]
            ),
            0,
        )

    first = nb.until(trace)
    nb.until(lambda: trace() > first)
    assert nb.python("wb.posterior is None")  # Other code runs meanwhile.
    nb.press("Cancel")
    nb.panel.get_by_text("Sampling has not run to its end").wait_for()
    assert 0 < nb.python("wb.posterior.draws['mu'].shape[1]") < 5_000_000

    nb.page.locator(
        ".widget-text[title='value of mu'] input, input[title='value of mu']"
    ).last.fill("6")
    nb.page.keyboard.press("Enter")

    def means():
        tables = (t for p in nb.plots() for t in p["data"][:1] if "upper" in t)
        return sorted(round(table["mean"][0], 6) for table in tables if table["mean"])

    nb.until(lambda: means() == [5, 5, 6])
    nb.command("docmanager:save")
    nb.page.reload()
    nb.idle()
    nb.until(lambda: means() == [5, 5, 6])
    assert nb.page.title() != "owned"


def test_the_report_opens_offline(chrome, tmp_path):
    data = rp.Data({"t": np.zeros(30), MARKUP: np.linspace(3, 7, 30)}, "t", {"y": MARKUP})
    fit = rp.Problem(rp.Model("observe y = mu + eps"), {"mu": 4, "eps": rp.Noise(1)}, data).fit()
    rp.report([fit.profile(), rp.compare({MARKUP: fit})], tmp_path / "report.html", title=MARKUP)
    page, faults = chrome.new_page(offline=True), []
    page.on("console", lambda message: message.type == "error" and faults.append(message.text))
    page.on("pageerror", faults.append)
    page.on(
        "request", lambda request: request.url.startswith("http") and faults.append(request.url)
    )
    page.goto((tmp_path / "report.html").as_uri())
    page.wait_for_function(f"({lab.PLOTS})().length == 6")
    assert "mu: identifiable" in [plot["title"] for plot in page.evaluate(lab.PLOTS)]
    assert (page.title(), page.locator("img").count(), faults) == (MARKUP, 0, [])


@pytest.mark.parametrize(
    ("file", "only", "template", "reading", "findings"),
    [
        pytest.param(
            "ConfocalData.csv",
            {"CellLine": "only 983b", "InitialCondition": "only 5000"},
            "spheroid",
            "108 individuals, each measured once",
            [r"the final radius differed by"],
            id="spheroids",
        ),
        pytest.param(
            "Theoph.csv",
            {},
            "oral",
            "12 individuals, 11 times each",
            [r"absorption rate \(ka\)\s+1\.[4-7]"],
            id="theoph",
            marks=pytest.mark.slow,
        ),
        pytest.param(
            "ChickWeight.csv",
            {},
            "logistic",
            "50 individuals, up to 12 times each, under 4 values of Diet",
            [r"weight was typically \d+% higher in Diet 3 than in Diet 1"],
            id="chicks",
            marks=pytest.mark.slow,
        ),
    ],
)
def test_from_a_file_to_an_answer_with_no_typing(
    notebook, shared, file, only, template, reading, findings
):
    nb = notebook("import nbrandparam as rp\nwb = rp.Workbench()\nwb")
    began = time.monotonic()
    nb.choose_file(shared(f"data/{file}"))
    if only:
        nb.press("R against Day")
    for column, choice in only.items():
        nb.field(column).select_option(label=choice)
    nb.panel.get_by_text(reading).wait_for()
    nb.press(template)
    nb.press("Analyse")
    nb.panel.get_by_text("Model and checks.").wait_for(timeout=900_000)
    print(f"{file}: {time.monotonic() - began:.0f} s")
    assert [f for f in findings if not re.search(f, nb.panel.inner_text())] == []
    nb.until(lambda: any("y2" in table and "x" in table for p in nb.plots() for table in p["data"]))
    nb.look(f"start-{template}")
