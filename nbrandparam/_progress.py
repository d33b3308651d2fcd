"""The one protocol of long work: progress, partial results and cancellation."""

from __future__ import annotations

import contextlib
import sys
import threading
from collections.abc import Callable, Iterator
from typing import Any

from nbrandparam._errors import InputError, shown


class Cancelled(Exception):
    """Work was cancelled before it had any result to keep."""


class Monitor:
    """Watches one piece of work. This base class shows nothing.

    The work calls `update` between chunks and stops, with what it has, once `cancel` is set.
    """

    def __init__(self, cancel: threading.Event | None = None) -> None:
        self.cancel = cancel or threading.Event()

    @property
    def cancelled(self) -> bool:
        """Whether the work should stop."""
        return self.cancel.is_set()

    def update(self, label: str, done: float, partial: Callable[[], Any] | None = None) -> None:
        """Take the stage, the fraction done, and a function that builds the result so far."""

    def silent(self) -> Monitor:
        """Return a monitor for a sub-task, which shares only the cancellation."""
        return Monitor(self.cancel)


class _Bar(Monitor):
    def __init__(self) -> None:
        super().__init__()
        from tqdm.auto import tqdm

        self.bar = tqdm(
            total=100,
            leave=False,
            # In a log file a redrawn bar is only noise.
            disable=False if "ipykernel" in sys.modules else None,
            bar_format="{desc} {bar} {percentage:3.0f}% [{elapsed}]",
        )

    def update(self, label: str, done: float, partial: Callable[[], Any] | None = None) -> None:
        if self.bar.disable:
            return
        if label != self.bar.desc:
            self.bar.set_description_str(label)
        self.bar.update(max(0, int(100 * min(done, 1)) - self.bar.n))


@contextlib.contextmanager
def watch(progress: bool | Monitor) -> Iterator[Monitor]:
    """Turn a call's `progress` argument into a monitor."""
    if isinstance(progress, Monitor):
        yield progress
    elif not isinstance(progress, bool):
        raise InputError(f"progress must be True or False, but got {shown(progress)}.")
    elif not progress:
        yield Monitor()
    else:
        monitor = _Bar()
        try:
            yield monitor
        finally:
            monitor.update("Done", 1)  # A notebook removes only a full bar.
            monitor.bar.close()
