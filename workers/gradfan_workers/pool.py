"""The slots that evaluations run in, on embedded Ray or on a cluster. All of it runs on one event loop."""

import asyncio
import logging
import pickle
import time
from collections.abc import Callable, Mapping

from gradfan_core.points import Points
from gradfan_workers.calls import (
    CallEnded,
    CallLost,
    ClusterChanged,
    Event,
    Needs,
    Node,
    SlotClosed,
    SlotOpened,
)
from gradfan_workers.cluster import messages
from gradfan_workers.cluster.address import Address
from gradfan_workers.cluster.connection import DriverConnection
from gradfan_workers.cluster.cpus import usable_cpus
from gradfan_workers.cluster.environment import for_simulators, own_environment
from gradfan_workers.cluster.layout import room_for
from gradfan_workers.cluster.sent_definitions import SentDefinitions
from gradfan_workers.cluster.slots import Slot, SlotLayout
from gradfan_workers.definition import Definition
from gradfan_workers.snapshots.copies import sweep_work_folder

log = logging.getLogger("gradfan")

_UNFIT_SECONDS = 60


def fits(needs: Needs, node: Node) -> int:
    """How many such runs the node could hold."""
    return room_for(needs, node.resources)


class Pool:
    """Events come from the event loop, and never from inside a call of one of these methods."""

    def __init__(
        self,
        on_event: Callable[[Event], None],
        *,
        slots: int | None,
        address: str | None,
        idle_seconds: float,
        output_bytes: int,
    ) -> None:
        self._on_event = on_event
        self._address = None if address is None else Address.parse(address)
        self._connect = messages.Connect(self._address, slots or usable_cpus(), output_bytes)
        self._slots = SlotLayout(slots, idle_seconds)
        self._definitions = SentDefinitions(self._send)
        self._connection: DriverConnection | None = None
        self._calls: dict[int, Slot] = {}
        self._unfit: dict[str, tuple[float, str]] = {}
        self._draining: set[str] = set()
        self._cluster: ClusterChanged | None = None
        self._arranging = False

    async def start(self) -> None:
        """Returns at once. `ClusterChanged` follows, and again at every change."""
        sweep_work_folder()
        self._connection = DriverConnection(self._connect, self._receive, self._lose_driver)

    async def close(self) -> None:
        """Kills running calls, and leaves no process. No events follow."""
        connection, self._connection = self._connection, None
        if connection is not None:
            await connection.close()

    def demand(self, wanted: Mapping[Needs, int]) -> None:
        """Says how many slots of each kind could be used now, however many the cluster can hold."""
        if self._slots.want(wanted):
            self._arrange_soon()

    def run(self, call: int, slot: int, definition: Definition, points: Points, budget: float) -> None:
        """Calls on a slot run in order. Exactly one `CallEnded` or `CallLost` follows each."""
        target = self._slots.all.get(slot)
        if target is None or target.state != "open":
            asyncio.get_running_loop().call_soon(self._emit, CallEnded(call, []))
            return
        work = pickle.dumps((points, budget), pickle.HIGHEST_PROTOCOL)
        self._definitions.send_once(definition)
        self._send(messages.Run(call, slot, definition.key, work, definition.spec.timeout))
        self._calls[call] = target
        target.calls.append(call)

    def abort(self, call: int) -> None:
        """Stops a running call, or drops a queued one. Its `CallEnded` carries what had finished."""
        if slot := self._calls.get(call):
            self._send(messages.Abort(call, slot.number))

    def _send(self, order: messages.Order) -> None:
        if self._connection is not None:
            self._connection.send(order)

    def _emit(self, event: Event) -> None:
        if self._connection is None:
            return
        try:
            self._on_event(event)
        except Exception:
            log.exception("could not handle %s", type(event).__name__)

    def _receive(self, report: messages.Report) -> None:
        match report:
            case messages.Ended(call, outcomes) if slot := self._calls.pop(call, None):
                self._end_call(slot, CallEnded(call, pickle.loads(outcomes) if outcomes else []))
            case messages.Opened(number) if (slot := self._slots.all.get(number)) and slot.state == "opening":
                slot.state = "open"
                slot.opened = slot.last_used = time.monotonic()
                self._emit(SlotOpened(number, slot.needs, slot.node.name))
            case messages.Gone(number, reason, unfit) if slot := self._slots.all.get(number):
                self._lose_slots([slot], f"on node {slot.node.name}, {reason}")
                if unfit:
                    self._set_aside(slot.node, reason)
                elif slot.opened is not None or slot.state == "leaving":
                    # One that never opened waits for the next review, lest a dying node be tried in a loop.
                    self._arrange_soon()
            case messages.Draining(number) if slot := self._slots.all.get(number):
                self._drain(slot.node)
            case messages.LivingNodes(nodes):
                self._review(nodes)
            case messages.RayProblem(problem):
                self._announce(self._cluster.nodes if self._cluster else (), problem)

    def _end_call(self, slot: Slot, ended: CallEnded) -> None:
        slot.calls.remove(ended.call)
        slot.last_used = time.monotonic()
        if slot.state == "leaving" or self._slots.must_make_way(slot):
            self._give_back(slot)
        self._emit(ended)

    def _give_back(self, slot: Slot) -> None:
        was_open = slot.state == "open"
        slot.state = "leaving"
        if not slot.calls:
            self._send(messages.Close(slot.number))
        if was_open:
            self._emit(SlotClosed(slot.number))

    def _lose_slots(self, slots: list[Slot], reason: str) -> None:
        """All are closed before any call is lost, or its point would be sent straight to the next of them."""
        for slot in slots:
            del self._slots.all[slot.number]
        for slot in slots:
            if slot.state == "open":
                self._emit(SlotClosed(slot.number))
        for slot in slots:
            for position, call in enumerate(slot.calls):
                del self._calls[call]
                # Only the first was running, so the others are not to be suspected of killing the slot.
                self._emit(CallEnded(call, []) if position else CallLost(call, reason))

    def _lose_driver(self, problem: str, transient: bool) -> None:
        self._slots.use([])
        self._lose_slots(list(self._slots.all.values()), problem)
        self._definitions.clear()
        self._announce((), problem, transient)

    def _drain(self, node: messages.RayNode) -> None:
        """Its worker stops once its slots have gone, and they go once their running calls have ended."""
        self._draining.add(node.id)
        self._slots.use([each for each in self._slots.nodes if each.id != node.id])
        for slot in list(self._slots.all.values()):
            if slot.node.id == node.id and slot.state != "leaving":
                self._give_back(slot)

    def _set_aside(self, node: messages.RayNode, reason: str) -> None:
        problem = f"node {node.name} cannot run evaluations: {reason}"
        if node.id not in self._unfit:
            log.warning("%s", problem)
        self._unfit[node.id] = time.monotonic() + _UNFIT_SECONDS, problem

    def _review(self, living: list[messages.RayNode]) -> None:
        """Comes twice a second, so it also serves as the clock."""
        now = time.monotonic()
        ids = {node.id for node in living}
        self._unfit = {id: unfit for id, unfit in self._unfit.items() if id in ids and unfit[0] > now}
        self._draining &= ids
        unusable = self._draining | self._unfit.keys()
        nodes = [node for node in living if node.id not in unusable]
        self._slots.use(nodes)
        stranded = [slot for slot in self._slots.all.values() if slot.node.id not in ids]
        for slot in stranded:
            self._send(messages.Close(slot.number))
        names = ", ".join(sorted({slot.node.name for slot in stranded}))
        self._lose_slots(stranded, f"node {names} left the cluster or was cut off")
        usable = any("CPU" in node.resources for node in nodes)
        problem = None if usable else next((problem for _, problem in self._unfit.values()), None)
        self._announce(tuple(Node(node.name, node.resources) for node in nodes), problem)
        self._arrange()
        for slot in self._slots.idle(now):
            self._give_back(slot)
        self._definitions.forget_unused()
        if self._address is not None:
            self._send(messages.Demand(self._slots.unmet()))

    def _announce(self, nodes: tuple[Node, ...], problem: str | None, transient: bool = False) -> None:
        cluster = ClusterChanged(nodes, problem, transient)
        if cluster != self._cluster:
            self._cluster = cluster
            self._emit(cluster)

    def _arrange_soon(self) -> None:
        if not self._arranging:
            self._arranging = True
            asyncio.get_running_loop().call_soon(self._arrange)

    def _arrange(self) -> None:
        self._arranging = False
        moves = self._slots.arrange(time.monotonic())
        for slot in moves.opening:
            caller = None if self._address else for_simulators(own_environment())
            node = slot.node
            self._send(messages.Open(slot.number, slot.needs, node.id, node.name, caller))
        for slot in moves.leaving:
            self._give_back(slot)
