"""Every error as RFC 9457 problem+json, with a stable `code`."""

import json
from collections.abc import Mapping
from http import HTTPStatus
from typing import Any

from fastapi import FastAPI, Request, Response
from fastapi.exceptions import RequestValidationError
from pydantic import BaseModel, Field
from starlette.exceptions import HTTPException
from starlette.requests import ClientDisconnect
from starlette.routing import Match

from gradfan_core import errors

MEDIA_TYPE = "application/problem+json"
RETRY_AFTER = {"Retry-After": "1"}


class ProblemDetails(BaseModel):
    type: str = "about:blank"
    title: str
    status: int
    detail: str = Field(description="The cause, and what to do about it.")
    code: str = Field(description="Stable, for programs to act on.")


class MalformedBody(errors.InvalidRequest):
    code = "invalid_json"


class BodyTooLarge(errors.LimitExceeded):
    pass


_STATUSES: dict[type, int] = {
    MalformedBody: 400,
    errors.NotFound: 404,
    errors.Conflict: 409,
    errors.ConfigError: 409,  # An objective's files were edited, and it no longer loads.
    BodyTooLarge: 413,
    errors.InvalidRequest: 422,
    errors.QueueFull: 429,
    errors.Unavailable: 503,
    errors.StoreError: 507,
    errors.GradfanError: 500,
}
_MEANINGS = {
    400: "The body is not a JSON object (`invalid_json`).",
    401: "The token is missing or wrong (`unauthorized`).",
    403: "The request came from a foreign web page or host name (`forbidden_origin`, `forbidden_host`).",
    404: "No such job or objective (`unknown_job`, `unknown_objective`).",
    409: "It contradicts an earlier request (`idempotency_key_reused`) or the job's state (`job_not_ended`), "
    "or the objective was edited and no longer loads (`invalid_config`).",
    413: "The body is larger than `limits.body_bytes` (`limit_exceeded`).",
    422: "A value is wrong (`invalid_request`), over a limit (`limit_exceeded`), "
    "or needs more than any node has (`unmet_needs`). Nothing was run.",
    429: "Too many jobs are waiting (`queue_full`). See `Retry-After`.",
    503: "The coordinator is stopping, or its cluster cannot be reached (`unavailable`).",
    507: "The store is full or damaged (`store_error`).",
}


def status_of(error: errors.GradfanError) -> int:
    return next(_STATUSES[kind] for kind in type(error).__mro__ if kind in _STATUSES)


def problem(status: int, code: str, detail: str, headers: Mapping[str, str] | None = None) -> Response:
    body = ProblemDetails(title=HTTPStatus(status).phrase, status=status, detail=detail, code=code)
    # json.dumps escapes the lone surrogates that a quoted input may hold. Pydantic would raise.
    return Response(json.dumps(dict(body)), status, headers, MEDIA_TYPE)


def documented(*statuses: int) -> dict[int | str, dict[str, Any]]:
    """The OpenAPI responses for those errors."""
    content = {MEDIA_TYPE: {"schema": {"$ref": "#/components/schemas/Problem"}}}
    return {status: {"description": _MEANINGS[status], "content": content} for status in statuses}


def report_errors_as_problems(app: FastAPI) -> None:
    app.exception_handler(errors.GradfanError)(_refused)
    app.exception_handler(RequestValidationError)(_bad_parameter)
    app.exception_handler(HTTPException)(_no_route)
    app.exception_handler(ClientDisconnect)(_nobody_listening)
    app.exception_handler(Exception)(_our_fault)


async def _refused(request: Request, error: errors.GradfanError) -> Response:
    status = status_of(error)
    return problem(status, error.code, error.message, RETRY_AFTER if status in (429, 503) else None)


async def _bad_parameter(request: Request, error: RequestValidationError) -> Response:
    causes = (f"{detail['loc'][-1]}: {detail['msg']}" for detail in error.errors())
    return problem(422, errors.InvalidRequest.code, "; ".join(causes))


async def _no_route(request: Request, error: HTTPException) -> Response:
    path = request.scope["path"][:200]
    if error.status_code == 405:
        allowed = ", ".join(_allowed_methods(request))
        return problem(405, "method_not_allowed", f"{path} takes {allowed}", {"Allow": allowed})
    return problem(404, errors.NotFound.code, f"there is no route {path}: /docs lists the routes")


def _allowed_methods(request: Request) -> list[str]:
    if request.scope["root_path"]:  # Within the mounted files of /docs, which match any method.
        return ["GET", "HEAD"]
    # Starlette's own Allow header names only the first of the routes that share a path.
    path = {"type": "http", "path": request.scope["path"], "headers": []}
    return [
        method
        for method in ("GET", "HEAD", "POST", "DELETE")
        if any(route.matches({**path, "method": method})[0] is Match.FULL for route in request.app.routes)
    ]


async def _nobody_listening(request: Request, error: ClientDisconnect) -> Response:
    return Response(status_code=400)


async def _our_fault(request: Request, error: Exception) -> Response:
    return problem(500, "internal_error", "gradfan has a bug: its log has the traceback")
