"""Measures `analyse` on data with and without faults: `python faults.py DATA_SETS [DESIGN ...]`.

The records go to `faults.jsonl` in the working folder. `analyse` is given the template's name, and
must find the noise, the starting values and what varies by itself.
"""

import sys
from collections.abc import Callable
from pathlib import Path
from typing import NamedTuple

import numpy as np
import pandas as pd

import nbrandparam as rp
from nbrandparam._progress import Monitor
from nbrandparam.analysis.candidates import candidates_of
from nbrandparam.analysis.choice import choose
from nbrandparam.analysis.result import examination_of
from nbrandparam.analysis.run import terms_of

sys.path.insert(0, str(Path(__file__).parents[1]))
from validation import records


def varied(rng, count, **medians_and_sigmas):
    return {
        name: median * np.exp(sigma * rng.standard_normal((count, 1)))
        for name, (median, sigma) in medians_and_sigmas.items()
    }


def series(t, y, groups=None):
    who = np.repeat(np.arange(len(y)), len(t))
    frame = pd.DataFrame({"t": np.tile(t, len(y)), "y": y.ravel(), "id": who})
    return frame if groups is None else frame.assign(group=groups[who])


def snapshots(t, y):
    return pd.DataFrame({"t": t.ravel(), "y": y.ravel()})


def mice(rng, count=12, ratio=None, sigma=0.15, final=np.inf):
    """Tumours at 6 times. The second half grow `ratio` times as fast; all slow towards `final`."""
    t, p = np.arange(0.0, 16, 3), varied(rng, count, x0=(100, 0.2), r=(0.2, sigma))
    treated = np.arange(count) >= count // 2
    r = p["r"] * np.where(treated, ratio or 1, 1)[:, None]
    x = 1 / (1 / final + (1 / p["x0"] - 1 / final) * np.exp(-r * t))
    groups = np.where(treated, "drug", "control") if ratio else None
    return series(t, x * (1 + 0.08 * rng.standard_normal(x.shape)), groups)


def cultures(rng, count=24):
    t = np.array([0.0, 2, 4, 6, 9, 12, 16, 24])
    p = varied(rng, count, x0=(10, 0.2), r=(0.4, 0.15), K=(200, 0.2))
    x = p["K"] / (1 + (p["K"] / p["x0"] - 1) * np.exp(-p["r"] * t))
    return series(t, x + 3 * rng.standard_normal(x.shape))


def patients(rng, count=100):
    t, p = np.array([0.5, 2, 6, 12]), varied(rng, count, x0=(50, 0.3), k=(0.2, 0.3))
    x = p["x0"] * np.exp(-p["k"] * t)
    return series(t, x * (1 + 0.1 * rng.standard_normal(x.shape)))


def cells(rng, count=150, sigma=0.0):
    t = np.repeat([0.0, 2, 4, 8, 12], count // 5)[:, None]
    p = varied(rng, count, x0=(100, 0.08), k=(0.2, sigma))
    return snapshots(t, p["x0"] * np.exp(-p["k"] * t) + 3 * rng.standard_normal(t.shape))


def lengths(rng, count=40):
    t = rng.uniform(0, 10, (count, 1))
    return snapshots(t, rng.normal(20, 2, t.shape) + rng.normal(3, 0.3, t.shape) * t)


def spoil(frame, rng, factors, most=1):
    """Multiply one to `most` values by one of some factors each, and mark them."""
    rows = rng.choice(len(frame), rng.integers(1, most + 1), replace=False)
    frame.loc[rows, "y"] *= rng.choice(factors, len(rows))
    return frame.assign(spoilt=frame.index.isin(rows))


def shift(frame, rng, most=3):
    """Add 10 to 30 times the scatter of their time to one to `most` values, and mark them."""
    rows = rng.choice(len(frame), rng.integers(1, most + 1), replace=False)
    scatter = frame.groupby("t")["y"].transform("std")[rows]
    frame.loc[rows, "y"] += scatter * rng.uniform(10, 30, len(rows))
    return frame.assign(spoilt=frame.index.isin(rows))


class Design(NamedTuple):
    template: str
    make: Callable
    truth: tuple = ()  # Pairs of a spread and its value.
    ratio: float = 0.0
    whole: bool = True  # Otherwise it stops once the model is checked, before the profiles.


MICE = (("x0.sigma", 0.2), ("r.sigma", 0.15))
DESIGNS = {
    "6 mice": Design("exponential", lambda rng: mice(rng, 6)),
    "12 mice": Design("exponential", lambda rng: mice(rng, ratio=0.7), MICE, 0.7),
    "24 cultures": Design("logistic", cultures),
    "100 patients": Design("decay", patients),
    "40 lengths": Design("linear", lengths),
    "150 cells": Design("decay", cells, (("x0.sigma", 0.08), ("k.sigma", 0.0))),
    "1,000 cells": Design("decay", lambda rng: cells(rng, 1000, 0.15)),
    "typo up": Design("exponential", lambda rng: spoil(mice(rng), rng, [10]), whole=False),
    "typo down": Design("exponential", lambda rng: spoil(mice(rng), rng, [0.1]), whole=False),
    "bend": Design("exponential", lambda rng: mice(rng, final=1500), whole=False),
    "outliers, groups": Design(
        "exponential", lambda rng: spoil(mice(rng, ratio=0.7), rng, [0, 0.1, 3, 10], 3), MICE, 0.7
    ),
    "outliers, one rate": Design(
        "exponential",
        lambda rng: spoil(mice(rng, sigma=0), rng, [0, 0.1, 3, 10], 3),
        (("x0.sigma", 0.2), ("r.sigma", 0.0)),
    ),
    "outliers, cells": Design(
        "decay", lambda rng: shift(cells(rng), rng), (("x0.sigma", 0.08), ("k.sigma", 0.0))
    ),
}


def data_of(frame):
    roles = {"subject": "id" if "id" in frame else None}
    roles["conditions"] = ["group"] if "group" in frame else []
    return rp.Data(frame, "t", "y", **roles)


def noticed(frame, examination):
    record = {"trend": any(finding.kind == "curve" for finding in examination.findings)}
    if "spoilt" in frame:
        record["named"] = set(frame.index[frame["spoilt"]]) <= set(examination.outliers.row)
    return record


def measure(name, seed):
    design = DESIGNS[name]
    frame = design.make(np.random.default_rng([*name.encode(), seed]))
    data = data_of(frame)
    if not design.whole:
        candidates = candidates_of(data, design.template)
        choice = choose(terms_of(data, candidates), candidates, Monitor())
        return noticed(frame, choice.examination)
    answer = rp.analyse(data, design.template, progress=False)
    table, record = answer.table(), noticed(frame, examination_of(answer))
    record |= {"cautions": list(answer.cautions), "not reliable": not answer.reliable}
    for quantity, value in design.truth:
        record[quantity] = bool(table.loc[quantity, "low"] <= value <= table.loc[quantity, "high"])
        if value == 0:
            record["0 detected"] = bool(answer.variability.p_values[quantity] < 0.05)
    if design.ratio:
        row = answer.differences.table().loc[("r.median", "drug")]
        record["ratio"] = bool(row["ratio low"] <= design.ratio <= row["ratio high"])
    return record


def summarise(found):
    frame = pd.DataFrame(found).drop(columns="seed")
    if "cautions" in frame:
        frame["cautions"] = frame["cautions"].map(bool, na_action="ignore")
    groups = frame.set_index("design").astype(float).groupby("design", sort=False)
    return groups.mean().assign(seconds=groups["seconds"].median(), sets=groups.size())


if __name__ == "__main__":
    found = records.run("faults.jsonl", sys.argv[2:] or DESIGNS, int(sys.argv[1]), measure)
    print(summarise(found).round(3).to_string(na_rep=""))
