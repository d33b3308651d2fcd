"""Decides what perfect data could tell, and confirms each doubt in a higher precision.

A set of unknowns is locally identifiable where the derivatives of what is measured have full rank.
That rank is the same at almost every point, so one arbitrary point decides (Sedoglavic, 2002). A
full rank is certain at once. A lesser one counts only if it stays the same with twice the bits and
longer series, for rounding and truncation would both have changed.
"""

from __future__ import annotations

import contextlib
import functools
import math
from collections.abc import Callable, Iterable, Iterator, Sequence
from typing import NamedTuple

from nbrandparam._display import joined
from nbrandparam._progress import Monitor
from nbrandparam.inference.structure.arithmetic import MOST_TERMS, Singular, precision, size
from nbrandparam.inference.structure.populations import OfPopulation
from nbrandparam.inference.structure.questions import Case, OfIndividual, Question
from nbrandparam.inference.structure.rank import NOTICED, Null, Vector, null_of, slopes
from nbrandparam.inference.structure.relations import combinations_of, scalings
from nbrandparam.inference.structure.subject import Setting
from nbrandparam.population.flatten import Flat

FIRST_BITS, STAGES, DRAWS = 256, 3, 16
AT_REST = 24  # Terms. What starts at 0 may show only in a high power of the time.
Ask = Callable[[Setting, int], Question]


class Verdict(NamedTuple):
    """The null directions at one point; and those that means and variances alone would leave."""

    question: Question
    null: Null
    coarse: Null

    def agrees(self, other: Verdict) -> bool:
        """Tell whether two precisions found the same."""
        mine, theirs = ((len(v.null.directions), v.null.moving) for v in (self, other))
        return self.null.is_clear and other.null.is_clear and mine == theirs


def _working_bits(setting: Setting, depth: int) -> int:
    return (depth + 1) * setting.bits + 128


def _judge(ask: Ask, setting: Setting, draw: int, monitor: Monitor) -> Verdict:
    question = ask(setting, draw)

    def measured(point: Vector) -> Vector:
        monitor.stop_if_cancelled()
        return question.measured(point)

    rows, count = slopes(measured, question.point, setting.bits), len(question.point)
    null = coarse = null_of(rows, count, setting.bits)
    if coarse.directions and coarse.is_clear and (finer := question.finer(coarse)):
        null = null_of(rows + slopes(finer, question.point, setting.bits), count, setting.bits)
    return Verdict(question, null, coarse)


def _usable(ask: Ask, case: Case, depth: int) -> tuple[Question, Setting] | None:
    """Find a point at which the model has a power series."""
    for nudged in (False, True):
        setting = Setting(4, 64, case.dosed, case.inputs, nudged)
        for draw in range(DRAWS):
            with precision(_working_bits(setting, depth)), contextlib.suppress(Singular):
                question = ask(setting, draw)
                question.measured(question.point)
                return question, setting
    return None


def _settings(trial: Question, first: Setting, numbers: Iterable[float]) -> Iterator[Setting]:
    """Yield ever finer settings. Extreme constants, as from odd units, get more bits."""
    equations, subject = trial.case.equations, next(iter(trial.subjects.values()))
    extreme = max(abs(math.log2(abs(x))) for x in (1, *subject.translator.numbers, *numbers) if x)
    bits = max(FIRST_BITS, 8 * math.ceil(extreme))
    order = math.ceil(len(trial.point) / len(equations.outputs)) + 3
    for _ in range(STAGES):
        yield first._replace(order=min(order, MOST_TERMS // 2), bits=bits)
        bits, order = (
            2 * bits,
            max(order + len(equations.states) + 4, AT_REST * bool(subject.at_rest)),
        )


def _further_outputs(verdict: Verdict, moving: list[int]) -> list[str]:
    """Return the states whose measurement would leave no null direction."""
    question, null, _ = verdict
    equations, bits, enough = question.case.equations, question.setting.bits, []
    for name in equations.states or [name for name, _ in equations.definitions]:
        shown = functools.partial(question.further, name=name)
        rows = slopes(shown, question.point, bits, null.directions)
        left = null_of(rows, len(null.directions), null.bits)
        # What is left may still move the unknowns that are not judged.
        changes = [
            sum(weight * own[i] for weight, own in zip(mix, null.directions, strict=True))
            for mix in left.directions
            for i in moving
        ]
        if left.is_clear and all(size(x) < -NOTICED * null.bits for x in changes):
            enough.append(name)
    return enough


class Findings(NamedTuple):
    """What is not identifiable, and what follows from that."""

    unidentifiable: Sequence[str] = ()
    undetermined: Sequence[str] = ()
    combinations: Sequence[str] = ()
    to_know: Sequence[str] = ()
    to_measure: Sequence[str] = ()
    freedom: int = 0
    notes: Sequence[str] = ()
    method: str = "No verdict was reached."


def _rank(rows: list[Vector], count: int, bits: float) -> int:
    return count - len(null_of(rows, count, bits).directions)


def _conclude(verdict: Verdict) -> Findings:
    question, null, coarse = verdict
    names, setting, notes = question.names, question.setting, []
    moving = [i for i in null.moving if i < len(names)]
    digits = round(setting.bits * math.log10(2))
    method = (
        f"Method: the rank of {setting.order} terms of power series in time, to {digits} digits."
    )
    if by_shape := [names[i] for i in coarse.moving if i < len(names) and i not in moving]:
        notes.append(
            f"Only the distribution's shape tells {joined(by_shape)}, which takes very many data."
        )
    if setting.nudged:
        notes.append("The model is not smooth at its start, so it was judged from just after that.")
    if not moving:
        return Findings(notes=notes, method=method)

    doubtful = [names[i] for i in moving]
    if not question.saw_everything:
        notes.append("Only one side of some switch was reached. The other side might tell more.")
        return Findings(undetermined=doubtful, notes=notes, method=method)
    # A rescaling keeps a state at 0. Other directions might need it to start elsewhere.
    if setting.nudged and len(scalings(null)) < len(null.directions):
        sure = [names[i] for i in moving if any(own[i] for own in scalings(null))]
        return Findings(
            sure, [k for k in doubtful if k not in sure], (), (), (), len(sure), notes, method
        )
    freedom = _rank([[own[i] for i in moving] for own in null.directions], len(moving), null.bits)
    return Findings(
        unidentifiable=doubtful,
        combinations=combinations_of(question, null, len(moving) - freedom),
        to_know=doubtful if freedom == 1 else [],
        to_measure=_further_outputs(verdict, moving),
        freedom=freedom,
        notes=notes,
        method=method,
    )


def find(
    ask: Ask, case: Case, names: Sequence[str], flat: Flat | None, monitor: Monitor
) -> Findings:
    """Raise the precision until the verdict is certain, or repeats."""
    # Settling needs the bits of one more difference.
    depth = (OfPopulation if flat else OfIndividual).depth + bool(case.equations.steady)
    if (usable := _usable(ask, case, depth)) is None:
        return Findings(undetermined=names, notes=["The model has no value at any point tried."])
    trial, last = usable[0], None
    known = [q.start for q in flat.quantities if q.known] if flat else []
    for stage, setting in enumerate(_settings(*usable, known)):
        monitor.update("Asking what perfect data could tell", stage / STAGES)
        with precision(_working_bits(setting, depth)), contextlib.suppress(Singular):
            verdict = _judge(ask, setting, trial.draw, monitor)
            if not verdict.null.directions or (last and verdict.agrees(last)):
                return _conclude(verdict)
            last = verdict
    return Findings(undetermined=names, notes=["The rank changed with the precision."])
