"""Runs work off the kernel's thread, and brings its results back to it."""

from __future__ import annotations

import asyncio
import atexit
import contextlib
import threading
import time
import weakref
from collections.abc import Callable
from typing import Any, TypeVar

from nbrandparam._errors import InputError
from nbrandparam._progress import Cancelled, Monitor, beating

INTERVAL = 0.1  # Seconds between updates of a page; more would stall it.

T = TypeVar("T")


class Mailbox:
    """Keeps the latest message of each sender, and runs them on the kernel's event loop.

    Without a loop, as in a script, they run at once on the sender's thread. `lock` is held by
    whatever touches the state, since Jupyter may call controls on yet another thread.
    """

    def __init__(self) -> None:
        self.lock = threading.RLock()
        self.workers: list[Worker] = []
        self._waiting: dict[Any, Callable[[], None]] = {}
        self._guard = threading.Lock()
        self._loop: asyncio.AbstractEventLoop | None = None
        with contextlib.suppress(RuntimeError):
            self._loop = asyncio.get_running_loop()
        _open.add(self)

    def post(self, key: Any, action: Callable[[], None]) -> None:
        """Replace any waiting message with the same key."""
        with self._guard:
            first = not self._waiting
            self._waiting.pop(key, None)
            self._waiting[key] = action
        if self._loop is None or self._loop.is_closed():
            self.drain()
        elif first:
            self._loop.call_soon_threadsafe(self.drain)

    def drain(self) -> bool:
        """Run the waiting messages; tell whether there were any."""
        with self.lock:
            with self._guard:
                actions, self._waiting = list(self._waiting.values()), {}
            for action in actions:
                action()
        return bool(actions)

    def wait(self, timeout: float) -> bool:
        """Block until nothing is left to do; False if time ran out first."""
        deadline = time.monotonic() + timeout
        while True:
            with self.lock:
                busy = any(worker.running for worker in self.workers)
                if not self.drain() and not busy:
                    return True
            if time.monotonic() > deadline:
                return False
            time.sleep(0.01)


_open: weakref.WeakSet[Mailbox] = weakref.WeakSet()


@atexit.register
def _stop_all() -> None:
    """Let threads leave XLA, which aborts the process if it is torn down under them."""
    workers = [worker for mailbox in _open for worker in mailbox.workers]
    for worker in workers:
        worker.abandon()
    for thread in [worker.thread for worker in workers]:
        if thread:
            thread.join(60)


class Job(Monitor):
    """One piece of work, which reports through its worker's mailbox."""

    def __init__(
        self, worker: Worker, work: Callable[[Job], Any], done: Callable[[Any], None] | None
    ) -> None:
        super().__init__()
        self.worker, self.work, self.done = worker, work, done
        self.live: Callable[[Any], Callable[[], None]] | None = None
        self.early: Callable[[Any], Callable[[], None]] | None = None  # As `live`, for previews.
        self.abandoned = False
        self._due, self._stage = 0.0, ("Starting", 0.0)

    def send(self, key: str, action: Callable[[], None]) -> None:
        """Have something done on the kernel's thread, unless this job is abandoned by then."""

        def deliver() -> None:
            try:
                if not self.abandoned:
                    action()
            except Exception as error:
                self.worker.on_error(error)

        self.worker.mailbox.post((self.worker, key), deliver)

    def update(self, label: str, done: float, partial: Callable[[], Any] | None = None) -> None:
        """Pass on progress, and let `live` prepare the result so far for display."""
        began, same, self._stage = time.monotonic(), label == self._stage[0], (label, done)
        if began < self._due and same:
            return
        self._show_stage()
        if partial and self.live and (result := partial()) is not None:
            self.send("partial", self.live(result))
        now = time.monotonic()
        self._due = now + max(INTERVAL, 4 * (now - began))  # Display takes a fifth at most.

    def preview(self, result: Any) -> None:
        """Let `early` prepare a preliminary result for display."""
        with contextlib.suppress(InputError):  # The work itself will say what is wrong.
            if self.early:
                self.send("preview", self.early(result))

    def _show_stage(self) -> None:
        label, done = self._stage
        self.send("progress", lambda: self.worker.on_progress(label, done))

    def run(self) -> None:
        """Do the work."""
        try:
            with beating(self._show_stage):
                result = self.work(self)
            self.send("end", lambda: self.done(result) if self.done else None)
        except Cancelled:
            pass
        except Exception as error:
            self.send("end", lambda error=error: self.worker.on_error(error))  # type: ignore[misc]
        self.send("idle", lambda: self.worker.on_idle() if self.worker.latest is self else None)


class Worker:
    """Runs one job at a time. Only the newest job waits its turn, so results come in order."""

    def __init__(
        self,
        mailbox: Mailbox,
        on_error: Callable[[Exception], None],
        on_progress: Callable[[str, float], None] = lambda label, done: None,
        on_idle: Callable[[], None] = lambda: None,
    ) -> None:
        self.mailbox, self.on_error = mailbox, on_error
        self.on_progress, self.on_idle = on_progress, on_idle
        self._guard = threading.Lock()
        self.thread: threading.Thread | None = None
        self._next: Job | None = None
        self.latest: Job | None = None
        mailbox.workers.append(self)

    @property
    def running(self) -> bool:
        """Whether a job is under way."""
        return self.thread is not None

    def start(
        self,
        work: Callable[[Job], T],
        done: Callable[[T], None] | None = None,
        keep: bool = False,
    ) -> None:
        """Queue a job and cancel the one before, whose results are dropped unless `keep`."""
        self.cancel() if keep else self.abandon()
        with self._guard:
            self._next = self.latest = Job(self, work, done)
            if self.thread is None:
                self.thread = threading.Thread(target=self._serve, name="nbrandparam", daemon=True)
                self.thread.start()

    def _serve(self) -> None:
        while True:
            with self._guard:
                job, self._next = self._next, None
                if job is None:
                    self.thread = None
                    return
            job.run()

    def cancel(self) -> None:
        """Ask the job to stop and deliver what it has."""
        if self.latest:
            self.latest.cancel.set()

    def abandon(self) -> None:
        """Stop the job and ignore whatever it still sends."""
        if self.latest:
            self.latest.abandoned = True
        self.cancel()
