"""The rules by which one problem can be integrated, from coarse to fine, and what each costs.

A rule's `family` says who gets which nodes: "adaptive" gives every individual a grid of its own,
and "sampled" quasi-random points of its own. "shared" puts those with few values on shared kernels,
and leaves any others their own grid.
"""

from __future__ import annotations

import functools
import math
from dataclasses import dataclass

import jax
import numpy as np
from jaxtyping import Bool

from nbrandparam._errors import InputError, require_count, require_name
from nbrandparam.data import Data
from nbrandparam.data.dataset import data_from_arrays
from nbrandparam.likelihood.cells import (
    Cells,
    arrange,
    position_in_run,
    scaled_reach,
    scaled_values,
)
from nbrandparam.likelihood.exact.adaptive import make_adaptive
from nbrandparam.likelihood.exact.cost import seconds_per_evaluation
from nbrandparam.likelihood.exact.individual import Individual
from nbrandparam.likelihood.exact.kernels import (
    MOST_GRID_DIMENSIONS,
    make_kernels,
)
from nbrandparam.likelihood.exact.likelihood import ExactData, ExactLikelihood, ExactPredictor
from nbrandparam.likelihood.exact.noise import NoisePlan, plan_noise
from nbrandparam.likelihood.exact.shared import MOST_VALUES, Shared
from nbrandparam.likelihood.exact.subject import Conditional, Subject
from nbrandparam.likelihood.grouping import rank_rows
from nbrandparam.likelihood.objective import Objective
from nbrandparam.likelihood.space import Space
from nbrandparam.model.equations import Equations
from nbrandparam.model.system import System

BLOCK = 48  # Subjects integrated at a time.
MOST_CURVED_NOISES = 2
RIPPLE = 0.2  # Of the log-likelihood, when a mode moves over a kink and takes its points along.
FEWEST_SAMPLED_DIMENSIONS = 3  # With fewer, a fine grid is cheaper.
SLOW = 0.1  # Seconds per evaluation, from which the last digits of a maximum are not sought.
USUAL_SUBJECTS, USUAL_SNAPSHOTS = 150, 10_000  # More than these may take longer in proportion,
MOST_ALLOWANCE = 10.0  # up to so many times.


@dataclass(frozen=True)
class Rule:
    """One way to integrate.

    A `wide` one looks for a second mode in each subject's posterior, and for outliers among many
    snapshots.
    """

    family: str
    level: int = 0
    wide: bool = False

    def __post_init__(self) -> None:
        require_name(self.family, ("adaptive", "sampled", "shared"), "a family of rules")
        require_count(self.level, "A rule's level", 0, 20)


class Rules:
    """Builds the exact likelihood of one data set, under any rule."""

    def __init__(
        self, system: System, space: Space, data: Data, columns: list[int], group: np.ndarray
    ) -> None:
        self.system, self.space, self.data = system, space, data
        self.columns, self.group = columns, group
        layout, measured = space.layout, tuple(columns)
        positive = tuple(
            o for o, y in zip(columns, data.values.T, strict=True) if not (y <= 0).any()
        )
        plan = plan_noise(system, layout, measured, positive)
        self.log = np.array(plan.log)[columns]

        def on_kernels(plan: NoisePlan) -> Individual:
            latent = tuple(i for i in layout.random if i not in plan.linear)
            return Individual(system, layout, plan, latent)

        every = tuple(range(len(plan.log)))
        logged = tuple(o for o in every if plan.log[o])
        self.predictor = ExactPredictor(on_kernels(plan_noise(system, layout, every, logged)))
        self.on_kernels = on_kernels(plan)
        own = tuple(i for i, noise in zip(layout.random, layout.noise, strict=True) if not noise)
        self.on_nodes = Individual(system, layout, plan, own)
        self.curved = len(self.on_kernels.latent) - len(own)

        self.series = data.subjects is not None
        self.unit = np.arange(len(data))
        if data.subjects is not None:
            self.unit = np.unique(data.subjects, return_inverse=True)[1]
        self.counts = np.bincount(self.unit, (~np.isnan(data.values)).sum(axis=1))
        self._objectives: dict[Rule, Objective | None] = {}
        self._arranged: dict[str, tuple[Subject, float]] = {}

    @functools.cached_property
    def _few(self) -> Bool[np.ndarray, " rows"]:
        """The rows of the individuals that the "shared" family puts on kernels."""
        d = len(self.on_kernels.latent)
        most = min(d, MOST_VALUES) if self.series else MOST_VALUES
        # A kernel gives a curved noise one value for all of an individual's rows.
        rows = np.bincount(self.unit)
        few = (self.counts <= most) & ((rows == 1) | (not self.curved))
        return few[self.unit]

    @functools.cached_property
    def families(self) -> list[str]:
        """The families that apply, the most promising first."""
        if not self.on_nodes.latent:  # Nothing ties an individual's rows together.
            return ["shared"] if len(self.columns) <= MOST_VALUES else []
        adaptive = self.curved <= MOST_CURVED_NOISES
        shared = self._few.all() or (self._few.any() and adaptive)
        own = ["adaptive"] * adaptive
        if adaptive and len(self.on_nodes.latent) >= FEWEST_SAMPLED_DIMENSIONS:
            own.insert(0 if self.kinked else 1, "sampled")
        spreads = self.space.fillings()[0][self.space.layout.table("spread")]
        noisy = (self.space.high[spreads[:, list(self.on_nodes.noises)]] > 0).any()
        own_solves = self.series or len(self.space.conditions) > 24
        on_kernels = ["shared"] * bool(shared)
        return own + on_kernels if own_solves and noisy else on_kernels + own

    @functools.cached_property
    def kinked(self) -> bool:
        """Whether a time at which something happens differs between individuals."""
        source = self.system.source
        if not isinstance(source, Equations):
            return False
        timing = [*source.timing, *(v for what, _, v in source.dosing if what != "bioavailability")]
        own = {self.system.parameters[i] for i in self.on_nodes.latent}
        return bool(own & source.dependence.reach(timing))

    def coarsest(self, family: str) -> Rule:
        """Return a family's first rule. Beyond a kink, a search from the centre can stall."""
        return Rule(family, wide=self.kinked and self._adapts(family))

    def refusal(self) -> str:
        """Say why there is no rule at all, or return nothing."""
        if any(self.objective(Rule(family)) for family in self.families):
            return ""
        if self.curved > MOST_CURVED_NOISES:
            return (
                f"{self.curved} noises enter the outputs other than by adding or multiplying, and "
                f"at most {MOST_CURVED_NOISES} can be integrated over in a time series"
            )
        return f"{len(self.on_nodes.latent)} random parameters are too many to integrate over"

    def _some(self, rows: np.ndarray, subjects: bool) -> Data:
        data = self.data
        return data_from_arrays(
            data.times[rows],
            data.values[rows],
            data.outputs,
            censoring=data.censoring[rows],
            limits=None if data.limits is None else data.limits[rows],
            subjects=data.subjects[rows] if subjects and data.subjects is not None else None,
        )

    @functools.cached_property
    def _cells(self) -> Cells:
        tied = bool(self.on_nodes.latent)
        rows = self._few | (not tied)
        least = 16 if len(self.on_kernels.latent) <= MOST_GRID_DIMENSIONS else 1
        given = self.space, self.group[rows], self.columns, self.log
        return arrange(self._some(rows, subjects=tied), *given, "kernels", least)

    def subjects(self, rows: np.ndarray) -> tuple[Subject, float]:
        """Arrange the individuals that own some rows, in the order of their names."""
        data = self._some(rows, subjects=False)
        y, constant = scaled_values(data, self.log)
        reach = scaled_reach(data, self.log)
        unit = np.unique(self.unit[rows], return_inverse=True)[1]
        order = np.lexsort([*y.T, data.times, unit])
        lengths = np.bincount(unit)
        places = np.arange(lengths.max() if lengths.max() < 12 else -(-lengths.max() // 4) * 4)
        index = order[
            (np.cumsum(lengths) - lengths)[:, None] + np.minimum(places, lengths[:, None] - 1)
        ]
        used = ~np.isnan(y[index]) & (places < lengths[:, None])[..., None]

        # A value far from 0 is still measured finely if the values differ little.
        spread = np.array([np.ptp(c[~np.isnan(c)]) if (~np.isnan(c)).any() else 0 for c in y.T])
        size = np.where((y == 0) | self.log, spread, np.fmin(np.abs(y), spread))
        size = np.where(size > 0, size, np.fmax(np.abs(y), 1e-3))
        slots, inputs = self.space.slots(self.space.conditions)
        group = self.group[rows][index[:, 0]]
        subjects = Subject(
            data.times[index],
            np.where(used, y[index], 0.0),
            used,
            np.where(used, data.censoring[index], 0.0),
            size[index],
            slots[group],
            inputs[group],
            np.ones(len(index)),
            np.arange(len(index)),
            None if reach is None else reach[index],
        )
        return subjects, constant

    def _blocks(self, family: str) -> tuple[Subject, float]:
        if family not in self._arranged:
            subjects, constant = self.subjects(~self._few | (family != "shared"))
            count = len(subjects.weight)
            blocks = -(-count // BLOCK)
            size = -(-count // (4 * blocks)) * 4
            places = np.arange(blocks * size).reshape(blocks, size)
            padded = jax.tree.map(lambda x: x[np.minimum(places, count - 1)], subjects)
            self._arranged[family] = padded._replace(weight=1.0 * (places < count)), constant
        return self._arranged[family]

    def conditional(self, level: int) -> Conditional:
        """Return the form of a subject's density at a level."""
        finest = {0: 0, 1: 4, 2: 3}[self.curved]
        censored = bool(self.data.censoring.any())
        every = len(self.columns) == len(self.system.source.outputs)
        complete = every and not np.isnan(self.data.values).any()
        return Conditional(
            self.on_nodes, tuple(self.columns), censored, complete, min(level, finest)
        )

    def objective(self, rule: Rule) -> Objective | None:
        """Return the likelihood under a rule; None beyond the finest."""
        if rule not in self._objectives:
            self._objectives[rule] = self._build(rule)
        return self._objectives[rule]

    def finer(self, rule: Rule) -> Rule:
        """Return the next rule, which also looks farther."""
        return Rule(rule.family, rule.level + 1, wide=self._adapts(rule.family) or self._outliers)

    @property
    def _outliers(self) -> bool:
        """Whether rows are so many that some may lie far beyond the spread that the rest set."""
        return len(self.counts) > USUAL_SNAPSHOTS and 1 <= len(self.on_kernels.latent) <= 2

    def scout(self, rule: Rule) -> Rule | None:
        """Return a much cheaper rule that leads to the same optima, if one is needed.

        Only coarse grids of each subject's own will do: wide kernels can stand in for the noise.
        """
        if rule.family != "adaptive":
            return None
        coarser = (Rule("adaptive", level, rule.wide) for level in (2, 1))
        return next((r for r in coarser if self.cost(r) < self.cost(rule) / 4), None)

    def _adapts(self, family: str) -> bool:
        """Tell whether any individual gets nodes of its own."""
        return family != "shared" or (bool(self.on_nodes.latent) and not self._few.all())

    def require(self, rule: Rule) -> Objective:
        """Return the likelihood under a rule that is known to exist."""
        objective = self.objective(rule)
        assert objective is not None
        return objective

    def first(self) -> Rule:
        """Return the coarsest rule of the most promising family."""
        if refusal := self.refusal():
            raise InputError(
                f"There is no exact likelihood here: {refusal}. Use method='auto', which says how "
                "far moment matching can be trusted."
            )
        return next(rule for rule in map(self.coarsest, self.families) if self.objective(rule))

    def _build(self, rule: Rule) -> Objective | None:
        shared = adaptive = None
        if rule.family == "shared":
            wide = rule.wide and self._outliers
            if (kernels := make_kernels(len(self.on_kernels.latent), rule.level, wide)) is None:
                return None
            shared = Shared(self._cells, kernels)
        d = len(self.on_nodes.latent)
        if self._adapts(rule.family):
            adaptive = make_adaptive(
                *self._blocks(rule.family), d, rule.level, rule.wide, rule.family == "sampled"
            )
            if adaptive is None:
                return None
        likelihood = ExactLikelihood(
            self.predictor,
            shared and self.on_kernels,
            int((shared.cells.side != 0).sum(axis=1).max()) if shared else 0,
            adaptive and self.conditional(rule.level),
        )
        data = ExactData(self.space.fillings(), shared, adaptive)
        enough = 1e-3 * self.allowance * (self._cost(data, rule.level) > SLOW)
        return Objective(likelihood, data, self.space, RIPPLE * (rule.family == "sampled"), enough)

    @functools.cached_property
    def allowance(self) -> float:
        """How many times the usual cost the size of the data justifies."""
        size = len(self.counts) / USUAL_SUBJECTS
        if not self.series:
            binned = "shared" in self.families and self._few.all()
            rows = int((self._cells.weight > 0).sum()) if binned else len(self.data)
            size = rows / USUAL_SNAPSHOTS
        return float(np.clip(size, 1, MOST_ALLOWANCE))

    def thinned(self, rows: int) -> Rules:
        """Return the rules of about so many snapshots, spread evenly over those of every kind."""
        data = self.data
        kind = rank_rows([self.group, data.times, *np.isnan(data.values).T], len(data))[0]
        order = np.lexsort([*data.censoring.T, *data.values.T, kind])
        sizes, place = np.bincount(kind)[kind[order]], position_in_run(kind[order])
        share = np.minimum(np.ceil(sizes * rows / len(data)).clip(min=20) / sizes, 1)
        kept = order[np.floor((place + 1) * share + 0.5) > np.floor(place * share + 0.5)]
        some = self._some(kept, subjects=False)
        return Rules(self.system, self.space, some, self.columns, self.group[kept])

    def cost(self, rule: Rule) -> float:
        """Estimate the seconds of one evaluation on one core.

        It is counted and not timed, so that the same problem gets the same rule on any machine.
        """
        if (objective := self.objective(rule)) is None:
            return math.inf
        assert isinstance(objective.host_data, ExactData)
        return self._cost(objective.host_data, rule.level)

    def _cost(self, data: ExactData, level: int) -> float:
        return seconds_per_evaluation(data, self.space, self.conditional(level))
