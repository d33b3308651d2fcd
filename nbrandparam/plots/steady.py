"""Axes that hold still under a slider, so that the curve moves and not the data."""

from __future__ import annotations

from typing import Any

import numpy as np
from bokeh.models import LayoutDOM, Plot, Range, Range1d

from nbrandparam.plots.theme import KEY

_FIELDS = {
    "x": ("x", "xs", "x0", "x1", "left", "right"),
    "y": ("y", "ys", "y0", "y1", "y2", "top", "bottom"),
}
MARGIN = 0.1


def extent(renderers: Any, axis: str, positive: bool = False) -> tuple[float, float] | None:
    """Return the least and the greatest value that some renderers draw along an axis."""
    parts = [np.zeros(0)]
    for renderer in renderers:
        columns = renderer.data_source.data
        for name in _FIELDS[axis]:
            if isinstance(field := getattr(renderer.glyph, name, None), str):
                parts += columns[field] if name.endswith("s") else [columns[field]]
        if hasattr(renderer.glyph, "width") and axis == "x":  # A bar reaches beyond its middle.
            parts += [
                np.add(columns[renderer.glyph.x], h * renderer.glyph.width) for h in (-0.5, 0.5)
            ]
    values = np.concatenate(parts, dtype=float)
    values = values[np.isfinite(values) & ((values > 0) | (not positive))]
    return (float(values.min()), float(values.max())) if values.size else None


class SteadyAxes:
    """Takes over the ranges of some figures, before they are shown."""

    def __init__(self, layout: LayoutDOM) -> None:
        axes: dict[Range, tuple[list[Any], str, Range1d, bool]] = {}
        for plot in (p for p in layout.select({"type": Plot}) if KEY not in p.tags):
            for axis in _FIELDS:
                free = getattr(plot, f"{axis}_range")
                entry = axes.setdefault(free, ([], axis, Range1d(np.nan, np.nan), free.start == 0))
                chosen = getattr(free, "renderers", None)
                entry[0].extend(chosen if chosen and chosen != "auto" else plot.renderers)
                setattr(plot, f"{axis}_range", entry[2])
        self._axes = list(axes.values())
        self.follow()

    def follow(self) -> None:
        """Change a range only if what is drawn has left it, or fills less than half of it."""
        for renderers, axis, held, from_zero in self._axes:
            low, high = extent(renderers, axis) or (0.0, 1.0)
            low = 0.0 if from_zero else low
            span = high - low or abs(high) or 1.0
            if not held.start <= low <= high <= held.end <= held.start + 2 * span:
                start, end = low - MARGIN * span * (not from_zero), high + MARGIN * span
                held.update(start=start, end=end, reset_start=start, reset_end=end)
