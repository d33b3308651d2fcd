"""Each subject's curve over its data."""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np
from bokeh.models import Column, LayoutDOM, Range

from nbrandparam.inference.individuals.result import Individuals, forecast, typical_curves
from nbrandparam.inference.setup import setup_of
from nbrandparam.plots.bands import draw_points
from nbrandparam.plots.theme import BLUE, GREY, ORANGE, grid, hover, legend, new_figure


def individuals_figure(individuals: Individuals, subjects: Sequence[str]) -> LayoutDOM:
    """Plot a panel per subject and output, on shared axes."""
    setup = setup_of(individuals.fit.problem)
    data, plots = setup.data, []
    first, count = data.times.min(), 96
    if (doses := data.doses) is not None:
        first, count = min(first, doses["time"].min()), 256
    times = np.linspace(first, data.times.max(), count)
    ranges: dict[str, dict[str, Range]] = {}
    for subject in subjects:
        number, rows = individuals.subjects.index(subject), np.flatnonzero(data.subjects == subject)
        if doses is not None:  # After its last measurement, a subject's doses may be unrecorded.
            times = np.linspace(first, data.times[rows].max(), count)
        own, typical = typical_curves(individuals, number, times)
        low, high = forecast(individuals, number, times, noise=False).quantile([0.025, 0.975])
        for column, (name, o) in enumerate(zip(data.outputs, setup.columns, strict=True)):
            labels = data.labels["time"], data.labels[name], f"Subject {subject}"
            plot = new_figure(*labels, 200, **ranges.get(name, {}))
            ranges[name] = {"x_range": plot.x_range, "y_range": plot.y_range}
            plot.varea(times, low[:, o], high[:, o], color=BLUE, alpha=0.22)
            plot.line(times, typical[:, o], color=GREY, line_dash="dashed", line_width=1.5)
            line = plot.line(times, own[:, o], color=BLUE, line_width=2)
            hover(plot, [line], time="x", value="y")
            draw_points(plot, data, column, rows, ORANGE, joined=False)
            plots.append(plot)
    # The key has a figure of its own, so that every panel keeps the same height.
    key = new_figure("", "", "", 34, x_range=(2, 3))
    key.axis.visible = key.grid.visible = False
    key.toolbar_location, key.frame_height, key.min_border_top = None, 1, 0
    hidden = [0.0, 1.0]  # A legend draws only glyphs that have data.
    items = [
        ("data", key.scatter(hidden, hidden, color=ORANGE, size=6)),
        ("most probable curve", key.line(hidden, hidden, color=BLUE, line_width=2)),
        ("its 95% band", key.varea(hidden, hidden, hidden, color=BLUE, alpha=0.22)),
        ("typical individual", key.line(hidden, hidden, color=GREY, line_dash="dashed")),
    ]
    legend(key, items)
    return Column(children=[grid(plots, 4), key], sizing_mode="stretch_width")
