"""Solves small linear models by their matrix exponential, so that no rate is too fast for them.

For dx/dt = A x + b, a short step is a Taylor series, and each doubling of it is one product. The
matrices are written out entry by entry, without their zeros: under `vmap` that is many times as
fast as arrays of their shape.
"""

from __future__ import annotations

from typing import TypeAlias

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from nbrandparam.model.derivatives.jets import Jet, Jets
from nbrandparam.model.steppers.stepping import Leg, Run
from nbrandparam.model.system import Links, Solver

ORDER = 5
SHORT = 1 / 32  # The norm of A times the first step. The error per unit of that norm is 4e-11.
MOST_DOUBLINGS = 80

# By (row, column). The vector that is carried along is the column -1.
Sparse: TypeAlias = dict[tuple[int, int], Array]


def _product(links: Links, left: Sparse, right: Sparse) -> Sparse:
    found = {place: jnp.zeros(()) for place in right}
    for i, j in right:
        for k in (k for row, k in links if row == i and (k, j) in right):
            found[i, j] += left[i, k] * right[k, j]
    return found


def _change(links: Links, matrix: Sparse, time: Array) -> Array:
    """Return how far the states move in a time, from A and their present rate."""
    norm = jax.lax.stop_gradient(time * sum(jnp.abs(matrix[place]) for place in links))
    doublings = jnp.nan_to_num(jnp.ceil(jnp.log2(norm / SHORT + 1e-300))).clip(0, MOST_DOUBLINGS)
    step = {place: entry * (time * 0.5**doublings) for place, entry in matrix.items()}

    def add_term(n: Array, series: Sparse) -> Sparse:
        more = _product(links, step, series)
        return {place: step[place] + more[place] / (ORDER - n) for place in step}

    # Kept without the identity, the exponential loses no digits however short the first step is.
    def double(_: Array, grown: Sparse) -> Sparse:
        square = _product(links, grown, grown)
        return {place: 2 * grown[place] + square[place] for place in grown}

    series = jax.lax.fori_loop(0, ORDER - 1, add_term, step)
    grown = jax.lax.fori_loop(0, doublings.astype(int), double, series)
    moves = jnp.stack([entry for (_, j), entry in sorted(grown.items()) if j < 0])
    return jnp.where(doublings < MOST_DOUBLINGS, moves, jnp.nan)


def exponentiate(links: Links, jets: Jets, y: Jet, leg: Leg, settings: Solver) -> Run:
    """Integrate a leg, as a `Stepper` of a rate that is linear in the states and constant in t."""
    size = y.shape[1]

    def solution(z: Array, p: Array) -> Array:
        x, held = z[:size], z[size:]
        rate, along = jax.linearize(lambda x: leg.rate(leg.start, x, held, p), x)
        columns = [along(unit) for unit in np.eye(size)]
        matrix = {(i, j): columns[j][i] for i, j in links} | {(i, -1): rate[i] for i in range(size)}
        return (x + jax.vmap(lambda t: _change(links, matrix, t - leg.start))(leg.times)).ravel()

    found = jets.lift(solution, jnp.hstack([y, leg.held]))
    found = found.reshape(jets.rows, len(leg.times), size).swapaxes(0, 1)
    return Run(found, leg.first, jnp.zeros((), int))
