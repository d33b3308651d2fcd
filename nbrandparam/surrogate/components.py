"""A population as arrays: a mixture of components, each with moments of its parameters."""

from __future__ import annotations

from typing import Any, NamedTuple

import jax.numpy as jnp
import numpy as np
from jax import Array

from nbrandparam.population.layout import Layout


class Components(NamedTuple):
    """Arrays with a leading axis of components; d counts the random parameters."""

    weight: Array
    centre: Array  # (parameters,): the mean, or a lognormal's median
    variance: Array  # (d,); of the logarithm where `log`
    floor: Array  # (d,): an sd too small to matter
    skew: Array  # (d,)
    uniform: Array  # (d,) bool
    log: Array  # (d,) bool
    correlation: Array | None  # (d, d)


class Features(NamedTuple):
    """Output moments, (times, outputs), with every covariance as `left[i] @ right[j]`.

    Features that involve no noise are `shared`: only they link two rows of one individual.
    """

    mean: Array
    third: Array
    left: Array
    right: Array
    shared: Array


def correlation_matrices(layout: Layout, values: Any, xp: Any = jnp) -> Any:
    """Return (components, d, d)."""
    return xp.append(values, 0.0)[layout.correlation_slots()] + np.eye(len(layout.random))[None]


def unfold(layout: Layout, values: Array, floors: Array) -> Components:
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
        jnp.asarray(family == "lognormal"),
        correlation_matrices(layout, values) if correlated else None,
    )


def excess(layout: Layout, values: Any, xp: Any = jnp) -> Any:
    """Return how far values break the limits that bounds cannot express; above 0 is broken."""
    found = [values[np.array(s)].sum(keepdims=True) - 1 for s in layout.mixtures if len(s) > 1]
    if layout.linked:
        found.append(-xp.linalg.eigvalsh(correlation_matrices(layout, values, xp))[:, 0])
    return xp.concatenate(found) if found else xp.zeros(0)
