"""Repeats an answer's claims on fits that differ from its own in one defensible way.

The claims are that the groups differ or do not, that a spread is there, that another is at most so
large, and the estimates themselves. A p-value that only drifts across 0.05 overturns nothing.
"""

from __future__ import annotations

import math
from collections.abc import Callable, Iterator, Mapping
from typing import NamedTuple

import numpy as np

from nbrandparam._errors import InputError
from nbrandparam._progress import Monitor
from nbrandparam.analysis.choice import SIGNIFICANT, Choice, with_tails
from nbrandparam.analysis.correlations import with_every_pair
from nbrandparam.data.dataset import lines_of, only_rows, without_values
from nbrandparam.data.individuals import count_individuals, individual_of, is_summary
from nbrandparam.data.wording import noun_of
from nbrandparam.inference.differences.groups import chosen_quantities, regrouped
from nbrandparam.inference.differences.result import groups_in
from nbrandparam.inference.differences.run import groups_p_value
from nbrandparam.inference.fit.quick import Refit, revived
from nbrandparam.inference.fit.result import Fit, is_sound
from nbrandparam.inference.problem import Problem
from nbrandparam.inference.profile.result import Profiles
from nbrandparam.inference.setup import setup_of
from nbrandparam.inference.variability.result import Variability
from nbrandparam.inference.variability.run import boundary_p_value
from nbrandparam.population import Noise

LOST, GAINED = 0.1, 0.01  # The p-values at which a finding is lost, or a new one is clear.
SURE = 0.001  # A finding that seemed so sure must not be lost without a caution.
CLEAR = 2.0  # A variance so many standard errors above 0 passes its test without another fit.
# How far an estimate may move, against its interval. A spread falls to about the lower end whenever
# the most extreme of a dozen individuals is left out.
FAR = 1.5
FEWEST = 4  # Individuals, of which one is left out.


class Change(NamedTuple):
    """A claim that came out otherwise. Its `kind` is "groups", "spread" or "estimate"."""

    kind: str
    quantity: str
    value: float  # The new p-value, or the new estimate.
    serious: bool


class Challenges(NamedTuple):
    """What changed in each repeat; None where it has no fit."""

    repeats: Mapping[str, list[Change] | None]  # By their words, such as "without subject 3".
    with_normal_noise: list[Change] | None  # If the answer has heavy tails in its place.
    limits: Mapping[str, float]  # The upper limits of spreads that had to be raised.


class _Variant(NamedTuple):
    """Another analysis: how it changes a problem, starting from which pooled fit."""

    words: str
    change: Callable[[Problem], Problem]
    base: Fit
    selective: bool = False  # Leaving out an extreme loses a spread by chance, among few.


def _variants(choice: Choice, fit: Fit) -> Iterator[_Variant]:
    pooled, data, outliers = choice.pooled_fit, fit.problem.data, choice.examination.outliers
    if len(outliers.row) and not is_summary(data):
        clean = without_values(data, outliers.mask(data))
        words = f"without {'that value' if len(outliers.row) == 1 else 'those values'}"
        normal = _normal if choice.outliers else lambda problem: problem
        yield _Variant(words, lambda problem: normal(problem).replace(data=clean), pooled)
    if count_individuals(data) >= FEWEST and not is_summary(data):
        row, who = choice.examination.influential, individual_of(data)
        rest = only_rows(data, who != who[row])
        name = (
            f"row {lines_of(data)[row]}"
            if data.subjects is None
            else f"{noun_of(data, 'subject')} {data.subjects[row]}"
        )
        words = f"without the most influential individual ({name})"
        yield _Variant(
            words,
            lambda problem: problem.replace(data=rest),
            pooled,
            not choice.examination.aberrant,
        )
    if with_every_pair(fit.problem.population):
        yield _Variant("with all parameters allowed to be correlated", _correlated, pooled)
    if rival := choice.rival:
        yield _Variant(f"under the next best model ({rival.name})", rival.completed, rival.fit)


def _normal(problem: Problem) -> Problem:
    return problem.replace(population=with_tails(problem.population, None))


def _correlated(problem: Problem) -> Problem:
    return problem.replace(population=with_every_pair(problem.population))


class _Claims:
    """What an answer says, and the fits that test it."""

    def __init__(
        self, choice: Choice, profiles: Profiles, variability: Variability, monitor: Monitor
    ) -> None:
        self.choice, self.profiles, self.monitor = choice, profiles, monitor
        fit = profiles.fit
        space = setup_of(fit.problem).space
        noises = {k for k, given in fit.problem.population.items() if isinstance(given, Noise)}
        self.quantities = {
            q.name: q for q in space.quantities if q.name in profiles and q.parameter not in noises
        }
        self.p_values = {k: p for k, p in variability.p_values.items() if k in self.quantities}
        self.limits = {
            name: profiles[name].interval[1]
            for name, p in self.p_values.items()
            if p >= SIGNIFICANT and profiles[name].stops[1] == "threshold"
        }

    def repeat(self, variant: _Variant, widens: bool = True) -> list[Change] | None:
        """Return what comes out otherwise. If it `widens` them, raise the upper limits."""
        self.monitor.update(f"Repeating the claims {variant.words}", 0)
        try:
            refit, changes = self._fitted(variant)
        except InputError:
            refit = None
        if refit is None:
            if widens:  # A limit that cannot be tested cannot be claimed.
                self.limits = dict.fromkeys(self.limits, math.inf)
            return None
        for name in (name for name in self.p_values if name in refit.values):
            changes += self._spread(refit, name, variant.selective)
            if widens and self.limits.get(name, math.inf) < math.inf:
                threshold = 2 * (self.profiles.fit.loglik - self.profiles[name].threshold)
                self.limits[name] = _upper_limit(refit, name, self.limits[name], threshold)
        if variant.base.problem.model is self.profiles.fit.problem.model:
            changes += self._estimates(refit, {change.quantity for change in changes})
        return changes

    def _fitted(self, variant: _Variant) -> tuple[Refit | None, list[Change]]:
        """Return the variant of the answer's own fit, and any change in the test of the groups."""
        differences, base = self.choice.differences, variant.base
        pooled = Refit(variant.change(base.problem), base.problem, _starts(base), self.monitor)
        if not pooled.top.usable or differences is None or math.isnan(differences.p_value):
            return pooled if pooled.top.usable and not self.choice.apart else None, []
        condition, groups = differences.condition, groups_in(differences)
        names = chosen_quantities(base, condition, None)
        problem = variant.change(regrouped(base, groups, names, True))
        same = base.problem.model is differences.fit.problem.model
        starts = [differences.fit.values] if same else []
        apart = Refit(problem, base.problem, [*starts, pooled.values], self.monitor)
        if not apart.top.usable or (added := len(apart.values) - len(pooled.values)) < 1:
            return None, []
        statistic = max(2 * (apart.top.value - pooled.top.value), 0)
        p_value = groups_p_value(problem, groups, names, statistic, added)
        changes = []
        if _overturned(differences.p_value, p_value):
            changes.append(Change("groups", condition, p_value, True))
        return apart if self.choice.apart else pooled, changes

    def _spread(self, refit: Refit, name: str, selective: bool) -> list[Change]:
        before = self.p_values[name]
        if math.isnan(before) or refit.values[name] == 0 <= before - SIGNIFICANT:
            return []
        if before < SIGNIFICANT and refit.clearness(name) > CLEAR:
            return []
        partners = len(refit.space.partners(refit.space.index[name]))
        statistic = refit.loss(name, 0.0)
        p_value = boundary_p_value(statistic, partners)
        if not _overturned(before, p_value):
            return []
        return [Change("spread", name, p_value, min(before, p_value) < SURE and not selective)]

    def _estimates(self, refit: Refit, changed: set[str]) -> list[Change]:
        changes = []
        for name, quantity in self.quantities.items():
            profile, value = self.profiles[name], refit.values.get(name, math.nan)
            if (
                quantity.role == "correlation"
                or name in changed
                or profile.verdict != "identifiable"
            ):
                continue
            low, high = profile.estimate + FAR * (np.array(profile.interval) - profile.estimate)
            if value < low or value > high:
                changes.append(
                    Change("estimate", name, value, bool(self.choice.examination.aberrant))
                )
        return changes


def _starts(fit: Fit) -> list[Mapping[str, float]]:
    """Return the estimates; and if a spread has vanished, also a point where it has not."""
    return [fit.values, *([revived(fit)] if 0 in fit.values.values() else [])]


def _overturned(before: float, after: float) -> bool:
    return after > LOST if before < SIGNIFICANT else after < GAINED


def _upper_limit(refit: Refit, name: str, least: float, threshold: float) -> float:
    """Return a spread's upper limit under another fit, if that is above the `least` one."""
    estimate = refit.values[name]
    low, low_depth, high = estimate, 0.0, max(least, 1.5 * estimate)
    for _ in range(8):
        depth = math.sqrt(refit.loss(name, high) / threshold)
        if math.isnan(depth):
            break
        if depth >= 0.98:  # In the root of the loss, a profile is nearly a straight line.
            return max(least, min(low + (high - low) * (1 - low_depth) / (depth - low_depth), high))
        low, low_depth, high = (
            high,
            depth,
            estimate + (high - estimate) * min(1.05 / max(depth, 0.1), 2),
        )
    return math.inf


def challenge(
    choice: Choice, profiles: Profiles, variability: Variability, monitor: Monitor
) -> Challenges:
    """Repeat the claims of an answer, unless its fit is not sound enough to make any."""
    claims = _Claims(choice, profiles, variability, monitor)
    if not is_sound(profiles.fit):
        return Challenges({}, None, {})
    repeats = {own.words: claims.repeat(own) for own in _variants(choice, profiles.fit)}
    normal = None
    if choice.outliers:
        variant = _Variant("with normal noise", _normal, choice.pooled_fit)
        normal = claims.repeat(variant, widens=False)
    raised = {k: limit for k, limit in claims.limits.items() if limit > profiles[k].interval[1]}
    return Challenges(repeats, normal, raised)
