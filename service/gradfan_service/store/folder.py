"""A data folder held by one coordinator: its lock, its writer and its readers."""

import asyncio
import logging
import queue
import sqlite3
import tempfile
from collections.abc import AsyncIterator, Callable, Sequence
from concurrent.futures import ThreadPoolExecutor
from contextlib import ExitStack, asynccontextmanager, closing
from pathlib import Path
from typing import TypeVar

import filelock

from gradfan_core.errors import StoreError
from gradfan_service.store import job_table, schema
from gradfan_service.store.reserve import remove_reserve
from gradfan_service.store.writer import Writer

T = TypeVar("T")

FILE = "gradfan.db"
READERS = 2
log = logging.getLogger("gradfan")


class Store:
    """Runs the functions of `job_table` and `evaluation_table` away from the event loop."""

    def __init__(self, path: Path, writer: Writer, cleanup: ExitStack) -> None:
        self._path = path
        self.write = writer.write
        self._connections: queue.SimpleQueue[sqlite3.Connection] = queue.SimpleQueue()
        for _ in range(READERS):
            self._connections.put(cleanup.enter_context(closing(schema.connect(path, read_only=True))))
        self._readers = cleanup.enter_context(ThreadPoolExecutor(READERS, "gradfan-reader"))

    async def read(self, query: Callable[[sqlite3.Connection], T]) -> T:
        return await asyncio.get_running_loop().run_in_executor(self._readers, self.read_blocking, query)

    def read_blocking(self, query: Callable[[sqlite3.Connection], T]) -> T:
        database = self._connections.get()
        try:
            with database:
                database.execute("BEGIN")  # One snapshot, even if a job is deleted meanwhile.
                return query(database)
        except sqlite3.Error as error:
            raise schema.explain(self._path, error) from None
        finally:
            self._connections.put(database)


@asynccontextmanager
async def open_store(
    folder: Path | None, on_problem: Callable[[StoreError | None], None]
) -> AsyncIterator[Store]:
    """With no folder, the store is temporary."""
    with ExitStack() as held:
        folder = folder or Path(held.enter_context(tempfile.TemporaryDirectory(prefix="gradfan-store-")))
        held.callback(_lock(folder).release)
        path = folder / FILE
        remove_reserve(path)
        held.callback(remove_reserve, path)
        writer = Writer(await asyncio.to_thread(schema.open_for_writing, path), path, on_problem)
        try:
            # The writer closes last, which folds the log into the file.
            with ExitStack() as readers:
                yield Store(path, writer, readers)
        finally:
            if unsaved := await writer.close():
                log.error("%d changes could not be written to %s; those runs will be repeated", unsaved, path)


def copy_job(source: sqlite3.Connection, id: str, folder: Path) -> None:
    """Into the store in `folder`, where it replaces an earlier copy."""
    number, _ = job_table.number_and_fingerprint(source, id)
    with ExitStack() as held:
        held.callback(_lock(folder).release)
        target = held.enter_context(closing(schema.open_for_writing(folder / FILE)))
        try:
            with target:
                target.execute("BEGIN IMMEDIATE")
                target.execute("DELETE FROM jobs WHERE id = ?", (id,))
                (job,) = source.execute("SELECT * FROM jobs WHERE number = ?", (number,))
                copy = _copy_row(target, "jobs", None, job)
                for table in schema.PARTS_OF_A_JOB:
                    for row in source.execute(f"SELECT * FROM {table} WHERE job = ?", (number,)):
                        _copy_row(target, table, copy, row)
        except sqlite3.Error as error:
            raise schema.explain(folder / FILE, error) from None


def _copy_row(target: sqlite3.Connection, table: str, job: int | None, row: Sequence[object]) -> int | None:
    """The job's number is each table's first column. With None, SQLite chooses it."""
    marks = ", ".join("?" * len(row))
    return target.execute(f"INSERT INTO {table} VALUES ({marks})", (job, *row[1:])).lastrowid


def _lock(folder: Path) -> filelock.FileLock:
    """The system frees the lock when its holder dies, so a crash leaves nothing to clean up."""
    try:
        folder.mkdir(mode=0o700, parents=True, exist_ok=True)
        lock = filelock.FileLock(folder / "lock", thread_local=False)
        lock.acquire(timeout=1)
    except filelock.Timeout:
        raise StoreError(
            f"the data folder {folder} is in use by another coordinator. Stop it, or choose another folder."
        ) from None
    except OSError as error:
        raise StoreError(f"the data folder {folder} cannot be used: {error.strerror}") from None
    return lock
