import json
import pickle

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_array_equal

from nbrandparam import InputError
from nbrandparam.data import Data, guess_columns, read_table
from nbrandparam.data.dataset import data_from_arrays

NAN = np.nan


@pytest.fixture
def frame():
    return pd.DataFrame(
        {
            "Day": [-1, 2, -1, 2, NAN, 5],
            "R": [1.0, 3.0, 5.0, NAN, 9.0, NAN],
            "C": ["<0.1", "2", "≥100", "4", "5", "NA"],
            "Mouse": [7, 7, 8, 8, 8, 8],
            "Dose": ["0.5", "0.5", "10", "10", "10", "10"],
            "Drug": ["None", "None", "Na", "Na", "Na", "Na"],
        }
    )


@pytest.fixture
def data(frame):
    return Data(frame, "Day", {"r": "R", "c": "C"}, "Mouse", conditions=["Dose", "Drug"])


def test_attributes(data):
    assert len(data) == 4
    assert_array_equal(data.times, [-1, 2, -1, 2])
    assert_array_equal(data.values, [[1, 0.1], [3, 2], [5, 100], [NAN, 4]])
    assert_array_equal(data.censoring, np.int8([[0, -1], [0, 0], [0, 1], [0, 0]]), strict=True)
    assert data.subjects.tolist() == ["7", "7", "8", "8"]
    assert data.conditions["Dose"].tolist() == [0.5, 0.5, 10, 10]
    assert data.conditions["Drug"].tolist() == ["None", "None", "Na", "Na"]
    assert data.labels == {"time": "Day", "r": "R", "c": "C"}
    assert data.skipped == {"no measurement": 1, "no time": 1}
    assert "Skipped 1 row: no time." in repr(data)
    assert "no time" in data._repr_html_()


def test_copies_are_equal_and_frozen(data):
    names = ("censoring", "subjects", "conditions", "labels", "skipped", "notes")
    more = {name: getattr(data, name) for name in names}
    more["provenance"] = data._provenance
    rebuilt = data_from_arrays(data.times, data.values, data.outputs, **more)
    for copy in (data, rebuilt, pickle.loads(pickle.dumps(data))):
        np.testing.assert_equal(vars(copy), vars(data))
        for array in (copy.times, copy.values, copy.censoring, *copy.conditions.values()):
            assert not array.flags.writeable
        with pytest.raises(AttributeError):
            copy.times = None


def test_frame_round_trip(data):
    frame = data.to_frame()
    assert list(frame) == ["time", "r", "c", "subject", "Dose", "Drug", "c_censored"]
    again = Data(
        frame, "time", ["r", "c"], "subject", conditions=["Dose", "Drug"],
        censored={"c": "c_censored"},
    )  # fmt: skip
    pd.testing.assert_frame_equal(again.to_frame(), frame)
    frame.loc[0, "r"] = 99
    assert data.values[0, 0] == 1


def test_table(data):
    table = data.table()
    assert table.iloc[0].tolist() == [-1, "r", 2, 3, pytest.approx(8**0.5), 0]
    assert table["n"].tolist() == [2, 2, 1, 2]
    assert table["censored"].tolist() == [0, 2, 0, 0]


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ({"outputs": {"time": "R"}}, "two columns"),
        ({"conditions": {"R": "Dose"}}, "two columns"),
        ({"outputs": {"a": "R", "b": "r"}}, "more than once"),
        ({"outputs": None}, "outputs must"),
        ({"time": None}, "time must name a column"),
        ({"time": "Days"}, "Did you mean 'Day'"),
        ({"where": {"Mouse": 9}}, "The values are '7', '8'"),
        ({"where": {"Mouse": [7, 9]}}, "asks for 9"),
        ({"where": {"Mouse": 7, "Dose": 10}}, "leaves no rows.*'0.5'"),
        ({"where": "Mouse == 7"}, "must be a dict"),
        ({"censored": {"x": "C"}}, "not one of outputs"),
        ({"time_unit": "days"}, "plain numbers"),
    ],
)
def test_refusals(frame, arguments, message):
    with pytest.raises(InputError, match=message):
        Data(frame, **{"time": "Day", "outputs": "R"} | arguments)


def test_two_conditions_at_one_time_are_pointed_out(frame):
    data = Data(frame, "Dose", "R", "Mouse", conditions="Day")
    assert any("'7' has -1.0 and 2.0 at time" in note for note in data.notes)


@pytest.mark.parametrize(
    "change",
    [
        {"values": [1, 2]},
        {"times": [0, NAN]},
        {"values": [[1], [np.inf]]},
        {"censoring": [[0], [0.5]]},
        {"subjects": ["a"]},
        {"conditions": {"dose": [1, NAN]}},
    ],
)
def test_arrays_are_checked(change):
    with pytest.raises(InputError):
        data_from_arrays(**{"times": [0, 1], "values": [[1], [2]], "outputs": ["y"]} | change)


@pytest.mark.parametrize("value", [10, 10.0, "10", "10.0", [10], np.array([10])])
def test_where_compares_numbers_as_numbers(frame, value):
    data = Data(frame, "Day", "R", where={"dose": value})
    assert data.values.tolist() == [[5]]
    assert data.skipped["left out by where="] == 2


def test_where_reports_rows_it_cannot_judge():
    frame = {"t": [1, 2, 3, 4], "y": [1, 2, 3, 4], "g": ["WT", "wt", None, " WT "]}
    data = Data(frame, "t", "y", where={"g": "WT"})
    assert data.times.tolist() == [1, 4]
    assert data.skipped == {"no value in a column of where=": 1, "left out by where=": 1}
    assert "leaves out 'wt'" in data.notes[0]


def test_subjects():
    frame = {"t": [0, 0, 0], "y": [1, 2, 3], "id": ["1.1", "1.10", "1.1"], "g": list("aab")}
    assert "several rows at time 0" in Data(frame, "t", "y", "id").notes[0]
    assert Data(frame, "t", "y", ["g", "id"]).subjects.tolist() == ["a/1.1", "a/1.10", "b/1.1"]
    with pytest.raises(InputError, match="Expected a subject in row 1"):
        Data(frame | {"id": ["a", None, "b"]}, "t", "y", "id")


def test_pandas_types():
    frame = pd.DataFrame(
        {"y": pd.array([1, None, 3], "Int64"), "g": pd.Categorical(["a", "b", "a"])},
        index=pd.to_timedelta([0, 1, 25.5], unit="h").rename("t"),
    )
    data = Data(frame, "t", "y", conditions="g")
    assert data.to_frame().values.tolist() == [[0, 1, "a"], [25.5, 3, "a"]]
    for cells in ([1, True], [1, [2]], [1, np.inf]):
        with pytest.raises(InputError, match="row 1"):
            Data({"t": [0, 1], "y": cells}, "t", "y")


def test_censoring_flags_never_guess_the_side():
    frame = {"t": [0, 1, 2], "y": [1, 2, 3], "lo": [1, 0, None], "hi": [False, False, True]}
    with pytest.raises(InputError, match="which side"):
        Data(frame, "t", "y", censored={"y": "lo"})
    data = Data(frame, "t", "y", censored={"y": {"below": "lo", "above": "hi"}})
    assert data.censoring[:, 0].tolist() == [-1, 0, 1]
    words = Data(frame | {"f": ["BLQ", "", ">"]}, "t", "y", censored={"y": "f"})
    assert words.censoring[:, 0].tolist() == [-1, 0, 1]
    for cells, message in (([None, 2, 3], "has no value"), ([">1", 2, 3], "other side")):
        with pytest.raises(InputError, match=message):
            Data(frame | {"y": cells}, "t", "y", censored={"y": {"below": "lo"}})


def test_source(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    (tmp_path / "a.csv").write_text("t,y\n1,2\n")
    data = Data.read("a.csv", time="t", outputs="y", where={"t": np.array([1])})
    options = {"time": "t", "outputs": "y", "where": {"t": [1]}}
    assert json.loads(json.dumps(data._source))["options"] == options
    assert pickle.loads(pickle.dumps(data))._source["path"] == str(tmp_path / "a.csv")
    with open("a.csv", "rb") as file:
        assert read_table(file).columns == ("t", "y")
        assert Data.read(file, time="t", outputs="y")._source is None


@pytest.mark.parametrize(
    ("name", "time", "output", "subject"),
    [
        ("ConfocalData", "Day", "R", None),
        ("Orange", "age", "circumference", "Tree"),
        ("Orthodont", "age", "distance", "Subject"),
    ],
)
def test_real_samples(shared, name, time, output, subject):
    path = shared(f"data/{name}.csv")
    table = read_table(path)
    guess = guess_columns(table, ["size"])
    assert guess == {"time": time, "outputs": {"size": output}, "subject": subject}
    expected = pd.read_csv(path, converters={output: float})
    for data in (Data(table, **guess), Data.read(path, **guess)):
        assert_array_equal(data.values[:, 0], expected[output])
        assert (data.notes, data.skipped) == ((), {})
