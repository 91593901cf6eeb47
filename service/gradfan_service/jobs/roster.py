"""The jobs that have not ended: starts them, resumes them, and records how they end."""

import asyncio
import json
import logging
from collections.abc import Callable, Coroutine
from functools import partial
from typing import Any

from gradfan_core.errors import ConfigError, GradfanError, StoreError
from gradfan_core.jobs import JobError, JobStatus, State
from gradfan_core.kinds import REQUESTS
from gradfan_core.plan import Plan, Result
from gradfan_service.jobs import admission
from gradfan_service.jobs.driver import Driver
from gradfan_service.jobs.job import Job
from gradfan_service.jobs.services import Services
from gradfan_service.store import job_table
from gradfan_service.store.job_table import Submission
from gradfan_workers.definition import Definition, thaw

log = logging.getLogger("gradfan")


class Roster:
    def __init__(self, services: Services) -> None:
        self._services = services
        self._driver = Driver(services)
        self.jobs: dict[str, Job] = {}
        self._adoptable: dict[tuple[str, str], str] = {}

    def start(self, number: int, status: JobStatus, definition: Definition, plan: Plan[Result]) -> None:
        job = Job(number, status, definition.fingerprint, definition)
        log.info("accepted the %s of %s", status.kind, status.objective, extra={"job": job.id})
        self._launch(job, partial(self._driver.run, job, definition, plan, resumed=False))

    def resume(self, number: int, status: JobStatus, submission: Submission) -> None:
        job = Job(number, status, submission.fingerprint)
        self._adoptable[submission.digest, submission.fingerprint] = job.id
        log.info("resuming the %s of %s", status.kind, status.objective, extra={"job": job.id})

        def prepare() -> tuple[Definition, Plan[Result]]:
            frozen = submission.callable
            definition = thaw(frozen) if frozen else self._services.catalogue.current(status.objective)
            request = REQUESTS[status.kind].parse(json.loads(submission.request))
            return definition, admission.plan_within(self._services.limits, request, definition)

        async def go_on() -> dict[str, Any]:
            try:
                definition, plan = await self._services.threads.run(prepare)
            except GradfanError as error:
                # A slip in the config must not cost the evaluations that the job already has.
                raise ConfigError(str(error)) from None
            if definition.fingerprint != job.fingerprint:
                job.result = None
            job.definition, job.fingerprint = definition, definition.fingerprint
            return await self._driver.run(job, definition, plan, resumed=True)

        self._launch(job, go_on)

    def adopt(self, submission: Submission) -> str | None:
        """The id of a resumed job with the same request and objective. Each is given out once."""
        return self._adoptable.pop((submission.digest, submission.fingerprint), None)

    def cancel(self, job: Job) -> None:
        if not job.closing and job.task is not None:
            job.closing = True
            job.task.cancel()
            # Only once the task has ended can no further evaluation of the job be recorded.
            job.task.add_done_callback(lambda _: self._end(job, "cancelled"))

    async def suspend(self) -> None:
        """Stops every job without ending it, so that the next coordinator resumes it."""
        tasks = [job.task for job in self.jobs.values() if job.task is not None]
        for task in tasks:
            task.cancel()
        await asyncio.gather(*tasks, return_exceptions=True)

    def _launch(self, job: Job, run: Callable[[], Coroutine[None, None, dict[str, Any]]]) -> None:
        self.jobs[job.id] = job
        job.task = asyncio.create_task(self._see_through(job, run))

    async def _see_through(self, job: Job, run: Callable[[], Coroutine[None, None, dict[str, Any]]]) -> None:
        try:
            job.result = await run()
        except (ConfigError, StoreError) as error:
            job.held = f"restart the coordinator once this is mended, or cancel the job: {error}"
            log.error("%s", job.held, extra={"job": job.id})
        except GradfanError as error:
            self._end(job, "failed", JobError(code=error.code, message=_encodable(str(error))))
        except Exception as error:
            log.exception("the job met a fault in gradfan", extra={"job": job.id})
            self._end(job, "failed", JobError(code="internal_error", message=_encodable(repr(error))))
        else:
            self._end(job, "succeeded")

    def _end(self, job: Job, state: State, error: JobError | None = None) -> None:
        job.closing = True
        if state == "succeeded":
            self._record_end(job, state, error)
        else:
            # Evaluations may be on their way to the store, and the last progress is to count them.
            written = self._services.store.write(lambda _: None, insist=True)
            written.add_done_callback(lambda _: self._record_end(job, state, error))

    def _record_end(self, job: Job, state: State, error: JobError | None) -> None:
        status = job.last_status(state, error)

        def saved(written: asyncio.Future[None]) -> None:
            if fault := written.exception():
                log.error("the end of the job could not be stored: %r", fault, extra={"job": job.id})
            job.stored = status
            del self.jobs[job.id]
            job.wake.set()
            self._services.metrics.jobs.labels(status.kind, state).inc()
            reason = f": {error.message.splitlines()[0]}" if error else ""
            log.info("%s after %d evaluations%s", state, job.done, reason, extra={"job": job.id})

        change = partial(job_table.update, status=status, fingerprint=job.fingerprint)
        self._services.store.write(change, insist=True).add_done_callback(saved)


def _encodable(text: str) -> str:
    return text.encode(errors="replace").decode()
