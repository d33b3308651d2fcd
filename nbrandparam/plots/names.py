"""What things are called, and which colour each has, in every figure alike."""

from __future__ import annotations

import re
from collections.abc import Iterable

from nbrandparam.plots.theme import BLUE, GREEN, GREY, PINK, RED, SKY, YELLOW

# Orange is kept for data. After Okabe and Ito's colours come some of Paul Tol's.
_OF_PARAMETERS = (BLUE, RED, GREEN, PINK, SKY, YELLOW, "#8866cc", "#aa4455", "#999933", "#44aa99")


def counting_order(label: str) -> list[str | float]:
    """Return a key by which "strain 2" comes before "strain 10"."""
    parts = re.split(r"((?:(?<= )-)?[0-9]+(?:\.[0-9]+)?(?:e[-+][0-9]+)?)", label)
    return [float(part) if i % 2 else part for i, part in enumerate(parts)]


def tint_of(quantity: str, parameters: Iterable[str]) -> str:
    """Return the colour of a parameter or of one of its quantities; grey for anything else."""
    names, parameter = list(parameters), quantity.partition("[")[0].partition(".")[0]
    if parameter not in names:
        return GREY
    return _OF_PARAMETERS[names.index(parameter) % len(_OF_PARAMETERS)]
