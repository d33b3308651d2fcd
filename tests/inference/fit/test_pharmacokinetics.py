"""Real and published dosing data, against NONMEM, Monolix and closed forms integrated here."""

import numpy as np
import pandas as pd
import pytest
from scipy import optimize, special, stats

import nbrandparam as rp

NONMEM = {  # Estimates for phenobarbital.
    "cl.median": 0.00469555,
    "cl.sigma": 0.0293508**0.5,
    "v.median": 0.984258,
    "v.sigma": 0.0279060**0.5,
    "th3": 0.158920,
    "eps.sd": 0.0132410**0.5,
}


def phenobarbital_loglik(frame):
    """Superpose the boluses, and integrate on a plain grid."""
    z = np.linspace(-5, 5, 61)
    log_weight = np.add.outer(*[stats.norm.logpdf(z) + np.log(z[1] - z[0])] * 2)
    infants = [(own[own.AMT > 0], own[own.AMT == 0]) for _, own in frame.groupby("ID")]
    infants = [
        (
            d.AMT.to_numpy(),
            np.subtract.outer(m.TIME.to_numpy(), d.TIME.to_numpy()),
            m.DV.to_numpy(),
            m.WGT.iloc[0],
            m.APGR.iloc[0] < 5,
        )
        for d, m in infants
    ]

    def loglik(values):
        cl, cl_sigma, v, v_sigma, th3, sd = values
        total = 0
        for amounts, since, y, weight, is_low in infants:
            volume = (v * (1 + th3 * is_low) * np.exp(v_sigma * z))[:, None]
            k = cl * np.exp(cl_sigma * z)[:, None, None] / volume
            level = (
                (np.exp(-k[..., None] * since.clip(0)) * (since >= 0)) @ amounts / volume / weight
            )
            logs = -(((y / level - 1) / sd) ** 2) / 2 - np.log(level * sd * np.sqrt(2 * np.pi))
            total += special.logsumexp(logs.sum(axis=-1) + log_weight)
        return total

    return loglik


@pytest.fixture(scope="module")
def phenobarbital(shared):
    path = shared("outside/phenobarbital/pheno.csv")
    data = rp.Data.read(
        path, "TIME", {"y": "DV"}, "ID", conditions=["WGT", "APGR"], doses={"A": "AMT"}
    )
    model = rp.Model("""
        V = v*WGT*(1 + th3*(APGR < 5))
        dA/dt = -cl*WGT/V*A
        A(0) = 0
        observe y = A/V*(1 + eps)
    """)
    population = {
        "cl": rp.LogNormal(0.01, 0.3),
        "v": rp.LogNormal(2, 0.3),
        "th3": 0.1,
        "eps": rp.Noise(0.2),
    }
    return rp.Problem(model, population, data).fit(), phenobarbital_loglik(pd.read_csv(path))


def test_phenobarbital_reaches_the_exact_maximum(phenobarbital):
    fit, loglik = phenobarbital
    assert (fit.converged, fit.warnings) == (True, ())
    assert fit.problem.loglik(NONMEM) == pytest.approx(-435.57, abs=0.05)
    assert fit.loglik >= -435.62
    # NONMEM's FOCEI is an approximation, and its estimates lie 0.18 below this maximum.
    found, errors = (np.array(list(x.values())) for x in (fit.values, fit.standard_errors))
    best = optimize.minimize(
        lambda x: -loglik(found + x * errors), 0 * found, options={"gtol": 1e-3}
    )
    assert abs(best.x).max() < 0.05
    assert fit.loglik == pytest.approx(-best.fun, abs=0.05)


def test_the_infants_modes_are_nonmems(phenobarbital, shared):
    fit = phenobarbital[0]
    phi = pd.read_csv(shared("outside/phenobarbital/nonmem.phi"), sep=r"\s+", skiprows=1)
    table = fit.individuals().table()
    for name, k in (("cl", 1), ("v", 2)):
        theirs = np.log(NONMEM[f"{name}.median"]) + phi[f"ETA({k})"].to_numpy()
        own_sd = np.sqrt(phi[f"ETC({k},{k})"].to_numpy())
        assert (abs(np.log(table[name].to_numpy()) - theirs) < 0.2 * own_sd).all()


GRID = {  # Log medians, variances, the noise and the exact objective.
    "Bolus_1CPT": ([1.36625, 4.20753], [0.072567, 0.091407], 0.197518, 20057.0),
    "Oral_1CPT": ([1.39009, 4.19262, -0.02586], [0.064234, 0.07515, 0.103825], 0.198599, 19362.5),
}


@pytest.mark.slow
@pytest.mark.parametrize("name", GRID)
def test_the_single_doses_of_the_simulated_grid(shared, name):
    medians, variances, sd, objective = GRID[name]
    oral = "depot -> A; mass_action(KA)\ndepot(0) = 0\n" * (len(medians) == 3)
    model = rp.Model(oral + "A -> ; mass_action(CL/V)\nA(0) = 0\nobserve DV = A/V*(1 + eps)")
    path, doses = shared(f"outside/pk_grid/{name}.csv"), {model.states[0]: "AMT"}
    data = rp.Data.read(path, "TIME", "DV", "ID", where={"SD": 1}, doses=doses, ignore=["SS", "II"])

    def problem(factor, method):
        own = zip(("CL", "V", "KA"), medians, variances, strict=False)
        population = {k: rp.LogNormal(factor * np.exp(m), factor * v**0.5) for k, m, v in own}
        return rp.Problem(model, population | {"eps": rp.Noise(factor * sd)}, data, method=method)

    published = problem(1, "exact").loglik()
    assert -2 * published - len(data) * np.log(2 * np.pi) == pytest.approx(objective, abs=0.5)
    fit = problem(1.5, "auto").fit()
    assert fit.converged
    assert fit.loglik >= published
    # A new problem has none of the fit's nodes, so it integrates independently.
    assert problem(1, "exact").loglik(fit.values) == pytest.approx(fit.loglik, abs=0.25)


@pytest.mark.slow
def test_warfarin_with_its_random_lag(shared):
    path = shared("outside/warfarin/warfarin.csv")
    data = rp.Data.read(path, "time", "dv", "id", where={"dvid": 1}, doses={"depot": "amt"})
    model = rp.Model("""
        depot -> A; mass_action(ka)
        A -> ; mass_action(Cl/V)
        depot(0) = 0
        A(0) = 0
        lag(depot) = Tlag
        observe dv = A/V + (a + b*A/V)*eps
    """)
    starts = {"Tlag": (1, 0.5), "ka": (1, 0.5), "V": (10, 0.3), "Cl": (0.1, 0.3)}
    population = {name: rp.LogNormal(*numbers) for name, numbers in starts.items()}
    fit = rp.Problem(
        model, population | {"a": 0.3, "b": 0.1, "eps": rp.Noise(rp.Known(1))}, data
    ).fit()
    monolix = pd.read_csv(shared("outside/warfarin/monolix_populationParameters.txt"), index_col=0)
    published = {name: monolix["value"][name] for name in "ab"}
    for name in starts:
        published[f"{name}.median"] = monolix["value"][f"{name}_pop"]
        published[f"{name}.sigma"] = monolix["value"][f"omega_{name}"]
    assert -2 * fit.problem.loglik(published) == pytest.approx(657.32, abs=0.5)
    assert fit.converged
    assert -2 * fit.loglik <= 657.32
    assert not any("trusted" in warning for warning in fit.warnings)
