"""One hyperparameter, with its default bounds worked out."""

from __future__ import annotations

import math
from collections.abc import Sequence
from dataclasses import dataclass

import pandas as pd

from nbrandparam._errors import InputError
from nbrandparam.population.values import Estimate, Known, Value, starts

REACH = 1000.0  # Default bounds lie this factor away from the start.
LOCATIONS = ("location", "median", "fraction")  # The roles of typical values.
MOST_CORRELATION = 0.999
FEWEST_DF, MOST_DF = 1.0, 200.0  # From Cauchy's distribution to one that no data tell from normal.


@dataclass(frozen=True)
class Quantity:
    """A named number of the population.

    `role` is "location", "median", "fraction", "spread", "skew", "tails", "correlation", "weight"
    or "effect". `unit` is its typical size, which makes the optimiser's work independent of the
    user's units.
    """

    name: str
    role: str
    parameter: str
    given: Value
    start: float
    low: float
    high: float
    unit: float
    prior: tuple[str, float, float]
    level: str | None = (
        None  # The condition whose values a spread lies between, if not individuals.
    )

    @property
    def known(self) -> bool:
        """Whether it is held fixed."""
        return isinstance(self.given, Known)

    @property
    def is_zero(self) -> bool:
        """Whether it is held at 0."""
        return self.known and self.start == 0

    @property
    def by(self) -> str | None:
        """The condition by which it differs."""
        return self.given.by if isinstance(self.given, Estimate) else None

    def inherent(self, side: int) -> bool:
        """Tell whether the lower (0) or upper (1) bound is the end of what is possible."""
        end = (self.low, self.high)[side]
        if self.role == "correlation":
            return abs(end) >= MOST_CORRELATION
        share = self.role in ("weight", "fraction")
        return (self.role == "spread" and end == 0) or (share and end in (0, 1))

    def prior_text(self) -> str:
        """Describe the prior."""
        kind, centre, spread = self.prior
        if kind.endswith("uniform"):
            return kind
        return f"{kind}({spread:g})" if kind == "half-normal" else f"{kind}({centre:g}, {spread:g})"


def make_quantity(
    name: str, role: str, parameter: str, value: Value, hint: float, peers: Sequence[float] = ()
) -> Quantity:
    """Work out bounds, unit and prior.

    `hint` stands in for the size of a start of 0. `peers` are the starts of the same number in
    other mixture components, which get the same default bounds so that they stay interchangeable.
    """
    start, every = starts(value)[0], [*starts(value), *peers]
    largest = max(map(abs, every)) or hint
    unit = largest
    if role in ("location", "median"):
        if min(every) > 0 or max(every) < 0:
            ends = min(map(abs, every)) / REACH, largest * REACH
            low, high = sorted(math.copysign(end, start) for end in ends)
        else:
            low, high = -largest * REACH**2, largest * REACH**2
    elif role == "spread":
        low, high = 0.0, max(5.0, 2 * largest) if name.endswith(".sigma") else largest * REACH
    elif role == "effect":
        unit = hint
        high = max(REACH * hint, 2 * largest)
        low = -high
    elif role == "tails":
        low, high = min(FEWEST_DF, *every), max(MOST_DF, *every)
    elif role == "skew":
        high = max(3.0, *map(abs, every))
        low, unit = -high, 1.0
    elif role == "correlation":
        low, high, unit = min(-MOST_CORRELATION, *every), max(MOST_CORRELATION, *every), 1.0
    else:
        low, high, unit = 0.0, 1.0, 1.0

    prior = ("uniform", 0.0, 1.0)
    if isinstance(value, Estimate):
        if value.prior is not None:
            prior = (
                (value.prior, 0.0, 1.0) if isinstance(value.prior, str) else value.prior._as_prior()
            )
        if prior[0] == "log-uniform" and low == 0:
            low = min(every) / REACH
        first, last = value.bounds or (None, None)
        low, high = low if first is None else first, high if last is None else last
        if low >= high:
            raise InputError(f"The bounds of {name} leave no room: ({low:g}, {high:g}).")
        if (prior[0] == "log-uniform" and low <= 0) or (
            prior[0] in ("lognormal", "half-normal") and low < 0
        ):
            raise InputError(
                f"A {prior[0]} prior needs positive values, but the lower bound of {name} is "
                f"{low:g}. Give bounds=(low, high) with low above 0."
            )
    if role in ("median", "tails") and low == 0:
        low = min(every) / REACH**2
    return Quantity(name, role, parameter, value, start, low, high, unit, prior)


def quantity_table(quantities: Sequence[Quantity]) -> pd.DataFrame:
    """Tabulate starts and bounds."""
    rows = [
        (q.start, math.nan, math.nan, "known", "")
        if q.known
        else (q.start, q.low, q.high, "estimated", q.prior_text())
        for q in quantities
    ]
    return pd.DataFrame(
        rows,
        index=pd.Index([q.name for q in quantities], name="quantity"),
        columns=["start", "lower bound", "upper bound", "status", "prior"],
    )
