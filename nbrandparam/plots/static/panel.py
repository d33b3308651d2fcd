"""Turns one Bokeh plot into Matplotlib's axes: its scales, limits and labels."""

from __future__ import annotations

import textwrap
from typing import Any

import numpy as np
from bokeh.models import FixedTicker, LogScale, Plot, Range, Range1d
from matplotlib import ticker
from matplotlib.axes import Axes

from nbrandparam._errors import InputError
from nbrandparam.plots.static.glyphs import draw
from nbrandparam.plots.static.style import Style
from nbrandparam.plots.steady import extent
from nbrandparam.plots.theme import unplain

INK = "#222222"
# Users' text is never TeX, whatever their own settings of Matplotlib.
LITERAL: dict[str, Any] = {"parse_math": False, "usetex": False, "color": INK}
MARGIN = 0.05


class Limits:
    """The extent of each Bokeh range, over all the plots that share it."""

    def __init__(self, plots: list[Plot]) -> None:
        self._renderers: dict[Range, list[Any]] = {}
        for plot in plots:
            for shared in (plot.x_range, plot.y_range):
                self._renderers.setdefault(shared, []).extend(plot.renderers)

    def of(self, shared: Range, axis: str, log: bool) -> tuple[float, float] | None:
        """Return the limits; None if a log axis would have nothing to show."""
        given = np.array([shared.start, shared.end], float)
        if isinstance(shared, Range1d) and np.isfinite(given).all() and (given[0] > 0 or not log):
            return given[0], given[1]
        chosen = getattr(shared, "renderers", None)
        own = chosen if chosen and chosen != "auto" else self._renderers[shared]
        if log:  # Bands may dive towards 0, so the points decide where there are any.
            dots = [r for r in self._renderers[shared] if "marker" in r.data_source.data]
            bottom, found = extent(dots, axis, True), extent(own, axis, True)
            if found is None:
                return None
            low, high = np.log([bottom[0] if bottom else max(found[0], found[1] / 1e12), found[1]])
        else:
            low, high = extent(own, axis) or (0.0, 1.0)
            low = low if np.isnan(given[0]) else given[0]
        room = MARGIN * (high - low) or (abs(high) or 1) / 10
        ends = np.array([low - room * (log or np.isnan(given[0])), high + room])
        return tuple(np.exp(ends) if log else ends)


def _tick(value: float, _: object) -> str:
    return f"{value:.6g}".replace("-", "−").replace("e+0", "e").replace("e−0", "e−")


def _place_ticks(side: Any, source: Any, limits: tuple[float, float], log: bool, most: int) -> None:
    if isinstance(source.ticker, FixedTicker):
        places, names = list(source.ticker.ticks), source.major_label_overrides
        side.set_ticks(places, [unplain(names.get(x, f"{x:g}")) for x in places], **LITERAL)
        return
    decades = np.log10(limits[1] / limits[0]) if log else 0
    steps = (1,) if decades > 2.5 else (1, 3) if decades > 1.5 else (1, 2, 5)
    locator = ticker.MaxNLocator(most, steps=[1, 2, 5, 10], min_n_ticks=2)
    side.set_major_locator(
        ticker.LogLocator(10, steps, numticks=most + 2) if decades > 0.8 else locator
    )
    side.set_major_formatter(ticker.FuncFormatter(_tick))
    side.set_minor_locator(ticker.NullLocator())


def wrapped(text: str, millimetres: float, font_size: float) -> str:
    """Break a text so that it fits a length."""
    return textwrap.fill(text, max(8, int(millimetres / (0.19 * font_size))), max_lines=4)


def fill_panel(
    axes: Axes, plot: Plot, limits: Limits, style: Style, size: tuple[float, float]
) -> None:
    """Draw a plot on axes that have about a `size`, in mm."""
    for renderer in plot.renderers:
        draw(axes, renderer)
    font = style.font_size
    for axis, length, label in zip("xy", size, (style.xlabel, style.ylabel), strict=True):
        source, side = getattr(plot, f"{axis}axis")[0], getattr(axes, f"{axis}axis")
        named = isinstance(source.ticker, FixedTicker)
        own_log = isinstance(getattr(plot, f"{axis}_scale"), LogScale)
        log = own_log or (axis in style.log and not named)
        text = unplain(source.axis_label or "")
        if (ends := limits.of(getattr(plot, f"{axis}_range"), axis, log)) is None and not own_log:
            raise InputError(f"The axis of {text!r} has no value above 0, so it cannot be a log.")
        ends = ends or (1.0, 10.0)
        axes.set(**{f"{axis}scale": "log" if log else "linear"})
        axes.set(**{f"{axis}lim": ends})
        digits = len(_tick(float(f"{ends[1]:.3g}"), None)) + 2 if axis == "x" else 3
        _place_ticks(side, source, ends, log, int(np.clip(length / (0.24 * font * digits), 2, 6)))
        text = style.text(text if label is None else str(label))
        side.set_label_text(wrapped(text, length, font), fontsize=font, **LITERAL)
    if style.titles and plot.title.text:
        title = wrapped(style.text(unplain(plot.title.text)), 0.86 * size[0] - 3, font)
        axes.set_title(title, loc="left", fontsize=font, pad=3, **LITERAL)
    axes.set_facecolor("none")
    axes.grid(False)
    axes.spines[["top", "right"]].set_visible(False)
    axes.spines[["left", "bottom"]].set(linewidth=0.6, color=INK)
    axes.tick_params(labelsize=font - 1, width=0.6, length=2.5, pad=2, colors=INK)
