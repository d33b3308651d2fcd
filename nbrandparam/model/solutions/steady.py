"""Steady states: before the start, and after endless doses.

Both are found by running the model until a further run changes nothing. Unlike a root finder, that
keeps conserved totals and ends only where the system itself would.
"""

from __future__ import annotations

from collections.abc import Callable
from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from nbrandparam.model.course import column
from nbrandparam.model.derivatives.jets import Jet
from nbrandparam.model.solutions.flow import Flow, Progress
from nbrandparam.model.solutions.stops import Dose, on_their_way
from nbrandparam.model.steppers.stepping import invert

MOST_RUNS = 100
HALVINGS = 10  # Of a run's length, in the linearised model.


class _Search(NamedTuple):
    at: Progress
    length: Array
    boldness: Array
    change: Array
    runs: Array
    going: Array


def _jacobian(flow: Flow, at: Progress, moving: Array) -> Array:
    return jax.jacfwd(lambda x: flow.rate(at, at.now[0], x, flow.jets.p) * moving)(at.x[0])


def _still_to_come(jacobian: Array, length: Array, change: Jet) -> Jet:
    """Return what all further runs would add to one run's change, were the model linear."""
    eye = np.eye(len(jacobian))
    kept = invert(eye - jacobian * length / 2**HALVINGS)
    kept = jax.lax.fori_loop(0, HALVINGS, lambda _, m: (m[:, :, None] * m).sum(axis=1), kept)
    # The margin keeps a conserved total, which no run changes, from dividing by zero.
    series = invert((1 + 1e-6) * eye - kept) - eye
    return jnp.nan_to_num((change[:, None] * series).sum(axis=-1), posinf=0.0, neginf=0.0)


def _settle(
    flow: Flow,
    at: Progress,
    run: Callable[[Progress, Array], Progress],
    interval: Array,
    moving: Array,
    wanted: Array,
) -> Jet:
    """Repeat a run of one `interval`; if that is 0, of a length that doubles. NaN if it fails."""
    settings, periodic = flow.system.settings, interval > 0

    def repeat(search: _Search) -> _Search:
        fresh = search.at._replace(now=at.now, steps=jnp.asarray(settings.max_steps))
        new = run(fresh, search.length)
        x, moved = new.x, new.x - search.at.x
        rest = _still_to_come(_jacobian(flow, new, moving), search.length, moved)
        size = jnp.abs(x[0]) + 1e-4 * jnp.maximum(new.peak, jnp.abs(x[0])) + 1e-300
        left = (jnp.abs(moved) + jnp.abs(rest)) / (size + jnp.abs(x))
        # Doses may build up over hundreds of intervals. Leap ahead, but not far, and less boldly
        # after a leap that made matters worse.
        change = jnp.abs(moved[0] / size).max()
        boldness = search.boldness / jnp.where((change > search.change) & (change > 1e-4), 2, 1)
        room = jnp.where(rest[0] > 0, 4.0, 0.8) * size / jnp.abs(rest[0])
        x += jnp.where(periodic, jnp.minimum(boldness, room.min()), 0.0) * rest
        settled = left.max() <= 100 * settings.rtol
        going = ~settled & jnp.isfinite(x).all() & (search.runs < MOST_RUNS)
        new = new._replace(x=jnp.where(settled | going, x, jnp.nan))
        length = jnp.where(periodic, interval, 2 * search.length)
        return _Search(new, length, boldness, change, search.runs + 1, going)

    fastest = jnp.abs(jnp.diagonal(_jacobian(flow, at, moving))).max()
    length = jnp.where(periodic, interval, jnp.where(fastest > 0, 4 / fastest, flow.span))
    search = _Search(at, length, jnp.ones(()), jnp.asarray(np.inf), jnp.zeros((), int), wanted)
    return jax.lax.while_loop(lambda search: search.going, repeat, search).at.x


def at_rest(flow: Flow, at: Progress, moving: Array) -> Jet:
    """Return the states once the `moving` ones have come to rest, with the time held."""

    def run(at: Progress, length: Array) -> Progress:
        return flow.advance(at, flow.jets.constant(length), moving)

    return _settle(flow, at, run, jnp.zeros(()), moving, jnp.array(True))


def after_endless_doses(flow: Flow, at: Progress, row: Array, dose: Dose, wanted: Array) -> Jet:
    """Return the states just before a dose that has been given at every interval so far.

    The fields of `dose` are jets. With an interval of 0 it is an infusion that has always run.
    """
    jets, interval = flow.jets, column(row, "interval")
    target = np.arange(flow.system.size) == column(row, "state")
    pending, unfinished = on_their_way(Dose(*(jet[0] for jet in dose)), interval)
    infused = (column(row, "rate") != 0) | (column(row, "duration") > 0)
    # Within one interval, one dose starts and one ends.
    starts = jnp.where(interval > 0, dose.lag - jets.constant(pending * interval), 0.0)
    ends = dose.lag + dose.duration - jets.constant(unfinished * interval)
    ends = jnp.where(interval > 0, ends, 0.0)
    swapped = ends[0] < starts[0]
    changes = jnp.where(swapped, np.array([-1.0, 1.0, 0.0]), np.array([1.0, -1.0, 0.0]))
    running = jnp.where(interval > 0, unfinished - pending, 1.0)
    counts = running + jnp.cumsum(changes) - changes
    bolus = jnp.where(infused, 0.0, dose.amount)[:, None] * target

    def part(at: Progress, step: tuple[Array, Array, Array]) -> tuple[Progress, None]:
        length, count, change = step
        at = flow.advance(at._replace(inflow=count * dose.rate[:, None] * target), length)
        return at._replace(x=at.x + jnp.where(change > 0, bolus, 0.0)), None

    def run(at: Progress, length: Array) -> Progress:
        first, second = jnp.where(swapped, ends, starts), jnp.where(swapped, starts, ends)
        lengths = jnp.stack([first, second - first, jets.constant(length) - second])
        at = at._replace(now=at.now - jets.constant(length))
        return jax.lax.scan(part, at, (lengths, counts, changes))[0]

    x = _settle(flow, at, run, interval, jnp.ones(flow.system.size), wanted)
    return jnp.where(unfinished <= column(row, "back"), x, jnp.nan)
