"""Everything that a client can do. `Client` runs these same coroutines, blocking."""

import asyncio
import re
import uuid
from collections.abc import Iterable, Mapping
from typing import TYPE_CHECKING, Any, Self, Unpack, get_args

from gradfan._callables import Simulator
from gradfan._job import AsyncJob, follow, poll_seconds
from gradfan._link import Link, Submission
from gradfan._options import (
    EvaluationOptions,
    Function,
    GradientOptions,
    MinimizationOptions,
    Point,
    as_points,
    make_request,
    split,
)
from gradfan._progress import Display
from gradfan._results import EvaluationResult, GradientResult
from gradfan._waiting import Awaiting
from gradfan_core.errors import GradfanError, InvalidRequest, NotFound
from gradfan_core.jobs import ClusterInfo, JobStatus, Kind, ObjectiveInfo, State

if TYPE_CHECKING:
    import httpx

    from gradfan._local import Location
    from gradfan._minimum import Minimum

RETRY_SECONDS = 300.0
_JOBS_A_PAGE = 200


class AsyncClient:
    """`Client` for asyncio: the same methods, awaited. Cancelling a call that made a job cancels the job."""

    def __init__(
        self,
        url: str | None = None,
        *,
        token: str | None = None,
        transport: "httpx.AsyncBaseTransport | None" = None,
        retry_seconds: float = RETRY_SECONDS,
    ) -> None:
        from gradfan._remote import RemoteLink

        self._link: Link = RemoteLink(Awaiting(), url, token, transport, retry_seconds)

    @classmethod
    def local(
        cls,
        config: "Location | None" = None,
        slots: int | None = None,
        ray_address: str | None = None,
        data_dir: "Location | None" = None,
    ) -> Self:
        """As `Client.local`. It starts in the background, and `async with` waits until it is ready."""
        from gradfan._local import LocalLink, configure_local

        return cls._on(LocalLink(Awaiting(), configure_local(config, slots, ray_address, data_dir)))

    @classmethod
    def _on(cls, link: Link) -> Self:
        client = cls.__new__(cls)
        client._link = link
        return client

    def __repr__(self) -> str:
        return f"<gradfan client, {self._link}>"

    async def __aenter__(self) -> Self:
        await self._link.open()
        return self

    async def __aexit__(self, *_: object) -> None:
        await self.close()

    async def close(self) -> None:
        """A server's jobs run on. Local ones stop, to be resumed if there is a `data_dir`."""
        await self._link.close()

    async def gradient(
        self,
        objective: str | Function,
        x: Point,
        *,
        progress: bool | None = None,
        **options: Unpack[GradientOptions],
    ) -> GradientResult:
        """The gradient at x, with its error. An interruption cancels the job."""
        result: GradientResult = await self._run("gradient", objective, {**options, "x": x}, progress)
        return result

    async def evaluate(
        self,
        objective: str | Function,
        points: Iterable[Point],
        *,
        progress: bool | None = None,
        **options: Unpack[EvaluationOptions],
    ) -> EvaluationResult:
        """The value at each point, NaN where the run failed. An interruption cancels the job."""
        fields = {**options, "points": as_points(points)}
        result: EvaluationResult = await self._run("evaluation", objective, fields, progress)
        return result

    async def minimize(
        self,
        objective: str | Function,
        x0: Point,
        *,
        progress: bool | None = None,
        **options: Unpack[MinimizationOptions],
    ) -> "Minimum":
        """A SciPy `OptimizeResult`, with the `history`. An interruption cancels the job."""
        result: Minimum = await self._run("minimization", objective, {**options, "x": x0}, progress)
        return result

    async def submit(
        self,
        objective: str | Function,
        x: Point,
        *,
        idempotency_key: str | None = None,
        **options: Unpack[GradientOptions],
    ) -> AsyncJob[GradientResult]:
        """Start a gradient. The same request with the same `idempotency_key` gives the same job."""
        return await self._start("gradient", objective, {**options, "x": x}, idempotency_key)

    async def submit_evaluation(
        self,
        objective: str | Function,
        points: Iterable[Point],
        *,
        idempotency_key: str | None = None,
        **options: Unpack[EvaluationOptions],
    ) -> AsyncJob[EvaluationResult]:
        """Start what `evaluate` waits for."""
        fields = {**options, "points": as_points(points)}
        return await self._start("evaluation", objective, fields, idempotency_key)

    async def submit_minimization(
        self,
        objective: str | Function,
        x0: Point,
        *,
        idempotency_key: str | None = None,
        **options: Unpack[MinimizationOptions],
    ) -> "AsyncJob[Minimum]":
        """Start what `minimize` waits for."""
        return await self._start("minimization", objective, {**options, "x": x0}, idempotency_key)

    async def job(self, id: str) -> AsyncJob[Any]:
        """The job with this id, whoever submitted it."""
        return AsyncJob(self._link, await self._link.job(id))

    async def jobs(self, *, state: State | None = None, limit: int = 50) -> list[JobStatus]:
        """The newest jobs first, without their results."""
        if state not in (None, *get_args(State)):
            raise InvalidRequest(f"state must be one of {', '.join(get_args(State))}, not {state!r}")
        found: list[JobStatus] = []
        cursor = None
        while len(found) < limit:
            page = await self._link.jobs(min(limit - len(found), _JOBS_A_PAGE), cursor, state)
            found += page.jobs
            if (cursor := page.next) is None:
                break
        return found

    async def objectives(self) -> list[ObjectiveInfo]:
        """The objectives that can be asked for by name."""
        return await self._link.objectives()

    async def cluster(self) -> ClusterInfo:
        """The nodes, the slots and the queue."""
        return await self._link.cluster()

    async def _start(
        self, kind: Kind, objective: str | Function, options: Mapping[str, Any], key: str | None
    ) -> AsyncJob[Any]:
        submission = await self._prepare(kind, objective, options, key)
        return AsyncJob(self._link, await self._link.submit(submission))

    async def _run(
        self, kind: Kind, objective: str | Function, options: Mapping[str, Any], progress: bool | None
    ) -> Any:
        submission = await self._prepare(kind, objective, options, None)
        status = None
        try:
            with Display(progress) as display:
                # The first wait rides on the submission, so that a quick job takes one request.
                status = await self._link.submit(submission, poll_seconds(display))
                return await follow(self._link, status, display)
        except (KeyboardInterrupt, asyncio.CancelledError) as interruption:
            interruption.add_note(await self._link.waiter.undisturbed(self._withdraw(submission, status)))
            raise

    async def _withdraw(self, submission: Submission, status: JobStatus | None) -> str:
        """Cancels the job of a call that was interrupted, and says what became of it."""
        try:
            # If the submission was not yet answered, sending it again is the way to learn the job's id.
            status = status or await self._link.submit(submission, within=0)
            status = await self._link.cancel(status.id)
        except GradfanError as error:
            return f"{f'Job {status.id}' if status else 'The job'} could not be cancelled: {error}"
        best = status.result if status.kind == "minimization" else None
        kept = f" Its best point was x = {best['x']}, where f = {best['fun']}." if best else ""
        return f"Job {status.id}: {status.state}.{kept}"

    async def _prepare(
        self, kind: Kind, objective: str | Function, options: Mapping[str, Any], key: str | None
    ) -> Submission:
        fields, how_to_run = split(options)
        if not isinstance(objective, str):
            x = fields["x"] if "x" in fields else next(iter(fields["points"]), None)
            simulator = Simulator.of(objective, x, how_to_run)
            name, names = simulator.name, simulator.names
        elif how_to_run:
            raise InvalidRequest(
                f"{', '.join(how_to_run)}: only a callable takes this here. "
                f"For a named objective, set it under [objectives.{objective}] in the config"
            )
        else:
            simulator, name = None, objective
            names = await self._parameters(objective) if isinstance(fields.get("bounds"), Mapping) else None
        request = make_request(kind, fields | {"objective": name}, names)
        return Submission(kind, request, _checked(key) if key is not None else uuid.uuid4().hex, simulator)

    async def _parameters(self, objective: str) -> tuple[str, ...] | None:
        for info in await self.objectives():
            if info.name == objective:
                return tuple(parameter.name for parameter in info.parameters or ()) or None
        raise NotFound(f"there is no objective {objective!r}", code="unknown_objective")


def _checked(key: str) -> str:
    """It has to pass unchanged through an HTTP header."""
    if not re.fullmatch(r"[!-~]([ -~]{0,253}[!-~])?", key):
        raise InvalidRequest(f"idempotency_key must be 1 to 255 printable ASCII characters, not {key!r}")
    return key
