"""Data over time, with the bands that a model predicts for them."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from typing import TYPE_CHECKING, Any

import numpy as np
from bokeh.models import ColumnDataSource, LayoutDOM

from nbrandparam.data import Data
from nbrandparam.data.dataset import changing_conditions
from nbrandparam.data.individuals import count_individuals
from nbrandparam.data.wording import axis_label
from nbrandparam.inference.setup import setup_of
from nbrandparam.likelihood.distribution import CHUNK, OutputDistribution
from nbrandparam.likelihood.grouping import group_rows
from nbrandparam.likelihood.treatment import Level, describe_condition
from nbrandparam.model.model import system_of
from nbrandparam.plots.names import counting_order
from nbrandparam.plots.theme import (
    BLUE,
    GREY,
    MOST_PANELS,
    ORANGE,
    colour,
    grid,
    hover,
    keyed,
    legend,
    new_figure,
    panels,
    thinned,
)

if TYPE_CHECKING:
    from nbrandparam.inference.problem import Problem

MOST_POINTS = 4000
LEVELS = (0.025, 0.25, 0.75, 0.975)
_COLUMNS = ("time", "mean", "low", "lower", "upper", "high")
Columns = dict[str, np.ndarray]


def draw_points(
    plot: Any, data: Data, column: int, rows: np.ndarray, tint: str, joined: bool = True
) -> Any:
    """Draw some rows; a censored value is a triangle past its limit, and a mean has its SD."""
    rows = rows[~np.isnan(data.values[rows, column])]
    rows = rows[np.argsort(data.times[rows], kind="stable")]
    time, value = data.times[rows], data.values[rows, column]
    marker = np.array(["inverted_triangle", "circle", "triangle"])[data.censoring[rows, column] + 1]
    source = {"time": time, "value": value, "marker": marker.tolist()}
    tips = {"time": "time", "value": "value"}
    if data.subjects is not None and joined:
        source["subject"], tips["subject"] = data.subjects[rows].tolist(), "subject"
        own = [data.subjects[rows] == name for name in np.unique(data.subjects[rows])[:200]]
        plot.multi_line([time[o] for o in own], [value[o] for o in own], color=tint, alpha=0.25)
    if data.sd is not None:
        sd = data.sd[rows, column]
        plot.segment(time, value - sd, time, value + sd, color=tint, line_width=1.5)
    many = len(rows) > 500
    dots = plot.scatter(
        "time",
        "value",
        marker="marker",
        source=ColumnDataSource(source),
        size=3 if many else 6,
        color=tint,
        alpha=0.25 if many else 0.7,
    )
    hover(plot, [dots], **tips)
    return dots


def _band(plot: Any, source: ColumnDataSource, tint: str, inner: bool) -> list[tuple[str, Any]]:
    outer = plot.varea(
        "time", "low", "high", source=source, color=tint, alpha=0.22 if inner else 0.1
    )
    items = [("95% of predicted values", outer)]
    if inner:
        half = plot.varea("time", "lower", "upper", source=source, color=tint, alpha=0.35)
        items.append(("middle 50%", half))
    line = plot.line("time", "mean", source=source, color=tint, line_width=2)
    hover(plot, [line], time="time", mean="mean", low="low", high="high")
    return [("predicted mean", line), *items]


def band_columns(prediction: OutputDistribution, output: int) -> Columns:
    """Return one output's mean and quantiles over time."""
    order = np.argsort(prediction.times)
    values = [prediction.mean[:, output], *prediction.quantile(LEVELS)[..., output]]
    return dict(zip(_COLUMNS, (v[order] for v in [prediction.times, *values]), strict=True))


def _shown(data: Data) -> tuple[np.ndarray, str]:
    chosen = np.zeros(len(data), bool)
    chosen[np.random.default_rng(0).permutation(len(data))[:MOST_POINTS]] = True
    return chosen, f"{MOST_POINTS:,} of {len(data):,} rows" * (len(data) > MOST_POINTS)


class BandPlot:
    """A problem's data under prediction bands: a panel per output and condition."""

    def __init__(self, problem: Problem, title: str = "", most_panels: int = MOST_PANELS) -> None:
        self.problem, data = problem, problem.data
        first, last = data.times.min(), data.times.max()
        t0 = problem.model.t0
        if t0 is not None and not system_of(problem.model).time_offset:
            first = t0 if first - t0 <= 2 * (last - first) or first == last else first
        elif first == last:
            first, last = first - abs(first) / 2 - 0.5 * (first == 0), last + abs(last) / 2
        # Doses make teeth, which need more points than a smooth curve does.
        self.times = np.linspace(first, last, CHUNK * (4 if setup_of(problem).space.stops else 1))
        apart = len(setup_of(problem).space.conditions) <= most_panels
        self.groups = list(setup_of(problem).groups(None if apart else 3))
        self.sources: list[list[ColumnDataSource]] = []
        self._frames: list[ColumnDataSource] = []
        shown, note = _shown(data)
        names = [describe_condition(condition) for condition, _ in self.groups]
        titles = [
            "; ".join(filter(None, [name, title, note])) for name in (names if apart else [""])
        ]
        by_output = []
        for column, name in enumerate(data.outputs):
            plots = panels(axis_label(data, "time"), axis_label(data, name), titles)
            sources = [ColumnDataSource({c: [] for c in _COLUMNS}) for _ in self.groups]
            if apart:
                for plot, source, (_, rows) in zip(plots, sources, self.groups, strict=True):
                    items = _band(plot, source, BLUE, inner=True)
                    items.insert(
                        0, ("data", draw_points(plot, data, column, rows[shown[rows]], ORANGE))
                    )
            else:  # A few conditions stand for the many.
                items = [("data", draw_points(plots[0], data, column, np.flatnonzero(shown), GREY))]
                for g, source in enumerate(sources):
                    (_, line), band = _band(plots[0], source, colour(g), inner=False)
                    items.append((f"mean at {names[g]}", line))
                items.append(band)
            self.sources.append(sources)
            # Two unseen points set the vertical range, so that a wild band can run off the plot.
            self._frames.append(ColumnDataSource({"y": []}))
            frame = plots[0].scatter(first, "y", source=self._frames[-1], alpha=0)
            plots[0].y_range.renderers = [frame]
            by_output.append((plots, items))
        self.layout = arranged(by_output)

    def compute(self, natural: np.ndarray) -> list[OutputDistribution]:
        """Predict each condition's bands. This touches no figure, so any thread may call it."""
        return [
            setup_of(self.problem).objective.predict(natural, self.times, c) for c, _ in self.groups
        ]

    def columns(self, predictions: Sequence[OutputDistribution]) -> list[list[Columns]]:
        """Turn predictions into what `update` takes."""
        return [[band_columns(p, o) for p in predictions] for o in setup_of(self.problem).columns]

    def update(self, columns: Sequence[Sequence[Mapping[str, np.ndarray]]]) -> None:
        """Show new bands. The axis follows them only so far that the data stay readable."""
        for values, frame, sources, bands in zip(
            self.problem.data.values.T, self._frames, self.sources, columns, strict=True
        ):
            low, high = np.nanmin(values), np.nanmax(values)
            room, drawn = 3 * max(high - low, abs(high)) or 1.0, [np.array([low, high])]
            for source, band in zip(sources, bands, strict=True):
                sound = np.isfinite(band["low"] + band["high"])
                # A canvas cannot draw to a point that is too far outside it.
                far = low - 1e4 * room, high + 1e4 * room
                curves = {name: band[name][sound].clip(*far) for name in _COLUMNS[1:]}
                source.data = curves | {"time": band["time"][sound]}
                drawn += curves.values()
            every = np.concatenate(drawn).clip(low - room, high + room)
            frame.data = {"y": np.array([np.nanmin(every), np.nanmax(every)])}


def arranged(by_output: Sequence[tuple[list[Any], list[tuple[str, Any]]]]) -> LayoutDOM:
    """Arrange each output's panels and legend. Outputs with one panel each stand side by side."""
    if all(len(plots) == 1 for plots, _ in by_output):
        return keyed([plots[0] for plots, _ in by_output], by_output[0][1], 2)
    for plots, _ in by_output:
        plots.sort(key=lambda plot: counting_order(plot.title.text))
    return grid([keyed(plots, items) for plots, items in by_output], 1)


def band_figure(problem: Problem, natural: np.ndarray) -> LayoutDOM:
    """Plot the data with the bands at some values."""
    plot = BandPlot(problem)
    plot.update(plot.columns(plot.compute(natural)))
    return plot.layout


def data_figure(data: Data) -> LayoutDOM:
    """Plot each output against time, with a panel for each group."""
    codes, conditions = group_rows(
        data, [name for name in data.conditions if name not in changing_conditions(data)]
    )
    individuals = count_individuals(data)
    # A condition that few individuals share is a covariate, and makes no groups.
    if len(conditions) > max(2, min(MOST_PANELS, individuals / 2)):
        codes, conditions = codes * 0, [{}]
    (shown, note), by_output = _shown(data), []
    titles = ["; ".join(filter(None, [describe_condition(c), note])) for c in conditions]
    for column, name in enumerate(data.outputs):
        plots = panels(axis_label(data, "time"), axis_label(data, name), titles, 300)
        for g, plot in enumerate(plots):
            draw_points(plot, data, column, np.flatnonzero(shown & (codes == g)), ORANGE)
        by_output.append((plots, list[tuple[str, Any]]()))
    return arranged(by_output)


def curves_figure(data: Data, controls: Mapping[str, str | float]) -> LayoutDOM:
    """Plot all individuals together, with a colour for each group.

    `controls` has each factor's control. That comes first, so the colours are those of an answer.
    """
    codes, conditions = group_rows(data, list(controls))

    def place(group: int) -> list[tuple[bool, Level]]:
        values = conditions[group]
        return [(values[name] != control, values[name]) for name, control in controls.items()]

    order = sorted(range(len(conditions)), key=place)
    (shown, note), by_output = _shown(data), []
    for column, name in enumerate(data.outputs):
        plot = new_figure(axis_label(data, "time"), axis_label(data, name), note)
        items = [
            (
                describe_condition(conditions[g]),
                draw_points(plot, data, column, np.flatnonzero(shown & (codes == g)), colour(i)),
            )
            for i, g in enumerate(order)
        ]
        by_output.append(([plot], items if controls else []))
    return arranged(by_output)


def prediction_figure(prediction: OutputDistribution) -> LayoutDOM:
    """Plot bands over time, or the density if there is only one time."""
    plots, times = [], prediction.times
    prediction = prediction.at(np.argsort(times)[thinned(len(times), 500)])
    for o, name in enumerate(prediction.outputs):
        if np.ptp(times) > 0:
            plot = new_figure("time", name)
            legend(plot, _band(plot, ColumnDataSource(band_columns(prediction, o)), BLUE, True))
        else:
            plot = new_figure(name, "density", f"At time {times[0]:g}")
            low, high = prediction.quantile([0.0005, 0.9995])[:, 0, o]
            x = np.linspace(low, high, 400)
            line = plot.line(x, prediction.pdf(x)[:, 0, o], color=BLUE, line_width=2)
            hover(plot, [line], "vline", value="x", density="y")
        plots.append(plot)
    return grid(plots, 2)
