"""Takes every step from data to an answer."""

from __future__ import annotations

import contextlib
from collections.abc import Mapping, Sequence

from nbrandparam._errors import InputError, require_count, require_type, shown
from nbrandparam._frozen import FrozenDict
from nbrandparam._progress import Monitor, watch
from nbrandparam.analysis.candidates import Candidate, Candidates, candidates_of
from nbrandparam.analysis.challenges import challenge
from nbrandparam.analysis.choice import choose
from nbrandparam.analysis.confounding import like_noise
from nbrandparam.analysis.contest import Terms
from nbrandparam.analysis.findings import Findings
from nbrandparam.analysis.library import adapted
from nbrandparam.analysis.result import Analysis, Option
from nbrandparam.analysis.roles import roles_of
from nbrandparam.analysis.spreads import compare_spreads
from nbrandparam.analysis.words import cautions_of, plain_table, write_answer
from nbrandparam.data import Data
from nbrandparam.data.names import log_base_of
from nbrandparam.inference.differences.curves import check_log_base
from nbrandparam.inference.differences.groups import Reference, groups_of
from nbrandparam.likelihood.effects import conditions_with_effects, level_conditions
from nbrandparam.population import Population
from nbrandparam.population.population import as_population
from nbrandparam.population.values import level


def terms_of(
    data: Data,
    candidates: Candidates,
    population: Population | None = None,
    seed: int = 0,
    reference: Reference = None,
    levels: str | Sequence[str] | None = None,
    log_base: float | None = None,
) -> Terms:
    """Give each condition its role, and refuse now what cannot apply."""
    used: set[str] = set()
    for candidate in (model for some in candidates for model in some.values()):
        with contextlib.suppress(InputError):  # The contest reports it.
            model, own = adapted(candidate, data)
            renamed = zip(data.conditions, own.conditions, strict=True)
            used |= {old for old, new in renamed if new in model.parameters}
    if population is not None:
        used |= {
            *level_conditions(population, data.conditions),
            *conditions_with_effects(population, data.conditions),
        }
    roles = roles_of(data, used, levels)
    if reference is not None and not roles.factors:
        raise InputError(
            f"The control is to be {shown(reference)}, but the data have no groups to compare."
        )
    if roles.factors:
        groups_of(data, roles.factors, reference)
    if log_base is None and len(data.outputs) == 1:
        log_base = log_base_of(data.labels[data.outputs[0]])
    check_log_base(log_base)
    return Terms(roles, population, require_count(seed, "seed", 0), reference, log_base)


def _frozen(option: object) -> Option:
    """Return an argument in the form in which it is saved."""
    if isinstance(option, Mapping):
        return FrozenDict((str(name), level(value)) for name, value in option.items())
    return tuple(map(level, option)) if isinstance(option, list | tuple) else level(option)


def analyse(
    data: Data,
    model: Candidate | Sequence[Candidate] | Mapping[str, Candidate] | None = None,
    population: Population | None = None,
    *,
    reference: str | float | Mapping[str, str | float] | None = None,
    levels: str | Sequence[str] | None = None,
    log_base: float | None = None,
    seed: int = 0,
    progress: bool | Monitor = True,
) -> Analysis:
    """Fit, check and profile a model, test spreads and groups, and say what was found.

    The answer questions itself. Outliers are named, and the noise then gets heavy tails. Each main
    claim is repeated without the most influential individual, with all correlations free, and under
    the next best model.

    Parameters
    ----------
    data : Data
        The measurements. Conditions that the model does not use as inputs are batches, groups or,
        if they are numbers such as a weight, covariates.
    model : Model or str, or a list or dict of them, optional
        A model, or a name in `library`. Of several, the one with the lowest AIC is analysed. By
        default, the templates that could have the shape of the data.
    population : Population, optional
        By default `suggest`'s, with any correlations that the data show.
    reference : str, float or dict, optional
        The control, as for `Fit.differences`.
    levels : list of str, optional
        The conditions that are batches or occasions. By default those with a name such as Cage,
        Plate or Experiment, and those that divide each group of another.
    log_base : float, optional
        If the values are logarithms, their base. By default as a heading like "log10 CFU" says.
    seed : int
        For the starts and the simulations.
    progress : bool
        Show a progress bar.

    Returns
    -------
    Analysis
    """
    candidates = candidates_of(require_type(data, Data, "data"), model)
    if population is not None and sum(map(len, candidates)) > 1:
        raise InputError("A population belongs to one model. Give one model, or no population.")
    own_population = None if population is None else as_population(population)
    terms = terms_of(data, candidates, own_population, seed, reference, levels, log_base)
    options = {"reference": reference, "levels": levels, "log_base": log_base}
    with watch(progress) as monitor:
        return answer_of(findings_of(terms, candidates, monitor), options)


def findings_of(terms: Terms, candidates: Candidates, monitor: Monitor) -> Findings:
    """Do all the fitting."""
    choice = choose(terms, candidates, monitor)
    differences, fit = choice.differences, choice.fit
    own = [n for n in fit.values if not (differences and f"[{differences.condition}=" in n)]
    profiles = fit.profile(own or None, small_sample=True, progress=monitor)
    monitor.stop_if_cancelled()
    variability = profiles.fit.variability(progress=monitor)
    if variability.fit is not profiles.fit:
        profiles = variability.fit.profile(own or None, small_sample=True, progress=monitor)
    monitor.stop_if_cancelled()
    challenges = challenge(choice, profiles, variability, monitor)
    spreads = compare_spreads(differences, monitor)
    return Findings(choice, profiles, variability, challenges, like_noise(profiles.fit), spreads)


def answer_of(found: Findings, options: Mapping[str, object]) -> Analysis:
    """Put the findings into words."""
    paragraphs, choice = write_answer(found), found.choice
    return Analysis(
        summary="\n\n".join(map(str, paragraphs)),
        fit=found.fit,
        profiles=found.profiles,
        variability=found.variability,
        differences=choice.differences,
        comparison=choice.comparison,
        reliable=found.reliable,
        cautions=tuple(cautions_of(found)),
        _examination=choice.examination,
        _limits=FrozenDict(found.challenges.limits),
        covariates=choice.covariates,
        _options=FrozenDict((name, _frozen(v)) for name, v in options.items() if v is not None),
        _paragraphs=tuple((lead, text, look) for lead, text, look in paragraphs),
        _rows=tuple(plain_table(found)),
    )
