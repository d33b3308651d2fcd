"""Keeps a summary of a Workbench, with pictures, in the notebook's own outputs."""

from __future__ import annotations

import contextlib
import datetime
from pathlib import Path
from typing import TYPE_CHECKING

import anywidget
import ipywidgets as W
from IPython.display import DisplayHandle, display

from nbrandparam._display import STYLE, Result, Shown, Summary, summary_of
from nbrandparam._errors import InputError
from nbrandparam.analysis.result import Analysis
from nbrandparam.faces import WORKBENCH
from nbrandparam.plots import answer_html
from nbrandparam.plots.still import live_class, picture_of, still_bundle, still_class, widget_bundle
from nbrandparam.widgets.background.later import Later

if TYPE_CHECKING:
    from nbrandparam.widgets.state.state import State

PAUSE = 1.0
_PICTURED = ("data", "fit", "profiles", "joint_profile", "posterior", "study")


def _text(summary: Summary) -> str:
    return summary.reworded(WORKBENCH.reworded).html(style=False)


def _section(name: str, item: Shown) -> str:
    if isinstance(item, Analysis):
        return answer_html(item, _text)
    html = _text(summary_of(item))
    if isinstance(item, Result) and name in _PICTURED:
        with contextlib.suppress(InputError):  # A model loaded without its functions.
            html += picture_of(item.plot()).html()
    return html


class _Keeper(anywidget.AnyWidget):
    """Carries the stills to a page that no longer follows their updates. It is never displayed."""

    _esm = (Path(__file__).parent / "keeper.js").read_text(encoding="utf-8")


class Record:
    """The stills of one Workbench and its panels. They follow its state."""

    def __init__(self, state: State) -> None:
        self._state, self.later = state, Later(self._update, PAUSE)
        self._shown: list[tuple[W.DOMWidget, DisplayHandle]] = []
        self._html: dict[str, tuple[Shown, str]] = {}  # By name, while the item is the same.
        self._keeper: _Keeper | None = None
        self._stills: dict[str, dict[str, str]] = {}  # The latest updates, by their class.

    def show(self, widget: W.DOMWidget) -> None:
        """Display a widget, and its still."""
        widget.add_class(live_class(widget))
        display(widget_bundle(widget), raw=True)
        handle = display(self._bundle(widget, self._page()), raw=True, display_id=True)
        if handle is not None:
            self._shown.append((widget, handle))
            if self._keeper is None:
                self._keeper = _Keeper()
                self._keeper.on_msg(self._send_stills)

    def _send_stills(self, *_: object) -> None:
        if self._keeper is not None and self._stills:
            self._keeper.send(self._stills)

    def close(self) -> None:
        """Stop following the state."""
        self.later.drop()
        if self._keeper is not None:
            self._keeper.close()

    def _items(self) -> dict[str, Shown]:
        state = self._state
        with state._mailbox.lock:
            model, data, results = state.model, state.data, state._results()
        answer = results.pop("analysis", None)
        items: dict[str, Shown | None] = {"analysis": answer, "model": model, "data": data}
        return {name: item for name, item in (items | results).items() if item is not None}

    def _page(self) -> str:
        items, parts = self._items(), {}
        for name, item in items.items():
            if name in self._html and self._html[name][0] is item:
                parts[name] = self._html[name]
                continue
            parts[name] = item, _section(name, item)
        self._html = parts
        now = f"{datetime.datetime.now():%Y-%m-%d %H:%M}"
        what = f"This is what it held at {now}" if items else "It was empty"
        head = Summary("Workbench", notes=[f"{what}. Run the cell in JupyterLab to use it."])
        return f"<style>{STYLE}</style>{head.html(style=False)}" + "".join(
            h for _, h in parts.values()
        )

    def _bundle(self, widget: W.DOMWidget, page: str) -> dict[str, str]:
        return still_bundle(widget, page, repr(self._state))

    def _update(self) -> None:
        if not self._shown:
            return
        before, page = self._html, self._page()

        def send() -> None:
            for widget, handle in self._shown:
                if widget.comm is not None:
                    bundle = self._stills[still_class(widget)] = self._bundle(widget, page)
                    handle.update(bundle, raw=True)
            self._send_stills()

        if before.keys() != self._html.keys() or any(
            v is not self._html[k] for k, v in before.items()
        ):
            self._state._mailbox.post(self, send)
