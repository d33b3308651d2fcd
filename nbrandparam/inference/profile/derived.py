"""Quantities computed from the estimated ones, in a form that can be compiled and profiled."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass
from typing import TYPE_CHECKING, Any, TypeAlias

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from nbrandparam._arrays import Tensor
from nbrandparam._compiler import Program
from nbrandparam._errors import InputError, require_name, require_number, shown
from nbrandparam._frozen import FrozenDict
from nbrandparam.data.columns.request import literal
from nbrandparam.data.regimen import Doses
from nbrandparam.inference.predict.faults import check_times
from nbrandparam.inference.setup import setup_of
from nbrandparam.likelihood import gamma
from nbrandparam.likelihood.base import Predictor
from nbrandparam.likelihood.laws import STUDENT
from nbrandparam.likelihood.numerics import root
from nbrandparam.likelihood.programs import kept
from nbrandparam.likelihood.space import require_conditions
from nbrandparam.likelihood.treatment import as_given, given_level
from nbrandparam.model.system import UserFunction
from nbrandparam.model.text.parser import parse_expression
from nbrandparam.model.trees.expression import Node, evaluate, names
from nbrandparam.optimise.update import Derived
from nbrandparam.population.layout import Layout

if TYPE_CHECKING:
    from nbrandparam.inference.problem import Problem


# An expression, the fields of a `Predicted`, or None for a Python function.
Recipe: TypeAlias = str | Mapping[str, Any] | None


@dataclass(frozen=True)
class Predicted:
    """A prediction to profile, as in ``fit.profile(derived={"day 30": Predicted("r", 30)})``.

    Parameters
    ----------
    output : str
        An output of the model.
    time : float
        Any time from the initial one on.
    statistic : {"mean", "sd"}
        Of the output over the population, noise included.
    conditions : dict, optional
        A value for each condition that takes more than one in the data.
    doses : dict, optional
        A regimen, as for `simulate`. By default the data's, if they have only one.
    """

    output: str
    time: float
    statistic: str = "mean"
    conditions: Mapping[str, Any] | None = None
    doses: Doses | None = None

    def __post_init__(self) -> None:
        object.__setattr__(self, "time", require_number(self.time, "time"))
        require_name(self.statistic, ("mean", "sd"), "a statistic")


@dataclass(frozen=True)
class _Formula:
    names: tuple[str, ...]
    spread: tuple[bool, ...]
    formula: Node | UserFunction

    @property
    def label(self) -> str | None:
        return repr(self) if isinstance(self.formula, Node) else None

    def __call__(self, working: Array, floor: Tensor) -> Array:
        values = {
            name: root(working[i], floor[i]) if self.spread[i] else working[i]
            for i, name in enumerate(self.names)
        }
        if isinstance(self.formula, Node):
            return evaluate(self.formula, values)
        return jnp.reshape(self.formula(values), ())


@dataclass(frozen=True)
class _Moment:
    predictor: Predictor
    slots: tuple[int, ...]
    inputs: tuple[float, ...]
    output: int
    time: float
    statistic: str
    skewed: bool
    layout: Layout

    @property
    def label(self) -> str | None:
        return repr(self) if self.predictor.system.portable else None

    def __call__(self, working: Array, floor: Tensor) -> Array:
        slots, o = np.array(self.slots), self.output
        values = self.layout.applied(jnp.append(working[slots], np.array(self.inputs)), jnp)
        found = self.predictor.marginals(values, floor[slots], jnp.array([self.time]))
        weights, mean, variance = found.weights, found.mean[:, 0, o], found.cov[:, 0, o, o]
        if self.predictor.laws[o] == STUDENT and self.statistic == "sd":
            assert found.own is not None and found.shape is not None
            df = found.shape[:, 0, o]
            variance += found.own[:, 0, o] * jnp.where(df > 2, 2 / (df - 2), jnp.nan)
        if self.predictor.log[o]:
            shape = gamma.limit_skew(found.skew[:, 0, o]) * self.skewed
            mean, square = (gamma.exponential_moment(k, mean, variance, shape) for k in (1, 2))
            variance = square - mean**2
        centre = weights @ mean
        if self.statistic == "mean":
            return centre
        return jnp.sqrt(weights @ (variance + (mean - centre) ** 2))


def make_derived(problem: Problem, label: str, given: object) -> Derived:
    """Check a derived quantity, and put it in the form that can be compiled."""
    space = setup_of(problem).space
    if not isinstance(label, str) or label in space.index:
        raise InputError(f"A derived quantity needs a label of its own, but got {shown(label)}.")
    if isinstance(given, Predicted):
        outputs, likelihood = problem.model.outputs, setup_of(problem).objective.likelihood
        output = outputs.index(require_name(given.output, outputs, "an output of the model"))
        if likelihood.predictor.laws[output] == STUDENT and likelihood.predictor.log[output]:
            raise InputError(
                f"{given.output!r} has heavy tails on a log scale, so it has no mean or sd. "
                "Profile an expression for its typical value."
            )
        condition = space.condition(given.conditions, given.doses)
        slots, inputs = space.slots([condition])
        return _Moment(
            likelihood.predictor.with_system(space.system_for([condition])),
            tuple(slots[0].tolist()),
            tuple(inputs[0].tolist()),
            output,
            float(check_times(problem.model, given.time, repr(label))[0]),
            given.statistic,
            likelihood.skewed,
            space.layout,
        )
    formula: Node | UserFunction
    if isinstance(given, str):
        node = parse_expression(given, list(space.index))
        for name in names(node):
            require_name(name, space.index, "a quantity of this problem")
        formula = node
    elif callable(given):

        def guarded(values: dict[str, Array]) -> object:  # Never equal to an earlier one.
            try:
                return given(values)
            except Exception as error:
                raise InputError(
                    f"The function for {label!r} failed with {type(error).__name__}: {error}. It "
                    "gets a dict by quantity name, and must use jax.numpy."
                ) from error

        formula = guarded
    else:
        raise InputError(
            f"{label!r} must be an expression, an rp.Predicted or a function, not {shown(given)}."
        )
    return _Formula(tuple(space.index), tuple(space.spread.tolist()), formula)


def recipe(given: object) -> Recipe:
    """Return a derived quantity as plain data; None for a Python function."""
    if isinstance(given, Predicted):
        conditions = FrozenDict(
            (k, as_given(given_level(v))) for k, v in require_conditions(given.conditions).items()
        )
        return FrozenDict(vars(given) | {"conditions": conditions, "doses": literal(given.doses)})
    return given if isinstance(given, str) else None


@kept
def derived_program(derived: Derived) -> Program[tuple[Array, Array]]:
    """Compile `(working, floor) -> value, gradient`."""
    return Program(
        jax.jacfwd(lambda w, floor: (derived(w, floor),) * 2, has_aux=True), derived.label
    )
