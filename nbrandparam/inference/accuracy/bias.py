"""Measures what moment matching does to the estimates, against the exact likelihood."""

from __future__ import annotations

import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from nbrandparam._progress import Cancelled, Monitor
from nbrandparam.inference.accuracy.refine import AFFORDABLE, affordable
from nbrandparam.inference.accuracy.shift import FarPoint, Yardstick, end_errors, evaluate_at, sound
from nbrandparam.inference.setup import Setup
from nbrandparam.likelihood.base import Evaluation
from nbrandparam.likelihood.exact.forms import Form, forms_of
from nbrandparam.likelihood.exact.noise import has_normal_noise
from nbrandparam.likelihood.exact.rules import Rule
from nbrandparam.likelihood.objective import Objective
from nbrandparam.optimise.lanes import Lanes

# With a shift of 0.3 standard errors a 95% interval covers in 94%; 15% too narrow, in 90%.
MOST_SHIFT = 0.3
MOST_WIDTH_CHANGE = 0.15
REACH = 1.5  # Widths are compared so many standard errors out.
MOST_END_SHIFT = 0.4  # A tenth of a 95% interval.
# Gradients say little where the two likelihoods are far apart, so their values must be close too.
MOST_OFFSET, MOST_OFFSET_PER_ROW = 3.0, 0.01
# Moving on costs the user little; a warning is kept for more: a shift of 0.5 covers in 92%.
HARM = 5 / 3
CLEAR = 5.0  # So many times the tolerance is not the coarse rule's own error.


@dataclass(frozen=True)
class Bias:
    """How far a better likelihood would move the estimates, and change their intervals' widths."""

    shifts: Mapping[str, float]  # In standard errors.
    width: float
    offset: float = math.nan  # The exact log-likelihood minus the surrogate's.
    rule: Rule | None = None  # What it was measured against; None for simulated data.
    most_offset: float = math.inf

    @property
    def shift(self) -> float:
        """The largest of the shifts."""
        return max(self.shifts.values(), default=0.0)

    @property
    def excess(self) -> float:
        """The larger error, relative to its tolerance; above 1 it matters."""
        height = abs(np.nan_to_num(self.offset)) / self.most_offset
        return max(self.shift / MOST_SHIFT, self.width / MOST_WIDTH_CHANGE, float(height))

    @property
    def is_rough(self) -> bool:
        """Whether its shift is too large for the one Newton step that measured it."""
        return not (self.shift <= MOST_SHIFT or self.rule is None)

    @property
    def harmful(self) -> bool:
        """Whether an answer that rests on the surrogate needs a warning."""
        return self.excess > HARM

    def words(self) -> str:
        """Complete "moment matching ..."."""
        if not math.isfinite(self.shift):
            return "gives some values that the model can produce no probability, or the reverse"
        if self.shift <= MOST_SHIFT and abs(self.offset) > self.most_offset:
            return f"gets the log-likelihood wrong by {abs(self.offset):.3g}"
        if self.shift / MOST_SHIFT < self.width / MOST_WIDTH_CHANGE and self.shift <= MOST_SHIFT:
            return f"gets the width of an interval wrong by about {min(self.width, 1):.0%}"
        name = max(self.shifts, key=self.shifts.__getitem__)
        size = "more than 10" if self.shift > 10 else f"about {self.shift:.2g}"
        return f"moves {name} by {size} standard errors"


def is_exact(setup: Setup) -> bool:
    """Tell whether the surrogate is no approximation: the outputs are normal as it takes them."""
    if not has_normal_noise(setup.space):
        return False
    individual = setup.rules.on_kernels
    same_scale = all(
        individual.plan.log[o] == setup.surrogate.structure.log[o] for o in setup.columns
    )
    return same_scale and (not individual.latent or _is_linear(setup))


def _is_linear(setup: Setup) -> bool:
    """Tell whether the outputs are sums of normal parameters, none of them censored."""
    system, layout = setup.space.system, setup.space.layout
    names = [system.parameters[i] for i in layout.random]
    normal = (layout.table("family")[:, list(layout.random)] == "normal").all()
    hidden = set(layout.random) & system.indirect
    if hidden or not normal or setup.data.censoring.any() or any(setup.surrogate.structure.log):
        return False
    forms = forms_of(system, names)
    return all(forms[output] <= Form.LINEAR for output in setup.columns)


class _Probe(NamedTuple):
    """A point away from the optimum, and the surrogate there."""

    u: np.ndarray
    found: Evaluation


def _aside(lanes: Lanes, yardstick: Yardstick, top: Evaluation) -> _Probe:
    """Return a point about one standard error away in every direction."""
    space, u = yardstick.space, yardstick.u
    upwards = np.where((space.upper - u)[space.free] > yardstick.errors, 1.0, -1.0)
    move = np.zeros(len(u))
    move[space.free] = yardstick.inverse_root @ upwards / yardstick.scale
    points = [(u + move / 2**k).clip(space.lower, space.upper) for k in range(6)]
    for point, there in zip(points, lanes.evaluate(points), strict=True):
        # A long straight move leaves a curved ridge.
        near = sound(there) and abs(float(top.value - there.value)) <= len(space.free)
        if near and space.possible(space.natural(point)):
            return _Probe(point, there)
    return _Probe(u, top)


def _axial_width(
    lanes: Lanes, yardstick: Yardstick, top: Evaluation, exact: Objective, here: Evaluation
) -> float:
    """Return the largest change of a width, from the drops on both sides of each quantity."""
    space, u = yardstick.space, yardstick.u
    pulls = np.zeros((2, len(space.free), len(u)))
    pulls[:, :, space.free] = np.multiply.outer([-REACH, REACH], np.diag(1 / yardstick.errors))
    points = np.tile(u, (2 * len(space.free), 1))
    points[:, space.free] += [yardstick.step(pull) for pull in pulls.reshape(points.shape)]
    points = points.clip(space.lower, space.upper)
    drops = np.zeros((2, len(points)))
    both = zip(lanes.evaluate(list(points)), evaluate_at(exact, list(points)), strict=True)
    for i, (first, second) in enumerate(both):
        # Far down, a straight move has left the ridge that a profile would follow.
        if sound(first) and sound(second) and top.value - first.value < 4 * REACH**2:
            tilt = (here.gradient - top.gradient) @ (points[i] - u)
            drops[:, i] = top.value - first.value, here.value - second.value + tilt
    matched, right = drops.reshape(2, 2, -1).sum(axis=1)
    ratios = right[matched > 0.5].clip(1e-9) / matched[matched > 0.5]
    return float(np.abs(np.sqrt(ratios) - 1).max(initial=0))


def measure_bias(
    setup: Setup, lanes: Lanes, u: np.ndarray, monitor: Monitor, final: bool = True
) -> Bias | None:
    """Compare the two likelihoods' gradients near the surrogate's optimum; None if unaffordable.

    Their difference at the optimum gives the shift. How it changes a standard error away gives the
    difference in curvature, and so in widths. Unless it is `final`, a large bias is not confirmed.
    """
    space, rules = setup.space, setup.rules
    if is_exact(setup) or not space.names:
        return Bias(dict.fromkeys(space.names, 0.0), 0.0, 0.0 if space.names else math.nan)
    if not affordable(rules):
        return None
    rule = rules.first()
    (top,) = lanes.evaluate([u])
    yardstick = Yardstick(space, u, top.curvature, len(setup.data))
    point, aside = _aside(lanes, yardstick, top)
    length = np.linalg.norm(yardstick.root @ ((point - u)[space.free] * yardstick.scale))

    def against(rule: Rule) -> Bias:
        if monitor.cancelled:
            raise Cancelled
        exact = rules.require(rule, space.natural(u))
        here, there = monitor.wait_for(lambda: evaluate_at(exact, [u, point]))
        shifts, width = yardstick.shifts(top, here), math.inf
        if length > 0 and sound(here) and sound(there):
            change = there.gradient - aside.gradient - here.gradient + top.gradient
            width = np.abs(yardstick.whiten(change)).max() / 2 / (length / len(space.free) ** 0.5)
            # A surrogate that is wrong may be wrong about the standard errors as well.
            second = Yardstick(space, u, here.curvature, len(setup.data))
            shifts = np.maximum(shifts, second.shifts(top, here))
        # One point sums the changes in all directions, so it can only show that none matters.
        if width > MOST_WIDTH_CHANGE / 2 and shifts.max() < CLEAR * MOST_SHIFT:
            width = _axial_width(lanes, yardstick, top, exact, here)
        return Bias(
            dict(zip(space.names, shifts.tolist(), strict=True)),
            float(width),
            float(here.value - top.value),
            rule,
            max(MOST_OFFSET, MOST_OFFSET_PER_ROW * len(setup.data)),
        )

    # A coarse rule's own error could decide, so the verdict stands once two rules agree on it.
    bias, limit = against(rule), HARM if final else 1.0
    for _ in range(6):
        rule = Rule(rule.family, rule.level + 1, rule.wide)
        plain = bias.excess < 0.7 * limit or (not final and bias.excess > CLEAR)
        if plain or rules.cost(rule) > AFFORDABLE:
            break
        before, bias = bias, against(rule)
        settled = abs(bias.offset - before.offset) < max(1.0, abs(bias.offset) / 10)
        if settled and abs(bias.excess - before.excess) < abs(bias.excess - limit):
            break
    return bias


def end_biases(
    setup: Setup, rule: Rule, u: np.ndarray, far: Sequence[FarPoint], monitor: Monitor
) -> dict[str, float]:
    """Return how far the exact likelihood would move the surrogate's `far` points, by name."""
    rules, lanes = setup.rules, Lanes(setup.objective, ordered=False)
    top = lanes.evaluate([u])
    errors: dict[str, float] = {}
    for _ in range(3):
        if monitor.cancelled:
            raise Cancelled
        points = [point.u for point in far]
        exact = evaluate_at(rules.require(rule, setup.space.natural(u)), [u, *points])
        errors |= end_errors(far, top + lanes.evaluate(points), exact)
        # Only doubtful ends are worth a finer rule.
        far = [point for point in far if errors[point.name] > 0.7 * MOST_END_SHIFT]
        rule = Rule(rule.family, rule.level + 1, rule.wide)
        if not far or rules.cost(rule) > AFFORDABLE:
            break
    return errors
