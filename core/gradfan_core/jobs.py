"""What a coordinator tells its callers, over HTTP or in process."""

import math
from typing import Any, Literal, Self

import numpy as np
from pydantic import BaseModel, ConfigDict, Field

from gradfan_core.arrays import to_json

Kind = Literal["gradient", "evaluation", "minimization", "fit"]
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
    kind: str = Field(description="`gradient`, `evaluation`, `minimization` or `fit`. More may be added.")
    objective: str
    state: State
    progress: Progress
    result: dict[str, Any] | None = Field(
        default=None,
        description="The answer. A minimisation or a fit has its best point so far, even if cancelled.",
    )
    outcome: str | None = Field(
        default=None, description="The `status` in a minimisation's or a fit's result, such as `converged`."
    )
    error: JobError | None = None
    waiting: str | None = Field(default=None, description="Why the job cannot run now, if it cannot.")
    created: float = Field(description="Seconds since 1970, as are `started` and `ended`.")
    started: float | None = None
    ended: float | None = None

    @property
    def has_ended(self) -> bool:
        return self.state not in ("queued", "running")

    def with_plain_result(self) -> Self:
        """In the coordinator's own process, a result's largest arrays are NumPy's. This makes them lists."""
        return self.model_copy(update={"result": arrays_to_json(self.result)})


def arrays_to_json(value: Any, below: float = math.inf) -> Any:
    """`value`, with the arrays in it or in its dicts as lists, if they have fewer entries than `below`."""
    if isinstance(value, dict):
        return {key: arrays_to_json(item, below) for key, item in value.items()}
    return to_json(value) if isinstance(value, np.ndarray) and value.size < below else value


def outcome_of(result: dict[str, Any] | None) -> str | None:
    """Why an optimiser stopped. Other results have no `status`, or one for each coordinate."""
    status = result and result.get("status")
    return status if isinstance(status, str) else None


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
    value: float | list[float | None] | dict[str, float | None] | None = Field(
        description="Null if the run failed. An output that the simulator gave as NaN is null too."
    )
    started: float
    seconds: float
    node: str
    attempts: int
    cached: bool = Field(description="The value came from another job's run.")
    superseded: bool = Field(
        description="It was not used: the objective was changed afterwards, or it failed and was run again."
    )
    cause: str | None = Field(
        default=None, description="`exception`, `crash`, `timeout`, `exit`, `output`, `setup` or `cluster`."
    )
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
    default: float | None = Field(default=None, description="Its value where `x` leaves it out.")
    log: bool = Field(default=False, description="It stays positive, and its steps are ratios.")
    format: str | None = Field(default=None, description="How it is rounded when written, such as `10.4e`.")


class ObjectiveInfo(View):
    name: str
    description: str
    parameters: list[ParameterInfo] | None
    outputs: list[str] | None = Field(description="Null if only a run can tell, as with a vector among them.")
    declared_outputs: list[str] | None = Field(default=None, description="With each vector by its bare name.")
    seeded: bool
    cache: bool
    digits: int | None = Field(default=None, description="Points are chosen to print in this many digits.")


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
