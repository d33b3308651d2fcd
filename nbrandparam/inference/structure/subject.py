"""One individual's outputs as power series in time, which is all that perfect data show of them.

Between switches, doses and events the solution is analytic, so one series on each stretch says all
there is to know (Pohjanpalo, 1978). Picard's iteration gives one more term at each pass.

A stretch is not solved for its true length, which would take thousands of steps in this precision.
It is cut short, and the clock then jumps to the next stop. That changes how strongly a parameter
shows, but not whether it does. A parameter that moves a stop still lengthens its stretch.
"""

from __future__ import annotations

import itertools
from collections.abc import Callable, Sequence
from typing import NamedTuple

import flint
from flint import arb, arb_mat, arb_series

from nbrandparam.inference.structure.arithmetic import (
    Formula,
    Singular,
    Translator,
    Value,
    Values,
    exact,
    first,
    is_finite,
    is_zero,
    later,
    safe_step,
    size,
    terms,
    two_to,
)
from nbrandparam.model.trees.equations import Equations
from nbrandparam.model.trees.expression import Node
from nbrandparam.model.trees.switches import gap

Numbers = dict[str, arb]
MOST_KEPT = 400  # Solutions.
MOST_SETTLING = 600


class Setting(NamedTuple):
    """What is done to an individual, and how exactly that is followed."""

    order: int  # The number of terms.
    bits: int  # That are to be right.
    dosed: tuple[str, ...] = ()  # States that get a known dose at the start.
    inputs: tuple[str, ...] = ()  # Parameters that are known functions of time.
    nudged: bool = False  # Whether states that start at 0 get `start_of` values instead.


class Curves(NamedTuple):
    """By stretch, the series of the outputs, of counts' sizes, and of what is not measured."""

    outputs: list[list[Value]]
    sizes: list[list[Value]]
    hidden: dict[str, list[Value]]
    jumps: list[arb]  # The times at which an output jumps.


class _Stop(NamedTuple):
    time: arb
    act: Callable[[Numbers, Numbers], None] | None = None  # Changes the states and the inflows.


class _Solution(NamedTuple):
    stretches: list[dict[str, Value]]  # The time and the states.
    passages: list[tuple[arb, Numbers, Numbers]]  # Each stop, with the states on either side.


def start_of(state: str) -> str:
    """Name the unknown that stands in for a state's start at 0. No parameter has such a name."""
    return f"{state}(0)"


class Subject:
    """Gives the curves near one set of values. The first call fixes the steps for all others."""

    def __init__(self, equations: Equations, offset: str | None, setting: Setting) -> None:
        self.equations, self.offset, self.setting = equations, offset, setting
        self.translator = Translator()
        formula, reach = self.translator.formula, equations.dependence.reach
        self._definitions = [(name, formula(node)) for name, node in equations.definitions]
        self._initials = [(name, formula(node)) for name, node in equations.initials]
        self._rates = list(map(formula, equations.rates))
        self._outputs = list(map(formula, equations.observations))
        self._sizes = {o: formula(c.size) for o, c in enumerate(equations.counts) if c}
        self._formulas: dict[Node, Formula] = {}
        tests = list(self.translator.outcomes)
        self._timed = [gap(test) for test in tests if equations.dependence.is_timed(test)]
        self._in_rates = reach(equations.rates)
        changes = [value for event in equations.events for _, value in event.changes]
        moving = [*equations.timing, *self._timed, *changes, *(n for *_, n in equations.dosing)]
        starts = [node for name, node in equations.initials if name in equations.states]
        self._dynamic = self._in_rates | reach([*moving, *starts]) | {offset}
        self._dynamic |= set(map(start_of, equations.states))
        self._kept: dict[tuple[object, ...], _Solution] = {}
        self._plan: dict[object, arb] = {}  # The first call's steps, and its stops' times.
        self.at_rest: list[str] = []  # The states that start at 0.

    def curves(self, numbers: Numbers) -> Curves:
        """Return the series of an individual."""
        numbers = {name: number.mid() for name, number in numbers.items()}
        key = tuple(v.man_exp() for name, v in numbers.items() if name in self._dynamic)
        if key not in self._kept:
            if len(self._kept) > MOST_KEPT:
                self._kept.clear()
            self._kept[key] = self._solve(numbers)
        solution = self._kept[key]
        seen = [self._defined(numbers, stretch) for stretch in solution.stretches]
        outputs = [[output(values) for output in self._outputs] for values in seen]
        if not all(any(map(is_finite, own)) for own in zip(*outputs, strict=True)):
            raise Singular
        unmeasured = self.equations.states or [name for name, _ in self._definitions]
        return Curves(
            [list(map(_or_nothing, own)) for own in outputs],
            [[_or_nothing(f(values)) for f in self._sizes.values()] for values in seen],
            {name: [_or_nothing(values[name]) for values in seen] for name in unmeasured},
            [time for time, *sides in solution.passages if self._jumps(numbers, time, *sides)],
        )

    def _defined(self, numbers: Numbers, given: Values, only: set[str] | None = None) -> Values:
        values: dict[str, Value] = {**numbers, **given}
        for number, name in enumerate(self.setting.inputs):
            # Waves of unrelated lengths stand for an arbitrary input.
            waves = [(values["t"] * arb(3 * number + k + 2).log() + k).sin() for k in range(3)]
            values[name] = numbers[name] * (1 + sum(waves) / 4)
        for name, formula in self._definitions:
            if only is None or name in only:
                values[name] = formula(values)
        return values

    def _at(self, node: Node, numbers: Numbers, time: Value, states: Values | None = None) -> Value:
        if node not in self._formulas:
            self._formulas[node] = self.translator.formula(node)
        given = {**(states or dict.fromkeys(self.equations.states, arb(1))), "t": time}
        needed = self.equations.dependence.reach([node])
        return self._formulas[node](self._defined(numbers, given, needed))

    def _jumps(self, numbers: Numbers, time: arb, before: Numbers, after: Numbers) -> bool:
        sides = []
        for way, states in ((-1, before), (1, after)):
            values = self._defined(numbers, {**states, "t": arb_series([time, way], prec=2)})
            sides.append([first(output(values)) for output in self._outputs])
        gaps = (left - right for left, right in zip(*sides, strict=True))
        return any(own.is_finite() and size(own) > -self.setting.bits / 2 for own in gaps)

    def _slopes(self, numbers: Numbers, time: Value, states: Values) -> list[Value]:
        values = self._defined(numbers, {**states, "t": time}, self._in_rates)
        return [rate(values) for rate in self._rates]

    def _expand(
        self, numbers: Numbers, time: arb, states: Numbers, inflows: Numbers, order: int
    ) -> dict[str, Value]:
        series = {name: arb_series([value], prec=1) for name, value in states.items()}
        for known in range(1, order if states else 1):
            slopes = self._slopes(numbers, arb_series([time, 1], prec=known + 1), series)
            for name, slope in zip(states, slopes, strict=True):
                rate = arb_series([inflows.get(name, 0)], prec=known) + slope
                series[name] = rate.integral() + states[name]
        if not all(map(is_finite, series.values())):
            raise Singular
        return {**series, "t": arb_series([time, 1], prec=order)}

    def _settled(self, numbers: Numbers, time: arb, states: Numbers) -> Numbers:
        """Take ever longer implicit steps. Unlike Newton's method, they keep conserved totals."""
        names, states = self.equations.steady, dict(states)
        places = [self.equations.states.index(name) for name in names]
        clock, nudge = arb_series([time, -1], prec=2), two_to(-self.setting.bits)

        def slopes(at: Numbers) -> arb_mat:
            found = self._slopes(numbers, clock, at)
            return arb_mat([[first(found[i]).mid()] for i in places])

        for count in range(MOST_SETTLING):
            here = slopes(states)
            moved = [(slopes(states | {n: states[n] + nudge}) - here) / nudge for n in names]
            matrix = -arb_mat([column.entries() for column in moved]).transpose()
            for i in range(len(names)):
                matrix[i, i] += two_to(-min(count / 2 - 6, 40))
            if not all(map(is_finite, matrix.entries())):
                break
            steps = matrix.mid().solve(here, nonstop=True, algorithm="approx").entries()
            if not all(map(is_finite, steps)):
                break
            states |= {n: (states[n] + s).mid() for n, s in zip(names, steps, strict=True)}
            if max(map(size, steps)) < 100 - flint.ctx.prec:
                error = arb(0, two_to(100 - flint.ctx.prec))
                return states | {name: states[name] + error for name in names}
        raise Singular

    def _initial(self, numbers: Numbers, time: arb) -> Numbers:
        values: dict[str, Value] = {**numbers, "t": time}
        for name, formula in self._initials:
            values[name] = formula(values)
        states = {name: first(values[name]) for name in self.equations.states}
        if self.equations.steady:
            states = self._settled(numbers, time, states)
        self.at_rest = [k for k, v in states.items() if is_zero(v) and k not in self.setting.dosed]
        if self.setting.nudged:
            states |= {name: numbers[start_of(name)] for name in self.at_rest}
        return states

    def _doses(self, numbers: Numbers, start: arb, state: str) -> list[_Stop]:
        traits = {
            kind: first(self._at(node, numbers, start))
            for kind, own, node in self.equations.dosing
            if own == state
        }
        amount = traits.get("bioavailability", 1) * arb(self.setting.dosed.index(state) + 2).sqrt()
        begins = start + traits.get("lag", 0)
        if "duration" not in traits and "rate" not in traits:
            return [_Stop(begins, lambda states, _: states.update({state: states[state] + amount}))]
        duration = traits["duration"] if "duration" in traits else amount / traits["rate"]
        return [
            _Stop(begins, lambda _, inflows: inflows.update({state: amount / duration})),
            _Stop(begins + duration, lambda _, inflows: inflows.update({state: arb(0)})),
        ]

    def _event(self, numbers: Numbers, time: arb, changes: Sequence[tuple[str, Node]]) -> _Stop:
        def act(states: Numbers, _: Numbers) -> None:
            states |= {name: first(self._at(node, numbers, time, states)) for name, node in changes}

        return _Stop(time, act)

    def _stops(self, numbers: Numbers, start: arb) -> list[list[_Stop]]:
        """Return all that happens from the start on, in groups of one time."""
        stops = [_Stop(start)]
        for node in self._timed:
            level, slope = terms(self._at(node, numbers, arb_series([0, 1], prec=2)), 2)
            if not is_zero(slope):
                stops.append(_Stop(-level / slope))
        for event in self.equations.events:
            time = first(self._at(event.time, numbers, start))
            stops.append(self._event(numbers, time, event.changes))
        for state in self.setting.dosed:
            stops += self._doses(numbers, start, state)
        if not all(stop.time.is_finite() for stop in stops):
            raise Singular
        stops.sort(key=lambda stop: float(stop.time))
        groups = itertools.groupby(stops, key=lambda stop: float(stop.time))
        return [list(own) for time, own in groups if time >= float(start)]

    def _moved(self, key: object, value: arb) -> arb:
        """Return how far something is from where the first call had it."""
        return value - self._plan.setdefault(key, value.mid())

    def _advance(
        self, key: object, series: dict[str, Value], order: int, longest: arb, extra: arb
    ) -> tuple[arb, Numbers]:
        if key not in self._plan:
            self._plan[key] = (
                safe_step(series.values(), order, self.setting.bits).min(longest).mid()
            )
        states = {name: later(own, self._plan[key] + extra) for name, own in series.items()}
        return states.pop("t"), states

    def _solve(self, numbers: Numbers) -> _Solution:
        equations, order = self.equations, self.setting.order
        start = exact(equations.t0)
        if equations.onset is not None:
            start = first(self._at(equations.onset, numbers, start))
        if self.setting.nudged:
            start += arb(0.375)  # Past any pole in the time itself.
        states, inflows = self._initial(numbers, start), Numbers()
        stops = self._stops(numbers, start)
        solution = _Solution([], [])
        if equations.onset is not None:  # Until then the states keep their initial values.
            before = self._plan.setdefault("before", start.mid() / 2)
            solution.stretches.append({**states, "t": arb_series([before, 1], prec=order)})
        late = self._moved("offset", numbers[self.offset]) if self.offset else arb(0)
        delays = [self._moved(("stop", i), own[0].time) for i, own in enumerate(stops)]
        is_plain = len(stops) == 1 and not self.offset and equations.onset is None
        long = max(order, self.setting.bits // 8)
        for i, own in enumerate(stops):
            time, before_stop = own[0].time, dict(states)
            for stop in own:
                if stop.act:
                    stop.act(states, inflows)
            if i:
                solution.passages.append((time, before_stop, dict(states)))
            length = (stops[i + 1][0].time - time) if i + 1 < len(stops) else arb(2)
            if not states:
                middle = self._plan.setdefault(("middle", i), (time + length * 0.375).mid())
                solution.stretches.append({"t": arb_series([middle + late, 1], prec=order)})
                continue
            if is_plain and "steps" not in self._plan:
                series = self._expand(numbers, time, states, inflows, order)
                values = self._defined(numbers, series)
                if all(is_finite(output(values)) for output in self._outputs):
                    return _Solution([series], [])
                self._plan["steps"] = arb(1)  # As for the logarithm of what starts at 0.
            series = self._expand(numbers, time, states, inflows, long)
            time, states = self._advance(("in", i), series, long, length / 4, late - delays[i])
            is_last = i + 1 == len(stops)
            series = self._expand(numbers, time, states, inflows, order if is_last else long)
            solution.stretches.append(series)
            if not is_last:
                _, states = self._advance(("on", i), series, long, length / 4, delays[i + 1] - late)
        return solution


def _or_nothing(value: Value) -> Value:
    """Pass over a stretch on which something has no value, as the logarithm of 0 has none."""
    return value if is_finite(value) else arb(0)
