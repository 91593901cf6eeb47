"""A job that has not ended, as the coordinator holds it in memory."""

import asyncio
import time
from dataclasses import dataclass, field
from typing import Any

from gradfan_core.jobs import JobError, JobStatus, Progress, State, outcome_of
from gradfan_service.scheduling.missing_outputs import MissingOutputs
from gradfan_service.scheduling.pace import Pace
from gradfan_service.scheduling.state import Work
from gradfan_workers.definition import Definition


@dataclass(eq=False)
class ActiveJob:
    """`stored` is its status when it was accepted or found in the store, or when it ended."""

    number: int
    stored: JobStatus
    fingerprint: str
    definition: Definition | None = None
    held: str | None = None
    """Why it cannot go on, if the cause is its own."""
    work: Work | None = None
    pace: Pace = field(default_factory=Pace)
    missing_outputs: MissingOutputs = field(default_factory=MissingOutputs)
    warnings: dict[str, str] = field(default_factory=dict)
    """Each message with its code. They join the plan's own in the result."""
    task: asyncio.Task[None] | None = None
    closing: bool = False
    """Its last state is on the way to the store, and can no longer change."""
    wake: asyncio.Event = field(default_factory=asyncio.Event)
    """Set when callers should stop waiting for it."""

    def __post_init__(self) -> None:
        self.id = self.stored.id
        self.started = self.stored.started
        self.result: dict[str, Any] | None = self.stored.result
        progress = self.stored.progress
        self.done, self.failed, self.total = progress.done, progress.failed, progress.total
        self.round = progress.round

    @property
    def has_started(self) -> bool:
        return self.started is not None or bool(self.work and self.work.calls)

    def status(self, waiting: str | None = None) -> JobStatus:
        if self.stored.has_ended:
            return self.stored
        running = self.work.running if self.work else 0
        if running and self.started is None:
            self.started = time.time()
        left = None
        if running and self.pace.typical is not None:
            left = self.pace.typical * max((self.total - self.done) / running, 1)
        progress = self._progress(self.total, running=running, seconds_left=left)
        state = "queued" if self.started is None else "running"
        return self._with(state=state, progress=progress, waiting=self.held or waiting)

    def last_status(self, state: State, error: JobError | None = None) -> JobStatus:
        progress = self._progress(self.done if state == "succeeded" else self.total)
        result = self.result
        if outcome_of(result) and result is not None and state != "succeeded":
            result = result | {"status": state, "message": "The best point when the job ended."}
        return self._with(state=state, progress=progress, error=error, result=result, ended=time.time())

    def _progress(self, total: int, **live: Any) -> Progress:
        return Progress(done=self.done, total=total, failed=self.failed, round=self.round, **live)

    def _with(self, **changes: Any) -> JobStatus:
        fields = {"started": self.started, "result": self.result, **changes}
        return self.stored.model_copy(update=fields | {"outcome": outcome_of(fields["result"])})
