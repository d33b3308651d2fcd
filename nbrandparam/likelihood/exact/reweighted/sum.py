"""The sum over stored nodes: a member's log-likelihood under any population, and its gradient.

Where the data pin a parameter down, its nodes stay where they are and only change their weights.
A constant, or a spread near 0, cannot be reweighted, so there the nodes must follow the population.
One rule does both. Each node is pulled two ways: to keep its parameters x, by a quadratic `Hold`
that stands for the data, and to keep its standard normal variables z, by the prior. It goes where
the two balance, and its predictions follow by their stored slopes.

That move is an affine change of variables whose determinant is known, so it costs no accuracy
however poor the hold is. Only the slopes can mislead, and only once the nodes have moved.
"""

from __future__ import annotations

import functools
from dataclasses import dataclass
from types import ModuleType
from typing import Generic, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array
from jaxtyping import Float, Int

from nbrandparam._arrays import Tensor, TensorT, stored
from nbrandparam._compiler import Program
from nbrandparam.likelihood.exact.reweighted.curves import Curves, Subject
from nbrandparam.likelihood.exact.reweighted.densities import Values
from nbrandparam.likelihood.exact.reweighted.members import (
    SECANT,
    Numbers,
    bent,
    from_scale,
    to_scale,
)
from nbrandparam.likelihood.exact.reweighted.observation import Observation
from nbrandparam.likelihood.numerics import cholesky
from nbrandparam.likelihood.programs import kept

CHUNK = 32  # Nodes of one member. Those that are hard to integrate have more chunks.


class Hold(NamedTuple):
    """Where a member's nodes lie, `hold.x + hold.line @ (z - hold.z)`, and how firmly they stay."""

    z: Float[Tensor, "*members moving"]
    x: Float[Tensor, "*members moving"]
    line: Float[Tensor, "*members moving moving"]
    firmness: Float[Tensor, "*members moving moving"]
    scale: Int[Tensor, "*members moving"]  # Each parameter's, as in `members.py`.
    shape: Int[Tensor, "*members moving"]


class Stored(NamedTuple):
    """The predictions at a chunk's nodes, as in `Prediction`, and where they were made."""

    x: Float[Tensor, "*chunks moving nodes"]
    mean: Float[Tensor, "*chunks values nodes"]
    slopes: Float[Tensor, "*chunks moving values nodes"]
    widening: Float[Tensor, "*chunks moving values nodes"] | None
    shares: Float[Tensor, "*chunks noises values nodes"]
    values: Values


class Unsolved(NamedTuple):
    """What the model needs to be run afresh in every sum."""

    parameters: Float[Tensor, "*chunks parameters"]
    subject: Subject


class Chunk(NamedTuple):
    """Some of one member's nodes."""

    z: Float[Tensor, "*chunks moving nodes"]  # As they were drawn.
    log_weight: Float[Tensor, "*chunks nodes"]
    hold: Hold
    predictions: Stored | Unsolved


def widened(numbers: Numbers[TensorT], blur: TensorT, xp: ModuleType) -> tuple[TensorT, TensorT]:
    """Return the sds and the correlation matrix, with some variance added to any near 0.

    A sum over nodes errs in proportion to an sd, so at 0 its slope in the variance would be
    infinite. The `blur` is far too small to change an answer, and fades as the variance grows.
    """
    own = numbers.variance + 1e-100
    variance = own + blur**2 / (blur + own / 10)
    share = xp.sqrt(own / variance)
    correlation = numbers.correlation * share[..., None] * share[..., None, :]
    return xp.sqrt(variance), correlation + (1 + 1e-12) * np.eye(own.shape[-1])


def _times(a: Tensor, b: Tensor) -> Array:
    """Multiply small matrices. Plain sums fuse, and so beat a call for each chunk."""
    return jnp.sum(a[:, :, None] * b, axis=1)


@dataclass(frozen=True)
class Sum:
    """The form of the sum. It sees the `curves` only if nothing is stored."""

    observation: Observation
    shapes: frozenset[int]
    curves: Curves | None = None

    def _placed(self, numbers: Numbers[Array], blur: Array, chunk: Chunk) -> tuple[Array, Array]:
        """Return the nodes' x under a population, and their log weights there."""
        hold, eye = chunk.hold, np.eye(len(blur))
        centre = to_scale(numbers.centre, jnp.asarray(hold.scale), jnp)[:, None]
        sd, correlation = widened(numbers, blur, jnp)
        factor = sd[:, None] * cholesky(correlation)[0]

        def standardised(z: Array) -> Array:
            return bent(
                z, numbers.skew[:, None], jnp.asarray(hold.shape)[:, None], self.shapes, jnp
            )

        middle = jnp.asarray(hold.z)[:, None]
        line, standard = factor, middle
        if self.shapes:
            low, high = standardised(middle + np.array([-SECANT, SECANT])).T
            line, standard = factor * (high - low) / (2 * SECANT), (low + high)[:, None] / 2
        # The new z minimises |z - old z|² + (x - old x)' firmness (x - old x), with x linear in z.
        pull = _times(line.T, hold.firmness)
        precision = _times(pull, line)
        inverse = cholesky(precision + eye * (1 + 1e-13 * precision))[1]
        gain = _times(inverse.T, _times(inverse, pull))

        turn = eye + _times(gain, hold.line - line)
        shift = _times(gain, hold.x[:, None] - centre - _times(factor, standard))
        z = middle + shift + _times(turn, chunk.z - middle)
        log_volume = jnp.log(jnp.diagonal(cholesky(_times(turn.T, turn))[0])).sum()
        x = centre + _times(factor, standardised(z))
        return x, chunk.log_weight + log_volume - (z**2).sum(axis=0) / 2

    def _log_density(self, x: Array, noise: Array, chunk: Chunk) -> Array:
        if isinstance(given := chunk.predictions, Unsolved):
            curves = self.curves
            assert curves is not None

            def solved(own: Array) -> Array:
                p = curves.with_moving(given.parameters, own)
                return curves.fitted(p, noise, given.subject)[0]

            return jax.vmap(solved, 1)(from_scale(x, jnp.asarray(chunk.hold.scale)[:, None], jnp))

        move = stored(x - given.x)
        mean = jnp.asarray(given.mean) + sum(
            slope * step for slope, step in zip(given.slopes, move, strict=True)
        )
        noise, tails = self.observation.split(noise)
        sizes = [*noise, 1.0] if self.observation.has_counts else list(noise)
        variance = sum(share * size for share, size in zip(given.shares, sizes, strict=True))
        if given.widening is not None:
            growth = sum(slope * step for slope, step in zip(given.widening, move, strict=True))
            variance *= (1 + growth) ** 2
        values = jax.tree.map(lambda a: a[:, None], given.values)
        return self.observation.log_density(mean, variance + jnp.zeros_like(mean), tails, values)

    def terms(self, packed: Array, chunk: Chunk) -> tuple[Array, tuple[Array, Array]]:
        """Return each node's log term; and its x, with the log density of the values there.

        `packed` holds a member's `Numbers`, and then its blur.
        """
        moving = len(chunk.z)
        numbers = Numbers.of(packed[:-moving], moving)
        x, log_weight = self._placed(numbers, packed[-moving:], chunk)
        density = self._log_density(x, numbers.noise, chunk)
        return log_weight + density, (x, density)


class Sums(NamedTuple, Generic[TensorT]):
    """What a chunk adds up to."""

    log: TensorT
    gradient: TensorT  # In the packed numbers.
    shares: TensorT  # By node, of the chunk's sum.
    x: TensorT  # By moving parameter and node.
    density: TensorT  # By node: the log density of the values.


def add_up(form: Sum, packed: Array, chunk: Chunk) -> Sums[Array]:
    """Sum over one chunk."""
    logs, pull_back, nodes = jax.vjp(lambda v: form.terms(v, chunk), packed, has_aux=True)
    top = jnp.maximum(logs.max(), -1e300)
    terms = jnp.exp(logs - top)
    total = jnp.maximum(terms.sum(), 1e-300)
    return Sums(top + jnp.log(total), pull_back(terms / total)[0], terms / total, *nodes)


@kept
def sum_program(form: Sum) -> Program[Sums[Array]]:
    """Compile `(packed numbers, chunks) -> sums` for a block of chunks."""
    portable = form.curves is None or form.curves.outputs.system.portable
    return Program(jax.vmap(functools.partial(add_up, form)), f"sum {form}" if portable else None)
