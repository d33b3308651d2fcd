"""Figures of a model's check: one for each kind of fault that it looks for."""

from __future__ import annotations

from collections.abc import Collection

import numpy as np
from bokeh.models import ColumnDataSource
from bokeh.plotting import figure
from scipy import special

from nbrandparam.data import Data
from nbrandparam.data.dataset import lines_of
from nbrandparam.data.wording import axis_label
from nbrandparam.inference.check.findings import Examination, Residuals
from nbrandparam.inference.check.statistics import spans_of
from nbrandparam.plots.bands import draw_points
from nbrandparam.plots.theme import (
    BLUE,
    GREY,
    ORANGE,
    RED,
    colour,
    diagonal,
    hover,
    legend,
    new_figure,
    rule,
    thinned,
)

MOST_POINTS = 1500
EVERY_KIND = ("outliers", "subject", "curve", "noise", "shape")
MEAN_SIZE = np.sqrt(2 / np.pi)  # Of a standard normal.


def _suspects(data: Data, found: Examination, column: int) -> figure:
    label = axis_label(data, data.outputs[column])
    plot = new_figure(axis_label(data, "time"), label, "What stands apart")
    items = [("data", draw_points(plot, data, column, thinned(len(data), MOST_POINTS), GREY))]
    for number, name in enumerate(found.aberrant[:3]):
        rows = np.flatnonzero(np.asarray(data.subjects) == name)
        items.append((f"subject {name}", draw_points(plot, data, column, rows, colour(number))))
    if (own := found.outliers.column == column).any():
        rows = found.outliers.row[own]
        source = ColumnDataSource(
            {
                "time": data.times[rows],
                "value": data.values[rows, column],
                "expected": found.outliers.expected[own],
                "row": list(map(str, lines_of(data)[rows])),
            }
        )
        plot.segment("time", "value", "time", "expected", source=source, color=RED, alpha=0.6)
        dots = plot.scatter("time", "value", source=source, size=9, color=RED)
        marks = plot.scatter(
            "time", "expected", source=source, marker="dash", size=16, color=RED, line_width=2
        )
        hover(plot, [dots], row="row", value="value", expected="expected")
        items += [("outlier", dots), ("expected", marks)]
    legend(plot, items, 3)
    return plot


def _pooled(plot: figure, x: np.ndarray, scores: np.ndarray, usual: float) -> None:
    """Draw one draw's scores, and the means of all draws' in spans of `x`."""
    shown, spans = thinned(len(x), MOST_POINTS), spans_of(x)
    dots = plot.scatter(x[shown], scores[0, shown], size=4, color=ORANGE, alpha=0.5)
    counts = np.bincount(spans)
    middles, means = (np.bincount(spans, v) / counts for v in (x, scores.mean(axis=0)))
    rule(plot, usual)
    line = plot.line(middles, means, color=BLUE, line_width=2.5)
    legend(plot, [("residual", dots), ("their mean", line)])


def _own(residuals: Residuals, column: int) -> np.ndarray:
    return (residuals.column == column) & np.isfinite(residuals.score + residuals.level).all(axis=0)


def _trend(data: Data, residuals: Residuals, column: int) -> figure:
    own, label = _own(residuals, column), axis_label(data, data.outputs[column])
    plot = new_figure(
        axis_label(data, "time"), f"residual of {label}, in sds", "Is the curve right?"
    )
    _pooled(plot, data.times[residuals.row[own]], residuals.score[:, own], 0.0)
    return plot


def _scatter(data: Data, residuals: Residuals, column: int) -> list[figure]:
    own, label = _own(residuals, column), axis_label(data, data.outputs[column])
    axes = {
        "Noise right at each level?": (
            f"predicted {label}",
            residuals.level[:, own].mean(axis=0),
        ),
        "Noise right at each time?": (axis_label(data, "time"), data.times[residuals.row[own]]),
    }
    plots = []
    for title, (name, x) in axes.items():
        plots.append(new_figure(name, "size of residual, in sds", title))
        _pooled(plots[-1], x, np.abs(residuals.score[:, own]), MEAN_SIZE)
    return plots


def _shapes(data: Data, residuals: Residuals) -> figure:
    """Plot each spread against normal quantiles; for snapshots, each output's scores."""
    if residuals.parameters:
        named = dict(zip(residuals.parameters, residuals.deviation.transpose(2, 0, 1), strict=True))
    else:
        named = {
            axis_label(data, name): residuals.score[:, _own(residuals, column)]
            for column, name in enumerate(data.outputs)
        }
    plot = new_figure("expected, in sds", "found, in sds", "Is the spread's shape right?")
    items, reach = [], [np.array([-2.0, 2.0])]
    for number, (name, draws) in enumerate(named.items()):
        count = draws.shape[1]
        shown = thinned(count, 500)
        reach.append(np.sort(draws, axis=1).mean(axis=0)[shown])
        expected = special.ndtri((shown + 0.5) / count)
        items.append((name, plot.scatter(expected, reach[-1], size=5, color=colour(number + 2))))
    diagonal(plot, *reach)
    legend(plot, items)
    return plot


def misfit_plots(
    data: Data, found: Examination, kinds: Collection[str] = EVERY_KIND
) -> list[figure]:
    """Plot the evidence on some kinds of fault. Suspects are plotted only where there are some."""
    plots, residuals = [], found.residuals
    for column in range(len(data.outputs)):
        suspects = found.aberrant or (found.outliers.column == column).any()
        if suspects and ("outliers" in kinds or "subject" in kinds):
            plots.append(_suspects(data, found, column))
        if not _own(residuals, column).any():
            continue
        if "curve" in kinds:
            plots.append(_trend(data, residuals, column))
        if "noise" in kinds:
            plots += _scatter(data, residuals, column)
    if "shape" in kinds or "subject" in kinds:
        plots.append(_shapes(data, residuals))
    return plots
