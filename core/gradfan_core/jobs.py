"""What a coordinator tells its callers, over HTTP or in process."""

from typing import Any, Literal

from pydantic import BaseModel, ConfigDict, Field

from gradfan_core.outputs import Cause

Kind = Literal["gradient", "evaluation", "minimization"]
State = Literal["queued", "running", "succeeded", "failed", "cancelled"]


class View(BaseModel):
    model_config = ConfigDict(frozen=True)


class Progress(View):
    done: int = Field(description="Evaluations that have ended, the failed ones included.")
    total: int = Field(description="Evaluations expected. It changes as a plan learns more.")
    failed: int
    running: int = 0
    round: int = Field(default=0, description="The round under way, counted from 1.")
    seconds_left: float | None = None


class JobError(View):
    code: str
    message: str


class JobStatus(View):
    id: str
    kind: Kind
    objective: str
    state: State
    progress: Progress
    result: dict[str, Any] | None = Field(
        default=None, description="The answer. A minimisation has its best point so far, even if cancelled."
    )
    error: JobError | None = None
    waiting: str | None = Field(default=None, description="Why the job cannot run now, if it cannot.")
    created: float = Field(description="Seconds since 1970, as are `started` and `ended`.")
    started: float | None = None
    ended: float | None = None

    @property
    def has_ended(self) -> bool:
        return self.state not in ("queued", "running")


class JobPage(View):
    jobs: list[JobStatus] = Field(description="Newest first.")
    next: int | None = Field(description="The `cursor` of the next page, or null on the last.")


class Evaluation(View):
    index: int = Field(description="Counts from 0 in the order that evaluations ended.")
    round: int
    x: list[float] | None = Field(description="The point in full, unless `points=false`.")
    axis: int | None = Field(description="The coordinate moved from the base point, if it is just one.")
    coordinate: float | None = Field(description="The value of that coordinate.")
    offset: float | None = Field(description="How far it was moved.")
    seed: int
    value: float | list[float] | dict[str, float] | None
    started: float
    seconds: float
    node: str
    attempts: int
    cached: bool = Field(description="The value came from another job's run.")
    superseded: bool = Field(description="The objective was changed afterwards, so the value was not used.")
    cause: Cause | None = None
    error: str | None = None
    exit_code: int | None = None
    output: str | None = Field(default=None, description="A failed run's traceback, or its last output.")
    folder: str | None = Field(default=None, description="A failed run's folder, on its node.")


class EvaluationPage(View):
    evaluations: list[Evaluation]
    next: int | None = Field(description="The `cursor` of the next page, or null on the last.")


class ParameterInfo(View):
    name: str
    lower: float | None
    upper: float | None
    scale: float | None


class ObjectiveInfo(View):
    name: str
    description: str
    parameters: list[ParameterInfo] | None
    outputs: list[str] | None
    seeded: bool
    cache: bool


class ObjectiveList(View):
    objectives: list[ObjectiveInfo]


class NodeInfo(View):
    name: str
    resources: dict[str, float]
    slots: int = Field(description="Slots that are open on this node now.")
    busy: int


class Queue(View):
    jobs: int = Field(description="Jobs that have not ended.")
    evaluations: int = Field(description="Evaluations waiting for a slot.")


class ClusterInfo(View):
    ready: bool
    reason: str | None = Field(description="Why it is not ready.")
    nodes: list[NodeInfo]
    slots: int = Field(description="One-CPU runs that the cluster can hold at once.")
    busy: int
    queue: Queue
