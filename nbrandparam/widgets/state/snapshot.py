"""All that a Workbench holds, as one saved file.

`rp.load` reads the inputs and results. Attached to them are the data file, how it was read, and
what was entered but is not in the state yet.
"""

from __future__ import annotations

import dataclasses
import io
import json
from pathlib import Path
from typing import Any, NamedTuple, TypedDict

from nbrandparam._display import Shown
from nbrandparam._errors import InputError
from nbrandparam.data import Data
from nbrandparam.data.reading.choices import Choices, Role
from nbrandparam.inference.compare.run import same_data
from nbrandparam.model import Model
from nbrandparam.storage.archive import attachments_of, load, write
from nbrandparam.widgets.parts.upload import File
from nbrandparam.widgets.state.reading import OpenFile, read_file

MOST_ATTACHED = 100_000_000  # Bytes of a data file.
CHOICES, SOURCE = "workbench.json", "source"


class Entries(TypedDict, total=False):
    """A panel's work that is not in the state. The keys are part of the saved format."""

    equations: str  # Of the Model tab, while they have an error.
    templates: list[str]  # Picked on the Start tab.


class Snapshot(NamedTuple):
    """A Workbench's contents. `trouble` says why a saved reading could not be restored."""

    items: dict[str, Shown]
    reading: OpenFile | None
    entries: dict[str, Entries]  # By tab.
    trouble: str = ""
    read: Data | None = None  # What a restored reading gives, under the file's own names.


def snapshot_bytes(snapshot: Snapshot, most: float) -> bytes:
    """Return a file's content. The data file is left out if it has more than `most` bytes."""
    choices: dict[str, Any] = {"entries": snapshot.entries}
    attached: dict[str, bytes] = {}
    if reading := snapshot.reading:
        source = reading.file.source
        choices["reading"] = {
            "name": reading.file.name,
            "path": source if isinstance(source, str) else None,
            **{key: getattr(reading, key) for key in ("options", "events", "arguments", "tab")},
            "notes": list(reading.notes),
            "told": reading.choices and dataclasses.asdict(reading.choices),
        }
        if isinstance(content := reading.file.content, bytes) and len(content) <= most:
            attached[SOURCE] = content
    attached[CHOICES] = json.dumps(choices, default=str).encode()
    file = io.BytesIO()
    write(snapshot.items, file, attached)
    return file.getvalue()


def _reading(saved: dict[str, Any], content: bytes | None) -> OpenFile:
    path, name = saved["path"], str(saved["name"])
    if content is None:
        raise InputError(f"{name} itself was not saved. Open it again to change the columns.")
    # The path serves scripts and FCS lists, but only while it leads to the same file.
    file = File(path if isinstance(path, str) else content, name)
    if file.content != content:
        file = File(content, name)
    found = read_file(file, dict(saved["options"]), bool(saved["events"]))
    told, notes = saved.get("told"), [str(note) for note in saved.get("notes", ())]
    choices = told and Choices(
        dict(told["arguments"]), {k: Role(v) for k, v in told["roles"].items()}
    )
    return found.choosing(dict(saved["arguments"]), str(saved["tab"]), notes, choices)


def load_snapshot(path: Path, model: Model | None) -> Snapshot:
    """Open any saved file. Whatever is wrong with its attachments, the results still open."""
    saved = load(path, model)
    items, entries = saved if type(saved) is dict else {"": saved}, {}
    try:
        attached = attachments_of(path)
        choices = json.loads(attached.get(CHOICES, "{}"))
        entries = dict(choices.get("entries", {}))
        reading = choices.get("reading") and _reading(choices["reading"], attached.get(SOURCE))
        data = reading.data() if reading else None
        if data is not None and not same_data(data, items.get("data", data)):
            raise InputError("the file that was saved is not the one that was analysed.")
    except (ValueError, LookupError, TypeError, AttributeError) as error:
        return Snapshot(items, None, entries, f"The column choices were not restored: {error}")
    return Snapshot(items, reading or None, entries, read=data)
