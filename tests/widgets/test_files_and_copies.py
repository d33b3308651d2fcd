"""Files on their way in, templates, and work that is kept, without a browser."""

import html
import zipfile

import numpy as np
import pandas as pd
import pytest
from common import click, enter, upload

import nbrandparam as rp
from nbrandparam.analysis.library import card_of
from nbrandparam.widgets import workbench
from nbrandparam.widgets.parts.upload import Upload
from nbrandparam.widgets.state import copies

ROWS = pd.MultiIndex.from_product(
    [["wt", "ko"], range(4), [0.5, 1, 2, 4, 8]], names=["line", "no", "h"]
)
FRAME = ROWS.to_frame(index=False).assign(**{"Dose (mg)": lambda f: 100 + 100 * (f.no % 2)})
FRAME["conc"] = FRAME["Dose (mg)"] / 20 * np.exp(-(0.2 + 0.02 * FRAME.no) * FRAME.h)
TABLE = FRAME.rename(columns={"no": "mouse", "h": "hours"}).to_csv(index=False)
DOSED = "ID,TIME,AMT,DVID,DV\n" + "".join(
    f"{i},0,10,.,.\n{i},1,.,1,4\n{i},1,.,2,70\n{i},2,.,1,3\n{i},2,.,2,60\n" for i in (1, 2)
)


def reopened(bench, path):
    bench.panel("export").name.value = str(path)
    click(bench, bench.panel("export").buttons["Save"])
    other = rp.Workbench()
    other.panel("export").name.value = str(path)
    click(other, other.panel("export").buttons["Open"])
    return other


def test_pieces_make_a_file_only_in_order_and_within_the_limit():
    box, receipts = Upload("", ""), []
    box.send = lambda receipt: receipts.append(receipt["taken"])

    def piece(name, offset, content, size=4):
        box._receive(box, {"id": name, "name": name, "offset": offset, "size": size}, [content])

    piece("a", 0, b"12")
    piece("b", 0, b"56")
    piece("a", 2, b"34")
    assert box.value is None
    piece("b", 2, b"78")
    box.most = 3
    piece("c", 0, b"1234")
    assert ((box.value.source, box.value.name), receipts) == (
        (b"5678", "b"),
        [True, True, False, True, False],
    )


def test_a_file_opened_at_the_start_follows_equations_typed_later(bench):
    upload(bench, TABLE, "start")
    assert len(set(bench.data.subjects)) == 8
    enter(bench, bench.panel("model").equations, "observe level = a * exp(-k*t) + eps")
    assert (bench.data.outputs, len(set(bench.problem.data.subjects))) == (("level",), 8)


@pytest.mark.parametrize("tab", ["start", "data"])
def test_a_template_keeps_the_data_finds_the_dose_and_gets_starts(bench, tab, tmp_path):
    upload(bench, TABLE, tab)
    panel = bench.panel("model")
    panel.template.value = "bolus"
    click(bench, panel.template_button)
    assert sorted(bench.data.values[:, 0]) == pytest.approx(sorted(FRAME.conc))
    assert set(bench.data.conditions["Dose"]) == {100, 200}
    start = bench.problem.start
    assert (start["V.median"], start["CL.median"]) == pytest.approx((20, 20 * 0.23), rel=0.1)
    other = reopened(bench, tmp_path / "a")
    assert card_of(other.model).name == "bolus"
    other.close()


def test_the_start_tab_chooses_a_kind_of_measurement_a_table_and_reads_wide_ones(bench):
    start = bench.panel("start")
    upload(bench, DOSED, "start")
    assert (bench.data.values[:, 0].tolist(), len(bench.data.doses)) == ([4, 3, 4, 3], 2)
    enter(bench, start.sheet.preview.kind, "2")
    assert bench.data.values[:, 0].tolist() == [70, 60, 70, 60]
    upload(bench, "OD\nTime,A1,A2\n0,1,3\n1,2,5\n\nGFP\nTime,A1,A2\n0,10,30\n1,20,50\n", "start")
    assert "has several tables" in start.sheet.preview._question.children[0].value
    enter(bench, start.sheet.which, (1,))
    assert sorted(bench.data.values[:, 0]) == [10, 20, 30, 50]
    assert set(bench.data.subjects) == {"A1", "A2"}
    upload(bench, "mouse,day 0,day 2,day 4\nm1,1,2,3\nm2,2,3,5\n", "start")
    assert sorted(zip(bench.data.times, bench.data.values[:, 0], strict=True))[-1] == (4, 5)


def test_open_restores_the_columns_and_filters_and_they_still_work(bench, tmp_path):
    upload(bench, TABLE)
    mapper = bench.panel("data").mapper
    enter(bench, mapper.groups, ("Dose (mg)",))
    mapper.add.click()
    enter(bench, mapper.filters.children[0].column, "line")
    enter(bench, mapper.filters.children[0].values, ("ko",))
    other = reopened(bench, tmp_path / "a")
    restored = other.panel("data").mapper
    assert (restored.read(), len(other.data)) == (mapper.read(), 20)
    enter(other, restored.filters.children[0].values, ("wt", "ko"))
    assert len(other.data) == 40
    assert len(rp.load(tmp_path / "a.nbrp")["data"]) == 20
    other.close()

    bench.panel("export").attach.value = False
    other = reopened(bench, tmp_path / "b")
    assert "attached/source" not in zipfile.ZipFile(tmp_path / "b.nbrp").namelist()
    assert (len(other.data), "itself was not saved" in other.panel("export").message.value) == (
        20,
        True,
    )
    other.close()


@pytest.fixture
def kernel(monkeypatch, tmp_path):
    monkeypatch.setattr(workbench, "in_kernel", lambda: True)
    monkeypatch.setenv("NBRANDPARAM_CACHE", str(tmp_path))
    monkeypatch.setenv("JPY_SESSION_NAME", "a.ipynb")
    return tmp_path / "workbenches"


def test_a_copy_has_unfinished_equations_and_belongs_to_its_notebook(kernel, monkeypatch):
    first = rp.Workbench()
    upload(first, TABLE, "start", "mice.csv")
    enter(first, first.panel("model").equations, "observe y = a +")
    second = rp.Workbench()
    assert [label.partition(": ")[2] for label, _ in second._restorer.which.options] == [
        "mice.csv, data"
    ]
    click(second, second._restorer.button)
    assert (len(second.data), second.panel("model").equations.value) == (40, "observe y = a +")
    first.close()
    second.close()
    monkeypatch.setenv("JPY_SESSION_NAME", "b.ipynb")
    assert copies.copies() == []


def test_copies_are_bounded_and_say_what_they_leave_out(kernel, monkeypatch):
    monkeypatch.setenv("NBRANDPARAM_COPIES_MB", "0.2")
    for rows in (*[3000] * 12, 30_000):
        bench = rp.Workbench(rp.library["decay"])
        bench.data = rp.Data(
            {"t": np.zeros(rows), "y": np.random.default_rng(0).random(rows)}, "t", "y"
        )
        bench.close()
    kept = list(kernel.glob("*.nbrp"))
    assert len(kept) == copies.MOST_PER_NOTEBOOK
    assert sum(path.stat().st_size for path in kept) <= 200_000
    assert "no room for the data" in bench._remark
    assert "without the data" in copies.copies()[0].words


def test_suggested_starts_keep_groups_and_known_values(bench):
    upload(bench, TABLE, "start")
    bench.model = rp.Model("observe y = a * exp(-k*t) + c + eps")
    given = {"a": rp.Normal(rp.Estimate(1, by="line"), 0.1), "k": 1, "c": rp.Known(0)}
    bench.population = given | {"eps": rp.Noise(1)}
    assert bench.wait(60)
    click(bench, bench.panel("model").suggest_button)
    start = bench.problem.start
    assert 5 <= start["a.median[line=ko]"] <= 10
    assert not any(name.startswith("c") for name in start)


def test_the_start_tab_mends_what_stops_a_newcomer_without_python(bench):
    frame = FRAME.assign(cage=FRAME.line + (FRAME.no // 2).astype(str), notes="ok").drop(
        columns="Dose (mg)"
    )
    frame = frame.rename(columns={"no": "mouse", "h": "hours"}).astype({"conc": object})
    frame.loc[3, "conc"] = "n.d."
    start = bench.panel("start")
    upload(
        bench,
        frame[["cage", "line", "mouse", "hours", "conc", "notes"]].to_csv(index=False),
        "start",
    )
    assert "type “n.d.” under the reading option “missing”" in start.message.value
    assert start.options.selected_index == 0
    enter(bench, start.options.boxes["missing"], "n.d.")
    assert (len(bench.data), list(bench.data.conditions)) == (39, ["line", "cage"])
    assert "'notes' (it has one value)" in html.unescape(start.reading.value)
    enter(bench, start.sheet.preview.roles["notes"], "measurement")
    assert "has no numbers" in start.message.value
    assert "rp-hidden" in start.models._dom_classes


def test_a_confirmation_lapses_when_the_work_changes(bench):
    panel = bench.panel("export")
    done = []
    panel.ask(True, "Sure?", "Yes", lambda: done.append(1))
    bench.model = rp.library["decay"]
    panel.yes_button.click()
    assert (done, panel.message.value) == ([], "")
    panel.ask(True, "Sure?", "Yes", lambda: done.append(2))
    for _ in range(2):
        panel.yes_button.click()
    assert done == [2]


def test_analyse_asks_before_it_replaces_typed_equations(bench):
    upload(bench, TABLE, "start")
    enter(bench, bench.panel("model").equations, "observe y = a + eps")
    click(bench, bench.panel("start").button)
    assert "will replace your own model" in bench.panel("start").message.value
    assert bench.analysis is None
