"""A coordinator in this process, on an event loop in a thread of its own, with no HTTP."""

import asyncio
import contextlib
import dataclasses
import hashlib
import logging
import math
import os
import threading
import time
from collections.abc import Awaitable, Callable, Collection, Iterator
from concurrent.futures import Future, ThreadPoolExecutor
from pathlib import Path
from typing import Any, TypeVar

from gradfan._backends.keeping import (
    WORTH_KEEPING_SECONDS,
    how_to_go_on,
    how_to_keep,
    new_folder,
    remind_of_kept,
    say_picked_up,
)
from gradfan._backends.link import Submission
from gradfan._backends.waiting import Waiter
from gradfan._inputs.keywords import Location
from gradfan_core.errors import GradfanError, Unavailable
from gradfan_core.jobs import ClusterInfo, EvaluationPage, JobPage, JobStatus, ObjectiveInfo, State
from gradfan_service.config import Config, configure
from gradfan_service.coordinator import Coordinator
from gradfan_workers.definition import from_callable
from gradfan_workers.preflight import preflight

T = TypeVar("T")

_MOST_RESCUED = 1000

_log = logging.getLogger("gradfan")


def configure_local(
    path: Location | None, slots: int | None, ray_address: str | None, data_dir: Location | None
) -> Config:
    """The config's own `data_dir` is its server's: a local run must neither lock it nor run its jobs."""
    config = configure(path, slots=slots, ray_address=ray_address, data_dir=data_dir)
    if data_dir is not None:
        return config
    return dataclasses.replace(config, settings=config.settings.model_copy(update={"data_dir": None}))


class LocalLink:
    """The objectives that are `needed`, by default all, are imported first, so that a fault is told early.

    With `command_line`, advice names flags, and is left for the caller to print.
    """

    url: str | None = None

    def __init__(
        self,
        waiter: Waiter,
        config: Config,
        needed: Collection[str] | None = None,
        *,
        command_line: bool = False,
    ) -> None:
        self.waiter = waiter
        self._data_dir, self._command_line = config.settings.data_dir, command_line
        self._traces: dict[str, str] = {}
        """For each job, the file that marks its request in a folder that keeps its runs."""
        self._process = os.getpid()
        self._opened: Future[Coordinator] = _uncancellable()
        self._closed: Future[None] = _uncancellable()
        self._closing = False
        self._calls: set[asyncio.Task[Any]] = set()
        self._lock = threading.Lock()
        self._loop = asyncio.new_event_loop()
        self._loop.set_default_executor(_Threads(thread_name_prefix="gradfan"))
        self._life = self._loop.create_task(self._live(config, needed or config.objectives))
        _running.add(self)
        threading.Thread(target=self._run_loop, name="gradfan", daemon=True).start()

    def __str__(self) -> str:
        return "local"

    async def open(self) -> None:
        try:
            await self.waiter.result(self._opened)
        except BaseException:
            await self.close()
            raise

    async def close(self) -> None:
        await self.waiter.result(self.stop())

    def stop(self) -> Future[None]:
        """Begins to close, from any thread. The future ends when no process is left."""
        with self._lock:
            if self._process != os.getpid():
                self._closed = Future()
                self._closed.set_result(None)
            elif not self._closing:
                self._loop.call_soon_threadsafe(self._life.cancel)
            self._closing = True
        return self._closed

    async def submit(self, submission: Submission, wait: float = 0, within: float = math.inf) -> JobStatus:
        simulator = submission.simulator
        definition = None if simulator is None else from_callable(simulator.for_slot(), simulator.fields)
        request = f"{submission.kind} {submission.request.model_dump_json()}"
        trace = f"interrupted-{hashlib.sha256(request.encode()).hexdigest()[:32]}"
        if self._data_dir is not None:
            with contextlib.suppress(OSError):
                Path(self._data_dir, trace).unlink()
        elif within:
            remind_of_kept(trace, command_line=self._command_line)
        asked = time.time()
        status = await self._call(
            lambda coordinator: coordinator.submit(
                submission.request,
                idempotency_key=submission.key,
                definition=definition,
                adopt=True,
                pick_up=self._data_dir is not None,
            )
        )
        if self._data_dir is None and not status.has_ended:
            self._traces[status.id] = trace
        if self._data_dir is not None and status.created < asked and within and not status.has_ended:
            say_picked_up(status.progress.done, self._data_dir)
        return status

    async def job(self, id: str, wait: float = 0, within: float = 0) -> JobStatus:
        return await self._call(lambda coordinator: coordinator.job(id, wait))

    async def jobs(self, limit: int, cursor: int | None, state: State | None) -> JobPage:
        return await self._call(
            lambda coordinator: coordinator.jobs(limit=limit, cursor=cursor, state=state, results=False)
        )

    async def cancel(self, id: str) -> JobStatus:
        return await self._call(lambda coordinator: coordinator.cancel(id))

    async def resume(self, id: str) -> JobStatus:
        return await self._call(lambda coordinator: coordinator.resume(id))

    async def keep(self, status: JobStatus) -> str | None:
        if self._data_dir is not None:
            return how_to_go_on(status.progress.done, self._data_dir, command_line=self._command_line)
        advice = await self._call(lambda coordinator: self._rescue(coordinator, status))
        if advice and not self._command_line:  # The caller may catch the interruption, and its notes with it.
            _log.warning("%s", advice)
        return advice or how_to_keep(status.progress.done, command_line=self._command_line)

    async def _rescue(self, coordinator: Coordinator, status: JobStatus) -> str | None:
        """Copies a cancelled job out of the temporary store, if its runs are worth it."""
        try:
            if await coordinator.run_seconds(status.id) <= WORTH_KEEPING_SECONDS:
                return None
            folder = new_folder()
            await coordinator.keep(status.id, folder)
            if trace := self._traces.pop(status.id, None):
                (folder / trace).touch()
        except (GradfanError, OSError) as error:
            return f"The finished runs could not be kept: {error}"
        return how_to_go_on(status.progress.done, folder, command_line=self._command_line)

    async def _rescue_unfinished(self, coordinator: Coordinator) -> None:
        """Before the temporary store is removed, as when Ctrl-C ends a script that waits for a job."""
        with contextlib.suppress(GradfanError):
            for job in (await coordinator.jobs(limit=_MOST_RESCUED, state="running", results=False)).jobs:
                status = await coordinator.cancel(job.id)
                if status.state == "cancelled" and (advice := await self._rescue(coordinator, status)):
                    _log.warning("The %s of %s was stopped. %s", status.kind, status.objective, advice)

    async def delete(self, id: str) -> None:
        await self._call(lambda coordinator: coordinator.delete(id))

    async def evaluations(
        self, id: str, cursor: int | None, axis: int | None, failed: bool | None, points: bool
    ) -> EvaluationPage:
        return await self._call(
            lambda coordinator: coordinator.evaluations(
                id, cursor=cursor, axis=axis, failed=failed, points=points
            )
        )

    async def objectives(self) -> list[ObjectiveInfo]:
        return await self._call(lambda coordinator: _ready(coordinator.objectives()))

    async def cluster(self) -> ClusterInfo:
        return await self._call(lambda coordinator: _ready(coordinator.cluster()))

    async def _call(self, method: Callable[[Coordinator], Awaitable[T]]) -> T:
        if self._process != os.getpid():
            raise Unavailable("a local client cannot be used in a forked process: open another there")
        coordinator = await self.waiter.result(self._opened)
        with self._lock:
            if self._closing:
                raise Unavailable("this client is closed")
            answer = asyncio.run_coroutine_threadsafe(self._until_closed(method, coordinator), self._loop)
        return await self.waiter.result(answer)

    async def _until_closed(
        self, method: Callable[[Coordinator], Awaitable[T]], coordinator: Coordinator
    ) -> T:
        """Another thread may close the client under a waiting call, which must then end with a reason."""
        task = asyncio.current_task()
        assert task is not None
        self._calls.add(task)
        # Its caller may have been interrupted, and asyncio would then report the error as overlooked.
        task.add_done_callback(lambda ended: ended.cancelled() or ended.exception())
        try:
            return await method(coordinator)
        except asyncio.CancelledError:
            if self._closing:
                raise Unavailable("this client was closed") from None
            raise
        finally:
            self._calls.remove(task)

    async def _live(self, config: Config, needed: Collection[str]) -> None:
        await asyncio.to_thread(preflight, [config.objectives[name] for name in needed])
        async with Coordinator(config.objectives, config.settings, config.limits) as coordinator:
            # A server waits for its cluster for ever. Someone at a prompt would rather be told.
            if (reason := coordinator.cluster().reason) is not None:
                raise Unavailable(reason)
            self._opened.set_result(coordinator)
            try:
                await asyncio.Event().wait()
            finally:
                for call in self._calls:
                    call.cancel()
                await asyncio.gather(*self._calls, return_exceptions=True)
                if self._data_dir is None:
                    await self._rescue_unfinished(coordinator)

    def _run_loop(self) -> None:
        fault: Exception | None = None
        try:
            with _closing(self._loop), contextlib.suppress(asyncio.CancelledError):
                try:
                    self._loop.run_until_complete(self._life)
                finally:
                    with self._lock:
                        self._closing = True
        except Exception as error:
            fault = error
        _running.discard(self)
        if not self._opened.done():
            self._opened.set_exception(fault or Unavailable("this client is closed"))
        elif fault is not None:
            return self._closed.set_exception(fault)
        return self._closed.set_result(None)


class _Threads(ThreadPoolExecutor):
    """Python 3.12.0 to 3.12.2 start no thread once the script has ended, which is when a client may close."""

    def _adjust_thread_count(self) -> None:
        try:
            super()._adjust_thread_count()
        except RuntimeError:
            if not self._threads:  # Otherwise the work is queued for one that is there.
                raise


@contextlib.contextmanager
def _closing(loop: asyncio.AbstractEventLoop) -> Iterator[None]:
    """As `asyncio.Runner`, which would start a thread to wait for the executor."""
    asyncio.set_event_loop(loop)
    try:
        yield
    finally:
        tasks = asyncio.all_tasks(loop)
        for task in tasks:
            task.cancel()
        loop.run_until_complete(asyncio.gather(*tasks, return_exceptions=True))
        loop.run_until_complete(loop.shutdown_asyncgens())
        loop.close()


async def _ready(value: T) -> T:
    return value


def _uncancellable() -> Future[Any]:
    """A future that one interrupted waiter does not spoil for the next."""
    future: Future[Any] = Future()
    future.set_running_or_notify_cancel()
    return future


def _close_all() -> None:
    for closed in [link.stop() for link in list(_running)]:
        closed.result()


_running: set[LocalLink] = set()
# `atexit` is too late: by then thread pools, which the coordinator needs to close, refuse work.
threading._register_atexit(_close_all)  # type: ignore[attr-defined]
