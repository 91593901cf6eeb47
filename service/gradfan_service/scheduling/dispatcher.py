"""The thin shell that connects the scheduler to the pool and the clock."""

import asyncio
import logging
import time
from collections import Counter
from collections.abc import AsyncIterator, Callable, Iterator
from contextlib import asynccontextmanager, contextmanager

from gradfan_core.jobs import NodeInfo
from gradfan_service.metrics import Metrics
from gradfan_service.scheduling.pace import BATCH_SECONDS
from gradfan_service.scheduling.scheduler import Scheduler
from gradfan_service.scheduling.state import AbortCall, NodeAvoided, NodePaused, Settled, StartCall, Work
from gradfan_service.settings import Limits, Settings
from gradfan_workers.calls import CallLost, ClusterChanged, Event, Needs
from gradfan_workers.pool import Pool, fits

TICK_SECONDS = 0.025
log = logging.getLogger("gradfan")

Listener = Callable[[Settled | NodeAvoided], None]


class Dispatcher:
    def __init__(self, settings: Settings, limits: Limits, metrics: Metrics) -> None:
        self._settings, self._metrics = settings, metrics
        self._scheduler = Scheduler(settings.cluster_retries)
        self._pool = Pool(
            self._on_event,
            slots=settings.slots,
            address=settings.ray_address,
            idle_seconds=settings.idle_seconds,
            output_bytes=limits.output_bytes,
        )
        self._listeners: dict[Work, Listener] = {}
        self._demanded: dict[Needs, int] = {}
        self._timer: asyncio.TimerHandle | None = None
        self.problem: str | None = "Ray is starting"
        self.heard = asyncio.Event()
        """Set once the pool has said whether Ray can be reached. A start that is tried again says nothing."""

    @asynccontextmanager
    async def running(self) -> AsyncIterator[None]:
        await self._pool.start()
        try:
            yield
        finally:
            self._scheduler.paused = True
            await self._pool.close()
            if self._timer is not None:
                self._timer.cancel()

    @contextmanager
    def serving(self, work: Work, listener: Listener) -> Iterator[None]:
        """Runs the work's points. Leaving stops those that have not ended."""
        self._listeners[work] = listener
        self._scheduler.add(work)
        self._step()
        if work.queue and work.definition.needs not in self._demanded:
            self._update_demand()
        try:
            yield
        finally:
            del self._listeners[work]
            self._scheduler.withdraw(work)
            self._step()

    def pause(self, paused: bool) -> None:
        """While paused, running evaluations go on and no other starts."""
        self._scheduler.paused = paused
        self._step()

    @property
    def busy(self) -> int:
        return len({call.slot for call in self._scheduler.slots.calls.values()})

    @property
    def queued(self) -> int:
        return sum(len(work.queue) for work in self._listeners)

    def trouble(self, work: Work) -> str | None:
        """Why some or all of the work's runs are paused."""
        reasons = self._scheduler.trouble(work, time.monotonic())
        if not reasons:
            return None
        nodes = "a node" if len(reasons) == 1 else f"{len(reasons)} nodes"
        return f"runs are paused on {nodes}, and go on by themselves once this is mended: {reasons[0]}"

    def capacity(self, needs: Needs) -> int:
        room = sum(fits(needs, node) for node in self._scheduler.slots.nodes)
        return min(room, self._settings.slots or room)

    def nodes(self) -> list[NodeInfo]:
        slots = self._scheduler.slots.open.values()
        opened, busy = (
            Counter(slot.node for slot in slots),
            Counter(slot.node for slot in slots if slot.calls),
        )
        return [
            NodeInfo(name=node.name, resources=node.resources, slots=opened[node.name], busy=busy[node.name])
            for node in self._scheduler.slots.nodes
        ]

    def _on_event(self, event: Event) -> None:
        if isinstance(event, ClusterChanged):
            if event.problem not in (None, self.problem):
                log.warning("the cluster cannot be used: %s", event.problem)
            self.problem = event.problem
            if not event.transient:
                self.heard.set()
        elif isinstance(event, CallLost):
            log.warning("a call was lost: %s", event.reason)
            self._metrics.lost_calls.inc()
        self._scheduler.handle(event, time.monotonic())
        self._step()

    def _step(self) -> None:
        for instruction in self._scheduler.step(time.monotonic()):
            match instruction:
                case StartCall(call):
                    self._metrics.duplicates.inc(call.duplicated)
                    points = call.work.points.take(call.indices)
                    self._pool.run(call.number, call.slot.number, call.work.definition, points, BATCH_SECONDS)
                case AbortCall(call):
                    self._pool.abort(call.number)
                case NodePaused(reason):
                    log.warning("runs are paused on a node until its trouble has passed: %s", reason)
                case Settled(work) | NodeAvoided(work):
                    self._listeners[work](instruction)
        if self._timer is None and (self._listeners or self._demanded):
            self._timer = asyncio.get_running_loop().call_later(TICK_SECONDS, self._tick)

    def _tick(self) -> None:
        self._timer = None
        self._scheduler.rescue_stragglers(time.monotonic())
        self._update_demand()
        self._step()

    def _update_demand(self) -> None:
        if (wanted := self._scheduler.demand(time.monotonic())) != self._demanded:
            self._demanded = wanted
            self._pool.demand(wanted)
