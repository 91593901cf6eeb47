"""The actor that holds one slot."""

import os
import pickle
import queue
import signal
import threading
import time
from collections.abc import Iterator
from contextlib import contextmanager
from importlib.metadata import PackageNotFoundError, version
from pathlib import Path
from typing import TYPE_CHECKING, Literal, NamedTuple

import ray

from gradfan_core.outputs import Failure
from gradfan_workers.calls import Outcome
from gradfan_workers.cluster.drain import Drain
from gradfan_workers.cluster.environment import for_simulators, private_folder

if TYPE_CHECKING:
    from gradfan_workers.definition import Definition

TURN_GROUPS = ("even", "odd")
"""Turns alternate between two threads, so that a run starts while Ray is still returning the last one."""
CONCURRENCY_GROUPS = {"control": 2} | dict.fromkeys(TURN_GROUPS, 1)
"""Of the two threads for control, `listen` holds one for good."""
_DRAIN_CHECK_SECONDS = 0.5
_TERMINATED = (-signal.SIGTERM, 128 + signal.SIGTERM)


class PieceWanted(NamedTuple):
    """Of a large file on the coordinator's machine."""

    source: Path
    offset: int


Request = PieceWanted | Literal["draining"]


def release() -> str:
    try:
        return version("gradfan")
    except PackageNotFoundError:
        return "unknown"


class SlotActor:
    """`define`, `run` and `forget` each carry a turn. Turns count up from 0, and are taken in order."""

    def __init__(
        self, node: str, output_bytes: int, caller: dict[str, str] | None, wanted_release: str
    ) -> None:
        # Not at the top: the driver imports this module, and has no use for pydantic.
        from gradfan_workers.runner import Runner

        if release() != wanted_release:
            raise RuntimeError(f"it has gradfan {release()}, and the coordinator has {wanted_release}")
        environment = for_simulators(os.environ) if caller is None else caller | _reserved_gpus()
        self._runner = Runner(
            node=node, environment=environment, output_bytes=output_bytes, read_remote=self._read_remote
        )
        self._requests: queue.SimpleQueue[Request] = queue.SimpleQueue()
        self._pieces: queue.SimpleQueue[bytes | OSError] = queue.SimpleQueue()
        folder = private_folder()
        self._drain = folder and Drain(folder)
        if self._drain:
            self._drain.hold()
        self._draining = False
        self._definitions: dict[str, Definition] = {}
        self._lock = threading.Condition()
        self._running = threading.Lock()
        self._next_turn = 0
        self._last_run = -1
        self._stop = threading.Event()
        self._dropped: set[int] = set()
        self._closed = False

    def ping(self) -> None:
        """Returns once the actor is running, and for as long as it is not frozen."""

    def define(self, turn: int, definition: bytes) -> None:
        with self._taking(turn):
            loaded: Definition = pickle.loads(definition)
            self._definitions[loaded.key] = loaded

    def run(self, call: bytes) -> bytes:
        """One argument, and bytes, which Ray passes on without serialising them."""
        turn, key, work = pickle.loads(call)
        points, budget = pickle.loads(work)
        with self._taking(turn), self._running:
            with self._lock:
                self._last_run, self._stop = turn, threading.Event()
                if turn in self._dropped or self._closed or self._is_draining():
                    self._dropped.discard(turn)
                    return pickle.dumps([])
            outcomes = self._runner.run(self._definitions[key], points, budget, self._stop)
            if outcomes and self._ended_with_node(outcomes[-1]):
                outcomes.pop()
        return pickle.dumps(outcomes, pickle.HIGHEST_PROTOCOL)

    def forget(self, turn: int, key: str) -> None:
        with self._taking(turn), self._running:
            del self._definitions[key]
            self._runner.forget(key)

    @ray.method(concurrency_group="control")
    def abort(self, turn: int) -> bool:
        """Returns whether the call had not begun, and now never will."""
        with self._lock:
            if turn == self._last_run:
                self._stop.set()
            elif turn > self._last_run:
                self._dropped.add(turn)
            return turn > self._last_run

    @ray.method(concurrency_group="control")
    def close(self) -> None:
        with self._lock:
            self._closed = True
            self._stop.set()
        with self._running:
            self._runner.close()

    @ray.method(concurrency_group="control")
    def listen(self, piece: bytes | OSError | None) -> Request:
        """Takes the answer to the actor's last request, and returns its next.

        One such call is always open. Its failure is how the death of an idle slot is noticed.
        """
        if piece is not None:
            self._pieces.put(piece)
        while True:
            try:
                return self._requests.get(timeout=_DRAIN_CHECK_SECONDS)
            except queue.Empty:
                self._is_draining()

    def _read_remote(self, source: Path, offset: int) -> bytes:
        self._requests.put(PieceWanted(source, offset))
        if isinstance(piece := self._pieces.get(), OSError):
            raise piece
        return piece

    def _is_draining(self) -> bool:
        if not self._draining and self._drain and self._drain.is_requested:
            self._draining = True
            self._requests.put("draining")
        return self._draining

    def _ended_with_node(self, outcome: Outcome) -> bool:
        """A batch system stops a node by sending SIGTERM to all its processes, which is no run's failure."""
        if not isinstance(outcome.answer, Failure):
            return False
        if outcome.answer.exit_code in _TERMINATED:
            time.sleep(1)  # The simulator may have been the first to get the signal.
        return self._is_draining()

    @contextmanager
    def _taking(self, turn: int) -> Iterator[None]:
        with self._lock:
            self._lock.wait_for(lambda: self._next_turn == turn)
        try:
            yield
        finally:
            with self._lock:
                self._next_turn += 1
                self._lock.notify_all()


def _reserved_gpus() -> dict[str, str]:
    devices = {name: value for name, value in os.environ.items() if name.endswith("_VISIBLE_DEVICES")}
    return devices if ray.get_gpu_ids() else {}
