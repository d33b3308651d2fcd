"""The distribution of the outputs of some individuals whose parameters are given."""

from __future__ import annotations

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array
from jaxtyping import Float, Int
from scipy import special

from nbrandparam._compiler import Program
from nbrandparam._frozen import frozen
from nbrandparam._runtime import double_precision
from nbrandparam.likelihood.blends import Scatter
from nbrandparam.likelihood.distribution import OutputDistribution
from nbrandparam.likelihood.exact.individual import Individual
from nbrandparam.likelihood.programs import kept, labelled

TIMES = 16  # Per call: one size, so one compilation.


@kept
def _program(individual: Individual) -> Program[tuple[Array, Array]]:
    outputs = jax.vmap(individual.outputs, (0, 0, None, None))
    return labelled(outputs, individual.system, "given", individual)


def mixture_of(
    individual: Individual,
    natural: Float[np.ndarray, " slots_and_inputs"],
    p: Float[np.ndarray, "draws parameters"],
    kinds: Int[np.ndarray, " draws"],
    times: np.ndarray,
    noisy: bool,
) -> OutputDistribution:
    """Mix the draws in equal shares. If `noisy`, linear noise widens each; any other is drawn."""
    layout, rng = individual.layout, np.random.default_rng(0)
    sds = np.append(natural, 0.0)[layout.table("spread")][kinds] * noisy
    for i, is_noise in zip(layout.random, layout.noise, strict=True):
        if is_noise and i in individual.latent:
            p[:, i] += sds[:, i] * special.ndtri((rng.permutation(len(p)) + 0.5) / len(p))
    distinct, back = np.unique(times, return_inverse=True)
    chunks = np.pad(distinct, (0, -len(distinct) % TIMES), mode="edge").reshape(-1, TIMES)
    noise, course = sds[:, list(individual.noises)] ** 2, layout.course(natural)
    found = [_program(individual)(p, noise, at, course) for at in chunks]
    mean, variance = (np.concatenate(part, axis=1)[:, back] for part in zip(*found, strict=True))
    variance, scatter = variance * noisy, None
    if noisy and not individual.plan.is_normal:
        with double_precision():
            shapes = np.asarray(individual.shapes(jnp.asarray(natural), jnp.asarray(times)))
        scatter = Scatter(individual.plan.laws, frozen(variance), frozen(shapes[kinds]))
    return OutputDistribution(
        frozen(times),
        individual.system.source.outputs,
        "normal",
        frozen(individual.plan.log, bool),
        frozen(np.full(len(p), 1 / len(p))),
        frozen(mean),
        frozen(variance[..., None] * np.eye(mean.shape[-1])),
        frozen(np.zeros_like(mean)),
        frozen(np.zeros_like(mean)),
        scatter,
    )
