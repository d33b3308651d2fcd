"""Carries values together with their derivatives in chosen parameters.

A *jet* is an array whose rows are the value, then one first derivative per parameter, then one
second derivative per pair (a <= b). `Jets` repeats that block for one more derivative in each of
some further parameters.
"""

from __future__ import annotations

from collections.abc import Callable
from typing import TypeAlias

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array
from jaxtyping import Float

from nbrandparam._arrays import Tensor

Jet: TypeAlias = Float[Array, "rows width"]


def push(function: Callable[..., Array], jet: Array, p: Array, along: Tensor) -> tuple[Array, ...]:
    """Push a jet of `x` through `function(x, p)`, with `p` moving along each row of `along`.

    The three kinds of row come back apart, since XLA is slow to compute into a concatenation.
    """
    count, value = len(along), function(jet[0], p)[None]
    if not count:
        return value, value[:0], value[:0]
    a, b = np.triu_indices(count)
    x, first, second = jet[0], jet[1 : 1 + count], jet[1 + count :]

    def once(x: Array, p: Array, dx: Array, dp: Tensor) -> Array:
        return jax.jvp(function, (x, p), (dx, dp))[1]

    def twice(xa: Array, pa: Tensor, xb: Array, pb: Tensor, xab: Array) -> Array:
        return jax.jvp(lambda x, p, dx: once(x, p, dx, pa), (x, p, xa), (xb, pb, xab))[1]

    slopes = jax.vmap(once, (None, None, 0, 0))(x, p, first, along)
    return value, slopes, jax.vmap(twice)(first[a], along[a], first[b], along[b], second)


def terms(chosen: tuple[int, ...]) -> list[tuple[int, ...]]:
    """Name the rows of a jet by the parameters that each is differentiated in."""
    pairs = [(a, b) for i, a in enumerate(chosen) for b in chosen[i:]]
    return [(), *((a,) for a in chosen), *pairs]


class Jets:
    """Jets in the `inner` parameters at `p`, each with its derivative in the `outer` ones."""

    def __init__(self, p: Array, inner: tuple[int, ...], outer: tuple[int, ...]) -> None:
        self.p, self.inner, self.outer = p, inner, outer
        # Derivatives per relative change have the value's units, so one tolerance serves all.
        self._scale = jnp.where(p == 0, 1.0, jnp.abs(p))
        self.along, self.across = self.directions(inner), self.directions(outer)
        self._blocks = 1 + len(outer), len(terms(inner))
        self.rows = self._blocks[0] * self._blocks[1]

    def directions(self, parameters: tuple[int, ...]) -> Float[Array, "chosen parameters"]:
        """Return the change of `p` that a derivative in each of some parameters is along."""
        moves = np.array(parameters, int)[:, None] == np.arange(len(self.p))
        return jnp.where(moves, self._scale, 0.0)

    def lift(self, function: Callable[[Array, Array], Array], jet: Jet) -> Jet:
        """Return the jet of `function(x, p)`, from that of x."""

        def lifted(jet: Array, p: Array) -> tuple[Array, ...]:
            return push(function, jet, p, self.along)

        y = jet.reshape(*self._blocks, jet.shape[-1])
        if not self.outer:
            return jnp.concatenate(lifted(y[0], self.p))
        value, slopes = jax.vmap(
            lambda dy, dp: jax.jvp(lifted, (y[0], self.p), (dy, dp)), out_axes=(None, 0)
        )(y[1:], self.across)
        return jnp.concatenate([*value, jax.lax.collapse(jnp.concatenate(slopes, axis=1), 0, 2)])

    def of(self, function: Callable[[Array], Array]) -> Jet:
        """Return the jet of `function(p)`."""
        return self.lift(lambda _, p: function(p), jnp.zeros((self.rows, 0)))

    def constant(self, values: Float[Array, "*batch"]) -> Float[Array, "*batch rows"]:
        """Return a jet for each of some numbers that no parameter moves."""
        return jnp.where(np.arange(self.rows) == 0, values[..., None], 0.0)

    def unscaled(self, y: Float[Array, "times rows x"]) -> Float[Array, "times blocks terms x"]:
        """Return plain derivatives, with the blocks apart."""
        ones = jnp.append(self._scale, 1.0)
        by_row = ones[np.array([(*term, -1, -1)[:2] for term in terms(self.inner)])].prod(axis=1)
        by_block = ones[np.array([-1, *self.outer])]
        return y.reshape(len(y), *self._blocks, -1) / (by_block[:, None] * by_row)[:, :, None]
