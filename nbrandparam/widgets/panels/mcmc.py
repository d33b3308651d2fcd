"""The MCMC panel: traces, histograms and diagnostics that update as the chains run."""

from __future__ import annotations

import dataclasses
from collections.abc import Callable
from typing import Any

import ipywidgets as W

from nbrandparam._display import summary_of
from nbrandparam.inference.problem import Problem
from nbrandparam.inference.sample.result import Posterior, course_of
from nbrandparam.plots.chains import ChainPlot, posterior_figure
from nbrandparam.plots.view import PlotView
from nbrandparam.widgets.background.jobs import Job
from nbrandparam.widgets.panels.base import Action, ResultPanel, panel_html, summary_html
from nbrandparam.widgets.parts import controls as C
from nbrandparam.widgets.state.items import Items
from nbrandparam.widgets.state.staleness import with_priors_of
from nbrandparam.widgets.state.state import required

_KINDS = {"Chains": "", "Pairs": "pairs", "Prediction": "band", "Parameter densities": "population"}


def _chain_plot(problem: Problem) -> ChainPlot:
    return ChainPlot(problem.names, problem.truth, ("trace", "marginals"))


class McmcPanel(ResultPanel[Posterior, str]):
    """Samples the posterior."""

    tab, result, verb = "MCMC", "posterior", "Sample"
    invitation = "Press Sample for the posterior distribution. Priors are set in the Model tab."

    def inputs(self) -> list[Any]:
        """Make the controls."""
        self.method = W.Dropdown(
            options=[("NUTS", "nuts"), ("adaptive Metropolis", "adaptive-metropolis")]
        )
        self.origin = W.Dropdown(options=[("around the fit", "fit"), ("from the prior", "prior")])
        self.numbers = {"chains": C.text("4"), "seed": C.text("0")}
        self.numbers |= {name: C.text(placeholder="default") for name in ("draws", "warmup")}
        numbers = (C.field(name, box, 72) for name, box in self.numbers.items())
        return [
            C.row(
                C.field("method", self.method, 160),
                C.field("start", self.origin),
                *numbers,
                self.button,
            )
        ]

    def outputs(self) -> list[Any]:
        """Make the table and the plots."""
        self.summary, self.view = W.HTML(), PlotView()
        self.kind = W.ToggleButtons(options=list(_KINDS.items()), style={"button_width": "auto"})
        C.on_change(self.sync, self.kind)
        return [self.summary, self.kind, self.view]

    def watched(self) -> tuple[Posterior, str] | None:
        """Return the posterior and the view of it that is chosen."""
        if self.state.posterior is None:
            return None
        return self.state.posterior, self.kind.value

    def prepare(self) -> Callable[[Job], Items]:
        """Return the work."""
        given = {name: C.read_optional(box.value, name) for name, box in self.numbers.items()}
        # The engine checks that they are whole numbers.
        options: dict[str, Any] = {
            name: value for name, value in given.items() if value is not None
        }
        state = self.state
        fit = with_priors_of(required(state, state.fit), required(state, state.problem))
        method, starts = self.method.value, self.origin.value

        def work(job: Job) -> Items:
            plot = _chain_plot(fit.problem)

            def partial(posterior: Posterior) -> Action:
                # Warnings would come and go while it runs, and move the plots with them.
                title = f"Posterior so far ({course_of(posterior).stage})"
                summary = dataclasses.replace(summary_of(posterior), title=title, warnings=())
                found, text = plot.compute(posterior), panel_html(summary)

                def show() -> None:
                    self.summary.value = text
                    self.view.show(plot.layout)
                    plot.update(found)
                    self.view.flush()

                return self.live(show)

            job.live = partial
            return {"posterior": fit.sample(method, starts=starts, progress=job, **options)}

        return work

    def picture(self, posterior: Posterior, kind: str = "") -> Action:
        """Draw one view of the posterior."""
        if kind:
            figure = posterior_figure(posterior, kind)
        else:
            plot = _chain_plot(posterior.fit.problem)
            plot.update(plot.compute(posterior))
            figure = plot.layout
        return self.showing(summary_html(posterior), figure)
