"""One look for every figure."""

from __future__ import annotations

import re
from collections.abc import Sequence
from typing import Any

import numpy as np
from bokeh.core.properties import value
from bokeh.models import (
    Column,
    GlyphRenderer,
    HoverTool,
    LayoutDOM,
    Legend,
    LegendItem,
    Row,
    Spacer,
)
from bokeh.plotting import figure

# Okabe and Ito's colour-blind-safe palette; blue and black are lightened to show on a dark page.
BLUE, ORANGE, GREEN, PINK, SKY, RED, YELLOW, GREY = PALETTE = (
    *("#1f8ad1", "#e69f00", "#009e73", "#cc79a7"),
    *("#56b4e9", "#d55e00", "#d8c800", "#8c8c8c"),
)
KEY = "key"  # The tag of a figure that holds only a legend.
MOST_PANELS = 24
TEXT = "#444444"  # In JupyterLab the view replaces it with the theme's.


def colour(index: int) -> str:
    """Return the palette's colours in turn."""
    return PALETTE[index % len(PALETTE)]


def plain(text: object) -> str:
    """Keep Bokeh from reading a user's text as TeX, by a zero-width space inside each opener."""
    return re.sub(r"(\$(?=\$)|\\(?=[\[(]))", "\\1\u200b", str(text))


def unplain(text: str) -> str:
    """Undo `plain`."""
    return text.replace("\u200b", "")


def new_figure(x: str, y: str, title: str = "", height: int = 300, **options: Any) -> Any:
    """Return an empty figure that fills the width it is given."""
    plot: Any = figure(
        title=plain(title),
        x_axis_label=plain(x),
        y_axis_label=plain(y),
        height=height,
        min_width=150,
        sizing_mode="stretch_width",
        tools="pan,box_zoom,reset",
        **options,
    )
    plot.toolbar.logo, plot.toolbar.autohide, plot.toolbar_inner = None, True, True
    plot.toolbar.active_drag = None  # So that a finger on a plot still scrolls the page.
    plot.background_fill_color = plot.border_fill_color = plot.outline_line_color = None
    plot.min_border_right = 16
    plot.grid.grid_line_color, plot.grid.grid_line_alpha = GREY, 0.18
    plot.title.update(text_color=TEXT, text_font_size="12px")
    for axis in plot.axis:
        axis.update(
            axis_line_color=GREY,
            major_tick_line_color=GREY,
            minor_tick_line_color=None,
            major_label_text_color=TEXT,
            axis_label_text_color=TEXT,
            axis_label_text_font_style="normal",
            axis_label_text_font_size="12px",
        )
        if hasattr(axis.ticker, "desired_num_ticks"):
            axis.ticker.desired_num_ticks = 5 if height >= 260 else 4
    return plot


def hover(plot: Any, renderers: Sequence[Any], mode: str = "mouse", **fields: str) -> None:
    """Show columns under the pointer. Bokeh escapes their values, so those may be users' text."""
    tips = [(label.replace("_", " "), f"@{column}") for label, column in fields.items()]
    plot.add_tools(HoverTool(renderers=list(renderers), tooltips=tips, mode=mode, visible=False))


def legend(plot: Any, items: Sequence[tuple[str, Any]], columns: int = 4) -> None:
    """Put a legend under a figure, where it hides nothing."""
    entries = [LegendItem(label=value(plain(text)), renderers=[r]) for text, r in items]
    box = Legend(items=entries, orientation="horizontal", ncols=columns, location="center_left")
    box.update(
        background_fill_alpha=0,
        border_line_color=None,
        label_text_color=TEXT,
        label_text_font_size="11px",
        padding=2,
        margin=2,
        spacing=6,
        glyph_height=14,
        label_height=14,
    )
    plot.add_layout(box, "below")


def rule(plot: Any, location: float, upright: bool = False, dash: str = "dashed") -> Any:
    """Draw a reference line across a figure. As a glyph, it counts towards the axis's range."""
    span = plot.vspan if upright else plot.hspan
    return span([float(location)], line_color=GREY, line_width=1.5, line_dash=dash)


def diagonal(plot: Any, *values: np.ndarray) -> None:
    """Draw the line of equality, as far as any of the values reach."""
    every = np.concatenate(values)
    ends = [
        np.min(every[np.isfinite(every)], initial=np.inf),
        np.max(every[np.isfinite(every)], initial=-np.inf),
    ]
    plot.line(ends, ends, color=GREY, line_dash="dashed", line_width=1.5)


def name_rows(plot: Any, names: Sequence[str]) -> None:
    """Label the heights 0, 1, 2 and so on."""
    plot.yaxis.ticker = list(range(len(names)))
    plot.yaxis.major_label_overrides = dict(enumerate(map(plain, names)))


def panels(x: str, y: str, titles: Sequence[str], height: int = 340) -> list[Any]:
    """Return a figure for each title, all on the same axes. The more there are, the lower."""
    height = height if len(titles) == 1 else 250 if len(titles) <= 6 else 190
    first = new_figure(x, y, titles[0], height)
    shared = {"x_range": first.x_range, "y_range": first.y_range}
    return [first, *(new_figure(x, y, title, height, **shared) for title in titles[1:])]


def keyed(
    plots: Sequence[Any], items: Sequence[tuple[str, Any]], columns: int | None = None
) -> LayoutDOM:
    """Arrange figures over one legend. It has a figure of its own, so that all keep one size."""
    layout = grid(plots, columns or (3 if len(plots) < 10 else 4))
    longest = max((len(text) for text, _ in items), default=1)
    if len(plots) == 1 and items:  # It may have only half of a page's width.
        legend(plots[0], items, max(1, min(4, 48 // longest)))
    if len(plots) == 1 or not items:
        return layout
    key = new_figure("", "", "", 34, x_range=(-2e9, -1e9), y_range=(-2e9, -1e9), tags=[KEY])
    key.axis.visible = key.grid.visible = False
    key.toolbar_location, key.frame_height, key.min_border_top = None, 1, 0
    # A legend draws only its own figure's glyphs, and only those that have data.
    key.renderers = [GlyphRenderer(data_source=r.data_source, glyph=r.glyph) for _, r in items]
    legend(
        key,
        [(text, r) for (text, _), r in zip(items, key.renderers, strict=True)],
        max(1, min(4, 100 // longest)),
    )
    return Column(children=[layout, key], sizing_mode="stretch_width")


def grid(plots: Sequence[Any], columns: int = 3) -> LayoutDOM:
    """Arrange figures in rows. A single one is returned as it is."""
    if len(plots) == 1:
        return plots[0]
    columns = 2 if len(plots) == 4 and columns == 3 else min(columns, len(plots))
    fill = [Spacer(sizing_mode="stretch_width") for _ in range(-len(plots) % columns)]
    cells = [*plots, *fill]
    rows: Any = [
        Row(children=cells[i : i + columns], sizing_mode="stretch_width")
        for i in range(0, len(cells), columns)
    ]
    return Column(children=rows, sizing_mode="stretch_width", spacing=8)


def thinned(count: int, most: int) -> np.ndarray:
    """Return evenly spaced indices, at most `most` of them."""
    return np.linspace(0, count - 1, min(count, most)).round().astype(int)
