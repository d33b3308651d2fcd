"""The predicted distribution of a model's outputs, in NumPy so that plots compile nothing."""

from __future__ import annotations

import dataclasses
import functools
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass

import jax
import numpy as np
from jax import Array
from jaxtyping import Bool, Float
from numpy.typing import ArrayLike
from scipy import special

from nbrandparam._compiler import Program
from nbrandparam._errors import InputError
from nbrandparam._frozen import frozen
from nbrandparam.likelihood import gamma
from nbrandparam.likelihood.base import Predictor
from nbrandparam.likelihood.blends import Blend, Scatter, blends_of
from nbrandparam.likelihood.programs import marginals_program
from nbrandparam.likelihood.space import Space
from nbrandparam.likelihood.surrogate.density import Moments, log_density
from nbrandparam.likelihood.treatment import Condition

MANY_PIECES = 100
CHUNK = 64  # Times per call: one size, so one compilation.


@dataclass(frozen=True, eq=False)
class OutputDistribution:
    """A mixture of gamma or normal pieces. Their moments are of the logarithm where `log`.

    Counts and heavy-tailed noise are described by the `scatter`.
    """

    times: Float[np.ndarray, " times"]
    outputs: tuple[str, ...]
    density: str
    log: Bool[np.ndarray, " outputs"]
    weights: Float[np.ndarray, " pieces"]
    means: Float[np.ndarray, "pieces times outputs"]
    covs: Float[np.ndarray, "pieces times outputs outputs"]
    skews: Float[np.ndarray, "pieces times outputs"]
    lost: Float[np.ndarray, "pieces times outputs"]
    scatter: Scatter | None = None

    @functools.cached_property
    def _blends(self) -> dict[int, Blend]:
        if self.scatter is None:
            return {}
        variances = np.diagonal(self.covs, axis1=-2, axis2=-1)
        return blends_of(self.scatter, self.weights, self.means, variances)

    @functools.cached_property
    def sd_and_skew(self) -> tuple[np.ndarray, np.ndarray]:
        """The components' sd, and the skewness that their densities have."""
        sd = np.sqrt(np.diagonal(self.covs, axis1=-2, axis2=-1).clip(0))
        return sd, gamma.limit_skew(self.skews, np) * (self.density == "gamma")

    @functools.cached_property
    def _moments(self) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        (sd, shape), mean, cov = self.sd_and_skew, self.means, self.covs
        with np.errstate(all="ignore"):
            third = self.skews * sd**3
            if self.scatter:
                more, third = self.scatter.beyond_normal(mean, self.log)
                cov = cov + np.where(np.eye(len(self.log)), more[..., None], 0.0)
                sd = np.sqrt(np.diagonal(cov, axis1=-2, axis2=-1).clip(0))
            if (log := self.log).any():
                m1, m2, m3 = (
                    gamma.exponential_moment(k, mean, sd**2, shape, np) for k in (1, 2, 3)
                )
                mean, slope = np.where(log, m1, mean), np.where(log, m1, 1.0)
                third = np.where(log, m3 - 3 * m1 * m2 + 2 * m1**3, third)
                sd = np.where(log & (sd > 0), np.sqrt((m2 - m1**2).clip(0)), sd)
                # Between outputs this is the relation that holds for jointly normal logarithms.
                cov = np.where(log[:, None] & log, np.expm1(cov), cov)
                cov = cov * slope[..., None] * slope[..., None, :]
                cov = np.where(np.eye(len(log)), sd[..., None] ** 2, cov)
            average = functools.partial(np.tensordot, self.weights, axes=1)
            centre = mean[0] + average(mean - mean[0])
            away = mean - centre
            cov = average(cov + away[..., None] * away[..., None, :])
            variance = np.diagonal(cov, axis1=-2, axis2=-1)
            third = average(third + 3 * away * sd**2 + away**3)
            skew = np.where(variance > 0, third / variance**1.5, 0.0)
        return frozen(centre), frozen(cov), frozen(skew)

    @property
    def mean(self) -> np.ndarray:
        """The means, (times, outputs)."""
        return self._moments[0]

    @property
    def cov(self) -> np.ndarray:
        """The covariance between outputs, (times, outputs, outputs)."""
        return self._moments[1]

    @property
    def sd(self) -> np.ndarray:
        """The standard deviations, (times, outputs)."""
        return frozen(np.sqrt(np.diagonal(self.cov, axis1=-2, axis2=-1).clip(0)))

    @property
    def skew(self) -> np.ndarray:
        """The skewness, (times, outputs), whether or not the density uses it."""
        return self._moments[2]

    def _mixed(self, y: np.ndarray, function: Callable[..., np.ndarray]) -> np.ndarray:
        """Average `function(x, sd, skew)` over components; `y` is (..., times, outputs)."""
        total = np.zeros(np.broadcast_shapes(y.shape, self.means.shape[1:]))
        y, block = y[..., None, :, :], max(1, 1_000_000 // max(total.size, 1))
        for first in range(0, len(self.weights), block):
            weight, mean, sd, skew = (
                array[first : first + block]
                for array in (self.weights, self.means, *self.sd_and_skew)
            )
            with np.errstate(all="ignore"):
                x = np.where(sd == 0, np.where(y >= mean, np.inf, -np.inf), (y - mean) / sd)
                x = np.where(np.isnan(y), np.nan, x.clip(-1e9, 1e9))
                total += (weight[:, None, None] * function(x, sd, skew)).sum(axis=-3)
        return total

    def scaled(self, y: np.ndarray) -> np.ndarray:
        """Put values on the scale of the pieces."""
        with np.errstate(divide="ignore"):
            return np.where(self.log, np.log(y.clip(0)), y)

    def cdf(self, y: Float[np.ndarray, "*batch #times #outputs"]) -> np.ndarray:
        """Return P(output <= y), each value at its own time and output."""
        y = self.scaled(y)
        found = self._mixed(y, lambda x, _, skew: gamma.cdf(x, skew))
        for o, blend in self._blends.items():
            found[..., o] = blend.cdf(np.broadcast_to(y, found.shape)[..., o])
        return found.clip(0, 1)

    def pdf(self, y: np.ndarray) -> np.ndarray:
        """Return the marginal densities, with the shape of `y` followed by (times, outputs)."""
        at = y[..., None, None]
        density = self._mixed(
            self.scaled(at), lambda x, sd, skew: np.where(sd > 0, gamma.pdf(x, skew) / sd, 0.0)
        )
        for o, blend in self._blends.items():
            density[..., o] = blend.pdf(np.broadcast_to(self.scaled(at), density.shape)[..., o])
        return density / np.where(self.log & (at > 0), at, 1.0)

    def quantile(self, q: ArrayLike) -> np.ndarray:
        """Return quantiles, with the shape of `q` followed by (times, outputs)."""
        wanted = np.asarray(q, float)[..., None, None]
        found = self._scaled_quantile(wanted)
        for o, blend in self._blends.items():
            found[..., o] = blend.quantile(wanted[..., 0])
        return np.where(self.log, np.exp(np.where(self.log, found, 0.0)), found)

    def _scaled_quantile(self, wanted: np.ndarray) -> np.ndarray:
        (sd, skew), z = self.sd_and_skew, special.ndtri(wanted)[..., None, :, :]
        inside = ((wanted > 0) & (wanted < 1)).all()
        if len(self.weights) >= MANY_PIECES and not skew.any() and inside:
            return self._normal_quantile(wanted)
        each = self.means + sd * np.where(sd > 0, gamma.quantile(z, skew), 0.0)
        low, high = each.min(axis=-3), each.max(axis=-3)
        if len(self.weights) > 1:  # A mixture's quantile lies between its components'.
            ends = np.where(wanted == 0, low, high)
            with np.errstate(invalid="ignore"):
                for _ in range(45):
                    middle = (low + high) / 2
                    below = self._mixed(middle, lambda x, _, s: gamma.cdf(x, s)) < wanted
                    low, high = np.where(below, middle, low), np.where(below, high, middle)
            high = np.where((wanted == 0) | (wanted == 1), ends, high)
        return high

    def _normal_quantile(self, wanted: np.ndarray) -> np.ndarray:
        """Start from the quantiles of a few points per piece, and finish by Newton's method."""
        sd, ladder = self.sd_and_skew[0], special.ndtri((np.arange(3) + 0.5) / 3) * 1.27
        points = (self.means + ladder[:, None, None, None] * sd).reshape(-1, *sd.shape[1:])
        weights = np.tile(self.weights, 3)
        y = np.quantile(points, wanted[..., 0, 0], axis=0, weights=weights, method="inverted_cdf")
        low, high = (self.means - 9 * sd).min(axis=0), (self.means + 9 * sd).max(axis=0)
        settled = np.broadcast_to((sd == 0).all(axis=0) | np.isnan(low), y.shape)
        for _ in range(50):
            miss = self._mixed(y, lambda x, *_: special.ndtr(x)) - wanted
            settled = settled | (np.abs(miss) < 1e-5 * np.minimum(wanted, 1 - wanted))
            if settled.all():
                break
            low, high = np.where(miss < 0, y, low), np.where(miss < 0, high, y)
            slope = self._mixed(
                y, lambda x, sd, _: np.exp(-x * x / 2) / np.where(sd > 0, sd, np.inf)
            )
            with np.errstate(all="ignore"):
                newton = y - miss * np.sqrt(2 * np.pi) / slope
            following = np.where((low < newton) & (newton < high), newton, (low + high) / 2)
            y = np.where(settled, y, following)
        return np.where(np.isnan(low), np.nan, y)

    def joint_pdf(self, values: Mapping[str, np.ndarray]) -> np.ndarray:
        """Return some outputs' joint density, with the shape of the values followed by (times,)."""
        o = [self.outputs.index(name) for name in values]
        if special_ones := [self.outputs[i] for i in o if i in self._blends]:
            raise InputError(
                f"A joint density needs normal noise, which {special_ones[0]!r} does not have. Use "
                "pdf() for each output, or rp.simulate."
            )
        arrays = np.broadcast_arrays(*values.values())
        y, log = np.stack(arrays).reshape(len(o), -1), self.log[o, None]
        safe = np.where(log & (y > 0), y, 1.0)
        moments = (self.means[..., o], self.covs[..., o, :][..., o], self.sd_and_skew[1][..., o])
        logs = np.asarray(_joint_program()(moments, np.where(log, np.log(safe), y)))
        density = np.tensordot(self.weights, np.exp(logs), 1) / safe.prod(axis=0)
        return (density * ~(log & (y <= 0)).any(axis=0)).T.reshape(*arrays[0].shape, -1)

    @property
    def warnings(self) -> tuple[str, ...]:
        """What to know before relying on this result."""
        found = []
        heavy = np.abs(self.skews) * (self.weights > 0.1)[:, None, None]
        if self.density == "gamma" and heavy.max() > gamma.EXACT_SKEW:
            k, t, o = np.unravel_index(heavy.argmax(), heavy.shape)
            found.append(
                f"The skewness of {self.outputs[o]} reaches {self.skews[k, t, o]:.2g} at time "
                f"{self.times[t]:g}. Beyond 2 the gamma density is unbounded, so it is limited to "
                "1.99 there. scale='log' or split= may describe it better."
            )
        if lost := np.tensordot(self.weights, self.lost, 1).max():
            found.append(
                f"The model fails at quadrature nodes that carry {100 * lost:.2g}% of the weight; "
                "they are left out. rp.LogNormal keeps a parameter positive."
            )
        return tuple(found)

    def at(self, index: np.ndarray) -> OutputDistribution:
        """Keep some of the times."""
        moments = (array[:, index] for array in (self.means, self.covs, self.skews, self.lost))
        scatter = self.scatter and Scatter(
            self.scatter.laws, self.scatter.own[:, index], self.scatter.shape[:, index]
        )
        given = self.times[index], self.outputs, self.density, self.log, self.weights
        means, covs, skews, lost = moments
        return OutputDistribution(*given, means, covs, skews, lost, scatter)


def pooled(parts: Sequence[OutputDistribution]) -> OutputDistribution:
    """Mix distributions at the same times in equal shares."""
    scatter = None
    if every := [part.scatter for part in parts if part.scatter]:
        own, shape = (np.concatenate([one[field] for one in every]) for field in (1, 2))
        scatter = Scatter(every[0].laws, own, shape)
    return dataclasses.replace(
        parts[0],
        scatter=scatter,
        weights=np.concatenate([part.weights for part in parts]) / len(parts),
        means=np.concatenate([part.means for part in parts]),
        covs=np.concatenate([part.covs for part in parts]),
        skews=np.concatenate([part.skews for part in parts]),
        lost=np.concatenate([part.lost for part in parts]),
    )


@functools.cache
def _joint_program() -> Program[Array]:
    def one(moments: tuple[Array, Array, Array], y: Array) -> Array:
        return log_density(Moments(*moments), y, np.ones(len(y), bool), np.zeros(len(y)), True, 0)

    return Program(jax.vmap(jax.vmap(one, (0, None)), (0, None)), "joint density")


def predict(
    predictor: Predictor,
    density: str,
    space: Space,
    natural: np.ndarray,
    times: np.ndarray,
    condition: Condition,
    places: np.ndarray | None = None,
) -> OutputDistribution:
    """Propagate values to any times. Where the model fails, the moments are NaN.

    A predictor with a layout of its own needs the `places` of its slots in the space's.
    """
    layout = space.layout
    values = layout.applied(space.gathered(space.to_working(natural), condition))
    predictor = predictor.with_system(space.system_for([condition]))
    floors = space.gathered(np.asarray(space.axes.floor), condition)[: layout.size]
    if places is not None:
        own, floors = (np.where(places >= 0, x[places], 0.0) for x in (values, floors))
        inputs = values[layout.size :][: len(layout.inputs)]
        values = np.concatenate([own, inputs, layout.course(values)])
    distinct, back = np.unique(times, return_inverse=True)
    size = CHUNK if predictor.count < MANY_PIECES else CHUNK // 4
    padded = np.pad(distinct, (0, -len(distinct) % size), mode="edge").reshape(-1, size)
    weights, *parts = zip(
        *(marginals_program(predictor)(values, floors, chunk) for chunk in padded), strict=True
    )
    means, covs, skews, lost, *scatter = (
        frozen(np.concatenate(part, axis=1)[:, back]) for part in parts if part[0] is not None
    )
    return OutputDistribution(
        frozen(times),
        predictor.system.source.outputs,
        density,
        frozen(predictor.log, bool),
        frozen(weights[0]),
        means,
        covs,
        skews,
        lost,
        Scatter(predictor.laws, *scatter) if scatter else None,
    )
