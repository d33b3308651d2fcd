"""Compiles functions once per shape, always in 64-bit arithmetic."""

from __future__ import annotations

import concurrent.futures
import contextlib
import functools
import gc
import threading
from collections.abc import Callable, Iterator
from typing import Generic, TypeAlias, TypeVar

import jax
import numpy as np

from nbrandparam._cache import cached
from nbrandparam._runtime import current_device, double_precision, on_cpu

# Measured on the CPU. Not every version of XLA knows them.
_TUNING: dict[str, str | bool] = {
    "xla_cpu_use_fusion_emitters": False,  # Halves the compilation.
    "xla_cpu_experimental_ynn_fusion_type": "",  # Its library calls cost more than our small sums.
    "xla_disable_hlo_passes": "cse_barrier_expander",  # Keeps the barriers of `stored`.
}


@functools.cache
def _options() -> dict[str, str | bool]:
    options = {}
    for name, value in _TUNING.items() if on_cpu() else ():
        with contextlib.suppress(jax.errors.JaxRuntimeError):
            jax.jit(lambda x: x).lower(0.0).compile({name: value})
            options[name] = value
    return options


class _Collector:
    """Python's garbage collector, which would take a fifth of the time of tracing."""

    def __init__(self) -> None:
        self._lock, self._pauses, self._was_on = threading.Lock(), 0, True

    @contextlib.contextmanager
    def paused(self) -> Iterator[None]:
        with self._lock:
            if not self._pauses:
                self._was_on = gc.isenabled()
                gc.disable()
            self._pauses += 1
        try:
            yield
        finally:
            with self._lock:
                self._pauses -= 1
                if not self._pauses and self._was_on:
                    gc.enable()


_COLLECTOR = _Collector()
R = TypeVar("R")
Shapes: TypeAlias = tuple[tuple[tuple[int, ...], np.dtype], ...]


class Program(Generic[R]):
    """A compiled function of arrays.

    With a `label` it is also kept on disk, so the label must say all that the function computes.
    Nothing can do so for a user's Python function, whose arrays are not even in its lowered text.
    """

    def __init__(self, function: Callable[..., R], label: str | None = None) -> None:
        self.function, self.label = function, label
        self._by_shape: dict[Shapes, jax.stages.Compiled] = {}
        self._lock = threading.Lock()

    @property
    def used(self) -> bool:
        """Whether it has been compiled for any shape."""
        return bool(self._by_shape)

    def ready(self, *args: object) -> Callable[..., R]:
        """Return the compiled form for arguments of these shapes."""
        leaves = (x if hasattr(x, "dtype") else np.asarray(x) for x in jax.tree.leaves(args))
        shapes = tuple((x.shape, x.dtype) for x in leaves)
        if shapes not in self._by_shape:
            with self._lock, double_precision():
                if shapes not in self._by_shape:
                    self._by_shape[shapes] = self._compile(jax.tree.structure(args), shapes)
        compiled = self._by_shape[shapes]

        def run(*args: object) -> R:
            with double_precision():
                return compiled(*args)

        return run

    def __call__(self, *args: object) -> R:
        """Run it, compiling first if need be."""
        return self.ready(*args)(*args)

    def _compile(self, tree: jax.tree_util.PyTreeDef, shapes: Shapes) -> jax.stages.Compiled:
        current_device()

        def build() -> jax.stages.Compiled:
            args = tree.unflatten([jax.ShapeDtypeStruct(*shape) for shape in shapes])
            with _COLLECTOR.paused():
                lowered = jax.jit(lambda *a: self.function(*a)).lower(*args)
            return lowered.compile(_options())

        if self.label is None:
            return build()
        return cached(f"{self.label} {tree} {shapes} {_TUNING}", build)


_background = concurrent.futures.ThreadPoolExecutor(2, "nbrandparam-compile")


def ahead(work: Callable[[], object]) -> None:
    """Compile something on another core. Any error comes up again where it is really needed."""
    with contextlib.suppress(RuntimeError):  # The interpreter is shutting down.
        _background.submit(work)
