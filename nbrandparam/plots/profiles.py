"""Profile likelihoods, each with its threshold and interval."""

from __future__ import annotations

from collections.abc import Iterable, Mapping

import numpy as np
from bokeh.models import ColumnDataSource, LayoutDOM, Range1d
from scipy.interpolate import PchipInterpolator

from nbrandparam.inference.problem import Problem
from nbrandparam.inference.profile.result import (
    Profile,
    Profiles,
    is_stopped,
    level_of,
    shown_verdict,
)
from nbrandparam.plots.names import tint_of
from nbrandparam.plots.theme import (
    GREY,
    hover,
    keyed,
    new_figure,
    plain,
    rule,
)


class _Panel:
    def __init__(self, name: str, truth: float | None, log: bool, tint: str) -> None:
        self.name, self.truth, self.log = name, truth, log
        self.curve, self.dots, self.level = (ColumnDataSource({"x": [], "y": []}) for _ in range(3))
        self.box = ColumnDataSource({"left": [], "right": [], "bottom": []})
        self.plot = plot = new_figure(
            name,
            "relative log-likelihood",
            name,
            220,
            y_range=Range1d(-4, 0.3),
            x_axis_type="log" if log else "linear",
        )
        plot.title.offset = -44  # Above the axis, so that a narrow panel has room for the verdict.
        look = {"source": self.box, "color": tint, "alpha": 0.15, "line_color": None}
        self.interval = plot.quad("left", "right", 0.3, "bottom", **look)
        self.items = {
            "threshold": plot.hspan(
                "y", source=self.level, color=GREY, line_dash="dashed", line_width=1.5
            ),
        }
        plot.line("x", "y", source=self.curve, line_width=2, color=tint)
        dots = plot.scatter("x", "y", source=self.dots, size=4, color=tint)
        if truth is not None and (truth > 0 or not log):
            self.items["true value"] = rule(plot, truth, upright=True, dash="solid")
        hover(plot, [dots], value="x", relative_log_likelihood="y")

    def update(self, profile: Profile, running: bool) -> None:
        is_open = running and is_stopped(profile)
        title = self.name if is_open else f"{self.name}: {shown_verdict(profile)}"
        self.plot.title.text = plain(title)
        if not len(profile.grid):
            return
        top = profile.loglik.max()
        x, y, level = profile.grid, profile.loglik - top, profile.threshold - top
        fine, smooth = x, y
        if len(x) > 2:
            there, back = (np.log, np.exp) if self.log else (np.asarray, np.asarray)
            at = np.interp(np.linspace(0, len(x) - 1, 8 * len(x) - 7), np.arange(len(x)), there(x))
            fine, smooth = back(at), PchipInterpolator(there(x), y)(at)
        floor = min(-3, 1.8 * level)
        seen = np.convolve(smooth > floor, np.ones(3))[1:-1] > 0
        within = np.flatnonzero(seen)[[0, -1]]
        part = slice(within[0], within[1] + 1)
        self.curve.data = {"x": fine[part], "y": smooth[part]}
        self.dots.data = {"x": x[y > floor], "y": y[y > floor]}
        self.level.data = {"x": [x[0]], "y": [level]}
        ends = np.clip(profile.interval, x[0], x[-1])
        count = int(profile.verdict != "undetermined")
        self.box.data = {
            "left": ends[:count],
            "right": ends[1 : 1 + count],
            "bottom": [floor] * count,
        }
        self.plot.y_range.start = floor


class ProfilePlot:
    """A panel per quantity, in its parameter's colour. A lone profile has no `problem`."""

    def __init__(
        self, names: Iterable[str], problem: Problem | None, level: float, log: Iterable[str] = ()
    ) -> None:
        truth, parameters = (problem.truth, problem.population) if problem else ({}, ())
        self.panels = {
            name: _Panel(name, truth.get(name), name in log, tint_of(name, parameters))
            for name in names
        }
        panels = list(self.panels.values())
        items = {label: r for panel in reversed(panels) for label, r in panel.items.items()}
        interval = f"{100 * level:.3g}% confidence interval", panels[0].interval
        self.layout = keyed([panel.plot for panel in panels], [interval, *items.items()], 3)

    def update(self, profiles: Mapping[str, Profile], running: bool = False) -> None:
        """Show profiles, finished or not."""
        for name, profile in profiles.items():
            self.panels[name].update(profile, running)


def profile_figure(profiles: Mapping[str, Profile], problem: Problem | None = None) -> LayoutDOM:
    """Plot profiles, on a log axis where one spans orders of magnitude."""
    wide = [n for n, p in profiles.items() if len(p.grid) and p.grid[-1] > 200 * p.grid[0] > 0]
    if isinstance(profiles, Profiles):
        level = profiles.level
    else:
        (only,) = profiles.values()
        level = level_of(only)
    plot = ProfilePlot(profiles, problem, level, wide)
    plot.update(profiles)
    return plot.layout
