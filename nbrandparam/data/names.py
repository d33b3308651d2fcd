"""What a column's name suggests that it holds. Names are only ever hints."""

from __future__ import annotations

import math
import re

from nbrandparam.data.tables.cell_values import fold

# From the widest kind of batch to the narrowest.
BATCHES = (
    "experiment|expt?|run|trial|batch|lot|day|date|session|block|donor|site|centre|center",
    "replicate|rep|biorep|repeat",
    "plate|dish|flask|chip|slide|gel|litter|dam|cage|tank|pen|box|tray|chamber",
)
HOUSING = "litter|dam|cage|tank|pen|box"
OCCASION = "occasion|occ|period|visit|session|cycle"
REPLICATE = "replicate|rep|repeat|techrep|technical|duplicate|triplicate|read|reading"


def is_named(pattern: str, name: str) -> bool:
    """Tell whether a name has one of some words, or its plural."""
    words = fold(re.sub(r"(?<=[a-z])(?=[A-Z])", " ", name))
    return bool(re.search(rf"(?<![^\W\d_])(?:{pattern})(?:e?s)?(?![^\W\d_])", words))


def batch_rank(name: str) -> int | None:
    """Return how narrow a kind of batch a name suggests; None if it suggests none."""
    if is_named("type|group|treatment|condition|size|weight|age|dose|density", name):
        return None  # As in "Plate type" and "Litter size".
    return next((i for i, pattern in enumerate(BATCHES) if is_named(pattern, name)), None)


def log_base_of(name: str) -> float | None:
    """Return the base of the logarithm that a heading states, as "log10 CFU" does."""
    found = re.search(
        r"(?<![^\W_])(?:log[ _]?(10|2|e)|ln)(?![\da-z])",
        name.replace("LOG", "log").replace("Log", "log").replace("Ln", "ln"),
    )
    if found is None:
        return None
    return math.e if found[1] in (None, "e") else float(found[1])
