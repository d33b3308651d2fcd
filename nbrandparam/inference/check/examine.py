"""Asks whether the data look like a sample from the model.

Outliers come first, since they would upset every other test. Those then run without them.
"""

from __future__ import annotations

import collections
import dataclasses
from typing import TYPE_CHECKING, NamedTuple

import numpy as np
from scipy import special

from nbrandparam._display import p_text
from nbrandparam._frozen import FrozenDict, frozen
from nbrandparam._progress import Monitor
from nbrandparam.data.individuals import individuals_behind, is_series, is_summary
from nbrandparam.inference.check import misfit
from nbrandparam.inference.check.findings import Examination, Finding, Outliers, Residuals
from nbrandparam.inference.check.outliers import (
    MOST_REFITTED,
    SUSPECT,
    Screened,
    screen,
    without_far_subjects,
)
from nbrandparam.inference.check.residuals import (
    MOST_ROWS,
    place,
    population_p_values,
    sampled_rows,
)
from nbrandparam.inference.check.statistics import limit
from nbrandparam.inference.setup import setup_of
from nbrandparam.likelihood.laws import NORMAL, STUDENT

if TYPE_CHECKING:
    from nbrandparam.inference.problem import Problem

POPULATION_LEVEL = 0.001
GROSS = 8.0  # A score that can make up a spread by itself, unless the values are very many.
TRY_HEAVY_TAILS = " If they are right, give the noise heavy tails, with rp.Noise(..., df=4)."


class _Judged(NamedTuple):
    """What the subjects' own curves show."""

    residuals: Residuals
    deviations: np.ndarray
    outliers: Outliers
    aberrant: dict[str, misfit.Oddity]


def _judge_subjects(problem: Problem, screened: Screened) -> _Judged | None:
    if not (subjects := screened.subjects):
        return None
    residuals, deviations = subjects.residuals(np.random.default_rng(0)), subjects.deviations()
    aberrant = misfit.aberrant_subjects(problem.data, subjects.row[:, 0], deviations, residuals)
    return _Judged(residuals, deviations, *_whole_subjects(problem, screened.outliers, aberrant))


def examine(
    problem: Problem,
    natural: np.ndarray,
    monitor: Monitor,
    fitted: bool = True,
    bands_hold: bool = True,
) -> Examination:
    """Run every check of the model at some values, which are the optimum if `fitted`.

    Unless the population's predicted `bands_hold`, the data are not tested against those.
    """
    setup, data, rng = setup_of(problem), problem.data, np.random.default_rng(0)
    screened = screen(problem, natural, fitted, monitor)
    judged = _judge_subjects(problem, screened)
    unmasked = without_far_subjects(problem, screened, monitor) if judged and fitted else None
    if unmasked and (afresh := _judge_subjects(problem, unmasked)) and afresh.aberrant:
        screened, judged = unmasked, afresh
    laws = [setup.rules.on_nodes.plan.laws[o] for o in setup.columns]
    of_population = _against_population(problem, screened, laws, rng)
    residuals, deviations, outliers, aberrant = judged or _Judged(
        of_population, np.zeros((0, 0)), screened.outliers, {}
    )
    findings, notes = _of_outliers(problem, outliers, laws)
    findings += [misfit.subject_finding(data, aberrant)] if aberrant else []
    usual = _without_subjects(problem, residuals, list(aberrant))

    coverage, quantiles, curve_p_value = {}, {}, 1.0
    for column, name in enumerate(data.outputs):
        if (own := of_population.column == column).any():
            scores = of_population.score[0, own]
            coverage[name] = float((np.abs(scores) <= special.ndtri(0.975)).mean())
            quantiles[name] = frozen(np.sort(scores)[:: -(-len(scores) // 1000)])
            found, p_value = _of_output(problem, column, usual, laws[column])
            curve_p_value = min(curve_p_value, p_value)
            grave = any(finding.grave for finding in (*found, *findings))
            findings += found
            if bands_hold and not grave:
                findings += _of_population(problem, column, of_population)
    for name, scores in zip(usual.parameters, usual.deviation.T, strict=True):
        findings += filter(None, [misfit.shape_finding(name, scores.T, len(usual.parameters))])

    return Examination(
        tuple(sorted(findings, key=lambda finding: not finding.grave)),
        tuple(notes),
        outliers,
        residuals,
        tuple(aberrant),
        _most_influential(problem, screened, residuals, deviations, list(aberrant)),
        curve_p_value,
        FrozenDict(coverage),
        FrozenDict(quantiles),
    )


def _whole_subjects(
    problem: Problem, outliers: Outliers, aberrant: dict[str, misfit.Oddity]
) -> tuple[Outliers, dict[str, misfit.Oddity]]:
    """Blame a subject, and not its single values, where much of its series is outlying."""
    data = problem.data
    assert data.subjects is not None
    who, aberrant = data.subjects[outliers.row], dict(aberrant)
    kept = np.ones(len(who), bool)
    for name, count in collections.Counter(who.tolist()).items():
        values = int((~np.isnan(data.values[data.subjects == name])).sum())
        if count >= max(2 if name in aberrant else 3, values / 3):
            inflation = (outliers.score[who == name] ** 2).sum() / data.values.size
            reason = f"{count} of its {values} values are far from any curve that fits the rest"
            old = aberrant.get(name, misfit.Oddity(reason, 0.0))
            aberrant[name] = misfit.Oddity(old.reason, max(old.inflation, inflation))
            kept &= who != name
        elif name in aberrant:  # The others' population cannot give its curve, so it misses a bit.
            kept &= (who != name) | (np.abs(outliers.score) > GROSS)
    return Outliers(*(column[kept] for column in dataclasses.astuple(outliers))), aberrant


def _of_outliers(
    problem: Problem, outliers: Outliers, laws: list[str]
) -> tuple[list[Finding], list[str]]:
    """Return a finding; or only a note, if heavy tails allow for all the outliers."""
    if not len(outliers.row):
        return [], []
    named, affected = (
        misfit.describe_outliers(problem.data, outliers),
        {laws[c] for c in outliers.column},
    )
    if affected == {STUDENT}:
        return [], [f"{named} The noise has heavy tails, so such values have little weight."]
    advice = misfit.OUTLIER_ADVICE
    if NORMAL in affected and not is_summary(problem.data):
        advice += TRY_HEAVY_TAILS
    values = individuals_behind(problem.data) @ (~np.isnan(problem.data.values)).sum(axis=1)
    gross = abs(outliers.score[0]) > GROSS and values <= MOST_REFITTED
    grave = gross or (outliers.score**2).sum() / values > misfit.GRAVE_INFLATION
    return [Finding("outliers", f"{named} {advice}", bool(grave))], []


def _against_population(
    problem: Problem, screened: Screened, laws: list[str], rng: np.random.Generator
) -> Residuals:
    """Return some values' scores in the population's distribution, without the outliers."""
    placed = place(problem, screened.natural, sampled_rows(problem, MOST_ROWS))
    scores, aside = placed.scores(rng), screened.outliers.mask(problem.data)[placed.rows]
    # What heavy tails would give by chance is part of their shape.
    aside &= (np.array(laws) != STUDENT) | (np.abs(scores) > limit(scores.size, SUSPECT))
    row, column = np.nonzero(~np.isnan(scores) & ~aside)
    score, level = scores[row, column][None], placed.expected[row, column][None]
    return Residuals(placed.rows[row], column, score, level, (), row[:0], np.zeros((1, 0, 0)))


def _without_subjects(problem: Problem, residuals: Residuals, names: list[str]) -> Residuals:
    if not names or (subjects := problem.data.subjects) is None:
        return residuals
    values, whole = (
        ~np.isin(subjects[rows], names) for rows in (residuals.row, residuals.first_row)
    )
    return dataclasses.replace(
        residuals,
        row=residuals.row[values],
        column=residuals.column[values],
        score=residuals.score[:, values],
        level=residuals.level[:, values],
        first_row=residuals.first_row[whole],
        deviation=residuals.deviation[:, whole],
    )


def _of_output(
    problem: Problem, column: int, residuals: Residuals, law: str
) -> tuple[list[Finding], float]:
    """Test one output's curve, noise and shape. Also return the curve's p-value."""
    setup, data = setup_of(problem), problem.data
    own = (residuals.column == column) & np.isfinite(residuals.score + residuals.level).all(axis=0)
    # Scores against the population are independent only if nothing ties a subject's together.
    tied = is_series(data) and setup.rules.on_nodes.latent and not residuals.parameters
    if tied or not own.any():
        return [], 1.0
    name, times = data.labels[data.outputs[column]], data.times[residuals.row[own]]
    score, level = residuals.score[:, own], residuals.level[:, own]
    if is_summary(data):
        return _of_means(problem, name, times, score[0])
    pattern = misfit.curve_pattern(times, score, level)
    found = [misfit.curve_finding(data, name, times, pattern)]
    if not (found[0] and found[0].grave):  # A wrong curve distorts all else.
        found.append(
            misfit.noise_finding(data, name, times, score, level, law not in (NORMAL, STUDENT))
        )
    if not any(found) and not residuals.parameters:
        found.append(misfit.shape_finding(name, score, len(data.outputs)))
    return [finding for finding in found if finding], pattern.p_value


def _of_means(
    problem: Problem, name: str, times: np.ndarray, score: np.ndarray
) -> tuple[list[Finding], float]:
    """Test means against their standard errors, which leaves nothing to estimate."""
    located = sum(q.role != "spread" for q in setup_of(problem).space.quantities if not q.known)
    freedom = max(len(score) - located / len(problem.data.outputs), 1)
    p_value = float(special.chdtrc(freedom, (score**2).sum()))
    finding = misfit.curve_finding(problem.data, name, times, misfit.Pattern(p_value, 1, score))
    return [finding] if finding else [], p_value


def _of_population(problem: Problem, column: int, residuals: Residuals) -> list[Finding]:
    """Test one output against the population's band, which needs no curve for each subject."""
    data, own = problem.data, residuals.column == column
    trend, shape = population_p_values(data, residuals.row[own], residuals.score[0, own])
    if min(trend, shape) >= POPULATION_LEVEL:
        return []
    is_trend = trend < POPULATION_LEVEL
    how = "its mean misses the data at some times" if is_trend else "its shape is off"
    text = (
        f"The model does not describe {data.labels[data.outputs[column]]} well: {how} "
        f"({p_text(min(trend, shape))}). Look at the residuals: intervals and verdicts assume that "
        "the model is right."
    )
    return [Finding("curve" if is_trend else "shape", text, True)]


def _most_influential(
    problem: Problem,
    screened: Screened,
    residuals: Residuals,
    deviations: np.ndarray,
    aberrant: list[str],
) -> int:
    """Return a row of the individual with the largest Cook's distance, as a linear model has it.

    That is the sum of its squared scores for each mean and each variance, in their own sds.
    """
    unit = setup_of(problem).rules.unit
    who, count = unit[residuals.row], unit.max() + 1
    values = np.bincount(who, minlength=count)
    squares = np.bincount(who, (np.nan_to_num(residuals.score) ** 2).mean(axis=0), count)
    distance = (squares - values).clip(0) ** 2 / (2 * values.clip(1))
    if screened.subjects:
        distance += np.nansum(deviations**2 + (deviations**2 - 1) ** 2 / 2, axis=1)
        distance[unit[np.isin(np.asarray(problem.data.subjects), aberrant)]] += 1e12
    return int(np.argmax(unit == distance.argmax()))
