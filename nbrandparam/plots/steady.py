"""Axes that hold still under a slider, so that the curve moves and not the data."""

from __future__ import annotations

from typing import Any

import numpy as np
from bokeh.models import LayoutDOM, Plot, Range1d

_FIELDS = {"x": ("x", "left", "right"), "y": ("y", "y1", "y2", "top")}
MARGIN = 0.1


def _extent(renderers: Any, axis: str) -> tuple[float, float] | None:
    columns = [
        np.asarray(renderer.data_source.data[field], float)
        for renderer in renderers
        for name in _FIELDS[axis]
        if isinstance(field := getattr(renderer.glyph, name, None), str)
    ]
    values = np.concatenate([[], *columns])
    values = values[np.isfinite(values)]
    return (float(values.min()), float(values.max())) if values.size else None


class SteadyAxes:
    """Takes over the ranges of some figures, before they are shown."""

    def __init__(self, layout: LayoutDOM) -> None:
        self._axes = []
        for plot in layout.select({"type": Plot}):
            for axis in _FIELDS:
                free, held = getattr(plot, f"{axis}_range"), Range1d(np.nan, np.nan)
                chosen = getattr(free, "renderers", None)
                renderers = chosen if chosen and chosen != "auto" else plot.renderers
                setattr(plot, f"{axis}_range", held)
                self._axes.append((renderers, axis, held, free.start == 0))
        self.follow()

    def follow(self) -> None:
        """Change a range only if what is drawn has left it, or fills less than half of it."""
        for renderers, axis, held, from_zero in self._axes:
            low, high = _extent(renderers, axis) or (0.0, 1.0)
            low = 0.0 if from_zero else low
            span = high - low or abs(high) or 1.0
            if not held.start <= low <= high <= held.end <= held.start + 2 * span:
                start, end = low - MARGIN * span * (not from_zero), high + MARGIN * span
                held.update(start=start, end=end, reset_start=start, reset_end=end)
