"""Small pieces of arithmetic whose derivatives need care."""

from __future__ import annotations

from collections.abc import Callable
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array


@jax.custom_jvp
def root(variance: Array, floor: Array) -> Array:
    """Return the sd, exactly, with the slope that it has at `floor` wherever it is smaller."""
    return jnp.sqrt(variance)


@root.defjvp
def _(primals: Any, tangents: Any) -> tuple[Array, Array]:
    sd = root(*primals)
    return sd, tangents[0] / (2 * jnp.maximum(sd, primals[1]))


def floored_root(variance: Array, floor: Array) -> Array:
    """Return an sd of at least `floor`.

    Nodes placed symmetrically must stand a little apart, or the derivative in the variance,
    which is a difference between them, is lost at 0.
    """
    return jnp.sqrt(variance + jax.lax.stop_gradient(jnp.maximum(floor**2 - variance, 0)))


def each(function: Callable[..., Any], *arrays: Any) -> Any:
    """Map over a leading axis. A single item skips `vmap`, which is slow to trace through loops."""
    if len(jax.tree.leaves(arrays)[0]) > 1:
        return jax.vmap(function)(*arrays)
    return jax.tree.map(lambda x: x[None], function(*jax.tree.map(lambda x: x[0], arrays)))


def horner(coefficients: Any, x: Any) -> Array:
    """Evaluate a polynomial whose coefficients, lowest first, run along the first axis."""
    total = coefficients[-1]
    for k in range(len(coefficients) - 2, -1, -1):
        total = total * x + coefficients[k]
    return total


def interpolant(function: Callable[[np.ndarray], np.ndarray], terms: int) -> np.ndarray:
    """Return the polynomial through a function's values at Chebyshev points of [-1, 1]."""
    x = np.polynomial.chebyshev.chebpts1(terms)
    values = function(x)
    solved = np.linalg.solve(np.vander(x, increasing=True), values.reshape(terms, -1))
    return solved.reshape(values.shape)


def cholesky(matrix: Array) -> Array:
    """Return the lower factor; NaN where there is none."""
    if len(matrix) > 2:
        return jnp.linalg.cholesky(matrix)
    first = matrix[:, 0] / jnp.sqrt(matrix[0, 0])
    if len(matrix) == 1:
        return first[:, None]
    return jnp.stack([first, np.array([0, 1]) * jnp.sqrt(matrix[1, 1] - first[1] ** 2)], axis=1)


def whiten(factor: Array, x: Array) -> Array:
    """Solve `factor @ result = x` along the first axis of `x`."""
    if len(factor) > 2:  # For one or two outputs a library call costs more than the sums.
        flat = x.reshape(len(x), -1)
        return jax.scipy.linalg.solve_triangular(factor, flat, lower=True).reshape(x.shape)
    rows = [x[0] / factor[0, 0]]
    if len(factor) == 2:
        rows.append((x[1] - factor[1, 0] * rows[0]) / factor[1, 1])
    return jnp.stack(rows)
