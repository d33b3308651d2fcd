"""The likelihoods with levels: each gives its batches' values, and `integral.py` does the rest."""

from __future__ import annotations

import abc
import contextlib
import functools
import math
from dataclasses import dataclass

import numpy as np
from jaxtyping import Int

from nbrandparam._runtime import to_device
from nbrandparam.likelihood.base import AnyLikelihood, Arranged, Evaluation
from nbrandparam.likelihood.cells import Cells
from nbrandparam.likelihood.exact.likelihood import FLOORED
from nbrandparam.likelihood.exact.reweighted.likelihood import gather
from nbrandparam.likelihood.exact.reweighted.nodes import Nodes
from nbrandparam.likelihood.exact.reweighted.objective import Reweighted, is_even
from nbrandparam.likelihood.levels.density import (
    Home,
    NestedData,
    NestedDensity,
    Tiles,
    tile_program,
)
from nbrandparam.likelihood.levels.integral import (
    ROUGHLY_SETTLED,
    SETTLED,
    ByBatch,
    Pass,
    Shifts,
    Sites,
    Tree,
    added_up,
    information_of,
    integrate,
    moved_sites,
)
from nbrandparam.likelihood.levels.nesting import Levels
from nbrandparam.likelihood.objective import Objective, Whole
from nbrandparam.likelihood.space import Space

MOST_DRAWS = 4  # Of nodes, each at the shifts that the last gave.
ENOUGH = 1e-4  # A gain below the roughness that the probes' stopping leaves.


class Nested(Objective):
    """An objective whose typical values are shifted by the levels of a `tree`."""

    tree: Tree[np.ndarray]

    @abc.abstractmethod
    def integrated(self, working: np.ndarray) -> Pass[np.ndarray] | None:
        """Return the integral over the shifts; None where there is no likelihood."""

    @abc.abstractmethod
    def by_batch(self, working: np.ndarray) -> ByBatch[np.ndarray]:
        """Evaluate the batches, each under working values of its own."""

    def shifts(self, working: np.ndarray) -> Shifts[np.ndarray]:
        """Return the shifts' distribution."""
        return Shifts(self.tree, working, np)

    def _evaluation(self, u: np.ndarray, last: Pass[np.ndarray] | None) -> Evaluation:
        if last is None or not np.isfinite(last.value):
            return Evaluation(np.array(np.nan), 0 * u, np.zeros((len(u), len(u))), np.array(np.inf))
        axes = self.space.axes
        working = axes.working(u, np)
        slope = axes.slope(u)
        with np.errstate(all="ignore"):
            information = information_of(self.shifts(working), last) * np.outer(slope, slope)
        return Evaluation(
            np.array(last.value), last.gradient * slope, information, last.found.narrowest
        )


@dataclass(frozen=True, eq=False, kw_only=True)
class NestedWhole(Nested):
    """Moment matching, or shared kernels. Each tile of the `inner` data lies in one batch.

    Every integral starts with the batches where they are under the working values of the `anchor`.
    """

    tree: Tree[np.ndarray]
    inner: AnyLikelihood
    host_data: Arranged
    batch_of: Int[np.ndarray, " tiles"]
    constant: float
    anchor: np.ndarray

    @functools.cached_property
    def _sites(self) -> Sites[np.ndarray] | None:
        """What the batches' data say of their shifts, as seen from the anchor."""
        last = self._from(None, self.anchor, 1.0)
        return last.sites if np.isfinite(last.value) else None

    @functools.cached_property
    def data(self) -> NestedData:
        """All that a sampler needs, on the device."""
        tiles = Tiles(self.batch_of, np.array(self.constant))
        home = self._sites and Home(self._sites, self.anchor)
        return to_device(NestedData(self.space.fillings(), self.tree, self.host_data, tiles, home))

    @functools.cached_property
    def _inner_data(self) -> Arranged:
        return to_device(self.host_data)

    def _tiles(self, working: np.ndarray, temper: float) -> ByBatch[np.ndarray]:
        given = working, np.array(temper), self.space.axes.floor, self._inner_data
        value, gradient, information, narrowest = map(np.asarray, tile_program(self.inner)(*given))
        count = working.shape[1]
        value, gradient = (
            added_up(a.swapaxes(0, 1), self.batch_of, count, np).swapaxes(0, 1)
            for a in (value, gradient)
        )
        information = added_up(information.mean(axis=0), self.batch_of, count, np)
        return ByBatch(value + self.constant / count, gradient, information, narrowest.min())

    def by_batch(self, working: np.ndarray) -> ByBatch[np.ndarray]:
        """Evaluate the batches, each under working values of its own."""
        return self._tiles(working, 1.0)

    def _from(
        self, sites: Sites[np.ndarray] | None, working: np.ndarray, temper: float
    ) -> Pass[np.ndarray]:
        """Integrate. Far from the batches a skewed density may be 0, so a normal leads there."""
        with np.errstate(all="ignore"):
            shifts = self.shifts(working)
            earlier = sites and moved_sites(shifts, sites, self.anchor)
            return integrate(shifts, lambda own, near: self._tiles(own, temper * near), earlier)

    def integrated(self, working: np.ndarray, temper: float = 1.0) -> Pass[np.ndarray]:
        """Return the integral over the shifts."""
        last = self._from(self._sites, working, temper)
        if self._sites is None or np.isfinite(last.value):
            return last
        return self._from(None, working, temper)

    def value(self, natural: np.ndarray) -> float:
        """Return the log-likelihood; not finite where there is none."""
        return float(self.integrated(self.space.to_working(natural)).value)

    def batch(self, points: np.ndarray, tempers: np.ndarray) -> Evaluation:
        """Return `here` for some lanes."""
        found = [
            self._evaluation(u, self.integrated(self.space.axes.working(u, np), float(temper)))
            for u, temper in zip(np.asarray(points), np.asarray(tempers), strict=True)
        ]
        return Evaluation(*map(np.array, zip(*found, strict=True)))

    def compile(self, width: int = 1) -> None:
        """Get the program ready."""
        shape = 2 * len(self.tree.located), len(self.tree.tiers[0].parent), len(self.space.start)
        given = np.zeros(shape), np.array(1.0), self.space.axes.floor, self._inner_data
        tile_program(self.inner).ready(*given)


class _BatchedNodes(Nodes):
    """Nodes that remember what integrals over the shifts have found on them."""

    home: Home | None = None
    latest: tuple[np.ndarray, Pass[np.ndarray] | None] | None = None

    def solved_again(self, working: np.ndarray) -> Nodes:
        new = super().solved_again(working)
        assert isinstance(new, _BatchedNodes)
        new.latest = None
        return new


@dataclass(frozen=True, eq=False, kw_only=True)
class NestedNodes(Reweighted, Nested):
    """Nodes that are drawn at each batch's expected shift, and follow it to the probes."""

    tree: Tree[np.ndarray]

    kind_of_nodes = _BatchedNodes

    @functools.cached_property
    def data(self) -> NestedData:  # type: ignore[override]
        """All that a sampler needs, on the device."""
        last = self.integrated(self.anchor)
        assert self.nodes is not None and last is not None
        given = gather(self.nodes), last.found.information, Home(last.sites, self.anchor)
        return to_device(NestedData(self.space.fillings(), self.tree, *given))

    def _by_batch(self, nodes: Nodes, working: np.ndarray) -> ByBatch[np.ndarray]:
        members, values, gradients = nodes.study.members, [], []
        for own in working:
            weighed = nodes.weigh(own)
            values.append(np.bincount(members.batch, weighed.subjects) + nodes.constant / len(own))
            gradients.append(weighed.gradient)
        information, narrowest = nodes.information(working.mean(axis=0), weighed.members)
        return ByBatch(
            np.array(values), np.array(gradients), information, np.array(narrowest * FLOORED)
        )

    def by_batch(self, working: np.ndarray) -> ByBatch[np.ndarray]:
        """Evaluate the batches, each under working values of its own."""
        assert self.nodes is not None
        return self._by_batch(self.nodes, working)

    def _on(self, nodes: Nodes, working: np.ndarray) -> Pass[np.ndarray] | None:
        """Integrate on some nodes, starting from what was found where they were drawn."""
        assert isinstance(nodes, _BatchedNodes)
        if (latest := nodes.latest) and np.array_equal(latest[0], working):
            return latest[1]
        shifts, found = self.shifts(working), None
        settled = SETTLED if self.level else ROUGHLY_SETTLED
        with np.errstate(all="ignore"), contextlib.suppress(np.linalg.LinAlgError):
            home = nodes.home
            earlier = moved_sites(shifts, home.sites, np.asarray(home.working)) if home else None
            last = integrate(shifts, lambda own, _: self._by_batch(nodes, own), earlier, settled)
            found = last if np.isfinite(last.value) else None
        nodes.latest = working.copy(), found
        return found

    def integrated(self, working: np.ndarray) -> Pass[np.ndarray] | None:
        """Return the integral over the shifts; None where there is no likelihood."""
        return self._on(self.nodes, working) if self.nodes else None

    def _seen(self, nodes: Nodes, working: np.ndarray) -> np.ndarray:
        shifts, last = self.shifts(working), self._on(nodes, working)
        return shifts.working(last.belief.mean if last else shifts.prior().mean)

    def _value_on(self, nodes: Nodes, working: np.ndarray) -> float:
        return float(last.value) if (last := self._on(nodes, working)) else math.nan

    def _draw(self, working: np.ndarray, earlier: Nodes | None) -> Nodes | None:
        shifts = self.shifts(working)
        with np.errstate(all="ignore"):
            seen = self._seen(earlier, working) if earlier else shifts.working(shifts.prior().mean)
        for _ in range(MOST_DRAWS):
            if (nodes := super()._draw(seen, earlier)) is None:
                return None
            assert isinstance(nodes, _BatchedNodes)
            if earlier and (last := self._on(earlier, working)):
                nodes.home = Home(last.sites, working)
            if (last := self._on(nodes, working)) is None:
                return None
            nodes.home = Home(last.sites, working)
            seen, earlier = shifts.working(last.belief.mean), nodes
            if is_even(nodes, seen) and (not self.level or self._firm(nodes, seen)):
                break
        return nodes

    def _evaluate(self, u: np.ndarray) -> Evaluation:
        found = self._evaluation(u, self.integrated(self.space.axes.working(u, np)))
        return found._replace(value=found.value + self.offset)


def bound(
    likelihood: AnyLikelihood,
    data: Arranged,
    cells: Cells,
    space: Space,
    levels: Levels | None,
    at: np.ndarray | None,
    enough: float = 0.0,
) -> Objective:
    """Bind a likelihood to its data, which hold some `cells`, and to any levels.

    With those, it is quickest near the natural values `at`, or else the start.
    """
    if levels is None:
        return Whole(likelihood=likelihood, host_data=data, space=space, enough=enough)
    return NestedWhole(
        likelihood=NestedDensity(likelihood),
        space=space,
        enough=max(enough, ENOUGH),
        tree=levels.tree,
        inner=likelihood,
        host_data=data,
        batch_of=np.asarray(cells.slots)[cells.condition, 0] // len(space.start),
        constant=float(cells.constant),
        anchor=space.to_working(space.start if at is None else at),
    )
