"""The melanoma spheroid measurements of Browning et al. (2021), fetched on first use."""

from __future__ import annotations

import hashlib
import http.client
import io
import os
import urllib.request
from collections.abc import Sequence
from pathlib import Path
from typing import Any

from nbrandparam._errors import InputError
from nbrandparam._files import write_atomically
from nbrandparam._runtime import cache_folder
from nbrandparam.data import Data

NAME = "ConfocalData.csv"
URL = (
    "https://raw.githubusercontent.com/ap-browning/Spheroids/"
    f"9d23a94ef4f31d34dc3d110a033680867bad3b99/Data/{NAME}"
)
SHA256 = "1cca9bf24004337450a4856debb6ee57c33714f0adb8b30bc2133b991b119d56"


def _genuine(content: bytes) -> bool:
    # Git on Windows may have changed the line ends of a copy.
    unix = content.replace(b"\r\n", b"\n")
    forms = (content, unix, unix.replace(b"\n", b"\r\n"))
    return any(hashlib.sha256(form).hexdigest() == SHA256 for form in forms)


def _source() -> Path | io.BytesIO:
    by_hand = f"Download {URL} into a folder, and set NBRANDPARAM_DATA to that folder."
    if folder := os.environ.get("NBRANDPARAM_DATA"):
        path = Path(folder).expanduser() / NAME
        if not path.is_file():
            raise InputError(f"NBRANDPARAM_DATA is {folder!r}, which has no {NAME}. {by_hand}")
        if not _genuine(path.read_bytes()):
            raise InputError(f"{path} is not the published file: its SHA-256 differs. {by_hand}")
        return path
    path = cache_folder() / NAME
    if path.is_file() and _genuine(path.read_bytes()):
        return path
    try:
        with urllib.request.urlopen(URL, timeout=20) as response:
            content = response.read(1_000_000)
    except (OSError, http.client.HTTPException) as error:
        raise InputError(f"The spheroid data could not be fetched ({error}). {by_hand}") from error
    if not _genuine(content):
        raise InputError(f"The download is not the published file: its SHA-256 differs. {by_hand}")
    try:
        path.parent.mkdir(parents=True, exist_ok=True)
        write_atomically(path, content)
    except (OSError, InputError):  # Without a cache it is only fetched again next time.
        return io.BytesIO(content)
    return path


def spheroids(
    cell_line: str | Sequence[str] | None = "983b", seeding: int | Sequence[int] | None = 5000
) -> Data:
    """Return real radii of melanoma spheroids, in micrometres, by day.

    The data are from Browning et al. (2021), eLife 10:e73020, under CC BY 4.0. The file is
    downloaded once, checked and cached; or it is read from the folder that the environment
    variable ``NBRANDPARAM_DATA`` names.

    Parameters
    ----------
    cell_line : str, list or None
        "983b" or "793b".
    seeding : int, list or None
        The seeding density, in cells: 2500, 5000 or 10000.

    Returns
    -------
    Data
        Snapshot data with the output ``radius``. An argument that is a list, or None for all,
        becomes a condition of the same name.
    """
    chosen: dict[str, tuple[str, Any]] = {
        "cell_line": ("CellLine", cell_line),
        "seeding": ("InitialCondition", seeding),
    }
    where = {column: value for column, value in chosen.values() if value is not None}
    groups = {
        k: column for k, (column, v) in chosen.items() if not isinstance(v, str | int | float)
    }
    return Data.read(
        _source(),
        time="Day",
        outputs={"radius": "R"},
        where=where or None,
        conditions=groups or None,
    )
