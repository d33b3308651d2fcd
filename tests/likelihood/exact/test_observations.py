"""Counts and heavy tails: their densities, likelihoods, predictions and simulations."""

import json

import jax.numpy as jnp
import numpy as np
import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy import special, stats

import nbrandparam as rp
from nbrandparam.likelihood.exact.reweighted.densities import Values
from nbrandparam.likelihood.exact.reweighted.observation import Observation

# Each law's text around a level x, what it adds to the population, and SciPy's twin.
LAWS = {
    "Student": ("= x + eps", {"eps": rp.Noise(1.5, df=3)}, lambda x: stats.t(3, x, 1.5)),
    "Poisson": ("~ Poisson(x)", {}, stats.poisson),
    "NegativeBinomial": (
        "~ NegativeBinomial(x, size)",
        {"size": 4},
        lambda x: stats.nbinom(4, 4 / (4 + x)),
    ),
    "Binomial": ("~ Binomial(12, x/(10 + x))", {}, lambda x: stats.binom(12, x / (10 + x))),
}
TIMES = np.array([0.0, 1, 3, 6])
Z = np.linspace(-7, 7, 1401)
WEIGHTS = stats.norm.pdf(Z) * (Z[1] - Z[0])


def decay(law):
    text, more, twin = LAWS[law]
    model = rp.Model(f"x = A*exp(-k*t) \n observe y {text}")
    return model, {"A": 20, "k": rp.LogNormal(0.3, 0.5), **more}, twin


def levels(times):
    return 20 * np.exp(-0.3 * np.exp(0.5 * Z)[:, None] * times)


def logs(twin, y, side):
    """Return SciPy's log density, or log probability strictly beyond a limit."""
    if hasattr(twin.dist, "pdf"):
        return np.select([side < 0, side > 0], [twin.logcdf(y), twin.logsf(y)], twin.logpdf(y))
    beyond = twin.logcdf(np.ceil(y) - 1), twin.logsf(np.floor(y))
    return np.select([side < 0, side > 0], beyond, twin.logpmf(y))


def one_value(law, mean, variance, df, y, side, reach=None):
    given = (jnp.array([x]) for x in (float(y), False, float(side)))
    values = Values(*given, None if reach is None else jnp.array([float(reach)]))
    tails = jnp.array([df] if law == "Student" else [])
    arrays = jnp.array([mean]), jnp.array([variance])
    return float(Observation((law,), (True,)).log_density(*arrays, tails, values))


@settings(max_examples=25)
@given(st.floats(-30, 30), st.floats(1, 200), st.sampled_from([-1, 1]))
def test_students_tails_are_scipys(y, df, side):
    right = logs(stats.t(df), y, side)
    assert one_value("Student", 0.0, 1.0, df, y, side) == pytest.approx(right, abs=1e-4)


@settings(max_examples=25)
@given(
    st.floats(-2, 8), st.floats(-3, 3), st.sampled_from([-1, 1]), st.sampled_from(list(LAWS)[1:])
)
def test_the_tails_of_counts_are_scipys(link, z, side, law):
    mean, size = np.exp(link), 2.5
    twin = stats.poisson(mean) if law == "Poisson" else stats.nbinom(size, size / (size + mean))
    if law == "Binomial":
        link, size = link / 4, 300.0
        twin = stats.binom(size, special.expit(link))
    y = max(round(twin.mean() + z * twin.std()), 1)
    assert one_value(law, link, size, 0, y, side) == pytest.approx(logs(twin, y, side), abs=1e-3)


def test_a_range_with_two_ends_holds_both_its_ends_but_the_limit():
    within = np.log(stats.poisson(4).pmf([2, 3, 4]).sum())
    assert one_value("Poisson", np.log(4), 1.0, 0, 5, -1, 3) == pytest.approx(within, abs=1e-5)
    within = np.log(stats.t(3).cdf(2.5) - stats.t(3).cdf(1))
    assert one_value("Student", 0.0, 1.0, 3.0, 1, 1, 1.5) == pytest.approx(within, abs=1e-5)


@pytest.mark.parametrize(("series", "censored"), [(True, True), (False, False)])
@pytest.mark.parametrize("law", LAWS)
def test_the_likelihood_is_the_integral_on_a_grid(law, series, censored):
    model, population, twin = decay(law)
    frame = rp.simulate(model, population, TIMES, 15, series=series).to_frame()
    side = np.select([frame.y < 3, frame.y > 9], [-1, 1]) * censored
    frame["y"] = np.select([side < 0, side > 0], [3, 9], frame.y)
    frame["flag"] = np.array(["below", "", "above"])[side + 1]
    data = rp.Data(frame, "time", "y", "subject" if series else None, censored={"y": "flag"})
    each = pd.DataFrame(logs(twin(levels(data.times)), frame.y.to_numpy(), side).T)
    each = each.groupby(data.subjects).sum() if series else each
    right = special.logsumexp(each, axis=1, b=WEIGHTS).sum()
    assert rp.Problem(model, population, data).loglik() == pytest.approx(right, abs=0.03)


@pytest.mark.parametrize("law", LAWS)
def test_predictions_and_simulations_have_the_integrals_distribution(law):
    model, population, twin = decay(law)
    y, prediction = np.array([-1.0, 0, 1, 4, 8, 11, 25]), rp.propagate(model, population, TIMES)
    given = twin(levels(TIMES))
    right = WEIGHTS @ given.cdf(y[:, None, None])
    assert prediction.cdf(y)[..., 0] == pytest.approx(right, abs=0.002)
    mean = WEIGHTS @ given.mean()
    assert prediction.mean[:, 0] == pytest.approx(mean, rel=0.002)
    variance = WEIGHTS @ (given.var() + (given.mean() - mean) ** 2)
    assert prediction.sd[:, 0] ** 2 == pytest.approx(variance, rel=0.005)

    low = prediction.quantile(0.1)[:, 0]
    step = 1e-3 if law == "Student" else 1
    assert (WEIGHTS @ given.cdf(low) > 0.098).all()
    assert (WEIGHTS @ given.cdf(low - step) < 0.102).all()
    drawn = rp.simulate(model, population, TIMES, 20_000).values.reshape(len(TIMES), -1)
    assert (drawn <= y[:, None, None]).mean(axis=2) == pytest.approx(right, abs=0.012)


def test_two_heavy_noises_in_one_output_are_one_students_t():
    model = rp.Model("observe y = a*(1 + e1) + e2")
    population = {"a": 10, "e1": rp.Noise(0.3, df=2), "e2": rp.Noise(4, df=2)}
    data = rp.simulate(model, population, [0], 2000)
    twin = stats.t(2, 10, 5)
    assert stats.kstest(data.values[:, 0], twin.cdf).pvalue > 0.001
    assert rp.Problem(model, population, data).loglik() == pytest.approx(
        twin.logpdf(data.values).sum(), abs=1e-3
    )
    with pytest.raises(rp.InputError, match="same known df"):
        rp.Problem(model, population | {"e2": rp.Noise(4)}, data)


def test_each_output_has_its_own_law():
    model = rp.Model(
        "x = A*exp(-k*t) \n observe n ~ Poisson(x) \n observe u = x*exp(e1) \n observe v = x + e2"
    )
    population = decay("Poisson")[1] | {"e1": rp.Noise(0.2, df=5), "e2": rp.Noise(2)}
    data = rp.simulate(model, population, TIMES, 8, series=True)
    x, (n, u, v) = levels(data.times), data.values.T
    each = stats.poisson.logpmf(n, x) + stats.norm.logpdf(v, x, 2)
    each += stats.t.logpdf(np.log(u), 5, np.log(x), 0.2) - np.log(u)
    right = special.logsumexp(pd.DataFrame(each.T).groupby(data.subjects).sum(), 1, WEIGHTS).sum()
    assert rp.Problem(model, population, data).loglik() == pytest.approx(right, abs=0.03)


def test_counts_of_identical_individuals_are_a_poisson_regression():
    model = rp.Model("observe y ~ Poisson(rate*t)")
    data = rp.simulate(model, {"rate": 2}, [1, 2, 5], 10)
    fit = rp.Problem(model, {"rate": 5}, data).fit(starts=2)
    rate, exposure = data.values.sum() / data.times.sum(), data.times.sum()
    assert fit.values["rate"] == pytest.approx(rate, rel=1e-4)
    assert fit.standard_errors["rate"] == pytest.approx((rate / exposure) ** 0.5, rel=0.01)
    assert fit.variability().shares["counting"].to_numpy() == pytest.approx(1)


@pytest.mark.parametrize(
    ("value", "words"),
    [(-1, "-1 in row 3 is negative"), (2.5, "2.5 in row 3 is no whole"), (13, "more than the tri")],
)
def test_an_impossible_count_is_refused_by_its_row(tmp_path, value, words):
    (tmp_path / "n.csv").write_text(f"t,y\n0,4\n1,{value}\n2,1\n")
    model, population, _ = decay("Binomial")
    with pytest.raises(rp.InputError, match=words):
        rp.Problem(model, population, rp.Data.read(tmp_path / "n.csv", "t", "y"))


@pytest.mark.parametrize(
    ("text", "more", "words"),
    [
        ("~ Poison(a)", {}, "Did you mean 'Poisson'"),
        ("= Poisson(a)", {}, "written with ~"),
        ("~ Binomial(a)", {}, r"Binomial\(trials, p\)"),
        ("~ Poisson(a) + 1", {}, "inside the brackets"),
        ("~ Binomial(n, a)", {"n": 10}, "trials of 'y' must be known"),
        ("~ Poisson(a*exp(eps))", {"eps": rp.Noise(1)}, "use NegativeBinomial"),
        ("= (a + eps)^2", {"eps": rp.Noise(1, df=4)}, "added to one output or multiply"),
    ],
)
def test_what_has_no_formula_is_refused(text, more, words):
    data = rp.Data({"t": [0, 1], "y": [1, 2]}, "t", "y")
    with pytest.raises(rp.InputError, match=words):
        rp.Problem(rp.Model(f"observe y {text}"), {"a": 0.5, **more}, data)


def test_moment_matching_is_refused_for_counts():
    model, population, _ = decay("Poisson")
    with pytest.raises(rp.InputError, match="needs normal noise"):
        rp.Problem(model, population, rp.simulate(model, population, TIMES, 3), method="surrogate")


def free(*names):
    return {name: rp.Estimate(0.1, bounds=(-50, 50)) for name in names}


def published(name, shared):
    """Return a problem of outside/observations, from starts that know nothing of its answer."""
    intercept, slopes = {"b": rp.Normal(free("b")["b"], 1)}, free("b1", "b2", "b3")
    if name.startswith("orthodont"):
        data = rp.Data.read(shared("data/Orthodont.csv"), "age", {"y": "distance"}, "Subject")
        noise = rp.Noise(2, df=4 if name.endswith("4") else rp.Estimate(8))
        population = {"a": rp.Normal(20, 1), "b": 1, "eps": noise}
        return rp.Problem(rp.Model("observe y = a + b*(t - 11) + eps"), population, data)
    frame = pd.read_csv(shared(f"outside/observations/{name.partition('_')[0]}.csv"))
    if name == "toenail":
        data = rp.Data(frame, "time", "y", "id", conditions={"g": "treatment"})
        text = "Binomial(1, 1/(1 + exp(-(b + b1*t + b2*g + b3*t*g))))"
    elif name == "cbpp":
        data = rp.Data(frame, "period", {"y": "incidence"}, "herd", conditions="size")
        text = "Binomial(size, 1/(1 + exp(-(b + b1*(t == 2) + b2*(t == 3) + b3*(t == 4)))))"
    else:
        frame["g"] = 1 * (frame.trt != "placebo")
        data = rp.Data(frame, "period", "y", "subject", conditions=["g", "lbase", "lage"])
        mean = "exp(b + b1*lbase + b2*g + b3*lage + b4*(t == 4) + b5*lbase*g)"
        text = f"Poisson({mean})" if name == "epil_poisson" else f"NegativeBinomial({mean}, size)"
        slopes |= free("b4", "b5") | ({} if name == "epil_poisson" else {"size": 2})
    return rp.Problem(rp.Model(f"observe y ~ {text}"), intercept | slopes, data)


@pytest.mark.parametrize(
    "name", ["toenail", "cbpp", "epil_poisson", "epil_negbin", "orthodont_t4", "orthodont_t"]
)
def test_the_published_maxima(name, shared):
    expected = json.loads(shared("outside/observations/expected.json").read_text())[name]
    fit = published(name, shared).fit()
    assert fit.converged
    assert fit.loglik == pytest.approx(expected["loglik"], abs=0.02)
    right = sorted(expected["estimates"].values())
    assert sorted(fit.values.values()) == pytest.approx(right, rel=0.01, abs=0.005)


@pytest.mark.parametrize(
    "law", ["Student", pytest.param("NegativeBinomial", marks=pytest.mark.slow)]
)
def test_every_analysis_takes_it_and_is_saved_whole(law, tmp_path):
    model, population, _ = decay(law)
    population |= {"eps": rp.Noise(1.5, df=rp.Estimate(3))} if law == "Student" else {}
    data = rp.simulate(model, population, [0, 1, 2, 3, 4, 6], 40, series=True)
    fit = rp.Problem(model, population, data).fit(starts=4)
    profiles, posterior = fit.profile(), fit.sample("adaptive-metropolis", 2, 3000, 1500)
    for name in ("A", "k.median"):
        ends = np.quantile(posterior.draws[name], [0.025, 0.975])
        assert ends == pytest.approx(profiles[name].interval, abs=0.2 * np.ptp(ends))
    assert fit.information().rank == len(fit.values)
    assert fit.check(n=4000).ok
    assert fit.variability().shares.sum(axis=1).to_numpy() == pytest.approx(1)
    forecast = fit.individuals().predict("1", [2])
    true_curve = fit.individuals().predict("1", [2], noise=False)
    assert forecast.mean == pytest.approx(true_curve.mean)
    assert forecast.sd > true_curve.sd

    rp.save({"fit": fit, "prediction": fit.predict(TIMES)}, tmp_path / "fit.nbrp")
    loaded = rp.load(tmp_path / "fit.nbrp")
    assert loaded["fit"].population == fit.population
    assert loaded["fit"].problem.loglik(fit.values) == pytest.approx(fit.loglik)
    pd.testing.assert_frame_equal(loaded["prediction"].table(), fit.predict(TIMES).table())
