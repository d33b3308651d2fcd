"""Chooses how many optimisations share one call, from the device and a memory budget."""

from __future__ import annotations

import sys

import numpy as np

from nbrandparam._runtime import megabytes, on_cpu
from nbrandparam._threads import threads
from nbrandparam.likelihood.objective import Objective, Whole

LOCAL_BYTES = 3e8  # Fixed, because the order of work decides which nodes serve which job.
LANES = 8  # For all heavy work, so that it shares one compiled update.


def plan_batches(objective: Objective) -> tuple[int, int]:
    """Return the lanes in a batch, and how many batches make a step.

    A GPU wants one batch, as wide as fits. On a CPU, width gains only while the call's overhead
    matters, and idle lanes cost time, so all but the lightest work is spread over the cores.
    """
    # Each lane of a local objective has nodes of its own, and is a wide batch by itself.
    if not isinstance(objective, Whole):
        return 1, LANES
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


def objectives_at_once(objective: Objective) -> int:
    """Return how many tasks may be under way. Each may need a local objective of its own."""
    if not objective.local:
        return sys.maxsize
    return int(np.clip(LOCAL_BYTES / max(objective.bytes, 1), 1, LANES))
