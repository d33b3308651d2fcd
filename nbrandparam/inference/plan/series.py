"""The information in one individual's time series.

Near its own parameters, an individual's model is nearly linear, so its values are jointly normal
and their information has a closed form. That is averaged over a sample of individuals, since one
with a fast absorption, say, is measured less well than the typical one. The variance is not taken
to tell anything of the typical values: a linearised model overstates that severalfold.
"""

from __future__ import annotations

from collections.abc import Mapping, Sequence

import numpy as np
from jaxtyping import Float
from scipy import special

from nbrandparam._errors import InputError
from nbrandparam.inference.plan.sample import STEP, Sample
from nbrandparam.likelihood.treatment import Steps
from nbrandparam.population.shifts import stretch

Matrices = Float[np.ndarray, "individuals values values"]
MOST_LOST = 0.1  # The share of a sample for which the model may have no value.


def count_variance(family: str, mean: np.ndarray, size: np.ndarray) -> np.ndarray:
    """Return the variance of a count."""
    if family == "Poisson":
        return mean
    return mean + mean**2 / size * (1 if family == "NegativeBinomial" else -1)


def usable(finite: np.ndarray) -> np.ndarray:
    """Return which of a sample have values, unless too many have none."""
    if finite.mean() < 1 - MOST_LOST:
        raise InputError(
            f"The model has no finite value for {1 - finite.mean():.0%} of this population at some "
            "of these times. rp.LogNormal keeps a parameter positive."
        )
    return finite


def _diagonal(values: np.ndarray) -> Matrices:
    return values[..., None] * np.eye(values.shape[-1])


class Series:
    """Takes the information of a sample at any times. `occasions` are its levels that change."""

    def __init__(self, sample: Sample, occasions: Mapping[str, Steps], free: np.ndarray) -> None:
        self.sample, self.occasions, self.free = sample, occasions, free
        layout, parts = sample.layout, sample.component.parts
        self.outputs = len(sample.system.source.outputs)
        scales = np.array([layout.scale(i) for i in range(len(parts))])
        self.stretch = stretch(sample.parameters, scales)
        self.located = [
            (i, part.location)
            for i, part in enumerate(parts)
            if part.location < layout.size and not part.noise
        ]
        # A constant, such as an exponent in a noise, may show only in the variance.
        self.constants = [(i, s) for i, s in self.located if i not in sample.own and free[s]]
        self._widenings: dict[tuple[int, float], np.ndarray] = {}

    def _covariance(self, values: np.ndarray) -> np.ndarray:
        sample = self.sample
        sds = np.sqrt(values[[sample.component.parts[i].spread for i in sample.own]])
        return sample.correlation(values, sample.own) * np.outer(sds, sds)

    def _scatter(self, values: np.ndarray, slopes: np.ndarray) -> np.ndarray:
        """Return the variance of each value about its own curve. Outputs are the last axis."""
        sample = self.sample
        variances = sample.values[[sample.component.parts[i].spread for i in sample.noises]]
        total = slopes[..., : self.outputs, sample.noises] ** 2 @ variances
        for o, family in sample.system.counts.items():
            total[..., o] += count_variance(family, values[..., o], values[..., self.outputs + o])
        return total

    def _widening(self, parameter: int, times: Sequence[float]) -> np.ndarray:
        """Return how the scatter grows with a parameter, (individuals, values)."""
        sample = self.sample
        if new := sorted({time for time in times if (parameter, time) not in self._widenings}):
            moved, step = (
                sample.parameters.copy(),
                1e-3 * abs(sample.parameters[0, parameter]) or 1e-6,
            )
            moved[:, parameter] += step
            there = self._scatter(*sample.solve(moved, np.array(new)))
            for time, seen, other in zip(new, sample.at(new), there, strict=True):
                self._widenings[parameter, time] = (other - self._scatter(*seen)) / step
        return np.hstack([self._widenings[parameter, time] for time in times])

    def _between(
        self, slopes: np.ndarray, times: np.ndarray
    ) -> tuple[Matrices, dict[int, Matrices]]:
        """Return the covariance that the parameters give, and how each slot changes it."""
        sample, changes = self.sample, {}
        scaled = slopes * self.stretch[:, None]
        own, here = scaled[..., sample.own], self._covariance(sample.values)
        total = own @ here @ own.mT
        slots = [sample.component.parts[i].spread for i in sample.own]
        for slot in (*slots, *(slot for *_, slot in sample.component.correlations)):
            if self.free[slot]:
                moved, step = sample.values.copy(), STEP * abs(sample.values[slot]) or STEP
                moved[slot] += step
                changes[slot] = own @ ((self._covariance(moved) - here) / step) @ own.mT
        for level, pairs in sample.layout.levels:
            for parameter, slot in pairs if level in self.occasions else ():
                which = np.array([self.occasions[level].at(time) for time in times])
                column = scaled[..., [parameter]]
                changes[slot] = column * column.mT * (which[:, None] == which)
                total += sample.values[slot] * changes[slot]
        return total, changes

    def information(self, times: Sequence[float]) -> Float[np.ndarray, "slots slots"]:
        """Return the information of one individual on the layout's working values."""
        sample, outputs, parts = self.sample, self.outputs, self.sample.component.parts
        seen = sample.at(times)
        slopes = np.hstack([own.slopes[:, :outputs] for own in seen])
        total, changes = self._between(slopes, np.repeat(times, outputs))
        row = np.repeat(np.arange(len(times)), outputs)
        for i in sample.noises:
            part, column = parts[i], slopes[..., [i]]
            shape, df = column * column.mT * (row[:, None] == row), sample.values[part.tails]
            worth = 1.0
            if part.tails >= 0:  # It tells as much as a somewhat wider normal would.
                shape, worth = shape * (df + 3) / (df + 1), (df / (df + 3)) ** 0.5
            total += sample.values[part.spread] * shape
            changes[part.spread] = worth * shape
        if sample.system.counts:
            total += _diagonal(
                np.hstack([self._scatter(own.values, 0 * own.slopes) for own in seen])
            )
        for i, slot in self.constants:
            if not slopes[..., i].any():
                changes[slot] = _diagonal(self._widening(i, times))

        kept = usable(np.isfinite(total).all(axis=(1, 2)) & np.isfinite(slopes).all(axis=(1, 2)))
        sds = np.sqrt(np.diagonal(total[kept], 0, 1, 2))
        sds = np.where(sds > 0, sds, np.inf)  # Such as a proportional noise on 0.
        outer = sds[:, :, None] * sds[:, None]
        inverse = np.linalg.inv(total[kept] / outer + 1e-10 * np.eye(len(row))) / outer

        found = np.zeros((sample.layout.size,) * 2)
        parameters, slots = np.array(self.located, int).reshape(-1, 2).T
        means = (slopes[..., parameters] * sample.moves[:, None, parameters, slots])[kept]
        found[np.ix_(slots, slots)] = (means.mT @ inverse @ means).mean(axis=0)
        if changes:
            turned = np.array([inverse @ np.nan_to_num(own[kept]) for own in changes.values()])
            traces = turned.reshape(len(turned), -1) @ turned.mT.reshape(len(turned), -1).T
            found[np.ix_([*changes], [*changes])] += traces / (2 * kept.sum())
        self._add_shapes(found)
        return found

    def _add_shapes(self, found: np.ndarray) -> None:
        """Add what a normal distribution cannot show: the tails of a noise, and skews."""
        values = self.sample.values
        for part in self.sample.component.parts:
            if part.skew < 0 and part.tails < 0:
                continue
            variance, own = values[part.spread], found[part.spread].copy()
            if part.skew >= 0:
                # A third moment is known as well as the cube of the share of variance that is seen.
                found[part.skew, part.skew] += (2 * own[part.spread] * variance**2) ** 1.5 / 6
                continue
            df = values[part.tails]
            of_variance = df / (2 * (df + 3) * variance**2)  # All three are for a single value.
            across = -1 / ((df + 1) * (df + 3) * variance)
            trigammas = special.polygamma(1, [df / 2, (df + 1) / 2])
            of_df = (trigammas[0] - trigammas[1]) / 4 - (df + 5) / (2 * df * (df + 1) * (df + 3))
            found[part.tails] = found[:, part.tails] = own * across / of_variance
            found[part.tails, part.tails] = own[part.spread] * of_df / of_variance
