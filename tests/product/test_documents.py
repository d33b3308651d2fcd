"""Runs the code of the README, the manual and the tutorials."""

import inspect
import itertools
import re
import warnings
from pathlib import Path

import nbformat
import pytest
from product import tutorial_pages
from product.tutorial_pages import TUTORIALS

import nbrandparam as rp

ROOT = Path(__file__).resolve().parents[2]
PAGES = [ROOT / "README.md", *sorted((ROOT / "docs").glob("*.md"))]
FITTED = rp.Fit | rp.Analysis | rp.Profiles | rp.Differences | rp.Posterior


def blocks(page):
    return re.findall(r"^```python\n(.*?)^```", page.read_text("utf-8"), re.MULTILINE | re.DOTALL)


@pytest.fixture
def offline(tmp_path, monkeypatch, shared):
    """Work in an empty folder; code that wants the real data gets the shared copy, or skips."""

    def prepare(code):
        monkeypatch.chdir(tmp_path)
        monkeypatch.setenv("NBRANDPARAM_DATA", str(tmp_path))
        if "spheroids(" in code:
            monkeypatch.setenv("NBRANDPARAM_DATA", str(shared("data/ConfocalData.csv").parent))

    return prepare


@pytest.mark.parametrize(
    "page", [page for page in PAGES if blocks(page)], ids=lambda page: page.name
)
def test_the_code_of_a_page_runs(page, offline):
    offline("".join(blocks(page)))
    names = {}
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always", RuntimeWarning)
        warnings.simplefilter("always", UserWarning)
        for block in blocks(page):
            exec(compile(block, page.name, "exec"), names)
    assert [str(w.message) for w in caught if w.category in (RuntimeWarning, UserWarning)] == []
    for bench in (item for item in names.values() if isinstance(item, rp.Workbench)):
        assert bench.wait()
        bench.close()
    # An example must not teach from a fit that failed.
    fits = [getattr(item, "fit", item) for item in names.values() if isinstance(item, FITTED)]
    assert [fit for fit in fits if not fit.converged] == []


@pytest.mark.parametrize("path", TUTORIALS, ids=lambda path: path.stem)
def test_a_tutorial_runs_and_prints_what_its_prose_claims(path, offline):
    """A text cell lists its claims, as expressions, in its metadata; solutions run too."""
    notebook, cells, claims = nbformat.read(path, 4), [], 0
    for cell in notebook.cells:
        if cell.cell_type == "code":
            assert (cell.outputs, cell.execution_count) == ([], None)
            cells.append(cell)
            continue
        code = re.findall(r"```python\n(.*?)```", cell.source, re.DOTALL)
        code += [f"assert {claim}" for claim in cell.metadata.get("claims", [])]
        claims += len(cell.metadata.get("claims", []))
        cells += map(nbformat.v4.new_code_cell, code)
    assert claims
    assert "<details>" in notebook.cells[-1].source
    offline("".join(cell.source for cell in cells))
    notebook.cells = cells
    assert tutorial_pages.run(notebook) < tutorial_pages.MOST_BYTES
    outputs = [output for cell in cells for output in cell.outputs]
    assert [output.text for output in outputs if output.get("name") == "stderr"] == []


@pytest.mark.parametrize("path", TUTORIALS, ids=lambda path: path.stem)
def test_the_manual_has_each_tutorial_as_it_is_now(path):
    page = (tutorial_pages.PAGES / f"{path.stem}.md").read_text("utf-8")
    assert page.startswith(tutorial_pages.stamp(path)), "Run tests/product/tutorial_pages.py"
    assert ".png" in page


def test_each_tutorial_leads_to_the_next():
    course = (ROOT / "docs" / "course.md").read_text("utf-8")
    assert re.findall(r"\(tutorials/(\w+)\.md\)", course) == [path.stem for path in TUTORIALS]
    for path, following in itertools.pairwise(TUTORIALS):
        assert nbformat.read(path, 4).cells[-1].source.endswith(f"({following.name})")


def test_every_public_name_is_documented():
    reference = (ROOT / "docs" / "api.md").read_text("utf-8")
    for name in set(rp.__all__) - {"__version__"}:
        assert inspect.getdoc(getattr(rp, name)), name
        assert f"::: nbrandparam.{name}\n" in reference


def test_the_citation_names_this_version():
    assert f"\nversion: {rp.__version__}\n" in (ROOT / "CITATION.cff").read_text("utf-8")
