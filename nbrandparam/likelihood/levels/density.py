"""The compiled parts of a likelihood with levels: its tiles, and the whole of it for a sampler."""

from __future__ import annotations

from dataclasses import dataclass
from typing import NamedTuple, cast

import jax
import jax.numpy as jnp
from jax import Array
from jaxtyping import Float, Int

from nbrandparam._arrays import Tensor
from nbrandparam._compiler import Program
from nbrandparam.likelihood.base import (
    AnyDensity,
    AnyLikelihood,
    Arranged,
    Evaluation,
    Predictor,
    ToWorking,
)
from nbrandparam.likelihood.levels.integral import (
    MOST_PASSES,
    NEAR,
    SETTLED,
    Belief,
    ByBatch,
    Shifts,
    Sites,
    Tree,
    added_up,
    first_belief,
    moved_sites,
    one_pass,
)
from nbrandparam.likelihood.numerics import each
from nbrandparam.likelihood.programs import kept, labelled
from nbrandparam.model.system import System


def _tiles(
    likelihood: AnyLikelihood,
    working: Float[Array, "sets batches quantities"],
    temper: Array,
    floor: Tensor,
    data: Arranged,
) -> Evaluation:
    """Evaluate each tile. It sees only its own batch, so one change of all gives every slope."""
    floors, here = jnp.tile(floor, working.shape[1]), jnp.zeros(working.shape[2])

    def one(own: Array) -> Evaluation:
        return likelihood.by_tile(lambda step: (own + step).ravel(), here, floors, data, temper)

    return jax.lax.map(one, working) if likelihood.dear else each(one, working)


@kept
def tile_program(likelihood: AnyLikelihood) -> Program[Evaluation]:
    """Compile `(each set's and batch's working values, temper, floor, data) -> tiles`."""

    def tiles(working: Array, temper: Array, floor: Tensor, data: Arranged) -> Evaluation:
        return _tiles(likelihood, working, temper, floor, data)

    return labelled(tiles, likelihood.system, "tiles", likelihood)


class Tiles(NamedTuple):
    """What turns the tiles' values into the batches'."""

    batch_of: Int[Tensor, " tiles"]
    constant: Float[Tensor, ""]


class Home(NamedTuple):
    """What the batches' data say of their shifts, as seen from some working values."""

    sites: Sites
    working: Float[Tensor, " quantities"]


class NestedData(NamedTuple):
    """The levels around some `inner` data. Nodes have no tiles, but each batch's information."""

    slots: Int[Tensor, "conditions layout"]
    tree: Tree
    inner: Arranged
    batches: Tiles | Float[Tensor, "batches quantities quantities"]
    home: Home | None


class _State(NamedTuple):
    passes: Array
    belief: Belief
    change: Array
    value: Array
    gradient: Array


@dataclass(frozen=True)
class NestedDensity:
    """The integral over the shifts as one pure function, which a sampler's loops can contain."""

    inner: AnyDensity

    @property
    def system(self) -> System:
        """The model."""
        return self.inner.system

    @property
    def predictor(self) -> Predictor:
        """The distribution that it expects of the outputs."""
        return self.inner.predictor

    @property
    def skewed(self) -> bool:
        """Whether its pieces are gamma densities."""
        return self.inner.skewed

    @property
    def dear(self) -> bool:
        """Whether one evaluation fills a core."""
        return self.inner.dear

    def _by_batch(self, working: Array, temper: Array, floor: Tensor, data: NestedData) -> ByBatch:
        count = working.shape[1]
        if not isinstance(tiles := data.batches, Tiles):
            value, gradient = jax.lax.map(
                lambda own: self.inner.gradient(lambda w: w, own, floor, data.inner), working
            )
            shares = jnp.tile(value[:, None] / count, count)  # Only their total is needed.
            return ByBatch(shares, gradient, jnp.asarray(tiles), jnp.zeros(()))
        found = _tiles(cast(AnyLikelihood, self.inner), working, temper, floor, data.inner)
        value, gradient, information = (
            added_up(jnp.swapaxes(a, 0, 1), jnp.asarray(tiles.batch_of), count, jnp).swapaxes(0, 1)
            for a in found[:3]
        )
        value += tiles.constant / count
        return ByBatch(value, gradient, information.mean(axis=0), jnp.zeros(()))

    def value(self, working: Array, floor: Tensor, data: NestedData) -> Array:
        """Return the log-likelihood; not finite where there is none."""
        return self.gradient(lambda w: w, working, floor, data)[0]

    def gradient(
        self, working: ToWorking, u: Array, floor: Tensor, data: NestedData
    ) -> tuple[Array, Array]:
        """Return the log-likelihood at `working(u)`, and its gradient in `u`."""
        own, pull_back = jax.vjp(working, u)
        shifts = Shifts(data.tree, own, jnp)
        earlier = data.home and moved_sites(shifts, *data.home)

        def step(state: _State) -> _State:
            near = state.change < NEAR
            found = one_pass(
                shifts, state.belief, lambda w: self._by_batch(w, 1.0 * near, floor, data), near
            )
            return _State(state.passes + 1, found.belief, found.change, found.value, found.gradient)

        change = jnp.asarray(2.0 * NEAR if earlier is None else NEAR / 2)
        last = jax.lax.while_loop(
            lambda state: (state.passes < MOST_PASSES) & (state.change > SETTLED),
            step,
            _State(jnp.asarray(0), first_belief(shifts, earlier), change, jnp.zeros(()), 0 * own),
        )
        return jnp.where(last.change < NEAR / 2, last.value, jnp.nan), pull_back(last.gradient)[0]
