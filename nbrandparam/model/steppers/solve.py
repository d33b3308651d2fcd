"""Steps a diffrax solver over an ODE together with its sensitivity equations.

The state is an array (rows, states): row 0 is the solution and the others are its derivatives.
`diffeqsolve` is not used because its run-time checks are host callbacks, which keep a program
from being exported for a GPU or kept in the disk cache.
"""

from __future__ import annotations

from typing import Any, NamedTuple, TypeAlias, cast

import diffrax
import jax
import jax.numpy as jnp
import lineax
from jax import Array
from jaxtyping import PyTree

from nbrandparam._arrays import Tensor
from nbrandparam.model.derivatives.jets import Jet, Jets
from nbrandparam.model.steppers.stepping import FLOOR, Leg, Run, invert
from nbrandparam.model.system import Solver

Scalar: TypeAlias = Tensor | float


class _SameBlocks(lineax.AbstractLinearSolver):
    """Newton's linear solve with only the solution's own Jacobian, for every row.

    That Jacobian fills the diagonal of the block-triangular whole, so the iteration still
    converges (the simultaneous corrector of CVODES) without a factorisation of size rows * states.
    """

    def init(self, operator: lineax.AbstractLinearOperator, options: dict) -> Array:
        shape = operator.in_structure().shape
        block = jax.vmap(lambda e: operator.mv(jnp.zeros(shape).at[0].set(e))[0])
        return invert(block(jnp.eye(shape[1])))

    def compute(
        self, state: Array, vector: Array, options: dict
    ) -> tuple[Array, lineax.RESULTS, dict]:
        return vector @ state, lineax.RESULTS.successful, {}

    def transpose(self, state: Array, options: dict) -> tuple[Array, dict]:
        return state.T, options

    def conj(self, state: Array, options: dict) -> tuple[Array, dict]:
        return state, options

    def assume_full_rank(self) -> bool:
        return True


class _Chord(diffrax.VeryChord):
    """Iterates until the correction is small, even if it grows at first.

    With `_SameBlocks`, each order of derivative settles one iteration after the order below.
    """

    def terminate(self, fn: Any, y: Any, args: Any, options: Any, state: Any, tags: Any) -> Any:
        return state.diffsize < 0.03, state.result


class _Walk(NamedTuple):
    before: Scalar  # The last accepted step ran from `before` to `now`.
    now: Scalar
    trial: Scalar
    y: Array
    dense: dict[str, Array]
    solver: PyTree[Array]
    controller: PyTree[Array]
    steps: Array


def integrate(jets: Jets, y0: Jet, leg: Leg, settings: Solver) -> Run:
    """Integrate a leg, as a `Stepper`."""
    t0, times, end = leg.start, leg.times, leg.times[-1]
    atol = settings.rtol * FLOOR
    unit = leg.sizes if settings.atol is None else settings.atol / atol
    y0 = y0 / unit

    def rate(t: Array, y: Jet, _: None) -> Jet:
        size = y.shape[1]
        joined = jnp.hstack([y * unit, leg.held]) if leg.held.size else y * unit
        return jets.lift(lambda z, p: leg.rate(t, z[:size], z[size:], p), joined) / unit

    # diffrax calls the rate from several places; under jit it is traced once.
    term = diffrax.ODETerm(jax.jit(rate))
    stiff = settings.solver == "stiff"
    most_steps = leg.steps + len(times) * stiff

    def stepper(rate_tolerance: Array | float) -> diffrax.Tsit5 | diffrax.Kvaerno5:
        if not stiff:
            return diffrax.Tsit5(scan_kind="lax")
        newton = _Chord(rtol=0.0, atol=cast(float, rate_tolerance), linear_solver=_SameBlocks())
        return diffrax.Kvaerno5(root_finder=newton, scan_kind="lax")

    method = stepper(atol)
    control = diffrax.PIDController(
        settings.rtol, atol, dtmax=leg.longest, norm=lambda error: jnp.max(jnp.abs(error))
    )
    order = method.error_order(term)
    assert order is not None

    def size(y: Array) -> Array:
        return jnp.abs(y) + jnp.abs(y[0])  # A derivative matters only beside the solution.

    def step(walk: _Walk, stop: Array) -> _Walk:
        trial = jnp.minimum(walk.trial, stop)
        wanted = trial - walk.now
        length, crosses = leg.safe_step(walk.y[0] * unit, jets.p, jnp.asarray(walk.now), wanted)
        trial = jnp.where(length < wanted, walk.now + length, trial)
        allowed = (atol + settings.rtol * size(walk.y)) / (trial - walk.now)
        y, error, dense, solver, _ = stepper(allowed).step(
            term, walk.now, trial, walk.y, None, walk.solver, False
        )
        error = jnp.where(jnp.isfinite(error + y), jnp.where(crosses, 0.0, error), jnp.inf)
        keep, now, following, _, controller, _ = control.adapt_step_size(
            walk.now, trial, size(walk.y), size(y), None, error, order, walk.controller
        )
        following = jnp.where(keep & (length < wanted), now + wanted, following)
        before, y, dense, solver = jax.tree.map(
            lambda new, old: jnp.where(keep, new, old),
            (walk.now, y, dense, solver),
            (walk.before, walk.y, walk.dense, walk.solver),
        )
        return _Walk(before, now, following, y, dense, solver, controller, walk.steps + 1)

    def reach(walk: _Walk, t: Array) -> tuple[_Walk, Array]:
        def going(walk: _Walk) -> Tensor:
            return (walk.now < t) & (walk.steps < most_steps) & (walk.trial > walk.now)

        # The stiff solver interpolates poorly, so it steps to each time.
        walk = jax.lax.while_loop(going, lambda walk: step(walk, t if stiff else end), walk)
        y = method.interpolation_cls(t0=walk.before, t1=walk.now, **walk.dense).evaluate(t)
        return walk, jnp.where(t <= t0, y0, jnp.where(walk.now >= t, y, jnp.nan)) * unit

    trial, controller = control.init(term, t0, end, y0, leg.first, None, method.func, order)
    solver = method.init(term, t0, trial, y0, None)
    stages = jnp.zeros((len(method.tableau.b_sol), *y0.shape))
    dense = {"y0": y0, "y1": y0, "k": stages}
    walk = _Walk(t0, t0, trial, y0, dense, solver, controller, jnp.zeros((), int))
    walk, y = jax.lax.scan(reach, walk, times)
    return Run(y, jnp.asarray(walk.trial - walk.now), walk.steps)
