"""Chooses how many optimisations share one call, from the device and a memory budget."""

from __future__ import annotations

import collections
import concurrent.futures
from collections.abc import Callable, Sequence
from typing import TypeVar

import jax
import numpy as np

from nbrandparam._runtime import cores, megabytes, on_cpu
from nbrandparam.likelihood.objective import Objective

T = TypeVar("T")
R = TypeVar("R")

LANES = 8  # For all heavy work, so that it shares one compiled update.

_pool = concurrent.futures.ThreadPoolExecutor(4, "nbrandparam-batch")


def plan_batches(objective: Objective) -> tuple[int, int]:
    """Return the lanes in a batch, and how many batches make a step.

    A GPU wants one batch, as wide as fits. On a CPU, width gains only while the call's overhead
    matters, and idle lanes cost time, so all but the lightest work is spread over the cores.
    """
    likelihood = objective.likelihood
    size = likelihood.lane_bytes(objective.host_data, len(objective.space.start))
    budget = megabytes("NBRANDPARAM_MEMORY_MB", 400 if on_cpu() else 2000)
    if not on_cpu():
        width, count = 256, 1
    elif likelihood.dear:
        return 1, LANES
    elif size < 3e5 and likelihood.system.solver is None:
        width, count = 16, 1
    elif size < 2e6:
        width, count = 8, threads()
    else:
        width, count = 2 if size < 2e7 else 1, threads()
        if width * count * size <= budget:  # Only a batch for each thread is in memory at a time.
            return width, LANES // width
    while width * count > 1 and width * count * size > budget:
        width, count = (width // 2, count) if width > 1 else (1, count - 1)
    return width, count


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
