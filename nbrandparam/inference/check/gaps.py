"""Measures a predicted distribution against exact simulation, output by output and in pairs."""

from __future__ import annotations

import math
from typing import TYPE_CHECKING, NamedTuple

import numpy as np
from scipy import special

from nbrandparam._errors import InputError
from nbrandparam._frozen import frozen
from nbrandparam._progress import Monitor
from nbrandparam.inference.check.dependence import scatter
from nbrandparam.inference.check.result import Gap
from nbrandparam.inference.predict.faults import failure, solver_advice
from nbrandparam.inference.predict.simulation import sample_paths
from nbrandparam.inference.setup import setup_of
from nbrandparam.likelihood.distribution import OutputDistribution
from nbrandparam.likelihood.numerics import TINY
from nbrandparam.likelihood.treatment import Condition, describe_condition
from nbrandparam.model.model import system_of

if TYPE_CHECKING:
    from nbrandparam.inference.problem import Problem


MOST_GAP = 0.1  # However few the rows, a larger gap is a different distribution.
MOST_FAILED = 0.005
MOST_SCATTER = 2.0  # Twice the squared error turns a 95% interval into one of 83%.


class Sample(NamedTuple):
    """Exact simulation under one condition."""

    condition: Condition
    times: np.ndarray
    rows: np.ndarray  # (times, outputs): the data at each time,
    nearby: np.ndarray  # and the data that each time stands for.
    parameters: np.ndarray
    y: np.ndarray
    quantiles: np.ndarray  # (levels, times, outputs)


def _gap(
    where: tuple[str, float, str],
    rows: int,
    simulated: int,
    errors: np.ndarray,
    *curves: np.ndarray,
) -> Gap:
    """Judge errors, as `_errors` gives them, by what so many rows could reveal at the 5% level.

    The CDF gap is that of the Kolmogorov-Smirnov test. It hardly notices a wrong sd, which the
    likelihood does, so location and spread are judged too. Terms in `simulated` allow for the
    simulation's own scatter.
    """
    return Gap(
        *where,
        rows,
        float(np.abs(errors[2:]).max()),
        min(1.36 / math.sqrt(rows), MOST_GAP) + 1.8 / math.sqrt(simulated),
        float(np.abs(errors[:2]).max()),
        2 / math.sqrt(rows) + 3.5 / math.sqrt(simulated),
        *map(frozen, curves or ([], [])),
    )


def _errors(levels: np.ndarray, cdf: np.ndarray) -> np.ndarray:
    """Stack the errors in location, in spread, and in the CDF at every level.

    The first two are scaled so that one row would estimate each with a standard error of 1.
    """
    exact, found = special.ndtri(levels), special.ndtri(cdf.clip(1e-7, 1 - 1e-7))
    spread = np.log((found.var(axis=0) + 1e-9) / exact.var()) / math.sqrt(2)
    return np.concatenate([[found.mean(axis=0), spread], cdf - levels])


def simulate_samples(
    problem: Problem, natural: np.ndarray, n: int, seed: int, monitor: Monitor, thorough: bool
) -> list[Sample]:
    """Simulate `n` individuals under some of the conditions, at some of their times."""
    data, space, rng = problem.data, setup_of(problem).space, np.random.default_rng(seed)
    samples, levels = [], 500 if thorough else 100
    for condition, rows in setup_of(problem).groups(12 if thorough else 4):
        every, back = np.unique(data.times[rows], return_inverse=True)
        counts = np.zeros((len(every), len(problem.model.outputs)), int)
        for column, output in enumerate(setup_of(problem).columns):
            counts[:, output] = np.bincount(back, ~np.isnan(data.values[rows, column]))
        most = min(len(every), 32 if thorough else 16)
        chosen = np.linspace(0, len(every) - 1, most).round().astype(int)
        values = space.local(natural, condition)
        p, y = sample_paths(space, values, every[chosen], n, rng, monitor)
        solved = (~np.isnan(y)).sum(axis=0)
        ranks = ((np.arange(levels) + 0.5)[:, None, None] / levels * solved).astype(int)
        quantiles = np.take_along_axis(np.sort(y, axis=0), ranks, axis=0)
        nearby = np.add.reduceat(counts, chosen)
        samples.append(Sample(condition, every[chosen], counts[chosen], nearby, p, y, quantiles))
    return samples


def predict_samples(
    problem: Problem, natural: np.ndarray, samples: list[Sample]
) -> list[OutputDistribution]:
    """Predict what the samples simulate."""
    return [
        setup_of(problem).objective.predict(natural, sample.times, sample.condition)
        for sample in samples
    ]


def measure_gaps(
    problem: Problem, samples: list[Sample], predictions: list[OutputDistribution]
) -> list[Gap]:
    """Compare each output at each time, and over all times."""
    model, gaps = problem.model, []
    (count, _, outputs), n = samples[0].quantiles.shape, len(samples[0].y)
    levels = ((np.arange(count) + 0.5) / count)[:, None, None]
    pooled, weight = np.zeros((count + 2, outputs)), np.zeros(outputs)
    solver, thin = system_of(model).solver, slice(count // 200, None, count // 100)
    for sample, prediction in zip(samples, predictions, strict=True):
        if message := failure(model, prediction, sample.rows > 0):
            raise InputError(message)
        # Values that the solver cannot tell apart are not held against the surrogate.
        exact = sample.quantiles
        slack = (30 * solver.rtol if solver else 1e-12) * np.abs(exact) + 2 * TINY
        below, above = prediction.cdf(exact - slack), prediction.cdf(exact + slack)
        cdf = np.clip(levels, below, above)
        error = _errors(levels, np.where(np.isnan(cdf), levels, cdf))
        for t, o in np.argwhere(sample.rows > 0):
            where = describe_condition(sample.condition), float(sample.times[t]), model.outputs[o]
            curves = exact[thin, t, o], above[thin, t, o]
            gaps.append(_gap(where, int(sample.rows[t, o]), n, error[:, t, o], *curves))
        pooled += (error * sample.nearby).sum(axis=1)
        weight += sample.nearby.sum(axis=0)
    # Many small groups can reveal together what none of them could alone.
    for column, o in enumerate(setup_of(problem).columns):
        rows = int((~np.isnan(problem.data.values[:, column])).sum())
        if sum(gap.output == model.outputs[o] for gap in gaps) > 1:
            gaps.append(_gap(("", math.nan, model.outputs[o]), rows, n, pooled[:, o] / weight[o]))
    return gaps


def worst_dependence(
    problem: Problem, samples: list[Sample], predictions: list[OutputDistribution]
) -> tuple[float, str]:
    """Return the largest `scatter` among outputs that share rows, and where it is."""
    names, seen = problem.model.outputs, ~np.isnan(problem.data.values)
    together = np.zeros((len(names), len(names)), bool)
    together[np.ix_(setup_of(problem).columns, setup_of(problem).columns)] = seen.T @ seen
    worst = 1.0, ""
    if not np.triu(together, 1).any():
        return worst
    for sample, prediction in zip(samples, predictions, strict=True):
        n = np.clip(200_000 // len(prediction.weights), 2000, 20_000)
        measured = sample.rows > 0
        found = np.nan_to_num(scatter(prediction, sample.y[:n]))
        found *= together & measured[:, None] & measured[..., None]
        t, *pair = np.unravel_index(found.argmax(), found.shape)
        where = f"{names[min(pair)]} and {names[max(pair)]} at time {sample.times[t]:g}"
        where += f" ({describe_condition(sample.condition)})" * bool(sample.condition)
        worst = max(worst, (float(found.max()), where))
    return worst


def solvability(
    problem: Problem, natural: np.ndarray, samples: list[Sample]
) -> tuple[bool, list[str]]:
    """Return whether the model works for practically all individuals, and warnings."""
    model, space, warnings = problem.model, setup_of(problem).space, []
    failed = max((np.isnan(s.y) & (s.rows > 0)).any(axis=(1, 2)).mean() for s in samples)
    if failed > MOST_FAILED / 5:
        warnings.append(
            f"The model has no finite value for {failed:.1%} of this population. "
            f"{solver_advice(model)} rp.LogNormal keeps a parameter positive."
        )
    for i in np.array(space.layout.random, int)[~space.layout.noise]:
        name = model.parameters[i]
        own = [q for q in space.quantities if q.parameter == name and q.role == "location"]
        positive = all(q.start > 0 and (q.known or q.low >= 0) for q in own)
        negative = max((sample.parameters[:, i] < 0).mean() for sample in samples)
        if positive and negative > 0.01 and name != system_of(model).time_offset:
            warnings.append(
                f"{negative:.0%} of individuals have a negative {name}. If it is a rate or a size, "
                "that is impossible: use rp.LogNormal for it."
            )
    return failed <= MOST_FAILED, warnings
