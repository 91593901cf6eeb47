"""The routes that describe the service itself."""

from typing import Literal

from fastapi import APIRouter, Request, Response
from fastapi.responses import PlainTextResponse
from prometheus_client.exposition import choose_encoder
from pydantic import BaseModel

from gradfan_core.errors import Unavailable
from gradfan_core.jobs import ClusterInfo, ObjectiveList
from gradfan_service.api.problems import documented
from gradfan_service.api.waiting import TheCoordinator

router = APIRouter(tags=["Service"])


class Health(BaseModel):
    status: Literal["ok"]


@router.get("/v1/objectives", summary="List what can be asked for")
async def list_objectives(coordinator: TheCoordinator) -> ObjectiveList:
    return ObjectiveList(objectives=coordinator.objectives())


@router.get("/v1/cluster", summary="Read the nodes, slots and queue")
async def read_cluster(coordinator: TheCoordinator) -> ClusterInfo:
    return coordinator.cluster()


@router.head("/healthz", include_in_schema=False)
@router.get("/healthz", summary="Check that the coordinator is alive")
async def check_health() -> Health:
    return Health(status="ok")


@router.head("/readyz", include_in_schema=False)
@router.get("/readyz", summary="Check that jobs can run", responses=documented(503))
async def check_readiness(coordinator: TheCoordinator) -> Health:
    cluster = coordinator.cluster()
    if not cluster.ready:
        raise Unavailable(cluster.reason or "not ready")
    return Health(status="ok")


@router.get("/metrics", summary="Read the metrics, for Prometheus", response_class=PlainTextResponse)
async def read_metrics(request: Request, coordinator: TheCoordinator) -> Response:
    encode, media_type = choose_encoder(request.headers.get("accept", ""))
    return Response(encode(coordinator.metrics), media_type=media_type)
