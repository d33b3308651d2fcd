"""The likelihood of subjects who each get their own nodes, placed around their modes.

The gradient is the posterior mean of the slope at each node, while the nodes move with the mode.
That needs only first derivatives of the model, and is as accurate as the value; but it is not
exactly the value's slope.
"""

from __future__ import annotations

import functools
from collections.abc import Callable
from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array
from jax.flatten_util import ravel_pytree
from jaxtyping import Float, Int

from nbrandparam._arrays import Tensor, stored
from nbrandparam.likelihood.base import Evaluation, ToWorking
from nbrandparam.likelihood.exact.control import SlopeMoments, gradient_error
from nbrandparam.likelihood.exact.individual import Placement
from nbrandparam.likelihood.exact.modes import Mode, Search, find_modes, make_search
from nbrandparam.likelihood.exact.nodes import Nodes, grid_nodes, sampled_guide, sampled_nodes
from nbrandparam.likelihood.exact.subject import Conditional, Subject
from nbrandparam.likelihood.exact.sums import (
    NOTHING,
    LogSum,
    finite,
    kind_weights,
    mix_kinds,
    normalise,
    over_kinds,
)
from nbrandparam.likelihood.numerics import cholesky, each, product


class Adaptive(NamedTuple):
    """Subjects in blocks, and how to integrate them."""

    subjects: Subject  # With two more axes: (blocks, subjects).
    constant: Float[Tensor, ""]  # The log Jacobian of the noise's scale.
    search: Search
    nodes: Nodes
    guide: Nodes  # A coarser rule, by which the nodes are first moved to the posterior's moments
    moves: Int[Tensor, ""]  # so many times.


def make_adaptive(
    subjects: Subject, constant: float, d: int, level: int, wide: bool, sampled: bool
) -> Adaptive | None:
    """Join subjects with the rule of a level; None beyond the finest."""
    if sampled:
        nodes, guide, moves = sampled_nodes(d, level), sampled_guide(d, level), 2
    else:
        nodes, guide = grid_nodes(d, level), grid_nodes(d, max(level - 2, min(level, 1)))
        moves = 0 if level < 2 else 1 if level < 4 else 2
    if nodes is None or guide is None:
        return None
    search = make_search(d, wide, least_sd=1e-5 * 0.7**level)
    return Adaptive(subjects, np.array(constant), search, nodes, guide, np.array(moves))


class SubjectPosterior(NamedTuple):
    """One subject's posterior under one component, around its one or two modes."""

    form: Conditional
    placement: Placement
    subject: Subject
    least_sd: Tensor
    modes: tuple[Mode, Mode]

    @property
    def mode_count(self) -> Array:
        """The number of modes."""
        return 1 + (self.modes[1].height > NOTHING)

    def mode(self, which: Array) -> Mode:
        """Return one of the modes."""
        return jax.tree.map(lambda a, b: jnp.where(which == 0, a, b), *self.modes)

    def log_prior(self, which: Array, z: Float[Array, "nodes d"]) -> Array:
        """Return the log prior, times the share of each point that belongs to one mode."""
        first, second = (mode.height - mode.distance(z) / 2 for mode in self.modes)
        share = jax.nn.log_sigmoid(jnp.where(which == 0, first - second, second - first))
        return jnp.where(self.mode_count > 1, share, 0.0) - (z**2).sum(axis=-1) / 2

    def log_density(self, p: Array, noise: Array) -> Array:
        """Return the log density of the subject's values."""
        return self.form.fitted(p, noise, self.subject, self.least_sd).log

    def log_volume(self, which: Array, factor: Array) -> Array:
        """Return the log determinant of a frame's scale, by way of the mode's own."""
        mode = self.mode(which)
        relative = mode.root.T @ factor
        own = jnp.log(jnp.diagonal(mode.factor)).sum()
        return own + jnp.log(jnp.diagonal(cholesky(relative.T @ relative)[0])).sum()

    def frame(self, which: Array, nodes: Nodes, moves: Tensor) -> tuple[Array, Array]:
        """Return a centre and a scale for one mode, moved to the moments that `nodes` give."""
        mode = self.mode(which)
        d = len(mode.z)

        def move(_: Array, frame: tuple[Array, Array]) -> tuple[Array, Array]:
            centre, factor = frame

            def add_chunk(chunk: Array, total: LogSum) -> LogSum:
                x, log_weight = nodes.chunk(self.subject.number, chunk)
                z = centre + product(factor, x.T).T
                p = stored(jax.vmap(self.form.parameters, (None, 0))(self.placement, z))
                logs = jax.vmap(self.log_density, (0, None))(p, self.placement.noise)
                logs += self.log_prior(which, z)
                log, shares = normalise(logs + log_weight)
                powers = jnp.hstack([x, (x[:, :, None] * x[:, None]).reshape(-1, d * d)])
                return total.plus(LogSum(log, shares @ powers))

            moments = jax.lax.fori_loop(0, nodes.used, add_chunk, LogSum.empty(d + d * d)).average
            mean = moments[:d]
            cov = moments[d:].reshape(d, d) - jnp.outer(mean, mean)
            # A few nodes may carry all the weight, and must not collapse the frame.
            return centre + factor @ mean, factor @ cholesky(0.9 * cov + 0.1 * np.eye(d))[0]

        last = jnp.where(mode.gain < 1, mode.step, 0.0)
        return jax.lax.fori_loop(0, moves, move, (mode.z + last, mode.factor))


def _integrate(posterior: SubjectPosterior, data: Adaptive, derivatives: bool) -> LogSum:
    """Return the log-likelihood, and its gradient in the placement's numbers."""
    form, nodes = posterior.form, data.nodes
    numbers, unravel = ravel_pytree(posterior.placement)

    def value_and_slopes(p: Array, noise: Array) -> tuple[Array, tuple[Array, Array]]:
        if not derivatives:
            return posterior.log_density(p, noise), (jnp.zeros_like(p), jnp.zeros_like(noise))
        if form.complete and not form.curved:
            return jax.value_and_grad(posterior.log_density, (0, 1))(p, noise)
        # An output that has no value where it is not measured would spoil a reverse pass.
        both = jax.jacfwd(lambda *q: (posterior.log_density(*q),) * 2, (0, 1), has_aux=True)
        return both(p, noise)[::-1]

    def add_mode(which: Array, total: LogSum) -> LogSum:
        mode, (centre, factor) = (
            posterior.mode(which),
            posterior.frame(which, data.guide, data.moves),
        )
        volume = posterior.log_volume(which, factor)

        def add_chunk(chunk: Array, total: LogSum) -> LogSum:
            x, log_weight = nodes.chunk(posterior.subject.number, chunk)

            z = centre + stored(product(factor, x.T).T)

            def place(numbers: Array, z: Array) -> tuple[Array, Array, Array]:
                placement = unravel(numbers)
                p = jax.vmap(form.parameters, (None, 0))(placement, z)
                return stored(p), placement.noise, posterior.log_prior(which, z)

            (p, noise, prior), pull = jax.vjp(place, numbers, z)
            logs, slopes = stored(jax.vmap(value_and_slopes, (0, None))(p, noise))
            log, shares = normalise(logs + prior + log_weight)
            by_p, by_noise = (finite(slope * shares[:, None]) for slope in slopes)
            by_numbers, by_z = map(finite, pull((by_p, by_noise.sum(axis=0), shares)))
            own = by_z / jnp.maximum(shares, 1e-200)[:, None]
            moments = by_z.T @ jnp.hstack([jnp.ones((len(z), 1)), z - mode.z, own])
            return total.plus(LogSum(log + volume, jnp.append(by_numbers, finite(moments))))

        d = len(centre)
        empty = LogSum.empty(len(numbers) + d * (1 + 2 * d))
        log, sums = jax.lax.fori_loop(0, nodes.used, add_chunk, empty)
        mean, with_z, square = jnp.split(sums[len(numbers) :].reshape(d, -1), [1, 1 + d], axis=1)
        error = gradient_error(
            form, posterior.placement, mode, SlopeMoments(mean[:, 0], with_z, square)
        )
        return total.plus(LogSum(log, sums[: len(numbers)] - finite(error)))

    return jax.lax.fori_loop(0, posterior.mode_count, add_mode, LogSum.empty(len(numbers)))


def _information(
    form: Conditional, place: Callable[[Array], Placement], u: Array, mode: Mode
) -> tuple[Float[Array, "n n"], Float[Array, " values"]]:
    """Return Fisher's information in the model linearised at a mode, and each value's variance."""
    individual, placement = form.individual, place(u)

    def features(u: Array) -> tuple[Array, Array]:
        moved = place(u)
        q = form.arguments(moved._replace(factor=placement.factor), mode.z)
        return q, moved.factor @ moved.factor.T

    by_u, cov_slopes = jax.jacfwd(features)(u)
    deviations = individual.deviations(placement, mode.z)
    by_deviation = jax.jacfwd(individual.parameters, 1)(placement, deviations)
    design = mode.mean_slopes[:, : len(by_deviation)] @ by_deviation
    arms = design @ placement.factor
    taken = arms @ cholesky(np.eye(len(mode.z)) + arms.T @ arms)[1].T
    precision = np.eye(len(arms)) - taken @ taken.T

    means, noises = mode.mean_slopes @ by_u, mode.variance_slopes @ by_u
    seen = precision @ design
    spreads = jnp.einsum("ab,bcn->acn", design.T @ seen, cov_slopes)
    both = noises.T @ jnp.einsum("va,abn,vb->vn", seen, cov_slopes, seen)
    second = jnp.einsum("abn,bam->nm", spreads, spreads) + noises.T @ precision**2 @ noises
    variance = mode.variance + finite((arms**2).sum(axis=1) / mode.scale**2)
    return means.T @ precision @ means + (second + both + both.T) / 2, variance


def integrate_adaptively(
    form: Conditional, working: ToWorking, u: Float[Array, " n"], floor: Tensor, data: Adaptive
) -> Evaluation:
    """Return the log-likelihood. Its curvature is that of the model linearised at the modes."""
    individual, search = form.individual, data.search

    def one_kind(subject: Subject, kind: Array | int) -> tuple[LogSum, Array, Array]:
        def place(u: Array) -> Placement:
            values = jnp.append(working(u)[subject.slots], subject.inputs)
            return individual.placement(values, jnp.asarray(floor)[subject.slots], kind)

        modes = find_modes(form, place(u), subject, search)
        posterior = SubjectPosterior(form, place(u), subject, search.least_sd, modes)
        log, slopes = _integrate(posterior, data, derivatives=len(u) > 0)
        score = slopes @ jax.jacfwd(lambda u: ravel_pytree(place(u))[0])(u)
        information, variance = _information(form, place, u, modes[0])

        exact, size = (subject.used & (subject.side == 0)).ravel(), subject.size.ravel()
        # More values without noise than latent variables cannot all be met.
        noiseless = exact & (modes[0].variance < (search.least_sd * size) ** 2)
        possible = (noiseless.sum() <= len(modes[0].z)) & (modes[0].height > NOTHING)
        narrowest = jnp.where(exact & possible, jnp.sqrt(variance) / size, jnp.inf).min()
        return (
            LogSum(jnp.where(possible, log, NOTHING), finite(score)),
            finite(information),
            narrowest,
        )

    def one_subject(subject: Subject) -> Evaluation:
        layout = individual.layout
        parts, information, narrowest = over_kinds(functools.partial(one_kind, subject), layout)
        weights, slopes = (x[:, 0] for x in kind_weights(layout, working, u, subject.slots[None]))
        (log, score), shares = mix_kinds(parts, weights, slopes)
        curvature = jnp.tensordot(shares, information, 1)
        curvature += slopes.T @ (slopes / jnp.maximum(weights, 1e-3)[:, None])
        log = jnp.where(log > NOTHING / 2, log, -jnp.inf)
        own = [jnp.where(subject.weight > 0, x, 0.0) for x in (log, score, curvature)]
        return Evaluation(own[0], own[1], own[2], jnp.where(weights > 0, narrowest, jnp.inf).min())

    one_block = jax.vmap(one_subject)
    few = len(data.subjects.weight) == 1
    found = each(one_block, data.subjects) if few else jax.lax.map(one_block, data.subjects)
    value, gradient, curvature = (x.sum(axis=(0, 1)) for x in found[:3])
    return Evaluation(value + data.constant, gradient, curvature, found.narrowest.min())
