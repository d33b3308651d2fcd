"""Puts figures, and BokehJS itself, into a stand-alone page."""

from __future__ import annotations

import json
from collections.abc import Sequence

from bokeh.embed import json_item
from bokeh.models import LayoutDOM
from bokeh.resources import Resources


def library() -> str:
    """Return the core of BokehJS, from the installed package."""
    return Resources(mode="inline", components=["bokeh"]).js_raw[0]


def embed(figures: Sequence[LayoutDOM]) -> str:
    """Return scripts that draw figure i in place of what the element "figure-i" holds."""
    items = [json_item(figure, f"figure-{i}") for i, figure in enumerate(figures)]
    # Without a "<", no text of a user's can end the script.
    text = json.dumps(items).replace("<", "\\u003c")
    clear = "document.getElementById(item.target_id).replaceChildren()"
    draw = f"for (const item of {text}) {{ {clear}; Bokeh.embed.embed_item(item) }}"
    return f"<script>{library()}</script><script>{draw}</script>" if figures else ""
