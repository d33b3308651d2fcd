"""The inside of a problem: the one interface through which the package reads it."""

from __future__ import annotations

import copy
import dataclasses
import functools
from collections.abc import Iterator, Mapping
from dataclasses import dataclass
from typing import TYPE_CHECKING, Literal, TypedDict, TypeVar, cast

import numpy as np
from jaxtyping import Int

from nbrandparam._errors import InputError, require_name
from nbrandparam.data import Data
from nbrandparam.data.individuals import (
    count_individuals,
    is_series,
    is_summary,
)
from nbrandparam.inference.predict.faults import check_times
from nbrandparam.likelihood.arrangement import Arrangement, arrangement_of
from nbrandparam.likelihood.cells import Cells, arrange
from nbrandparam.likelihood.counts import check_counts
from nbrandparam.likelihood.exact.noise import has_normal_noise
from nbrandparam.likelihood.exact.rules import Rule, Rules
from nbrandparam.likelihood.jumps import moved_parameters, refuse_unlocated
from nbrandparam.likelihood.levels.nesting import Levels, refuse_confounded
from nbrandparam.likelihood.levels.objectives import bound
from nbrandparam.likelihood.means import refuse_beyond_means
from nbrandparam.likelihood.objective import Objective
from nbrandparam.likelihood.space import Space
from nbrandparam.likelihood.surrogate.likelihood import SurrogateLikelihood
from nbrandparam.likelihood.surrogate.options import make_structure
from nbrandparam.likelihood.treatment import Condition
from nbrandparam.model import Model
from nbrandparam.population.population import Population
from nbrandparam.population.quantity import LOCATIONS

if TYPE_CHECKING:
    from nbrandparam.inference.problem import Problem


T = TypeVar("T")

ADD_NOISE = "Add noise to the output, as in 'observe y = x + eps' with 'eps': rp.Noise(1)"


METHODS = ("auto", "surrogate", "exact")


class Default(str):
    """A default argument, which can be told from the same text given on purpose."""


AUTO, TAYLOR, LINEAR = Default("auto"), Default("taylor"), Default("linear")


def choose_method(method: str, moments: str, density: str, split: object, scale: object) -> str:
    """Return the method that is meant: a setting of the surrogate asks for the surrogate."""
    untouched = split is None and all(isinstance(x, Default) for x in (moments, density, scale))
    return "surrogate" if isinstance(method, Default) and not untouched else plain_text(method)


def plain_text(value: T) -> T:
    """Make a `Default` ordinary text."""
    return cast(T, "".join(value)) if isinstance(value, Default) else value


class Options(TypedDict):
    """The arguments of `Problem` that choose its likelihood."""

    method: str
    moments: str
    density: str
    split: dict[str, int]
    scale: str | dict[str, str]


@dataclass(frozen=True, eq=False)
class Setup:
    """A problem's inputs, checked and arranged."""

    model: Model
    data: Data
    options: Options
    space: Space
    columns: list[int]  # The model's output behind each column of the data.
    group: Int[np.ndarray, " rows"]  # Each row's place in `space.conditions`.
    surrogate: SurrogateLikelihood
    cells: Cells
    levels: Levels | None
    rule: Rule | None = None  # How the exact likelihood is integrated, once a fit has settled it,
    settled_at: np.ndarray | None = None  # and the natural values at which it did.

    @property
    def objective(self) -> Objective:
        """The likelihood in use. Until a fit has chosen, under "auto" that is the surrogate."""
        if not self.exact:
            return self._matched
        return self.rules.require(self.rule or self.rules.first(), self.settled_at)

    @functools.cached_property
    def _matched(self) -> Objective:
        return bound(
            self.surrogate, self.cells, self.cells, self.space, self.levels, self.settled_at
        )

    @property
    def reported(self) -> Objective:
        """The likelihood whose values are reported. Nodes leave that to a finer set than climbs."""
        if not self.objective.local:
            return self.objective
        rule = self.rules.witness(self.rule or self.rules.first())
        return self.rules.require(rule, self.settled_at)

    @property
    def exact(self) -> bool:
        """Whether the exact likelihood is in use."""
        return self.options["method"] == "exact" or not has_normal_noise(self.space)

    @functools.cached_property
    def rules(self) -> Rules:
        """The ways to compute the exact likelihood."""
        data, space, group, levels = self.arrangement
        return Rules(space.system, space, data, self.columns, group, levels)

    @property
    def arrangement(self) -> Arrangement:
        """The rows by condition and batch."""
        data = self.levels.nesting.data if self.levels else self.data
        return Arrangement(data, self.space, self.group, self.levels)

    @property
    def density(self) -> str:
        """The surrogate's density: "gamma" or "normal"."""
        return "gamma" if self.surrogate.skewed else "normal"

    def __getstate__(self) -> dict[str, object]:
        return {field.name: getattr(self, field.name) for field in dataclasses.fields(self)}

    def groups(self, most: int | None = None) -> Iterator[tuple[Condition, np.ndarray]]:
        """Yield each condition with its rows; or `most` of them, evenly spread."""
        return self.arrangement.groups(most)

    def facts(self) -> list[tuple[str, object]]:
        """Describe the data's size and the likelihood, for a summary."""
        facts: list[tuple[str, object]] = [("rows", len(self.data))]
        if is_series(self.data):
            facts.append(("subjects", count_individuals(self.data)))
        elif is_summary(self.data):
            facts.append(("values behind the means", count_individuals(self.data)))
        for level in self.levels.nesting.above if self.levels else ():
            facts.append((f"values of {level.name}", len(level.labels)))
        if self.levels and (name := self.levels.nesting.occasions):
            facts.append((f"occasions of {name}", count_individuals(self.arrangement.data)))
        facts.append(("method", self.options["method"]))
        if self.exact:
            return facts
        facts += [("moments", self.options["moments"]), ("density", self.density)]
        if self.options["split"]:
            facts.append(("split", self.options["split"]))
        if self.options["scale"] != "linear":
            facts.append(("scale", self.options["scale"]))
        return facts


def setup_of(problem: Problem) -> Setup:
    """Return a problem's inside. It is no attribute, because those are public for good."""
    return problem._setup  # noqa: SLF001


def pinned(
    problem: Problem, method: str, rule: Rule | None = None, settled_at: np.ndarray | None = None
) -> Problem:
    """Return the same problem under another method, sharing all that is arranged."""
    old = setup_of(problem)
    if (old.options["method"], old.rule) == (method, rule) and settled_at is None:
        return problem
    options = old.options.copy()
    options["method"] = method
    setup = dataclasses.replace(old, options=options, rule=rule, settled_at=settled_at)
    if "rules" in vars(old):
        vars(setup)["rules"] = old.rules
    new = copy.copy(problem)
    vars(new)["_setup"] = setup
    return new


def make_setup(
    model: Model,
    population: Population,
    data: Data,
    method: str,
    moments: str,
    density: str,
    split: Mapping[str, int] | None,
    scale: str | Mapping[str, str],
) -> Setup:
    """Check that the inputs belong together, and arrange them."""
    apart, space, group, levels = arrangement_of(model, population, data)
    columns = [
        model.outputs.index(require_name(name, model.outputs, "an output of the model"))
        for name in data.outputs
    ]
    check_times(model, data.times, "the data")
    located = (q for q in space.quantities if q.role in LOCATIONS)
    space.design.refuse_confounded({q.parameter: q.by for q in located if q.by})
    space.refuse_absent_texts()
    if levels:
        refuse_confounded(levels.nesting, population, space)
    refuse_unlocated(space, moved_parameters(space))
    structure = make_structure(model, space, plain_text(moments), split, scale)
    require_name(density, ("auto", "gamma", "normal"), "a density")
    options = Options(
        method=require_name(method, METHODS, "a method"),
        moments=plain_text(moments),
        density=plain_text(density),
        split={model.parameters[i]: count for i, count in structure.split},
        scale=plain_text(scale) if isinstance(scale, str) else dict(scale),
    )
    if method == "surrogate" and not has_normal_noise(space):
        raise InputError(
            "Moment matching needs normal noise, but this model has counts or heavy tails. Use "
            "method='auto', without the settings of the surrogate."
        )
    check_counts(space, data, columns)
    series = is_series(data)
    if is_summary(data):
        refuse_beyond_means(space, structure.count > 1, any(structure.log), density, method)
    # The edge of a gamma density would make a batch's likelihood far from quadratic in its shift.
    skewed = density == "gamma" or (
        density == "auto" and not (series or is_summary(data) or levels)
    )
    log = np.array(structure.log)[columns]
    _refuse_hopeless(data, space, log)
    summarise = not skewed and structure.count == 1 and not data.censoring.any()
    form: Literal["normal", "any"] = "normal" if summarise else "any"
    batch = levels.batch if levels else None
    cells = arrange(apart, space, group, columns, log, form, structure.least_padding, batch)
    censored = int((cells.side != 0).sum(axis=1).max())
    surrogate = SurrogateLikelihood(structure, skewed, series, censored)
    setup = Setup(model, data, options, space, columns, group, surrogate, cells, levels)
    if not has_normal_noise(space):
        setup.rules.first()  # There is nothing to fall back on, so refuse now.
    return setup


def _refuse_hopeless(data: Data, space: Space, log: np.ndarray) -> None:
    """Raise the errors that need no compilation."""
    if not (space.spread & (space.high > 0)).any() and not space.system.counts:
        t, o = np.argwhere(~np.isnan(data.values))[0]
        raise InputError(
            f"The predicted variance of {data.outputs[o]!r} is zero at time {data.times[t]:g}, as "
            f"at every time: no parameter varies. {ADD_NOISE}."
        )
    for column in np.flatnonzero(log):
        if (bad := data.values[:, column] <= 0).any():
            row = bad.argmax()
            raise InputError(
                f"A log scale needs values above 0, but {data.outputs[column]!r} is "
                f"{data.values[row, column]:g} at time {data.times[row]:g} ({bad.sum()} such "
                "rows). Use scale='linear', or give those values as below a detection limit."
            )
