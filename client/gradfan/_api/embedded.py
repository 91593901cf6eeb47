"""The local client behind `gradfan.gradient`, `minimize` and `fit`, which lasts as long as the process."""

import contextlib
import os
import threading
from collections.abc import Iterator
from dataclasses import dataclass

from gradfan._api.client import Client
from gradfan_workers.cluster.cpus import usable_cpus


@dataclass
class _Shared:
    client: Client
    slots: int
    borrowers: int = 0


_lock = threading.Lock()
_current: _Shared | None = None


@contextlib.contextmanager
def borrow_client(slots: int) -> Iterator[tuple[Client, bool]]:
    """A client with at least that many slots, and whether it has more.

    Ray's size is fixed when it starts, so a call that wants more slots than any before starts it anew.
    """
    global _current
    with _lock:
        if _current is None or _current.slots < slots:
            outgrown, _current = _current, None
            if outgrown is not None and outgrown.borrowers == 0:
                outgrown.client.close()
            size = max(slots, usable_cpus())
            _current = _Shared(Client.local(slots=size), size)
        shared = _current
        shared.borrowers += 1
    try:
        yield shared.client, shared.slots > slots
        with _lock:
            if shared.borrowers == 1:
                _delete_ended_jobs(shared.client)
    finally:
        with _lock:
            shared.borrowers -= 1
            if shared is not _current and shared.borrowers == 0:
                shared.client.close()


def _delete_ended_jobs(client: Client) -> None:
    """No caller can reach them again, and an optimiser's loop would fill the temporary folder."""
    for job in client.jobs():
        if job.has_ended:
            client.job(job.id).delete()


def _forget() -> None:
    """A forked child has none of its parent's threads, so it needs a client of its own."""
    global _current, _lock
    _current, _lock = None, threading.Lock()


if hasattr(os, "register_at_fork"):  # Windows does not fork.
    os.register_at_fork(after_in_child=_forget)
