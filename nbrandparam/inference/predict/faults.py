"""Says at which times a model cannot be run, and why it may have no value."""

from __future__ import annotations

import numpy as np
from numpy.typing import ArrayLike

from nbrandparam._errors import InputError, shown
from nbrandparam.likelihood.distribution import OutputDistribution
from nbrandparam.model import Model
from nbrandparam.model.model import system_of
from nbrandparam.model.trees.equations import Equations


def check_times(model: Model, times: ArrayLike, where: str = "times") -> np.ndarray:
    """Return times as a vector, none of them before the model starts."""
    try:
        array = np.atleast_1d(np.asarray(times, float))
    except (TypeError, ValueError):
        array = np.array([np.nan])
    if array.ndim != 1 or not array.size or not np.isfinite(array).all():
        raise InputError(f"{where} must be one or more finite numbers, but got {shown(times)}.")
    if model.t0 is not None and not system_of(model).time_offset and array.min() < model.t0:
        raise InputError(
            f"The time {array.min():g} in {where} is before the model's initial time, t0 = "
            f"{model.t0:g}. Give the initial values at or before {array.min():g}, or leave the "
            "earlier times out."
        )
    return array


def solver_advice(model: Model) -> str:
    """Say why a model may have no finite value, and what to do."""
    settings = system_of(model).solver
    domain = "a log, root, power or division may be outside its domain"
    if system_of(model).counts:
        domain = f"a count's mean may be negative, its p or trials impossible, or {domain}"
    if settings is None:
        return f"{domain.capitalize()}, or a value may overflow."
    stiff = "try solver='stiff' or" if settings.solver == "nonstiff" else "try"
    source, more = system_of(model).source, ""
    if isinstance(source, Equations) and source.steady:
        more += " There may be no steady state to start from."
    if isinstance(source, Equations) and source.dosing:
        more += " A dose's lag, duration or rate may be negative."
    return (
        f"The ODE may blow up, or {domain}.{more} If the solution is finite, the solver ran out "
        f"of its {settings.max_steps} steps: {stiff} a larger max_steps in rp.Model. For doses at "
        "steady state, every state must level off."
    )


def failure(
    model: Model, prediction: OutputDistribution, wanted: np.ndarray | bool = True
) -> str | None:
    """Explain the earliest output, among those `wanted`, that has no finite moments."""
    total = prediction.means + prediction.skews + prediction.sd_and_skew[0]
    broken = ~np.isfinite(total).all(axis=0) & wanted
    if not broken.any():
        return None
    t, o = min(np.argwhere(broken), key=lambda place: prediction.times[place[0]])
    log = " On a log scale the output must be above 0." if prediction.log[o] else ""
    return (
        f"The model has no finite value for {prediction.outputs[o]!r} at time "
        f"{prediction.times[t]:g}. {solver_advice(model)}{log} With quadrature or splitting the "
        "model also runs several sds from each mean: rp.LogNormal keeps a parameter positive."
    )
