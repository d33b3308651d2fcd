"""A plan's times over the population's curves, beside the intervals that it can expect."""

from __future__ import annotations

import numpy as np
from bokeh.models import ColumnDataSource, LayoutDOM, Range1d

from nbrandparam.inference.plan.designs import schedule_of
from nbrandparam.inference.plan.result import Plan, informer_of, precision_table
from nbrandparam.plots.theme import GREY, colour, grid, hover, name_rows, new_figure

MOST_CURVES = 6
WIDEST = 100.0  # Percent.


class PlanPlot:
    """Follows plans that differ only in their times and numbers. The curves cover a `span`."""

    def __init__(self, first: Plan, span: tuple[float, float]) -> None:
        informer, names = informer_of(first), list(first.errors)
        title = "Times; 80% of individuals"
        curves = new_figure("time", first.model.outputs[0], title, 240)
        times = np.linspace(*span, 64)
        for number, own in enumerate(list(dict.fromkeys(informer.individuals))[:MOST_CURVES]):
            for kind in own.series:
                values = np.array([seen.values[:, 0] for seen in kind.sample.at(times.tolist())])
                low, middle, high = np.percentile(values, [10, 50, 90], axis=1)
                curves.varea(times, low, high, color=colour(number), alpha=0.2)
                curves.line(times, middle, color=colour(number), line_width=2)
        self.times = ColumnDataSource({"x": []})
        curves.vspan("x", source=self.times, color=GREY, line_dash="dashed", line_width=1.5)

        ranges = {"x_range": Range1d(0, WIDEST), "y_range": Range1d(-0.6, len(names) - 0.4)}
        title = "Expected 95% intervals"
        bars = new_figure("± % of the true value", "", title, 110 + 22 * len(names), **ranges)
        name_rows(bars, names[::-1])
        rows = np.arange(len(names))[::-1]
        self._rows = {"bottom": rows - 0.3, "top": rows + 0.3, "name": names}
        self.widths = ColumnDataSource({**self._rows, "right": 0 * rows, "percent": 0 * rows})
        drawn = bars.quad(0, "right", "top", "bottom", source=self.widths, color=colour(0))
        hover(bars, [drawn], quantity="name", percent="percent")
        self.layout = grid([curves, bars], 2)

    def update(self, plan: Plan) -> None:
        """Show a plan. A bar that fills the axis is at least that long."""
        self.times.data = {"x": list(schedule_of(plan.design).times)}
        percent = 1.96 * precision_table(plan)["% of the value"].to_numpy()
        right = np.where(percent < WIDEST, percent, WIDEST)
        self.widths.data = {**self._rows, "right": right, "percent": percent.clip(max=1e6)}


def plan_figure(plan: Plan) -> LayoutDOM:
    """Plot a plan from the model's start, or else from 0 or the first time."""
    times = schedule_of(plan.design).times
    start = min(0.0, *times) if plan.model.t0 is None else plan.model.t0
    plot = PlanPlot(plan, (start, start + 1.05 * ((max(times) - start) or 1.0)))
    plot.update(plan)
    return plot.layout
