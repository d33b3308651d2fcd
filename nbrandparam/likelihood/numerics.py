"""Small pieces of arithmetic whose derivatives need care."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from typing import TypeVar

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array
from jaxtyping import PyTree

from nbrandparam._arrays import Tensor

R = TypeVar("R")

TINY = 1e-100  # Stands for an output of 0 where its logarithm is wanted.


@jax.custom_jvp
def root(variance: Array, floor: Array) -> Array:
    """Return the sd, exactly, with the slope that it has at `floor` wherever it is smaller."""
    return jnp.sqrt(variance)


@root.defjvp
def _(primals: tuple[Array, Array], tangents: tuple[Array, Array]) -> tuple[Array, Array]:
    sd = root(*primals)
    return sd, tangents[0] / (2 * jnp.maximum(sd, primals[1]))


def floored_root(variance: Array, floor: Array) -> Array:
    """Return an sd of at least `floor`.

    Nodes placed symmetrically must stand a little apart, or the derivative in the variance,
    which is a difference between them, is lost at 0.
    """
    return jnp.sqrt(at_least(variance, floor**2))


def at_least(x: Array, least: Tensor) -> Array:
    """Raise a value to a floor, but leave it its slope."""
    return x + jax.lax.stop_gradient(jnp.maximum(least - x, 0))


def each(function: Callable[..., R], *arrays: PyTree[Tensor]) -> R:
    """Map over a leading axis. A single item skips `vmap`, which is slow to trace through loops."""
    if len(jax.tree.leaves(arrays)[0]) > 1:
        return jax.vmap(function)(*arrays)
    return jax.tree.map(
        lambda x: jnp.asarray(x)[None], function(*jax.tree.map(lambda x: x[0], arrays))
    )


def horner(coefficients: Tensor | Sequence[Tensor | float], x: Tensor) -> Array:
    """Evaluate a polynomial whose coefficients, lowest first, run along the first axis."""
    total = jnp.asarray(coefficients[-1])
    for k in range(len(coefficients) - 2, -1, -1):
        total = total * x + coefficients[k]
    return total


def interpolant(function: Callable[[np.ndarray], np.ndarray], terms: int) -> np.ndarray:
    """Return the polynomial through a function's values at Chebyshev points of [-1, 1]."""
    x = np.polynomial.chebyshev.chebpts1(terms)
    values = function(x)
    solved = np.linalg.solve(np.vander(x, increasing=True), values.reshape(terms, -1))
    return solved.reshape(values.shape)


def product(matrix: Array, x: Array) -> Array:
    """Multiply along the first axis of `x`. Plain sums fuse, so they beat a call when small."""
    if len(x) > 4:
        return jnp.tensordot(matrix, x, 1)
    return sum(matrix[(slice(None), j) + (None,) * (x.ndim - 1)] * x[j] for j in range(len(x)))  # type: ignore[return-value]


@jax.custom_jvp
def _eliminate(matrix: Array) -> tuple[Array, Array]:
    size = len(matrix)
    rows = jnp.arange(size)[:, None]

    def column(j: Array, work: Array) -> Array:
        row = work[j] / jnp.sqrt(work[j, j])
        below = jnp.where(rows > j, row[:size, None], 0.0)
        return jnp.where(rows == j, row, work - below * row)

    work = jax.lax.fori_loop(0, size, column, jnp.hstack([matrix, np.eye(size)]))
    return jnp.tril(work[:, :size].T), work[:, size:]


@_eliminate.defjvp
def _(
    primals: tuple[Array], tangents: tuple[Array]
) -> tuple[tuple[Array, Array], tuple[Array, Array]]:
    factor, inverse = _eliminate(*primals)
    half = np.tril(np.ones(factor.shape)) - np.eye(len(factor)) / 2
    change = (inverse @ tangents[0] @ inverse.T) * half
    return (factor, inverse), (factor @ change, -change @ inverse)


def cholesky(matrix: Array) -> tuple[Array, Array]:
    """Return the lower Cholesky factor and its inverse; NaN where there is none.

    LAPACK is avoided in compiled code: jaxlib splits a batch over its thread pool and then blocks,
    so two such calls at once deadlock a machine with two cores.
    """
    if len(matrix) > 2:
        return _eliminate(matrix)
    a = jnp.sqrt(matrix[0, 0])
    if len(matrix) == 1:
        return a.reshape(1, 1), 1 / a.reshape(1, 1)
    b = matrix[1, 0] / a
    c = jnp.sqrt(matrix[1, 1] - b**2)
    return jnp.array([[a, 0], [b, c]]), jnp.array([[1 / a, 0], [-b / (a * c), 1 / c]])


@jax.custom_jvp
def log_tail(x: Array) -> tuple[Array, Array]:
    """Return log P(Z > x) for a standard normal Z, and the mean of Z there.

    Both have finite derivatives however far out `x` is.
    """
    far, near = jnp.maximum(x, 20.0), jnp.minimum(x, 20.0)
    mean = far + horner([1, -2, 10, -74, 706], 1 / far**2) / far
    tail = jax.lax.erfc(near / np.sqrt(2)) / 2
    log = jnp.where(x > 20, -(far**2) / 2 - jnp.log(mean * np.sqrt(2 * np.pi)), jnp.log(tail))
    return log, jnp.where(x > 20, mean, jnp.exp(-(near**2) / 2) / (np.sqrt(2 * np.pi) * tail))


@log_tail.defjvp
def _(
    primals: tuple[Array], tangents: tuple[Array]
) -> tuple[tuple[Array, Array], tuple[Array, Array]]:
    (x,), (change,) = primals, tangents
    log, mean = log_tail(x)
    return (log, mean), (-mean * change, jnp.where(x > 1e4, 1.0, mean * (mean - x)) * change)


def log_between(x: Tensor, reach: Tensor | None) -> tuple[Array, Array]:
    """Like `log_tail`, but for Z between `x` and `x + reach`. That may be infinite."""
    if reach is None:
        return log_tail(x)
    far = jnp.where(jnp.isfinite(reach), x + reach, jnp.abs(x) + 40)
    # In the upper half, the two tails differ without cancellation.
    flip = jnp.where(x + far < 0, -1.0, 1.0)
    near, far = jnp.minimum(flip * x, flip * far), jnp.maximum(flip * x, flip * far)
    (log, mean), (far_log, far_mean) = log_tail(near), log_tail(far)
    kept = jnp.maximum(-jnp.expm1(far_log - log), 1e-300)
    return log + jnp.log(kept), flip * (mean - (1 - kept) * far_mean) / kept


def scaled_by(reach: Tensor | None, factor: Tensor) -> Array | None:
    """Multiply a reach, leaving an infinite one without a derivative."""
    if reach is None:
        return None
    bounded = jnp.isfinite(reach)
    return jnp.where(bounded, jnp.where(bounded, reach, 0.0) * factor, jnp.inf)


def log_rising(x: Array, steps: Tensor) -> Array:
    """Return log Γ(x + steps) - log Γ(x) for x > 0, to 1e-8. JAX's own is several times slower.

    Stirling's series is accurate four places higher, and a product leads back from there.
    """

    def stirling(z: Array) -> Array:
        return (z - 0.5) * jnp.log(z) + horner([1 / 12, -1 / 360, 1 / 1260, -1 / 1680], z**-2) / z

    def product(z: Array) -> Array:
        return z * (z + 1) * (z + 2) * (z + 3)

    top = x + steps
    return stirling(top + 4) - stirling(x + 4) - steps + jnp.log(product(x) / product(top))


def log_beta_cdf(a: Array | float, b: Array | float, odds: Array, terms: int) -> Array:
    """Return the log of the beta distribution's CDF, at the x that has some log `odds`.

    It is the continued fraction 8.17.22 of the DLMF, taken from the nearer end. Unlike JAX's own,
    it has derivatives in `a` and `b`. The `terms` needed grow with the root of the smaller one.
    """
    a, b, odds = jnp.broadcast_arrays(a, b, odds)
    flip = odds > jnp.log((a + 1) / (b + 1))
    a, b, odds = jnp.where(flip, b, a), jnp.where(flip, a, b), jnp.where(flip, -odds, odds)
    x = jax.nn.sigmoid(odds)

    def outwards(rest: Array, m: Array) -> tuple[Array, None]:
        even = (m + 1) * (b - m - 1) * x / ((a + 2 * m + 1) * (a + 2 * m + 2))
        odd = -(a + m) * (a + b + m) * x / ((a + 2 * m) * (a + 2 * m + 1))
        return 1 + odd / (1 + even / rest), None

    fraction = jax.lax.scan(outwards, jnp.ones_like(x), jnp.arange(terms - 1.0, -1, -1))[0]
    log = a * jax.nn.log_sigmoid(odds) + b * jax.nn.log_sigmoid(-odds) - jnp.log(a * fraction)
    log += jax.lax.lgamma(a + b) - jax.lax.lgamma(a) - jax.lax.lgamma(b)
    return jnp.where(flip, jnp.log1p(-jnp.exp(jnp.minimum(log, -1e-12))), log)
