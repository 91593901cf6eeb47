"""What a client needs of a coordinator, whether that is across HTTP or in this process."""

import math
from dataclasses import dataclass
from typing import TYPE_CHECKING, Protocol

from gradfan._backends.waiting import Waiter
from gradfan._inputs.layout import Layout
from gradfan_core.jobs import ClusterInfo, EvaluationPage, JobPage, JobStatus, Kind, ObjectiveInfo, State
from gradfan_core.requests import Request

if TYPE_CHECKING:
    from gradfan._callables import Simulator


@dataclass(frozen=True)
class Submission:
    """Its `key` makes it one job, however often it is sent. `simulator` is None for a named objective.

    `layout` is that of the caller's x. `previous_job` is the job on this server that gave the request's
    `previous`, if there is one.
    """

    kind: Kind
    request: Request
    key: str
    simulator: "Simulator | None"
    layout: Layout
    previous_job: str | None = None


class Link(Protocol):
    """The coordinator's own methods.

    `wait` is the longest that an answer is held back for the job to end, and `within` caps the seconds
    spent on reaching a coordinator that is away.
    """

    waiter: Waiter
    url: str | None

    async def open(self) -> None: ...

    async def close(self) -> None: ...

    async def submit(
        self, submission: Submission, wait: float = 0, within: float = math.inf
    ) -> JobStatus: ...

    async def job(self, id: str, wait: float = 0, within: float = 0) -> JobStatus: ...

    async def jobs(self, limit: int, cursor: int | None, state: State | None) -> JobPage: ...

    async def cancel(self, id: str) -> JobStatus: ...

    async def resume(self, id: str) -> JobStatus: ...

    async def keep(self, status: JobStatus) -> str | None:
        """Makes sure of the runs of a job that an interruption cancelled, and says how to go on."""

    async def delete(self, id: str) -> None: ...

    async def evaluations(
        self, id: str, cursor: int | None, axis: int | None, failed: bool | None, points: bool
    ) -> EvaluationPage: ...

    async def objectives(self) -> list[ObjectiveInfo]: ...

    async def cluster(self) -> ClusterInfo: ...
