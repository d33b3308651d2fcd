"""Finds out how noise enters each output, and so which noise needs no integration.

Given an individual, an output that is linear in its normal noises is normal, and one whose
logarithm is linear in them is lognormal. Any other noise is integrated over, on kernels.
"""

from __future__ import annotations

import functools
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from nbrandparam._errors import InputError
from nbrandparam.likelihood.exact.forms import Form, forms_of
from nbrandparam.likelihood.laws import NORMAL, STUDENT
from nbrandparam.likelihood.space import Space
from nbrandparam.model.system import System
from nbrandparam.model.trees.equations import Equations
from nbrandparam.population.layout import Layout


class NoisePlan(NamedTuple):
    """Which outputs are handled as logarithms, and the noises in which they are then linear."""

    log: tuple[bool, ...]
    linear: tuple[int, ...]
    widens: bool  # Whether the size of any of those noises depends on other parameters.
    laws: tuple[str, ...]  # By output: NORMAL, STUDENT, or a count's family.
    tails: tuple[int, ...]  # By output: a noise that has its degrees of freedom, or -1.

    @property
    def is_normal(self) -> bool:
        """Whether every output scatters normally."""
        return set(self.laws) == {NORMAL}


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

    laws, tails = [system.counts.get(o, NORMAL) for o in range(len(log))], [-1] * len(log)
    for noise, output in heavy_outputs(system, layout).items():
        if laws[output] == NORMAL:
            laws[output], tails[output] = STUDENT, noise
    widens |= "NegativeBinomial" in laws
    return NoisePlan(tuple(log), tuple(sorted(linear)), widens, tuple(laws), tuple(tails))


def outputs_of(system: System, noise: int) -> list[int]:
    """Return the outputs in whose formulas a noise stands."""
    name, source = system.parameters[noise], system.source
    if isinstance(source, Equations):
        return [output for output in range(len(source.outputs)) if name in source.uses(output)]
    forms = forms_of(system, [name])
    return [output for output, form in enumerate(forms) if form > Form.CONSTANT]


@functools.lru_cache(maxsize=32)
def heavy_outputs(system: System, layout: Layout) -> dict[int, int]:
    """Return the first output that each heavy-tailed noise stands in, if there is one."""
    return {noise: found[0] for noise in layout.heavy if (found := outputs_of(system, noise))}


def has_normal_noise(space: Space) -> bool:
    """Tell whether a problem is free of counts and of heavy tails."""
    return not (space.system.counts or space.layout.heavy)


def refuse_unknown_laws(space: Space, plan: NoisePlan) -> None:
    """Refuse noises that together give an output a distribution which has no formula."""
    system, layout = space.system, space.layout
    if has_normal_noise(space):
        return
    names, outputs = system.parameters, system.source.outputs
    noises = [i for i, is_noise in zip(layout.random, layout.noise, strict=True) if is_noise]
    for noise in noises:
        reached = outputs_of(system, noise)
        if counted := [outputs[o] for o in reached if o in system.counts]:
            raise InputError(
                f"The noise {names[noise]!r} is in the count {counted[0]!r}, which scatters by "
                "itself. For more scatter than Poisson's, use NegativeBinomial(mean, size)."
            )
        if noise in layout.heavy and noise not in plan.linear:
            raise InputError(
                f"{names[noise]!r} has heavy tails, so it must be added to one output or multiply "
                "it, as in x + eps, x * (1 + eps) or, if all values are above 0, x * exp(eps)."
            )
        for output in (o for o in reached if plan.tails[o] not in (-1, noise)):
            if not _same_tails(space, noise, plan.tails[output]):
                raise InputError(
                    f"{names[noise]!r} and {names[plan.tails[output]]!r} are both in "
                    f"{outputs[output]!r}, so they need the same known df. To estimate it, write "
                    "one noise, as in x + (a + b*x) * eps."
                )


def _same_tails(space: Space, first: int, second: int) -> bool:
    slots = space.layout.table("tails")[:, [first, second]]
    own = space.fillings()[0][slots]
    return bool(
        (slots >= 0).all() and space.known[own].all() and not np.ptp(space.start[own], 1).any()
    )
