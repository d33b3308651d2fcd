"""GraphPad Prism's files."""

import io
import json
import zipfile

import numpy as np
import pytest
from data.sheets import read

import nbrandparam as rp
from nbrandparam.data import read_table


def pzfx(form, *subcolumns, head=""):
    def cells(values):
        marks = {True: '<d Excluded="1">{}</d>', False: "<d>{}</d>"}
        return (
            "<Subcolumn>"
            + "".join(marks["*" in v].format(v.strip("*")) for v in values)
            + "</Subcolumn>"
        )

    return (
        f'<?xml version="1.0"?>{head}<GraphPadPrismFile xmlns="http://graphpad.com/prism/Prism.htm">'
        f'<Table TableType="XY" YFormat="{form}"><Title>Growth</Title>'
        f"<XColumn><Title>Day</Title>{cells(['0', '7'])}</XColumn>"
        f"<YColumn><Title><B>Drug</B></Title>{''.join(map(cells, subcolumns))}</YColumn>"
        "</Table></GraphPadPrismFile>"
    )


def test_replicates_are_read_and_struck_out_values_are_not():
    text = pzfx("replicates", ["1,234", "9*"], ["", "3."])
    data = read(text, time="Day", outputs="Y", subject="Replicate", conditions="Data set")
    assert data.to_frame().values.tolist() == [[0, 1.234, "1", "Drug"], [7, 3, "2", "Drug"]]
    assert "excluded" in " ".join(data.notes)


def test_a_cv_becomes_an_sd():
    text = pzfx("CVN", ["50", "200"], ["10", "20"], ["3", "4"])
    data = read(text, time="Day", outputs="Mean", sd="SD", n="N")
    assert data.sd.ravel().tolist() == [5, 40] and data.n.ravel().tolist() == [3, 4]


def test_entities_and_other_tables_are_refused_by_name():
    with pytest.raises(rp.InputError, match="DOCTYPE"):
        read_table(pzfx("SD", head='<!DOCTYPE a [<!ENTITY b "c">]>').encode())
    with pytest.raises(rp.InputError, match="This file has 'Growth'"):
        read_table(pzfx("low-high", ["1", "2"]).encode())


def test_struck_out_values_of_the_newer_format():
    struck = {"cellAttributes": [{"rows": "1~2", "attributes": ["EXCLUDED"]}]}
    table = {"uid": "t", "format": "xy", "dataFormat": "y_replicates", "replicatesCount": 2}
    parts = {
        "document.json": {"sheets": {"data": ["s"]}},
        "data/sheets/s/sheet.json": {"table": table | {"xDataSet": "x", "dataSets": ["y"]}},
        "data/sets/x.json": {"title": "Day", "replicates": [{}]},
        "data/sets/y.json": {"replicate ranges": [{"range": "1", "replicate": struck}]},
    }
    with zipfile.ZipFile(file := io.BytesIO(), "w") as archive:
        archive.writestr("data/tables/t/data.csv", "0,1,2\n1,3,4\n2,5,6\n")
        for name, part in parts.items():
            archive.writestr(name, json.dumps(part))
    assert read(file.getvalue(), time="Day", outputs="Y").values.ravel().tolist() == [1, 3, 5, 2]


def test_one_project_reads_alike_in_both_formats(shared):
    old, new = (shared(f"outside/prism/demo_dataset.{end}") for end in ("pzfx", "prism"))
    sheets = read_table(old).sheets
    assert len(sheets) == 10 and sheets == read_table(new).sheets
    for sheet in sheets:
        first, second = (read_table(path, sheet=sheet).frame for path in (old, new))
        assert first.pop("Data set").tolist() == second.pop("Data set").tolist()
        np.testing.assert_allclose(first.astype(float), second.astype(float), rtol=1e-5)
