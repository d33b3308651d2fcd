"""Guesses each parameter's order of magnitude from the equations, as one would check their units.

Terms that are added have like sizes, a function's argument is near 1, and a rate is its state over
the time. In logarithms these are linear equations, so the answer follows any change of units.
"""

from __future__ import annotations

import math
from collections.abc import Collection, Mapping

import numpy as np

from nbrandparam.model.trees.equations import Equations
from nbrandparam.model.trees.expression import COMPARISONS, Chain, Name, Node, Number, Text, names

_KEEP_SIZE = ("-", "abs", "min", "max", "mod", "floor", "ceil")
_LOGARITHMS = ("log", "ln", "log10", "log2")
_WEAK = 0.01  # The weight of a mere guess, beside that of an equation.

# A log size: its coefficients in the unknown log sizes, and then a constant. None stands for 0.
Size = np.ndarray | None


class _Sizes:
    def __init__(
        self, source: Equations, known: Mapping[str, float], silent: Collection[str]
    ) -> None:
        self.unknown = [n for n in (*source.parameters, *source.states) if n not in known]
        eye = np.eye(len(self.unknown) + 1)
        self.one = eye[-1]
        self.of_name: dict[str, Size] = dict(zip(self.unknown, eye, strict=False))
        self.of_name |= {name: self.constant(value) for name, value in known.items()}
        self.of_name |= dict.fromkeys(silent)
        self.equations = list(_WEAK**2 * eye[:-1])
        for name, node in source.definitions:
            self.of_name[name] = self.of(node)

    def constant(self, value: float) -> Size:
        return math.log(abs(value)) * self.one if value else None

    def alike(self, *sizes: Size, weight: float = 1.0) -> Size:
        """Note that some sizes agree, and return one of them."""
        known = [size for size in sizes if size is not None]
        self.equations += [weight * (size - known[0]) for size in known[1:]]
        return known[0] if known else None

    def of(self, node: Node) -> Size:
        if isinstance(node, Text):
            return None
        if isinstance(node, Number):
            return self.constant(node.value)
        if isinstance(node, Name):
            return self.of_name[node.name]
        sizes, unit = [self.of(term) for term in node.terms], 0 * self.one
        if isinstance(node, Chain) and node.signs[0] in "+-":
            # A number that is added, such as the first day, says little of the other terms.
            plain = [not any(names(term)) and term != Number(1.0) for term in node.terms]
            main = self.alike(*(s for s, p in zip(sizes, plain, strict=True) if not p))
            return main if main is not None else sizes[0]
        if isinstance(node, Chain):
            powers = [1, *(1 if sign == "*" else -1 for sign in node.signs)]
            factors = [
                power * size for power, size in zip(powers, sizes, strict=True) if size is not None
            ]
            return sum(factors, unit) if len(factors) == len(sizes) else None
        if node.function in _KEEP_SIZE:
            return self.alike(*sizes)
        if node.function == "if":
            return self.alike(*sizes[1::2], sizes[-1])
        if node.function in ("^", "sqrt"):
            exponent = node.terms[1] if node.function == "^" else Number(0.5)
            if not isinstance(exponent, Number):
                self.alike(unit, sizes[1])
            power = exponent.value if isinstance(exponent, Number) else 1.0
            return None if sizes[0] is None else power * sizes[0]
        if node.function in COMPARISONS:
            self.alike(*sizes)
        else:
            self.alike(unit, *sizes, weight=_WEAK if node.function in _LOGARITHMS else 1.0)
        return unit


def magnitudes(
    source: Equations,
    known: Mapping[str, float],
    silent: Collection[str],
    measured: Mapping[str, float],
    doses: Mapping[str, float],
) -> dict[str, float]:
    """Return the log size of each parameter, given those of t, some names, outputs and doses.

    The `silent` parameters are noises that are 0 on average.
    """
    sizes = _Sizes(source, known, silent)
    time, of_name = sizes.constant(known["t"]), sizes.of_name
    assert time is not None
    for state, rate in zip(source.states, source.rates, strict=True):
        if (size := of_name[state]) is not None:
            sizes.alike(size - time, sizes.of(rate))
        sizes.alike(
            size, sizes.of(dict(source.initials)[state]), sizes.constant(doses.get(state, 0))
        )
    for name, node in zip(source.outputs, source.observations, strict=True):
        sizes.alike(sizes.of(node), sizes.constant(measured.get(name, 0)))
    early = time + math.log(0.1) * sizes.one
    for trait, state, node in source.dosing:
        dose = of_name[state]
        usual = {"lag": early, "duration": early, "bioavailability": math.log(0.7) * sizes.one}
        sizes.alike(
            sizes.of(node), usual.get(trait, None if dose is None else dose - early), weight=0.3
        )
    for event in source.events:
        sizes.alike(time, sizes.of(event.time))
    if source.onset is not None:
        sizes.alike(early, sizes.of(source.onset))
    matrix = np.array(sizes.equations).reshape(-1, len(sizes.one))
    found = np.linalg.lstsq(matrix[:, :-1], -matrix[:, -1])[0]
    return dict(zip(sizes.unknown, found.tolist(), strict=True))
