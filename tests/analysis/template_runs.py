"""Simulates from every template. As a script: python template_runs.py RUNS [NAME...].

The script counts the runs in which a fit from `suggest` is as good as one from the truth.
"""

import sys

import numpy as np

import nbrandparam as rp
from nbrandparam.analysis.library import card_of

TIMES = np.array([0.2, 0.5, 1, 1.5, 2, 3, 4, 5, 6.5, 8, 10])


def in_units(name, size, time):
    """Return a template's example values, with the measurements and the times rescaled."""
    values = {}
    for parameter, meaning in card_of(rp.library[name]).meanings.items():
        top, *below = meaning.units.split("/")
        factors = [{"y": size, "time": time}.get(unit, 1) for unit in (top, *below)]
        values[parameter] = meaning.example * factors[0] / np.prod(factors[1:])
    return values


def simulated(name, truth, time, seed):
    model, meanings = rp.library[name], card_of(rp.library[name]).meanings
    population = {k: rp.LogNormal(v, 0.1) if meanings[k].varies else v for k, v in truth.items()}
    population |= {"eps": 0, "eps_rel": rp.Noise(0.05)}
    inputs = {"Duration": 3 * time} if name == "infusion" else None
    return rp.simulate(model, population, TIMES * time, 20, seed, series=True, conditions=inputs)


def in_random_units(name, seed):
    """Return the true values and the data of one run."""
    size, time = 10 ** np.random.default_rng(seed).uniform(-3, 3, 2)
    truth = in_units(name, size, time)
    return truth, simulated(name, truth, time, seed)


def reaches_the_optimum(name, seed):
    truth, data = in_random_units(name, seed)
    problem = rp.Problem(rp.library[name], rp.suggest(rp.library[name], data), data)
    true = {
        key: truth[key.partition(".")[0]]
        for key in problem.names
        if key.partition(".")[0] in truth and not key.endswith((".sd", ".sigma"))
    }
    comparison = rp.compare({"suggested": problem.fit(), "true": problem.fit([true])})
    heights = comparison.table()["log-likelihood"]
    return heights["suggested"] > heights["true"] - 0.25


if __name__ == "__main__":
    for name in sys.argv[2:] or rp.library:
        runs = [reaches_the_optimum(name, seed) for seed in range(int(sys.argv[1]))]
        print(f"{name}: {sum(runs)} of {len(runs)}", flush=True)
