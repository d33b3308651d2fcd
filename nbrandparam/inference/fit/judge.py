"""Tells the optima of a fit apart, and says what is doubtful about them."""

from __future__ import annotations

import dataclasses
from collections.abc import Iterable
from typing import TYPE_CHECKING

import numpy as np

from nbrandparam.inference.diagnosis import cautions, explain
from nbrandparam.inference.fit.result import FLAT, Start, end_point
from nbrandparam.inference.setup import setup_of
from nbrandparam.inference.structure.blame import whose_fault
from nbrandparam.likelihood.space import Space
from nbrandparam.optimise import lane_state
from nbrandparam.optimise.jobs import Optimum

if TYPE_CHECKING:
    from nbrandparam.inference.problem import Problem


SAME = 0.005  # Log-likelihoods this close count as equal.


def number_optima(
    space: Space, starts: tuple[Start, ...], best: Optimum, ridge: bool, ripple: float = 0.0
) -> tuple[Start, ...]:
    """Give each converged start the number of its optimum, 1 being the highest.

    Equal heights at different places are different optima, as when two rates can swap, unless
    the top is a `ridge` or they differ only in what has no effect there. Heights are uncertain by
    the `ripple`.
    """
    found: list[tuple[float, np.ndarray]] = []
    numbered = list(starts)
    for i in sorted(range(len(starts)), key=lambda i: (starts[i].mirror, -starts[i].loglik)):
        if starts[i].outcome != "converged":
            continue
        height, u = starts[i].loglik, end_point(space, starts[i])
        for number, (other, place) in enumerate(found, 1):  # noqa: B007
            apart = (u - place) @ best.fisher @ (u - place) > 0.5 + 4 * ripple
            level = abs(other - height) < SAME + 2 * ripple
            if level and (ridge or not apart or best.value - other > 2):
                break
        else:
            found.append((height, u))
            number = len(found)
        numbered[i] = dataclasses.replace(starts[i], optimum=number)
    return tuple(numbered)


def judge(
    problem: Problem, best: Optimum, starts: tuple[Start, ...], flat: np.ndarray
) -> tuple[list[str], list[str]]:
    """Return the warnings and the notes of a fit; `flat` lists its undetermined quantities."""
    space, natural = setup_of(problem).space, setup_of(problem).space.natural(best.u)
    warnings, notes = cautions(problem)

    def names(indices: Iterable[int | np.integer]) -> str:
        return ", ".join(space.quantities[i].name for i in indices)

    collapsed = [start for start in starts if start.outcome == "collapsed"]
    if collapsed:
        where = explain(problem, space.vector(collapsed[0].end), 10 * lane_state.COLLAPSE)
        warnings.append(
            "The likelihood has no maximum: it grows without limit as a predicted sd shrinks onto "
            "single or identical values. "
            + (f"{len(collapsed)} starts that went there are set aside. " if best.usable else "")
            + (where[1] if where[0] == "variance" else "")
            + " A known noise sd, or a lower bound on it, prevents this."
        )
    if best.usable and not best.converged:
        warnings.append(
            f"The best start did not converge ({lane_state.OUTCOMES[best.status]}), so these "
            "values may not be the optimum. Fit again with starts=[fit.values], give better "
            "starting values, or estimate fewer quantities."
        )
    for i in space.at_chosen_bound(best.u):
        warnings.append(
            f"{names([i])} is at its bound, {natural[i]:.4g}. If it could lie beyond, widen the "
            "range with rp.Estimate(..., bounds=...). Default bounds keep the sign of the start."
        )
    if light := [
        j for j in space.free if space.quantities[j].role == "tails" and natural[j] == space.high[j]
    ]:
        notes.append(f"{names(light)} is at its upper bound: the noise shows no heavy tails.")
    if flat.size:
        causes = whose_fault(problem, [space.quantities[i].name for i in flat])
        warnings.append(
            f"{FLAT} in {names(flat)}: other values fit as well as these. "
            + " ".join(causes or ["Run profile() or information() before you quote them."])
        )
    same = SAME + 2 * setup_of(problem).objective.ripple
    reached = sum(abs(best.value - start.loglik) < same for start in starts)
    if reached == 1 and len(starts) > 3:
        warnings.append(
            f"Only 1 of {len(starts)} starts reached this optimum, so a better one may exist. "
            f"Try starts={4 * len(starts)}."
        )
    heights = {
        start.optimum: start.loglik for start in starts if start.optimum and not start.mirror
    }
    if close := [n for n, height in heights.items() if n > 1 and best.value - height < 3]:
        warnings.append(
            f"{len(close) + 1} distinct optima fit almost equally well (within 3 of "
            "log-likelihood). See fit.optima: the data do not choose between them."
        )
    elif len(heights) > 1:
        notes.append(f"Other starts ended at {len(heights) - 1} clearly worse optima: fit.optima.")
    if mirrors := [start for start in starts if start.mirror]:
        mirror = max(mirrors, key=lambda start: start.loglik)
        moved = np.flatnonzero(space.axes.log & (np.abs(end_point(space, mirror) - best.u) > 0.5))
        there = ", ".join(f"{names([i])} = {mirror.end[names([i])]:.3g}" for i in moved)
        warnings.append(
            f"A mirror optimum gives the same typical curve with {there} (log-likelihood "
            f"{mirror.loglik:.1f}; see fit.optima), so the data cannot choose between the two. "
            "Estimates and intervals are for the one nearer to the starting values."
        )
    if not space.possible(natural, 1.5e-3):
        warnings.append("The correlations or weights are at the edge of what is possible together.")
    if zero := [i for i in space.free if space.spread[i] and natural[i] == 0]:
        notes.append(
            f"Estimated at 0: {names(zero)}. That is no proof of absence: profile() gives upper "
            "limits. Standard errors are unreliable when an estimate is at a bound."
        )
    return warnings, notes
