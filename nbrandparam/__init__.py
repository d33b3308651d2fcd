"""Inference and identifiability for ODE models whose parameters vary between individuals.

Importing this package switches JAX to 64-bit arithmetic.
"""

from typing import TYPE_CHECKING, Any

from nbrandparam import examples
from nbrandparam._errors import InputError
from nbrandparam._runtime import device
from nbrandparam._version import __version__
from nbrandparam.analysis.library import library
from nbrandparam.analysis.result import Analysis
from nbrandparam.analysis.run import analyse
from nbrandparam.analysis.suggest import suggest
from nbrandparam.data import Data
from nbrandparam.inference.batches.result import Batches
from nbrandparam.inference.check.result import Check
from nbrandparam.inference.compare.result import Comparison
from nbrandparam.inference.compare.run import compare
from nbrandparam.inference.covariates.result import Covariates
from nbrandparam.inference.differences.result import Differences
from nbrandparam.inference.fit.result import Fit
from nbrandparam.inference.individuals.result import Individuals
from nbrandparam.inference.information.result import Information
from nbrandparam.inference.joint.result import JointProfile
from nbrandparam.inference.plan.result import Plan
from nbrandparam.inference.plan.run import plan
from nbrandparam.inference.predict.propagate import propagate
from nbrandparam.inference.predict.result import Prediction
from nbrandparam.inference.predict.simulation import simulate
from nbrandparam.inference.problem import Problem
from nbrandparam.inference.profile.derived import Predicted
from nbrandparam.inference.profile.result import Profile, Profiles
from nbrandparam.inference.sample.result import Posterior
from nbrandparam.inference.structure.result import Identifiability
from nbrandparam.inference.structure.run import identifiability
from nbrandparam.inference.study.result import Study
from nbrandparam.inference.study.run import study
from nbrandparam.inference.variability.result import Variability
from nbrandparam.model import Model
from nbrandparam.population import (
    Constant,
    Estimate,
    HalfNormal,
    Known,
    LogitNormal,
    LogNormal,
    Mixture,
    Noise,
    Normal,
    Population,
    ShiftedGamma,
    Uniform,
)
from nbrandparam.storage.archive import load, save
from nbrandparam.storage.reporting import report

if TYPE_CHECKING:
    from nbrandparam.widgets import Workbench

__all__ = [
    "Analysis",
    "Batches",
    "Check",
    "Comparison",
    "Constant",
    "Covariates",
    "Data",
    "Differences",
    "Estimate",
    "Fit",
    "HalfNormal",
    "Identifiability",
    "Individuals",
    "Information",
    "InputError",
    "JointProfile",
    "Known",
    "LogNormal",
    "LogitNormal",
    "Mixture",
    "Model",
    "Noise",
    "Normal",
    "Plan",
    "Population",
    "Posterior",
    "Predicted",
    "Prediction",
    "Problem",
    "Profile",
    "Profiles",
    "ShiftedGamma",
    "Study",
    "Uniform",
    "Variability",
    "Workbench",
    "__version__",
    "analyse",
    "compare",
    "device",
    "examples",
    "identifiability",
    "library",
    "load",
    "plan",
    "propagate",
    "report",
    "save",
    "simulate",
    "study",
    "suggest",
]


def __getattr__(name: str) -> Any:
    if name == "Workbench":  # Loaded on demand: the engine runs without Bokeh or ipywidgets.
        from nbrandparam.widgets import Workbench

        return Workbench
    raise AttributeError(f"module {__name__!r} has no attribute {name!r}")


def __dir__() -> list[str]:
    return list(__all__)
