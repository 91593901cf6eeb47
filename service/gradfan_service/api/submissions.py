"""The routes that make jobs."""

from typing import Annotated

from fastapi import APIRouter, Header, Request, Response

from gradfan_core.jobs import JobStatus, Kind
from gradfan_core.kinds import REQUESTS
from gradfan_service.api.bodies import read_body
from gradfan_service.api.problems import documented
from gradfan_service.api.streaming import respond
from gradfan_service.api.waiting import TheCoordinator, Wait, while_connected

router = APIRouter(tags=["Make a job"])

IdempotencyKey = Annotated[
    str | None,
    Header(
        alias="Idempotency-Key",
        min_length=1,
        max_length=255,
        description="Sending the same key and request again gives the first job, and makes no second one.",
    ),
]
_SUMMARIES: dict[Kind, str] = {
    "gradient": "Estimate a gradient, with error bars",
    "evaluation": "Evaluate an objective at given points",
    "minimization": "Minimise an objective, with or without constraints",
    "fit": "Fit an objective's parameters to data",
}
_LOCATION = {"Location": {"description": "The job's route.", "schema": {"type": "string"}}}


def route_of(kind: Kind) -> str:
    return f"/v1/{kind}s"


def _add_route(kind: Kind) -> None:
    model = REQUESTS[kind]

    @router.post(
        route_of(kind),
        name=f"submit_{kind}",
        summary=_SUMMARIES[kind],
        response_model=JobStatus,
        response_description="The job has ended: see its `state`.",
        responses={
            202: {"model": JobStatus, "description": "The job is queued or running.", "headers": _LOCATION},
            **documented(400, 404, 409, 413, 422, 429, 503, 507),
        },
    )
    async def submit(
        request: Request,
        coordinator: TheCoordinator,
        wait: Wait = 0,
        idempotency_key: IdempotencyKey = None,
    ) -> Response:
        asked = await read_body(request, model.parse, has_points=kind == "evaluation", has_data=kind == "fit")
        job = await coordinator.submit(asked, idempotency_key=idempotency_key)
        if wait and not job.has_ended:
            job = await while_connected(request, coordinator.job(job.id, wait))
        return respond(job, 200 if job.has_ended else 202, {"Location": f"/v1/jobs/{job.id}"})


for _kind in REQUESTS:
    _add_route(_kind)
