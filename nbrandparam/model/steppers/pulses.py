"""Finds the pulses and jumps of a function of time, without having to hit them.

A solver's error estimate sees the rate only at its stages. Interval arithmetic bounds every
intermediate value over the whole step, and one that may go far beyond its values at the two ends
is a pulse. It works on JAX's trace, so it serves text and Python functions alike.
"""

from __future__ import annotations

import functools
import itertools
from collections.abc import Callable, Sequence
from typing import NamedTuple, TypeAlias

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array
from jax.extend.core import ClosedJaxpr, JaxprEqn, Literal, Var

# Interval arithmetic overstates where a value enters twice. This share of its size is let pass.
OVERSTATED = 0.1

_CALLS = {"jit": "jaxpr", "pjit": "jaxpr", "custom_jvp_call": "call_jaxpr"}
_LEAST_AT_ZERO = ("abs", "square", "cosh")
_STEPS = ("lt", "le", "gt", "ge", "floor", "ceil", "round", "sign")
_PEAKS = {"sin": np.pi / 2, "cos": 0.0}


class _Range(NamedTuple):
    """A value at the start and the end of a step, and its bounds in between."""

    first: Array
    last: Array
    low: Array
    high: Array


_Value: TypeAlias = _Range | Array


class Alarms(NamedTuple):
    """Whether some value may leave what a step's ends suggest, and whether one jumps."""

    pulse: Array
    jump: Array


def examine(function: Callable[[Array], Array], start: Array, end: Array) -> Alarms:
    """Look at every value inside `function(t)` over a step."""
    alarms = [Alarms(jnp.array(False), jnp.array(False))]
    _follow(jax.make_jaxpr(function)(start), [_Range(start, end, start, end)], alarms)
    return Alarms(*(functools.reduce(jnp.logical_or, kind) for kind in zip(*alarms, strict=True)))


def safe_step(
    function: Callable[[Array], Array], start: Array, length: Array, shortest: Array
) -> tuple[Array, Array]:
    """Shorten a step to end before any pulse or jump. Also tell whether it must cross a jump."""
    look = jax.jit(lambda length: examine(function, start, start + length))

    def halve(ends: tuple[Array, Array]) -> tuple[Array, Array]:
        safe, unsafe = ends
        middle = jnp.where(jnp.isinf(unsafe), length, (safe + unsafe) / 2)
        alarm = jnp.logical_or(*look(middle))
        return jnp.where(alarm, safe, middle), jnp.where(alarm, middle, unsafe)

    def apart(ends: tuple[Array, Array]) -> Array:
        safe, unsafe = ends
        return (safe < length) & (unsafe - safe > jnp.maximum(shortest / 2, 1e-3 * safe))

    safe = jax.lax.while_loop(apart, halve, (jnp.zeros(()), jnp.asarray(np.inf)))[0]
    step = jnp.minimum(jnp.maximum(safe, shortest), length)
    return step, (safe < step) & look(step).jump


def _follow(program: ClosedJaxpr, inputs: Sequence[_Value], alarms: list[Alarms]) -> list[_Value]:
    known: dict[Var, _Value] = dict(
        zip([*program.constvars, *program.invars], [*program.consts, *inputs], strict=True)
    )

    def read(variable: Var | Literal) -> _Value:
        if isinstance(variable, Literal):
            return jnp.asarray(variable.val, variable.aval.dtype)  # type: ignore[attr-defined]
        return known[variable]

    for step in program.eqns:
        given = [read(variable) for variable in step.invars]
        found: Sequence[_Value]
        if step.primitive.name in _CALLS:
            found = _follow(step.params[_CALLS[step.primitive.name]], given, alarms)
        elif any(isinstance(value, _Range) for value in given):
            found = _bound(step, [_as_range(value) for value in given], alarms)
        else:
            found = _apply(step, *given)
        known.update(zip(step.outvars, found, strict=True))
    return [read(variable) for variable in program.outvars]


def _as_range(value: _Value) -> _Range:
    return value if isinstance(value, _Range) else _Range(value, value, value, value)


def _apply(step: JaxprEqn, *values: _Value) -> list[Array]:
    found = step.primitive.bind(*values, **step.params)
    return list(found) if step.primitive.multiple_results else [found]


def _hull(values: Sequence[Array]) -> tuple[Array, Array]:
    return functools.reduce(jnp.minimum, values), functools.reduce(jnp.maximum, values)


def _bound(step: JaxprEqn, given: list[_Range], alarms: list[Alarms]) -> list[_Range]:
    firsts = _apply(step, *(value.first for value in given))
    lasts = _apply(step, *(value.last for value in given))
    if step.primitive.multiple_results:  # A loop or a branch: only its ends are known.
        return [_Range(*ends, *_hull(ends)) for ends in zip(firsts, lasts, strict=True)]
    ends = firsts[0], lasts[0]
    found = _Range(*ends, *_hull([*ends, *_extremes(step, given)]))
    name = step.primitive.name
    pulse = _exceeds(found, given if name in ("add", "sub") else [])
    if name == "rem":
        jump = (
            jnp.floor(given[0].low / given[1].first) < jnp.floor(given[0].high / given[1].first)
        ).any()
    else:
        jump = (found.first != found.last).any() & (name in _STEPS)
    alarms.append(Alarms(pulse, jump))
    return [found]


def _extremes(step: JaxprEqn, given: list[_Range]) -> list[Array]:
    """Return values among which are the least and the greatest that an operation can give."""
    name, a = step.primitive.name, given[0]
    choices = [(v.low,) if v.low is v.high else (v.low, v.high) for v in given]
    corners = itertools.product(*choices)
    if len(given) > 3:  # Such operations only join arrays.
        corners = iter([tuple(v.low for v in given), tuple(v.high for v in given)])  # type: ignore[assignment]
    found = [_apply(step, *corner)[0] for corner in corners]

    def also(where: Array, value: Array | float) -> None:
        found.append(jnp.where(where, value, found[0]).astype(found[0].dtype))

    if name in _LEAST_AT_ZERO or name == "integer_pow":
        also((a.low < 0) & (a.high > 0), _apply(step, jnp.zeros_like(a.low))[0])
    elif name in _PEAKS:
        for height, phase in ((1.0, _PEAKS[name]), (-1.0, _PEAKS[name] + np.pi)):
            turns = [jnp.floor((end - phase) / (2 * np.pi)) for end in (a.low, a.high)]
            also(turns[0] < turns[1], height)
    return found


def _exceeds(value: _Range, terms: Sequence[_Range]) -> Array:
    first, last, low, high = (jnp.asarray(part, float) for part in value)
    unseen = jnp.maximum(high - jnp.maximum(first, last), jnp.minimum(first, last) - low)
    sizes = [jnp.abs(end) for part in (value, *terms) for end in (part.first, part.last)]
    size = functools.reduce(jnp.maximum, (jnp.asarray(size, float) for size in sizes))
    return (unseen > jnp.abs(last - first) + OVERSTATED * size).any()
