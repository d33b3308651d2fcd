"""Each member's posterior under one population, as a function that runs the model."""

from __future__ import annotations

from collections.abc import Callable
from typing import Any, NamedTuple, TypeAlias, TypeVar

import jax
import numpy as np
from jaxtyping import Float, Int

from nbrandparam._runtime import on_cpu
from nbrandparam._threads import side_by_side
from nbrandparam.likelihood.exact.reweighted.curves import (
    Evidence,
    Prediction,
    curves_program,
)
from nbrandparam.likelihood.exact.reweighted.members import (
    SECANT,
    Numbers,
    bent,
    from_scale,
    to_scale,
)
from nbrandparam.likelihood.exact.reweighted.study import Study
from nbrandparam.likelihood.exact.reweighted.sum import widened
from nbrandparam.population.shifts import stretch

R = TypeVar("R")
Solved: TypeAlias = "tuple[Evidence[np.ndarray], Prediction[np.ndarray]]"


def batch_size(study: Study) -> int:
    """Return how many individuals are solved in one call. A search leaves most of a batch idle."""
    cheap = study.members.space.system.solver is None and study.subjects.size.size <= 10_000
    return (256 if cheap else 128) if on_cpu() else 16_384


class Local(NamedTuple):
    """The log posterior at some points z, with its slope and a positive curvature there."""

    z: Float[np.ndarray, "*points d"]
    x: Float[np.ndarray, "*points moving"]
    height: Float[np.ndarray, "*points"]  # Minus infinity where the model fails.
    slope: Float[np.ndarray, "*points d"]
    precision: Float[np.ndarray, "*points d d"]
    gradient: Float[np.ndarray, "*points moving"]  # Of the values' log density alone, in x,
    information: Float[np.ndarray, "*points moving moving"]  # as is this.


class Posteriors:
    """The members under the population of some `working` values, with variances of `blur` added.

    Methods take `who`, some members' numbers, and for each of them several points.
    """

    def __init__(self, study: Study, working: np.ndarray, blur: np.ndarray | None = None) -> None:
        members = study.members
        self.study, self.d = study, len(members.random)
        self.numbers = Numbers.of(members.packed(working), len(members.moving))
        self.blur = np.zeros(self.numbers.variance.shape) if blur is None else blur
        self.scale, self.parameters = members.scale(working), members.parameters(working)
        self.everyone = np.arange(len(self.scale))
        with np.errstate(all="ignore"):
            self.centre = to_scale(self.numbers.centre, self.scale, np)
        sd, correlation = widened(self.numbers, self.blur, np)
        self.factor = (sd[..., None] * np.linalg.cholesky(correlation))[..., members.random]

    def bent(self, who: Int[np.ndarray, " n"], z: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """Return the standardised variables for some z, and their slopes."""
        members = self.study.members
        if not members.shapes:
            return z, np.ones_like(z)
        skew, shape = (a[who][:, None, members.random] for a in (self.numbers.skew, members.shape))
        low, high = (bent(z + h, skew, shape, members.shapes, np) for h in (-SECANT, SECANT))
        return (low + high) / 2, (high - low) / (2 * SECANT)

    def _run(self, who: np.ndarray, x: np.ndarray, keep: Callable[[Solved], R]) -> R:
        """Run the model in batches, and join what is to `keep` of each."""
        study, (count, each, moving) = self.study, x.shape
        batch = batch_size(study)
        taken = np.minimum(np.arange(-(-count * each // batch) * batch), count * each - 1)
        owner = np.repeat(who, each)[taken]
        scale, p = self.scale[owner], self.parameters[owner]
        with np.errstate(all="ignore"):
            own = from_scale(x.reshape(-1, moving)[taken], scale, np)
            slope = stretch(own, scale)
        p[:, list(study.curves.moving)] = own
        noise = self.numbers.noise[owner]

        def arguments(start: int) -> tuple[object, ...]:
            part = slice(start, start + batch)
            return p[part], slope[part], noise[part], study.subjects_of(owner[part])

        def joined(*parts: np.ndarray) -> np.ndarray:
            whole = np.concatenate(parts) if len(parts) > 1 else parts[0]
            return whole[: count * each].reshape(count, each, *whole.shape[1:])

        program: Callable[..., Any] = curves_program(study.curves).ready(*arguments(0))
        found = side_by_side(lambda i: keep(program(*arguments(i))), range(0, len(taken), batch))
        return jax.tree.map(joined, *found)

    def solve(self, who: Int[np.ndarray, " n"], x: np.ndarray) -> Solved:
        """Run the model. The results have the first two axes of `x`."""
        return self._run(who, x, lambda solved: solved)

    def evidence(self, who: Int[np.ndarray, " n"], x: np.ndarray) -> Evidence[np.ndarray]:
        """Like `solve`, without the predictions, which are far larger."""
        return self._run(who, x, lambda solved: solved[0])

    def x(self, who: Int[np.ndarray, " n"], z: np.ndarray) -> np.ndarray:
        """Return the moving parameters, on their scales, at some points (members, points, d)."""
        return self._scaled(who, self.bent(who, z)[0])

    def _scaled(self, who: np.ndarray, standard: np.ndarray) -> np.ndarray:
        return self.centre[who, None] + standard @ self.factor[who].mT

    def at(
        self, who: Int[np.ndarray, " n"], z: np.ndarray, found: Evidence[np.ndarray] | None = None
    ) -> Local:
        """Return the posterior at some points. The model runs unless its evidence is `found`."""
        standard, steepness = self.bent(who, z)
        x, factor = self._scaled(who, standard), self.factor[who]
        log, gradient, information = found or self.evidence(who, x)
        with np.errstate(all="ignore"):
            sound = np.isfinite(log + gradient.sum(axis=-1) + information.sum(axis=(-2, -1)))
        gradient = np.where(sound[..., None], gradient, 0.0)
        information = np.where(sound[..., None, None], information, 0.0)
        inner = factor[:, None].swapaxes(2, 3) @ information @ factor[:, None]
        precision = inner * steepness[..., None] * steepness[..., None, :]
        # Rounding must not take away more than the prior gives, however steep the model is.
        precision += np.eye(self.d) * (1 + 1e-13 * precision)
        height = np.where(sound, log - (z**2).sum(axis=-1) / 2, -np.inf)
        slope = (gradient @ factor) * steepness - z
        return Local(z, x, height, slope, precision, gradient, information)
