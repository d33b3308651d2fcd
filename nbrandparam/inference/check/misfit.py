"""Looks in the residuals for each kind of misfit, and says where it is and what to try."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np
from scipy import special

from nbrandparam._display import joined, p_text, rounded
from nbrandparam.data import Data
from nbrandparam.data.dataset import lines_of
from nbrandparam.data.individuals import is_series
from nbrandparam.data.units import with_unit
from nbrandparam.data.wording import moment, name_of, noun_of
from nbrandparam.inference.check import statistics
from nbrandparam.inference.check.findings import Finding, Outliers, Residuals
from nbrandparam.inference.check.statistics import Pattern, powers, regression, spans_of

LEVEL = 0.004  # Of each kind's test, so that a true model passes all of them about 99 times in 100.
SURE = LEVEL / 4  # A fault fails the check only from here, so that a true model hardly ever does.
# Any model is wrong by enough data. In the scatter's own sds, a trend is worth a word from the
# first of these, and fails the check from the second.
SLIGHT_TREND, GRAVE_TREND = 0.1, 0.5
SLIGHT_FACTOR, GRAVE_FACTOR = 1.2, 2.0  # Likewise, a scatter that is wrong by some factor.
SLIGHT_SHAPE, GRAVE_SHAPE = 0.002, 0.01  # And a gap between distributions; see `normality`.
GRAVE_INFLATION = 0.25  # The share of a variance that outliers, or one subject, may add.
MOST_NAMED = 3
SUBJECT_ADVICE = (
    "One individual can make up much of a spread: check the records, and fit without it too."
)
OUTLIER_ADVICE = "Check the records: one such value can change every estimate."


def _when(data: Data, times: np.ndarray, spans: np.ndarray, chosen: np.ndarray) -> str:
    """Name the times of some spans, in runs."""
    runs = np.split(chosen, np.flatnonzero(np.diff(chosen) > 1) + 1)
    ends = [(times[spans == run[0]].min(), times[spans == run[-1]].max()) for run in runs]
    texts = [f"{a:g}" if a == b else f"{a:g} to {b:g}" for a, b in ends]
    return f"at {name_of(data, 'time')} {joined(texts)}"


def curve_pattern(times: np.ndarray, score: np.ndarray, level: np.ndarray) -> Pattern:
    """Look for a trend: at single times, smoothly over time, or with the predicted level."""
    spans = spans_of(times)
    terms = [np.eye(spans.max() + 1)[spans][None], powers(times, 3)[None]]
    terms.append(np.array([powers(own, 3) for own in level]))
    found = [regression(score, own, centred=False) for own in terms]
    best = min(found, key=lambda pattern: pattern.p_value)
    # The three look at much the same, so together they are worth two tests.
    return best._replace(p_value=min(2 * best.p_value, 1), share=max(one.share for one in found))


def curve_finding(data: Data, name: str, times: np.ndarray, pattern: Pattern) -> Finding | None:
    """Word a trend, if it is one."""
    size = (max(pattern.share, 0) / max(1 - pattern.share, 1e-9)) ** 0.5
    if pattern.p_value >= LEVEL or size < SLIGHT_TREND:
        return None
    spans = spans_of(times)
    means = np.bincount(spans, pattern.fitted) / np.bincount(spans)
    places = [
        f"{word} it {_when(data, times, spans, chosen)}"
        for word, sign in (("above", 1), ("below", -1))
        if len(chosen := np.flatnonzero(sign * means > np.abs(means).max() / 2))
    ]
    where = f"values lie {', and '.join(places)}"
    if np.abs(means).max() < np.abs(pattern.fitted).max() / 3:
        where = "the values depart from it according to their level"
    if size < GRAVE_TREND or pattern.p_value >= SURE:
        text = (
            f"The curve misses {name} slightly, by {size:.1f} times the scatter: {where} "
            f"({p_text(pattern.p_value)}). Another curve may fit better, and give other estimates."
        )
        return Finding("curve", text, False)
    text = (
        f"The model does not describe {name} well, since its curve has the wrong shape: {where} "
        f"({p_text(pattern.p_value)}). Try another curve: estimates and intervals assume this one."
    )
    if not is_series(data):
        text += " If each time was measured as a batch of its own, that could also be the cause."
    return Finding("curve", text, True)


def noise_finding(
    data: Data, name: str, times: np.ndarray, score: np.ndarray, level: np.ndarray, counted: bool
) -> Finding | None:
    """Look for a scatter that changes otherwise than the model's, or has another size."""
    by_level = regression(np.abs(score), np.array([powers(own, 2) for own in level]), centred=True)
    by_time = regression(np.abs(score), powers(times, 2)[None], centred=True)
    pattern = by_time if by_time.p_value < by_level.p_value / 10 else by_level
    p_value, size_p_value = 3 * pattern.p_value, 3 * statistics.size_p_value(score)
    if p_value < LEVEL:
        x = times if pattern is by_time else level.mean(axis=0)
        spans = spans_of(x)
        sizes = np.bincount(spans, np.abs(score).mean(axis=0)) / np.bincount(spans)
        fitted = (np.bincount(spans, pattern.fitted) / np.bincount(spans) + sizes.mean()).clip(0.05)
        wide, narrow = (x[spans == span] for span in (fitted.argmax(), fitted.argmin()))
        factor = sizes[fitted.argmax()] / max(sizes[fitted.argmin()], 1e-3)
        unit = f"at {data.labels['time']}" if pattern is by_time else "at levels of"
        fault = (
            f"its scatter {unit} about {rounded(np.median(wide))} is {factor:.1f} times as large, "
            f"for the model, as at about {rounded(np.median(narrow))}"
        )
        rising = np.median(wide) > np.median(narrow)
        advice = f"Try a noise that {'grows with the level' if rising else 'has a constant part'}"
        if pattern is by_time:
            advice = "Try another noise, or let another parameter vary"
    elif (p_value := size_p_value) < LEVEL:
        ratio = float(np.sqrt((score**2).mean()))
        factor, fault = (
            max(ratio, 1 / max(ratio, 1e-9)),
            f"it scatters {ratio:.1f} times as widely as it should",
        )
        advice = "Estimate the noise, or let another parameter vary"
        factor **= 2  # Every interval is then wrong, and all the same way.
    else:
        return None
    if counted:
        advice = "Try NegativeBinomial in place of Poisson, or let another parameter vary"
    if factor < SLIGHT_FACTOR:
        return None
    grave = bool(factor >= GRAVE_FACTOR and p_value < SURE)
    start = f"The model does not describe {name} well" if grave else f"The noise of {name} is off"
    return Finding("noise", f"{start}: {fault} ({p_text(p_value)}). {advice}.", grave)


def shape_finding(what: str, scores: np.ndarray, tests: int) -> Finding | None:
    """Look for a distribution whose shape is not its family's."""
    p_value, gap = statistics.normality(scores)
    if p_value * tests >= LEVEL or gap < SLIGHT_SHAPE:
        return None
    z = (scores - scores.mean()) / scores.std()
    skew, excess = (z**3).mean(), (z**4).mean() - 3
    if excess - skew**2 < -0.5:
        fault, advice = "is flatter, as if there were two kinds", "Try rp.Mixture, or add a group"
    elif skew**2 / 6 > excess**2 / 96:
        fault = f"has a longer tail {'upwards' if skew > 0 else 'downwards'}"
        advice = "Try another family, such as rp.ShiftedGamma, or rp.Mixture"
    else:
        fault, advice = "has heavier tails", "Try rp.Mixture, or a noise with heavy tails"
    text = (
        f"The spread of {what} does not have the model's shape: it {fault} "
        f"({p_text(p_value * tests)}). {advice}."
    )
    return Finding("shape", text, gap >= GRAVE_SHAPE and p_value * tests < SURE)


class Oddity(NamedTuple):
    """How a subject is unlike the others."""

    reason: str
    inflation: float  # The share that it adds to the variance of the others.
    p_value: float = 0.0  # Allowing for the number of subjects.


def aberrant_subjects(
    data: Data, first_rows: np.ndarray, deviations: np.ndarray, residuals: Residuals
) -> dict[str, Oddity]:
    """Return the subjects who stand apart by their parameters, or by their residuals' size."""
    assert data.subjects is not None
    names, found = data.subjects[first_rows], {}
    for parameter, own in zip(residuals.parameters, deviations.T, strict=True):
        distance, p_values = statistics.against_the_others(own)
        for i in np.flatnonzero(p_values * deviations.size < LEVEL / 2):
            reason = (
                f"its {parameter} is far {'higher' if distance[i] > 0 else 'lower'} than theirs"
            )
            found[str(names[i])] = Oddity(
                reason, distance[i] ** 2 / len(own), 2 * p_values[i] * deviations.size
            )

    drawn, who = np.unique(data.subjects[residuals.row], return_inverse=True)
    counts = np.bincount(who)
    squares = np.median([np.bincount(who, draw**2) for draw in residuals.score], axis=0)
    if len(drawn) >= 4:
        p_values = special.betaincc(
            counts / 2, (counts.sum() - counts) / 2, squares / squares.sum()
        )
        ratio = np.sqrt(squares / counts / ((squares.sum() - squares) / (counts.sum() - counts)))
        for i in np.flatnonzero((p_values * len(drawn) < LEVEL / 2) & (ratio > GRAVE_FACTOR)):
            reason = f"its values miss its own curve by {ratio[i]:.1f} times as much as theirs do"
            inflation = (ratio[i] ** 2 - 1) * counts[i] / counts.sum()
            found.setdefault(str(drawn[i]), Oddity(reason, inflation, 2 * p_values[i] * len(drawn)))
    return found


def subject_finding(data: Data, aberrant: dict[str, Oddity]) -> Finding:
    """Word the aberrant subjects."""
    worst = sorted(aberrant.items(), key=lambda item: -item[1].inflation)
    noun = noun_of(data, "subject").capitalize()
    named = [f"{noun} {name} is unlike the others: {odd.reason}." for name, odd in worst]
    if len(named) > MOST_NAMED:
        named[MOST_NAMED:] = [f"So are {len(named) - MOST_NAMED} more."]
    grave = any(odd.inflation > GRAVE_INFLATION and odd.p_value < SURE for _, odd in worst)
    return Finding("subject", " ".join([*named, SUBJECT_ADVICE]), grave)


def describe_outliers(data: Data, outliers: Outliers) -> str:
    """Name the worst outliers by their rows."""
    sentences, count = [], len(outliers.row)
    for i in range(min(count, MOST_NAMED)):
        row, column = outliers.row[i], outliers.column[i]
        noun, output = noun_of(data, "subject"), data.outputs[column]
        who = "" if data.subjects is None else f"{noun} {data.subjects[row]}, "
        place = f"Row {lines_of(data)[row]} ({who}{moment(data, data.times[row])})"
        source = "the other rows" if data.subjects is None else f"that {noun}'s other values"
        value = with_unit(f"{data.values[row, column]:g}", data.units.get(output, ""))
        sentences.append(
            f"{place} has {name_of(data, output)} {value}, where {source} suggest about "
            f"{rounded(outliers.expected[i], 2)}."
        )
    if count > MOST_NAMED:
        sentences.append(f"The check lists {count - MOST_NAMED} more such outliers.")
    return " ".join(sentences)
