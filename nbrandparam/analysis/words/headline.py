"""Says the finding: how the groups differ, or else what a typical individual does."""

from __future__ import annotations

import math

import numpy as np

from nbrandparam._display import Paragraph, joined, p_text, rounded
from nbrandparam.analysis.findings import Findings
from nbrandparam.analysis.library import card_of
from nbrandparam.analysis.library.measures import QUOTED
from nbrandparam.analysis.typical import Measured, usual_dose
from nbrandparam.analysis.words import design, groups
from nbrandparam.analysis.words.comparing import Claim, Comparer
from nbrandparam.analysis.words.names import (
    describe,
    group_name,
    of_role,
    quantity_of,
    unit_in,
    unit_of,
)
from nbrandparam.analysis.words.numbers import in_parts, with_range
from nbrandparam.data.individuals import count_individuals
from nbrandparam.data.units import with_unit
from nbrandparam.data.wording import moment, name_of, noun_of
from nbrandparam.inference.differences.result import Differences
from nbrandparam.inference.fit.result import starts_of
from nbrandparam.population.quantity import LOCATIONS

MOST_GROUPS = 4  # Whose measures are listed in a sentence. The table has them all.


def finding_of(found: Findings) -> Paragraph:
    """Return the first paragraph, which leads with its main claim."""
    result = found.choice.differences
    if result is None or math.isnan(result.p_value):
        claim, rest = _typical(found)
        rest += groups.untested(found)
    elif found.choice.apart:
        claim, rest = _different(found, result)
    else:
        claim, rest = _alike(found, result)
    if found.spreads and found.spreads.p_value < 0.05:
        rest.append("The groups differ in their spreads too, which makes these intervals rough.")
    if any(start.mirror for start in starts_of(found.fit)):
        rest.append("A second solution, given below, could change some of these numbers.")
    text = " ".join([*rest, *groups.small_groups(found), *design.covariate_sentences(found)])
    if claim.support:
        return Paragraph(claim.text, f"({claim.support}). {text}".strip())
    return Paragraph(f"{claim.text}.", text)


def _groups_of(result: Differences) -> str:
    is_plain = result.condition.lower() in ("group", "groups")
    return "groups" if is_plain else f"groups of {result.condition}"


def _different(found: Findings, result: Differences) -> tuple[Claim, list[str]]:
    comparer = Comparer(found, result)
    overall = f"Taken as a whole, the {_groups_of(result)} differed ({p_text(result.p_value)})."
    contrasts = groups.contrast_sentences(result)
    if claim := comparer.interaction():
        return claim, [*comparer.sentences(), *groups.main_effects(result)]
    rest = [*_measures_by_group(found, result, comparer), *groups.main_effects(result)]
    if claim := comparer.clearest():
        return claim, [overall, *rest, *comparer.sentences(but=claim)]
    claim = Claim(f"The {_groups_of(result)} differed", p_text(result.p_value))
    return claim, [*contrasts, *rest, *comparer.sentences()]


def _alike(found: Findings, result: Differences) -> tuple[Claim, list[str]]:
    claim = Claim(
        f"No clear difference was found between the {_groups_of(result)}",
        p_text(result.p_value),
    )
    typical, rest = _typical(found)
    sentences = ["That does not show that they are the same."]
    sentences += Comparer(found, result).sentences(changes=False)
    return claim, [*sentences, "The groups are pooled from here on.", typical.sentence(), *rest]


def _measures_by_group(found: Findings, result: Differences, comparer: Comparer) -> list[str]:
    """Give the measures in which groups differ. The table has the others."""
    sentences = []
    names = [group_name(result, label) for label in found.typical.labels]
    for one in found.measures[:2] if len(names) <= MOST_GROUPS else ():
        if np.isfinite(one.numbers).all() and comparer.differs_in(one.logs):
            unit = unit_in(found.fit, one.measure.units)
            control, *others = (
                f"{with_range(numbers, unit)} in {name}"
                for numbers, name in zip(one.numbers, names, strict=True)
            )
            sentences.append(f"The {one.measure.words} was {joined(others)}, against {control}.")
    return sentences


def _typical(found: Findings) -> tuple[Claim, list[str]]:
    """Lead with what people quote of the template, or else with the curve or the parameters."""
    data = found.fit.problem.data
    who = f"this {noun_of(data)}" if count_individuals(data) == 1 else f"a typical {noun_of(data)}"
    if found.groups:
        return Claim("The groups could not be compared reliably"), []
    values = [_valued(found, one) for one in found.measures if not one.measure.dosed]
    values += _quoted(found, every=not (values or card_of(found.fit.problem.model)))
    if not values:
        course = _course(found, f"For {who},")
        return course or Claim("The data determine none of the typical values"), _dosed(found)
    course = _course(found, "In all,")
    (what, value, ends), *others = values
    of_what = f" of {name_of(data, data.outputs[0])}" if what.endswith(("time", "life")) else ""
    claim = Claim(f"For {who}, {what}{of_what} was {value}", f"95% CI {ends}")
    rest = []
    if others:
        text = joined([f"{what} was {value} ({ends})" for what, value, ends in others])
        rest.append(
            f"{text[0].upper()}{text[1:]}." if text.startswith("the ") else f"Also, {text}."
        )
    return claim, [*rest, *_dosed(found), *([course.sentence()] if course else [])]


def _valued(found: Findings, one: Measured) -> tuple[str, str, str]:
    unit = unit_in(found.fit, one.measure.units)
    return f"the {one.measure.words}", *in_parts(one.numbers[0], unit)


def _quoted(found: Findings, every: bool) -> list[tuple[str, str, str]]:
    """Return the determined typical values that a template is known for, or else `every` one."""
    fit, values = found.fit, []
    card = card_of(fit.problem.model)
    wanted = QUOTED.get(card.name, ()) if card else ()
    for name, profile in of_role(found, *LOCATIONS).items():
        quantity = quantity_of(fit, name)
        assert quantity is not None
        if profile.verdict == "identifiable" and (every or quantity.parameter in wanted):
            parts = in_parts(
                [profile.estimate, *profile.interval], unit_of(fit, quantity.parameter)
            )
            values.append((describe(fit, name), *parts))
    return values


def _dosed(found: Findings) -> list[str]:
    """Give the peak and the exposure, with the dose that they follow."""
    data = found.fit.problem.data
    values = [_valued(found, one) for one in found.measures if one.measure.dosed]
    if not values:
        return []
    text = joined([f"{what} was {value} ({ends})" for what, value, ends in values])
    dose = usual_dose(found.fit) or found.typical.conditions[0].get("Dose")
    if not isinstance(dose, float):
        return [f"After the dose, {text}."]
    amount = with_unit(rounded(dose), unit_in(found.fit, "dose"))
    one = "a dose" if data.doses is None else "a single dose"
    return [f"After {one} of {amount}, {text}."]


def _course(found: Findings, start_words: str) -> Claim | None:
    """Say where the curve began and ended, unless doses or a peak make that mean little."""
    data, curves = found.fit.problem.data, found.typical
    peaks = any(one.measure.dosed or "peak" in one.measure.words for one in found.measures)
    card = card_of(found.fit.problem.model)
    if card is None or card.dosed or peaks or curves.times[0] == curves.times[1]:
        return None
    first, last = curves.table()[["estimate", "low", "high"]].to_numpy()
    if not np.isfinite([first, last]).all():
        return None
    unit, name = data.units.get(data.outputs[0], ""), name_of(data, data.outputs[0])
    (start, start_ends), (end, end_ends) = in_parts(first, unit), in_parts(last, unit)
    way = "rose" if last[1] > first[2] else "fell" if last[2] < first[1] else "went"
    when = [moment(data, time) for time in curves.times]
    return Claim(
        f"{start_words} {name} {way} from {start} at {when[0]} to {end} at {when[1]}",
        f"95% CIs {start_ends} and {end_ends}",
    )
