"""The problems of real size. They use only the first release's interface where that can do."""

from pathlib import Path

import numpy as np

import nbrandparam as rp

OUTSIDE = Path(__file__).resolve().parents[3] / "shared/outside"

ORAL = "depot -> A; mass_action(KA)\ndepot(0) = 0\n"
LINEAR = "A -> ; mass_action(CL/V)\n"
# The file, its rows, the equations, NONMEM's log medians and objective, and its seconds.
GRID = {
    "bolus": ("Bolus_1CPT", {"SD": 1}, LINEAR, {"CL": 1.36625, "V": 4.20753}, 20058.50, 36),
    "oral": (
        *("Oral_1CPT", {"SD": 1}, ORAL + LINEAR),
        *({"CL": 1.39009, "V": 4.19262, "KA": -0.02586}, 19365.19, 170),
    ),
    "repeated oral": (
        *("Oral_1CPT", None, ORAL + LINEAR),
        *({"CL": 1.38992, "V": 4.20304, "KA": -0.0046}, 62205.88, 660),
    ),
    "saturable oral": (
        *("Oral_1CPTMM", {"SD": 1}, ORAL + "A -> ; VM*(A/V)/(KM + A/V)\n"),
        *({"VM": 6.89657, "KM": 5.48745, "V": 4.23986, "KA": -0.00018}, 19889.78, 790),
    ),
}


def grid_problem(name, copies=1):
    """Return a row of nlmixr2's grid, from starts that are about 1.5 times too high."""
    import pandas as pd

    file, where, equations, medians, *_ = GRID[name]
    frame = pd.read_csv(OUTSIDE / f"pk_grid/{file}.csv")
    frame = pd.concat([frame.assign(ID=frame.ID + 1000 * k) for k in range(copies)])
    model = rp.Model(equations + "A(0) = 0\nobserve DV = A/V*(1 + eps)")
    doses = {model.states[0]: "AMT"}
    frame = frame.drop(columns=["SS", "II"], errors="ignore")
    data = rp.Data(frame, "TIME", "DV", "ID", where=where, doses=doses)
    population = {k: rp.LogNormal(1.5 * np.exp(m), 0.45) for k, m in medians.items()}
    return rp.Problem(model, population | {"eps": rp.Noise(0.3)}, data)


NEURON = """
dx1/dt = k1*NGF*(T - x1) - k2*x1
dx2/dt = (k4 + x1)*(E - x2) - k5*x2
x1(0) = 0
x2(0) = k4*E/(k4 + k5)
cP = if(experiment == 1, 1, experiment == 2, cP2, experiment == 3, cP3, cP4)
observe pErk = (cP*x2 + oP) * exp(nP)
observe TrkA = (cT*T + oT) * exp(nT)
observe Erk = (cE*E + oE) * exp(nE)
"""
# The estimates of Loos et al. (2018), as log10.
CONSTANTS = {
    **{"k1": 0.143, "k2": -1.045, "k4": -1.747, "k5": -0.642},
    **{"cP2": -0.308, "cP3": -0.122, "cP4": -0.003},
    **{"cT": 4.111, "oT": 2.317, "cE": -1.587, "oE": 2.869},
}


def neurons(published, share=1.0):
    """Return their problem, from their estimates or from those rounded to a power of ten.

    A correlation needs both parameters in each subpopulation, so each has an E of its own.
    """
    import pandas as pd

    def size(log10):
        return 10.0 ** (log10 if published else round(log10))

    def sigma(log10):
        return float(np.sqrt(np.log1p(10 ** (2 * log10)))) if published else 0.3

    def kind(median, spread):
        own = {"T": rp.LogNormal(size(median), sigma(spread))}
        return rp.Population(
            own | {"E": rp.LogNormal(size(4.008), sigma(-0.485))}, {("T", "E"): 0.0}
        )

    def by_experiment(values):
        return rp.Estimate(dict(enumerate(values, 1)), by="experiment")

    population = {name: size(log10) for name, log10 in CONSTANTS.items()}
    offsets = [size(x) if published else 100.0 for x in (-4.337, 2.244, 2.550, 1.804)]
    population["oP"] = by_experiment(offsets)
    population["nP"] = rp.Noise(by_experiment(map(sigma, (-0.978, -0.526, -0.341, -3.928))))
    population |= {"nT": rp.Noise(sigma(-0.412)), "nE": rp.Noise(sigma(-0.558))}
    weights = [0.302, 0.698] if published else [0.5, 0.5]
    kinds = rp.Mixture([kind(-3.543, 0.647), kind(-0.762, -0.488)], weights)
    frame = pd.read_csv(OUTSIDE / "neurons/cells.csv").sample(frac=share, random_state=0)
    data = rp.Data(frame, "time", ["pErk", "TrkA", "Erk"], conditions=["experiment", "NGF"])
    return rp.Problem(rp.Model(NEURON), rp.Population(population, subpopulations=kinds), data)
