"""Solves an ODE for very many individuals at once, with its first derivatives.

This is the method of `solve.py`, diffrax's Tsit5, laid out for `vmap`: the stages are written out,
each state is an array of its own, and steps end on the times wanted so that nothing is kept for
interpolation. On a CPU that is many times as fast, but second derivatives would compile too slowly.
In a wide population the extreme individuals are often stiff, and all others would wait for them, so
those of a small system can change to an implicit method on the way.
"""

from __future__ import annotations

import functools
from collections.abc import Callable
from typing import NamedTuple, TypeAlias

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array
from jaxtyping import Float

from nbrandparam._arrays import stored
from nbrandparam.model.jets import Jet, Jets
from nbrandparam.model.rosenbrock import rosenbrock_step
from nbrandparam.model.sensitivity import states
from nbrandparam.model.stepping import FLOOR, Leg, Run
from nbrandparam.model.system import RTOL, Solver, System
from nbrandparam.model.walk import trajectory

MOST_IMPLICIT_STATES = 4
STIFF_STEPS = 3  # So many steps in a row are held back by a fast rate,
WORTH_CHANGING = 12  # and so many more would follow.

# For each state: its value, and its derivatives per relative change of some parameters.
_Apart: TypeAlias = tuple[list[Float[Array, ""]], list[Float[Array, " parameters"]]]


class _Walk(NamedTuple):
    now: Array
    length: Array  # Of the next step to try.
    y: _Apart
    slope: _Apart
    steps: Array
    stiff: Array  # How many steps in a row have looked so.


class _Attempt(NamedTuple):
    y: _Apart
    slope: _Apart
    error: _Apart
    stiff: Array


def _combine(y: _Apart, length: Array, weights: np.ndarray, slopes: list[_Apart]) -> _Apart:
    def one(y: Array, *slopes: Array) -> Array:
        return y + length * sum(w * k for w, k in zip(weights, slopes, strict=True))

    return jax.tree.map(one, y, *slopes)


def _distance(a: list[Array], b: list[Array], sizes: Array) -> Array:
    return functools.reduce(jnp.maximum, (abs(a[i] - b[i]) / sizes[i] for i in range(len(a))))


def _integrate(may_stiffen: bool, jets: Jets, y: Jet, leg: Leg, settings: Solver) -> Run:
    """Integrate a leg, as a `Stepper` of jets that have only first derivatives."""
    import diffrax  # Only tracing needs it, and it is slow to import.

    tableau, p, outer, size = diffrax.Tsit5.tableau, jets.p, jets.outer, y.shape[1]
    # An integral has no use for the default's last digit.
    rtol = 10 * RTOL if settings.rtol == RTOL else settings.rtol
    atol = rtol * FLOOR * leg.sizes if settings.atol is None else jnp.full(size, settings.atol)
    span = leg.times[-1] - leg.start

    def apart(jet: Jet) -> _Apart:
        return list(jet[0]), list(jet[1:].T) if outer else []

    y0, held = apart(y), stored(apart(leg.held))
    zeros = jax.tree.map(jnp.zeros_like, y0)

    @jax.jit  # So that it is traced once.
    def unstacked(t: Array, x: list[Array], held: list[Array], p: Array) -> list[Array]:
        return list(leg.rate(t, jnp.stack(x), jnp.array(held), p))

    def pushed(
        function: Callable[[list[Array], list[Array], Array], list[Array]], y: _Apart
    ) -> _Apart:
        if not outer:
            return function(y[0], held[0], p), []
        push = jax.vmap(lambda *d: jax.jvp(function, (y[0], held[0], p), d), out_axes=(None, 0))
        return push(y[1], held[1], jets.across)

    @jax.jit
    def rate(t: Array, y: _Apart) -> _Apart:
        return pushed(functools.partial(unstacked, t), y)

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
        def both(x: list[Array], held: list[Array], p: Array) -> list[Array]:
            y, error = rosenbrock_step(lambda t, x: unstacked(t, x, held, p), walk.now, x, length)
            return y + error

        values, slopes = stored(pushed(both, walk.y))
        y, error = (values[:size], slopes[:size]), (values[size:], slopes[size:])
        return _Attempt(y, walk.slope, error, walk.stiff)

    def error_ratio(before: _Apart, after: _Apart, error: _Apart) -> Array:
        worst = jnp.zeros(())
        for i in range(size):
            allowed = atol[i] + rtol * jnp.maximum(abs(before[0][i]), abs(after[0][i]))
            worst = jnp.maximum(worst, abs(error[0][i]) / allowed + 0 * after[0][i])
            if outer:  # A derivative matters only beside the solution.
                ratios = abs(error[1][i]) / (allowed + rtol * abs(after[1][i]))
                worst = jnp.maximum(worst, ratios.max())
        return jnp.where(jnp.isnan(worst), jnp.inf, worst)

    def reach(walk: _Walk, t: Array) -> tuple[_Walk, _Apart]:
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
    x, slopes = found
    rows = [jnp.stack(x, axis=1)[:, None], *([jnp.stack(slopes, axis=2)] if outer else [])]
    return Run(jnp.concatenate(rows, axis=1), walk.length, walk.steps)


def bulk_states(
    system: System,
    p: Array,
    times: Array,
    course: Array,
    fixed: tuple[int, ...] = (),
    extremes: bool = False,
) -> Float[Array, "times states"]:
    """Return the states at ascending times, differentiable once in the parameters not `fixed`.

    For `extremes` of a population, an implicit method stands by. That takes longer to compile.
    """
    if system.solver is None or system.solver.solver == "stiff":
        return states(system, p, times, course, (), fixed)[:, 0]
    outer = tuple(i for i in system.dynamic if i not in fixed)
    stepper = functools.partial(_integrate, extremes and 1 < system.size <= MOST_IMPLICIT_STATES)

    def blocks(p: Array, times: Array, course: Array, outer: tuple[int, ...]) -> Array:
        jets = Jets(p, (), outer)
        return jets.unscaled(trajectory(system, jets, stepper, times, course))[:, :, 0]

    @jax.custom_jvp
    def solve(p: Array, times: Array, course: Array) -> Array:
        return blocks(p, times, course, ())[:, 0]

    @solve.defjvp
    def _(primals: tuple[Array, Array, Array], tangents: tuple[Array, ...]) -> tuple[Array, Array]:
        y = blocks(*primals, outer)
        changes = (y[:, 1 + j] * tangents[0][i] for j, i in enumerate(outer))
        return y[:, 0], sum(changes, jnp.zeros_like(y[:, 0]))

    return solve(p, times, course)
