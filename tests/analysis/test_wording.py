"""Numbers, units and measures in an answer, against arithmetic."""

import math
import re

import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy import integrate, linalg

import nbrandparam as rp
from nbrandparam._progress import Monitor
from nbrandparam.analysis.library.measures import MEASURES
from nbrandparam.analysis.words.numbers import precise, with_range
from nbrandparam.data.units import composed
from nbrandparam.storage.script import script


def number(text):
    return float(text.replace(",", ""))


@given(st.floats(-1e6, 1e6), st.floats(1e-3, 1e3), st.floats(0.2, 5))
def test_rounding_moves_nothing_by_much_of_the_width_or_across_the_null(value, below, skew):
    numbers = value, value - below, value + skew * below
    written = [number(text) for text in precise(numbers)]
    np.testing.assert_allclose(written, numbers, atol=0.1001 * (1 + skew) * below, rtol=0)
    for end, true in zip(written[1:], numbers[1:], strict=True):
        assert np.sign(end) == np.sign(true) or abs(true) < 1e-6 * below


def test_an_estimate_has_the_digits_that_its_interval_supports():
    assert with_range([6.2345, 5.2871, 7.3129], "day") == "6.2 days (5.3 to 7.3)"
    assert with_range([12.34, 9.21, 18.77], "%") == "12% (9 to 19%)"
    assert with_range([0.912, 0.831, 0.9991], null=1) == "0.91 (0.83 to 0.999)"


def test_units_are_composed_or_left_out():
    assert composed("1/time", {"time": "h"}) == "per hour"
    assert composed("y*time", {"time": "h", "y": ""}) == ""


def test_headings_of_days_give_the_unit_of_time():
    frame = {"Mouse": ["a", "b"], "Day 0": [1, 2], "Day 7": [2, 4]}
    assert rp.Data(frame, None, "y", "Mouse", wide="times").units == {"time": "day"}


def test_the_oral_measures_are_those_of_its_curve():
    p = {"Dose": 100.0, "CL": 3.0, "V": 30.0, "ka": 1.2}
    t = np.linspace(0, 200, 400_001)
    curve = 100 / 30 * 1.2 / 1.1 * (np.exp(-0.1 * t) - np.exp(-1.2 * t))
    found = {measure.words: measure.of(p) for measure in MEASURES["oral"]}
    expected = {
        "half-life": 50 * math.log(2) / math.log(curve[200_000] / curve[300_000]),
        "time of the peak": t[curve.argmax()],
        "peak": curve.max(),
        "exposure (AUC)": integrate.trapezoid(curve, t),
    }
    assert found == pytest.approx(expected, rel=1e-3)
    rates = linalg.eigvals([[-(3 + 5) / 30, 5 / 60], [5 / 30, -5 / 60]]).real
    terminal = MEASURES["two compartments"][0].of(p | {"Q": 5.0, "V2": 60.0})
    assert terminal == pytest.approx(-math.log(2) / rates.max())


class Watcher(Monitor):
    previews = ()

    def preview(self, result):
        self.previews += (result,)


def test_an_answer_speaks_of_its_file_in_its_words(tmp_path):
    rng, rows = np.random.default_rng(0), []
    for mouse in range(18):
        line, rate = "ab"[mouse >= 12], 0.2 * np.exp(0.15 * rng.normal())
        start = 100 * np.exp(0.2 * rng.normal())
        for day in (0, 4, 8, 12):
            rows.append((mouse, line, day, start * np.exp(rate * day) * rng.normal(1, 0.03)))
    frame = pd.DataFrame(rows, columns=["Mouse", "Line", "Day", "Volume (mm3)"])
    frame.to_excel(tmp_path / "mice.xlsx", sheet_name="Run 2", index=False)
    with (tmp_path / "mice.xlsx").open("rb") as file:
        data = rp.Data.read(file, "Day", {"y": "Volume (mm3)"}, "Mouse", where={"Line": "a"})
    answer = rp.analyse(data, "exponential", progress=(watcher := Watcher()))

    kept = frame[frame["Line"] == "a"]
    slopes = np.polyfit([0, 4, 8, 12], np.log(kept["Volume (mm3)"].to_numpy()).reshape(12, 4).T, 1)
    doubling = math.log(2) / np.exp(np.log(slopes[0]).mean())
    first = r"For a typical mouse, the doubling time of Volume was (\d\.\d) days \(95% CI"
    assert float(re.match(first, answer.summary)[1]) == pytest.approx(doubling, abs=0.1)
    for words in ("mice.xlsx, sheet 'Run 2'", "where Line is a", "came from the growth rate"):
        assert words in answer.summary
    assert answer.summary.split("\n\n")[-1].startswith("Methods.")
    assert ("eps" in repr(answer), "mm³" in repr(answer)) == (False, True)
    assert list(answer.table()) == ["estimate", "low", "high", "verdict"]
    assert "Preliminary" in watcher.previews[0]._repr_html_()
    assert "'Volume (mm3)'" in script(answer.fit.problem, {}).replace('"', "'")
    rp.save(answer, tmp_path / "a.nbrp")
    assert rp.load(tmp_path / "a.nbrp").fit.problem.data.reading == data.reading
