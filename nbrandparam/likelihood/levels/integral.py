"""Integrates a likelihood over the random shifts of nested levels.

A batch's log-likelihood, as a function of its shift, is a sum over individuals that has been
smoothed by their own spread. So it is nearly a quadratic. It is probed at two points along each
axis of the shift's posterior, and the quadratic through those slopes stands in for it. With
quadratics the integrals are normal ones, done level by level: up the tree for the value, and down
again for the posteriors. The probes then move to those posteriors, until they stay.

That end is the best normal approximation of the posterior (Opper and Archambeau, 2009). Its value
is exact for a linear model, and its slope is the posterior mean of the batches' slopes. The cost is
linear in the batches. Everything here takes `xp`, which is NumPy or its JAX twin.
"""

from __future__ import annotations

from collections.abc import Callable
from types import ModuleType
from typing import Generic, NamedTuple

import numpy as np

from nbrandparam._arrays import TensorT
from nbrandparam.population.shifts import shifted, stretch

MOST_PASSES = 14
SETTLED, ROUGHLY_SETTLED = 0.01, 0.3  # Changes of the posteriors, in their own sds and variances.
NEAR = 1.0  # Beyond so many sds, a move is steered by Fisher's information alone.
FARTHEST = 2.0  # One move, in sds of the shifts themselves.
FLATTEST = 0.2  # The share of a posterior's expected precision that the probes must leave it.
LEAST_PROBE = 1e-4  # Of the variance that a batch's data would leave. At 0 there would be no slope.


class Tier(NamedTuple, Generic[TensorT]):
    """One level. Its indices are of quantities, or one past the last for a 0."""

    parent: TensorT  # By unit: its number in the next coarser level.
    variance: TensorT  # By unit and shift.
    correlation: TensorT  # By unit and pair of shifts.


class Tree(NamedTuple, Generic[TensorT]):
    """The levels, the finest first, and how a batch gets working values of its own."""

    tiers: tuple[Tier[TensorT], ...]
    inner: TensorT  # By quantity: the one that a batch sees in its place.
    located: TensorT  # By shift and quantity: 1 for the typical values that it moves.
    scale: TensorT  # By quantity.
    least: TensorT  # By quantity: what keeps a variance just above 0.


class ByBatch(NamedTuple, Generic[TensorT]):
    """The log-likelihood of each batch under each of several sets of working values."""

    value: TensorT  # (sets, batches)
    gradient: TensorT  # (sets, batches, quantities)
    information: TensorT  # (batches, quantities, quantities), of any of the sets.
    narrowest: TensorT


class Belief(NamedTuple, Generic[TensorT]):
    """Each unit's normal posterior of its whole shift, which includes those of coarser levels."""

    mean: TensorT
    covariance: TensorT


class Sites(NamedTuple, Generic[TensorT]):
    """Each unit's log-likelihood of a shift s, as `pull @ s - s @ precision @ s / 2`."""

    pull: TensorT
    precision: TensorT


class Pass(NamedTuple, Generic[TensorT]):
    """What one round of probes gives."""

    value: TensorT
    gradient: TensorT  # In the working values.
    sites: Sites[TensorT]
    belief: Belief[TensorT]  # Where the next probes go.
    change: TensorT  # How far that is from these, as for `SETTLED`.
    found: ByBatch[TensorT]


def root(matrix: TensorT, xp: ModuleType) -> TensorT:
    """Return the lower Cholesky factors of some small matrices; NaN where there is none."""
    size, columns = matrix.shape[-1], []
    for j in range(size):
        column = matrix[..., j] * (np.arange(size) >= j) / xp.sqrt(matrix[..., j, j, None])
        matrix = matrix - column[..., None] * column[..., None, :]
        columns.append(column)
    return xp.stack(columns, axis=-1)


def _inverse(lower: TensorT, xp: ModuleType) -> TensorT:
    """Invert some lower triangular matrices."""
    rows: list[TensorT] = []
    for i, unit in enumerate(xp.eye(lower.shape[-1])):
        known = sum(lower[..., i, j, None] * row for j, row in enumerate(rows))
        rows.append((unit - known) / lower[..., i, i, None])
    return xp.stack(rows, axis=-2)


def _times(matrix: TensorT, vector: TensorT) -> TensorT:
    return (matrix @ vector[..., None])[..., 0]


def _diagonal(matrix: TensorT, xp: ModuleType) -> TensorT:
    return xp.diagonal(matrix, axis1=-2, axis2=-1)


def added_up(values: TensorT, index: TensorT, count: int, xp: ModuleType) -> TensorT:
    """Add up values by their index."""
    total = xp.zeros((count, *values.shape[1:]))
    if xp is not np:
        return total.at[index].add(values)
    np.add.at(total, index, values)
    return total


class Shifts(Generic[TensorT]):
    """The shifts' distribution under some `working` values."""

    def __init__(self, tree: Tree[TensorT], working: TensorT, xp: ModuleType) -> None:
        self.tree: Tree[TensorT] = tree
        self.xp, self.size = xp, len(working)
        self.inner = xp.append(working, 0.0)[tree.inner]
        padded, self.eye = xp.append(working + tree.least, 0.0), np.eye(len(tree.located))
        self.sds = [xp.sqrt(padded[tier.variance] + 1e-200) for tier in tree.tiers]
        self.links = [padded[tier.correlation] + self.eye for tier in tree.tiers]
        self.factors: list[TensorT] = [
            sd[..., None] * root(links + 1e-12 * self.eye, xp)
            for sd, links in zip(self.sds, self.links, strict=True)
        ]
        self.counts = [*(len(tier.parent) for tier in tree.tiers), 1]

    def prior(self) -> Belief[TensorT]:
        """Return the batches' shifts as they are without any data."""
        nothing = self.xp.zeros((self.counts[0], *self.eye.shape))
        return self.solve(Sites(nothing[..., 0], nothing)).beliefs[0]

    def drawn(self, count: int, rng: np.random.Generator) -> np.ndarray:
        """Draw every batch's whole shift so many times, (draws, batches, shifts)."""
        total = np.zeros((count, 1, len(self.eye)))
        for number in reversed(range(len(self.factors))):
            lower: np.ndarray = np.asarray(self.factors[number])
            z = rng.standard_normal((count, *lower.shape[:2]))
            total = total[:, self.tree.tiers[number].parent] + np.einsum("uij,duj->dui", lower, z)
        return total

    def working(self, shifts: TensorT) -> TensorT:
        """Return the working values that batches with some shifts have."""
        return shifted(self.inner, shifts @ self.tree.located, self.tree.scale, self.xp)

    def solve(self, sites: Sites[TensorT]) -> Solution[TensorT]:
        """Integrate each level's own shifts out, and then find their posteriors."""
        xp, value, gains, own, marginal = self.xp, self.xp.zeros(()), [], [], []
        for tier, factor, parents in zip(
            self.tree.tiers, self.factors, self.counts[1:], strict=True
        ):
            pull, precision = sites
            lower = root(self.eye + factor.mT @ precision @ factor, xp)
            half = _inverse(lower, xp) @ factor.mT
            value += (_times(half, pull) ** 2).sum() / 2 - xp.log(_diagonal(lower, xp)).sum()
            gains.append(gain := half.mT @ half)  # A unit's covariance, given its parent's shift.
            own.append(sites)
            left = self.eye - precision @ gain
            marginal.append(Sites(_times(left, pull), left @ precision))
            sites = Sites(*(added_up(field, tier.parent, parents, xp) for field in marginal[-1]))

        belief = Belief(0 * sites.pull, 0 * sites.precision)
        beliefs, outer = [], []
        for tier, gain, mine, after in zip(
            self.tree.tiers[::-1], gains[::-1], own[::-1], marginal[::-1], strict=True
        ):
            mean, covariance = belief.mean[tier.parent], belief.covariance[tier.parent]
            pull = after.pull - _times(after.precision, mean)
            outer.append(
                Sites(pull, after.precision - after.precision @ covariance @ after.precision)
            )
            kept = self.eye - gain @ mine.precision
            belief = Belief(
                _times(kept, mean) + _times(gain, mine.pull), kept @ covariance @ kept.mT + gain
            )
            beliefs.append(belief)
        return Solution(value, beliefs[::-1], outer[::-1], gains, own)

    def covariance_slopes(self, number: int) -> TensorT:
        """Return the slopes of one level's covariances, (units, quantities, shifts, shifts)."""
        tier, sd, links = self.tree.tiers[number], self.sds[number], self.links[number]
        every = np.arange(self.size)[:, None, None]
        by_row = (
            (tier.variance[:, None, :, None] == every)
            * (links * sd[:, None] / sd[..., None])[:, None]
            / 2
        )
        by_pair = (tier.correlation[:, None] == every) * (sd[:, None] * sd[..., None])[:, None]
        return by_row + by_row.mT + by_pair

    def chain(self, shifts: TensorT) -> tuple[TensorT, TensorT]:
        """Return the slopes of `working`: in the batches' own inner values, and in the shifts."""
        xp, tree = self.xp, self.tree
        pace = stretch(self.working(shifts), tree.scale, xp)
        return pace / stretch(self.inner, tree.scale, xp), pace[..., None, :] * tree.located

    def outward(self, slopes: TensorT) -> TensorT:
        """Turn slopes in the inner values, along the first axis, into those in the working ones."""
        return added_up(slopes, self.tree.inner, self.size + 1, self.xp)[:-1]


class Solution(NamedTuple, Generic[TensorT]):
    """The integral of some sites, and by level what it says of each unit."""

    value: TensorT
    beliefs: list[Belief[TensorT]]
    outer: list[Sites[TensorT]]  # The slope and curvature of the value, in a unit's mean shift.
    gains: list[TensorT]
    own: list[Sites[TensorT]]


def first_belief(shifts: Shifts[TensorT], sites: Sites[TensorT] | None) -> Belief[TensorT]:
    """Return where to probe first: by earlier `sites`, or else close around 0."""
    prior = shifts.prior()
    if sites is None:
        return prior._replace(covariance=1e-4 * prior.covariance)
    return _widened(shifts.solve(sites).beliefs[0], sites.precision, shifts.xp)


def _widened(belief: Belief[TensorT], precision: TensorT, xp: ModuleType) -> Belief[TensorT]:
    own = xp.abs(_diagonal(precision, xp))
    least = LEAST_PROBE / xp.maximum(own, 1e-6 * own.max(axis=0) + 1e-100)
    least = xp.where(own.max(axis=0) > 0, least, 0.0)
    extra = xp.maximum(least - _diagonal(belief.covariance, xp), 0.0)
    extra += 1e-10 * _diagonal(belief.covariance, xp)
    return belief._replace(covariance=belief.covariance + extra[..., None] * np.eye(own.shape[1]))


def one_pass(
    shifts: Shifts[TensorT],
    belief: Belief[TensorT],
    by_batch: Callable[[TensorT], ByBatch[TensorT]],
    is_near: TensorT | bool,
) -> Pass[TensorT]:
    """Probe the batches around a belief, and integrate the quadratics that they show."""
    xp, q = shifts.xp, len(shifts.eye)
    lower = root(belief.covariance, xp)
    whiten, z = _inverse(lower, xp), q**0.5 * np.vstack([shifts.eye, -shifts.eye])
    probes = belief.mean + _times(lower, z[:, None])
    found = by_batch(shifts.working(probes))
    in_inner, in_shifts = shifts.chain(probes)
    slopes = _times(in_shifts, found.gradient)

    def sites_with(precision: TensorT) -> Sites[TensorT]:
        return Sites(slopes.mean(axis=0) + _times(precision, belief.mean), precision)

    pace = shifts.chain(belief.mean)[1]
    expected = pace @ found.information @ pace.mT
    seen = -(slopes[..., None] * z[:, None, None]).mean(axis=0) @ whiten
    gap = (seen + seen.mT) / 2 - expected
    # Gershgorin's bound on how much of the precision the probes would take away.
    steered = shifts.solve(sites_with(expected)).beliefs[0]
    reach = root(_widened(steered, expected, xp).covariance, xp)
    relative = reach.mT @ gap @ reach
    own = _diagonal(relative, xp)
    loss = (xp.abs(relative).sum(axis=-1) - xp.abs(own) - own).max(axis=-1)
    trust = is_near * (1 - FLATTEST) / xp.maximum(loss, 1 - FLATTEST)
    sites = sites_with(expected + trust[:, None, None] * gap)

    solution = shifts.solve(sites)
    new = _widened(solution.beliefs[0], sites.precision, xp)
    middle = sites.pull - _times(sites.precision, belief.mean) / 2
    constant = found.value.mean(axis=0).sum() - (middle * belief.mean).sum()
    constant += (sites.precision * belief.covariance).sum() / 2

    # The probes' weights put their mean where the new belief has its own.
    move = new.mean - belief.mean
    weights = (1 + z @ _times(whiten, move).T) / len(z)
    gradient = shifts.outward((weights[..., None] * found.gradient * in_inner).sum(axis=(0, 1)))
    for number, (pull, precision) in enumerate(solution.outer):
        score = (pull[..., None] * pull[:, None] - precision) / 2
        gradient += (shifts.covariance_slopes(number) * score[:, None]).sum(axis=(0, 2, 3))

    scaled = _inverse(root(new.covariance, xp), xp)
    stretched = scaled @ belief.covariance @ scaled.mT - shifts.eye
    distance = xp.abs(_times(scaled, move)).max()
    change = xp.maximum(distance, xp.minimum(xp.abs(stretched).max(), NEAR / 2))
    most = FARTHEST * xp.sqrt(_diagonal(shifts.prior().covariance, xp))
    shortened = xp.maximum(xp.abs(move / most).max(axis=-1, keepdims=True), 1.0)
    new = new._replace(mean=belief.mean + move / shortened)
    change = xp.where(is_near, change, xp.maximum(change, 2 * SETTLED))
    return Pass(constant + solution.value, gradient, sites, new, change, found)


def information_of(shifts: Shifts[np.ndarray], last: Pass[np.ndarray]) -> np.ndarray:
    """Return Fisher's information on the working values, without terms across two levels.

    It is the batches' own, less what their shifts make up for, and that of each level's spreads.
    """
    information = last.found.information
    in_inner, in_shifts = shifts.chain(last.belief.mean)
    within = (information * in_inner[:, None] * in_inner[..., None]).sum(axis=0)
    across = in_shifts @ information * in_inner[:, None]
    expected = shifts.solve(last.sites._replace(precision=in_shifts @ information @ in_shifts.mT))
    spreads = np.zeros(within.shape)
    for number, tier in enumerate(shifts.tree.tiers):
        made_up = expected.gains[number] @ across
        within -= (across.mT @ made_up).sum(axis=0)
        left = across - expected.own[number].precision @ made_up
        across = added_up(left, tier.parent, shifts.counts[number + 1], np)
        turned = expected.outer[number].precision[:, None] @ shifts.covariance_slopes(number)
        spreads += np.einsum("uiab,ujba->ij", turned, turned, optimize=False) / 2
    return shifts.outward(shifts.outward(within).T) + spreads


def integrate(
    shifts: Shifts[np.ndarray],
    by_batch: Callable[[np.ndarray, bool], ByBatch[np.ndarray]],
    earlier: Sites[np.ndarray] | None = None,
    settled: float = SETTLED,
) -> Pass[np.ndarray]:
    """Probe until the posteriors stay. `by_batch` is told whether the probes are near their end.

    The value is NaN if they never get near.
    """
    belief, is_near = first_belief(shifts, earlier), earlier is not None
    for _ in range(MOST_PASSES):
        last = one_pass(shifts, belief, lambda working: by_batch(working, is_near), is_near)  # noqa: B023
        if np.isnan(last.change) or (is_near and last.change <= settled):
            break
        belief, is_near = last.belief, bool(last.change < NEAR)
    return last if last.change < NEAR / 2 else last._replace(value=np.array(np.nan))


def moved_sites(shifts: Shifts[TensorT], sites: Sites[TensorT], then: TensorT) -> Sites[TensorT]:
    """Return sites that were found at other working values. The batches stay where they were."""
    xp, tree = shifts.xp, shifts.tree
    old = xp.append(then, 0.0)[tree.inner]
    moves = (shifts.inner - old) / stretch((shifts.inner + old) / 2, tree.scale, xp)
    move = tree.located @ xp.where(tree.located.any(axis=0), moves, 0.0) / tree.located.sum(axis=1)
    return sites._replace(pull=sites.pull - sites.precision @ move)
