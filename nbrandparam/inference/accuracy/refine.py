"""Refines the rule of integration until its error does not matter, or it costs too much."""

from __future__ import annotations

import dataclasses
import math
import warnings
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from typing import NamedTuple

import numpy as np

from nbrandparam._progress import Cancelled, Monitor
from nbrandparam._threads import side_by_side
from nbrandparam.inference.accuracy.shift import FarPoint, Yardstick, end_errors, evaluate_at, sound
from nbrandparam.inference.setup import Setup
from nbrandparam.likelihood.base import Evaluation
from nbrandparam.likelihood.exact.reweighted.objective import Reweighted
from nbrandparam.likelihood.exact.rules import Rule, Rules

# Seconds per evaluation, as `Rules.cost` counts them.
CHEAP = 0.02  # Up to here errors are made negligible,
AFFORDABLE = 1.0  # up to here they are made harmless,
BEARABLE = 4.0  # up to here they are made small enough for a verdict,
DEAREST = 8.0  # and no more than this is spent on estimating one.

CLEAR_GAIN = 2.0  # The factor by which another family's errors must be smaller.


def affordable(rules: Rules) -> bool:
    """Tell whether there is an exact likelihood that a fit can afford without being asked."""
    return not rules.refusal() and rules.cost(rules.first()) <= AFFORDABLE * rules.allowance


class Tolerance(NamedTuple):
    """Errors in the log-likelihood and, in standard errors, in estimates and interval ends."""

    loglik: float
    shift: float
    end: float


NEGLIGIBLE = Tolerance(0.03, 0.05, 0.1)
HARMLESS = Tolerance(0.07, 0.12, 0.2)  # The finer rule errs too, so 0.07 may be 0.1 in truth.
ROUGH = Tolerance(0.25, 0.12, 0.2)  # For a first climb, and for rules that are dear to refine.
TRUSTED = Tolerance(1.0, 0.3, 0.4)


def worth(cost: float) -> Tolerance:
    """Return the errors that are not worth removing at some cost."""
    if cost > AFFORDABLE:
        return ROUGH
    factor = max(cost / CHEAP, 1)
    return Tolerance(*(min(factor * a, b) for a, b in zip(NEGLIGIBLE, HARMLESS, strict=True)))


@dataclass(frozen=True)
class Refinement:
    """A rule, and its errors as a finer one shows them. They are infinite if none could."""

    rule: Rule
    value: float
    error: float = math.inf
    shift: float = math.inf
    ends: Mapping[str, float] = field(default_factory=dict)
    size: float = 1.0  # Errors of the individuals add up, so large data are allowed more.

    def excess(self, tolerance: Tolerance, ends: bool = True) -> float:
        """Return the largest error, relative to a tolerance."""
        end = max(self.ends.values(), default=0.0) if ends else 0.0
        errors = self.error / self.size, self.shift, end
        return max(error / most for error, most in zip(errors, tolerance, strict=True))


def size_of(rules: Rules) -> float:
    """Return how many times the usual error so many individuals are allowed."""
    return max(1.0, math.sqrt(len(rules.counts) / 1000))


class _Ladder:
    """Evaluates rules at an optimum and at some far points, each once."""

    def __init__(
        self, setup: Setup, u: np.ndarray, far: Sequence[FarPoint], monitor: Monitor
    ) -> None:
        self.rules, self.far, self.monitor = setup.rules, far, monitor
        self.u = setup.space.off_the_edge(u)
        self.at = setup.space.natural(u) if setup.settled_at is None else setup.settled_at
        self._top: dict[Rule, Evaluation] = {}
        self._far: dict[Rule, list[Evaluation]] = {}

    def _tops(self, *rules: Rule) -> list[Evaluation]:
        if self.monitor.cancelled:
            raise Cancelled
        if new := [rule for rule in rules if rule not in self._top]:
            objectives = [self.rules.require(rule, self.at) for rule in new]
            found = side_by_side(lambda objective: objective.evaluate(self.u), objectives)
            self._top |= zip(new, found, strict=True)
        return [self._top[rule] for rule in rules]

    def _all(self, rule: Rule) -> list[Evaluation]:
        if rule not in self._far:
            self._far[rule] = evaluate_at(
                self.rules.require(rule, self.at), [p.u for p in self.far]
            )
        return self._tops(rule) + self._far[rule]

    def measure(self, rule: Rule, against: Rule) -> Refinement:
        """Compare two rules."""
        rules = self.rules
        if rules.cost(against) > DEAREST * rules.allowance:
            return Refinement(rule, float(self._tops(rule)[0].value))
        coarse, fine = self._tops(rule, against)
        if not (sound(coarse) and sound(fine)):
            return Refinement(rule, float(coarse.value))
        yardstick = Yardstick(rules.space, self.u, fine.curvature, len(rules.data))
        error = abs(float(coarse.value - fine.value))
        if rule.family != "shared":
            first, second = (rules.require(own, self.at).near(self.u) for own in (rule, against))
            error = first.disagreement(second, self.u)
        return Refinement(
            rule,
            float(coarse.value),
            error,
            float(yardstick.shifts(coarse, fine).max(initial=0)),
            end_errors(self.far, self._all(rule), self._all(against)),
            size_of(rules),
        )

    def climb(self, rule: Rule, roughly: bool, most: float) -> tuple[Refinement, bool]:
        """Refine within one family, up to a cost; also tell whether the result is good enough."""
        rules, tried = self.rules, []
        while True:
            finer = rules.finer(rule)
            tried.append(found := self.measure(rule, rules.witness(rule)))
            wanted = ROUGH if roughly else worth(rules.cost(finer))
            if rule.family != "shared":  # A fit adds nodes by itself, as it climbs on them.
                return found, found.excess(wanted._replace(loglik=ROUGH.loglik)) <= 1
            if found.excess(wanted) <= 1:
                return found, True
            unchecked = rules.cost(rules.finer(finer)) > DEAREST * rules.allowance
            enough = rules.cost(finer) > BEARABLE and found.excess(TRUSTED) <= 1
            if rules.cost(finer) > most or unchecked or enough:
                # A coarse rule can agree with the next by chance, so only the last two count.
                return min(tried[-2:], key=lambda r: r.excess(TRUSTED)), False
            narrow = dataclasses.replace(finer, wide=rule.wide)
            missed = narrow != finer and self.measure(narrow, finer).excess(wanted) > 0.5
            rule = finer if missed else narrow


def refine(
    setup: Setup,
    rule: Rule,
    u: np.ndarray,
    monitor: Monitor,
    far: Sequence[FarPoint] = (),
    roughly: bool = False,
) -> Refinement:
    """Return the cheapest rule, from `rule` on, that is good enough at `u` and at the `far` points.

    If none is, return the best. `roughly` is content with larger errors.
    """
    rules, ladder, results = setup.rules, _Ladder(setup, u, far, monitor), []
    others = [rules.coarsest(family) for family in rules.families if family != rule.family]
    for most in (AFFORDABLE, BEARABLE * rules.allowance):
        for start in [rule, *(other for other in others if rules.first_cost(other) <= most)]:
            found, settled = ladder.climb(start, roughly, most)
            if settled:
                return found
            results.append(found)
        if (best := _least_bad(results, rule.family)).excess(TRUSTED) <= 1:
            break
    return best


def _least_bad(unsettled: Sequence[Refinement], family: str) -> Refinement:
    """Choose among rules that are not good enough; leave a trusted `family` only for a clear gain.

    Unsettled errors are rough, so a narrow lead is luck, and a change costs a new climb.
    """

    def excess(found: Refinement) -> float:
        stays = found.rule.family == family and found.excess(TRUSTED) <= 1
        return found.excess(TRUSTED) / (CLEAR_GAIN if stays else 1)

    return min(unsettled, key=excess)


def errors_of(
    setup: Setup, rule: Rule, u: np.ndarray, monitor: Monitor, far: Sequence[FarPoint] = ()
) -> Refinement:
    """Return the errors of one rule."""
    return _Ladder(setup, u, far, monitor).measure(rule, setup.rules.witness(rule))


def _refined_value(rules: Rules, rule: Rule, natural: np.ndarray) -> tuple[float, float]:
    """Return the error and the value of the finest rule that is needed, or that is affordable."""
    if rules.cost(rule) == math.inf:
        return math.inf, math.nan
    # Grids can agree by chance, so they must do so twice.
    wanted, least = (2, 0) if rule.family == "shared" else (1, 1)
    if rule.family != "shared":
        rule = rules.witness(rule)
        while rule.level and rules.first_cost(rules.finer(rule)) > DEAREST:
            rule = Rule(rule.family, rule.level - 1)
    value, error, agreed = rules.require(rule, natural).value(natural), math.inf, 0
    while agreed < wanted and math.isfinite(value):
        rule = rules.finer(rule)
        if rule.level > least and rules.first_cost(rule) > (AFFORDABLE if agreed else DEAREST):
            break
        finer = rules.require(rule, natural).value(natural)
        error, value = abs(finer - value) if math.isfinite(finer) else math.inf, finer
        agreed = agreed + 1 if error <= NEGLIGIBLE.loglik else 0
    return error, value


def exact_loglik(setup: Setup, natural: np.ndarray) -> float:
    """Return the exact log-likelihood at any values, refining the rule as far as they need."""
    rules = setup.rules
    rule = setup.rule or rules.first()
    if setup.settled_at is not None:
        reported = setup.reported
        same = np.array_equal(natural, setup.settled_at)
        if same or (isinstance(reported, Reweighted) and reported.covers(natural)):
            return reported.value(natural)
    best = math.inf, math.nan
    others = (rules.coarsest(family) for family in rules.families if family != rule.family)
    for level in [rule, *(other for other in others if rules.first_cost(other) <= BEARABLE)]:
        error, value = _refined_value(rules, level, natural)
        if math.isnan(best[1]) or error < best[0]:
            best = error, value
        if error <= NEGLIGIBLE.loglik:
            break
    error, value = best
    if math.isfinite(value) and error > TRUSTED.loglik:
        warnings.warn(
            f"The integral has not settled at these values: its error is about {error:.2g}.",
            RuntimeWarning,
            stacklevel=3,
        )
    return value
