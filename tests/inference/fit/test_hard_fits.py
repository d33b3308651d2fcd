"""Published data on which a fit is hard, by default settings and from starts that are off by 2."""

import itertools

import numpy as np
import pandas as pd
import pytest
from scipy import optimize, special, stats

import nbrandparam as rp


def off_by_two(given):
    """Return lognormal starts for some log medians and spreads."""
    factors = itertools.cycle([2, 0.5])
    return {
        name: rp.LogNormal(np.exp(log) * factor, spread / factor)
        for (name, (log, spread)), factor in zip(given.items(), factors, strict=False)
    }


@pytest.fixture(scope="module")
def chicks(shared):
    path = shared("data/ChickWeight.csv")
    data = rp.Data.read(path, "Time", "weight", "Chick", conditions="Diet")
    model = rp.Model("observe weight = K/(1 + (K/x0 - 1)*exp(-r*t))*(1 + eps)")
    own = off_by_two({"K": (5.78, 0.88), "r": (-1.98, 0.33), "x0": (3.69, 0.027)})
    return rp.Problem(model, rp.Population(own | {"eps": rp.Noise(0.1)}, {("K", "r"): 0.0}), data)


def test_the_chicks_size_and_rate_are_correlated(chicks):
    fit = chicks.fit()
    assert fit.converged
    assert [w for w in fit.warnings if not w.startswith(("Row", "Chick", "The curve"))] == []
    assert fit.loglik == pytest.approx(-1971.4, abs=0.15)
    assert 0 < fit.differences("Diet", ["K.median"]).p_value < 1


def test_the_chicks_correlation_is_found_from_the_uncorrelated_optimum(chicks):
    apart = chicks.replace(population=dict(chicks.population)).fit(1)
    assert chicks.fit(apart.values).loglik == pytest.approx(-1971.4, abs=0.15)


@pytest.mark.slow
def test_two_compartments_with_every_correlation(shared):
    frame = pd.read_csv(shared("outside/two_compartments/ad3tr4_cens.csv"))
    doses, frame = frame[frame.EVID == 1].set_index("ID").AMT, frame[frame.EVID == 0]
    y = ["<-3.5" if below else repr(x) for below, x in zip(frame.CENS, frame.LOGC, strict=True)]
    rows = frame[["ID", "TIME"]].assign(y=y, D=frame.ID.map(doses))
    model = rp.Model("""
        dA/dt = -(CL + Q)/V1*A + Q/V2*B
        dB/dt = Q/V1*A - Q/V2*B
        A(0) = D
        B(0) = 0
        observe y = log(A/V1) + eps
    """)
    nonmem = {"CL": (1.675, 0.167), "V1": (1.608, 0.138), "Q": (0.738, 0.112), "V2": (2.372, 0.148)}
    own = off_by_two({name: (log, variance**0.5) for name, (log, variance) in nonmem.items()})
    pairs = dict.fromkeys(itertools.combinations(nonmem, 2), 0.0)
    population = rp.Population(own | {"eps": rp.Noise(0.55)}, pairs)
    fit = rp.Problem(model, population, rp.Data(rows, "TIME", "y", "ID", conditions="D")).fit()
    assert fit.converged
    assert not any("trusted" in warning for warning in fit.warnings)
    assert -125.5 < -2 * fit.loglik - 396 * np.log(2 * np.pi) < -125.0
    for name, (log, _) in nonmem.items():
        key = f"{name}.median"
        assert abs(fit.values[key] - np.exp(log)) < 0.3 * fit.standard_errors[key]


MONOLIX = {
    "delta": (-0.783, 0.927),
    "gamma": (-7.204, 3.239),
    "k": (6.225, 0.064),
    "offset": (2.079, 0.004),
    "onset": (-0.221, 0.304),
}
TRANSFECTION = rp.Model("""
    s = max(t - onset, 0)
    observe y = log(k*(exp(-gamma*s) - exp(-delta*s))/(delta - gamma) + offset) + eps
""")


def stretched(centre, width, reach, count):
    """Return a grid that is even in asinh, and the length that each point stands for."""
    x, step = np.linspace(-1, 1, count, retstep=True)
    end = np.arcsinh(reach / width)
    return centre + width * np.sinh(end * x), width * np.cosh(end * x) * end * step


def cell_loglik(t, y, sd=0.0315):
    """Integrate on a grid over gamma and the onset, and by Laplace's rule over the rest.

    Given those two, the data fix the other three so closely that their posterior is normal.
    """
    centre, spread = np.array(list(MONOLIX.values())).T

    def residuals(z):
        delta, gamma, k, offset, onset = np.moveaxis(np.exp(centre + spread * z), -1, 0)[..., None]
        s = np.maximum(t - onset, 0)
        slower, faster = np.minimum(delta, gamma), np.maximum(delta, gamma)
        made = k * np.exp(-slower * s) * s * special.exprel((slower - faster) * s)
        return np.concatenate([(np.log(made + offset) - y) / sd, z], axis=-1)

    def swapped(z):
        return (centre + spread * z)[..., [1, 0, 2, 3, 4]] / spread - centre / spread

    starts = ([0, g, 0, 0, onset] for g in (0, 1.5) for onset in np.linspace(-3, 3, 7))
    best = min((optimize.least_squares(residuals, z) for z in starts), key=lambda found: found.cost)
    if best.x[0] < swapped(best.x)[0]:
        best = optimize.least_squares(residuals, swapped(best.x))
    width = np.sqrt(np.linalg.inv(best.jac.T @ best.jac).diagonal()).clip(max=0.1)
    # The grid is densest at the mode, and reaches 6 prior sds in gamma and 1 in the onset.
    (gammas, across), (onsets, along) = (
        stretched(best.x[i], width[i], reach, count)
        for i, reach, count in ((1, 6, 101), (4, 1, 41))
    )
    z = np.tile(best.x, (len(gammas), len(onsets), 1))
    z[..., 1], z[..., 4], rest = gammas[:, None].clip(max=4), onsets, [0, 2, 3]
    for _ in range(6):
        here = residuals(z)
        slopes = np.stack([(residuals(z + 1e-6 * np.eye(5)[i]) - here) / 1e-6 for i in rest], -2)
        curvature = slopes @ slopes.mT
        step = np.linalg.solve(curvature, slopes @ here[..., None])[..., 0]
        z[..., rest] -= step / np.maximum(np.abs(step).max(axis=-1, keepdims=True) / 2, 1)
    logs = -(residuals(z) ** 2).sum(axis=-1) / 2 - np.linalg.slogdet(curvature)[1] / 2
    # The two rates can swap, so one side of the diagonal counts for both.
    logs += np.logaddexp(0, (z**2 - swapped(z) ** 2).sum(axis=-1) / 2)
    logs = np.where(z[..., 0] > swapped(z)[..., 0], np.nan_to_num(logs, nan=-np.inf), -np.inf)
    area = np.outer(across, along) / (2 * np.pi)
    return special.logsumexp(logs, b=area) + len(t) * stats.norm.logpdf(0, 0, sd)


@pytest.mark.slow
def test_transfection_against_an_integral_on_a_grid(shared):
    """Monolix reports 35259.5 for its estimates. Integrating them here gives about 20 less."""
    frame = pd.read_csv(shared("outside/transfection/cells100.csv"))
    cells = [
        cell_loglik(c.time.to_numpy(), c.value.to_numpy()) for _, c in frame.groupby("variable")
    ]
    data = rp.Data(frame[["variable", "time", "value"]], "time", {"y": "value"}, "variable")
    problem = rp.Problem(TRANSFECTION, off_by_two(MONOLIX) | {"eps": rp.Noise(0.063)}, data)
    fit = problem.fit()
    assert fit.converged
    assert not any("trusted" in warning for warning in fit.warnings)
    assert -2 * fit.loglik == pytest.approx(-2 * sum(cells), abs=20)
    for name, (log, _) in MONOLIX.items():
        key = f"{name}.median"
        assert abs(fit.values[key] - np.exp(log)) < fit.standard_errors[key]
