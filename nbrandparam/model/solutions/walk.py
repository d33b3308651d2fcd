"""Solves one individual's ODE from the start to its last measurement, through every stop."""

from __future__ import annotations

import functools

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array
from jaxtyping import Float

from nbrandparam.model.course import Kind, column, covariates
from nbrandparam.model.derivatives.jets import Jet, Jets
from nbrandparam.model.solutions.flow import Flow, Progress
from nbrandparam.model.solutions.steady import after_endless_doses, at_rest
from nbrandparam.model.solutions.stops import Dose, Stops, dose_of, list_stops
from nbrandparam.model.steppers.linear import exponentiate
from nbrandparam.model.steppers.stepping import Leg, Stepper, typical_sizes
from nbrandparam.model.system import System
from nbrandparam.model.trees.equations import Equations


def trajectory(
    system: System, jets: Jets, stepper: Stepper, times: Array, course: Array
) -> Float[Array, "times rows states"]:
    """Return the states' jets at ascending times; NaN from where the solver fails."""
    p = jets.p
    stepper = stepper if system.links is None else functools.partial(exponentiate, system.links)
    span = jnp.abs(times[-1] - system.start(p)) + jnp.abs(system.offset(p))
    flow = Flow(system, jets, stepper, jnp.where(span > 0, span, 1.0))
    at = _beginning(flow)
    if system.stops:
        return _through_stops(flow, at, times, system.form.table(course))
    leg = Leg(
        lambda t, x, _, p: system.rate(t, x, p),
        jnp.zeros((jets.rows, 0)),
        at.now[0],
        times,
        typical_sizes(at.x[0], system.rate(at.now[0], at.x[0], p) * flow.span),
        at.step,
        flow.longest,
        system.settings.max_steps,
        system.forced,
    )
    return stepper(jets, at.x, leg, system.settings).y


def _beginning(flow: Flow) -> Progress:
    system, jets, source = flow.system, flow.jets, flow.system.source
    x, now = jets.of(system.initial), jets.of(lambda p: system.start(p)[None])[:, 0]
    holds = jnp.zeros(0, bool)
    if isinstance(source, Equations) and source.timed:
        switches = source.switches(system.named(jets.p))
        holds = jnp.where(switches.times < now[0], switches.after, switches.before)
    at = Progress(
        now,
        x,
        jnp.zeros_like(x),
        jnp.zeros(system.size),
        holds,
        jets.p[np.array(system.form.varying, int)],
        jnp.zeros(system.size),
        jnp.minimum(flow.span / 100, flow.longest),
        jnp.asarray(system.settings.max_steps),
    )
    if isinstance(source, Equations) and source.steady:
        moving = jnp.array([float(name in source.steady) for name in source.states])
        return at._replace(x=at_rest(flow, at, moving))
    return at


def _through_stops(flow: Flow, first: Progress, times: Array, table: Array) -> Array:
    system, jets = flow.system, flow.jets
    stops, measured = list_stops(system, jets, times, table)
    # Before its start a model holds still, but an uncertain time may lie a little before it.
    waits = (stops.time[:, :1] < first.now[0]) & (
        (stops.kind != Kind.MEASURE)[:, None] | (not system.time_offset) | system.has_onset
    )
    stops = stops._replace(time=jnp.where(waits, first.now, stops.time))
    rows = table[stops.row.clip(max=len(table) - 1)] if len(table) else None

    def visit(at: Progress, place: tuple[Stops, Array | None]) -> tuple[Progress, Jet]:
        stop, row = place
        time = jnp.where(stop.kind == Kind.NOTHING, at.now, stop.time)
        at = flow.advance(at, time - at.now)._replace(now=time)
        at = _follow_model(flow, at, stop)
        if row is not None:
            at = _follow_course(flow, at, stop.kind, row, first.x)
        return at, at.x

    return jax.lax.scan(visit, first, (stops, rows))[1][measured]


def _follow_model(flow: Flow, at: Progress, stop: Stops) -> Progress:
    """Flip a switch, or carry out an event."""
    system, source = flow.system, flow.system.source
    if not isinstance(source, Equations):
        return at
    if source.timed:
        flips = (stop.kind == Kind.SWITCH) & (np.arange(len(source.timed)) == stop.row)
        after = source.switches(system.named(flow.jets.p)).after
        at = at._replace(holds=jnp.where(flips, after, at.holds))
    if not source.events:
        return at

    def changed(state: Array, p: Array) -> Array:
        t, x, named = state[0], state[1:], system.named(system.under(p, at.covariates))
        result = x
        for i, event in enumerate(source.events):
            happens = (stop.kind == Kind.EVENT) & (stop.row == i)
            result = jnp.where(happens, source.after(event, t, x, named), result)
        return result

    return at._replace(x=flow.jets.lift(changed, jnp.hstack([at.now[:, None], at.x])))


def _follow_course(flow: Flow, at: Progress, kind: Array, row: Array, initial: Jet) -> Progress:
    """Do what a row of the course says."""
    system, form = flow.system, flow.system.form
    if form.varying:
        at = at._replace(covariates=jnp.where(kind == Kind.CHANGE, covariates(row), at.covariates))
    if form.resets or form.steady:
        afresh = (kind == Kind.RESET) | (kind == Kind.STEADY)
        at = at._replace(
            x=jnp.where(afresh, initial, at.x),
            inflow=jnp.where(afresh, 0.0, at.inflow),
            running=jnp.where(afresh, 0.0, at.running),
        )
    if not form.doses:
        return at
    dose = Dose(*flow.jets.of(lambda p: jnp.stack(dose_of(system, row, p))).T)
    target = np.arange(system.size) == column(row, "state")
    if form.steady:
        wanted = (kind == Kind.STEADY) | (kind == Kind.ADDED)
        settled = after_endless_doses(flow, at._replace(x=initial), row, dose, wanted)
        gained = jnp.where(kind == Kind.ADDED, at.x + settled - initial, settled)
        at = at._replace(x=jnp.where(wanted, gained, at.x))
    if form.infusions:
        change = target * (1.0 * (kind == Kind.START) - (kind == Kind.END))
        inflow = at.inflow + jnp.where(change != 0, change * dose.rate[:, None], 0.0)
        running = at.running + change
        # Counting them leaves no rounding error behind when the last one ends.
        at = at._replace(inflow=jnp.where(running > 0, inflow, 0.0), running=running)
    return at._replace(x=at.x + jnp.where(target & (kind == Kind.BOLUS), dose.amount[:, None], 0.0))
