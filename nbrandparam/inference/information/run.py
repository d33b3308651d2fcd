"""Finds the rank of the map from the quantities to the outputs' moments."""

from __future__ import annotations

import dataclasses
from typing import TYPE_CHECKING

import jax
import numpy as np

from nbrandparam._compiler import Program
from nbrandparam._errors import InputError
from nbrandparam._frozen import FrozenDict, frozen
from nbrandparam._progress import Monitor
from nbrandparam.inference.accuracy.refine import refine
from nbrandparam.inference.diagnosis import explain
from nbrandparam.inference.information.result import Information
from nbrandparam.inference.setup import setup_of
from nbrandparam.likelihood.exact.noise import has_normal_noise
from nbrandparam.likelihood.grouping import rank_rows
from nbrandparam.likelihood.programs import kept, labelled
from nbrandparam.likelihood.space import Space
from nbrandparam.likelihood.surrogate.likelihood import Matched, SurrogateLikelihood
from nbrandparam.model.model import system_of

if TYPE_CHECKING:
    from nbrandparam.inference.problem import Problem


@kept
def _jacobian_program(likelihood: SurrogateLikelihood) -> Program[tuple[Matched, Matched]]:
    """Compile `(working, floor, cells) -> the cells' moments' derivatives, and the moments`."""
    both = jax.jacfwd(lambda *args: (likelihood.moments(*args),) * 2, has_aux=True)
    return labelled(both, likelihood.structure.system, "jacobian", likelihood)


def _jacobian(problem: Problem, natural: np.ndarray) -> np.ndarray:
    """Return the standardised moments' derivatives in the working values."""
    setup = setup_of(problem)
    space, cells = setup.space, setup.cells
    skewed = setup.surrogate.skewed or setup.exact
    # Pieces of a split are not moments of their own, so the rank is that of the whole.
    whole = dataclasses.replace(setup.surrogate.structure, split=())
    program = _jacobian_program(
        dataclasses.replace(setup.surrogate, structure=whole, skewed=skewed)
    )
    found = program(space.to_working(natural), space.axes.floor, cells)
    facts = [cells.condition, *cells.time.T, *cells.output.T, *cells.row.T, *cells.used.T]
    distinct = rank_rows([np.asarray(fact) for fact in facts], len(cells.condition))[1]
    (weights, slopes), (_, moments) = jax.tree.map(lambda x: np.asarray(x)[distinct], found)
    a, b = np.triu_indices(cells.y.shape[1])
    with np.errstate(all="ignore"):
        sd = np.sqrt(np.diagonal(moments.cov, axis1=-2, axis2=-1))[..., None]
        blocks = [weights, slopes.mean / sd, slopes.cov[:, :, a, b] / (sd[:, :, a] * sd[:, :, b])]
    blocks += [slopes.skew] * skewed
    jacobian = np.concatenate([block.reshape(-1, len(natural)) for block in blocks])[:, space.free]
    if not np.isfinite(jacobian).all():
        raise InputError(explain(problem, natural)[1])
    return jacobian


def _root_of_curvature(problem: Problem, natural: np.ndarray) -> np.ndarray:
    """Return rows whose cross product is Fisher's information, in the working values."""
    setup = setup_of(problem)
    space, u = setup.space, setup.space.coordinates(natural)
    objective = setup.objective
    if setup.exact:
        objective = setup.rules.require(setup.rules.first(), natural)
    found = objective.evaluate(u)
    if not np.isfinite(found.value):
        raise InputError(explain(problem, natural)[1])
    curvature = np.asarray(found.curvature)[np.ix_(space.free, space.free)]
    scale = np.sqrt(np.diagonal(curvature).clip(1e-300))
    sizes, axes = np.linalg.eigh(curvature / np.outer(scale, scale))
    sizes = np.where(sizes > 1e-10, sizes, 0.0)  # Below this is rounding.
    return (axes * np.sqrt(sizes)).T * scale / _per_coordinate(space, u)


def _per_coordinate(space: Space, u: np.ndarray) -> np.ndarray:
    return (space.axes.working(u + 1e-6, np) - space.axes.working(u, np))[space.free] / 1e-6


def _beyond_moments(
    problem: Problem, natural: np.ndarray, lengths: np.ndarray, null: np.ndarray
) -> np.ndarray:
    """Return rows for the null directions that the shape of the exact distribution determines."""
    setup = setup_of(problem)
    space = setup.space
    u = space.coordinates(natural)
    rule = setup.rule or refine(setup, setup.rules.first(), u, Monitor()).rule
    curvature = np.asarray(setup.rules.require(rule, natural).evaluate(u).curvature)[
        np.ix_(space.free, space.free)
    ]
    scale = np.where(np.isfinite(lengths), 1 / (lengths * _per_coordinate(space, u)), 0.0)
    curvature = np.nan_to_num(curvature) * np.outer(scale, scale)
    sizes, axes = np.linalg.eigh(
        null @ curvature @ null.T / max(np.diagonal(curvature).max(), 1e-300)
    )
    clear = sizes > 1e-4  # Below this it could be the error of the integral.
    return (axes[:, clear] * np.sqrt(sizes[clear])).T @ null


def measure_information(problem: Problem, natural: np.ndarray) -> Information:
    """Compute the information at some values."""
    space, count = setup_of(problem).space, len(problem.names)
    if not count:
        raise InputError("Every value is known, so there is nothing to identify.")
    matched = has_normal_noise(space) and not setup_of(problem).levels
    jacobian = _jacobian(problem, natural) if matched else _root_of_curvature(problem, natural)
    lengths = np.linalg.norm(jacobian, axis=0)
    typical = np.maximum(np.abs(space.to_working(natural)), np.abs(space.axes.unit))[space.free]
    # Scaling would blow a column of rounding errors up to a full one.
    lengths = np.where(lengths * typical > 1e-9, lengths, np.inf)
    jacobian = np.vstack([jacobian / lengths, np.zeros((count, count))])
    _, sizes, axes = np.linalg.svd(jacobian, full_matrices=False)
    solver = system_of(problem.model).solver
    tolerance = max(1e-7, solver.rtol if solver else 0) * max(sizes[0], 1)
    rank = int((sizes > tolerance).sum())
    if rank < count and setup_of(problem).exact and matched:
        jacobian = np.vstack([jacobian, _beyond_moments(problem, natural, lengths, axes[rank:])])
        _, sizes, axes = np.linalg.svd(jacobian, full_matrices=False)
        rank = int((sizes > tolerance).sum())

    directions = []
    if rank < count:
        # Among the bases of the null space, the echelon form keeps unrelated faults apart.
        from scipy import linalg

        pivots = np.sort(linalg.qr(axes[rank:], pivoting=True)[2][: count - rank])
        slope = np.where(space.spread & (natural > 0), 2 * natural, 1.0)[space.free]
        unit = np.where(np.isfinite(lengths), lengths, 1.0) * slope
        for row in np.linalg.solve(axes[rank:, pivots], axes[rank:]):
            involved = np.flatnonzero(np.abs(row) > 1e-5)
            change = row[involved] / unit[involved]
            names = [space.names[i] for i in involved]
            directions.append(FrozenDict(zip(names, (change / change[0]).tolist(), strict=True)))
    return Information(
        problem,
        space.named(natural),
        frozen(jacobian.T @ jacobian),
        frozen(sizes**2),
        rank,
        tuple(directions),
        float(tolerance**2),
    )
