"""The confidence regions of two quantities together."""

from __future__ import annotations

from typing import TYPE_CHECKING

import numpy as np
from bokeh.models import ColumnDataSource, LayoutDOM

from nbrandparam.inference.joint.result import STOPPED, edge_so_far, points_within
from nbrandparam.plots.theme import BLUE, GREEN, GREY, hover, legend, new_figure

if TYPE_CHECKING:
    from nbrandparam import JointProfile


class JointPlot:
    """Two regions around the estimate, over the points that have been computed."""

    def __init__(self, first: JointProfile, stopped: bool = False) -> None:
        table, truth = first.table(), first.fit.problem.truth
        (x, y), self.levels = (
            first.names,
            (first.level, 0.5 if first.level > 0.6 else first.level / 2),
        )
        wide = [len(table) and table[n].max() > 200 * table[n].min() > 0 for n in (x, y)]
        kinds = {f"{a}_axis_type": "log" for a, log in zip("xy", wide, strict=True) if log}
        self.layout = plot = new_figure(x, y, "", 380, max_width=640, **kinds)
        self.regions = [ColumnDataSource({"xs": [], "ys": []}) for _ in self.levels]
        self.points = ColumnDataSource({"x": [], "y": [], "drop": []})
        items = []
        for level, source, alpha in zip(self.levels, self.regions, (0.2, 0.45), strict=True):
            area = plot.patches("xs", "ys", source=source, color=BLUE, alpha=alpha, line_alpha=0)
            plot.multi_line("xs", "ys", source=source, color=BLUE, line_width=1.5)
            items.append((f"{100 * level:g}% confidence region", area))
        if stopped:
            plot.title.text = "Stopped, so there is no region"
            inside = plot.scatter(*points_within(first).T, size=5, color=BLUE, alpha=0.4)
            items = [("points found to lie within it", inside)]
        dots = plot.scatter("x", "y", source=self.points, size=2, color=GREY, alpha=0.5)
        hover(plot, [dots], first="x", second="y", relative_log_likelihood="drop")
        best = [[first.fit.values[name]] for name in (x, y)]
        items.append(("estimate", plot.scatter(*best, size=9, color=BLUE)))
        if x in truth and y in truth:
            look = {"marker": "cross", "size": 14, "color": GREEN, "line_width": 3}
            items.append(("true values", plot.scatter([truth[x]], [truth[y]], **look)))
        legend(plot, items, 2)

    def update(self, joint: JointProfile, running: bool) -> None:
        """Show a sweep. Its points are drawn only while it runs."""
        for level, source in zip(self.levels, self.regions, strict=True):
            lines = edge_so_far(joint, level) if running else joint.contours(level)
            source.data = {"xs": [xy[:, 0] for xy in lines], "ys": [xy[:, 1] for xy in lines]}
        x, y, loglik = joint.table().to_numpy().T if running else np.zeros((3, 0))
        self.points.data = {"x": x, "y": y, "drop": loglik - joint.fit.loglik}


def joint_figure(joint: JointProfile) -> LayoutDOM:
    """Plot the regions."""
    plot = JointPlot(joint, STOPPED in joint.warnings)
    plot.update(joint, running=False)
    return plot.layout
