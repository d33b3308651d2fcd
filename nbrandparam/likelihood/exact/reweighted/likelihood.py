"""The sum over nodes as one pure JAX function, which a sampler's loops can contain."""

from __future__ import annotations

from dataclasses import dataclass
from typing import ClassVar, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array
from jaxtyping import Float, Int

from nbrandparam._arrays import Tensor
from nbrandparam.likelihood.base import Predictor, ToWorking
from nbrandparam.likelihood.exact.reweighted.members import Effects, affected
from nbrandparam.likelihood.exact.reweighted.nodes import Nodes
from nbrandparam.likelihood.exact.reweighted.sum import Chunk, Sum, add_up
from nbrandparam.model.system import System
from nbrandparam.population.layout import Layout


class Gathered(NamedTuple):
    """A set of nodes in blocks of chunks, with each chunk's place in the population."""

    slots: Int[Tensor, "subjects layout"]
    least: Float[Tensor, " quantities"]  # What is added to each working value.
    places: Int[Tensor, "blocks chunks numbers"]
    batch: Int[Tensor, "blocks chunks 1"]
    effects: Effects
    blur: Float[Tensor, "blocks chunks moving"]
    subject: Int[Tensor, "blocks chunks"]  # One past the last, for padding.
    kind: Int[Tensor, "blocks chunks"]
    chunks: Chunk
    constant: Float[Tensor, ""]


def gather(nodes: Nodes) -> Gathered:
    """Arrange a set of nodes for `ReweightedLikelihood`."""
    members, owners = nodes.study.members, nodes.owners
    subject, kind = np.divmod(owners, members.kinds)
    effects = members.effects
    subject.flat[len(nodes.owner) :] = len(members.group)
    return Gathered(
        members.slots,
        members.least,
        members.index[owners],
        members.row[owners],
        effects._replace(quantity=effects.quantity[owners], design=effects.design[owners]),
        nodes.blur[owners],
        subject,
        kind,
        jax.tree.map(lambda *blocks: np.stack(blocks), *nodes.blocks),
        np.array(nodes.constant),
    )


@dataclass(frozen=True)
class ReweightedLikelihood:
    """The marginal likelihood on fixed nodes, as a `Density`."""

    predictor: Predictor
    layout: Layout
    form: Sum

    skewed: ClassVar[bool] = False
    dear: ClassVar[bool] = True

    @property
    def system(self) -> System:
        """The model."""
        return self.predictor.system

    def value(self, working: Array, floor: Tensor, data: Gathered) -> Array:
        """Return the log-likelihood; not finite where there is none."""
        return self.gradient(lambda w: w, working, floor, data)[0]

    def gradient(
        self, working: ToWorking, u: Array, floor: Tensor, data: Gathered
    ) -> tuple[Array, Array]:
        """Return the log-likelihood at `working(u)`, and its gradient in `u`."""

        def look_up(u: Array) -> Array:
            rows, moving = jnp.atleast_2d(working(u)), data.blur.shape[-1]
            numbers = jnp.pad(rows + data.least, ((0, 0), (0, 1)))[data.batch, data.places]
            centres = numbers[..., :moving]
            if data.effects.target.size:
                centres = affected(centres, data.effects, rows[0], jnp)
            return jnp.concatenate([centres, numbers[..., moving:], data.blur], axis=-1)

        def block(own: tuple[Array, Chunk]) -> tuple[Tensor, Tensor]:
            return jax.vmap(lambda *one: add_up(self.form, *one)[:2])(*own)

        packed = look_up(u)
        logs, slopes = jax.lax.map(block, (packed, data.chunks))
        count, subject = len(data.slots) + 1, jnp.ravel(data.subject)
        top = jax.ops.segment_max(logs.ravel(), subject, count)

        def total(u: Array) -> Array:
            # Each chunk's sum is replaced by its tangent, so no block's arrays need be kept.
            terms = jnp.exp(
                logs - top[data.subject] + (slopes * (look_up(u) - packed)).sum(axis=-1)
            )
            shares = jax.vmap(lambda slots: self.layout.weights(jnp.ravel(working(u))[slots], jnp))(
                data.slots
            )
            terms *= shares[jnp.minimum(data.subject, count - 2), data.kind]
            sums = jax.ops.segment_sum(terms.ravel(), subject, count)[:-1]
            return (top[:-1] + jnp.log(sums)).sum() + data.constant

        return jax.value_and_grad(total)(u)
