"""A coordinator across HTTP: which route does what."""

import contextlib
import math
from dataclasses import replace
from typing import Any, TypeVar
from urllib.parse import quote

from pydantic import BaseModel, ValidationError

from gradfan._backends.http import Connection, Transport
from gradfan._backends.link import Submission
from gradfan._backends.waiting import Waiter
from gradfan._display.reports import counted
from gradfan_core.errors import InvalidRequest, NotFound, Unavailable
from gradfan_core.jobs import (
    ClusterInfo,
    EvaluationPage,
    JobPage,
    JobStatus,
    ObjectiveInfo,
    ObjectiveList,
    State,
)

Model = TypeVar("Model", bound=BaseModel)


class RemoteLink:
    def __init__(
        self,
        waiter: Waiter,
        url: str | None,
        token: str | None,
        transport: Transport | None,
        retry_seconds: float,
    ) -> None:
        self.waiter = waiter
        self._connection = Connection(waiter, url, token, transport)
        self._retry_seconds = retry_seconds
        self.url: str | None = self._connection.url

    def __str__(self) -> str:
        return self._connection.url

    async def open(self) -> None:
        """Connections are made when they are needed."""

    async def close(self) -> None:
        await self._connection.close()

    async def submit(self, submission: Submission, wait: float = 0, within: float = math.inf) -> JobStatus:
        if submission.simulator is not None:
            raise InvalidRequest(
                "a server runs only the objectives that its config names: give a name, "
                "or run the function with gradfan.gradient or Client.local"
            )
        if submission.previous_job is not None:
            by_id = submission.request.model_copy(update={"previous": submission.previous_job})
            with contextlib.suppress(NotFound, InvalidRequest):  # That job may have been deleted since.
                return await self._post(replace(submission, request=by_id), wait, within)
        return await self._post(submission, wait, within)

    async def _post(self, submission: Submission, wait: float, within: float) -> JobStatus:
        # Until a first answer shows that the URL is right, a broken wait would not be sat out.
        wait = wait if self._connection.reached else 0
        return await self._ask(
            JobStatus,
            "POST",
            f"v1/{submission.kind}s",
            {"wait": wait or None},
            within,
            content=submission.request.model_dump_json(exclude_unset=True),
            headers={"content-type": "application/json", "idempotency-key": submission.key},
        )

    async def job(self, id: str, wait: float = 0, within: float = 0) -> JobStatus:
        return await self._ask(JobStatus, "GET", _job_path(id), {"wait": wait or None}, within)

    async def jobs(self, limit: int, cursor: int | None, state: State | None) -> JobPage:
        query = {"limit": limit, "cursor": cursor, "state": state, "results": False}
        return await self._ask(JobPage, "GET", "v1/jobs", query)

    async def cancel(self, id: str) -> JobStatus:
        return await self._ask(JobStatus, "POST", f"{_job_path(id)}/cancel", {})

    async def resume(self, id: str) -> JobStatus:
        return await self._ask(JobStatus, "POST", f"{_job_path(id)}/resume", {}, math.inf)

    async def keep(self, status: JobStatus) -> str | None:
        ways = f"client.job({status.id!r}).resume(), or `gradfan jobs resume {status.id}`"
        return f"The server keeps {counted(status.progress.done, 'finished run')}. To go on: {ways}"

    async def delete(self, id: str) -> None:
        await self.job(id)
        # The job was there, so if it is gone now, that is a repeat of a request whose answer was lost.
        with contextlib.suppress(NotFound):
            await self._connection.exchange("DELETE", _job_path(id), wait=0, patience=0)

    async def evaluations(
        self, id: str, cursor: int | None, axis: int | None, failed: bool | None, points: bool
    ) -> EvaluationPage:
        query = {"cursor": cursor, "axis": axis, "failed": failed, "points": points}
        return await self._ask(EvaluationPage, "GET", f"{_job_path(id)}/evaluations", query)

    async def objectives(self) -> list[ObjectiveInfo]:
        return (await self._ask(ObjectiveList, "GET", "v1/objectives", {})).objectives

    async def cluster(self) -> ClusterInfo:
        return await self._ask(ClusterInfo, "GET", "v1/cluster", {})

    async def _ask(
        self,
        model: type[Model],
        method: str,
        path: str,
        query: dict[str, Any],
        within: float = 0,
        **parts: Any,
    ) -> Model:
        given = {name: value for name, value in query.items() if value is not None}
        patience = min(within, self._retry_seconds)
        body = await self._connection.exchange(
            method, path, wait=given.get("wait", 0), patience=patience, params=given, **parts
        )
        try:
            return model.model_validate_json(body)
        except ValidationError:
            raise Unavailable(f"{self} does not answer as a gradfan coordinator. Is the URL right?") from None


def _job_path(id: str) -> str:
    # Servers and proxies read slashes and dots as a path even when they are escaped.
    if "/" in id or not id.strip("."):
        raise NotFound(f"there is no job {id!r}", code="unknown_job")
    return f"v1/jobs/{quote(id, safe='')}"
