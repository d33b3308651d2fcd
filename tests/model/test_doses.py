"""Doses, against closed forms, SciPy and NONMEM."""

import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy import integrate, linalg

import nbrandparam as rp
from nbrandparam.inference.setup import setup_of
from nbrandparam.likelihood.programs import marginals_program

ONE = """
    dA/dt = -k*A
    A(0) = 0
    lag(A) = lag
    bioavailability(A) = F
    observe y = A
"""
LINEAR = rp.Model(ONE)
STEPPED = rp.Model(ONE, atol=1e-12)  # An absolute tolerance asks for the general solver.
VALUES = {"k": 0.2, "lag": 0.7, "F": 0.6}


def mean(model, values, times, **options):
    return rp.propagate(model, values, times, **options).mean[:, 0]


def one_dose(t, k, amount, duration):
    t = np.asarray(t, float)
    if not duration:
        return amount * np.exp(-k * t.clip(0)) * (t >= 0)
    infused = t.clip(0, duration)
    return amount / duration / k * -np.expm1(-k * infused) * np.exp(-k * (t - infused).clip(0))


DOSE = st.tuples(
    st.floats(0, 30), st.floats(1, 100), st.just(0.0) | st.floats(0.1, 20), st.integers(0, 1)
)


@pytest.mark.parametrize("model", [LINEAR, STEPPED], ids=["exponential", "stepped"])
@given(st.lists(DOSE, min_size=4, max_size=4), st.floats(0.01, 2), st.floats(0, 5))
def test_any_doses_superpose(model, doses, k, lag):
    times = np.arange(1, 60, 4) + np.pi / 10
    time, amount, duration, more = map(list, zip(*doses, strict=True))
    regimen = {"time": time, "amount": amount, "duration": duration, "additional": more}
    found = mean(
        model, VALUES | {"k": k, "lag": lag}, times, doses={"A": regimen | {"interval": 7}}
    )
    expected = sum(
        one_dose(times - start - 7 * i - lag, k, 0.6 * size, length)
        for start, size, length, count in doses
        for i in range(count + 1)
    )
    np.testing.assert_allclose(found, expected, rtol=1e-5, atol=1e-8)


@pytest.mark.parametrize(("k", "lag", "duration"), [(0.2, 0, 0), (0.002, 3, 5), (0.2, 29, 40)])
def test_a_steady_state_is_the_sum_of_endless_doses(k, lag, duration):
    times = np.arange(0.5, 70, 3)
    regimen = {"amount": 10, "duration": duration, "interval": 12, "steady": 1, "additional": 1}
    found = mean(LINEAR, VALUES | {"k": k, "lag": lag}, times, doses={"A": regimen})
    earlier = 12 * np.arange(-1, 2000)[:, None]
    np.testing.assert_allclose(found, one_dose(times + earlier - lag, k, 6, duration).sum(0), 1e-5)


def test_a_saturable_steady_state_and_one_that_does_not_exist():
    model = rp.Model("A -> ; V*A/(K + A)\nA(0) = 0\nobserve y = A")
    values, level = {"V": 1.0, "K": 2.0}, 0.0
    for _ in range(300):
        run = integrate.solve_ivp(lambda t, a: -a / (2 + a), (0, 12), [level + 11], rtol=1e-10)
        level = run.y[0, -1]
    regimen = {"amount": 11, "interval": 12, "steady": 1}
    assert mean(model, values, [12], doses={"A": regimen})[0] == pytest.approx(level, rel=1e-4)
    with pytest.raises(rp.InputError, match=r"no finite value.*steady state"):
        mean(model, values, [12], doses={"A": regimen | {"amount": 13}})


def test_three_stiff_compartments_equal_scipys_exponential():
    model = rp.Model("""
        gut -> blood; mass_action(ka)
        blood <-> tissue; mass_action(k12, k21)
        blood -> ; mass_action(k)
        gut(0) = 0
        blood(0) = 0
        tissue(0) = 0
        observe y = blood
    """)
    ka, k12, k21, k = 1e6, 3.0, 0.01, 0.01
    matrix = np.array([[-ka, 0, 0], [ka, -k - k12, k21], [0, k12, -k21]])
    times = np.array([1e-6, 0.1, 10, 1e4])
    found = mean(
        model, {"ka": ka, "k12": k12, "k21": k21, "k": k}, times, doses={"gut": {"amount": 5}}
    )
    np.testing.assert_allclose(found, [5 * linalg.expm(matrix * t)[1, 0] for t in times], rtol=1e-6)


def test_nonmems_predictions_to_their_printed_digits(shared):
    model = rp.Model("""
        depot -> central; mass_action(KA)
        central -> ; mass_action(CL/V)
        depot(0) = 0
        central(0) = 0
        lag(central) = lagt
        bioavailability(central) = bioav
        rate(central) = rat2
        duration(central) = dur2
        observe cp = central/(V/1000) + eps
    """)
    path = shared("outside/dosing_events/nmtest.csv")
    inputs, doses = ["lagt", "bioav", "rat2", "dur2"], {"depot": "amt", "central": "amt"}
    data = rp.Data.read(path, "time", "cp", "id", conditions=inputs, doses=doses)
    setup = setup_of(rp.Problem(model, {"KA": 1.5, "CL": 1.1, "V": 20, "eps": rp.Noise(1)}, data))
    differ = set()
    for condition, rows in setup.groups():
        found = setup.objective.predict(setup.space.start, data.times[rows], condition).mean[:, 0]
        printed = data.values[rows, 0]
        last_digit = 10 ** (np.floor(np.log10(abs(printed) + 1e-9)) - 4)
        if (abs(found - printed) > 0.51 * last_digit).any():
            differ |= set(data.subjects[rows].astype(int))
    # Where a lag is longer than the interval, NONMEM's steady state is wrong, and often negative.
    frame = pd.read_csv(path)
    assert differ <= set(frame[(frame.ss > 0) & (frame.lagt > frame.ii)].id)
    assert min(differ) > 100
    assert len(marginals_program(setup.surrogate.structure)._by_shape) == 1


def test_a_measurement_at_the_time_of_a_dose_follows_the_order_of_the_rows():
    rows = [(0, 10, np.nan), (1, 0, 1), (1, 10, np.nan), (1, 0, 1), (2, 10, np.nan), (2, 0, 1)]
    frame = pd.DataFrame(rows, columns=["t", "AMT", "y"]).assign(id=1)
    data = rp.Data(frame, "t", "y", "id", doses={"A": "AMT"})
    model = rp.Model("dA/dt = -k*A\nA(0) = 0\nobserve y = A + eps")
    found = rp.Problem(model, {"k": np.log(2), "eps": rp.Noise(1)}, data).predict(data.times)
    np.testing.assert_allclose(found.mean[:, 0], [5, 15, 17.5], rtol=1e-7)


def test_a_reset_empties_the_states_and_ends_what_was_to_come():
    regimen = {"time": [0, 5], "amount": [10, 1], "duration": [20, 0], "reset": [False, True]}
    found = mean(LINEAR, VALUES, [4, 5.5, 9], doses={"A": regimen})
    np.testing.assert_allclose(found, [one_dose(3.3, 0.2, 6, 20), 0, one_dose(3.3, 0.2, 0.6, 0)])


@pytest.mark.parametrize(
    ("regimen", "message"),
    [
        ({"B": {"amount": 1}}, "no such state"),
        ({"A": {"amount": -1}}, "0 or more"),
        ({"A": {"amount": 1, "time": -1}}, "before the model's initial time"),
        ({"A": {"amount": 1, "additional": 2}}, "no interval"),
        ({"A": {"amount": 1, "steady": 1}}, "needs an interval"),
        ({"A": {"amount": 1, "rate": -2}}, r"duration\(A\) ="),
        ({"A": {"amount": 1, "rate": 1, "duration": 1}}, "both a rate and a duration"),
        ({"A": {"amount": [1, 2], "time": [1, 2, 3]}}, "as long as the others"),
        ({"A": {"amount": "dose"}}, "not a number or a condition"),
        ({"A": {"ammount": 1}}, "Did you mean 'amount'"),
        ({"A": "AMT"}, "must be a dict"),
    ],
)
def test_a_bad_regimen_is_refused_by_name(regimen, message):
    with pytest.raises(rp.InputError, match=message):
        rp.propagate(LINEAR, VALUES, [1], doses=regimen)
