"""The coordinator: what the HTTP API and a local client both call."""

import asyncio
import logging
import secrets
import time
from collections.abc import AsyncIterator, Mapping
from contextlib import AsyncExitStack, suppress
from functools import partial
from typing import Any, Self

from gradfan_core.errors import Conflict, GradfanError, InvalidRequest, QueueFull, StoreError, Unavailable
from gradfan_core.jobs import (
    ClusterInfo,
    EvaluationPage,
    JobPage,
    JobStatus,
    ObjectiveInfo,
    Progress,
    Queue,
    State,
)
from gradfan_core.kinds import kind_of
from gradfan_core.minimization.request import MinimizationRequest
from gradfan_core.plan import Plan, Result
from gradfan_core.requests import Request
from gradfan_service.catalogue import Catalogue
from gradfan_service.jobs import admission
from gradfan_service.jobs.claims import Claims
from gradfan_service.jobs.job import Job
from gradfan_service.jobs.ledger import Services
from gradfan_service.jobs.retention import enforce_retention
from gradfan_service.jobs.roster import Roster
from gradfan_service.jobs.threads import Threads
from gradfan_service.metrics import Metrics
from gradfan_service.scheduling.dispatcher import Dispatcher
from gradfan_service.settings import Limits, Settings
from gradfan_service.store import evaluation_table, job_table
from gradfan_service.store.folder import open_store
from gradfan_service.store.job_table import Submission
from gradfan_workers.calls import Needs
from gradfan_workers.definition import Definition

WATCH_SECONDS = 0.1
log = logging.getLogger("gradfan")


class Coordinator:
    """An async context manager. Leaving it stops running evaluations and keeps their jobs for the next."""

    def __init__(self, objectives: Mapping[str, Definition], settings: Settings, limits: Limits) -> None:
        self._catalogue, self._settings, self._limits = Catalogue(objectives), settings, limits
        self._metrics = Metrics(self.cluster)
        self.metrics = self._metrics.registry
        self._threads = Threads()
        self._draining = False
        self._store_problem: str | None = None
        self._arriving = 0
        self._resumed: dict[tuple[str, str], str] = {}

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
            services = Services(self._store, dispatcher, Claims(), self._metrics, self._limits)
            self._roster = Roster(services, self._threads)
            stack.push_async_callback(self._roster.suspend)
            stack.callback(self._stop_admitting)
            for number, status, submission in await self._store.read(job_table.unfinished):
                self._roster.resume(number, status, submission, self._catalogue.current)
                self._resumed[submission.digest, submission.fingerprint] = status.id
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
    ) -> JobStatus:
        """Returns once the job is in the store.

        `definition` stands in for a configured objective. With `adopt`, a request that equals one resumed
        from the store returns that job, so that a script that is run again picks up where it was.
        """
        # Shielded, since a job that reaches the store must also be started.
        return await asyncio.shield(self._submit(request, idempotency_key, definition, adopt))

    async def job(self, id: str, wait: float = 0) -> JobStatus:
        job = self._roster.jobs.get(id)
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

    async def request(self, id: str) -> dict[str, Any]:
        return await self._store.read(partial(job_table.request, id=id))

    async def jobs(
        self, *, limit: int = 50, cursor: int | None = None, state: State | None = None, results: bool = True
    ) -> JobPage:
        live = self._roster.jobs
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
        if (job := self._roster.jobs.get(id)) is not None:
            self._roster.cancel(job)
            while not job.stored.has_ended:
                if self._store_problem is not None:
                    raise StoreError(
                        f"the job was stopped, but that is not yet stored: {self._store_problem}"
                    )
                await asyncio.sleep(0.005)
        return await self.job(id)

    async def delete(self, id: str) -> None:
        if id in self._roster.jobs:
            raise Conflict(f"job {id} has not ended: cancel it first", code="job_not_ended")
        await self._store.write(partial(job_table.delete, id=id), insist=False)

    async def evaluations(
        self,
        id: str,
        *,
        limit: int = 1000,
        cursor: int | None = None,
        axis: int | None = None,
        failed: bool | None = None,
        points: bool = True,
    ) -> EvaluationPage:
        filters = partial(evaluation_table.page, axis=axis, failed=failed, points=points)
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
            queue=Queue(jobs=len(self._roster.jobs), evaluations=dispatcher.queued),
        )

    async def _submit(
        self, request: Request, key: str | None, given: Definition | None, adopt: bool
    ) -> JobStatus:
        self._arriving += 1
        try:
            try:
                self._check_room()
                definition, plan, submission = await self._threads.run(partial(self._prepare, request, given))
                self._check_needs(definition)
            except GradfanError:
                # A retry of a request that was accepted gets its job, whatever has changed since.
                if key is None:
                    raise
                earlier = await self._store.read(
                    lambda db: job_table.with_key(db, key, admission.digest(request))
                )
                if earlier is None:
                    raise
                return await self.job(earlier)
            if adopt and (resumed := self._resumed.pop((submission.digest, submission.fingerprint), None)):
                return await self.job(resumed)
            status = JobStatus(
                id=secrets.token_hex(8),
                kind=kind_of(request),
                objective=request.objective,
                state="queued",
                progress=Progress(done=0, total=plan.evaluations, failed=0),
                created=time.time(),
            )
            insert = partial(job_table.insert, status=status, submission=submission, key=key)
            stored = await self._store.write(insert, insist=False)
        finally:
            self._arriving -= 1
        if isinstance(stored, str):
            return await self.job(stored)
        return self._status(self._roster.start(stored, status, definition, plan))

    def _prepare(
        self, request: Request, given: Definition | None
    ) -> tuple[Definition, Plan[Result], Submission]:
        definition = given or self._catalogue.current(request.objective)
        complete = request.with_seed()
        if isinstance(complete, MinimizationRequest) and complete.slots is None:
            slots = self._dispatcher.capacity(definition.needs)
            slots = min(slots, definition.spec.concurrency or slots)
            complete = complete.model_copy(update={"slots": slots or None})
        plan = admission.plan_within(self._limits, complete, definition)
        frozen = definition.freeze() if self._settings.data_dir else None
        text = complete.model_dump_json(exclude_none=True)
        return definition, plan, Submission(text, admission.digest(request), definition.fingerprint, frozen)

    def _check_room(self) -> None:
        if self._draining:
            raise Unavailable("the coordinator is shutting down")
        if self._store_problem is not None:
            raise StoreError(self._store_problem)
        if len(self._roster.jobs) + self._arriving > (limit := self._limits.waiting_jobs):
            raise QueueFull(
                f"{limit} jobs are waiting, which is the limit (limits.waiting_jobs in the config)"
            )

    def _check_needs(self, definition: Definition) -> None:
        """A cluster with no workers at all is taken to be starting, and its jobs wait."""
        dispatcher = self._dispatcher
        if dispatcher.capacity(Needs()) and not (
            dispatcher.capacity(definition.needs) or self._settings.autoscaling
        ):
            remedy = (
                "Lower the need, add such a node, or set autoscaling = true under [server] to wait for one"
            )
            unmet = admission.unmet_needs(definition, dispatcher.nodes())
            raise InvalidRequest(f"{unmet}. {remedy}.", code="unmet_needs")

    def _status(self, job: Job) -> JobStatus:
        waiting = self._obstacle()
        if waiting is None and job.definition and not self._dispatcher.capacity(job.definition.needs):
            waiting = admission.unmet_needs(job.definition, self._dispatcher.nodes())
        return job.status(waiting)

    def _obstacle(self) -> str | None:
        return (
            "the coordinator is shutting down"
            if self._draining
            else self._store_problem or self._dispatcher.problem
        )

    def _stop_admitting(self) -> None:
        self._draining = True
        self._dispatcher.pause(True)
        for job in self._roster.jobs.values():
            job.wake.set()

    def _on_store_problem(self, error: StoreError | None) -> None:
        """No evaluation starts while its value could not be kept."""
        self._store_problem = None if error is None else str(error)
        if error is None:
            log.info("the store can be written again")
        else:
            log.error("%s Finished runs are held in memory, and no other starts.", error)
        self._dispatcher.pause(self._draining or error is not None)
