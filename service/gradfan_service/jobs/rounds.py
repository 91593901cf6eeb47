"""Runs a job's plan through the store and the pool. Resuming is the same thing with values known."""

import asyncio
from collections.abc import AsyncIterator, Callable
from contextlib import asynccontextmanager
from functools import partial
from typing import Any, NamedTuple

from gradfan_core.jobs import arrays_to_json
from gradfan_core.outputs import Failure, Shape, Values, tabulate
from gradfan_core.plan import Plan, Result
from gradfan_service.jobs import admission
from gradfan_service.jobs.evaluator import Evaluator, Wanted
from gradfan_service.jobs.job import ActiveJob
from gradfan_service.jobs.services import Services
from gradfan_service.store import job_table
from gradfan_workers.definition import Definition

SMALL_JOB = 1000
"""Jobs of fewer evaluations never wait for memory."""

LARGE_ARRAY = 100_000
"""A result's arrays of this many entries stay binary: lists and JSON text take seven times the memory."""


class _Next(NamedTuple):
    """A plan's next move. When it has ended there are no points, and `result` is final."""

    wanted: Wanted | None
    later: int
    result: dict[str, Any] | None
    misshapen: dict[bytes, Failure]


class _Replay:
    """Feeds a plan from the evaluator. It runs in a thread, while nothing else touches the evaluator."""

    def __init__(self, plan: Plan[Result], evaluator: Evaluator) -> None:
        self._steps, self._evaluator = plan.steps, evaluator
        self._shape: Shape | None = None
        self._last: Wanted | None = None

    def advance(self) -> _Next:
        values, misshapen = None, {}
        if self._last is not None:
            keys, known = self._last.keys, self._evaluator.known
            values = tabulate(known.answers(keys), self._shape)
            self._shape = values.shape
            misshapen = {keys[i]: f for i, f in values.failures.items() if known.failure(keys[i]) is None}
            for key, failure in misshapen.items():
                known.fail(key, failure)
        return self._send(values, misshapen)

    def _send(self, values: Values | None, misshapen: dict[bytes, Failure]) -> _Next:
        try:
            proposed = next(self._steps) if values is None else self._steps.send(values)
        except StopIteration as end:
            return _Next(None, 0, _fields_of(end.value), misshapen)
        self._last = self._evaluator.want(proposed.points)
        interim = None if proposed.interim is None else proposed.interim.to_dict()
        return _Next(self._last, proposed.later, interim, misshapen)


def _fields_of(result: Result) -> dict[str, Any]:
    """A result that may be large has `to_fields`, which is `to_dict` with its arrays left as they are."""
    return dict(arrays_to_json(getattr(result, "to_fields", result.to_dict)(), below=LARGE_ARRAY))


class PlanRunner:
    def __init__(self, services: Services) -> None:
        self._services = services
        self._room = 2 * services.limits.evaluations
        self._room_freed = asyncio.Event()

    async def run(
        self, job: ActiveJob, definition: Definition, plan: Plan[Result], *, resumed: bool
    ) -> dict[str, Any]:
        """The job's result. Raises a `GradfanError` if it has none."""
        async with self._room_for(job, plan.evaluations):
            evaluator = Evaluator(job, definition, self._services)
            if resumed:
                await evaluator.recall()
                job.round = 0
            result = await self._rounds(job, evaluator, _Replay(plan, evaluator).advance)
            evaluator.report_unused()
        result["warnings"] += [{"code": code, "message": message} for message, code in job.warnings.items()]
        return result

    async def _rounds(
        self, job: ActiveJob, evaluator: Evaluator, advance: Callable[[], _Next]
    ) -> dict[str, Any]:
        while True:
            wanted, later, result, misshapen = await self._services.threads.run(advance)
            if misshapen:
                evaluator.reject(misshapen)
            if wanted is None:
                assert result is not None
                return result
            job.round += 1
            if not wanted.missing:
                continue
            job.total, job.result = job.done + len(wanted.missing) + later, result
            spent = job.done + len(wanted.missing)
            admission.enforce(self._services.limits, "evaluations", spent, "the evaluations would reach")
            save = partial(job_table.update, status=job.status(), fingerprint=job.fingerprint)
            self._services.store.write(save, insist=True)
            await evaluator.answer(wanted)

    @asynccontextmanager
    async def _room_for(self, job: ActiveJob, evaluations: int) -> AsyncIterator[None]:
        """A running job holds its points in memory, so only so many large ones run at a time."""
        size = evaluations if evaluations >= SMALL_JOB else 0
        while size > self._room:
            job.held = "other large jobs are using the coordinator's memory"
            self._room_freed.clear()
            await self._room_freed.wait()
        job.held = None
        self._room -= size
        try:
            yield
        finally:
            self._room += size
            if size:
                self._room_freed.set()
