"""Groups and batches side by side, and the effects of covariates."""

from __future__ import annotations

import contextlib
from collections.abc import Sequence
from typing import TYPE_CHECKING

import numpy as np
import pandas as pd
from bokeh.models import ColumnDataSource, GlyphRenderer, LayoutDOM
from bokeh.plotting import figure

from nbrandparam._errors import InputError
from nbrandparam.data import Data
from nbrandparam.data.names import is_concentration
from nbrandparam.data.wording import axis_label
from nbrandparam.inference.covariates.result import threshold_of
from nbrandparam.inference.differences.curves import GroupCurves
from nbrandparam.inference.differences.result import curves_of, groups_in
from nbrandparam.plots.bands import draw_points
from nbrandparam.plots.names import counting_order, tint_of
from nbrandparam.plots.theme import (
    BLUE,
    GREY,
    PALETTE,
    colour,
    grid,
    hover,
    keyed,
    legend,
    name_rows,
    new_figure,
    rule,
    thinned,
)

if TYPE_CHECKING:
    from nbrandparam import Batches, Covariates, Differences

MOST_ROWS, MOST_POINTS = 40, 600
# From these factors on, positive values and doses get a logarithmic axis.
WIDE_RANGE, WIDE_DOSES = 15.0, 50.0
TYPICAL = "Typical curves (shaded: their own 95% intervals)"


def _intervals(
    x: str, y: str, names: Sequence[str], table: pd.DataFrame, tint: str
) -> tuple[figure, list[tuple[str, GlyphRenderer]]]:
    """Plot a row for each name, top down. The table has a value and its two ends."""
    height = 110 + (28 if len(names) < 10 else 18) * len(names)
    plot = new_figure(x, y, "", height, y_range=(-0.6, len(names) - 0.4))
    name_rows(plot, names[::-1])
    columns = dict(zip(("estimate", "low", "high"), table.to_numpy(float)[::-1].T, strict=True))
    source = ColumnDataSource(columns | {"y": np.arange(len(names))})
    bars = plot.segment("low", "y", "high", "y", line_width=2, source=source, color=tint)
    dots = plot.scatter("estimate", "y", size=8, source=source, color=tint)
    hover(plot, [dots], estimate="estimate", low="low", high="high")
    return plot, [("estimate", dots), ("95% interval", bars)]


def _axis_type(values: np.ndarray, widest: float) -> str:
    least = np.nanmin(values)
    return "log" if least > 0 and np.nanmax(values) > widest * least else "linear"


def times_to_draw(data: Data) -> np.ndarray:
    """Return the times of a smooth curve through the data. Doses make teeth, which need more."""
    first, last, count = data.times.min(), data.times.max(), 96 if data.doses is None else 256
    if is_concentration(data.labels["time"]) and _axis_type(data.times, WIDE_DOSES) == "log":
        return np.geomspace(first, last, count)
    return np.unique(np.linspace(first, last, count))


def _draw_band(plot: figure, times: np.ndarray, table: pd.DataFrame, tint: str) -> GlyphRenderer:
    middle, low, high = table.to_numpy().T
    if len(times) == 1:
        plot.segment(times, low, times, high, color=tint, line_width=3)
    plot.varea(times, low, high, color=tint, alpha=0.2)
    return plot.line(times, middle, color=tint, line_width=2.5)


def typical_plot(
    data: Data, column: int, curves: GroupCurves, members: Sequence[np.ndarray], title: str
) -> tuple[figure, list[tuple[str, GlyphRenderer]]]:
    """Plot each group's typical curve over its data, on logarithmic axes where those suit."""
    table, times = curves.table(), curves.times
    values = np.append(data.values[:, column], table["estimate"])
    is_dose = is_concentration(data.labels["time"])
    plot = new_figure(
        axis_label(data, "time"),
        axis_label(data, data.outputs[column]),
        title,
        340,
        x_axis_type=_axis_type(data.times, WIDE_DOSES) if is_dose else "linear",
        y_axis_type=_axis_type(values, WIDE_RANGE),
    )
    for number, rows in enumerate(members):
        where = np.flatnonzero(rows)
        shown = where[thinned(len(where), MOST_POINTS)]
        dots = draw_points(plot, data, column, shown, colour(number), False)
        dots.glyph.update(size=4, fill_alpha=0.35, line_alpha=0.35)
    items = []
    for number, name in enumerate(curves.labels):
        own = table.loc[name, ["estimate", "low", "high"]]
        items.append((name, _draw_band(plot, times, own, colour(number))))
    return plot, items


def curves_figure(differences: Differences, column: int = 0) -> LayoutDOM:
    """Plot each group's typical curve over its data, and beside that against the control's."""
    data, groups = differences.fit.problem.data, groups_in(differences)
    curves = curves_of(differences, times_to_draw(data), data.outputs[column], None)
    own, items = typical_plot(data, column, curves, groups.rows(data), TYPICAL)
    table = curves.table()
    positive = np.nanmin(data.values[:, column]) > 0 and table["estimate"].min() > 0
    word = "ratio" if positive else "difference"
    against = new_figure(axis_label(data, "time"), word, f"Against {groups.labels[0]}", 340)
    rule(against, 1.0 if positive else 0.0)
    for number, name in enumerate(groups.labels[1:], 1):
        part = table.loc[name, [word, f"{word} low", f"{word} high"]]
        _draw_band(against, curves.times, part, colour(number))
    return keyed([own, against], items, 2)


def differences_figure(differences: Differences) -> LayoutDOM:
    """Plot the groups' typical curves, and each quantity's estimates by group."""
    problem, parts, plots = differences.fit.problem, [], []
    if len(groups_in(differences).labels) <= len(PALETTE):
        with contextlib.suppress(InputError):  # A model loaded without its functions has no curves.
            parts = [curves_figure(differences, i) for i in range(len(problem.data.outputs))]
    for name, table in differences.table().groupby("quantity", sort=False):
        table = table.loc[sorted(table.index, key=lambda k: counting_order(k[1]))]
        labels, tint = [group for _, group in table.index], tint_of(str(name), problem.population)
        numbers = table[["estimate", "low", "high"]]
        plot, items = _intervals(str(name), differences.condition, labels, numbers, tint)
        plots.append(plot)
    return grid([*parts, keyed(plots, items)], 1)


def batches_figure(batches: Batches) -> LayoutDOM:
    """Plot each batch's shift of each parameter. Of very many, an even share is shown."""
    plots = []
    for (level, name), table in batches.table().groupby(["level", "parameter"], sort=False):
        table = table.droplevel([0, 1])
        table = table.loc[sorted(table.index, key=counting_order)]
        shown = table.iloc[thinned(len(table), MOST_ROWS)]
        numbers, label, usual = shown[["shift", "low", "high"]], f"shift of {name}", 0.0
        if "factor" in shown and shown["factor"].notna().all():
            numbers, label, usual = (
                numbers.transform("exp"),
                f"{name}, relative to the typical",
                1.0,
            )
        rows = level if len(shown) == len(table) else f"{level} ({len(shown)} of {len(table)})"
        tint = tint_of(name, batches.fit.problem.population)
        plot, items = _intervals(label, rows, list(shown.index), numbers, tint)
        rule(plot, usual, upright=True)
        plots.append(plot)
    return keyed(plots, items)


def covariates_figure(covariates: Covariates) -> LayoutDOM:
    """Plot the evidence for each pair, and the effects of those that were selected."""
    table = covariates.table()
    names = [f"{label} on {parameter}" for parameter, label in table.index]
    shown, kept = table.head(MOST_ROWS)[::-1], table["selected"].to_numpy()
    y = np.arange(len(shown))
    height, reach = 130 + 18 * len(y), (-0.6, len(y) - 0.4)
    evidence = new_figure("−log10 p, up to 10", "", "Evidence for each pair", height, y_range=reach)
    name_rows(evidence, names[: len(y)][::-1])
    strength = -np.log10(shown["p-value"].clip(1e-10).to_numpy())
    tints = [BLUE if selected else GREY for selected in shown["selected"]]
    evidence.hbar(y=y, right=strength, height=0.6, color=tints)
    least = rule(evidence, -np.log10(threshold_of(covariates)), upright=True)
    legend(evidence, [("needed, allowing for the search", least)])
    if not kept.any():
        return evidence
    chosen = [name for name, selected in zip(names, kept, strict=True) if selected]
    effects, items = _intervals(
        "effect", "", chosen, table.loc[kept, ["effect", "low", "high"]], BLUE
    )
    rule(effects, 0.0, upright=True)
    legend(effects, items)
    return grid([evidence, effects], 2)
