"""Says where the variability comes from, and by how much individuals differ."""

from __future__ import annotations

import math

import numpy as np
import pandas as pd

from nbrandparam._display import joined, p_text
from nbrandparam.analysis.findings import Findings
from nbrandparam.analysis.sources import NEGLIGIBLE, Sources, sources_of
from nbrandparam.analysis.words.names import (
    HUGE,
    as_size,
    assumed_noise,
    called,
    of_role,
    quantity_of,
    source_name,
    spread_numbers,
    spread_parts,
    spread_text,
)
from nbrandparam.data import Data
from nbrandparam.data.individuals import is_series
from nbrandparam.data.wording import moment, name_of, noun_of
from nbrandparam.inference.setup import setup_of
from nbrandparam.population import Noise

NOISE, UNSURE = "measurement noise", ""
MOST_OUTPUTS = 3


def _labels(found: Findings, sources: Sources) -> list[str]:
    """Name each source. One that the data cannot tell from the others is `UNSURE`."""
    fit, labels = found.fit, []
    quantities = [q for q in setup_of(fit.problem).space.quantities if q.role == "spread"]
    noises = {k for k, given in fit.problem.population.items() if isinstance(given, Noise)}

    def is_shown(names: set[str]) -> bool:
        own = [q for q in quantities if (q.level or q.parameter) in names]
        estimated = [q.name for q in own if not q.known]
        clear = [name for name in estimated if found.variability.p_values.get(name, 1) < 0.05]
        return (bool(clear) or not estimated) and not names & set(found.like_noise)

    for members in sources.members:
        if members[0] in noises:
            labels.append(NOISE if is_shown(noises) and not found.like_noise else UNSURE)
        elif len(members) > 1 and is_shown(set(members)):
            names = joined([called(fit, name) for name in members])
            labels.append(f"real differences (in {names}, which go together)")
        else:
            labels.append(source_name(fit, members) if is_shown(set(members)) else UNSURE)
    return labels


def _noise_is_open(found: Findings) -> bool:
    """Tell whether the noise was estimated, and the data cannot tell any of it from 0."""
    population = found.fit.problem.population
    own = [
        profile
        for name, profile in of_role(found, "spread").items()
        if isinstance(population.get(name.partition(".")[0]), Noise)
    ]
    return bool(own) and not found.choice.terms.counts and all(p.interval[0] == 0 for p in own)


def _telling_times(data: Data, column: int) -> tuple[float, float]:
    """Return the time at which the values are highest, and the end of the data farthest from it.

    Times at which few were measured are passed over.
    """
    values = pd.Series(data.values[:, column]).groupby(data.times)
    counts = values.count()
    middles = values.median()[counts >= counts.max() / 4]
    if counts.max() < 3:  # Each has its own times, so neighbours stand in for repeats.
        middles = middles.rolling(max(len(middles) // 8, 1), center=True, min_periods=1).median()
    top, first, last = float(middles.idxmax()), float(middles.index[0]), float(middles.index[-1])
    if middles.iloc[-1] >= 0.8 * middles.max() and middles.iloc[-1] > middles.iloc[0]:
        top = last
    return top, first if top - first > last - top else last


def share_sentences(found: Findings) -> list[str]:
    """Give the shares where the values are highest, and the leader at the far end if it differs."""
    data, sentences = found.fit.problem.data, []
    for column, output in enumerate(data.outputs[:MOST_OUTPUTS]):
        sources = sources_of(found.variability, column)
        labels = _labels(found, sources)
        if not set(labels) - {UNSURE}:
            continue
        if _noise_is_open(found):
            return [
                "The data cannot tell how much of the scatter is noise, so no shares are given."
            ]
        table = pd.DataFrame(sources.shares.T, labels).groupby(level=0).sum()
        times = _telling_times(data, column)
        main, other = (table[np.abs(sources.times - time).argmin()] for time in times)
        if not (text := _listed(main, f"of the variation in {name_of(data, output)}", found)):
            continue
        when = f"At {moment(data, times[0])}, by" if np.ptp(data.times) else "By"
        sentences.append(f"{when} the best fit, {text}.")
        if other.idxmax() not in (main.idxmax(), UNSURE) and 0 < other.max() <= 1.005:
            sentences.append(
                f"At {moment(data, times[1])}, the largest share ({other.max():.0%}) came from "
                f"{other.idxmax()}."
            )
    return sentences


def _listed(shares: pd.Series, of_what: str, found: Findings) -> str:
    """List the shares. Empty if the shares are not parts of a whole."""
    if shares.min() < -NEGLIGIBLE or abs(shares.sum() - 1) > NEGLIGIBLE:
        return ""
    named = shares.drop(UNSURE, errors="ignore").sort_values(ascending=False)
    parts = [(share, str(label)) for label, share in named.items() if share >= 0.005]
    if not parts:
        return ""
    within = " within a group" if found.groups else ""
    most = "nearly all" if parts[0][0] >= 0.99 else f"{parts[0][0]:.0%}"
    texts = [f"{most} {of_what}{within} came from {parts[0][1]}"]
    texts += [f"{share:.0%} from {label}" for share, label in parts[1:]]
    text = joined(texts)
    if shares.get(UNSURE, 0) >= NEGLIGIBLE:
        text += f". The data do not show where the other {shares[UNSURE]:.0%} came from"
    elif UNSURE in shares:
        text += ". These shares are rough, since some variation may have gone undetected"
    return text


def spread_sentences(found: Findings) -> list[str]:
    """Give the spreads that were detected, and limits on the others."""
    fit, varied, unclear, scaling, noise_is_clear = found.fit, [], [], [], False
    for name, profile in of_role(found, "spread").items():
        quantity, parameter = quantity_of(fit, name), name.partition(".")[0]
        if quantity and quantity.level:
            continue
        if isinstance(fit.problem.population.get(parameter), Noise):
            noise_is_clear |= profile.verdict == "identifiable"
            continue
        p_value, numbers = (
            found.variability.p_values.get(name, math.nan),
            spread_numbers(found, name),
        )
        label = name if "[" in name else called(fit, parameter)
        value, ends = spread_parts(fit, name, numbers)
        if parameter in found.like_noise and p_value < 0.05:
            scaling.append(f"{label} by {as_size(value)}")
        elif p_value < 0.05 and profile.verdict != "undetermined":
            weak = ", though the interval reaches 0" if numbers[1] == 0 else ""
            varied.append(f"{label} by {as_size(value)} ({ends}; {p_text(p_value)}{weak})")
        elif (
            p_value >= 0.05
            and profile.verdict != "undetermined"
            and profile.stops[1] == "threshold"
        ):
            unclear.append(f"{label}, {_limit(found, name, numbers[2])}")

    noun, sentences = noun_of(fit.problem.data), []
    if varied:
        first = varied[0].replace(" by ", " differed by ", 1)
        sentences.append(f"From one {noun} to another, {joined([first, *varied[1:]])}.")
        if not is_series(fit.problem.data):
            sentences.append(f"That holds if the noise is {assumed_noise(fit)}, as was assumed.")
    if scaling:
        sentences.append(
            "The scatter grew with the level. Either the noise is in proportion to the level, or "
            f"individuals differed in {'; or in '.join(scaling)}. With one measurement each, the "
            "data cannot tell which."
        )
    if unclear:
        sentences.append(f"Variation could not be shown in {'; or in '.join(unclear)}.")
        if not (varied or noise_is_clear or scaling or found.choice.terms.counts):
            sentences.append("The scatter could not be divided between these and the noise.")
    return sentences


def _limit(found: Findings, name: str, limit: float) -> str:
    if limit == math.inf:
        return "for which no upper limit holds in every fit tried"
    if (text := spread_text(found.fit, name, limit)) == HUGE:
        return "which could vary by any amount"
    return f"which varies by at most {as_size(text)}"
