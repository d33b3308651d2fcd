"""Tables in NONMEM's and Monolix's layouts."""

import io
import pickle

import numpy as np
import pandas as pd
import pytest

import nbrandparam as rp

TABLE = """\
ID,TIME,AMT,RATE,EVID,MDV,CMT,II,ADDL,SS,DVID,DV,CENS,LIMIT,WT
1,0,100,0,1,1,1,12,2,0,.,.,.,.,70
1,1,.,.,0,0,.,.,.,.,1,5.5,0,.,.
1,1,.,.,0,0,.,.,.,.,2,80,0,.,.
1,20,.,.,2,1,.,.,.,.,.,.,.,.,68
1,30,.,.,0,0,.,.,.,.,1,0.5,1,0.1,.
2,0,50,25,1,1,2,24,0,1,.,.,.,.,55
2,2,.,.,0,0,.,.,.,.,1,3.0,0,.,55
2,3,.,.,0,1,.,.,.,.,1,999,0,.,55
2,40,20,0,4,1,1,.,.,.,.,.,.,.,55
2,42,.,.,0,0,.,.,.,.,2,60,0,.,55
"""
DOSES = {"depot": "AMT", "central": "AMT"}


def read(text=TABLE, **options):
    usual = {"outputs": {"conc": "DV", "effect": "DV"}, "doses": DOSES, "conditions": "WT"}
    return rp.Data.read(io.BytesIO(text.encode()), "TIME", subject="ID", **usual | options)


def assert_same(first, second):
    pd.testing.assert_frame_equal(first.to_frame(), second.to_frame())
    pd.testing.assert_frame_equal(first.doses, second.doses)
    np.testing.assert_array_equal(first.limits, second.limits)


def test_the_usual_columns_have_their_usual_meanings():
    data, nan = read(), np.nan
    assert data.times.tolist() == [1, 1, 30, 2, 42]
    np.testing.assert_array_equal(data.values.T, [[5.5, nan, 0.5, 3, nan], [nan, 80, nan, nan, 60]])
    assert (data.censoring[2, 0], data.limits[2, 0]) == (-1, 0.1)
    assert data.conditions["WT"].tolist() == [70, 70, 68, 55, 55]
    assert data.doses.to_dict("list") == {
        "subject": ["1", "2", "2"],
        "time": [0, 0, 40],
        "state": ["depot", "central", "depot"],
        "amount": [100, 50, 20],
        "rate": [0, 25, 0],
        "interval": [12, 24, 0],
        "additional": [2, 0, 0],
        "steady": [0, 1, 0],
        "reset": [False, False, True],
    }
    assert not any(note.startswith("Check") for note in data.notes)


def test_doses_survive_saving_pickling_and_a_csv(tmp_path):
    data = read()
    rp.save(data, tmp_path / "data.nbrp")
    data.to_csv(tmp_path / "data.csv")
    again = rp.Data.read(
        tmp_path / "data.csv",
        "time",
        ["conc", "effect"],
        "subject",
        conditions="WT",
        censored={"conc": "conc_censored"},
        doses={"depot": "depot_dose", "central": "central_dose"},
    )
    for other in (rp.load(tmp_path / "data.nbrp"), pickle.loads(pickle.dumps(data)), again):
        assert_same(data, other)


@pytest.mark.parametrize("options", [{"outputs": {"conc": {"DV": 1}}}, {"where": {"DVID": 1}}])
def test_choosing_one_kind_of_measurement_keeps_every_dose(options):
    data = read(**{"outputs": {"conc": "DV"}} | options)
    assert (data.values[:, 0].tolist(), len(data.doses)) == ([5.5, 0.5, 3], 3)


def test_a_filter_takes_a_subjects_doses_with_it_and_warns_if_it_takes_earlier_ones():
    assert read(where={"ID": 2}).doses["amount"].tolist() == [50, 20]
    late = read(where={"TIME": [40, 42]}, outputs={"effect": {"DV": 2}})
    assert any("leaves out doses" in note for note in late.notes)


def test_a_covariate_changes_on_a_row_without_a_measurement():
    frame = {"id": [1] * 3, "t": [0, 2, 5], "y": [0, None, 9], "u": [1, 3, 3]}
    data = rp.Data(frame, "t", "y", "id", conditions="u")
    model = rp.Model("dx/dt = a*u\nx(0) = 0\nobserve y = x + eps")
    population = {"a": 1, "eps": rp.Noise(1)}
    assert rp.Problem(model, population, data).predict([5]).mean[0, 0] == pytest.approx(11)
    with pytest.raises(rp.InputError, match="constant within a subject"):
        rp.Problem(model, population | {"a": rp.Estimate(1, by="u")}, data)


def test_without_subjects_a_dose_goes_to_everyone_under_its_conditions():
    frame = {"t": [0, 1, 1, 1], "AMT": [8, 0, 0, 0], "y": [None, 4, 4, 0], "arm": list("aaab")}
    data = rp.Data(frame, "t", "y", conditions="arm", doses={"A": "AMT"})
    model = rp.Model("dA/dt = -k*A\nA(0) = 0\nobserve y = A + eps")
    problem = rp.Problem(model, {"k": np.log(2), "eps": rp.Noise(1)}, data)
    assert problem.loglik() == pytest.approx(-1.5 * np.log(2 * np.pi))
    with pytest.raises(rp.InputError, match="Say which doses"):
        problem.predict([1])


@pytest.mark.parametrize(
    ("old", "new", "options", "message"),
    [
        ("2,40,20,0,4", "2,40,20,0,5", {}, r"EVID = 5, in line 10"),
        ("24,0,1,", "24,0,3,", {}, "line 7.*SS that is not supported"),
        ("50,25,", "50,-3,", {}, "negative RATE"),
        ("1,1,1,12,2", "1,1,1,.,2", {}, r"no interval \(II\)"),
        ("1,1,1,12,2", "1,1,3,12,2", {}, "does not say what line 2"),
        ("1,20,.,.,2,1,.", "1,20,.,.,2,1,-2", {}, "turns a compartment off"),
        ("1,1,.,.,0,0,.,.,.,.,1", "1,1,5,.,0,0,.,.,.,.,1", {}, "EVID is 0"),
        ("1,0,100", "1,.,100", {}, "needs a time"),
        ("1,0,100", "1,about 0,100", {}, "about 0"),
        ("1,0,100", "1,0,lots", {}, "lots"),
        ("0.5,1,0.1", "0.5,1,0.9", {}, "must lie beyond"),
        (",WT", ",DATE", {"conditions": None}, "'DATE' is not supported"),
        ("", "", {"doses": {"depot": "AMT"}}, "'CMT' has the values"),
        ("", "", {"outputs": {"conc": "DV"}}, "'DVID' has the values"),
    ],
)
def test_what_is_not_supported_is_refused_by_name(old, new, options, message):
    with pytest.raises(rp.InputError, match=message):
        read(TABLE.replace(old, new), **options)


def test_without_doses_a_limit_column_may_hold_the_detection_limit_itself():
    frame = {"t": [0, 1], "y": [0.5, 2], "CENS": [1, 0], "LIMIT": [0.5, 0.5]}
    data = rp.Data(frame, "t", "y", censored={"y": "CENS"})
    assert (data.censoring[:, 0].tolist(), data.limits) == ([-1, 0], None)


def test_a_column_can_be_ignored():
    data = read(TABLE.replace("24,0,1,", "24,0,99,"), ignore="SS")
    assert "steady" not in data.doses


def test_a_dose_that_is_written_on_every_row_is_not_given_again_and_again():
    frame = {"id": [1, 1, 2, 2], "t": [0, 1] * 2, "y": [1, 2, 3, 4], "Dose": [4, 4, 5, 5]}
    with pytest.raises(rp.InputError, match=r"A\(0\) = Dose"):
        rp.Data(frame, "t", "y", "id", doses={"A": "Dose"})
