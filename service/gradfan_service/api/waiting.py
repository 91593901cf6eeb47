"""What the routes share: the coordinator, and waiting on it for no longer than the caller stays."""

import asyncio
from collections.abc import Coroutine
from typing import Annotated, Any

from fastapi import Depends, Query, Request
from starlette.requests import ClientDisconnect

from gradfan_core.jobs import JobStatus
from gradfan_service.coordinator import Coordinator


async def _coordinator(request: Request) -> Coordinator:
    coordinator: Coordinator = request.app.state.coordinator
    return coordinator


TheCoordinator = Annotated[Coordinator, Depends(_coordinator)]
Wait = Annotated[
    float,
    Query(
        ge=0,
        allow_inf_nan=False,
        description="Seconds to wait for the job to end.",
        openapi_examples={"up to 30 s": {"value": 30}},
    ),
]


async def while_connected(request: Request, wait: Coroutine[Any, Any, JobStatus]) -> JobStatus:
    """Raises `ClientDisconnect` if the caller hangs up first, which uvicorn does not act on by itself."""
    waiting, hanging_up = asyncio.create_task(wait), asyncio.create_task(_hang_up(request))
    try:
        await asyncio.wait([waiting, hanging_up], return_when=asyncio.FIRST_COMPLETED)
        if not waiting.done():
            raise ClientDisconnect
        return waiting.result()
    finally:
        waiting.cancel()
        hanging_up.cancel()


async def _hang_up(request: Request) -> None:
    while (await request.receive())["type"] != "http.disconnect":
        pass
