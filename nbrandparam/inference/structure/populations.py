"""What perfect data show of a population, as a function of its quantities.

Series show how whole curves are distributed. Snapshots show only how the outputs are distributed
at each single time, with the noise mixed in.

Ranks are the same at almost all values, so the spreads may as well be small. The mean is then the
typical curve, and the variance follows from its slopes in the parameters, as in moment matching
(Browning et al., 2022). That settles most cases. What it leaves open may still show in the shape of
the distribution. All higher cumulants of a value f are in log E exp(λf), which for small spreads is
given by its saddle point. At that point only the explicit dependence on the quantities counts.
"""

from __future__ import annotations

import functools
import random
from collections.abc import Callable, Sequence

from flint import arb

from nbrandparam.inference.structure.arithmetic import (
    Singular,
    Value,
    exact,
    first,
    later,
    safe_step,
    size,
    two_to,
)
from nbrandparam.inference.structure.questions import Case, Question, Term, everything_in
from nbrandparam.inference.structure.rank import Null, Vector
from nbrandparam.inference.structure.relations import scalings
from nbrandparam.inference.structure.subject import Curves, Setting
from nbrandparam.population.flatten import Flat
from nbrandparam.population.layout import Part
from nbrandparam.population.quantity import LOCATIONS

Shifts = dict[int, arb]  # By parameter, on the scale on which its family is defined.
View = Callable[[Vector, Shifts], list[Value]]
ORDERS = 12  # Each order of cumulant costs this part of the bits.
MOST_ITERATIONS = 40


def _displaced(family: str, centre: arb, shift: arb) -> arb:
    if family == "lognormal":
        return centre * shift.exp()
    if family == "logitnormal":
        return 1 / (1 + (1 / centre - 1) * (-shift).exp())
    return centre + shift


class _Kind:
    """One kind of individual under one condition. `numbers` always fill the layout's slots."""

    def __init__(self, question: OfPopulation, component: int, condition: int) -> None:
        self.question, self.given = question, question.givens[condition]
        self.subject = question.subject((component, condition))
        self.component = question.layout.components[component]
        self.parts = dict(enumerate(self.component.parts))
        quantities = question.flat_population.quantities
        varying = [
            i for i, p in self.parts.items() if p.spread >= 0 and not quantities[p.spread].is_zero
        ]
        self.noises = [i for i in varying if self.parts[i].noise]
        self.own = [i for i in varying if i not in self.noises]
        # A negative binomial is a Poisson count whose mean has a noise. These have no parameter.
        counts = [count for count in question.case.equations.counts if count]
        outputs = [o for o, count in enumerate(question.case.equations.counts) if count]
        self.extra = {
            -1 - k: outputs[k] for k, c in enumerate(counts) if c.family == "NegativeBinomial"
        }
        self.step = two_to(-question.setting.bits)

    def curves(self, numbers: Vector, shifts: Shifts) -> Curves:
        question, values = self.question, dict(self.given)
        for i, name in enumerate(question.parameters):
            if name not in values:
                part = self.parts[i]
                values[name] = _displaced(
                    part.family, numbers[part.location], shifts.get(i, arb(0))
                )
        starts = question.unknowns[len(question.names) :]
        return self.subject.curves(
            values | dict(zip(starts, numbers[question.size :], strict=True))
        )

    def at_once(self, numbers: Vector, shifts: Shifts) -> list[Value]:
        """Return sums of outputs that are measured together."""
        curves, found = self.curves(numbers, shifts), []
        for outputs, sizes in zip(curves.outputs, curves.sizes, strict=True):
            for key, o in self.extra.items():
                outputs[o] *= 1 + shifts.get(key, arb(0)) / sizes[-1 - key].sqrt()
            count = len(outputs) * (len(outputs) + 1) // 2
            found += [_mix(outputs, seed) for seed in range(count)]
        return [*found, *curves.jumps]

    def followed(self, numbers: Vector, shifts: Shifts) -> Vector:
        """Return the coefficients of a subject's curves, and of the variance of its noise."""
        seen = everything_in(self.curves(numbers, shifts))
        if self.noises:
            seen += self.variances(self.at_once, numbers, self.noises, shifts)
        return self.question.flat(seen)

    def over_time(self, numbers: Vector, shifts: Shifts) -> list[Value]:
        """Return enough sums of those to show their whole covariance."""
        coefficients, order = self.followed(numbers, shifts), self.question.setting.order
        damped = [x * two_to(-2 * (i % order)) for i, x in enumerate(coefficients)]
        return [_mix(damped, seed) for seed in range(len(self.question.names) + 2)]

    def _sd(self, numbers: Vector, i: int) -> arb:
        return arb(1) if i in self.extra else numbers[self.parts[i].spread]

    def _covariances(self, numbers: Vector, among: Sequence[int]) -> list[tuple[int, int, arb]]:
        found = [(i, i, self._sd(numbers, i) ** 2) for i in among]
        for a, b, slot in self.component.correlations:
            if a in among and b in among:
                found.append(
                    (a, b, 2 * numbers[slot] * self._sd(numbers, a) * self._sd(numbers, b))
                )
        return found

    def _slopes(
        self, view: View, numbers: Vector, among: Sequence[int], shifts: Shifts
    ) -> dict[int, list[Value]]:
        here, found = view(numbers, shifts), {}
        for i in among:
            there = view(numbers, shifts | {i: shifts.get(i, 0) + self.step})
            found[i] = [(b - a) / self.step for a, b in zip(here, there, strict=True)]
        return found

    def variances(
        self, view: View, numbers: Vector, among: Sequence[int], shifts: Shifts | None = None
    ) -> list[Value]:
        """Return the variances that some parameters give to the values of a `view`."""
        slopes = self._slopes(view, numbers, among, shifts or {})
        parts = [
            [weight * x * y for x, y in zip(slopes[a], slopes[b], strict=True)]
            for a, b, weight in self._covariances(numbers, among)
        ]
        return [sum(own) for own in zip(*parts, strict=True)]

    def _cumulants(self, numbers: Vector, pulls: Shifts) -> arb:
        """Return the generating function of the parameters' own cumulants."""
        total = sum(w * pulls[a] * pulls[b] for a, b, w in self._covariances(numbers, [*pulls])) / 2
        for i, pull in pulls.items():
            total += _beyond_normal(self.parts.get(i), numbers, pull * self._sd(numbers, i))
        return total

    def saddle(
        self, view: View, numbers: Vector, among: Sequence[int], seed: int
    ) -> Callable[[Vector], arb]:
        """Return log E exp(λf) / λ as a function of the quantities, for one value f of a view."""
        setting, values = self.question.setting, view(numbers, {})
        moment = safe_step(values, setting.order, setting.bits) * random.Random(seed).uniform(
            0.2, 1
        )

        def value(numbers: Vector, shifts: Shifts) -> list[Value]:
            return [later(view(numbers, shifts)[seed % len(values)], moment)]

        shifts, tilt = Shifts(), None
        for _ in range(MOST_ITERATIONS):
            slopes = {
                i: own[0].mid() for i, own in self._slopes(value, numbers, among, shifts).items()
            }
            if tilt is None:
                steepest = max(size(slope * self._sd(numbers, i)) for i, slope in slopes.items())
                tilt = two_to(-setting.bits / ORDERS - max(steepest, -setting.bits / 4)) * (
                    seed + 1
                )
            pulls = {i: tilt * slope for i, slope in slopes.items()}
            level, last = self._cumulants(numbers, pulls), shifts
            shifts = {
                i: (
                    (self._cumulants(numbers, pulls | {i: p + self.step}) - level) / self.step
                ).mid()
                for i, p in pulls.items()
            }
            if max(size(shifts[i] - last.get(i, 0)) for i in among) < -setting.bits:
                return lambda near: value(near, shifts)[0] + self._cumulants(near, pulls) / tilt
        raise Singular


def _beyond_normal(part: Part | None, numbers: Vector, pull: arb) -> arb:
    """Return the terms of a standardised family's generating function that a normal lacks."""
    if part is None:
        return pull**3 / 6
    if part.family == "uniform":
        return -(pull**4) / 20 + pull**6 / 105
    if part.skew >= 0:
        half = numbers[part.skew] / 2
        return sum(half ** (k - 2) * pull**k / k for k in range(3, 7))
    if part.tails >= 0:  # Student's t has no such function. Any tails that df alone sets will do.
        return pull**4 / numbers[part.tails] + pull**6 / numbers[part.tails] ** 2
    return arb(0)


@functools.lru_cache(256)
def _weights(seed: int, count: int) -> tuple[float, ...]:
    rng = random.Random(seed)
    return tuple(rng.uniform(-1, 1) for _ in range(count))


def _mix(values: Sequence[Value], seed: int) -> Value:
    return sum((x * w for x, w in zip(values, _weights(seed, len(values)), strict=True)), arb(0))


class OfPopulation(Question):
    """The unknowns are a population's estimated quantities, but for those of its levels."""

    depth = 3

    def __init__(self, case: Case, setting: Setting, flat: Flat, series: bool, draw: int) -> None:
        self.flat_population, self.series, self.size = flat, series, len(flat.quantities)
        self.slots = [i for i, q in enumerate(flat.quantities) if not (q.known or q.level)]
        super().__init__(case, setting, [flat.quantities[i].name for i in self.slots], draw)
        self.roles = [flat.quantities[i].role for i in self.slots]
        for place, role in enumerate(self.roles):
            if role in ("weight", "fraction", "correlation", "spread"):
                self.point[place] = (self.point[place] / (1 + self.point[place]) / 2).mid()
        self.parameters = list(
            dict.fromkeys([*case.equations.parameters, *filter(None, [case.offset])])
        )
        self.layout = flat.layout(self.parameters, list(self.givens[0]))
        self.kinds = [
            _Kind(self, component, condition)
            for condition in range(len(self.givens))
            for component in range(len(self.layout.components))
        ]
        self._known = [exact(q.start) if q.known else arb(0) for q in flat.quantities]

    def _numbers(self, point: Vector) -> Vector:
        numbers = list(self._known)
        for slot, value in zip(self.slots, point, strict=False):
            numbers[slot] = value
        return numbers + point[len(self.slots) :]

    def _views(self, kind: _Kind) -> tuple[View, list[int]]:
        if self.series:
            return kind.over_time, kind.own
        return kind.at_once, [*kind.own, *kind.noises, *kind.extra]

    def measured(self, point: Vector) -> Vector:
        """Return each kind's means and variances, and sums that show the kinds' weights."""
        numbers, found, marks = self._numbers(point), [], []
        for kind in self.kinds:
            view, among = self._views(kind)
            means = kind.followed(numbers, {}) if self.series else self.flat(view(numbers, {}))
            variances = kind.variances(view, numbers, among)
            variances = variances if self.series else self.flat(variances)
            found += means + variances
            marks.append(_mix([first(x) for x in (*means[:3], *variances[:3])], 0))
        weights = self._shares(numbers)
        for power in range(1, 2 * len(weights) - 1):
            found.append(sum(w * mark**power for w, mark in zip(weights, marks, strict=False)))
        return found

    def _shares(self, numbers: Vector) -> Vector:
        shares = []
        for component in self.layout.components:
            shares.append(arb(1))
            for slots, choice in zip(self.layout.mixtures, component.choices, strict=True):
                given = [numbers[slot] for slot in slots]
                shares[-1] *= [*given, 1 - sum(given)][choice]
        return shares

    def further(self, point: Vector, name: str) -> Vector:
        """Return the mean and the variance of a state."""
        numbers, found = self._numbers(point), []
        for kind in self.kinds:

            def view(numbers: Vector, shifts: Shifts, kind: _Kind = kind) -> list[Value]:
                return kind.curves(numbers, shifts).hidden[name]

            found += self.flat([*view(numbers, {}), *kind.variances(view, numbers, kind.own)])
        return found

    def finer(self, null: Null) -> Callable[[Vector], Vector] | None:
        """Return the higher cumulants, unless the null directions only rescale parameters."""
        located = [i for i, role in enumerate(self.roles) if role in LOCATIONS]
        rescalings = [own for own in scalings(null) if any(own[i] for i in located)]
        if len(rescalings) == len(null.directions):
            return None
        numbers, saddles = self._numbers(self.point), []
        for kind in self.kinds:
            views = [self._views(kind), (kind.at_once, kind.noises if self.series else [])]
            for view, among in views:
                count = len(null.directions) + 1 + (0 if self.series else len(view(numbers, {})))
                saddles += [kind.saddle(view, numbers, among, k) for k in range(count) if among]
        return lambda point: [saddle(self._numbers(point)) for saddle in saddles]

    def sums(self, moving: list[int]) -> list[Term]:
        """Put variances and covariances first, since those are what adds up."""
        place = {slot: i for i, slot in enumerate(self.slots)}
        found = [{i: 2} for i in moving if self.roles[i] == "spread"]
        for component in self.layout.components:
            for a, b, slot in component.correlations:
                factors = slot, component.parts[a].spread, component.parts[b].spread
                if all(own in place for own in factors):
                    found.append({place[own]: 1 for own in factors})
        located = [i for i in moving if self.roles[i] in LOCATIONS]
        return [*map(Term, found), *super().sums(located)]
