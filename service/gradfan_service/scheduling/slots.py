"""The open slots, the calls on them, and which of them an objective may use."""

import itertools
import math
from collections import Counter, defaultdict

from gradfan_core.outputs import Failure
from gradfan_service.scheduling.state import Call, Lane, OpenSlot, Work
from gradfan_workers.calls import Needs, Node, Outcome
from gradfan_workers.pool import fits

AVOID_SECONDS = 60.0
"""How long an objective waits for a slot on another node before it fails on one that cannot run it."""


class Slots:
    def __init__(self) -> None:
        self.nodes: tuple[Node, ...] = ()
        self.open: dict[int, OpenSlot] = {}
        self.calls: dict[int, Call] = {}
        self._idle: defaultdict[Needs, dict[OpenSlot, None]] = defaultdict(dict)
        self._single: dict[OpenSlot, None] = {}
        """Slots with one short call, which could hold a second."""
        self._busy: Counter[str] = Counter()
        """How many slots each objective is using."""
        self._numbers = itertools.count()

    def add(self, slot: OpenSlot) -> None:
        self.open[slot.number] = slot
        self._review(slot)

    def remove(self, number: int) -> None:
        if slot := self.open.pop(number, None):
            self._idle[slot.needs].pop(slot, None)
            self._review(slot)

    @property
    def have_room(self) -> bool:
        return bool(self._single) or any(self._idle.values())

    def idle_for(self, lane: Lane, now: float) -> OpenSlot | None:
        """The most recently used, so that spare slots stay idle and are given back; a warm one if any."""
        definition = lane.definition
        if self._busy[definition.name] >= (definition.spec.concurrency or math.inf):
            return None
        chosen = None
        avoided = {*lane.paused_nodes(now), *(lane.avoided if self.exist_elsewhere(lane, now) else ())}
        for slot in reversed(self._idle[definition.needs]):
            if slot.node not in avoided:
                if slot.loaded == definition.fingerprint:
                    return slot
                chosen = chosen or slot
        return chosen

    def second_place_for(self, lane: Lane) -> OpenSlot | None:
        """A slot that the lane is using already, so that a call queued there adds to no concurrency."""
        places = (slot for slot in self._single if slot.calls[0].work in lane.works)
        shunned = lane.avoided.keys() | lane.pauses.keys()
        return next((slot for slot in places if slot.node not in shunned), None)

    def exist_elsewhere(self, lane: Lane, now: float) -> bool:
        """Whether the lane avoids some nodes and can hope for a slot on another."""
        if not lane.avoided:
            return False
        needs = lane.definition.needs
        if any(slot.needs == needs and slot.node not in lane.avoided for slot in self.open.values()):
            return True
        hopeful = any(node.name not in lane.avoided and fits(needs, node) for node in self.nodes)
        return hopeful and now - max(lane.avoided.values()) < AVOID_SECONDS

    def start(self, work: Work, indices: list[int], slot: OpenSlot, now: float) -> Call:
        call = Call(next(self._numbers), work, indices, slot, now, slot.loaded != work.definition.fingerprint)
        if not slot.calls:
            del self._idle[slot.needs][slot]
            self._busy[work.definition.name] += 1
        self.calls[call.number] = call
        work.calls.add(call)
        slot.calls.append(call)
        self._review(slot)
        return call

    def queue_nothing_behind(self, call: Call) -> None:
        self._single.pop(call.slot, None)

    def end(self, number: int, outcomes: list[Outcome], now: float) -> Call:
        call = self.calls.pop(number)
        slot, definition = call.slot, call.work.definition
        was_running = call is slot.calls[0]
        slot.calls.remove(call)
        call.work.calls.remove(call)
        if was_running:
            # A crash, a timeout or an abort ends the process that had the objective loaded.
            intact = outcomes and not call.aborted and not isinstance(outcomes[-1].answer, Failure)
            slot.loaded = definition.fingerprint if intact else None
            if slot.calls:
                slot.calls[0].began, slot.calls[0].cold = now, not intact
        if not slot.calls:
            self._busy -= Counter([definition.name])
        self._review(slot)
        return call

    def _review(self, slot: OpenSlot) -> None:
        self._single.pop(slot, None)
        if slot.number not in self.open:
            return
        if not slot.calls:
            self._idle[slot.needs][slot] = None
        elif len(slot.calls) == 1:
            call = slot.calls[0]
            if call.work.pace.is_short and not (
                call.cold or call.aborted or call.indices[0] in call.work.losses
            ):
                self._single[slot] = None
