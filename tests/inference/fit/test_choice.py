"""Which likelihood a fit uses, and that everything after it follows."""

import re

import numpy as np
import pytest
from common import StopAfter, sample_data
from scipy import integrate, optimize, stats
from validation.designs import DESIGNS

import nbrandparam as rp
from nbrandparam.inference.accuracy import bias, refine
from nbrandparam.inference.fit.result import accuracy_of
from nbrandparam.likelihood.exact.rules import Rule, Rules
from nbrandparam.storage.script import script

SIZE = rp.Model("observe y = A*exp(-k*t)")


def sizes(sigma, n=40, seed=0, **options):
    """Lognormal sizes without noise: on a log scale, ordinary least squares is exact."""
    population = {"A": rp.LogNormal(10, sigma), "k": 0.3}
    data = rp.simulate(SIZE, population, [0, 2, 4], n, seed)
    return rp.Problem(SIZE, {"A": rp.LogNormal(5, 2 * sigma), "k": 0.6}, data, **options)


def least_squares(data):
    line = stats.linregress(data.times, np.log(data.values[:, 0]))
    residuals = np.log(data.values[:, 0]) - line.intercept - line.slope * data.times
    return {"A.median": np.exp(line.intercept), "A.sigma": residuals.std(), "k": -line.slope}


@pytest.fixture(scope="module")
def wide():
    return sizes(0.8).fit()


def text(result):
    return " ".join(repr(result).split())


def test_a_setting_of_the_surrogate_asks_for_the_surrogate():
    assert sizes(0.1).method == "auto"
    for options in ({"moments": "taylor"}, {"density": "auto"}, {"scale": "linear"}, {"split": {}}):
        assert sizes(0.1, **options).method == "surrogate"
        assert sizes(0.1).replace(**options).method == "surrogate"
        assert sizes(0.1, method="auto", **options).replace(truth={}).method == "auto"
    assert sizes(0.8).loglik() == sizes(0.8, method="surrogate").loglik()


def test_moment_matching_is_kept_for_a_small_spread():
    fit = sizes(0.04).fit()
    assert (fit.method, fit.problem.method, fit.warnings) == ("surrogate", "surrogate", ())
    assert "Moment matching was used" in text(fit)
    assert fit.profile().fit is fit
    for name, value in least_squares(fit.problem.data).items():
        assert abs(fit.values[name] - value) < bias.MOST_SHIFT * fit.standard_errors[name]


def test_a_wide_spread_goes_on_to_the_exact_maximum(wide):
    assert (wide.method, wide.problem.method, wide.warnings) == ("exact", "exact", ())
    expected = least_squares(wide.problem.data)
    for name, value in expected.items():
        assert abs(wide.values[name] - value) < 0.1 * wide.standard_errors[name]
    assert wide.standard_errors["A.sigma"] == pytest.approx(
        expected["A.sigma"] / 240**0.5, rel=0.03
    )


@pytest.mark.slow
def test_standard_errors_are_those_of_the_likelihood_and_not_of_its_rule():
    """Near the Allee threshold the outcome is so steep that single kernels show in the slope.

    A rule may misjudge the slope by its tolerated shift. Over steps of half a standard error, that
    is twice as much in the curvature, and so as much again in its root.
    """
    starts = np.linspace(45, 57, 4001)
    ends = integrate.solve_ivp(
        lambda _, r: r * (r / 50 - 1) * (1 - r / 300), (0, 5), starts, rtol=1e-10, atol=1e-10
    ).y[:, -1]
    for seed in range(3):
        fit = rp.examples.allee(seed=seed, method="auto").fit()
        noise = stats.norm.pdf(fit.problem.data.values, ends, 2)

        def loglik(values, noise=noise):
            return np.log(noise @ stats.norm.pdf(starts, *values)).sum()

        top, steps = np.array([*fit.values.values()]), 1e-3 * np.eye(2)
        corners = [
            [
                loglik(top + a + b)
                - loglik(top + a - b)
                - loglik(top - a + b)
                + loglik(top - a - b)
                for a in steps
            ]
            for b in steps
        ]
        expected = np.diagonal(np.linalg.inv(-np.array(corners) / 4e-6)) ** 0.5
        assert [*fit.standard_errors.values()] == pytest.approx(
            expected, rel=refine.HARMLESS.shift
        ), seed


def test_profiles_and_derived_quantities_are_the_exact_ones(wide):
    sigma = least_squares(wide.problem.data)["A.sigma"]

    def above(s):
        return 120 * (np.log(s / sigma) + (sigma**2 / s**2 - 1) / 2) - stats.chi2.ppf(0.95, 1) / 2

    ends = np.array([optimize.brentq(above, *pair) for pair in ((0.1, sigma), (sigma, 9))])
    derived = {"variance": "A.sigma^2", "mean": rp.Predicted("y", 0)}
    profiles = wide.profile("A.sigma", derived=derived)
    assert profiles["A.sigma"].interval == pytest.approx(ends, abs=0.03 * np.ptp(ends))
    assert profiles["variance"].interval == pytest.approx(ends**2, abs=0.03 * np.ptp(ends**2))
    mean = wide.values["A.median"] * np.exp(wide.values["A.sigma"] ** 2 / 2)
    assert profiles["mean"].estimate == pytest.approx(mean, rel=1e-4)


def test_predictions_are_the_exact_distribution(wide):
    prediction, values = wide.predict([0, 3]), wide.values
    exact = stats.lognorm(
        values["A.sigma"], scale=values["A.median"] * np.exp(-values["k"] * np.array([0, 3]))
    )
    levels = np.array([0.025, 0.5, 0.975])
    np.testing.assert_allclose(
        prediction.quantile(levels)[..., 0], exact.ppf(levels[:, None]), rtol=1e-3
    )
    np.testing.assert_allclose(prediction.sd[:, 0], exact.std(), rtol=1e-3)
    np.testing.assert_allclose(prediction.cdf(4.0)[:, 0], exact.cdf(4.0), atol=1e-4)
    check = wide.check(n=4000)
    assert (check.ok, check.data_ok, check.warnings) == (True, True, ())
    assert wide.information().rank == 3
    assert wide.variability().shares["A"].tolist() == pytest.approx([1.0] * 41)


@pytest.mark.parametrize("method", ["nuts", "adaptive-metropolis"])
@pytest.mark.slow
def test_both_samplers_draw_from_the_exact_posterior(method, wide):
    """With flat priors the rate's posterior is symmetric about its least-squares value."""
    draws = {"nuts": 400, "adaptive-metropolis": 4000}[method]
    posterior = wide.sample(method, chains=2, draws=draws, warmup=draws // 2)
    data, k = wide.problem.data, posterior.draws["k"]
    fitted = least_squares(data)
    error = fitted["A.sigma"] / (data.times.std() * 120**0.5)
    # A flat prior on the median itself tilts the intercept by its variance, and the rate with it.
    tilt = error**2 * data.times.mean()
    assert k.mean() == pytest.approx(fitted["k"] + tilt, abs=4 * error / posterior.ess["k"] ** 0.5)
    assert k.std() == pytest.approx(error, rel=0.2)


def test_an_exact_fit_is_saved_scripted_and_goes_on(wide, tmp_path):
    rp.save(wide, tmp_path / "fit.nbrp")
    loaded = rp.load(tmp_path / "fit.nbrp")
    assert (loaded.method, repr(loaded)) == ("exact", repr(wide))
    assert loaded.problem.loglik(loaded.values) == wide.loglik
    assert loaded.profile("k")["k"].interval == wide.profile("k")["k"].interval
    bench = rp.Workbench(loaded)
    assert (bench.problem.method, bench.stale) == ("auto", ())
    names = {}
    exec(bench.code(), names)
    bench.close()
    assert names["fit"].values == wide.values
    assert "method='exact'" in script(wide.problem, {})


def test_far_ends_are_tested_even_if_the_optimum_passes(monkeypatch):
    for name in ("MOST_SHIFT", "MOST_WIDTH_CHANGE", "MOST_OFFSET"):
        monkeypatch.setattr(bias, name, 1e9)
    fit = sizes(0.8).fit()
    profiles = fit.profile()
    assert (fit.method, profiles.fit.method) == ("surrogate", "exact")
    assert "not farther out" in profiles.warnings[0]


def test_where_nothing_is_affordable_it_says_so_first_and_gives_no_verdict(monkeypatch):
    monkeypatch.setattr(refine, "AFFORDABLE", 0.0)
    fit = sizes(0.8).fit()
    assert fit.warnings[0].startswith("These results cannot be trusted")
    assert "NOT reliable" in repr(fit).split("\n")[0]
    profiles = fit.profile()
    assert profiles.warnings[0] == fit.warnings[0]
    assert {profile.verdict for profile in profiles.values()} == {"undetermined"}
    assert np.isnan(fit.variability().p_values["A.sigma"])
    fine = sizes(0.04).fit()
    assert (fine.warnings, fine.profile()["k"].verdict) == ((), "identifiable")
    assert "on data simulated from this fit it shows no bias" in text(fine)


def test_an_integral_that_does_not_settle_is_not_trusted(monkeypatch):
    monkeypatch.setattr(refine, "DEAREST", 0.0)
    fit = sizes(0.8, method="exact").fit()
    assert not accuracy_of(fit).trusted
    assert "its error could not be estimated" in fit.warnings[0]


def test_the_check_does_not_blame_the_model_for_the_approximation():
    problem = sizes(1.0, n=400, density="normal")
    fit = problem.fit()
    check = fit.check(n=2000)
    assert (check.ok, check.data_ok) == (False, True)
    assert [w for w in fit.warnings + check.warnings if "does not describe" in w] == []
    assert problem.check({"A.sigma": 1.0}, n=2000).shift > 1  # Away from the optimum too.


@pytest.mark.slow
def test_a_study_chooses_for_each_data_set():
    population = {"A": rp.LogNormal(10, 0.8), "k": 0.3}
    found = rp.study(SIZE, population, {"times": [0, 2, 4], "n": 40}, 2)
    assert set(found.records["method"]) == {"exact"}
    assert "moment matching kept in: 0 of 2" in text(found)


def test_a_fit_that_is_stopped_in_any_stage_keeps_what_it_has():
    seen = set()
    for count in range(1, 200, 4):
        fit = sizes(0.8).fit(2, progress=StopAfter(count))
        seen.add((fit.method, fit.converged))
        assert fit.converged or "stopped" in fit.warnings[0]
        if fit.converged:
            break
    assert seen >= {("surrogate", False), ("exact", False)}


@pytest.mark.parametrize("method", ["auto", "surrogate"])
def test_a_fit_never_fails_for_the_gammas_support(method):
    model = rp.Model("observe y = V0*exp(a/b*(1 - exp(-b*t)))*eps")
    truth = {
        "V0": rp.LogNormal(20, 0.3),
        "a": rp.LogNormal(0.3, 0.25),
        "b": 0.06,
        "eps": rp.Noise(rp.Known(0.1), mean=1),
    }
    data = rp.simulate(model, truth, [0, 4, 8, 12, 18, 25], 1200)
    problem = rp.Problem(model, truth, data, method=method)
    fit = problem.fit(3)
    assert np.isfinite(fit.loglik)
    if method == "surrogate":
        assert "The approximation changes the answer" in fit.warnings[0]
        return
    for name, value in problem.start.items():
        assert abs(fit.values[name] - value) < 3.5 * fit.standard_errors[name], name


@pytest.mark.parametrize(
    ("model", "bounds", "start", "slope"),
    [
        (rp.Model("observe y = a + sqrt(k)*t + eps"), (0, None), 1.0, np.sqrt),
        (rp.Model("observe y = a + k^2*t + eps"), (0, None), 1.0, np.square),
        (rp.Model("observe y = a + (1 - k)^0.3*t + eps"), (0, 1), 0.5, lambda k: (1 - k) ** 0.3),
        (
            rp.Model.from_function(
                lambda t, p: p["a"] + p["k"] ** 0.5 * t + p["eps"], ["a", "k", "eps"], "y"
            ),
            (0, None),
            1.0,
            np.sqrt,
        ),
    ],
)
def test_a_bound_with_an_infinite_or_zero_slope_traps_no_fit(model, bounds, start, slope):
    times, at_bound = np.linspace(0, 1, 20), 0
    for seed in range(30):
        y = 1 + 0.1 * times + np.random.default_rng(seed).normal(0, 0.1, 20)
        population = {"a": 1, "k": rp.Estimate(start, bounds), "eps": rp.Noise(0.1)}
        fit = rp.Problem(model, population, sample_data(y, times)).fit()
        best = max(stats.linregress(times, y).slope, 0)
        at_bound += best == 0
        residuals = y - best * times
        assert fit.loglik == pytest.approx(
            stats.norm.logpdf(residuals, residuals.mean(), residuals.std()).sum(), abs=2e-3
        ), seed
        assert slope(fit.values["k"]) == pytest.approx(best, abs=2e-3), seed
        assert fit.converged, seed
    assert at_bound


@pytest.mark.parametrize("seed", [120, 170])
@pytest.mark.slow
def test_a_noise_that_coarse_kernels_stood_in_for_comes_back(seed):
    """In these data sets, moment matching and the first rule both put the noise at 0."""
    problem = DESIGNS["decay snapshots"].problem(seed)
    fit = problem.fit()
    assert accuracy_of(fit).trusted
    assert fit.loglik >= fit.problem.loglik(problem.truth)
    assert abs(fit.values["eps.sd"] - 2) < 3 * fit.standard_errors["eps.sd"]


@pytest.mark.parametrize(
    ("own", "other", "chosen"),
    [(0.7, 0.6, "shared"), (0.7, 0.3, "adaptive"), (1.1, 0.9, "adaptive"), (3, 2, "adaptive")],
)
def test_an_unsettled_family_is_left_for_a_clear_gain_or_for_trust(own, other, chosen):
    unsettled = [
        refine.Refinement(Rule(family), 0.0, 0.0, excess * refine.TRUSTED.shift)
        for family, excess in [("adaptive", other), ("shared", own)]
    ]
    assert refine._least_bad(unsettled, "shared").rule.family == chosen


@pytest.mark.parametrize("seed", [44, 121, 137, 149])
def test_a_subject_far_below_its_first_prediction_is_found(seed):
    """Under proportional noise, a posterior is nearly level where the curve is far too high."""
    problem = DESIGNS["sparse series"].problem(seed)
    fit = problem.fit()
    assert (accuracy_of(fit).trusted, fit.warnings) == (True, ())
    assert fit.loglik >= fit.problem.loglik(problem.truth)
    # The noise is small, so each subject's two values nearly give its rate.
    first, second = problem.data.values.reshape(-1, 2).T
    rates = np.log(np.log(first / second) / 5)
    assert fit.values["k.sigma"] == pytest.approx(rates.std(), abs=0.01)


def test_the_shift_of_moment_matching_is_the_same_wherever_it_is_reported(shared):
    data = rp.Data.read(shared("data/decay_snapshots.csv"), "time", "y")
    starts = {"A": rp.LogNormal(200, 0.1), "k": rp.LogNormal(0.15, 0.9), "eps": rp.Noise(4.8)}
    problem = rp.Problem(rp.Model("observe y = A*exp(-k*t) + eps"), starts, data)
    default, matched = problem.fit(), problem.replace(method="surrogate").fit()
    words = (
        re.search(r"by about (\S+) standard", " ".join(repr(f).split())) for f in (default, matched)
    )
    first, second = (float(found[1]) for found in words)
    assert first == pytest.approx(second, abs=0.1)
    assert matched.check(n=2000).shift == pytest.approx(first, abs=0.1)


def test_a_rough_interval_crosses_a_zero_that_only_default_bounds_exclude():
    x = np.linspace(-1, 1, 20)
    noise = np.tile([1.0, -1, -1, 1], 5)  # It has no trend in x.
    data = rp.Data({"t": x + 1, "y": 0.05 * x + noise}, "t", "y")
    model = rp.Model("observe y = b*(t - 1) + eps")
    fit = rp.Problem(model, {"b": 0.5, "eps": rp.Noise(1)}, data).fit()
    error = 1 / np.sqrt(x @ x)
    shown = fit._shown_table().loc["b"]
    assert [shown["low"], shown["high"]] == pytest.approx(
        0.05 + 1.96 * error * np.array([-1, 1]), rel=1e-3
    )
    assert any("The data do not settle the sign of b" in warning for warning in fit.warnings)
    bounded = {"b": rp.Estimate(0.5, bounds=(1e-3, 10)), "eps": rp.Noise(1)}
    fit = rp.Problem(model, bounded, data).fit()
    assert fit._shown_table().loc["b", "low"] > 0
    assert not any("sign" in warning for warning in fit.warnings)


@pytest.mark.slow
def test_thousands_of_snapshots_get_no_nodes_of_their_own_where_kernels_do_not_settle(monkeypatch):
    """One draw for them all would take minutes, and a climb needs dozens."""
    case = rp.examples.logistic("bimodal", n=1)
    apart = rp.Mixture([rp.Normal(0.7, 0.05), rp.Normal(1.3, 0.05)], weights=[0.4, 0.6])
    data = rp.simulate(
        case.model, case.population.replace({"lambda": apart}), range(0, 15, 2), 1000
    )
    single = case.population.replace({"lambda": rp.Normal(1, 0.1)})

    monkeypatch.setattr(Rules, "reweighted", lambda *_: pytest.fail("Nodes were drawn."))
    fit = rp.Problem(case.model, single, data).fit(progress=False)
    assert fit.values["lambda.mean"] == pytest.approx(0.4 * 0.7 + 0.6 * 1.3, abs=0.02)
    assert fit.values["lambda.sd"] == pytest.approx(np.sqrt(0.05**2 + 0.24 * 0.6**2), abs=0.02)
    assert any("shape" in warning for warning in fit.warnings)
