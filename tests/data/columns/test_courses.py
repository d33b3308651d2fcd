"""What a table of doses makes a model do, against the closed form of dA/dt = -0.1 A."""

import io

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import nbrandparam as rp

DECAY = "dA/dt = -k*A \n A(0) = 0 \n observe y = A + eps \n"
KNOWN = {"k": 0.1, "eps": rp.Noise(1e-3)}


def left(amount, *ages):
    return sum(amount * np.exp(-0.1 * age) for age in ages)


def infused(rate, age):
    return rate * 10 * (1 - np.exp(-0.1 * age))


def read(text, **options):
    amount = "AMOUNT" if "AMOUNT" in text else "AMT"
    file = io.BytesIO(text.replace(" | ", "\n").encode())
    return rp.Data.read(file, "TIME", {"y": "DV"}, "ID", doses={"A": amount}, **options)


def assert_on_the_curve(data, extra=""):
    """With so little noise, only the right values reach the top of the density."""
    problem = rp.Problem(rp.Model(DECAY + extra), KNOWN, data, method="surrogate")
    top = -len(data) * np.log(1e-3 * np.sqrt(2 * np.pi))
    assert problem.loglik() == pytest.approx(top, abs=0.01)


@settings(max_examples=15, deadline=None, derandomize=True)
@given(st.integers(1, 999), st.sampled_from([24, 12, 0.3, 7.7]))
def test_a_trough_at_a_repeat_comes_before_it(hundredths, interval):
    start = hundredths / 100
    troughs = [
        f"1,{start + n * interval:.2f},.,.,.,{left(100, *interval * np.arange(1, n + 1))}"
        for n in (1, 2, 3)
    ]
    doses = f"ID,TIME,AMT,II,ADDL,DV | 1,{start},100,{interval},3,. | "
    assert_on_the_curve(read(doses + " | ".join(troughs)))


def test_a_lagged_bolus_comes_before_a_measurement_though_the_sum_rounds_up():
    assert 0.1 + 0.2 > 0.3
    assert_on_the_curve(read("ID,TIME,AMT,DV | 1,0.1,100,. | 1,0.3,.,100"), "lag(A) = 0.2")


def test_a_new_occasion_whose_time_restarts_begins_with_a_washout():
    data = read(
        f"ID,TIME,AMT,DV,OCC | 1,0,100,.,1 | 1,4.1,.,{left(100, 4.1)},1 | "
        f"1,0,50,.,2 | 1,0.98,.,{left(50, 0.98)},2"
    )
    assert set(data.subjects) == {"1"} and "washout" in data.notes[0]
    assert_on_the_curve(data)


def test_occasions_that_are_a_condition_keep_their_times_and_must_be_a_level():
    text = "ID,TIME,AMT,DV,OCC | 1,0,100,.,1 | 1,4,.,67,1 | 1,0.5,50,.,2 | 1,1,.,48,2"
    data = read(text, conditions="OCC")
    assert data.times.tolist() == [4, 1]
    with pytest.raises(rp.InputError, match="make those a level"):
        rp.Problem(rp.Model(DECAY), KNOWN, data).loglik()


def test_an_id_that_returns_with_its_time_restarted_is_another_individual():
    y = left(100, 1)
    rows = " | ".join(f"{who},0,100,. | {who},1,.,{y}" for who in (1, 2, 1))
    data = read("ID,TIME,AMT,DV | " + rows)
    assert data.subjects.tolist() == ["1", "2", "1 (2)"]
    assert_on_the_curve(data)


def test_rows_that_are_only_out_of_order_are_no_restart():
    data = read(
        f"ID,TIME,AMT,DV | 1,0,100,. | 1,5,100,. | 1,1,.,{left(100, 1)} | 1,6,.,{left(100, 6, 1)}"
    )
    assert not data.notes
    assert_on_the_curve(data)


@pytest.mark.parametrize(
    ("text", "extra"),
    [
        (
            f"ID,TIME,AMT,RATE,DV | 1,0,100,.,. | 1,1,.,.,{left(100, 1)} | 1,24,9,-2,.",
            "duration(A) = 4",
        ),
        (f"ID,TIME,AMOUNT,INFUSION RATE,DV | 1,0,100,10,. | 1,3,.,.,{infused(10, 3)}", ""),
        (f"ID,TIME,AMT,RATE,DUR,DV | 1,0,100,-2,2,. | 1,1,.,.,.,{infused(50, 1)}", ""),
        (f"#ID,TIME,AMT,DV | 1,0,100,. | 1,1,.,{left(100, 1)}", ""),
        (f"ID,TIME,AMT,II,ADDL,DV | 1,8:00,100,12:30,2,. | 1,21:00,.,.,.,{left(100, 13, 0.5)}", ""),
        (f"ID,TIME,AMT,CMT,DV | 1,0,100,0,. | 1,2,100,1,. | 1,3,.,0,{left(100, 3, 1)}", ""),
    ],
)
def test_the_ways_of_nonmem_and_monolix(text, extra):
    assert_on_the_curve(read(text), extra)


@pytest.mark.parametrize(
    "text",
    [
        "ID,TIME,AMT,DV | 1,0,100,. | 1,1,.,90 | #2,0,100,. | #2,1,.,9999",
        "REF,ID,TIME,AMT,DV | 1,1,0,100,. | 2,1,1,.,90 | #3,1,2,.,9999 | #4,1,3,100,.",
        "C,ID,TIME,AMT,DV | .,1,0,100,. | .,1,1,.,90 | C outlier,1,2,.,9999 | c,1,3,.,9999",
    ],
)
def test_commented_rows_are_left_out_with_a_note(text):
    data = read(text)
    assert data.values.ravel().tolist() == [90] and len(data.doses) == 1
    assert "commented out" in data.notes[0]


@pytest.mark.parametrize("labels", [("#1", "#2"), ("B", "C")])
def test_names_that_look_like_comments_are_kept(labels):
    text = "C,t,y\n" + "".join(f"{label},1,2\n" for label in labels)
    assert len(rp.Data.read(io.BytesIO(text.encode()), "t", "y")) == 2
