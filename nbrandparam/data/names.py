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
INDIVIDUAL = (
    "subj|subject|usubjid|subjid|id|individual|patient|animal|mouse|mice|rat|participant|tree|"
    "plant|well"
)
GROUP = (
    "group|grp|arm|treatment|trt|condition|genotype|strain|line|diet|sex|gender|drug|dose|medium|"
    "media|cohort|data set"
)
KIND = (
    "observable|variable|analyte|channel|measure|metric|parameter|marker|readout|endpoint|"
    "wavelength"
)
TIME = (
    "elapsed|time|timepoint|timestamp|day|hour|hr|h|minute|min|second|sec|week|wk|month|year|age|date|zeit|"
    "temps|tiempo|dpi|hpi"
)
TRAIT = "weight|mass|height|size|volume|length|width|area|diameter|count|density"
AXIS = "x|conc|concentration|dose|substrate"  # What else a curve may be drawn against.
RECORD = "temp|temperature|cycle|index|unnamed|rowname|row|column|col"
REPLICATE = "replicate|rep|repeat|techrep|technical|duplicate|triplicate|read|reading"


def is_named(pattern: str, name: str) -> bool:
    """Tell whether a name has one of some words, or its plural."""
    words = fold(re.sub(r"(?<=[a-z])(?=[A-Z])", " ", name))
    return bool(re.search(rf"(?<![^\W\d_])(?:{pattern})(?:e?s)?(?![^\W\d_])", words))


def is_design(name: str) -> bool:
    """Tell whether a name suggests something that was assigned, such as a group or a repeat."""
    batches = "|".join(BATCHES).replace("day|date|", "")
    return is_named(f"{GROUP}|{REPLICATE}|{OCCASION}|{batches}", name)


def is_kind(name: str) -> bool:
    """Tell whether a name suggests that its labels are different quantities."""
    return is_named(KIND, name) and not is_named(GROUP, name)


def describes(name: str) -> bool:
    """Tell whether a name such as "Mouse weight" or "Group ID" only mentions an individual."""
    return is_named(f"{TRAIT}|wt|age|type|number of|{KIND}|obs", name) or (
        is_design(name) and not is_named(INDIVIDUAL.replace("|id|", "|"), name)
    )


def trait_of(name: str) -> str:
    """Return the word for a measured trait in a name, or nothing."""
    return next((word for word in TRAIT.split("|") if is_named(word, name)), "")


def is_concentration(name: str) -> bool:
    """Tell whether the heading of an x axis names a dose or a concentration, and no time."""
    molar = re.search(r"(?<![^\W_])[pnuµμm]M\b|[pnuµμm]g ?/ ?(m?[lL]|kg)", name)
    return bool(molar or is_named(AXIS.removeprefix("x|"), name)) and not is_named(TIME, name)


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
