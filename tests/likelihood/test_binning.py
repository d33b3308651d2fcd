"""Binned rows, against the same sums over every row."""

import numpy as np
import pytest
from common import LEVEL, sample_data
from hypothesis import given
from hypothesis import strategies as st
from scipy import stats

import nbrandparam as rp
from nbrandparam.inference.setup import setup_of
from nbrandparam.likelihood.binning import bin_count, binned, gauss_points


@given(st.integers(0, 1000), st.integers(1, 5000), st.sampled_from([0, 2, 12]))
def test_bins_keep_three_moments_and_the_extremes_and_obey_their_bound(seed, count, digits):
    values = np.sort(np.random.default_rng(seed).lognormal(0, 1, count).round(digits))
    points, weights = gauss_points(values)
    assert len(points) < 4 * bin_count(count) + 120
    assert (points.min(), points.max()) == pytest.approx((values[0], values[-1]))
    for power in range(4):
        assert weights @ points**power == pytest.approx((values**power).sum())
    bound = count * (np.ptp(values) / (bin_count(count) - 1)) ** 4 * 5**4 / 3072
    assert abs(weights @ np.cos(5 * points) - np.cos(5 * values).sum()) <= bound + 1e-9


def test_only_large_cells_that_differ_in_one_value_are_binned():
    cell = np.repeat([0, 1, 2, 3], [5, 3000, 3000, 5])
    y = np.column_stack([cell == 2, cell < 3]) * np.arange(len(cell))[:, None] * 1.0
    found = binned(cell, y, 2000)
    assert np.bincount(found.cell, found.weight) == pytest.approx([5, 3000, 3000, 5])
    assert np.bincount(found.cell)[1] < 800
    np.testing.assert_array_equal(found.y[found.cell != 1], y[cell != 1])


def test_a_million_rows_of_a_mixture_or_a_gamma_have_scipys_likelihood():
    rng, count = np.random.default_rng(0), 1_000_000
    y = np.where(rng.random(count) < 0.1, rng.normal(4, 0.1, count), rng.normal(10, 2, count))
    kinds = rp.Mixture([rp.Normal(4, 0.1), rp.Normal(10, 2)], [0.1, 0.9])
    mixed = rp.Problem(LEVEL, {"mu": kinds, "eps": 0}, sample_data(y), density="normal")
    right = np.log(0.1 * stats.norm.pdf(y, 4, 0.1) + 0.9 * stats.norm.pdf(y, 10, 2)).sum()
    assert mixed.loglik() == pytest.approx(right, abs=0.1)
    assert (setup_of(mixed).cells.weight > 0).sum() < 3000

    shape = stats.pearson3(1.5, 10, 2)
    y = shape.rvs(count, random_state=rng)
    skewed = rp.Problem(LEVEL, {"mu": rp.ShiftedGamma(10, 2, 1.5), "eps": 0}, sample_data(y))
    assert skewed.loglik() == pytest.approx(shape.logpdf(y).sum(), abs=0.1)
