"""The density of an individual's measurements, given what the model predicts for it."""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import dataclass

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array
from jaxtyping import Bool

from nbrandparam.likelihood.exact.reweighted import densities
from nbrandparam.likelihood.exact.reweighted.densities import Density, Values, Weights
from nbrandparam.likelihood.laws import NORMAL, STUDENT

_DENSITIES: dict[str, type[Density]] = {
    NORMAL: densities.Normal,
    STUDENT: densities.Student,
    "Poisson": densities.Poisson,
    "NegativeBinomial": densities.NegativeBinomial,
    "Binomial": densities.Binomial,
}


@dataclass(frozen=True)
class Observation:
    """Each measured output's law. Values run along the first axis, row by row.

    `tails` holds the degrees of freedom of each output that has heavy tails.
    """

    laws: tuple[str, ...]
    censored: tuple[bool, ...]

    @property
    def heavy(self) -> list[int]:
        """The outputs that have heavy tails."""
        return [column for column, law in enumerate(self.laws) if law == STUDENT]

    @property
    def has_counts(self) -> bool:
        """Whether any output is a count."""
        return not self.continuous(len(self.laws)).all()

    def continuous(self, values: int) -> Bool[np.ndarray, " values"]:
        """Tell which of so many values are no counts."""
        return np.resize(np.isin(self.laws, [NORMAL, STUDENT]), values)

    def split(self, noise: Array) -> tuple[Array, Array]:
        """Divide a member's numbers for its noise into the variances and the `tails`."""
        end = len(noise) - len(self.heavy)
        return noise[:end], noise[end:]

    def _parts(
        self, mean: Array, variance: Array, tails: Array, values: Values
    ) -> Iterator[tuple[Density, tuple[Array, Array, Array, Values]]]:
        """Yield each output's density with its arguments; or just one, if they are all alike."""
        if len(set(self.laws)) == 1 and len(tails) <= 1:
            yield (
                _DENSITIES[self.laws[0]](any(self.censored)),
                (mean, variance, tails.sum(), values),
            )
            return
        for column, law in enumerate(self.laws):
            own = slice(column, None, len(self.laws))
            df = tails[self.heavy.index(column)] if law == STUDENT else jnp.zeros(())
            some = jax.tree.map(lambda a, own=own: a[own], values)
            yield _DENSITIES[law](self.censored[column]), (mean[own], variance[own], df, some)

    def log_density(self, mean: Array, variance: Array, tails: Array, values: Values) -> Array:
        """Return the log density, summed over the first axis, without its constant."""
        parts = self._parts(mean, variance, tails, values)
        return jnp.asarray(sum(density.log_density(*given) for density, given in parts))

    def weights(self, mean: Array, variance: Array, tails: Array, values: Values) -> Weights:
        """Return what each value says of its mean and of its variance."""
        found = [own.weights(*given) for own, given in self._parts(mean, variance, tails, values)]
        return Weights(*(jnp.stack(field, axis=1).ravel() for field in zip(*found, strict=True)))
