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
from nbrandparam.inference.accuracy.shift import FarPoint, Yardstick, end_errors, evaluate_at, sound
from nbrandparam.inference.setup import Setup
from nbrandparam.likelihood.base import Evaluation
from nbrandparam.likelihood.exact.rules import Rule, Rules
from nbrandparam.optimise.batching import side_by_side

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


def _worth(cost: float) -> Tolerance:
    """Return the errors that are not worth removing at some cost."""
    if cost > AFFORDABLE:
        return ROUGH
    factor = max(cost / CHEAP, 1)
    return Tolerance(*(min(factor * a, b) for a, b in zip(NEGLIGIBLE, HARMLESS, strict=True)))


def _witness(rules: Rules, rule: Rule) -> Rule:
    """Return the rule against which another's error is estimated.

    Posteriors that need a high order converge unevenly, and neighbouring orders can then agree by
    chance. So one is skipped where that is affordable.
    """
    finer = rules.finer(rule)
    uneven = rule.family == "adaptive" and rule.level >= 2
    return rules.finer(finer) if uneven and rules.cost(rules.finer(finer)) <= AFFORDABLE else finer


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


class _Ladder:
    """Evaluates rules at an optimum and at some far points, each once."""

    def __init__(
        self, rules: Rules, u: np.ndarray, far: Sequence[FarPoint], monitor: Monitor
    ) -> None:
        self.rules, self.u, self.far, self.monitor = rules, u, far, monitor
        self._top: dict[Rule, Evaluation] = {}
        self._far: dict[Rule, list[Evaluation]] = {}

    def _tops(self, *rules: Rule) -> list[Evaluation]:
        if self.monitor.cancelled:
            raise Cancelled
        if new := [rule for rule in rules if rule not in self._top]:
            objectives, u = (
                [self.rules.require(rule) for rule in new],
                self.rules.space.off_the_edge(self.u),
            )
            self._top |= zip(new, side_by_side(lambda o: o.evaluate(u), objectives), strict=True)
        return [self._top[rule] for rule in rules]

    def _all(self, rule: Rule) -> list[Evaluation]:
        if rule not in self._far:
            self._far[rule] = evaluate_at(self.rules.require(rule), [p.u for p in self.far])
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
        return Refinement(
            rule,
            float(coarse.value),
            abs(float(coarse.value - fine.value)),
            float(yardstick.shifts(coarse, fine).max(initial=0)),
            end_errors(self.far, self._all(rule), self._all(against)),
            max(1.0, math.sqrt(len(rules.counts) / 1000)),
        )

    def climb(self, rule: Rule, roughly: bool, most: float) -> tuple[Refinement, bool]:
        """Refine within one family, up to a cost; also tell whether the result is good enough."""
        rules, tried = self.rules, []
        while True:
            finer = rules.finer(rule)
            tried.append(found := self.measure(rule, _witness(rules, rule)))
            wanted = ROUGH if roughly else _worth(rules.cost(finer))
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
    rules: Rules,
    rule: Rule,
    u: np.ndarray,
    monitor: Monitor,
    far: Sequence[FarPoint] = (),
    roughly: bool = False,
) -> Refinement:
    """Return the cheapest rule, from `rule` on, that is good enough at `u` and at the `far` points.

    If none is, return the best. `roughly` is content with larger errors.
    """
    ladder, results = _Ladder(rules, u, far, monitor), []
    others = [rules.coarsest(family) for family in rules.families if family != rule.family]
    for most in (AFFORDABLE, BEARABLE * rules.allowance):
        # Where grids have failed, more of the same is the least promising.
        starts = [rule, *(other for other in others if rules.cost(other) <= most)]
        if most > AFFORDABLE:
            starts.sort(key=lambda start: start.family != "sampled")
        for start in starts:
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
    rules: Rules, rule: Rule, u: np.ndarray, monitor: Monitor, far: Sequence[FarPoint] = ()
) -> Refinement:
    """Return the errors of one rule."""
    return _Ladder(rules, u, far, monitor).measure(rule, _witness(rules, rule))


def exact_loglik(setup: Setup, natural: np.ndarray) -> float:
    """Return the exact log-likelihood at any values, refining the rule as far as they need."""
    rules = setup.rules
    rule = setup.rule or rules.first()
    if setup.settled_at is not None and np.array_equal(natural, setup.settled_at):
        return rules.require(rule).value(natural)
    best = math.inf, math.nan
    for level in [rule, *(rules.coarsest(f) for f in rules.families if f != rule.family)]:
        if rules.objective(level) is None:
            continue
        value, error, agreed = rules.require(level).value(natural), math.inf, 0
        while agreed < 2 and rules.cost(level := rules.finer(level)) <= (
            AFFORDABLE if agreed else DEAREST
        ):
            finer = rules.require(level).value(natural)
            error, value = abs(finer - value) if math.isfinite(finer + value) else math.inf, finer
            agreed = agreed + 1 if error <= NEGLIGIBLE.loglik else 0
            if not math.isfinite(value):
                break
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
