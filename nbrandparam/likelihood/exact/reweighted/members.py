"""The population, as data: which quantities give each subject its centre, spreads and noise.

A *member* is one subject, taken as one of a mixture's kinds. Each of its numbers is looked up in
the vector of working values, so groups, correlations and which parameters vary are only indices.
Effects then shift its centres. With levels, each batch has a row of working values of its own.

A member's moving parameters are `x = centre + factor @ s(z)` on the scale on which they are
normal, where z is standard normal and s bends it into a gamma or a uniform variable if need be.
"""

from __future__ import annotations

import functools
from dataclasses import dataclass
from types import ModuleType
from typing import Generic, NamedTuple

import jax
import numpy as np
from jaxtyping import Bool, Float, Int

from nbrandparam._arrays import TensorT
from nbrandparam.likelihood.exact.skewed import skew_series, skewed
from nbrandparam.likelihood.space import Space
from nbrandparam.population.shifts import LOG, LOGIT, PLAIN, SCALES, shifted, stretch

NORMAL, GAMMA, UNIFORM = range(3)  # Shapes.
SECANT = 1e-5  # Half the step in z over which the slope of a shape is taken.
_SHAPES = {"gamma": GAMMA, "uniform": UNIFORM}


class Numbers(NamedTuple, Generic[TensorT]):
    """What the population says of a member: its values, their slopes, or where to find them."""

    centre: TensorT  # By moving parameter, as are the next two.
    variance: TensorT
    skew: TensorT
    correlation: TensorT  # A matrix, with 0 on its diagonal.
    noise: TensorT  # Each noise's variance, and then the degrees of freedom of any heavy tails.

    @staticmethod
    def of(packed: TensorT, moving: int) -> Numbers[TensorT]:
        """Split them out of the last axis of one array."""
        centre, variance, skew = (packed[..., i * moving : (i + 1) * moving] for i in range(3))
        end = moving * (3 + moving)
        pairs = packed[..., 3 * moving : end].reshape(*packed.shape[:-1], moving, moving)
        return Numbers(centre, variance, skew, pairs, packed[..., end:])


class Effects(NamedTuple, Generic[TensorT]):
    """The design matrix, with a row for each member."""

    quantity: TensorT  # Each effect's quantity,
    design: TensorT  # and what that is multiplied by.
    target: TensorT  # By effect and moving parameter: 1 for the one that it shifts.
    scale: TensorT  # By moving parameter.


def affected(
    centres: TensorT, effects: Effects[TensorT], working: TensorT, xp: ModuleType
) -> TensorT:
    """Return the members' centres under the effects of some working values."""
    steps = working[effects.quantity] * effects.design @ effects.target
    return shifted(centres, steps, effects.scale, xp)


def to_scale(p: TensorT, scale: TensorT, xp: ModuleType) -> TensorT:
    """Return parameters on the scale on which they are normal; `xp` is NumPy or its JAX twin."""
    odds = p / xp.where(scale == LOGIT, 1 - p, 1.0)
    return xp.where(scale == PLAIN, p, xp.log(xp.where(scale == PLAIN, 1.0, odds)))


def from_scale(x: TensorT, scale: TensorT, xp: ModuleType) -> TensorT:
    """Undo `to_scale`."""
    odds = xp.exp(xp.where(scale == PLAIN, 0.0, x))
    return xp.where(scale == PLAIN, x, odds / xp.where(scale == LOGIT, 1 + odds, 1.0))


def bent(
    z: TensorT, skew: TensorT, shape: TensorT, shapes: frozenset[int], xp: ModuleType
) -> TensorT:
    """Turn standard normal variables into standardised ones of a `shape`, one of the `shapes`."""
    s = z
    if GAMMA in shapes:
        s = xp.where(shape == GAMMA, skewed(z, skew, skew_series(skew, xp), xp), s)
    if UNIFORM in shapes:
        from scipy import special

        erf = special.erf if xp is np else jax.lax.erf
        s = xp.where(shape == UNIFORM, 3**0.5 * erf(z / 2**0.5), s)
    return s


def moving_parameters(space: Space) -> tuple[int, ...]:
    """Return the parameters, other than noises, that have a spread or an estimated value."""
    layout = space.layout
    parts = layout.components[0].parts
    own = [i for i, part in enumerate(parts) if i not in layout.inputs and not part.noise]
    estimated = ~space.known[space.fillings()[:, layout.table("location")[:, own]]]
    changed = {*layout.random, *(parameter for parameter, _ in layout.effects)}
    moving = [i for a, i in enumerate(own) if i in changed or estimated[..., a].any()]
    return tuple(moving or own[:1] or layout.inputs[:1])  # Nodes need at least one.


@dataclass(frozen=True, eq=False)
class Members:
    """Every subject as every kind, subject by subject. `group` is its place in the conditions."""

    space: Space
    group: Int[np.ndarray, " subjects"]
    batch: Int[np.ndarray, " subjects"]
    moving: tuple[int, ...]
    heavy: tuple[int, ...]  # The noises whose degrees of freedom the observations need.
    known: Bool[np.ndarray, " quantities"]  # Within a batch. An occasion has spreads of its own.

    @property
    def kinds(self) -> int:
        """The number of members for each subject."""
        return len(self.space.layout.components)

    @functools.cached_property
    def _slots(self) -> tuple[Int[np.ndarray, "subjects layout"], Float[np.ndarray, "subjects _"]]:
        slots, inputs = self.space.slots(self.space.conditions)
        return slots[self.group], inputs[self.group]

    @property
    def slots(self) -> Int[np.ndarray, "subjects layout"]:
        """For each subject, the quantity that fills each of the layout's slots."""
        return self._slots[0]

    def _by_kind(self, table: np.ndarray) -> np.ndarray:
        return np.tile(table, (len(self.group), 1))

    @functools.cached_property
    def index(self) -> Int[np.ndarray, "members numbers"]:
        """The quantity behind each of the packed `Numbers`; one past the last where it is 0."""
        layout, moving = self.space.layout, list(self.moving)
        pairs = np.full((self.kinds, len(moving), len(moving)), -1)
        for kind, component in enumerate(layout.components):
            for a, b, slot in component.correlations:
                i, j = moving.index(a), moving.index(b)
                pairs[kind, i, j] = pairs[kind, j, i] = slot
        noises = np.array(layout.random, int)[layout.noise]
        own = [layout.table(field)[:, moving] for field in ("location", "spread", "skew")]
        scatter = layout.table("spread")[:, noises], layout.table("tails")[:, list(self.heavy)]
        table = np.hstack([*own, pairs.reshape(self.kinds, -1), *scatter])
        slots = np.pad(self._slots[0], ((0, 0), (0, 1)), constant_values=len(self.space.start))
        return slots[:, table].reshape(-1, table.shape[1])

    @functools.cached_property
    def shape(self) -> Int[np.ndarray, "members moving"]:
        """Which parameters are gamma or uniform."""
        families = self.space.layout.table("family")[:, list(self.moving)]
        return self._by_kind(np.vectorize(lambda f: _SHAPES.get(f, NORMAL))(families))

    @functools.cached_property
    def shapes(self) -> frozenset[int]:
        """The shapes in use, other than the normal."""
        return frozenset(np.unique(self.shape).tolist()) - {NORMAL}

    @functools.cached_property
    def random(self) -> Int[np.ndarray, " d"]:
        """The places among the moving parameters of those with a spread."""
        return np.flatnonzero(np.isin(self.moving, self.space.layout.random))

    @functools.cached_property
    def _by_family(self) -> tuple[Int[np.ndarray, "members moving"], np.ndarray]:
        """Each parameter's scale as its family has it, and whether it is a constant."""
        layout, moving = self.space.layout, list(self.moving)
        scale = np.vectorize(lambda f: SCALES.get(f, PLAIN))(layout.table("family")[:, moving])
        constant = layout.table("spread")[:, moving] < 0
        constant &= ~self.effects.target.any(axis=0)  # An effect may shift it across 0.
        return self._by_kind(scale), self._by_kind(constant)

    def scale(self, working: np.ndarray) -> Int[np.ndarray, "members moving"]:
        """Return each parameter's scale. A positive constant is best followed in its logarithm."""
        scale, constant = self._by_family
        positive = self.space.axes.log & (self._rows(working)[0] > 0)
        return np.where(constant & positive[self.index[:, : len(self.moving)]], LOG, scale)

    @functools.cached_property
    def least(self) -> Float[np.ndarray, " quantities"]:
        """What keeps every variance just above 0, so that it has a slope."""
        return self.space.spread * np.asarray(self.space.axes.floor) ** 2

    @functools.cached_property
    def effects(self) -> Effects[np.ndarray]:
        """How the design matrix shifts each member's centres."""
        layout, (slots, inputs) = self.space.layout, self._slots
        parameter, slot = np.array(layout.effects, int).reshape(-1, 2).T
        design = inputs[:, len(layout.inputs) :][:, : len(slot)]
        return Effects(
            np.repeat(slots[:, slot], self.kinds, axis=0),
            np.repeat(design, self.kinds, axis=0),
            1.0 * (parameter[:, None] == np.array(self.moving)),
            np.array([layout.scale(i) for i in self.moving]),
        )

    @functools.cached_property
    def row(self) -> Int[np.ndarray, "members 1"]:
        """Each member's batch."""
        return np.repeat(self.batch, self.kinds)[:, None]

    def _rows(self, working: np.ndarray) -> Float[np.ndarray, "batches quantities"]:
        return working.reshape(-1, len(self.space.start))

    def unshifted(self, working: np.ndarray) -> Float[np.ndarray, "members numbers"]:
        """Look up each member's `Numbers`, before any effect."""
        rows = self._rows(working)
        padded = np.zeros((len(rows), rows.shape[1] + 1))
        padded[:, :-1] = rows + self.least
        return padded[self.row, self.index]

    def packed(self, working: np.ndarray) -> Float[np.ndarray, "members numbers"]:
        """Return each member's `Numbers`."""
        packed, effects = self.unshifted(working), self.effects
        if effects.target.size:
            centres = packed[:, : len(self.moving)]
            centres[:] = affected(centres, effects, self._rows(working)[0], np)
        return packed

    def gradient(
        self, working: np.ndarray, slopes: Float[np.ndarray, "members numbers"]
    ) -> np.ndarray:
        """Turn slopes in the members' `Numbers` into those in the working values."""
        index, effects, moving = self.index, self.effects, len(self.moving)
        if effects.target.size:
            after, before = (x[:, :moving] for x in (self.packed(working), self.unshifted(working)))
            pulls = slopes[:, :moving] * stretch(after, effects.scale)
            of_effects = pulls @ effects.target.T * effects.design
            slopes = np.hstack(
                [pulls / stretch(before, effects.scale), slopes[:, moving:], of_effects]
            )
            index = np.hstack([index, effects.quantity])
        batches, size = self._rows(working).shape
        places = (index + (size + 1) * self.row).ravel()
        total = np.bincount(places, slopes.ravel(), batches * (size + 1))
        return total.reshape(batches, -1)[:, :-1].reshape(working.shape)

    def parameters(self, working: np.ndarray) -> Float[np.ndarray, "members parameters"]:
        """Return all the parameters of each member. Those that move are yet to be shifted."""
        slots, inputs = self._slots
        table = self.space.layout.table("location")
        vectors = np.hstack([self._rows(working)[0][slots], inputs])
        return vectors[:, table].reshape(-1, table.shape[1])

    @functools.cached_property
    def _fillings(self) -> tuple[np.ndarray, np.ndarray]:
        rows, which = np.unique(self._slots[0], axis=0, return_inverse=True)
        return rows, which.ravel()

    def weights(self, working: np.ndarray) -> Float[np.ndarray, "subjects kinds"]:
        """Return each kind's share of the population, for each subject."""
        if self.kinds == 1:
            return np.ones((len(self.group), 1))
        (rows, which), working = self._fillings, self._rows(working)[0]
        return np.stack([self.space.layout.weights(working[row]) for row in rows])[which]

    def weight_slopes(self, working: np.ndarray) -> Float[np.ndarray, "subjects kinds quantities"]:
        """Return the derivatives of `weights`. They are linear in each share, so a step will do."""
        working = self._rows(working)[0]
        slopes = np.zeros((len(self.group), self.kinds, len(working)))
        shares = [slot for slots in self.space.layout.mixtures for slot in slots]
        for i in np.unique(self._fillings[0][:, shares]):
            less = working - 1e-4 * (np.arange(len(working)) == i)
            slopes[..., i] = (self.weights(working) - self.weights(less)) / 1e-4
        return slopes

    def weight_information(self, working: np.ndarray) -> Float[np.ndarray, "quantities quantities"]:
        """Return the information that the shares would have if every subject's kind were known."""
        slopes = self.weight_slopes(working).reshape(-1, len(self.space.start))
        return slopes.T @ (slopes / np.maximum(self.weights(working), 1e-3).reshape(-1, 1))
