"""Events in, instructions out. The scheduler reads no clock and does no I/O."""

import itertools
import math
from collections import Counter
from collections.abc import Iterator

from gradfan_core.outputs import Failure
from gradfan_service.scheduling.slots import Slots
from gradfan_service.scheduling.state import (
    AbortCall,
    Answer,
    Call,
    Instruction,
    Lane,
    NodeAvoided,
    NodePaused,
    OpenSlot,
    Settled,
    StartCall,
    Work,
    trouble_in,
)
from gradfan_workers.calls import (
    CallEnded,
    CallLost,
    ClusterChanged,
    Event,
    Needs,
    Outcome,
    SlotClosed,
    SlotOpened,
)

INCIDENT_SECONDS = 3.0
"""The slots of a dying node are reported lost one after another, within about this time."""


class Scheduler:
    """Tell it what happened with `add`, `withdraw` and `handle`; then `step` says what to do."""

    def __init__(self, cluster_retries: int) -> None:
        self._cluster_retries = cluster_retries
        self.paused = False
        self.slots = Slots()
        self._lanes: dict[str, Lane] = {}
        self._instructions: list[Instruction] = []

    def add(self, work: Work) -> None:
        # A newcomer starts level with the others, and is owed nothing for the time it was away.
        level = min((lane.seconds for lane in self._lanes.values()), default=0.0)
        lane = self._lanes.setdefault(work.definition.key, Lane(work.definition, seconds=level))
        lane.works.add(work)
        lane.turns[work] = None
        lane.open += len(work.open)

    def withdraw(self, work: Work) -> None:
        """Forgets the work, and stops whatever still runs for it."""
        lane = self._lane(work)
        lane.works.remove(work)
        lane.turns.pop(work, None)
        lane.open -= len(work.open)
        work.open.clear()
        work.queue.clear()
        self._abort_needless(work)
        if not lane.works:
            del self._lanes[work.definition.key]

    def handle(self, event: Event, now: float) -> None:
        match event:
            case SlotOpened(number, needs, node):
                self.slots.add(OpenSlot(number, needs, node, now))
            case SlotClosed(number):
                self.slots.remove(number)
            case CallEnded(number, outcomes):
                self._settle(self.slots.end(number, outcomes, now), outcomes, None, now)
            case CallLost(number, reason):
                self._settle(self.slots.end(number, [], now), [], reason, now)
            case ClusterChanged(nodes):
                self.slots.nodes = nodes

    def step(self, now: float) -> list[Instruction]:
        while not self.paused and self.slots.have_room and (placed := self._next_placement(now)):
            lane, work, slot = placed
            self._start(work, lane.take(work, len(self.slots.open)), slot, now)
        instructions, self._instructions = self._instructions, []
        return instructions

    def rescue_stragglers(self, now: float) -> None:
        """Call this often. It only uses slots that nothing queued could use."""
        for call in [] if self.paused else list(self._stragglers(now)):
            if (slot := self.slots.idle_for(self._lane(call.work), now)) is None:
                continue
            self.slots.queue_nothing_behind(call)
            for behind in list(call.slot.calls)[1:]:
                self._abort(behind)
            if call.work.definition.spec.duplicate_stragglers:
                indices = [index for index in call.indices if index in call.work.open]
                call.work.copies.update(dict.fromkeys(indices, 2))
                self._start(call.work, indices, slot, now).duplicated = call.duplicated = True

    def demand(self, now: float) -> dict[Needs, int]:
        """How many slots could be in use."""
        wanted: Counter[Needs] = Counter()
        late = Counter(self._lane(call.work) for call in self._stragglers(now))
        for lane in self._lanes.values():
            spec, slots = lane.definition.spec, self.slots.open.values()
            shunned = {*lane.avoided, *lane.paused_nodes(now)}
            useless = sum(slot.node in shunned for slot in slots) if shunned else 0
            usable = lane.open + late[lane] * spec.duplicate_stragglers
            wanted[lane.definition.needs] += useless + min(usable, spec.concurrency or usable)
        return dict(+wanted)

    def trouble(self, work: Work, now: float) -> list[str]:
        """Why the work is paused on some nodes."""
        lane = self._lanes.get(work.definition.key)
        return [] if lane is None or not work.queue else list(lane.paused_nodes(now).values())

    def _lane(self, work: Work) -> Lane:
        return self._lanes[work.definition.key]

    def _stragglers(self, now: float) -> Iterator[Call]:
        for call in self.slots.calls.values():
            running = call is call.slot.calls[0] and not (call.aborted or call.duplicated)
            if running and now - call.began > call.work.pace.patience(cold=call.cold):
                yield call

    def _next_placement(self, now: float) -> tuple[Lane, Work, OpenSlot] | None:
        """Jobs that hold the fewest slots come first."""
        fronts = [(lane, lane.next_turn()) for lane in self._lanes.values() if lane.turns]
        fronts.sort(key=lambda front: (len(front[1].calls), front[0].seconds))
        for lane, work in fronts:
            if slot := self.slots.idle_for(lane, now):
                return lane, work, slot
        # A call is queued behind another only for the job whose turn it is, lest it keep others waiting;
        # and never with a job's last points, which belong on whichever slot is free first.
        for lane, work in fronts[:1]:
            plenty = len(work.queue) > work.pace.batch * len(self.slots.open)
            suitable = plenty and work.pace.is_short and work.queue[0] not in work.losses
            if suitable and (slot := self.slots.second_place_for(lane)):
                return lane, work, slot
        return None

    def _start(self, work: Work, indices: list[int], slot: OpenSlot, now: float) -> Call:
        call = self.slots.start(work, indices, slot, now)
        self._instructions.append(StartCall(call))
        return call

    def _settle(self, call: Call, outcomes: list[Outcome], lost: str | None, now: float) -> None:
        """Gives each of an ended call's points its answer, or its place in the queue."""
        work = call.work
        if not work.open:
            return
        lane = self._lane(work)
        was_sound = call.slot.node not in lane.pauses
        lane.observe(call, outcomes, now)
        if was_sound and (pause := lane.pauses.get(call.slot.node)):
            self._instructions.append(NodePaused(pause.reason))
        answers, again = [], []
        for index, outcome in itertools.zip_longest(call.indices, outcomes):
            if index in work.copies:
                work.copies[index] -= 1
            if index not in work.open:
                continue
            if final := self._judge(call, index, outcome, lost, now):
                work.open.remove(index)
                answers.append(Answer(index, final, 1 + work.failures[index] + work.losses[index]))
            elif not work.copies[index]:
                work.copies.pop(index, None)
                again.append(index)
            elif outcome is None or trouble_in(outcome):
                self._allow_another_duplicate(work, index, lost)
        if again:
            work.queue.extendleft(reversed(again))
            lane.turns[work] = None
        if answers:
            lane.open -= len(answers)
            self._instructions.append(Settled(work, call.slot.node, answers))
        if work.copies:
            self._abort_needless(work)

    def _allow_another_duplicate(self, work: Work, index: int, lost: str | None) -> None:
        """One copy ended without having run the point, and the other may be the one that is stalled."""
        if lost is not None:
            work.losses[index] += 1
        for call in work.calls:
            if index in call.indices and work.losses[index] <= self._cluster_retries:
                call.duplicated = False

    def _judge(
        self, call: Call, index: int, outcome: Outcome | None, lost: str | None, now: float
    ) -> Outcome | None:
        """The point's final outcome, or None if it is to run again or its duplicate may yet succeed."""
        work = call.work
        if outcome is not None and not _may_be_retried(work, outcome):
            return outcome
        if work.copies[index]:
            return None
        if outcome is None:
            is_new_loss = lost is not None and not _is_same_incident(call, index, now)
            return self._count_loss(call, index, str(lost), now) if is_new_loss else None
        if trouble := trouble_in(outcome):
            # A run that never began cost nothing. One that did may itself be what fills the disk.
            return None if math.isnan(outcome.started) else self._count_loss(call, index, trouble, now)
        if self._blames_node(call, outcome, now):
            return None
        if work.failures[index] >= work.definition.spec.retries:
            return outcome
        work.failures[index] += 1
        return None

    def _count_loss(self, call: Call, index: int, reason: str, now: float) -> Outcome | None:
        work = call.work
        if work.losses[index] >= self._cluster_retries:
            message = f"the cluster failed {work.losses[index] + 1} times under this run; last, {reason}"
            return Outcome(Failure("cluster", message), math.nan, now - call.began)
        work.losses[index] += 1
        work.lost_at[index] = now
        return None

    def _blames_node(self, call: Call, outcome: Outcome, now: float) -> bool:
        """A node that lacks the simulator fails fast, and would otherwise swallow the whole queue."""
        lane, node, failure = self._lane(call.work), call.slot.node, outcome.answer
        if not isinstance(failure, Failure) or failure.cause != "setup":
            return False
        lane.avoided.setdefault(node, now)
        if elsewhere := self.slots.exist_elsewhere(lane, now):
            self._instructions.append(NodeAvoided(call.work, failure))
        return elsewhere

    def _abort_needless(self, work: Work) -> None:
        for call in work.calls:
            if work.open.isdisjoint(call.indices):
                self._abort(call)

    def _abort(self, call: Call) -> None:
        if not call.aborted:
            call.aborted = True
            self.slots.queue_nothing_behind(call)
            self._instructions.append(AbortCall(call))


def _may_be_retried(work: Work, outcome: Outcome) -> bool:
    if isinstance(outcome.answer, Failure):
        return True
    return work.definition.spec.retries > 0 and work.missing_outputs.are_unusual(outcome.answer)


def _is_same_incident(call: Call, index: int, now: float) -> bool:
    """Whether the point was sent from one lost slot to another that may have been dead already."""
    before = call.work.lost_at.get(index, -math.inf)
    return call.slot.opened < before and now - before < INCIDENT_SECONDS
