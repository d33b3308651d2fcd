"""The saved file: a zip archive of one JSON manifest and plain arrays."""

from __future__ import annotations

import functools
import importlib.metadata
import io
import json
import math
import platform
import zipfile
import zlib
from collections.abc import Mapping, Sequence
from typing import IO, Any

import numpy as np

from nbrandparam._archives import TooLarge, memory_limit, open_archive
from nbrandparam._errors import InputError, require_type, shown
from nbrandparam._files import PathLike, as_path, replacing
from nbrandparam._version import __version__
from nbrandparam.inference.accuracy.refine import TRUSTED
from nbrandparam.inference.fit.result import Fit, estimates, is_sound
from nbrandparam.inference.setup import setup_of
from nbrandparam.model import Model
from nbrandparam.storage.codec import ROOT, SAVED, Decoder, Encoder, WrongModel
from nbrandparam.storage.migrate import migrate
from nbrandparam.storage.validate import conforming

FORMAT, VERSION = "nbrandparam", 3
MOST_BYTES, MOST_MANIFEST_BYTES = 4_000_000_000, 256_000_000
_ATTACHED, _ARRAY_HEADER = "attached/", 256
_DAMAGE = (zipfile.BadZipFile, zlib.error, EOFError, RecursionError, RuntimeError, OSError)
_NONSENSE = (ValueError, LookupError, TypeError, AttributeError, ArithmeticError)


def versions() -> dict[str, str]:
    """Return the versions of the software behind a result."""
    found = {"nbrandparam": __version__, "Python": platform.python_version()}
    libraries = ("jax", "jaxopt", "diffrax", "blackjax", "numpy", "scipy")
    return found | {name: importlib.metadata.version(name) for name in libraries}


def _opened(file: IO[bytes]) -> zipfile.ZipFile:
    """Open an archive, unless its list of parts shows at once that it is too large."""
    arrays = [m.file_size for m in zipfile.ZipFile(file).infolist() if m.filename.endswith(".npy")]
    if sum(arrays) > MOST_BYTES + _ARRAY_HEADER * len(arrays):
        raise TooLarge(sum(arrays))
    return open_archive(file, min(int(1.1 * MOST_BYTES), memory_limit()))


def write(obj: Any, file: IO[bytes], attached: Mapping[str, bytes] | None = None) -> None:
    """Write an object, or a dict of them, to an open file. `load` passes over what is attached."""
    several = isinstance(obj, Mapping) and not isinstance(obj, SAVED)
    for label, item in obj.items() if several else [("", obj)]:
        if not isinstance(item, SAVED) or not isinstance(label, str):
            raise InputError(
                "rp.save takes a model, population, data, problem or result (or a dict of them by "
                f"name), and then the path; but got {type(item).__name__} {shown(item, 40)}."
            )
    encoder = Encoder()
    root = encoder.encode(obj)
    header = {"format": FORMAT, "version": VERSION, "software": versions()}
    manifest = json.dumps(header | {"root": root, "objects": encoder.objects}, allow_nan=False)
    if len(manifest) > MOST_MANIFEST_BYTES or sum(a.nbytes for a in encoder.arrays) > MOST_BYTES:
        raise InputError("That is more than a saved file may hold. Save the parts separately.")
    with zipfile.ZipFile(file, "w", zipfile.ZIP_DEFLATED, compresslevel=1) as archive:
        archive.writestr("manifest.json", manifest)
        for number, array in enumerate(encoder.arrays):
            with archive.open(f"arrays/{number}.npy", "w", force_zip64=True) as member:
                np.lib.format.write_array(member, np.asarray(array, order="C"), (1, 0), False)
        for name, content in (attached or {}).items():
            archive.writestr(_ATTACHED + name, content)


def attachments_of(path: PathLike) -> dict[str, bytes]:
    """Return what was attached to a file that `load` has opened."""
    try:
        with as_path(path).open("rb") as file, _opened(file) as archive:
            names = [name for name in archive.namelist() if name.startswith(_ATTACHED)]
            return {name.removeprefix(_ATTACHED): archive.read(name) for name in names}
    except (*_DAMAGE, TooLarge) as error:
        raise InputError(f"an attachment is damaged ({error}).") from error


def save(obj: Any, path: PathLike) -> None:
    """Save a problem or a result, with all that it rests on.

    The write is atomic: if it fails, a file that was at `path` stays whole.

    Parameters
    ----------
    obj : object or dict
        A model, population, data, problem or any result; or a dict of them by name.
    path : str or Path
        The file, by convention ending in ``.nbrp``.
    """
    if isinstance(obj, str):
        raise InputError("The object comes first and the path second: rp.save(fit, 'fit.nbrp').")
    with replacing(as_path(path)) as file:
        write(obj, file)


def _array(archive: zipfile.ZipFile, number: int) -> np.ndarray:
    # Read by hand, so that a header cannot ask for more memory than the file holds.
    member = io.BytesIO(archive.read(f"arrays/{number:d}.npy"))
    np.lib.format.read_magic(member)
    shape, fortran, dtype = np.lib.format.read_array_header_1_0(member)
    if dtype.kind not in "biufU" or fortran:
        raise ValueError(f"an array of type {dtype}")
    return np.frombuffer(member.read(), dtype, math.prod(shape)).reshape(shape)


def read(file: IO[bytes], name: str, models: Sequence[Model] = ()) -> Any:
    """Read an open file; `name` is for messages."""
    refusal = f"{name!r} is not a file saved by nbrandparam. For a data file, use rp.Data.read."
    if file.read(2) not in (b"PK", b"P", b""):
        raise InputError(refusal)
    try:
        with _opened(file) as archive:
            if "manifest.json" not in archive.namelist():
                raise _Refused(refusal)
            if (size := archive.getinfo("manifest.json").file_size) > MOST_MANIFEST_BYTES:
                raise TooLarge(size)
            manifest = json.loads(archive.read("manifest.json"))
            if manifest.get("format") != FORMAT:
                raise _Refused(refusal)
            if manifest["version"] > VERSION:
                raise _Refused(
                    f"{name!r} has format version {shown(manifest['version'])}, but this "
                    f"nbrandparam reads up to version {VERSION}. Upgrade nbrandparam to open it."
                )
            decoder = Decoder(functools.cache(lambda n: _array(archive, n)), list(models))
            for entry in manifest["objects"]:
                decoder.add(migrate(entry, manifest["version"]))
            result = conforming(decoder.decode(manifest["root"]), ROOT, "what was saved")
    except TooLarge as error:
        raise InputError(
            f"{name!r} unpacks to more than a saved file may hold, or than there is memory for: "
            f"{error.size:,} bytes."
        ) from None
    except MemoryError:
        raise InputError(f"There is not enough free memory to open {name!r}.") from None
    except (_Refused, WrongModel) as error:
        raise InputError(str(error)) from None
    except (*_DAMAGE, *_NONSENSE) as error:
        raise InputError(
            f"{name!r} is truncated or damaged ({type(error).__name__}: {str(error)[:200]}). "
            "Copy it again from its source, or use a backup."
        ) from error
    for fit in (item for item in decoder.objects if isinstance(item, Fit)):
        if fit.problem.model.text is None and models and fit.converged:
            _confirm(fit)
    return result if isinstance(result, SAVED) else dict(result)


class _Refused(InputError):
    """The file is whole, but not one that can be opened."""


def _confirm(fit: Fit) -> None:
    """Names alone cannot show that Python functions are the ones that were fitted."""
    setup = setup_of(fit.problem)
    if setup.objective.local and not is_sound(fit):
        return  # Its height is that of nodes which are gone, and may be far off.
    now = setup.reported.value(estimates(fit))
    # Earlier releases placed their nodes otherwise.
    error = TRUSTED.loglik if setup.objective.local else 0.05
    if not abs(now - fit.loglik) < error + 1e-6 * abs(fit.loglik):
        raise InputError(
            f"With the model given, the saved estimates have the log-likelihood {now:.2f}, not "
            f"{fit.loglik:.2f}. Pass the functions that the file was made with."
        )


def load(path: PathLike, model: Model | Sequence[Model] | None = None) -> Any:
    """Open a file written by `save`. This never runs code from the file.

    Parameters
    ----------
    path : str or Path
        The file.
    model : Model or list of Model, optional
        Needed to compute with a model that was given as Python functions, which a file cannot
        hold; tables can be read without it. If there are several, list them in the order saved.

    Returns
    -------
    object
        What was saved.
    """
    given = [] if model is None else model if isinstance(model, list | tuple) else [model]
    models = [require_type(item, Model, "model") for item in given]
    try:
        file = as_path(path).open("rb")
    except OSError as error:
        raise InputError(f"Cannot open {str(path)!r}: {error.strerror}.") from error
    with file:
        return read(file, str(path), models)
