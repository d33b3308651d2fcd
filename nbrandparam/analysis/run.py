"""Takes every step from data to an answer."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from typing import TypeAlias

import numpy as np

from nbrandparam._errors import InputError, require_name, require_type
from nbrandparam._progress import Cancelled, Monitor, watch
from nbrandparam.analysis.confounding import like_noise
from nbrandparam.analysis.correlations import Search, free_correlations, with_zeros
from nbrandparam.analysis.library import adapted, card_of, library
from nbrandparam.analysis.result import Analysis
from nbrandparam.analysis.suggest import suggest
from nbrandparam.analysis.words import Findings, write_summary
from nbrandparam.data import Data
from nbrandparam.data.dataset import changing_conditions, with_combined
from nbrandparam.data.individuals import count_individuals
from nbrandparam.inference.check.residuals import against_data
from nbrandparam.inference.compare.result import ranked_fits
from nbrandparam.inference.compare.run import compare
from nbrandparam.inference.fit.result import Fit, estimates, is_sound
from nbrandparam.inference.problem import Problem
from nbrandparam.inference.setup import setup_of
from nbrandparam.model import Model
from nbrandparam.population import Population
from nbrandparam.population.population import as_population

MOST_GROUPS = 24
SIGNIFICANT = 0.05

Candidate: TypeAlias = Model | str


def analyse(
    data: Data,
    model: Candidate | Sequence[Candidate] | Mapping[str, Candidate] | None = None,
    population: Population | None = None,
    *,
    seed: int = 0,
    progress: bool | Monitor = True,
) -> Analysis:
    """Fit, check and profile a model, test spreads and groups, and say what was found.

    Parameters
    ----------
    data : Data
        The measurements. Conditions that the model does not use as inputs are groups.
    model : Model or str, or a list or dict of them, optional
        A model, or a name in `library`. Of several, the one with the lowest AIC is analysed. By
        default, a few templates that have the shape of the data.
    population : Population, optional
        By default `suggest`'s, with any correlations that the data show.
    seed : int
        For the starts and the simulations.
    progress : bool
        Show a progress bar.

    Returns
    -------
    Analysis
    """
    candidates = _candidates(require_type(data, Data, "data"), model)
    if population is not None and len(candidates) > 1:
        raise InputError("A population belongs to one model. Give one model, or no population.")
    with watch(progress) as monitor:
        fits, failures = _fit_each(data, candidates, population, seed, monitor)
        links = dict.fromkeys(fits, Search.NEEDLESS)
        for label in fits if population is None else ():
            fits[label], links[label] = free_correlations(fits[label], monitor)
        comparison = compare(fits, progress=monitor) if len(fits) > 1 else None
        ranked = ranked_fits(comparison) if comparison else fits
        name = min(ranked, key=lambda label: (not is_sound(ranked[label]), ranked[label].aic))
        fit = ranked[name]
        groups = _group_conditions(fit.problem.model, fit.problem.data)
        differences = (
            fit.differences(groups[-1], progress=monitor)
            if groups and _few(fit, groups[-1])
            else None
        )
        apart = differences is not None and not differences.p_value >= SIGNIFICANT
        if differences is not None and apart:
            fit = differences.fit
        own = [n for n in fit.values if not (differences and f"[{differences.condition}=" in n)]
        profiles = fit.profile(own or None, progress=monitor)
        _stop_if_cancelled(monitor)
        variability = profiles.fit.variability(progress=monitor)
        if variability.fit is not profiles.fit:
            profiles = variability.fit.profile(own or None, progress=monitor)
        _stop_if_cancelled(monitor)
        fit = profiles.fit
        coverage, _, complaints = against_data(fit.problem, estimates(fit))
        scaling = like_noise(fit)
    pooled = [] if differences else groups
    findings = Findings(
        name,
        profiles,
        variability,
        differences,
        apart,
        pooled,
        comparison,
        failures,
        links,
        coverage,
        list(complaints),
        scaling,
    )
    reliable = is_sound(fit) and not complaints
    return Analysis(
        write_summary(findings), fit, profiles, variability, differences, comparison, reliable
    )


def _stop_if_cancelled(monitor: Monitor) -> None:
    if monitor.cancelled:
        raise Cancelled


def _candidates(data: Data, given: object) -> dict[str, Model]:
    given = _by_shape(data) if given is None else given
    if isinstance(given, Mapping):
        labelled = list(given.items())
    else:
        labelled = [
            (None, item) for item in (given if isinstance(given, list | tuple) else [given])
        ]
    found: dict[str, Model] = {}
    for number, (label, item) in enumerate(labelled, 1):
        if isinstance(item, str):
            item = library[require_name(item, library, "in rp.library")]
        card = card_of(require_type(item, Model, "model"))
        usual = card.name if card else "given" if len(labelled) == 1 else f"number {number}"
        found[usual if label is None else str(label)] = item
    if not found:
        raise InputError("model must be a Model, a name in rp.library, or a list of one or more.")
    return found


def _by_shape(data: Data) -> list[str]:
    """Name the templates that could have the data's shape: rising, falling, or with a peak."""
    if len(data.outputs) > 1 or len(np.unique(data.times)) < 3:
        raise InputError(
            "A template is chosen only for one output measured at three or more times. Say which "
            "model is meant."
        )
    if data.doses is not None:
        return ["bolus", "oral"]
    spans = np.array_split(np.unique(data.times), min(len(np.unique(data.times)), 12))
    levels = np.array([np.median(data.values[np.isin(data.times, span)]) for span in spans])
    if levels.max() - max(levels[0], levels[-1]) > 0.25 * np.ptp(levels):
        return ["oral"]
    if levels.min() < -0.1 * np.ptp(levels):
        return ["linear"]
    if levels[-1] < levels[0]:
        return ["decay", "decay to a plateau", "linear"]
    return ["logistic", "gompertz", "exponential", "linear"]


def _group_conditions(model: Model, data: Data) -> list[str]:
    """Return the conditions that are no inputs, and sort individuals into few enough groups."""
    count = count_individuals(data)
    others = set(model.parameters) | set(changing_conditions(data))
    return [
        name
        for name, column in data.conditions.items()
        if name not in others and 1 < len(np.unique(column)) <= min(MOST_GROUPS, count / 2)
    ]


def _few(fit: Fit, condition: str) -> bool:
    """Tell whether groups can be compared: no location may differ by something else."""
    return all(q.by in (None, condition) for q in setup_of(fit.problem).space.quantities)


def _fit_each(
    data: Data,
    candidates: Mapping[str, Model],
    population: Population | None,
    seed: int,
    monitor: Monitor,
) -> tuple[dict[str, Fit], dict[str, str]]:
    """Return the fits, and why any candidate has none."""
    fits, failures = {}, {}
    for label, candidate in candidates.items():
        try:
            model, own = adapted(candidate, data)
            if len(groups := _group_conditions(model, own)) > 1:
                own = with_combined(own, groups)
            start = (
                with_zeros(suggest(model, own, progress=monitor), own)
                if population is None
                else as_population(population)
            )
            fits[label] = Problem(model, start, own).fit(seed=seed, progress=monitor)
        except InputError as error:
            if len(candidates) == 1:
                raise
            failures[label] = str(error)
        _stop_if_cancelled(monitor)
    if not fits:
        raise InputError(f"No model could be fitted. The first: {next(iter(failures.values()))}")
    return fits, failures
