"""Removes most of a rule's error from a subject's gradient.

Let G be the slope of the log posterior in z. Exactly, G has the mean 0, and its product with z has
the mean -1. A rule misses both, and in the directions that the data pin down it misses the gradient
alike. Subtracting that is the same as holding the subject's parameters, and not its z, while the
population moves.
"""

from __future__ import annotations

from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array
from jax.flatten_util import ravel_pytree
from jaxtyping import Float

from nbrandparam.likelihood.exact.individual import Placement
from nbrandparam.likelihood.exact.modes import Mode
from nbrandparam.likelihood.exact.subject import Conditional
from nbrandparam.likelihood.numerics import cholesky


class SlopeMoments(NamedTuple):
    """The rule's means of G, of G times the distance from the mode, and of G times itself."""

    mean: Float[Array, " d"]
    with_z: Float[Array, "d d"]
    square: Float[Array, "d d"]


def gradient_error(
    form: Conditional, placement: Placement, mode: Mode, moments: SlopeMoments
) -> Float[Array, " numbers"]:
    """Estimate the error of the gradient in the placement's numbers."""
    (numbers, unravel), eye = ravel_pytree(placement), np.eye(len(mode.z))
    by_numbers, by_z = jax.jacfwd(lambda x, z: form.arguments(unravel(x), z), (0, 1))(
        numbers, mode.z
    )
    # How z would make up for a change of the model's arguments, as the mode has it.
    response = mode.factor @ mode.factor.T @ by_z.T @ mode.information
    # Across a kink the mode misjudges what is pinned down, so the nodes decide: this regresses the
    # likelihood's part of G on the whole.
    root = cholesky(moments.square * (1 + 1e-9 * eye) + 1e-3 * eye)[1]
    pinned = root.T @ root @ (moments.square + moments.with_z + jnp.outer(moments.mean, mode.z))

    latent, factor = np.array(form.individual.latent), placement.factor
    inverse = cholesky(factor @ factor.T)[1]
    stretch = jnp.diagonal(by_z[latent]) / jnp.diagonal(factor)
    in_z = inverse @ (by_numbers[latent] / jnp.where(stretch == 0, jnp.inf, stretch)[:, None])
    of_shift = moments.mean @ (response @ by_numbers + (pinned - response @ by_z) @ in_z)
    of_spread = inverse.T @ pinned.T @ (moments.with_z + eye)
    nothing = jax.tree.map(jnp.zeros_like, placement)
    return of_shift + ravel_pytree(nothing._replace(factor=of_spread))[0]
