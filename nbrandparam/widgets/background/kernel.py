"""What the widgets need of the kernel."""

from __future__ import annotations

import contextlib
from typing import Any

from IPython.core.getipython import get_ipython

QUEUE = 100_000


def lengthen_queue() -> None:
    """Let the kernel's output wait for a busy server.

    ZeroMQ drops what exceeds 1,000 waiting messages, and a Workbench opens with twice that.
    """
    shell: Any = get_ipython()
    with contextlib.suppress(AttributeError):  # There is no kernel, or one without ZeroMQ.
        thread = shell.kernel.iopub_thread
        socket = thread.socket
        # A socket may only be touched by the thread that sends on it.
        thread.schedule(lambda: setattr(socket, "sndhwm", QUEUE))
