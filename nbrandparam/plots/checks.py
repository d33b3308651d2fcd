"""Figures of a check and of the information matrix."""

from __future__ import annotations

from typing import TYPE_CHECKING, Any

import numpy as np
from bokeh.models import ColumnDataSource, LayoutDOM
from scipy import special

from nbrandparam.data.wording import axis_label
from nbrandparam.inference.check.result import evidence_of
from nbrandparam.inference.information.result import tolerance_of
from nbrandparam.plots.misfit import misfit_plots
from nbrandparam.plots.theme import (
    BLUE,
    GREY,
    ORANGE,
    RED,
    colour,
    diagonal,
    grid,
    hover,
    legend,
    new_figure,
    rule,
)

if TYPE_CHECKING:
    from nbrandparam import Check, Information


def _gaps(check: Check) -> Any:
    plot = new_figure(
        axis_label(check.problem.data, "time"), "CDF gap", "Prediction against simulation"
    )
    plot.y_range.start = 0
    gaps = [gap for gap in evidence_of(check).gaps if not np.isnan(gap.time)]
    columns = {
        name: [getattr(g, name) for g in gaps] for name in ("time", "gap", "tolerance", "where")
    }
    source = ColumnDataSource(columns | {"tint": [RED if g.excess > 1 else BLUE for g in gaps]})
    limit = plot.scatter(
        "time", "tolerance", source=source, marker="dash", size=16, color=GREY, line_width=2
    )
    dots = plot.scatter("time", "gap", source=source, size=7, color="tint")
    hover(plot, [dots], where="where", gap="gap", tolerance="tolerance")
    legend(plot, [("gap", dots), ("tolerance", limit)])
    return plot


def _worst(check: Check) -> Any:
    gap = max((gap for gap in evidence_of(check).gaps if len(gap.exact)), key=lambda gap: gap.gap)
    plot = new_figure(gap.output, "CDF", f"Worst: {gap.where}")
    levels = (np.arange(len(gap.exact)) + 0.5) / len(gap.exact)
    exact = plot.line(gap.exact, levels, color=GREY, line_width=5, alpha=0.6)
    surrogate = plot.line(gap.exact, gap.surrogate, color=BLUE, line_width=2)
    hover(plot, [exact, surrogate], value="x", CDF="y")
    legend(plot, [("simulated", exact), ("predicted", surrogate)])
    return plot


def _quantiles(check: Check) -> Any:
    plot, items = new_figure("expected score", "observed score", "Data against prediction"), []
    diagonal(plot, np.array([-3.0, 3.0]), *evidence_of(check).scores.values())
    for i, (name, scores) in enumerate(evidence_of(check).scores.items()):
        expected = special.ndtri((np.arange(len(scores)) + 0.5) / len(scores))
        items.append((name, plot.scatter(expected, scores, size=4, color=colour(i + 1))))
    hover(plot, [dots for _, dots in items], expected="x", observed="y")
    legend(plot, items, 2)
    return plot


def check_figure(check: Check) -> LayoutDOM:
    """Plot the evidence on the model, and then that on the approximation."""
    found = evidence_of(check).examination
    plots = misfit_plots(check.problem.data, found) if found else []
    return grid([*plots, _quantiles(check), _gaps(check), _worst(check)], 2)


def information_figure(information: Information) -> LayoutDOM:
    """Plot the eigenvalues; those under the dashes count as zero."""
    values = information.eigenvalues.clip(tolerance_of(information) / 100)
    title = f"Rank {information.rank} of {len(values)}: under the dashes counts as zero"
    limits = (tolerance_of(information) / 1000, 100 * len(values))
    plot = new_figure("direction", "eigenvalue", title, 260, y_axis_type="log", y_range=limits)
    number = np.arange(1, len(values) + 1)
    tints = [BLUE if n <= information.rank else ORANGE for n in number]
    source = ColumnDataSource(
        {"x": number, "y": values, "true": information.eigenvalues, "tint": tints}
    )
    hover(plot, [plot.scatter("x", "y", source=source, size=10, color="tint")], eigenvalue="true")
    plot.xaxis.ticker = number.tolist()
    rule(plot, tolerance_of(information))
    return plot
