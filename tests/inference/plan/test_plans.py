"""Expected errors and powers, against closed forms and PopED's published examples."""

import numpy as np
import pytest
from common import LEVEL, LINE, repeated_doses_design, warfarin_design
from scipy import integrate, special, stats

import nbrandparam as rp

MEAN = rp.Model("observe y = a + eps")
GROUPS = {"conditions": {"arm": ["control", "drug"]}}


def relative(plan):
    """Give errors in percent as PopED does, with those of variances for the spreads."""
    table = plan.table()["% of the value"]
    return {k: v * (2 if k.endswith(("sigma", "sd")) else 1) for k, v in table.items()}


def test_warfarin_has_the_errors_of_its_exact_information():
    # From the scores of 40,000 simulated subjects.
    exact = {"CL.median": 4.76, "V.median": 2.76, "KA.median": 14.0, "CL.sigma": 25.8}
    exact |= {"V.sigma": 30.5, "KA.sigma": 27.1, "eps.sd": 11.16}
    found = rp.plan(*warfarin_design())
    assert relative(found) == pytest.approx(exact, rel=0.05)
    assert found.criterion == pytest.approx(52.31, abs=0.2)


def test_the_times_for_repeated_doses_are_as_good_as_the_published_ones():
    model, population, design = repeated_doses_design()
    best = rp.plan(model, population, design).optimise(windows=[(0, 10)] * 3 + [(240, 248)] * 2)
    published = rp.plan(model, population, design | {"times": [0.4573, 10, 10, 240, 240.9]})
    assert best.criterion >= published.criterion
    np.testing.assert_allclose(best.design["times"], published.design["times"], atol=0.5)


def test_a_random_intercept_is_an_analysis_of_variance():
    design = {"times": [0, 1, 2, 3], "n": 20, "series": True}
    found = rp.plan(MEAN, {"a": rp.Normal(5, 0.4), "eps": rp.Noise(1)}, design)
    whole = 0.16 + 1 / 4
    of_variance = np.sqrt(2 / 20 * whole**2 + 2 / 60 / 16)
    expected = {"a.mean": (whole / 20) ** 0.5, "a.sd": of_variance / 0.8, "eps.sd": 120**-0.5}
    assert dict(found.errors) == pytest.approx(expected, rel=1e-3)
    assert "a.sd could be estimated near 0" in found.warnings[0]
    assert "rp.study" in found.warnings[-1]

    rng = np.random.default_rng(0)
    between, within = 4 * whole * rng.chisquare(19, 100_000), rng.chisquare(60, 100_000)
    ratio = (
        80 * np.log((between + within) / 80) - 20 * np.log(between / 20) - 60 * np.log(within / 60)
    )
    detected = (between / 20 > within / 60) & (ratio > stats.chi2.ppf(0.9, 1))
    assert found.power("a.sd") == pytest.approx(detected.mean(), abs=0.1)


def test_two_groups_have_the_power_of_a_t_test_however_they_are_written():
    def power(n, alpha=0.05):
        critical, shift = stats.t.ppf(1 - alpha / 2, 2 * n - 2), (n / 2) ** 0.5
        return stats.nct.sf(critical, 2 * n - 2, shift)

    design = {"times": [0], "n": 10} | GROUPS
    apart = {"mu": rp.Estimate({"control": 5, "drug": 6}, by="arm"), "eps": rp.Noise(1)}
    effect = rp.Population({"mu": 5, "eps": rp.Noise(1)}, effects={"mu": {"arm=drug": 1}})
    for population, name in ((apart, "mu"), (effect, "effect(mu,arm=drug)")):
        found = rp.plan(LEVEL, population, design)
        assert found.power(name) == pytest.approx(power(10), abs=0.01)
        assert found.needed(name, power=0.8) == next(n for n in range(2, 99) if power(n) >= 0.8)
    assert found.power(name, alpha=0.01) == pytest.approx(power(10, 0.01), abs=0.01)
    assert found.needed(name, alpha=0.01) == next(n for n in range(2, 99) if power(n, 0.01) >= 0.8)
    with pytest.raises(rp.InputError, match=r"power must lie between 0 and 1, such as 0\.8,"):
        found.needed(name, power=80)
    assert found.needed("eps.sd", precision=0.05) == pytest.approx(100, rel=0.05)


def test_batches_limit_what_more_individuals_can_give():
    population = rp.Population({"mu": 5, "eps": rp.Noise(1)}, levels={"Day": {"mu": 0.5}})
    found = rp.plan(LEVEL, population, {"times": [0], "n": 8, "conditions": {"Day": [*range(6)]}})
    whole = 0.25 + 1 / 8
    assert found.errors["mu"] == pytest.approx((whole / 6) ** 0.5, rel=0.01)
    assert found.errors["spread(mu,Day)"] == pytest.approx((2 / 6) ** 0.5 * whole, rel=0.02)
    with pytest.raises(rp.InputError, match="No number of individuals is enough"):
        found.needed("mu", precision=0.01)


def test_occasions_are_a_level_within_the_subject():
    given = {"a": rp.Normal(5, 1), "eps": rp.Noise(0.6)}
    design = {"times": range(6), "n": 10, "series": True, "conditions": {"Visit": {0: 1, 3: 2}}}
    found = rp.plan(MEAN, rp.Population(given, levels={"Visit": {"a": 0.8}}), design)
    assert found.errors["a.mean"] == pytest.approx(
        ((1 + 0.64 / 2 + 0.36 / 6) / 10) ** 0.5, rel=1e-3
    )


@pytest.mark.parametrize("series", [False, True])
@pytest.mark.parametrize(
    ("text", "population", "each"),
    [
        ("observe y ~ Poisson(a)", {"a": 3}, {"a": 3}),
        ("observe y ~ Binomial(1, a)", {"a": 0.2}, {"a": 0.16}),
        ("observe y ~ NegativeBinomial(a, 4)", {"a": 30}, {"a": 255}),
        ("observe y = a*exp(eps)", {"a": 3, "eps": rp.Noise(0.8)}, {"a": 5.76, "eps.sd": 0.32}),
        ("observe y = a + eps", {"a": 3, "eps": rp.Noise(1, df=4)}, {"a": 1.4, "eps.sd": 7 / 8}),
        ("observe y = a + s*eps", {"a": 3, "s": 2, "eps": rp.Noise(rp.Known(1))}, {"s": 2}),
    ],
)
def test_each_observation_model_has_its_textbook_variance(text, population, each, series):
    found = rp.plan(rp.Model(text), population, {"times": [0, 1], "n": 50, "series": series})
    expected = {name: (variance / 100) ** 0.5 for name, variance in each.items()}
    assert {name: found.errors[name] for name in each} == pytest.approx(expected, rel=0.05)


def test_skewed_and_mixed_snapshots_have_the_information_of_their_density():
    def errors(density, values):
        y, steps = np.linspace(-10, 60, 7001), 1e-5 * np.eye(len(values))
        slopes = np.array([density(y, *values + h) - density(y, *values - h) for h in steps]) / 2e-5
        information = integrate.trapezoid(
            slopes[:, None] * slopes / (density(y, *values) + 1e-300), y
        )
        return np.sqrt(np.diagonal(np.linalg.inv(100 * information)))

    def skewed(y, median, sigma):
        z, weights = special.roots_hermitenorm(150)
        return stats.norm.pdf(y[:, None], median * np.exp(sigma * z), 1) @ weights / weights.sum()

    def mixed(y, first, second, weight):
        return weight * stats.norm.pdf(y, first) + (1 - weight) * stats.norm.pdf(y, second)

    kinds = rp.Mixture([rp.Constant(1), rp.Constant(4)], [0.3, 0.7])
    for given, density, values in (
        (rp.LogNormal(5, 0.4), skewed, [5, 0.4]),
        (kinds, mixed, [1, 4, 0.3]),
    ):
        found = rp.plan(MEAN, {"a": given, "eps": rp.Noise(rp.Known(1))}, {"times": [0], "n": 100})
        assert list(found.errors.values()) == pytest.approx(
            errors(density, np.array(values)), rel=0.1
        )


@pytest.fixture(scope="module")
def line():
    population = {"a": 5, "b": 1, "eps": rp.Noise(rp.Known(1))}
    return rp.plan(LINE, population, {"times": [2, 4, 6], "n": 20})


def test_a_line_is_best_measured_at_its_ends_and_for_a_prediction_by_elfving(line):
    best = line.optimise(windows=(0, 10)).design
    assert (best["times"], best["n"]) == ((0, 10), 30)
    assert line.optimise(allowed=[1, 3, 5, 7]).design["times"] == (1, 7)
    for aim in ("a + 20*b", rp.Predicted("y", 20)):
        assert line.optimise({"late": aim}, windows=(0, 10)).design["n"] == (20, 40)


def test_data_in_hand_add_their_information_and_move_the_times(line):
    early = rp.simulate(line.model, line.population, [0], n=60)
    more = rp.plan(line.model, line.population, line.design, taken=early)
    whole = rp.plan(line.model, line.population, {"times": [0, 2, 4, 6], "n": [60, 20, 20, 20]})
    assert dict(more.errors) == pytest.approx(dict(whole.errors), rel=0.01)
    assert more.optimise(windows=(0, 10)).design["times"] == (10,)


def test_a_decay_is_measured_at_one_over_its_rate_and_earlier_if_that_is_uncertain():
    model = rp.Model("observe y = exp(-k*t) + eps")
    found = rp.plan(model, {"k": 0.5, "eps": rp.Noise(rp.Known(0.1))}, {"times": [5], "n": 9})
    assert found.optimise(windows=(0, 9)).design["times"][0] == pytest.approx(2, abs=0.05)
    # The mean of log(t exp(-k t)) is highest at one over the mean of k.
    assert 1.5 < found.optimise(windows=(0, 9), uncertainty=0.6).design["times"][0] < 1.8


def test_what_a_design_cannot_tell_is_said_and_a_plan_is_saved(line, tmp_path):
    found = rp.plan(line.model, line.population, {"times": [3], "n": 50})
    assert (set(found.errors.values()), found.warnings[0][:32]) == (
        {np.inf},
        "This design cannot tell a and b,",
    )
    both = {"plan": line, "verdict": rp.identifiability(LINE)}
    rp.save(both, tmp_path / "a.nbrp")
    assert repr(rp.load(tmp_path / "a.nbrp")) == repr(both)
    rp.report(both, tmp_path / "a.html")
    assert "Expected precision" in (tmp_path / "a.html").read_text("utf-8")
    with pytest.raises(rp.InputError, match="a pair for each of the 3"):
        line.optimise(windows=[(0, 1), (1, 2)])


def test_snapshots_cannot_part_a_spread_from_a_noise_of_its_shape():
    found = rp.plan(MEAN, {"a": rp.Normal(3, 1), "eps": rp.Noise(0.5)}, {"times": [0], "n": 100})
    assert [name for name, error in found.errors.items() if error == np.inf] == ["a.sd", "eps.sd"]
    assert "only a.sd² + eps.sd² can be told" in found.warnings[1]


def test_a_small_spread_among_large_ones_is_no_better_known_than_their_sum():
    model = rp.Model("observe y = a + b + c + d + eps")
    others = dict.fromkeys("bcd", rp.Normal(rp.Known(0), rp.Known(0.5)))
    population = {"a": rp.Normal(3, 0.1), "eps": rp.Noise(rp.Known(1))} | others
    found = rp.plan(model, population, {"times": [0], "n": 100})
    assert found.errors["a.sd"] == pytest.approx(1.76 * (2 / 100) ** 0.5 / 0.2, rel=0.05)
