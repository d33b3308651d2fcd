"""The compiled programs, kept by structure so that new data or values compile nothing."""

from __future__ import annotations

import functools
from collections.abc import Callable, Hashable
from typing import TypeVar

import jax
import jax.numpy as jnp
from jax import Array

from nbrandparam._compiler import Program
from nbrandparam.likelihood.base import AnyLikelihood, Arranged, Evaluation, Marginals, Predictor
from nbrandparam.likelihood.numerics import each
from nbrandparam.likelihood.space import Axes
from nbrandparam.model.solutions.sensitivity import states
from nbrandparam.model.system import System

# Programs of older models are dropped, so that a long run of edits does not fill the memory.
kept = functools.lru_cache(maxsize=8)

R = TypeVar("R")


def labelled(function: Callable[..., R], system: System, *description: Hashable) -> Program[R]:
    """Make a program that the disk cache can find by its description, if that is complete."""
    return Program(function, repr(description) if system.portable else None)


@kept
def value_program(likelihood: AnyLikelihood) -> Program[Array]:
    """Compile `(working, floor, data) -> log-likelihood`."""
    return labelled(likelihood.value, likelihood.system, "value", likelihood)


@kept
def marginals_program(predictor: Predictor) -> Program[Marginals]:
    """Compile `(values, floors, times) -> marginals`."""
    return labelled(predictor.marginals, predictor.system, "marginals", predictor)


@kept
def paths_program(system: System) -> Program[Array]:
    """Compile exact outputs for individuals, from their parameters at each of their times.

    In a model with counts, the outputs are followed by their sizes.
    """

    def path(p: Array, times: Array, course: Array) -> Array:
        x = states(system, p[0], times, course)[:, 0]
        wanted = [system.observe, system.sizes] if system.counts else [system.observe]
        return jnp.hstack([jax.vmap(f, (0, 0, 0, None))(times, x, p, course) for f in wanted])

    return labelled(jax.vmap(path, (0, 0, None)), system, "paths", system)


@kept
def evaluation_program(likelihood: AnyLikelihood) -> Program[Evaluation]:
    """Compile `(points, tempers, axes, data) -> evaluations` for a batch of lanes."""

    def one(u: Array, temper: Array, axes: Axes, data: Arranged) -> Evaluation:
        return likelihood.evaluate(lambda u: axes.working(u, jnp), u, axes.floor, data, temper)

    def batch(u: Array, temper: Array, axes: Axes, data: Arranged) -> Evaluation:
        return each(lambda u, temper: one(u, temper, axes, data), u, temper)

    return labelled(batch, likelihood.system, "evaluation", likelihood)
