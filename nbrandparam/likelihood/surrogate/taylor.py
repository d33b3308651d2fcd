"""The second-order Taylor moments of Browning et al. (2022), without tensors of order d^4.

Parameters are either independent or jointly normal, so their third and fourth cumulants are
diagonal. Every sum is then over at most two indices, and is a polynomial in the variances apart
from the terms that are odd in an sd.
"""

from __future__ import annotations

import jax.numpy as jnp
import numpy as np
from jax import Array

from nbrandparam.likelihood.components import Components
from nbrandparam.likelihood.numerics import root
from nbrandparam.likelihood.surrogate.features import Features
from nbrandparam.population.layout import Layout


def taylor(layout: Layout, part: Components, f: Array, g: Array, hessian: Array) -> Features:
    """Return one component's moments from the outputs' value, gradient and Hessian."""
    eye = np.eye(len(layout.random))
    families = set(layout.table("family").ravel())
    if families & {"lognormal", "logitnormal"}:  # Expand in the variable that is normal.
        centre = part.centre[np.array(layout.random)]
        share = 0.0 if part.logit is None else jnp.where(part.logit, centre, 0.0)
        slope = jnp.where(part.log, centre * (1 - share), 1.0)
        bend = (g * jnp.where(part.log, slope * (1 - 2 * share), 0.0))[..., None] * eye
        g, hessian = g * slope, hessian * (slope[:, None] * slope) + bend

    variance = part.variance
    sd = root(variance, part.floor)
    if part.correlation is None:
        spread_g, spread_h = g * variance, hessian * variance
    else:
        cov = jnp.where(eye, variance, part.correlation * sd[:, None] * sd)
        spread_g, spread_h = g @ cov, hessian @ cov

    shift = (spread_h * eye).sum((-1, -2)) / 2
    third = 3 * (g * spread_g).sum(-1) * shift
    third += 3 * (spread_g[..., None] * hessian * spread_g[..., None, :]).sum((-1, -2))
    flat = (*f.shape, eye.size)
    left = [g, spread_h.reshape(flat)]
    right = [spread_g, spread_h.swapaxes(-1, -2).reshape(flat) / 2]
    own = ~layout.noise
    shared = [own, np.outer(own, own).ravel()]
    if families & {"gamma", "uniform"}:
        h = (hessian * eye).sum(-1)
        k3 = part.skew * variance * sd
        k4 = (1.5 * part.skew**2 - jnp.where(part.uniform, 1.2, 0.0)) * variance**2
        third += (k3 * g**3 + 1.5 * k4 * g**2 * h).sum(-1)
        right[0] += k3 * h / 2
        left.append(h)
        right.append(k3 * g / 2 + k4 * h / 4)
        shared.append(own)

    total = sum((a * b).sum(-1) for a, b in zip(left, right, strict=True))
    third = third - 3 * shift * total - shift**3
    return Features(f + shift, third, left, right, [jnp.asarray(mask) for mask in shared])
