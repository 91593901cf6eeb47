"""Handles on a job that has been submitted."""

import math
import time
from typing import Any, Generic, TypeVar

from gradfan._errors import JobCancelled, JobTimeout, failure
from gradfan._link import Link
from gradfan._progress import Display
from gradfan._results import decode
from gradfan._waiting import blocking, finish
from gradfan_core.errors import Unavailable
from gradfan_core.jobs import Evaluation, JobStatus

R = TypeVar("R")

_WATCHED_POLL_SECONDS = 0.5
_POLL_SECONDS = 10.0
_LEAST_POLL_SECONDS = 0.2
_RETRY_GAP_SECONDS = 2.0  # Retries stop when the next would be too late, which is this much early at most.


def poll_seconds(display: Display) -> float:
    """How long one request waits for the job to end. It returns at once when the job does."""
    return _WATCHED_POLL_SECONDS if display.visible else _POLL_SECONDS


async def follow(link: Link, status: JobStatus, display: Display, timeout: float = math.inf) -> Any:
    """The job's result, once it has ended."""
    deadline = time.monotonic() + timeout
    while not status.has_ended:
        display.show_job(status)
        asked = time.monotonic()
        left = max(0.0, deadline - asked)
        wait = min(poll_seconds(display), left)
        try:
            status = await link.job(status.id, wait, within=left)
        except Unavailable as error:
            if deadline - time.monotonic() < _RETRY_GAP_SECONDS:
                raise JobTimeout(f"no news of job {status.id} within {timeout:g} s: {error}") from None
            error.add_note(f"Job {status.id} was not cancelled: client.job({status.id!r}) finds it again.")
            raise
        if status.has_ended:
            break
        if time.monotonic() >= deadline:
            done = f"{status.progress.done} of {status.progress.total} evaluations are done"
            raise JobTimeout(f"job {status.id} is still {status.state} after {timeout:g} s: {done}")
        # A coordinator that is shutting down answers at once, and must not be asked in a tight loop.
        await link.waiter.sleep(max(0.0, asked + min(wait, _LEAST_POLL_SECONDS) - time.monotonic()))
    return _outcome(status)


def _outcome(status: JobStatus) -> Any:
    result = None if status.result is None else decode(status.kind, status.result)
    if status.state == "cancelled":
        cancelled = JobCancelled(f"job {status.id} was cancelled")
        cancelled.result = result
        raise cancelled
    if status.error is not None:
        raise failure(status.error.code, status.error.message)
    return result


class AsyncJob(Generic[R]):
    """A job of an `AsyncClient`. It runs whether or not anyone waits for it."""

    def __init__(self, link: Link, status: JobStatus) -> None:
        self.id = status.id
        self._link = link
        self._submitted = status

    def __repr__(self) -> str:
        return f"<{self._submitted.kind} job {self.id} of {self._submitted.objective!r}>"

    async def status(self) -> JobStatus:
        """Its `state`, `progress`, `result` (as JSON) and `error`, now."""
        return await self._link.job(self.id)

    async def result(self, timeout: float | None = None, *, progress: bool | None = None) -> R:
        """Wait for the answer. A timeout (`JobTimeout`) or an interruption leaves the job running."""
        with Display(progress) as display:
            result: R = await follow(
                self._link, self._submitted, display, math.inf if timeout is None else timeout
            )
        return result

    async def cancel(self) -> JobStatus:
        """Stop the job and its running evaluations. A job that has ended is left as it is."""
        return await self._link.cancel(self.id)

    async def delete(self) -> None:
        """Remove a job that has ended, and its evaluations."""
        await self._link.delete(self.id)

    async def evaluations(
        self, *, axis: int | None = None, failed: bool | None = None, points: bool = True
    ) -> list[Evaluation]:
        """The runs so far, in the order that they ended. `points=False` leaves out each run's full x."""
        runs: list[Evaluation] = []
        cursor = None
        while True:
            page = await self._link.evaluations(self.id, cursor, axis, failed, points)
            runs += page.evaluations
            if (cursor := page.next) is None:
                return runs


class Job(Generic[R]):
    """A job of a `Client`. It runs whether or not anyone waits for it."""

    def __init__(self, inner: AsyncJob[R]) -> None:
        self.id = inner.id
        self._inner = inner

    def __repr__(self) -> str:
        return repr(self._inner)

    def result(self, timeout: float | None = None, *, progress: bool | None = None) -> R:
        """Wait for the answer. A timeout (`JobTimeout`) or Ctrl-C leaves the job running."""
        return finish(self._inner.result(timeout, progress=progress))

    status = blocking(AsyncJob.status)
    cancel = blocking(AsyncJob.cancel)
    delete = blocking(AsyncJob.delete)
    evaluations = blocking(AsyncJob.evaluations)
