"""A jet's distinct derivatives, with an array of its own for each order and state.

A derivative is the same in whatever order it is taken, so a third of a large jet's rows suffice.
"""

from __future__ import annotations

from collections.abc import Callable, Sequence
from typing import TypeAlias

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from nbrandparam.model.derivatives.jets import Jet, Jets, terms

Values: TypeAlias = list[Array]  # By state.
Apart: TypeAlias = list[Values]  # The values, and then a vector of derivatives for each order.
Function: TypeAlias = Callable[[Values, Array], Values]  # Of the states and the parameters.


def _derivative(function: Function, x: Sequence[Values], p: Array, along: list[Array]) -> Values:
    """Differentiate once along each direction. `x` has the derivatives in every subset of them."""
    if not along:
        return function(x[0], p)
    half = len(x) // 2
    fewer = along[:-1]
    primals, tangents = (x[:half], p), (x[half:], along[-1])
    return jax.jvp(lambda x, p: _derivative(function, x, p, fewer), primals, tangents)[1]


class Orders:
    """Takes jets apart, pushes them through functions, and puts them together again."""

    def __init__(self, jets: Jets) -> None:
        self.jets = jets
        blocks = [(), *((c,) for c in jets.outer)]
        self._rows = [tuple(sorted(term + block)) for block in blocks for term in terms(jets.inner)]
        self._row_of = {term: row for row, term in enumerate(self._rows)}
        orders = range(1, max(map(len, self._rows)) + 1)
        self._terms = [[term for term in self._row_of if len(term) == n] for n in orders]
        self._place = {term: i for own in self._terms for i, term in enumerate(own)}

    def apart(self, jet: Jet) -> Apart:
        """Return a jet's distinct rows."""
        rows = ([self._row_of[term] for term in own] for own in self._terms)
        return [list(jet[0]), *(list(_take(jet, own).T) for own in rows)]

    def together(self, y: Apart) -> Array:
        """Return jets, (times, rows, states), from parts that have a leading axis of times."""
        parts = [jnp.stack(y[0], axis=1)[:, None], *(jnp.stack(own, axis=2) for own in y[1:])]
        distinct = [(), *(term for own in self._terms for term in own)]
        place = {term: i for i, term in enumerate(distinct)}
        return _take(jnp.concatenate(parts, axis=1), [place[term] for term in self._rows], axis=1)

    def push(self, function: Function, y: Apart) -> Apart:
        """Return the parts of `function(x, p)`, from those of x."""
        p, found = self.jets.p, [function(y[0], self.jets.p)]

        def one(x: list[Values], along: list[Array]) -> Values:
            return _derivative(function, [y[0], *x], p, along)

        for order, own in enumerate(self._terms, 1):
            x = []
            for subset in range(1, 2**order):
                chosen = [i for i in range(order) if subset >> i & 1]
                places = [self._place[tuple(term[i] for i in chosen)] for term in own]
                x.append([_take(state, places) for state in y[len(chosen)]])
            along = [self.jets.directions(index) for index in zip(*own, strict=True)]
            found.append(jax.vmap(one)(x, along))
        return found


def _take(array: Array, places: list[int], axis: int = 0) -> Array:
    if places == list(range(places[0], places[0] + len(places))):
        return jax.lax.slice_in_dim(array, places[0], places[-1] + 1, axis=axis)
    return array.at[(slice(None),) * axis + (np.array(places),)].get(mode="promise_in_bounds")
