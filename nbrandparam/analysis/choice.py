"""Chooses what an answer rests on: the curve, the noise, the correlations and the groups.

Each candidate is fitted, and the best is checked. A failed check that has a plain remedy leads to
another round: further curves for a trend, or a wider family of noise. Outliers and aberrant
subjects would choose whichever model bends to them, so the contest is held again without them. The
winner is then fitted to everything, with heavy tails if there are outliers.
"""

from __future__ import annotations

import dataclasses
from collections.abc import Callable, Mapping
from typing import NamedTuple

import numpy as np
import pandas as pd

from nbrandparam._errors import InputError
from nbrandparam._progress import Monitor
from nbrandparam.analysis.candidates import Candidates
from nbrandparam.analysis.contest import Contest, Suspects, Terms, ranked
from nbrandparam.analysis.correlations import Search, all_at_once, free_correlations
from nbrandparam.analysis.library import card_of
from nbrandparam.analysis.library.template import ADDED, RELATIVE
from nbrandparam.analysis.preview import Preview
from nbrandparam.data import Data
from nbrandparam.data.individuals import count_individuals, is_series, is_summary
from nbrandparam.inference.accuracy.refine import affordable
from nbrandparam.inference.check.examine import examine
from nbrandparam.inference.check.findings import Examination, Outliers
from nbrandparam.inference.check.outliers import MOST_REFITTED, OUTLIER, SUSPECT
from nbrandparam.inference.check.rough import far_values
from nbrandparam.inference.compare.result import Comparison, ranked_fits
from nbrandparam.inference.compare.run import compare
from nbrandparam.inference.covariates.result import Covariates
from nbrandparam.inference.covariates.run import find_covariates
from nbrandparam.inference.differences.result import Differences
from nbrandparam.inference.differences.run import find_differences
from nbrandparam.inference.fit.quick import revived
from nbrandparam.inference.fit.result import Fit, estimates, is_sound
from nbrandparam.inference.fit.run import checked, fit_variant
from nbrandparam.inference.problem import Problem
from nbrandparam.inference.setup import setup_of
from nbrandparam.likelihood.exact.noise import has_normal_noise
from nbrandparam.population import Noise, Population
from nbrandparam.population.population import shared_parameters

SIGNIFICANT = 0.05
HINT = 0.05  # A trend's p-value from which further curves are worth their fits.
PLAUSIBLE = 10.0  # Of AIC. A model farther behind has no support, and cannot question the best.
HEAVY_DF = 4.0


class Rival(NamedTuple):
    """The next best model, and how its problem gets the answer's own data and noise."""

    name: str
    fit: Fit
    completed: Callable[[Problem], Problem]


class Choice(NamedTuple):
    """The model that was chosen, and all that was learnt in choosing it."""

    name: str
    fit: Fit  # With values by group, if they are `apart`.
    pooled_fit: Fit
    rival: Rival | None
    comparison: Comparison | None
    failures: Mapping[str, str]
    links: Mapping[str, Search]
    differences: Differences | None
    apart: bool
    covariates: Covariates | None
    examination: Examination
    outliers: Outliers | None  # Those for which the noise was given heavy tails.
    terms: Terms


def choose(terms: Terms, candidates: Candidates, monitor: Monitor) -> Choice:
    """Fit and mend until no remedy is left."""
    terms = dataclasses.replace(terms, suspects=_plain_suspects(terms.data))
    contest = Contest(terms, candidates.first, monitor)
    _require_a_fit(contest)
    remedies = _Remedies(candidates)
    while True:
        name, best = next(iter(ranked(contest.fits).items()))
        monitor.preview(Preview(name, best))
        examination = _examine(best, monitor)
        if mended := remedies.mend(contest, best, examination):
            contest = mended
            continue
        choice = _complete(contest, best, examination)
        if choice is None:
            terms = dataclasses.replace(contest.terms, suspects=None)
            contest = Contest(terms, contest.models, monitor)
            _require_a_fit(contest)
        # Correlations and groups can unmask what the pooled fit hid.
        elif mended := remedies.mend(contest, choice.fit, choice.examination):
            contest = mended
        else:
            return choice


def _require_a_fit(contest: Contest) -> None:
    if not contest.fits:
        reason = next(iter(contest.failures.values()))
        several = len(contest.failures) > 1
        raise InputError(f"No model could be fitted. The first: {reason}" if several else reason)


def _plain_suspects(data: Data) -> Suspects | None:
    """Return the snapshots that need no model to stand out. Fits that bend to them are slow."""
    if is_series(data) or is_summary(data) or data.values.size > MOST_REFITTED:
        return None
    group = np.zeros(len(data))
    if data.conditions:
        group = (
            pd.DataFrame(dict(data.conditions)).groupby(list(data.conditions)).ngroup().to_numpy()
        )
    if not (far_values(data, group, OUTLIER) > 1).any():
        return None
    return Suspects(far_values(data, group, SUSPECT) > 1)


def _examine(fit: Fit, monitor: Monitor) -> Examination:
    monitor.update("Checking the model", 0)
    return examine(fit.problem, estimates(fit), monitor)


class _Remedies:
    """What can be done about a failed check, and how often each may still be tried."""

    def __init__(self, candidates: Candidates) -> None:
        self.further, self.last = candidates.further, candidates.last
        self.left = {"counts": 1, "noises": 1, "suspects": 1}

    def mend(self, contest: Contest, fit: Fit, found: Examination) -> Contest | None:
        """Return the contest after the first remedy that applies and works."""
        terms, kinds = contest.terms, {finding.kind for finding in found.findings}
        grave = {finding.kind for finding in found.findings if finding.grave}
        ours = terms.population is None and card_of(fit.problem.model) is not None
        one_noise = sum(f"{noise}.sd" in fit.values for noise in (ADDED, RELATIVE)) == 1
        others = {}
        if terms.counts == "Poisson" and kinds & {"noise", "outliers"}:
            others["counts"] = dataclasses.replace(terms, counts="NegativeBinomial")
        if ours and one_noise and is_series(terms.data) and "noise" in kinds:
            others["noises"] = dataclasses.replace(terms, both_noises=True)
        if grave & {"outliers", "subject"} and not is_summary(terms.data):
            more = terms.suspecting(found, fit.problem.data)
            if more.aside().sum() > terms.aside().sum():
                others["suspects"] = more

        for remedy in [name for name in others if self.left[name]]:
            self.left[remedy] -= 1
            mended = Contest(others[remedy], contest.models, contest.monitor)
            if any(map(is_sound, mended.fits.values())):
                return mended
        if self.further and found.curve_p_value < HINT:
            models, self.further = self.further, {}
        elif self.last and "curve" in grave:
            models, self.last = self.last, {}
        else:
            return None
        contest.enter(models)
        return contest


def with_tails(population: Population, df: float | None) -> Population:
    """Return a population whose shared noises all have some degrees of freedom, or are normal."""
    noises = {k: v for k, v in shared_parameters(population).items() if isinstance(v, Noise)}
    return population.replace({k: dataclasses.replace(v, df=df) for k, v in noises.items()})


def _needs_tails(terms: Terms, problem: Problem) -> bool:
    """Tell whether there are outliers, and a noise that can be made to allow for them."""
    if terms.suspects is None or not terms.suspects.values.any():
        return False
    noises = [v for v in shared_parameters(problem.population).values() if isinstance(v, Noise)]
    return bool(noises) and all(noise.df is None for noise in noises)


def _completion(contest: Contest, label: str) -> Callable[[Problem], Problem]:
    """Return what gives a candidate's problem all the data, and the noise that they need."""

    def completed(problem: Problem) -> Problem:
        if contest.terms.suspects is None:
            return problem
        population = problem.population
        if _needs_tails(contest.terms, problem):
            population = with_tails(population, HEAVY_DF)
        whole = contest.terms.arranged(contest.models[label])[1]
        return problem.replace(data=whole, population=population, method="auto")

    return completed


def _correlated(contest: Contest, best: Fit) -> tuple[dict[str, Fit], dict[str, Search]]:
    """Return the fits with the correlations that the data show, and how each search went."""
    fits, links = dict(contest.fits), dict.fromkeys(contest.fits, Search.NEEDLESS)
    if contest.terms.population is not None:
        return fits, links
    # A correlation of 0.9 is worth less than this, so a model farther behind cannot catch up.
    reach = PLAUSIBLE + 2 * count_individuals(contest.terms.data)
    for label, fit in fits.items():
        if fit.aic < best.aic + reach:
            fits[label], links[label] = free_correlations(fit, contest.monitor)
    leader = next(iter(ranked(fits)))
    if links[leader] is Search.DONE and (together := all_at_once(fits[leader], contest.monitor)):
        fits[leader], links[leader] = together, Search.TOGETHER
    return fits, links


def _fit_to_everything(contest: Contest, label: str, fit: Fit) -> Fit | None:
    try:
        problem = _completion(contest, label)(fit.problem)
        if not has_normal_noise((setup := setup_of(problem)).space) and not affordable(setup.rules):
            return None
        starts = [dict(fit.values), revived(fit), {}]
        return fit_variant(fit, problem, starts, contest.monitor)
    except InputError:
        return None


def _complete(contest: Contest, best: Fit, examination: Examination) -> Choice | None:
    """Add the correlations, rank the models, and compare the groups.

    Return None if values were set aside in vain: the winner finds them ordinary, or cannot be
    fitted with them.
    """
    terms, monitor = contest.terms, contest.monitor
    fits, links = _correlated(contest, best)
    comparison = compare(fits, progress=monitor) if len(fits) > 1 else None
    (name, winner), *others = ranked(ranked_fits(comparison) if comparison else fits).items()
    rival = None
    if others and is_sound(others[0][1]) and others[0][1].aic < winner.aic + PLAUSIBLE:
        rival = Rival(*others[0], _completion(contest, others[0][0]))
    fit = _fit_to_everything(contest, name, winner) if terms.suspects else winner
    if fit is None:
        return None

    covariates, differences, factors = None, None, terms.roles.factors
    if terms.roles.covariates and is_sound(fit):
        covariates = find_covariates(fit, terms.roles.covariates, None, monitor, check=False)
        fit = covariates.fit
    condition = " and ".join(factors)
    if factors and all(q.by in (None, condition) for q in setup_of(fit.problem).space.quantities):
        differences = find_differences(fit, factors, None, terms.reference, monitor, check=False)
        monitor.preview(Preview(name, fit, differences))
    apart = differences is not None and not differences.p_value >= SIGNIFICANT
    final = differences.fit if differences and apart else fit
    examination = examination if final is best else _examine(final, monitor)
    heavy = _needs_tails(terms, winner.problem)
    if heavy and not len(examination.outliers.row):
        return None
    final = checked(final, monitor, examination)
    if differences and apart:
        warnings = dict.fromkeys([*differences.warnings, *final.warnings])
        differences = dataclasses.replace(differences, fit=final, warnings=tuple(warnings))
    return Choice(
        name=name,
        fit=final,
        pooled_fit=fit,
        rival=rival,
        comparison=comparison,
        failures=contest.failures,
        links=links,
        differences=differences,
        apart=apart,
        covariates=covariates,
        examination=examination,
        outliers=examination.outliers if heavy else None,
        terms=terms,
    )
