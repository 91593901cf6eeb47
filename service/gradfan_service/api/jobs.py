"""The routes that follow, stop, resume and remove jobs."""

from typing import Annotated, Any, Literal

from fastapi import APIRouter, Query, Request, Response
from fastapi.responses import StreamingResponse

from gradfan_core.jobs import EvaluationPage, JobPage, JobStatus, State
from gradfan_service.api.evaluation_csv import Selection, export_csv
from gradfan_service.api.problems import documented
from gradfan_service.api.streaming import events, respond
from gradfan_service.api.waiting import TheCoordinator, Wait, while_connected

router = APIRouter(prefix="/v1/jobs", tags=["Jobs"], responses=documented(422, 507))

Cursor = Annotated[int | None, Query(ge=0, le=2**53, description="The `next` of the page before.")]
_LARGEST_PAGE = 10_000
_JOB_AS_TEXT = {
    "type": "string",
    "contentMediaType": "application/json",
    "contentSchema": {"$ref": "#/components/schemas/JobStatus"},
}
_EVENT = {"type": "object", "properties": {"data": _JOB_AS_TEXT}, "required": ["data"]}


@router.get("", summary="List jobs, newest first", response_model=JobPage)
async def list_jobs(
    request: Request,
    coordinator: TheCoordinator,
    limit: Annotated[int, Query(ge=1, le=1000)] = 50,
    cursor: Cursor = None,
    state: State | None = None,
    results: Annotated[bool, Query(description="False leaves each `result` null.")] = True,
) -> Response:
    page = await coordinator.jobs(limit=limit, cursor=cursor, state=state, results=results)
    if not results and _may_be_first_sdk(request):  # It refuses the whole list for one unknown kind.
        page = JobPage(jobs=[_as_first_release_knows(job) for job in page.jobs], next=page.next)
    return respond(page)


def _may_be_first_sdk(request: Request) -> bool:
    """It always sends a limit, and goes by httpx's name where later ones give their own."""
    agent = request.headers.get("user-agent", "")
    return "limit" in request.query_params and agent.startswith("python-httpx/")


def _as_first_release_knows(job: JobStatus) -> JobStatus:
    return job.model_copy(update={"kind": "minimization"}) if job.kind == "fit" else job


@router.get(
    "/{id}", summary="Read a job, or wait for it", response_model=JobStatus, responses=documented(404)
)
async def read_job(id: str, request: Request, coordinator: TheCoordinator, wait: Wait = 0) -> Response:
    reading = coordinator.job(id, wait)
    return respond(await (while_connected(request, reading) if wait else reading))


@router.post(
    "/{id}/cancel",
    summary="Stop a job and its running evaluations",
    response_model=JobStatus,
    responses=documented(404),
)
async def cancel_job(id: str, coordinator: TheCoordinator) -> Response:
    """A job that has already ended is returned as it is."""
    return respond(await coordinator.cancel(id))


@router.post(
    "/{id}/resume",
    summary="Go on with a cancelled or failed job",
    response_model=JobStatus,
    responses=documented(404, 409, 429, 503),
)
async def resume_job(id: str, coordinator: TheCoordinator) -> Response:
    """It runs only what is missing. A job in any other state is returned as it is."""
    return respond(await coordinator.resume(id))


@router.delete(
    "/{id}", summary="Remove a job that has ended", status_code=204, responses=documented(404, 409)
)
async def delete_job(id: str, coordinator: TheCoordinator) -> None:
    await coordinator.delete(id)


@router.get("/{id}/request", summary="Read a job's request, with its seed", responses=documented(404))
async def read_request(id: str, coordinator: TheCoordinator) -> dict[str, Any]:
    """Posting it again repeats the job."""
    return await coordinator.request(id)


@router.get(
    "/{id}/events",
    summary="Follow a job as server-sent events",
    response_class=Response,
    responses={200: {"content": {"text/event-stream": {"itemSchema": _EVENT}}}, **documented(404)},
)
async def watch_job(id: str, coordinator: TheCoordinator) -> Response:
    """The `data` of each event is the job: as it is now, then on each change until it ends."""
    await coordinator.objective_of(id)  # Once a stream has begun, it is too late for a 404.
    return events(coordinator.watch(id))


@router.get(
    "/{id}/evaluations",
    summary="List a job's runs, as JSON or CSV",
    response_model=EvaluationPage,
    responses={200: {"content": {"text/csv": {"schema": {"type": "string"}}}}, **documented(404)},
)
async def list_evaluations(
    id: str,
    request: Request,
    coordinator: TheCoordinator,
    limit: Annotated[int | None, Query(ge=1, le=2**53, description="1000 for JSON, all for CSV.")] = None,
    cursor: Cursor = None,
    axis: Annotated[int | None, Query(ge=0, le=2**53, description="Only runs along this coordinate.")] = None,
    failed: Annotated[bool | None, Query(description="Only runs that failed, or that did not.")] = None,
    points: Annotated[bool, Query(description="False leaves out `x`, which is large when n is.")] = True,
    values: Annotated[bool, Query(description="False leaves out `value`, for many outputs.")] = True,
    output: Annotated[
        int | None, Query(ge=0, le=2**53, description="`value` is only this output, counted from 0.")
    ] = None,
    format: Annotated[Literal["json", "csv"] | None, Query(description="Overrides `Accept`.")] = None,
) -> EvaluationPage | StreamingResponse:
    """A JSON page may be shorter than `limit`: only a null `next` marks the last."""
    selection = Selection(axis=axis, failed=failed, points=points, values=values, output=output)
    if format == "csv" or (format is None and request.headers.get("accept", "").startswith("text/csv")):
        return await export_csv(coordinator, id, selection, cursor, limit)
    limit = min(limit or 1000, _LARGEST_PAGE)
    return await coordinator.evaluations(id, limit=limit, cursor=cursor, **selection)
