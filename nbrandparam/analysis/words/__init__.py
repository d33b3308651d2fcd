"""Writes the findings as sentences. Each is computed, and claims no more than its result does."""

from nbrandparam.analysis.findings import Findings
from nbrandparam.analysis.words import design, estimates, groups, model
from nbrandparam.analysis.words.doubts import cautions_of, robustness_sentences

__all__ = ["cautions_of", "write_summary"]


def write_summary(found: Findings) -> str:
    """Return the paragraphs, with anything that undermines the others first."""
    parts = [
        cautions_of(found),
        [*model.model_sentences(found), *design.role_sentences(found)],
        [
            *groups.group_sentences(found),
            *groups.spread_sentences(found),
            *groups.small_groups(found),
        ],
        design.covariate_sentences(found),
        estimates.typical_sentences(found),
        [*estimates.variation_sentences(found), *design.level_sentences(found)],
        robustness_sentences(found),
        estimates.unknown_sentences(found),
        estimates.next_steps(found),
        model.methods_paragraph(found),
    ]
    return "\n\n".join(" ".join(sentences) for sentences in parts if sentences)
