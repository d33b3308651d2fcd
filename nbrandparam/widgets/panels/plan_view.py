"""The live half of the Design tab: sliders for one design, and the precision that it can expect."""

from __future__ import annotations

import math
from collections.abc import Callable

import ipywidgets as W
import numpy as np
import traitlets

from nbrandparam.inference.plan.designs import schedule_of
from nbrandparam.inference.plan.result import Plan, plan_summary, precision_table
from nbrandparam.plots.plans import PlanPlot
from nbrandparam.plots.view import PlotView
from nbrandparam.widgets.background.jobs import Job
from nbrandparam.widgets.panels.base import panel_html
from nbrandparam.widgets.parts import controls as C

MOST_SLIDERS = 12
REST = 0.3  # Seconds that the sliders must rest before the powers follow them.


class PlanView(W.VBox):
    """`moved` is called when a slider has moved, and `reframed` when the range of times has."""

    def __init__(self, moved: Callable[..., None], reframed: Callable[..., None]) -> None:
        self._moved = moved
        self.earliest, self.latest = C.text(), C.text()
        self.times: list[float] = []
        self.sliders: list[W.FloatSlider] = []
        self.count = W.IntSlider(min=2, max=100, tooltip="individuals")
        self._lines = C.styled(W.Box(), "sliders")
        self._count_line = C.line(C.caption("individuals", 70), C.styled(self.count, "grow"))
        self.view, self.summary = PlotView(), W.HTML()
        self.frame = C.row(
            C.field("earliest", self.earliest, 80), C.field("latest", self.latest, 80)
        )
        self._plot: tuple[object, PlanPlot] | None = None
        super().__init__([self._lines, self.view, self.summary])
        C.styled(self, "stack")
        C.on_change(moved, self.count)
        C.on_change(reframed, self.earliest, self.latest)

    def _dragged(self, change: traitlets.Bunch) -> None:
        """Pass on a move. A browser also rounds a new slider to its steps, which is none."""
        slider = change["owner"]
        if slider in self.sliders:
            place = self.sliders.index(slider)
            if abs(slider.value - self.times[place]) > 0.51 * slider.step:
                self.times[place] = float(f"{slider.value:.10g}")
                self._moved()

    def span(self) -> tuple[float, float]:
        """Return the range within which times can be dragged or chosen."""
        low, high = (
            C.read_number(box.value or box.placeholder, "Each end of the range")
            for box in (self.earliest, self.latest)
        )
        return low, max(low, high)

    def follow(self, times: list[float], n: int | list[int]) -> None:
        """Set the sliders to a design that was typed."""
        self.earliest.placeholder = C.number_text(min(times))
        self.latest.placeholder = C.number_text(max(times))
        low, high = self.span()
        low, high = min(low, *times), max(high, *times)
        count = len(times) if len(times) <= MOST_SLIDERS and low < high else 0
        digits = 2 - math.floor(math.log10((high - low) or 1))
        scale = {"min": low, "max": high, "step": 10.0**-digits}
        self.sliders = [
            W.FloatSlider(time, readout_format=f".{max(digits, 0)}f", **scale)
            for time in times[:count]
        ]
        lines = []
        for number, slider in enumerate(self.sliders, 1):
            slider.tooltip = f"time {number}"
            lines.append(C.line(C.caption(slider.tooltip, 70), C.styled(slider, "grow")))
        C.on_change(self._dragged, *self.sliders)
        self.times = list(times)
        self.count.max = max(100, 3 * int(np.max(n)))
        self.count.min, self.count.value = 1, int(np.max(n))
        C.reveal(self._count_line, isinstance(n, int))
        C.refill(self._lines, [*lines, self._count_line])

    def draw(self, job: Job, plan: Plan, span: tuple[float, float]) -> None:
        """Send the errors at once, from any thread, and then the powers."""
        times = schedule_of(plan.design).times
        span = min(span[0], *times), max(span[1], *times)
        key = (
            plan.model,
            plan.population,
            span,
            plan.design.get("conditions"),
            plan.design.get("doses"),
        )
        if self._plot is None or self._plot[0] != key:
            self._plot = key, PlanPlot(plan, span)
        plot, text = self._plot[1], panel_html(plan_summary(plan, precision_table(plan)))

        def show() -> None:
            self.view.show(plot.layout)
            plot.update(plan)
            self.view.flush()
            self.summary.value = text

        job.send("errors", show)
        if not job.cancel.wait(REST):
            whole = panel_html(plan_summary(plan, plan.table()))
            if not job.cancelled:
                job.send("powers", lambda: setattr(self.summary, "value", whole))
