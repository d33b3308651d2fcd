"""Decides where a member's nodes go: around its mode, or along the ridge of its posterior.

Most posteriors are nearly normal, and one normal at the mode covers them. Others are curved,
lopsided or have several modes. Those get a chain of narrow normals, whose centres are picked from
a trial sample and pulled onto the ridge. Each new chain's sample reaches farther than the last.
"""

from __future__ import annotations

from typing import NamedTuple

import numpy as np
from jaxtyping import Float, Int

from nbrandparam.likelihood.exact.reweighted import points
from nbrandparam.likelihood.exact.reweighted.modes import newton, pick
from nbrandparam.likelihood.exact.reweighted.posterior import Local, Posteriors

LINKS = 16  # The normals in a chain,
AT_MODES = 2  # of which so many stay at the modes, in case the rest have lost their way.
TEMPER = 0.5  # Centres are picked by this power of the posterior, to give its tails their share.


class Chain(NamedTuple):
    """Equally likely normals for each member. `root` times its transpose is the precision."""

    mean: Float[np.ndarray, "members links d"]
    root: Float[np.ndarray, "members links d d"]


class Sample(NamedTuple):
    """Points, and the log weights that turn a function's values there into its integral."""

    z: Float[np.ndarray, "members points d"]
    log_weight: Float[np.ndarray, "members points"]
    expected: Float[np.ndarray, "members points"]  # Each one's share, if the proposal were right.

    def misfit(self, heights: np.ndarray) -> Float[np.ndarray, " members"]:
        """Return the relative variance of what the proposal did not expect of the posterior."""
        shares = softmax(heights + self.log_weight)
        return shares.shape[1] * ((shares - self.expected) ** 2).sum(axis=1)


def _log_volume(root: np.ndarray) -> np.ndarray:
    return -np.log(np.diagonal(root, axis1=-2, axis2=-1)).sum(axis=-1)


def around_mode(modes: Local, shifts: np.ndarray, size: int, width: float) -> Sample:
    """Place points around each member's first mode. They integrate a normal posterior exactly."""
    root = np.linalg.cholesky(modes.precision[:, 0])
    step = newton(modes.precision[:, 0], modes.slope[:, 0])
    arrived = (step * modes.slope[:, 0]).sum(axis=1, keepdims=True) < 0.1
    centre = modes.z[:, 0] + step * arrived
    standard, log_share = points.normal_rule(shifts, size, width)
    log_weight = log_share + (standard**2).sum(axis=-1) / 2 + _log_volume(root)[:, None]
    return Sample(centre[:, None] + standard @ np.linalg.inv(root), log_weight, np.exp(log_share))


def along_chain(chain: Chain, shifts: np.ndarray, size: int, width: float) -> Sample:
    """Place as many points in each link, and weigh them by the density of the whole chain.

    With enough points, the weights are then adjusted as little as makes every link's own integral
    exact. Only the part of the posterior that no blend of the links matches is left to chance.
    """
    count, links, d = chain.mean.shape
    standard = width * points.scattered(shifts, size, ordered=True).reshape(count, links, -1, d)
    z = (chain.mean[:, :, None] + standard @ np.linalg.inv(chain.root)).reshape(count, size, d)
    squared = ((z[:, None] - chain.mean[:, :, None]) @ chain.root) ** 2 @ np.ones(d)
    volume = _log_volume(chain.root)[..., None]
    logs = points.log_density(squared / width**2, d) - volume - d * np.log(width)
    top = logs.max(axis=1)
    log_density = top + np.log(np.exp(logs - top[:, None]).mean(axis=1))
    normals = np.exp(-squared / 2 - volume - log_density[:, None])

    factor = np.ones((count, size))
    if size >= 8 * links:
        found = normals.mean(axis=2, keepdims=True)
        gaps = normals - found
        covariance = gaps @ gaps.mT / size + 0.01 * np.eye(links)
        factor = np.clip(1 + (np.linalg.solve(covariance, 1 - found).mT @ gaps)[:, 0], 0.2, 3)
    expected = normals.sum(axis=1) * factor
    return Sample(z, np.log(factor / size) - log_density, expected / expected.sum(1, keepdims=True))


def softmax(logs: np.ndarray) -> np.ndarray:
    """Return weights that add up to 1 along the last axis; equal ones if none has any."""
    logs = np.maximum(logs, -1e300)
    weights = np.exp(logs - logs.max(axis=-1, keepdims=True))
    return weights / weights.sum(axis=-1, keepdims=True)


def _quantiles(weights: np.ndarray, count: int) -> Int[np.ndarray, "members count"]:
    """Return the places at which evenly spaced shares of the weight are reached."""
    wanted = (np.arange(count) + 0.5) / count * weights.sum(axis=1, keepdims=True)
    return (weights.cumsum(axis=1)[:, None] < wanted[..., None]).sum(axis=-1)


def at_modes(modes: Local, shares: np.ndarray, links: int = LINKS) -> Chain:
    """Share links out among the modes. The light ones get more than their due."""
    own = pick(modes, _quantiles(np.where(shares > 0, shares**0.5 + 0.1, 0.0), links))
    return Chain(own.z, np.linalg.cholesky(own.precision))


def _axis(trial: Local, weights: np.ndarray) -> Float[np.ndarray, "members d"]:
    """Return the coordinate along which the curvature changes most, in the sample's sds.

    Width alone would mislead: a parameter of which the data say nothing is wide, but straight.
    """
    count, size, d = trial.z.shape
    gaps = trial.z - weights[:, None] @ trial.z
    usual = (weights[:, None] @ trial.precision.reshape(count, size, -1)).reshape(count, d, d)
    covariance = (gaps * weights[..., None]).swapaxes(1, 2) @ gaps + np.linalg.inv(usual) / 10
    white = np.linalg.inv(np.linalg.cholesky(covariance))
    unit = np.linalg.inv(np.linalg.cholesky(usual))[:, None]
    bends = (unit @ trial.precision @ unit.swapaxes(2, 3)).reshape(count, size, -1)
    change = white @ (gaps * weights[..., None]).swapaxes(1, 2) @ bends
    direction = np.linalg.eigh(change @ change.swapaxes(1, 2))[1][..., -1]
    return (direction[:, None] @ white)[:, 0]


def traced(
    posteriors: Posteriors, who: np.ndarray, trial: Local, log_weight: np.ndarray, guard: Chain
) -> Chain:
    """Lay a chain along the ridge that a trial sample shows. The `guard` is its last links."""
    weights = softmax(TEMPER * trial.height + log_weight)
    weights = softmax(np.log(np.minimum(weights, 3 / LINKS) + 1e-300))
    axis = _axis(trial, weights)
    order = (trial.z @ axis[..., None])[..., 0].argsort(axis=1)
    places = _quantiles(np.take_along_axis(weights, order, 1), LINKS - AT_MODES)
    centres = pick(trial, np.take_along_axis(order, places, 1))

    along = (axis[:, :, None] * axis[:, None])[:, None]
    for _ in range(2):
        step = newton(centres.precision + 1e4 * along, centres.slope)
        step /= np.maximum(np.linalg.norm(step, axis=-1, keepdims=True), 1)
        moved = posteriors.at(who, centres.z + step)
        better = moved.height > centres.height
        centres = Local(
            *(np.where(better.T, new.T, old.T).T for new, old in zip(moved, centres, strict=True))
        )

    gaps = np.abs(np.gradient((centres.z @ axis[..., None])[..., 0], axis=1))
    precision = centres.precision + along / (2 * gaps + 0.2)[..., None, None] ** 2
    own = Chain(centres.z, np.linalg.cholesky(precision))
    return Chain(*(np.concatenate(pair, axis=1) for pair in zip(own, guard, strict=True)))
