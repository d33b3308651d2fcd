"""The figures of an answer, and the page that puts them among its paragraphs."""

from __future__ import annotations

import contextlib
from collections.abc import Callable

import numpy as np
from bokeh.models import ColumnDataSource, LayoutDOM

from nbrandparam._display import Summary
from nbrandparam._errors import InputError, require_name
from nbrandparam.analysis.preview import Preview
from nbrandparam.analysis.result import Analysis, examination_of, parts_of
from nbrandparam.analysis.sources import sources_of
from nbrandparam.analysis.typical import typical_curves
from nbrandparam.analysis.words.names import group_name, source_name
from nbrandparam.data.wording import axis_label, name_of
from nbrandparam.inference.differences.result import Differences, groups_in
from nbrandparam.inference.few_units import has_batches
from nbrandparam.inference.fit.result import Fit, is_sound
from nbrandparam.inference.setup import setup_of
from nbrandparam.likelihood.treatment import describe_condition
from nbrandparam.plots.bands import arranged
from nbrandparam.plots.diagnostics import percentile_figure
from nbrandparam.plots.groups import (
    TYPICAL,
    batches_figure,
    differences_figure,
    times_to_draw,
    typical_plot,
)
from nbrandparam.plots.individuals import individuals_figure
from nbrandparam.plots.misfit import misfit_plots
from nbrandparam.plots.names import tint_of
from nbrandparam.plots.still import picture_of
from nbrandparam.plots.theme import PALETTE, grid, hover, keyed, new_figure

MOST_SUBJECTS = 12


def _typical_figure(fit: Fit, differences: Differences | None, prefix: str = "") -> LayoutDOM:
    data, by_output = fit.problem.data, []
    members, names = [np.ones(len(data), bool)], []
    if differences is not None and not is_sound(differences.fit) and is_sound(fit):
        differences = None
    if differences is not None:
        groups = groups_in(differences)
        members = groups.rows(differences.fit.problem.data)
        names = [group_name(differences, label) for label in groups.labels]
    for column, output in enumerate(data.outputs):
        curves = typical_curves(fit, differences, times_to_draw(data), output)
        title = TYPICAL
        if differences is None:
            under = describe_condition(curves.conditions[0])
            title = (
                f"Typical curve at {under}"
                if under
                else "Typical curve (shaded: its own 95% interval)"
            )
        elif len(names) > len(PALETTE):
            title += " (colours repeat)"
        plot, items = typical_plot(data, column, curves, members, prefix + title)
        by_output.append(([plot], list(zip(names, (line for _, line in items), strict=False))))
    return arranged(by_output)


def preview_figure(preview: Preview) -> LayoutDOM:
    """Plot the typical curves that are known so far."""
    return _typical_figure(preview.fit, preview.differences, "Preliminary. ")


def _main(analysis: Analysis) -> LayoutDOM:
    return _typical_figure(analysis.fit, analysis.differences)


def _sources(analysis: Analysis) -> LayoutDOM:
    """Stack the shares of the variance over time, under their plain names."""
    fit, plots, items = analysis.fit, [], {}
    data, population = fit.problem.data, fit.problem.population
    for column, output in enumerate(data.outputs):
        times, members, shares = sources_of(analysis.variability, column)
        title = f"Where the variation in {name_of(data, output)} comes from, by the best fit"
        plot = new_figure(axis_label(data, "time"), "share (%)", title, 260)
        tops = 100 * shares.cumsum(axis=1)
        for own, top, share in zip(members, tops.T, 100 * shares.T, strict=True):
            name = source_name(fit, own).removeprefix("the ")
            columns = {"time": times, "top": top, "base": top - share, "share": share}
            look = {
                "source": ColumnDataSource(columns | {"name": [name] * len(times)}),
                "color": tint_of(own[0], [*population, *population.levels]),
            }
            if len(times) == 1:
                items[name] = plot.vbar("time", 1, "top", "base", **look)
            else:
                items[name] = plot.varea("time", "base", "top", alpha=0.8, **look)
        hover(plot, plot.renderers, source="name", time="time", percent="share")
        plots.append(plot)
    if not items:
        raise InputError("Nothing varies in this model, so its variance has no sources.")
    return keyed(plots, list(items.items()), 2)


def _individuals(analysis: Analysis) -> LayoutDOM:
    """Plot subjects from all through the data, and so from every group."""
    found = analysis.fit.individuals(progress=False)
    count = len(found.subjects)
    places = np.linspace(0, count - 1, min(count, MOST_SUBJECTS)).round().astype(int)
    return individuals_figure(found, [found.subjects[i] for i in places])


def _faults(analysis: Analysis) -> LayoutDOM:
    found = examination_of(analysis)
    kinds = {"outliers", *(finding.kind for finding in found.findings)} if found else set()
    if not (found and (plots := misfit_plots(analysis.fit.problem.data, found, kinds))):
        raise InputError("The check found no fault to plot.")
    return grid(plots)


def _fitting(analysis: Analysis) -> LayoutDOM:
    parts = [percentile_figure(analysis.fit)]
    if analysis.differences is not None:
        parts.append(differences_figure(analysis.differences))
    if has_batches(setup_of(analysis.fit.problem)):
        parts.append(batches_figure(analysis.fit.batches()))
    return grid(parts, 1)


FIGURES: dict[str, Callable[[Analysis], LayoutDOM]] = {
    "main": _main,
    "faults": _faults,
    "sources": _sources,
    "individuals": _individuals,
    "fitting": _fitting,
}
_KINDS = {"all": list(FIGURES), "checks": ["faults", "fitting"]}


def figures_of(analysis: Analysis, names: list[str]) -> dict[str, LayoutDOM]:
    """Return those of some figures that an answer has.

    Snapshots have no individuals, and a model that was loaded without its functions has no curves.
    """
    found = {}
    for name in names:
        with contextlib.suppress(InputError):
            found[name] = FIGURES[name](analysis)
    return found


def analysis_figure(analysis: Analysis, kind: str) -> LayoutDOM:
    """Plot one view of an answer."""
    require_name(kind, ["all", "main", "sources", "individuals", "checks"], "a plot of an answer")
    if kind not in _KINDS:
        return FIGURES[kind](analysis)
    *optional, last = _KINDS[kind]
    return grid([*figures_of(analysis, optional).values(), FIGURES[last](analysis)], 1)


def _picture(name: str, figure: LayoutDOM) -> str:
    return picture_of(figure, narrow=name == "main").html()


def answer_html(
    analysis: Analysis,
    write: Callable[[Summary], str] = lambda summary: summary.html(style=False),
    draw: Callable[[str, LayoutDOM], str] = _picture,
    checks: bool = False,
) -> str:
    """Return the finding beside its figure, the other paragraphs and figures, and the methods."""
    first, middle, last = map(write, parts_of(analysis))
    figures = figures_of(analysis, [name for name in FIGURES if checks or name != "fitting"])
    drawn = {name: f"<div>{draw(name, figure)}</div>" for name, figure in figures.items()}
    top = f"<div class='rp-beside'>{first}{drawn.pop('main', '')}</div>{drawn.pop('faults', '')}"
    return top + middle + "".join(drawn.values()) + last
