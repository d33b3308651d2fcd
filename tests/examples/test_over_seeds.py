"""Long statistical runs. `pytest -m slow -s` prints the figures of docs/validation.md."""

import collections

import numpy as np
import pandas as pd
import pytest
from scipy import stats

import nbrandparam as rp
from nbrandparam.inference.setup import setup_of

pytestmark = pytest.mark.slow


def tally(title, count, findings):
    """Count how often each finding holds over simulated data sets."""
    held = collections.Counter()
    for seed in range(count):
        held.update({name: int(bool(true)) for name, true in findings(seed).items()})
    print(f"\n{title}:", "; ".join(f"{name} {k} of {count}" for name, k in held.items()))
    return {name: k / count for name, k in held.items()}


def test_coverage_of_the_logistic_case_study():
    problem = rp.examples.logistic()
    table = rp.study(
        problem.model, problem.population, {"times": np.arange(0, 15, 2), "n": 10}, 1000
    ).table()
    print("\n", table.to_string())
    # An interval that reaches 0 cannot miss from above, so one-sided ones may cover more.
    limit = 3 * np.sqrt(0.95 * 0.05 / 1000)
    assert (table["coverage"] > 0.95 - limit).all()
    assert (table["coverage"][table["identifiable"] > 0.9] < 0.95 + limit).all()


def test_linear_two_pool():
    def findings(seed):
        verdicts = {
            k: p.verdict for k, p in rp.examples.linear_two_pool(seed=seed).fit().profile().items()
        }
        noise = verdicts.pop("eps.sd")
        return {
            "all others identifiable": set(verdicts.values()) == {"identifiable"},
            "noise one-sided": noise == "one-sided",
        }

    assert min(tally("Linear two-pool", 40, findings).values()) > 0.5


def test_non_linear_two_pool():
    def findings(seed):
        five = rp.examples.nonlinear_two_pool(seed=seed).fit()
        one = rp.examples.nonlinear_two_pool(100, seed, times=[10]).fit()
        close = one.optima[one.optima["log-likelihood"] > one.loglik - 3]
        return {
            "rank 8 at five times": five.information().rank == 8,
            "rank 7 at one time": one.information().rank == 7,
            "several optima at one time": len(one.optima) > 1,
            "several within 3": len(close) > 1,
            "one with V21's mean or sd near 0": (one.optima[["V21.mean", "V21.sd"]] < 0.01).any(
                axis=None
            ),
        }

    assert tally("Non-linear two-pool", 20, findings)["rank 7 at one time"] > 0.5


def test_skewness():
    def findings(seed):
        problem = rp.examples.logistic("skewed", 1000, seed)
        ends = {
            d: problem.replace(density=d).fit().profile("lambda.skew")["lambda.skew"].interval
            for d in ("gamma", "normal")
        }
        found = {f"{d} excludes 0": high < 0 for d, (_, high) in ends.items()}
        return found | {"gamma covers -1.5": ends["gamma"][0] <= -1.5 <= ends["gamma"][1]}

    shares = tally("Skewness at N = 1000", 40, findings)
    assert shares["gamma excludes 0"] > 0.8 > 0.3 > shares["normal excludes 0"]


def test_two_modes():
    def findings(seed):
        values = rp.examples.logistic("bimodal", 1000, seed).fit().values
        return {
            "both means within 0.03": abs(values["lambda[0].mean"] - 0.9)
            < 0.03
            > abs(values["lambda[1].mean"] - 1.1)
        }

    assert min(tally("Bimodal growth rate at N = 1000", 40, findings).values()) > 0.8


def censored_errors(n, seed, starts):
    """Fit logistic data that are censored above 240; return each error and standard error."""
    problem = rp.examples.logistic(n=n, seed=seed)
    frame = problem.data.to_frame()
    frame = frame.assign(over=frame["radius"] > 240, radius=frame["radius"].clip(upper=240))
    data = rp.Data(frame, "time", "radius", censored={"radius": {"above": "over"}})
    population = problem.population.replace({"eps": rp.Noise(rp.Known(4))})
    table = problem.replace(population=population, data=data).fit(starts).table()
    return table["estimate"] - pd.Series(dict(problem.truth))[table.index], table["standard error"]


def test_censoring_leaves_no_bias_in_a_large_sample():
    errors, standard = censored_errors(100_000, 0, 1)
    print("\nCensored, errors in standard errors:", (errors / standard).round(1).to_dict())
    assert (errors.abs() < 3 * standard).all()


def test_censoring_leaves_the_means_unbiased_in_a_small_sample():
    """Maximum likelihood underestimates an sd in small samples, so that bias is only printed."""
    errors = pd.DataFrame([censored_errors(200, seed, 2)[0] for seed in range(200)])
    print("\nCensored, bias:", pd.DataFrame({"bias": errors.mean(), "error": errors.sem()}))
    assert stats.ttest_1samp(errors.filter(like=".mean"), 0).pvalue.min() > 0.001


def exact_logistic_loglik(values, data):
    """Integrate each time's characteristic function over the parameters, and invert it."""
    z, w = np.polynomial.hermite_e.hermegauss(28)
    z, w = np.reshape(np.meshgrid(z, z, z), (3, -1)), np.einsum("i,j,k", w, w, w).ravel()
    z, w = z[:, w > 1e-10], w[w > 1e-10] / w.sum()
    r0, rate, top = (
        values[f"{name}.mean"] + values[f"{name}.sd"] * z[i]
        for i, name in enumerate(["r0", "lambda", "R"])
    )
    total, noise = 0.0, values["eps.sd"]
    for time in np.unique(data.times):
        r = top / (1 + (top / r0 - 1) * np.exp(-rate / 3 * time))
        step = 0.3 / np.sqrt((r - r @ w) ** 2 @ w + noise**2)
        omega, y = step * (np.arange(24) + 0.5), data.values[data.times == time, 0]
        phi = np.exp(1j * np.outer(omega, r)) @ w * np.exp(-((omega * noise) ** 2) / 2)
        total += np.log((np.exp(-1j * np.outer(y, omega)) @ phi).real * step / np.pi).sum()
    return total


def test_the_posterior_is_that_of_the_exact_likelihood():
    problem = rp.examples.logistic(n=100)
    draws = pd.DataFrame({k: v.ravel() for k, v in problem.fit().sample().draws.items()})
    logs = [
        exact_logistic_loglik(one, problem.data) - problem.loglik(one)
        for one in draws.to_dict("records")
    ]
    shift = (np.average(draws, 0, np.exp(logs - np.max(logs))) - draws.mean()) / draws.std()
    print("\nExact posterior means less ours, in sds:", shift.round(3).to_dict())
    assert (shift.abs() < 0.05).all()  # The Monte Carlo error of 400 effective draws.


def test_a_noise_near_zero_is_not_handed_to_nodes_that_cannot_follow_it():
    """No rule settles here, and on each individual's own nodes a climb never converges."""
    example, seed = rp.examples.logistic(), 3465144937264460466
    data = rp.simulate(example.model, example.population, np.arange(0, 15, 2), 10, seed)
    fit = rp.Problem(example.model, example.population, data).fit(8, seed=seed)
    assert (fit.method, setup_of(fit.problem).rule.family) == ("exact", "shared")
    assert fit.loglik == pytest.approx(exact_logistic_loglik(fit.values, data), abs=0.1)
    assert np.isfinite(fit.standard_errors["r0.mean"])


def test_splitting_restores_the_two_pools_coverage():
    held = {"V21": rp.Normal(rp.Estimate(5, bounds=(np.exp(-15), np.exp(3))), rp.Known(1))}

    def covers(fit):
        # The interval holds the truth if the likelihood-ratio test does not reject it.
        null = fit.problem.replace(population=fit.problem.population.replace(held))
        starts = 16 if not null.split else 1
        return 2 * (fit.loglik - null.fit(starts).loglik) < stats.chi2.ppf(0.95, 1)

    def findings(seed):
        fit = rp.examples.nonlinear_two_pool(seed=seed).fit()
        return {
            "default covers": covers(fit),
            "warned": "dependence" in " ".join(fit.warnings),
            "split covers": covers(fit.problem.replace(split={"k21": 15}).fit([fit.values])),
        }

    found = tally("V21.sd in the non-linear two-pool", 100, findings)
    assert found["warned"] > 0.9
    assert found["split covers"] > 0.95 - 3 * np.sqrt(0.95 * 0.05 / 100)
