"""The controls of one parameter: its distribution, and a line for each of its numbers."""

from __future__ import annotations

import contextlib
import dataclasses
import re
from collections.abc import Callable, Sequence
from typing import Any

import ipywidgets as W

from nbrandparam._display import escape
from nbrandparam._errors import InputError, shown
from nbrandparam.analysis.choice import HEAVY_DF
from nbrandparam.population import Estimate, HalfNormal, Known, LogNormal, Mixture, Noise, Normal
from nbrandparam.population.distributions import numbers_of
from nbrandparam.population.quantity import Quantity, make_quantity
from nbrandparam.population.spec import FAMILIES
from nbrandparam.population.values import Value, starts
from nbrandparam.widgets.parts import controls as C

INPUT = "From the data"
COLUMNS = {
    "": 66,
    "start": 84,
    "known": 42,
    "lower bound": 78,
    "upper bound": 78,
    "prior": 104,
    "differs by": 84,
}
LEFT = 176
_PRIORS: dict[str, Any] = {"normal": Normal, "lognormal": LogNormal, "half-normal": HalfNormal}


def read_prior(typed: str) -> Any:
    """Read a prior as the tables write it."""
    typed = typed.strip().lower()
    if typed in ("", "uniform", "log-uniform"):
        return typed if typed.startswith("log") else None
    if found := re.fullmatch(r"([a-z-]+)\s*\((.*)\)", typed):
        numbers = [C.read_number(part, "A prior's setting") for part in found[2].split(",")]
        if found[1] in _PRIORS and len(numbers) == len(dataclasses.fields(_PRIORS[found[1]])):
            return _PRIORS[found[1]](*numbers)
    raise InputError(
        "A prior is uniform, log-uniform, normal(mean, sd), lognormal(median, sigma) or "
        f"half-normal(sd), but got {shown(typed)}."
    )


def _short(value: float | None) -> str:
    """Round a number that its box would cut off, hiding the exponent."""
    text = C.number_text(value)
    return text if len(text) <= 9 else f"{value:.4g}"


class ValueLine(W.HBox):
    """One number: its start, whether it is known, its bounds, prior and grouping."""

    def __init__(self, label: str, name: str, value: Value, changed: Callable[..., None]) -> None:
        self.name, self._given = name, value
        options = value if isinstance(value, Estimate) else Estimate(0)
        low, high = options.bounds or (None, None)
        prior = make_quantity(name, "skew", "", Estimate(1, (1, 2), options.prior), 1).prior_text()
        self.start = C.text(_short(starts(value)[0]), tooltip=name)
        self.known = C.checkbox(value=isinstance(value, Known))
        self.known.tooltip = f"{name} is known"
        self.low = C.text(_short(low), tooltip=f"lower bound of {name}")
        self.high = C.text(_short(high), tooltip=f"upper bound of {name}")
        self.prior = W.Combobox(
            "" if prior == "uniform" else prior,
            placeholder="uniform",
            options=["log-uniform", "normal(0, 1)", "lognormal(1, 1)", "half-normal(1)"],
            continuous_update=False,
            tooltip=f"prior of {name}, used by MCMC only",
        )
        self.by = W.Dropdown(tooltip=f"condition by which {name} differs")
        self.offer_groups([], options.by)
        self.inputs = (self.start, self.known, self.low, self.high, self.prior, self.by)
        cells = (C.caption(label), *self.inputs)
        super().__init__(list(map(C.sized, cells, COLUMNS.values())))
        C.styled(self, "line")
        self._entered = self._entries()
        exact = {self.start: starts(value)[0], self.low: low, self.high: high}
        self._exact = {(box, box.value): number for box, number in exact.items()}
        C.on_change(changed, *self.inputs)

    def _number(self, box: W.Text, what: str) -> float:
        """Read a box; one that still shows a rounded number gives the exact one."""
        exact = self._exact.get((box, box.value))
        return C.read_number(box.value, what) if exact is None else exact

    def _entries(self) -> list[Any]:
        return [control.value for control in self.inputs]

    @property
    def edited(self) -> bool:
        """Whether the user has changed it."""
        return self._entries() != self._entered

    def offer_groups(self, conditions: Sequence[str], chosen: str | None = None) -> None:
        """List the conditions by which it could differ."""
        chosen = chosen or self.by.value
        names = dict.fromkeys([*conditions, *[chosen] * bool(chosen)])
        C.offer(self.by, [("–", ""), *((name, name) for name in names)], chosen)

    def read(self) -> Value:
        """Return the value. One that was not edited comes back exactly as it was given."""
        for control in self.inputs[2:]:
            control.disabled = self.known.value
        if not self.edited:
            return self._given
        start: Any = self._number(self.start, self.name)
        if self.known.value:
            return Known(start)
        if self.start.value == self._entered[0] and self.by.value == self._entered[-1]:
            start = getattr(self._given, "value", start)  # It may hold a start for each group.
        low, high = (
            self._number(end, f"A bound of {self.name}") if end.value.strip() else None
            for end in (self.low, self.high)
        )
        bounds = None if low is None and high is None else (low, high)
        estimate = Estimate(start, bounds, read_prior(self.prior.value), self.by.value or None)
        return start if repr(estimate) == f"Estimate({start!r})" else estimate

    def show_defaults(self, quantity: Quantity | None) -> None:
        """Show the bounds in force, in grey, where none were typed."""
        if quantity:
            for box, end in ((self.low, quantity.low), (self.high, quantity.high)):
                box.placeholder = "\u200b" if quantity.known else f"{end:.4g}"


class ParameterCard(W.HBox):
    """One parameter. `given` is its distribution, or None for an input from the data."""

    def __init__(self, name: str, given: Any, changed: Callable[..., None], quiet: C.Quiet) -> None:
        self.name, self._changed = name, changed
        self.family = C.sized(
            W.Dropdown(options=[*FAMILIES, INPUT], tooltip=f"distribution of {name}"), 118
        )
        self.count = C.sized(W.Dropdown(tooltip=f"number of mixture components of {name}"), 52)
        self.tails = C.checkbox("heavy tails")
        self.tails.tooltip = "Student's t, under which a few wild values have little weight"
        self.picture, self.table = W.HTML(), C.stack()
        self.lines: dict[tuple[int, str], ValueLine] = {}
        title = W.HTML(f"<b>{escape(name)}</b>")
        left = C.sized(
            W.VBox([title, C.line(self.family, self.count), self.tails, self.picture]), LEFT
        )
        left.layout.flex = "0 0 auto"
        super().__init__([left, self.table])
        C.styled(self, "card")
        self._lay_out(given)

        def reshape(change: Any) -> None:
            quiet.unless(self._reshape)()
            changed()

        C.on_change(reshape, self.family, self.count, self.tails)

    def _lay_out(self, given: Any) -> None:
        self._given = given
        parts = (
            list(given.components) if isinstance(given, Mixture) else [given] * (given is not None)
        )
        self.family.value = type(parts[0]).__name__ if parts else INPUT
        counts = range(1, max(4, len(parts)) + 1)
        C.offer(self.count, [(f"×{n}", n) for n in counts], len(parts))
        self.tails.value = isinstance(given, Noise) and given.df is not None
        C.reveal(self.tails, isinstance(given, Noise))
        self.lines = {}
        for i, part in enumerate(parts):
            tag = f"[{i}]" * (len(parts) > 1)
            items = [(field, value) for field, _, value in numbers_of(part)]
            items += [("weight", given.weights[i])] if i < len(parts) - 1 else []
            for field, value in items:
                name = f"{self.name}{tag}" + f".{field}" * (field != "value")
                self.lines[i, field] = ValueLine(f"{field} {tag}", name, value, self._changed)
            if isinstance(part, Noise):
                self.lines[i, "mean"].known.disabled = True
        note = C.caption("A known input: choose its column in the Data tab.") if not parts else None
        C.refill(self.table, list(self.lines.values()) or [note])

    def _reshape(self) -> None:
        """Lay out another family or number of components, keeping what was typed."""
        family, count = self.family.value, self.count.value
        if family == INPUT:
            self._lay_out(None)
            return
        old: dict[tuple[int, str], Any] = {}
        for (i, field), line in self.lines.items():
            with contextlib.suppress(InputError):
                old[i, {"value": "mean", "median": "mean"}.get(field, field)] = line.read()
        if (family == "Noise") != isinstance(self._given, Noise):
            old = {}
        if family == "Noise":
            sd, mean = old.get((0, "sd"), 0.1), old.get((0, "mean"), 0.0)
            self._lay_out(Noise(sd, mean, HEAVY_DF if self.tails.value else None))
            return
        parts = []
        for i in range(count):
            size = starts(old.get((0, "mean"), 1.0))[0]
            centre = old.get((i, "mean"), size * (1 + 0.2 * i) if size else float(i))
            sd = old.get((i, "sd"), old.get((0, "sd"), abs(size) / 10 or 1.0))
            values = {"value": centre, "mean": centre, "median": centre, "sd": sd}
            values |= {"sigma": old.get((i, "sigma"), 0.1), "skew": old.get((i, "skew"), 0.5)}
            fields = [field.name for field in dataclasses.fields(FAMILIES[family])]
            if family == "LogitNormal" and not 0 < starts(centre)[0] < 1:
                values["median"] = (i + 1) / (count + 1)
            try:
                parts.append(FAMILIES[family](*map(values.get, fields)))
            except InputError:  # Such as a negative mean that would become a median.
                parts.append(FAMILIES[family](*[1.0, 0.1, 0.5][: len(fields)]))
        self._lay_out(Mixture(parts) if len(parts) > 1 else parts[0])

    def read(self) -> Any:
        """Return the distribution, or None for an input."""
        try:
            values = {key: line.read() for key, line in self.lines.items()}
            if not any(line.edited for line in self.lines.values()):
                return self._given
            if isinstance(df := values.get((0, "df")), float):  # Alone, that would hold it fixed.
                values[0, "df"] = Estimate(df)
            before = self._given.components if isinstance(self._given, Mixture) else [self._given]
            parts = [
                type(part)(**{field: values[i, field] for field, _, _ in numbers_of(part)})
                for i, part in enumerate(before)
            ]
            if len(parts) == 1:
                return parts[0]
            weights = [values[i, "weight"] for i in range(len(parts) - 1)]
            if (total := sum(starts(weight)[0] for weight in weights)) > 1:
                raise InputError(f"The weights add up to {total:g}, which is more than 1.")
            return Mixture(parts, [*weights, 1 - total])
        except InputError as error:
            raise InputError(f"In {self.name}: {error}") from None
