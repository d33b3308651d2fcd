"""Guesses which solver a model needs, from its parameters' defaults."""

from __future__ import annotations

from collections.abc import Mapping

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from nbrandparam._compiler import Program
from nbrandparam.model.system import System

STIFF = 1000.0  # From this ratio of rates on, the explicit solver nears its limit of steps.


def looks_stiff(system: System, defaults: Mapping[str, float]) -> bool:
    """Tell whether the model's time scales differ widely, at its start or with nothing empty."""
    if system.solver is None:
        return False

    def jacobians(p: Array) -> Array:
        x = system.initial(p)
        filled = jnp.where(x == 0, jnp.abs(x).max() / 10, x)
        return jax.vmap(jax.jacfwd(lambda x: system.rate(system.start(p), x, p)))(
            jnp.stack([x, filled])
        )

    found = Program(jacobians)(np.array([defaults.get(name, 1.0) for name in system.parameters]))
    for jacobian in np.nan_to_num(np.asarray(found), posinf=0.0, neginf=0.0):
        rates = np.abs(np.linalg.eigvals(jacobian))
        rates = rates[rates > 1e-13 * rates.max()]  # The rest are conserved totals.
        if len(rates) and rates.max() > STIFF * rates.min():
            return True
    return False
