"""The figures that reviewers expect of a mixed-effects fit, and groups side by side."""

from __future__ import annotations

from typing import TYPE_CHECKING

import numpy as np
from bokeh.models import GlyphRenderer, LayoutDOM, Range
from scipy import special

from nbrandparam._progress import Monitor
from nbrandparam.inference.check.predictive import PERCENTILES, Predictive
from nbrandparam.inference.fit.result import estimates
from nbrandparam.inference.setup import setup_of
from nbrandparam.likelihood.grouping import group_rows
from nbrandparam.likelihood.treatment import describe_condition
from nbrandparam.plots.theme import (
    BLUE,
    GREY,
    ORANGE,
    PINK,
    grid,
    hover,
    legend,
    new_figure,
    plain,
    rule,
    thinned,
)

if TYPE_CHECKING:
    from nbrandparam import Analysis, Differences, Fit

MOST_PANELS = 12
MOST_POINTS = 3000


def _simulated(fit: Fit) -> Predictive:
    return Predictive(setup_of(fit.problem), estimates(fit), fit.seed, Monitor())


def percentile_figure(fit: Fit) -> LayoutDOM:
    """Plot the data's percentiles over the ranges that the model expects, by group."""
    found, data, plots = _simulated(fit), fit.problem.data, []
    by = list(dict.fromkeys(q.by for q in setup_of(fit.problem).space.quantities if q.by))
    codes, groups = group_rows(data, by)
    codes, groups = (codes, groups) if len(groups) <= MOST_PANELS else (0 * codes, [{}])
    for column, name in enumerate(data.outputs):
        shared: dict[str, Range] = {}
        for g, group in enumerate(groups):
            rows = np.flatnonzero((codes == g) & ~np.isnan(data.values[:, column]))
            if not len(rows):
                continue
            times, observed, expected = found.percentiles(column, rows)
            title = describe_condition(group) or "Predictive check"
            plot = new_figure(data.labels["time"], data.labels[name], title, 340, **shared)
            shared = {"x_range": plot.x_range, "y_range": plot.y_range}
            shown = rows[thinned(len(rows), MOST_POINTS)]
            plot.scatter(
                data.times[shown], data.values[shown, column], size=3, color=GREY, alpha=0.4
            )
            items: dict[str, GlyphRenderer] = {}
            for k, percentile in enumerate(PERCENTILES):
                tint, words = (PINK, "the median") if percentile == 50 else (BLUE, "10th and 90th")
                low, high = expected[0, k], expected[2, k]
                band = plot.varea(times, low, high, color=tint, alpha=0.3)
                plot.segment(times, low, times, high, color=tint, alpha=0.5)
                line = plot.line(times, observed[k], color=ORANGE, line_width=2)
                plot.scatter(times, observed[k], color=ORANGE, size=5)
                items |= {"data's percentiles": line, f"95% range for {words}": band}
            legend(plot, list(items.items()), 2)
            plots.append(plot)
    return grid(plots, 2)


def predicted_figure(fit: Fit) -> LayoutDOM:
    """Plot each measurement against the population's median for it."""
    data, typical, plots = fit.problem.data, _simulated(fit).typical(), []
    shown = thinned(len(data), MOST_POINTS)
    for column, name in enumerate(data.outputs):
        x, y = typical[shown, column], data.values[shown, column]
        plot = new_figure(
            "predicted median", f"observed {data.labels[name]}", "Observed against predicted"
        )
        ends = [np.nanmin([x, y]), np.nanmax([x, y])]
        plot.line(ends, ends, color=GREY, line_dash="dashed", line_width=1.5)
        hover(
            plot, [plot.scatter(x, y, color=ORANGE, alpha=0.5, size=5)], predicted="x", observed="y"
        )
        plots.append(plot)
    return grid(plots, 2)


def error_figure(fit: Fit) -> LayoutDOM:
    """Plot the normalised prediction errors against time, and against normal quantiles."""
    data, errors, plots = fit.problem.data, _simulated(fit).errors(), []
    for name, column in zip(data.outputs, errors.T, strict=True):
        seen = np.flatnonzero(~np.isnan(column))
        shown, label = thinned(len(seen), MOST_POINTS), f"normalised error of {data.labels[name]}"
        over_time = new_figure(data.labels["time"], label, "95% belong between the dashes")
        over_time.scatter(
            data.times[seen[shown]], column[seen[shown]], color=ORANGE, alpha=0.5, size=5
        )
        for level in (-1.96, 0, 1.96):
            rule(over_time, level, dash="dashed" if level else "solid")
        ranked = new_figure("normal quantile", label, "They belong on the line")
        ranked.line([-3, 3], [-3, 3], color=GREY, line_dash="dashed", line_width=1.5)
        quantiles = special.ndtri((shown + 0.5) / len(seen))
        ranked.scatter(quantiles, np.sort(column[seen])[shown], color=ORANGE, alpha=0.5, size=5)
        plots += [over_time, ranked]
    return grid(plots, 2)


def differences_figure(differences: Differences) -> LayoutDOM:
    """Plot each quantity's estimates by group, with their 95% intervals."""
    plots = []
    for name, table in differences.table().groupby("quantity", sort=False):
        y = np.arange(len(table))[::-1]
        height = 110 + 28 * len(y)
        plot = new_figure(
            f"{name}, with 95% interval",
            differences.condition,
            "",
            height,
            y_range=(-0.6, len(y) - 0.4),
        )
        plot.yaxis.ticker = y.tolist()
        plot.yaxis.major_label_overrides = {
            int(i): plain(g) for i, (_, g) in zip(y, table.index, strict=True)
        }
        plot.segment(
            table["low"].to_numpy(), y, table["high"].to_numpy(), y, color=BLUE, line_width=2
        )
        hover(
            plot, [plot.scatter(table["estimate"].to_numpy(), y, color=BLUE, size=8)], estimate="x"
        )
        plots.append(plot)
    return grid(plots, 3)


def analysis_figure(analysis: Analysis) -> LayoutDOM:
    """Plot the predictive check, over any groups' estimates."""
    parts = [percentile_figure(analysis.fit)]
    if analysis.differences is not None:
        parts.append(differences_figure(analysis.differences))
    return grid(parts, 1)
