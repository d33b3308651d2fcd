"""Figures of a simulation study."""

from __future__ import annotations

from typing import TYPE_CHECKING

import numpy as np
from bokeh.models import ColumnDataSource, LayoutDOM, Range1d

from nbrandparam.plots.theme import (
    colour,
    hover,
    keyed,
    name_rows,
    new_figure,
    rule,
)

if TYPE_CHECKING:
    from nbrandparam import Study


def study_figure(study: Study) -> LayoutDOM:
    """Plot coverage, interval width and power: a row per quantity, a colour per design."""
    table = study.table().reset_index()
    names = list(dict.fromkeys(table["quantity"]))[::-1]
    size = table["true value"].abs()
    table["width"] = 100 * table["median width"] / size.where(size > 0)
    table[["coverage", "power"]] *= 100
    views = {
        "coverage": ("coverage (%)", "Truth covered"),
        "width": ("% of the true value", "Median interval width"),
        "power": ("power (%)", "Spreads told from 0"),
    }
    plots, count = [], len(study.designs)
    for column, (label, title) in views.items():
        log = column == "width"
        plot = new_figure(
            label,
            "",
            title,
            110 + (22 + 6 * count) * len(names),
            y_range=Range1d(-0.6, len(names) - 0.4),
            **({"x_axis_type": "log"} if log else {"x_range": Range1d(-4, 104)}),
        )
        name_rows(plot, names)
        items = []
        for i, (design, rows) in enumerate(table.groupby("design", sort=False)):
            y = (
                np.array([names.index(n) for n in rows["quantity"]])
                - (i - (count - 1) / 2) * 0.5 / count
            )
            source = ColumnDataSource(
                {"x": rows[column].to_numpy(), "y": y, "design": [design] * len(y)}
            )
            items.append(
                (str(design), plot.scatter("x", "y", source=source, size=8, color=colour(i)))
            )
        if not log:
            aim = rule(plot, 100 * study.level if column == "coverage" else 80, upright=True)
        hover(plot, [dots for _, dots in items], design="design", value="x")
        plots.append(plot)
    return keyed(plots, [*items, (f"aim: {100 * study.level:g}% coverage, 80% power", aim)])
