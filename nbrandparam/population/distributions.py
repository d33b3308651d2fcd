"""The distributions that a parameter can have."""

from __future__ import annotations

import dataclasses
import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Any, ClassVar

from nbrandparam._errors import InputError, require_number, shown
from nbrandparam.population.values import Estimate, Known, Value, as_value, starts

# What each role of a number can be at all; a default bound may be tighter.
DOMAINS = {
    "effect": (-math.inf, math.inf),
    "location": (-math.inf, math.inf),
    "median": (0.0, math.inf),
    "spread": (0.0, math.inf),
    "skew": (-math.inf, math.inf),
    "correlation": (-1.0, 1.0),
    "weight": (0.0, 1.0),
    "fraction": (0.0, 1.0),
    "tails": (0.0, math.inf),
}
_RULES = {
    "median": "must be greater than 0",
    "tails": "must be greater than 0",
    "spread": "cannot be negative",
    "correlation": "must lie between -1 and 1",
    "weight": "must lie between 0 and 1",
    "fraction": "must lie between 0 and 1",
}


def check_domain(value: Value, role: str, what: str) -> None:
    """Refuse a value, or a bound, that its role cannot take."""
    low, high = DOMAINS[role]
    for number in starts(value):
        if not low <= number <= high or (role in ("median", "tails") and number == 0):
            raise InputError(f"{what} {_RULES[role]}, but got {number:g}.")
    for end in (value.bounds or ()) if isinstance(value, Estimate) else ():
        if end is not None and not low <= end <= high:
            raise InputError(f"{what} {_RULES[role]}, but one of its bounds is {end:g}.")


@dataclass(frozen=True, repr=False)
class Distribution:
    """Base of the distributions of one parameter."""

    _family: ClassVar[str] = "normal"
    _roles: ClassVar[tuple[str, ...]]

    def __post_init__(self) -> None:
        for field, role in zip(dataclasses.fields(self), self._roles, strict=True):
            what = f"The {field.name} of {type(self).__name__}"
            if getattr(self, field.name) is None and field.default is None:
                continue
            value = as_value(getattr(self, field.name), what)
            check_domain(value, role, what)
            object.__setattr__(self, field.name, value)

    def _items(self) -> list[tuple[str, str, Value]]:
        """Return each number's name, role and value."""
        fields = zip(dataclasses.fields(self), self._roles, strict=True)
        return [(field.name, role, getattr(self, field.name)) for field, role in fields]

    def _as_prior(self) -> tuple[str, float, float]:
        numbers = [starts(value)[0] for _, _, value in self._items()]
        if not isinstance(self, Normal | LogNormal) or numbers[1] == 0:
            raise InputError(
                "A prior must be 'uniform', 'log-uniform', or an rp.Normal, rp.LogNormal or "
                f"rp.HalfNormal with a spread above 0, but got {self!r}."
            )
        return self._family, numbers[0], numbers[1]

    def __repr__(self) -> str:
        return f"{type(self).__name__}({', '.join(repr(v) for _, _, v in self._items())})"


@dataclass(frozen=True, repr=False)
class Constant(Distribution):
    """The same value in every individual.

    Parameters
    ----------
    value : float, Known or Estimate
        Named after the parameter itself.
    """

    value: Value
    _roles = ("location",)


@dataclass(frozen=True, repr=False)
class Normal(Distribution):
    """A normal distribution.

    Prefer `LogNormal` for a positive parameter whose sd is more than about a third of its mean.

    Parameters
    ----------
    mean, sd : float, Known or Estimate
        For a parameter ``k`` they are named ``k.mean`` and ``k.sd``.
    """

    mean: Value
    sd: Value
    _roles = ("location", "spread")


@dataclass(frozen=True, repr=False)
class Uniform(Distribution):
    """A uniform distribution, from ``mean - sqrt(3) sd`` to ``mean + sqrt(3) sd``.

    Parameters
    ----------
    mean, sd : float, Known or Estimate
        The mean and standard deviation, not the two ends.
    """

    mean: Value
    sd: Value
    _family = "uniform"
    _roles = ("location", "spread")


@dataclass(frozen=True, repr=False)
class ShiftedGamma(Distribution):
    """A skewed distribution (Pearson type III). At skewness 0 it is the normal.

    Parameters
    ----------
    mean, sd, skew : float, Known or Estimate
        The first three moments. The skewness may have either sign.
    """

    mean: Value
    sd: Value
    skew: Value
    _family = "gamma"
    _roles = ("location", "spread", "skew")


@dataclass(frozen=True, repr=False)
class LogNormal(Distribution):
    """A positive parameter whose logarithm is normal.

    Parameters
    ----------
    median : float, Known or Estimate
        The median, on the parameter's own scale.
    sigma : float, Known or Estimate
        The sd of the natural logarithm; 0.1 is a spread of about 10%.
    """

    median: Value
    sigma: Value
    _family = "lognormal"
    _roles = ("median", "spread")


@dataclass(frozen=True, repr=False)
class LogitNormal(Distribution):
    """A fraction, between 0 and 1, whose log odds are normal.

    Parameters
    ----------
    median : float, Known or Estimate
        The median, on the parameter's own scale.
    sigma : float, Known or Estimate
        The sd of log(p / (1 - p)). Near a median of 0.5, the fraction's own sd is a quarter of it.
    """

    median: Value
    sigma: Value
    _family = "logitnormal"
    _roles = ("fraction", "spread")


@dataclass(frozen=True, repr=False)
class Noise(Distribution):
    """Measurement error, drawn anew for every row of the data. By default it is normal.

    Parameters
    ----------
    sd : float, Known or Estimate
        The standard deviation; with `df`, the scale.
    mean : float
        Always known: 0 for noise that is added, 1 for noise that multiplies.
    df : float or Estimate, optional
        Makes the noise `sd` times Student's t with so many degrees of freedom. Its heavy tails
        keep a few wild values from deciding the fit; 4 is a usual choice. A number is held fixed,
        and ``Estimate(4)`` estimates ``eps.df``.
    """

    sd: Value
    mean: Value = 0.0
    df: Value | None = None
    _roles = ("spread", "location", "tails")

    def __post_init__(self) -> None:
        if isinstance(self.mean, Estimate):
            raise InputError("The mean of Noise is known. To estimate a bias, add a parameter.")
        super().__post_init__()
        object.__setattr__(self, "mean", starts(self.mean)[0])
        if isinstance(self.df, Known):
            object.__setattr__(self, "df", self.df.value)

    def _items(self) -> list[tuple[str, str, Value]]:
        items = [("sd", "spread", self.sd), ("mean", "location", Known(starts(self.mean)[0]))]
        if self.df is not None:
            items.append(("df", "tails", Known(self.df) if isinstance(self.df, float) else self.df))
        return items

    def __repr__(self) -> str:
        options = f", mean={self.mean!r}" if self.mean else ""
        options += "" if self.df is None else f", df={self.df!r}"
        return f"Noise({self.sd!r}{options})"


@dataclass(frozen=True)
class HalfNormal:
    """A prior for a spread: the positive half of a normal distribution around 0.

    Parameters
    ----------
    sd : float
        The standard deviation of that normal distribution.
    """

    sd: float

    def __post_init__(self) -> None:
        object.__setattr__(self, "sd", require_number(self.sd, "The sd of HalfNormal"))
        if self.sd <= 0:
            raise InputError(f"The sd of HalfNormal must be greater than 0, but got {self.sd:g}.")

    def _as_prior(self) -> tuple[str, float, float]:
        return "half-normal", 0.0, self.sd

    def __repr__(self) -> str:
        return f"HalfNormal({self.sd!r})"


@dataclass(frozen=True, init=False, repr=False)
class Mixture:
    """Individuals of several kinds.

    Components of the same family, bounds and priors are interchangeable, and results keep them
    in the order of their starting values.

    Parameters
    ----------
    components : sequence
        Distributions, to mix one parameter; or populations, to mix whole subpopulations.
    weights : sequence, optional
        The share of each; they add up to 1, and are equal by default. Each but the last is a
        number, `Known` or `Estimate`; the last is whatever the others leave.
    """

    components: tuple[Any, ...]
    weights: tuple[Value, ...]

    def __init__(self, components: Sequence[Any], weights: Sequence[Value] | None = None) -> None:
        if not isinstance(components, list | tuple) or len(components) < 2:
            raise InputError(
                f"A Mixture needs a list of two or more components, but got {shown(components)}."
            )
        count = len(components)
        single = all(isinstance(c, Distribution) and not isinstance(c, Noise) for c in components)
        if not single and not all(isinstance(c, Mapping) for c in components):
            raise InputError(
                "The components of a Mixture must be all distributions (not Noise or Mixture) or "
                f"all populations, but got {shown(list(components), 120)}."
            )
        weights = [1 / count] * count if weights is None else weights
        if isinstance(weights, str) or not hasattr(weights, "__len__") or len(weights) != count:
            raise InputError(f"A Mixture of {count} needs {count} weights, but got {weights!r}.")
        values = tuple(as_value(weight, "A weight") for weight in weights)
        for value in values:
            check_domain(value, "weight", "A weight")
        total = sum(starts(value)[0] for value in values)
        if abs(total - 1) > 1e-6:
            raise InputError(f"A Mixture's weights must add up to 1, but add up to {total:g}.")
        last, known = values[-1], all(isinstance(value, Known) for value in values[:-1])
        if isinstance(last, Estimate) or (isinstance(last, Known) and not known):
            raise InputError(
                "The last weight of a Mixture is what the others leave, so it cannot be held "
                "fixed or bounded by itself. Move that component to the front."
            )
        object.__setattr__(self, "components", tuple(components))
        object.__setattr__(self, "weights", values)

    def __repr__(self) -> str:
        parts = ", ".join(getattr(c, "_code", c.__repr__)() for c in self.components)
        return f"Mixture([{parts}], weights={list(self.weights)!r})"


def numbers_of(distribution: Distribution) -> list[tuple[str, str, Value]]:
    """Return the name, role and value of each of a distribution's numbers."""
    return distribution._items()
