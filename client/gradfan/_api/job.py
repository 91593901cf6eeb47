"""Handles on a job that has been submitted."""

import math
import time
from typing import Any, Generic, TypeVar

from gradfan._backends.link import Link
from gradfan._backends.waiting import blocking, finish
from gradfan._display.progress import Display
from gradfan._errors import JobCancelled, JobTimeout, failure
from gradfan._inputs.layout import Layout
from gradfan._results import GradientResult, decode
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


async def follow(
    link: Link, status: JobStatus, layout: Layout | None, display: Display, timeout: float = math.inf
) -> Any:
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
    return _outcome(link, status, layout)


def _outcome(link: Link, status: JobStatus, layout: Layout | None) -> Any:
    result = None if status.result is None else decode(status.kind, status.result, layout)
    if isinstance(result, GradientResult):
        vars(result)["_origin"] = link.url, status.id  # For `previous`.
    if status.state == "cancelled":
        cancelled = JobCancelled(f"job {status.id} was cancelled")
        cancelled.result = result
        raise cancelled
    if status.error is not None:
        raise failure(status.error.code, status.error.message)
    return result


class AsyncJob(Generic[R]):
    """A job of an `AsyncClient`. It runs whether or not anyone waits for it.

    Attributes:
        id: Finds the job again, from any process.
    """

    def __init__(self, link: Link, status: JobStatus, layout: Layout | None = None) -> None:
        self.id = status.id
        self._link, self._layout = link, layout
        self._submitted = status

    def __repr__(self) -> str:
        return f"<{self._submitted.kind} job {self.id} of {self._submitted.objective!r}>"

    async def status(self) -> JobStatus:
        """The job as it is now: its `state`, `progress`, `result` (as JSON), `error` and `waiting`.

        Examples:
            >>> status = await job.status()
            >>> left = status.progress.total - status.progress.done
        """
        return (await self._link.job(self.id)).with_plain_result()

    async def result(self, timeout: float | None = None, *, progress: bool | None = None) -> R:
        """Wait for the answer. A timeout or an interruption ends only the wait, and the job runs on.

        Args:
            timeout: The most seconds to wait. Default: no limit.
            progress: Whether to draw a progress bar. Default: on a terminal and in a notebook.

        Raises:
            JobFailed: The job has no answer.
            JobCancelled: The job was cancelled.
            JobTimeout: The time was up first.

        Examples:
            >>> result = await job.result(timeout=600)
        """
        status = self._submitted
        if status.state in ("cancelled", "failed"):  # It may have been resumed since.
            status = await self._link.job(self.id)
        with Display(progress) as display:
            limit = math.inf if timeout is None else timeout
            result: R = await follow(self._link, status, self._layout, display, limit)
        return result

    async def cancel(self) -> JobStatus:
        """Stop the job and its running evaluations. Finished runs are kept, and an ended job is left alone.

        Examples:
            >>> status = await job.cancel()
        """
        return (await self._link.cancel(self.id)).with_plain_result()

    async def resume(self) -> JobStatus:
        """Go on with a job that was cancelled or has failed, running only what is missing.

        A failed job's last failed runs are tried again. Any other job is left as it is.

        Examples:
            >>> status = await job.resume()
            >>> result = await job.result()
        """
        return (await self._link.resume(self.id)).with_plain_result()

    async def delete(self) -> None:
        """Remove a job and its evaluations.

        Raises:
            Conflict: The job has not ended.

        Examples:
            >>> await job.delete()
        """
        await self._link.delete(self.id)

    async def evaluations(
        self, *, axis: int | None = None, failed: bool | None = None, points: bool = True
    ) -> list[Evaluation]:
        """The runs so far, in the order that they ended, each with its `x`, `value`, `seconds` and `error`.

        Args:
            axis: Only the runs that moved this coordinate alone. Default: all.
            failed: Only those that failed, or only those that did not. Default: both.
            points: Whether each has its `x` in full. False saves memory at large n. Default: True.

        Examples:
            >>> reasons = [run.error for run in await job.evaluations(failed=True)]
        """
        runs: list[Evaluation] = []
        cursor = None
        while True:
            page = await self._link.evaluations(self.id, cursor, axis, failed, points)
            runs += page.evaluations
            if (cursor := page.next) is None:
                return runs


class Job(Generic[R]):
    """A job of a `Client`. It runs whether or not anyone waits for it.

    Attributes:
        id: Finds the job again, from any process.
    """

    def __init__(self, inner: AsyncJob[R]) -> None:
        self.id = inner.id
        self._inner = inner

    def __repr__(self) -> str:
        return repr(self._inner)

    def result(self, timeout: float | None = None, *, progress: bool | None = None) -> R:
        return finish(self._inner.result(timeout, progress=progress))

    result.__doc__ = blocking(AsyncJob.result).__doc__  # Written out, so that type checkers know its `R`.
    status = blocking(AsyncJob.status)
    cancel = blocking(AsyncJob.cancel)
    resume = blocking(AsyncJob.resume)
    delete = blocking(AsyncJob.delete)
    evaluations = blocking(AsyncJob.evaluations)
