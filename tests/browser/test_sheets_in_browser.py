"""From a sheet in each layout to its answer, by clicks alone."""

import lab
import pytest

pytestmark = lab.IN_CHROMIUM


@pytest.mark.slow
def test_each_layout_gets_its_answer_and_a_question_its_reading(notebook, shared):
    start = notebook(lab.EMPTY)
    for name, group, control in [("two_sheets.xlsx", "Group", "Control"), *lab.LAYOUTS]:
        start.choose_file(shared(f"inputs/sheets/{name}"))
        start.panel.get_by_text(f"{name}: 16 individuals").wait_for()
        assert start.field(f"the control in {group}").input_value() == control
        start.until(lambda: any(len(plot["data"]) == 4 for plot in start.plots()), 30)
        if name == "two_sheets.xlsx":
            start.press("exponential")
            continue
        start.press("Analyse")
        start.panel.get_by_text("Preliminary: a first fit").wait_for()
        start.panel.get_by_text(f"The data are from {name}").wait_for()
        assert f"than in {control} (95% CI" in start.panel.inner_text()
        start.look(name)
    start.panel.locator(".rp-column", has_text="Control").locator("select").select_option("unused")
    start.panel.get_by_text("'Group' (as asked)").first.wait_for()

    start.choose_file(shared("inputs/sheets/calipers.tsv"))
    start.panel.get_by_text("Which is meant?").wait_for()
    start.look("question")
    start.press("a row for each individual, with V across")
    start.panel.get_by_text("calipers.tsv: 6 individuals, 3 times each").wait_for()
