"""Each subject's curve over its data."""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np
from bokeh.models import LayoutDOM, Range

from nbrandparam.data.wording import axis_label, noun_of
from nbrandparam.inference.individuals.result import Individuals, forecast, typical_curves
from nbrandparam.inference.setup import setup_of
from nbrandparam.plots.bands import draw_points
from nbrandparam.plots.theme import BLUE, GREY, ORANGE, hover, keyed, new_figure


def individuals_figure(individuals: Individuals, subjects: Sequence[str]) -> LayoutDOM:
    """Plot a panel per subject and output, on shared axes."""
    setup = setup_of(individuals.fit.problem)
    data, plots = setup.arrangement.data, []
    first, count = data.times.min(), 96
    if (doses := data.doses) is not None:
        first, count = min(first, doses["time"].min()), 256
    times = np.linspace(first, data.times.max(), count)
    noun = noun_of(data, "subject").capitalize()
    ranges: dict[str, dict[str, Range]] = {}
    for subject in subjects:
        number, rows = individuals.subjects.index(subject), np.flatnonzero(data.subjects == subject)
        if doses is not None:  # After its last measurement, a subject's doses may be unrecorded.
            times = np.linspace(first, data.times[rows].max(), count)
        own, typical = typical_curves(individuals, number, times)
        low, high = forecast(individuals, number, times, noise=False).quantile([0.025, 0.975])
        for column, (name, o) in enumerate(zip(data.outputs, setup.columns, strict=True)):
            labels = axis_label(data, "time"), axis_label(data, name), f"{noun} {subject}"
            plot = new_figure(*labels, 200, **ranges.get(name, {}))
            ranges[name] = {"x_range": plot.x_range, "y_range": plot.y_range}
            band = plot.varea(times, low[:, o], high[:, o], color=BLUE, alpha=0.22)
            usual = plot.line(times, typical[:, o], color=GREY, line_dash="dashed", line_width=1.5)
            line = plot.line(times, own[:, o], color=BLUE, line_width=2)
            hover(plot, [line], time="x", value="y")
            dots = draw_points(plot, data, column, rows, ORANGE, joined=False)
            plots.append(plot)
    items = {"data": dots, "most probable curve": line, "its 95% band": band}
    return keyed(plots, [*items.items(), ("typical individual", usual)], 3)
