"""The path from a sheet to an answer and a figure's file, in the Firefox that people install.

Playwright drives only a Firefox of its own, so this uses Mozilla's driver.
"""

import shutil

import lab
import pytest
from marionette_driver import Wait, errors
from marionette_driver.marionette import Marionette

FIREFOX = shutil.which("firefox-esr") or shutil.which("firefox")
pytestmark = [pytest.mark.browser, pytest.mark.skipif(not FIREFOX, reason="needs Firefox")]
KERNEL = "window.jupyterapp?.shell.currentWidget?.sessionContext?.session?.kernel"
NOT_YET = (
    errors.ElementNotInteractableException,
    errors.ElementClickInterceptedException,
    errors.StaleElementException,
)


class Page:
    def __init__(self, driver):
        self.driver = driver

    def until(self, expression):
        script = f"return {expression}"
        return Wait(self.driver, lab.PATIENCE, 0.2).until(
            lambda driver: driver.execute_script(script, sandbox=None), message=expression
        )

    def reads(self, text):
        self.until(f"document.querySelector('.rp-workbench')?.innerText.includes({text!r})")

    def click(self, kind, label):
        """Click it once it can be clicked; the page moves while figures arrive."""
        same = f"e.offsetParent && !e.disabled && e.textContent.trim() == {label!r}"

        def attempt(_):
            self.until(f"[...document.querySelectorAll('{kind}')].findLast((e) => {same})").click()
            return True

        Wait(self.driver, lab.PATIENCE, 0.2, ignored_exceptions=NOT_YET).until(attempt)


@pytest.fixture
def page(site, tmp_path):
    url, folder = site
    prefs = {"browser.download.folderList": 2, "browser.download.dir": str(tmp_path)}
    prefs["browser.download.alwaysOpenPanel"] = False
    driver = Marionette(
        port=lab.free_port(), bin=FIREFOX, headless=True, prefs=prefs, gecko_log=str(folder / "log")
    )
    try:
        driver.start_session()
        driver.set_window_rect(width=1024, height=1400)
        lab.write_notebook(folder / "firefox.ipynb", [lab.EMPTY])
        driver.navigate(url("lab/tree/firefox.ipynb"))
        opened = Page(driver)
        opened.until(f"{KERNEL}?.status == 'idle'")
        opened.until("!!jupyterapp.commands.execute('notebook:run-all-cells')")
        yield opened
    finally:
        driver.cleanup()


def test_three_layouts_give_their_answers_and_a_figure_downloads(page, shared, tmp_path):
    for number, (name, _, control) in enumerate(lab.LAYOUTS):
        chooser = page.until("document.querySelector('.rp-upload input[type=file]')")
        # The driver types only into what is shown.
        page.driver.execute_script(
            "arguments[0].hidden = false; arguments[0].style.display = 'block'", [chooser]
        )
        chooser.send_keys(str(shared(f"inputs/sheets/{name}").resolve()))
        page.reads(f"{name}: 16 individuals")
        if number == 0:
            page.click("button", "exponential")
        page.click("button", "Analyse")
        page.reads(f"The data are from {name}")
        page.reads(f"than in {control} (95% CI")
    page.click("summary", "Save figure")
    page.click("details[open] button", "Download")  # A later figure has one too, folded away.

    def saved(_):
        return [path for path in tmp_path.glob("*.svg") if path.read_bytes().endswith(b"</svg>\n")]

    (figure,) = Wait(page.driver, lab.PATIENCE).until(saved)
    assert (figure.name != "figure.svg", "</text>" in figure.read_text("utf-8")) == (True, True)
