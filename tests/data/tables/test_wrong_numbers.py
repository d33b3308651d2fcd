"""Files whose stored numbers are not what their authors saw."""

import gzip

import pytest
from data.sheets import ods, read, rows, xlsx

import nbrandparam as rp
from nbrandparam.data.tables import limits


@pytest.mark.parametrize(
    ("name", "message"),
    [
        ("div0_float", "formula failed"),
        ("div0_lo", "formula failed"),
        ("uncalc", "never calculated"),
    ],
)
def test_a_formula_without_a_result_is_an_error_in_ods(shared, name, message):
    with pytest.raises(rp.InputError, match=message):
        rp.Data.read(shared(f"inputs/formats/{name}.ods"), "t", "y")


def test_an_uncalculated_last_row_is_not_lost_in_ods():
    cells = [["t", "y"], [0, 1], [1, ('table:formula="of:=1+1"',)]]
    with pytest.raises(rp.InputError, match="never calculated"):
        read(ods(cells), time="t", outputs="y")


def test_the_day_that_excel_invented_is_an_elapsed_time_like_any_other():
    def as_hours(book):
        for cell in book.active["A"][1:]:
            cell.number_format = "h:mm"

    days = [0.5, 59, 59.5, 60, 60.5, 61]
    content = xlsx([["t", "y"], *([day, 1] for day in days)], change=as_hours)
    assert read(content, time="t", outputs="y").times.tolist() == [24 * day for day in days]


@pytest.mark.parametrize(
    ("name", "cause"), [("pdp", "byte order"), ("v32_int", "data types"), ("v32_nomode", "MODE")]
)
def test_fcs_files_that_flowio_would_misread_are_refused(shared, name, cause):
    with pytest.raises(rp.InputError, match=cause):
        rp.Data.read({0: shared(f"inputs/formats/{name}.fcs")}, outputs="FL1")


def test_gzip_is_undone_within_the_limit(monkeypatch):
    packed = gzip.compress(b"t,y\n" + b"0,1\n" * 500)
    assert rows(packed, time="t", outputs="y") == [[0, 1]] * 500
    with pytest.raises(rp.InputError, match="damaged"):
        read(packed[:-12], time="t", outputs="y")
    monkeypatch.setitem(limits.MOST, "bytes", 1000)
    with pytest.raises(rp.InputError, match="at most 1,000 bytes"):
        read(packed, time="t", outputs="y")


def test_a_files_own_eps_is_not_taken_for_the_noise(shared):
    path = shared("inputs/formats/eps.xml")
    with pytest.raises(rp.InputError, match="its own 'eps'"):
        rp.Model.from_sbml(path, observe={"y": "S + eps"})
    assert "eps_y" in rp.Model.from_sbml(path, observe={"y": "S + eps_y"}).parameters
    assert "e" in rp.Model.from_sbml(path, observe={"y": "S * eps + e"}).parameters
