"""Writing files without ever leaving a broken one."""

from __future__ import annotations

import contextlib
import csv
import functools
import os
import re
import shutil
import tempfile
import time
import uuid
from collections.abc import Iterator
from pathlib import Path
from typing import IO

import pandas as pd

from nbrandparam._errors import InputError, shown

PathLike = str | os.PathLike[str]
STALE_SECONDS = 3600
_DRAFT = re.compile(r"\..+\.[0-9a-f]{8}\.part")
_NUMBER = re.compile(r"[-+]?(\d+\.?\d*|\.\d+)([eE][-+]?\d+)?")


def as_path(path: object) -> Path:
    """Check a path given by the user."""
    if not isinstance(path, str | os.PathLike) or not str(path).strip() or "\0" in str(path):
        raise InputError(f"Expected a file's path, but got {shown(path)}.")
    return Path(os.path.expanduser(path))


@contextlib.contextmanager
def replacing(path: Path) -> Iterator[IO[bytes]]:
    """Write beside `path` and rename at the end, so a kill or a full disk leaves the old file."""
    target = Path(os.path.realpath(path))
    if path.exists() and not (path.is_file() or path.is_dir()):
        yield from _into_stream(path)
        return
    _clear_drafts(target.parent)
    draft = target.with_name(f".{target.name[:100]}.{uuid.uuid4().hex[:8]}.part")
    try:
        with draft.open("xb") as file:
            yield file
            file.flush()
            os.fsync(file.fileno())
        if target.is_file():
            shutil.copymode(target, draft)
        os.replace(draft, target)
    except OSError as error:
        raise InputError(
            f"Cannot write {str(path)!r}: {error.strerror or error}. Nothing there was changed; "
            "check the folder, or choose another place."
        ) from error
    finally:
        with contextlib.suppress(OSError):
            draft.unlink()


@functools.cache  # Once in a process is enough, and a folder may be large.
def _clear_drafts(folder: Path) -> None:
    """Delete the drafts that killed processes left. Newer ones may still be written to."""
    with contextlib.suppress(OSError):
        for path in folder.glob(".*.part"):
            if _DRAFT.fullmatch(path.name) and time.time() - path.lstat().st_mtime > STALE_SECONDS:
                path.unlink()


def _into_stream(path: Path) -> Iterator[IO[bytes]]:
    """Write into a pipe or a device, which a rename would destroy, once the content is whole."""
    try:
        with tempfile.TemporaryFile() as draft:
            yield draft
            draft.seek(0)
            with path.open("wb") as stream:
                shutil.copyfileobj(draft, stream)
    except OSError as error:
        raise InputError(f"Cannot write {str(path)!r}: {error.strerror or error}.") from error


def write_atomically(path: Path, content: bytes) -> None:
    """Replace a file's content, all at once or not at all."""
    with replacing(path) as file:
        file.write(content)


def _inert(value: object) -> object:
    """Put a quote before text that a spreadsheet would run as a formula."""
    if not isinstance(value, str) or _NUMBER.fullmatch(value):
        return value
    risky = value.lstrip().startswith(tuple("=+-@＝＋－＠")) or value.startswith(("\t", "\r"))
    return "'" + value if risky else value


def csv_bytes(table: pd.DataFrame) -> bytes:
    """Write a table as UTF-8, with the mark that Excel needs to see that it is."""
    if any(name is not None for name in table.index.names):
        table = table.reset_index(allow_duplicates=True)
    columns = [c if c.dtype.kind in "iufb" else c.map(_inert) for _, c in table.items()]
    safe = pd.concat(columns, axis=1).set_axis([_inert(name) for name in table.columns], axis=1)
    # Quoting all text also keeps it whole where a spreadsheet splits at semicolons.
    return safe.to_csv(index=False, quoting=csv.QUOTE_NONNUMERIC).encode("utf-8-sig")
