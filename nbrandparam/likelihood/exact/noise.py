"""Finds out how noise enters each output, and so which noise needs no integration.

Given an individual, an output that is linear in its normal noises is normal, and one whose
logarithm is linear in them is lognormal. Any other noise is integrated over, on kernels.
"""

from __future__ import annotations

import functools
from collections.abc import Sequence
from typing import NamedTuple

from nbrandparam.likelihood.exact.forms import Form, forms_of
from nbrandparam.model.system import System
from nbrandparam.population.layout import Layout


class NoisePlan(NamedTuple):
    """Which outputs are handled as logarithms, and the noises in which they are then linear."""

    log: tuple[bool, ...]
    linear: tuple[int, ...]
    widens: bool  # Whether the size of any of those noises depends on other parameters.


@functools.lru_cache(maxsize=32)
def plan_noise(
    system: System, layout: Layout, measured: tuple[int, ...], positive: tuple[int, ...]
) -> NoisePlan:
    """Sort the noises of the `measured` outputs. Only `positive` ones may become logarithms."""
    noises = [i for i, is_noise in zip(layout.random, layout.noise, strict=True) if is_noise]

    def form(output: int, some: Sequence[int]) -> Form:
        return forms_of(system, [system.parameters[i] for i in some])[output]

    def most(output: int, among: Sequence[int], wanted: tuple[Form, Form]) -> list[int]:
        """Return as many of some noises as give an output a wanted form together."""
        found: list[int] = []
        for noise in among:
            if form(output, [*found, noise]) in wanted:
                found.append(noise)
        return found

    reached = {i: [o for o in measured if form(o, [i]) > Form.CONSTANT] for i in noises}
    # A noise in the ODE or the time needs a solve per value, and one in two outputs links them.
    simple = [i for i in noises if i not in system.indirect and len(reached[i]) <= 1]
    linear = [i for i in simple if not reached[i]]
    log, widens = [False] * len(system.source.outputs), False
    for output in measured:
        own = [i for i in simple if reached[i] == [output]]
        plain = most(output, own, (Form.SHIFTED, Form.LINEAR))
        logged = most(output, own, (Form.SCALED, Form.EXPONENTIAL)) if output in positive else []
        log[output] = len(logged) > len(plain)
        linear += (chosen := logged if log[output] else plain)
        widens |= form(output, chosen) in (Form.LINEAR, Form.EXPONENTIAL)
    return NoisePlan(tuple(log), tuple(sorted(linear)), widens)
