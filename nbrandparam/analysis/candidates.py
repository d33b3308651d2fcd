"""The models that an analysis tries: the user's, or the templates with the data's shape."""

from __future__ import annotations

from collections.abc import Mapping
from typing import NamedTuple, TypeAlias

import numpy as np

from nbrandparam._errors import InputError, require_name, require_type
from nbrandparam.analysis.library import card_of, library
from nbrandparam.data import Data
from nbrandparam.data.names import is_concentration
from nbrandparam.model import Model

Candidate: TypeAlias = Model | str

PLAIN, SPARE_TIMES = 3, 2  # A curve with more than so many parameters needs so many more times.


class Candidates(NamedTuple):
    """The models to fit, and others in case the best of those leaves a trend."""

    first: dict[str, Model]
    further: dict[str, Model]
    # With hardly more times than parameters, a curve follows the accidents of each day, and cannot
    # be checked. These are only for a grave misfit.
    last: dict[str, Model]


def candidates_of(data: Data, given: object) -> Candidates:
    """Return the models that were given, or else the templates with the data's shape."""
    if given is not None:
        if not (found := _labelled(given)):
            raise InputError(
                "model must be a Model, a name in rp.library, or a list of one or more."
            )
        return Candidates(found, {}, {})
    first, further = _by_shape(data)
    times = len(np.unique(data.times))
    most = max(times - SPARE_TIMES, PLAIN)
    return Candidates(
        _labelled([name for name in first if _parameters(name) <= most]),
        _labelled([name for name in further if _parameters(name) <= most]),
        _labelled([name for name in (*first, *further) if most < _parameters(name) <= times]),
    )


def _labelled(given: object) -> dict[str, Model]:
    if isinstance(given, Mapping):
        labelled = list(given.items())
    else:
        labelled = [
            (None, item) for item in (given if isinstance(given, list | tuple) else [given])
        ]
    found: dict[str, Model] = {}
    for number, (label, item) in enumerate(labelled, 1):
        if isinstance(item, str):
            item = library[require_name(item, library, "in rp.library")]
        card = card_of(require_type(item, Model, "model"))
        usual = card.name if card else "given" if len(labelled) == 1 else f"number {number}"
        found[usual if label is None else str(label)] = item
    return found


def _by_shape(data: Data) -> tuple[list[str], list[str]]:
    """Name the templates that could have the data's shape: rising, falling, or with a peak.

    The further ones are those plain ones with another parameter, or with another kind of bend.
    """
    distinct = np.unique(data.times)
    if len(data.outputs) > 1 or len(distinct) < 3:
        raise InputError(
            "A template is chosen only for one output measured at three or more times. Say which "
            "model is meant."
        )
    spans = np.array_split(distinct, min(len(distinct), 12))
    times = np.array([span.mean() for span in spans])
    levels = np.array([_middle(data.values[np.isin(data.times, span)]) for span in spans])
    if is_concentration(data.labels["time"]) and distinct[0] >= 0:
        rises = levels[-1] > levels[0]
        others = ["bertalanffy", "logistic"] if rises else ["decay to a plateau", "decay"]
        return [*["saturation"] * int(rises), "dose response", "linear"], others
    if data.doses is not None:
        first, further = ["bolus", "oral"], ["two compartments", "two compartments, oral"]
        if len(set(data.doses.get("state", ())) - {""}) > 1:  # Only these have two routes.
            first, further = first[1:], further[1:]
    elif levels.max() - max(levels[0], levels[-1]) > 0.25 * np.ptp(levels):
        first, further = ["oral"], ["two compartments, oral"]
    elif levels.min() < -0.1 * np.ptp(levels):
        first, further = ["linear"], []
    elif levels[-1] < levels[0]:
        first, further = ["decay", "decay to a plateau", "two decays", "linear"], ["dose response"]
    else:
        first, further = _rising(times, levels)
    # Hill's curve counts from 0, so the data must lie near there.
    near_zero = 0 <= distinct[0] < np.ptp(distinct) / 2
    return first, [name for name in further if name != "dose response" or near_zero]


def _middle(values: np.ndarray) -> float:
    """Return the mean of the middle half, which neither typos nor many zeros mislead."""
    ordered = np.sort(values, axis=None)
    return float(ordered[len(ordered) // 4 : len(ordered) - len(ordered) // 4].mean())


def _rising(times: np.ndarray, levels: np.ndarray) -> tuple[list[str], list[str]]:
    chord = np.interp(times, times[[0, -1]], levels[[0, -1]])
    slowing = (levels - chord).mean() > 0.05 * np.ptp(levels)
    first = ["logistic", "gompertz", "bertalanffy" if slowing else "exponential", "linear"]
    further = ["exponential" if slowing else "bertalanffy", "richards", "lagged growth"]
    # Two of the templates rise from nothing at time 0.
    from_nothing = times[0] > 0 or (times[0] == 0 and levels[0] < 0.05 * levels.max())
    if slowing and from_nothing and times[0] < np.ptp(times) / 2:
        first += ["turnover", "saturation"]
    return first, [*further, "dose response"]


def _parameters(name: str) -> int:
    card = card_of(library[name])
    assert card is not None
    return len(card.meanings)
