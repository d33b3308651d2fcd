"""Tells whether a function of time has a pulse between two times, without having to hit it.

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
_PEAKS = {"sin": np.pi / 2, "cos": 0.0}


class _Range(NamedTuple):
    """A value at the start and the end of a step, and its bounds in between."""

    first: Array
    last: Array
    low: Array
    high: Array


_Value: TypeAlias = _Range | Array


def hides_pulse(function: Callable[[Array], Array], start: Array, end: Array) -> Array:
    """Tell whether any value inside `function(t)` may leave what the two ends suggest."""
    alarms = [jnp.array(False)]
    _follow(jax.make_jaxpr(function)(start), [_Range(start, end, start, end)], alarms)
    return functools.reduce(jnp.logical_or, alarms)


def _follow(program: ClosedJaxpr, inputs: Sequence[_Value], alarms: list[Array]) -> list[_Value]:
    jaxpr = program.jaxpr
    known: dict[Var, _Value] = dict(
        zip([*jaxpr.constvars, *jaxpr.invars], [*program.consts, *inputs], strict=True)
    )

    def read(variable: Var | Literal) -> _Value:
        if isinstance(variable, Literal):
            return jnp.asarray(variable.val, variable.aval.dtype)  # type: ignore[attr-defined]
        return known[variable]

    for step in jaxpr.eqns:
        given = [read(variable) for variable in step.invars]
        found: Sequence[_Value]
        if step.primitive.name in _CALLS:
            found = _follow(step.params[_CALLS[step.primitive.name]], given, alarms)
        elif any(isinstance(value, _Range) for value in given):
            found = _bound(step, [_as_range(value) for value in given], alarms)
        else:
            found = _apply(step, *given)
        known.update(zip(step.outvars, found, strict=True))
    return [read(variable) for variable in jaxpr.outvars]


def _as_range(value: _Value) -> _Range:
    return value if isinstance(value, _Range) else _Range(value, value, value, value)


def _apply(step: JaxprEqn, *values: _Value) -> list[Array]:
    found = step.primitive.bind(*values, **step.params)
    return list(found) if step.primitive.multiple_results else [found]


def _hull(values: Sequence[Array]) -> tuple[Array, Array]:
    return functools.reduce(jnp.minimum, values), functools.reduce(jnp.maximum, values)


def _bound(step: JaxprEqn, given: list[_Range], alarms: list[Array]) -> list[_Range]:
    firsts = _apply(step, *(value.first for value in given))
    lasts = _apply(step, *(value.last for value in given))
    if step.primitive.multiple_results:  # A loop or a branch: only its ends are known.
        return [_Range(*ends, *_hull(ends)) for ends in zip(firsts, lasts, strict=True)]
    ends = firsts[0], lasts[0]
    found = _Range(*ends, *_hull([*ends, *_extremes(step, given)]))
    alarms.append(_exceeds(found, given if step.primitive.name in ("add", "sub") else []))
    return [found]


def _extremes(step: JaxprEqn, given: list[_Range]) -> list[Array]:
    """Return values among which are the least and the greatest that an operation can give."""
    name, a, b = step.primitive.name, given[0], given[-1]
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
    elif name == "rem":
        wraps = jnp.floor(a.low / b.first) < jnp.floor(a.high / b.first)
        also(wraps, 0.0)
        also(wraps, b.first)
    return found


def _exceeds(value: _Range, terms: Sequence[_Range]) -> Array:
    first, last, low, high = (jnp.asarray(part, float) for part in value)
    unseen = jnp.maximum(high - jnp.maximum(first, last), jnp.minimum(first, last) - low)
    sizes = [jnp.abs(end) for part in (value, *terms) for end in (part.first, part.last)]
    size = functools.reduce(jnp.maximum, (jnp.asarray(size, float) for size in sizes))
    return (unseen > jnp.abs(last - first) + OVERSTATED * size).any()
