"""What passes between the scheduler and the pool of slots."""

from dataclasses import dataclass
from typing import NamedTuple

from gradfan_core.outputs import Failure, Output


@dataclass(frozen=True)
class Needs:
    """What one run reserves. A slot serves every objective with the same needs. `memory` is in bytes."""

    cpus: float = 1
    gpus: float = 0
    memory: int = 0
    resources: tuple[tuple[str, float], ...] = ()


class Outcome(NamedTuple):
    """One run. `started` is in seconds since 1970; `seconds` leaves out loading the objective.

    Trouble of the node's, such as a full disk, ends its call. `started` is then NaN if nothing was run.
    """

    answer: Output | Failure
    started: float
    seconds: float


def is_node_trouble(answer: Output | Failure) -> bool:
    return isinstance(answer, Failure) and answer.cause == "cluster"


@dataclass(frozen=True)
class Node:
    """`name` is unique among living nodes. `resources` has Ray's names: CPU, GPU, memory and custom ones."""

    name: str
    resources: dict[str, float]


@dataclass(frozen=True)
class SlotOpened:
    """The slot's actor is running and takes calls. A slot's number is never used again."""

    slot: int
    needs: Needs
    node: str


@dataclass(frozen=True)
class SlotClosed:
    """Send it no more calls. Each call already sent still gets its `CallEnded` or `CallLost`."""

    slot: int


@dataclass(frozen=True)
class CallEnded:
    """Outcomes of the call's first points. The others were not run, or were stopped by `abort`."""

    call: int
    outcomes: list[Outcome]


@dataclass(frozen=True)
class CallLost:
    """The cluster, and not the simulator, failed: the actor, its node or the head is gone."""

    call: int
    reason: str


@dataclass(frozen=True)
class ClusterChanged:
    """`problem` says why Ray cannot be reached, and is None when it can.

    A `transient` one is a failed start of embedded Ray, which is being tried again.
    """

    nodes: tuple[Node, ...]
    problem: str | None
    transient: bool = False


Event = SlotOpened | SlotClosed | CallEnded | CallLost | ClusterChanged
