"""Asks quickly whether individuals vary more in some groups than in others."""

from __future__ import annotations

from collections.abc import Mapping
from typing import NamedTuple

from nbrandparam._progress import Monitor
from nbrandparam.data.individuals import count_individuals
from nbrandparam.inference.differences.groups import regrouped
from nbrandparam.inference.differences.result import Differences, groups_in
from nbrandparam.inference.differences.run import FEW, groups_p_value
from nbrandparam.inference.fit.quick import Refit
from nbrandparam.inference.fit.result import is_sound
from nbrandparam.inference.setup import setup_of


class Spreads(NamedTuple):
    """The test of all spreads together, and by spread each group's estimate."""

    p_value: float
    values: Mapping[str, Mapping[str, float]]


def compare_spreads(differences: Differences | None, monitor: Monitor) -> Spreads | None:
    """Test the spreads that are not 0; None if there are no groups, or they are too small."""
    if differences is None or not is_sound(fit := differences.fit):
        return None
    groups, data, space = groups_in(differences), fit.problem.data, setup_of(fit.problem).space
    spreads = (q for q in space.quantities if q.role == "spread" and not (q.level or q.by))
    names = [q.name for q in spreads if q.parameter in space.varying and fit.values.get(q.name)]
    if not names or min(count_individuals(data, rows) for rows in groups.rows(data)) < FEW:
        return None
    monitor.update("Comparing the groups' spreads", 0)
    problem = regrouped(fit, groups, names, True)
    apart = Refit(problem, fit.problem, [fit.values], monitor)
    if not apart.top.usable:
        return None
    statistic, added = (
        max(2 * (apart.top.value - fit.loglik), 0.0),
        len(apart.values) - len(fit.values),
    )
    values = {
        name: {
            label: apart.values[f"{name}[{groups.condition}={label}]"] for label in groups.labels
        }
        for name in names
    }
    return Spreads(groups_p_value(problem, groups, names, statistic, added), values)
