"""The one protocol of long work: progress, partial results and cancellation."""

from __future__ import annotations

import contextlib
import html
import sys
import threading
import time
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

    def update(self, label: str, done: float, partial: Callable[[], object] | None = None) -> None:
        """Take the stage, the fraction done, and a function that builds the result so far."""

    def silent(self) -> Monitor:
        """Return a monitor for a sub-task, which shares only the cancellation."""
        return Monitor(self.cancel)


class Pace:
    """Says how long some work will take, from how fast its present stage has been going."""

    PATIENCE = 3.0  # Seconds. Shorter stages need no forecast, and would give a wild one.

    def __init__(self, clock: Callable[[], float] = time.monotonic) -> None:
        self._clock, self._label = clock, ""
        self._began = self._first = self._last = 0.0

    def words(self, label: str, done: float) -> str:
        """Return a stage's label, with the time left once that can be told."""
        now = self._clock()
        if label != self._label or done < self._last - 0.2:  # Or the same stage has begun again.
            self._label, self._began, self._first = label, now, done
        self._last, spent, gained = done, now - self._began, done - self._first
        if spent < self.PATIENCE:
            return f"{label}…"
        if gained < 0.02:
            return f"{label}… {_duration(spent)} so far"
        return f"{label}… about {_duration(spent * max(1 - done, 0) / gained)} left"


def _duration(seconds: float) -> str:
    if seconds < 55:
        return f"{max(5 * round(seconds / 5), 5)} s"
    return f"{round(seconds / 60)} min" if seconds < 7200 else f"{round(seconds / 3600)} h"


class _Bar(Monitor):
    def __init__(self) -> None:
        super().__init__()
        from tqdm import tqdm

        form = "{desc} {bar} {percentage:3.0f}% [{elapsed}]"
        # None turns it off unless there is a terminal: in a log file it would be noise.
        self.bar = tqdm(total=100, leave=False, disable=None, bar_format=form, miniters=0)
        self.pace = Pace()

    def update(self, label: str, done: float, partial: Callable[[], object] | None = None) -> None:
        if self.bar.disable:
            return
        if (words := self.pace.words(label, done)) != self.bar.desc:
            self.bar.set_description_str(words)
        self.bar.update(int(100 * min(done, 1)) - self.bar.n)

    def close(self) -> None:
        self.bar.close()


class _NotebookBar(Monitor):
    """Plain HTML: a widget, once closed, would show as an error when the page is reloaded."""

    def __init__(self) -> None:
        super().__init__()
        self.handle: Any = None
        self.label, self.due, self.pace = "", 0.0, Pace()

    def update(self, label: str, done: float, partial: Callable[[], object] | None = None) -> None:
        from IPython.display import display

        if label == self.label and time.monotonic() < self.due:
            return
        self.label, self.due = label, time.monotonic() + 0.2
        words = html.escape(self.pace.words(label, done))
        bar = {"text/html": f"<progress value='{done:.3f}'></progress> {words}"}
        if self.handle is None:
            self.handle = display(bar, raw=True, display_id=True)
        else:
            self.handle.update(bar, raw=True)

    def close(self) -> None:
        if self.handle is not None:
            self.handle.update({"text/html": "<span hidden></span>"}, raw=True)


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
        shell = sys.modules["IPython"].get_ipython() if "IPython" in sys.modules else None
        bar = _NotebookBar() if hasattr(shell, "kernel") else _Bar()
        try:
            yield bar
        finally:
            bar.close()
