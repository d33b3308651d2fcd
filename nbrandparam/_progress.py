"""The one protocol of long work: progress, partial results and cancellation."""

from __future__ import annotations

import concurrent.futures
import contextlib
import contextvars
import html
import sys
import threading
import time
from collections.abc import Callable, Iterator
from typing import Any, TypeVar

from nbrandparam._errors import InputError, shown

R = TypeVar("R")
BEAT = 1.0  # Seconds between showings of a stage that has nothing new to report.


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

    def preview(self, result: Any) -> None:
        """Take something that can be shown in a notebook while the work goes on to check it."""

    def stop_if_cancelled(self) -> None:
        """Raise `Cancelled` if the work is to stop."""
        if self.cancelled:
            raise Cancelled

    def silent(self) -> Monitor:
        """Return a monitor for a sub-task, which shares only the cancellation."""
        return Monitor(self.cancel)

    def wait_for(self, work: Callable[[], R]) -> R:
        """Do something that cannot be stopped, such as compiling, in a way that can be left.

        After a cancellation or an interrupt it runs on, unheeded, on its own thread.
        """
        pool = concurrent.futures.ThreadPoolExecutor(1, "nbrandparam-wait")
        result = pool.submit(contextvars.copy_context().run, work)
        pool.shutdown(wait=False)
        while not concurrent.futures.wait([result], 0.1).done:
            if self.cancelled:
                raise Cancelled
        return result.result()


@contextlib.contextmanager
def beating(show: Callable[[], None]) -> Iterator[None]:
    """Call something at intervals, so that a display's clock runs on through one long step."""
    ended = threading.Event()

    def beat() -> None:
        while not ended.wait(BEAT):
            show()

    thread = threading.Thread(target=beat, name="nbrandparam-clock", daemon=True)
    thread.start()
    try:
        yield
    finally:
        ended.set()
        thread.join()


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


class _Display(Monitor):
    def __init__(self) -> None:
        super().__init__()
        self._pace, self._lock = Pace(), threading.Lock()
        self._label, self._done, self._due = "", 0.0, 0.0

    def update(self, label: str, done: float, partial: Callable[[], object] | None = None) -> None:
        with self._lock:
            new, self._label, self._done = label != self._label, label, done
            if new or time.monotonic() >= self._due:
                self._due = time.monotonic() + 0.2
                self.draw(self._pace.words(label, done), done)

    def repeat(self) -> None:
        with self._lock:
            if self._label:
                self.draw(self._pace.words(self._label, self._done), self._done)

    def draw(self, words: str, done: float) -> None:
        raise NotImplementedError


class _Bar(_Display):
    def __init__(self) -> None:
        super().__init__()
        from tqdm import tqdm

        form = "{desc} {bar} {percentage:3.0f}% [{elapsed}]"
        # None turns it off unless there is a terminal: in a log file it would be noise.
        self.bar = tqdm(total=100, leave=False, disable=None, bar_format=form)

    def draw(self, words: str, done: float) -> None:
        if not self.bar.disable:
            self.bar.n = int(100 * min(done, 1))
            self.bar.set_description_str(words)

    def close(self) -> None:
        self.bar.close()


class _NotebookBar(_Display):
    """Plain HTML: a widget, once closed, would show as an error when the page is reloaded."""

    handle: Any = None
    early: Any = None

    def preview(self, result: Any) -> None:
        from IPython.display import display

        with contextlib.suppress(InputError):  # The work itself will say what is wrong.
            picture = {"text/html": result._repr_html_()}
            if self.early is None:
                self.early = display(picture, raw=True, display_id=True)
            else:
                self.early.update(picture, raw=True)

    def draw(self, words: str, done: float) -> None:
        from IPython.display import display

        bar = {"text/html": f"<progress value='{done:.3f}'></progress> {html.escape(words)}"}
        if self.handle is None:
            self.handle = display(bar, raw=True, display_id=True)
        else:
            self.handle.update(bar, raw=True)

    def close(self) -> None:
        for handle in (self.handle, self.early):
            if handle is not None:
                handle.update({"text/html": "<span hidden></span>"}, raw=True)


def in_kernel() -> bool:
    """Tell whether this process is a notebook's kernel."""
    return "IPython" in sys.modules and hasattr(sys.modules["IPython"].get_ipython(), "kernel")


def _display() -> _NotebookBar | _Bar:
    return _NotebookBar() if in_kernel() else _Bar()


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
        with contextlib.closing(_display()) as bar, beating(bar.repeat):
            yield bar


@contextlib.contextmanager
def if_slow(label: str) -> Iterator[None]:
    """Show a clock once some work that is usually quick, and cannot report, has proved slow."""
    began = time.monotonic()
    bars: list[_NotebookBar | _Bar] = []
    in_background = threading.current_thread() is not threading.main_thread()

    def show() -> None:
        if (spent := time.monotonic() - began) > Pace.PATIENCE and not in_background:
            if not bars:
                bars.append(_display())
            bars[0].draw(f"{label}… {_duration(spent)} so far", 0)

    try:
        with beating(show):
            yield
    finally:
        for bar in bars:
            bar.close()
