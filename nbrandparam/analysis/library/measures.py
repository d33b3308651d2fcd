"""What people quote of each template: doubling times, half-lives, exposure and peak."""

from __future__ import annotations

from collections.abc import Callable, Mapping
from typing import NamedTuple

import numpy as np

Values = Mapping[str, np.ndarray]
LOG_2 = float(np.log(2))


class Measure(NamedTuple):
    """A positive function of the parameters. It is NaN where it has no meaning."""

    words: str
    units: str  # As those of a `Meaning`.
    of: Callable[[Values], np.ndarray]
    dosed: bool = False  # Whether it is that of a single dose.


def _halving(words: str, rate: str) -> Measure:
    return Measure(words, "time", lambda p: LOG_2 / p[rate])


def _while_small(words: str, rate: str, start: str, final: str) -> Measure:
    """Return a doubling time that holds only for curves that began far below their plateau."""
    return Measure(
        words, "time", lambda p: np.where(p[start] < p[final] / 4, LOG_2 / p[rate], np.nan)
    )


def _time_of_peak(first: np.ndarray, second: np.ndarray) -> np.ndarray:
    return np.log(first / second) / (first - second)


def _oral_peak(p: Values) -> np.ndarray:
    lost = p["CL"] / p["V"]
    return p["Dose"] / p["V"] * np.exp(-lost * _time_of_peak(p["ka"], lost))


def _terminal_half_life(p: Values) -> np.ndarray:
    """Return that of the slower eigenvalue of the two compartments."""
    lost, out, back = p["CL"] / p["V"], p["Q"] / p["V"], p["Q"] / p["V2"]
    total = lost + out + back
    return LOG_2 * (total + np.sqrt(total**2 - 4 * lost * back)) / (2 * lost * back)


def _peak_of(first: str, second: str) -> Measure:
    return Measure("time of the peak", "time", lambda p: _time_of_peak(p[first], p[second]))


_EARLY = _while_small("early doubling time", "r", "x0", "K")
_HALF_LIFE = Measure("half-life", "time", lambda p: LOG_2 * p["V"] / p["CL"])
_TERMINAL = Measure("terminal half-life", "time", _terminal_half_life)
EXPOSURE = Measure("exposure (AUC)", "y*time", lambda p: p["Dose"] / p["CL"], dosed=True)

MEASURES: dict[str, list[Measure]] = {
    "exponential": [_halving("doubling time", "r")],
    "logistic": [_EARLY],
    "richards": [_EARLY],
    "lagged growth": [_EARLY],
    "gompertz": [_halving("initial doubling time", "r")],
    "bertalanffy": [_halving("time to go half of the remaining way", "r")],
    "spheroid": [_while_small("early doubling time of the volume", "lambda", "r0", "R")],
    "decay": [_halving("half-life", "k")],
    "decay to a plateau": [_halving("half-life above the plateau", "k")],
    "two decays": [_halving("fast half-life", "fast"), _halving("slow half-life", "slow")],
    "bolus": [_HALF_LIFE, EXPOSURE],
    "infusion": [_HALF_LIFE, EXPOSURE],
    "oral": [
        _HALF_LIFE,
        Measure("time of the peak", "time", lambda p: _time_of_peak(p["ka"], p["CL"] / p["V"])),
        Measure("peak", "y", _oral_peak, dosed=True),
        EXPOSURE,
    ],
    "two compartments": [_TERMINAL, EXPOSURE],
    "two compartments, oral": [_TERMINAL, EXPOSURE],
    "turnover": [
        _halving("half-life", "lost"),
        Measure("steady level", "y", lambda p: p["made"] / p["lost"]),
    ],
    "gene expression": [
        _peak_of("mrna", "protein"),
        _halving("shorter half-life", "mrna"),
        _halving("longer half-life", "protein"),
    ],
    "two pools": [_peak_of("k1", "k2")],
}
# Templates whose whole course is one rate, with the verb for it.
RATES = {"exponential": ("r", "grew"), "decay": ("k", "fell")}
# Parameters that are themselves what people quote.
QUOTED = {
    "linear": ["b"],
    "saturation": ["top", "half"],
    "dose response": ["EC50"],
    "lagged growth": ["lag"],
}
