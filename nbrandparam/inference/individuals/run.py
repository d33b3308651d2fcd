"""Finds each subject's posterior under a fitted population."""

from __future__ import annotations

import math
from typing import TYPE_CHECKING, NamedTuple

import numpy as np
from scipy import special

from nbrandparam._errors import InputError, listing
from nbrandparam._frozen import FrozenDict, frozen
from nbrandparam._progress import Cancelled, Monitor
from nbrandparam.inference.batches.belief import beliefs_of
from nbrandparam.inference.fit.result import estimates
from nbrandparam.inference.individuals.result import Individuals
from nbrandparam.inference.setup import Setup, setup_of
from nbrandparam.likelihood.exact.reweighted.individuals import Weighted, pooled_points
from nbrandparam.likelihood.levels.integral import root

if TYPE_CHECKING:
    from nbrandparam.inference.fit.result import Fit


AT_ONCE = 16  # Subjects.
DRAWS = 400
SHIFTS = 16  # Draws of its batch's shift, over which a subject's posterior is pooled.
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
    weights = np.exp(found.log_weight - found.log_weight.max())
    weights /= weights.sum()
    shares, points = np.bincount(found.kind, weights), np.nan_to_num(found.points)
    live = np.flatnonzero(weights > 1e-12)
    points, weights = points[live], weights[live] / weights[live].sum()
    sd = np.sqrt(weights @ (points - weights @ points) ** 2)
    ends = np.quantile(points, [0.025, 0.975], axis=0, weights=weights, method="inverted_cdf")
    chosen = np.searchsorted(np.cumsum(weights), (np.arange(DRAWS) + 0.5) / DRAWS)
    kind, kinds = shares.argmax(), found.kind[live[chosen]]
    mode, standard = found.mode[kind], found.standard[kind]
    return _Own(
        mode,
        np.vstack([sd, ends]),
        points[chosen],
        kinds,
        shares,
        standard,
        1 / (weights @ weights),
    )


def _workings(setup: Setup, natural: np.ndarray) -> list[np.ndarray]:
    """Return the working values; with levels, at the expected shifts and then at draws of them."""
    if setup.levels is None:
        return [setup.space.to_working(natural)]
    shifts, (belief, *_) = beliefs_of(setup, natural)
    strata = np.tile((np.arange(SHIFTS) + 0.5) / SHIFTS, (belief.mean.shape[1], 1))
    z = special.ndtri(np.random.default_rng(0).permuted(strata, axis=1))
    steps = np.moveaxis(root(belief.covariance, np) @ (z / z[0].std()), -1, 0)
    return [shifts.working(belief.mean), *shifts.working(belief.mean + steps)]


def _shrinkage(setup: Setup, natural: np.ndarray, own: list[_Own]) -> dict[str, float]:
    """Return it for each parameter that differs between subjects; NaN where there is no spread."""
    layout, latent = setup.space.layout, setup.rules.on_nodes.latent
    kinds = np.array([subject.shares.argmax() for subject in own])
    slots = setup.rules.study().members.slots
    if setup.levels:  # The spreads are those within a batch.
        natural = np.append(natural, 0.0)[setup.levels.tree.inner]
    values = np.pad(natural[slots], ((0, 0), (0, 1)))  # Slot -1 reads as 0.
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
    rules, names = setup.rules, setup.arrangement.data.subjects
    if names is None:
        raise InputError(
            "These are snapshot data: one row says too little of its individual. For time series, "
            "name the subjects' column with subject= in rp.Data."
        )
    if not rules.on_nodes.latent:
        raise InputError("No parameter has a spread between subjects, so they are all alike.")
    if "adaptive" not in rules.families:
        raise InputError(f"The subjects' parameters cannot be found: {rules.refusal()}.")
    monitor.update("Compiling", 0)
    natural, (sorted_names, first) = estimates(fit), np.unique(names, return_index=True)
    own: list[_Own] = []
    workings = _workings(setup, natural)
    for start in range(0, len(first), AT_ONCE):
        if monitor.cancelled:
            raise Cancelled
        some = slice(start, start + AT_ONCE)
        for found in pooled_points(rules.study(3), workings, some):
            if not np.isfinite(found.log_weight).any():
                name = str(sorted_names[len(own)])
                raise InputError(f"The model cannot produce the values of subject {name!r}.")
            own.append(_condense(found))
        monitor.update("Estimating subjects", len(own) / len(first))
    shrinkage = _shrinkage(setup, natural, own)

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
