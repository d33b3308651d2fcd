"""JAX set-up: 64-bit arithmetic, the device, and what the environment sets."""

from __future__ import annotations

import contextlib
import functools
import math
import os
import warnings
from pathlib import Path
from typing import TypeVar

import jax
import jax.numpy as jnp
import platformdirs

from nbrandparam._errors import InputError

T = TypeVar("T")

jax.config.update("jax_enable_x64", True)


def double_precision() -> contextlib.AbstractContextManager[None]:
    """Use 64-bit arithmetic within a block, even if the user has switched it off since."""
    return jax.enable_x64(True)


def cache_folder() -> Path:
    """Return the folder for downloads and compiled programs."""
    return Path(os.environ.get("NBRANDPARAM_CACHE") or platformdirs.user_cache_dir("nbrandparam"))


@functools.cache
def prepare() -> None:
    """Choose the device, once, just before the first computation."""
    if jax.default_backend() != "cpu" and not _has_64_bits():
        warnings.warn(
            f"The {jax.default_backend()} device has no 64-bit arithmetic, which likelihoods "
            "need, so nbrandparam runs on the CPU.",
            stacklevel=2,
        )
        jax.config.update("jax_default_device", jax.devices("cpu")[0])


def _has_64_bits() -> bool:
    try:
        with double_precision():
            return float(jax.jit(lambda x: (x + 1e-12) - 1)(jnp.ones((), jnp.float64))) > 0
    except Exception:  # Each backend refuses with an error type of its own.
        return False


def current_device() -> jax.Device:
    """Return the JAX device in use."""
    prepare()
    chosen = jax.config.jax_default_device  # type: ignore[attr-defined]
    return chosen if isinstance(chosen, jax.Device) else jax.devices(chosen)[0]


def to_device(arrays: T) -> T:
    """Move a tree of arrays to the device in use."""
    prepare()
    with double_precision():
        return jax.device_put(arrays)


def on_cpu() -> bool:
    """Tell whether computations run on the CPU."""
    return current_device().platform == "cpu"


def cores() -> int:
    """Return the number of CPU cores that this process may use."""
    visible = len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count()
    return max(1, math.ceil(min(visible or 1, cpu_quota())))


@functools.cache
def cpu_quota(root: Path = Path("/")) -> float:
    """Return how many cores' time a container allows: the least along its control group's path."""
    try:
        lines = (root / "proc/self/cgroup").read_text().splitlines()
    except OSError:
        return math.inf
    quotas = [math.inf]
    for line in lines:
        _, controllers, path = [*line.split(":", 2), "", ""][:3]
        if controllers and "cpu" not in controllers.split(","):
            continue
        own = Path(path.lstrip("/"))
        for group in (own, *own.parents):
            folder = root / "sys/fs/cgroup" / ("cpu" if controllers else "") / group
            names = ("cpu.cfs_quota_us", "cpu.cfs_period_us") if controllers else ("cpu.max",)
            with contextlib.suppress(OSError, ValueError):  # No such file, or "max" for no limit.
                quota, period = map(int, " ".join((folder / n).read_text() for n in names).split())
                quotas += [quota / period] if quota > 0 and period > 0 else []
    return min(quotas)


def device() -> str:
    """Say which device does the arithmetic.

    Returns
    -------
    str
        Such as ``"CPU (2 cores)"`` or ``"GPU (Tesla T4)"``.
    """
    if on_cpu():
        return f"CPU ({cores()} core{'s' * (cores() > 1)})"
    return f"{current_device().platform.upper()} ({current_device().device_kind})"


def megabytes(variable: str, default: float) -> float:
    """Return, in bytes, a size that an environment variable may set."""
    given = os.environ.get(variable) or default
    try:
        return float(given) * 1e6
    except ValueError:
        raise InputError(f"{variable} must be a number of megabytes, but is {given!r}.") from None


def padded_size(size: int, least: int) -> int:
    """Round a size up to one of a few, so that similar data share a compiled program."""
    if size <= least:
        return least
    power = 1 << int(size - 1).bit_length()
    step = power // 8 if power > 256 else power
    return -(-int(size) // step) * step
