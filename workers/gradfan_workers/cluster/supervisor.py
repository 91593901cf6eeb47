"""The actor that holds one slot."""

import os
import pickle
import threading
from collections.abc import Iterator
from contextlib import contextmanager
from importlib.metadata import PackageNotFoundError, version
from typing import TYPE_CHECKING

import ray

from gradfan_workers.cluster.environment import for_simulators

if TYPE_CHECKING:
    from gradfan_workers.definition import Definition

TURN_GROUPS = ("even", "odd")
"""Turns alternate between two threads, so that a run starts while Ray is still returning the last one."""
CONCURRENCY_GROUPS = {"control": 2} | dict.fromkeys(TURN_GROUPS, 1)
"""Of the two threads for control, `outlive` holds one for good."""


def release() -> str:
    try:
        return version("gradfan")
    except PackageNotFoundError:
        return "unknown"


class Supervisor:
    """`define`, `run` and `forget` each carry a turn. Turns count up from 0, and are taken in order."""

    def __init__(
        self, node: str, output_bytes: int, caller: dict[str, str] | None, wanted_release: str
    ) -> None:
        # Not at the top: the driver imports this module, and has no use for NumPy and pydantic.
        from gradfan_workers.runner import Runner

        if release() != wanted_release:
            raise RuntimeError(f"it has gradfan {release()}, and the coordinator has {wanted_release}")
        environment = for_simulators(os.environ) if caller is None else caller | _reserved_gpus()
        self._runner = Runner(node=node, environment=environment, output_bytes=output_bytes)
        self._definitions: dict[str, Definition] = {}
        self._lock = threading.Condition()
        self._running = threading.Lock()
        self._next_turn = 0
        self._last_run = -1
        self._stop = threading.Event()
        self._dropped: set[int] = set()
        self._closed = False

    def ping(self) -> None:
        """Returns once the actor is running."""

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
                if turn in self._dropped or self._closed:
                    self._dropped.discard(turn)
                    return pickle.dumps([])
            outcomes = self._runner.run(self._definitions[key], points, budget, self._stop)
        return pickle.dumps(outcomes, pickle.HIGHEST_PROTOCOL)

    def forget(self, turn: int, key: str) -> None:
        with self._taking(turn):
            del self._definitions[key]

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
    def outlive(self) -> None:
        """Never returns. The call fails when the actor dies, which is how an idle slot's death is noticed."""
        threading.Event().wait()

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
