"""Doses and SBML in the Workbench, in saved files and in scripts."""

import pandas as pd
import pytest
from common import enter, upload

import nbrandparam as rp
from nbrandparam.storage.script import script
from nbrandparam.widgets.data_forms.design_form import read_doses
from nbrandparam.widgets.model_forms.typeset import typeset
from nbrandparam.widgets.parts.upload import File

ORAL = "gut -> blood; ka*gut\nblood -> ; k*blood\ngut(0) = 0\nblood(0) = 0\nobserve y = blood + eps"
TABLE = """\
ID,TIME,AMT,CMT,DVID,DV
1,0,10,1,.,.
1,1,.,.,1,4
1,1,.,.,2,70
2,0,5,2,.,.
2,2,.,.,1,2
"""


def test_a_dosing_table_is_mapped_without_a_choice_and_its_script_reads_the_same(bench):
    enter(bench, bench.panel("model").equations, ORAL)
    upload(bench, TABLE)
    assert bench.data.values[:, 0].tolist() == [4, 2]
    assert bench.data.doses["state"].tolist() == ["gut", "blood"]
    names = {}
    exec(script(bench.problem, {}), names)
    pd.testing.assert_frame_equal(names["data"].doses, bench.data.doses)
    enter(bench, bench.panel("data").mapper.dosing.codes["y"], "2")
    assert bench.data.values[:, 0].tolist() == [70]


def test_simulated_doses_reach_the_data_and_the_script(bench):
    enter(bench, bench.panel("model").equations, ORAL)
    panel = bench.panel("data")
    panel.design.doses.value = (
        "gut: amount = 9, interval = 4, additional = 2; blood: time = 1, amount = 3"
    )
    panel.simulate_button.click()
    assert bench.wait(300)
    assert bench.data.doses["amount"].tolist() == [9, 3]
    names = {}
    exec(script(bench.problem, {}), names)
    assert (names["data"].values == bench.data.values).all()
    with pytest.raises(rp.InputError, match="Expected doses like"):
        read_doses("100")


def test_an_sbml_file_opens_with_its_values_and_keeps_what_was_typed(bench, shared):
    panel = bench.panel("model")
    enter(bench, panel.equations, "observe mine = a")
    enter(
        bench,
        panel.sbml,
        File(shared("outside/sbml/00003/00003-sbml-l3v2.xml").read_bytes(), "a.xml"),
    )
    assert bench.model.outputs == ("S1",)
    assert dict(bench.population) == {"k1": rp.Constant(rp.Known(1)), "eps": rp.Noise(1)}
    assert "# observe mine = a" in panel.equations.value
    enter(bench, panel.equations, panel.equations.value.replace("k1 = 1", "k1 = 2"))
    assert bench.population["k1"] == rp.Constant(rp.Known(2))


def test_every_statement_is_typeset_without_markup():
    text = "2 A <-> ; mass_action(f, r)\nA(on) = steady(1)\nlag(A) = (a < b)*c\nwhen t > 1: A = 0"
    found = typeset(text)
    assert not {"<", ">"} & set(found)
    assert all(part in found for part in (r"\rightleftharpoons", "steady", "lag", r"\leftarrow"))
