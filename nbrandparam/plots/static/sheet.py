"""Lays a figure's panels out on paper, and writes the file's content."""

from __future__ import annotations

import io
import math
import re
import threading
from dataclasses import dataclass, field
from typing import Any

import matplotlib
from bokeh.models import GlyphRenderer, LayoutDOM, Legend, Plot, Row, Spacer
from matplotlib.figure import Figure, SubFigure

from nbrandparam._errors import InputError, listing
from nbrandparam.data.units import split_heading
from nbrandparam.plots.static.fonts import add_fallbacks
from nbrandparam.plots.static.glyphs import sample
from nbrandparam.plots.static.panel import LITERAL, Limits, fill_panel
from nbrandparam.plots.static.style import Style
from nbrandparam.plots.theme import KEY, unplain

INCH = 25.4
NARROWEST = 4.5  # Of a panel, in mm for each point of the font's size.
MOST_PIXELS = 2e8
# Text stays text, and equal figures give equal files.
_SETTINGS: Any = {"svg.fonttype": "none", "pdf.fonttype": 42, "svg.hashsalt": "nbrandparam"}
_UNDATED = {"svg": {"Date": None}, "pdf": {"CreationDate": None}, "png": {}}
_lock = threading.Lock()  # Matplotlib's fonts are not safe to share between threads.


@dataclass
class _Block:
    """Panels that flow in rows, over one legend."""

    plots: list[Plot]
    columns: int = 1
    keys: list[Plot] = field(default_factory=list)

    def entries(self) -> dict[str, GlyphRenderer]:
        boxes = [b for p in (*self.plots, *self.keys) for b in p.below if isinstance(b, Legend)]
        return {unplain(i.label.value): i.renderers[0] for box in boxes for i in box.items}


def _blocks(layout: LayoutDOM) -> list[_Block]:
    if isinstance(layout, Plot):
        return [_Block([layout])]
    children = getattr(layout, "children", [])
    cells = [cell for row in children if isinstance(row, Row) for cell in row.children]
    if cells and all(isinstance(cell, Plot | Spacer) for cell in cells):
        return [_Block([c for c in cells if isinstance(c, Plot)], len(children[0].children))]
    found: list[_Block] = []
    for child in children:
        if KEY in child.tags:
            found[-1].keys.append(child)
        else:
            found += _blocks(child)
    return found


def texts_of(layout: LayoutDOM) -> list[str]:
    """Return the axis labels, titles and legend entries, each once."""
    found: list[str] = []
    for block in _blocks(layout):
        found += [axis.axis_label or "" for plot in block.plots for axis in plot.axis]
        found += [*(plot.title.text for plot in block.plots), *block.entries()]
    return list(dict.fromkeys(filter(None, map(unplain, found))))


def file_stem(layout: LayoutDOM) -> str:
    """Name a figure's file by its first panel, as in "Volume-Day-Typical-curves"."""
    plot = _blocks(layout)[0].plots[0]
    texts = plot.yaxis[0].axis_label, plot.xaxis[0].axis_label, plot.title.text
    starts = [re.split(r"[,:] | \(", unplain(text or ""))[0] for text in texts]
    words = re.findall(r"[^\W_]+", " ".join(dict.fromkeys(starts)))
    return "-".join(words[:8])[:80] or "figure"


class _Placed:
    """A block at a width, with its sizes in mm."""

    def __init__(self, block: _Block, width: float, style: Style) -> None:
        self.block, self.style, font = block, style, style.font_size
        self.columns = max(1, min(block.columns, int(width / (NARROWEST * font))))
        self.rows = math.ceil(len(block.plots) / self.columns)
        across, pixels = width / self.columns, block.plots[0].height
        # Panels that list names need their height; others keep a pleasant shape.
        listed = any(plot.yaxis[0].major_label_overrides for plot in block.plots)
        down = pixels * font / 42 if listed else min(0.78 * across, pixels * font / 40)
        self.panel = across, max(down, 3 * font)
        self.entries = {style.text(label): r for label, r in block.entries().items()}
        longest = 0.18 * (font - 1) * max(map(len, self.entries), default=0) + font
        self.key_columns = max(1, min(len(self.entries), int(width / longest)))
        key_rows = math.ceil(len(self.entries) / self.key_columns)
        self.height = self.rows * self.panel[1] + key_rows * 0.5 * font + 2

    def draw(self, paper: SubFigure, limits: Limits) -> None:
        plots, grid = self.block.plots, paper.add_gridspec(self.rows, self.columns)
        for i, plot in enumerate(plots):
            axes = paper.add_subplot(grid[i // self.columns, i % self.columns])
            fill_panel(axes, plot, limits, self.style, self.panel)
            # A shared axis is labelled once for each column or row.
            if i + self.columns < len(plots) and plots[i + self.columns].x_range is plot.x_range:
                axes.set_xlabel("")
                axes.tick_params(labelbottom=False)
            if i % self.columns and plots[i - 1].y_range is plot.y_range:
                axes.set_ylabel("")
                axes.tick_params(labelleft=False)
        if self.entries:
            box = paper.legend(
                list(map(sample, self.entries.values())),
                list(self.entries),
                loc="outside lower center",
                ncols=self.key_columns,
                fontsize=self.style.font_size - 1,
                frameon=False,
                columnspacing=1.2,
                borderpad=0,
            )
            for text in box.get_texts():
                text.set(**LITERAL)


def _check_names(layout: LayoutDOM, style: Style) -> None:
    there = texts_of(layout)
    new = [*style.labels.values(), style.xlabel, style.ylabel]
    known = {*there, *(split_heading(text)[0] for text in there)}
    unknown = [k for k in style.labels if k not in known]
    unknown += [k for k in style.units if k not in known and k not in new]
    if unknown:
        raise InputError(f"The figure has no text {unknown[0]!r}. It has {listing(there, 20)}.")


def paper_figure(layout: LayoutDOM, style: Style) -> Figure:
    """Return a Matplotlib figure of a Bokeh layout."""
    _check_names(layout, style)
    blocks = _blocks(layout)
    plots = [plot for block in blocks for plot in block.plots]
    width = style.millimetres(len(plots))
    placed, limits = [_Placed(block, width, style) for block in blocks], Limits(plots)
    heights = [block.height for block in placed]
    size = width / INCH, (style.height or sum(heights)) / INCH
    figure = Figure(size, facecolor="white", layout="constrained")
    papers = figure.subfigures(len(placed), squeeze=False, height_ratios=heights, facecolor="none")
    for block, paper in zip(placed, papers[:, 0], strict=True):
        block.draw(paper, limits)
    return figure


def render(layout: LayoutDOM, form: str, style: Style) -> bytes:
    """Return the content of an SVG, PDF or PNG file."""
    content = io.BytesIO()
    with _lock:
        figure = paper_figure(layout, style)
        if form == "png" and figure.get_size_inches().prod() * style.dpi**2 > MOST_PIXELS:
            raise InputError("That image would be too large. Lower dpi, or save it as SVG or PDF.")
        # Such fonts often have outlines that only a PDF's simpler kind of font can hold.
        settings = _SETTINGS | ({"pdf.fonttype": 3} if add_fallbacks(figure) else {})
        whole = {"bbox_inches": figure.bbox_inches, "facecolor": "white", "transparent": False}
        options: dict[str, Any] = {
            "format": form,
            "dpi": style.dpi,
            "metadata": _UNDATED[form],
            **whole,
        }
        if form == "png":  # These are drawn in the background, where settings must not change.
            figure.savefig(content, **options)
        else:
            with matplotlib.rc_context(settings):
                figure.savefig(content, **options)
    return content.getvalue()
