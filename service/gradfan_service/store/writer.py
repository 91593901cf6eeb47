"""The one thread that writes. Changes that arrive together share a commit."""

import asyncio
import contextlib
import queue
import sqlite3
import threading
import time
from collections.abc import Callable
from pathlib import Path
from typing import Any, NamedTuple, TypeVar

from gradfan_core.errors import StoreError
from gradfan_service.store.schema import explain

T = TypeVar("T")

PULSE_SECONDS = 1.0
"""How soon a commit is forced to the disk, and how often a failed one is tried again."""


class _Change(NamedTuple):
    apply: Callable[[sqlite3.Connection], Any]
    insist: bool
    done: asyncio.Future[Any]


class Writer:
    """`on_problem` is called on the event loop when writing starts to fail, and with None when it mends."""

    def __init__(
        self, database: sqlite3.Connection, path: Path, on_problem: Callable[[StoreError | None], None]
    ) -> None:
        self._database, self._path, self._on_problem = database, path, on_problem
        self._loop = asyncio.get_running_loop()
        self._inbox: queue.SimpleQueue[_Change | None] = queue.SimpleQueue()
        self._held: list[_Change] = []
        self._thread = threading.Thread(target=self._work, name="gradfan-store", daemon=True)
        self._thread.start()

    def write(self, apply: Callable[[sqlite3.Connection], T], *, insist: bool) -> asyncio.Future[T]:
        """Ends when the change is committed.

        If the disk refuses it, the future raises `StoreError`. With `insist` the change is instead held in
        memory, in order, until the disk takes it.
        """
        change = _Change(apply, insist, self._loop.create_future())
        self._inbox.put(change)
        return change.done

    async def close(self) -> int:
        """Returns how many changes never reached the disk."""
        self._inbox.put(None)
        await asyncio.to_thread(self._thread.join)
        return len(self._held)

    def _work(self) -> None:
        pulse: float | None = None
        closing = False
        while not closing:
            arrived = self._receive(pulse)
            closing = None in arrived
            if changes := [change for change in arrived if change is not None]:
                self._take(changes)
                pulse = pulse or time.monotonic() + PULSE_SECONDS
            if closing or (pulse is not None and time.monotonic() >= pulse):
                self._sync_and_retry()
                pulse = time.monotonic() + PULSE_SECONDS if self._held else None
        self._database.close()

    def _receive(self, until: float | None) -> list[_Change | None]:
        arrived = []
        with contextlib.suppress(queue.Empty):
            arrived.append(self._inbox.get(timeout=until and max(until - time.monotonic(), 0)))
            while True:
                arrived.append(self._inbox.get_nowait())
        return arrived

    def _take(self, changes: list[_Change]) -> None:
        if not self._held and self._commit(changes) is None:
            return
        # One at a time: a small change, such as the deletion that makes room, may still fit.
        for change in changes:
            if change.insist and self._held:
                self._held.append(change)
            elif (error := self._commit([change])) is None:
                continue
            elif change.insist and isinstance(error, StoreError):
                self._held.append(change)
                self._loop.call_soon_threadsafe(self._on_problem, error)
            else:
                self._loop.call_soon_threadsafe(_fail, change.done, error)

    def _sync_and_retry(self) -> None:
        with contextlib.suppress(sqlite3.Error):  # The log keeps the data, and the next commit reports it.
            self._database.execute("PRAGMA wal_checkpoint(PASSIVE)")
        if not self._held:
            return
        while self._held:
            error = self._commit(self._held[:1])
            if isinstance(error, StoreError):
                return
            change = self._held.pop(0)
            if error is not None:
                self._loop.call_soon_threadsafe(_fail, change.done, error)
        self._loop.call_soon_threadsafe(self._on_problem, None)

    def _commit(self, changes: list[_Change]) -> Exception | None:
        try:
            with self._database:
                self._database.execute("BEGIN IMMEDIATE")
                results = [change.apply(self._database) for change in changes]
        except (sqlite3.IntegrityError, sqlite3.ProgrammingError, sqlite3.DataError) as error:
            return error  # Trying again cannot help, and would hold up every other job.
        except sqlite3.DatabaseError as error:
            return explain(self._path, error)
        except Exception as error:
            return error
        self._loop.call_soon_threadsafe(_finish, changes, results)
        return None


def _finish(changes: list[_Change], results: list[Any]) -> None:
    for change, result in zip(changes, results, strict=True):
        if not change.done.cancelled():
            change.done.set_result(result)


def _fail(done: asyncio.Future[Any], error: Exception) -> None:
    if not done.cancelled():
        done.set_exception(error)
