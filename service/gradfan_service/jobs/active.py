"""The jobs that have not ended: starts them, resumes them, and records how they end."""

import asyncio
import logging
from collections.abc import Callable, Coroutine
from functools import partial
from typing import Any

from gradfan_core.errors import ConfigError, GradfanError, InvalidRequest, StoreError
from gradfan_core.jobs import JobError, JobStatus, State
from gradfan_core.plan import Plan, Result
from gradfan_service.jobs import preparation
from gradfan_service.jobs.job import ActiveJob
from gradfan_service.jobs.rounds import PlanRunner
from gradfan_service.jobs.services import Services
from gradfan_service.store import job_table
from gradfan_service.store.job_table import StoredJob
from gradfan_workers.definition import Definition

log = logging.getLogger("gradfan")


class ActiveJobs:
    def __init__(self, services: Services) -> None:
        self._services = services
        self._runner = PlanRunner(services)
        self.jobs: dict[str, ActiveJob] = {}
        self._adoptable: dict[ActiveJob, tuple[str, asyncio.Event]] = {}
        """Recovered jobs, each with its request's digest and an event set once its objective is loaded."""

    def start(self, number: int, status: JobStatus, definition: Definition, plan: Plan[Result]) -> None:
        job = ActiveJob(number, status, definition.fingerprint, definition)
        log.info("accepted the %s of %s", status.kind, status.objective, extra={"job": job.id})
        self._launch(job, partial(self._runner.run, job, definition, plan, resumed=False))

    def resume(self, number: int, status: JobStatus, definition: Definition, plan: Plan[Result]) -> None:
        """Goes on with a job that was cancelled or had failed."""
        job = ActiveJob(number, status, definition.fingerprint, definition)
        log.info("resuming the %s of %s", status.kind, status.objective, extra={"job": job.id})
        self._launch(job, partial(self._runner.run, job, definition, plan, resumed=True))

    def recover(self, stored: StoredJob) -> None:
        """Goes on with a job that an earlier coordinator left unfinished."""
        number, status, submission = stored
        job, loaded = ActiveJob(number, status, submission.fingerprint), asyncio.Event()
        self._adoptable[job] = submission.digest, loaded
        log.info("resuming the %s of %s", status.kind, status.objective, extra={"job": job.id})

        async def go_on() -> dict[str, Any]:
            load = partial(preparation.stored_definition, self._services, stored)
            try:
                definition = await self._services.threads.run(load)
            except GradfanError as error:
                # A slip in the config must not cost the evaluations that the job already has.
                raise ConfigError(str(error)) from None
            if definition.fingerprint != job.fingerprint:
                job.result = None
            job.definition, job.fingerprint = definition, definition.fingerprint
            loaded.set()
            return await self._replay(job, definition)

        self._launch(job, go_on).add_done_callback(lambda _: loaded.set())

    async def adopt(self, digest: str, definition: Definition) -> str | None:
        """The id of a recovered job with the same request and objective. Each is given out once."""
        for job, (its_digest, loaded) in list(self._adoptable.items()):
            if its_digest != digest:
                continue
            await loaded.wait()
            if job.fingerprint == definition.fingerprint and job in self._adoptable:
                del self._adoptable[job]
                if job.definition is None or job.definition.spec != definition.spec:
                    await self._restart(job, definition)
                return job.id
        return None

    def forget(self, id: str) -> None:
        """The job is no longer an answer to anyone's request."""
        self._adoptable = {job: entry for job, entry in self._adoptable.items() if job.id != id}

    async def _restart(self, job: ActiveJob, definition: Definition) -> None:
        """With options that leave its values good, such as the timeout that its last run lacked."""
        if job.task is not None and not job.closing:
            job.task.cancel()
            await asyncio.wait([job.task])
            await self._flush()
        if not job.closing:
            job.definition, job.held = definition, None
            self._launch(job, partial(self._replay, job, definition))

    async def _replay(self, job: ActiveJob, definition: Definition) -> dict[str, Any]:
        fields = await self._services.store.read(partial(job_table.request_to_replay, id=job.id))
        plan_again = partial(preparation.stored_plan, self._services, job.stored.kind, fields, definition)
        try:
            plan = await self._services.threads.run(plan_again)
        except InvalidRequest as error:
            raise ConfigError(str(error)) from None
        return await self._runner.run(job, definition, plan, resumed=True)

    def cancel(self, job: ActiveJob) -> None:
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

    def _launch(
        self, job: ActiveJob, run: Callable[[], Coroutine[None, None, dict[str, Any]]]
    ) -> asyncio.Task[None]:
        self.jobs[job.id] = job
        job.task = asyncio.create_task(self._see_through(job, run))
        return job.task

    def _flush(self) -> asyncio.Future[None]:
        """Ends once the evaluations that are on their way to the store are there, and counted."""
        return self._services.store.write(lambda _: None, insist=True)

    async def _see_through(
        self, job: ActiveJob, run: Callable[[], Coroutine[None, None, dict[str, Any]]]
    ) -> None:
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

    def _end(self, job: ActiveJob, state: State, error: JobError | None = None) -> None:
        job.closing = True
        if state == "succeeded":
            self._record_end(job, state, error)
        else:
            self._adoptable.pop(job, None)
            self._flush().add_done_callback(lambda _: self._record_end(job, state, error))
            if job.definition is not None and job.definition.pickled is not None:
                # For `resume`. A temporary store is spared the function until it may be needed.
                keep = partial(job_table.keep_callable, number=job.number, frozen=job.definition.freeze())
                self._services.store.write(keep, insist=True)

    def _record_end(self, job: ActiveJob, state: State, error: JobError | None) -> None:
        status = job.last_status(state, error)

        def saved(written: asyncio.Future[None]) -> None:
            if fault := written.exception():
                log.error("the end of the job could not be stored: %r", fault, extra={"job": job.id})
                if job.result is not None:
                    job.result = None
                    self._record_end(job, "failed", JobError(code="internal_error", message=repr(fault)))
                    return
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
