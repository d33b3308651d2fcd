"""Experiments with a known truth, for measuring how often the default intervals cover it."""

import math
from typing import NamedTuple

import numpy as np

import nbrandparam as rp
from nbrandparam.examples import case_studies
from nbrandparam.population.spec import with_values

L = rp.LogNormal


class Design(NamedTuple):
    text: str
    population: dict
    times: list
    n: int
    series: bool = False
    means: bool = False

    def problem(self, seed, **options):
        """Simulate a data set, and start every quantity off by a factor of 2, up or down."""
        model, truth = rp.Model(self.text), rp.Population(self.population)
        data = rp.simulate(
            model, truth, self.times, self.n, seed, series=self.series, progress=False
        )
        if self.means:
            rows = data.to_frame().groupby("time")["y"].agg(["mean", "std", "size"]).reset_index()
            data = rp.Data(rows, "time", {"y": "mean"}, sd={"y": "std"}, n="size")
        exact = rp.Problem(model, truth, data)
        factors = np.random.default_rng(seed).choice([0.5, 2.0], len(exact.names))
        starts = {
            name: float(np.clip(value * factor, *exact.bounds[name]))
            for (name, value), factor in zip(exact.start.items(), factors, strict=True)
        }
        rough = with_values(truth, starts, [{}])
        return rp.Problem(model, rough, data, truth=exact.start, **options)


ORAL = "k = CL/V \n observe y = 4.5*ka/(V*(ka - k))*(exp(-k*t) - exp(-ka*t))"
GROWTH = "observe y = K/(1 + (K/w0 - 1)*exp(-g*t))"


def bounded(value, high):
    return rp.Estimate(value, bounds=(math.exp(-15), high))


DESIGNS = {
    "tumour snapshots": Design(
        "observe y = V0*exp(a/b*(1 - exp(-b*t)))*eps",
        {"V0": L(20, 0.3), "a": L(0.3, 0.25), "b": 0.06, "eps": rp.Noise(rp.Known(0.1), mean=1)},
        [0, 4, 8, 12, 18, 25],
        30,
    ),
    "decay snapshots": Design(
        "observe y = A*exp(-k*t) + eps",
        {"A": L(100, 0.2), "k": L(0.3, 0.5), "eps": rp.Noise(2)},
        [0, 1, 3, 6, 12],
        40,
    ),
    "oral series": Design(
        ORAL + " + eps",
        {"ka": L(1.58, 0.66), "CL": L(0.04, 0.27), "V": L(0.46, 0.135), "eps": rp.Noise(0.69)},
        [0.25, 0.5, 1, 2, 3.5, 5, 7, 9, 12, 24],
        24,
        series=True,
    ),
    "growth series": Design(
        GROWTH + " + eps",
        {"K": L(300, 0.3), "g": L(0.3, 0.25), "w0": 20, "eps": rp.Noise(3)},
        [0, 3, 6, 9, 12, 15, 18, 24],
        30,
        series=True,
    ),
    "non-linear two-pool": Design(
        case_studies.NONLINEAR_TWO_POOL,
        {
            "k1": bounded(0.1, 1),
            "k21": rp.Normal(bounded(0.6, 1), rp.Estimate(0.1, (0, 1))),
            "V21": rp.Normal(bounded(5, math.exp(3)), rp.Estimate(1, (0, math.exp(2)))),
            "k2": bounded(0.4, 1),
            "eps1": rp.Noise(rp.Estimate(0.01, (0, 1)), mean=1),
            "eps2": rp.Noise(rp.Estimate(0.01, (0, 1))),
        },
        [2, 4, 6, 8, 10],
        20,
    ),
    "Allee": Design(
        case_studies.ALLEE + " + eps",
        {
            "r0": rp.Normal(51, 1),
            "lambda": rp.Known(3),
            "A": rp.Known(50),
            "R": rp.Known(300),
            "eps": rp.Noise(rp.Known(2)),
        },
        [5],
        200,
    ),
    "small spreads": Design(
        GROWTH + " + eps",
        {"K": L(300, 0.05), "g": L(0.3, 0.05), "w0": 50, "eps": rp.Noise(3)},
        [0, 2, 4, 6, 9, 12, 20],
        20,
    ),
    "no noise": Design(
        "observe y = top*t/(half + t)", {"top": L(10, 0.3), "half": L(2, 1.0)}, [0.5, 2, 8, 50], 30
    ),
    "mixture": Design(
        "observe y = A*exp(-k*t)*exp(eps)",
        {
            "A": 50,
            "k": rp.Mixture([L(0.1, 0.3), L(0.8, 0.2)], [0.4, 0.6]),
            "eps": rp.Noise(0.1),
        },
        [0, 2, 5],
        50,
    ),
    "sparse series": Design(
        "observe y = A*exp(-k*t)*eps",
        {"A": L(10, 0.4), "k": L(0.2, 0.6), "eps": rp.Noise(rp.Known(0.02), mean=1)},
        [1, 6],
        40,
        series=True,
    ),
    "two exponentials": Design(
        "observe y = (A*exp(-a*t) + B*exp(-b*t))*exp(eps)",
        {"A": L(20, 0.3), "a": L(2, 0.3), "B": L(4, 0.4), "b": L(0.1, 0.4), "eps": rp.Noise(0.1)},
        [0.1, 0.3, 0.6, 1, 2, 4, 10, 20],
        24,
        series=True,
    ),
    "six parameters": Design(
        "observe u = base + A*exp(-k*t) + e1 \n observe v = floor + top*t/(half + t) + e2",
        {
            "base": L(2, 0.2),
            "A": L(10, 0.3),
            "k": L(0.5, 0.4),
            "floor": L(3, 0.1),
            "top": L(8, 0.25),
            "half": L(2, 0.5),
            "e1": rp.Noise(0.2),
            "e2": rp.Noise(0.2),
        },
        [0, 1, 2, 4, 8, 20],
        24,
        series=True,
    ),
}

OBSERVATIONS = {
    "Student's t": Design(
        "observe y = A*exp(-k*t) + eps",
        {"A": L(100, 0.2), "k": L(0.3, 0.3), "eps": rp.Noise(2, df=4)},
        [0, 1, 2, 4, 7, 10],
        30,
        series=True,
    ),
    "Poisson": Design(
        "observe y ~ Poisson(A*exp(-k*t))", {"A": L(40, 0.3), "k": 0.3}, [0, 2, 4, 8, 12], 30
    ),
    "negative binomial": Design(
        "observe y ~ NegativeBinomial(A*exp(r*t), size)",
        {"A": L(5, 0.5), "r": L(0.3, 0.3), "size": 8},
        [0, 2, 4, 6, 8, 10],
        30,
        series=True,
    ),
    "binomial": Design(
        "observe y ~ Binomial(20, t/(half + t))", {"half": L(3, 0.6)}, [1, 2, 4, 8], 30, series=True
    ),
    "means": Design(
        "observe y = A*exp(-k*t) + eps",
        {"A": L(100, 0.1), "k": L(0.2, 0.15), "eps": rp.Noise(rp.Known(2))},
        [0, 1, 3, 6, 12],
        12,
        means=True,
    ),
}
