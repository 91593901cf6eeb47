"""Takes a request in: checks it, stores it once, and starts its job."""

import secrets
import time
from collections.abc import Callable
from functools import partial

from gradfan_core.errors import GradfanError, InvalidRequest, QueueFull
from gradfan_core.jobs import JobStatus, Progress
from gradfan_core.kinds import kind_of
from gradfan_core.minimization.request import MinimizationRequest
from gradfan_core.plan import Plan, Result
from gradfan_core.requests import Request
from gradfan_service.jobs import admission
from gradfan_service.jobs.roster import Roster
from gradfan_service.jobs.services import Services
from gradfan_service.store import job_table
from gradfan_service.store.job_table import Submission
from gradfan_workers.calls import Needs
from gradfan_workers.definition import Definition


class Intake:
    """`check_open` raises if the coordinator takes no jobs now."""

    def __init__(self, services: Services, roster: Roster, check_open: Callable[[], None]) -> None:
        self._services, self._roster, self._check_open = services, roster, check_open
        self._arriving = 0

    async def accept(self, request: Request, key: str | None, given: Definition | None, adopt: bool) -> str:
        """The id of the request's job, which may be one that exists already."""
        self._arriving += 1
        try:
            return await self._accept(request, key, given, adopt)
        except GradfanError:
            # A retry of a request that was accepted gets its job, whatever has changed since.
            earlier = key and await self._services.store.read(
                lambda database: job_table.with_key(database, key, admission.digest(request))
            )
            if not earlier:
                raise
            return earlier
        finally:
            self._arriving -= 1

    async def _accept(self, request: Request, key: str | None, given: Definition | None, adopt: bool) -> str:
        self._check_open()
        if len(self._roster.jobs) + self._arriving > (limit := self._services.limits.waiting_jobs):
            raise QueueFull(
                f"{limit} jobs are waiting, which is the limit (limits.waiting_jobs in the config)"
            )
        definition, plan, submission = await self._services.threads.run(
            partial(self._prepare, request, given)
        )
        self._check_needs(definition)
        if adopt and (resumed := await self._roster.adopt(submission.digest, definition)):
            return resumed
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
            self._roster.start(number, status, definition, plan)
        return id

    def _prepare(
        self, request: Request, given: Definition | None
    ) -> tuple[Definition, Plan[Result], Submission]:
        services = self._services
        definition = given or services.catalogue.current(request.objective)
        complete = request.with_seed()
        if isinstance(complete, MinimizationRequest) and complete.slots is None:
            # Stored with the request, since a resumed plan must propose the same points.
            slots = services.dispatcher.capacity(definition.needs)
            complete = complete.model_copy(
                update={"slots": min(slots, definition.spec.concurrency or slots) or None}
            )
        plan = admission.plan_within(services.limits, complete, definition)
        frozen = definition.freeze() if services.settings.data_dir else None
        text = complete.model_dump_json(exclude_none=True)
        return definition, plan, Submission(text, admission.digest(request), definition.fingerprint, frozen)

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
