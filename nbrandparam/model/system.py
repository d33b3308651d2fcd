"""A model as functions of plain vectors: the form that the engine compiles."""

from __future__ import annotations

import functools
from collections.abc import Callable
from dataclasses import dataclass
from typing import Any, TypeAlias

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array
from jax.extend.core import Literal
from jax.flatten_util import ravel_pytree

from nbrandparam._errors import InputError, listing, suggest
from nbrandparam._runtime import double_precision
from nbrandparam.model.course import CourseForm, Kind, column, covariates
from nbrandparam.model.trees.equations import Equations

RTOL = 1e-7  # The solver's default.
MOST_PRODUCTS = 40  # In one doubling of a matrix exponential: enough for three compartments.

Links: TypeAlias = tuple[tuple[int, int], ...]
# The user's own code, which may return a number, a sequence or a dict.
UserFunction: TypeAlias = Callable[..., Any]
UserState: TypeAlias = Array | dict[str, Array]


@dataclass(frozen=True)
class Solver:
    """Settings of the ODE solver; see `Model`."""

    solver: str
    rtol: float
    atol: float | None
    max_steps: int
    max_step: float | None


@dataclass(frozen=True)
class Functions:
    """A model as the user's Python functions, with the methods of `Equations`."""

    parameters: tuple[str, ...]
    outputs: tuple[str, ...]
    t0: float
    rhs: UserFunction | None
    start: UserFunction | None
    output: UserFunction

    def _start(self, p: dict[str, Array]) -> UserState:
        assert self.start is not None
        x = self.start(p)
        if isinstance(x, dict):
            return {name: jnp.asarray(value, float) for name, value in x.items()}
        return jnp.asarray(x, float)

    def _unpack(self, x: Array, p: dict[str, Array]) -> UserState:
        """Give a state vector the form in which the user's `initial` returns it."""
        return ravel_pytree(self._start(p))[1](x)

    def initial(self, p: dict[str, Array]) -> Array:
        """Return x(t0)."""
        return ravel_pytree(self._start(p))[0]

    def rate(self, t: Array, x: Array, p: dict[str, Array]) -> Array:
        """Return dx/dt."""
        assert self.rhs is not None
        state = self._unpack(x, p)
        rate = self.rhs(t, state, p)
        if isinstance(state, dict):
            return _vector(rate, sorted(state), x.size, "rhs", "state")
        return _vector(rate, [], x.size, "rhs", "state")

    def observe(self, t: Array, x: Array, p: dict[str, Array]) -> Array:
        """Return the outputs."""
        y = self.output(t, self._unpack(x, p), p) if self.rhs else self.output(t, p)
        return _vector(y, list(self.outputs), len(self.outputs), "The function", "output")


def _vector(values: object, names: list[str], size: int, who: str, what: str) -> Array:
    if isinstance(values, dict):
        if set(values) != set(names):
            raise InputError(f"{who} must return {listing(names)}, but gave {listing(values)}.")
        values = jnp.concatenate([jnp.ravel(jnp.asarray(values[name], float)) for name in names])
    vector = jnp.ravel(jnp.asarray(values, float))
    if vector.size != size:
        raise InputError(
            f"{who} must return one value per {what}, {size} in all, but gave {vector.size}."
        )
    return vector


@dataclass(frozen=True)
class System:
    """Hashable, so that equal models share their compiled programs."""

    source: Equations | Functions
    solver: Solver | None  # None for a closed form
    time_offset: str | None = None
    form: CourseForm = CourseForm()  # noqa: RUF009

    @functools.cached_property
    def parameters(self) -> tuple[str, ...]:
        """The names behind the vector `p`."""
        extra = (self.time_offset,) if self.time_offset else ()
        return tuple(dict.fromkeys(self.source.parameters + extra))

    @property
    def settings(self) -> Solver:
        """The solver's settings, of a model that has them."""
        assert self.solver is not None
        return self.solver

    def named(self, p: Array) -> dict[str, Array]:
        """Return the parameters by name."""
        return {name: p[i] for i, name in enumerate(self.parameters)}

    def under(self, p: Array, covariates: Array) -> Array:
        """Return the parameters with other values of the covariates that change."""
        if not self.form.varying:
            return p
        given = dict(zip(self.form.varying, covariates, strict=True))
        return jnp.stack([given.get(i, value) for i, value in enumerate(p)])

    def offset(self, p: Array) -> Array | float:
        """Return the true time minus the recorded time."""
        return p[self.parameters.index(self.time_offset)] if self.time_offset else 0.0

    @property
    def has_onset(self) -> bool:
        """Whether the initial time depends on parameters."""
        return isinstance(self.source, Equations) and self.source.onset is not None

    @property
    def stops(self) -> bool:
        """Whether the solver has to stop on its way, or at times that depend on parameters."""
        timed = isinstance(self.source, Equations) and bool(self.source.timing)
        return timed or bool(self.time_offset) or self.form != CourseForm()

    def start(self, p: Array) -> Array:
        """Return the initial time."""
        if isinstance(self.source, Equations):
            return self.source.start(self.named(p))
        return jnp.asarray(self.source.t0, float)

    def initial(self, p: Array) -> Array:
        """Return the states at the initial time, before any of them settle."""
        return self.source.initial(self.named(p))

    def rate(self, t: Array, x: Array, p: Array, holds: Array | None = None) -> Array:
        """Return dx/dt at a true time. `holds` decides a text's timed comparisons."""
        if isinstance(self.source, Equations):
            return self.source.rate(t, x, self.named(p), holds)
        return self.source.rate(t, x, self.named(p))

    def observe(
        self,
        t: Array,
        x: Array,
        p: Array,
        course: Array | None = None,
        noises: dict[str, Array] | None = None,
    ) -> Array:
        """Return the outputs at a recorded time, under the covariates that a course has then.

        `noises` overrule their entries of `p`. Derivatives in them alone skip the rest of it.
        """
        t, p = self._in_force(t, p, course)
        return self.source.observe(t, x, self.named(p) | (noises or {}))

    def sizes(self, t: Array, x: Array, p: Array, course: Array | None = None) -> Array:
        """Like `observe`, for the sizes of the counts of a model that has some."""
        assert isinstance(self.source, Equations)
        t, p = self._in_force(t, p, course)
        return self.source.sizes(t, x, self.named(p))

    def _in_force(self, t: Array, p: Array, course: Array | None) -> tuple[Array, Array]:
        """Return the true time of a recorded one, and the parameters with its covariates."""
        t = t + self.offset(p)
        if self.form.varying and course is not None:
            table = self.form.table(course)
            times = column(table, "time")
            past = (times < t) | ((times == t) & (column(table, "early") > 0))
            past &= column(table, "kind") == Kind.CHANGE
            latest = jnp.where(past, jnp.arange(len(table)), -1).max()
            first = p[np.array(self.form.varying)]
            p = self.under(p, jnp.where(latest >= 0, covariates(table)[latest], first))
        return t, p

    @property
    def counts(self) -> dict[int, str]:
        """The outputs that are counts, with their families."""
        given = self.source.counts if isinstance(self.source, Equations) else ()
        return {output: count.family for output, count in enumerate(given) if count}

    @functools.cached_property
    def size(self) -> int:
        """The number of states."""
        shape = jax.ShapeDtypeStruct((len(self.parameters),), float)
        return jax.eval_shape(self.initial, shape).size if self.solver else 0

    def _inputs(self, function: Callable[..., object]) -> set[str]:
        """Find which of "t" and the parameters reach the result of `function(t, x, p)`."""

        def flat(x: Array, t: Array, *p: Array) -> object:
            return function(t, x, dict(zip(self.parameters, p, strict=True)))

        program = jax.make_jaxpr(flat)(np.ones(self.size), *np.ones(len(self.parameters) + 1))
        used = {v for v in program.outvars if not isinstance(v, Literal)}
        for step in reversed(program.eqns):
            if used.intersection(step.outvars):
                used.update(v for v in step.invars if not isinstance(v, Literal))
        labelled = zip(("t", *self.parameters), program.invars[1:], strict=True)
        return {name for name, variable in labelled if variable in used}

    @functools.cached_property
    def dynamic(self) -> tuple[int, ...]:
        """The parameters that enter the ODE. Only these cost a sensitivity equation."""
        if not self.solver:
            return ()
        source = self.source
        used = self._inputs(lambda t, x, p: (source.rate(t, x, p), source.initial(p)))
        if isinstance(source, Equations):
            changes = [value for event in source.events for _, value in event.changes]
            dosing = [value for *_, value in source.dosing if self.form.doses]
            used |= source.dependence.reach([*source.timing, *changes, *dosing])
        return tuple(i for i, n in enumerate(self.parameters) if n in {*used, self.time_offset})

    @functools.cached_property
    def indirect(self) -> frozenset[int]:
        """The parameters that reach the outputs through the ODE or the time, not their formulas."""
        timed = (i for i, name in enumerate(self.parameters) if name == self.time_offset)
        return frozenset((*self.dynamic, *timed))

    @functools.cached_property
    def forced(self) -> bool:
        """Whether a rate depends on the time itself, between the solver's stops."""
        if isinstance(source := self.source, Equations):
            holds = jnp.ones(len(source.timed), bool)
            return "t" in self._inputs(lambda t, x, p: source.rate(t, x, p, holds))
        return "t" in self._inputs(source.rate)

    @functools.cached_property
    def links(self) -> Links | None:
        """The entries of the model's matrix exponential, if that is worth writing out."""
        if not isinstance(self.source, Equations) or self.solver is None or self.solver.atol:
            return None
        if (linked := self.source.couplings) is None:
            return None
        for _ in linked:
            linked = linked | (linked @ linked)
        products = (1 * linked @ (1 * linked)).sum() + linked.sum()
        entries = tuple((int(i), int(j)) for i, j in np.argwhere(linked))
        return entries if products <= MOST_PRODUCTS else None

    @property
    def portable(self) -> bool:
        """Whether its repr says all that it computes, as for a model given as text."""
        return isinstance(self.source, Equations)

    def try_out(self) -> None:
        """Trace the user's functions once, so that a fault shows where they are given."""
        try:
            with double_precision():
                self._inputs(self.source.observe)
                _ = self.dynamic
        except InputError:
            raise
        except KeyError as error:
            name = error.args[0] if error.args else ""
            raise InputError(
                f"The model's function asks for {name!r}, but the parameters are "
                f"{listing(self.parameters)}.{suggest(name, self.parameters)}"
            ) from error
        except Exception as error:
            raise InputError(
                f"The model's function failed with {type(error).__name__}: "
                f"{str(error).partition(chr(10))[0]} Check its arguments, use jax.numpy in place "
                "of math or numpy, and jnp.where in place of if."
            ) from error
