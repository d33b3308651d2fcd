"""The typical individual of each group: its curve, and what people quote of it."""

from __future__ import annotations

from collections.abc import Mapping
from typing import NamedTuple

import numpy as np
from jaxtyping import Float

from nbrandparam.analysis.library import card_of
from nbrandparam.analysis.library.measures import MEASURES, Measure
from nbrandparam.data.names import is_concentration
from nbrandparam.inference.differences.curves import GroupCurves, Linear
from nbrandparam.inference.differences.result import Differences, groups_in
from nbrandparam.inference.fit.result import Fit
from nbrandparam.inference.profile.result import Profile
from nbrandparam.inference.setup import setup_of

WIDEST = 10.0  # An interval whose ends are so many times apart determines nothing.


class Measured(NamedTuple):
    """A measure of each group. Its numbers are NaN where the data do not determine it."""

    measure: Measure
    logs: Linear
    numbers: Float[np.ndarray, "groups 3"]  # With the ends of the 95% interval.


def typical_curves(
    fit: Fit,
    differences: Differences | None,
    times: np.ndarray,
    output: str | None = None,
    log_base: float | None = None,
) -> GroupCurves:
    """Return the curves of some groups; or without them, the one curve of a fit."""
    if differences is None:
        return GroupCurves(fit, None, [""], times, output, log_base)
    labels = groups_in(differences).labels
    return GroupCurves(differences.fit, differences.condition, labels, times, output, log_base)


def usual_dose(fit: Fit) -> float | None:
    """Return the median amount in a table of doses."""
    doses = fit.problem.data.doses
    return None if doses is None else float(doses["amount"][doses["amount"] > 0].median())


def measures_of(fit: Fit, curves: GroupCurves, profiles: Mapping[str, Profile]) -> list[Measured]:
    """Return the doubling times and the like that a template has, and the data determine."""
    card, setup = card_of(fit.problem.model), setup_of(fit.problem)
    is_mixture = len(setup.space.layout.components) > 1
    over_time = not is_concentration(setup.data.labels["time"])
    if card is None or is_mixture or curves.log_base or not over_time:
        return []
    dose = usual_dose(fit)
    given = {} if dose is None else {"Dose": np.array(dose)}
    found = [_measured(measure, curves, given, profiles) for measure in MEASURES.get(card.name, ())]
    return [one for one in found if np.isfinite(one.numbers).any()]


def _measured(
    measure: Measure,
    curves: GroupCurves,
    given: dict[str, np.ndarray],
    profiles: Mapping[str, Profile],
) -> Measured:
    """Take an interval from the curvature; or, where one quantity decides it, from its profile."""
    logs = curves.measure(lambda p: measure.of(p | given)).log()
    with np.errstate(over="ignore"):
        numbers = np.exp(curves.interval(logs, curves.alone))
    for group, slopes in enumerate(np.abs(logs.slopes)):
        used = [
            q for q, s in zip(curves.quantities, slopes, strict=True) if s > 1e-3 * slopes.sum()
        ]
        own = [profiles[q.name] for q in used if q.name in profiles]
        if any(profile.verdict != "identifiable" for profile in own):
            numbers[group] = np.nan
        elif len(used) == len(own) == 1:
            typical = {name: values[0] for name, values in curves.parameters(group).items()}
            if np.isclose(typical[used[0].parameter], own[0].estimate):
                ends = typical | given | {used[0].parameter: np.array(own[0].interval)}
                numbers[group, 1:] = np.sort(measure.of(ends))
    numbers[~(numbers[:, 2] < WIDEST * numbers[:, 1])] = np.nan
    return Measured(measure, logs, numbers)
