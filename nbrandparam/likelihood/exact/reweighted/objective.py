"""The log-likelihood on one set of nodes, which knows where it holds and what replaces it."""

from __future__ import annotations

import dataclasses
import functools
import math
from dataclasses import dataclass
from typing import ClassVar

import numpy as np

from nbrandparam._runtime import to_device
from nbrandparam.likelihood.base import Evaluation
from nbrandparam.likelihood.distribution import OutputDistribution, predict
from nbrandparam.likelihood.exact.likelihood import FLOORED, ExactPredictor
from nbrandparam.likelihood.exact.reweighted.blocks import compile_programs
from nbrandparam.likelihood.exact.reweighted.likelihood import Gathered, gather
from nbrandparam.likelihood.exact.reweighted.nodes import Nodes
from nbrandparam.likelihood.exact.reweighted.study import Study
from nbrandparam.likelihood.objective import Objective
from nbrandparam.likelihood.treatment import Condition

# Nodes hold until their weights are so much more uneven than when they were drawn,
MOST_UNEVEN, MOST_UNEVEN_FOR_ONE = 2.0, 6.0  # over all subjects or for any one,
MOST_SLIP = 0.2  # or the stored slopes get the value wrong by this share of the ripple.
ROUGHER = 30.0  # The ripple of level 0, relative to that of the others.
CHANCE = 5.0  # Two sets that differ by more than so many ripples do not differ by chance.


@dataclass(frozen=True, eq=False, kw_only=True)
class Reweighted(Objective):
    """Nodes of some `level` for the population of the `anchor`, which are drawn when first used."""

    study: Study
    level: int
    store: bool  # Whether predictions are kept, or the model runs in every sum.
    anchor: np.ndarray  # Working values.
    simpler: Study | None = None  # What level 0 uses in its place, with stored predictions.
    offset: float = 0.0  # Joins its values to those of the nodes that it replaced.

    local = True
    kind_of_nodes: ClassVar[type[Nodes]] = Nodes

    @functools.cached_property
    def nodes(self) -> Nodes | None:
        """The nodes; None if this population has no likelihood."""
        return self._draw(self.anchor, None)

    @functools.cached_property
    def data(self) -> Gathered:
        """The nodes as one tree of arrays, for a sampler's loops. A climb uses `Nodes.weigh`."""
        assert self.nodes is not None
        return to_device(gather(self.nodes))

    def compile(self, width: int = 1) -> None:
        """Get the programs ready."""
        compile_programs(self.study, self.store)

    def predict(
        self, natural: np.ndarray, times: np.ndarray, condition: Condition
    ) -> OutputDistribution:
        """Return the outputs' distribution, by a program that serves any correlations."""
        predictor = self.likelihood.predictor
        assert isinstance(predictor, ExactPredictor)
        layout, places = self.space.layout.with_every_pair
        general = ExactPredictor(dataclasses.replace(predictor.individual, layout=layout))
        return predict(general, "normal", self.space, natural, times, condition, places)

    def _draw(self, working: np.ndarray, earlier: Nodes | None) -> Nodes | None:
        modes = earlier.modes if earlier else None
        with np.errstate(all="ignore"):
            try:
                nodes = self.kind_of_nodes(self.study, working, self.level, modes, self.store)
            except np.linalg.LinAlgError:  # As from correlations that are impossible together.
                return None
        return nodes if nodes.sound else None

    def _with(self, nodes: Nodes | None, working: np.ndarray, offset: float) -> Reweighted:
        new = dataclasses.replace(self, anchor=working, offset=offset)
        vars(new)["nodes"] = nodes
        return new

    def here(self, u: np.ndarray) -> Evaluation:
        """Return the log-likelihood on these nodes, whether or not they hold at `u`."""
        latest = vars(self).get("latest")  # A round begins and ends with points just evaluated.
        if latest is None or not np.array_equal(latest[0], u):
            vars(self)["latest"] = latest = u.copy(), self._evaluate(u)
        return latest[1]

    def _evaluate(self, u: np.ndarray) -> Evaluation:
        nodes, axes = self.nodes, self.space.axes
        nothing = Evaluation(np.array(np.nan), 0 * u, np.zeros((len(u), len(u))), np.array(np.inf))
        if nodes is None:
            return nothing
        working = axes.working(u, np)
        if not math.isfinite(value := nodes.value(working) + self.offset):
            return nothing._replace(value=np.array(value))
        weighed = nodes.weigh(working)
        with np.errstate(all="ignore"):
            try:
                information, narrowest = nodes.information(working, weighed.members)
            except np.linalg.LinAlgError:
                return nothing
        slope = axes.slope(u)
        return Evaluation(
            np.array(value),
            weighed.gradient * slope,
            information[0] * np.outer(slope, slope),
            np.array(narrowest * FLOORED),
        )

    def batch(self, points: np.ndarray, tempers: np.ndarray) -> Evaluation:
        """Return `here` for some lanes."""
        return Evaluation(*map(np.array, zip(*map(self.here, points), strict=True)))

    def value(self, natural: np.ndarray) -> float:
        """Return the log-likelihood, on nodes that hold there; not finite where there is none."""
        working = self.space.to_working(natural)
        nodes = self._near(working).nodes
        return self._value_on(nodes, working) if nodes else math.nan

    def _value_on(self, nodes: Nodes, working: np.ndarray) -> float:
        return nodes.value(working)

    def _seen(self, nodes: Nodes, working: np.ndarray) -> np.ndarray:
        """Return the working values as the subjects see them."""
        return working

    def near(self, u: np.ndarray, roughly: bool = False) -> Reweighted:
        """Return nodes that hold at `u`: these, these solved again, or new ones.

        If they need only hold `roughly`, the stored slopes are not tested.
        """
        new = self._near(self.space.axes.working(u, np), roughly)
        if new is not self:  # Whoever asked is about to evaluate it there anyway.
            vars(new)["_home"] = new._measure(u.copy())  # noqa: SLF001
        return new

    def covers(self, natural: np.ndarray) -> bool:
        """Tell whether these nodes hold at some values."""
        if (nodes := self.nodes) is None:
            return False
        seen = self._seen(nodes, self.space.to_working(natural))
        return is_even(nodes, seen) and self._firm(nodes, seen)

    def _firm(self, nodes: Nodes, working: np.ndarray) -> bool:
        return nodes.slip(working) <= MOST_SLIP * self.ripple

    def _near(self, working: np.ndarray, roughly: bool = False) -> Reweighted:
        if np.allclose(working, self.anchor, rtol=1e-12, atol=0):
            return self
        if (nodes := self.nodes) is None:
            return self._with(self._draw(working, None), working, 0.0)
        if is_even(nodes, seen := self._seen(nodes, working)):
            if roughly or self._firm(nodes, seen):
                return self
            if self.level and is_even(again := nodes.solved_again(seen), seen):
                return self._with(again, working, self.offset)
        new = self._draw(working, nodes)
        return self._with(new, working, self._bridge(nodes, new) if new and self.level else 0.0)

    def _bridge(self, old: Nodes, new: Nodes) -> float:
        """Return what makes two sets agree halfway. Differences on one set err less than values."""
        middle = (old.working + new.working) / 2
        if not (is_even(old, middle) and is_even(new, middle)):
            return 0.0
        offset = self.offset + old.value(middle) - new.value(middle)
        return offset if abs(offset) < CHANCE * self.ripple else 0.0

    def rough(self) -> Reweighted | None:
        """Return the same with the few nodes of level 0."""
        if not self.level:
            return None
        ripple = self.ripple * ROUGHER
        rough = dataclasses.replace(self, level=0, ripple=ripple, enough=ripple / 50, offset=0.0)
        return dataclasses.replace(rough, study=self.simpler, store=True) if self.simpler else rough

    def levelled(self, u: np.ndarray, value: float) -> Reweighted:
        """Return these nodes with their own error taken off, as a better `value` at `u` shows."""
        offset = value - float(self.here(u).value)
        by_chance = abs(offset) < CHANCE * self.ripple
        return self._with(self.nodes, self.anchor, offset) if by_chance else self

    def disagreement(self, other: Objective, u: np.ndarray) -> float:
        """Estimate the finer set's error, from how two differ in all or subject by subject."""
        assert isinstance(other, Reweighted)
        if not (self.nodes and other.nodes):
            return math.inf
        working = self._seen(self.nodes, self.space.axes.working(u, np))
        gaps = self.nodes.weigh(working).subjects - other.nodes.weigh(working).subjects
        share = finer_share(abs(self.level - other.level))
        return share * max(abs(float(gaps.sum())), float(np.linalg.norm(gaps)))

    def distance(self, u: np.ndarray) -> float:
        """Return how far a point is from where the nodes were solved, in squared errors."""
        home, information = self._home
        return float((u - home) @ information @ (u - home)) if self.nodes else math.inf

    @property
    def home(self) -> np.ndarray:
        """The coordinates at which the nodes were solved."""
        return self.space.coordinates(self.space.from_working(self.anchor))

    @functools.cached_property
    def _home(self) -> tuple[np.ndarray, np.ndarray]:
        return self._measure(self.home)

    def _measure(self, u: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        return u, np.asarray(self.here(u).curvature) + np.eye(len(u))


def finer_share(levels: int) -> float:
    """Return the share of a difference between two sets that is the error of the finer one.

    Each of the `levels` between them at least halves the variance.
    """
    return (1 + 2.0**levels) ** -0.5


def is_even(nodes: Nodes, working: np.ndarray) -> bool:
    """Tell whether the weights are still nearly as even as they were drawn."""
    weighed = nodes.weigh(working)
    now, then = nodes.unevenness(weighed), nodes.drawn_unevenness
    fine = now.sum() <= MOST_UNEVEN * then.sum() and (now <= MOST_UNEVEN_FOR_ONE * then).all()
    return bool(fine and np.isfinite(weighed.subjects).all())
