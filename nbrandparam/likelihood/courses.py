"""Writes a condition's regimen and changing covariates as the table that the solver reads."""

from __future__ import annotations

import math
from collections.abc import Iterator, Sequence

import numpy as np
from jaxtyping import Float

from nbrandparam._errors import InputError, listing, suggest
from nbrandparam.data.events import MOST_DOSES
from nbrandparam.likelihood.treatment import DOSES, Condition, Dosing, Regimen, Steps
from nbrandparam.model.course import MODELLED_DURATION, MODELLED_RATE, CourseForm, Kind, Row
from nbrandparam.model.system import System
from nbrandparam.model.trees.equations import Equations

# Where the model decides a lag or a duration, a dose may last so many intervals longer than its row
# says, at steady state.
SPARE_INTERVALS = 8


def _doses(condition: Condition) -> tuple[Dosing, ...]:
    regimen = condition.get(DOSES)
    return regimen.doses if isinstance(regimen, Regimen) else ()


def _traits(system: System, state: str) -> set[str]:
    """Return what the model says of a state's doses, which must be a state that it has."""
    source = system.source
    if not isinstance(source, Equations):
        raise InputError(
            "Doses go to a state by its name, so they need a model given as text, not as Python "
            "functions."
        )
    if state not in source.states:
        there = f"Its states are {listing(source.states, 30)}." if source.states else "It has none."
        raise InputError(
            f"There are doses into {state!r}, but the model has no such state."
            f"{suggest(state, source.states)} {there}"
        )
    return {trait for trait, own, _ in source.dosing if own == state}


def _rate(system: System, dose: Dosing) -> float:
    """Return a dose's rate or code, with the model's say where its row has none."""
    traits, codes = (
        _traits(system, dose.state),
        {"duration": MODELLED_DURATION, "rate": MODELLED_RATE},
    )
    if dose.rate is None:
        modelled = [code for trait, code in codes.items() if trait in traits and not dose.duration]
        if len(modelled) > 1:
            raise InputError(
                f"The model has both a rate and a duration for doses into {dose.state!r}, so each "
                "dose must choose: a RATE of -1 for the rate, or -2 for the duration."
            )
        return modelled[0] if modelled else 0.0
    for trait, code in codes.items():
        if dose.rate == code and trait not in traits:
            raise InputError(
                f"The dose at time {dose.time:g} has RATE = {code:g}, so the model must give its "
                f"{trait}. Add a line such as: {trait}({dose.state}) = ..."
            )
    return dose.rate


def has_bolus(system: System, condition: Condition, state: str) -> bool:
    """Tell whether any dose into a state arrives all at once."""
    return any(d.state == state and not (d.duration or _rate(system, d)) for d in _doses(condition))


def form_of(system: System, conditions: Sequence[Condition]) -> CourseForm:
    """Return the system's form, widened to hold some conditions."""
    old, doses = system.form, [dose for condition in conditions for dose in _doses(condition)]
    changing = {k for c in conditions for k, value in c.items() if isinstance(value, Steps)}
    changing |= {name for dose in doses for name, _ in dose.covariates}
    source = system.source
    if isinstance(source, Equations) and (
        timed := changing & source.dependence.reach(source.timing)
    ):
        raise InputError(
            f"{min(timed)!r} changes over time, so it cannot decide the time of a switch, an event "
            "or the start. Use a covariate that is constant within a subject."
        )
    if doses and system.solver is None:
        _traits(system, doses[0].state)
    given = [dose for dose in doses if dose.state]
    rates = [_rate(system, dose) for dose in given]
    return CourseForm(
        tuple(sorted({*old.varying, *map(system.parameters.index, changing)})),
        old.doses or bool(given),
        old.infusions or any(rates) or any(dose.duration for dose in given),
        old.resets or any(dose.reset for dose in doses),
        old.steady or any(dose.steady for dose in given),
    )


def _as_written(time: float) -> float:
    """Take the rounding error out of a sum of decimals."""
    return float(f"{time:.14g}")


def _dose_rows(system: System, dose: Dosing, until: float) -> Iterator[Row]:
    """Yield the stops of a dose and its repeats, up to the next reset."""
    source, rate = system.source, _rate(system, dose)
    assert isinstance(source, Equations)
    if source.onset is None and dose.time < source.t0:
        raise InputError(
            f"The dose at time {dose.time:g} is before the model's initial time, {source.t0:g}. "
            f"Give the initial values at or before {dose.time:g}."
        )
    state = source.states.index(dose.state)
    first = Row(
        dose.time, 0, state, dose.amount, rate, dose.duration, dose.interval, 0, until, dose.early
    )
    infused = bool(rate or dose.duration)
    kinds = (Kind.START, Kind.END) if infused else (Kind.BOLUS,)
    if dose.steady:
        earlier = 0
        if dose.interval:
            duration = dose.amount / rate if rate > 0 else dose.duration
            traits = (
                _traits(system, dose.state) if infused else _traits(system, dose.state) & {"lag"}
            )
            earlier = min(
                math.floor(duration / dose.interval), MOST_DOSES
            ) + SPARE_INTERVALS * bool(traits)
        yield first._replace(kind=Kind.STEADY if dose.steady == 1 else Kind.ADDED, back=earlier)
        for back in range(earlier, 0, -1):
            yield from (first._replace(kind=kind, back=back) for kind in kinds)
    for repeat in range(1 + dose.additional if dose.amount else 0):
        # A repeat has no row, so a measurement at its time comes first.
        time = _as_written(dose.time + repeat * dose.interval) if repeat else dose.time
        own = first._replace(time=time, early=dose.early and not repeat)
        if own.time <= until:
            yield from (own._replace(kind=kind) for kind in kinds)


def course_of(system: System, condition: Condition) -> Float[np.ndarray, "rows columns"]:
    """Return the course of a condition that the system's form can hold."""
    if system.form == CourseForm():
        return np.zeros((0, system.form.width))
    levels = {
        system.parameters[i]: condition.get(system.parameters[i]) for i in system.form.varying
    }

    def values(time: float, late: bool, own: dict[str, float]) -> list[object]:
        return [
            own.get(name, value.at(time, late) if isinstance(value, Steps) else value)
            for name, value in levels.items()
        ]

    changes = {c[:2] for v in levels.values() if isinstance(v, Steps) for c in v.changes[1:]}
    table = [
        [*Row(time, Kind.CHANGE, early=not late), *values(time, late, {})]
        for time, late in sorted(changes)
    ]
    doses, untils = _doses(condition), [math.inf]
    for dose in doses[:0:-1]:
        untils.append(dose.time if dose.reset or dose.steady == 1 else untils[-1])
    if sum(1 + dose.additional for dose in doses) > MOST_DOSES:
        raise InputError(f"An individual can have at most {MOST_DOSES:,} doses.")
    for dose, until in zip(doses, reversed(untils), strict=False):
        rows = [Row(dose.time, Kind.RESET, early=dose.early)] * dose.reset
        rows += _dose_rows(system, dose, until) if dose.state else ()
        table += [[*row, *values(row.time, True, dict(dose.covariates))] for row in rows]
    return np.array(table, float).reshape(-1, system.form.width)


def padded(course: Float[np.ndarray, "rows columns"], rows: int) -> Float[np.ndarray, " numbers"]:
    """Flatten a course, with rows added at which nothing happens."""
    blank = np.ones(course.shape[1])
    blank[: len(Row._fields)] = Row(0.0, Kind.NOTHING)
    return np.concatenate([course.ravel(), np.tile(blank, rows - len(course))])
