"""The distribution of every parameter of a model."""

from __future__ import annotations

import numbers
from collections.abc import Iterator, Mapping, Sequence
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd

from nbrandparam._display import Result, Summary
from nbrandparam._errors import InputError, listing, require_dict, require_name, shown
from nbrandparam._frozen import FrozenDict
from nbrandparam.population.distributions import (
    Constant,
    Distribution,
    LogitNormal,
    LogNormal,
    Mixture,
    Noise,
    Normal,
    check_domain,
)
from nbrandparam.population.flatten import Flat
from nbrandparam.population.quantity import quantity_table
from nbrandparam.population.shifts import (
    checked_effects,
    checked_levels,
    checked_references,
    kinds_of,
)
from nbrandparam.population.values import Estimate, Known, Value, as_value, starts

if TYPE_CHECKING:
    from bokeh.models import LayoutDOM


class Population(Result, Mapping[str, Any]):
    """How each parameter varies between individuals: a mapping from name to distribution.

    Parameters
    ----------
    parameters : dict
        A distribution for each parameter. A number, `Known` or `Estimate` is a `Constant`.
    correlations : dict, optional
        From a pair of names to their correlation, for `Normal` and `LogNormal` parameters (for
        the latter, that of the logarithm). Other pairs are independent.
    subpopulations : Mixture, optional
        A mixture of populations, for the parameters that differ together between kinds of
        individual. Those in `parameters` are shared by all kinds.
    levels : dict, optional
        As in ``{"Cage": {"r": 0.1}}``: each value of the condition shifts the parameter by a normal
        draw with this sd, on the scale on which it is normal. The data tell whether the level lies
        above the subject, as a cage does, or within it, as an occasion does.
    effects : dict, optional
        As in ``{"CL": ["WT", "Sex", "WT:Sex"]}``: conditions that shift a typical value on that
        same scale. A positive number acts as a power. For values other than 0, give a dict, as in
        ``{"CL": {"WT": Known(0.75), "Sex=M": 0.2}}``.
    references : dict, optional
        By condition, the value at which its effects are none. By default a number's median, or 0
        if it is not always positive; and a group that is called a control, or else the first.

    Examples
    --------
    >>> Population({"k": Normal(0.5, 0.1), "x0": Known(10), "eps": Noise(0.2)}).names
    ('k.mean', 'k.sd', 'eps.sd')
    """

    _own: dict[str, Distribution | Mixture]

    def __init__(
        self,
        parameters: Mapping[str, Any],
        correlations: Mapping[tuple[str, str], Value] | None = None,
        *,
        subpopulations: Mixture | None = None,
        levels: Mapping[str, Mapping[str, Value]] | None = None,
        effects: Mapping[str, Sequence[str] | Mapping[str, Value]] | None = None,
        references: Mapping[str, float | str] | None = None,
    ) -> None:
        if isinstance(parameters, Population):
            correlations = parameters.correlations if correlations is None else correlations
            subpopulations = subpopulations or parameters.subpopulations
            levels = parameters.levels if levels is None else levels
            effects = parameters.effects if effects is None else effects
            references = parameters.references if references is None else references
            parameters = parameters._own
        if not isinstance(parameters, Mapping):
            raise InputError(
                "A Population takes a dict such as {'k': rp.Normal(1, 0.1)}, but got "
                f"{shown(parameters)}."
            )
        self._own = {name: _distribution(name, given) for name, given in parameters.items()}
        self._correlations = _correlations({} if correlations is None else correlations, self._own)
        self._kinds = None if subpopulations is None else _subpopulations(subpopulations, self._own)
        kinds = {name: kinds_of(given) for name, given in self.items()}
        self._levels, self._effects = checked_levels(levels, kinds), checked_effects(effects, kinds)
        self._references = checked_references(references)
        self._flat = Flat(self)

    @property
    def levels(self) -> Mapping[str, Mapping[str, Value]]:
        """By condition, the spread that it gives each parameter."""
        return self._levels

    @property
    def effects(self) -> Mapping[str, Mapping[str, Value]]:
        """By parameter, its terms with their values."""
        return self._effects

    @property
    def references(self) -> Mapping[str, float | str]:
        """By condition, the value at which its effects are none, where that was given."""
        return self._references

    @property
    def correlations(self) -> Mapping[tuple[str, str], Value]:
        """The correlations, as given."""
        return self._correlations

    @property
    def subpopulations(self) -> Mixture | None:
        """The mixture of populations, if there is one."""
        return self._kinds

    @property
    def names(self) -> tuple[str, ...]:
        """The quantities to estimate, in the order declared. A `Problem` adds those of effects."""
        return tuple(q.name for q in self._flat.quantities if not q.known)

    def __getitem__(self, name: str) -> Any:
        if name in self._own or self._kinds is None:
            return self._own[name]
        return tuple(kind[name] for kind in self._kinds.components)

    def __iter__(self) -> Iterator[str]:
        yield from self._own
        yield from self._kinds.components[0] if self._kinds else ()

    def __len__(self) -> int:
        return sum(1 for _ in self)

    def __eq__(self, other: object) -> bool:
        return isinstance(other, Population) and self._code() == other._code()

    def __hash__(self) -> int:
        return hash(self._code())

    def replace(self, changes: Mapping[str, Any]) -> Population:
        """Return a new population with some parameters' distributions changed.

        Unlike ``{**population, ...}``, this keeps subpopulations, levels, effects, and each
        correlation whose two parameters are still normal or lognormal.
        """
        new = require_dict(changes, "The changes", "{'k': rp.Normal(1, 0.1)}")
        for name in new:
            require_name(
                name,
                self._own,
                "a parameter that all subpopulations share"
                if self._kinds
                else "a parameter of this population",
            )
        own = self._own | new
        kept = {
            pair: value
            for pair, value in self._correlations.items()
            if all(isinstance(own[name], Normal | LogNormal | LogitNormal) for name in pair)
        }
        return Population(own, kept, subpopulations=self._kinds, **shifts_of(self))

    def table(self) -> pd.DataFrame:
        """Return each quantity's start, bounds and prior."""
        flat = self._flat
        table = quantity_table([q for i, q in enumerate(flat.quantities) if i not in flat.hidden])
        for q in flat.quantities:
            if q.by:
                table.loc[q.name, "status"] = f"estimated by {q.by}"
        return table

    def plot(self) -> LayoutDOM:
        """Plot each random parameter's density at the starting values."""
        from nbrandparam import plots

        return plots.displayable(plots.population_figure(self))

    def _code(self) -> str:
        extra = f", correlations={self._correlations!r}" if self._correlations else ""
        extra += f", subpopulations={self._kinds!r}" if self._kinds else ""
        extra += "".join(f", {name}={given!r}" for name, given in shifts_of(self).items() if given)
        return f"Population({self._own!r}{extra})"

    def _summary(self) -> Summary:
        def family(given: object) -> str:
            return "by subpopulation" if isinstance(given, tuple) else type(given).__name__

        facts = [(name, family(given)) for name, given in self.items()]
        facts += [(f"effects on {name}", ", ".join(own)) for name, own in self.effects.items()]
        return Summary("Population", facts, self.table())


def as_population(given: Mapping[str, Any] | Mixture) -> Population:
    """Accept a population, a dict of distributions, or a mixture of populations."""
    if isinstance(given, Population):
        return given
    return Population({}, subpopulations=given) if isinstance(given, Mixture) else Population(given)


def _distribution(name: object, given: object) -> Distribution | Mixture:
    if not isinstance(name, str) or not name:
        raise InputError(f"A parameter's name must be text, but got {shown(name)}.")
    if isinstance(given, numbers.Real | Known | Estimate):
        return Constant(as_value(given, f"The value of {name!r}"))
    if isinstance(given, Mixture) and isinstance(given.components[0], Mapping):
        raise InputError(
            f"{name!r} has a Mixture of populations. Pass that as Population(..., "
            "subpopulations=...), or mix distributions here."
        )
    if not isinstance(given, Distribution | Mixture):
        raise InputError(
            f"{name!r} needs a distribution, such as rp.Normal(1, 0.1) or rp.Constant(1), but got "
            f"{shown(given)}."
        )
    return given


def _correlations(given: object, own: Mapping[str, object]) -> FrozenDict[tuple[str, str], Value]:
    if not isinstance(given, Mapping) or not all(
        isinstance(pair, tuple) and len(pair) == 2 for pair in given
    ):
        raise InputError(
            f"correlations must be a dict such as {{('a', 'b'): 0.6}}, but got {shown(given)}."
        )
    checked: dict[tuple[str, str], Value] = {}
    names = list(own)
    matrix = np.eye(len(names))
    for (a, b), value in given.items():
        for name in (a, b):
            require_name(name, names, "a parameter of this population")
            if not isinstance(own[name], Normal | LogNormal | LogitNormal):
                raise InputError(
                    f"Only Normal, LogNormal and LogitNormal parameters can be correlated, but "
                    f"{name!r} is {type(own[name]).__name__}."
                )
        if a == b or (b, a) in checked:
            raise InputError(f"corr({a},{b}) must join two different parameters, and only once.")
        checked[a, b] = as_value(value, f"The correlation corr({a},{b})")
        check_domain(checked[a, b], "correlation", f"The correlation corr({a},{b})")
        i, j = names.index(a), names.index(b)
        matrix[i, j] = matrix[j, i] = starts(checked[a, b])[0]
    if checked and np.linalg.eigvalsh(matrix)[0] < -1e-12:
        pairs = ", ".join(f"corr({a},{b}) = {starts(v)[0]:g}" for (a, b), v in checked.items())
        raise InputError(
            f"These correlations are impossible together: {pairs}. Their matrix, with 0 for pairs "
            "not given, is not positive definite. Make them weaker, or give the missing pairs."
        )
    return FrozenDict(checked)


def _subpopulations(mixture: object, own: Mapping[str, object]) -> Mixture:
    if not isinstance(mixture, Mixture) or not isinstance(mixture.components[0], Mapping):
        raise InputError(
            f"Subpopulations must be an rp.Mixture of populations, but got {shown(mixture)}."
        )
    kinds = [as_population(component) for component in mixture.components]
    for index, kind in enumerate(kinds):
        if kind.subpopulations or any(isinstance(given, Mixture) for given in kind.values()):
            raise InputError(f"Subpopulation {index} holds a Mixture. List every kind at the top.")
        if kind.levels or kind.effects:
            raise InputError(
                "Levels and effects shift all subpopulations, so give them at the top."
            )
        if set(kind) != set(kinds[0]):
            raise InputError(
                f"Every subpopulation needs the same parameters, but number {index} has "
                f"{listing(kind)} and number 0 has {listing(kinds[0])}."
            )
        for name, given in kind.items():
            if name in own:
                raise InputError(f"{name!r} is given both as shared and in a subpopulation.")
            if isinstance(given, Noise) != isinstance(kinds[0][name], Noise):
                raise InputError(f"{name!r} must be Noise in every subpopulation or in none.")
            if isinstance(given, Noise) and (given.df is None) != (kinds[0][name].df is None):
                raise InputError(f"{name!r} must have a df in every subpopulation or in none.")
    # One order for all, so that the same number has the same place in each.
    ordered = [Population({name: k[name] for name in kinds[0]}, k.correlations) for k in kinds]
    return Mixture(ordered, mixture.weights)


def shifts_of(population: Population) -> dict[str, Any]:
    """Return the arguments that say what shifts a population's typical values."""
    return {name: getattr(population, name) for name in ("levels", "effects", "references")}


def flat_of(population: Population) -> Flat:
    """Return a population unfolded into named quantities."""
    return population._flat


def shared_parameters(population: Population) -> Mapping[str, Distribution | Mixture]:
    """Return the distributions that no subpopulation has a copy of."""
    return population._own
