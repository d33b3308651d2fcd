"""Densities: of the random parameters, and of the outputs at one time."""

from __future__ import annotations

import dataclasses
from collections.abc import Sequence
from typing import Any

import contourpy
import numpy as np
from bokeh.models import ColumnDataSource, LayoutDOM

from nbrandparam._errors import InputError
from nbrandparam.data.wording import axis_label
from nbrandparam.inference.predict.parameter_density import parameter_density, parameter_range
from nbrandparam.inference.problem import Problem
from nbrandparam.inference.setup import setup_of
from nbrandparam.likelihood.distribution import OutputDistribution
from nbrandparam.likelihood.exact.noise import has_normal_noise
from nbrandparam.likelihood.treatment import describe_condition
from nbrandparam.plots.names import counting_order, tint_of
from nbrandparam.plots.theme import (
    BLUE,
    GREY,
    MOST_PANELS,
    ORANGE,
    PINK,
    grid,
    hover,
    keyed,
    legend,
    name_rows,
    new_figure,
)
from nbrandparam.population import Population
from nbrandparam.population.layout import Layout
from nbrandparam.population.population import flat_of


def _draw_densities(
    plot: Any, layout: Layout, p: int, groups: dict[str, np.ndarray], x: np.ndarray, tint: str
) -> dict[str, Any]:
    """Draw one parameter. Groups that differ in it stand above each other."""
    bands = {
        label: np.quantile(
            [parameter_density(layout, v, p, x) for v in vectors], [0.025, 0.5, 0.975], axis=0
        )
        for label, vectors in groups.items()
    }
    first, many = next(iter(bands.values())), len(next(iter(groups.values()))) > 1
    if all(np.array_equal(band, first) for band in bands.values()):
        bands, unit = {"": first}, 1.0
        plot.y_range.start = 0
    else:
        unit = max(band.max() for band in bands.values()) / 1.2
        plot.update(height=max(240, 100 + 18 * len(bands)))
        plot.yaxis.axis_label = "density, by group"
        name_rows(plot, list(bands)[::-1])
    for row, band in enumerate(reversed(bands.values())):
        low, middle, high = band / unit * [[many], [1], [1]] + row
        area = plot.varea(x, low, high, color=tint, alpha=0.2)
        line = plot.line(x, middle, color=tint, line_width=2)
        hover(plot, [line], value="x", **({"density": "y"} if len(bands) == 1 else {}))
    return {"posterior median": line, "95% credible band": area} if many else {"estimated": line}


def _parameter_plots(
    names: Sequence[str],
    population: Population,
    layout: Layout,
    groups: dict[str, np.ndarray],
    truth: np.ndarray | None = None,
) -> LayoutDOM:
    """Plot each random parameter. A group has one vector of values, or many draws of it."""
    plots, items = [], dict[str, Any]()
    for p in layout.random:
        plot, tint = new_figure(names[p], "density", height=240), tint_of(names[p], population)
        plots.append(plot)
        ends = [np.array([parameter_range(layout, v, p) for v in vs]) for vs in groups.values()]
        low = min(np.quantile(own[:, 0], 0.2) for own in ends)
        x = np.linspace(low, max(np.quantile(own[:, 1], 0.8) for own in ends), 300)
        if x[0] == x[-1]:
            plot.title.text = f"No spread: every individual has {x[0]:.4g}"
            plot.segment([x[0]], [0], [x[0]], [1], color=tint, line_width=3)
            plot.yaxis.axis_label = "probability"
            continue
        items = _draw_densities(plot, layout, p, groups, x, tint) | items
        if truth is not None:
            y = parameter_density(layout, truth, p, x)
            items["true"] = plot.line(x, y, color=GREY, line_dash="dashed", line_width=2)
    if not plots:
        raise InputError("No parameter varies between individuals, so there is no density to plot.")
    for plot in plots:
        plot.height = max(other.height for other in plots)
    return keyed(plots, list(items.items()) if len(items) > 1 else [], 3)


def population_figure(population: Population) -> LayoutDOM:
    """Plot the random parameters at the population's own values."""
    flat, names = flat_of(population), list(population)
    values = np.array([[q.start for q in flat.quantities]])
    return _parameter_plots(names, population, flat.layout(names), {"": values})


def estimated_population(problem: Problem, vectors: np.ndarray) -> LayoutDOM:
    """Plot the random parameters at estimates, (1, quantities), or over posterior draws."""
    space = setup_of(problem).space
    groups: dict[str, np.ndarray] = {}
    for condition, _ in setup_of(problem).groups(MOST_PANELS):
        label = describe_condition(
            {k: v for k, v in condition.items() if k in {q.by for q in space.quantities}}
        )
        # Effects are shown at their references, and batches add to the spread.
        usual = condition | space.design.references
        groups[label] = np.array([space.local(vector, usual) for vector in vectors])
    groups = {label: groups[label] for label in sorted(groups, key=counting_order)}
    truth = None
    if len(problem.truth) == len(problem.names) and len(groups) == 1:
        truth = space.local(space.vector(problem.truth), space.conditions[0])
    return _parameter_plots(
        problem.model.parameters, problem.population, space.layout, groups, truth
    )


class DensityPlot:
    """The outputs at one time: both surrogates, exact simulation and the data.

    The first two outputs of the data also get their joint contours.
    """

    def __init__(self, problem: Problem) -> None:
        self.outputs, self.names = setup_of(problem).columns, problem.data.outputs
        self.sources: dict[Any, ColumnDataSource] = {}
        space = setup_of(problem).space
        self.counts, self.normal = set(space.system.counts), has_normal_noise(space)
        plots = []
        for o, name in zip(self.outputs, self.names, strict=True):
            plot = new_figure(axis_label(problem.data, name), "density", height=300)
            plot.y_range.start = 0
            bars = self._source(("exact", o), "left", "right", "y")
            curves = self._source(("curves", o), "x", "normal", "gamma")
            items = [
                (
                    "exact",
                    plot.quad(
                        "left", "right", "y", 0, source=bars, color=GREY, alpha=0.35, line_alpha=0
                    ),
                ),
                ("gamma", plot.line("x", "gamma", source=curves, color=BLUE, line_width=2)),
                (
                    "normal",
                    plot.line(
                        "x", "normal", source=curves, color=PINK, line_width=2, line_dash="dashed"
                    ),
                ),
                (
                    "data",
                    plot.scatter(
                        "x",
                        0,
                        source=self._source(("data", o), "x"),
                        marker="dash",
                        angle=np.pi / 2,
                        size=22,
                        color=ORANGE,
                        line_width=1.5,
                    ),
                ),
            ]
            if self.normal:
                hover(plot, [items[1][1]], "vline", value="x", gamma="gamma", normal="normal")
            else:  # Moment matching has no say, so there is one prediction.
                plot.renderers.remove(items[2][1])
                items[1:3] = [("predicted", items[1][1])]
            legend(plot, items, 4 if len(self.outputs) == 1 else 2)
            plots.append(plot)
        if len(self.outputs) > 1:
            plots.append(self._joint())
        self.layout = grid(plots)

    def _source(self, key: Any, *columns: str) -> ColumnDataSource:
        self.sources[key] = ColumnDataSource({name: [] for name in columns})
        return self.sources[key]

    def _joint(self) -> Any:
        title = "Contours hold 50% and 95%" if self.normal else "Simulated, and measured"
        plot = new_figure(self.names[0], self.names[1], title, 300)
        plot.scatter(
            "x", "y", source=self._source("cloud", "x", "y"), size=2, color=GREY, alpha=0.5
        )
        for density, tint, dash in (("gamma", BLUE, "solid"), ("normal", PINK, "dashed")):
            lines = self._source(density, "xs", "ys")
            plot.multi_line("xs", "ys", source=lines, color=tint, line_dash=dash, line_width=2)
        dots = plot.scatter("x", "y", source=self._source("pairs", "x", "y"), size=5, color=ORANGE)
        hover(plot, [dots], x="x", y="y")
        return plot

    def surrogates(self, prediction: OutputDistribution, observed: np.ndarray) -> dict[Any, Any]:
        """Compute the curves from a prediction at one time, with that time's rows of data."""
        both = {d: dataclasses.replace(prediction, density=d) for d in ("normal", "gamma")}
        ends = both["normal"].quantile([0.0002, 0.9998])[:, 0]
        found: dict[Any, Any] = {}
        for column, o in enumerate(self.outputs):
            x = np.linspace(ends[0, o], ends[1, o], 200)
            x = np.unique(x.round()) if o in self.counts else x
            found["curves", o] = {"x": x} | {d: p.pdf(x)[:, 0, o] for d, p in both.items()}
            found["data", o] = {"x": observed[:300, column]}
        if len(self.outputs) > 1:
            found["pairs"] = {"x": observed[:300, 0], "y": observed[:300, 1]}
        if len(self.outputs) > 1 and self.normal:
            x, y = (np.linspace(ends[0, o], ends[1, o], 60) for o in self.outputs[:2])
            for density, p in both.items():
                z = p.joint_pdf({self.names[0]: x, self.names[1]: y[:, None]})[..., 0]
                found[density] = _contours(x, y, np.nan_to_num(z))
        return found

    def exact(self, y: np.ndarray) -> dict[Any, Any]:
        """Compute histograms from simulated outputs, (individuals, outputs)."""
        found: dict[Any, Any] = {}
        for o in self.outputs:
            solved = y[~np.isnan(y[:, o]), o]
            ends = np.quantile(solved, [0.001, 0.999]) if solved.size else np.zeros(2)
            counts, edges = np.zeros(0), np.zeros(1)
            if o in self.counts:  # Each bar holds the same number of whole numbers.
                width = np.ceil((np.ptp(ends) + 1) / 40)
                bars = np.arange(np.floor(ends[0]) - 0.5, ends[1] + width, width)
                counts, edges = np.histogram(solved, bars)
            elif np.ptp(ends) > 1e-12 * np.abs(ends).max():
                counts, edges = np.histogram(solved, 40, (ends[0], ends[1]))
            heights = counts / np.diff(edges) / len(y)
            found["exact", o] = {"left": edges[:-1], "right": edges[1:], "y": heights}
        if len(self.outputs) > 1:
            found["cloud"] = {"x": y[:1000, self.outputs[0]], "y": y[:1000, self.outputs[1]]}
        return found

    def update(self, found: dict[Any, Any]) -> None:
        """Show what `surrogates` or `exact` computed."""
        for key, columns in found.items():
            self.sources[key].data = columns


def _contours(x: np.ndarray, y: np.ndarray, z: np.ndarray) -> dict[str, list[Any]]:
    lines: list[Any] = []
    if z.max() > 0:
        heights = np.sort(z, axis=None)[::-1]
        levels = heights[np.searchsorted(np.cumsum(heights) / heights.sum(), [0.5, 0.95])]
        tracer = contourpy.contour_generator(x, y, z, line_type="Separate")
        lines = [line for level in levels for line in tracer.lines(level)]
    return {"xs": [line[:, 0] for line in lines], "ys": [line[:, 1] for line in lines]}
