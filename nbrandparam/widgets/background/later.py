"""Puts off a chore until the changes that call for it have paused."""

from __future__ import annotations

import logging
import threading
from collections.abc import Callable


class Later:
    """Runs a chore on a thread of its own, `pause` seconds after it was last asked for."""

    def __init__(self, chore: Callable[[], None], pause: float) -> None:
        self._chore, self._pause = chore, pause
        self._timer: threading.Timer | None = None
        self._wanted, self._running = False, threading.Lock()

    def ask(self, *_: object) -> None:
        """Start the wait again."""
        self.drop()
        self._wanted, self._timer = True, threading.Timer(self._pause, self.now)
        self._timer.daemon = True
        self._timer.start()

    def drop(self) -> None:
        """Forget a chore that has not begun."""
        self._wanted = False
        if self._timer:
            self._timer.cancel()

    def now(self) -> None:
        """Do the chore if it is waiting, and return once it is done."""
        with self._running:
            wanted, self._wanted = self._wanted, False
            try:
                if wanted:
                    self._chore()
            except Exception as error:  # No chore is worth interrupting the user for.
                logging.getLogger("nbrandparam").debug("A chore failed", exc_info=error)
