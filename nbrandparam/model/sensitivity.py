"""A model's solution with its first and second derivatives in chosen parameters.

An ODE is differentiated by solving its sensitivity equations, not by differentiating the solver:
the step size then also answers to the derivatives' error, which matters when the solution itself
is flat.
"""

from __future__ import annotations

from collections.abc import Callable

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from nbrandparam.model.jets import Jet, Jets, push, terms
from nbrandparam.model.stepping import Leg, Run
from nbrandparam.model.system import Solver, System
from nbrandparam.model.walk import trajectory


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
    from nbrandparam.model.solve import integrate  # Only tracing needs diffrax, a slow import.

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
