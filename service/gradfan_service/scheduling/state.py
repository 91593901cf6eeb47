"""What the scheduler keeps track of, and the instructions it gives."""

import math
from collections import Counter, OrderedDict, deque
from dataclasses import dataclass, field
from typing import NamedTuple

from gradfan_core.outputs import Failure
from gradfan_core.points import Points
from gradfan_service.scheduling.missing_outputs import MissingOutputs
from gradfan_service.scheduling.pace import Pace
from gradfan_workers.calls import Needs, Outcome
from gradfan_workers.definition import Definition

FIRST_PAUSE_SECONDS, LONGEST_PAUSE_SECONDS = 1.0, 16.0
"""A pause doubles while a node's trouble lasts. With five `cluster_retries`, a run outlasts 31 s of it."""


@dataclass(eq=False)
class Work:
    """The points that one job needs now. `queue` and `open` hold indices into `points`."""

    definition: Definition
    points: Points
    pace: Pace
    queue: deque[int]
    missing_outputs: MissingOutputs = field(default_factory=MissingOutputs)
    open: set[int] = field(init=False)
    calls: set["Call"] = field(default_factory=set)
    copies: Counter[int] = field(default_factory=Counter)
    """How many calls hold each point that has been duplicated."""
    failures: Counter[int] = field(default_factory=Counter)
    losses: Counter[int] = field(default_factory=Counter)
    lost_at: dict[int, float] = field(default_factory=dict)

    def __post_init__(self) -> None:
        self.open = set(self.queue)

    def hurry(self, indices: set[int]) -> None:
        """Moves those points to the front of the queue."""
        self.queue = deque(sorted(self.queue, key=lambda index: index not in indices))

    @property
    def running(self) -> int:
        return len({call.slot for call in self.calls})


class Pause(NamedTuple):
    """An objective starts nothing on a node that is in trouble, such as a full disk, for `seconds`."""

    reason: str
    since: float
    seconds: float


@dataclass(eq=False)
class Lane:
    """The jobs of one objective. They take turns, and share its cap on concurrency."""

    definition: Definition
    works: set[Work] = field(default_factory=set)
    turns: OrderedDict[Work, None] = field(default_factory=OrderedDict)
    """The works that have points queued, the least recently served first."""
    open: int = 0
    seconds: float = 0.0
    """Slot time used. It decides between objectives whose jobs hold equally many slots."""
    avoided: dict[str, float] = field(default_factory=dict)
    """Nodes that lack what the objective needs, and since when."""
    pauses: dict[str, Pause] = field(default_factory=dict)
    """The last pause on each node. It is forgotten once a call that began after it has ended well."""

    def paused_nodes(self, now: float) -> dict[str, str]:
        """Each with its reason."""
        return {
            node: pause.reason for node, pause in self.pauses.items() if now < pause.since + pause.seconds
        }

    def next_turn(self) -> Work:
        """At most one job for each call holds a slot, so this looks at few, however many are waiting."""
        fewest = next(iter(self.turns))
        for work in self.turns:
            if not work.calls:
                return work
            if len(work.calls) < len(fewest.calls):
                fewest = work
        return fewest

    def take(self, work: Work, slots: int) -> list[int]:
        """The points of the work's next call. One that was on a lost slot goes alone: it may be the cause."""
        size = min(work.pace.batch, math.ceil(len(work.open) / slots))
        indices = [work.queue.popleft()]
        while (
            work.queue and len(indices) < size and work.losses.keys().isdisjoint((indices[0], work.queue[0]))
        ):
            indices.append(work.queue.popleft())
        self.turns.move_to_end(work)
        if not work.queue:
            del self.turns[work]
        return indices

    def observe(self, call: "Call", outcomes: list[Outcome], now: float) -> None:
        self.seconds += now - call.began
        if good := [outcome.seconds for outcome in outcomes if not isinstance(outcome.answer, Failure)]:
            call.work.pace.observe(good, now - call.began - sum(good) if call.cold else 0.0)
        node, trouble = call.slot.node, next(filter(None, map(trouble_in, outcomes)), None)
        last = self.pauses.get(node)
        if last is not None and call.began < last.since + last.seconds:
            return  # It was under way when the trouble began, and says nothing new.
        if trouble is not None:
            seconds = min(2 * last.seconds, LONGEST_PAUSE_SECONDS) if last else FIRST_PAUSE_SECONDS
            self.pauses[node] = Pause(trouble, now, seconds)
        elif outcomes:
            self.pauses.pop(node, None)


def trouble_in(outcome: Outcome) -> str | None:
    """What the node said, if it and not the simulator was the cause of a failure."""
    failure = outcome.answer
    return failure.message if isinstance(failure, Failure) and failure.cause == "cluster" else None


@dataclass(eq=False)
class OpenSlot:
    number: int
    needs: Needs
    node: str
    opened: float
    calls: deque["Call"] = field(default_factory=deque)
    loaded: str | None = None
    """The fingerprint of the objective that is surely ready to run here."""


@dataclass(eq=False)
class Call:
    number: int
    work: Work
    indices: list[int]
    slot: OpenSlot
    began: float
    cold: bool
    aborted: bool = False
    duplicated: bool = False


class StartCall(NamedTuple):
    call: Call


class AbortCall(NamedTuple):
    call: Call


class Answer(NamedTuple):
    point: int
    outcome: Outcome
    attempts: int


class Settled(NamedTuple):
    """These points have their final answers."""

    work: Work
    node: str
    answers: list[Answer]


class NodeAvoided(NamedTuple):
    work: Work
    failure: Failure


class NodePaused(NamedTuple):
    reason: str


Instruction = StartCall | AbortCall | Settled | NodeAvoided | NodePaused
