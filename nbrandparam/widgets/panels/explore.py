"""The Explore panel: sliders that move the prediction over the data."""

from __future__ import annotations

import math
from collections.abc import Mapping
from typing import Any

import ipywidgets as W
import numpy as np

from nbrandparam._display import Summary
from nbrandparam.inference.diagnosis import explain
from nbrandparam.inference.predict.simulation import sample_paths
from nbrandparam.inference.problem import Problem
from nbrandparam.inference.setup import pinned, setup_of
from nbrandparam.likelihood.treatment import describe_condition
from nbrandparam.plots.bands import BandPlot
from nbrandparam.plots.densities import DensityPlot
from nbrandparam.plots.steady import SteadyAxes
from nbrandparam.plots.theme import thinned
from nbrandparam.plots.view import PlotView
from nbrandparam.population.spec import with_values
from nbrandparam.widgets.background.jobs import Job, Worker
from nbrandparam.widgets.panels.base import Panel, panel_html
from nbrandparam.widgets.parts import controls as C
from nbrandparam.widgets.parts.sliders import QuantitySlider
from nbrandparam.widgets.state.state import required

INDIVIDUALS = 4096
REST = 0.08  # Seconds that a slider must rest before the exact simulation follows it.


MOST_PANELS = 8  # Each is computed again at every move of a slider.
Plots = tuple[BandPlot, DensityPlot]


def _how(problem: Problem) -> str:
    how = "on a coarse rule" if setup_of(problem).exact else "by moment matching"
    return f"Computed {how}, for speed. A fit may refine it, and so give a slightly different one."


class ExplorePanel(Panel):
    """Shows what values mean before any fit."""

    tab = "Explore"

    def build(self) -> list[Any]:
        """Make the widgets."""
        self.sliders: dict[str, QuantitySlider] = {}
        self.list, self.loglik = C.styled(W.Box(), "sliders"), W.HTML()
        self.band_view, self.density_view = PlotView(), PlotView()
        self.time, self.condition = W.Dropdown(), W.Dropdown()
        self.adopt_button = C.button(
            "Use as starting values", self.action(self._adopt), primary=True
        )
        self.fit_button = C.button("Go to the fit", self.action(self._go_to_fit))
        self.reset_button = C.button("Reset", self.action(self._reset))
        self.drawer = Worker(self.state._mailbox, self.fail)
        self._problem: Problem | None = None  # That the sliders were made for.
        self._plots: Plots | None = None
        C.on_change(self.action(self._moved), self.time)
        C.on_change(self.action(self._new_condition), self.condition)
        self._condition_field = C.field("under", self.condition, 240)
        buttons = C.row(self.adopt_button, self.fit_button, self.reset_button)
        self.left = C.styled(W.VBox([self.loglik, self.list, buttons]), "half")
        self.right = C.styled(W.VBox([self.band_view]), "half")
        self.body = C.stack(
            C.row(self.left, self.right),
            C.row(C.field("Distribution at time", self.time), self._condition_field),
            self.density_view,
        )
        return [self.progress, self.notice, self.hint, self.body, self.message]

    @property
    def values(self) -> dict[str, float]:
        """The sliders' values."""
        return {name: slider.value for name, slider in self.sliders.items()}

    def refresh(self) -> None:
        """Make new sliders and plots for a new problem."""
        state, problem = self.state, self.state.problem
        self.say(state._missing(), "hint", self.hint)
        self.say(" ".join(self.drafts_elsewhere()), "notice", self.notice)
        C.reveal(self.body, problem is not None)
        self.fit_button.disabled = state.fit is None or not set(self.sliders) & set(
            state.fit.values
        )
        if problem is self._problem or problem is None:
            return
        self._problem, self._plots = problem, None
        self.drawer.abandon()
        free = [q for q in setup_of(problem).space.quantities if not q.known]
        width = min(160, 12 + 7 * max((len(q.name) for q in free), default=0))
        self.sliders = {q.name: QuantitySlider(q, width, self.action, self._moved) for q in free}
        C.refill(self.list, list(self.sliders.values()))
        self._groups = list(setup_of(problem).groups(50))
        C.offer(
            self.condition, [(describe_condition(c), g) for g, (c, _) in enumerate(self._groups)], 0
        )
        C.reveal(self._condition_field, len(self._groups) > 1)
        # Several plots go under the sliders.
        wide = len(problem.data.outputs) > 1 or 1 < len(self._groups) <= MOST_PANELS
        self.right.layout.flex = "1 1 100%" if wide else None
        self.left.layout.max_width = None if wide else "380px"
        self._offer_times()
        values, time = self.values, self.time.value

        def work(job: Job) -> Plots:
            job.update("Compiling", 0.2)
            plots = BandPlot(problem, most_panels=MOST_PANELS), DensityPlot(problem)
            self._compute(job, problem, plots, values, 0, time, send=False)
            return plots

        def done(plots: Plots) -> None:
            self._plots, self._axes = plots, {plot: SteadyAxes(plot.layout) for plot in plots}
            self.band_view.show(plots[0].layout)
            self.density_view.show(plots[1].layout)
            self._moved()

        self.run(work, done)

    def _offer_times(self) -> None:
        problem = required(self.state, self._problem)
        times = np.unique(problem.data.times[self._groups[self.condition.value][1]])
        times = times[thinned(len(times), 100)].tolist()
        chosen = self.time.value if self.time.value in times else times[len(times) // 2]
        C.offer(self.time, [(f"{time:g}", time) for time in times], chosen)

    def _new_condition(self) -> None:
        self._offer_times()
        self._moved()

    def _go_to_fit(self) -> None:
        self._go(required(self.state, self.state.fit).values)

    def _reset(self) -> None:
        self._go(required(self.state, self._problem).start)

    def _go(self, values: Mapping[str, float]) -> None:
        for name, slider in self.sliders.items():
            q = slider.quantity
            slider.show(min(max(values.get(name, slider.value), q.low), q.high))
        self._moved()

    def _adopt(self) -> None:
        problem = required(self.state, self._problem)
        space = setup_of(problem).space
        space.vector(self.values)
        population = with_values(space.explicit(problem.population), self.values, space.conditions)
        self.state._adopt({"population": population})

    def _moved(self) -> None:
        if self._problem is not None and self._plots is not None:
            given = self._problem, self._plots, self.values, self.condition.value, self.time.value
            self.drawer.start(lambda job: self._compute(job, *given), keep=True)

    def _compute(
        self,
        job: Job,
        problem: Problem,
        plots: Plots,
        values: Mapping[str, float],
        group: int,
        time: float,
        send: bool = True,
    ) -> None:
        """Send the band first, since the eye is on it; then the densities; then the simulation."""
        (band, density), space = plots, setup_of(problem).space
        natural, (condition, rows) = space.vector(values), list(setup_of(problem).groups(50))[group]

        def deliver(
            view: PlotView, plot: Any, found: Any, key: str, text: str | None = None
        ) -> None:
            def show() -> None:
                if plots is self._plots:
                    plot.update(found)
                    self._axes[plot].follow()
                    view.flush()
                    self.loglik.value = text or self.loglik.value

            if send:
                job.send(key, show)

        columns, value = (
            band.columns(band.compute(natural)),
            setup_of(problem).objective.value(natural),
        )
        why = [] if math.isfinite(value) else [explain(problem, natural)[1]]
        number = "−∞" if why else f"{value:.2f}"
        text = panel_html(Summary(f"log-likelihood {number}", notes=why or [_how(problem)]))
        deliver(self.band_view, band, columns, "band", text)

        # This plot sets the two surrogates beside exact simulation, whatever the method.
        surrogate = setup_of(pinned(problem, "surrogate") if density.normal else problem).objective
        prediction = surrogate.predict(natural, np.array([time]), condition)
        observed = problem.data.values[rows[problem.data.times[rows] == time]]
        deliver(self.density_view, density, density.surrogates(prediction, observed), "curves")
        if not job.cancel.wait(REST):
            local, rng = space.local(natural, condition), np.random.default_rng(0)
            _, y = sample_paths(space, local, np.array([time]), INDIVIDUALS, rng, job.silent())
            deliver(self.density_view, density, density.exact(y[:, 0]), "exact")
