"""Retakes the manual's pictures in a real JupyterLab: `python tests/product/screenshots.py`."""

import os
import sys
import tempfile
from pathlib import Path

import numpy as np
import pandas as pd
from PIL import Image

sys.path.insert(0, str(Path(__file__).parents[1] / "browser"))
import lab

IMAGES = Path(__file__).resolve().parents[2] / "docs" / "images"
LOGISTIC = """import nbrandparam as rp
wb = rp.Workbench(rp.examples.logistic())
wb"""


def tumours():
    """Simulate a treatment study."""
    rng, days, rows = np.random.default_rng(0), np.arange(0, 16, 3), []
    for mouse in range(16):
        treated = mouse >= 8
        rate = (0.14 if treated else 0.2) * rng.lognormal(0, 0.12)
        volumes = 100 * rng.lognormal(0, 0.2) * np.exp(rate * days) * rng.normal(1, 0.08, len(days))
        rows.append([f"M{mouse + 1}", "Drug X" if treated else "Vehicle", *volumes.round(1)])
    wide = pd.DataFrame(rows, columns=["Mouse", "Treatment", *days])
    return wide.melt(["Mouse", "Treatment"], var_name="Day", value_name="Volume (mm3)")


def take(nb, name, start=None, height=None):
    """Picture the Workbench, or so much of it from one element on."""
    nb.look(name)
    path = IMAGES / f"{name}.png"
    picture = Image.open(path).convert("RGB")
    if height:
        top = start.bounding_box()["y"] - nb.page.locator(".rp-workbench").bounding_box()["y"]
        picture = picture.crop((0, top - 8, picture.width, min(top + height, picture.height)))
    picture.quantize(256, dither=Image.Dither.NONE).save(path, optimize=True)


def opened(chrome, url, folder, name, cell):
    nb = lab.Notebook(chrome, url, folder, name, [cell])
    nb.page.set_viewport_size({"width": 1200, "height": 1400})
    nb.command("application:toggle-left-area")
    nb.run_all()
    return nb


def of_an_answer(nb, folder):
    tumours().to_csv(folder / "tumours.csv", index=False)
    nb.choose_file(folder / "tumours.csv")
    nb.panel.get_by_text("tumours.csv: 16 individuals").wait_for()
    take(nb, "sheet", nb.panel, 760)
    nb.press("exponential")
    nb.press("Analyse")
    nb.panel.get_by_text("The data are from tumours.csv").wait_for()
    take(nb, "answer", nb.panel.get_by_text("than in Vehicle").first, 620)


def of_the_tabs(nb):
    for tab, button, name in [
        ("Model", None, "model"),
        ("Data", None, "data"),
        ("Explore", None, "explore"),
        ("Fit", "Fit", "fit"),
        ("Profiles", "Profile", "profiles"),
        ("Pairs", "Profile the pair", "pairs"),
        ("MCMC", "Sample", "mcmc"),
        ("Design", None, "design"),
    ]:
        nb.tab(tab)
        if button:
            nb.press(button)
        nb.page.wait_for_timeout(1000)
        nb.until(lab.IDLE)
        if tab == "Design":
            nb.panel.get_by_text("Expected precision").wait_for()
        take(nb, name)


def of_a_check():
    """Draw the first example of the page on checks."""
    page, names = (IMAGES.parent / "checks.md").read_text("utf-8"), {}
    exec(page.partition("```python\n")[2].partition("```")[0], names)
    names["check"].savefig(IMAGES / "check.png", dpi=130)


if __name__ == "__main__":
    of_a_check()
    os.environ["NBRANDPARAM_SCREENSHOTS"] = str(IMAGES)
    os.environ["NBRANDPARAM_COPIES_MB"] = "0"
    with tempfile.TemporaryDirectory() as place, lab.browser() as chrome:
        folder = Path(place)
        with lab.server(folder) as url:
            of_an_answer(opened(chrome, url, folder, "answer.ipynb", lab.EMPTY), folder)
            of_the_tabs(opened(chrome, url, folder, "tabs.ipynb", LOGISTIC))
