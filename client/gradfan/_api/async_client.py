"""Everything that a client can do. `Client` runs these same coroutines, blocking."""

from collections.abc import Iterable
from typing import TYPE_CHECKING, Any, Self, Unpack, get_args

from gradfan._api.job import AsyncJob
from gradfan._api.signatures import spelled_out
from gradfan._api.submitting import run, start
from gradfan._backends.link import Link
from gradfan._backends.platform import require_local_workers
from gradfan._backends.waiting import Awaiting
from gradfan._inputs.keywords import (
    EvaluationOptions,
    FitOptions,
    Function,
    GradientOptions,
    Location,
    MinimizationOptions,
    PerOutput,
    Point,
)
from gradfan._results import EvaluationResult, GradientResult
from gradfan_core.errors import InvalidRequest
from gradfan_core.jobs import ClusterInfo, JobStatus, ObjectiveInfo, State

if TYPE_CHECKING:
    import httpx

    from gradfan._results.optimum import FitResult, MinimizationResult

RETRY_SECONDS = 300.0
_JOBS_A_PAGE = 200


class AsyncClient:
    """`Client` for asyncio: the same methods, awaited. Cancelling a call that made a job cancels the job.

    Args:
        url: Where `gradfan serve` listens. Default: GRADFAN_URL, or else `http://127.0.0.1:8000`.
        token: The server's token. Default: GRADFAN_TOKEN.
        transport: An httpx transport, as for a private certificate authority. Default: httpx's own.
        retry_seconds: How long a call that submits or waits gives a server that is restarting, or whose
            queue is full, to recover. Default: 300.

    Examples:
        >>> async def main():
        ...     async with gradfan.AsyncClient() as client:
        ...         return await client.gradient("sphere", [1, 2])
    """

    def __init__(
        self,
        url: str | None = None,
        *,
        token: str | None = None,
        transport: "httpx.AsyncBaseTransport | None" = None,
        retry_seconds: float = RETRY_SECONDS,
    ) -> None:
        from gradfan._backends.remote import RemoteLink

        self._link: Link = RemoteLink(Awaiting(), url, token, transport, retry_seconds)

    @classmethod
    def local(
        cls,
        config: Location | None = None,
        slots: int | None = None,
        ray_address: str | None = None,
        data_dir: Location | None = None,
    ) -> Self:
        """As `Client.local`. It starts in the background, and `async with` waits until it is ready.

        Args:
            config: A `gradfan.toml`, whose objectives can then be run by name. Default: none.
            slots: How many runs go at once on this machine. Default: the config's, or one for each CPU.
            ray_address: The head of a Ray cluster to run on instead. Default: the config's, or none.
            data_dir: A folder that keeps jobs and their runs. Default: a temporary one.

        Examples:
            >>> async def main():
            ...     async with gradfan.AsyncClient.local(slots=2) as client:
            ...         return await client.gradient(lambda x: x @ x, [1, 2])
        """
        require_local_workers()
        from gradfan._backends.local import LocalLink, configure_local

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
        """Close the client, as the end of `with` does.

        A server's jobs run on. Local ones stop, and their runs are kept as they are after Ctrl-C.
        """
        await self._link.close()

    @spelled_out
    async def gradient(
        self,
        objective: str | Function,
        x: Point,
        *,
        progress: bool | None = None,
        **options: Unpack[GradientOptions],
    ) -> GradientResult:
        """The gradient at x, with a 95% `error` for each entry. An interruption cancels the job.

        Examples:
            >>> result = await client.gradient("sphere", [1, 2], rtol=0.01)
            >>> result.gradient.round(2)
            array([2., 4.])
        """
        result: GradientResult = await run(self._link, "gradient", objective, {**options, "x": x}, progress)
        return result

    @spelled_out
    async def evaluate(
        self,
        objective: str | Function,
        points: Iterable[Point],
        *,
        progress: bool | None = None,
        **options: Unpack[EvaluationOptions],
    ) -> EvaluationResult:
        """The value at each point, or NaN where the run failed. An interruption cancels the job.

        Raises:
            JobFailed: Every run failed.

        Examples:
            >>> result = await client.evaluate("sphere", [[1, 2], [3, 4]])
            >>> result.values
            array([ 5., 25.])
        """
        fields = {**options, "points": points}
        result: EvaluationResult = await run(self._link, "evaluation", objective, fields, progress)
        return result

    @spelled_out
    async def minimize(
        self,
        objective: str | Function,
        x0: Point,
        *,
        progress: bool | None = None,
        **options: Unpack[MinimizationOptions],
    ) -> "MinimizationResult":
        """A local minimum near x0, within bounds and constraints. An interruption cancels the job.

        Examples:
            >>> result = await client.minimize("sphere", [3, 2], bounds=[(1, 5), (1, 5)])
            >>> result.x.round(2)
            array([1., 1.])
        """
        fields = {**options, "x": x0}
        result: MinimizationResult = await run(self._link, "minimization", objective, fields, progress)
        return result

    @spelled_out
    async def fit(
        self,
        objective: str | Function,
        x0: Point,
        data: PerOutput | None = None,
        *,
        progress: bool | None = None,
        **options: Unpack[FitOptions],
    ) -> "FitResult":
        """The parameters that best reproduce the data, with their errors. An interruption cancels the job.

        Examples:
            >>> start, measured = {"length": 2.5, "depth": 0.12}, {"deflection": 0.8, "mass": 16}
            >>> result = await client.fit("beam", start, measured, uncertainty=0.01)
            >>> result.x.round(2)
            array([2. , 0.1])
        """
        fields = {**options, "x": x0, "data": data}
        result: FitResult = await run(self._link, "fit", objective, fields, progress)
        return result

    @spelled_out
    async def submit(
        self,
        objective: str | Function,
        x: Point,
        *,
        idempotency_key: str | None = None,
        **options: Unpack[GradientOptions],
    ) -> AsyncJob[GradientResult]:
        """Start what `gradient` waits for, and return its job at once.

        Examples:
            >>> job = await client.submit("sphere", [1, 2])
            >>> result = await job.result()
        """
        return await start(self._link, "gradient", objective, {**options, "x": x}, idempotency_key)

    @spelled_out
    async def submit_evaluation(
        self,
        objective: str | Function,
        points: Iterable[Point],
        *,
        idempotency_key: str | None = None,
        **options: Unpack[EvaluationOptions],
    ) -> AsyncJob[EvaluationResult]:
        """Start what `evaluate` waits for, and return its job at once.

        Examples:
            >>> job = await client.submit_evaluation("sphere", [[1, 2], [3, 4]])
            >>> result = await job.result()
        """
        return await start(
            self._link, "evaluation", objective, {**options, "points": points}, idempotency_key
        )

    @spelled_out
    async def submit_minimization(
        self,
        objective: str | Function,
        x0: Point,
        *,
        idempotency_key: str | None = None,
        **options: Unpack[MinimizationOptions],
    ) -> "AsyncJob[MinimizationResult]":
        """Start what `minimize` waits for, and return its job at once.

        Examples:
            >>> job = await client.submit_minimization("sphere", [1, 2], max_rounds=5)
            >>> result = await job.result()
        """
        return await start(self._link, "minimization", objective, {**options, "x": x0}, idempotency_key)

    @spelled_out
    async def submit_fit(
        self,
        objective: str | Function,
        x0: Point,
        data: PerOutput | None = None,
        *,
        idempotency_key: str | None = None,
        **options: Unpack[FitOptions],
    ) -> "AsyncJob[FitResult]":
        """Start what `fit` waits for, and return its job at once.

        Examples:
            >>> job = await client.submit_fit("beam", [2.5, 0.12], [0.8, 16], max_rounds=5)
            >>> result = await job.result()
        """
        return await start(self._link, "fit", objective, {**options, "x": x0, "data": data}, idempotency_key)

    async def job(self, id: str) -> AsyncJob[Any]:
        """Find a job again, whoever submitted it. Its result has x flat, or by name.

        Args:
            id: The job's `id`.

        Raises:
            NotFound: There is no such job.

        Examples:
            >>> again = await client.job(job.id)
        """
        return AsyncJob(self._link, await self._link.job(id))

    async def jobs(self, *, state: State | None = None, limit: int = 50) -> list[JobStatus]:
        """List jobs, the newest first, without their results.

        Args:
            state: Only those that are `"queued"`, `"running"`, `"succeeded"`, `"failed"` or `"cancelled"`.
                Default: all.
            limit: The most to list. Default: 50.

        Examples:
            >>> running = [status.id for status in await client.jobs(state="running")]
        """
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
        """List the objectives that can be asked for by name, with their parameters and outputs.

        Examples:
            >>> "sphere" in [objective.name for objective in await client.objectives()]
            True
        """
        return await self._link.objectives()

    async def cluster(self) -> ClusterInfo:
        """Describe the nodes, the slots and the queue.

        Examples:
            >>> cluster = await client.cluster()
            >>> idle = cluster.slots - cluster.busy
        """
        return await self._link.cluster()
