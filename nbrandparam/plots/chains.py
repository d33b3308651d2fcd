"""Figures of MCMC draws."""

from __future__ import annotations

import itertools
from collections.abc import Iterable, Mapping
from typing import TYPE_CHECKING, Any

import numpy as np
from bokeh.models import ColumnDataSource, LayoutDOM

from nbrandparam._errors import InputError, require_name
from nbrandparam.inference.sample.result import course_of, thinned_draws
from nbrandparam.inference.setup import setup_of
from nbrandparam.likelihood.distribution import pooled
from nbrandparam.plots.bands import BandPlot
from nbrandparam.plots.densities import estimated_population
from nbrandparam.plots.theme import (
    BLUE,
    GREEN,
    RED,
    colour,
    hover,
    keyed,
    new_figure,
    rule,
    thinned,
)

if TYPE_CHECKING:
    from nbrandparam import Posterior

DENSITY = "log density"
MOST_PAIRS = 28


def _trace(draws: np.ndarray) -> dict[str, list[Any]]:
    steps = thinned(draws.shape[1], 250)
    return {"xs": [steps.astype(np.int32)] * len(draws), "ys": list(draws[:, steps])}


def _histogram(draws: np.ndarray) -> dict[str, list[Any]]:
    low, high = np.quantile(draws, [0.001, 0.999])
    edges = np.linspace(low, high + (high == low) * (abs(low) * 1e-6 or 1), 31)
    heights = [
        np.histogram(chain, edges)[0] / len(chain) / (edges[1] - edges[0]) for chain in draws
    ]
    return {
        "xs": [np.repeat(edges, 2)] * len(draws),
        "ys": [np.pad(np.repeat(h, 2), 1) for h in heights],
    }


class ChainPlot:
    """Traces, histograms or both, in a colour per chain."""

    def __init__(
        self, names: Iterable[str], truth: Mapping[str, float], kinds: tuple[str, ...]
    ) -> None:
        self.sources: dict[tuple[str, str], ColumnDataSource] = {}
        items: list[tuple[str, Any]] = []
        plots, height = [], 150 if len(kinds) > 1 else 200
        for name, kind in itertools.product([*names, *[DENSITY] * ("trace" in kinds)], kinds):
            labels = ("draw", name) if kind == "trace" else (name, "density")
            plot = new_figure(*labels, height=height)
            source = self.sources[name, kind] = ColumnDataSource(
                {"xs": [], "ys": [], "tint": [], "chain": []}
            )
            lines = plot.multi_line("xs", "ys", source=source, color="tint", alpha=0.75)
            hover(plot, [lines], chain="chain")
            plot.tools[-1].tooltips += [
                (labels[0] if kind == "trace" else "value", "$snap_x"),
                ("value" if kind == "trace" else "density", "$snap_y"),
            ]
            if name in truth:
                items = [("true value", rule(plot, truth[name], kind != "trace", "dotted"))]
            plots.append(plot)
        self.layout = keyed(
            plots, [("each colour is a chain", lines), *items], 2 if len(kinds) > 1 else 3
        )

    def compute(self, posterior: Posterior) -> dict[tuple[str, str], Any]:
        """Thin and bin the draws. This touches no figure, so any thread may call it."""
        draws = {**posterior.draws, DENSITY: posterior.log_density}
        chains = list(range(min(len(posterior.log_density), 16)))
        labels = {"tint": [colour(i) for i in chains], "chain": chains}
        return {
            (name, kind): (_trace if kind == "trace" else _histogram)(draws[name][chains]) | labels
            for name, kind in self.sources
        }

    def update(self, found: dict[tuple[str, str], Any]) -> None:
        """Show what `compute` gave."""
        for key, columns in found.items():
            self.sources[key].data = columns


def _pairs(posterior: Posterior) -> LayoutDOM:
    """Plot pairs of quantities; if there are too many, the most correlated."""
    chosen = thinned(posterior.log_density.size, 600)
    draws = {name: x.ravel()[chosen] for name, x in posterior.draws.items()}
    if len(draws) < 2:
        raise InputError("A plot of pairs needs at least two estimated quantities.")

    def strength(pair: tuple[str, str]) -> float:
        with np.errstate(invalid="ignore"):
            return float(np.nan_to_num(np.corrcoef(draws[pair[0]], draws[pair[1]])[0, 1]))

    plots, items, truth = [], {}, posterior.fit.problem.truth
    diverged = np.flatnonzero(course_of(posterior).diverged)[:200]
    for a, b in sorted(itertools.combinations(draws, 2), key=lambda p: -abs(strength(p)))[
        :MOST_PAIRS
    ]:
        plot = new_figure(a, b, f"r = {strength((a, b)):.2f}", 200)
        items["draws"] = plot.scatter(draws[a], draws[b], size=3, color=BLUE, alpha=0.35)
        hover(plot, [items["draws"]], x="x", y="y")
        if len(diverged):
            faulty = (posterior.draws[n].ravel()[diverged] for n in (a, b))
            items["divergent"] = plot.scatter(*faulty, size=4, color=RED)
        if a in truth and b in truth:
            items["true values"] = plot.scatter(
                [truth[a]], [truth[b]], marker="cross", size=16, color=GREEN, line_width=3
            )
        plots.append(plot)
    return keyed(plots, list(items.items()), 4)


def _predictive(posterior: Posterior) -> LayoutDOM:
    """Plot the mixture, over draws, of the predicted distributions."""
    problem = posterior.fit.problem
    plot = BandPlot(problem, "Posterior predictive")
    pieces = setup_of(problem).objective.likelihood.predictor.count
    draws = [plot.compute(v) for v in thinned_draws(posterior, max(24, 100 // pieces))]

    plot.update(plot.columns([pooled(parts) for parts in zip(*draws, strict=True)]))
    return plot.layout


def posterior_figure(posterior: Posterior, kind: str) -> LayoutDOM:
    """Plot one view of a posterior."""
    kinds = ("trace", "marginals", "pairs", "band", "population")
    if require_name(kind, kinds, "a kind of plot of a posterior") == "population":
        return estimated_population(posterior.fit.problem, thinned_draws(posterior, 300))
    if kind in ("pairs", "band"):
        return _pairs(posterior) if kind == "pairs" else _predictive(posterior)
    plot = ChainPlot(posterior.draws, posterior.fit.problem.truth, (kind,))
    plot.update(plot.compute(posterior))
    return plot.layout
