"""Turns the pool's orders into actor calls, and their answers into reports."""

import pickle
import threading
import time
from collections.abc import Callable
from concurrent.futures import Future, ThreadPoolExecutor, wait
from dataclasses import dataclass, field
from typing import Any

import ray
from ray.util.scheduling_strategies import NodeAffinitySchedulingStrategy

from gradfan_workers.cluster.actor import CONCURRENCY_GROUPS, TURN_GROUPS, Request, SlotActor, release
from gradfan_workers.cluster.backlog import reservation
from gradfan_workers.cluster.messages import (
    Abort,
    Close,
    Define,
    Draining,
    Ended,
    Forget,
    Gone,
    Open,
    Opened,
    Order,
    Report,
    Run,
)
from gradfan_workers.cluster.watchdog import FROZEN_SECONDS, Watchdog
from gradfan_workers.snapshots.store import read_piece

_CLOSE_SECONDS = 3
_WATCH_SECONDS = 0.5


@dataclass
class _Actor:
    slot: int
    handle: Any
    started: bool = False
    keys: set[str] = field(default_factory=set)
    turns: dict[int, int] = field(default_factory=dict)
    next_turn: int = 0
    watchdog: Watchdog = field(default_factory=Watchdog)

    def in_turn(self, method: str) -> tuple[int, Any]:
        """The next turn, and the method to call with it."""
        turn, self.next_turn = self.next_turn, self.next_turn + 1
        return turn, getattr(self.handle, method).options(concurrency_group=TURN_GROUPS[turn % 2])


class Relay:
    """Orders come on one thread, and answers on Ray's. The pool ignores what it is told twice."""

    def __init__(self, report: Callable[[Report], None], output_bytes: int) -> None:
        self._report = report
        self._output_bytes = output_bytes
        self._release = release()
        # The coordinator owns retries, since only it can tell a simulator's failure from the cluster's.
        options: dict[str, Any] = {
            "max_restarts": 0,
            "enable_task_events": False,
            "concurrency_groups": CONCURRENCY_GROUPS,
        }
        self._actor_class: Any = ray.remote(**options)(SlotActor)
        self._actors: dict[int, _Actor] = {}
        self._definitions: dict[str, Any] = {}
        # Killing waits for the head, which must not hold up the answers of other slots.
        self._killer = ThreadPoolExecutor(1)
        self._reader = ThreadPoolExecutor(1)
        threading.Thread(target=self._watch, daemon=True).start()

    def obey(self, order: Order) -> None:
        match order:
            case Run(slot=slot) if actor := self._actors.get(slot):
                self._run(actor, order)
            case Abort(call, slot) if actor := self._actors.get(slot):
                self._abort(actor, call)
            case Close(slot) if actor := self._actors.get(slot):
                self._close(actor)
            case Open():
                self._open(order)
            case Define(key, definition):
                self._definitions[key] = ray.put(definition)
            case Forget(key):
                self._forget(key)

    def close(self) -> None:
        """Lets each slot stop its run and clear its folders. The actors themselves die with the driver."""
        started = [actor for actor in list(self._actors.values()) if actor.started]
        wait([actor.handle.close.remote().future() for actor in started], _CLOSE_SECONDS)

    def _open(self, order: Open) -> None:
        handle = self._actor_class.options(
            **reservation(order.needs),
            scheduling_strategy=NodeAffinitySchedulingStrategy(order.node_id, soft=False),
        ).remote(order.node_name, self._output_bytes, order.environment, self._release)
        actor = self._actors[order.slot] = _Actor(order.slot, handle)

        def opened(_: None) -> None:
            actor.started = True
            self._report(Opened(order.slot))

        self._when(actor, handle.ping.remote(), opened)
        self._listen(actor, None)

    def _listen(self, actor: _Actor, piece: bytes | OSError | None) -> None:
        def serve(request: Request) -> None:
            piece: bytes | OSError | None = None
            if request == "draining":
                self._report(Draining(actor.slot))
            else:
                try:
                    piece = read_piece(*request)
                except OSError as error:
                    piece = OSError(f"the coordinator cannot read its copy of a file: {error}")
            self._listen(actor, piece)

        def heard(request: Request) -> None:
            self._reader.submit(serve, request)

        self._when(actor, actor.handle.listen.remote(piece), heard)

    def _watch(self) -> None:
        """Time is counted in turns of this loop, since the clock also runs while a laptop sleeps."""
        while True:
            time.sleep(_WATCH_SECONDS)
            for actor in list(self._actors.values()):
                match actor.watchdog.advance(_WATCH_SECONDS):
                    case "ping":
                        self._ping(actor)
                    case "give up":
                        self._end(actor, f"the actor froze, and was silent for {FROZEN_SECONDS} s")

    def _ping(self, actor: _Actor) -> None:
        self._when(actor, actor.handle.ping.remote(), lambda _: actor.watchdog.answered())

    def _run(self, actor: _Actor, order: Run) -> None:
        def ended(outcomes: bytes) -> None:
            actor.watchdog.ended(order.call)
            self._report(Ended(order.call, outcomes))
            actor.turns.pop(order.call, None)

        if order.key not in actor.keys:
            actor.keys.add(order.key)
            turn, define = actor.in_turn("define")
            self._when(actor, define.remote(turn, self._definitions[order.key]), lambda _: None)
        turn, run = actor.in_turn("run")
        actor.turns[order.call] = turn
        actor.watchdog.expect(order.call, order.timeout)
        self._when(actor, run.remote(pickle.dumps((turn, order.key, order.work))), ended)

    def _abort(self, actor: _Actor, call: int) -> None:
        def aborted(dropped: bool) -> None:
            if dropped:
                self._report(Ended(call, None))

        if (turn := actor.turns.get(call)) is not None:
            actor.watchdog.hurry(call)
            self._when(actor, actor.handle.abort.remote(turn), aborted)

    def _forget(self, key: str) -> None:
        del self._definitions[key]
        for actor in list(self._actors.values()):
            if key in actor.keys:
                actor.keys.remove(key)
                turn, forget = actor.in_turn("forget")
                self._when(actor, forget.remote(turn, key), lambda _: None)

    def _close(self, actor: _Actor) -> None:
        if actor.started:
            actor.watchdog.expect(None, 0)
            self._when(actor, actor.handle.close.remote(), lambda _: self._end(actor, "it was closed"))
        else:
            self._end(actor, "it was closed")

    def _when(self, actor: _Actor, call: Any, then: Callable[[Any], None]) -> None:
        """Any failed call ends its actor, because a simulator's faults come back as ordinary answers."""

        def answered(answer: Future[Any]) -> None:
            if (error := answer.exception()) is None:
                then(answer.result())
            else:
                self._end(actor, _reason(error), unfit=getattr(error, "actor_init_failed", False))

        call.future().add_done_callback(answered)

    def _end(self, actor: _Actor, reason: str, *, unfit: bool = False) -> None:
        if self._actors.pop(actor.slot, None) is not None:
            self._report(Gone(actor.slot, reason, unfit))
            self._killer.submit(ray.kill, actor.handle)


def _reason(error: BaseException) -> str:
    if isinstance(error, ray.exceptions.RayTaskError) or getattr(error, "actor_init_failed", False):
        return str(error).strip().splitlines()[-1]
    if isinstance(error, ray.exceptions.ActorUnavailableError):
        return "the actor was killed or cannot be reached"
    if isinstance(error, ray.exceptions.RayActorError):
        return "the actor or the node died"
    return " ".join(str(error).split())[:300]
