"""Keeps a copy of each Workbench on disk, so that a restart or a second run loses nothing."""

from __future__ import annotations

import atexit
import contextlib
import hashlib
import json
import os
import uuid
import weakref
from collections.abc import Callable
from pathlib import Path
from typing import NamedTuple

from nbrandparam._errors import InputError
from nbrandparam._files import write_atomically
from nbrandparam._runtime import cache_folder, megabytes
from nbrandparam.widgets.background.later import Later
from nbrandparam.widgets.state.items import KINDS
from nbrandparam.widgets.state.snapshot import Snapshot, snapshot_bytes

PAUSE = 1.0
MOST_PER_NOTEBOOK = 5
SHARE = 0.25  # Of the room, for one copy.


class Copy(NamedTuple):
    """One Workbench's last state."""

    path: Path
    written: float
    words: str


def _room() -> float:
    return megabytes("NBRANDPARAM_COPIES_MB", 400)


def _folder() -> Path:
    return cache_folder() / "workbenches"


def _notebook() -> str:
    """Return a name for this notebook that outlasts its kernel."""
    where = os.environ.get("JPY_SESSION_NAME") or os.getcwd()
    return hashlib.sha256(os.fsencode(where)).hexdigest()[:16]


def _newest_first(pattern: str) -> list[tuple[Path, os.stat_result]]:
    found = []
    for path in _folder().glob(pattern):
        with contextlib.suppress(OSError):  # Another kernel may have removed it.
            found.append((path, path.stat()))
    return sorted(found, key=lambda entry: -entry[1].st_mtime)


def copies() -> list[Copy]:
    """Return the copies made in this notebook, newest first."""
    _flush_all()
    found = []
    for path, status in _newest_first(f"{_notebook()}-*.nbrp") if _room() > 0 else ():
        words = "an analysis"
        with contextlib.suppress(OSError, ValueError):
            words = str(json.loads(path.with_suffix(".json").read_bytes()))
        found.append(Copy(path, status.st_mtime, words))
    return found


def _prune() -> None:
    room, own = _room(), 0
    for path, status in _newest_first("*.nbrp"):
        is_own = path.name.startswith(_notebook())
        own += is_own
        if room < status.st_size or (is_own and own > MOST_PER_NOTEBOOK):
            path.unlink(missing_ok=True)
            path.with_suffix(".json").unlink(missing_ok=True)
        else:
            room -= status.st_size


def _words(snapshot: Snapshot) -> str:
    parts = [snapshot.reading.file.name] if snapshot.reading else []
    parts += [k for k in snapshot.items if k in KINDS and k not in ("population", "problem")]
    return ", ".join(parts).replace("_", " ") or "unfinished equations"


def _within(snapshot: Snapshot, most: float) -> tuple[bytes, str]:
    """Pack as much as fits, and say what was left out."""
    items = snapshot.items
    current = {k: v for k, v in items.items() if k in KINDS and k != "posterior"}
    choices = [
        (snapshot, most, ""),
        (snapshot._replace(items=current), 0, "the data file, earlier fits and MCMC draws"),
        (
            Snapshot(
                {k: items[k] for k in ("model", "population") if k in items}, None, snapshot.entries
            ),
            0,
            "the data and all results",
        ),
    ]
    for choice, attached, left_out in choices:
        if len(content := snapshot_bytes(choice, attached)) <= most:
            return content, left_out
    raise InputError("It would be too large.")


class Copier:
    """Writes one Workbench's copy whenever it has changed. `report` gets a remark on that."""

    def __init__(self, snapshot: Callable[[], Snapshot], report: Callable[[str], None]) -> None:
        self._snapshot, self._report = snapshot, report
        self._path = _folder() / f"{_notebook()}-{uuid.uuid4().hex[:8]}.nbrp"
        self.later = Later(self._write, PAUSE)
        _copiers.add(self)

    def _write(self) -> None:
        snapshot = self._snapshot()
        if _room() <= 0 or not (snapshot.items or "model" in snapshot.entries):
            return
        try:
            content, left_out = _within(snapshot, SHARE * _room())
            _folder().mkdir(mode=0o700, parents=True, exist_ok=True)
            words = _words(snapshot) + f" (without {left_out})" * bool(left_out)
            write_atomically(self._path.with_suffix(".json"), json.dumps(words).encode())
            write_atomically(self._path, content)
            _prune()
        except (InputError, OSError) as error:
            self._report(f"No automatic copy is kept, so use Save on the Export tab. {error}")
        else:
            self._report(f"The automatic copy has no room for {left_out}." * bool(left_out))


_copiers: weakref.WeakSet[Copier] = weakref.WeakSet()


@atexit.register
def _flush_all() -> None:
    for copier in list(_copiers):
        copier.later.now()
