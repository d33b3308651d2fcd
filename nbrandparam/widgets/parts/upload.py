"""Gets a file from the browser, in pieces, or by its path.

Jupyter's connection closes on a message above 10 MiB, so a file cannot be sent whole.
"""

from __future__ import annotations

import contextlib
import functools
import os
from collections.abc import Callable
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import anywidget
import ipywidgets as W
import traitlets

from nbrandparam.data.tables.limits import MOST
from nbrandparam.widgets.parts import controls as C

TABLES = ".csv,.tsv,.txt,.dat,.asc,.xlsx,.xlsm,.xls,.ods,.gz,.pzfx,.prism"


@dataclass(frozen=True, eq=False)
class File:
    """An uploaded file's content, or the path of one on the kernel's machine."""

    source: bytes | str
    name: str

    @functools.cached_property
    def content(self) -> bytes | str:
        """The file as it was when it was first read, whatever has happened to it since.

        It is the path if that cannot be read, so that the reader can say why.
        """
        if isinstance(self.source, str):
            with contextlib.suppress(OSError, ValueError):
                if os.path.isfile(self.source) and os.path.getsize(self.source) <= MOST["bytes"]:
                    return Path(self.source).read_bytes()
        return self.source

    def has_changed(self) -> bool:
        """Tell whether its path now leads to something else."""
        return self.content != File(self.source, self.name).content


class Upload(anywidget.AnyWidget):
    """A button that sends a file. One that `takes_drops` also takes those dropped on its panel."""

    _esm = (Path(__file__).parent / "upload.js").read_text(encoding="utf-8")
    label = traitlets.Unicode().tag(sync=True)
    accept = traitlets.Unicode().tag(sync=True)
    most = traitlets.Int(MOST["bytes"]).tag(sync=True)
    takes_drops = traitlets.Bool(True).tag(sync=True)
    value = traitlets.Any(None)  # The last whole `File`.

    def __init__(self, label: str, accept: str, takes_drops: bool = True) -> None:
        super().__init__(label=label, accept=accept, takes_drops=takes_drops)
        self._sending, self._content = "", bytearray()
        self.on_msg(self._receive)

    def _receive(self, _: object, piece: dict[str, Any], buffers: list[memoryview]) -> None:
        if piece["offset"] == 0:
            self._sending, self._content = piece["id"], bytearray()
        in_order = (piece["id"], piece["offset"]) == (self._sending, len(self._content))
        taken = in_order and piece["offset"] + len(buffers[0]) <= min(piece["size"], self.most)
        if taken:
            self._content += buffers[0]
        self.send({"id": piece["id"], "taken": taken})
        if taken and len(self._content) == piece["size"]:
            content, self._content = bytes(self._content), bytearray()
            self.value = None  # The same file may be opened twice.
            self.value = File(content, piece["name"])


class FileChooser(W.HBox):
    """An upload button beside a box for a path. `opened` is called once `file` is a new choice."""

    def __init__(self, opened: Callable[..., None]) -> None:
        self.file: File | None = None
        self._is_following = False
        self.upload = Upload("Choose or drop a file", TABLES)
        self.path = C.text(placeholder="data.csv")
        self.read_button = C.button("Read", lambda _: by_path())
        super().__init__([self.upload, C.field("or its path", self.path, 300), self.read_button])
        C.styled(self, "row")

        def by_upload(_: object) -> None:
            if self.upload.value:
                self.file, self.path.value = self.upload.value, ""
                opened()

        def by_path(_: object = None) -> None:
            if not self._is_following and (path := self.path.value.strip().strip("\"'")):
                self.file = File(os.path.abspath(os.path.expanduser(path)), os.path.basename(path))
                opened()

        C.on_change(by_upload, self.upload)
        C.on_change(by_path, self.path)

    def follow(self, file: File | None) -> None:
        """Show a file that was chosen elsewhere."""
        self.file, self._is_following = file, True
        self.path.value = file.source if file and isinstance(file.source, str) else ""
        self._is_following = False
