"""Spreads evaluations over a Dask cluster.

Only evaluations travel. Every search and chain is still steered here, in the same order as on this
machine's cores, so a cluster changes no result and a lost worker loses nothing.
"""

from __future__ import annotations

import contextlib
import contextvars
import pickle
import uuid
import weakref
from collections.abc import Callable, Iterator, Sequence
from typing import TYPE_CHECKING, TypeVar

import jax
import numpy as np

from nbrandparam._errors import InputError, shown

if TYPE_CHECKING:
    import distributed

S = TypeVar("S")
T = TypeVar("T")
R = TypeVar("R")


def _call(function: Callable[[S, T], R], shared: S, packed: bytes) -> R:
    return jax.tree.map(np.asarray, function(shared, pickle.loads(packed)))


class Cluster:
    """A client, with what has been sent to its workers."""

    def __init__(self, client: distributed.Client) -> None:
        self._client = client
        self._sent: dict[int, distributed.Future] = {}

    def _place(self, shared: object) -> distributed.Future:
        import cloudpickle  # It comes with Dask, and can send a user's functions.

        # Unlike scattered data, a task's result is made again if its worker is lost.
        if id(shared) not in self._sent:
            key = f"nbrandparam-{uuid.uuid4().hex}"
            future = self._client.submit(pickle.loads, cloudpickle.dumps(shared), key=key)
            self._sent[id(shared)] = future
            weakref.finalize(shared, self._sent.pop, id(shared))  # Nodes come and go.
        return self._sent[id(shared)]

    def map(self, function: Callable[[S, T], R], calls: Sequence[tuple[S, T]]) -> list[R]:
        """Return `function(shared, item)` for each pair. What is shared is sent only once."""
        import distributed

        workers = list(self._client.nthreads()) or [None]
        futures = [
            self._client.submit(
                _call,
                function,
                self._place(shared),
                pickle.dumps(jax.tree.map(np.asarray, item)),
                pure=False,
                # Dask would otherwise keep short rounds on the one worker that has the data.
                workers=workers[i % len(workers)],
                allow_other_workers=workers[0] is not None,
            )
            for i, (shared, item) in enumerate(calls)
        ]
        try:
            return self._client.gather(futures)
        except distributed.KilledWorker as error:
            raise InputError(
                "Every worker that tried this problem died. Give the workers more memory."
            ) from error


_current: contextvars.ContextVar[Cluster | None] = contextvars.ContextVar("cluster", default=None)


def current_cluster() -> Cluster | None:
    """Return the cluster of the call that is running, if it was given one."""
    return _current.get()


@contextlib.contextmanager
def using(client: distributed.Client | None) -> Iterator[None]:
    """Let all lanes and chains within a block use a client."""
    if client is not None and not all(hasattr(client, name) for name in ("submit", "nthreads")):
        raise InputError(f"client must be a dask.distributed.Client, but is {shown(client)}.")
    token = _current.set(None if client is None else Cluster(client))
    try:
        yield
    finally:
        _current.reset(token)
