"""One step of RODAS, a linearly implicit method of order 4, for a stiff system of a few states.

The coefficients are those of Hairer and Wanner, Solving Ordinary Differential Equations II (1996).
Every state and matrix entry is an array of its own, which suits `vmap`.
"""

from __future__ import annotations

from collections.abc import Callable, Sequence
from typing import TypeAlias

import jax
import jax.numpy as jnp
from jax import Array

from nbrandparam._arrays import stored

Vector: TypeAlias = list[Array]

_GAMMA = 0.25
_TIMES = (0.0, 0.386, 0.21, 0.63, 1.0, 1.0)
_DRIFTS = (0.25, -0.1043, 0.1035, -0.0362, 0.0, 0.0)
_LAST = (1.221224509226641, 6.019134481288629, 12.53708332932087, -0.687886036105895)
_PLACES = (
    (),
    (1.544,),
    (0.9466785280815826, 0.2557011698983284),
    (3.314825187068521, 2.896124015972201, 0.9986419139977817),
    _LAST,
    (*_LAST, 1.0),
)
_COUPLINGS = (
    (),
    (-5.6688,),
    (-2.430093356833875, -0.2063599157091915),
    (-0.1073529058151375, -9.594562251023355, -20.47028614809616),
    (7.496443313967647, -10.24680431464352, -33.99990352819905, 11.7089089320616),
    (
        8.083246795921522,
        -7.981132988064893,
        -31.52159432874371,
        16.31930543123136,
        -6.058818238834054,
    ),
)


def _inverse(matrix: list[Vector]) -> list[Vector]:
    """Invert without pivoting. A small pivot spoils the step, and a shorter one has none."""
    work = [list(row) for row in matrix]
    for k in range(len(work)):
        pivot, work[k][k] = 1 / work[k][k], jnp.ones(())
        work[k] = [entry * pivot for entry in work[k]]
        for i in set(range(len(work))) - {k}:
            factor, work[i][k] = work[i][k], jnp.zeros(())
            work[i] = [a - factor * b for a, b in zip(work[i], work[k], strict=True)]
        work = stored(work)
    return work


def _dot(weights: Sequence[float | Array], terms: Vector) -> Array:
    return sum((w * term for w, term in zip(weights, terms, strict=True)), jnp.zeros(()))


def rosenbrock_step(
    rate: Callable[[Array, Vector], Vector], t: Array, x: Vector, length: Array
) -> tuple[Vector, Vector]:
    """Return the states after a step, and an estimate of their error."""
    states = range(len(x))
    _, along = jax.linearize(rate, t, x)
    drift = along(jnp.ones(()), [jnp.zeros(()) for _ in states])
    columns = [along(jnp.zeros(()), [jnp.asarray(float(i == j)) for i in states]) for j in states]
    speed = 1 / length
    inverse = _inverse(
        [[(i == j) * speed / _GAMMA - columns[j][i] for j in states] for i in states]
    )

    stages: list[Vector] = [[] for _ in states]  # By state, and then by stage.
    for time, share, places, couplings in zip(_TIMES, _DRIFTS, _PLACES, _COUPLINGS, strict=True):
        place = [x[i] + _dot(places, stages[i]) for i in states]
        slope = rate(t + time * length, place)
        pull = [
            slope[i] + speed * _dot(couplings, stages[i]) + share * length * drift[i]
            for i in states
        ]
        for i, stage in enumerate(stored([_dot(row, pull) for row in inverse])):
            stages[i].append(stage)
    return [place[i] + stages[i][-1] for i in states], [own[-1] for own in stages]
