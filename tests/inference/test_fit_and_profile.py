import dataclasses

import jax
import numpy as np
import pandas as pd
import pytest
from common import LINE, StopAfter, level_problem, sample_data
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy import optimize, stats

import nbrandparam as rp

Y = np.random.default_rng(0).normal(5, 1, 100)


def text(result):
    return " ".join(repr(result).split())


def test_a_normal_mean_has_its_textbook_interval():
    fit = level_problem(Y, 4, rp.Known(1)).fit()
    assert fit.standard_errors["mu"] == pytest.approx(0.1, rel=1e-4)
    for level in (0.95, 0.5):
        half = stats.norm.ppf((1 + level) / 2) / 10
        assert fit.profile(level=level)["mu"].interval == pytest.approx(
            Y.mean() + np.array([-half, half]), abs=1e-5
        )
    assert fit.bic == pytest.approx(np.log(100) - 2 * stats.norm.logpdf(Y, Y.mean()).sum())


@settings(max_examples=25)
@given(st.integers(0, 10_000), st.integers(3, 100), st.floats(-8, 8))
def test_a_normal_sample_has_its_exact_profile_intervals(seed, n, exponent):
    y = np.random.default_rng(seed).normal(0.3, 1, n) * 10**exponent
    profiles = (
        level_problem(
            y, rp.Estimate(0, bounds=(-1e3 * 10**exponent, 1e3 * 10**exponent)), 10**exponent
        )
        .fit()
        .profile()
    )
    half = y.std() * np.sqrt(np.expm1(3.841459 / n))
    assert profiles["mu"].interval == pytest.approx(
        (y.mean() - half, y.mean() + half), abs=1e-3 * half, rel=0
    )
    ends = [
        optimize.brentq(lambda r: n * (2 * np.log(r) + r**-2 - 1) - 3.841459, *b)
        for b in ((0.01, 1), (1, 100))
    ]
    assert profiles["eps.sd"].interval == pytest.approx(y.std() * np.array(ends), rel=1e-3, abs=0)


def test_a_product_and_an_unused_parameter_are_never_identifiable():
    model = rp.Model("dy/dt = -a*b*y\ny(0) = y0\nspare = c\nobserve y = y + eps")
    population = {
        "a": 2,
        "b": rp.Estimate(0.25, bounds=(0.1, 1)),
        "y0": 10,
        "c": 1,
        "eps": rp.Noise(0.2),
    }
    data = rp.simulate(model, population, [0, 1, 2, 4], 10)
    fit = rp.Problem(model, population, data).fit()
    assert "flat in a, b, c" in text(fit)
    assert np.isnan([fit.standard_errors[name] for name in "abc"]).all()
    assert len(fit.optima) == 1
    profiles = fit.profile(fit.problem.names, derived={"rate": "a*b"})
    assert [profiles[name].verdict for name in "abc"] == ["unidentifiable"] * 3
    assert profiles["y0"].verdict == profiles["rate"].verdict == "identifiable"
    assert (profiles["b"].interval, profiles["c"].interval) == ((0.1, 1), (0.001, 1000))
    assert profiles["a"].stops == ("other bound", "other bound")
    assert "by the bound on b" in text(profiles)
    low, high = profiles["rate"].interval
    assert profiles["a"].interval == pytest.approx((low / 1, high / 0.1), rel=1e-3)

    wide = rp.Problem(model, population | {"b": 0.25}, data).fit()
    assert {p.verdict for p in wide.profile(["a", "b"]).values()} == {"unidentifiable"}
    information = wide.information()
    ratio = -wide.values["b"] / wide.values["a"]
    assert information.rank == 3
    assert sorted(information.null_directions, key=len) == [
        {"c": 1},
        pytest.approx({"a": 1, "b": ratio}),
    ]
    assert "Raising a while lowering b" in text(information)


def two_modes():
    population = {"k": rp.Estimate(1, bounds=(-5, 5)), "eps": rp.Noise(rp.Known(1))}
    model = rp.Model("observe y = k^2 + t*k + eps")
    return model, population


def test_mirror_optima_are_reported_and_the_interval_spans_both():
    fit = rp.Problem(*two_modes(), sample_data(Y)).fit(starts=[{"k": 1}, {"k": -1}, {"k": 3}])
    assert sorted(fit.optima["k"]) == pytest.approx(np.sqrt(Y.mean()) * np.array([-1, 1]))
    assert "2 distinct optima" in text(fit)
    profile = fit.profile()["k"]
    assert profile.interval == pytest.approx(
        np.sqrt(Y.mean() + 0.196) * np.array([-1, 1]), abs=1e-4
    )
    assert "several peaks" in profile.explanation


def test_a_wrong_fit_is_redone_and_said_so():
    fit = level_problem(Y, 4, 1).fit()
    wrong = dataclasses.replace(
        fit, values=dict(fit.values) | {"mu": 4.0}, loglik=fit.problem.loglik({"mu": 4})
    )
    profiles = wrong.profile()
    assert "The fit was not at the maximum" in text(profiles)
    assert profiles.fit.values["mu"] == pytest.approx(Y.mean())
    assert profiles["mu"].interval == pytest.approx(fit.profile()["mu"].interval, abs=1e-4)


def test_an_estimate_at_a_chosen_bound_is_flagged():
    fit = level_problem(Y, rp.Estimate(3, bounds=(1, 4.5)), 1).fit()
    assert fit.values["mu"] == 4.5
    assert "mu is at its bound, 4.5" in text(fit)
    assert fit.table()["note"].tolist() == ["at a bound", "error unreliable"]
    assert fit.profile()["mu"].stops == ("threshold", "bound")


def test_where_the_model_ends_before_the_profile_does_there_is_no_verdict():
    model = rp.Model("observe y = 5 + 1e-3*log(3 - k) + eps")
    fit = rp.Problem(
        model, {"k": rp.Estimate(1, bounds=(0.5, 9)), "eps": rp.Noise(1)}, sample_data(Y)
    ).fit()
    profile = fit.profile("k")["k"]
    assert (profile.verdict, profile.stops[1], profile.interval) == (
        "undetermined",
        "failed",
        (0.5, 9),
    )
    assert np.isfinite(profile.loglik).all()


def test_an_unbounded_likelihood_is_not_passed_off_as_a_fit():
    fit = level_problem([2.0, 2.0, 2.0]).fit()
    assert not fit.converged
    assert "has no maximum" in text(fit)
    assert {p.verdict for p in fit.profile().values()} == {"undetermined"}


def test_a_start_outside_the_gammas_support_recovers():
    model = rp.Model("observe y = k")
    y = stats.pearson3.rvs(1.0, 5, 1, 300, random_state=0)
    problem = rp.Problem(model, {"k": rp.ShiftedGamma(9, 0.5, 1.5)}, sample_data(y))
    assert problem.loglik() == -np.inf
    expected = optimize.minimize(
        lambda p: -stats.pearson3.logpdf(y, p[2], p[0], p[1]).sum(),
        [5, 1, 0.5],
        method="Nelder-Mead",
    )
    assert list(problem.fit(starts=1).values.values()) == pytest.approx(expected.x, abs=1e-3)


def test_a_different_time_in_every_row_gives_least_squares():
    times = np.linspace(0, 5, 200)
    y = 2 - 0.5 * times + np.random.default_rng(0).normal(0, 0.3, 200)
    fit = rp.Problem(LINE, {"a": 1, "b": 0, "eps": rp.Noise(1)}, sample_data(y, times)).fit()
    line = stats.linregress(times, y)
    assert (fit.values["a"], fit.values["b"]) == pytest.approx((line.intercept, line.slope))
    assert fit.standard_errors["b"] == pytest.approx(line.stderr * np.sqrt(198 / 200), rel=1e-4)

    derived = {"late": rp.Predicted("y", 30), "same": lambda v: v["a"] + 30 * v["b"]}
    leverage = 1 / 200 + (30 - times.mean()) ** 2 / (200 * times.var())
    half = fit.values["eps.sd"] * np.sqrt(200 * leverage * np.expm1(3.841459 / 200))
    for profile in fit.profile(derived=derived).values():
        centre = line.intercept + 30 * line.slope
        assert profile.interval == pytest.approx((centre - half, centre + half), abs=2e-3 * half)


def test_a_derived_quantity_of_one_estimate_has_its_interval_mapped(logistic_fit):
    derived = {"doubling": "3*log(2)/lambda.mean", "twice": "2*r0.sd"}
    profiles = logistic_fit.profile(["lambda.mean", "r0.sd"], derived=derived)
    expected = 3 * np.log(2) / np.array(profiles["lambda.mean"].interval[::-1])
    assert profiles["doubling"].interval == pytest.approx(expected, rel=1e-4)
    assert profiles["twice"].interval == pytest.approx(
        2 * np.array(profiles["r0.sd"].interval), rel=2e-3
    )
    assert profiles["twice"].verdict == profiles["r0.sd"].verdict == "one-sided"


@pytest.mark.slow
def test_three_correlations_stay_possible():
    model = rp.Model("observe u = a + e1\nobserve v = b + e2\nobserve w = c + e3")
    given = dict.fromkeys("abc", rp.Normal(5, 1)) | dict.fromkeys(
        ["e1", "e2", "e3"], rp.Noise(rp.Known(1))
    )
    population = rp.Population(given, {("a", "b"): 0.6, ("a", "c"): 0.6, ("b", "c"): -0.2})
    data = rp.simulate(model, population, [0], 60)
    fit = rp.Problem(model, population, data, density="normal").fit()
    # The exact answer is the sample covariance less the noise, without its negative eigenvalues.
    sizes, axes = np.linalg.eigh(np.cov(data.values.T, bias=True))
    best = stats.multivariate_normal(data.values.mean(axis=0), axes * sizes.clip(1) @ axes.T)
    assert sizes[0] < 1
    assert fit.loglik == pytest.approx(best.logpdf(data.values).sum(), abs=0.01)
    assert "undetermined" not in {p.verdict for p in fit.profile().values()}


def test_new_data_values_bounds_and_known_flags_compile_nothing(logistic_fit):
    logistic_fit.profile()
    logistic_fit.problem.loglik()
    events = []

    def listener(name, *_, **__):
        events.append(name)

    jax.monitoring.register_event_duration_secs_listener(listener)
    try:
        problem = rp.examples.logistic(n=14, seed=3, times=[0, 1, 3, 5, 9, 11, 12, 13, 20])
        population = dict(problem.population) | {
            "eps": rp.Noise(rp.Known(3)),
            "R": rp.Normal(rp.Estimate(250, (100, 900)), 9),
        }
        problem = rp.Problem(rp.Model(problem.model.text + " # again"), population, problem.data)
        fit = problem.fit(starts=7)
        fit.profile()
        fit.predict(np.linspace(0, 30, 200))
        problem.loglik({"R.sd": 2})
        assert events == []
        jax.jit(lambda x: x + 1)(1)
        assert events  # The listener does hear a compilation.
    finally:
        jax.monitoring.unregister_event_duration_listener(listener)


def test_results_are_reproducible_and_immutable(logistic_fit):
    assert logistic_fit.problem.fit().values == logistic_fit.values
    with pytest.raises(TypeError):
        logistic_fit.values["R.mean"] = 1
    with pytest.raises(AttributeError):
        logistic_fit.loglik = 0


def test_cancelled_work_is_kept_and_marked(logistic_fit):
    fit = logistic_fit.problem.fit(progress=StopAfter(2))
    assert not fit.converged
    assert "stopped early" in text(fit)
    profiles = logistic_fit.profile(progress=StopAfter(12))
    assert {p.verdict for p in profiles.values()} == {"undetermined"}
    assert len(profiles["r0.mean"].grid) > 1


def line_fit(intercept, slope, a=1):
    """Fit data whose least-squares line is exactly the one given."""
    times, noise = np.repeat(np.arange(5.0), 8), np.random.default_rng(1).normal(size=40)
    noise -= np.polyval(np.polyfit(times, noise, 1), times)
    data = sample_data(intercept + slope * times + noise, times)
    return rp.Problem(LINE, {"a": a, "b": 1, "eps": rp.Noise(1)}, data).fit()


@pytest.mark.parametrize("slope", [0.5, 0.22, 0.05, 0.003])
def test_a_reciprocal_is_followed_across_orders_of_magnitude(slope):
    profiles = line_fit(3, slope).profile("b", derived={"time": "1/b"})
    assert profiles["time"].interval == pytest.approx(
        1 / np.array(profiles["b"].interval[::-1]), rel=5e-3
    )
    assert profiles["time"].verdict == profiles["b"].verdict
    assert "peaks" not in profiles["time"].explanation


def test_a_derived_interval_spans_mirror_optima():
    fit = rp.Problem(*two_modes(), sample_data(Y)).fit(starts=[{"k": 1}, {"k": -1}])
    end = 2 * np.sqrt(Y.mean() + 0.196)
    assert fit.profile(derived={"twice": "2*k"})["twice"].interval == pytest.approx(
        (-end, end), abs=1e-3
    )


def test_a_default_bound_that_keeps_the_sign_is_pointed_out_wherever_it_matters():
    fit = line_fit(0.05, 1)
    profiles, free = fit.profile(), line_fit(0.05, 1, a=0)
    assert profiles["b"].interval[1] < free.profile("b")["b"].interval[1] - 0.05
    assert profiles["b"].limited_by == ((), ("a",))
    assert "a reaches its default bound near 0" in text(profiles)
    assert "a reaches its bound" in text(fit.sample("adaptive-metropolis", draws=3000))
    assert free.problem.replace(population=free.population).bounds["a"] == free.problem.bounds["a"]


def test_mixture_labels_keep_their_order_with_weights_by_group():
    y = np.random.default_rng(0).normal(np.tile([1, 4, 4, 1, 1, 4], 30), 0.5)
    frame = {"t": 0 * y, "y": y, "g": np.tile(list("AAABBB"), 30)}
    mixture = rp.Mixture([rp.Normal(2, 0.5), rp.Normal(3, 0.5)], [rp.Estimate(0.5, by="g"), 0.5])
    fit = rp.Problem(
        rp.Model("observe y = k"),
        {"k": mixture},
        rp.Data(frame, "t", "y", conditions="g"),
        density="normal",
    ).fit()
    assert [fit.values[f"k[0].weight[g={g}]"] for g in "AB"] == pytest.approx(
        [1 / 3, 2 / 3], abs=0.01
    )
    assert fit.profile("k[0].mean")["k[0].mean"].interval[1] < 1.3


def test_an_optimum_that_is_always_beaten_leaves_each_name_undetermined(monkeypatch):
    fit = level_problem(np.linspace(3, 7, 20)).fit()
    monkeypatch.setattr("nbrandparam.inference.profile.run.refit", lambda same, *_: same)
    low = dataclasses.replace(fit, loglik=fit.loglik - 3)
    assert [own.verdict for own in low.profile().values()] == ["undetermined"] * 2
    # A small gain that no refit confirms is the integral's error.
    low = dataclasses.replace(fit, loglik=fit.loglik - 0.5)
    assert low.profile()["mu"].interval == pytest.approx(fit.profile()["mu"].interval, rel=1e-4)


def test_rows_are_said_to_be_pooled_only_over_a_condition_that_varies():
    rows = {"t": 0.0, "y": [4.0, 5, 6, 8], "Line": "a", "Room": [1, 1, 2, 2]}
    data = rp.Data(pd.DataFrame(rows), "t", "y", conditions=["Line", "Room"])
    assert "Rows are pooled over 'Room':" in repr(level_problem([4.0, 5]).replace(data=data))
