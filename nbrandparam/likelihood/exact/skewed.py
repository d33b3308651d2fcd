"""Maps a standard normal variable to a standardised gamma one, smoothly in the skewness."""

from __future__ import annotations

import functools
from types import ModuleType

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Float
from numpy.polynomial import chebyshev

from nbrandparam._arrays import Tensor, TensorT
from nbrandparam.likelihood import gamma

MOST_SKEW, MOST_SCORE, TERMS = 4.0, 8.0, 36


@functools.cache
def _table() -> Float[np.ndarray, "score skew"]:
    """Interpolate the gamma variable's logarithm, which unlike the variable has no sharp end."""
    points = chebyshev.chebpts1(TERMS)
    z, skew = MOST_SCORE * points[:, None], MOST_SKEW * points
    shape = 4 / skew**2
    values = np.log(gamma.unscaled_quantile(z * np.sign(skew), shape) / shape) * 2 / skew
    inverse = np.linalg.inv(chebyshev.chebvander(points, TERMS - 1))
    return inverse @ values @ inverse.T


def _series(coefficients: Tensor, x: TensorT, xp: ModuleType) -> TensorT:
    """Sum a Chebyshev series along its first axis, by Clenshaw's recurrence."""

    def step(last: tuple[TensorT, TensorT], own: Tensor) -> tuple[tuple[TensorT, TensorT], None]:
        return (2 * x * last[0] - last[1] + own, last[0]), None

    sums = (xp.zeros(np.broadcast_shapes(x.shape, coefficients.shape[1:])),) * 2
    if xp is jnp:  # Written out, it would take seconds to compile.
        sums = jax.lax.scan(step, sums, coefficients[:0:-1], unroll=5)[0]
    else:
        for own in coefficients[:0:-1]:
            sums = step(sums, own)[0]
    return x * sums[0] - sums[1] + coefficients[0]


def skew_series(skew: TensorT, xp: ModuleType = jnp) -> TensorT:
    """Return what `skewed` needs, along a new first axis; NaN beyond the table."""
    table = _table().T.reshape(TERMS, TERMS, *[1] * skew.ndim)
    return xp.where(abs(skew) <= MOST_SKEW, _series(table, skew / MOST_SKEW, xp), np.nan)


def skewed(z: TensorT, skew: TensorT, series: TensorT, xp: ModuleType = jnp) -> TensorT:
    """Return the standardised gamma value that has the normal score `z`."""
    logged = _series(series, xp.clip(z / MOST_SCORE, -1, 1), xp)
    x = logged * skew / 2
    near = abs(x) < 1e-3
    far = xp.where(near, 1.0, x)
    return logged * xp.where(near, 1 + x * (1 / 2 + x * (1 / 6 + x / 24)), xp.expm1(far) / far)
