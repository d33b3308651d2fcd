"""A widget that shows a Bokeh figure and follows its changes, from Python to the browser only."""

from __future__ import annotations

import gzip
from pathlib import Path
from typing import Any

import anywidget
import bokeh
import ipywidgets
import traitlets
from bokeh.core.json_encoder import serialize_json
from bokeh.core.serialization import Serializer
from bokeh.document import Document
from bokeh.models import LayoutDOM
from IPython.display import display

from nbrandparam._errors import InputError, require_name
from nbrandparam.plots.page import library
from nbrandparam.plots.static.style import FORMATS, Style
from nbrandparam.plots.still import live_class, picture_of, still_bundle, widget_bundle

_HERE = Path(__file__).parent


class _Library(anywidget.AnyWidget):
    """Carries BokehJS to the browser once per kernel. It is never displayed."""

    _esm = "export default {}"
    source = traitlets.Bytes().tag(sync=True)  # Compressed, since a notebook may be saved with it.
    current: _Library | None = None

    @classmethod
    def model(cls) -> str:
        if cls.current is None or cls.current.comm is None:
            cls.current = cls(source=gzip.compress(library().encode(), 6))
        return cls.current.model_id


class PlotView(anywidget.AnyWidget):
    """Shows one figure at a time.

    Its state is the figure as first shown plus the latest value of everything changed since, not
    a stream of events. So a second view, or a page that is reloaded, is right at once.
    """

    _esm = "".join((_HERE / name).read_text(encoding="utf-8") for name in ("saver.js", "view.js"))
    document = traitlets.Dict().tag(sync=True)
    changes = traitlets.Dict().tag(sync=True)
    marker = traitlets.Unicode().tag(sync=True)  # The class that it takes once it can draw.
    library = traitlets.Unicode().tag(sync=True)
    version = traitlets.Unicode(bokeh.__version__).tag(sync=True)

    def __init__(self, figure: LayoutDOM | None = None, live: bool = True) -> None:
        box = ipywidgets.Layout(width="100%", min_width="0", flex="0 1 auto")
        super().__init__(library=_Library.model(), layout=box)
        self.marker = live_class(self)
        self.figure: LayoutDOM | None = None
        self._held: Document | None = None
        self._changed: dict[tuple[Any, str], str | None] = {}
        self._number = 0
        self.show(figure, live)
        self.on_msg(self._export)

    def show(self, figure: LayoutDOM | None, live: bool = True) -> None:
        """Replace the figure. One that is not `live` is copied, and stays free for other uses."""
        if figure is self.figure:
            return
        self._release()
        self.figure, self._number, text = figure, self._number + 1, ""
        if figure is not None:
            document = figure.document or Document()
            if own := figure.document is None:
                document.add_root(figure)
            text = serialize_json(document.to_json(deferred=False))
            if own:
                self._held = document
                document.on_change(self._note)
            if not live:
                self._release()
        with self.hold_sync():
            self.changes, self.document = {}, {"number": self._number, "json": text}

    def _export(self, _: object, asked: dict[str, Any], buffers: object) -> None:
        """Answer the Save button with a file's content."""
        from nbrandparam.plots.static.sheet import file_stem, render

        try:
            form = require_name(asked["format"], FORMATS, "a format")
            content = render(self.figure, form, Style(**asked["style"]))
            self.send({"id": asked["id"], "name": f"{file_stem(self.figure)}.{form}"}, [content])
        except InputError as error:
            self.send({"id": asked["id"], "error": str(error)})

    def _note(self, event: Any) -> None:
        self._changed[event.model, event.attr] = None

    def flush(self) -> None:
        """Send what has changed in the figure since the last call."""
        for (model, name), text in self._changed.items():
            if text is None:
                value = model.lookup(name).get_value(model)
                value = Serializer(deferred=False).encode(dict(value) if name == "data" else value)
                event = {
                    "kind": "ModelChanged",
                    "model": {"id": model.id},
                    "attr": name,
                    "new": value,
                }
                self._changed[model, name] = serialize_json(event)
        self.changes = {"number": self._number, "events": list(self._changed.values())}

    def _release(self) -> None:
        if held := getattr(self, "_held", None):
            held.remove_on_change(self._note)
            held.clear()
        self._held, self._changed = None, {}

    def close(self) -> None:
        """Close the widget; closing twice is harmless."""
        self._release()
        super().close()


def display_figure(layout: LayoutDOM) -> None:
    """Show a figure in a notebook: live, and as the picture that the saved notebook keeps."""
    view = PlotView(layout, live=False)
    display(widget_bundle(view), raw=True)
    try:
        picture = picture_of(layout)
    except InputError:  # The user has added what only Bokeh can draw.
        return
    # The second copy is for exports that take no HTML, such as PDF.
    bundle = still_bundle(view, picture.html(), picture.words) | {"image/png": picture.png}
    display(bundle, raw=True, metadata={"image/png": {"width": picture.width}})
