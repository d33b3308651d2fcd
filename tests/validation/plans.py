"""Compares plans with the fits of simulated experiments: `python plans.py DATA_SETS [DESIGN ...]`.

The records go to `plans.jsonl` in the working folder.
"""

import sys
from pathlib import Path

import numpy as np
import pandas as pd

import nbrandparam as rp

sys.path.insert(0, str(Path(__file__).parents[1]))
from common import warfarin_design
from validation import records

RATES = rp.Estimate({"control": 0.2, "drug": 0.17}, by="arm")
# Each has the name whose detection is counted.
DESIGNS = {
    "warfarin": (*warfarin_design(), None),
    "tumours in two groups": (
        rp.Model("observe y = x0*exp(r*t)*(1 + eps)"),
        {"x0": rp.LogNormal(100, 0.2), "r": rp.LogNormal(RATES, 0.15), "eps": rp.Noise(0.1)},
        {
            "times": [0, 4, 8, 12],
            "n": 12,
            "series": True,
            "conditions": {"arm": ["control", "drug"]},
        },
        "r.median",
    ),
    "decay, as snapshots": (
        rp.Model("observe y = x0*exp(-k*t) + eps"),
        {"x0": rp.LogNormal(100, 0.15), "k": rp.LogNormal(0.3, 0.3), "eps": rp.Noise(2)},
        {"times": [0, 2, 5, 10, 25], "n": 40},
        None,
    ),
    "a faint spread, as snapshots": (
        rp.Model("observe y = x0*exp(-k*t) + eps"),
        {"x0": rp.LogNormal(100, 0.15), "k": rp.LogNormal(0.3, 0.1), "eps": rp.Noise(2)},
        {"times": [0, 2, 5, 10, 25], "n": 40},
        "k.sigma",
    ),
}


def measure(name, seed):
    model, population, design, tested = DESIGNS[name]
    data = rp.simulate(model, population, seed=seed, progress=False, **design)
    fit = rp.Problem(model, population, data).fit(4, progress=False)
    found = dict(fit.values)
    if tested in fit.values:
        found["detected"] = bool(fit.variability(progress=False).p_values[tested] < 0.05)
    elif tested:
        found["detected"] = bool(fit.differences("arm", tested, progress=False).p_value < 0.05)
    return found


def compared(name, found):
    """Return what the plan expects beside what the fits gave."""
    model, population, design, tested = DESIGNS[name]
    plan = rp.plan(model, population, design, progress=False)
    own = pd.DataFrame([record for record in found if record["design"] == name])
    rows = {key: (error, own[key].std()) for key, error in plan.errors.items()}
    if tested:
        rows["power"] = plan.power(tested), own["detected"].mean()
    table = pd.DataFrame(rows, ["planned", "found"]).T
    return table.assign(ratio=np.divide(table["planned"], table["found"])), plan.warnings


if __name__ == "__main__":
    names = sys.argv[2:] or DESIGNS
    found = records.run("plans.jsonl", names, int(sys.argv[1]), measure)
    for name in names:
        table, warnings = compared(name, found)
        print(name, table.to_string(float_format="{:.3g}".format), *warnings, "", sep="\n")
