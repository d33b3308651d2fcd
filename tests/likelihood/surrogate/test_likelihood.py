import jax.numpy as jnp
import numpy as np
import pandas as pd
import pytest
from common import LEVEL, LINE, level_problem, sample_data
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy import stats

import nbrandparam as rp
from nbrandparam.inference.setup import setup_of
from nbrandparam.likelihood.programs import evaluation_program
from nbrandparam.optimise.batching import plan_batches

PAIR = rp.Model("observe u = a + b*t + e1\nobserve v = a - b + e2")
LINKED = rp.Population(
    {"a": rp.Normal(2, 1), "b": rp.Normal(1, 0.5), "e1": rp.Noise(0.3), "e2": rp.Noise(0.6)},
    {("a", "b"): 0.4},
)


def exact_moments(times):
    """Return the mean and covariance of (u, v, u, v, ...) of one individual under LINKED."""
    design = np.array([row for t in times for row in ([1, t], [1, -1])])
    noise = np.diag([0.09, 0.36] * len(times))
    return design @ [2, 1], design @ [[1, 0.2], [0.2, 0.25]] @ design.T + noise


def ragged_frame(seed):
    rng = np.random.default_rng(seed)
    frame = pd.DataFrame({"t": rng.integers(0, 3, 24) * 1.0, "id": np.arange(24) % 6})
    frame[["u", "v"]] = np.where(rng.random((24, 2)) < 0.25, np.nan, rng.normal(2, 1, (24, 2)))
    frame.loc[frame["id"] == 0, ["u", "v"]] = 1.5  # So that every example has the same padding.
    return frame


@pytest.mark.parametrize(
    ("subject", "options"),
    [
        (None, {"density": "normal"}),
        (None, {"density": "gamma"}),
        ("id", {}),
        ("id", {"moments": "quadrature", "density": "gamma"}),
    ],
)
@settings(max_examples=15)
@given(seed=st.integers(0, 10_000))
def test_a_linear_model_has_scipys_likelihood_whatever_is_missing(subject, options, seed):
    frame, expected = ragged_frame(seed), 0
    for _, rows in frame.groupby(subject or frame.index):
        (mean, cov), y = exact_moments(rows["t"]), rows[["u", "v"]].to_numpy().ravel()
        if (seen := ~np.isnan(y)).any():
            expected += stats.multivariate_normal.logpdf(y[seen], mean[seen], cov[seen][:, seen])
    found = [
        rp.Problem(PAIR, LINKED, rp.Data(rows, "t", ["v", "u"], subject), **options).loglik()
        for rows in (frame, frame.sample(frac=1, random_state=seed))
    ]
    assert found[0] == pytest.approx(expected, abs=1e-6)
    assert found[0] == found[1]  # Row order changes nothing, not even the rounding.


@pytest.mark.parametrize("rows", [1, 2, 3, 5000])
def test_sufficient_statistics_lose_nothing(rows):
    y = np.random.default_rng(0).normal(1e6, 2, rows)
    expected = stats.norm.logpdf(y, 1e6 + 1, 3).sum()
    assert level_problem(y, 1e6 + 1, 3, density="normal").loglik() == pytest.approx(expected)


def test_a_skewed_mixture_has_scipys_likelihood():
    y = np.linspace(0, 6, 50)
    mixture = rp.Mixture([rp.ShiftedGamma(1, 0.5, -1), rp.ShiftedGamma(4, 1, 0.4)], [0.3, 0.7])
    problem = rp.Problem(rp.Model("observe y = k"), {"k": mixture}, sample_data(y))
    exact = 0.3 * stats.pearson3.pdf(y, -1, 1, 0.5) + 0.7 * stats.pearson3.pdf(y, 0.4, 4, 1)
    assert problem.loglik() == pytest.approx(np.log(exact).sum())
    assert problem.loglik({"k[0].weight": 1}) == -np.inf


def test_censored_values_enter_through_the_cdf_and_the_log_scale_has_its_jacobian():
    data = sample_data(["<0.5", "1.2", "3", ">4", "<0.5"])
    for k, exact, scale in (
        (rp.ShiftedGamma(2, 1, 0.8), stats.pearson3(0.8, 2, 1), "linear"),
        (rp.LogNormal(2, 0.7), stats.lognorm(0.7, scale=2), "log"),
    ):
        expected = 2 * exact.logcdf(0.5) + exact.logpdf([1.2, 3]).sum() + exact.logsf(4)
        problem = rp.Problem(rp.Model("observe y = k"), {"k": k}, data, scale=scale)
        assert problem.loglik() == pytest.approx(expected, abs=1e-4)


def test_several_censored_values_of_one_subject_are_an_orthant_probability():
    frame = {"t": [0, 1, 0], "u": ["<1", "2.5", "2"], "v": [">1.5", "<2", "<1"], "id": [1, 1, 2]}

    def exact(times, y, signs):
        (mean, cov), y, signs = exact_moments(times), np.array(y), np.array(signs)
        o, c = signs == 0, signs != 0
        gain = cov[c][:, o] @ np.linalg.inv(cov[o][:, o])
        middle, rest = mean[c] + gain @ (y - mean)[o], cov[c][:, c] - gain @ cov[o][:, c]
        flip = -signs[c]
        tail = stats.multivariate_normal(flip * middle, rest * np.outer(flip, flip), seed=0).cdf(
            flip * y[c]
        )
        return stats.multivariate_normal.logpdf(y[o], mean[o], cov[o][:, o]) + np.log(tail)

    expected = exact([0, 1], [1, 1.5, 2.5, 2], [-1, 1, 0, -1]) + exact([0], [2, 1], [0, -1])
    found = rp.Problem(PAIR, LINKED, rp.Data(frame, "t", ["u", "v"], "id")).loglik()
    assert found == pytest.approx(expected, abs=5e-3)


def skewed_line(**options):
    population = {"a": rp.ShiftedGamma(2, 1, 0), "b": rp.LogNormal(1, 0.2), "eps": rp.Noise(0.5)}
    return rp.Problem(LINE, population, rp.simulate(LINE, population, [0, 1, 2], 10), **options)


@pytest.mark.parametrize(
    ("make", "values"),
    [
        (skewed_line, {}),
        (skewed_line, {"b.sigma": 0, "a.skew": 0.5}),
        (lambda: skewed_line(moments="quadrature"), {"b.sigma": 0, "a.skew": 0.5}),
        (lambda: skewed_line(split={"a": 5, "b": 3}), {"b.sigma": 0}),
        (rp.examples.nonlinear_two_pool, {"eps2.sd": 0}),
        (lambda: rp.examples.logistic(n=17_001), {"R.sd": 21}),  # Differentiated in blocks.
    ],
)
def test_gradients_equal_finite_differences_through_skewness_0_and_at_sd_0(make, values):
    problem = make()
    space, width = (
        setup_of(problem).space,
        plan_batches(setup_of(problem).objective)[0],
    )
    u = space.coordinates(space.vector(values))
    batch = np.tile(u, (width, 1)), np.ones(width), space.axes, setup_of(problem).objective.data
    found = evaluation_program(setup_of(problem).objective.likelihood)(*batch)
    for i in space.free:
        step = 1e-4 * np.eye(len(u))[i]
        here, near, far = (
            setup_of(problem).objective.value(space.natural(u + k * step)) for k in range(3)
        )
        slope = (4 * near - 3 * here - far) / 2e-4  # One-sided, since a variance may be at 0.
        name = space.quantities[i].name
        assert found.gradient[0, i] == pytest.approx(slope, rel=2e-3, abs=2e-3), name
    assert found.value[0] == pytest.approx(here, abs=1e-3)


def test_known_values_in_the_middle_shift_no_names():
    population = {
        "eps": rp.Noise(2),
        "b": rp.Normal(rp.Known(3), 1),
        "a": rp.Normal(5, rp.Known(0.5)),
    }
    problem = rp.Problem(LINE, population, sample_data([4.0, 9.0], [0, 2]))
    assert problem.start == {"eps.sd": 2, "b.sd": 1, "a.mean": 5}
    expected = stats.norm.logpdf([4, 9], [1, 7], np.sqrt([4.25, 8.25])).sum()
    assert problem.loglik({"a.mean": 1}) == pytest.approx(expected)
    for values, message in (
        ({"a.men": 1}, "Did you mean 'a.mean'"),
        ({"b.mean": 1}, "known to be 3"),
        ({"b.sd": -1}, "cannot be negative"),
    ):
        with pytest.raises(rp.InputError, match=message):
            problem.loglik(values)


def test_a_variance_of_zero_names_the_time_and_output():
    population = {
        "a": rp.Normal(5, rp.Known(0)),
        "b": rp.Normal(3, 1),
        "eps": rp.Noise(rp.Known(0)),
    }
    problem = rp.Problem(LINE, population, sample_data([4.0, 9.0], [0, 2]))
    for call in (problem.loglik, problem.fit):
        with pytest.raises(rp.InputError, match="variance of 'y' is zero at time 0"):
            call()


def test_one_noise_in_two_outputs_is_pointed_out():
    model = rp.Model("observe u = a + eps\nshared = eps\nobserve v = b + shared")
    data = rp.Data({"t": [0], "u": [1], "v": [2]}, "t", ["u", "v"])
    problem = rp.Problem(model, {"a": 1, "b": 2, "eps": rp.Noise(1)}, data)
    assert "The noise 'eps' is in 'u', 'v'" in repr(problem)
    assert "The noise" not in repr(rp.examples.nonlinear_two_pool())
    with pytest.raises(rp.InputError, match="singular"):
        problem.loglik()


def test_conditions_are_inputs_and_groups():
    model = rp.Model.from_function(
        lambda t, p: p["a"] * jnp.exp(p["dose"]) + p["eps"], ["a", "dose", "eps"], ["y"]
    )
    frame = {
        "t": [0, 1, 0, 0],
        "y": [1.0, 2, 3, 4],
        "mg": [0, 1, 1, 0.5],
        "line": ["B", "A", "B", "A"],
    }
    data = rp.Data(frame, "t", "y", conditions={"dose": "mg", "line": "line"})
    problem = rp.Problem(
        model, {"a": rp.Estimate({"A": 1, "B": 2}, by="line"), "eps": rp.Noise(1)}, data
    )
    assert problem.names == ("a[line=A]", "a[line=B]", "eps.sd")
    expected = stats.norm.logpdf(frame["y"], np.array([2, 1, 2, 1]) * np.exp(frame["mg"])).sum()
    assert problem.loglik() == pytest.approx(expected)
    assert problem.predict([0], conditions={"dose": 2, "line": "B"}).mean[0, 0] == pytest.approx(
        2 * np.exp(2)
    )
    with pytest.raises(rp.InputError, match="Say which line"):
        problem.predict([0], conditions={"dose": 2})
    with pytest.raises(rp.InputError, match="no such condition"):
        rp.Problem(LEVEL, {"mu": rp.Estimate(1, by="plate"), "eps": rp.Noise(1)}, data)


@pytest.mark.slow
def test_censored_time_series_equal_integration_over_the_intercept():
    population = {"a": rp.Normal(2, 1), "b": 1, "eps": rp.Noise(0.5)}
    frame = rp.simulate(LINE, population, [0, 1, 2, 3], 12, series=True).to_frame()
    a, y = np.linspace(-6, 10, 2001)[:, None, None], frame["y"].to_numpy().reshape(12, 4)
    mean = a + np.arange(4)
    rows = np.where(y < 3.5, stats.norm.cdf(3.5, mean, 0.5), stats.norm.pdf(y, mean, 0.5))
    expected = np.log((rows.prod(axis=2) * stats.norm.pdf(a[:, 0], 2, 1)).sum(axis=0) * 0.008).sum()
    frame["y"] = ["<3.5" if value < 3.5 else repr(value) for value in frame["y"]]
    problem = rp.Problem(LINE, population, rp.Data(frame, "time", "y", "subject"))
    assert problem.loglik() == pytest.approx(expected, abs=0.02)
    assert problem.fit(2).converged


def test_pandas_objects_serve_as_dicts_and_labels_are_not_merged():
    model, population = rp.Model("observe y = dose*mu + eps"), {"mu": 1, "eps": rp.Noise(1)}
    data = rp.simulate(model, population, [0], 1, conditions=pd.DataFrame({"dose": [1, 2]}))
    assert rp.Problem(model, population, data, truth=pd.Series({"mu": 1})).truth == {"mu": 1}
    with pytest.raises(rp.InputError, match=r"'1.1', '1.10', which are the same number"):
        rp.Data({"t": [0, 0], "y": [1, 2], "g": ["1.1", "1.10"]}, "t", "y", conditions="g")
