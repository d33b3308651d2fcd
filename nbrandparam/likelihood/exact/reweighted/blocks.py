"""Solves the model at the nodes, and arranges the results in blocks of one shape for the sum."""

from __future__ import annotations

from typing import NamedTuple

import jax
import numpy as np
from jaxtyping import Bool, Float, Int

from nbrandparam._compiler import ahead
from nbrandparam._runtime import on_cpu, to_device
from nbrandparam.likelihood.exact.reweighted.curves import Prediction, curves_program
from nbrandparam.likelihood.exact.reweighted.drawing import Placed
from nbrandparam.likelihood.exact.reweighted.posterior import Local, Posteriors, batch_size
from nbrandparam.likelihood.exact.reweighted.study import Study
from nbrandparam.likelihood.exact.reweighted.sum import (
    CHUNK,
    Chunk,
    Hold,
    Stored,
    Sum,
    Unsolved,
    sum_program,
)

FIRMNESS = 10.0  # How much harder than their data the hold pins nodes down, where the data speak.
NO_WEIGHT = 300.0  # A node so far below its chunk's best, in the log, can never count again.


def form_of(study: Study, store: bool) -> Sum:
    """Return the form of the sum."""
    return Sum(study.curves.observation, study.members.shapes, None if store else study.curves)


def block_size(study: Study, store: bool) -> int:
    """Return the chunks in one call of the sum: as many as keep its arrays in the cache."""
    subjects, values = study.subjects.size.shape
    size = 1 << int(np.clip(np.log2(1536 / values), 3, 5 if subjects < 32 else 6))
    return (size if store else 4) * (1 if on_cpu() else 64)


def by_member(logs: np.ndarray, owner: Int[np.ndarray, " chunks"]) -> tuple[np.ndarray, np.ndarray]:
    """Add up some chunks' log sums by member. Also return each chunk's share of its member."""
    top = np.maximum.reduceat(logs, np.searchsorted(owner, np.arange(owner[-1] + 1)))
    terms = np.exp(logs - top[owner])
    totals = np.bincount(owner, terms)
    return top + np.log(totals), terms / totals[owner]


def _alive(height: np.ndarray) -> Bool[np.ndarray, "chunks nodes"]:
    return height > height.max(axis=1, keepdims=True) - NO_WEIGHT


def _parts(count: int, size: int) -> list[slice]:
    return [slice(start, start + size) for start in range(0, count, size)]


def _filled(chunks: Chunk, size: int) -> Chunk:
    """Pad a block with its last chunk."""
    if (count := len(chunks.log_weight)) < size:
        chunks = jax.tree.map(lambda a: a[np.minimum(np.arange(size), count - 1)], chunks)
    return chunks if on_cpu() else to_device(chunks)  # On a CPU that costs more than many sums.


def _first(block: Chunk, count: int) -> tuple[np.ndarray, np.ndarray, Hold]:
    """Return the z, the log weights and the hold of a block's first chunks, on the host."""
    return jax.tree.map(lambda a: np.asarray(a)[:count], block[:3])


def _stored(
    study: Study, owner: np.ndarray, x: np.ndarray, alive: np.ndarray, found: Prediction[np.ndarray]
) -> Stored:
    """Put the nodes along the last axis. Those without weight get harmless predictions."""

    def arranged(field: np.ndarray, kind: type, filling: float = 0.0) -> np.ndarray:
        if not alive.all():
            field = np.where(alive.reshape(alive.shape + (1,) * (field.ndim - 2)), field, filling)
        with np.errstate(over="ignore"):
            return np.ascontiguousarray(np.moveaxis(field, 1, -1), kind)

    return Stored(
        np.ascontiguousarray(x.mT),
        arranged(found.mean, np.float64),
        arranged(found.slopes, np.float32),  # They only ever make small corrections.
        arranged(found.widening, np.float32) if study.curves.outputs.plan.widens else None,
        arranged(found.shares, np.float64, 1.0),
        study.subjects_of(owner).values,
    )


class _Means(NamedTuple):
    """Each chunk's log sum, and its weighted means."""

    log: Float[np.ndarray, " chunks"]
    z: Float[np.ndarray, "chunks d"]
    information: Float[np.ndarray, "chunks moving moving"]

    @staticmethod
    def of(local: Local, log_weight: np.ndarray) -> _Means:
        logs = np.maximum(local.height + log_weight, -1e300)
        top = logs.max(axis=1, keepdims=True)
        terms = np.exp(logs - top)
        totals = terms.sum(axis=1, keepdims=True)
        z, information = (
            np.einsum("cn,cn...->c...", terms / totals, field)
            for field in (local.z, local.information)
        )
        return _Means((top + np.log(totals))[:, 0], z, information)


def _hold(posteriors: Posteriors, owner: np.ndarray, means: _Means, firm: bool) -> Hold:
    """Return each chunk's hold: the information of its member's values, averaged over the nodes.

    A ridge that bends has some in every direction, so its nodes do not slide off it.
    """
    members, shares = posteriors.study.members, by_member(means.log, owner)[1]
    first = np.searchsorted(owner, posteriors.everyone)
    z = np.add.reduceat(shares[:, None] * means.z, first)
    information = np.add.reduceat(shares[:, None, None] * means.information, first)
    if firm:
        relative = posteriors.factor @ posteriors.factor.mT @ information
        decided = np.linalg.solve(np.eye(len(members.moving)) + relative, relative)
        information = information + FIRMNESS * information @ decided
        information = (information + information.mT) / 2
    standard, steepness = posteriors.bent(posteriors.everyone, z[:, None])
    x = posteriors.centre + (standard @ posteriors.factor.mT)[:, 0]
    middle, line = np.zeros(x.shape), np.zeros(information.shape)
    middle[:, members.random], line[..., members.random] = z, posteriors.factor * steepness
    fields = middle, x, line, information, posteriors.scale, members.shape
    return Hold(*(field[owner] for field in fields))


def solve(posteriors: Posteriors, placed: Placed, store: bool, firm: bool) -> list[Chunk]:
    """Return the blocks of some nodes. Unless they are `firm`, they follow a population freely."""
    study, size = posteriors.study, block_size(posteriors.study, store)
    parts, means, solved = _parts(len(placed.owner), size), [], []
    for part in parts:
        owner, z, log_weight = (field[part] for field in placed)
        evidence, found = posteriors.solve(owner, posteriors.x(owner, z))
        local = posteriors.at(owner, z, evidence)
        alive, best = _alive(local.height), z[np.arange(len(z)), local.height.argmax(axis=1)]
        whole = np.zeros((len(z), len(study.members.moving), CHUNK))
        whole[:, study.members.random] = np.where(alive[..., None], z, best[:, None]).mT
        predictions = (
            _stored(study, owner, local.x, alive, found)
            if store
            else Unsolved(posteriors.parameters[owner], study.subjects_of(owner))
        )
        means.append(_Means.of(local, log_weight))
        solved.append((whole, np.where(alive, log_weight, -np.inf), predictions))
    joined = _Means(*map(np.concatenate, zip(*means, strict=True)))
    hold, blocks = _hold(posteriors, placed.owner, joined, firm), []
    for part in parts:
        z, log_weight, predictions = solved.pop(0)  # So that only one block is ever there twice.
        own = Hold(*(field[part] for field in hold))
        blocks.append(_filled(Chunk(z, log_weight, own, predictions), size))
    return blocks


def solve_again(
    posteriors: Posteriors, owner: np.ndarray, blocks: list[Chunk], x: np.ndarray
) -> list[Chunk]:
    """Return the same blocks with predictions made at `x`, which is (chunks, nodes, moving)."""
    size, new = len(blocks[0].log_weight), []
    for part, block in zip(_parts(len(owner), size), blocks, strict=True):
        evidence, found = posteriors.solve(owner[part], x[part])
        sound = np.isfinite(evidence.log + evidence.information.sum(axis=(-2, -1)))
        alive = _alive(np.where(sound, evidence.log, -np.inf))
        z, log_weight, hold = _first(block, len(alive))
        stored = _stored(posteriors.study, owner[part], x[part], alive, found)
        new.append(_filled(Chunk(z, np.where(alive, log_weight, -np.inf), hold, stored), size))
    return new


def compile_programs(study: Study, store: bool) -> None:
    """Get the model and the sum ready, side by side."""
    members, size = study.members, block_size(study, store)
    moving, noises = len(members.moving), len(study.curves.outputs.noises)
    subject = study.subjects_of(np.zeros(size, int))

    def blank(*shape: int, kind: type = float) -> np.ndarray:
        return np.zeros((size, *shape), kind)

    parameters, values = blank(len(members.space.system.parameters)), subject.size.shape[1]
    slopes = blank(moving, values, CHUNK, kind=np.float32)
    widening = slopes if study.curves.outputs.plan.widens else None
    mean = blank(values, CHUNK)
    shares = blank(noises + study.curves.observation.has_counts, values, CHUNK)
    stored = Stored(blank(moving, CHUNK), mean, slopes, widening, shares, subject.values)
    point, square, codes = blank(moving), blank(moving, moving), blank(moving, kind=int)
    chunks = Chunk(
        blank(moving, CHUNK),
        blank(CHUNK),
        Hold(point, point, square, square, codes, codes),
        stored if store else Unsolved(parameters, subject),
    )
    packed = blank(members.index.shape[1] + moving)
    ahead(lambda: sum_program(form_of(study, store)).ready(packed, chunks))
    batch = np.zeros(batch_size(study), int)
    noise = blank(noises + len(members.heavy))
    arguments = jax.tree.map(lambda a: a[batch], (parameters, point, noise, subject))
    curves_program(study.curves).ready(*arguments)
