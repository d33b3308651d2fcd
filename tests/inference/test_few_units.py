"""Tests and intervals that allow for few units, against the exact ones of normal samples."""

import numpy as np
import pytest
from common import level_problem
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy import stats

from nbrandparam.inference.few_units import Units, wilks_p_value


def test_a_widened_profile_is_students_interval():
    y = np.random.default_rng(0).normal(5, 1, 6)
    fit = level_problem(y, mu=4).fit()
    plain, widened = fit.profile(), fit.profile(small_sample=True)
    student = stats.t.interval(0.95, 5, y.mean(), stats.sem(y))
    assert widened["mu"].interval == pytest.approx(student, rel=1e-3)
    assert np.ptp(plain["mu"].interval) < 0.85 * np.ptp(student)
    twice = fit.profile(derived={"twice": "2*mu"}, small_sample=True)["twice"]
    assert twice.interval == pytest.approx(2 * np.array(student), rel=5e-3)
    low, high = (y.var() * 6 / end**2 for end in widened["eps.sd"].interval[::-1])
    assert stats.chi2.cdf(high, 5) - stats.chi2.cdf(low, 5) == pytest.approx(0.95, abs=1e-3)


@settings(max_examples=12, derandomize=True, deadline=None)
@given(st.integers(1, 3), st.integers(2, 4), st.integers(3, 6))
def test_the_p_value_is_uniform_for_normal_samples(responses, groups, each):
    y = np.random.default_rng(0).standard_normal((2000, groups, each, responses))

    def log_volume(away):
        flat = away.reshape(len(away), -1, responses)
        return np.linalg.slogdet(flat.mT @ flat)[1]

    total = log_volume(y - y.mean(axis=(1, 2), keepdims=True))
    statistics = groups * each * (total - log_volume(y - y.mean(axis=2, keepdims=True)))
    units, added = Units(groups * each, groups), responses * (groups - 1)
    p_values = [wilks_p_value(statistic, added, responses, units) for statistic in statistics]
    assert stats.kstest(p_values, "uniform").pvalue > 1e-3
