"""Checks the options of the surrogate that `Problem` and `propagate` share."""

from __future__ import annotations

from collections.abc import Mapping

from nbrandparam._errors import InputError, require_count, require_dict, require_name
from nbrandparam.likelihood.space import Space
from nbrandparam.likelihood.surrogate.structure import Structure
from nbrandparam.model import Model

MOST_PIECES = 4096


def make_structure(
    model: Model,
    space: Space,
    moments: str,
    split: Mapping[str, int] | None,
    scale: str | Mapping[str, str],
) -> Structure:
    """Check `moments`, `split` and `scale`."""
    layout = space.layout
    require_name(moments, ("taylor", "quadrature"), "a way to compute moments")
    split = require_dict(split, "split", "{'r0': 63}")
    varying = [
        model.parameters[i] for i, n in zip(layout.random, layout.noise, strict=True) if not n
    ]
    pieces = sorted(
        (
            model.parameters.index(require_name(name, varying, "a random parameter to split")),
            require_count(count, f"The number of pieces for {name!r}", 3, MOST_PIECES),
        )
        for name, count in split.items()
    )
    scales = scale if isinstance(scale, Mapping) else dict.fromkeys(model.outputs, scale)
    for name, value in scales.items():
        require_name(name, model.outputs, "an output of the model")
        require_name(value, ("linear", "log"), "a scale")
    log = tuple(scales.get(name) == "log" for name in model.outputs)
    structure = Structure(space.system, layout, moments, tuple(pieces), log)
    if structure.count > MOST_PIECES:
        raise InputError(
            f"The split makes {structure.count:,} components, and the limit is {MOST_PIECES:,}. "
            "Split fewer parameters, or into fewer pieces."
        )
    return structure
