"""How parameters vary between individuals, and which numbers are to be estimated."""

from nbrandparam.population.distributions import (
    Constant,
    HalfNormal,
    LogitNormal,
    LogNormal,
    Mixture,
    Noise,
    Normal,
    ShiftedGamma,
    Uniform,
)
from nbrandparam.population.population import Population
from nbrandparam.population.values import Estimate, Known

__all__ = [
    "Constant",
    "Estimate",
    "HalfNormal",
    "Known",
    "LogNormal",
    "LogitNormal",
    "Mixture",
    "Noise",
    "Normal",
    "Population",
    "ShiftedGamma",
    "Uniform",
]
