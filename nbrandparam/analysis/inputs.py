"""The inputs, such as a dose, that templates need and the data may lack."""

from __future__ import annotations

import contextlib
from collections.abc import Mapping

from nbrandparam._errors import InputError, listing, require_name
from nbrandparam.analysis.candidates import candidates_of
from nbrandparam.analysis.library import adapted
from nbrandparam.data import Data
from nbrandparam.data.dataset import with_constants


def missing_inputs(data: Data, models: object) -> list[str]:
    """Return the inputs that the models to be tried first would only take a default for."""
    found: dict[str, None] = {}
    for candidate in candidates_of(data, models).first.values():
        with contextlib.suppress(InputError):  # The analysis reports it.
            model, own = adapted(candidate, data)
            found |= dict.fromkeys(name for name in model.defaults if name not in own.conditions)
    return list(found)


def with_inputs(data: Data, models: object, given: Mapping[str, float], advice: str) -> Data:
    """Return the data with the inputs that were given, or refuse them for lack of one."""
    needed = missing_inputs(data, models)
    for name in given:
        require_name(name, needed, "an input that the model needs and the data lack")
    if lacking := [name for name in needed if name not in given]:
        raise InputError(
            f"The model needs {listing(lacking)}, but the data have no such column. Add one, or "
            f"give one value for all: {advice.format(lacking[0])}. With a dose of 1, volumes and "
            "clearances are for each unit of the real dose."
        )
    return with_constants(data, given) if given else data
