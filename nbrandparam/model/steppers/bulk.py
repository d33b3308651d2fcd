"""Steps an ODE for very many individuals at once, or with very many derivatives.

This is the method of `solve.py`, diffrax's Tsit5, laid out for long arrays: the stages are written
out, each state is an array of its own, and steps end on the times wanted so that nothing is kept
for interpolation. On a CPU that is many times as fast, but it compiles more slowly. In a wide
population the extreme individuals are often stiff, and all others would wait for them, so those of
a small system can change to an implicit method on the way.
"""

from __future__ import annotations

import functools
from collections.abc import Callable
from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from nbrandparam._arrays import stored
from nbrandparam.model.derivatives.jets import Jet, Jets
from nbrandparam.model.derivatives.orders import Apart, Orders, Values
from nbrandparam.model.steppers.rosenbrock import rosenbrock_step
from nbrandparam.model.steppers.stepping import FLOOR, Leg, Run
from nbrandparam.model.system import Solver

STIFF_STEPS = 3  # So many steps in a row are held back by a fast rate,
WORTH_CHANGING = 12  # and so many more would follow.


class _Walk(NamedTuple):
    now: Array
    length: Array  # Of the next step to try.
    y: Apart
    slope: Apart
    steps: Array
    stiff: Array  # How many steps in a row have looked so.


class _Attempt(NamedTuple):
    y: Apart
    slope: Apart
    error: Apart
    stiff: Array


def _combine(y: Apart, length: Array, weights: np.ndarray, slopes: list[Apart]) -> Apart:
    def one(y: Array, *slopes: Array) -> Array:
        return y + length * sum(w * k for w, k in zip(weights, slopes, strict=True))

    return jax.tree.map(one, y, *slopes)


def _distance(a: Values, b: Values, sizes: Array) -> Array:
    return functools.reduce(jnp.maximum, (abs(a[i] - b[i]) / sizes[i] for i in range(len(a))))


def integrate(jets: Jets, y: Jet, leg: Leg, settings: Solver, may_stiffen: bool = False) -> Run:
    """Integrate a leg, as a `Stepper`."""
    import diffrax  # Only tracing needs it, and it is slow to import.

    tableau, p, size, rtol = diffrax.Tsit5.tableau, jets.p, y.shape[1], settings.rtol
    atol = rtol * FLOOR * leg.sizes if settings.atol is None else jnp.full(size, settings.atol)
    span, orders = leg.times[-1] - leg.start, Orders(jets)
    y0, held = orders.apart(y), stored(orders.apart(leg.held))
    zeros = jax.tree.map(jnp.zeros_like, y0)

    @jax.jit  # So that it is traced once.
    def unstacked(t: Array, x: Values, p: Array) -> Values:
        return list(leg.rate(t, jnp.stack(x[:size]), jnp.array(x[size:]), p))

    def with_held(y: Apart) -> Apart:
        return [own + more for own, more in zip(y, held, strict=True)]

    @jax.jit
    def rate(t: Array, y: Apart) -> Apart:
        return orders.push(functools.partial(unstacked, t), with_held(y))

    def explicit(walk: _Walk, length: Array) -> _Attempt:
        slopes, places = [walk.slope], []
        for weights, fraction in zip(tableau.a_lower, tableau.c, strict=True):
            places.append(_combine(walk.y, length, weights, slopes))
            slopes.append(stored(rate(walk.now + fraction * length, places[-1])))
        y, stiff = stored(places[-1]), walk.stiff
        if may_stiffen:  # The last two stages are at one time, so they show the fastest rate.
            sizes = atol + rtol * abs(jnp.stack(y[0]))
            change = _distance(slopes[-1][0], slopes[-2][0], sizes)
            held_back = length * change > _distance(y[0], places[-2][0], sizes)
            far = leg.times[-1] - walk.now > WORTH_CHANGING * length
            stiff = jnp.where(held_back & far, stiff + 1, 0)
        return _Attempt(y, slopes[-1], _combine(zeros, length, tableau.b_error, slopes), stiff)

    def implicit(walk: _Walk, length: Array) -> _Attempt:
        def both(z: Values, p: Array) -> Values:
            def own_rate(t: Array, x: Values) -> Values:
                return unstacked(t, x + z[size:], p)

            y, error = rosenbrock_step(own_rate, walk.now, z[:size], length)
            return y + error

        found = stored(orders.push(both, with_held(walk.y)))
        y, error = [own[:size] for own in found], [own[size:] for own in found]
        return _Attempt(y, walk.slope, error, walk.stiff)

    def error_ratio(before: Apart, after: Apart, error: Apart) -> Array:
        worst = jnp.zeros(())
        for i in range(size):
            allowed = atol[i] + rtol * jnp.maximum(abs(before[0][i]), abs(after[0][i]))
            worst = jnp.maximum(worst, abs(error[0][i]) / allowed + 0 * after[0][i])
            for order in range(1, len(after)):  # A derivative matters only beside the solution.
                ratios = abs(error[order][i]) / (allowed + rtol * abs(after[order][i]))
                worst = jnp.maximum(worst, ratios.max())
        return jnp.where(jnp.isnan(worst), jnp.inf, worst)

    def reach(walk: _Walk, t: Array) -> tuple[_Walk, Apart]:
        def step(attempt: Callable[[_Walk, Array], _Attempt], order: int, walk: _Walk) -> _Walk:
            wanted = jnp.minimum(walk.length, t - walk.now)
            length, crosses = leg.safe_step(jnp.stack(walk.y[0]), p, walk.now, wanted)
            arrives, length = length >= t - walk.now, stored(length)
            new = attempt(walk, length)
            ratio = error_ratio(walk.y, new.y, new.error)
            ratio = stored(jnp.where(crosses & jnp.isfinite(ratio), 0.0, ratio))
            keep = ratio <= 1
            following = length * stored(jnp.clip(0.9 * ratio ** (-1 / order), 0.2, 10.0))
            cut_short = keep & (length < walk.length)
            following = jnp.where(cut_short, jnp.maximum(following, walk.length), following)
            now, y, slope, stiff = jax.tree.map(
                lambda new, old: old if new is old else jnp.where(keep, new, old),
                (jnp.where(arrives, t, walk.now + length), new.y, new.slope, new.stiff),
                (walk.now, walk.y, walk.slope, walk.stiff),
            )
            return _Walk(now, jnp.minimum(following, leg.longest), y, slope, walk.steps + 1, stiff)

        def going(walk: _Walk) -> Array:
            able = (walk.steps < leg.steps + len(leg.times)) & (walk.length > 1e-13 * span)
            return (walk.now < t) & able

        def mild(walk: _Walk) -> Array:
            return going(walk) & (walk.stiff < STIFF_STEPS)

        walk = jax.lax.while_loop(mild, functools.partial(step, explicit, 5), walk)
        if may_stiffen:
            walk = jax.lax.while_loop(going, functools.partial(step, implicit, 4), walk)
        return walk, jax.tree.map(lambda y: jnp.where(walk.now >= t, y, jnp.nan), walk.y)

    none = jnp.zeros((), int)
    walk = _Walk(leg.start, leg.first, y0, rate(leg.start, y0), none, none)
    walk, found = jax.lax.scan(reach, walk, leg.times)
    return Run(orders.together(found), walk.length, walk.steps)
