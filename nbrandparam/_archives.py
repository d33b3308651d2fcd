"""Opens zip archives without believing what they say of their own size."""

from __future__ import annotations

import contextlib
import copy
import os
import sys
import zipfile
from pathlib import Path
from typing import IO

_CHUNK = 2**20


class TooLarge(Exception):
    """An archive unpacks to more than is allowed; `size` is what it had reached."""

    def __init__(self, size: int) -> None:
        self.size = size


def open_archive(file: IO[bytes], most: int) -> zipfile.ZipFile:
    """Open an archive whose members are whole, as large as they say, and `most` bytes in all.

    Only deflate can be unpacked a bounded piece at a time, so other methods are refused.
    """
    archive = zipfile.ZipFile(file)
    members = archive.infolist()
    if (total := sum(member.file_size for member in members)) > most:
        raise TooLarge(total)
    for member in members:
        if member.compress_type not in (zipfile.ZIP_STORED, zipfile.ZIP_DEFLATED):
            raise zipfile.BadZipFile("it is packed by another method than deflate")
        endless, size = copy.copy(member), 0
        endless.file_size = 2**62
        with archive.open(endless) as stream:
            while size <= member.file_size and (part := stream.read(_CHUNK)):
                size += len(part)
        if size != member.file_size:
            raise zipfile.BadZipFile("a part has another size than it declares")
    return archive


def memory_limit() -> int:
    """Return the most bytes that this process could have: its own limit, or its machine's."""
    found = [sys.maxsize]
    if sys.platform != "win32":
        import resource

        found += [
            resource.getrlimit(kind)[0] for kind in (resource.RLIMIT_AS, resource.RLIMIT_DATA)
        ]
        found.append(os.sysconf("SC_PAGE_SIZE") * os.sysconf("SC_PHYS_PAGES"))
        with contextlib.suppress(OSError, ValueError):  # A container's, as on Binder.
            found.append(int(Path("/sys/fs/cgroup/memory.max").read_text()))
    return min(limit for limit in found if limit > 0)
