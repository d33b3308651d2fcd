"""Tells whether two data sets would give the same fits, however each was read."""

from __future__ import annotations

import hashlib
import weakref
from collections.abc import Mapping

import numpy as np

from nbrandparam.data.dataset import Data, events_of

_known: weakref.WeakKeyDictionary[Data, str] = weakref.WeakKeyDictionary()


def _content(part: object) -> bytes:
    if isinstance(part, Mapping):
        return b"".join(name.encode() + _content(part[name]) for name in sorted(part))
    if isinstance(part, tuple):
        return b"".join(map(_content, part))
    if isinstance(part, np.ndarray) and part.dtype.kind in "biuf":
        return hashlib.sha256(part.astype(float).tobytes()).digest()
    text = repr(part.tolist() if isinstance(part, np.ndarray) else part)
    return hashlib.sha256(text.encode("utf-8", "replace")).digest()


def fingerprint_of(data: Data) -> str:
    """Return a digest of the numbers, groups and doses. Labels, units and notes are left out."""
    if data not in _known:
        measured = data.times, data.values, data.censoring, data.limits, data.sd, data.n
        design = data.outputs, data.subjects, data.conditions, events_of(data)
        _known[data] = hashlib.sha256(_content((measured, design))).hexdigest()
    return _known[data]
