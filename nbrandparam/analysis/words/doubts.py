"""Says what to check first, and which claims did not survive being questioned."""

from __future__ import annotations

from collections.abc import Sequence

from nbrandparam._display import joined, p_text, rounded
from nbrandparam.analysis.challenges import Change
from nbrandparam.analysis.findings import Findings
from nbrandparam.analysis.words.names import (
    called,
    describe,
    of_role,
    spread_text,
)
from nbrandparam.data.dataset import doubts_in
from nbrandparam.data.individuals import count_individuals
from nbrandparam.data.wording import noun_of
from nbrandparam.inference.check.examine import TRY_HEAVY_TAILS
from nbrandparam.inference.check.misfit import OUTLIER_ADVICE, SUBJECT_ADVICE, describe_outliers
from nbrandparam.inference.diagnosis import SAME_INDIVIDUALS
from nbrandparam.inference.fit.result import (
    Fit,
    accuracy_of,
    is_sound,
)
from nbrandparam.inference.setup import setup_of

FEW = 5  # Individuals. With fewer, a spread is hardly more than a guess.


def cautions_of(found: Findings) -> list[str]:
    """Return what undermines the rest of an answer, the worst first."""
    fit, examination, cautions = found.fit, found.choice.examination, []
    if not is_sound(fit):
        why = "rests on a likelihood that could not be computed accurately"
        cautions.append(f"The fit {why if fit.converged else 'did not converge'}.")
    else:
        checks = [_with_outcome(found, _in_words(fit, text)) for text in examination.texts]
        outliers = _heavy_tails(found)
        cautions += checks + outliers if examination.fails else outliers + checks
    cautions += found.choice.terms.roles.cautions + _few_individuals(fit) + _of_the_reading(fit)
    if is_sound(fit) and all(own.verdict == "undetermined" for own in found.profiles.values()):
        cautions.append("No interval could be found from the likelihood, so those given are rough.")
    if SAME_INDIVIDUALS in fit.warnings:
        cautions.append(SAME_INDIVIDUALS)
    if (accuracy := accuracy_of(fit)) and accuracy.caution:
        cautions.append(accuracy.caution)
    return cautions + _changed(found, serious=True)


def _in_words(fit: Fit, text: str) -> str:
    """Name a template's parameters in a finding of the check, which knows only their symbols."""
    for name in fit.problem.model.parameters:
        words = called(fit, name)
        text = text.replace(f"its {name} is", f"its {words.removeprefix('the ')} is")
        text = text.replace(f"spread of {name} does", f"spread of {words} does")
    return text.replace(TRY_HEAVY_TAILS, "")  # An analysis does that itself, where it matters.


def _with_outcome(found: Findings, text: str) -> str:
    """Replace the advice to fit without some data by what came of that, if nothing changed."""
    held = [words for words, changes in found.challenges.repeats.items() if changes == []]
    if any(words.endswith((" value", " values")) for words in held):
        text = text.replace(OUTLIER_ADVICE, "Check the records. No conclusion rests on that.")
    for subject in found.choice.examination.aberrant[:1]:
        if any(words.endswith(f" {subject})") for words in held):
            noun = noun_of(found.fit.problem.data, "subject")
            outcome = f"Check the records. The conclusions held without {noun} {subject}."
            text = text.replace(SUBJECT_ADVICE, outcome)
    return text


def _of_the_reading(fit: Fit) -> list[str]:
    """Return the reader's doubts, but for those that a level within the subject has answered."""
    levels = setup_of(fit.problem).levels
    has_occasions = bool(levels and levels.nesting.occasions)
    answered = ("Check: The condition", "Check the subjects") if has_occasions else ()
    return [note for note in doubts_in(fit.problem.data) if not note.startswith(answered)]


def _heavy_tails(found: Findings) -> list[str]:
    if not found.choice.outliers:
        return []
    text = describe_outliers(found.fit.problem.data, found.choice.outliers)
    text += " Check the records. Nothing was dropped, but the noise was given heavy tails, so that "
    text += "such values have little weight."
    if (changes := found.challenges.with_normal_noise) is None:
        return [f"{text} There is no fit with normal noise to compare."]
    if not changes:
        return [f"{text} That changed no conclusion."]
    return [
        f"{text} That changed part of the answer: with normal noise, {_listed(found, changes)}."
    ]


def _few_individuals(fit: Fit) -> list[str]:
    count = count_individuals(fit.problem.data)
    if count == 1:
        return [
            "These data are from one individual. The estimates and intervals describe that one "
            "alone, and say nothing of how others would differ."
        ]
    if count >= FEW:
        return []
    if not setup_of(fit.problem).space.varying:
        return [
            f"{count} individuals are too few to tell how individuals vary, so they were taken to "
            "be alike. The intervals are too narrow for any others."
        ]
    return [
        f"{count} individuals are too few to tell how individuals vary. The spreads are little "
        "more than guesses, and the intervals are likely to be too narrow."
    ]


def _clause(found: Findings, change: Change) -> str:
    fit, name = found.fit, change.quantity
    if change.kind == "groups":
        clear = "differed" if change.value < 0.05 else "did not clearly differ"
        return f"the groups {clear} ({p_text(change.value)})"
    if change.kind == "estimate":
        is_spread = name in of_role(found, "spread")
        size = spread_text(fit, name, change.value) if is_spread else rounded(change.value)
        return f"{describe(fit, name)} was {size}"
    shown = "was clear" if change.value < 0.05 else "could not be shown"
    return f"{describe(fit, name)} {shown} ({p_text(change.value)})"


def _listed(found: Findings, changes: Sequence[Change]) -> str:
    return joined([_clause(found, change) for change in changes])


def _changed(found: Findings, serious: bool) -> list[str]:
    start = "Not every claim survived:" if serious else "A lesser claim changed:"
    return [
        f"{start} {words}, {_listed(found, own)}."
        for words, changes in found.challenges.repeats.items()
        if (own := [change for change in changes or () if change.serious == serious])
    ]


def robustness_sentences(found: Findings) -> list[str]:
    """Say how the claims were repeated. The serious changes are among the cautions."""
    repeats = found.challenges.repeats
    held = [words for words, changes in repeats.items() if changes == []]
    failed = [words for words, changes in repeats.items() if changes is None]
    start = "The conclusions held" if found.reliable else "Granting the model, its results held"
    sentences = [f"{start} {joined(held)}."] if held else []
    sentences += _changed(found, serious=False)
    if failed:
        sentences.append(f"The conclusions could not be repeated {joined(failed)}.")
    return sentences
