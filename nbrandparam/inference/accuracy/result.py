"""Which likelihood a fit used, why, and how far it can be trusted."""

from __future__ import annotations

import math
from dataclasses import dataclass

from nbrandparam.inference.accuracy.bias import HARM, MOST_SHIFT, MOST_WIDTH_CHANGE, Bias
from nbrandparam.inference.accuracy.refine import TRUSTED, Refinement
from nbrandparam.likelihood.exact.rules import Rule


@dataclass(frozen=True)
class Accuracy:
    """What a fit knows of its own likelihood.

    Attributes
    ----------
    automatic : bool
        Whether the method was left to us, so that later analyses may change it.
    trusted : bool
        Whether a better likelihood would leave the answer as it is.
    statement : str
        What was used and why, in a sentence.
    offset : float
        The exact log-likelihood minus the reported one; NaN if that is not known.
    rule : Rule, optional
        The exact rule that a surrogate was measured against.
    reason : str
        Why the surrogate was given up, if it was.
    caution : str
        What to allow for, though it is trusted.
    """

    automatic: bool
    trusted: bool
    statement: str
    offset: float = math.nan
    rule: Rule | None = None
    reason: str = ""
    caution: str = ""


DISTRUST = "These results cannot be trusted"


def of_surrogate(bias: Bias, automatic: bool, obstacle: str = "") -> Accuracy:
    """Describe a fit by moment matching. The `obstacle` says why no exact one replaced it."""
    trusted = not bias.harmful
    if not trusted and automatic:
        statement = (
            f"{DISTRUST}: moment matching {bias.words()}, and the exact likelihood cannot replace "
            f"it because {obstacle}. Let fewer parameters vary, or use rp.study to see what the "
            "intervals are worth."
        )
    elif not trusted:
        statement = (
            f"The approximation changes the answer: moment matching {bias.words()}. Use "
            "method='auto' or method='exact'."
        )
    elif bias.rule is None and bias.offset == 0:
        statement = "Moment matching was used, and for this model it is exact."
    elif bias.rule is None:
        statement = (
            "Moment matching was used: on data simulated from this fit it shows no bias that "
            f"matters, and the exact likelihood is out of reach because {obstacle}."
        )
    else:
        statement = (
            "Moment matching was used: the exact likelihood would move no estimate by more than "
            f"{max(bias.shift, 0.01):.2f} standard errors."
        )
    return Accuracy(automatic, trusted, statement, bias.offset, bias.rule)


def of_means(bias: Bias, automatic: bool) -> Accuracy:
    """Describe a fit to means and SDs, whose bias was measured by simulation."""
    if bias.shift > HARM * MOST_SHIFT:
        statement = (
            f"{DISTRUST}: on data simulated from this fit, moment matching {bias.words()}. Means "
            "and SDs allow nothing better, so fit the individuals' own values."
        )
        return Accuracy(automatic, False, statement)
    statement = (
        "Moment matching was used, as it must be for means and SDs. On data simulated from this "
        "fit, it shows no bias that matters."
    )
    caution = ""
    if bias.width > MOST_WIDTH_CHANGE:
        caution = (
            "The individuals' values are far from normal, so their SDs scatter more than this fit "
            f"assumes. Some intervals should be up to {1 + bias.width:.1f} times as wide."
        )
    return Accuracy(automatic, True, statement, caution=caution)


def of_exact(found: Refinement, automatic: bool, reason: str) -> Accuracy:
    """Describe a fit by the exact likelihood. The `reason` completes "because ..."."""
    if found.excess(TRUSTED, ends=False) <= 1:
        because = f", because {reason}" if reason else ""
        statement = (
            f"The exact likelihood was used{because}; its own error is about "
            f"{max(found.error, 0.001):.1g} in the log-likelihood and "
            f"{max(found.shift, 0.001):.1g} standard errors in the estimates."
        )
        return Accuracy(automatic, True, statement, 0.0, reason=reason)
    doubt = "its error could not be estimated"
    if math.isfinite(found.error):
        doubt = (
            f"a finer rule still changes the log-likelihood by {found.error:.2g} and the estimates "
            f"by {found.shift:.2g} standard errors"
        )
    statement = (
        f"{DISTRUST}: the exact likelihood's integral does not settle at an affordable cost "
        f"({doubt}){f', and {reason}' * bool(reason)}. Let fewer parameters vary, or give the "
        "noise a lower bound."
    )
    return Accuracy(automatic, False, statement, reason=reason)
