"""Runs compiled functions on several cores at once."""

from __future__ import annotations

import collections
import concurrent.futures
from collections.abc import Callable, Sequence
from typing import TypeVar

import jax
import numpy as np

from nbrandparam._runtime import cores, on_cpu

T = TypeVar("T")
R = TypeVar("R")

_pool = concurrent.futures.ThreadPoolExecutor(4, "nbrandparam-batch")


def threads() -> int:
    """Return how many calls of compiled code are worth running at once."""
    return min(cores(), 4) if on_cpu() else 1


def side_by_side(function: Callable[[T], R], items: Sequence[T]) -> list[R]:
    """Map a compiled function over items, on a thread per core, and return NumPy arrays."""

    def call(item: T) -> R:
        return jax.tree.map(np.asarray, function(item))

    results: dict[int, R] = {}
    todo = collections.deque(enumerate(items))

    def work() -> None:
        while True:
            try:
                i, item = todo.popleft()
            except IndexError:
                return
            results[i] = call(item)

    others = [_pool.submit(work) for _ in range(min(threads(), len(items)) - 1)]
    work()
    for other in others:
        if not other.cancel():  # The pool may be busy with another caller's work.
            other.result()
    return [results[i] for i in range(len(items))]
