"""Lists the places where the solver stops, in order, with what happens at each.

A stop's time may depend on parameters, as a lag does, so it is a jet like the states.
"""

from __future__ import annotations

from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array
from jaxtyping import Float, Int

from nbrandparam.model.course import (
    MODELLED_DURATION,
    MODELLED_RATE,
    Kind,
    column,
    covariates,
)
from nbrandparam.model.derivatives.jets import Jets
from nbrandparam.model.system import System
from nbrandparam.model.trees.equations import Equations

# The order of stops that have the same time.
EARLY, MEASURED, LATE = range(3)
# Times this close, as a share of their size, differ only by rounding, as 2.01 + 24 and 26.01 do.
ROUNDING = 1e-11


class Dose(NamedTuple):
    """A row of a course, once the model has had its say. As a vector, these are its columns."""

    amount: Array
    rate: Array
    lag: Array
    duration: Array


class Stops(NamedTuple):
    """The stops. `row` is a stop's place in the course, or among the times, switches or events."""

    kind: Int[Array, " stops"]
    row: Int[Array, " stops"]
    time: Float[Array, "stops rows"]


def dose_of(system: System, row: Array, p: Array) -> Dose:
    """Apply the model's lag, bioavailability, duration and rate to one row."""
    source, named = system.source, system.named(system.under(p, covariates(row)))
    assert isinstance(source, Equations)

    def trait(what: str, default: float) -> Array:
        value = jnp.asarray(default)
        for state, node in source.of_doses(what).items():
            own = source.evaluate([node], column(row, "time"), jnp.ones(system.size), named)[0]
            value = jnp.where(column(row, "state") == state, own, value)
        return value

    amount = column(row, "amount") * trait("bioavailability", 1.0)
    code = column(row, "rate")
    by_rate = (code > 0) | (code == MODELLED_RATE)
    by_time = (column(row, "duration") > 0) | (code == MODELLED_DURATION)
    rate = jnp.where(code == MODELLED_RATE, trait("rate", 1.0), code)
    time = jnp.where(code == MODELLED_DURATION, trait("duration", 1.0), column(row, "duration"))
    # Bioavailability scales whichever of the two is not given.
    rate = jnp.where(by_rate, rate, jnp.where(by_time, amount / jnp.where(by_time, time, 1.0), 0.0))
    duration = jnp.where(by_rate, amount / jnp.where(by_rate, rate, 1.0), time)
    return Dose(amount, rate, trait("lag", 0.0), duration)


def on_their_way(dose: Dose, interval: Array) -> tuple[Array, Array]:
    """Count the doses from before a steady state that have yet to start, and yet to end."""
    interval = jnp.where(interval > 0, interval * (1 - ROUNDING), jnp.inf)
    return jnp.floor(dose.lag / interval), jnp.floor((dose.lag + dose.duration) / interval)


def _placed(system: System, row: Array, p: Array) -> tuple[Array, Array, Array]:
    """Return a row's time, NaN if that is impossible; whether it happens; and its rank."""
    kind, time, early = column(row, "kind"), column(row, "time"), column(row, "early") > 0
    if not system.form.doses:
        return time, kind != Kind.NOTHING, jnp.where(early, EARLY, LATE)
    dose, back = dose_of(system, row, p), column(row, "back")
    given = (kind == Kind.BOLUS) | (kind == Kind.START) | (kind == Kind.END)
    delay = dose.lag + jnp.where(kind == Kind.END, dose.duration, 0.0)
    pending, unfinished = on_their_way(dose, column(row, "interval"))
    running = (kind == Kind.START) & (back > pending)
    delay = jnp.where(given & ~running, delay - back * column(row, "interval"), 0.0)
    time += jnp.where(delay < 0, 0.0, delay)  # Rounding must not put it before its steady state.
    # As in NONMEM, a bolus that has lagged comes before a measurement at the same time.
    early = jnp.where(given, (kind == Kind.BOLUS) & (early | (dose.lag > 0)), early)
    in_time = time + jnp.where(early, -ROUNDING, ROUNDING) * jnp.abs(time) <= column(row, "until")
    in_time &= early | (time < column(row, "until"))
    happens = jnp.where(given, in_time & (back <= unfinished), kind != Kind.NOTHING)
    possible = ~given | ((dose.lag >= 0) & (dose.duration >= 0) & jnp.isfinite(dose.rate))
    return jnp.where(possible, time, jnp.nan), happens, jnp.where(early, EARLY, LATE)


def list_stops(system: System, jets: Jets, times: Array, table: Array) -> tuple[Stops, Array]:
    """Return the stops in order, and the places of the measurements among them."""
    source, count = system.source, len(times)
    events = source.events if isinstance(source, Equations) else ()
    switches = len(source.timed) if isinstance(source, Equations) else 0

    def when(p: Array) -> Array:
        parts = [times + system.offset(p), jax.vmap(lambda r: _placed(system, r, p)[0])(table)]
        if isinstance(source, Equations) and switches:
            parts.append(source.switches(system.named(p)).times)
        if isinstance(source, Equations) and events:
            parts.append(source.constants([event.time for event in events], system.named(p)))
        return jnp.concatenate(parts)

    time = jets.of(when).T
    _, happens, rank = jax.vmap(lambda row: _placed(system, row, jets.p))(table)
    # An event from before the start is over.
    to_come = time[len(time) - len(events) :, 0] >= system.start(jets.p)
    sizes = count, len(table), switches, len(events)
    kind = jnp.concatenate(
        [
            np.full(count, Kind.MEASURE),
            jnp.where(happens, column(table, "kind"), Kind.NOTHING).astype(int),
            np.full(switches, Kind.SWITCH),
            jnp.where(to_come, Kind.EVENT, Kind.NOTHING),
        ]
    )
    strict = np.array([LATE if event.strict else EARLY for event in events], int)
    rank = jnp.concatenate([np.full(count, MEASURED), rank, np.full(switches, LATE), strict])
    # Rank and place count for more than rounding, so they order times that are equal as written.
    size = jnp.abs(time[:, 0]) + jnp.abs(times).max()
    turn = ROUNDING * size * (rank + np.arange(len(rank)) / len(rank))
    key = jnp.where(kind == Kind.NOTHING, jnp.inf, time[:, 0] + turn)
    order = jax.lax.sort((key, rank, jnp.arange(len(key))), num_keys=2)[2]
    places = jnp.zeros_like(order).at[order].set(jnp.arange(len(key)))[:count]
    # Nothing after the last measurement matters.
    kind = jnp.where(jnp.arange(len(key)) <= places[-1], kind[order], Kind.NOTHING)
    row = jnp.concatenate([np.arange(size) for size in sizes])[order]
    impossible, time = jnp.isnan(time[:, 0]).any(), time[order]
    behind = jax.lax.cummax(jnp.where(kind == Kind.NOTHING, -jnp.inf, time[:, 0])) - time[:, 0]
    time = time.at[:, 0].add(jax.lax.stop_gradient(jnp.where(kind == Kind.NOTHING, 0.0, behind)))
    return Stops(kind, row, jnp.where(impossible, jnp.nan, time)), places
