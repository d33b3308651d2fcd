"""Makes the controls work by keyboard and for screen readers, where ipywidgets does not."""

from __future__ import annotations

from pathlib import Path

import anywidget


class Access(anywidget.AnyWidget):
    """An unseen widget whose script looks after the Workbench or panel around it."""

    _esm = (Path(__file__).parent / "access.js").read_text(encoding="utf-8")
