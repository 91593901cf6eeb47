"""Swaps the job id in a gradient's `previous` for what that job measured, which a replay can do without."""

from functools import partial

from gradfan_core.errors import InvalidRequest, NotFound
from gradfan_core.gradient.previous import Previous
from gradfan_core.gradient.request import GradientRequest
from gradfan_core.gradient.result import GradientResult
from gradfan_core.requests import Request
from gradfan_service.jobs.services import Services
from gradfan_service.store import job_table


async def with_previous(services: Services, request: Request) -> Request:
    if not isinstance(request, GradientRequest) or not isinstance(request.previous, str):
        return request
    try:
        job = await services.store.read(partial(job_table.status, id=request.previous))
    except NotFound as error:
        raise InvalidRequest(f"previous: {error}. Give the id of an earlier gradient's job") from None
    if job.kind != "gradient":
        raise InvalidRequest(f"previous: job {job.id} is of the kind {job.kind!r}, and not a gradient")
    if job.objective != request.objective:
        raise InvalidRequest(
            f"previous: job {job.id} is a gradient of {job.objective!r}, and not of {request.objective!r}"
        )
    if job.state != "succeeded" or (result := job.result) is None:
        state = {"failed": "has failed", "cancelled": "was cancelled"}.get(job.state, "has not ended")
        raise InvalidRequest(f"previous: job {job.id} {state}, so it has no result to reuse")
    measured = await services.threads.run(lambda: Previous.from_result(GradientResult.from_dict(result)))
    return request.model_copy(update={"previous": measured})
