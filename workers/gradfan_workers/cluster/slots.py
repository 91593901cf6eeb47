"""Decides which slots to open and which to give back. It reads no clock and does no I/O."""

import itertools
from collections import Counter
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from typing import Literal, NamedTuple

from gradfan_workers.calls import Needs
from gradfan_workers.cluster.layout import ROUNDING, Place, lay_out, reserved, room_for, room_left, take
from gradfan_workers.cluster.messages import RayNode

TURN_SECONDS = 10
"""When there is no room for one slot of each kind, the kinds take turns of at least this long."""


@dataclass(eq=False)
class Slot:
    """A `leaving` slot takes no new calls, and keeps its room until its actor is gone."""

    number: int
    needs: Needs
    node: RayNode
    last_used: float
    opened: float | None = None
    state: Literal["opening", "open", "leaving"] = "opening"
    calls: list[int] = field(default_factory=list)

    @property
    def place(self) -> Place:
        return self.needs, self.node.id


class Moves(NamedTuple):
    opening: list[Slot]
    leaving: list[Slot]


class SlotLayout:
    def __init__(self, most: int | None, idle_seconds: float) -> None:
        self.all: dict[int, Slot] = {}
        self._most = most
        self._idle_seconds = idle_seconds
        self._numbers = itertools.count()
        self.nodes: Sequence[RayNode] = []
        self._capacity: dict[Needs, int] = {}
        self._demand: Counter[Needs] = Counter()
        self._wanted: dict[Needs, int] = {}
        self._surplus: Counter[Place] = Counter()

    def use(self, nodes: Sequence[RayNode]) -> None:
        self.nodes = nodes
        self._capacity.clear()
        self.want(self._demand)

    def want(self, wanted: Mapping[Needs, int]) -> bool:
        """Returns whether that may call for a move. Needs keep their turn for as long as they are wanted."""
        self._demand = Counter(wanted)
        order = [needs for needs in {**self._wanted, **wanted} if wanted.get(needs, 0) > 0]
        before, self._wanted = self._wanted, {needs: min(wanted[needs], self._fit(needs)) for needs in order}
        return self._wanted != before

    def arrange(self, now: float) -> Moves:
        """Slots to open, which are added to `all`, and idle slots whose room is wanted."""
        self._surplus.clear()
        staying = self._staying()
        have = Counter(slot.needs for slot in staying)
        if all(have[needs] >= count for needs, count in self._wanted.items()):
            return Moves([], [])
        held = [slot.place for slot in staying]
        layout = self._lay_out(staying, now)
        opening = self._open(layout - Counter(held), now)
        blocked = layout - Counter(held + [slot.place for slot in opening])
        return Moves(opening, self._make_way(blocked, Counter(held) - layout))

    def must_make_way(self, slot: Slot) -> bool:
        """Asked when a call ends, so that of the slots that could make way, the first to finish does."""
        if slot.state == "leaving" or not self._surplus[slot.place]:
            return False
        self._surplus[slot.place] -= 1
        return True

    def idle(self, now: float) -> list[Slot]:
        """Slots that have been unused for too long, and are not wanted now."""
        spare = Counter(slot.needs for slot in self._staying()) - Counter(self._wanted)
        found = []
        for slot in reversed(self._staying()):
            if spare[slot.needs] and not slot.calls and now - slot.last_used >= self._idle_seconds:
                spare[slot.needs] -= 1
                found.append(slot)
        return found

    def unmet(self) -> dict[Needs, int]:
        """The further slots that more nodes would be used for."""
        missing = self._demand - Counter(slot.needs for slot in self._staying())
        allowed = self._most - len(self.all) if self._most else missing.total()
        return {needs: min(count, allowed) for needs, count in missing.items() if allowed}

    def _fit(self, needs: Needs) -> int:
        if needs not in self._capacity:
            count = sum(room_for(needs, node.resources) for node in self.nodes)
            self._capacity[needs] = min(count, self._most or count)
        return self._capacity[needs]

    def _staying(self) -> list[Slot]:
        """The slots most worth keeping come first."""
        slots = [slot for slot in self.all.values() if slot.state != "leaving"]
        return sorted(slots, key=lambda slot: (not slot.calls, slot.opened is None, -slot.last_used))

    def _lay_out(self, staying: list[Slot], now: float) -> Counter[Place]:
        held = [slot.place for slot in staying]
        layout = lay_out(self._wanted, self.nodes, held, self._most)
        served = {needs for needs, _ in layout}
        if all(needs in served for needs, count in self._wanted.items() if count):
            return layout
        for needs in served:
            opened = [slot.opened for slot in staying if slot.needs == needs and slot.opened is not None]
            if opened and now - min(opened) >= TURN_SECONDS:
                self._wanted[needs] = self._wanted.pop(needs)
        return lay_out(self._wanted, self.nodes, held, self._most)

    def _open(self, missing: Counter[Place], now: float) -> list[Slot]:
        nodes = {node.id: node for node in self.nodes}
        room = room_left(self.nodes, [slot.place for slot in self.all.values()])
        opening = []
        for needs, node_id in missing.elements():
            if len(self.all) != self._most and room_for(needs, room[node_id]):
                take(room[node_id], needs)
                slot = Slot(next(self._numbers), needs, nodes[node_id], now)
                self.all[slot.number] = slot
                opening.append(slot)
        return opening

    def _make_way(self, blocked: Counter[Place], surplus: Counter[Place]) -> list[Slot]:
        """Picks no more of the `surplus` than `blocked` needs. Busy ones are left to `must_make_way`."""
        staying = self._staying()
        room = room_left(self.nodes, [slot.place for slot in staying] + list(blocked.elements()))
        over = len(staying) + blocked.total() - self._most if self._most else 0
        leaving = []
        for slot in reversed(staying):
            left = room.get(slot.node.id, {})
            in_the_way = any(left.get(name, 0) < -ROUNDING for name in reserved(slot.needs))
            if surplus[slot.place] and (in_the_way or over > 0):
                surplus[slot.place] -= 1
                over -= 1
                take(left, slot.needs, -1)
                if slot.calls:
                    self._surplus[slot.place] += 1
                else:
                    leaving.append(slot)
        return leaving
