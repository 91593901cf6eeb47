"""Takes a request in: checks it, stores it once, and starts its job. Takes a stopped job back in."""

import asyncio
import secrets
import time
from collections.abc import Callable
from functools import partial
from sqlite3 import Connection

from gradfan_core.errors import GradfanError, InvalidRequest, QueueFull
from gradfan_core.jobs import JobStatus, Progress, outcome_of
from gradfan_core.kinds import kind_of
from gradfan_core.requests import Request
from gradfan_service.jobs import admission, preparation
from gradfan_service.jobs.active import ActiveJobs
from gradfan_service.jobs.preparation import Prepared
from gradfan_service.jobs.services import Services
from gradfan_service.store import evaluation_table, job_table
from gradfan_service.store.job_table import StoredJob
from gradfan_workers.calls import Needs
from gradfan_workers.definition import Definition


class Intake:
    """`check_open` raises if the coordinator takes no jobs now."""

    def __init__(self, services: Services, active: ActiveJobs, check_open: Callable[[], None]) -> None:
        self._services, self._active, self._check_open = services, active, check_open
        self._arriving = 0
        self._resuming = asyncio.Lock()
        self._continued: dict[tuple[str, str], str] = {}
        """The earlier job that each idempotency key and digest was answered with."""

    async def accept(
        self, request: Request, key: str | None, given: Definition | None, *, adopt: bool, pick_up: bool
    ) -> str:
        """The id of the request's job, which may be one that exists already."""
        self._arriving += 1
        try:
            self._check_room(self._arriving)
            prepared = await preparation.prepare(self._services, request, given)
            self._check_needs(prepared.definition)
            earlier = (adopt or pick_up) and await self._continue_earlier(prepared, key, pick_up=pick_up)
            return earlier or await self._start(request, prepared, key)
        except GradfanError:
            # A retry of a request that was accepted gets its job, whatever has changed since.
            accepted = key and await self._services.store.read(
                lambda database: job_table.with_key(database, key, admission.digest(request))
            )
            if not accepted:
                raise
            return accepted
        finally:
            self._arriving -= 1

    async def resume(self, id: str) -> None:
        """Does nothing unless the job was cancelled or has failed. If it cannot run, it stays as it is."""
        async with self._resuming:
            await self._resume(id, None)

    def forget(self, id: str) -> None:
        """The job is no longer an answer to anyone's request."""
        self._active.forget(id)
        self._continued = {asked: job for asked, job in self._continued.items() if job != id}

    async def _start(self, request: Request, prepared: Prepared, key: str | None) -> str:
        definition, plan, submission = prepared
        status = JobStatus(
            id=secrets.token_hex(8),
            kind=kind_of(request),
            objective=request.objective,
            state="queued",
            progress=Progress(done=0, total=plan.evaluations, failed=0),
            created=time.time(),
        )
        insert = partial(job_table.insert, status=status, submission=submission, key=key)
        number, id = await self._services.store.write(insert, insist=False)
        if id == status.id:
            self._active.start(number, status, definition, plan)
        return id

    async def _continue_earlier(self, prepared: Prepared, key: str | None, *, pick_up: bool) -> str | None:
        """An equal job that was left unfinished or, with `pick_up`, cancelled."""
        definition, _, submission = prepared
        async with self._resuming:
            if key is not None and (id := self._continued.get((key, submission.digest))):
                return id
            id = await self._active.adopt(submission.digest, definition)
            if id is None and pick_up:
                id = await self._services.store.read(
                    partial(job_table.last_cancelled, submission=submission, key=key)
                )
                if id is not None:
                    await self._resume(id, definition)
            if key is not None and id is not None:
                self._continued[key, submission.digest] = id
            return id

    async def _resume(self, id: str, given: Definition | None) -> None:
        services = self._services
        if id in self._active.jobs:
            return
        if await services.store.read(partial(job_table.state, id=id)) == "succeeded":
            return
        self._check_room(self._arriving + (given is None))
        stored = await services.store.read(partial(job_table.stored_job, id=id))
        definition = given or await services.threads.run(
            partial(preparation.stored_definition, services, stored)
        )
        fields = await services.store.read(partial(job_table.request_to_replay, id=id))
        plan = await services.threads.run(
            partial(preparation.stored_plan, services, stored.status.kind, fields, definition)
        )
        self._check_needs(definition)
        reopen = partial(_reopen, stored=stored, definition=definition)
        self._active.resume(stored.number, await services.store.write(reopen, insist=False), definition, plan)

    def _check_room(self, arriving: int) -> None:
        self._check_open()
        if len(self._active.jobs) + arriving > (limit := self._services.limits.waiting_jobs):
            raise QueueFull(
                f"{limit} jobs are waiting, which is the limit (limits.waiting_jobs in the config)"
            )

    def _check_needs(self, definition: Definition) -> None:
        """A cluster with no workers at all is taken to be starting, and its jobs wait."""
        dispatcher = self._services.dispatcher
        may_come = self._services.settings.autoscaling or not dispatcher.capacity(Needs())
        if not (may_come or dispatcher.capacity(definition.needs)):
            unmet = admission.unmet_needs(definition, dispatcher.nodes())
            remedy = (
                "Lower the need, add such a node, or set autoscaling = true under [server] to wait for one"
            )
            raise InvalidRequest(f"{unmet}. {remedy}.", code="unmet_needs")


def _reopen(database: Connection, stored: StoredJob, definition: Definition) -> JobStatus:
    """A failed job tries its last failed runs again, or its replay would end in the same way."""
    number, ended, submission = stored
    has_failed = job_table.state(database, ended.id) == "failed"
    evaluation_table.retry_failures(database, number, definition.fingerprint, of_simulator=has_failed)
    result = ended.result if definition.fingerprint == submission.fingerprint else None
    if result is not None and outcome_of(result):
        result = result | {"status": "running", "message": "The best point so far."}
    status = ended.model_copy(update={"state": "queued", "ended": None, "error": None, "result": result})
    job_table.update(database, status, definition.fingerprint)
    job_table.keep_callable(database, number, definition.freeze())
    return status
