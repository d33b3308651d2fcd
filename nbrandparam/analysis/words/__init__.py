"""Writes the findings as sentences. Each is computed, and claims no more than its result does."""

from nbrandparam._display import Paragraph
from nbrandparam.analysis.findings import Findings
from nbrandparam.analysis.words import design, estimates, groups, model, unknowns, variation
from nbrandparam.analysis.words.doubts import cautions_of, robustness_sentences
from nbrandparam.analysis.words.headline import finding_of
from nbrandparam.analysis.words.table import plain_table

__all__ = ["cautions_of", "plain_table", "write_answer"]


def write_answer(found: Findings) -> list[Paragraph]:
    """Return the paragraphs. The finding leads, unless the answer cannot be relied on."""
    finding, cautions = finding_of(found), " ".join(cautions_of(found))
    opening = [finding]
    if not found.reliable:
        doubted = Paragraph("If the model were right:", str(finding))
        opening = [Paragraph("Do not rely on this answer.", cautions, "warning"), doubted]
    elif cautions:
        opening.append(Paragraph("Check first.", cautions, "warning"))
    shown = {
        "Where the variability comes from.": [
            *variation.share_sentences(found),
            *variation.spread_sentences(found),
            *design.level_sentences(found),
            *groups.spread_sentences(found),
        ],
        "What these data cannot tell.": unknowns.unknown_sentences(found),
        "What to measure next.": unknowns.next_steps(found),
        "Model and checks.": [*model.model_sentences(found), *robustness_sentences(found)],
        "Data.": [*model.data_sentences(found), *design.role_sentences(found)],
    }
    folded = {
        "Parameters.": [
            *estimates.typical_sentences(found),
            *groups.test_sentences(found),
            *estimates.correlation_sentences(found),
            *estimates.noise_sentences(found),
        ],
        "Methods.": model.method_sentences(found),
    }
    return [
        *opening,
        *(Paragraph(lead, " ".join(own)) for lead, own in shown.items() if own),
        *(Paragraph(lead, " ".join(own), "folded") for lead, own in folded.items() if own),
    ]
