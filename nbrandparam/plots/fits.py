"""Figures of a fit: its starts, residuals and variance shares, and fits side by side."""

from __future__ import annotations

from typing import TYPE_CHECKING, Any

import numpy as np
from bokeh.models import ColumnDataSource, LayoutDOM, Range1d

from nbrandparam._errors import require_name
from nbrandparam.data.wording import axis_label
from nbrandparam.inference.check.residuals import normal_scores
from nbrandparam.inference.fit.result import estimates, starts_of
from nbrandparam.inference.setup import setup_of
from nbrandparam.inference.variability.result import shares_of
from nbrandparam.plots.bands import arranged, band_figure
from nbrandparam.plots.densities import estimated_population
from nbrandparam.plots.diagnostics import error_figure, percentile_figure, predicted_figure
from nbrandparam.plots.names import tint_of
from nbrandparam.plots.theme import (
    BLUE,
    GREY,
    ORANGE,
    grid,
    hover,
    legend,
    name_rows,
    new_figure,
    panels,
    rule,
)

if TYPE_CHECKING:
    from nbrandparam import Comparison, Fit, Variability


class StartsPlot:
    """How far below the best each start is, step by step."""

    def __init__(self) -> None:
        self.source = ColumnDataSource(
            {name: [] for name in ("xs", "ys", "tint", "end", "outcome")}
        )
        self.layout = new_figure(
            "step",
            "log-likelihood below the best",
            "Each start's climb; blue ones reach the best",
            260,
            y_axis_type="log",
        )
        lines = self.layout.multi_line(
            "xs", "ys", source=self.source, color="tint", alpha=0.7, line_width=1.5
        )
        hover(self.layout, [lines], log_likelihood="end", outcome="outcome")

    def update(self, fit: Fit) -> None:
        """Show a fit, finished or not."""
        starts = [start for start in starts_of(fit)[:200] if np.isfinite(start.loglik)]
        gaps = [np.clip(fit.loglik - start.trail, 1e-3, 1e9) for start in starts]
        self.source.data = {
            "xs": [np.arange(1, len(gap) + 1) for gap in gaps],
            "ys": gaps,
            "tint": [
                BLUE if gap[-1] < 0.005 else ORANGE if s.optimum else GREY
                for s, gap in zip(starts, gaps, strict=True)
            ],
            "end": [start.loglik for start in starts],
            "outcome": [start.outcome.replace("cancelled", "unfinished") for start in starts],
        }


def residual_figure(fit: Fit) -> LayoutDOM:
    """Plot each measurement's normal score against time."""
    data, plots = fit.problem.data, []
    rows, scores = normal_scores(fit.problem, estimates(fit), 3000)
    for name, column in zip(data.outputs, scores.T, strict=True):
        title = f"Residuals of {axis_label(data, name)}: 95% belong between the dashes"
        plot = new_figure(axis_label(data, "time"), "normal score", title, 260)
        dots = plot.scatter(
            data.times[rows], column, color=ORANGE, alpha=0.7 if len(rows) < 500 else 0.25, size=5
        )
        hover(plot, [dots], time="x", score="y")
        for level in (-1.96, 0, 1.96):
            rule(plot, level, dash="dashed" if level else "solid")
        plots.append(plot)
    return grid(plots, 2)


def fit_figure(fit: Fit, kind: str) -> LayoutDOM:
    """Plot one view of a fit."""
    simulated = {"vpc": percentile_figure, "predicted": predicted_figure, "npde": error_figure}
    kinds = ("band", "residuals", "starts", "population", *simulated)
    if require_name(kind, kinds, "a kind of plot of a fit") in simulated:
        return simulated[kind](fit)
    if kind == "starts":
        plot = StartsPlot()
        plot.update(fit)
        return plot.layout
    if kind == "population":
        return estimated_population(fit.problem, estimates(fit)[None])
    return band_figure(fit.problem, estimates(fit)) if kind == "band" else residual_figure(fit)


def shares_figure(result: Variability) -> LayoutDOM:
    """Plot each source's share of the variance: stacked, unless one is negative."""
    problem, found, by_output = result.fit.problem, shares_of(result), []
    data, times = problem.data, found.times
    for name, o in zip(data.outputs, setup_of(problem).columns, strict=True):
        label = axis_label(data, name)
        titles = [
            condition or f"Sources of the variance of {label}" for condition in found.conditions
        ]
        axis = (
            f"share of {label} (%)"
            if found.conditions[0] and len(data.outputs) > 1
            else "share of the variance (%)"
        )
        plots, items = panels(axis_label(data, "time"), axis, titles, 290), {}
        every = 100 * np.nan_to_num(found.values[:, :, o])
        for plot, shares in zip(plots, every, strict=True):
            tops = shares.cumsum(axis=1)
            for k, source in enumerate(found.sources):
                columns = {"time": times, "share": shares[:, k], "source": [source] * len(times)}
                table = ColumnDataSource(
                    columns | {"top": tops[:, k], "base": tops[:, k] - shares[:, k]}
                )
                look: dict[str, Any] = {
                    "source": table,
                    "color": tint_of(source, [*problem.population, *problem.population.levels]),
                }
                if len(times) == 1:
                    items[source] = plot.vbar("time", 1, "top", "base", **look)
                elif every.min() > -1:
                    items[source] = plot.varea("time", "base", "top", alpha=0.8, **look)
                else:
                    items[source] = plot.line("time", "share", line_width=2, **look)
            hover(plot, list(items.values()), source="source", time="time", percent="share")
        by_output.append((plots, list(items.items())))
    return arranged(by_output)


def comparison_figure(comparison: Comparison) -> LayoutDOM:
    """Plot how far each fit's AIC and BIC are above the lowest."""
    table = comparison.table().iloc[::-1]
    y = np.arange(len(table))
    plot = new_figure(
        "distance above the lowest (smaller is better)", "fit", height=120 + 45 * len(y)
    )
    name_rows(plot, list(table.index))
    plot.y_range = Range1d(-0.6, len(y) - 0.4)
    plot.x_range.start = 0
    items = []
    for name, shift, tint in (("AIC", 0.17, BLUE), ("BIC", -0.17, ORANGE)):
        gap = table[f"Δ{name}"].to_numpy()
        items.append(
            (name, plot.hbar(y=y + shift, right=gap, height=0.3, color=tint, line_width=2))
        )
    hover(plot, [bars for _, bars in items], difference="right")
    legend(plot, items)
    return plot
