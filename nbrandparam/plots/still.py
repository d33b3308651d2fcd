"""What a saved notebook keeps of a live widget.

A widget is shown as two outputs: itself, and a still in plain HTML. The still hides while the
widget is on the page. With no kernel it shows, and hides JupyterLab's complaint about the widget.
"""

from __future__ import annotations

import base64
import io
from typing import TYPE_CHECKING, Any, NamedTuple

from bokeh.models import LayoutDOM

from nbrandparam._display import escape
from nbrandparam.plots.static.style import Style

if TYPE_CHECKING:
    import ipywidgets

_ON_SCREEN = Style(width=200, dpi=150, font_size=9)
_BESIDE = Style(width=112, dpi=150, font_size=9)
_SCALE = 0.7  # Of pixels on the page, so that the picture is sharp on dense screens.
_WIDGET = "application/vnd.jupyter.widget-view+json"


class Picture(NamedTuple):
    """A small PNG of a figure, in base64."""

    png: str
    width: int
    words: str

    def html(self) -> str:
        """Return an element that needs neither scripts nor other files."""
        source, look = f"data:image/png;base64,{self.png}", "max-width:100%;height:auto"
        return (
            f"<img src='{source}' width='{self.width}' alt='{escape(self.words)}' style='{look}'>"
        )


def picture_of(layout: LayoutDOM, narrow: bool = False) -> Picture:
    """Draw a figure for the screen. A `narrow` one is to stand beside some text."""
    from PIL import Image

    from nbrandparam.plots.static.sheet import render, texts_of

    image = Image.open(
        io.BytesIO(render(layout, "png", _BESIDE if narrow else _ON_SCREEN))
    ).convert("RGB")
    content = io.BytesIO()
    # A third of the size. This method keeps rare colours, such as a legend's.
    image.quantize(256, Image.Quantize.MAXCOVERAGE, dither=Image.Dither.NONE).save(content, "png")
    words = f"Figure: {'; '.join(texts_of(layout))}"[:300]
    return Picture(base64.b64encode(content.getvalue()).decode(), int(_SCALE * image.width), words)


def still_bundle(widget: ipywidgets.DOMWidget, html: str, text: str) -> dict[str, Any]:
    """Return the output that stands in for a widget, which must have the class of `live_class`."""
    live, still = f".{live_class(widget)}", f".{still_class(widget)}"
    output = ".jp-OutputArea-child"
    # Each of several displays of one widget has its own still. Other front ends have no such pairs.
    hidden = [
        f"{output}:has({live}) + {output}:has({still})",
        f"{output}:has(+ {output} {still}):not(:has({live}))",
        f"body:not(:has({output})):has({live}) {still}",
    ]
    style = f"<style>{','.join(hidden)}{{display:none !important}}</style>"
    return {"text/html": f"<div class='{still[1:]}'>{style}{html}</div>", "text/plain": text}


def still_class(widget: ipywidgets.DOMWidget) -> str:
    """Return the class of a widget's still."""
    return f"rp-still-{widget.model_id}"


def live_class(widget: ipywidgets.DOMWidget) -> str:
    """Return the class by which a page knows that a widget is drawn."""
    return f"rp-live-{widget.model_id}"


def widget_bundle(widget: ipywidgets.DOMWidget) -> dict[str, Any]:
    """Return a widget's output, which is empty where widgets cannot be shown."""
    view = {"version_major": 2, "version_minor": 0, "model_id": widget.model_id}
    return {_WIDGET: view, "text/plain": ""}
