"""An algorithm proposes points and consumes values.

A plan never calls the simulator, the clock, the network or the store, and is deterministic given its
request. Resuming a job is therefore replaying its plan against the stored values.
"""

from collections.abc import Generator
from dataclasses import dataclass
from typing import Any, Generic, Protocol, TypeVar

from gradfan_core.outputs import Values
from gradfan_core.points import Points


class Result(Protocol):
    def to_dict(self) -> dict[str, Any]:
        """Plain JSON: no NaN, no arrays."""


R = TypeVar("R", bound=Result, covariant=True)


@dataclass(frozen=True)
class Round:
    """Points that can run at the same time.

    Plans put the point most likely to succeed first. `later` is how many evaluations the plan expects
    after these, and `interim` what the job shows until the next round and keeps if it is cancelled.
    """

    points: Points
    later: int = 0
    interim: Result | None = None


Steps = Generator[Round, Values, R]
"""Yields each round and is sent its values. Raises `JobFailed` if they give no answer."""


@dataclass(frozen=True)
class Plan(Generic[R]):
    """A checked request. Making one costs O(n), so that limits can refuse it before `steps` builds points.

    `evaluations` is the expected cost, and `whole_points` the most points that a round holds in full.
    """

    n: int
    evaluations: int
    whole_points: int
    steps: Steps[R]
