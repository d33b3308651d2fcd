"""Default fits, from starts that are off by a factor of 2, against independent exact maxima."""

import functools
import itertools
import json

import numpy as np
import pytest
from common import assert_intervals

import nbrandparam as rp

ODES = {
    "theoph": "A'=-ka*A \n C'=(ka*A - CL*C)/V \n A(0) = Dose \n C(0) = 0 \n observe y = C + eps",
    "chicks": "w' = g*w*(1 - w/K) \n w(0) = w0 \n observe y = w*eps",
    "tumour_snapshots": "V' = V*(a - b*log(V/V0)) \n V(0) = V0 \n observe y = V*eps",
    "decay_snapshots": "x' = -k*x \n x(0) = A \n observe y = x + eps",
}


@pytest.fixture(scope="module")
def cases(shared):
    return json.loads(shared("exact.json").read_text())


@pytest.fixture(scope="module")
def fitted(cases, shared):
    @functools.cache
    def fit(name, form="closed", by=None):
        case = cases[name]
        factors = itertools.cycle([2, 0.5, 0.5, 2] if form == "closed" else [0.5, 2, 2])
        start = {k: v * f for (k, v), f in zip(case["values"].items(), factors, strict=False)}
        population = {
            "eps": rp.Noise(
                start.pop("eps.sd", rp.Known(0.1)), int("chicks" in name or "tumour" in name)
            )
        }
        for key, value in start.items():
            parameter, _, role = key.partition(".")
            if role == "median":
                population[parameter] = rp.LogNormal(
                    rp.Estimate(value, by=by), start[f"{parameter}.sigma"]
                )
            elif not role:
                population[parameter] = value
        path = shared(case["file"])
        time, output = path.read_text().split("\n")[0].split(",")[:2]
        data = rp.Data.read(
            path,
            case.get("time", time),
            {"y": case.get("output", output)},
            case.get("subject"),
            conditions="Dose" if name == "theoph" else by,
        )
        model = rp.Model(case["model"] if form == "closed" else ODES[name])
        return rp.Problem(model, population, data).fit()

    return fit


@pytest.mark.parametrize(
    ("name", "form"),
    [
        *((name, "closed") for name in ODES),
        pytest.param("chicks", "ode", marks=pytest.mark.slow),
        ("decay_snapshots", "ode"),
        pytest.param("theoph", "ode", marks=pytest.mark.slow),
        pytest.param("tumour_snapshots", "ode", marks=pytest.mark.slow),
    ],
)
def test_the_default_fit_is_the_exact_maximum(name, form, cases, fitted):
    fit, case = fitted(name, form), cases[name]
    assert (fit.method, fit.converged) == ("exact", True)
    assert fit.loglik == pytest.approx(case["loglik"], abs=0.1)
    for quantity, value in case["values"].items():
        assert abs(fit.values[quantity] - value) < 0.15 * fit.standard_errors[quantity], quantity
    assert fit.problem.loglik(fit.values) == fit.loglik
    assert "The exact likelihood was used, because moment matching" in " ".join(repr(fit).split())
    assert [w for w in fit.warnings if "does not describe" in w] == []


@pytest.mark.parametrize("form", ["closed", pytest.param("ode", marks=pytest.mark.slow)])
@pytest.mark.parametrize("name", ["theoph", "tumour_snapshots", "decay_snapshots"])
def test_the_intervals_are_the_exact_ones(name, form, cases, fitted):
    expected = cases[name]["intervals"]
    profiles = fitted(name, form).profile(list(expected))
    assert {profile.verdict for profile in profiles.values()} == {"identifiable"}
    assert_intervals({k: p.interval for k, p in profiles.items()}, expected, share=0.03)


def test_theophs_mirror_optimum_is_reported_but_not_taken(fitted):
    fit = fitted("theoph")
    home, mirror = (row for _, row in fit.optima.iterrows())
    assert mirror["ka.median"] == pytest.approx(home["CL.median"] / home["V.median"], rel=0.1)
    assert mirror["log-likelihood"] > fit.loglik
    assert "A mirror optimum gives the same typical curve" in fit.warnings[0]
    both = fit.problem.replace(method="auto").fit([dict(fit.values), dict(mirror[2:])])
    assert both.loglik == pytest.approx(fit.loglik, abs=0.01)


@pytest.mark.slow
@pytest.mark.parametrize("form", ["closed", "ode"])
def test_the_diets_likelihood_ratio(form, cases, fitted):
    expected, by_diet = cases["chicks"]["by_diet"], fitted("chicks", form, by="Diet")
    assert by_diet.loglik == pytest.approx(expected["loglik"], abs=0.1)
    for name in ("K.median", "g.median"):
        for diet, value in enumerate(expected[name], 1):
            key = f"{name}[Diet={diet}]"
            assert abs(by_diet.values[key] - value) < 0.15 * by_diet.standard_errors[key], key
    table = rp.compare({"pooled": fitted("chicks", form), "by diet": by_diet}).table()
    statistic = 2 * np.ptp(table["log-likelihood"])
    assert statistic == pytest.approx(expected["statistic"], abs=0.2)


def test_a_fit_pinned_to_the_surrogate_warns_and_the_check_says_how_far(fitted):
    exact = fitted("theoph")
    fit = exact.problem.replace(method="surrogate").fit([exact.values])
    assert fit.values["ka.median"] == pytest.approx(2.64, abs=0.02)
    assert fit.warnings[0].startswith("The approximation changes the answer")
    check = fit.check(n=2000)
    moved = max(abs(fit.values[k] - v) / exact.standard_errors[k] for k, v in exact.values.items())
    assert moved / 2 < check.shift < 2 * moved
    assert (check.ok, check.data_ok, check.remedy) == (False, True, {"method": "exact"})
    assert exact.check(n=2000).ok
    # Its own log-likelihood is 16 too high, which must not win a comparison.
    assert rp.compare({"surrogate": fit, "exact": exact}).table()["ΔAIC"].max() < 0.1


@pytest.mark.slow
def test_differences_gives_the_diets_statistic(cases, fitted):
    fit, expected = fitted("chicks", "closed"), cases["chicks"]["by_diet"]
    fit = fit.problem.replace(data=fitted("chicks", "closed", "Diet").problem.data).fit(
        [fit.values]
    )
    found = fit.differences("Diet", ["K", "g"])
    print(found)
    assert (found.statistic, found.degrees_of_freedom) == (pytest.approx(13.8, abs=0.3), 6)
    np.testing.assert_allclose(
        found.table().loc["K.median", "estimate"], expected["K.median"], 0.03
    )
