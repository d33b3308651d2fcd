"""A model's solution with its first and second derivatives in chosen parameters.

An ODE is differentiated by solving its sensitivity equations, not by differentiating the solver:
the step size then also answers to the derivatives' error, which matters when the solution itself
is flat.
"""

from __future__ import annotations

import dataclasses
from collections.abc import Callable

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array
from jaxtyping import Float

from nbrandparam.model.derivatives.jets import Jet, Jets, push, terms
from nbrandparam.model.solutions.walk import trajectory
from nbrandparam.model.steppers import bulk
from nbrandparam.model.steppers.stepping import Leg, Run
from nbrandparam.model.system import RTOL, Solver, System

MOST_IMPLICIT_STATES = 4
LARGE = 10_000  # Numbers in a jet, from which faster steps repay a longer compilation.


def _solve(
    system: System,
    p: Array,
    times: Array,
    course: Array,
    inner: tuple[int, ...],
    outer: tuple[int, ...],
) -> Array:
    """Return a jet in `inner` and its derivative in each of `outer`: (times, 1+outer, rows, x)."""
    jets = Jets(p, inner, outer)
    return jets.unscaled(trajectory(system, jets, _integrate, times, course))


def _integrate(jets: Jets, y: Jet, leg: Leg, settings: Solver) -> Run:
    if y.size > LARGE and settings.solver != "stiff":
        return bulk.integrate(jets, y, leg, settings)
    from nbrandparam.model.steppers.solve import (
        integrate,  # Only tracing needs diffrax, a slow import.
    )

    return integrate(jets, y, leg, settings)


def states(
    system: System,
    p: Array,
    times: Array,
    course: Array,
    inner: tuple[int, ...] = (),
    fixed: tuple[int, ...] = (),
) -> Array:
    """Return the states' jet in `inner` at ascending times, (times, rows, states).

    It can be differentiated once more, in forward or reverse mode, in any parameter but those
    of `fixed`.
    """
    if system.solver is None:
        return jnp.zeros((len(times), len(terms(inner)), 0))
    outer = tuple(i for i in system.dynamic if i not in fixed)

    @jax.custom_jvp
    def solve(p: Array, times: Array, course: Array) -> Array:
        return _solve(system, p, times, course, inner, ())[:, 0]

    @solve.defjvp
    def _(primals: tuple[Array, Array, Array], tangents: tuple[Array, ...]) -> tuple[Array, Array]:
        y = _solve(system, *primals, inner, outer)
        change = tangents[0][np.array(outer, int)]
        return y[:, 0], (y[:, 1:] * change[:, None, None]).sum(axis=1)

    return solve(p, times, course)


def bulk_states(
    system: System,
    p: Array,
    times: Array,
    course: Array,
    fixed: tuple[int, ...] = (),
    extremes: bool = False,
) -> Float[Array, "times states"]:
    """Return the states for use under a wide `vmap`, differentiable once in what is not `fixed`.

    For `extremes` of a population, an implicit method stands by. That takes longer to compile.
    """
    if system.solver is None or system.solver.solver == "stiff":
        return states(system, p, times, course, (), fixed)[:, 0]
    outer = tuple(i for i in system.dynamic if i not in fixed)
    may_stiffen = extremes and 1 < system.size <= MOST_IMPLICIT_STATES

    def stepper(jets: Jets, y: Jet, leg: Leg, settings: Solver) -> Run:
        if settings.rtol == RTOL:  # An integral has no use for the default's last digit.
            settings = dataclasses.replace(settings, rtol=10 * RTOL)
        return bulk.integrate(jets, y, leg, settings, may_stiffen)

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


def expand(
    system: System,
    observe: Callable[[Array, Array, Array, Array], Array],
    p: Array,
    times: Array,
    course: Array,
    random: tuple[int, ...],
    fixed: tuple[int, ...] = (),
) -> tuple[Array, Array, Array]:
    """Return `observe`, its gradient and its Hessian in the `random` parameters.

    The shapes are (times, outputs), (times, outputs, d) and (times, outputs, d, d).
    """
    inner = tuple(i for i in random if i in system.dynamic)
    x = states(system, p, times, course, inner, fixed)
    solved = {term: row for row, term in enumerate(terms(inner))}
    x = jnp.concatenate([x, jnp.zeros_like(x[:, :1])], axis=1)
    x = x[:, np.array([solved.get(term, len(solved)) for term in terms(random)])]
    along = np.eye(len(p))[list(random)]
    y = jax.vmap(lambda t, jet: push(lambda x, p: observe(t, x, p, course), jet, p, along))(
        times, x
    )
    value, first, second = (part.swapaxes(1, 2) for part in y)
    count = len(random)
    pair = np.zeros((count, count), int)
    a, b = np.triu_indices(count)
    pair[a, b] = pair[b, a] = np.arange(len(a))
    return value[..., 0], first, second[..., pair]
