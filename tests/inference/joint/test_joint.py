"""Joint profiles, against the closed forms of a straight line."""

import numpy as np
import pytest
from common import LINE, SPHEROID, StopAfter, sample_data, spheroid_population
from hypothesis import given
from hypothesis import strategies as st
from matplotlib.path import Path
from scipy import stats

import nbrandparam as rp
from nbrandparam.inference.joint.contours import outlines, slant

T = np.linspace(20, 24, 30)  # Far from 0, so the ellipse is a thin diagonal.
Y = 3 + 0.5 * T + np.random.default_rng(0).normal(0, 0.3, len(T))
X = np.column_stack([np.ones(len(T)), T])


def line_fit(sd):
    free = rp.Estimate(0, bounds=(-50, 50))
    return rp.Problem(LINE, {"a": free, "b": free, "eps": rp.Noise(sd)}, sample_data(Y, T)).fit()


@pytest.mark.parametrize("known", [True, False])
def test_the_contours_of_a_line_are_its_ellipses(known):
    joint = line_fit(rp.Known(0.3) if known else 0.3).joint_profile("a", "b")
    best, (squares,), *_ = np.linalg.lstsq(X, Y)
    assert joint.warnings == ()
    for level in (0.95, 0.5):
        (edge,) = joint.contours(level)
        chi2 = stats.chi2.ppf(level, 2)
        size = 0.3**2 * chi2 if known else squares * np.expm1(chi2 / len(T))
        white = (edge - best) @ np.linalg.cholesky(X.T @ X) / np.sqrt(size)
        np.testing.assert_allclose(np.hypot(*white.T), 1, atol=0.02)
        area = abs(white[:-1, 0] @ white[1:, 1] - white[1:, 0] @ white[:-1, 1]) / 2
        assert area == pytest.approx(np.pi, rel=0.02)
    assert "a higher a fits only with a lower b" in repr(joint)


@given(st.floats(-0.99, 0.99), st.floats(-6, 6))
def test_an_outline_slants_by_the_correlation_of_its_hill(r, power):
    x, gap = np.meshgrid(np.linspace(-3, 3, 31), np.linspace(-3, 3, 15))
    y = 10**power * (r * x + np.sqrt(1 - r**2) * gap)
    (edge,) = outlines(np.column_stack([x.ravel(), y.ravel(), -(x**2 + gap**2).ravel() / 2]), -2.1)
    assert slant(edge) == pytest.approx(r, abs=0.01)


def test_two_hills_have_two_outlines():
    x, y = np.meshgrid(np.linspace(-8, 8, 41), np.linspace(-3, 3, 9))
    points = np.column_stack([x.ravel(), y.ravel(), -((abs(x) - 4) ** 2 + y**2).ravel() / 2])
    ends = [[edge[:, 0].min(), edge[:, 0].max()] for edge in outlines(points, -1.5)]
    np.testing.assert_allclose(ends, np.add.outer([-4, 4], [-(3**0.5), 3**0.5]), atol=0.02)


def test_the_spheroids_first_size_and_noise_stand_in_for_each_other(spheroid_data, tmp_path):
    fit = rp.Problem(rp.Model(SPHEROID["closed"]), spheroid_population(), spheroid_data).fit()
    joint = fit.joint_profile("r0.sd", "eps.sd")
    assert "either can be 0, but not both" in repr(joint)
    (edge,) = joint.contours()
    for r0, eps in ((11, 0.5), (0.5, 11), (4, 4), (13, 13)):
        held = {"r0": rp.Normal(180, rp.Known(r0)), "eps": rp.Noise(rp.Known(eps))}
        there = joint.fit.problem.replace(population=spheroid_population().replace(held)).fit(4)
        inside = 2 * (joint.fit.loglik - there.loglik) < stats.chi2.ppf(0.95, 2)
        assert Path(edge).contains_point((r0, eps)) == inside == (r0 != eps)
    rp.save(joint, tmp_path / "a.nbrp")
    assert repr(rp.load(tmp_path / "a.nbrp")) == repr(joint)


def test_bad_requests_and_a_stopped_sweep_say_so():
    fit = line_fit(0.3)
    with pytest.raises(rp.InputError, match="two different"):
        fit.joint_profile("a", "a")
    with pytest.raises(rp.InputError, match=r"Did you mean 'eps\.sd'"):
        fit.joint_profile("a", "eps.s")
    stopped = fit.joint_profile("a", "b", 0.9, progress=StopAfter(2))
    assert "there is no region" in repr(stopped)
    with pytest.raises(rp.InputError, match=r"only the level 0\.9"):
        stopped.contours(0.95)
