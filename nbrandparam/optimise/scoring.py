"""One damped Fisher-scoring step inside a box, as a jaxopt solver.

`update` costs exactly one evaluation and has no line search, so no lane of a vmapped batch waits
for another. Scoring alone is slow where the model fits badly, so near the optimum the curvature
gets a secant (BFGS) correction.
"""

from __future__ import annotations

import dataclasses
import warnings
from collections.abc import Callable

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from nbrandparam.likelihood.base import Evaluation
from nbrandparam.likelihood.numerics import cholesky
from nbrandparam.optimise.lane_state import (
    COLLAPSE,
    COLLAPSED,
    CONVERGED,
    INFEASIBLE,
    RUNNING,
    STALLED,
    Goal,
    State,
    fresh_state,
)

with warnings.catch_warnings():
    warnings.filterwarnings("ignore", "JAXopt is no longer maintained", DeprecationWarning)
    from jaxopt import base, projection


@dataclasses.dataclass(eq=False)
class FisherScoring(base.IterativeSolver):
    """Maximises `fun(u, *args)`, which returns an `Evaluation`."""

    fun: Callable[..., Evaluation]
    maxiter: int = 400
    tol: float = 0.0
    verbose: bool = False
    implicit_diff: bool = False
    jit: bool = False
    unroll: bool = False

    def init_state(self, init_params: np.ndarray, *args: object) -> State:
        """Start a lane."""
        return fresh_state(init_params)

    def update(
        self, params: Array, state: State, goal: Goal, spread: Array, *args: object
    ) -> base.OptStep:
        """Evaluate the trial, keep it if it is better, and choose the next."""
        free = goal.lower < goal.upper
        new = self.fun(state.trial, *args)
        gradient = jnp.where(free, new.gradient, jnp.nan_to_num(new.gradient, posinf=0, neginf=0))
        fisher = jnp.where(free[:, None] & free, new.curvature, 0.0)
        finite = jnp.isfinite(new.value + gradient.sum() + fisher.sum())
        first = state.iter_num == 0
        gain = jnp.where(finite, new.value - state.value, -jnp.inf)
        step = jnp.asarray(state.trial) - params
        slope = state.gradient @ step
        accept = gain >= 0

        miss_fisher = jnp.abs(gain - slope + step @ state.fisher @ step / 2)
        restart = accept & ((gain > 1) | (miss_fisher <= jnp.abs(gain - state.error)))
        curvature = jnp.where(restart, fisher, state.curvature)
        corrected = _secant(curvature, step, jnp.where(free, state.gradient - gradient, 0.0))
        trusted = (jnp.abs(gain) <= 1) & jnp.isfinite(corrected.sum())
        curvature = jnp.where(trusted, corrected, curvature)

        u, value, gradient, fisher = jax.tree.map(
            lambda a, b: jnp.where(accept, a, b),
            (state.trial, new.value, gradient, fisher),
            (params, state.value, state.gradient, state.fisher),
        )
        good = gain > 0.5 * state.error
        factor = jnp.where(good, 0.15, jnp.where(gain > 0.1 * state.error, 1.0, 8.0))
        damping = jnp.where(first, state.damping, jnp.clip(state.damping * factor, 1e-11, 1e6))

        # Even an unconstrained coordinate moves at most by a factor e, or a variance by 16.
        reach = jnp.where(spread, 15 * jnp.maximum(u, 1), 1.0)
        low, high = jnp.maximum(goal.lower - u, -reach), jnp.minimum(goal.upper - u, reach)
        scale = jnp.maximum(jnp.diagonal(curvature), jnp.diagonal(fisher)) + 1e-3 / reach**2
        step = jnp.where(
            accept, _box_newton(curvature, gradient, scale, damping, low, high), 0.3 * step
        )
        trial = projection.projection_box(u + step, (goal.lower, goal.upper))
        trial = jnp.where(step <= goal.lower - u, goal.lower, trial)  # Exactly, despite rounding.
        trial = jnp.where(step >= goal.upper - u, goal.upper, trial)
        promise = gradient @ step - step @ curvature @ step / 2

        small = accept & (promise >= 0) & (promise < goal.tolerance)
        done = small & (damping <= 1e-6)
        damping = jnp.where(small, jnp.minimum(damping, 1e-6), damping)
        nothing = jnp.where(accept, gain < goal.tolerance, state.error < 1e-6)
        idle = jnp.where(nothing, state.idle + 1, jnp.where(accept, 0, state.idle))
        blocked = jnp.where(gradient > 0, u >= goal.upper, u <= goal.lower)
        level = jnp.where(blocked, 0.0, gradient**2 / (jnp.diagonal(fisher) + 1 / reach**2))
        status = jnp.select(
            [
                first & ~finite,
                accept & (new.narrowest < COLLAPSE),
                done | ((idle >= 8) & (level.max() < 1e-3)),
                idle >= 16,
            ],
            [INFEASIBLE, COLLAPSED, CONVERGED, STALLED],
            RUNNING,
        )
        count = state.iter_num + 1
        return base.OptStep(
            u,
            State(trial, value, gradient, fisher, curvature, damping, promise, idle, count, status),
        )


def _secant(matrix: Array, step: Array, change: Array) -> Array:
    """Apply the BFGS update, damped by Powell's rule so that the matrix stays positive."""
    image = matrix @ step
    expected, found = step @ image, step @ change
    share = jnp.where(found < 0.2 * expected, 0.8 * expected / (expected - found), 1.0)
    change = share * change + (1 - share) * image
    return matrix - jnp.outer(image, image) / expected + jnp.outer(change, change) / (step @ change)


def _box_newton(
    curvature: Array, gradient: Array, scale: Array, damping: Array, low: Array, high: Array
) -> Array:
    """Climb the damped quadratic model; a coordinate that meets its limit is held there."""
    size, eye = jnp.sqrt(scale), np.eye(len(scale))
    matrix = curvature / (size[:, None] * size) + damping * eye

    def leg(carry: tuple[Array, Array, Array]) -> tuple[Array, Array, Array]:
        step, moving, _ = carry
        rest = jnp.where(moving, gradient / size - matrix @ (step * size), 0.0)
        _, inverse = cholesky(jnp.where(moving[:, None] & moving, matrix, eye))
        direction = inverse @ rest @ inverse / size
        direction = jnp.where(jnp.isfinite(direction.sum()), direction, rest / size / len(size))
        limit = jnp.where(direction > 0, high, low)
        room = jnp.where(moving & (direction != 0), (limit - step) / direction, jnp.inf)
        length = jnp.minimum(room.min(), 1.0)
        met = room <= length
        return jnp.where(met, limit, step + length * direction), moving & ~met, met.any()

    moving = jnp.where(gradient > 0, high > 0, low < 0)
    start = jnp.zeros_like(gradient), moving, jnp.array(True)
    return jax.lax.while_loop(lambda carry: carry[2], leg, start)[0]
