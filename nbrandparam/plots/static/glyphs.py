"""Draws one Bokeh glyph on Matplotlib's axes."""

from __future__ import annotations

from collections.abc import Callable
from typing import Any

import numpy as np
from bokeh.core.property.vectorization import Field, Value
from bokeh.models import GlyphRenderer
from matplotlib.artist import Artist
from matplotlib.axes import Axes
from matplotlib.collections import LineCollection, PolyCollection
from matplotlib.lines import Line2D
from matplotlib.patches import Patch

from nbrandparam._errors import InputError

POINT = 0.55  # Points on paper, for a pixel on screen.
MOST_VECTORS = 5000  # More points than this are an image within an SVG or PDF.
_MARKERS = {"circle": "o", "triangle": "^", "inverted_triangle": "v", "cross": "+", "dash": "_"}


class Glyph:
    """A renderer's properties, with each column looked up."""

    def __init__(self, renderer: GlyphRenderer) -> None:
        self.model, self._columns = renderer.glyph, renderer.data_source.data
        self.count = min(map(len, self._columns.values()), default=1)

    def __getitem__(self, name: str) -> Any:
        given = getattr(self.model, name)
        if isinstance(given, Field | Value):
            return self._columns[given.field] if isinstance(given, Field) else given.value
        return self._columns.get(given, given) if isinstance(given, str) else given

    def numbers(self, name: str) -> np.ndarray:
        """Return a number for each row."""
        return np.broadcast_to(np.asarray(self[name], float), self.count)

    def colour(self, part: str) -> Any:
        """Return the colour of the "line" or the "fill", or one for each row."""
        given = self[f"{part}_color"]
        return "none" if given is None else given if isinstance(given, str) else list(given)

    def usual_colour(self, part: str) -> str:
        """Return the one colour that stands for it in a legend."""
        found = self.colour(part)
        return found if isinstance(found, str) else max(found, key=found.count, default="none")

    def stroke(self) -> dict[str, Any]:
        """Return the look of its lines, but for their colour."""
        dashes = self.model.line_dash
        dashes = dashes.value if isinstance(dashes, Value) else dashes
        style = (
            dashes if isinstance(dashes, str) else (0, [d / 2 for d in dashes]) if dashes else "-"
        )
        width = POINT * self["line_width"]
        return {"linewidth": width, "linestyle": style, "alpha": self["line_alpha"]}


def _line(axes: Axes, glyph: Glyph) -> None:
    axes.plot(glyph.numbers("x"), glyph.numbers("y"), color=glyph.colour("line"), **glyph.stroke())


def _paths(axes: Axes, glyph: Glyph, paths: list[np.ndarray]) -> None:
    axes.add_collection(LineCollection(paths, colors=glyph.colour("line"), **glyph.stroke()))


def _pairs(glyph: Glyph) -> list[np.ndarray]:
    return [np.column_stack(xy) for xy in zip(glyph["xs"], glyph["ys"], strict=True)]


def _multi_line(axes: Axes, glyph: Glyph) -> None:
    _paths(axes, glyph, _pairs(glyph))


def _segment(axes: Axes, glyph: Glyph) -> None:
    ends = np.column_stack([glyph.numbers(name) for name in ("x0", "y0", "x1", "y1")])
    _paths(axes, glyph, list(ends.reshape(-1, 2, 2)))


def _hspan(axes: Axes, glyph: Glyph) -> None:
    for y in glyph.numbers("y"):
        axes.axhline(y, color=glyph.colour("line"), **glyph.stroke())


def _vspan(axes: Axes, glyph: Glyph) -> None:
    for x in glyph.numbers("x"):
        axes.axvline(x, color=glyph.colour("line"), **glyph.stroke())


def _marker(glyph: Glyph, name: str) -> str:
    return "|" if name == "dash" and np.any(glyph["angle"]) else _MARKERS.get(name, "o")


def _scatter(axes: Axes, glyph: Glyph) -> None:
    markers = np.broadcast_to(glyph["marker"], glyph.count)
    colours = np.broadcast_to(glyph.colour("fill"), glyph.count)
    for name in np.unique(markers):
        own = markers == name
        axes.scatter(
            glyph.numbers("x")[own],
            glyph.numbers("y")[own],
            (POINT * (glyph["size"] + 1)) ** 2,
            colours[own].tolist(),
            marker=_marker(glyph, name),
            alpha=glyph["fill_alpha"],
            linewidths=POINT * glyph["line_width"] * (name in ("dash", "cross")),
            rasterized=glyph.count > MOST_VECTORS,
        )


def _varea(axes: Axes, glyph: Glyph) -> None:
    x, low, high = (glyph.numbers(name) for name in ("x", "y1", "y2"))
    axes.fill_between(x, low, high, color=glyph.colour("fill"), alpha=glyph["fill_alpha"], lw=0)


def _polygons(axes: Axes, glyph: Glyph, corners: list[np.ndarray]) -> None:
    fill = {"facecolors": glyph.colour("fill"), "alpha": glyph["fill_alpha"], "linewidths": 0}
    axes.add_collection(PolyCollection(corners, **fill))


def _patches(axes: Axes, glyph: Glyph) -> None:
    _polygons(axes, glyph, _pairs(glyph))


def _boxes(axes: Axes, glyph: Glyph) -> None:
    def sides(middle: str, size: str, *ends: str) -> list[np.ndarray]:
        if hasattr(glyph.model, ends[0]):
            return [glyph.numbers(end) for end in ends]
        return [glyph.numbers(middle) + half * glyph.numbers(size) for half in (-0.5, 0.5)]

    left, right = sides("x", "width", "left", "right")
    low, high = sides("y", "height", "bottom", "top")
    corners = np.column_stack([left, low, right, low, right, high, left, high])
    _polygons(axes, glyph, list(corners.reshape(-1, 4, 2)))


_DRAWERS: dict[str, Callable[[Axes, Glyph], None]] = {
    "Line": _line,
    "MultiLine": _multi_line,
    "Segment": _segment,
    "HSpan": _hspan,
    "VSpan": _vspan,
    "Scatter": _scatter,
    "VArea": _varea,
    "Patches": _patches,
    **dict.fromkeys(("Quad", "VBar", "HBar"), _boxes),
}


def draw(axes: Axes, renderer: GlyphRenderer) -> None:
    """Draw a renderer over what is there."""
    glyph, kind = Glyph(renderer), type(renderer.glyph).__name__
    if kind not in _DRAWERS:
        raise InputError(f"A saved figure cannot show Bokeh's {kind}.")
    if glyph.count and renderer.visible:
        before = set(axes.get_children())
        _DRAWERS[kind](axes, glyph)
        for artist in set(axes.get_children()) - before:
            artist.set_zorder(2 + len(before) / 1e4)


def sample(renderer: GlyphRenderer) -> Artist:
    """Return what stands for a renderer in a legend."""
    glyph = Glyph(renderer)
    if hasattr(glyph.model, "marker"):
        name = glyph["marker"] if isinstance(glyph["marker"], str) else "circle"
        look: dict[str, Any] = {"marker": _marker(glyph, name), "color": glyph.usual_colour("fill")}
        return Line2D([], [], linestyle="", markersize=6 if name == "cross" else 3.5, **look)
    if hasattr(glyph.model, "fill_color"):
        return Patch(color=glyph.usual_colour("fill"), alpha=glyph["fill_alpha"], linewidth=0)
    return Line2D([], [], color=glyph.usual_colour("line"), **glyph.stroke())
