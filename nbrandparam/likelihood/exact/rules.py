"""The rules by which one problem can be integrated, from coarse to fine, and what each costs.

A rule's `family` says who gets which nodes. "adaptive" gives every individual nodes of its own,
which are reweighted. "shared" puts individuals with few values on kernels that serve them all.
"""

from __future__ import annotations

import dataclasses
import functools
import math
from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from nbrandparam._errors import InputError, require_count, require_name
from nbrandparam.data import Data
from nbrandparam.data.dataset import data_from_arrays
from nbrandparam.data.individuals import individual_of, is_series, is_summary
from nbrandparam.likelihood.cells import Cells, arrange, position_in_run
from nbrandparam.likelihood.exact import cost
from nbrandparam.likelihood.exact.individual import Individual, on_kernels
from nbrandparam.likelihood.exact.kernels import MOST_GRID_DIMENSIONS, make_kernels
from nbrandparam.likelihood.exact.likelihood import ExactData, ExactLikelihood, exact_predictor
from nbrandparam.likelihood.exact.noise import NoisePlan, has_normal_noise, plan_noise
from nbrandparam.likelihood.exact.reweighted.blocks import form_of
from nbrandparam.likelihood.exact.reweighted.drawing import MOST_LEVEL
from nbrandparam.likelihood.exact.reweighted.likelihood import ReweightedLikelihood
from nbrandparam.likelihood.exact.reweighted.objective import Reweighted
from nbrandparam.likelihood.exact.reweighted.study import Study, make_study
from nbrandparam.likelihood.exact.shared import MOST_VALUES, Shared
from nbrandparam.likelihood.grouping import rank_rows
from nbrandparam.likelihood.laws import STUDENT
from nbrandparam.likelihood.levels.density import NestedDensity
from nbrandparam.likelihood.levels.nesting import Levels
from nbrandparam.likelihood.levels.objectives import ENOUGH, NestedNodes, NestedWhole, bound
from nbrandparam.likelihood.objective import Objective, Whole
from nbrandparam.likelihood.space import Space
from nbrandparam.model.system import System

MOST_CURVED_NOISES = 2
MOST_RANDOM = 20  # Parameters, not counting noises.
MOST_STORED = 5e8  # Bytes of predictions in one set of nodes.
RIPPLE = 0.1  # How far values may differ between two sets of nodes, for 50 subjects.
FEW_SNAPSHOTS = 2000
PASSES = 2  # That an integral over the levels' shifts usually takes.
SLOW = 0.1  # Seconds per evaluation, from which the last digits of a maximum are not sought.
USUAL_SUBJECTS, USUAL_SNAPSHOTS = 150, 10_000  # More than these may take longer in proportion,
MOST_ALLOWANCE = 10.0  # up to so many times.


@dataclass(frozen=True)
class Rule:
    """One way to integrate. A `wide` grid of kernels reaches outliers among many snapshots.

    Saved files may name the family "sampled", for which "adaptive" now stands.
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
        self,
        system: System,
        space: Space,
        data: Data,
        columns: list[int],
        group: np.ndarray,
        levels: Levels | None = None,
    ) -> None:
        self.levels = levels
        self.system, self.space, self.data = system, space, data
        self.columns, self.group = columns, group
        layout, measured = space.layout, tuple(columns)
        positive = tuple(
            o for o, y in zip(columns, data.values.T, strict=True) if not (y <= 0).any()
        )
        plan = plan_noise(system, layout, measured, positive)
        self.log = np.array(plan.log)[columns]

        every = tuple(range(len(plan.log)))
        logged = tuple(o for o in every if plan.log[o])
        logged += tuple(o for o in every if o not in columns and plan.laws[o] == STUDENT)
        self.predictor = exact_predictor(space, logged)
        self.on_kernels = on_kernels(system, layout, plan)
        own = tuple(i for i, noise in zip(layout.random, layout.noise, strict=True) if not noise)
        self.on_nodes = Individual(system, layout, plan, own)
        self.curved = len(self.on_kernels.latent) - len(own)

        self.series, self.unit = is_series(data), individual_of(data)
        self.counts = np.bincount(self.unit, (~np.isnan(data.values)).sum(axis=1))
        self._on_kernels: dict[Rule, Objective | None] = {}
        self._studies: dict[int, Study] = {}

    @functools.cached_property
    def families(self) -> list[str]:
        """The families that apply, the most promising first."""
        own = self.curved <= MOST_CURVED_NOISES and len(self.on_nodes.latent) <= MOST_RANDOM
        if is_summary(self.data):
            return []
        if not has_normal_noise(self.space):  # Kernels add their own scatter to a normal noise.
            return ["adaptive"] if own else []
        if not self.on_nodes.latent:  # Nothing ties an individual's rows together.
            return ["shared"] if len(self.columns) <= MOST_VALUES else []
        most = min(len(self.on_kernels.latent), MOST_VALUES) if self.series else MOST_VALUES
        # A kernel gives a curved noise one value for all of an individual's rows.
        few = self.counts.max() <= most and (np.bincount(self.unit).max() == 1 or not self.curved)
        families = ["adaptive"] * own + ["shared"] * bool(few)
        spreads = self.space.fillings()[0][self.space.layout.table("spread")]
        noisy = (self.space.high[spreads[:, list(self.on_nodes.noises)]] > 0).any()
        own_solves = self.series or len(self.space.conditions) > 24
        if self.levels:  # Kernels are solved again for every batch, and every shift that is probed.
            own_solves |= len(self.counts) <= max(FEW_SNAPSHOTS, 100 * self.levels.batch.max())
        return families if own_solves and noisy else families[::-1]

    def coarsest(self, family: str) -> Rule:
        """Return a family's first rule that is fit for an answer."""
        return Rule(family, int(family == "adaptive"))

    def current(self, rule: Rule) -> Rule:
        """Return the rule that stands for one from a saved file."""
        if rule.family == "shared" and "shared" in self.families:
            return rule
        return Rule("adaptive", min(max(rule.level, 1), MOST_LEVEL))

    def refusal(self) -> str:
        """Say why there is no rule at all, or return nothing."""
        if any(self.cost(self.coarsest(family)) < math.inf for family in self.families):
            return ""
        if is_summary(self.data):
            return "it needs the individuals' own values, and these are means"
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
        rows = np.ones(len(self.data), bool)
        least = 16 if len(self.on_kernels.latent) <= MOST_GRID_DIMENSIONS else 1
        given = self.space, self.group[rows], self.columns, self.log
        return arrange(
            self._some(rows, subjects=tied),
            *given,
            "kernels",
            least,
            self.levels and self.levels.batch,
        )

    def study(self, level: int = 1) -> Study:
        """Return the individuals, in the order of their names, for nodes of some level."""
        noise_level = min(max(level - 1, 0), {0: 0, 1: 4, 2: 3}[self.curved])
        if noise_level not in self._studies:
            self._studies[noise_level] = self._study(self.on_nodes.plan, noise_level)
        return self._studies[noise_level]

    def _study(self, plan: NoisePlan, noise_level: int) -> Study:
        given = self.data, self.columns, self.unit, self.group, self.levels
        return make_study(self.space, plan, *given, noise_level)

    @functools.cached_property
    def _straightened(self) -> Study | None:
        """The study with its curved noises taken as linear, if they can be: it is far cheaper."""
        noises = self.on_nodes.noises
        if not self.curved or set(noises) & self.system.indirect:
            return None
        plan = self.on_nodes.plan._replace(linear=noises, widens=True)
        return self._study(plan, 0)

    def objective(self, rule: Rule, at: np.ndarray | None = None) -> Objective | None:
        """Return the likelihood under a rule; None beyond the finest.

        Nodes are drawn for the natural values `at`, or else for the start.
        """
        if rule.family != "shared":
            return _recent(self, rule.level, tuple(self.space.start if at is None else at))
        if rule not in self._on_kernels:
            self._on_kernels[rule] = self._shared(rule)
        if isinstance(objective := self._on_kernels[rule], NestedWhole) and at is not None:
            return _anchored(objective, tuple(at))
        return objective

    def require(self, rule: Rule, at: np.ndarray | None = None) -> Objective:
        """Return the likelihood under a rule that is known to exist."""
        objective = self.objective(rule, at)
        assert objective is not None
        return objective

    def finer(self, rule: Rule) -> Rule:
        """Return the next rule, which also looks farther."""
        return Rule(rule.family, rule.level + 1, wide=rule.family == "shared" and self._outliers)

    def witness(self, rule: Rule) -> Rule:
        """Return the rule against which another's error is estimated.

        Nodes converge slowly, so theirs is two levels finer where that can be stored cheaply.
        """
        finer = self.finer(rule)
        far = self.finer(finer)
        spare = rule.family == "adaptive" and self.cost(far) <= SLOW and self._stores(far.level)
        return far if spare else finer

    @property
    def _outliers(self) -> bool:
        """Whether rows are so many that some may lie far beyond the spread that the rest set."""
        return len(self.counts) > USUAL_SNAPSHOTS and 1 <= len(self.on_kernels.latent) <= 2

    def first(self) -> Rule:
        """Return the coarsest rule of the most promising family."""
        if refusal := self.refusal():
            raise InputError(
                f"There is no exact likelihood here: {refusal}. Use method='auto', which says how "
                "far moment matching can be trusted."
            )
        rules = map(self.coarsest, self.families)
        return next(rule for rule in rules if self.cost(rule) < math.inf)

    def _shared(self, rule: Rule) -> Objective | None:
        wide = rule.wide and self._outliers
        if (kernels := make_kernels(len(self.on_kernels.latent), rule.level, wide)) is None:
            return None
        shared = Shared(self._cells, kernels)
        censored = int((shared.cells.side != 0).sum(axis=1).max())
        likelihood = ExactLikelihood(self.predictor, self.on_kernels, censored)
        enough = 1e-3 * self.allowance * (cost.on_kernels(shared, self.space) > SLOW)
        data = ExactData(self.space.fillings(), shared)
        return bound(likelihood, data, shared.cells, self.space, self.levels, None, enough)

    def _stores(self, level: int) -> bool:
        """Tell whether predictions are stored. Under a curved noise each would be dozens."""
        return not self.curved and cost.stored_bytes(self.study(), level) <= MOST_STORED

    def reweighted(self, level: int, at: np.ndarray, store: bool = True) -> Objective | None:
        """Return nodes of some level for some natural values. They are drawn when first used."""
        if level > MOST_LEVEL + 1:
            return None
        study, store = self.study(level), store and self._stores(level)
        ripple = RIPPLE * max(len(self.counts) / 50, 1) ** 0.5
        likelihood = ReweightedLikelihood(self.predictor, self.space.layout, form_of(study, store))
        make: Callable[..., Reweighted | NestedNodes]
        make = functools.partial(Reweighted, likelihood=likelihood, enough=1e-5)
        if self.levels:
            nested = NestedDensity(likelihood)
            make = functools.partial(
                NestedNodes, likelihood=nested, enough=ENOUGH, tree=self.levels.tree
            )
        return make(
            space=self.space,
            ripple=ripple,
            bytes=cost.stored_bytes(study, level) * store,
            study=study,
            level=level,
            store=store,
            anchor=self.space.to_working(at),
            simpler=self._straightened,
        )

    @functools.cached_property
    def allowance(self) -> float:
        """How many times the usual cost the size of the data justifies."""
        size = len(self.counts) / USUAL_SUBJECTS
        if not self.series:
            binned = "shared" in self.families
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
        probes = PASSES * 2 * len(self.levels.tree.located) if self.levels else 1
        return probes * self._cost_of_one(rule)

    def first_cost(self, rule: Rule) -> float:
        """Estimate the seconds of a rule's first value. On nodes, that takes a whole draw."""
        return self.cost(rule) * (1 if rule.family == "shared" else cost.SUMS_PER_DRAW)

    def _cost_of_one(self, rule: Rule) -> float:
        if rule.family != "shared":
            if rule.level > MOST_LEVEL + 1:
                return math.inf
            return cost.on_nodes(self.study(rule.level), rule.level, self._stores(rule.level))
        if (objective := self.objective(rule)) is None:
            return math.inf
        assert isinstance(objective, Whole | NestedWhole)
        assert isinstance(objective.host_data, ExactData)
        return cost.on_kernels(objective.host_data.shared, self.space)


@functools.lru_cache(maxsize=4)
def _recent(rules: Rules, level: int, at: tuple[float, ...]) -> Objective | None:
    """Keep the last few sets of nodes. Any other is drawn again, to the same numbers."""
    return rules.reweighted(level, np.array(at))


@functools.lru_cache(maxsize=4)
def _anchored(objective: NestedWhole, at: tuple[float, ...]) -> Objective:
    return dataclasses.replace(objective, anchor=objective.space.to_working(np.array(at)))
