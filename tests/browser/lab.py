"""Drives a private JupyterLab in Chromium. Shared by the browser tests and the benchmark."""

import contextlib
import json
import os
import secrets
import shutil
import socket
import subprocess
import sys
import time
import urllib.request

import nbformat
import pytest
from playwright.sync_api import sync_playwright

PATIENCE = int(os.environ.get("NBRANDPARAM_PATIENCE", 180))  # Seconds, before a wait fails.
SETTINGS = {
    "apputils-extension/notification": {"fetchNews": "false", "checkForUpdates": False},
    "notebook-extension/tracker": {"windowingMode": "none"},
}
# The data of every glyph on the page that is displayed, by figure.
PLOTS = """() => {
  const found = [];
  const visit = (view) => {
    if (view.model.renderers) {
      if (!view.el.offsetWidth || view.model.tags.includes("key")) return;
      const plain = (x) => (x?.length !== undefined && typeof x != "string" ? Array.from(x) : x);
      const lists = (data) => Object.fromEntries(
        [...(data instanceof Map ? data : Object.entries(data))]
          .map(([name, column]) => [name, Array.from(column, plain)]));
      found.push({title: view.model.title?.text ?? "", x: view.model.below[0].axis_label,
        y: view.model.left[0].axis_label, width: view.el.offsetWidth,
        data: view.model.renderers.map((r) => lists(r.data_source.data))});
    } else for (const child of view.child_views ?? []) visit(child);
  };
  for (const view of window.Bokeh?.index.roots ?? []) visit(view);
  return found;
}"""


EMPTY = "import nbrandparam as rp\nwb = rp.Workbench()\nwb"
IDLE = "not any(worker.running for worker in wb._mailbox.workers)"
# Three layouts of mice under a drug, with the column of their groups and the control.
LAYOUTS = [
    ("mice_pbs.xlsx", "Treatment", "PBS"),
    ("mice_cols.xlsx", "Group", "Control"),
    ("mice_wide.xlsx", "Group", "Control"),
]


def chromium():
    names = (os.environ.get("CHROMIUM"), "chromium", "chromium-browser", "google-chrome")
    return next(filter(None, (shutil.which(name) for name in names if name)), None)


IN_CHROMIUM = [
    pytest.mark.browser,
    pytest.mark.skipif(not chromium(), reason="needs Chromium on the PATH, or in $CHROMIUM"),
]


@contextlib.contextmanager
def browser():
    with sync_playwright() as playwright:
        flags = ["--disable-background-networking", "--disable-component-update", "--disable-gpu"]
        started = playwright.chromium.launch(executable_path=chromium(), args=flags)
        yield started
        started.close()


def free_port():
    with socket.socket() as probe:
        probe.bind(("127.0.0.1", 0))
        return probe.getsockname()[1]


@contextlib.contextmanager
def server(folder):
    """Start `nbrandparam lab` on the loopback address, and yield a function that makes URLs."""
    port = free_port()
    token, private = secrets.token_hex(8), folder / ".jupyter"
    places = ("JUPYTER_CONFIG", "JUPYTER_DATA", "JUPYTER_RUNTIME", "JUPYTERLAB_SETTINGS")
    env = {f"{name}_DIR": str(private / name) for name in (*places, "JUPYTERLAB_WORKSPACES")}
    for name, values in SETTINGS.items():
        path = private / "JUPYTERLAB_SETTINGS" / "@jupyterlab" / f"{name}.jupyterlab-settings"
        path.parent.mkdir(parents=True, exist_ok=True)
        path.write_text(json.dumps(values))
    command = [sys.executable, "-m", "nbrandparam", "lab", "--dir", str(folder), "--no-browser"]
    command += ["--ip=127.0.0.1", f"--port={port}", f"--IdentityProvider.token={token}"]
    command += ["--expose-app-in-browser", "--LabApp.extension_manager=readonly"]
    with (private / "log").open("w") as log:
        process = subprocess.Popen(
            command, env=os.environ | env, stdout=log, stderr=log, cwd=folder
        )

    def url(path):
        return f"http://127.0.0.1:{port}/{path}?token={token}"

    direct = urllib.request.build_opener(urllib.request.ProxyHandler({}))
    try:
        for _ in range(600):
            with contextlib.suppress(OSError):
                direct.open(url("api/status"), timeout=2).close()
                break
            assert process.poll() is None, (private / "log").read_text()
            time.sleep(0.2)
        yield url
    finally:
        process.terminate()
        process.wait(60)


def write_notebook(path, sources):
    spec = {"kernelspec": {"name": "python3", "display_name": "Python 3"}}
    cells = [nbformat.v4.new_code_cell(source) for source in sources]
    nbformat.write(nbformat.v4.new_notebook(cells=cells, metadata=spec), path)


class Notebook:
    """One notebook in a page. `errors` collects the console's errors and outside requests."""

    def __init__(self, chrome, url, folder, name, cells=None, height=1400):
        if cells:
            write_notebook(folder / name, cells)
        self.page = page = chrome.new_page(viewport={"width": 1024, "height": height})
        self.errors = []
        page.set_default_timeout(1000 * PATIENCE)
        page.on("console", lambda m: m.type == "error" and self.errors.append(m.text))
        page.on("pageerror", lambda error: self.errors.append(str(error)))
        page.route(lambda address: not address.startswith("http://127.0.0.1:"), self._refuse)
        page.goto(url(f"lab/workspaces/{secrets.token_hex(4)}/tree/{name}"))
        self.idle()

    def _refuse(self, route):
        self.errors.append(f"request for {route.request.url}")
        route.abort()

    def idle(self):
        kernel = "window.jupyterapp?.shell.currentWidget?.sessionContext?.session?.kernel"
        self.page.wait_for_function(f"{kernel}?.status == 'idle'")

    def command(self, name, **arguments):
        self.page.evaluate(
            "([n, a]) => jupyterapp.commands.execute(n, a).then(() => 0)", [name, arguments]
        )

    def run_all(self):
        self.command("notebook:run-all-cells")
        self.idle()

    def python(self, expression):
        """Evaluate an expression in the kernel, and return its value through JSON."""
        reply = self.page.evaluate(
            """(code) => jupyterapp.shell.currentWidget.sessionContext.session.kernel
                .requestExecute({code: "", silent: true, user_expressions: {value: code}})
                .done.then((reply) => reply.content.user_expressions.value)""",
            f"__import__('json').dumps({expression}).encode().hex()",
        )
        assert reply["status"] == "ok", reply
        return json.loads(bytes.fromhex(reply["data"]["text/plain"].strip("'")))

    def until(self, condition, seconds=PATIENCE):
        """Wait until a function gives something true, or an expression does in the kernel."""
        deadline = time.monotonic() + seconds
        while not (found := condition() if callable(condition) else self.python(condition)):
            assert time.monotonic() < deadline, (
                condition,
                self.errors,
                self.page.inner_text("body"),
            )
            self.page.wait_for_timeout(150)
        return found

    def plots(self):
        return self.page.evaluate(PLOTS)

    @property
    def panel(self):
        return self.page.locator(".widget-tab-contents .rp-panel:visible").first

    def choose_file(self, path):
        with self.page.expect_file_chooser() as chooser:
            self.panel.locator(".rp-upload button").click()
        chooser.value.set_files(path)

    def tab(self, name):
        self.page.locator(".rp-workbench .lm-TabBar-tab", has_text=name).first.click()

    def press(self, label):
        self.panel.get_by_role("button", name=label, exact=True).click()

    def field(self, label):
        caption = self.page.locator(f".rp-caption:text-is({json.dumps(label)})")
        return self.panel.locator(".rp-field:visible", has=caption).locator("input, select")

    def type(self, tooltip, text):
        box = self.panel.locator(
            f".widget-text[title={json.dumps(tooltip)}] input, input[title={json.dumps(tooltip)}]"
        ).first
        box.fill(text)
        box.press("Enter")

    def look(self, name):
        """Take a picture of the whole Workbench, if a folder for those is set."""
        if folder := os.environ.get("NBRANDPARAM_SCREENSHOTS"):
            size, bench = self.page.viewport_size, self.page.locator(".rp-workbench").first
            self.page.wait_for_timeout(2500)
            self.page.locator(".jp-WindowedPanel-outer").last.evaluate("(e) => e.scrollTo(0, 0)")
            height = int(bench.bounding_box()["height"]) + 400
            self.page.set_viewport_size(size | {"height": max(height, size["height"])})
            self.page.wait_for_timeout(1000)
            bench.screenshot(path=f"{folder}/{name}.png")
            self.page.set_viewport_size(size)

    def close(self):
        self.page.evaluate("jupyterapp.shell.currentWidget.sessionContext.shutdown()")
        self.page.close()
