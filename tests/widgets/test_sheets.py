"""The Start tab shows how a sheet is read, and every role can be changed by a click."""

import html
from pathlib import Path

import pytest
from common import click, enter, upload
from data.sheets import xlsx

import nbrandparam as rp

DAYS = (0, 2, 4, 6)
ROWS = [
    [f"m{m}", ["PBS", "Drug"][m // 4], "ab"[m % 2], *((9 + m) * 2**day for day in DAYS)]
    for m in range(8)
]
WIDE = "\n".join(",".join(map(str, row)) for row in [["Tag", "Arm", "Room", *DAYS], *ROWS])


def roles(start):
    return {column: str(control.value) for column, control in start.sheet.preview.roles.items()}


def test_roles_are_shown_changed_and_restored(bench, tmp_path):
    start = bench.panel("start")
    upload(bench, WIDE, "start")
    assert list(roles(start).values())[:4] == ["individual", "group", "group", "measurement"]
    assert start.controls["Arm"].value == "PBS"
    enter(bench, start.sheet.preview.roles["Room"], "unused")
    enter(bench, start.sheet.preview.roles["6"], "unused")
    enter(bench, start.sheet.preview.only["Arm"], "Drug")
    assert (len(bench.data), list(bench.data.conditions)) == (12, [])
    assert "'Room' (as asked)" in html.unescape(start.reading.value)

    bench.panel("export").name.value = str(tmp_path / "a")
    click(bench, bench.panel("export").buttons["Save"])
    other = rp.Workbench()
    other.panel("export").name.value = str(tmp_path / "a")
    click(other, other.panel("export").buttons["Open"])
    again = other.panel("start")
    again.pinned = True
    again.sync()
    assert roles(again) == roles(start)
    enter(other, again.sheet.preview.roles["Room"], "batch")
    assert (len(other.data), again.sheet.levels()) == (12, ["Room"])
    other.close()


def test_a_workbench_saved_in_version_3_opens_with_its_roles(bench):
    saved = Path(__file__).parents[1] / "storage" / "version3_workbench.nbrp"
    bench.panel("export").name.value = str(saved)
    click(bench, bench.panel("export").buttons["Open"])
    start = bench.panel("start")
    start.pinned = True
    start.sync()
    assert list(roles(start).values())[:4] == ["individual", "group", "unused", "measurement"]
    enter(bench, start.sheet.preview.roles["Room"], "batch")
    assert (len(bench.data), list(bench.data.conditions)) == (32, ["Arm", "Room"])


def test_nothing_is_analysed_until_a_question_is_answered(bench):
    start, rows = (
        bench.panel("start"),
        (f"m{m},{d},{m + 2**d},{m + 3**d}" for m in range(4) for d in DAYS),
    )
    upload(bench, "\n".join(["Mouse,Day,Length,Width", *rows]), "start")
    assert bench.data is None and "rp-hidden" in start.models._dom_classes
    click(bench, start.sheet.preview.answers["Width against Day"])
    assert bench.data.values.max() == 3 + 3**6 and not start.sheet.preview.answers


def test_several_sheets_become_groups_and_outlast_typed_equations(bench):
    def add_sheet(book):
        book.active.title, second = "A", book.create_sheet("B")
        for row in [["Tag", *DAYS], *([row[0], *row[3:]] for row in ROWS[4:])]:
            second.append(row)

    start = bench.panel("start")
    upload(
        bench,
        xlsx([["Tag", *DAYS], *([r[0], *r[3:]] for r in ROWS[:4])], change=add_sheet),
        "start",
    )
    enter(bench, start.sheet.which, (0, 1))
    enter(bench, bench.panel("model").equations, "observe size = a * exp(k*t) + eps")
    assert (bench.data.outputs, len(bench.data)) == (("size",), 32)
    assert set(bench.data.conditions["Group"]) == {"A", "B"}


@pytest.mark.parametrize("tab", ["start", "data"])
def test_options_belong_to_their_file_and_keep_its_table(bench, tab):
    panel = bench.panel(tab) if tab == "data" else bench.panel(tab).sheet
    upload(
        bench, "OD\nTime,A1,A2\n0,1,3\n1,2,5\n\nGFP\nTime,A1,A2\n0,10,30\n1,20,50\n", tab, "a.csv"
    )
    enter(bench, panel.which, 2 if tab == "data" else (1,))
    enter(bench, panel.options.boxes["missing"], "50")
    assert sorted(bench.data.values[:, 0]) == [10, 20, 30]
    upload(bench, "Time,A1,A2\n0,10,30\n1,20,50\n", tab, "b.csv")
    assert sorted(bench.data.values[:, 0]) == [10, 20, 30, 50]


def test_a_dose_that_the_data_lack_is_asked_for(bench):
    start = bench.panel("start")
    upload(bench, WIDE, "start")
    start.gallery.choose(["bolus"])
    click(bench, start.button)
    assert "The model needs" in start.message.value and list(start.inputs) == ["Dose"]
    start.inputs["Dose"].value = "5"
    assert set(start._with_inputs(bench.data, ["bolus"]).conditions["Dose"]) == {5}


def test_the_data_tab_counts_the_readings_that_it_does_not_name(bench):
    names = [f"Gene{i}" for i in range(15)]
    rows = (
        ",".join([f"m{m}", str(day), *(str(m + (2 + i) ** day) for i in range(15))])
        for m in range(4)
        for day in DAYS
    )
    upload(bench, "\n".join([",".join(["Mouse", "Day", *names]), *rows]))
    notice = bench.panel("data").notice.value
    assert notice.count(" against Day") == 11 and "and 4 more" in notice
