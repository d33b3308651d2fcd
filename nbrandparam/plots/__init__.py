"""Bokeh figures, shared by notebooks, live panels and reports."""

from typing import Any

from bokeh.models import LayoutDOM

from nbrandparam.plots.bands import band_figure, data_figure, prediction_figure
from nbrandparam.plots.chains import posterior_figure
from nbrandparam.plots.checks import check_figure, information_figure
from nbrandparam.plots.densities import population_figure
from nbrandparam.plots.diagnostics import analysis_figure, differences_figure
from nbrandparam.plots.fits import comparison_figure, fit_figure, shares_figure
from nbrandparam.plots.individuals import individuals_figure
from nbrandparam.plots.profiles import profile_figure
from nbrandparam.plots.studies import study_figure

__all__ = [
    "analysis_figure",
    "band_figure",
    "check_figure",
    "comparison_figure",
    "data_figure",
    "differences_figure",
    "displayable",
    "fit_figure",
    "individuals_figure",
    "information_figure",
    "population_figure",
    "posterior_figure",
    "prediction_figure",
    "profile_figure",
    "shares_figure",
    "study_figure",
]


def displayable(layout: LayoutDOM) -> LayoutDOM:
    """Let a figure show in a notebook as it is: offline, and with no set-up call."""

    def bundle(**options: Any) -> Any:
        from nbrandparam.plots.view import PlotView

        data, metadata = PlotView(layout, live=False)._repr_mimebundle_(**options)  # type: ignore[misc]
        return data | {"text/plain": "Interactive plot. Run the cell to see it."}, metadata

    layout._repr_mimebundle_ = bundle
    layout._repr_html_ = lambda: None
    return layout
