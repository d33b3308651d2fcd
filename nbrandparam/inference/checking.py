"""Measures the surrogate against exact simulation, and looks for settings that do better."""

from __future__ import annotations

import math
from collections.abc import Iterator
from typing import TYPE_CHECKING, Any, NamedTuple

import numpy as np
from scipy import special

from nbrandparam._errors import InputError, require_count
from nbrandparam._frozen import FrozenDict, frozen
from nbrandparam._progress import Cancelled, Monitor
from nbrandparam.inference.check import Check, Gap
from nbrandparam.inference.diagnosis import describe
from nbrandparam.inference.prediction import failure
from nbrandparam.inference.residuals import normal_scores
from nbrandparam.inference.simulation import sample_paths
from nbrandparam.inference.space import Condition
from nbrandparam.inference.surrogate_options import MOST_PIECES, solver_advice

if TYPE_CHECKING:
    from nbrandparam.inference.problem import Problem

MOST_GAP = 0.1  # However few the rows, a larger gap is a different distribution.
MOST_FAILED = 0.005


class _Sample(NamedTuple):
    """Exact simulation under one condition."""

    condition: Condition
    times: np.ndarray
    rows: np.ndarray  # (times, outputs): the data at each time,
    nearby: np.ndarray  # and the data that each time stands for.
    parameters: np.ndarray
    y: np.ndarray
    quantiles: np.ndarray  # (levels, times, outputs)


def tolerance(rows: float, simulated: int) -> float:
    """Return the gap that a Kolmogorov-Smirnov test of the data would notice at the 5% level.

    The second term allows for the simulation's own scatter.
    """
    return min(1.36 / math.sqrt(rows), MOST_GAP) + 1.8 / math.sqrt(simulated)


def _simulate(
    problem: Problem, natural: np.ndarray, n: int, seed: int, monitor: Monitor, thorough: bool
) -> list[_Sample]:
    data, space, rng = problem.data, problem._space, np.random.default_rng(seed)
    samples, levels = [], 500 if thorough else 100
    for condition, rows in problem._groups(12 if thorough else 4):
        every, back = np.unique(data.times[rows], return_inverse=True)
        counts = np.zeros((len(every), len(problem.model.outputs)), int)
        for column, output in enumerate(problem._columns):
            counts[:, output] = np.bincount(back, ~np.isnan(data.values[rows, column]))
        chosen = np.linspace(0, len(every) - 1, min(len(every), 32 if thorough else 16))
        chosen = chosen.round().astype(int)
        values = space.local(natural, condition)
        p, y = sample_paths(problem.model, space, values, every[chosen], n, rng, monitor)
        solved = (~np.isnan(y)).sum(axis=0)
        ranks = ((np.arange(levels) + 0.5)[:, None, None] / levels * solved).astype(int)
        quantiles = np.take_along_axis(np.sort(y, axis=0), ranks, axis=0)
        nearby = np.add.reduceat(counts, chosen)
        samples.append(_Sample(condition, every[chosen], counts[chosen], nearby, p, y, quantiles))
    return samples


def _gaps(problem: Problem, natural: np.ndarray, samples: list[_Sample]) -> list[Gap]:
    model, gaps = problem.model, []
    (count, _, outputs), n = samples[0].quantiles.shape, len(samples[0].y)
    levels = ((np.arange(count) + 0.5) / count)[:, None, None]
    pooled, weight = np.zeros((count, outputs)), np.zeros(outputs)
    solver, thin = model._system.solver, slice(count // 200, None, count // 100)
    for sample in samples:
        prediction = problem._predict(natural, sample.times, sample.condition)
        if message := failure(model, prediction, sample.rows > 0):
            raise InputError(message)
        # Values that the solver cannot tell apart are not held against the surrogate.
        exact = sample.quantiles
        slack = (30 * solver.rtol if solver else 1e-12) * np.abs(exact) + 1e-300
        below, above = prediction._cdf(exact - slack), prediction._cdf(exact + slack)
        error = np.nan_to_num(np.clip(levels, below, above) - levels)
        for t, o in np.argwhere(sample.rows > 0):
            rows = int(sample.rows[t, o])
            gaps.append(
                Gap(
                    describe(sample.condition),
                    float(sample.times[t]),
                    model.outputs[o],
                    rows,
                    float(np.abs(error[:, t, o]).max()),
                    tolerance(rows, n),
                    frozen(exact[thin, t, o]),
                    frozen(above[thin, t, o]),
                )
            )
        pooled += (error * sample.nearby).sum(axis=1)
        weight += sample.nearby.sum(axis=0)
    # Many small groups can reveal together what none of them could alone.
    for column, o in enumerate(problem._columns):
        rows = int((~np.isnan(problem.data.values[:, column])).sum())
        if sum(gap.output == model.outputs[o] for gap in gaps) > 1:
            gap, none = float(np.abs(pooled[:, o]).max() / weight[o]), frozen([])
            limit = tolerance(rows, n)
            gaps.append(Gap("", math.nan, model.outputs[o], rows, gap, limit, none, none))
    return gaps


def _worst(gaps: list[Gap]) -> Gap:
    return max(gaps, key=lambda gap: (gap.gap > gap.tolerance, gap.gap / gap.tolerance))


def _influential(problem: Problem, samples: list[_Sample]) -> list[str]:
    """Rank the random parameters by the largest share of an output's ranks that they explain."""
    layout, scores = problem._space.layout, {}
    for sample in samples[:3]:
        ranks = np.nan_to_num(sample.y[:4000]).argsort(axis=0).argsort(axis=0)
        for i in np.array(layout.random, int)[~layout.noise]:
            if np.ptp(sample.parameters[:, i]) > 0:
                bins = np.array_split(ranks[sample.parameters[:4000, i].argsort()], 10)
                score = np.var([part.mean(axis=0) for part in bins], axis=0).mean()
                scores[problem.model.parameters[i]] = max(score, scores.get(i, 0))
    return sorted(scores, key=lambda name: -scores[name])


def _candidates(problem: Problem, ranked: list[str]) -> Iterator[dict[str, Any]]:
    """Yield settings to try, cheapest first."""
    better: dict[str, Any] = {}
    if problem.density == "normal" and problem.data.subjects is None:
        better = {"density": "gamma"}
        yield better
    if problem.moments == "taylor":
        yield better | {"moments": "quadrature"}
    if not any(problem._structure.log) and np.nanmin(problem.data.values) > 0:
        yield better | {"scale": "log"}
    present = problem._options["split"]
    splits = [{name: count} for name in ranked[:2] for count in (63, 255)[: 1 + (name in present)]]
    splits += [dict.fromkeys(ranked[:2], 21)] * (len(ranked) > 1)
    for split in splits:
        pieces = len(problem._space.layout.components) * math.prod(split.values())
        if split != present and pieces <= MOST_PIECES:
            yield better | {"split": split}


def _remedy(
    problem: Problem, natural: np.ndarray, samples: list[_Sample], monitor: Monitor
) -> tuple[dict[str, Any], str]:
    best = None
    for changes in _candidates(problem, _influential(problem, samples)):
        words = ", ".join(f"{key}={value!r}" for key, value in changes.items())
        if monitor.cancelled:
            raise Cancelled
        monitor.update(f"Trying {words}", 0.9)
        try:
            gaps = _gaps(problem.replace(**changes), natural, samples)
        except InputError:  # That surrogate has no value here.
            continue
        largest = max(gap.gap for gap in gaps)
        # With a margin, so that the advice survives a refit and a new simulation.
        if all(gap.gap <= 0.7 * gap.tolerance for gap in gaps):
            how = " (splitting)" * ("split" in changes)
            return changes, f"Use {words}{how}: that brings the largest gap to {largest:.3f}."
        best = min(best or (largest, words), (largest, words))
    closest = f" The closest was {best[1]}, with a gap of {best[0]:.3f}." if best else ""
    return {}, (
        f"No setting that was tried closes the gap.{closest} Try split= with more pieces, or "
        "distributions with narrower tails."
    )


def _domain(
    problem: Problem, natural: np.ndarray, samples: list[_Sample]
) -> tuple[bool, list[str]]:
    """Return whether the model works for practically all individuals, and warnings."""
    model, space, warnings = problem.model, problem._space, []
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
        if positive and negative > 0.01 and name != model._system.time_offset:
            warnings.append(
                f"{negative:.0%} of individuals have a negative {name}. If it is a rate or a size, "
                "that is impossible: use rp.LogNormal for it."
            )
    return failed <= MOST_FAILED, warnings


def _against_data(problem: Problem, natural: np.ndarray) -> tuple[dict[str, Any], ...]:
    """Return, by output, the band's coverage, the scores' quantiles and any complaint."""
    data, (rows, scores) = problem.data, normal_scores(problem, natural)
    coverage, quantiles, complaints = {}, {}, {}
    for name, column in zip(data.outputs, scores.T, strict=True):
        seen = ~np.isnan(column)
        if not seen.any():
            continue
        z = np.sort(column[seen])
        levels = (np.arange(len(z)) + 0.5) / len(z)
        coverage[name] = float((np.abs(z) <= special.ndtri(0.975)).mean())
        quantiles[name] = frozen(z[:: -(-len(z) // 1000)])
        # Values of one subject are not independent, so only subjects count as evidence.
        units = len(z) if data.subjects is None else len(set(data.subjects[rows][seen]))
        shape = special.kolmogorov(np.abs(special.ndtr(z) - levels).max() * math.sqrt(units))
        # A wrong curve can leave the pooled scores normal, so their trend is tested too.
        times = data.times[rows][seen]
        edges = np.unique(np.quantile(times, np.linspace(0, 1, 13)[:-1], method="lower"))
        spans = np.searchsorted(edges, times, "right") - 1
        sums, sizes = np.bincount(spans, column[seen]), np.bincount(spans)
        repeats = 1 if data.subjects is None else max(len(z) / units / len(sizes), 1)
        trend = special.chdtrc(len(sizes), (sums**2 / sizes).sum() / repeats)
        if min(shape, trend) < 0.001:
            how = "its mean misses the data at some times" if trend < 0.001 else "its shape is off"
            complaints[name] = (
                f"The model does not describe {name} well: {how} (p = {min(shape, trend):.1g}; "
                f"{coverage[name]:.0%} of values are inside the 95% band). Look at the residuals: "
                "intervals and verdicts assume that the model is right."
            )
    return coverage, quantiles, complaints


def run_check(
    problem: Problem,
    natural: np.ndarray,
    n: int,
    seed: int,
    monitor: Monitor,
    thorough: bool = False,
) -> Check:
    """Check a surrogate. Only a `thorough` check tries other settings, which compiles them."""
    n, seed = require_count(n, "n", 500, 1_000_000), require_count(seed, "seed", 0)
    samples = _simulate(problem, natural, n, seed, monitor, thorough)
    gaps = _gaps(problem, natural, samples)
    solvable, warnings = _domain(problem, natural, samples)
    worst, remedy = _worst(gaps), {}
    close = worst.gap <= worst.tolerance
    advice = "Nothing to change: data of this size could not tell the surrogate from the model."
    if not close:
        advice = "Run check() to find the setting that fixes it: moments='quadrature' or split=."
        if thorough:
            remedy, advice = _remedy(problem, natural, samples, monitor)
        warnings.insert(
            0,
            f"The surrogate fails its check against exact simulation, so estimates and intervals "
            f"may be wrong: for {worst.where} the CDFs differ by {worst.gap:.2f}, and "
            f"{worst.tolerance:.2f} is tolerable. {advice}",
        )
    elif not solvable:
        advice = "Keep the parameters where the model can be solved, as with rp.LogNormal."
    for condition, sample in ((s.condition, s) for s in samples):
        if limited := problem._predict(natural, sample.times, condition).warnings:
            warnings += limited
            break
    coverage, scores, complaints = _against_data(problem, natural)
    return Check(
        problem=problem,
        values=problem._space.named(natural),
        ok=bool(close and solvable),
        distance=max(gap.gap for gap in gaps),
        advice=advice,
        remedy=FrozenDict(remedy),
        data_ok=not complaints,
        coverage=FrozenDict(coverage),
        warnings=(*warnings, *complaints.values()),
        seed=seed,
        _simulated=n,
        _gaps=tuple(gaps),
        _scores=FrozenDict(scores),
    )
