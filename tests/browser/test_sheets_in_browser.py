"""From a sheet in each layout to its reading, by clicks alone."""

import os

import pytest


@pytest.fixture
def start(notebook):
    return notebook("import nbrandparam as rp\nwb = rp.Workbench()\nwb")


def look(nb, name):
    if folder := os.environ.get("NBRANDPARAM_SCREENSHOTS"):
        nb.page.wait_for_timeout(1500)
        nb.panel.screenshot(path=f"{folder}/{name}.png")


def test_each_layout_gets_its_groups_and_a_question_its_answer(start, shared):
    for name, group, control in [
        ("mice_pbs.xlsx", "Treatment", "PBS"),
        ("mice_cols.xlsx", "Group", "Control"),
        ("two_sheets.xlsx", "Group", "Control"),
        ("mice_wide.xlsx", "Group", "Control"),
    ]:
        start.choose_file(shared(f"inputs/sheets/{name}"))
        start.panel.get_by_text(f"{name}: 16 individuals").wait_for()
        assert start.field(f"the control in {group}").input_value() == control
        look(start, name)
        start.until(lambda: any(len(plot["data"]) == 4 for plot in start.plots()), 30)
    start.panel.locator(".rp-column", has_text="Control").locator("select").select_option("unused")
    start.panel.get_by_text("'Group' (as asked)").wait_for()

    start.choose_file(shared("inputs/sheets/calipers.tsv"))
    start.panel.get_by_text("Which is meant?").wait_for()
    look(start, "question")
    start.press("a row for each individual, with V across")
    start.panel.get_by_text("calipers.tsv: 6 individuals, 3 times each").wait_for()
