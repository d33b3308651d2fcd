"""Says how the conditions were taken, and what batches and covariates account for."""

from __future__ import annotations

import math

import numpy as np

from nbrandparam._display import joined, p_text, rounded
from nbrandparam.analysis.findings import Findings
from nbrandparam.analysis.words.names import (
    HUGE,
    as_size,
    called,
    capitalised,
    spread_numbers,
    spread_parts,
    spread_text,
)
from nbrandparam.analysis.words.numbers import with_range
from nbrandparam.inference.covariates.result import tried_by
from nbrandparam.inference.setup import setup_of
from nbrandparam.population import LogNormal
from nbrandparam.population.values import level_text


def role_sentences(found: Findings) -> list[str]:
    """Say which conditions are levels, and what became of any that are not used."""
    levels, sentences = setup_of(found.fit.problem).levels, []
    for level in levels.nesting.above if levels else ():
        sentences.append(
            f"{level.name} was taken as a level, with {len(level.labels)} batches. Individuals of "
            "one batch may be more alike than others, and every interval and test allows for that."
        )
    if levels and levels.nesting.occasions:
        sentences.append(
            f"{levels.nesting.occasions} was taken as a level within the individual, whose "
            "parameters may change from one occasion to the next."
        )
    return sentences + found.choice.terms.roles.notes


def level_sentences(found: Findings) -> list[str]:
    """Give each level's spreads."""
    fit, sentences = found.fit, []
    quantities = [q for q in setup_of(fit.problem).space.quantities if q.name in found.profiles]
    for level in fit.problem.population.levels:
        clear, unclear = [], []
        for q in (q for q in quantities if q.level == level):
            label, numbers = called(fit, q.parameter), spread_numbers(found, q.name)
            p_value = found.variability.p_values.get(q.name, math.nan)
            value, ends = spread_parts(fit, q.name, numbers)
            if p_value < 0.05:
                clear.append(f"{label} differed by {as_size(value)} ({ends}; {p_text(p_value)})")
            elif numbers[2] < math.inf and (most := spread_text(fit, q.name, numbers[2])) != HUGE:
                unclear.append(f"{label} (at most {as_size(most)})")
            else:
                unclear.append(f"{label} (no upper limit)")
        if clear:
            sentences.append(f"From one {level} to another, {joined(clear)}.")
        if unclear:
            sentences.append(
                f"No difference from one {level} to another was shown in {' or in '.join(unclear)}."
            )
    return sentences


def _effect_words(found: Findings, parameter: str, label: str, numbers: np.ndarray) -> str:
    """Say what one effect does, from its estimate and interval."""
    fit = found.fit
    references, what = setup_of(fit.problem).space.design.references, called(fit, parameter)
    reference, times = (
        references.get(label),
        isinstance(fit.problem.population[parameter], LogNormal),
    )
    if isinstance(reference, float) and reference > 0:
        if times:
            return f"{what} went with {label} to the power {with_range(numbers)}"
        return f"twice the {label} added {with_range(numbers * math.log(2))} to {what}"
    step = f"each unit of {label}" if reference == 0 else label
    if times:
        return f"{step} multiplied {what} by {with_range(np.exp(numbers), null=1)}"
    return f"{step} added {with_range(numbers)} to {what}"


def covariate_sentences(found: Findings) -> list[str]:
    """Say which covariates matter and by how much, and which were tried in vain."""
    if (result := found.choice.covariates) is None:
        return []
    table, sentences = result.table(), []
    for (parameter, label), row in table[table["selected"]].iterrows():
        numbers = row[["effect", "low", "high"]].to_numpy(float)
        if profile := found.profiles.get(f"effect({parameter},{label})"):
            numbers = np.array([profile.estimate, *profile.interval])
        sentences.append(
            f"{capitalised(_effect_words(found, parameter, label, numbers))}, which explains "
            f"{row['explained']:.0%} of its variation ({p_text(row['adjusted p-value'])})."
        )
    used = {name for own in result.selected.values() for name in own}
    if others := [name for name in tried_by(result) if name not in used]:
        sentences.append(
            f"No effect of {joined(others)} was detected, which does not rule one out."
        )
    if references := setup_of(found.fit.problem).space.design.references:
        at = [
            f"{k} {rounded(v) if isinstance(v, float) else level_text(v)}"
            for k, v in references.items()
        ]
        sentences.append(f"Typical values are those at {joined(at)}, and spreads are what is left.")
    return sentences
