"""Finds products, ratios and sums of unknowns that no null direction changes.

Such a combination has small whole numbers for its powers or its factors. At an arbitrary point,
and to hundreds of bits, those do not turn up by chance. Lattice reduction (Lenstra, Lenstra and
Lovász, 1982) finds them from half of the bits, and the other half confirms them.
"""

from __future__ import annotations

import itertools
import math
from collections.abc import Mapping, Sequence
from typing import TYPE_CHECKING, NamedTuple

import numpy as np
from flint import arb, fmpz_mat

from nbrandparam.inference.structure.arithmetic import size, two_to
from nbrandparam.inference.structure.rank import Null, Vector

if TYPE_CHECKING:
    from nbrandparam.inference.structure.questions import Question, Term

LARGEST = 12  # Of a power or a factor.
BITS_PER_TERM = 3  # With fewer, the lattice has short vectors by chance.


class Combination(NamedTuple):
    """An expression, with its gradient in the logarithms of the unknowns."""

    cost: tuple[int, ...]
    text: str
    gradient: np.ndarray


def whole_relations(rows: Sequence[Vector], bits: float) -> list[list[int]]:
    """Return sets of small whole numbers by which some rows add up to nothing."""
    top = max((size(x) for row in rows for x in row), default=-math.inf)
    if top == -math.inf:
        return np.eye(len(rows), dtype=int).tolist()
    scale = two_to(bits / 2 - top)
    lattice = [
        [int(i == j) for j in range(len(rows))]
        + [(x * scale).mid().floor().unique_fmpz() for x in row]
        for i, row in enumerate(rows)
    ]
    found = []
    for reduced in fmpz_mat(lattice).lll().tolist():
        factors = [int(x) for x in reduced[: len(rows)]]
        sums = (
            sum(f * x for f, x in zip(factors, column, strict=True))
            for column in zip(*rows, strict=True)
        )
        if max(map(abs, factors)) <= LARGEST and max(map(size, sums)) < top + 8 - bits:
            found.append(factors)
    return found


def scalings(null: Null) -> list[list[int]]:
    """Return the null directions that multiply each unknown by a whole power of one factor."""
    count, moving = len(null.directions[0]), null.moving
    basis = [[own[i] for i in moving] for own in null.directions]
    # Elimination left a 1 in each direction where the others have 0, so those give the mixture.
    leads = [
        next(i for i, x in enumerate(own) if x == 1 and sum(other[i] != 0 for other in basis) == 1)
        for own in basis
    ]
    others = [i for i in range(len(moving)) if i not in leads]
    rows = [[arb(-int(i == j)) for j in others] for i in range(len(moving))]
    for lead, own in zip(leads, basis, strict=True):
        rows[lead] = [own[j] for j in others]
    found = []
    for powers in whole_relations(rows, null.bits):
        by_place = dict(zip(moving, powers, strict=True))
        found.append([by_place.get(i, 0) for i in range(count)])
    return found


def _product(powers: Mapping[int, int], names: Sequence[str]) -> str:
    def written(sign: int) -> list[str]:
        own = [(names[i], sign * p) for i, p in powers.items() if sign * p > 0]
        return [name if power == 1 else f"{name}^{power}" for name, power in own]

    above, below = "*".join(written(1)) or "1", written(-1)
    if len(below) > 1:
        return f"{above}/({'*'.join(below)})"
    return "/".join([above, *below])


def _with_neighbours(relations: list[list[int]]) -> list[np.ndarray]:
    """Add sums and differences, which may be plainer. Most entries of each are then positive."""
    found = [np.array(own) for own in relations]
    for a, b in itertools.combinations(found[:12], 2):
        found += [a + b, a - b]
    signs = [np.sign(own).sum() or own[np.flatnonzero(own)[-1]] for own in found]
    return [own if sign > 0 else -own for own, sign in zip(found, signs, strict=True)]


def _products(question: Question, null: Null, moving: list[int]) -> list[Combination]:
    rows, found = [[own[i] for own in null.directions] for i in moving], []
    for powers in _with_neighbours(whole_relations(rows, null.bits)):
        gradient = np.zeros(len(question.names))
        gradient[moving] = powers
        text = _product(dict(zip(moving, powers.tolist(), strict=True)), question.names)
        # A ratio of one parameter's own quantities, such as its CV, is the plainest.
        parameters = {question.names[i].partition(".")[0] for i in np.flatnonzero(gradient)}
        cost = np.count_nonzero(powers), len(parameters), np.abs(powers).sum(), (powers < 0).sum()
        found.append(Combination(tuple(np.array(cost).tolist()), text, gradient))
    return found


def _sums(question: Question, null: Null, terms: list[Term]) -> list[Combination]:
    values = [math.prod(question.point[i] ** p for i, p in t.powers.items()) for t in terms]
    rows = [
        [value * sum(p * own[i] for i, p in term.powers.items()) for own in null.directions]
        for term, value in zip(terms, values, strict=True)
    ]
    found = []
    for factors in _with_neighbours(whole_relations(rows, null.bits)):
        if factors.sum() == 0:
            factors = factors * np.sign(factors[np.flatnonzero(factors)[0]])
        text, gradient, used = "", np.zeros(len(question.names)), []
        for k in sorted(np.flatnonzero(factors), key=lambda k: factors[k] < 0):
            times = f"{abs(factors[k])}*" if abs(factors[k]) > 1 else ""
            sign = " + " if factors[k] > 0 else " - "
            text += sign + times + _product(terms[k].powers, question.names)
            for i, power in terms[k].powers.items():
                gradient[i] += factors[k] * float(values[k]) * power
                used.append(abs(power))
        cost = (
            len(used),
            len(used),
            sum(used) + int(np.abs(factors).sum()),
            int((factors < 0).sum()),
        )
        found.append(Combination(cost, text.removeprefix(" + "), gradient))
    return found


def combinations_of(question: Question, null: Null, count: int) -> list[str]:
    """Return up to `count` independent combinations that can be told, the plainest first."""
    moving = [i for i in null.moving if i < len(question.names)]
    candidates = _products(question, null, moving)
    terms = question.sums(moving)[: int(null.bits / 2 / BITS_PER_TERM)]
    # A long list may hide a short relation, so its beginning is searched by itself too.
    for length in {min(len(moving), len(terms)), len(terms)} - {0}:
        candidates += _sums(question, null, terms[:length])
    chosen: list[Combination] = []
    for candidate in sorted(candidates, key=lambda own: (own.cost, own.text)):
        gradients = np.array([own.gradient[moving] for own in (*chosen, candidate)])
        if len(chosen) < count and np.linalg.matrix_rank(gradients, 1e-9) > len(chosen):
            chosen.append(candidate)
    return [own.text for own in chosen]
