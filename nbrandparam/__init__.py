"""Inference and identifiability for ODE models whose parameters vary between individuals.

Importing this package switches JAX to 64-bit arithmetic.
"""

from nbrandparam._errors import InputError
from nbrandparam._runtime import device
from nbrandparam.data import Data
from nbrandparam.inference.check import Check
from nbrandparam.inference.comparison import Comparison, compare
from nbrandparam.inference.derived import Predicted
from nbrandparam.inference.fit import Fit
from nbrandparam.inference.information import Information
from nbrandparam.inference.prediction import Prediction, propagate
from nbrandparam.inference.problem import Problem
from nbrandparam.inference.profiles import Profile, Profiles
from nbrandparam.inference.simulation import simulate
from nbrandparam.inference.variability import Variability
from nbrandparam.model import Model
from nbrandparam.population import (
    Constant,
    Estimate,
    HalfNormal,
    Known,
    LogNormal,
    Mixture,
    Noise,
    Normal,
    Population,
    ShiftedGamma,
    Uniform,
)
