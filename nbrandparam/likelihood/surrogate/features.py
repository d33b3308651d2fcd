"""The outputs' moments in the factored form that Taylor's expansion and quadrature share."""

from __future__ import annotations

from typing import NamedTuple

import jax.numpy as jnp
from jax import Array


class Features(NamedTuple):
    """Output moments, (times, outputs); a covariance is `left[i] @ right[j]`, summed over blocks.

    Features that involve no noise are `shared`: only they link two rows of one individual.
    """

    mean: Array
    third: Array
    left: list[Array]
    right: list[Array]
    shared: list[Array]
    lost: Array | float = 0.0  # The weight of quadrature nodes at which the model failed.

    def cov(self) -> Array:
        """Return the covariance between the outputs at each time."""
        return jnp.asarray(sum(map(_products, self.left, self.right)))


def _products(a: Array, b: Array) -> Array:
    """Multiply the outputs' features in pairs. Few are faster by plain sums, which fuse."""
    if a.shape[-1] * a.shape[-2] > 200:
        return a @ b.swapaxes(-1, -2)
    return (a[..., None, :] * b[..., None, :, :]).sum(-1)
