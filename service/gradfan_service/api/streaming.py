"""Sends jobs as JSON, a piece at a time where a result is too large to hold as text."""

import asyncio
import secrets
from collections.abc import AsyncIterator, Iterator, Mapping

from fastapi import Response
from fastapi.responses import StreamingResponse
from pydantic_core import to_json
from starlette.concurrency import iterate_in_threadpool

from gradfan_core.arrays import Floats
from gradfan_core.jobs import JobPage, JobStatus

_NUMBERS_A_PIECE = 20_000
_KEEP_ALIVE_SECONDS = 15


def respond(
    body: JobStatus | JobPage, status: int = 200, headers: Mapping[str, str] | None = None
) -> Response:
    texts, arrays = _around_arrays(body)
    if not arrays:
        return Response(texts[0], status, headers, "application/json")
    return StreamingResponse(_pieces(texts, arrays), status, headers, "application/json")


def events(jobs: AsyncIterator[JobStatus]) -> Response:
    """Server-sent events. FastAPI's own would hold each one whole, several times over."""

    async def stream() -> AsyncIterator[bytes]:
        while True:
            coming = asyncio.ensure_future(anext(jobs, None))
            try:
                while not (await asyncio.wait([coming], timeout=_KEEP_ALIVE_SECONDS))[0]:
                    yield b": ping\n\n"
            finally:
                coming.cancel()
            if (job := coming.result()) is None:
                return
            texts, arrays = _around_arrays(job)
            texts[0] = b"data: " + texts[0]
            texts[-1] += b"\n\n"
            async for piece in iterate_in_threadpool(_pieces(texts, arrays)):
                yield piece

    headers = {"Cache-Control": "no-cache", "X-Accel-Buffering": "no"}
    return StreamingResponse(stream(), headers=headers, media_type="text/event-stream")


def _around_arrays(body: JobStatus | JobPage) -> tuple[list[bytes], list[Floats]]:
    """The JSON before, between and after the body's arrays, and those arrays."""
    arrays: list[Floats] = []
    mark = secrets.token_hex(16)

    def set_aside(array: Floats) -> str:
        arrays.append(array)
        return mark

    return to_json(body, fallback=set_aside, inf_nan_mode="null").split(f'"{mark}"'.encode()), arrays


def _pieces(texts: list[bytes], arrays: list[Floats]) -> Iterator[bytes]:
    for text, array in zip(texts, arrays, strict=False):
        yield text + b"["
        rows = max(1, _NUMBERS_A_PIECE * len(array) // array.size)
        for start in range(0, len(array), rows):
            entries = to_json(array[start : start + rows].tolist(), inf_nan_mode="null")[1:-1]
            yield b"," + entries if start else entries
        yield b"]"
    yield texts[-1]
