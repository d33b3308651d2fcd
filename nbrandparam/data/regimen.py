"""Reads the `doses` argument of `simulate`, `predict` and their like."""

from __future__ import annotations

from collections.abc import Mapping
from typing import Any, TypeAlias

import numpy as np

from nbrandparam._errors import InputError, require_dict, require_name, require_number, shown
from nbrandparam.data.events import USUAL, Events, joined, make_events
from nbrandparam.data.tables.cell_values import as_list

Doses: TypeAlias = Mapping[str, Mapping[str, Any]]
FIELDS = ("time", "amount", "rate", "duration", "interval", "additional", "steady", "reset")
EXAMPLE = "{'depot': {'time': 0, 'amount': 100, 'interval': 12, 'additional': 3}}"


def read_regimen(doses: Doses | None, condition: Mapping[str, object]) -> Events:
    """Return a regimen as events. Text in place of a number names one of the conditions."""

    def number(value: object, what: str) -> float:
        if isinstance(value, str):
            value = condition[
                require_name(value, condition, f"a number or a condition, for {what}")
            ]
        return float(value) if isinstance(value, bool) else require_number(value, what)

    parts = [make_events([], {})]
    for state, given in require_dict(doses, "doses", EXAMPLE).items():
        given = require_dict(given, "doses", EXAMPLE)
        for field in given:
            require_name(field, FIELDS, "a part of a regimen")
        if not isinstance(state, str) or not state or not {"amount", "rate"} & set(given):
            raise InputError(f"doses needs a state and an amount, as in {EXAMPLE}: {shown(doses)}.")
        columns = {
            field: [number(x, f"a dose's {field}") for x in as_list(v)]
            for field, v in ({"time": 0.0} | given).items()
        }
        count = max(map(len, columns.values()))
        if any(len(values) not in (1, count) for values in columns.values()):
            raise InputError(
                f"Each part of the doses into {state!r} needs one value, or a list as long as the "
                "others."
            )
        if "amount" not in given and not np.all(columns.get("steady", USUAL["steady"])):
            raise InputError(f"The doses into {state!r} need an amount.")
        parts.append(
            make_events(
                np.broadcast_to(columns.pop("time"), count), {}, None, state=state, **columns
            )
        )
    events = joined(parts)
    return events.only(np.lexsort([~events.reset, events.time]))
