"""A population as arrays: a mixture of components, each with moments of its parameters."""

from __future__ import annotations

from types import ModuleType
from typing import NamedTuple

import jax.numpy as jnp
import numpy as np
from jax import Array
from jaxtyping import Bool, Float

from nbrandparam._arrays import Tensor, TensorT
from nbrandparam.population.layout import Layout


class Components(NamedTuple):
    """The K kinds of individual, each with d random parameters. Mapping over them drops K."""

    weight: Float[Array, "*K"]
    centre: Float[Array, "*K parameters"]  # The mean, or a lognormal's median.
    variance: Float[Array, "*K d"]  # Of the logarithm where `log`.
    floor: Float[Array, "*K d"]  # An sd too small to matter.
    skew: Float[Array, "*K d"]
    uniform: Bool[Array, "*K d"]
    log: Bool[Array, "*K d"]
    correlation: Float[Array, "*K d d"] | None
    logit: Bool[Array, "*K d"] | None  # Where the logarithm is that of the odds.


def displaced(centre: Array, step: Array, log: Array, logit: Array | None) -> Array:
    """Move a parameter by a step on the scale on which it is normal."""
    grown = centre * jnp.exp(jnp.where(log, step, 0.0))
    if logit is not None:
        grown /= jnp.where(logit, 1 - centre + grown, 1.0)
    return jnp.where(log, grown, centre + step)


def correlation_matrices(layout: Layout, values: TensorT, xp: ModuleType = jnp) -> TensorT:
    """Return (components, d, d), for each vector along the last axis of `values`."""
    slots = layout.correlation_slots()
    return xp.where(slots >= 0, values[..., slots], np.eye(len(layout.random)))


def unfold(layout: Layout, values: Array, floors: Tensor) -> Components:
    """Read the components from a vector that holds spreads as variances."""
    random = list(layout.random)
    padded = jnp.append(values, 0.0)
    spread, family = layout.table("spread")[:, random], layout.table("family")[:, random]
    skew = layout.table("skew")[:, random]
    correlated = any(component.correlations for component in layout.components)
    return Components(
        layout.weights(values, jnp),
        values[layout.table("location")],
        padded[spread],
        jnp.append(floors, 1e-100)[spread],
        padded[skew] if (skew >= 0).any() else jnp.zeros(skew.shape),
        jnp.asarray(family == "uniform"),
        jnp.asarray(np.isin(family, ["lognormal", "logitnormal"])),
        correlation_matrices(layout, values) if correlated else None,
        jnp.asarray(family == "logitnormal") if "logitnormal" in family else None,
    )


def excess(layout: Layout, values: TensorT, xp: ModuleType = jnp) -> TensorT:
    """Return how far values break the limits that bounds cannot express; above 0 is broken.

    Both the values and the limits run along the last axis.
    """
    shares = (values[..., np.array(slots)] for slots in layout.mixtures if len(slots) > 1)
    found = [own.sum(axis=-1, keepdims=True) - 1 for own in shares]
    if layout.linked:
        # Each parameter must keep some variance, given those before it.
        rest = correlation_matrices(layout, values, xp)
        for _ in layout.random[1:]:
            pivot = xp.maximum(rest[..., :1, :1], 1e-4)
            rest = rest[..., 1:, 1:] - rest[..., 1:, :1] * rest[..., :1, 1:] / pivot
            found.append(-rest[..., 0, 0])
    return xp.concatenate(found, axis=-1) if found else xp.zeros((*values.shape[:-1], 0))
