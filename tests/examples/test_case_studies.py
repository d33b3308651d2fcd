"""The paper's findings, on the examples' default data sets."""

import numpy as np
import pytest
from common import sample_data

import nbrandparam as rp
from nbrandparam.inference.setup import setup_of
from nbrandparam.optimise.labels import relabel


def assert_near_truth(fit, errors=4):
    for name, value in fit.problem.truth.items():
        assert abs(fit.values[name] - value) < errors * fit.standard_errors[name], name


@pytest.mark.slow
def test_one_time_leaves_the_non_linear_two_pool_model_short_of_one_rank():
    several, one = rp.examples.nonlinear_two_pool(), rp.examples.nonlinear_two_pool(100, times=[10])
    assert (several.information().rank, one.information().rank) == (8, 7)
    assert several.check().ok
    assert one.check().table()["ok"].all()
    # Along the null direction the moments change only to second order.
    (direction,) = one.information().null_directions
    size = 1e-4 / max(abs(change / one.start[name]) for name, change in direction.items())
    moved = one.predict([10], {name: one.start[name] + size * c for name, c in direction.items()})
    for moment in ("mean", "cov", "skew"):
        np.testing.assert_allclose(
            getattr(moved, moment), getattr(one.predict([10]), moment), rtol=1e-6
        )


@pytest.mark.slow
def test_figure_9s_optima_are_all_reported():
    fit = rp.examples.nonlinear_two_pool(100, times=[10]).fit()
    assert len(fit.optima) >= 3
    assert (fit.optima[["V21.mean", "V21.sd"]].min(axis=1) < 1e-3).any()
    assert fit.optima["log-likelihood"].is_monotonic_decreasing
    assert "fit.optima" in repr(fit)


@pytest.mark.slow
def test_the_linear_two_pool_model_is_identifiable_but_for_its_noise():
    fit = rp.examples.linear_two_pool().fit()
    verdicts = {name: profile.verdict for name, profile in fit.profile().items()}
    assert verdicts == dict.fromkeys(fit.values, "identifiable") | {"eps.sd": "one-sided"}
    assert fit.check().ok


@pytest.mark.slow
def test_only_the_gamma_density_finds_the_growth_rates_skewness():
    problem = rp.examples.logistic("skewed", 1000)
    found, missed = (
        p.fit().profile("lambda.skew")["lambda.skew"]
        for p in (problem, problem.replace(density="normal"))
    )
    assert found.interval[0] <= -1.5 <= found.interval[1] < 0
    assert missed.interval[1] > 0
    assert problem.check().ok


@pytest.mark.slow
def test_both_modes_of_the_growth_rate_are_recovered_in_their_declared_order():
    problem = rp.examples.logistic("bimodal", 1000)
    fit = problem.fit()
    assert_near_truth(fit)
    swapped = problem.fit(
        starts=[{"lambda[0].mean": 1.1, "lambda[1].mean": 0.9, "lambda[0].weight": 0.6}]
    )
    assert swapped.values == pytest.approx(fit.values, rel=1e-3)
    assert fit.profile("lambda[0].mean")["lambda[0].mean"].interval[1] < 1
    assert (
        rp.compare(
            {"two": fit, "one": rp.examples.logistic().replace(data=problem.data).fit()}
        ).best
        == "two"
    )


@pytest.mark.parametrize(
    ("variant", "n"),
    [("independent", 10), ("correlated", 1000), ("bimodal", 1000), ("uniform", 10)],
)
def test_the_logistic_case_studies_pass_the_check(variant, n):
    assert rp.examples.logistic(variant, n).check().ok


@pytest.mark.slow
def test_the_allee_model_fails_the_check_and_splitting_fixes_it():
    for noise in (0, 2):
        problem = rp.examples.allee(noise=noise)
        check = problem.check()
        assert not check.ok
        assert check.distance > 0.5
        assert check.remedy == {"split": {"r0": 63}}
        assert "split={'r0': 63}" in check.advice
    assert "fails its check" in " ".join(problem.fit(2).warnings)
    fit = problem.replace(**check.remedy).fit(starts=[{"r0.mean": 50, "r0.sd": 2}])
    assert_near_truth(fit)
    assert fit.warnings == ()


@pytest.mark.slow
def test_subpopulations_are_recovered_and_chains_keep_their_labels():
    model = rp.Model("observe y = a + b*t + eps")
    kinds = [{"a": rp.Normal(a, 0.5), "b": b} for a, b in ((9, 1), (3, 2), (6, 4))]
    population = rp.Population(
        {"eps": rp.Noise(rp.Known(0.3))}, subpopulations=rp.Mixture(kinds, [0.2, 0.3, 0.5])
    )
    data = rp.simulate(model, population, [0, 1, 2], 200, series=True)
    problem = rp.Problem(model, population, data)
    fit = problem.fit()
    assert problem.names[-3:] == ("b[2]", "subpopulation[0].weight", "subpopulation[1].weight")
    # The kinds are far enough apart to be sorted by their slopes, and then fitted one by one.
    y = data.values.reshape(-1, 3)
    slopes = (y[:, 2] - y[:, 0]) / 2
    kind = np.where(slopes > 3, 2, np.where(y[:, 0] > 6, 0, 1))
    for i in range(3):
        slope = slopes[kind == i].mean()
        found = fit.values[f"a[{i}].mean"], fit.values[f"b[{i}]"]
        assert found == pytest.approx((y[kind == i].mean() - slope, slope), abs=1e-3)
    assert fit.values["subpopulation[1].weight"] == pytest.approx((kind == 1).mean(), abs=1e-3)
    space = setup_of(problem).space
    rotated = {
        f"{n}[{(i + 1) % 3}]{f}": problem.start[f"{n}[{i}]{f}"]
        for i in range(3)
        for n, f in (("a", ".mean"), ("b", ""))
    }
    rotated |= {"subpopulation[0].weight": 0.5, "subpopulation[1].weight": 0.2}
    np.testing.assert_allclose(relabel(space, space.vector(rotated)), space.start)
    posterior = fit.sample(
        "adaptive-metropolis", draws=2000, warmup=2000, starts=[fit.values, rotated]
    )
    np.testing.assert_allclose(posterior.draws["b[2]"].mean(axis=1), 4, atol=0.1)


def test_an_uncertain_time_is_estimated():
    model = rp.Model("observe y = A*sin(t) + eps", time_offset="tau")
    population = {"A": 10, "eps": rp.Noise(0.3), "tau": rp.Normal(rp.Known(0), 0.1)}
    problem = rp.Problem(model, population, rp.simulate(model, population, np.arange(6), 100))
    assert_near_truth(problem.replace(truth=problem.start).fit())


@pytest.mark.slow
def test_with_30_percent_censored_estimates_are_unbiased():
    model, estimates = rp.Model("observe y = mu + eps"), []
    for seed in range(100):
        y = np.random.default_rng(seed).normal(5, 2, 400)
        frame = {"t": 0 * y, "y": np.maximum(y, 3.951), "low": y < 3.951}
        data = rp.Data(frame, "t", "y", censored={"y": {"below": "low"}})
        estimates.append(
            list(rp.Problem(model, {"mu": 4, "eps": rp.Noise(1)}, data).fit(2).values.values())
        )
    assert data.censoring.mean() == pytest.approx(-0.3, abs=0.07)
    assert (np.abs(np.mean(estimates, axis=0) - [5, 2]) < 3 * np.std(estimates, axis=0) / 10).all()


def test_the_check_notices_a_wrong_sd_that_the_cdf_gap_would_let_pass():
    # The expansion cannot see the cube, which adds 22% to the sd.
    model, data = rp.Model("observe y = k + 0.07*k^3"), sample_data(np.linspace(-2, 2, 200))
    check = rp.Problem(model, {"k": rp.Normal(0, 1)}, data).check()
    assert check.remedy == {"moments": "quadrature"}
    assert check.distance < check.table()["tolerance"][0]
    assert not check.ok
    assert "standard errors" in check.warnings[0]


def test_the_check_warns_of_negative_rates_and_of_a_wrong_model():
    model, times = rp.Model("observe y = sqrt(k) + eps"), np.repeat([0.0, 1, 2, 3], 25)
    y = 1 + np.where(times == 2, 0.5, 0) + np.random.default_rng(0).normal(0, 0.3, 100)
    check = rp.Problem(
        model, {"k": rp.Normal(1, 0.5), "eps": rp.Noise(0.2)}, sample_data(y, times)
    ).check()
    assert (check.ok, check.data_ok) == (False, False)
    for words in ("no finite value for 2.", "have a negative k"):
        assert words in " ".join(check.warnings)


@pytest.mark.parametrize("seed", [12, 20])  # Data whose normal optimum misleads the gamma.
@pytest.mark.slow
def test_a_fit_never_ends_below_its_start(seed):
    problem = rp.examples.nonlinear_two_pool(seed=seed, moments="quadrature")
    assert problem.fit(starts=1).loglik > problem.loglik(problem.start)
