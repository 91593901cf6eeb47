"""Events in, instructions out. The scheduler reads no clock and does no I/O."""

import itertools
import math
from collections import Counter, defaultdict
from collections.abc import Iterator

from gradfan_core.outputs import Failure
from gradfan_service.scheduling.state import (
    Abort,
    Answer,
    Call,
    Instruction,
    Lane,
    NodeAvoided,
    Run,
    Settled,
    Slot,
    Work,
)
from gradfan_workers.calls import (
    CallEnded,
    CallLost,
    ClusterChanged,
    Event,
    Needs,
    Node,
    Outcome,
    SlotClosed,
    SlotOpened,
)
from gradfan_workers.pool import fits

PREFETCH_SECONDS = 0.25
"""Runs shorter than this have the next call waiting on the slot, which hides the round trip."""

AVOID_SECONDS = 60.0
"""How long an objective waits for a slot on another node before it fails on one that cannot run it."""


class Scheduler:
    """Tell it what happened with `add`, `withdraw` and `handle`; then `step` says what to do."""

    def __init__(self, cluster_retries: int) -> None:
        self._cluster_retries = cluster_retries
        self.paused = False
        self.nodes: tuple[Node, ...] = ()
        self.slots: dict[int, Slot] = {}
        self.calls: dict[int, Call] = {}
        self.lanes: dict[tuple[str, str, Needs], Lane] = {}
        self._idle: defaultdict[Needs, dict[Slot, None]] = defaultdict(dict)
        self._single: dict[Slot, None] = {}
        """Slots with one short call, which could hold a second."""
        self._busy: Counter[str] = Counter()
        """Slots in use by each objective."""
        self._numbers = itertools.count()
        self._instructions: list[Instruction] = []

    def add(self, work: Work) -> None:
        # A newcomer starts level with the others, and is owed nothing for the time it was away.
        level = min((lane.seconds for lane in self.lanes.values()), default=0.0)
        lane = self.lanes.setdefault(_lane_key(work), Lane(work.definition, seconds=level))
        lane.works.add(work)
        lane.turns[work] = None
        lane.open += len(work.open)

    def withdraw(self, work: Work) -> None:
        """Forgets the work, and stops whatever still runs for it."""
        lane = self.lanes[_lane_key(work)]
        lane.works.remove(work)
        lane.turns.pop(work, None)
        lane.open -= len(work.open)
        work.open.clear()
        work.queue.clear()
        self._abort_needless(work)
        if not lane.works:
            del self.lanes[_lane_key(work)]

    def handle(self, event: Event, now: float) -> None:
        match event:
            case SlotOpened(number, needs, node):
                self.slots[number] = Slot(number, needs, node)
                self._idle[needs][self.slots[number]] = None
            case SlotClosed(number) if number in self.slots:
                slot = self.slots.pop(number)
                self._idle[slot.needs].pop(slot, None)
                self._single.pop(slot, None)
            case CallEnded(number, outcomes):
                self._end(self.calls.pop(number), outcomes, None, now)
            case CallLost(number, reason):
                self._end(self.calls.pop(number), [], reason, now)
            case ClusterChanged(nodes):
                self.nodes = nodes

    def step(self, now: float) -> list[Instruction]:
        while not self.paused and (self._fill_idle_slot(now) or self._prefetch(now)):
            pass
        instructions, self._instructions = self._instructions, []
        return instructions

    def rescue_stragglers(self, now: float) -> None:
        """Call this often. It only uses slots that nothing queued could use."""
        for call in [] if self.paused else list(self._stragglers(now)):
            lane = self.lanes[_lane_key(call.work)]
            if (slot := self._idle_slot(lane, now)) is None:
                continue
            self._single.pop(call.slot, None)
            for behind in list(call.slot.calls)[1:]:
                self._abort(behind)
            if call.work.definition.spec.duplicate_stragglers:
                indices = [index for index in call.indices if index in call.work.open]
                call.work.copies.update(dict.fromkeys(indices, 2))
                self._start(call.work, indices, slot, now).duplicated = call.duplicated = True

    def demand(self, now: float) -> dict[Needs, int]:
        """How many slots could be in use."""
        wanted: Counter[Needs] = Counter()
        late = Counter(_lane_key(call.work) for call in self._stragglers(now))
        for key, lane in self.lanes.items():
            useless = sum(slot.node in lane.avoided for slot in self.slots.values()) if lane.avoided else 0
            usable = lane.open + late[key] * lane.definition.spec.duplicate_stragglers
            wanted[lane.definition.needs] += useless + min(usable, lane.definition.spec.concurrency or usable)
        return dict(+wanted)

    def _stragglers(self, now: float) -> Iterator[Call]:
        for call in self.calls.values():
            running = call is call.slot.calls[0] and not (call.aborted or call.duplicated)
            if running and now - call.began > call.work.pace.patience(cold=call.cold):
                yield call

    def _in_fair_order(self) -> list[tuple[Lane, Work]]:
        """Each lane's next job. Jobs that hold the fewest slots come first."""
        fronts = [(lane, _next_turn(lane)) for lane in self.lanes.values() if lane.turns]
        return sorted(fronts, key=lambda front: (len(front[1].calls), front[0].seconds))

    def _fill_idle_slot(self, now: float) -> bool:
        for lane, work in self._in_fair_order() if any(self._idle.values()) else ():
            if slot := self._idle_slot(lane, now):
                self._start(work, self._take(lane, work), slot, now)
                return True
        return False

    def _prefetch(self, now: float) -> bool:
        # Only for the job whose turn it is, lest it keep another waiting; and never a job's last points,
        # which belong on whichever slot is free first.
        for lane, work in self._in_fair_order()[:1] if self._single else ():
            plenty = len(work.queue) > work.pace.batch * len(self.slots)
            if plenty and _is_short(work) and work.queue[0] not in work.losses:
                for slot in self._single:
                    if _lane_key(slot.calls[0].work) == _lane_key(work) and slot.node not in lane.avoided:
                        self._start(work, self._take(lane, work), slot, now)
                        return True
        return False

    def _idle_slot(self, lane: Lane, now: float) -> Slot | None:
        """The most recently used, so that spare slots stay idle and are given back; a warm one if any."""
        definition = lane.definition
        if self._busy[definition.name] >= (definition.spec.concurrency or math.inf):
            return None
        chosen = None
        avoided = lane.avoided if self._may_run_elsewhere(lane, now) else {}
        for slot in reversed(self._idle[definition.needs]):
            if slot.node not in avoided:
                if slot.loaded == definition.fingerprint:
                    return slot
                chosen = chosen or slot
        return chosen

    def _may_run_elsewhere(self, lane: Lane, now: float) -> bool:
        if not lane.avoided:
            return False
        needs = lane.definition.needs
        if any(slot.needs == needs and slot.node not in lane.avoided for slot in self.slots.values()):
            return True
        hopeful = any(node.name not in lane.avoided and fits(needs, node) for node in self.nodes)
        return hopeful and now - max(lane.avoided.values()) < AVOID_SECONDS

    def _take(self, lane: Lane, work: Work) -> list[int]:
        """A point that was on a lost slot goes alone: it may be what killed the slot."""
        size = min(work.pace.batch, math.ceil(len(work.open) / len(self.slots)))
        indices = [work.queue.popleft()]
        while (
            work.queue and len(indices) < size and work.losses.keys().isdisjoint((indices[0], work.queue[0]))
        ):
            indices.append(work.queue.popleft())
        lane.turns.move_to_end(work)
        if not work.queue:
            del lane.turns[work]
        return indices

    def _start(self, work: Work, indices: list[int], slot: Slot, now: float) -> Call:
        call = Call(next(self._numbers), work, indices, slot, now, slot.loaded != work.definition.fingerprint)
        if not slot.calls:
            del self._idle[slot.needs][slot]
            self._busy[work.definition.name] += 1
        self.calls[call.number] = call
        work.calls.add(call)
        slot.calls.append(call)
        self._review(slot)
        self._instructions.append(Run(call))
        return call

    def _review(self, slot: Slot) -> None:
        self._single.pop(slot, None)
        if slot.number not in self.slots:
            return
        if not slot.calls:
            self._idle[slot.needs][slot] = None
        elif len(slot.calls) == 1:
            call = slot.calls[0]
            if _is_short(call.work) and not (
                call.cold or call.aborted or call.indices[0] in call.work.losses
            ):
                self._single[slot] = None

    def _end(self, call: Call, outcomes: list[Outcome], lost: str | None, now: float) -> None:
        self._free_slot(call, outcomes, now)
        work = call.work
        work.calls.remove(call)
        if not work.open:
            return
        lane = self.lanes[_lane_key(work)]
        lane.seconds += now - call.began
        good = [outcome.seconds for outcome in outcomes if not isinstance(outcome.answer, Failure)]
        work.pace.observe(good, now - call.began - sum(good) if call.cold and good else 0.0)
        if good:
            lane.proven.add(call.slot.node)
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
        if again:
            work.queue.extendleft(reversed(again))
            lane.turns[work] = None
        if answers:
            lane.open -= len(answers)
            self._instructions.append(Settled(work, call.slot.node, answers))
        if work.copies:
            self._abort_needless(work)

    def _free_slot(self, call: Call, outcomes: list[Outcome], now: float) -> None:
        slot = call.slot
        was_running = call is slot.calls[0]
        slot.calls.remove(call)
        if was_running:
            # A crash, a timeout or an abort ends the process that had the objective loaded.
            intact = outcomes and not call.aborted and not isinstance(outcomes[-1].answer, Failure)
            slot.loaded = call.work.definition.fingerprint if intact else None
            if slot.calls:
                slot.calls[0].began, slot.calls[0].cold = now, not intact
        if not slot.calls:
            self._busy -= Counter([call.work.definition.name])
        self._review(slot)

    def _judge(
        self, call: Call, index: int, outcome: Outcome | None, lost: str | None, now: float
    ) -> Outcome | None:
        """The point's final outcome, or None if it is to run again or its duplicate may yet succeed."""
        work = call.work
        if outcome is not None and not isinstance(outcome.answer, Failure):
            return outcome
        if work.copies[index]:
            return None
        if outcome is not None:
            if self._blames_node(call, outcome, now):
                return None
            if work.failures[index] >= work.definition.spec.retries:
                return outcome
            work.failures[index] += 1
        elif lost is not None:
            if work.losses[index] >= self._cluster_retries:
                message = f"its slot was lost {work.losses[index] + 1} times, last because {lost}"
                return Outcome(Failure("cluster", message), math.nan, now - call.began)
            work.losses[index] += 1
        return None

    def _blames_node(self, call: Call, outcome: Outcome, now: float) -> bool:
        """A node that lacks the simulator fails fast, and would otherwise swallow the whole queue."""
        lane, node, failure = self.lanes[_lane_key(call.work)], call.slot.node, outcome.answer
        if not isinstance(failure, Failure) or failure.cause != "setup" or node in lane.proven:
            return False
        lane.avoided.setdefault(node, now)
        if elsewhere := self._may_run_elsewhere(lane, now):
            self._instructions.append(NodeAvoided(call.work, failure))
        return elsewhere

    def _abort_needless(self, work: Work) -> None:
        for call in work.calls:
            if work.open.isdisjoint(call.indices):
                self._abort(call)

    def _abort(self, call: Call) -> None:
        if not call.aborted:
            call.aborted = True
            self._single.pop(call.slot, None)
            self._instructions.append(Abort(call))


def _lane_key(work: Work) -> tuple[str, str, Needs]:
    return work.definition.name, work.definition.fingerprint, work.definition.needs


def _is_short(work: Work) -> bool:
    return work.pace.typical is not None and work.pace.typical < PREFETCH_SECONDS


def _next_turn(lane: Lane) -> Work:
    """At most one job for each call holds a slot, so this looks at few, however many are waiting."""
    fewest = next(iter(lane.turns))
    for work in lane.turns:
        if not work.calls:
            return work
        if len(work.calls) < len(fewest.calls):
            fewest = work
    return fewest
