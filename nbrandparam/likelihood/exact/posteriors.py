"""Each subject's posterior as weighted points, by importance sampling around its modes."""

from __future__ import annotations

from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array
from jaxtyping import Float

from nbrandparam._compiler import Program
from nbrandparam.likelihood.exact.adaptive import SubjectPosterior
from nbrandparam.likelihood.exact.modes import Search, find_modes
from nbrandparam.likelihood.exact.nodes import Nodes, t_points
from nbrandparam.likelihood.exact.subject import Conditional, Subject
from nbrandparam.likelihood.exact.sums import over_kinds
from nbrandparam.likelihood.programs import kept, labelled

POINTS = 2048


class Weighted(NamedTuple):
    """One subject's posterior, by component. Each has points around two modes."""

    mode: Float[Array, "kinds parameters"]
    points: Float[Array, "kinds 2 points parameters"]
    log_weight: Float[Array, "kinds 2 points"]
    standard: Float[Array, "kinds d"]  # The mode's deviations, in the component's sds.


def posterior_nodes(d: int) -> Nodes:
    """Return the points, as a rule of one chunk."""
    points, log_weight = t_points(d, POINTS)
    return Nodes(np.array(1), points[None], log_weight[None], np.array(0))


@kept
def posterior_program(form: Conditional) -> Program[Weighted]:
    """Compile `(working, floor, subject, search, nodes) -> points`."""
    individual = form.individual

    def sample(
        working: Array, floor: Array, subject: Subject, search: Search, nodes: Nodes
    ) -> Weighted:
        values = jnp.append(working[subject.slots], subject.inputs)

        def one_kind(kind: Array | int) -> Weighted:
            placement = individual.placement(values, floor[subject.slots], kind)
            modes = find_modes(form, placement, subject, search)
            posterior = SubjectPosterior(form, placement, subject, search.least_sd, modes)
            share = jnp.log(individual.layout.weights(values, jnp)[kind])

            def around(which: Array) -> tuple[Array, Array]:
                centre, factor = posterior.frame(which, nodes, np.array(3))
                z = centre + nodes.points[0] @ factor.T
                p = jax.vmap(form.parameters, (None, 0))(placement, z)
                logs = jax.vmap(posterior.log_density, (0, None))(p, placement.noise)
                logs += posterior.log_prior(which, z) + nodes.log_weight[0] + share
                logs += posterior.log_volume(which, factor)
                return p, jnp.where(which < posterior.mode_count, logs, -jnp.inf)

            z, sd = modes[0].z, jnp.sqrt((placement.factor**2).sum(axis=1))
            standard = individual.deviations(placement, z) / sd
            points, logs = jax.lax.map(around, jnp.arange(2))
            return Weighted(form.parameters(placement, z), points, logs, standard)

        return over_kinds(one_kind, individual.layout)

    return labelled(sample, individual.system, "posterior", form)
