"""The exact likelihood against closed forms and brute-force integration in SciPy."""

import jax
import jax.numpy as jnp
import numpy as np
import pytest
from common import LINE, sample_data
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy import special, stats

import nbrandparam as rp
from nbrandparam.inference.setup import setup_of
from nbrandparam.likelihood.exact.kernels import make_kernels
from nbrandparam.likelihood.exact.rules import Rule
from nbrandparam.likelihood.exact.skewed import skew_series, skewed
from nbrandparam.likelihood.numerics import log_tail

DECAY = rp.Model("observe y = A*exp(-k*t) + eps")
Z = np.linspace(-7, 7, 561)
WEIGHTS = stats.norm.pdf(Z) * (Z[1] - Z[0])


def exact(model, population, data):
    return rp.Problem(model, population, data, method="exact")


def simulated(model, population, times, n, series=False, **options):
    data = rp.simulate(model, population, times, n, series=series, **options)
    return exact(model, population, data)


def integrate(data, log_density, weights):
    """Add up each individual's log integral; `log_density(t, y)` is one row's, on a grid."""
    units = np.arange(len(data)) if data.subjects is None else data.subjects
    total = 0.0
    for unit in np.unique(units):
        rows = np.flatnonzero(units == unit)
        logs = sum(log_density(data.times[r], data.values[r], data.censoring[r]) for r in rows)
        total += special.logsumexp(logs, b=weights)
    return total


def normal_or_beyond(y, side, mean, sd):
    if side:
        return special.log_ndtr(side * (mean - y) / sd)
    return -(((y - mean) / sd) ** 2) / 2 - np.log(sd * np.sqrt(2 * np.pi))


def assert_gradient(problem, values, level=3):
    """Compare with one-sided differences, in standard errors; a variance may be at 0."""
    setup = setup_of(problem)
    space, natural = setup.space, setup.space.vector(values)
    objective = setup.rules.require(Rule(setup.rules.families[0], level), natural)
    u = space.coordinates(natural)
    found = objective.evaluate(u)
    for i in space.free:
        error = 1 / np.sqrt(found.curvature[i, i] + 1)
        near, far = (
            objective.evaluate(u + k * 1e-3 * error * np.eye(len(u))[i]).value for k in (1, 2)
        )
        slope = (4 * near - 3 * found.value - far) / 2e-3
        assert found.gradient[i] * error == pytest.approx(slope, abs=0.02), space.quantities[i].name


@settings(max_examples=12)
@given(
    series=st.booleans(),
    sds=st.tuples(*[st.sampled_from([0.0, 0.05, 0.5, 3.0])] * 2),
    noise=st.floats(0.05, 2),
    rho=st.floats(-0.9, 0.9),
)
def test_a_linear_model_has_scipys_normal_likelihood(series, sds, noise, rho):
    given = {"a": rp.Normal(1, sds[0]), "b": rp.Normal(2, sds[1]), "eps": rp.Noise(noise)}
    times = np.array([0.0, 1, 2, 4])
    problem = simulated(LINE, rp.Population(given, {("a", "b"): rho}), times, 8, series)
    design = np.column_stack([np.ones(4), times]) * sds
    cov = design @ [[1, rho], [rho, 1]] @ design.T + noise**2 * np.eye(4)
    y = problem.data.values.reshape(8, 4) if series else problem.data.values.reshape(4, 8).T
    expected = stats.multivariate_normal(1 + 2 * times, cov if series else np.diag(np.diag(cov)))
    assert problem.loglik() == pytest.approx(expected.logpdf(y).sum(), abs=1e-4 if series else 0.02)


@pytest.mark.parametrize("series", [False, True])
def test_skewed_and_uniform_parameters_in_a_mixture_with_censoring(series):
    rate = rp.Mixture([rp.ShiftedGamma(0.3, 0.08, 1.2), rp.LogNormal(1.0, 0.2)], [0.6, 0.4])
    population = {"A": rp.Uniform(10, 2), "k": rate, "eps": rp.Noise(0.4)}
    frame = rp.simulate(DECAY, population, [0, 1, 3, 6], 12, series=series).to_frame()
    frame["y"] = ["<0.6" if y < 0.6 else ">12" if y > 12 else repr(y) for y in frame["y"]]
    data = rp.Data(frame, "time", "y", "subject" if series else None)
    size = 10 + 2 * np.sqrt(3) * (2 * stats.norm.cdf(Z[:, None]) - 1)
    rates = [stats.pearson3.ppf(stats.norm.cdf(Z), 1.2, 0.3, 0.08), np.exp(0.2 * Z)]
    k, weights = np.concatenate(rates), np.outer(WEIGHTS, np.outer([0.6, 0.4], WEIGHTS).ravel())
    expected = integrate(
        data,
        lambda t, y, side: normal_or_beyond(y[0], side[0], size * np.exp(-k * t), 0.4),
        weights,
    )
    problem = exact(DECAY, population, data)
    assert {-1, 1} <= set(data.censoring.ravel())
    assert problem.loglik() == pytest.approx(expected, abs=0.03)
    assert_gradient(problem, {}, level=4)
    assert_gradient(problem, {"A.sd": 0, "eps.sd": 2, "k[1].sigma": 0}, level=4)


@pytest.mark.parametrize("series", [False, True])
def test_two_outputs_with_gaps_conditions_and_an_uncertain_time(series):
    text = "x' = -k*dose*x \n x(0) = 10 \n observe u = x*exp(e1) \n observe v = 10 - x + e2"
    model = rp.Model(text, time_offset="tau")
    population = {
        "k": rp.LogNormal(0.3, 0.4),
        "tau": rp.Normal(rp.Known(0), 0.3),
        "e1": rp.Noise(0.1),
        "e2": rp.Noise(0.3),
    }
    frame = rp.simulate(model, population, [1, 2, 4], 5, series=series, conditions={"dose": [1, 2]})
    frame = frame.to_frame()
    frame.loc[::4, "u"], frame.loc[1::4, "v"] = np.nan, np.nan
    subject = "subject" if series else None
    expected = 0.0
    for dose, rows in frame.groupby("dose"):

        def density(t, y, _, dose=dose):
            x = 10 * np.exp(-0.3 * np.exp(0.4 * Z) * dose * (t + 0.3 * Z[:, None]))
            u = normal_or_beyond(np.log(y[0]), 0, np.log(x), 0.1) - np.log(y[0])
            return np.nan_to_num(u) + np.nan_to_num(normal_or_beyond(y[1], 0, 10 - x, 0.3))

        expected += integrate(
            rp.Data(rows, "time", ["u", "v"], subject), density, np.outer(WEIGHTS, WEIGHTS)
        )
    problem = exact(
        model, population, rp.Data(frame, "time", ["u", "v"], subject, conditions="dose")
    )
    assert problem.loglik() == pytest.approx(expected, abs=0.03)
    assert_gradient(problem, {})


def test_no_noise_at_all_is_a_change_of_variables():
    population = {
        "A": rp.LogNormal(10, 0.5),
        "k": rp.LogNormal(0.2, 0.4),
        "eps": rp.Noise(rp.Known(0)),
    }
    problem = simulated(DECAY, population, [0, 3], 15, series=True)
    first, second = problem.data.values.reshape(15, 2).T
    k = np.log(first / second) / 3
    expected = stats.lognorm.logpdf(first, 0.5, scale=10) + stats.lognorm.logpdf(k, 0.4, scale=0.2)
    assert problem.loglik() == pytest.approx((expected - np.log(3 * second)).sum(), abs=0.03)
    with pytest.raises(rp.InputError, match="singular"):
        simulated(DECAY, population, [0, 3, 5], 4, series=True).loglik()


@pytest.mark.slow
def test_noise_that_is_neither_added_nor_multiplied():
    model = rp.Model("observe y = tanh(a*t + eps)")
    population = {"a": rp.Normal(0.3, 0.1), "eps": rp.Noise(0.2)}
    times = np.array([1.0, 2, 3])
    for series in (False, True):
        problem = simulated(model, population, times, 10, series)
        y = problem.data.values.reshape(10, 3) if series else problem.data.values.reshape(3, 10).T
        cov = 0.01 * np.outer(times, times) + 0.04 * np.eye(3)
        inner = stats.multivariate_normal(0.3 * times, cov if series else np.diag(np.diag(cov)))
        expected = inner.logpdf(np.arctanh(y)).sum() - np.log(1 - y**2).sum()
        assert problem.loglik() == pytest.approx(expected, abs=0.03)


def test_a_posterior_with_two_modes():
    model = rp.Model("observe y = a^2*t + eps")
    population = {"a": rp.Normal(0.4, 1), "eps": rp.Noise(0.3)}
    problem = simulated(model, population, [1, 2, 3], 12, series=True)
    z = np.linspace(-7, 7, 14001)
    weights = stats.norm.pdf(z) * 1e-3
    expected = integrate(
        problem.data, lambda t, y, _: normal_or_beyond(y[0], 0, (0.4 + z) ** 2 * t, 0.3), weights
    )
    assert problem.loglik() == pytest.approx(expected, abs=0.03)


@pytest.mark.slow
def test_five_random_parameters_in_snapshots():
    model = rp.Model("observe y = a*b*c^t*d/e")
    sigmas = dict(zip("abcde", [0.3, 0.1, 0.1, 0.2, 0.05], strict=True))
    problem = simulated(model, {k: rp.LogNormal(1, s) for k, s in sigmas.items()}, [0, 2, 4], 30)
    sigma = np.sqrt(0.1425 + 0.01 * problem.data.times**2)
    expected = stats.lognorm.logpdf(problem.data.values[:, 0], sigma).sum()
    assert problem.loglik() == pytest.approx(expected, abs=0.1)
    assert_gradient(problem, {"c.sigma": 0, "e.sigma": 0}, level=1)


@pytest.mark.slow
def test_many_rows_are_binned_without_loss():
    population = {"A": rp.LogNormal(10, 0.5), "k": 0.2, "eps": rp.Noise(rp.Known(0))}
    problem = simulated(DECAY, population, [0, 2], 20_000)
    data = problem.data
    expected = stats.lognorm.logpdf(data.values[:, 0], 0.5, scale=10 * np.exp(-0.2 * data.times))
    assert problem.loglik() == pytest.approx(expected.sum(), abs=0.1)


@pytest.mark.parametrize("series", [False, True])
@pytest.mark.parametrize(
    ("noise", "options"),
    [
        ("exp(eps)", {"method": "exact"}),
        ("exp(eps)", {"scale": "log"}),
        ("(1 + eps)", {"scale": "log"}),
        ("(1 + eps)", {"method": "surrogate"}),
    ],
)
@pytest.mark.slow
def test_a_limit_above_a_prediction_of_zero_has_probability_one(noise, options, series):
    model = rp.Model(f"observe y = A*(1 - exp(-t))*{noise}")
    population = {"A": rp.LogNormal(5, 0.2), "eps": rp.Noise(0.1)}
    frame = rp.simulate(model, population, [0, 1, 2], 8, series=series).to_frame()
    frame["y"] = [
        "<0.1" if t == 0 else repr(y) for t, y in zip(frame["time"], frame["y"], strict=True)
    ]
    whole, later = (
        rp.Problem(
            model, population, rp.Data(rows, "time", "y", "subject" if series else None), **options
        )
        for rows in (frame, frame[frame["time"] > 0])
    )
    assert whole.loglik() == pytest.approx(later.loglik(), abs=1e-3)
    if noise == "exp(eps)":
        first, second = whole.fit(2), later.fit(2)
        assert dict(first.values) == pytest.approx(dict(second.values), rel=1e-3)
        assert first.warnings == second.warnings


def test_what_cannot_be_integrated_is_refused_by_its_cause():
    model = rp.Model("observe y = tanh(a + e1) + tanh(e2) + tanh(e3)")
    population = {"a": rp.Normal(1, 0.1)} | {f"e{i}": rp.Noise(0.1) for i in (1, 2, 3)}
    with pytest.raises(rp.InputError, match="3 noises enter the outputs other than by adding"):
        simulated(model, population, [0, 1], 3, series=True).fit()
    with pytest.raises(rp.InputError, match=r"'exakt' is not a method\. Did you mean 'exact'"):
        rp.Problem(LINE, {"a": 1, "b": 1, "eps": rp.Noise(1)}, sample_data([1.0]), method="exakt")


@pytest.mark.parametrize("d", [1, 2, 3, 5])
@pytest.mark.parametrize("level", [0, 2])
def test_kernels_add_up_to_a_standard_normal(d, level):
    kernels = make_kernels(d, level)
    used, width = int(kernels.used), kernels.width
    weights, points = np.exp(kernels.log_weight[:used]).ravel(), kernels.points[:used]
    if d <= 3:
        centres = np.take_along_axis(points, kernels.stencil[:used, 0, :, None], axis=1)
    else:
        centres = points * np.sqrt(1 - width**2)
    centres = centres.reshape(-1, d)
    assert weights.sum() == pytest.approx(1)
    np.testing.assert_allclose(weights @ centres, 0, atol=1e-12)
    cov = (centres.T * weights) @ centres + width**2 * np.eye(d)
    np.testing.assert_allclose(cov, np.eye(d), atol=1e-12)


@settings(max_examples=20)
@given(st.floats(-3.5, 3.5))
def test_the_gamma_map_is_scipys_quantile_function(skew):
    z = np.linspace(-4.5, 4.5, 19)
    found = jax.jit(_map)(z, skew)
    expected = stats.pearson3.ppf(stats.norm.cdf(z), skew)
    np.testing.assert_allclose(found, expected, rtol=2e-4, atol=2e-4)


def _map(z, skew):
    return skewed(z, skew, skew_series(skew))


def test_the_normal_tail_is_right_and_smooth_everywhere():
    x = np.array([-1e9, -50, -3, 0, 3, 19.9, 20.1, 300, 1e9])
    (log, mean), (slope, bend) = jax.jvp(log_tail, (jnp.asarray(x),), (jnp.ones(len(x)),))
    np.testing.assert_allclose(log, special.log_ndtr(-x), rtol=1e-10, atol=1e-15)
    np.testing.assert_allclose(mean, np.sqrt(2 / np.pi) / special.erfcx(x / np.sqrt(2)), rtol=1e-10)
    assert (slope == -mean).all()
    assert ((bend >= 0) & (bend <= 1)).all()
