"""Gives a new or a stored request its objective and its plan. It reads files, so it belongs in a thread."""

from collections.abc import Mapping
from functools import partial
from typing import Any, NamedTuple

from gradfan_core.kinds import parse_request
from gradfan_core.plan import Plan, Result
from gradfan_core.requests import Request
from gradfan_service.jobs import admission
from gradfan_service.jobs.previous import with_previous
from gradfan_service.jobs.services import Services
from gradfan_service.store.job_table import StoredJob, StoredRequest
from gradfan_workers.definition import Definition, thaw


class Prepared(NamedTuple):
    definition: Definition
    plan: Plan[Result]
    submission: StoredRequest


async def prepare(services: Services, request: Request, given: Definition | None) -> Prepared:
    complete = await with_previous(services, request)
    return await services.threads.run(partial(_prepare, services, request, complete, given))


def _prepare(services: Services, asked: Request, request: Request, given: Definition | None) -> Prepared:
    """The stored request leaves nothing to chance or to the cluster, so that a replay proposes the same."""
    definition = given or services.catalogue.current(request.objective)
    complete = _with_slots(services, request.with_seed(), definition)
    plan = admission.plan_within(services.limits, complete, definition)
    frozen = definition.freeze() if services.settings.data_dir else None
    text = complete.model_dump_json(exclude_none=True)
    submission = StoredRequest(text, admission.digest(asked), definition.fingerprint, frozen)
    return Prepared(definition, plan, submission)


def stored_definition(services: Services, stored: StoredJob) -> Definition:
    """The job's objective as it is today, which may not be the one that it began with."""
    frozen = stored.submission.callable
    return thaw(frozen) if frozen else services.catalogue.current(stored.status.objective)


def stored_plan(
    services: Services, kind: str, fields: Mapping[str, Any], definition: Definition
) -> Plan[Result]:
    return admission.plan_within(services.limits, parse_request(kind, fields), definition)


def _with_slots(services: Services, request: Request, definition: Definition) -> Request:
    """A gradient has a use for `slots` only with `rtol`."""
    fields = dict(request)
    if "slots" not in fields or fields["slots"] is not None or fields.get("rtol", True) is None:
        return request
    slots = services.dispatcher.capacity(definition.needs)
    return request.model_copy(update={"slots": min(slots, definition.spec.concurrency or slots) or None})
