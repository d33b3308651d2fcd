"""Runs the tutorials, and writes them with their outputs into the manual.

python tests/product/tutorial_pages.py [NUMBER...]
"""

import base64
import hashlib
import os
import re
import sys
import tempfile
import time
from pathlib import Path

import nbclient
import nbformat

ROOT = Path(__file__).resolve().parents[2]
TUTORIALS = sorted(
    (ROOT / "tutorials").glob("[1-9]*.ipynb"), key=lambda p: int(p.stem.split("_")[0])
)
PAGES = ROOT / "docs" / "tutorials"
MOST_BYTES = 2_000_000  # Of a notebook with its outputs.


def stamp(path):
    """Return the first line of a page, by which a test sees that it is out of date."""
    text = "".join(cell.source for cell in nbformat.read(path, 4).cells)
    digest = hashlib.sha256(text.encode()).hexdigest()[:12]
    return f"<!-- Written by tests/product/tutorial_pages.py from {path.name} ({digest}). -->"


def run(notebook, folder=None):
    """Run a notebook, and return its size as JupyterLab would save it."""
    nbclient.NotebookClient(notebook, timeout=900, store_widget_state=False).execute(cwd=folder)
    return len(nbformat.writes(notebook).encode())


def page(path, notebook):
    """Return the Markdown, and write its pictures beside it."""
    pictures = []

    def as_file(found):
        pictures.append(PAGES / f"{path.stem}-{len(pictures) + 1}.png")
        pictures[-1].write_bytes(base64.b64decode(found[1]))
        return pictures[-1].name

    parts = [stamp(path)]
    for cell in notebook.cells:
        if cell.cell_type == "markdown":
            text = cell.source.replace("<details>", '<details markdown="1">')
            parts.append(text.replace(".ipynb)", ".md)"))
            continue
        parts.append(f"```py\n{cell.source}\n```")
        for output in cell.outputs:
            data = output.get("data", {"text/plain": output.get("text", "")})
            if data.get("text/plain", "").startswith("Workbench."):
                parts.append("*In JupyterLab, [the Workbench](../workbench.md) opens here.*")
                continue
            html = re.sub(r"data:image/png;base64,([^']+)", as_file, data.get("text/html", ""))
            if "rp-summary" in html or "<table" in html:
                html = re.sub(r"<style.*?</style>", "", html, flags=re.DOTALL)
                html = html.replace("\n", "&#10;")
                parts.append(f"<div>{html}</div>")
            elif "image/png" in data:
                parts.append(f"![{data['text/plain']}]({pictures[-1].name})")
            elif data.get("text/plain", "").strip():
                parts.append(f"```text\n{data['text/plain'].rstrip()}\n```")
    return "\n\n".join(parts) + "\n"


if __name__ == "__main__":
    from nbrandparam._display import STYLE

    os.environ.setdefault("NBRANDPARAM_DATA", str(ROOT.parent / "shared" / "data"))
    (PAGES / "outputs.css").write_text(STYLE.replace("}", "}\n"))
    for path in TUTORIALS:
        if sys.argv[1:] and path.stem.split("_")[0] not in sys.argv[1:]:
            continue
        notebook, began = nbformat.read(path, 4), time.monotonic()
        with tempfile.TemporaryDirectory() as folder:
            size = run(notebook, folder)
        for old in PAGES.glob(f"{path.stem}-*.png"):
            old.unlink()
        (PAGES / f"{path.stem}.md").write_text(page(path, notebook), "utf-8")
        print(f"{path.name}: {size / 1e6:.2f} MB, {time.monotonic() - began:.0f} s", flush=True)
