"""Tests of groups against the analyses of variance that they must reduce to."""

import math

import numpy as np
import pandas as pd
import pytest
from common import LEVEL, LINE
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy import stats

import nbrandparam as rp
from nbrandparam.data.controls import control_first
from nbrandparam.inference.few_units import spreads_p_value

PLAIN = {"mu": 4, "eps": rp.Noise(1)}


def snapshots(rows, *conditions):
    return rp.Data(rows.assign(t=rows.get("t", 0.0)), "t", "y", conditions=list(conditions))


def f_test(y, fewer, more):
    designs = [np.column_stack([np.ones(len(y)), *columns]) for columns in (fewer, more)]
    null, full = (np.linalg.lstsq(design, y)[1][0] for design in designs)
    added, left = len(more) - len(fewer), len(y) - len(more) - 1
    return stats.f.sf((null - full) / added / (full / left), added, left)


def test_each_term_of_an_unbalanced_design_has_its_f_test():
    rng = np.random.default_rng(1)
    rows = pd.DataFrame(
        {"Line": rng.choice(["KO", "WT"], 20), "Drug": rng.choice(["X", "PBS"], 20)}
    )
    a, b = 1.0 * (rows["Line"] == "KO"), 1.0 * (rows["Drug"] == "X")
    y = rows["y"] = 5 + 0.3 * a + 1.5 * a * b + rng.normal(0, 0.7, 20)
    found = (
        rp.Problem(LEVEL, PLAIN, snapshots(rows, "Line", "Drug"))
        .fit()
        .differences(["Line", "Drug"])
    )
    expected = {
        "Line": f_test(y, [b], [a, b]),
        "Drug": f_test(y, [a], [a, b]),
        "Line:Drug": f_test(y, [a, b], [a, b, a * b]),
    }
    assert dict(found.terms) == pytest.approx(expected, rel=0.01)
    assert found.p_value == pytest.approx(f_test(y, [], [a, b, a * b]), rel=0.01)
    assert found.table().index[0] == ("mu", "WT/PBS")


def cages(treated_within):
    rng = np.random.default_rng(2)
    rows = pd.DataFrame({"Cage": np.repeat(np.arange(6), 4)})
    treated = np.arange(24) % 2 if treated_within else rows["Cage"] % 2
    rows["Group"] = np.where(treated, "drug", "control")
    rows["y"] = 5 + 0.6 * treated + rng.normal(0, 1, 6)[rows["Cage"]] + rng.normal(0, 0.4, 24)
    population = rp.Population(PLAIN, levels={"Cage": {"mu": 1.0}})
    return rows, rp.Problem(LEVEL, population, snapshots(rows, "Cage", "Group")).fit()


def test_cages_are_the_units_where_cages_were_treated():
    rows, fit = cages(treated_within=False)
    means = rows.groupby(["Group", "Cage"])["y"].mean()
    expected, found = stats.ttest_ind(means["drug"], means["control"]), fit.differences("Group")
    assert found.p_value == pytest.approx(expected.pvalue, rel=0.01)
    row = found.curve().loc["drug"].iloc[0]
    interval = row["difference low"], row["difference high"]
    assert interval == pytest.approx(expected.confidence_interval(), rel=0.01)


def test_individuals_are_the_units_where_each_cage_had_both():
    rows, fit = cages(treated_within=True)
    blocks = [1.0 * (rows["Cage"] == cage) for cage in range(1, 6)]
    expected = f_test(rows["y"], blocks, [*blocks, 1.0 * (rows["Group"] == "drug")])
    assert fit.differences("Group").p_value == pytest.approx(expected, rel=0.02)


def test_a_batch_for_each_group_is_refused():
    rows = pd.DataFrame({"y": [1, 2, 3, 5.0], "Day": list("aabb"), "Group": list("xxyy")})
    population = rp.Population(PLAIN, levels={"Day": {"mu": 1.0}})
    fit = rp.Problem(LEVEL, population, snapshots(rows, "Day", "Group")).fit()
    with pytest.raises(rp.InputError, match="cannot be told apart"):
        fit.differences("Group")
    with pytest.raises(rp.InputError, match="cannot be told apart"):
        fit.differences(["Day", "Group"])


@pytest.fixture(scope="module")
def lines():
    rng = np.random.default_rng(3)
    rows = pd.DataFrame({"t": np.tile([0.0, 2, 4, 6], 8), "Group": np.repeat(["drug", "mock"], 16)})
    treated = 1.0 * (rows["Group"] == "drug")
    rows["y"] = 3 + (0.5 - 0.1 * treated) * rows["t"] + rng.normal(0, 0.2, 32)
    own = {"a": 2, "b": 1, "eps": rp.Noise(1)}
    found = rp.Problem(LINE, own, snapshots(rows, "Group")).fit().differences("Group")
    design = np.column_stack([np.ones(32), rows["t"], treated, treated * rows["t"]])
    estimates, squares = np.linalg.lstsq(design, rows["y"])[:2]
    return found, estimates, squares[0] / 28 * np.linalg.inv(design.T @ design)


def test_the_curves_have_the_intervals_of_a_regression(lines):
    found, estimates, covariance = lines
    table, at_five = found.curve([1, 5]), np.array([0, 0, 1, 5])
    row, error = table.loc["drug", 5], np.sqrt(at_five @ covariance @ at_five)
    expected = stats.t.interval(0.95, 28, at_five @ estimates, error)
    assert (row["difference low"], row["difference high"]) == pytest.approx(expected, rel=2e-3)
    assert row["ratio"] == pytest.approx(row["estimate"] / table.loc[("mock", 5), "estimate"])
    assert row["ratio low"] < row["ratio"] < row["ratio high"] < 1
    assert table.loc["mock", "ratio"].isna().all()


def test_the_change_of_logarithms_is_a_ratio_of_what_they_stand_for(lines):
    found, estimates, covariance = lines
    row, error = found.change(log_base=10).loc["drug"], 6 * math.sqrt(covariance[3, 3])
    expected = np.array(stats.t.interval(0.95, 28, 6 * estimates[3], error))
    np.testing.assert_allclose(row[["ratio low", "ratio high"]], 10**expected, rtol=2e-3)
    p_value = 2 * stats.t.sf(abs(6 * estimates[3]) / error, 28)
    assert row["difference p-value"] == pytest.approx(p_value, rel=0.01)


def test_unequal_spreads_are_tested_beside_unequal_means():
    rng = np.random.default_rng(4)
    first, second = rng.normal(5, 0.5, 12), rng.normal(9, 1.2, 12)
    rows = pd.DataFrame({"y": [*first, *second], "Group": np.repeat(["a", "b"], 12)})
    own = {"mu": rp.Normal(4, 1), "eps": rp.Noise(rp.Known(0))}
    fit = rp.Problem(LEVEL, own, snapshots(rows, "Group")).fit()
    found = fit.differences("Group", spreads=True)
    assert found.p_value == pytest.approx(stats.bartlett(first, second).pvalue, rel=0.03)
    assert found.table().loc[("mu.sd", "b"), "ratio"] == pytest.approx(
        second.std() / first.std(), rel=1e-3
    )


@settings(max_examples=10)
@given(st.lists(st.integers(3, 12), min_size=2, max_size=4), st.integers(1, 2))
def test_the_p_value_of_spreads_is_uniform_for_normal_samples(sizes, spreads):
    rng, count = np.random.default_rng(0), np.array(sizes)
    squares = rng.chisquare(count - 1, (1000, spreads, len(sizes)))
    pooled = count.sum() * np.log(squares.sum(axis=-1) / count.sum())
    statistics = (pooled - np.log(squares / count) @ count).sum(axis=1)
    p_values = [spreads_p_value(statistic, sizes, spreads) for statistic in statistics]
    assert stats.kstest(p_values, "uniform").pvalue > 1e-3


@pytest.mark.parametrize(
    "groups",
    [
        ["PBS", "Anti-PD1"],
        ["Vehicle control", "Drug X"],
        ["0 mg/kg", "0.5 mg/kg", "10 mg/kg"],
        ["nonchilled", "chilled"],
        ["Negative control", "Drug + PBS", "Positive control"],
        ["Dose 0", "Dose 10"],
        [0.0, -1.0, 3.0],
    ],
)
def test_the_control_is_recognised(groups):
    assert control_first(groups[::-1])[0] == groups[0]
