"""The coordinator: what the HTTP API and a local client both call."""

import asyncio
import logging
import time
from collections.abc import AsyncIterator
from contextlib import AsyncExitStack, suppress
from functools import partial
from pathlib import Path
from typing import Any, Self

from gradfan_core.errors import StoreError, Unavailable
from gradfan_core.jobs import (
    ClusterInfo,
    EvaluationPage,
    JobPage,
    JobStatus,
    ObjectiveInfo,
    Queue,
    State,
)
from gradfan_core.requests import Request
from gradfan_service.catalogue import Catalogue
from gradfan_service.jobs import admission
from gradfan_service.jobs.active import ActiveJobs
from gradfan_service.jobs.intake import Intake
from gradfan_service.jobs.job import ActiveJob
from gradfan_service.jobs.retention import enforce_retention
from gradfan_service.jobs.services import Services
from gradfan_service.metrics import Metrics
from gradfan_service.scheduling.dispatcher import Dispatcher
from gradfan_service.settings import Limits, Settings
from gradfan_service.store import evaluation_table, job_table
from gradfan_service.store.deletion import delete_job
from gradfan_service.store.folder import copy_job, open_store
from gradfan_workers.calls import Needs
from gradfan_workers.definition import Definition

WATCH_SECONDS = 0.1
SHUTTING_DOWN = "the coordinator is shutting down"
log = logging.getLogger("gradfan")


class Coordinator:
    """An async context manager. Leaving it stops running evaluations and keeps their jobs for the next.

    The largest arrays of a result are NumPy's: see `JobStatus.with_plain_result`.
    """

    def __init__(self, objectives: dict[str, Definition], settings: Settings, limits: Limits) -> None:
        self._catalogue, self._settings, self._limits = Catalogue(objectives), settings, limits
        self._metrics = Metrics(self.cluster, objectives)
        self.metrics = self._metrics.registry
        self._draining = False
        self._store_problem: str | None = None

    async def __aenter__(self) -> Self:
        settings = self._settings
        async with AsyncExitStack() as stack:
            self._dispatcher = dispatcher = Dispatcher(settings, self._limits, self._metrics)
            self._store = await stack.enter_async_context(
                open_store(settings.data_dir, self._on_store_problem)
            )
            await stack.enter_async_context(dispatcher.running())
            await dispatcher.heard.wait()
            if dispatcher.problem is not None and settings.ray_address is None:
                raise Unavailable(dispatcher.problem)
            services = Services(
                self._catalogue, settings, self._limits, self._store, dispatcher, self._metrics
            )
            self._active = ActiveJobs(services)
            self._intake = Intake(services, self._active, self._check_open)
            stack.push_async_callback(self._active.suspend)
            stack.callback(self._stop_admitting)
            for stored in await self._store.read(job_table.unfinished):
                self._active.recover(stored)
            if settings.retention_days is not None:
                stack.callback(
                    asyncio.create_task(enforce_retention(self._store, settings.retention_days)).cancel
                )
            self._cleanup = stack.pop_all()
        return self

    async def __aexit__(self, *_: object) -> None:
        await self._cleanup.aclose()

    async def drain(self) -> None:
        """Starts nothing more, and gives running evaluations `drain_seconds` to end."""
        self._stop_admitting()
        deadline = time.monotonic() + self._settings.drain_seconds
        while self._dispatcher.busy and time.monotonic() < deadline:
            await asyncio.sleep(0.05)

    async def submit(
        self,
        request: Request,
        *,
        idempotency_key: str | None = None,
        definition: Definition | None = None,
        adopt: bool = False,
        pick_up: bool = False,
    ) -> JobStatus:
        """Returns once the job is in the store.

        `definition` stands in for a configured objective. So that a script that is run again goes on where
        it was, `adopt` returns an equal job that an earlier coordinator left unfinished, and `pick_up`
        resumes an equal job that was cancelled.
        """
        # Shielded, since a job that reaches the store must also be started.
        accepting = self._intake.accept(request, idempotency_key, definition, adopt=adopt, pick_up=pick_up)
        return await self.job(await asyncio.shield(accepting))

    async def resume(self, id: str) -> JobStatus:
        """Goes on with a cancelled or failed job. Any other is returned as it is."""
        if (job := self._active.jobs.get(id)) is not None and job.closing:
            await self._until_ended(job)
        await asyncio.shield(self._intake.resume(id))
        return await self.job(id)

    async def job(self, id: str, wait: float = 0) -> JobStatus:
        job = self._active.jobs.get(id)
        if job is None:
            return await self._store.read(partial(job_table.status, id=id))
        if wait > 0 and not self._draining:
            with suppress(TimeoutError):
                async with asyncio.timeout(wait):
                    await job.wake.wait()
        return self._status(job)

    async def watch(self, id: str) -> AsyncIterator[JobStatus]:
        """The job now and whenever it changes, until it ends or the coordinator drains."""
        yield (last := await self.job(id))
        while not (last.has_ended or self._draining):
            if (status := await self.job(id, WATCH_SECONDS)) != last:
                yield (last := status)

    async def objective_of(self, id: str) -> str:
        return await self._store.read(partial(job_table.objective, id=id))

    async def request(self, id: str) -> dict[str, Any]:
        return await self._store.read(partial(job_table.request, id=id))

    async def jobs(
        self, *, limit: int = 50, cursor: int | None = None, state: State | None = None, results: bool = True
    ) -> JobPage:
        live = self._active.jobs
        # The store does not know from moment to moment which unfinished jobs are running.
        running = (
            [id for id, job in live.items() if job.has_started] if state in ("queued", "running") else []
        )
        query = partial(
            job_table.page, limit=limit, cursor=cursor, state=state, running=running, results=results
        )
        page = await self._store.read(query)
        jobs = [self._status(live[job.id]) if job.id in live else job for job in page.jobs]
        return JobPage(
            jobs=[job if results else job.model_copy(update={"result": None}) for job in jobs], next=page.next
        )

    async def cancel(self, id: str) -> JobStatus:
        if (job := self._active.jobs.get(id)) is not None:
            self._active.cancel(job)
            await self._until_ended(job)
        return await self.job(id)

    async def delete(self, id: str) -> None:
        await delete_job(self._store, id)
        self._intake.forget(id)

    async def run_seconds(self, id: str) -> float:
        """How long the job's stored runs took, added up."""
        return await self._store.read(partial(evaluation_table.run_seconds, id=id))

    async def keep(self, id: str, folder: Path) -> None:
        """Copies a job and its runs into the store of another data folder, which is made if need be."""
        await self._store.read(partial(copy_job, id=id, folder=folder))

    async def evaluations(
        self,
        id: str,
        *,
        limit: int = 1000,
        cursor: int | None = None,
        axis: int | None = None,
        failed: bool | None = None,
        points: bool = True,
        values: bool = True,
        output: int | None = None,
    ) -> EvaluationPage:
        filters = partial(
            evaluation_table.page, axis=axis, failed=failed, points=points, values=values, output=output
        )
        return await self._store.read(partial(filters, id=id, limit=limit, cursor=cursor or 0))

    def objectives(self) -> list[ObjectiveInfo]:
        return self._catalogue.describe()

    def cluster(self) -> ClusterInfo:
        dispatcher, reason = self._dispatcher, self._obstacle()
        return ClusterInfo(
            ready=reason is None,
            reason=reason,
            nodes=dispatcher.nodes(),
            slots=dispatcher.capacity(Needs()),
            busy=dispatcher.busy,
            queue=Queue(jobs=len(self._active.jobs), evaluations=dispatcher.queued),
        )

    async def _until_ended(self, job: ActiveJob) -> None:
        while not job.stored.has_ended:
            if self._store_problem is not None:
                raise StoreError(f"the job was stopped, but that is not yet stored: {self._store_problem}")
            await asyncio.sleep(0.005)

    def _check_open(self) -> None:
        if self._draining:
            raise Unavailable(SHUTTING_DOWN)
        if self._store_problem is not None:
            raise StoreError(self._store_problem)

    def _status(self, job: ActiveJob) -> JobStatus:
        waiting = self._obstacle()
        if waiting is None and job.definition and not self._dispatcher.capacity(job.definition.needs):
            waiting = admission.unmet_needs(job.definition, self._dispatcher.nodes())
        if waiting is None and job.work is not None:
            waiting = self._dispatcher.trouble(job.work)
        return job.status(waiting)

    def _obstacle(self) -> str | None:
        return SHUTTING_DOWN if self._draining else self._store_problem or self._dispatcher.problem

    def _stop_admitting(self) -> None:
        self._draining = True
        self._dispatcher.pause(True)
        for job in self._active.jobs.values():
            job.wake.set()

    def _on_store_problem(self, error: StoreError | None) -> None:
        """No evaluation starts while its value could not be kept."""
        self._store_problem = None if error is None else str(error)
        if error is None:
            log.info("the store can be written again")
        else:
            log.error("%s Finished runs are held in memory, and no other starts.", error)
        self._dispatcher.pause(self._draining or error is not None)
