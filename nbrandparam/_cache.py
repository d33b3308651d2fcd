"""Keeps machine code on disk between processes.

JAX's own persistent cache is keyed by the lowered program, so it still costs the tracing and the
import of diffrax: more than half of the wait. Here a program is found by its description. A user
who has set up JAX's cache keeps it, in place of this.
"""

from __future__ import annotations

import contextlib
import functools
import hashlib
import importlib.metadata
import os
import pickle
import platform
import uuid
import zlib
from collections.abc import Callable
from pathlib import Path
from types import ModuleType

import jax

from nbrandparam._files import write_atomically
from nbrandparam._runtime import cache_folder, current_device, megabytes

_LIBRARIES = (
    *("jax", "jaxlib", "jaxopt", "diffrax", "blackjax", "lineax", "optimistix", "equinox"),
    *("numpy", "scipy"),  # They compute the tables that programs hold as constants.
)
# The settings of JAX that change what a function is traced or compiled to.
_SETTINGS = (
    "jax_default_matmul_precision",
    "jax_disable_most_optimizations",
    "jax_optimization_level",
    "jax_random_seed_offset",
    "jax_threefry_partitionable",
)


def _installed() -> str:
    """Describe the code that is on disk now: this package's and its libraries'."""
    digest = hashlib.sha256()
    try:
        for path in sorted(Path(__file__).parent.rglob("*.py")):
            digest.update(hashlib.sha256(path.read_bytes()).digest())
        return digest.hexdigest() + repr([importlib.metadata.version(x) for x in _LIBRARIES])
    except (OSError, importlib.metadata.PackageNotFoundError):  # Perhaps half upgraded.
        return uuid.uuid4().hex


_IMPORTED = _installed()


@functools.cache
def _machine() -> str:
    processor = platform.machine()
    with contextlib.suppress(OSError), open("/proc/cpuinfo") as file:
        processor += next((line for line in file if line.startswith(("flags", "Features"))), "")
    if platform.system() != "Linux":  # No list of features, so never share between machines.
        processor += platform.node()
    return repr([platform.python_version(), processor, os.environ.get("XLA_FLAGS", "")])


def _fingerprint() -> str:
    """Describe all that machine code depends on, apart from the program itself."""
    settings = [jax.config.values.get(name) for name in _SETTINGS]
    return f"{_IMPORTED} {_machine()} {current_device().device_kind} {settings}"


def _serialiser() -> ModuleType | None:
    """Return JAX's calls that store machine code. They are experimental, and so may be gone."""
    try:
        module = importlib.import_module("jax.experimental.serialize_executable")
    except ImportError:
        return None
    whole = hasattr(module, "serialize") and hasattr(module, "deserialize_and_load")
    return module if whole else None


def _limit() -> float:
    settings = jax.config.values
    if settings.get("jax_compilation_cache_dir"):
        return 0
    if not settings.get("jax_enable_compilation_cache", True):
        return 0
    return megabytes("NBRANDPARAM_CACHE_MB", 500)


def _read(path: Path, serialiser: ModuleType) -> jax.stages.Compiled | None:
    """Return the stored program, or None. Whatever is wrong with a cache may only cost time."""
    try:
        content = path.read_bytes()
        if hashlib.sha256(content[32:]).digest() != content[:32]:
            return None
        code, inputs, outputs = pickle.loads(zlib.decompress(content[32:]))
        device = current_device()
        program: jax.stages.Compiled = serialiser.deserialize_and_load(
            code, inputs, outputs, backend=device.client, execution_devices=[device]
        )
    except Exception:
        return None
    with contextlib.suppress(OSError):
        os.utime(path)
    return program


def _write(path: Path, program: jax.stages.Compiled, serialiser: ModuleType) -> None:
    """Store a program, and drop the least recently used ones beyond the limit."""
    with contextlib.suppress(Exception):
        content = zlib.compress(pickle.dumps(serialiser.serialize(program)), 1)
        path.parent.mkdir(mode=0o700, parents=True, exist_ok=True)
        write_atomically(path, hashlib.sha256(content).digest() + content)
        room = _limit()
        for entry in sorted(path.parent.glob("*.program"), key=os.path.getmtime, reverse=True):
            room -= entry.stat().st_size
            if room < 0:
                entry.unlink()


def cached(description: str, build: Callable[[], jax.stages.Compiled]) -> jax.stages.Compiled:
    """Return the program that has this description, from disk or else from `build`."""
    serialiser = _serialiser()
    if serialiser is None or _limit() <= 0:
        return build()
    key = f"{_fingerprint()} {description}".encode("utf-8", "surrogatepass")
    path = cache_folder() / "programs" / f"{hashlib.sha256(key).hexdigest()[:40]}.program"
    if (program := _read(path, serialiser)) is None:
        program = build()
        # Some modules load late, so after an upgrade this process may hold both old and new code.
        if _installed() == _IMPORTED:
            _write(path, program, serialiser)
    return program
