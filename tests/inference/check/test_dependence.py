"""The check of how outputs depend on each other."""

import numpy as np
import pandas as pd
import pytest

import nbrandparam as rp
from nbrandparam.inference.check.dependence import scatter


def pair(second):
    model = rp.Model(f"observe u = a + e1\nobserve v = {second} + e2")
    population = {"a": rp.Normal(1, 0.3), "e1": rp.Noise(0.02), "e2": rp.Noise(0.02)}
    return model, rp.Population(population)


@pytest.mark.parametrize("density", ["normal", "gamma"])
@pytest.mark.parametrize("stretch", [0.5, 1.0, 1.2])
def test_scatter_has_its_closed_form_for_normal_outputs(density, stretch):
    prediction = rp.propagate(*pair("-2 * a"), [0], density=density)
    cov = stretch**2 * prediction.cov[0]
    y = np.random.default_rng(0).multivariate_normal(prediction.mean[0], cov, (400_000, 1))
    found = scatter(prediction._distribution, y)[0]
    expected = (3 * stretch**4 - 2 * stretch**2 + 1) / 2
    np.testing.assert_allclose([found[0, 1], found[1, 0]], expected, rtol=0.03)


@pytest.mark.parametrize("split", [None, {"a": 15}])
@pytest.mark.slow
def test_a_straight_dependence_passes(split):
    model, population = pair("-2 * a")
    data = rp.simulate(model, population, [0], n=50)
    check = rp.Problem(model, population, data, split=split).check()
    assert (check.ok, check.joint_ok, check.warnings) == (True, True, ())


@pytest.mark.slow
def test_the_two_pools_dependence_is_flagged_and_mended():
    fit = rp.examples.nonlinear_two_pool().fit()
    assert "dependence between pool1 and pool2" in " ".join(fit.warnings)
    check = fit.check()
    assert (check.ok, check.joint_ok) == (True, False)
    assert "NOT their dependence" in repr(check)
    better = fit.problem.replace(**check.remedy).fit(starts=[fit.values])
    assert better.warnings == ()
    assert better.loglik > fit.loglik


def test_outputs_that_never_share_a_row_have_no_dependence_to_miss():
    problem = rp.examples.nonlinear_two_pool()
    values, rows = problem.data.values.copy(), np.arange(len(problem.data))
    values[rows, rows % 2] = np.nan
    frame = {"time": problem.data.times, "pool1": values[:, 0], "pool2": values[:, 1]}
    data = rp.Data(pd.DataFrame(frame), time="time", outputs=["pool1", "pool2"])
    assert problem.replace(data=data).check().joint_ok
