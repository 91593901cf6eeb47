"""The one thread that writes. Changes that arrive together share a commit."""

import asyncio
import contextlib
import os
import queue
import sqlite3
import threading
import time
from collections.abc import Callable
from pathlib import Path
from typing import Any, NamedTuple, TypeVar

from gradfan_core.errors import StoreError
from gradfan_service.store.reserve import Reserve
from gradfan_service.store.schema import explain

T = TypeVar("T")

PULSE_SECONDS = 1.0
"""How soon a commit is forced to the disk, and how often a failed one is tried again."""


class _Change(NamedTuple):
    apply: Callable[[sqlite3.Connection], Any]
    insist: bool
    makes_room: bool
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
        self._reserve = Reserve(database, path)
        self._thread = threading.Thread(target=self._work, name="gradfan-store", daemon=True)
        self._thread.start()

    def write(
        self, apply: Callable[[sqlite3.Connection], T], *, insist: bool, makes_room: bool = False
    ) -> asyncio.Future[T]:
        """Ends when the change is committed.

        If the disk refuses it, the future raises `StoreError`. With `insist` the change is instead held in
        memory, in order, until the disk takes it. One that `makes_room` may use the reserve.
        """
        change = _Change(apply, insist, makes_room, self._loop.create_future())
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
                self._retry()
                self._sync()
                self._reserve.restore()
                is_settled = self._checkpoint() and not self._held
                pulse = None if is_settled else time.monotonic() + PULSE_SECONDS
        self._reserve.release()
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
            elif (error := self._commit_alone(change)) is None:
                continue
            elif change.insist and isinstance(error, StoreError):
                self._held.append(change)
                self._loop.call_soon_threadsafe(self._on_problem, error)
            else:
                self._loop.call_soon_threadsafe(_fail, change.done, error)

    def _commit_alone(self, change: _Change) -> Exception | None:
        """First frees the log for reuse, which is all that a nearly full disk may need."""
        if change.makes_room:
            self._reserve.release()
        self._checkpoint()
        if not change.makes_room:
            self._reserve.restore()
        return self._commit([change])

    def _sync(self) -> None:
        """A checkpoint syncs the log too, but not while a reader keeps it from doing anything.

        SQLite holds no lock on this file, so closing it releases none.
        """
        with contextlib.suppress(OSError), Path(f"{self._path}-wal").open("rb") as log:
            os.fsync(log.fileno())

    def _checkpoint(self) -> bool:
        """Whether all of the log is now in the store's file. If not, the log keeps it."""
        try:
            busy, pages, moved = self._database.execute("PRAGMA wal_checkpoint(PASSIVE)").fetchone()
        except sqlite3.Error:
            return False
        return not busy and moved == pages

    def _retry(self) -> None:
        if not self._held:
            return
        while self._held:
            error = self._commit_alone(self._held[0])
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
