"""The figures that reviewers expect of a mixed-effects fit."""

from __future__ import annotations

from typing import TYPE_CHECKING

import numpy as np
from bokeh.models import GlyphRenderer, LayoutDOM
from scipy import special

from nbrandparam._progress import Monitor
from nbrandparam.data.individuals import is_summary
from nbrandparam.data.wording import axis_label
from nbrandparam.inference.check.predictive import PERCENTILES, Predictive
from nbrandparam.inference.fit.result import estimates
from nbrandparam.inference.setup import setup_of
from nbrandparam.likelihood.grouping import group_rows
from nbrandparam.likelihood.treatment import describe_condition
from nbrandparam.plots.bands import arranged, band_figure
from nbrandparam.plots.theme import (
    BLUE,
    GREY,
    MOST_PANELS,
    ORANGE,
    PINK,
    diagonal,
    grid,
    hover,
    new_figure,
    panels,
    rule,
    thinned,
)

if TYPE_CHECKING:
    from nbrandparam import Fit

MOST_POINTS = 3000


def _simulated(fit: Fit) -> Predictive:
    return Predictive(setup_of(fit.problem), estimates(fit), fit.seed, Monitor())


def percentile_figure(fit: Fit) -> LayoutDOM:
    """Plot the data's percentiles over the ranges that the model expects, by group."""
    if is_summary(fit.problem.data):  # Means have no percentiles.
        return band_figure(fit.problem, estimates(fit))
    found, data, by_output = _simulated(fit), fit.problem.data, []
    by = list(dict.fromkeys(q.by for q in setup_of(fit.problem).space.quantities if q.by))
    codes, groups = group_rows(data, by)
    codes, groups = (codes, groups) if len(groups) <= MOST_PANELS else (0 * codes, [{}])
    titles = [describe_condition(group) or "Predictive check" for group in groups]
    for column, name in enumerate(data.outputs):
        plots = panels(axis_label(data, "time"), axis_label(data, name), titles)
        items: dict[str, GlyphRenderer] = {}
        for g, plot in enumerate(plots):
            rows = np.flatnonzero((codes == g) & ~np.isnan(data.values[:, column]))
            if not len(rows):
                continue
            times, observed, expected, pooled = found.percentiles(column, rows)
            plot.title.text += " (times in bins)" * pooled
            # A wild band runs only so far that the data stay readable.
            least, most = np.nanmin(data.values[:, column]), np.nanmax(data.values[:, column])
            room = 3 * max(most - least, abs(most)) or 1.0
            expected = expected.clip(least - room, most + room)
            shown = rows[thinned(len(rows), MOST_POINTS)]
            plot.scatter(
                data.times[shown], data.values[shown, column], size=3, color=GREY, alpha=0.4
            )
            for k, percentile in enumerate(PERCENTILES):
                tint, words = (PINK, "median") if percentile == 50 else (BLUE, "10th and 90th")
                low, high = expected[0, k], expected[2, k]
                band = plot.varea(times, low, high, color=tint, alpha=0.3)
                if len(times) == 1:
                    plot.segment(times, low, times, high, color=tint, alpha=0.5, line_width=8)
                dash = "solid" if percentile == 50 else "dashed"
                line = plot.line(times, observed[k], color=ORANGE, line_width=2, line_dash=dash)
                items |= {f"data: {words}": line, f"model: 95% range of {words}": band}
            plot.scatter(np.tile(times, len(observed)), observed.ravel(), color=ORANGE, size=4)
        by_output.append((plots, list(items.items())))
    return arranged(by_output)


def predicted_figure(fit: Fit) -> LayoutDOM:
    """Plot each measurement against the population's median for it."""
    data, typical, plots = fit.problem.data, _simulated(fit).typical(), []
    shown = thinned(len(data), MOST_POINTS)
    for column, name in enumerate(data.outputs):
        x, y = typical[shown, column], data.values[shown, column]
        plot = new_figure(
            "predicted median", f"observed {axis_label(data, name)}", "Observed against predicted"
        )
        diagonal(plot, x, y)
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
        shown, label = (
            thinned(len(seen), MOST_POINTS),
            f"normalised error of {axis_label(data, name)}",
        )
        over_time = new_figure(axis_label(data, "time"), label, "95% belong between the dashes")
        over_time.scatter(
            data.times[seen[shown]], column[seen[shown]], color=ORANGE, alpha=0.5, size=5
        )
        for level in (-1.96, 0, 1.96):
            rule(over_time, level, dash="dashed" if level else "solid")
        ranked = new_figure("normal quantile", label, "They belong on the line")
        quantiles = special.ndtri((shown + 0.5) / len(seen))
        diagonal(ranked, quantiles, column[seen])
        ranked.scatter(quantiles, np.sort(column[seen])[shown], color=ORANGE, alpha=0.5, size=5)
        plots += [over_time, ranked]
    return grid(plots, 2)
