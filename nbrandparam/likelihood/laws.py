"""The ways in which a measurement can scatter around an individual's true value.

Each is a *law*: normal noise, Student's t, or one of the families of counts. A count is described
by its mean and a *size*, which is the negative binomial's own or the binomial's number of trials.
"""

from __future__ import annotations

import jax.numpy as jnp
import numpy as np
from jax import Array
from scipy import special

from nbrandparam.likelihood.numerics import TINY

NORMAL, STUDENT = "normal", "Student"
SURE = 1e-15  # A probability stays this far below 1, so that its log odds are finite.
SLACK = 1e-6  # A solver's error may take a mean this far beyond what is possible.


def count_moments(family: str, mean: Array, size: Array) -> tuple[Array, Array]:
    """Return a count's mean, brought within what is possible, and its variance."""
    mean = jnp.where(mean < 0, 0.0, mean)
    if family == "Poisson":
        return mean, mean
    if family == "NegativeBinomial":
        return mean, mean + mean**2 / size
    mean = jnp.where(mean > size, size, mean)
    return mean, mean * (1 - mean / jnp.maximum(size, 1))


def linked_count(family: str, mean: Array, size: Array) -> tuple[Array, Array]:
    """Return a count's log mean, or a binomial's log odds; and its size.

    On that scale a prediction can be moved along its slopes without leaving what is possible.
    """
    if family != "Binomial":
        return jnp.log(jnp.where(mean < TINY, TINY, mean)), jnp.where(size > 0, size, jnp.nan)
    p = mean / jnp.maximum(size, 1)
    p = jnp.where(p < TINY, TINY, jnp.where(p > 1 - SURE, 1 - SURE, p))
    return jnp.log(p) - jnp.log1p(-p), size


def count_cdf(family: str, y: np.ndarray, mean: np.ndarray, size: np.ndarray) -> np.ndarray:
    """Return the probability that a count is at most `y`."""
    most = np.floor(y)
    with np.errstate(all="ignore"):
        above = np.clip(most, 0, 1e15) + 1
        if family == "Poisson":
            found = special.gammaincc(above, mean)
        elif family == "NegativeBinomial":
            found = special.betainc(size, above, size / (size + mean))
        else:
            failing = 1 - mean / np.maximum(size, 1)
            found = np.where(most < size, special.betainc(size - above + 1, above, failing), 1.0)
    return np.where(most < 0, 0.0, np.where(np.isnan(y + mean), np.nan, found))


def draw_counts(
    family: str, mean: np.ndarray, size: np.ndarray, rng: np.random.Generator
) -> np.ndarray:
    """Draw counts; NaN where their mean or size is impossible."""
    if family == "Binomial":
        whole = (size == np.round(size)) & (size >= 0)
        possible = whole & (mean > -SLACK) & (mean < size + SLACK) & (size < 1e15)
        trials, mean = np.where(possible, size, 0), np.where(possible, mean, 0.0)
        found = rng.binomial(trials.astype(np.int64), (mean / np.maximum(trials, 1)).clip(0, 1))
    else:
        possible = (mean > -SLACK) & (mean < 1e15) & (size > 0)
        mean, size = np.where(possible, mean, 0.0).clip(0), np.where(possible, size, 1.0)
        found = rng.poisson(rng.gamma(size, mean / size) if family != "Poisson" else mean)
    return np.where(possible, found, np.nan)
