"""Checks that the data of a count are counts, and finds the constant of their likelihood."""

from __future__ import annotations

import jax.numpy as jnp
import numpy as np
from jaxtyping import Float
from scipy import special

from nbrandparam._errors import InputError, shown
from nbrandparam._runtime import double_precision
from nbrandparam.data import Data
from nbrandparam.data.dataset import lines_of
from nbrandparam.likelihood.jumps import moved_parameters
from nbrandparam.likelihood.space import Space
from nbrandparam.model.trees.equations import Equations


def trials_of(space: Space, data: Data, output: int) -> Float[np.ndarray, " rows"]:
    """Return a binomial output's number of trials in each row."""
    source = space.system.source
    assert isinstance(source, Equations)
    count = source.counts[output]
    assert count is not None
    needed = source.dependence.reach([count.size])
    if unknown := needed & moved_parameters(space):
        raise InputError(
            f"The trials of {source.outputs[output]!r} must be known, but {min(unknown)!r} is "
            "estimated or varies. Give it as a number, as rp.Known or as a condition of the data."
        )
    given = {q.parameter: q.start for q in space.quantities} | space.defaults | data.conditions
    with double_precision():
        values = {name: jnp.asarray(given[name], float) for name in needed & set(given)}
        states = jnp.ones(len(source.states))
        found = source.evaluate([count.size], jnp.asarray(data.times), states, values)[0]
    return np.broadcast_to(found, len(data))


def check_counts(space: Space, data: Data, columns: list[int]) -> None:
    """Refuse a value that its count's distribution cannot give, and say where it stands."""
    for column, output in enumerate(columns):
        if not (family := space.system.counts.get(output)):
            continue
        y, side = data.values[:, column], data.censoring[:, column]
        faults = {
            "is negative": y < 0,
            "is no whole number": (y % 1 > 0) & (side == 0),
            "is a limit that no count is below": (y == 0) & (side < 0),
        }
        if family == "Binomial":
            trials = trials_of(space, data, output)
            faults["has trials that are no whole number from 0 up"] = ~np.isnan(y) & ~(
                (trials >= 0) & (trials % 1 == 0)
            )
            faults["is more than the trials"] = np.where(side > 0, y >= trials, y > trials) & (
                side >= 0
            )
        for fault, rows in faults.items():
            if rows.any():
                row, others = rows.argmax(), int(rows.sum()) - 1
                raise InputError(
                    f"{data.labels[data.outputs[column]]!r} is a {family} count, but {y[row]:g} in "
                    f"row {shown(lines_of(data)[row].item())} {fault}"
                    f"{f' (and {others:,} more)' if others else ''}. Give the raw counts, and put "
                    "any dilution or scaling in the model; or use a noise in place of the count."
                )


def count_constant(space: Space, data: Data, columns: list[int]) -> float:
    """Return the part of the counts' log-likelihood that no parameter changes."""
    total = 0.0
    for column, output in enumerate(columns):
        if family := space.system.counts.get(output):
            exact = ~np.isnan(data.values[:, column]) & (data.censoring[:, column] == 0)
            y = data.values[exact, column]
            logs = -special.gammaln(y + 1)
            if family == "Binomial":
                trials = trials_of(space, data, output)[exact]
                logs += special.gammaln(trials + 1) - special.gammaln(trials - y + 1)
            total += np.sort(logs).sum()
    return float(total)
