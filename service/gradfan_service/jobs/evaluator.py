"""Gets a job the answer at each point: from its own past, from the cache, or by a run."""

import asyncio
import logging
import math
import time
from collections import deque
from dataclasses import dataclass
from functools import partial
from sqlite3 import Connection

from gradfan_core.cancellation import checkpoint
from gradfan_core.errors import JobFailed
from gradfan_core.outputs import Failure, Output
from gradfan_core.points import NO_AXIS, Points, describe
from gradfan_service.jobs import admission, early_failure
from gradfan_service.jobs.job import ActiveJob
from gradfan_service.jobs.known import KnownAnswers
from gradfan_service.jobs.services import Services
from gradfan_service.scheduling.state import Answer, NodeAvoided, Settled, Work
from gradfan_service.store import evaluation_table
from gradfan_service.store.folder import Store
from gradfan_workers.calls import Outcome
from gradfan_workers.definition import Definition

log = logging.getLogger("gradfan")


@dataclass(frozen=True)
class Wanted:
    """One round's points with their keys, the digests of their bases, and the indices not yet answered."""

    points: Points
    keys: list[bytes]
    bases: list[bytes]
    missing: list[int]


class Evaluator:
    """An answer counts, in the job's progress and to its plan, only once the store has it."""

    def __init__(self, job: ActiveJob, definition: Definition, services: Services) -> None:
        self._job, self._definition, self._services = job, definition, services
        # Not a method: that cycle would keep an ended job's definition, and its large files on the disk.
        self.known = KnownAnswers(partial(_load, services.store, job.number))
        self._unused: set[bytes] = set()
        """The keys of recalled values that the plan has not asked for."""
        self._position = 0
        self._unsaved = 0
        self._trial_runs: list[bytes] = []
        self._fatal: BaseException | None = None
        self._news = asyncio.Event()

    async def recall(self) -> None:
        """Loads what the job has stored. Values of another definition stay where they are."""

        job, fingerprint = self._job, self._definition.fingerprint

        def load(database: Connection) -> tuple[int, int]:
            failed = 0
            for key, position, answer in evaluation_table.answers(database, job.number, fingerprint):
                self.known.add(key, position, answer)
                if isinstance(answer, Failure):
                    failed += 1
                else:
                    self._unused.add(key)
            self._position = evaluation_table.count(database, job.number)
            return failed, evaluation_table.count_outdated(database, job.number, fingerprint)

        job.failed, outdated = await self._services.store.read(load)
        job.done = len(self.known)
        if outdated:
            message = (
                f"the objective changed while the job was stopped, so {outdated} evaluations were redone"
            )
            self._warn("objective_changed", message)

    def want(self, points: Points) -> Wanted:
        """May be called from another thread."""
        keys = points.keys()
        self._unused.difference_update(keys)
        missing = {key: index for index, key in enumerate(keys) if key not in self.known}
        bases = [evaluation_table.base_digest(x) for x in points.bases]
        return Wanted(points, keys, bases, list(missing.values()))

    async def answer(self, wanted: Wanted) -> None:
        missing = wanted.missing
        bases = partial(
            evaluation_table.insert_bases,
            job=self._job.number,
            digests=wanted.bases,
            bases=wanted.points.bases,
        )
        self._services.store.write(bases, insist=True)
        if self.known.a_value is None and self._job.round == 1:
            first = early_failure.trial_runs(len(wanted.keys))
            self._trial_runs = [wanted.keys[index] for index in first]
            missing = [*(i for i in first if i in missing), *(i for i in missing if i not in first)]
        if not self._definition.spec.cache:
            await self._run(wanted, missing)
            return
        while missing:
            missing = await self._share(wanted, missing)

    def reject(self, failures: dict[bytes, Failure]) -> None:
        """Records that these values turned out to have the wrong shape."""
        job, fingerprint = self._job, self._definition.fingerprint
        job.failed += len(failures)
        self._services.metrics.failures.labels(self._definition.name, "output").inc(len(failures))
        change = partial(evaluation_table.reject, job=job.number, fingerprint=fingerprint, failures=failures)
        self._services.store.write(change, insist=True)

    def report_unused(self) -> None:
        """Call this once the plan has ended."""
        if self._unused:
            message = (
                f"{len(self._unused)} evaluations from before the job was stopped were not used: it chose "
                "other points afterwards, as it may under another release of gradfan or on another machine"
            )
            self._warn("plan_changed", message)

    async def _share(self, wanted: Wanted, missing: list[int]) -> list[int]:
        """Answers the points that no other job is running. Returns the others when those runs have ended."""
        claims, job, fingerprint = self._services.claims, self._job, self._definition.fingerprint
        mine = {wanted.keys[i]: i for i in missing if claims.claim(job, wanted.keys[i], i)}
        try:
            lookup = partial(evaluation_table.cached, fingerprint=fingerprint, keys=list(mine))
            hits = await self._services.store.read(lookup)
            self._services.metrics.cache_hits.labels(self._definition.name).inc(len(hits))
            now = time.time()
            found = [Answer(mine[key], Outcome(output, now, 0.0), 0) for key, output in hits.items()]
            self._record(wanted, "cache", found)
            await self._run(wanted, [index for key, index in mine.items() if key not in hits])
        finally:
            claims.release(job, mine)
        theirs = [index for index in missing if wanted.keys[index] not in mine]
        await claims.released(job, (wanted.keys[index] for index in theirs))
        return theirs

    async def _run(self, wanted: Wanted, indices: list[int]) -> None:
        if not indices:
            await self._until_saved(wanted, set())
            return
        job = self._job
        job.work = work = Work(self._definition, wanted.points, job.pace, deque(indices), job.missing_outputs)
        try:
            with self._services.dispatcher.serving(work, partial(self._hear, wanted)):
                await self._until_saved(wanted, work.open)
        finally:
            job.work = None

    async def _until_saved(self, wanted: Wanted, unanswered: set[int]) -> None:
        while unanswered or self._unsaved:
            self._news.clear()
            await self._news.wait()
            if self._fatal is not None:
                raise self._fatal
            if (value := self.known.a_value) is not None:
                # Only a value tells how many outputs an objective has that declares none.
                n, k = wanted.points.bases.shape[1], 1 if isinstance(value, float) else len(value)
                admission.enforce_jacobian(self._services.limits, n, k)
            elif unanswered and (
                failure := early_failure.same_failure([*map(self.known.failure, self._trial_runs)])
            ):
                names = [parameter.name for parameter in self._definition.problem.parameters or ()]
                point = describe(wanted.points.vector(0), names or None)
                raise JobFailed(
                    f"the first {len(self._trial_runs)} runs all failed in the same way, "
                    f"so the job was stopped. At {point}: {failure.explain()}"
                )

    def _hear(self, wanted: Wanted, news: Settled | NodeAvoided) -> None:
        if isinstance(news, NodeAvoided):
            self._warn("node_avoided", f"{news.failure.message}. Its share of the runs went to other nodes.")
            return
        metrics, name = self._services.metrics, self._definition.name
        seconds = metrics.seconds.labels(name)
        for _, outcome, _ in news.answers:
            seconds.observe(outcome.seconds)
            if isinstance(outcome.answer, Failure):
                metrics.failures.labels(name, outcome.answer.cause).inc()
        self._record(wanted, news.node, news.answers)

    def _record(self, wanted: Wanted, node: str, answers: list[Answer]) -> None:
        job, points, rows = self._job, wanted.points, []
        for position, (index, outcome, attempts) in enumerate(answers, self._position):
            axis = int(points.axis[index])
            row = evaluation_table.EvaluationRow(
                job=job.number,
                position=position,
                round=job.round,
                fingerprint=self._definition.fingerprint,
                key=wanted.keys[index],
                base=wanted.bases[points.base[index]],
                axis=None if axis == NO_AXIS else axis,
                coordinate=None if axis == NO_AXIS else float(points.coordinate[index]),
                seed=int(points.seed[index]),
                started=time.time() - outcome.seconds if math.isnan(outcome.started) else outcome.started,
                seconds=outcome.seconds,
                node=node,
                attempts=attempts,
                answer=outcome.answer,
            )
            job.started = job.started or row.started
            rows.append(row)
        self._position += len(rows)
        self._unsaved += 1
        change = partial(evaluation_table.insert, rows=rows, cache=self._definition.spec.cache)
        self._services.store.write(change, insist=True).add_done_callback(partial(self._saved, rows))

    def _saved(self, rows: list[evaluation_table.EvaluationRow], written: asyncio.Future[None]) -> None:
        self._unsaved -= 1
        self._fatal = self._fatal or written.exception()
        for row in rows:
            self.known.add(row.key, row.position, row.answer)
        self._job.done += len(rows)
        self._job.failed += sum(isinstance(row.answer, Failure) for row in rows)
        if self._definition.spec.cache:
            self._services.claims.release(self._job, (row.key for row in rows))
        self._news.set()

    def _warn(self, code: str, message: str) -> None:
        if message not in self._job.warnings:
            self._job.warnings[message] = code
            log.warning("%s", message, extra={"job": self._job.id})


def _load(store: Store, job: int, position: int) -> Output:
    checkpoint()
    return store.read_blocking(partial(evaluation_table.value_at, job=job, position=position))
