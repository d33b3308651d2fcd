"""Measures intervals and tests in real designs: `python batches.py DATA_SETS [DESIGN ...]`.

The records go to `batches.jsonl` in the working folder. The data are simulated here with NumPy, and
fitted with the defaults from starts that are off by half.
"""

import functools
import sys
from pathlib import Path

import numpy as np
import pandas as pd

import nbrandparam as rp
from nbrandparam._progress import Monitor
from nbrandparam.inference.few_units import threshold_of
from nbrandparam.inference.fit.mirror import lanes_of
from nbrandparam.inference.fit.result import is_sound
from nbrandparam.inference.setup import setup_of
from nbrandparam.optimise.jobs import Job

sys.path.insert(0, str(Path(__file__).parents[1]))
from validation import records

GROWTH = rp.Model("observe y = x0*exp(r*t)*(1 + eps)")
STARTS = {"x0": rp.LogNormal(150, 0.1), "r": rp.LogNormal(0.13, 0.2), "eps": rp.Noise(0.12)}
TRUTH = {"x0.median": 100, "r.median": 0.2, "r.sigma": 0.15}
TIMES = np.array([0.0, 3, 6, 9, 12, 15])


def tumours(rng, conditions, series=True, level=None, spread=0.15, ratio=1.0):
    """Simulate a mouse for each row of some conditions. A `level` shifts the rates."""
    mice = pd.DataFrame(conditions)
    count = len(mice)
    rates = 0.2 * ratio * np.exp(0.15 * rng.standard_normal(count))
    if level:
        rates *= np.exp(spread * rng.standard_normal(mice[level].max() + 1))[mice[level]]
    mice = mice.assign(id=range(count), x0=100 * np.exp(0.2 * rng.standard_normal(count)), r=rates)
    if series:
        rows = mice.merge(pd.DataFrame({"t": TIMES}), "cross")
    else:
        rows = mice.assign(t=np.resize(TIMES, count))
    noise = 1 + 0.08 * rng.standard_normal(len(rows))
    rows["y"] = rows["x0"] * np.exp(rows["r"] * rows["t"]) * noise
    return rp.Data(rows, "t", "y", "id" if series else None, conditions=list(conditions))


def holds_truth(fit):
    """Tell, from each profile's height at the truth, whether its default interval holds that."""
    lanes, setup = lanes_of(fit), setup_of(fit.problem)
    space, found = setup.space, {}
    top, true = (space.coordinates(space.vector(v)) for v in (fit.values, {**fit.values, **TRUTH}))
    for name in TRUTH:
        i, lower, upper = space.index[name], space.lower.copy(), space.upper.copy()
        lower[i] = upper[i] = true[i]
        (held,) = lanes.solve([Job(top, lower, upper, tolerance=1e-3)], Monitor())
        most = threshold_of(setup, space.quantities[i], 0.95)
        found[name] = bool(is_sound(fit) and 2 * (fit.loglik - held.value) <= most)
    return found


def coverage(batches, series, rng):
    days = {"Day": np.repeat(np.arange(batches), 5 if series else 18)}
    data = tumours(rng, days, series, "Day")
    # One value each cannot tell this noise from the starting size.
    own = STARTS if series else STARTS | {"eps": rp.Noise(rp.Known(0.08))}
    population = rp.Population(own, levels={"Day": {"r": 0.1}})
    fit = rp.Problem(GROWTH, population, data).fit(progress=False)
    return holds_truth(fit) | {"its estimate": fit.values["r.sigma"]}


def verdict(p_value):
    return {"rejected": bool(p_value < 0.05), "no test": bool(np.isnan(p_value))}


def mice(count, rng):
    data = tumours(rng, {"Group": np.repeat(["control", "drug"], count)})
    fit = rp.Problem(GROWTH, STARTS, data).fit(progress=False)
    return verdict(fit.differences("Group", progress=False).p_value)


def cages(rng):
    design = {"Group": np.repeat(["control", "drug"], 9), "Cage": np.repeat(np.arange(6), 3)}
    population = rp.Population(STARTS, levels={"Cage": {"r": 0.1}})
    fit = rp.Problem(GROWTH, population, tumours(rng, design, level="Cage")).fit(progress=False)
    return verdict(fit.differences("Group", progress=False).p_value)


def interaction(rng):
    """Both factors matter, and their effects multiply."""
    line, drug = np.repeat([0, 1], 8), np.tile(np.repeat([0, 1], 4), 2)
    data = tumours(rng, {"Line": line, "Drug": drug}, ratio=1.2**line * 0.7**drug)
    fit = rp.Problem(GROWTH, STARTS, data).fit(progress=False)
    return verdict(fit.differences(["Line", "Drug"], progress=False).terms["Line:Drug"])


def useless_covariates(rng):
    useless = {f"c{i}": rng.lognormal(0, 0.3, 24) for i in range(4)}
    useless |= {"Sex": rng.permutation(["F", "M"] * 12), "Room": rng.permutation([*"abc"] * 8)}
    fit = rp.Problem(GROWTH, STARTS, tumours(rng, useless)).fit(progress=False)
    return {"rejected": bool(fit.covariates(list(useless), progress=False).selected)}


COVERAGE = {
    f"{count} batches, {'series' if series else 'snapshots'}": functools.partial(
        coverage, count, series
    )
    for series in (True, False)
    for count in (3, 6, 20)
}
NULLS = {
    "3 mice a group": functools.partial(mice, 3),
    "5 mice a group": functools.partial(mice, 5),
    "3 cages a group": cages,
    "interaction": interaction,
    "useless covariates": useless_covariates,
}
DESIGNS = COVERAGE | NULLS


def measure(name, seed):
    return DESIGNS[name](np.random.default_rng([*name.encode(), seed]))


def summarise(found):
    frame = pd.DataFrame(found).drop(columns="seed").set_index("design").astype(float)
    groups = frame.groupby("design", sort=False)
    return groups.mean().assign(seconds=groups["seconds"].median(), sets=groups.size())


if __name__ == "__main__":
    found = records.run("batches.jsonl", sys.argv[2:] or DESIGNS, int(sys.argv[1]), measure)
    print(summarise(found).round(3).to_string(na_rep=""))
