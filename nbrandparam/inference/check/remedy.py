"""Looks for settings of the surrogate that mend what a check found."""

from __future__ import annotations

import math
from collections.abc import Iterable, Iterator
from typing import TYPE_CHECKING, Any

import numpy as np

from nbrandparam._errors import InputError
from nbrandparam._progress import Cancelled, Monitor
from nbrandparam.data.individuals import is_series
from nbrandparam.inference.check.gaps import (
    MOST_SCATTER,
    Sample,
    measure_gaps,
    predict_samples,
    worst_dependence,
)
from nbrandparam.inference.check.result import Gap
from nbrandparam.inference.setup import setup_of
from nbrandparam.likelihood.distribution import OutputDistribution
from nbrandparam.likelihood.surrogate.options import MOST_PIECES

if TYPE_CHECKING:
    from nbrandparam.inference.problem import Problem


def _influential(problem: Problem, samples: list[Sample]) -> list[str]:
    """Rank the random parameters by the largest share of an output's ranks that they explain."""
    layout = setup_of(problem).space.layout
    scores: dict[str, float] = {}
    for sample in samples[:3]:
        ranks = np.nan_to_num(sample.y[:4000]).argsort(axis=0).argsort(axis=0)
        for i in np.array(layout.random, int)[~layout.noise]:
            if np.ptp(sample.parameters[:, i]) > 0:
                bins = np.array_split(ranks[sample.parameters[:4000, i].argsort()], 10)
                score = np.var([part.mean(axis=0) for part in bins], axis=0).mean()
                scores[problem.model.parameters[i]] = max(
                    score, scores.get(problem.model.parameters[i], 0)
                )
    return sorted(scores, key=lambda name: -scores[name])


def _candidates(problem: Problem, ranked: list[str]) -> Iterator[dict[str, Any]]:
    """Yield settings to try, cheapest first."""
    better: dict[str, Any] = {}
    if problem.density == "normal" and not is_series(problem.data):
        better = {"density": "gamma"}
        yield better
    if problem.moments == "taylor":
        yield better | {"moments": "quadrature"}
    if not any(setup_of(problem).surrogate.structure.log) and np.nanmin(problem.data.values) > 0:
        yield better | {"scale": "log"}
    present = problem.split
    splits = [{name: count} for name in ranked[:2] for count in (63, 255)[: 1 + (name in present)]]
    splits += [dict.fromkeys(ranked[:2], 21)] * (len(ranked) > 1)
    for split in splits:
        pieces = len(setup_of(problem).space.layout.components) * math.prod(split.values())
        if split != present and pieces <= MOST_PIECES:
            yield better | {"split": split}


def _trials(
    problem: Problem,
    natural: np.ndarray,
    samples: list[Sample],
    monitor: Monitor,
    candidates: Iterable[dict[str, Any]],
) -> Iterator[tuple[dict[str, Any], str, list[OutputDistribution], list[Gap]]]:
    """Yield each usable change of settings, with its wording, its predictions and their gaps."""
    for changes in candidates:
        words = ", ".join(f"{key}={value!r}" for key, value in changes.items())
        if monitor.cancelled:
            raise Cancelled
        monitor.update(f"Trying {words}", 0.9)
        try:
            trial = problem.replace(**changes)
            predictions = predict_samples(trial, natural, samples)
            gaps = measure_gaps(trial, samples, predictions)
        except InputError:  # Too many pieces, or no value here.
            continue
        yield changes, words, predictions, gaps


def find_remedy(
    problem: Problem, natural: np.ndarray, samples: list[Sample], monitor: Monitor
) -> tuple[dict[str, Any], str]:
    """Find settings that mend each output's distribution."""
    best, candidates = None, _candidates(problem, _influential(problem, samples))
    for changes, words, _, gaps in _trials(problem, natural, samples, monitor, candidates):
        largest = max(gap.gap for gap in gaps)
        # With a margin, so that the advice survives a refit and a new simulation.
        if all(gap.excess <= 0.7 for gap in gaps):
            how = " (splitting)" * ("split" in changes)
            return changes, f"Use {words}{how}: that brings the largest gap to {largest:.3f}."
        best = min(best or (largest, words), (largest, words))
    closest = f" The closest was {best[1]}, with a gap of {best[0]:.3f}." if best else ""
    return {}, f"No setting of the surrogate that was tried closes the gap.{closest}"


def find_joint_remedy(
    problem: Problem, natural: np.ndarray, samples: list[Sample], monitor: Monitor
) -> tuple[dict[str, Any], str]:
    """Find a split that mends the dependence. Better moments cannot: it is a matter of shape."""
    ranked = _influential(problem, samples)[:2]
    splits = [{name: count} for count in (15, 63) for name in ranked]
    splits += [dict.fromkeys(ranked, 21)] * (len(ranked) > 1)
    tried = [{"split": {**problem.split, **more}} for more in splits]
    for changes, words, predictions, gaps in _trials(problem, natural, samples, monitor, tried):
        close = all(gap.excess <= 1 for gap in gaps)
        if close and worst_dependence(problem, samples, predictions)[0] <= 0.75 * MOST_SCATTER:
            return changes, f"Use {words} (splitting): that mends it."
    return {}, "No split that was tried mends it."
