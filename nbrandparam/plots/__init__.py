"""Bokeh figures, shared by notebooks, live panels and reports."""

from collections.abc import Callable
from pathlib import Path

from bokeh.models import LayoutDOM

from nbrandparam._errors import InputError
from nbrandparam._files import write_atomically
from nbrandparam.plots.answer import analysis_figure, answer_html, preview_figure
from nbrandparam.plots.bands import band_figure, data_figure, prediction_figure
from nbrandparam.plots.chains import posterior_figure
from nbrandparam.plots.checks import check_figure, information_figure
from nbrandparam.plots.densities import population_figure
from nbrandparam.plots.fits import comparison_figure, fit_figure, shares_figure
from nbrandparam.plots.groups import batches_figure, covariates_figure, differences_figure
from nbrandparam.plots.individuals import individuals_figure
from nbrandparam.plots.joint import joint_figure
from nbrandparam.plots.plans import plan_figure
from nbrandparam.plots.profiles import profile_figure
from nbrandparam.plots.static.style import FORMATS, Style
from nbrandparam.plots.still import picture_of
from nbrandparam.plots.studies import study_figure

__all__ = [
    "Style",
    "analysis_figure",
    "answer_html",
    "band_figure",
    "batches_figure",
    "check_figure",
    "comparison_figure",
    "covariates_figure",
    "data_figure",
    "differences_figure",
    "displayable",
    "fit_figure",
    "individuals_figure",
    "information_figure",
    "joint_figure",
    "picture_of",
    "plan_figure",
    "population_figure",
    "posterior_figure",
    "prediction_figure",
    "preview_figure",
    "profile_figure",
    "save_figure",
    "shares_figure",
    "study_figure",
]


def displayable(layout: LayoutDOM) -> LayoutDOM:
    """Let a figure show in a notebook as it is: offline, with no set-up call, and once saved."""

    def show() -> None:
        from nbrandparam.plots.view import display_figure

        display_figure(layout)

    layout._ipython_display_ = show
    return layout


def save_figure(plot: Callable[[], LayoutDOM], path: Path, style: Style) -> None:
    """Write a figure in the format that the path's ending names."""
    from nbrandparam.plots.static.sheet import render

    if (form := path.suffix.lower().lstrip(".")) not in FORMATS:
        raise InputError(f"A figure's file must end in .svg, .pdf or .png, but is {path.name!r}.")
    write_atomically(path, render(plot(), form, style))
