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
    data = rp.Data(frame, "TIME", "DV", "ID", where=where, doses=doses, ignore=["SS", "II"])
    population = {k: rp.LogNormal(1.5 * np.exp(m), 0.45) for k, m in medians.items()}
    return rp.Problem(model, population | {"eps": rp.Noise(0.3)}, data)
