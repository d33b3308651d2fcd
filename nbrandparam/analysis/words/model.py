"""Says what was fitted, and how."""

from __future__ import annotations

import numpy as np
import pandas as pd

from nbrandparam._display import joined
from nbrandparam._version import __version__
from nbrandparam.analysis.choice import HEAVY_DF
from nbrandparam.analysis.correlations import Search
from nbrandparam.analysis.findings import Findings
from nbrandparam.analysis.library import card_of
from nbrandparam.analysis.library.template import origin_of
from nbrandparam.analysis.words.names import assumed_noise, group_name
from nbrandparam.data import Data
from nbrandparam.data.dataset import left_out, lines_of, provenance_of
from nbrandparam.data.individuals import count_individuals, is_series, is_summary
from nbrandparam.data.names import is_concentration
from nbrandparam.data.reading.choices import READ_AS
from nbrandparam.data.wording import axis_label, moment, name_of
from nbrandparam.inference.differences.result import groups_in
from nbrandparam.inference.fit.result import is_sound
from nbrandparam.inference.setup import setup_of

CLEAR_AIC = 4.0
MOST_NAMED = 8


def _group_sizes(found: Findings) -> list[str]:
    if (result := found.choice.differences) is None or is_summary(result.fit.problem.data):
        return []
    groups, data = groups_in(result), result.fit.problem.data
    sizes = [count_individuals(data, rows) for rows in groups.rows(data)]
    if len(set(sizes)) == 1:
        return [f"Each group had {sizes[0]:,}."]
    if len(sizes) > MOST_NAMED:
        return [f"The groups had {min(sizes):,} to {max(sizes):,} each."]
    named = zip(sizes, groups.labels, strict=True)
    return [f"There were {joined([f'{n:,} in {group_name(result, k)}' for n, k in named])}."]


def _dropouts(data: Data) -> list[str]:
    """Count those whose series end early, where most end at one time."""
    if not is_series(data):
        return []
    ends = pd.Series(data.times).groupby(data.subjects).max()
    early = int((ends < ends.max()).sum())
    if not 0 < early <= len(ends) / 2:
        return []
    return [f"Of them, {early:,} had no measurement at {moment(data, ends.max())}, the last."]


def data_sentences(found: Findings) -> list[str]:
    """Say what was analysed, where it came from, and what was left out."""
    data = found.fit.problem.data
    labels = joined([axis_label(data, name) for name in data.outputs])
    count, individuals = int((~np.isnan(data.values)).sum()), count_individuals(data)
    what, who = f"{count:,} measurements of {labels}", f"{individuals:,} individuals"
    if is_series(data):
        axis = data.labels["time"]
        who = who if individuals > 1 else "one individual"
        who += f" followed over {axis if is_concentration(axis) else 'time'}"
    elif is_summary(data):
        what, who = (
            f"{count:,} means of {labels}, with their SDs,",
            f"{individuals:,} values in all",
        )
    else:
        who += ", each measured once"
    sentences = [
        f"There were {what} from {who}.",
        *_group_sizes(found),
        *_dropouts(data),
        *provenance_of(data).sentences(),
        *left_out(data),
    ]
    if unknown := [name_of(data, k) for k in ("time", *data.outputs) if k not in data.units]:
        sentences.append(
            f"No unit was given for {' or '.join(unknown)}, so numbers are in the file's own."
        )
    if found.choice.terms.counts:
        sentences.append(
            "The values are whole numbers that scatter as counts do, so they were taken as counts."
        )
    for name, value in list(setup_of(found.fit.problem).space.defaults.items())[:MOST_NAMED]:
        sentences.append(f"The data have no {name}, so it was taken to be {value:g}.")
    return sentences


def _aic_gaps(found: Findings) -> dict[str, float]:
    if found.choice.comparison is None:
        return {}
    aic = found.choice.comparison.table()["AIC"]
    return dict((aic - aic[found.choice.name]).drop(found.choice.name).round(1))


def close_rivals(found: Findings) -> list[str]:
    """Name the models that fit about as well."""
    return [f"{k} (ΔAIC {gap:.1f})" for k, gap in _aic_gaps(found).items() if abs(gap) < CLEAR_AIC]


def model_sentences(found: Findings) -> list[str]:
    """Say which model was fitted, how it fared against the others, and whether it fits."""
    choice, data, sentences = found.choice, found.fit.problem.data, []
    if worse := [
        f"{k} (ΔAIC {gap:.0f})" for k, gap in _aic_gaps(found).items() if gap >= CLEAR_AIC
    ]:
        sentences.append(
            f"The {choice.name} model was used. It fitted better than {joined(worse)}."
        )
    elif choice.name != "given":
        sentences.append(f"The {choice.name} model was used.")
    if choice.comparison:
        fits = choice.comparison.fits
        if unsound := [k for k, fit in fits.items() if not is_sound(fit) and k != choice.name]:
            sentences.append(
                f"The fit of {joined(unsound)} was not reliable, so its rank is uncertain."
            )
    if choice.failures:
        sentences.append(f"No fit was found for {joined(list(choice.failures))}.")
    if origin := origin_of(found.fit.problem.model):
        sentences.append(
            "Time is counted from the first measurement, so what is said of the start holds at "
            f"{moment(data, origin)}."
        )
    if is_sound(found.fit) and not choice.examination.findings and not is_summary(data):
        shares = joined([f"{share:.0%}" for share in choice.examination.coverage.values()])
        start = "No other misfit" if choice.outliers else "No misfit"
        sentences.append(
            f"{start} was detected: {shares} of the values lie where the model expects 95%, "
            "counting variation and noise."
        )
    return sentences


def _law(found: Findings) -> str:
    heavy = f"Student's t with {HEAVY_DF:g} degrees of freedom, whose scale is given as its sd"
    return heavy if found.choice.outliers else "normal"


def method_sentences(found: Findings) -> list[str]:
    """Return the methods, as a paper would give them."""
    fit, population = found.fit, found.fit.problem.population
    families: dict[str, list[str]] = {}
    for name, given in population.items():
        if (kind := type(given).__name__) not in ("Constant", "Noise"):
            families.setdefault("mixture" if kind == "tuple" else kind.lower(), []).append(name)
    varying = "; ".join(f"{joined(names)} {kind}" for kind, names in families.items())
    how = (
        "by numerical integration over the individuals' parameters"
        if fit.method == "exact"
        else "by moment matching, which was checked against "
        + ("simulation" if is_summary(fit.problem.data) else "the exact likelihood")
    )
    sentences = [
        f"The model was fitted by maximum likelihood with nbrandparam {__version__} "
        "(Browning et al., 2022, doi:10.1371/journal.pcbi.1010734).",
        f"Parameters could vary between individuals: {varying}."
        if varying
        else "No parameter varied between individuals.",
        f"The likelihood was computed {how if is_sound(fit) else how.split(',')[0]}.",
        "Ranges in brackets are 95% confidence intervals from profile likelihoods (Raue et al., "
        "2009), with thresholds that allow for the number of individuals. Those of curves, and of "
        "measures that combine several parameters, are from the delta method.",
    ]
    if card_of(fit.problem.model):
        law = "" if setup_of(fit.problem).space.system.counts else f"{_law(found)}, and "
        sentences.insert(2, f"The noise was {law}{assumed_noise(fit)}.")
    elif found.choice.outliers:
        sentences.insert(2, f"The noise was {_law(found)}.")
    if "lognormal" in families:
        sentences.append(
            "Typical values of lognormal parameters are medians, and percentages are coefficients "
            "of variation."
        )
    if varying:
        sentences.append(
            "Each spread was tested against zero by a likelihood-ratio test at the boundary (Self "
            "and Liang, 1987)."
        )
    if found.choice.links[found.choice.name] in (Search.DONE, Search.FAILED):
        sentences.append(
            "Correlations, of the logarithms where lognormal, were added one at a time while a "
            "likelihood-ratio test gave p < 0.05 after Bonferroni's correction."
        )
    if found.choice.links[found.choice.name] is Search.TOGETHER:
        sentences.append(
            "All correlations, of the logarithms where lognormal, were estimated, since together "
            "they gave p < 0.05 in a likelihood-ratio test."
        )
    if found.choice.differences:
        sentences.append(
            "Groups were compared by a likelihood-ratio test of all typical values together, with "
            "common spreads, referred to Rao's F. Their intervals are Wald's. Those of "
            "the parameters' contrasts have Šidák's correction, and the others each hold alone."
        )
    if found.choice.differences and len(found.choice.differences.terms) > 1:
        sentences.append(
            "Each factor and interaction was tested against all terms that do not contain it, with "
            "effects that multiply where a parameter is lognormal."
        )
    if population.levels:
        sentences.append(
            f"Each {joined(list(population.levels))} shifted the parameters by a normal draw. "
            "Tests "
            "and intervals count batches, and not individuals, where whole batches were alike."
        )
    if found.choice.covariates:
        sentences.append(
            "Covariates were added one at a time while a likelihood-ratio test gave p < 0.05 after "
            "Bonferroni's correction for all pairs of a covariate and a parameter."
        )
    if suspects := found.choice.terms.suspects:
        names = [f"subject {name}" for name in suspects.subjects]
        names += [f"row {line}" for line in lines_of(fit.problem.data)[suspects.values.any(axis=1)]]
        names[MOST_NAMED:] = [f"{len(names) - MOST_NAMED} more"] if len(names) > MOST_NAMED else []
        sentences.append(
            f"The model was chosen without {joined(names)}, and then fitted to all the data."
        )
    if found.choice.comparison:
        sentences.append(
            "Models were compared by Akaike's information criterion (AIC), with any groups pooled; "
            "the intervals do not allow for that choice."
        )
        if {Search.TOO_FEW, Search.FAILED} & set(found.choice.links.values()):
            sentences.append(
                "Not every model was tried with correlated parameters, which can change the "
                "ranking."
            )
    return sentences + [note for note in fit.problem.data.notes if note.startswith(READ_AS)]
