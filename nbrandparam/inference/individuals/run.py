"""Finds each subject's posterior under a fitted population."""

from __future__ import annotations

import math
from typing import TYPE_CHECKING, NamedTuple

import jax
import numpy as np
from scipy import special

from nbrandparam._errors import InputError, listing
from nbrandparam._frozen import FrozenDict, frozen
from nbrandparam._progress import Cancelled, Monitor
from nbrandparam.inference.fit.result import estimates
from nbrandparam.inference.individuals.result import Individuals
from nbrandparam.inference.setup import Setup, setup_of
from nbrandparam.likelihood.exact.modes import make_search
from nbrandparam.likelihood.exact.posteriors import Weighted, posterior_nodes, posterior_program
from nbrandparam.likelihood.exact.rules import MOST_CURVED_NOISES
from nbrandparam.likelihood.exact.subject import Subject
from nbrandparam.optimise.batching import side_by_side

if TYPE_CHECKING:
    from nbrandparam.inference.fit.result import Fit


DRAWS = 400
FEW_POINTS = 30  # An effective sample below this gives only a rough uncertainty.
MUCH_SHRINKAGE = 0.3


class _Own(NamedTuple):
    """What is kept of one subject's posterior."""

    mode: np.ndarray
    summary: np.ndarray
    draws: np.ndarray
    kinds: np.ndarray
    shares: np.ndarray
    standard: np.ndarray
    effective: float


def _condense(found: Weighted) -> _Own:
    logs = np.nan_to_num(np.asarray(found.log_weight), nan=-np.inf, neginf=-np.inf)
    weights = special.softmax(logs)
    shares, weights = weights.sum(axis=(1, 2)), weights.ravel()
    points = np.nan_to_num(np.asarray(found.points)).reshape(len(weights), -1)
    live = np.flatnonzero(weights > 1e-12)
    points, weights = points[live], weights[live] / weights[live].sum()
    sd = np.sqrt(weights @ (points - weights @ points) ** 2)
    ends = np.quantile(points, [0.025, 0.975], axis=0, weights=weights, method="inverted_cdf")
    chosen = np.searchsorted(np.cumsum(weights), (np.arange(DRAWS) + 0.5) / DRAWS)
    kind, kinds = shares.argmax(), live[chosen] // logs[0].size
    mode, standard = np.asarray(found.mode)[kind], np.asarray(found.standard)[kind]
    return _Own(
        mode,
        np.vstack([sd, ends]),
        points[chosen],
        kinds,
        shares,
        standard,
        1 / (weights @ weights),
    )


def _shrinkage(
    setup: Setup, natural: np.ndarray, subjects: Subject, own: list[_Own]
) -> dict[str, float]:
    """Return it for each parameter that differs between subjects; NaN where there is no spread."""
    layout, latent = setup.space.layout, setup.rules.on_nodes.latent
    kinds = np.array([subject.shares.argmax() for subject in own])
    values = np.pad(natural[subjects.slots], ((0, 0), (0, 1)))  # Slot -1 reads as 0.
    sds = np.take_along_axis(values, layout.table("spread")[kinds], axis=1)
    standard, found = np.array([subject.standard for subject in own]), {}
    for i, name in enumerate(setup.model.parameters):
        if i in latent and (varies := sds[:, i] > 0).any():
            found[name] = 1 - math.sqrt((standard[varies, latent.index(i)] ** 2).mean())
        elif i in latent or (np.ptp(layout.table("location")[:, i]) and i not in layout.random):
            found[name] = math.nan
    declared = list(dict.fromkeys(q.parameter for q in setup.space.quantities))
    return {name: found[name] for name in declared if name in found}


def find_individuals(fit: Fit, monitor: Monitor) -> Individuals:
    """Describe every subject of a fit to time series."""
    setup = setup_of(fit.problem)
    space, rules, names = setup.space, setup.rules, setup.data.subjects
    if names is None:
        raise InputError(
            "These are snapshot data: one row says too little of its individual. For time series, "
            "name the subjects' column with subject= in rp.Data."
        )
    if not (d := len(rules.on_nodes.latent)):
        raise InputError("No parameter has a spread between subjects, so they are all alike.")
    if rules.curved > MOST_CURVED_NOISES:
        raise InputError(f"The subjects' parameters cannot be found: {rules.refusal()}.")
    monitor.update("Compiling", 0)
    natural, subjects = estimates(fit), rules.subjects(np.ones(len(names), bool))[0]
    program = posterior_program(rules.conditional(2))
    given = space.to_working(natural), space.axes.floor
    search = make_search(d, wide=True, least_sd=1e-4)

    def one(number: int) -> _Own:
        if monitor.cancelled:
            raise Cancelled
        subject = jax.tree.map(lambda x: x[number], subjects)
        found = program(*given, subject, search, posterior_nodes(d))
        if not np.isfinite(found.log_weight).any():
            raise InputError(
                f"The model cannot produce the values of subject {str(sorted_names[number])!r}."
            )
        return _condense(found)

    sorted_names, first = np.unique(names, return_index=True)
    own: list[_Own] = []
    for start in range(0, len(first), 16):
        own += side_by_side(one, range(start, min(start + 16, len(first))))
        monitor.update("Estimating subjects", len(own) / len(first))
    shrinkage = _shrinkage(setup, natural, subjects, own)

    warnings = []
    if shrunk := [name for name, value in shrinkage.items() if value > MUCH_SHRINKAGE]:
        warnings.append(
            f"Each subject's data say little about its {', '.join(shrunk)}, so the values are "
            "drawn towards the population's. Do not use them to look for effects of covariates."
        )
    if rough := [
        str(n) for n, s in zip(sorted_names, own, strict=True) if s.effective < FEW_POINTS
    ]:
        warnings.append(f"The uncertainties of {listing(rough)} are rough, and may be too small.")
    own = [own[i] for i in np.argsort(first)]
    return Individuals(
        fit,
        tuple(sorted_names[np.argsort(first)].tolist()),
        FrozenDict(shrinkage),
        (*warnings, *fit.warnings),
        frozen([subject.mode for subject in own]),
        frozen(np.stack([subject.summary for subject in own], axis=1)),
        frozen([subject.draws for subject in own]),
        frozen([subject.kinds for subject in own], np.int16),
        frozen([subject.shares for subject in own]),
    )
